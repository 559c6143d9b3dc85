"""The tutorial works as it is written, and the reference is whole."""

import re

import numpy as np
import obspy
import pandas as pd
import pytest

import velsweep
from scripts.tutorial import DOCS, run_page


@pytest.mark.filterwarnings("ignore::explorer.VelsweepWarning")
def test_the_tutorial_runs_and_what_it_says_holds(tmp_path, monkeypatch):
    monkeypatch.setattr("explorer.report.page._PAGE_DPI", 30)
    page = run_page(tmp_path)

    truth = pd.read_csv(tmp_path / "example/true_events.csv")
    found = pd.read_csv(tmp_path / "study/hypocentres.csv")
    error_km = (found["depth_km"] - truth["depth_km"]).abs().median()
    assert error_km < 0.3
    printed_km = float(re.search(r"^Median error in depth: ([\d.]+) km", page, re.MULTILINE)[1])
    assert printed_km == pytest.approx(error_km, abs=0.01)

    shallow = velsweep.open_store(tmp_path / "shallow.zarr")
    models = shallow.equivalent()
    average = shallow.average_velocity(models).set_index("depth_km").loc[4.0]
    assert np.ptp(models["vp_0km"]) > 2 * average["vp_spread"] > 0

    assert len(obspy.read_events(tmp_path / "catalogue.xml")) == len(truth)
    assert {"LAYER", "GTSRCE", "LOCDELAY"} <= set((tmp_path / "model.in").read_text().split())

    model, true = (velsweep.read_model(tmp_path / name) for name in ("model.nc", "bodies.csv"))
    middle = pd.read_csv(tmp_path / "example/stations.csv")[["latitude", "longitude"]].median()
    bodies = middle["latitude"], middle["longitude"] + np.array([-5, 5]) / 87, 5.0
    contrast, true_contrast = (np.diff(np.log(m.velocity("P", *bodies))) for m in (model, true))
    assert 0.5 < contrast / true_contrast < 1


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: velsweep\.(\w+)$", (DOCS / "api.md").read_text(), re.MULTILINE)
    assert sorted(listed) == velsweep.__all__

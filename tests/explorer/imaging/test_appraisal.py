"""`appraise`: the linear theory against real inversions, the recovery tests, and the file."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import Client

import velsweep
from explorer.appraisal.starts import most_unlike
from explorer.cli import main
from explorer.parallel import TaskPool
from tests.explorer.analysis.test_report import Page
from tests.explorer.imaging import tilted
from velsweep import VelocityModel

pytestmark = pytest.mark.filterwarnings("ignore::explorer.VelsweepWarning")


@pytest.fixture(scope="module")
def appraised(tmp_path_factory):
    """A folder whose store has every test, and the appraisal."""
    folder = tmp_path_factory.mktemp("appraised")
    tilted.write_study(folder)
    found = tilted.invert(folder, smoothing=5, spacing_km=[4, 2.5])
    asked = {"tests": "all", "model": folder / "start.csv", "random_starts": 2, "cell_km": [8, 5]}
    return folder, velsweep.appraise(found, folder / "all.nc", progress=False, **asked)


@pytest.fixture
def folder(appraised, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(appraised[0], tmp_path / "copy"))
    return tmp_path / "copy"


def score(appraisal, test, phase="P"):
    return appraisal.tests.set_index(["test", "phase"]).loc[test, phase]


def test_a_real_inversion_of_a_spike_gives_the_resolution_matrix(appraised):
    found, data = appraised[1], appraised[1].dataset
    assert score(found, "spike")["correlation"] > 0.98
    assert score(found, "spike")["amplitude"] == pytest.approx(1, abs=0.1)
    at_spike = data["spike_true_vp"] > 0
    returned = (data["spike_vp"] / data["spike_true_vp"]).where(at_spike).sum()
    assert 0.1 < returned < 0.95
    assert float(returned) == pytest.approx(float(data["resolution_vp"].where(at_spike).sum()), 0.1)


@pytest.mark.parametrize("keys", [{"method": "blocks", "block_km": 8}, {"method": "rays"}])
def test_the_other_methods_agree_with_their_own_resolution_matrices(tmp_path, keys):
    tilted.write_study(tmp_path, n_events=15)
    result = tilted.invert(tmp_path, smoothing=5, spacing_km=[4, 4], iterations=1, **keys)
    found = velsweep.appraise(result, tests="spike", progress=False)
    assert score(found, "spike")["correlation"] > 0.9
    assert score(found, "spike")["amplitude"] == pytest.approx(1, abs=0.25)
    assert found.dataset["resolution_vp"].shape == result.model.volume.nodes.shape[::-1]
    assert np.isfinite(found.dataset["spread_vp"]).mean() > 0.5


def test_patterns_come_back_where_the_rays_are_and_nowhere_else(appraised):
    found, data = appraised[1], appraised[1].dataset
    for test in ("checkerboard", "sinusoid", "anomaly", "own"):
        assert score(found, test)["correlation"] > 0.6, test
        assert 0.3 < score(found, test)["amplitude"] < 1.2, test
        assert 0.01 < score(found, test)["event_error_km"] < 0.2, test
    assert score(found, "halves")["correlation"] > 0.8
    assert np.unique(data["checkerboard_true_vp"].round(9)).tolist() == [-0.05, 0.05]
    assert abs(xr.corr(data["checkerboard_true_vp"], data["checkerboard_true_vs"])) < 0.3
    assert not data["resolution_vp"].where(data["rays_p"] == 0, 0).any()
    is_dark = data["rays_p"] == 0
    assert abs(xr.corr(data["checkerboard_true_vp"].where(is_dark), data["checkerboard_vp"])) < 0.3
    # The picks of a 1-D model must not bring back the result's tilt.
    lateral = data["model_vp"].where(data["resolution_vp"] > 0.1).std(["x", "y"])
    assert lateral.max() < 0.015 < data["own_vp"].where(data["resolution_vp"] > 0.1).std()


def test_the_weight_sums_add_up_to_the_length_of_the_rays(appraised):
    found = appraised[1]
    problem, position_km = found.tomogram.plan.problem, found.tomogram.final.position_km
    apart_km = position_km[problem.pick_event] - problem.station_km[problem.pick_station]
    straight_km = np.linalg.norm(apart_km[problem.pick_phase == 0], axis=1).sum()
    assert float(found.dataset["dws_p"].sum()) == pytest.approx(straight_km, rel=0.02)


def test_the_tilt_shows_in_the_f_test_and_in_the_residuals_by_direction(appraised):
    found, data = appraised[1], appraised[1].dataset
    assert found.facts["f_probability"] < 1e-6
    assert int(data["station_picks"].sum()) == len(found.tomogram.residuals)
    in_3d, in_1d = (
        data[name].where(data["station_picks"] >= 5).std()
        for name in ("station_residual_s", "station_residual_1d_s")
    )
    assert in_3d < 0.7 * in_1d
    north_east = data["station_picks"].sel(station="S0").sum(["phase", "incidence"])
    assert north_east.sel(back_azimuth=[180, 210, 240]).sum() > 0.9 * north_east.sum()


def test_other_starts_are_compared_with_the_result(appraised):
    table, data = appraised[1].starts, appraised[1].dataset
    assert list(table["start"]) == ["random 1", "random 2"]
    assert list(table["fits"]) == list(table["rms_s"] < 1.1 * appraised[1].tomogram.facts["rms_s"])
    assert ("random_starts_spread_vp" in data) == table["fits"].all()


def test_starts_from_a_sweep_end_at_the_result(folder):
    ranges = "{depth_km = -1, min = 4.8, max = 5, step = 0.02}, {depth_km = 15, value = 6.5}"
    with Path("study.toml").open("a") as file:
        file.write(f"[models]\nvp = [{ranges}]\nvp_vs = [{{depth_km = 0, value = 1.75}}]\n")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with Client(processes=False, n_workers=1, set_as_default=False, **options) as client:
        velsweep.run("study.toml", "sweep.zarr", client=client, progress=False)
    asked = {"starts": 2, "sweep": "sweep.zarr", "cell_km": [8, 5]}
    found = velsweep.appraise("tomo.zarr", progress=False, **asked)
    assert found.starts["start"].nunique() == 2 and found.starts["fits"].all()
    assert 0 < found.facts["starts_lateral_spread_percent"] < found.facts["starts_spread_percent"]
    assert found.facts["starts_spread_percent"] <= found.facts["starts_worst_spread_percent"] < 1
    apart = found.dataset["starts_mean_vp"] / found.dataset["vp"] - 1
    assert abs(apart).where(found.dataset["resolution_vp"] > 0.1).median() < 0.01


def test_the_starts_least_like_each_other_are_chosen(appraised):
    plan = appraised[1].tomogram.plan
    depth_km, vp, vs = plan.start_1d.medium
    scaled = {
        str(factor): VelocityModel.from_rows(depth_km, factor * vp, factor * vs)
        for factor in (1.0, 1.09, 1.1, 0.95)
    }
    assert list(most_unlike(scaled, 2, plan)) == ["1.1", "0.95"]
    assert len(most_unlike(scaled, 9, plan)) == 4


def test_the_estimate_agrees_with_the_exact_matrix_to_its_stated_error(appraised, folder):
    exact = appraised[1].dataset
    found = velsweep.appraise("tomo.zarr", estimate=True, cell_km=[8, 5], progress=False)
    assert not found.facts["is_exact"] and 0 < found.facts["resolution_error"] < 0.02
    for name in ("vp", "vs", "vp_vs"):
        error = found.dataset[f"resolution_{name}"] - exact[f"resolution_{name}"]
        assert error.where(exact["rays_p"] >= 30).std() < 2 * found.facts["resolution_error"]
    for name in ("spread_vp", "leakage_vs", "error_vp", "error_vp_vs", "noise_vs", "noise_vp_vs"):
        ratio = (found.dataset[name] / exact[name]).where(exact["resolution_vp"] > 0.1)
        assert float(ratio.median()) == pytest.approx(1, abs=0.1), name
        assert ratio.std() < 2 * found.facts["spread_error"], name
    ratio = found.dataset["event_leakage_km"] / exact["event_leakage_km"]
    assert float(ratio.median()) == pytest.approx(1, abs=0.15)
    assert found.facts["n_resolved"] == pytest.approx(appraised[1].facts["n_resolved"], rel=0.03)


def test_workers_change_no_number_and_a_damaged_part_is_done_again(appraised, folder):
    for part in Path("tomo.zarr/appraisal").glob("recover-*"):
        shutil.rmtree(part / "ln_velocity")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with Client(processes=False, n_workers=2, set_as_default=False, **options) as client:
        found = velsweep.appraise("tomo.zarr", cell_km=[8, 5], client=client, progress=False)
    xr.testing.assert_equal(
        found.dataset["checkerboard_vs"], appraised[1].dataset["checkerboard_vs"]
    )


def test_the_command_writes_a_file_that_xarray_opens(appraised, folder, capsys, monkeypatch):
    monkeypatch.setattr(TaskPool, "__enter__", lambda _: pytest.fail("a stored part was redone"))
    assert main(["appraise", "tomo.zarr", "-o", "out.nc", "--cell-km", "8,5", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["tests"][0]["test"] == "checkerboard"
    with xr.open_dataset("out.nc") as data:
        for name in ("rays_s", "resolution_vs", "checkerboard_true_vs", "checkerboard_vs"):
            xr.testing.assert_equal(data[name], appraised[1].dataset[name])
            assert data[name].dims == data["vp"].dims
        assert "own_vp" not in data
    assert main(["appraise", "tomo.zarr", "--cell-km", "8,5", "--test", "spike,halves"]) == 0
    assert "even against odd events" in capsys.readouterr().out


def test_the_report_is_masked_by_the_resolution_and_shows_each_test(folder, monkeypatch):
    monkeypatch.setattr("explorer.report.page._PAGE_DPI", 30)
    velsweep.appraise("tomo.zarr", tests="halves", cell_km=[8, 5], progress=False)
    velsweep.report("tomo.zarr", "page.html", depths_km=[4])
    page = Page(Path("page.html"))
    assert {"resolution_vs", "checkerboard_vp", "odd_vp", "directions_p"} <= page.figures
    assert "resolution under" in page.text and "fewer than 30" not in page.text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--output picks.csv", "Will not write"),
        ("--model start.csv --output start.csv", "Will not write"),
        ("--output tomo.zarr/new.nc", "Will not write"),
        ("--test chequers", "no test chequers"),
        ("--cell-km 1", "no less than the nodes' spacing: 4,2.5"),
        ("--cell-km eight", "numbers between commas"),
        ("--amplitude 0", "--amplitude"),
        ("--test spike --place 10,20,5", "outside the model"),
        ("--random-starts 1", "2 or more"),
        ("--starts 4", "--random-starts"),
    ],
)
def test_bad_input_is_named_and_nothing_is_touched(folder, capsys, arguments, words):
    before = {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
    assert main(["appraise", "tomo.zarr", *arguments.split()]) == 2
    assert words in capsys.readouterr().err
    assert before == {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}

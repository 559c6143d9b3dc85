"""The command, its store, its page, and what it refuses."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from distributed import Client

import velsweep
from explorer.cli import main
from explorer.errors import InputError
from explorer.synthetic import corinth_like
from workers.inversion.sampling import draw_from_prior

pytestmark = pytest.mark.filterwarnings("ignore::explorer.VelsweepWarning")

MODELS = {
    "vp": [{"depth_km": 0, "min": 3.8, "max": 4.4, "step": 0.3}, {"depth_km": 6, "value": 6.1}],
    "vp_vs": [{"min": 1.8, "max": 1.9, "step": 0.1}],
}
LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
QUICK = {"chains": 2, "effective": 10_000, "most_draws": 300, "progress": False}
COMMAND = "sample sweep.zarr --store samples.zarr --workers 1 --effective 10000 --most-draws 300"


@pytest.fixture(scope="module")
def sampled(tmp_path_factory):
    """A folder with a small study that has delays and a shot, its sweep, and its samples."""
    folder = tmp_path_factory.mktemp("sampled")
    synthetic = corinth_like(n_events=25, n_stations=10, delay_s=0.15, seed=1)
    synthetic.inputs.update(shots=synthetic.events.head(1))
    config = synthetic.write(folder, models=MODELS, volume={"spacing_km": 0.5})
    with (
        Client(processes=False, n_workers=1, set_as_default=False, **LOOPBACK) as client,
        warnings.catch_warnings(action="ignore", category=velsweep.VelsweepWarning),
    ):
        velsweep.run(config, folder / "sweep.zarr", client=client, progress=False)
        velsweep.sample(folder / "sweep.zarr", folder / "samples.zarr", workers=1, **QUICK)
    return folder


@pytest.fixture
def folder(sampled, tmp_path, monkeypatch):
    """A copy of it, as the working folder."""
    monkeypatch.chdir(shutil.copytree(sampled, tmp_path / "copy"))
    return tmp_path / "copy"


def test_the_draws_hold_the_true_model_delays_and_noise(sampled):
    samples = velsweep.open_samples(sampled / "samples.zarr")
    bands = samples.bands().query("1 <= depth_km <= 9")
    truth = velsweep.read_model(sampled / "true_model.csv")
    for name, phase in (("vp", "P"), ("vs", "S")):
        true_km_s = truth.velocity(phase, bands["depth_km"])
        assert (
            (bands[f"{name}_low"] < true_km_s) & (true_km_s < bands[f"{name}_high"])
        ).mean() > 0.8
        assert np.median((bands[f"{name}_high"] - bands[f"{name}_low"]) / true_km_s) < 0.15
    delays = samples.delays.merge(pd.read_csv(sampled / "true_delays.csv"), on="station")
    sigmas = (delays["p_delay_s_x"] - delays["p_delay_s_y"]) / delays["p_sd_s"]
    assert np.abs(sigmas).max() < 3.5
    assert delays["p_sd_s"].max() < 0.08
    np.testing.assert_allclose(samples.noise["factor"], 1, atol=0.2)

    model, depth_km = samples.model(1, 7), samples.posterior["depth_km"].to_numpy()
    drawn = samples.posterior.isel(chain=1, draw=7)
    np.testing.assert_allclose(model.velocity("S", depth_km), drawn["vs"], rtol=0.02)
    time_s = np.trapezoid(1 / drawn["vp"], depth_km)
    assert drawn["average_vp"][-1] == pytest.approx(np.ptp(depth_km) / time_s, rel=0.005)


@pytest.mark.filterwarnings("ignore:Object at .* is not recognized")  # the lock
def test_the_command_says_that_it_has_not_converged_and_the_store_opens_alone(folder, capsys):
    assert main([*COMMAND.split(), "-o", "bands.csv", "--json"]) == 0
    printed = capsys.readouterr()
    facts = json.loads(printed.out)
    assert not facts["converged"]
    assert "have not converged" in printed.err
    header = "depth_km,vp,vp_low,vp_high,vs,vs_low,vs_high,vp_vs,vp_vs_low,vp_vs_high\n"
    assert Path("bands.csv").read_text().startswith(header)

    root = xr.open_zarr("samples.zarr", consolidated=False)
    assert root.attrs["format_version"] == 1
    np.testing.assert_allclose(root["vs_high"], pd.read_csv("bands.csv")["vs_high"], atol=1e-4)
    tree = xr.open_datatree("samples.zarr", engine="zarr", consolidated=False)
    assert tree["sample_stats/log_likelihood"].dims == ("chain", "draw")
    worst = min(facts["diagnostics"][:24], key=lambda row: row["ess"])
    values = tree["posterior/vp"].sel(depth_km=worst["depth_km"]).to_numpy()
    assert array_stats.ess(values) == pytest.approx(worst["ess"])


def test_a_goal_that_is_met_stops_the_chains(folder, monkeypatch):
    monkeypatch.setattr("explorer.sampling.driver.MOST_R_HAT", 3.0)
    samples = velsweep.sample("samples.zarr", "samples.zarr", effective=2, progress=False)
    assert samples.converged
    assert samples.posterior.sizes["draw"] == 120
    assert samples.warnings() == []


def test_lost_work_is_done_again_on_other_workers_to_the_last_digit(sampled, folder):
    chains = folder / "samples.zarr/chains"
    shutil.rmtree(chains / "warm_up_1")
    shutil.rmtree(chains / "draws_1_1")
    (chains / "draws_0_0/rows/c.0.0.0").write_bytes(b"damaged")
    (folder / "samples.zarr/posterior/vp/c.0.0.0").unlink()
    with pytest.raises(velsweep.DamagedStoreError, match="velsweep sample"):
        velsweep.open_samples("samples.zarr")
    (folder / "picks.csv").unlink()
    with Client(processes=False, n_workers=2, set_as_default=False, **LOOPBACK) as client:
        again = velsweep.sample("samples.zarr", "samples.zarr", client=client, **QUICK)
    xr.testing.assert_equal(
        again.posterior, velsweep.open_samples(sampled / "samples.zarr").posterior
    )


def test_with_the_picks_switched_off_the_bands_are_the_priors(folder):
    options = QUICK | {"most_draws": 150, "prior_only": True, "workers": 1}
    with pytest.warns(velsweep.VelsweepWarning, match="switched off"):
        samples = velsweep.sample("sweep.zarr", "prior.zarr", **options)
    column, rng = samples.plan.column, np.random.default_rng(0)
    direct = [draw_from_prior(column, rng).at(column, np.array([5.0]))[0] for _ in range(500)]
    drawn = np.log(samples.posterior["vp"].sel(depth_km=5.0))
    assert drawn.mean() == pytest.approx(np.mean(direct), abs=0.5 * np.std(direct))
    assert drawn.std() == pytest.approx(np.std(direct), rel=0.4)


def test_the_page_has_the_densities_and_the_verdict(folder):
    assert main(["report", "samples.zarr", "--true-model", "true_model.csv"]) == 0
    page = Path("report.html").read_text()
    assert "NOT converged" in page
    assert all(f'id="figure-{name}"' in page for name in ("densities", "delays", "chains"))


def test_the_spread_of_hypocentres_comes_from_the_drawn_models(folder):
    with pytest.warns(velsweep.VelsweepWarning, match="not converged"):
        catalogue = velsweep.locate(
            "sweep.toml", "sweep.zarr", spread="samples.zarr", spread_models=8
        )
    events = catalogue.hypocentres
    assert events["model_sd_z_km"][events["shot"]].max() < 1e-9
    assert 0.02 < events["model_sd_z_km"].median() < 0.6


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"{COMMAND} --seed 1", "--seed: 0 against 1"),
        (f"{COMMAND} --chains 1", "--chains must be from 2"),
        (f"{COMMAND} -o samples.zarr/bands.csv", "inside the store"),
        ("sample sweep.zarr --store sweep.zarr", "not a store of `sample`"),
        ("sample samples.zarr --store other.zarr", "can only be carried on"),
        ("sample sweep.toml --store other.zarr", "is a file"),
        ("best samples.zarr", "a store of `velsweep sample`"),
    ],
)
def test_what_is_refused_leaves_the_store_alone(words, message, folder, capsys):
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err
    assert velsweep.open_samples("samples.zarr").posterior.sizes["draw"] == 240


def test_a_level_is_a_percentage(sampled):
    with pytest.raises(InputError, match="percentage"):
        velsweep.open_samples(sampled / "samples.zarr").bands(100)

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import explorer
from explorer import VelocityModel
from explorer.cli import main
from explorer.synthetic import corinth_like

pytestmark = pytest.mark.filterwarnings("ignore::explorer.VelsweepWarning")

VP = np.array([4.33, 5.87, 6.24])
TRUTH = VelocityModel.from_rows([0, 4.4, 11], VP, VP / 1.77)


def either(depth_km, low, high):
    return {"depth_km": depth_km, "min": low, "max": high, "step": round(high - low, 6)}


GRID = {
    "vp": [either(0, 4.2, 4.6), either(4, 5.6, 6.0), {"depth_km": 11, "value": 6.24}],
    "vp_vs": [either(0, 1.74, 1.82)],
}
TRUE_PARAMETERS = {"depth_2": 4.4, "vp_1": 4.33, "vp_2": 5.87, "vp_vs_1": 1.77}


def picks(model=TRUTH, **errors):
    return corinth_like(30, 10, seed=5, model=model, **errors)


def sigmas_from_truth(result):
    table = result.parameters.set_index("parameter").loc[list(TRUE_PARAMETERS)]
    return ((table["value"] - pd.Series(TRUE_PARAMETERS)) / table["sd"]).abs()


@pytest.fixture(scope="module")
def plain(swept):
    return swept(picks(), models=GRID)


@pytest.fixture(scope="module")
def refined(plain):
    return explorer.refine(plain[1])


def test_finds_a_model_between_the_grid_points(plain, refined):
    assert list(refined.parameters["parameter"]) == list(TRUE_PARAMETERS)  # and adds no node
    assert sigmas_from_truth(refined).max() < 3
    assert refined.parameters["sd"].max() < 0.3
    assert refined.misfit <= explorer.locate(plain[0], TRUTH).misfit
    assert refined.nodes.iloc[-1].tolist()[1:3] == [11, 6.24]  # fixed in the sweep, so fixed here


def test_the_gain_is_tested_twice(refined):
    test = refined.f_test
    assert (test.n_parameters, test.degrees_of_freedom) == (4, 30 * (17 - 4) - 4)
    gain = (refined.grid_misfit - refined.misfit) / 4
    assert test.f == pytest.approx(gain / (refined.misfit / test.degrees_of_freedom), rel=0.01)
    assert test.p_value == pytest.approx(stats.f.sf(test.f, 4, test.degrees_of_freedom))
    assert refined.held_out.confirmed
    assert refined.misfit < refined.held_out.refined_misfit < 1.1 * refined.misfit


def test_a_tight_prior_holds_its_parameters_and_shows_in_the_resolution(plain, refined):
    held = explorer.refine(plain[1], folds=0, add_nodes=0, prior_vp_km_s=1e-4, free_depths=False)
    table = held.parameters.set_index("parameter")
    assert list(table.index) == ["vp_1", "vp_2", "vp_vs_1"]
    assert table.loc["vp_1", "value"] == pytest.approx(plain[1].model().velocity("P", 0), abs=1e-3)
    assert table["resolution"].round(1).tolist() == [0, 0, 1]
    assert np.diag(refined.resolution) == pytest.approx(1, abs=0.02)


def test_the_written_model_and_delays_give_the_stated_misfit(swept, tmp_path, capsys):
    synthetic = picks(delay_s=0.1)
    misfit = {"station_terms": True, "reference_station": "ST02"}
    config, sweep = swept(synthetic, models=GRID, misfit=misfit)
    model, delays, matrix = (tmp_path / name for name in ("m.csv", "m_delays.csv", "c.csv"))
    command = ["refine", sweep.path, "--output", model, "--covariance", matrix, "--add-nodes", 0]
    assert main([*command, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert explorer.locate(config, model, delays).misfit == pytest.approx(
        result["misfit"], abs=0.01
    )
    assert result["misfit"] < explorer.locate(config, TRUTH, synthetic.delays).misfit
    found, true = pd.read_csv(delays)["p_delay_s"], synthetic.delays["p_delay_s"]
    assert found[1] == pytest.approx(0, abs=1e-5)
    assert (found - true + true[1]).abs().max() < 0.04
    assert pd.read_csv(matrix, index_col=0).shape == (24, 24)
    assert result["held_out"]["refined_misfit"] > result["misfit"]


def test_layers_and_their_interfaces(swept):
    layers = VelocityModel.from_layers([0, 4.4], VP[:2], VP[:2] / 1.77)
    _, sweep = swept(picks(layers), models=GRID | {"shape": "layers", "vp": GRID["vp"][:2]})
    result = explorer.refine(sweep, folds=0, add_nodes=0)
    assert result.model.layered
    assert sigmas_from_truth(result).max() < 3


def test_a_missing_bend_is_added(swept):
    ends = [GRID["vp"][0], either(11, 6.2, 6.8)]
    config, sweep = swept(picks(), models=GRID | {"vp": ends})
    result = explorer.refine(sweep, folds=0, add_nodes=1)
    assert result.stages["added_nodes"].tolist() == [0, 1]
    assert result.misfit < explorer.locate(config, TRUTH).misfit
    assert result.model.velocity("P", 4.4) == pytest.approx(5.87, abs=0.2)


def test_huber_and_shots(swept):
    synthetic = picks(outlier_fraction=0.04)
    shots = synthetic.events[:6].copy()
    shots.loc[3:, "time"] = pd.NaT
    synthetic = replace(synthetic, inputs=synthetic.inputs | {"shots": shots})
    _, sweep = swept(synthetic, models=GRID, misfit={"norm": "huber"})
    result = explorer.refine(sweep, add_nodes=0)
    assert result.model.velocity("P", [0, 4.4]) == pytest.approx(VP[:2], abs=0.12)
    assert result.held_out.n_events == 24
    found = result.catalogue.hypocentres
    assert found["depth_km"][:6].tolist() == shots["depth_km"].tolist()
    assert (found["time"] - shots["time"]).dt.total_seconds().abs().max() < 1e-6


def test_a_store_serves_locate_as_a_model_and_for_the_spread(plain):
    config, sweep = plain
    models = sweep.best(3)
    found = explorer.locate(config, sweep.path, spread=sweep.path, spread_models=models)
    each = [explorer.locate(config, sweep.model(index=index)) for index in models["model"]]
    assert found.misfit == each[0].misfit
    expected_km = np.std([one.hypocentres["depth_km"] for one in each], axis=0)
    assert found.hypocentres["model_sd_z_km"].to_numpy() == pytest.approx(expected_km, abs=0.03)


def test_jackknife_errors_are_near_the_formal_ones_for_clean_picks(plain, refined):
    result = explorer.jackknife(plain[1], add_nodes=0)
    assert result.parameters["value"].to_numpy() == pytest.approx(refined.parameters["value"])
    assert (result.parameters["sd"] / result.parameters["formal_sd"]).between(0.4, 2.5).all()
    assert list(result.parameters["resolution"]) == pytest.approx(refined.parameters["resolution"])
    values = result.stations["vp_1"]
    expected = np.sqrt(9 / 10 * ((values - values.mean()) ** 2).sum())
    assert result.parameters["sd"][1] == pytest.approx(expected)


def test_a_jackknife_replicate_is_the_refinement_without_that_station(swept, plain, capsys):
    assert main(["jackknife", plain[1].path, "--add-nodes", 0, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    first = max(result["stations"], key=lambda row: row["time_change_s"])
    assert first["station"] == result["most_influential"]
    synthetic = picks()
    others = synthetic.picks[synthetic.picks["station"] != first["station"]]
    _, sweep = swept(replace(synthetic, picks=others), models=GRID)
    for row in explorer.refine(sweep, add_nodes=0, folds=0).parameters.itertuples():
        assert first[row.parameter] == pytest.approx(row.value, abs=0.3 * row.sd)


def test_both_commands_print_their_results(plain, refined, capsys):
    for command in ("refine", "jackknife"):
        assert main([command, plain[1].path, "--add-nodes", 0]) == 0
        assert f"{refined.parameters['value'][1]:.3f} +- " in capsys.readouterr().out


@pytest.mark.parametrize(
    "option", [["--starts", 0], ["--add-nodes", -1], ["--prior-vp", "nan"], ["--folds", 1]]
)
def test_bad_options_are_refused(plain, option, capsys):
    assert main(["refine", plain[1].path, *option]) == 2
    assert option[0].strip("-").replace("-", "_") in capsys.readouterr().err

import json

import numpy as np
import pandas as pd
import pytest

from explorer import VelocityModel, load_settings, prepare_study, synthesize
from explorer.cli import main
from explorer.projection import distance_km
from explorer.synthetic import corinth_like
from explorer.writers import write_table
from workers import scoring


def lag_s(one, other):
    return (one.picks["time"] - other.picks["time"]).dt.total_seconds()


@pytest.fixture
def config(tmp_path):
    return corinth_like(n_events=8, n_stations=10).write(tmp_path / "real")


def test_times_in_a_uniform_medium_are_those_of_straight_rays():
    made = corinth_like(5, model=VelocityModel.from_rows([0], [6.0], [3.0]), noise=0)
    paths = made.picks.merge(made.stations).merge(made.events, on="event", suffixes=("", "_0"))
    across_km = distance_km(*paths[["latitude", "longitude", "latitude_0", "longitude_0"]].values.T)
    length_km = np.hypot(across_km, paths["depth_km"] + paths["elevation_m"] / 1000)
    travel_s = (paths["time"] - paths["time_0"]).dt.total_seconds()
    np.testing.assert_allclose(
        travel_s, length_km / paths["phase"].map({"P": 6, "S": 3}), atol=5e-5
    )


def test_each_kind_of_error_has_its_stated_size():
    exact, noisy = corinth_like(noise=0), corinth_like()
    assert noisy.picks["phase"].value_counts().to_dict() == {"P": 193 * 20, "S": 193 * 17}
    assert (lag_s(noisy, exact) / noisy.picks["sigma_s"]).std() == pytest.approx(1, abs=0.03)

    delayed = corinth_like(delay_s=0.1)
    delays = delayed.picks.merge(delayed.delays, "left")
    expected_s = delays["p_delay_s"].where(delays["phase"] == "P", delays["s_delay_s"])
    np.testing.assert_allclose(lag_s(delayed, noisy), expected_s, atol=2e-5)
    assert delayed.delays["p_delay_s"].mean() == pytest.approx(0, abs=1e-5)
    assert delayed.delays["p_delay_s"].std(ddof=0) == pytest.approx(0.1, abs=1e-4)

    wrong_s = lag_s(corinth_like(outlier_fraction=0.05), noisy).abs()
    assert (wrong_s > 0).mean() == pytest.approx(0.05, abs=1e-3)
    assert wrong_s[wrong_s > 0].between(0.5, 2).all()


def test_the_seed_decides_everything():
    assert corinth_like(3, seed=4).picks.equals(corinth_like(3, seed=4).picks)
    assert not corinth_like(3, seed=4).picks.equals(corinth_like(3, seed=5).picks)


def test_synth_keeps_the_pattern_and_is_fitted_by_its_model(config, tmp_path, capsys):
    model = config.with_name("reference.csv")
    arguments = ["synth", config, "--model", model, "--output", tmp_path / "made", "--noise", "0"]
    assert main([*arguments, "--json"]) == 0
    real, made = prepare_study(config), prepare_study(json.loads(capsys.readouterr().out)["config"])
    assert made.picks.drop(columns="time").equals(real.picks.drop(columns="time"))
    assert made.space == real.space
    solution = scoring.locate(made.problem, made.reference.medium)
    truth = pd.read_csv(tmp_path / "made" / "true_events.csv")
    np.testing.assert_allclose(
        solution.position_km[:, :2], made.projection.table_km(truth), atol=0.15
    )
    assert (
        solution.misfit.sum()
        < 0.1 * scoring.locate(real.problem, real.reference.medium).misfit.sum()
    )

    assert main([*arguments, "--seed", "1"]) == 2
    assert "would be lost" in capsys.readouterr().err
    assert main([*arguments, "--seed", "1", "--force"]) == 0


def test_synth_never_replaces_its_input(config, capsys):
    before = config.with_name("picks.csv").read_bytes()
    model = config.with_name("true_model.csv")
    assert main(["synth", config, "--model", model, "--output", config.parent, "--force"]) == 2
    assert "is an input" in capsys.readouterr().err
    assert config.with_name("picks.csv").read_bytes() == before


def test_fixed_delays_and_shots_carry_over(config, tmp_path):
    write_table(pd.read_csv(config.with_name("true_events.csv"))[:1], tmp_path / "shots.csv")
    (tmp_path / "delays.csv").write_text("station,p_delay_s,s_delay_s\nST01,0.3,0.5\n")
    settings = load_settings(config).updated(
        data={name: tmp_path / f"{name}.csv" for name in ("shots", "delays")}
    )
    with pytest.warns(UserWarning, match="no delays for ST02"):
        made = synthesize(settings, config.with_name("true_model.csv"), noise=0)
    study = prepare_study(made.write(tmp_path / "made"))
    misfit = scoring.locate(study.problem, made.model.medium).misfit
    assert np.isfinite(study.problem.known_origin_s).tolist() == [True] + [False] * 7
    assert misfit[0] < 0.01 and misfit.max() < 10


def test_a_planned_network_needs_no_picks(config, tmp_path):
    settings = load_settings(config).updated(data={"picks": []})
    made = synthesize(settings, config.with_name("true_model.csv"), n_events=6)
    assert len(prepare_study(made.write(tmp_path / "made")).picks) == 6 * 10 * 2

import numpy as np
import pandas as pd
import pytest

import explorer


@pytest.fixture(scope="module")
def sweep(store):
    return explorer.open_store(store)


def test_within_and_improvement_are_thresholds_on_the_misfit(sweep):
    every = sweep.best(81)
    near = every[every["misfit"] <= 1.1 * every["misfit"][0]]
    assert 1 < len(near) < 81
    pd.testing.assert_frame_equal(sweep.equivalent(within=10), near)
    assert len(sweep.equivalent(within=0)) == 1
    gain = every["improvement_percent"][[9, 10]].mean()
    pd.testing.assert_frame_equal(sweep.equivalent(improvement=gain), every.head(10))


def test_the_default_is_a_repeatable_confidence_set(sweep):
    models = sweep.equivalent()
    assert 1 < len(models) < 81 and models["model"][0] == sweep.best(1)["model"][0]
    pd.testing.assert_frame_equal(models, sweep.equivalent(95))
    assert set(sweep.equivalent(60)["model"]) < set(models["model"])
    ranks = sweep.best(81).set_index("model")["rank"]
    assert models["rank"].tolist() == ranks[models["model"]].tolist()


def test_filters_keep_the_bounds_and_work_between_nodes(sweep):
    every = sweep.best(81)
    kept = sweep.equivalent(within=1e6, where={"vp_4km": (5.25, None), "vp_2km": (None, 4.75)})
    expected = every.query("vp_4km >= 5.25 and vp_0km + vp_4km <= 9.5").reset_index(drop=True)
    pd.testing.assert_frame_equal(kept, expected)


def test_the_command_gives_ranges_spread_and_a_row_per_model(sweep, store, command, tmp_path):
    result, _ = command("equivalent", store, "--within", "10", "-o", tmp_path / "m.csv", "--json")
    rows = pd.read_csv(tmp_path / "m.csv")
    assert result["count"] == len(rows) == len(sweep.equivalent(within=10))
    for entry in result["ranges"]:
        assert [entry["min"], entry["max"]] == rows[entry["parameter"]].agg(["min", "max"]).tolist()
    at = result["average_velocity"][5]
    vs = [sweep.model(index=n).average_velocity("S", at["depth_km"]) for n in rows["model"]]
    assert (at["vs_best"], at["vs_spread"]) == pytest.approx((vs[0], np.ptp(vs)), abs=1e-3)


def test_an_empty_set_is_an_answer(store, command, tmp_path):
    out, _ = command("equivalent", store, "--improvement", "99", "--output", tmp_path / "m.csv")
    assert out.startswith("0 of 81 models") and "The best model gains" in out
    assert pd.read_csv(tmp_path / "m.csv").empty
    assert command("equivalent", store, "--where", "vp_4km=9:", "--json")[0]["count"] == 0


def test_a_bare_store_falls_back_but_never_fakes_a_rule(bare_store, command):
    out, said = command("equivalent", bare_store)
    assert "within 1 %" in out and "Vs" not in out and "no confidence set" in said
    assert "event_misfit" in command("equivalent", bare_store, "--confidence", "95", status=2)[1]
    assert "no reference" in command("equivalent", bare_store, "--improvement", "5", status=2)[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--within", "1", "--confidence", "90"], "one rule"),
        (["--within", "nan"], "within must be"),
        (["--confidence", "0.95"], "such as 95"),
        (["--where", "vq=1:2"], "vp_4km"),
        (["--where", "vp_4km=6:5"], "low to high"),
        (["--where", "vp_4km"], "NAME=LOW:HIGH"),
    ],
)
def test_bad_options_are_named(store, command, options, message):
    assert message in command("equivalent", store, *options, status=2)[1]

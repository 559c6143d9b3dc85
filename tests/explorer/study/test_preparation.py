import json
import re
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

from explorer.errors import InputError
from explorer.study import Study, StudyRecord, prepare_study
from workers.problem import P, S

MODELS = {
    "vp": [{"depth_km": 0, "min": 4, "max": 5, "step": 0.5}, {"depth_km": 8, "value": 6.3}],
    "vp_vs": [{"min": 1.7, "max": 1.9, "step": 0.1}],
}
SECOND = pd.Timedelta(seconds=1)


def delays_of(network):
    return pd.DataFrame({"station": ["ST02"], "p_delay_s": [0.1], "s_delay_s": [-0.2]})


def test_rows_of_the_tables_are_those_of_the_problem(prepare, network):
    study = prepare(picks=network.picks.sample(frac=1, random_state=0))
    problem = study.problem
    rebuilt = pd.DataFrame(
        {
            "event": study.events["event"].to_numpy()[problem.pick_event],
            "station": study.stations["station"].to_numpy()[problem.pick_station],
            "phase": np.array(["P", "S"])[problem.pick_phase],
            "time": study.events["reference_time"].array[problem.pick_event]
            + pd.to_timedelta(np.round(problem.pick_time_s * 1e6), unit="us"),
            "sigma_s": problem.pick_sigma_s,
        }
    )
    assert rebuilt.values.tolist() == study.picks.values.tolist()
    assert sorted(rebuilt.values.tolist()) == sorted(network.picks.values.tolist())
    np.testing.assert_array_equal(problem.station_km[:, 2], -study.stations["elevation_m"] / 1000)
    assert study.left_out == {}


def test_fixed_delays_come_off_the_times(prepare, network):
    plain, delayed = prepare(), prepare(delays=delays_of(network))
    picks = plain.picks
    expected = (picks["station"] == "ST02") * picks["phase"].map({"P": 0.1, "S": -0.2})
    np.testing.assert_allclose(plain.problem.pick_time_s - delayed.problem.pick_time_s, expected)
    assert any("no delays for ST01, ST03" in note for note in delayed.notes)
    with pytest.raises(InputError, match="none of these is among the stations"):
        prepare(delays=delays_of(network).assign(station="OTHER"))


def test_an_event_with_four_picks_is_dropped_and_counted(prepare, network):
    rank = network.picks.groupby("event").cumcount()
    most = network.picks["event"].map({"ev003": 4, "ev004": 5}).fillna(99)
    study = prepare(picks=network.picks[rank < most])
    assert set(network.events["event"]) - set(study.events["event"]) == {"ev003"}
    assert study.left_out == {
        "events with fewer than 5 picks": 1,
        "picks of the events left out": 4,
    }
    with pytest.raises(InputError, match=r"No event is left.*12 events with fewer than 5 picks"):
        prepare(picks=network.picks[rank < 4])


def test_without_s_picks_only_vp_is_swept(prepare, network):
    assert prepare(models=MODELS).space.size == 9
    study = prepare(picks=network.picks.query("phase == 'P'"), models=MODELS)
    assert study.space.size == 3
    assert not study.has_s_picks
    assert any("Vp/Vs is unconstrained" in note for note in study.notes)


def test_s_picks_need_a_ratio(prepare):
    with pytest.raises(InputError, match=re.escape("[models] vp_vs is missing")):
        prepare(models={"vp": MODELS["vp"]})


def test_an_s_pick_before_its_p_is_flagged_and_not_used(prepare, network):
    picks = network.picks.copy()
    early = picks.index[picks["phase"] == "S"][0]
    picks.loc[early, "time"] = picks.loc[early - 1, "time"] - 0.1 * SECOND
    study = prepare(picks=picks)
    assert study.picks.values.tolist() == picks.drop(early).values.tolist()
    assert study.left_out == {"S picks earlier than the P pick at their station": 1}
    assert any(picks["station"][early] in note for note in study.notes)


def test_shots_need_one_pick_and_pass_every_rule(prepare, network):
    shots = network.events.iloc[:2].copy()
    shots.loc[1, "time"] = pd.NaT
    picks = network.picks[(network.picks["event"] != "ev000") | (network.picks.index == 0)]
    study = prepare(picks=picks, shots=shots, select={"min_p": 99})
    problem = study.problem
    assert list(study.events["event"]) == ["ev000", "ev001"]
    np.testing.assert_allclose(problem.known_km[:, :2], study.projection.table_km(shots), atol=1e-9)
    np.testing.assert_allclose(problem.known_km[:, 2], shots["depth_km"])
    waited_s = (picks["time"].iloc[0] - shots["time"].iloc[0]).total_seconds()
    np.testing.assert_allclose(problem.known_origin_s, [-waited_s, np.nan])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda shots: shots.assign(event="blast"), "none of its events"),
        (lambda shots: shots.assign(longitude=-shots["longitude"]), "km from the stations.*sign"),
        (lambda shots: shots.assign(time=shots["time"] + 7200 * SECOND), "after its first pick"),
    ],
)
def test_shots_that_do_not_suit_the_picks(prepare, network, change, message):
    with pytest.raises(InputError, match=message):
        prepare(shots=change(network.events.iloc[:1]))


def test_misfit_settings_reach_the_problem(prepare):
    problem = prepare().problem
    assert (problem.huber_sigmas, problem.reference_station) == (np.inf, -1)
    misfit = {"norm": "huber", "huber_sigmas": 2, "station_terms": True}
    problem = prepare(misfit=misfit | {"reference_station": "ST03"}).problem
    assert (problem.huber_sigmas, problem.station_terms, problem.reference_station) == (2, True, 2)
    with pytest.raises(InputError, match="reference_station: XYZ has no P pick"):
        prepare(misfit=misfit | {"reference_station": "XYZ"})


def test_model_error_grows_with_the_observed_travel_time(prepare, network):
    study = prepare(misfit={"model_error_fraction": 0.02}, reference=network.model.to_frame())
    origin = network.picks["event"].map(network.events.set_index("event")["time"])
    travel_s = (network.picks["time"] - origin).dt.total_seconds()
    expected_s = np.hypot(network.picks["sigma_s"], 0.02 * travel_s)
    np.testing.assert_allclose(study.problem.pick_sigma_s, expected_s, atol=0.002)
    np.testing.assert_array_equal(study.picks["sigma_s"], study.problem.pick_sigma_s)


def test_the_record_restores_the_study_exactly(prepare, network, tmp_path):
    study = prepare(
        picks=network.picks.iloc[:-17],
        delays=delays_of(network),
        shots=network.events.iloc[:1],
        reference=network.inputs["reference"],
        models=MODELS,
        misfit={"norm": "huber", "station_terms": True, "reference_station": "ST05"},
    )
    attributes, tables = study.to_record()
    for path in tmp_path.iterdir():
        path.unlink()
    again = Study.from_record(StudyRecord(json.loads(json.dumps(attributes)), tables))
    for field in fields(study.problem):
        mine, theirs = getattr(study.problem, field.name), getattr(again.problem, field.name)
        np.testing.assert_array_equal(mine, theirs, strict=True)
    for name in ("picks", "stations", "events"):
        pd.testing.assert_frame_equal(getattr(study, name), getattr(again, name), check_exact=True)
    np.testing.assert_array_equal(study.reference.medium, again.reference.medium)
    assert study.left_out and study.notes
    for name in ("settings", "space", "projection", "left_out", "notes"):
        assert getattr(study, name) == getattr(again, name)
    assert again.differences(study) == []


def test_moved_files_are_the_same_sweep(network, tmp_path):
    one, other = (prepare_study(network.write(tmp_path / name)) for name in "ab")
    assert one.differences(other) == []


def test_differences_are_named(prepare, network):
    later = network.picks.copy()
    later.loc[3, "time"] += 0.001 * SECOND
    wider = MODELS | {"vp_vs": [{"min": 1.7, "max": 2.0, "step": 0.1}]}
    higher = network.stations.assign(elevation_m=network.stations["elevation_m"].replace(0, 1) - 1)
    volume = network.tables["volume"]
    study = prepare(models=MODELS, volume=volume)
    for changes, words in [
        ({"picks": later}, "picks: time differs in 1 of 240, first at ev000"),
        ({"picks": network.picks.iloc[1:]}, "picks: 240 against 239"),
        ({"models": wider}, "[models] vp_vs, node 1: "),
        ({"search": {"method": "exact"}}, '[search] method: "fast" against "exact"'),
        ({"volume": volume | {"spacing_km": 0.2}}, "[volume] spacing_km: 0.1 against 0.2"),
        ({"stations": higher}, "stations: elevation_m differs"),
        ({"delays": delays_of(network)}, "stations: p_delay_s differs in 1 of 12, first at ST02"),
        ({"shots": network.events.iloc[:1]}, "shots: "),
        ({"reference": network.inputs["reference"]}, "[models] reference: unset against set"),
    ]:
        other = prepare(**{"models": MODELS, "volume": volume} | changes)
        assert words in study.differences(other)[0]


@pytest.mark.parametrize(
    ("name", "events", "p_picks", "s_picks", "models", "lattice"),
    [
        ("central-italy", 200, 5428, 5490, 137_347, (501, 501, 221)),
        ("corinth-scale", 193, 3860, 3281, 2_159_850, (471, 471, 181)),
    ],
)
def test_real_studies_use_everything(shared_data, name, events, p_picks, s_picks, models, lattice):
    study = prepare_study(shared_data / name / "sweep.toml")
    phases = study.problem.pick_phase
    assert (len(study.events), sum(phases == P), sum(phases == S)) == (events, p_picks, s_picks)
    assert (study.space.size, study.problem.lattice.shape) == (models, lattice)
    assert study.left_out == {}

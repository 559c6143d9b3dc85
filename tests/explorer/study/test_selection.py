import numpy as np
import pandas as pd
import pytest

from explorer.errors import InputError
from explorer.projection import Projection
from explorer.study import prepare_study
from explorer.study.preliminary import locate_events
from explorer.synthetic import corinth_like

CORINTH = Projection(38.32, 22.02)


@pytest.fixture
def choose(prepare, network):
    def run(picks=network.picks, **rules):
        model = network.model.to_frame()
        return prepare(picks=picks, select=rules, reference=model, volume=network.tables["volume"])

    return run


@pytest.fixture
def paths(network):
    """The picks, with each one's true distance and azimuth."""
    events = network.events.set_index("event").loc[network.picks["event"]]
    stations = network.stations.set_index("station").loc[network.picks["station"]]
    east, north = (CORINTH.table_km(stations) - CORINTH.table_km(events)).T
    return network.picks.assign(km=np.hypot(east, north), deg=np.degrees(np.arctan2(east, north)))


def names(study):
    return set(study.events["event"])


def in_widest_break(values):
    """A limit that the error of a location cannot move a value across."""
    middle = np.sort(values)[len(values) // 4 : -len(values) // 4]
    at = np.diff(middle).argmax()
    return float(middle[at : at + 2].mean())


def test_numbers_of_picks_are_relaxed_above_a_depth(choose, network):
    rank = network.picks.groupby(["event", "phase"]).cumcount()
    thinned = set(network.events["event"][::2])
    picks = network.picks[(rank < 7) | ~network.picks["event"].isin(thinned)]
    everyone = set(network.events["event"])
    assert names(choose(picks, min_p=7, min_s=7)) == everyone
    assert names(choose(picks, min_p=8)) == names(choose(picks, min_s=8)) == everyone - thinned

    depth_km = in_widest_break(network.events["depth_km"])
    deep = set(network.events["event"][network.events["depth_km"] > depth_km])
    study = choose(picks, min_s=8, shallow_depth_km=depth_km, shallow_min_s=7)
    assert thinned > thinned & deep > set()
    assert names(study) == everyone - (thinned & deep)
    assert study.left_out["events with too few S picks (min_s)"] == len(thinned & deep)


def test_gap_and_nearest_station_match_the_true_geometry(choose, paths):
    by_event = paths.groupby("event")
    gap_deg = by_event["deg"].agg(lambda deg: np.diff(np.sort([*deg, min(deg) + 360])).max())
    for key, values in (("max_gap_deg", gap_deg), ("max_nearest_station_km", by_event["km"].min())):
        limit = in_widest_break(values)
        assert names(choose(**{key: limit})) == set(values.index[values <= limit])


def test_distant_picks_are_left_out(choose, paths):
    study = choose(max_distance_km=20)
    kept = paths.merge(study.picks, "left", ["event", "station", "phase"])["time_y"].notna()
    assert kept[paths["km"] < 19.7].all() and not kept[paths["km"] > 20.3].any()
    assert study.left_out == {"picks at distant stations (max_distance_km)": (~kept).sum()}


def test_an_outlier_goes_and_its_event_stays(choose, network):
    picks = network.picks.copy()
    wrong = picks[picks["phase"] == "S"].groupby("event").head(1).index[:4]
    picks.loc[wrong, "time"] += pd.Timedelta(seconds=1.5)
    study = choose(picks, max_residual_s=0.4, max_rms_s=0.05)
    assert study.picks.values.tolist() == picks.drop(wrong).values.tolist()
    assert study.problem.huber_sigmas == np.inf
    assert names(choose(picks, max_rms_s=0.05)) == set(network.events["event"][4:])


def test_the_best_events_of_each_km_are_kept(choose, network):
    located = locate_events(choose().problem, network.model).events.assign(
        event=network.events["event"]
    )
    best = located.sort_values("rms_s").groupby(np.floor(located["depth_km"] + 1e-6)).head(1)
    assert len(best) < len(located)
    assert names(choose(best_per_km=1)) == set(best["event"])


def test_events_beyond_the_volume_can_be_left_out(prepare, network):
    bottom_km = round(in_widest_break(network.events["depth_km"]), 1)
    study = prepare(
        select={"inside_volume": True, "model": network.model.to_frame().to_dict("records")},
        volume=network.tables["volume"] | {"depth_km": [-1, bottom_km]},
    )
    assert names(study) == set(network.events["event"][network.events["depth_km"] < bottom_km])
    assert not study.notes


def test_depth_errors_are_the_real_scatter(tmp_path):
    synthetic = corinth_like(n_events=150, n_stations=8, seed=2)
    config = synthetic.write(tmp_path, volume={"spacing_km": 0.05})
    located = locate_events(prepare_study(config).problem, synthetic.model).events
    sigmas = (located["depth_km"] - synthetic.events["depth_km"]) / located["depth_error_km"]
    assert 0.55 < np.median(np.abs(sigmas)) / 0.6745 < 1.2


def test_a_poor_depth_is_left_out(choose, network):
    picks = network.picks.copy()
    picks.loc[picks["event"] == "ev002", "sigma_s"] *= 30
    assert set(network.events["event"]) - names(choose(picks, max_depth_error_km=1.5)) == {"ev002"}


def test_every_pick_is_used_or_counted(choose, network):
    study = choose(max_distance_km=14, max_residual_s=0.03, max_gap_deg=150, min_s=2, best_per_km=1)
    for unit, table, whole in (
        ("picks", study.picks, network.picks),
        ("events", study.events, network.events),
    ):
        counted = sum(n for reason, n in study.left_out.items() if reason.startswith(unit))
        assert 0 < counted == len(whole) - len(table)


def test_no_event_left_names_the_rule(choose):
    with pytest.raises(InputError, match=r"No event is left.*12 events.*\(max_gap_deg\)"):
        choose(max_gap_deg=1)


def test_the_default_model_is_owned_up_to(prepare):
    assert "default crustal model" in prepare(select={"max_gap_deg": 300}).notes[0]


def test_rules_can_be_ignored(prepare, network):
    assert len(prepare(select={"min_p": 99}, select_events=False).picks) == len(network.picks)

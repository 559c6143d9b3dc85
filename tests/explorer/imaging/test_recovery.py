"""`tomography` on picks from a closed form."""

import numpy as np
import pandas as pd
import pytest

from tests.explorer.imaging import tilted
from workers import rock

pytestmark = pytest.mark.filterwarnings("ignore::explorer.VelsweepWarning")
QUICK = {"smoothing": 40, "spacing_km": 4}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    tilted.write_study(folder)
    return tilted.invert(folder, **QUICK)


def test_the_velocities_and_the_events_are_found(solved):
    _, events, found = solved
    for phase in (0, 1):
        assert tilted.worst_error(found.start, phase) > 0.04
        assert tilted.worst_error(found.model, phase) < 0.02
    assert np.median(tilted.event_errors_km(found.hypocentres, events)) < 0.08
    late_s = (found.hypocentres["time"] - events["time"]).dt.total_seconds()
    assert late_s.median() + found.delays["p_delay_s"][1:].mean() == pytest.approx(0, abs=0.015)
    assert found.facts["gain"] > 3 * found.facts["gain_error"]
    assert found.residuals["ray_is_sound"].all()


def test_a_late_clock_goes_into_its_station_s_terms_and_not_into_the_model(clean, tmp_path):
    tilted.write_study(tmp_path, late_s=0.5)
    late = tilted.invert(tmp_path, **QUICK)
    change_s = late.delays.set_index("station") - clean.delays.set_index("station")
    assert list(change_s.loc["S0"] - change_s.drop("S0").mean()) == pytest.approx(
        [0.5] * 2, abs=0.06
    )
    place = *tilted.AROUND.to_degrees([5, 8], [5, 8]), 2  # beside that station
    for phase in "PS":
        ratio = late.model.velocity(phase, *place) / clean.model.velocity(phase, *place)
        assert ratio == pytest.approx(1, abs=0.02)  # to take up the delay, it would fall by half


def test_no_step_raises_the_objective_and_the_smoothest_good_model_is_chosen(solved):
    found = solved[2]
    assert (found.iterations["objective"] <= found.iterations["objective_before"]).all()
    curve = found.trade_off
    assert len(curve) >= 3 and curve["roughness"].is_monotonic_increasing
    is_good = curve["excess"] <= curve["excess_error"]
    assert list(curve.index[curve["chosen"]]) == [is_good.idxmax()]


def test_held_out_events_have_no_say_until_the_last_stage(clean, tmp_path):
    tilted.write_study(tmp_path)
    picks = pd.read_csv(tmp_path / "picks.csv", parse_dates=["time"], date_format="ISO8601")
    held_out = clean.hypocentres["event"][clean.hypocentres["held_out"]]
    is_spoilt = picks["event"].isin(held_out) & (picks["station"] == "S5")
    picks.loc[is_spoilt, "time"] += pd.Timedelta(0.05, "s")
    picks.to_csv(tmp_path / "picks.csv", index=False)
    spoilt = tilted.invert(tmp_path, "spoilt.zarr", **QUICK)
    assert spoilt.trade_off["rms_s"][0] == pytest.approx(clean.trade_off["rms_s"][0], rel=0.01)
    assert spoilt.facts["held_out_rms_s"] > 1.2 * clean.facts["held_out_rms_s"]


def test_given_planes_may_be_uneven_and_turned_and_shots_stay_put(tmp_path):
    events = tilted.write_study(tmp_path, n_shots=6)
    planes_km = [-20, -9, -2, 2, 8, 20]
    found = tilted.invert(
        tmp_path, x_km=planes_km, y_km=planes_km, depth_km=[-1, 1, 4, 8, 14], rotation_deg=35,
        smoothing=10, station_terms=False,
    )  # fmt: skip
    assert list(found.model.volume.nodes.x_km) == planes_km
    assert max(tilted.worst_error(found.model, phase) for phase in (0, 1)) < 0.012
    assert not found.delays[["p_delay_s", "s_delay_s"]].to_numpy().any()
    errors_km = tilted.event_errors_km(found.hypocentres, events)
    assert errors_km[:6].max() < 1e-6 < errors_km[6:].min()
    assert np.median(errors_km[6:]) < 0.08

    first = found.residuals.iloc[0]
    sensor = found.study.stations.set_index("station").loc[[first["station"]]]
    source = events[events["event"] == first["event"]]
    east, north = (tilted.AROUND.table_km(source) - tilted.AROUND.table_km(sensor))[0]
    assert first["back_azimuth_deg"] == pytest.approx(
        np.degrees(np.arctan2(east, north)) % 360, abs=5
    )


def test_without_s_picks_vp_vs_stays_that_of_the_start(tmp_path):
    tilted.write_study(tmp_path, phases=(0,))
    found = tilted.invert(tmp_path, **QUICK)
    ratios = [np.divide(*model.volume.velocity_km_s) for model in (found.model, found.start)]
    assert ratios[0] == pytest.approx(ratios[1], rel=1e-9)
    assert tilted.worst_error(found.model, 0) < 0.03
    assert any("0 S picks" in caution for caution in found.warnings())


def test_with_wild_picks_and_hardly_any_smoothing_the_model_is_still_rock(tmp_path):
    tilted.write_study(tmp_path, n_events=25)
    picks = pd.read_csv(tmp_path / "picks.csv", parse_dates=["time"], date_format="ISO8601")
    picks["time"] += pd.to_timedelta(np.random.default_rng(3).normal(0, 0.3, len(picks)), "s")
    picks.to_csv(tmp_path / "picks.csv", index=False)
    found = tilted.invert(tmp_path, spacing_km=4, smoothing=0.05, iterations=4)
    vp, vs = found.model.volume.velocity_km_s
    least, most = rock.vp_vs_limits(vp)
    assert np.all((vp / vs > least - 1e-9) & (vp / vs < most + 1e-9))
    assert found.hypocentres["depth_km"].min() >= found.study.problem.station_km[:, 2].min()
    cautions = " ".join(found.warnings())
    assert "limit of what rock can be" in cautions and "Do not interpret" in cautions

"""`locate`, `compare` and `synth` in 3-D models."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from hypothesis import given, settings
from hypothesis import strategies as st

import explorer
import velsweep
from explorer import parallel
from explorer.cli import main
from explorer.location import dispatch
from explorer.location.locating import choose
from explorer.projection import Projection
from explorer.study.study import assemble
from explorer.volume_model import VolumeModel
from workers.location import fit_at, octree, pick_tables, region
from workers.problem import Lattice
from workers.volume import Nodes, Volume, turned

GRADIENT = np.array([0.03, -0.02, 0.09])  # of Vp, per s: east, north and down
VP_VS, SEA_LEVEL_VP = 1.75, 5.0
SPREADS = ["sd_x_km", "sd_y_km", "sd_z_km"]


@pytest.fixture(scope="module", autouse=True)
def small_tables():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(region, "_MOST_NODES", 40_000)
        patch.setattr(region, "_FEWEST_NODES", 10_000)
        yield


def positions_km(study, table):
    depth_km = table["depth_km"] if "depth_km" in table else -table["elevation_m"] / 1000
    return np.column_stack([study.projection.table_km(table), depth_km])


def closed_form_s(problem, source_km):
    """Each pick's time in the tilted gradient, in which rays are circles."""
    ends_km = source_km[problem.pick_event], problem.station_km[problem.pick_station]
    first, second = (SEA_LEVEL_VP + end_km @ GRADIENT for end_km in ends_km)
    steepness, length_km = np.linalg.norm(GRADIENT), np.linalg.norm(np.subtract(*ends_km), axis=1)
    p_s = np.arccosh(1 + (steepness * length_km) ** 2 / (2 * first * second)) / steepness
    return p_s * VP_VS**problem.pick_phase


@pytest.fixture(scope="module")
def tilted(config, truth):
    """A study of exact picks in that gradient, and the gradient on a rotated grid."""
    study = explorer.prepare_study(config)
    nodes = Nodes(np.linspace(-40, 40, 5), np.linspace(-40, 40, 3), np.array([-4.0, 30]))
    vp = SEA_LEVEL_VP + turned(nodes.position_km(), -35) @ GRADIENT
    model = VolumeModel(Volume(nodes, np.array([vp, vp / VP_VS])), study.projection, 35)
    travel_s = closed_form_s(study.problem, positions_km(study, truth.events))
    time = truth.events["time"].array[study.problem.pick_event] + pd.to_timedelta(travel_s, "s")
    return assemble(
        study.settings, study.picks.assign(time=time), study.stations, None, None
    ), model


@pytest.fixture(scope="module")
def catalogue(tilted):
    return explorer.locate(*tilted)


def test_positions_and_covariances_are_those_of_the_closed_form(catalogue, truth):
    found, problem = catalogue.hypocentres, catalogue.study.problem
    true_km = positions_km(catalogue.study, truth.events)
    assert np.abs(positions_km(catalogue.study, found) - true_km).max() < 0.01
    assert catalogue.residuals["residual_s"].abs().max() < 0.002
    assert (found["time"] - truth.events["time"]).dt.total_seconds().abs().max() < 0.002
    assert catalogue.warnings() == []

    slopes = [
        (closed_form_s(problem, true_km + nudge) - closed_form_s(problem, true_km)) / 1e-4
        for nudge in 1e-4 * np.eye(3)
    ]
    rows = np.array([*slopes, np.ones(len(problem.pick_phase))]) / problem.pick_sigma_s
    by_event = np.split(rows, problem.event_start[1:-1], axis=1)
    covariance = np.linalg.inv([own @ own.T for own in by_event])
    spread_km = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)[:, :3])
    assert found[SPREADS].to_numpy() == pytest.approx(spread_km, rel=0.05)
    correlation = (found["cov_xz_km2"] - covariance[:, 0, 2]) / spread_km[:, 0] / spread_km[:, 2]
    assert correlation.abs().max() < 0.05


@pytest.mark.filterwarnings("ignore:Events were selected")
def test_a_profile_as_a_table_gives_the_1d_catalogue(truth, tmp_path):
    """On the sphere, under Huber's norm, with a shot, a blunder and picks that are cut."""
    late = pd.to_timedelta(0.8 * (truth.picks.index == 100), "s")
    made = replace(truth, picks=truth.picks.assign(time=truth.picks["time"] + late))
    config = replace(made, inputs={"shots": truth.events[:1]}).write(
        tmp_path,
        volume={"size_km": [32, 24], "depth_km": [0, 14], "spacing_km": 0.25, "earth": "sphere"},
        misfit={"norm": "huber"},
        select={"max_distance_km": 25},
    )
    profile = truth.model.to_frame()
    profile = pd.concat(
        [profile[:1].assign(depth_km=-2), profile, profile[-1:].assign(depth_km=20)]
    )
    middle = truth.stations[["latitude", "longitude"]].mean()
    corners = pd.DataFrame(
        np.add(middle.to_numpy(), [[-1, -1], [-1, 1], [1, -1], [1, 1]]), columns=middle.index
    )
    corners.merge(profile, "cross").to_csv(tmp_path / "cube.csv", index=False)

    both = explorer.compare(config, truth.model, tmp_path / "cube.csv")
    flat, cube = both.first.hypocentres, both.second.hypocentres
    assert list(cube) == list(flat) and cube["shot"].tolist() == [True] + [False] * 29
    assert both.shifts.filter(like="shift_km").abs().max(axis=None) < 0.03
    assert both.shifts["time_shift_s"].abs().max() < 0.005
    for name in ["expected_depth_km", *SPREADS]:
        assert (cube[name] - flat[name]).abs().max() < 0.03
    totals = both.summary.set_index("model")
    assert totals["n_cut_picks"].min() > 0
    for name in ("misfit", "all_rms_s"):
        assert totals.loc["second", name] == pytest.approx(totals.loc["first", name], rel=0.005)


@pytest.fixture(scope="module")
def scene(tilted):
    study, model = tilted
    planned = region.plan_region(study.problem, model.volume, model.rotation_deg)
    return region.solve_scene(planned, study.problem)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**16), st.integers(5, 20), st.sampled_from([1.5, np.inf]))
def test_the_octree_finds_what_trying_every_node_does(tilted, scene, seed, n_picks, huber_sigmas):
    rng, scene = np.random.default_rng(seed), scene._replace(huber_sigmas=huber_sigmas)
    picks = rng.permutation(pick_tables(tilted[0].problem)[seed % 30])[:n_picks].copy()
    picks[:, octree.TIME] += 0.1 * rng.standard_cauchy(len(picks)).clip(-30, 30)
    lattice = Lattice(tuple(scene.box_km[0]), 1.7, (19, 14, 9))
    every = np.array(list(np.ndindex(lattice.shape)))
    misfit = np.array(
        [fit_at(scene, picks, km, np.nan).misfit for km in lattice.position_km(every)]
    )
    nodes, _ = octree.nodes_within(scene, picks, lattice, 30.0)
    assert sorted(nodes.tolist()) == every[misfit <= misfit.min() + 30].tolist()


def test_terms_come_with_the_model_or_are_solved_in_it(tilted):
    study, model = tilted
    delay_s = np.random.default_rng(1).normal(0, 0.15, (len(study.stations), 2))
    delay_s -= delay_s[:, 0].mean()
    late = pd.to_timedelta(delay_s.ravel()[study.problem.pick_channel], "s")
    picks = study.picks.assign(time=study.picks["time"] + late)
    with_terms = study.settings.updated(misfit={"station_terms": True})
    solved = explorer.locate(assemble(with_terms, picks, study.stations, None, None), model)
    assert solved.delays[["p_delay_s", "s_delay_s"]].to_numpy() == pytest.approx(delay_s, abs=0.003)

    own = solved.delays.assign(s_delay_s=delay_s[:, 1] + 0.2)
    kept = explorer.locate(solved.study, replace(model, delays=own))
    pd.testing.assert_frame_equal(kept.delays, own)
    assert solved.misfit < 1 and kept.misfit > 100


def test_delays_are_taken_from_a_netcdf_model(tilted, truth, tmp_path):
    study, model = tilted
    with_terms, without = tmp_path / "terms.nc", tmp_path / "bare.nc"
    own = study.stations[["station"]].assign(p_delay_s=np.arange(12) / 64, s_delay_s=0.25)
    replace(model, delays=own).to_dataset().to_netcdf(with_terms, engine="scipy")
    model.to_dataset().to_netcdf(without, engine="scipy")
    found = explorer.locate(study, truth.model, with_terms).delays
    assert found.to_numpy().tolist() == own.to_numpy().tolist()
    with pytest.raises(explorer.InputError, match=r"bare\.nc has no station terms"):
        explorer.locate(study, truth.model, without)


@pytest.mark.parametrize("mistake", [lambda north, east: (east, north), lambda n, e: (n, -e)])
def test_a_model_of_another_place_is_refused(tilted, config, mistake):
    study, model = tilted
    north, east = mistake(study.projection.latitude, study.projection.longitude)
    astray = replace(model, projection=Projection(north, east))
    said = r"covers latitude .* but the stations .* latitude 38\..*the signs"
    with pytest.raises(explorer.InputError, match=said):
        explorer.locate(study, astray)
    with pytest.raises(explorer.InputError, match=said):
        explorer.synthesize(config, astray, n_events=2)


def test_a_model_that_holds_no_station_and_no_corner_of_the_volume_is_accepted(tilted):
    study, model = tilted
    nodes = model.volume.nodes._replace(x_km=np.linspace(0, 0.1, 5), y_km=np.linspace(0, 0.1, 3))
    tiny = replace(model, volume=model.volume._replace(nodes=nodes))
    assert choose(study, tiny, None).region.volume is tiny.volume


def test_workers_give_the_same_catalogue(tilted, catalogue, monkeypatch):
    monkeypatch.setattr(dispatch, "_EVENTS_PER_TASK", 7)
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, set_as_default=False, **loopback) as client:
        shared = explorer.locate(*tilted, client=client)
    pd.testing.assert_frame_equal(shared.residuals, catalogue.residuals, atol=1e-3)
    pd.testing.assert_frame_equal(
        shared.hypocentres[SPREADS], catalogue.hypocentres[SPREADS], atol=1e-3
    )


def test_tables_that_cannot_fit_are_refused(tilted, monkeypatch):
    monkeypatch.setattr(parallel, "available_bytes", lambda: 1_000_000)
    with pytest.raises(explorer.InputError, match=r"tables of the 3-D model need .* this machine"):
        explorer.locate(*tilted)


def test_what_lies_outside_and_unsound_rays_are_told_of(tilted, monkeypatch):
    study, model = tilted
    shallow = study.settings.updated(volume={"depth_km": [0, 8]})
    study = assemble(shallow, study.picks, study.stations, None, None)
    nodes = model.volume.nodes._replace(x_km=np.linspace(-12, 12, 5), depth_km=np.array([-2.0, 7]))
    small = replace(model, volume=model.volume._replace(nodes=nodes), earth="sphere")
    trace_rays = region.trace_rays

    def first_is_unsettled(*arguments, **options):
        rays = trace_rays(*arguments, **options)
        rays.status[:] = np.arange(len(rays.status)) == 0
        return rays

    monkeypatch.setattr(region, "trace_rays", first_is_unsettled)
    with pytest.warns(explorer.VelsweepWarning) as caught:
        found = explorer.locate(study, small).hypocentres
    said = "\n".join(str(warning.message) for warning in caught)
    beside = np.abs(turned(study.problem.station_km, 35)[:, 0]) > 12
    assert f"{beside.sum()} of 12 stations lie outside the 3-D model, beside it" in said
    assert "events lie outside the 3-D model" in said and "above or below it" in said
    assert "bottom face" in said and found["depth_km"].max() == 8
    assert "rays in the 3-D model did not settle" in said and "(of ev000)" in said
    assert 'found with earth = "sphere"' in said


@pytest.mark.parametrize("ground_km", [None, 0.4])
def test_events_in_the_air_are_sought_again_below_the_ground(tilted, truth, ground_km):
    study, model = tilted
    true_km, flying = positions_km(study, truth.events), [3, 4, 9, 20]
    true_km[flying, 2] = -2.9
    travel = pd.to_timedelta(closed_form_s(study.problem, true_km), "s")
    picks = study.picks.assign(time=truth.events["time"].array[study.problem.pick_event] + travel)
    tables = {"tomography": {"ground_km": ground_km}} if ground_km else {}
    tall = study.settings.updated(volume={"depth_km": [-3, 14]}, **tables)
    with pytest.warns(explorer.VelsweepWarning, match=r"^4 of 30 events would .*ev003, ev004"):
        catalogue = explorer.locate(assemble(tall, picks, study.stations, None, None), model)

    found, sensor_km = catalogue.hypocentres, study.problem.station_km
    found_km = positions_km(study, found)
    nearest = np.linalg.norm((sensor_km - true_km[flying, None])[..., :2], axis=2).argsort()[:, :3]
    top_km = ground_km or sensor_km[nearest, 2].min(axis=1)
    assert (found_km[flying, 2] >= top_km - 1e-9).all() and len(catalogue.warnings()) == 1
    is_pressed = np.isclose(found_km[flying, 2], top_km)
    assert is_pressed.any() and (is_pressed == (found["edge"][flying] == "ground")).all()
    assert (found["expected_depth_km"][flying] > top_km).all()
    assert np.delete(np.abs(found_km - true_km), flying, axis=0).max() < 0.01
    travel_s = closed_form_s(study.problem, found_km)
    assert catalogue.residuals["traveltime_s"].to_numpy() == pytest.approx(travel_s, abs=0.002)


def test_synth_gives_the_closed_form_and_a_model_to_locate_in(tilted, config, tmp_path, capsys):
    model = tilted[1]
    made = velsweep.synth(config, model, tmp_path, noise=0)
    study = explorer.prepare_study(tmp_path / "sweep.toml")
    origin = made.events["time"].array[study.problem.pick_event]
    travel_s = (study.picks["time"] - origin).dt.total_seconds().to_numpy()
    exact_s = closed_form_s(study.problem, positions_km(study, made.events))
    assert travel_s == pytest.approx(exact_s, abs=0.002)

    model_path = tmp_path / "true_model.nc"
    assert main(["locate", tmp_path / "sweep.toml", "--model", model_path, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["model_reading"].startswith("3-D") and result["weighted_rms_s"] < 0.001


def test_synth_takes_all_events_if_asked_and_leads_to_a_tomography(tilted, truth, tmp_path, capsys):
    volume = {"size_km": [32, 24], "depth_km": [0, 14], "spacing_km": 0.25}
    config = truth.write(tmp_path, volume=volume, select={"events": ["ev000", "ev001"]})
    tilted[1].to_dataset().to_netcdf(tmp_path / "model.nc", engine="scipy")
    for name, options, n_events in (("few", [], 2), ("all", ["--all-events"], 30)):
        output = tmp_path / name
        assert (
            main(["synth", config, "--model", tmp_path / "model.nc", "-o", output, *options]) == 0
        )
        assert pd.read_csv(output / "picks.csv")["event"].nunique() == n_events
        assert "Next: velsweep tomography" in capsys.readouterr().out

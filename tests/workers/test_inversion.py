from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from explorer import VelocityModel
from tests.workers.networks import GRADIENT, network
from workers import rock
from workers.inversion import (
    VP,
    VP_VS,
    Inversion,
    Nodes,
    Prior,
    Profile,
    calibration,
    holdout,
    on_limits,
    reshaping,
    residuals_s,
    trials,
)
from workers.location.hypocentre import FASTEST
from workers.problem import Lattice
from workers.space import ModelSpace, Node

ROCK = Prior(None, 3.0, 0, 0, 0.5)
EVERYWHERE_KM = np.linspace(-3, 14, 171) + 0.003


def profile(vp, vp_vs=((-1, 1.75),), **options):
    return Profile.of_nodes(
        *(Nodes(*np.array(rows, dtype=float).T) for rows in (vp, vp_vs)), **options
    )


SHAPE = profile([(0, 4.2), (3, 5.5), (8, 6.3)])


def inversion_of(model=GRADIENT, n_events=40, n_stations=12, **options):
    problem, event_km = network(model, 1, n_events, n_stations, huber_sigmas=1.5, **options)
    return Inversion(problem, ROCK), event_km, np.zeros((n_stations, 2))


@st.composite
def profiles(draw):
    def nodes(values):
        depths_km = sorted(draw(st.sets(st.integers(0, 6), min_size=1, max_size=4)))
        return [
            (2.0 * depth, draw(values))
            for depth in depths_km
            for _ in range(draw(st.integers(1, 2)))
        ]

    return profile(nodes(st.floats(3, 7)), nodes(st.floats(1.6, 2)), may_fall=True)


@given(profiles())
def test_a_profile_with_jumps_is_the_grid_model_of_its_nodes(shape):
    def fixed(row):
        depth_km, values = shape.nodes(row)
        jumps = np.append(False, np.diff(depth_km) == 0)
        return tuple(
            Node((z,), (v,), bool(j)) for z, v, j in zip(depth_km, values, jumps, strict=True)
        )

    space = ModelSpace(fixed(VP), fixed(VP_VS), increasing=False)
    expected = VelocityModel.from_medium(space.medium(0))
    for each in (shape, Profile.of_model(space, 0)):
        found = VelocityModel.from_medium(each.medium)
        for phase in "PS":
            wanted = expected.velocity(phase, EVERYWHERE_KM)
            assert found.velocity(phase, EVERYWHERE_KM) == pytest.approx(wanted, abs=5e-3)


@given(profiles(), st.floats(0, 0.9))
def test_more_nodes_change_no_velocity_below_the_top(shape, shift):
    rich = reshaping.enriched(shape, 20.0, shift, may_fall=True)
    assert rich.n_nodes > shape.n_nodes
    for row in (VP, VP_VS):
        assert rich.at(row, EVERYWHERE_KM) == pytest.approx(shape.at(row, EVERYWHERE_KM))


@pytest.mark.parametrize("radius_km", [np.inf, 6371.0])
def test_derivatives_by_a_jump_match_finite_differences(radius_km):
    shape = profile([(-1, 5.2), (25, 6.6), (25, 7.9), (60, 8.1)], [(-1, 1.8), (25, 1.7), (25, 1.8)])
    wide = Lattice((-150.0, -150.0, -1.0), 6.0, (51, 51, 9))
    problem, event_km = network(shape.medium, lattice=wide, earth_radius_km=radius_km)
    # As shots of known time the events stay put, so the residuals show the model alone.
    problem = replace(problem, known_km=event_km, known_origin_s=np.ones(len(event_km)))
    inversion, no_delays = Inversion(problem, ROCK), np.zeros((8, 2))

    def lags_s(parameters):
        return residuals_s(
            problem, inversion.follow(shape.with_parameters(parameters), no_delays, event_km).fits
        )

    found = inversion.linearised(inversion.follow(shape, no_delays, event_km)).jacobian.toarray()
    for column, nudge in enumerate(1e-4 * np.eye(len(shape.parameters))):
        expected = (lags_s(shape.parameters - nudge) - lags_s(shape.parameters + nudge)) / 2e-4
        assert found[:, column] * problem.pick_sigma_s == pytest.approx(
            expected, rel=2e-3, abs=2e-3
        )


def test_pruning_keeps_the_bend_that_the_picks_need_and_drops_the_rest():
    inversion, event_km, no_delays = inversion_of()
    start = trials.Candidate(SHAPE, no_delays, event_km, 0, 0)
    rich = reshaping.enriched(SHAPE, 9.0, 0.0, may_fall=True)
    found = trials.reshape(inversion, start, rich, rigid=True).profile
    assert len(rich.parameters) > 15
    assert 5 <= len(found.parameters) <= 6
    assert found.at(VP, np.array([1.0, 3, 6])) == pytest.approx([4.63, 5.5, 5.98], abs=0.12)


def test_held_out_picks_reject_a_missing_bend_but_ask_for_no_more():
    inversion, event_km, no_delays = inversion_of(station_terms=True)
    line, rich = profile([(0, 4.5), (8, 6.5)]), reshaping.enriched(SHAPE, 9.0, 0.0, may_fall=True)
    too_few, enough, too_many = (
        holdout.predict(inversion, inversion.descend(inversion.follow(shape, no_delays, event_km)))
        for shape in (line, SHAPE, rich.with_fixed_depths())
    )
    behind, error = holdout.lag(too_few, enough)
    assert behind > 2 * error
    behind, error = holdout.lag(enough, too_many)
    assert behind < error


@pytest.mark.parametrize("p_delay_s", [0.0, 0.2])
def test_the_spread_of_the_delays_and_of_the_picks_is_learnt(p_delay_s):
    p_s = np.random.default_rng(0).standard_normal(20)
    delay_s = p_delay_s * np.outer((p_s - p_s.mean()) / p_s.std(), [1, 1.75])
    inversion, event_km, _ = inversion_of(
        n_stations=20, delay_s=delay_s, noise=3.0, station_terms=True
    )
    fitted = inversion.descend(inversion.follow(SHAPE, delay_s, event_km))
    noise = calibration.calibrate(inversion, fitted)
    assert noise.scale == pytest.approx(3.0, rel=0.15)
    spread_s = np.sqrt(np.median(noise.delay_covariance_s2, axis=0).diagonal())
    assert spread_s == pytest.approx([p_delay_s, 1.75 * p_delay_s], rel=0.25, abs=0.02)


def test_a_node_that_no_ray_reaches_stays_like_rock():
    inversion, event_km, no_delays = inversion_of()
    wild = profile([(0, 4.2), (3, 5.5), (8, 6.3), (14, 6.3), (30, 5.0)], may_fall=True)
    found = inversion.descend(inversion.follow(wild.with_fixed_depths(), no_delays, event_km))
    assert 6.3 < found.profile.values[VP, -1] < 7.0


def test_picks_that_ask_for_no_rock_end_on_a_limit_that_is_known():
    inversion, event_km, no_delays = inversion_of(GRADIENT._replace(vs_km_s=GRADIENT.vp_km_s / 1.3))
    found = inversion.descend(inversion.follow(SHAPE, no_delays, event_km)).profile
    assert found.values[VP_VS, 0] == pytest.approx(rock.LOWEST_VP_VS)
    assert on_limits(inversion, found).tolist() == [False] * 5 + [True]


def test_a_slow_zone_hidden_in_vp_vs_counts_for_more_than_an_open_one():
    vp = [(0, 5.0), (4, 6.0), (6, 5.2), (9, 6.2)]
    flat = [(0, 5.0), (4, 6.0), (6, 6.0), (9, 6.2)]
    ratio = [(0, 1.75), (4, 1.75), (6, 2.0), (9, 1.75)]
    in_the_open, hidden = profile(vp, ratio, may_fall=True), profile(flat, ratio)
    assert reshaping.count_slow_zones(in_the_open) == reshaping.count_slow_zones(hidden) == 1
    assert reshaping.complexity(hidden) > reshaping.complexity(in_the_open) > 11


def test_the_rate_of_the_mean_depth_matches_relocation():
    inversion, event_km, no_delays = inversion_of(noise=0.0, n_events=3, station_terms=True)
    start = inversion.follow(SHAPE, no_delays, event_km)
    linear = inversion.linearised(start)
    slower = SHAPE.with_parameters(SHAPE.parameters + np.array([0, 0, -0.1, 0, 0, 0]))
    shift_km = inversion.follow(slower, no_delays, event_km).position_km[:, 2] - event_km[:, 2]
    assert abs(shift_km).min() > 0.01
    assert shift_km.min() < -0.1 * linear.mean_depth_rates()[2] < shift_km.max()


@pytest.mark.parametrize(
    ("vp", "is_lid"),
    [
        ([(-2, 6.2), (3, 4.2), (9, 6.5)], True),
        ([(-2, 6.2), (-1, 6.2), (3, 4.2), (9, 6.5)], True),
        ([(-2, 3.8), (1, 3.8), (1, 2.5), (9, 6.5)], False),
        ([(-2, 4.0), (-1, 3.99), (9, 6.5)], False),
    ],
)
def test_a_fall_among_the_sensors_is_told_from_a_buried_slow_zone(vp, is_lid):
    problem = inversion_of(n_events=2)[0].problem
    at_sea_level = replace(problem, station_km=problem.station_km * [1, 1, 0])
    assert reshaping.has_lid(profile(vp, may_fall=True), at_sea_level) == is_lid


@pytest.mark.parametrize("radius_km", [np.inf, 6371.0])
def test_the_equations_are_those_of_the_projected_jacobian_of_rays_traced_afresh(radius_km):
    options = {"station_terms": True, "earth_radius_km": radius_km}
    inversion, event_km, no_delays = inversion_of(n_events=6, **options)
    estimate = inversion.follow(SHAPE, no_delays, event_km)
    # Rays of another medium are not to be trusted, so they are traced again.
    elsewhere = inversion.follow(profile([(0, 5.0), (9, 5.5)]), no_delays, event_km).fits
    rays = np.column_stack([estimate.fits.rays[:, :FASTEST], elsewhere.rays[:, FASTEST:]])
    stale = estimate.fits._replace(rays=rays, scene=elsewhere.scene)
    afresh = inversion.linearised(estimate._replace(fits=stale))
    basis, jacobian = afresh.basis.toarray(), afresh.jacobian.toarray()
    projected = jacobian - basis @ (basis.T @ jacobian)
    curvature, pull = inversion.linearised(estimate).equations()
    assert curvature == pytest.approx(projected.T @ projected, abs=1e-6)
    assert pull == pytest.approx(projected.T @ afresh.residual, abs=1e-6)


def test_events_move_with_a_step_as_the_equations_foresee():
    inversion, event_km, no_delays = inversion_of(n_events=12)
    inversion = replace(inversion, problem=replace(inversion.problem, huber_sigmas=np.inf))
    before = inversion.follow(SHAPE, no_delays, event_km)
    step = 0.005 * SHAPE.parameters
    after = inversion.follow(SHAPE.with_parameters(SHAPE.parameters + step), no_delays, event_km)
    moved_km = after.position_km - before.position_km
    foreseen_km = inversion.linearised(before).shifts_km(step)
    assert np.median(np.linalg.norm(moved_km, axis=1)) > 0.03
    assert np.median(np.linalg.norm(foreseen_km - moved_km, axis=1)) < 0.01

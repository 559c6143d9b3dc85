from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.workers.networks import (
    GRADIENT,
    media,
    medium,
    misfit_by_definition,
    network,
    space_of,
    times_s,
)
from workers.problem import FACES, Lattice, P, S
from workers.scoring import locate, nodes_near_minimum, score_models
from workers.space import ModelSpace, Node

SMALL = Lattice((-4.0, -3.0, 0.0), 0.8, (11, 9, 10))
AROUND_GRADIENT = {0: (3.9, 4.2, 4.5), 3: (5.3, 5.5), 8: (6.3, 6.5)}, {0: (1.7, 1.75, 1.8)}


def misfits_at_all_nodes(problem, model, event):
    """The definition, with exact times: (x, y, z) misfits."""
    nodes = np.indices(problem.lattice.shape).reshape(3, -1).T
    picks = slice(*problem.event_start[event : event + 2])
    residual_s = np.column_stack(
        [
            time_s
            - times_s(
                model,
                [phase] * len(nodes),
                problem.lattice.position_km(nodes),
                np.tile(problem.station_km[station], (len(nodes), 1)),
            )
            for time_s, phase, station in zip(
                problem.pick_time_s[picks],
                problem.pick_phase[picks],
                problem.pick_station[picks],
                strict=True,
            )
        ]
    )
    weight = problem.pick_sigma_s[picks] ** -2
    residual_s -= np.average(residual_s, axis=1, weights=weight)[:, None]
    return (residual_s**2 @ weight).reshape(problem.lattice.shape)


def test_brute_is_the_definition():
    problem, _ = network(lattice=SMALL, n_events=2, sigma_s=0.05, share_picked=0.7)
    solution = locate(problem, GRADIENT, "brute")
    for event in range(2):
        misfit = misfits_at_all_nodes(problem, GRADIENT, event)
        node = np.unravel_index(misfit.argmin(), misfit.shape)
        np.testing.assert_allclose(solution.position_km[event], SMALL.position_km(np.array(node)))
        assert solution.misfit[event] == pytest.approx(misfit.min(), rel=0.01)


@pytest.mark.parametrize("huber_sigmas", [np.inf, 1.5])
@settings(max_examples=100)
@given(
    true=media(), tried=media(), seed=st.integers(0, 999), n_stations=st.integers(3, 12),
    spacing_km=st.sampled_from([0.05, 0.3, 1.0]), sigma_s=st.sampled_from([0.004, 0.02, 0.1]),
    shape=st.tuples(st.integers(1, 45), st.integers(1, 45), st.integers(1, 30)),
    layout=st.sampled_from(["surface", "boreholes", "one line", "one far away"]),
    fits=st.booleans(), radius_km=st.sampled_from([np.inf, np.inf, 6371.0]),
)  # fmt: skip
def test_exact_finds_the_minimum_that_brute_finds(
    huber_sigmas, true, tried, seed, n_stations, spacing_km, sigma_s, shape, layout, fits, radius_km
):
    lattice = Lattice((-8.0, -7.0, -1.0), spacing_km, shape)
    problem, _ = network(
        true, seed, 3, n_stations, lattice, sigma_s, share_picked=0.7, huber_sigmas=huber_sigmas,
        deepest_sensor_km=4.0 * (layout == "boreholes"), earth_radius_km=radius_km,
    )  # fmt: skip
    if layout == "one line":
        problem.station_km[:, 1] = -6
    elif layout == "one far away":
        problem.station_km[0, 0] = 150
    model = true if fits else tried
    exact, brute = locate(problem, model, "exact"), locate(problem, model, "brute")
    np.testing.assert_allclose(exact.misfit, brute.misfit, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("huber_sigmas", [np.inf, 1.5])
@settings(max_examples=20)
@given(media(), media(), st.integers(0, 999), st.sampled_from([0.01, 0.1]), st.booleans())
def test_exact_finds_the_minimum_between_sparse_knots(
    huber_sigmas, true, tried, seed, sigma_s, fits
):
    lattice = Lattice((-8.0, -1.0, -1.0), 0.05, (2000, 14, 9))
    problem, _ = network(true, seed, 2, 6, lattice, sigma_s, huber_sigmas=huber_sigmas)
    problem.station_km[3:, 1] *= 20
    model = true if fits else tried
    exact, brute = locate(problem, model, "exact"), locate(problem, model, "brute")
    np.testing.assert_allclose(exact.misfit, brute.misfit, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("huber_sigmas", [np.inf, 0.5, 3.0])
@settings(max_examples=10)
@given(media(), st.integers(0, 999))
def test_exact_finds_the_minimum_of_many_uneven_picks_with_outliers(huber_sigmas, tried, seed):
    lattice = Lattice((-8.0, -7.0, -1.0), 0.3, (60, 50, 12))
    problem, _ = network(GRADIENT, seed, 2, 30, lattice, huber_sigmas=huber_sigmas)
    rng, count = np.random.default_rng(seed), len(problem.pick_time_s)
    problem.pick_time_s[:] += rng.normal(0, 2, count) * (rng.random(count) < 0.1)
    problem.pick_sigma_s[:] *= rng.choice([1, 3, 10], count)
    exact, brute = locate(problem, tried, "exact"), locate(problem, tried, "brute")
    np.testing.assert_allclose(exact.misfit, brute.misfit, rtol=1e-4, atol=1e-3)


def test_exact_finds_the_minimum_in_a_lattice_of_many_depths():
    problem, _ = network(lattice=Lattice((-1.0, -1.0, 0.0), 0.02, (12, 12, 600)), n_events=3)
    exact, brute = locate(problem, GRADIENT, "exact"), locate(problem, GRADIENT, "brute")
    np.testing.assert_allclose(exact.misfit, brute.misfit, rtol=1e-4, atol=1e-3)


def test_events_on_nodes_are_found_there_with_their_origin_times():
    problem, event_km = network(noise=0, on_nodes=True, deepest_sensor_km=3)
    solution = locate(problem, GRADIENT)
    np.testing.assert_allclose(solution.position_km, event_km, atol=1e-9)
    np.testing.assert_allclose(solution.origin_s, 1, atol=0.001)
    assert not solution.on_face.any()


@pytest.mark.parametrize("phase", [P, S])
def test_one_phase_alone_locates_events(phase):
    problem, event_km = network(noise=0, on_nodes=True, n_stations=12)
    problem = problem.with_picks(problem.pick_phase == phase)
    np.testing.assert_allclose(locate(problem, GRADIENT).position_km, event_km, atol=1e-9)
    space = space_of(*AROUND_GRADIENT)
    fast, exact = (score_models(problem, space, range(12), way) for way in ("fast", "exact"))
    np.testing.assert_allclose(fast, exact, rtol=0.01, atol=0.01)


def test_an_event_under_the_lattice_is_on_its_bottom_face():
    problem, event_km = network(n_events=1, noise=0)
    shallow = replace(problem.lattice, shape=(41, 37, 2))
    assert event_km[0, 2] > 1
    on_face = locate(replace(problem, lattice=shallow), GRADIENT).on_face[0]
    assert [face for face, is_on in zip(FACES, on_face, strict=True) if is_on] == ["bottom"]


def test_all_nodes_near_the_minimum_are_listed():
    problem, _ = network(lattice=SMALL, n_events=2, sigma_s=0.15)
    for event, (nodes, misfit) in enumerate(nodes_near_minimum(problem, GRADIENT, 20)):
        everywhere = misfits_at_all_nodes(problem, GRADIENT, event)
        np.testing.assert_allclose(misfit, everywhere[tuple(nodes.T)], atol=0.2)
        inside = {tuple(node) for node in np.argwhere(everywhere < everywhere.min() + 19.7)}
        assert len(inside) > 3
        assert inside <= {tuple(node) for node in nodes}
        assert misfit.max() <= misfit.min() + 20.001
        assert len(np.unique(nodes, axis=0)) == len(nodes)


GRIDS = {
    "fine": space_of(
        {0: (4.1, 4.2, 4.3), 3: (5.4, 5.5), 8: (6.3,)},
        {0: (1.71, 1.73, 1.75, 1.77), 8: (1.71, 1.73, 1.75, 1.77)},
    ),
    "coarse and poor": space_of(
        {0: (3, 4, 5, 6), 3: (4, 5, 6), 8: (5, 6, 7)}, {0: (1.6, 1.8, 2.0)}, increasing=False
    ),
    "a gradient with a jump": ModelSpace(
        (
            Node((0.0,), (4.1, 4.3)),
            Node((2.5, 3.0), (5.0, 5.2)),
            Node((0.0,), (5.5, 5.7), jump=True),
            Node((8.0,), (6.3,)),
        ),
        (Node((0.0,), (1.73, 1.75, 1.77)),),
    ),
    "layers with a swept top": space_of(
        {0: (4.2, 4.5), (2, 2.5, 3): (5.4, 5.7), 6: (6.2, 6.4)}, {0: (1.7, 1.75, 1.8)}, layered=True
    ),
}


@pytest.mark.parametrize("huber_sigmas", [np.inf, 1.5])
@pytest.mark.parametrize("space", GRIDS.values(), ids=GRIDS)
def test_fast_is_never_under_exact_and_hardly_over(space, huber_sigmas):
    lattice = Lattice((-10.0, -10.0, -1.0), 0.2, (101, 101, 70))
    problem, _ = network(n_events=20, n_stations=12, lattice=lattice, huber_sigmas=huber_sigmas)
    models = np.arange(space.size)
    fast, exact = (score_models(problem, space, models, way) for way in ("fast", "exact"))
    assert (fast >= exact * (1 - 1e-4) - 1e-3).all()
    assert np.percentile(fast.sum(axis=1) / exact.sum(axis=1), 99) < 1.002


def test_scores_come_in_the_order_asked_and_are_repeatable():
    problem, space = network()[0], space_of(*AROUND_GRADIENT)
    models = [17, 3, 30, 4]
    one_by_one = [locate(problem, space.medium(model)).misfit for model in models]
    np.testing.assert_allclose(score_models(problem, space, models, "exact"), one_by_one, rtol=1e-5)
    first, second = (score_models(problem, space, range(space.size), "fast") for _ in range(2))
    np.testing.assert_array_equal(first, second)


def test_a_walk_carries_on_when_a_model_needs_more_rays():
    problem, _ = network(sigma_s=0.002, n_events=2)
    space = space_of({0: (4.0,), 6: (4.0, 7.0)}, {0: (1.75,)})
    fast, exact = (score_models(problem, space, [0, 1], way) for way in ("fast", "exact"))
    np.testing.assert_allclose(fast, exact, rtol=0.002)


@pytest.mark.parametrize("engine", ["eikonal", "eikonal-3d"])
def test_every_search_runs_on_fast_marching_tables(engine):
    lattice = Lattice((-3.0, -3.0, -1.0), 0.3, (21, 21, 18))
    problem, event_km = network(lattice=lattice, n_stations=5, n_events=3, noise=0, engine=engine)
    space = space_of({0: (4.2,), 3: (5.5,), 8: (6.3,)}, {0: (1.6, 1.75)})
    fast, exact, brute = (
        score_models(problem, space, [0, 1], way) for way in ("fast", "exact", "brute")
    )
    np.testing.assert_allclose(exact, brute, rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(fast, brute, rtol=0.02, atol=0.05)
    assert exact[1].sum() < exact[0].sum()
    np.testing.assert_allclose(locate(problem, GRADIENT).position_km, event_km, atol=0.45)


def test_huber_counts_an_outlier_linearly_and_is_not_led_astray():
    problem, event_km = network(n_stations=12, noise=0, on_nodes=True)
    problem.pick_time_s[problem.event_start[:-1]] += 2.0
    robust = replace(problem, huber_sigmas=1.5)
    solution = locate(robust, GRADIENT)
    np.testing.assert_allclose(solution.position_km, event_km, atol=1e-9)
    np.testing.assert_allclose(
        solution.misfit, misfit_by_definition(robust, GRADIENT, solution), rtol=0.003
    )
    assert np.abs(locate(problem, GRADIENT).position_km - event_km).max() > 0.7


def test_the_misfit_does_not_depend_on_which_way_the_axes_point():
    problem, _ = network(medium([1, 1, 4], [4, 5.5, 6]))
    lattice = problem.lattice
    turned = Lattice((-lattice.axis_km(1)[-1], -8.0, -1.0), lattice.spacing_km, (37, 41, 28))
    station_km = problem.station_km[:, [1, 0, 2]] * [-1, 1, 1]
    other = replace(problem, lattice=turned, station_km=station_km)
    np.testing.assert_allclose(
        locate(other, GRADIENT).misfit, locate(problem, GRADIENT).misfit, rtol=1e-3
    )

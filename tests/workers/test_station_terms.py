import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from tests.workers.networks import GRADIENT, misfit_by_definition, network, space_of, times_s
from workers.costs import search_bytes
from workers.problem import Lattice, P
from workers.scoring import locate, nodes_near_minimum, score_models

LATTICE = Lattice((-10.0, -10.0, -1.0), 0.2, (101, 101, 66))
SPACE = space_of(
    {0: (3.9, 4.2, 4.5), 3: (5.3, 5.5, 5.7), 8: (6.1, 6.3, 6.5)}, {0: (1.7, 1.75, 1.8)}
)
TRUE_MODEL = SPACE.size // 2


def delayed_network(**options):
    delay_s = np.random.default_rng(1).normal(0, 0.1, (12, 2))
    delay_s -= delay_s[:, P].mean()
    problem, event_km = network(
        n_events=60, n_stations=12, lattice=LATTICE, sigma_s=0.01, delay_s=delay_s,
        share_picked=0.9, station_terms=True, **options,
    )  # fmt: skip
    return problem, event_km, delay_s


def with_shots(problem, event_km, timed=(), untimed=()):
    known_km, known_origin_s = problem.known_km.copy(), problem.known_origin_s.copy()
    known_km[[*timed, *untimed]] = event_km[[*timed, *untimed]]
    known_origin_s[list(timed)] = 1.0
    return replace(problem, known_km=known_km, known_origin_s=known_origin_s)


def test_delays_and_hypocentres_come_back():
    problem, event_km, delay_s = delayed_network()
    solution = locate(problem, GRADIENT)
    np.testing.assert_allclose(solution.delay_s, delay_s, atol=0.02)
    assert solution.delay_s[:, P].mean() == pytest.approx(0, abs=1e-9)
    assert np.median(np.linalg.norm(solution.position_km - event_km, axis=1)) < 0.1
    expected = misfit_by_definition(problem, GRADIENT, solution)
    np.testing.assert_allclose(solution.misfit, expected, rtol=0.03, atol=0.3)


def test_a_reference_station_only_shifts_the_delays():
    problem, _, _ = delayed_network()
    free, held = locate(problem, GRADIENT), locate(replace(problem, reference_station=4), GRADIENT)
    assert held.delay_s[4, P] == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(held.delay_s, free.delay_s - free.delay_s[4, P], atol=0.003)
    assert held.misfit.sum() == pytest.approx(free.misfit.sum(), rel=0.002)


def test_the_true_model_wins_with_terms_and_not_without():
    problem, _, _ = delayed_network()
    models = np.arange(SPACE.size)
    fast = score_models(problem, SPACE, models, "fast").sum(axis=1)
    assert fast.argmin() == TRUE_MODEL
    np.testing.assert_allclose(
        fast[::10], score_models(problem, SPACE, models[::10], "exact").sum(axis=1), rtol=0.002
    )
    plain = score_models(replace(problem, station_terms=False), SPACE, models, "fast")
    assert plain.sum(axis=1).argmin() != TRUE_MODEL


def test_a_station_without_picks_keeps_zero_delays():
    problem, _, _ = delayed_network()
    solution = locate(problem.with_picks(problem.pick_station != 7), GRADIENT)
    assert not solution.delay_s[7].any()
    assert solution.delay_s[:, P].sum() == pytest.approx(0, abs=1e-9)


def test_terms_outliers_and_shots_together():
    problem, event_km, delay_s = delayed_network(huber_sigmas=1.5)
    problem = with_shots(problem, event_km, timed=[3], untimed=[10])
    problem.pick_time_s[::23] += 1.0
    solution = locate(problem, GRADIENT)
    np.testing.assert_allclose(solution.delay_s, delay_s, atol=0.025)
    expected = misfit_by_definition(problem, GRADIENT, solution)
    np.testing.assert_allclose(solution.misfit, expected, rtol=0.03, atol=0.3)
    fast = score_models(problem, SPACE, range(TRUE_MODEL - 3, TRUE_MODEL + 1), "fast")
    assert fast[-1].sum() == pytest.approx(solution.misfit.sum(), rel=0.002)


def test_shots_stay_where_they_were_fired():
    problem, event_km = network(noise=0)
    problem = with_shots(problem, event_km, timed=[1], untimed=[4])
    for event in 1, 4:
        problem.pick_time_s[problem.pick_event == event] += 0.05
    solution = locate(problem, GRADIENT)
    np.testing.assert_array_equal(solution.position_km[[1, 4]], event_km[[1, 4]])
    np.testing.assert_allclose(solution.origin_s[[1, 4]], [1.0, 1.05], atol=1e-6)
    late = np.sum((0.05 / problem.pick_sigma_s[problem.pick_event == 1]) ** 2)
    np.testing.assert_allclose(solution.misfit[[1, 4]], [late, 0], atol=1e-3)
    fast = score_models(problem, SPACE, range(TRUE_MODEL - 3, TRUE_MODEL + 1), "fast")
    np.testing.assert_allclose(fast[-1], solution.misfit, rtol=0.01, atol=0.01)
    sizes = [len(misfit) for _, misfit in nodes_near_minimum(problem, GRADIENT, 5)]
    assert [size == 0 for size in sizes] == [False, True, False, False, True, False]


def test_shots_alone_can_be_swept():
    problem, event_km = network(n_events=3, noise=0)
    problem = with_shots(problem, event_km, timed=[0, 1, 2])
    assert (
        score_models(problem, SPACE, range(SPACE.size), "fast").sum(axis=1).argmin() == TRUE_MODEL
    )


def test_the_delays_of_a_thousand_stations_come_back():
    rng = np.random.default_rng(2)
    delay_s = rng.normal(0, 0.1, (1000, 2))
    delay_s -= delay_s[:, P].mean()
    lattice = Lattice((-10.0, -10.0, -1.0), 0.4, (51, 51, 33))
    problem, _ = network(
        n_events=40, n_stations=1000, lattice=lattice, noise=0, delay_s=delay_s, share_picked=0.3,
        station_terms=True,
    )  # fmt: skip
    np.testing.assert_allclose(locate(problem, GRADIENT).delay_s, delay_s, atol=0.01)


def test_a_walk_with_terms_and_outliers_keeps_to_the_exact_totals():
    problem, _, _ = delayed_network(huber_sigmas=1.5)
    problem.pick_time_s[::23] += 1.0
    fast = score_models(problem, SPACE, range(SPACE.size), "fast")
    exact = score_models(problem, SPACE, range(0, SPACE.size, 7), "exact")
    np.testing.assert_allclose(fast[::7].sum(axis=1), exact.sum(axis=1), rtol=0.001)
    np.testing.assert_array_equal(fast, score_models(problem, SPACE, range(SPACE.size), "fast"))


def test_a_walk_does_not_lose_one_tight_cluster_under_a_wide_network():
    wide = Lattice((-60.0, -60.0, -1.0), 1.0, (121, 121, 20))
    problem, _ = network(
        n_events=40, n_stations=20, lattice=wide, sigma_s=0.05, station_terms=True, huber_sigmas=0.4
    )
    problem = problem.with_picks(problem.pick_phase == P)
    rng = np.random.default_rng(0)
    event_km = rng.normal([0, 0, 7], [0.3, 1.0, 0.5], (40, 3))
    ends_km = event_km[problem.pick_event], problem.station_km[problem.pick_station]
    time_s = rng.normal(times_s(GRADIENT, problem.pick_phase, *ends_km), 0.02)
    near = Lattice((-15.0, -15.0, 0.0), 0.6, (51, 51, 40))
    problem = replace(problem, lattice=near, pick_time_s=time_s)
    space = space_of({0: (2.5, 3.5, 4.5), 7: (4.6, 5.2, 5.8), 30: (6, 7, 8)}, {0: (1.75,)})
    fast = score_models(problem, space, range(space.size), "fast").sum(axis=1)
    # The delays absorb most of what these models get wrong. A lost cluster is 100 times worse.
    assert fast.max() < 3 * fast.min()


def test_the_memory_estimate_covers_a_search_with_many_stations():
    problem, _ = network(n_events=24, n_stations=300, share_picked=0.1, station_terms=True)
    score_models(problem, SPACE, [0, 1], "fast")  # compiles
    tracemalloc.start()
    score_models(problem, SPACE, [0, 1], "fast")
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < search_bytes(problem) < 5 * peak_bytes

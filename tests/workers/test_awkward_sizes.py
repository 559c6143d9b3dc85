"""Sizes on either side of a vector's width. CI also runs these with VELSWEEP_CHECK_BOUNDS=1."""

from dataclasses import replace

import numpy as np
import pytest

from tests.workers.networks import GRADIENT, medium, misfit_by_definition, network, space_of
from workers.inversion.sampling import Column, course
from workers.location import fit_at, octree, pick_tables, region
from workers.problem import Lattice
from workers.scoring import locate, nodes_near_minimum, score_models
from workers.times.splines import Splines, shoot_rays
from workers.times.volume import solve_fields, trace_rays
from workers.volume import Nodes, Volume

SIZES = [1, 7, 8, 9, 17]
SPACES = [
    space_of({0: (4.2, 4.4), 3: (5.5,), 8: (6.3,)}, {0: (1.7, 1.75)}),
    space_of(
        {0: (4.2, 5.8), (1, 2): (5.0,), 4: (6.3,)}, {0: (1.75,)}, layered=True, increasing=False
    ),
]
sizes = pytest.mark.parametrize("n_depths", SIZES)


def awkward_problems(n_depths, top_km=-0.5, **options):
    """For each size, a network of that many stations, whose events have every size of picks."""
    for n_stations, n_columns in zip(SIZES, SIZES[::-1], strict=True):
        lattice = Lattice((-4.0, -3.0, top_km), 0.5, (n_columns, n_stations, n_depths))
        problem, event_km = network(
            seed=n_depths, n_events=len(SIZES), n_stations=n_stations, lattice=lattice,
            deepest_sensor_km=2.0, **options,
        )  # fmt: skip
        rank = np.arange(len(problem.pick_event)) - problem.event_start[problem.pick_event]
        yield problem.with_picks(rank < np.take(SIZES, problem.pick_event)), event_km


@sizes
@pytest.mark.parametrize("huber_sigmas", [np.inf, 1.5])
def test_the_searches_agree(n_depths, huber_sigmas):
    for problem, _ in awkward_problems(n_depths, huber_sigmas=huber_sigmas):
        for space in SPACES:
            fast, exact, brute = (
                score_models(problem, space, range(space.size), way)
                for way in ("fast", "exact", "brute")
            )
            np.testing.assert_allclose(exact, brute, rtol=1e-4, atol=1e-3)
            assert (fast >= exact * (1 - 1e-4) - 1e-3).all()


@pytest.mark.parametrize("n_stations", SIZES)
def test_the_searches_agree_between_sparse_knots(n_stations):
    lattice = Lattice((-4.0, -3.0, 0.0), 0.05, (1401, 9, 7))
    problem, _ = network(n_events=2, n_stations=n_stations, lattice=lattice)
    exact, brute = locate(problem, GRADIENT, "exact"), locate(problem, GRADIENT, "brute")
    np.testing.assert_allclose(exact.misfit, brute.misfit, rtol=1e-4, atol=1e-3)


@sizes
def test_the_best_node_is_among_those_near_the_minimum(n_depths):
    slow_zone = medium([0, 1, 1, 3, 3], [5, 5.5, 4, 4, 6])
    for problem, _ in awkward_problems(n_depths):
        least = [misfit.min() for _, misfit in nodes_near_minimum(problem, slow_zone, 10)]
        np.testing.assert_allclose(least, locate(problem, slow_zone).misfit, rtol=1e-4, atol=1e-3)


@sizes
def test_terms_with_outliers_and_shots_report_their_own_misfit(n_depths):
    for problem, event_km in awkward_problems(n_depths, 4.0, huber_sigmas=1.5, station_terms=True):
        problem.known_km[[1, 3]], problem.known_origin_s[3] = event_km[[1, 3]], 1.0
        solution = locate(problem, GRADIENT)
        expected = misfit_by_definition(problem, GRADIENT, solution)
        # In sigmas of some 20 ms. Times are carried linearly over most of a 500 m cell.
        np.testing.assert_allclose(np.sqrt(solution.misfit), np.sqrt(expected), atol=0.6)
        without = locate(replace(problem, station_terms=False), GRADIENT)
        assert solution.misfit.sum() <= without.misfit.sum() + 0.01
        assert np.isfinite(score_models(problem, SPACES[0], range(4), "fast")).all()


@sizes
def test_the_octree_holds_the_best_node(n_depths, monkeypatch):
    monkeypatch.setattr(region, "_MOST_NODES", 1000)
    nodes = Nodes(*np.array([[-9.0, 9]] * 3))
    vp = 5 + nodes.position_km() @ [0.02, -0.03, 0.1]
    for problem, _ in awkward_problems(n_depths):
        planned = region.plan_region(problem, Volume(nodes, np.array([vp, vp / 1.7])), 30)
        scene, picks = region.solve_scene(planned, problem), pick_tables(problem)[-1]
        every_km = problem.lattice.position_km(np.array(list(np.ndindex(problem.lattice.shape))))
        least = min(fit_at(scene, picks, at_km, np.nan).misfit for at_km in every_km)
        _, misfit = octree.nodes_within(scene, picks, problem.lattice, 10.0)
        assert misfit.min() == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize("n_sources", SIZES)
def test_3d_rays_reach_every_corner_and_beyond(n_sources):
    rng = np.random.default_rng(n_sources)
    nodes = Nodes(np.array([1.0, 2.0]), np.linspace(0, 3, n_sources + 1), np.array([0, 0.4, 0.41]))
    volume = Volume(nodes, rng.uniform(4, 6, (2, *nodes.shape)))
    for n_rays, n_levels in zip([0, *SIZES], [2, *SIZES[::-1]], strict=True):
        lattice = Lattice((0.0, 0.0, 0.0), 0.5, (2, n_sources + 1, max(n_levels, 2)))
        far_km = 0.5 * np.subtract(lattice.shape, 1)
        source_km = rng.choice([0, 0.4, 1], (n_sources, 3)) * far_km
        source = np.arange(n_rays) % n_sources
        end_km = rng.choice([-1, 0, 1, 2], (n_rays, 3)) * far_km
        fields = solve_fields(volume, 0, source_km, lattice)
        rays = trace_rays(volume, 0, fields, source, end_km, step_km=0.5)
        distance_km = np.linalg.norm(end_km - source_km[source], axis=1)
        np.testing.assert_allclose(rays.time_s, distance_km / 4.8, rtol=0.201)
        np.testing.assert_allclose(rays.sensitivity.sum(axis=1), -rays.time_s, rtol=1e-4)


@sizes
def test_shot_rays_reach_every_corner_and_beyond(n_depths, monkeypatch):
    monkeypatch.setattr("workers.times.splines.rays._USUAL_ENTRIES", 3)
    rng = np.random.default_rng(n_depths)
    nodes = Nodes(np.array([1.0, 2.0]), np.array([0, 1, 3.0]), np.linspace(0, 3, n_depths + 1))
    splines = Splines(nodes, rng.uniform(4, 6, (2, *nodes.shape)))
    for n_rays, n_vertices in zip([0, *SIZES], [2, *SIZES[::-1]], strict=True):
        start_km, end_km = rng.choice([-3.0, 0, 1, 3, 6], (2, n_rays, 3))
        guides_km = list(np.linspace(start_km, end_km, n_vertices, axis=1))
        rays = shoot_rays(splines, 0, guides_km, step_km=0.5)
        distance_km = np.linalg.norm(end_km - start_km, axis=1) * (n_vertices > 1)
        np.testing.assert_allclose(rays.time_s, distance_km / 4.8, rtol=0.201)
        np.testing.assert_allclose(rays.sensitivity.sum(axis=1), -rays.time_s, rtol=1e-4)
        np.testing.assert_allclose(np.linalg.norm(rays.leaving, axis=1), 1, rtol=1e-4)


@pytest.mark.parametrize("n_stations", [7, 9])
def test_a_chain_runs_on_few_picks_of_one_phase(n_stations, monkeypatch):
    monkeypatch.setattr(course, "_PILOT_CYCLES", (6, 0))
    problem, event_km = network(n_events=3, n_stations=n_stations, sigma_s=0.002)
    problem = problem.with_picks(problem.pick_phase == 0)
    column, no_terms = Column.between(-1.2, 10.0, -0.5), np.zeros((n_stations, 2))
    anchors = course.fly_pilot(problem, column, GRADIENT, no_terms, 0).memory.anchors
    np.testing.assert_allclose(anchors.events[:, :2], event_km[:, :2], atol=0.7)

"""The chains: their times, their prior, and their allowance for residuals that picks share."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tests.workers.networks import GRADIENT, medium, network
from workers.inversion.sampling import (
    AVERAGE_PLACES,
    Column,
    Guide,
    course,
    draw_from_prior,
    model_of_rows,
    shapes,
)
from workers.inversion.sampling.anchors import Forward
from workers.inversion.sampling.clock import Clock
from workers.inversion.sampling.columns import N_CELLS, medium_of, model_near
from workers.inversion.sampling.effects import BROAD
from workers.inversion.sampling.target import ordered_for_chains
from workers.location import box_of
from workers.times import trace_paths

COLUMN = Column.between(-1.2, 10.0, -0.5)
models = st.integers(0, 10**6).map(lambda n: draw_from_prior(COLUMN, np.random.default_rng(n)))


def pilot_of(problem, **options):
    no_terms = np.zeros((len(problem.station_km), 2))
    return course.fly_pilot(problem, COLUMN, GRADIENT, no_terms, 0, **options)


@given(models)
def test_cells_are_the_means_of_a_model(model):
    edges = shapes.cell_edges()
    shares = np.linspace(edges[:-1], edges[1:], 801)[1::2].T
    values = model.at(COLUMN, COLUMN.top_km + (COLUMN.bottom_km - COLUMN.top_km) * shares)
    np.testing.assert_allclose(
        shapes.cells_of(*model, edges), values.mean(axis=2).ravel(), atol=2e-3
    )


@pytest.mark.parametrize("radius_km", [np.inf, 6371.0])
def test_the_clock_agrees_with_single_rays(radius_km):
    problem, event_km = network(n_events=30, share_picked=0.8, earth_radius_km=radius_km)
    problem, rng = ordered_for_chains(problem, event_km), np.random.default_rng(1)
    clock = Clock(problem, box_of(problem.lattice))
    for _ in range(5):
        rows = medium_of(COLUMN, draw_from_prior(COLUMN, rng))
        error_s = clock.times_s(clock.traced(rows), event_km)
        error_s -= trace_paths(problem, rows, event_km).time_s
        # The rest are events beside a jump, whose kink falls between two depths of the fan.
        assert np.quantile(np.abs(error_s), 0.9) < 0.002
        assert np.median(np.abs(error_s)) < 0.0003

    down_km = np.outer(np.random.default_rng(2).triangular(-0.6, 0, 0.6, 100), [0, 0, 1])
    moved_s = [
        trace_paths(problem, GRADIENT, event_km + s * d).time_s for d in down_km for s in (-1, 1)
    ]
    blurred_s = clock.times_s(clock.traced(GRADIENT), event_km, 0.6 / np.sqrt(6))
    np.testing.assert_allclose(blurred_s, np.mean(moved_s, axis=0), atol=0.0015)


def test_a_start_keeps_its_jump_and_is_made_rock():
    start = medium([-3, 2, 2, 6, 30], [3.0, 3.5, 5.5, 6.0, 12.0])
    model = model_near(COLUMN, start)
    vp = np.exp(model.at(COLUMN, np.array([-1.2, 1.99, 2.01, 6.0]))[0])
    np.testing.assert_allclose(vp, [3.18, 3.5, 5.5, 6.0], atol=0.03)


def test_without_picks_a_chain_returns_the_prior_even_under_a_misleading_guide():
    pilot = pilot_of(network(n_events=4, n_stations=5)[0], allows_sideways=False)
    picture = pilot.memory.picture
    picture = picture._replace(
        weight=picture.weight / 5000, pull=picture.pull / 5000, spread=np.full(2 * N_CELLS, 0.1)
    )
    guide = Guide(Forward(replace(pilot.target, heed=0.0), pilot.memory.anchors), picture)
    assert np.linalg.eigvalsh(guide.curvature)[-1] > 1
    rows = course.run_stretch([guide], pilot.memory.last, 700, 0, 0, 0).rows[20:]
    rng = np.random.default_rng(0)

    def features(models):
        jumps = np.array([np.sum(np.diff(model.shape[:, 0]) == 0) for model in models])
        bends = np.array([len(model.shape) for model in models]) - 2 * jumps - 2
        values = np.array([model.at(COLUMN, np.array([-1.0, 2, 9])).ravel() for model in models])
        return [bends, jumps, [model.shape[1:, 1].mean() for model in models], *values.T]

    drawn = features([model_of_rows(own) for own in rows])
    direct = features([draw_from_prior(COLUMN, rng) for _ in range(1500)])
    for found, expected in zip(drawn, direct, strict=True):
        assert abs(np.mean(found) - np.mean(expected)) < 0.25 * np.std(expected)
        assert np.std(found) == pytest.approx(np.std(expected), rel=0.25)
        assert stats.ks_2samp(found, expected).statistic < 0.13


def with_bodies(problem, event_km, rng):
    """Add the straight-ray delays of smooth bodies of 4 %, which average to nothing sideways."""
    start_km, end_km = event_km[problem.pick_event], problem.station_km[problem.pick_station]
    x, y, z = np.linspace(start_km, end_km, 20).T
    slower = 0
    for _ in range(6):
        kx, ky = 2 * np.pi * rng.choice([-1, 1], 2) * rng.integers(1, 3, 2) / [21, 19]
        slower += 0.023 * np.cos(kx * x + ky * y + rng.normal(0, 0.4) * z + rng.uniform(0, 7))
    delay_s = trace_paths(problem, GRADIENT, event_km).time_s * slower.mean(axis=1)
    return replace(problem, pick_time_s=problem.pick_time_s + delay_s)


def vp_errors(pilot):
    """Of ln Vp where the events lie: the error of the mean, and the standard deviation."""
    anchors, picture, last = pilot.memory
    stretch = course.run_stretch(
        course.guides_of(pilot.target, anchors, [picture]), last, 100, 0, 0, 0
    )
    depth_km = np.linspace(1, 7, 13)
    drawn = [
        model_of_rows(rows).at(COLUMN, depth_km)[0]
        - np.interp(COLUMN.place(depth_km), AVERAGE_PLACES, average[0])
        for rows, average in zip(stretch.rows, stretch.corrections, strict=True)
    ]
    truth = np.log(np.interp(depth_km, *GRADIENT[:2]))
    return np.mean(drawn, axis=0) - truth, np.std(drawn, axis=0)


def test_bands_allow_for_sideways_changes_where_the_residuals_show_them():
    plain, event_km = network(n_events=60, n_stations=14, sigma_s=0.005)
    assert pilot_of(plain).spreads[BROAD:].max() < 0.002

    problem = with_bodies(plain, event_km, np.random.default_rng(0))
    allowing, trusting = (pilot_of(problem, allows_sideways=each) for each in (True, False))
    assert 0.02 < np.linalg.norm(allowing.spreads[BROAD::2]) < 0.08
    assert np.exp(allowing.memory.last.noise[0, 0]) < 1.6 < np.exp(trusting.memory.last.noise[0, 0])
    (error, spread), (plain_error, plain_spread) = vp_errors(allowing), vp_errors(trusting)
    assert np.sqrt(np.mean((error / spread) ** 2)) < 1.5
    assert np.sqrt(np.mean((plain_error / plain_spread) ** 2)) > 2


def test_a_chain_that_stays_in_a_hopeless_basin_begins_again(monkeypatch):
    monkeypatch.setattr(course, "_PILOT_CYCLES", (5, 5, 0))
    monkeypatch.setattr(course, "_WARM_UP_CYCLES", (1,))
    pilot = pilot_of(network(n_events=20, sigma_s=0.005)[0], allows_sideways=False)
    start = medium([0, 2, 4, 8], [6.5, 3.0, 3.0, 7.5])
    last = course.warm_up(pilot.target, pilot.memory, start, 0, 0).last.each()[0]
    assert np.exp(last.model.at(COLUMN, np.array([3.0]))[0, 0]) == pytest.approx(5.5, abs=0.2)

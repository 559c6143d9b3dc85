"""Rays shot through splines, against closed forms and against bent rays."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.workers.volumes import EVEN, UNEVEN, fields_for, pairs, rays_in, volume_of
from workers.problem import EARTH_RADIUS_KM, P
from workers.times.splines import Splines, shoot_rays, spline_weights
from workers.times.volume import RayStatus, ray_paths
from workers.volume import Nodes

planes = st.lists(st.floats(0.2, 3), min_size=1, max_size=6).map(lambda s: np.cumsum([0, *s]))


def straight(start_km, end_km):
    return list(np.linspace(start_km, end_km, 9, axis=1))


def finer(nodes, parts):
    return Nodes(
        *(np.interp(np.arange(0, len(p) - 0.99, 1 / parts), range(len(p)), p) for p in nodes)
    )


def guides_in(splines, station_km, source, event_km):
    volume = splines.trilinear(finer(splines.nodes, 2))
    fields = fields_for(volume, station_km, event_km, 1.5)
    return ray_paths(volume, P, fields, source, event_km, step_km=2.0)


@pytest.fixture(scope="module")
def rough():
    """A gradient with 5 % of noise at each node; rays' ends; their guides; and the rays."""
    noise = np.random.default_rng(0).normal(0, 0.05, EVEN.shape)
    splines = Splines(*volume_of(EVEN, (4.5 + 0.12 * EVEN.depth_km) * np.exp(noise)))
    ends = pairs()
    guides_km = guides_in(splines, *ends)
    return splines, ends, guides_km, shoot_rays(splines, P, guides_km, step_km=2.0)


@given(planes)
def test_the_splines_average_their_coefficients_and_end_on_the_outer_ones(planes_km):
    weights = spline_weights(planes_km, np.linspace(-1, planes_km[-1] + 1, 50))
    assert weights.min() > -1e-12
    assert weights.sum(axis=1) == pytest.approx(1)
    assert weights[[0, -1], [0, -1]] == pytest.approx(1)


@pytest.mark.parametrize("scale", [0.01, 1.0, 10.0])
def test_rays_are_parabolas_where_the_squared_slowness_is_linear(scale):
    nodes = Nodes(*(scale * planes_km for planes_km in UNEVEN))
    slope = np.array([1e-4, -0.5e-4, -6e-4]) / scale
    # Splines with these coefficients add up to x, y and depth.
    own = Nodes(*(np.linalg.solve(spline_weights(p, p), p) for p in nodes))
    splines = Splines(*volume_of(nodes, (0.04 + own.position_km() @ slope) ** -0.5))
    station_km, source, end_km = pairs(scale=scale)
    start_km = station_km[source]
    rays = shoot_rays(splines, P, straight(start_km, end_km), step_km=2 * scale)

    mean, chord_km = 0.04 + (start_km + end_km) @ slope / 2, end_km - start_km
    squared_km2, steepness = np.sum(chord_km**2, axis=1), slope @ slope
    tau = np.sqrt(2 * squared_km2 / (mean + np.sqrt(mean**2 - steepness * squared_km2 / 4)))
    assert not rays.status.any()
    assert rays.time_s == pytest.approx(mean * tau - steepness * tau**3 / 24, abs=2e-5 * scale)
    along, turn = chord_km / tau[:, None], np.outer(tau, slope) / 4
    assert rays.gradient_s_km == pytest.approx(along + turn, abs=5e-4)
    leaving = (along - turn) / np.linalg.norm(along - turn, axis=1, keepdims=True)
    assert rays.leaving == pytest.approx(leaving, abs=3e-3)


def test_rays_are_chords_in_a_uniform_sphere():
    nodes = Nodes(*(8 * planes_km for planes_km in EVEN))
    station_km, source, end_km = pairs(scale=12.0)  # some are beyond the grid
    start_km = station_km[source]
    rays = shoot_rays(
        Splines(*volume_of(nodes, 6.0)), P, straight(start_km, end_km), step_km=10.0,
        radius_km=EARTH_RADIUS_KM,
    )  # fmt: skip
    cosine = np.cos(np.linalg.norm((end_km - start_km)[:, :2], axis=1) / EARTH_RADIUS_KM)
    near_km, far_km = EARTH_RADIUS_KM - start_km[:, 2], EARTH_RADIUS_KM - end_km[:, 2]
    chord_km = np.sqrt(near_km**2 + far_km**2 - 2 * near_km * far_km * cosine)
    assert not rays.status.any()
    assert rays.time_s == pytest.approx(chord_km / 6, abs=5e-4)
    by_depth = (near_km * cosine - far_km) / chord_km / 6
    assert rays.gradient_s_km[:, 2] == pytest.approx(by_depth, abs=3e-4)


def test_shot_rays_are_within_2_ms_of_rays_bent_on_fine_nodes(rough):
    splines, ends, _, rays = rough
    bent = rays_in(splines.sampled(finer(EVEN, 10)), *ends, step_km=0.3, spacing_km=0.8)
    assert not rays.status.any()
    assert rays.time_s == pytest.approx(bent.time_s, abs=0.002)


def test_the_derivatives_are_those_of_the_times(rough):
    splines, _, guides_km, rays = rough
    ln_change = np.random.default_rng(1).normal(0, 0.003, EVEN.shape)
    plus_s, minus_s = (
        shoot_rays(Splines(EVEN, splines.velocity_km_s * factor), P, guides_km, step_km=2.0).time_s
        for factor in np.exp([ln_change, -ln_change])
    )
    found_s = (plus_s - minus_s) / 2
    assert rays.sensitivity @ ln_change.ravel() == pytest.approx(found_s, abs=0.04 * found_s.std())


def test_where_no_ray_arrives_the_guide_stands_in_and_is_marked():
    """The gradient ends at the grid's floor, along which the first arrival creeps."""
    nodes = Nodes(np.array([0, 30.0]), np.array([0, 30.0]), np.array([0, 1, 2.0]))
    splines = Splines(*volume_of(nodes, np.linspace(3.0**-2, 6.0**-2, 3) ** -0.5))
    station_km, event_km = np.array([[1, 1, 0.0]]), np.array([[3, 1, 0.0], [29, 1, 0]])
    guides_km = guides_in(splines, station_km, [0, 0], event_km)
    rays = shoot_rays(splines, P, guides_km, step_km=1.0)
    assert list(rays.status) == [RayStatus.SOUND, RayStatus.UNSETTLED]
    delay_s = 2 * 2 * (2 / 3) * np.sqrt(3.0**-2 - 6.0**-2)
    assert rays.time_s[1] == pytest.approx(28 / 6 + delay_s, abs=0.02)
    assert rays.sensitivity.sum(axis=1) == pytest.approx(-rays.time_s, rel=1e-4)

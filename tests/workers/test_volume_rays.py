"""Rays in 3-D, against closed forms, the 1-D solver, finite differences and themselves reversed."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.volume import checkerboard, gradient_times_s
from tests.workers.test_earth import chord_km
from tests.workers.volumes import EVEN, UNEVEN, fields_for, layered, pairs, rays_in, volume_of
from workers.earth import earth_for_rays
from workers.problem import EARTH_RADIUS_KM, P, S
from workers.times.two_point import first_arrivals
from workers.times.volume import RayStatus, ray_paths, trace_rays
from workers.volume import Nodes, Volume, turned

BOARD = checkerboard(EVEN)
STATION_KM, SOURCE, EVENT_KM = PAIRS = pairs()


@pytest.fixture(scope="module")
def fields():
    return fields_for(BOARD, STATION_KM, EVENT_KM, 1.0)


def along_paths_s(volume, paths):
    """By many samples of the model, with none of the solver's code."""
    times_s = []
    for path_km in paths:
        at_km = path_km[:-1] + np.diff(path_km, axis=0) * (np.arange(50)[:, None, None] + 0.5) / 50
        slowness = 1 / volume.nodes.interpolate(volume.velocity_km_s[P], at_km)
        times_s.append(slowness.mean(axis=0) @ np.linalg.norm(np.diff(path_km, axis=0), axis=1))
    return np.array(times_s)


@pytest.mark.parametrize("rotation_deg", [0, 37])
def test_an_oblique_gradient_on_uneven_and_rotated_nodes(rotation_deg):
    slope_per_s, start_km = np.array([0.02, -0.015, 0.12]), STATION_KM[SOURCE]
    volume = volume_of(UNEVEN, 4 + turned(UNEVEN.position_km(), -rotation_deg) @ slope_per_s)
    rays = rays_in(
        volume, turned(STATION_KM, rotation_deg), SOURCE, turned(EVENT_KM, rotation_deg), 1.0
    )

    def exact_s(start_by_km=0, end_by_km=0):
        return gradient_times_s(4, slope_per_s, start_km + start_by_km, EVENT_KM + end_by_km)

    np.testing.assert_allclose(rays.time_s, exact_s(), rtol=0, atol=0.0005)
    by_start, by_end = (
        np.transpose([(exact_s(**{end: by_km}) - exact_s()) / 1e-6 for by_km in 1e-6 * np.eye(3)])
        for end in ("start_by_km", "end_by_km")
    )
    np.testing.assert_allclose(turned(rays.gradient_s_km, -rotation_deg), by_end, atol=1e-4)
    leaving = -by_start * (4 + start_km @ slope_per_s)[:, None]
    np.testing.assert_allclose(turned(rays.leaving, -rotation_deg), leaving, atol=1e-3)
    assert not rays.status.any()


@pytest.mark.parametrize(("scale", "offset_km"), [(0.001, 0), (0.03, 4000), (20, 0)])
def test_times_scale_with_the_volume_wherever_it_lies(scale, offset_km):
    offset_km = np.array([offset_km, -offset_km, 0])
    nodes = Nodes(*(scale * planes + by for planes, by in zip(EVEN, offset_km, strict=True)))
    rays = rays_in(
        Volume(nodes, BOARD.velocity_km_s), scale * STATION_KM + offset_km, SOURCE,
        scale * EVENT_KM + offset_km,
    )  # fmt: skip
    np.testing.assert_allclose(rays.time_s / scale, rays_in(BOARD, *PAIRS).time_s, atol=0.0005)


def test_rays_are_chords_in_a_uniform_sphere():
    station_km, source, event_km = pairs(scale=np.array([18, 18, 2]))
    volume, start_km = layered([0, 30], 7.0, 540), station_km[source]
    rays = rays_in(volume, station_km, source, event_km, phase=S, radius_km=EARTH_RADIUS_KM)
    distance_km = np.linalg.norm((event_km - start_km)[:, :2], axis=1)
    exact_km, deeper_km = (
        chord_km(distance_km, event_km[:, 2] + by_km, start_km[:, 2]) for by_km in (0, 1e-5)
    )
    np.testing.assert_allclose(rays.length_km, exact_km, rtol=0, atol=0.002)
    np.testing.assert_allclose(rays.time_s, exact_km / 4, rtol=0, atol=0.0005)
    np.testing.assert_allclose(rays.gradient_s_km[:, 2], (deeper_km - exact_km) / 4e-5, atol=1e-4)
    np.testing.assert_allclose(rays.sensitivity.sum(axis=1), -rays.time_s, rtol=1e-5)


@pytest.mark.parametrize(
    ("depth_km", "vp", "scale", "radius_km", "usual_s", "worst_s"),
    [
        ([-2, 0, 1, 2, 2.5, 30], [1.6, 1.8, 2.5, 3, 5.5, 6.8], 1, np.inf, 0.001, 0.002),
        ([-2, 3, 4, 8, 9, 30], [4.5, 6, 4.8, 5, 6.3, 6.8], 1, np.inf, 0.001, 0.03),
        ([1, 1.001, 4, 4 + 1e-9], [3, 5, 5, 6], 1, np.inf, 0.002, 0.06),
        ([-2, 4, 31, 33, 80], [4.8, 5.9, 6.9, 7.9, 8.1], (10, 10, 3), EARTH_RADIUS_KM, 0.004, 0.06),
    ],
    ids=["basin", "slow zone", "jumps", "Moho on the sphere"],
)
def test_layers_agree_with_the_1d_solver(depth_km, vp, scale, radius_km, usual_s, worst_s):
    station_km, source, event_km = pairs(scale=np.array(scale))
    rays = rays_in(
        layered(depth_km, vp, 30 * np.max(scale)), station_km, source, event_km,
        radius_km=radius_km, spacing_km=0.7 * np.max(scale),
    )  # fmt: skip
    distance_km = np.linalg.norm((event_km - station_km[source])[:, :2], axis=1)
    ends_km = distance_km, event_km[:, 2], station_km[source, 2]
    earth = earth_for_rays(radius_km, *ends_km, tolerance_s=1e-4)
    late_s = rays.time_s - first_arrivals(depth_km, vp, *ends_km, earth)[0]
    # Near a crossover a ray may take the later branch. None can be early, being a real path.
    assert -0.0002 < late_s.min() <= np.percentile(late_s, 90) < usual_s
    assert late_s.max() < worst_s
    assert not rays.status.any()


@pytest.mark.parametrize(
    ("top_km", "above_km_s", "sensor_km"),
    [(-3.21, 4.0, -3.21), (-0.4, 4.0, 2.73), (2.37, 1.5, 2.37)],
    ids=["summit", "borehole", "sea floor, under water"],
)
def test_a_sensor_is_at_its_true_depth(top_km, above_km_s, sensor_km):
    volume = layered([top_km - 1e-6, top_km, top_km + 30], [above_km_s, 4, 8.5])
    station_km, event_km = np.array([[11.3, 14.9, sensor_km]]), np.add(EVENT_KM, [0, 0, 3])
    rays = rays_in(volume, station_km, np.zeros(len(event_km)), event_km)
    exact_s = gradient_times_s(4 - 0.15 * top_km, np.array([0, 0, 0.15]), station_km, event_km)
    # A sensor that was 10 m off would be up to 2.5 ms off.
    np.testing.assert_allclose(rays.time_s, exact_s, rtol=0, atol=0.001)
    assert not rays.status.any()


def test_a_vertical_fault_refracts_as_a_layer_does():
    planes_km = np.array([-50.0, 50.0])
    volume = volume_of(Nodes(np.array([12, 12.01]), planes_km, planes_km), [[[4.0]], [[6.0]]])
    offset_km = EVENT_KM - STATION_KM[SOURCE]
    ends_km = np.linalg.norm(offset_km[:, 1:], axis=1), EVENT_KM[:, 0], STATION_KM[SOURCE, 0]
    late_s = rays_in(volume, *PAIRS, spacing_km=0.7).time_s
    late_s -= first_arrivals([12, 12.01], [4, 6], *ends_km)[0]
    assert -0.0002 < late_s.min() <= np.percentile(late_s, 95) < 0.002


def test_a_checkerboard_is_within_the_bar_and_reciprocal(fields):
    time_s = trace_rays(BOARD, P, fields, SOURCE, EVENT_KM, step_km=2.0).time_s
    # The other way round, finely: other fields, and other first guesses.
    back_s = rays_in(BOARD, EVENT_KM[:32], range(32), STATION_KM[SOURCE[:32]], 0.25, spacing_km=0.7)
    assert np.sqrt(np.mean((time_s[:32] - back_s.time_s) ** 2)) < 0.001
    assert np.sqrt(np.mean((time_s - fields.times_s(SOURCE, EVENT_KM)) ** 2)) < 0.008


def test_derivatives_agree_with_finite_differences(fields):
    def rays(ln_change=0.0, shift_km=0.0):
        volume = Volume(EVEN, BOARD.velocity_km_s * np.exp(ln_change))
        return trace_rays(volume, P, fields, SOURCE, EVENT_KM + shift_km, step_km=0.5)

    found, rng = rays(), np.random.default_rng(1)
    ln_change = rng.normal(0, 0.002, EVEN.shape)
    change_s = (rays(ln_change).time_s - rays(-ln_change).time_s) / 2
    assert change_s.std() > 0.001
    np.testing.assert_allclose(found.sensitivity @ ln_change.ravel(), change_s, atol=1e-4)
    for axis, shift_km in enumerate(0.02 * np.eye(3)):
        slope = (rays(shift_km=shift_km).time_s - rays(shift_km=-shift_km).time_s) / 0.04
        assert np.percentile(np.abs(found.gradient_s_km[:, axis] - slope), 95) < 0.001


def test_each_node_has_its_own_derivative_even_from_beyond_the_grid():
    nodes = Nodes(np.array([8.0, 11, 20]), np.array([5.0, 19]), np.array([1.0, 2, 7]))
    vp = np.random.default_rng(0).uniform(4, 6, nodes.shape)
    volume, ends = volume_of(nodes, vp), (SOURCE[:12], EVENT_KM[:12])
    own = fields_for(volume, STATION_KM, EVENT_KM)
    paths = ray_paths(volume, P, own, *ends, step_km=1.0)
    changed = (vp * np.exp(1e-6 * one.reshape(nodes.shape)) for one in np.eye(nodes.size))
    changed_s = np.array([along_paths_s(volume_of(nodes, each), paths) for each in changed])
    found = trace_rays(volume, P, own, *ends, step_km=1.0).sensitivity.toarray()
    np.testing.assert_allclose(
        found.T, (changed_s - along_paths_s(volume, paths)) / 1e-6, atol=1e-4
    )


def test_long_steps_through_fine_nodes_lose_no_derivative():
    nodes = Nodes(*(np.arange(-2, end_km, 0.5) for end_km in (30, 28, 13)))
    rays = rays_in(volume_of(nodes, 5.0), *PAIRS, step_km=50.0, spacing_km=4.0)
    np.testing.assert_allclose(rays.sensitivity.sum(axis=1), -rays.time_s, rtol=1e-5)


def test_a_ray_does_not_depend_on_the_rays_beside_it(fields):
    many = np.arange(2100) % len(SOURCE)
    together = trace_rays(BOARD, P, fields, SOURCE[many], EVENT_KM[many], step_km=2.0)
    for chosen in [2099], [7, 2050, 3], np.arange(100)[::-1]:
        rays = many[chosen]
        apart = trace_rays(BOARD, P, fields, SOURCE[rays], EVENT_KM[rays], step_km=2.0)
        for part, whole in zip(apart[:-1], together[:-1], strict=True):
            np.testing.assert_array_equal(part, whole[chosen])
        assert (apart.sensitivity != together.sensitivity[chosen]).nnz == 0


def test_rays_of_no_length_or_along_a_line_of_nodes():
    volume, station_km = layered([0, 10], [4, 6]), np.array([[7.5, 7.5, 0.0]])
    depth_km = np.array([0, 1e-12, 1e-7, 1e-3, 10])
    rays = rays_in(volume, station_km, [0] * 5, station_km + depth_km[:, None] * [0, 0, 1])
    np.testing.assert_allclose(rays.time_s, np.log1p(depth_km / 20) / 0.2, rtol=1e-5, atol=1e-12)
    np.testing.assert_allclose(rays.leaving, [[0, 0, 1]] * 5, atol=1e-4)
    assert not rays.status.any()


def test_a_doubtful_ray_says_so_and_is_still_a_real_path(fields):
    volume, ends = volume_of(EVEN, 5.0), ([0, 1], [[90, 9, 5], [25, 20, 9]])
    straight_s = np.linalg.norm(ends[1] - STATION_KM[:2], axis=1) / 5
    nonsense = np.full_like(fields.slowness_s_km, np.nan)
    for doubtful, status in (
        (fields, RayStatus.SOUND),
        (fields._replace(is_settled=~fields.is_settled), RayStatus.UNSETTLED_FIELD),
        (fields._replace(slowness_s_km=nonsense), RayStatus.UNTRACED),
    ):
        rays = trace_rays(volume, P, doubtful, *ends, step_km=2.0)
        assert rays.status.tolist() == [RayStatus.OUTSIDE, status]
        np.testing.assert_allclose(rays.time_s, straight_s, rtol=0, atol=0.0005)


def test_rays_that_fail_in_a_wild_volume_say_so_whatever_their_batch():
    rng = np.random.default_rng(0)
    nodes = Nodes(*(np.cumsum(np.exp(rng.uniform(-4, 2, 24))) - 3 for _ in range(3)))
    volume = volume_of(nodes, 5 * np.exp(rng.normal(0, 0.5, nodes.shape)))
    own = fields_for(volume, STATION_KM, EVENT_KM, 1.5)
    rays = trace_rays(volume, P, own, SOURCE, EVENT_KM, step_km=1.5)
    assert {RayStatus.UNTRACED, RayStatus.UNSETTLED} <= set(rays.status.tolist())
    paths = ray_paths(volume, P, own, SOURCE, EVENT_KM, step_km=1.5)
    np.testing.assert_allclose(rays.time_s, along_paths_s(volume, paths), rtol=0.005)
    chosen = rng.permutation(len(SOURCE))[:50]
    apart = trace_rays(volume, P, own, SOURCE[chosen], EVENT_KM[chosen], step_km=1.5)
    np.testing.assert_array_equal(apart.time_s, rays.time_s[chosen])
    np.testing.assert_array_equal(apart.status, rays.status[chosen])


def test_a_source_that_the_fields_lack_is_refused(fields):
    with pytest.raises(ValueError, match="from 0 to 7"):
        trace_rays(BOARD, P, fields, [8], EVENT_KM[:1], step_km=2.0)


@given(st.integers(0, 2**32), st.floats(0, 0.35))
def test_any_rough_volume_gives_real_paths_between_the_ends(seed, roughness):
    rng = np.random.default_rng(seed)
    nodes = Nodes(*(np.cumsum(rng.uniform(0.2, 9, rng.integers(2, 8))) - 3 for _ in range(3)))
    volume = volume_of(nodes, vp := 5 * np.exp(rng.normal(0, roughness, nodes.shape)))
    station_km, source, event_km = pairs(3, 6, seed=seed)
    own = fields_for(volume, station_km, event_km, 2.0)
    rays = trace_rays(volume, P, own, source, event_km, step_km=2.0)
    paths = ray_paths(volume, P, own, source, event_km, step_km=2.0)
    np.testing.assert_allclose([path[0] for path in paths], station_km[source], atol=1e-9)
    np.testing.assert_allclose([path[-1] for path in paths], event_km, atol=1e-9)
    np.testing.assert_allclose(rays.time_s, along_paths_s(volume, paths), rtol=3e-4)
    np.testing.assert_allclose(rays.sensitivity.sum(axis=1), -rays.time_s, rtol=1e-4)
    distance_km = np.linalg.norm(event_km - station_km[source], axis=1)
    assert (rays.time_s >= 0.9999 * distance_km / vp.max()).all()
    assert (rays.time_s <= 1.0001 * distance_km / vp.min()).all()
    assert not rays.status.any()

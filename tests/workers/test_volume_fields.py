"""The 3-D eikonal solver, against closed forms and scikit-fmm."""

import tracemalloc

import numpy as np
import pytest
import skfmm

from benchmarks.volume import checkerboard, gradient_times_s
from tests.workers.test_earth import chord_km
from tests.workers.volumes import EVEN, UNEVEN, fields_for, layered, pairs, volume_of
from workers.problem import EARTH_RADIUS_KM, Lattice, P, S
from workers.times.volume import field_bytes, field_lattice, field_spacing_km, solve_fields
from workers.volume import Nodes

BOX = Lattice((0.0, 0.0, -2.0), 2.0, (17, 15, 10))


@pytest.mark.parametrize("slope_per_s", [(0, 0, 0.15), (0.02, -0.015, 0.1)])
def test_a_gradient_is_within_2_ms_at_1_km(slope_per_s):
    slope_per_s, (station_km, source, event_km) = np.array(slope_per_s), pairs(11, 1000)
    volume = volume_of(UNEVEN, 4 + UNEVEN.position_km() @ slope_per_s)
    fields = fields_for(volume, station_km, event_km, 1.0)
    exact_s = gradient_times_s(4, slope_per_s, station_km[source], event_km)
    np.testing.assert_allclose(fields.times_s(source, event_km), exact_s, rtol=0, atol=0.002)
    assert fields.is_settled.all()


def test_sources_on_nodes_and_faces_are_exact_in_a_uniform_volume():
    station_km = np.array([[0, 0, -2], [32, 28, 16], [8, 6, 4], [9, 0, 3.3], [8, 6, 4 + 1e-9]])
    fields = solve_fields(volume_of(EVEN, 7.0), S, station_km, BOX)
    np.testing.assert_allclose(fields.slowness_s_km, 0.25, rtol=1e-4)
    assert not fields.times_s(range(5), station_km).any()


def test_scikit_fmm_converges_on_the_field_in_a_checkerboard():
    volume, station_km = checkerboard(EVEN), np.array([[9.0, 7.0, 0.0]])
    event_km = np.random.default_rng(0).integers([2, 2, 3], [22, 18, 9], (200, 3)).astype(float)
    ours_s = fields_for(volume, station_km, event_km, 0.5).times_s(np.zeros(200), event_km)
    start_s, marched_s = 0.2, []
    for step_km in 0.5, 0.25:
        grid = Nodes(*(np.arange(-2, end_km, step_km) for end_km in (24, 20, 12)))
        position_km = grid.position_km()
        vp = EVEN.interpolate(volume.velocity_km_s[P], position_km)
        front_s = np.linalg.norm(position_km - station_km, axis=-1)
        front_s *= 2 / (vp + EVEN.interpolate(volume.velocity_km_s[P], station_km))
        time_s = skfmm.travel_time(front_s - start_s, vp, step_km, order=2) + start_s
        marched_s.append(grid.interpolate(time_s, event_km))
    coarse_s, fine_s = (np.sqrt(np.mean((time_s - ours_s) ** 2)) for time_s in marched_s)
    assert fine_s < 0.007
    assert fine_s < 0.7 * coarse_s


def test_a_uniform_sphere_gives_the_chord():
    station_km, source, event_km = pairs(scale=np.array([18, 18, 2]))
    fields = fields_for(layered([0, 30], 6.0, 540), station_km, event_km, 8.0, EARTH_RADIUS_KM)
    distance_km = np.linalg.norm((event_km - station_km[source])[:, :2], axis=1)
    exact_s = chord_km(distance_km, event_km[:, 2], station_km[source, 2]) / 6
    np.testing.assert_allclose(fields.times_s(source, event_km), exact_s, rtol=0, atol=0.005)
    flat_s = np.linalg.norm(event_km - station_km[source], axis=1) / 6
    assert np.abs(flat_s - exact_s).max() > 0.1


@pytest.mark.parametrize("moho_km", [28.0, 30.0, 33.7])
def test_a_moho_between_levels_keeps_its_depth(moho_km):
    volume = layered([0, moho_km, moho_km + 0.001], [6, 6, 8], 300)
    fields = solve_fields(volume, P, [[0, 0, 0]], Lattice((0.0, -10.0, 0.0), 5.0, (61, 5, 10)))
    distance_km = np.array([200.0, 250.0, 300.0])
    head_s = distance_km / 8 + 2 * moho_km * np.sqrt(1 / 6**2 - 1 / 8**2)
    found_s = fields.times_s([0, 0, 0], distance_km[:, None] * [1, 0, 0])
    # Moved to the nearest level, it would be up to 0.44 s off.
    np.testing.assert_allclose(found_s, head_s, rtol=0, atol=0.08)


def test_a_field_does_not_depend_on_the_sources_beside_it():
    volume, station_km = checkerboard(EVEN, 0.3), pairs(11)[0]
    together = solve_fields(volume, P, station_km, BOX).slowness_s_km
    for chosen in [3], [10, 0, 5], np.arange(11)[::-1]:
        apart = solve_fields(volume, P, station_km[chosen], BOX).slowness_s_km
        np.testing.assert_array_equal(apart, together[chosen])


def test_jumps_do_not_make_the_fields_finer():
    points_km = [[0, 0, 0], [30, 30, 8]]
    jumps = layered([1, 1.001, 2.501, 2.502], [3, 4, 4, 5])
    assert field_spacing_km(jumps.nodes, points_km) == pytest.approx(1.5)


def test_the_memory_is_foreseen():
    volume, (station_km, _, event_km) = layered([0, 3, 3.01, 9], [3, 4, 6, 7]), pairs(20)
    lattice = field_lattice(volume.nodes, np.vstack([station_km, event_km]), 1.0)
    solve_fields(volume, P, station_km[:1], BOX)
    tracemalloc.start()
    solve_fields(volume, P, station_km, lattice)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < field_bytes(lattice, 20) < 2.5 * peak


@pytest.mark.parametrize(
    ("volume", "station_km", "cause"),
    [
        (volume_of(EVEN, 5.0), [[1, 1, -2.5]], "outside"),
        (volume_of(EVEN, 5.0), [[1, np.nan, 0]], "finite"),
        (volume_of(EVEN, 5.0), [1, 1, 0], "shape"),
        (layered([0, 1], [0, 5]), [[1, 1, 0]], "positive"),
        (layered([0, 1], [np.nan, 5]), [[1, 1, 0]], "positive"),
        (layered([0, 1, 1], [4, 4, 5]), [[1, 1, 0]], "depth_km"),
    ],
)
def test_bad_input_is_refused_with_its_cause(volume, station_km, cause):
    with pytest.raises(ValueError, match=cause):
        solve_fields(volume, P, station_km, BOX)

"""The sweep's travel times against closed forms, the two-point solver and each other."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.workers.networks import GRADIENT, media, medium, network
from workers.problem import Lattice, P, S
from workers.search.exact.knots import fan_times
from workers.times.eikonal import memory_needed_bytes, solve_sections, solve_volumes
from workers.times.engines import USUAL_RAYS, traced_fan
from workers.times.fan.levels import geometry_of
from workers.times.two_point import first_arrivals

DISTANCES_KM = np.concatenate([[0], np.geomspace(0.05, 70, 150)])


def line_of(sensors_km, spacing_km=0.1, n_depths=181, reach_km=70):
    """A lattice that runs east from some sensors, one above the other."""
    lattice = Lattice((0.0, 0.0, -1.0), spacing_km, (round(reach_km / spacing_km) + 1, 1, n_depths))
    problem, _ = network(n_events=1, n_stations=3, sigma_s=0.1)
    station_km = np.column_stack([np.zeros((len(sensors_km), 2)), sensors_km])
    return replace(problem, lattice=lattice, station_km=station_km)


def ray_times_s(problem, model, phase=P, station=0, distance_km=DISTANCES_KM):
    fan = traced_fan(model, geometry_of(problem))
    return fan_times(fan, phase, station, distance_km)[:, : problem.lattice.shape[2]]


def two_point_s(problem, model, phase, station, distance_km=DISTANCES_KM):
    ends_km = distance_km[:, None], problem.lattice.axis_km(2), problem.station_km[station, 2]
    return first_arrivals(model.depth_km, model[1 + phase], *ends_km)[0]


@pytest.mark.parametrize("sensor_km", [-1.5, 0.0, 2.0, 4.523])
def test_rays_are_straight_in_a_uniform_medium(sensor_km):
    problem = line_of([sensor_km])
    expected_s = np.hypot(DISTANCES_KM[:, None], problem.lattice.axis_km(2) - sensor_km) / 3
    np.testing.assert_allclose(ray_times_s(problem, medium([0], [3])), expected_s, atol=0.002)


@pytest.mark.parametrize("gradient", [0.01, 0.2, -0.02])
def test_rays_are_circles_in_a_constant_gradient(gradient):
    problem = line_of([0.37])
    ends_km = np.array([-15.0, 100.0]) if gradient > 0 else np.array([-100.0, 100.0])
    source_km = problem.lattice.axis_km(2)
    squared_km2 = DISTANCES_KM[:, None] ** 2 + (source_km - 0.37) ** 2
    product = (4 + gradient * source_km) * (4 + gradient * 0.37)
    expected_s = np.arccosh(1 + gradient**2 * squared_km2 / (2 * product)) / abs(gradient)
    model = medium(ends_km, 4 + gradient * ends_km)
    np.testing.assert_allclose(ray_times_s(problem, model), expected_s, atol=0.002)


@pytest.mark.parametrize(("upper", "lower"), [(4.0, 6.0), (0.5, 6.0)])
def test_the_head_wave_overtakes_the_direct_one(upper, lower):
    problem = line_of([-0.3], n_depths=31)  # down to the interface
    source_km, distance_km = problem.lattice.axis_km(2), DISTANCES_KM[:, None]
    legs_km, angle = 4.3 - source_km, np.arcsin(upper / lower)
    head_s = distance_km / lower + legs_km * np.cos(angle) / upper
    head_s[distance_km < legs_km * np.tan(angle)] = np.inf
    expected_s = np.minimum(head_s, np.hypot(distance_km, source_km + 0.3) / upper)
    model = medium([2, 2], [upper, lower])
    np.testing.assert_allclose(ray_times_s(problem, model), expected_s, atol=0.002)


@settings(max_examples=150)
@given(
    media(),
    st.lists(st.integers(-20, 60).map(lambda tenths: tenths / 10), min_size=1, max_size=3),
    st.sampled_from([0.1, 0.25, 1.0]),
)
def test_rays_match_the_two_point_solver_in_any_medium(model, sensors_km, spacing_km):
    problem, distance_km = line_of(sensors_km, spacing_km, n_depths=27), DISTANCES_KM[::5]
    for station in range(len(sensors_km)):
        expected_s = two_point_s(problem, model, S, station, distance_km)
        traced_s = ray_times_s(problem, model, S, station, distance_km)
        np.testing.assert_allclose(traced_s, expected_s, atol=0.002)


@given(media(), st.sampled_from([0.1, 1.0]), st.sampled_from([-1.5, 0.5]))
def test_rays_match_the_two_point_solver_among_crowded_sensors(model, spacing_km, top_km):
    problem = line_of(top_km + np.linspace(0, 1.5, 301), spacing_km, n_depths=27)
    fan, distance_km = traced_fan(model, geometry_of(problem)), DISTANCES_KM[::5]
    for station in 0, 77, 100, 203, 300:
        expected_s = two_point_s(problem, model, S, station, distance_km)
        traced_s = fan_times(fan, S, station, distance_km)[:, :27]
        np.testing.assert_allclose(traced_s, expected_s, atol=0.002)


@given(media(), st.sampled_from([-1.0, 4.0]), st.sampled_from([-1e3, 1e3]))
def test_nothing_that_a_fan_held_before_shows_in_its_times(model, sensor_km, left_over):
    geometry = geometry_of(line_of([0.2, sensor_km], 0.25, n_depths=60))
    fan = traced_fan(model, geometry)
    expected_s = fan_times(fan, S, 1, DISTANCES_KM)
    fan.tau_s[:], fan.leg_km[:] = left_over, left_over
    traced_s = fan_times(traced_fan(model, geometry, fan), S, 1, DISTANCES_KM)
    np.testing.assert_array_equal(traced_s, expected_s)


def test_both_branches_of_a_triplication_are_found():
    moho = medium([0, 8, 32, 36, 60], [5.3, 6.0, 6.8, 7.9, 8.4])
    problem, distance_km = line_of([-1.4, 0.0], 0.5, 90, reach_km=400), np.arange(0, 400, 3.0)
    assert traced_fan(moho, geometry_of(problem)).has_cusp[:, 0].all()
    for station in range(2):
        expected_s = two_point_s(problem, moho, S, station, distance_km)
        traced_s = ray_times_s(problem, moho, S, station, distance_km)
        np.testing.assert_allclose(traced_s, expected_s, atol=0.002)


def test_precise_picks_get_more_rays_than_usually_fit():
    problem = line_of([-0.2], n_depths=60)
    problem = replace(problem, pick_sigma_s=np.full_like(problem.pick_sigma_s, 0.0005))
    assert traced_fan(GRADIENT, geometry_of(problem)).slowness_s_km.shape[1] > USUAL_RAYS
    expected_s = two_point_s(problem, GRADIENT, P, 0)
    np.testing.assert_allclose(ray_times_s(problem, GRADIENT), expected_s, atol=5e-5)


FMM_CASES = {
    "uniform": (medium([0], [5]), 0.008),
    "gradient": (GRADIENT, 0.008),
    # Fast marching puts a jump anywhere within its cell.
    "slow layer": (medium([1, 1, 2.5, 2.5], [6, 4.5, 4.5, 6.5]), 0.025),
}


@pytest.mark.parametrize(("model", "tolerance_s"), FMM_CASES.values(), ids=FMM_CASES)
def test_fast_marching_in_two_dimensions_agrees_with_rays(model, tolerance_s):
    problem = line_of([-1.33, 1.7], n_depths=64, reach_km=25)
    sections, distance_km = solve_sections(problem, model), problem.lattice.axis_km(0)
    for station, phase in np.ndindex(2, 2):
        solved_s = sections.time_s[phase, station].transpose(1, 0, 2).reshape(-1, 64)
        traced_s = ray_times_s(problem, model, phase, station, distance_km)
        np.testing.assert_allclose(solved_s[:251], traced_s, atol=tolerance_s * (1 + 0.75 * phase))


@pytest.mark.parametrize("case", ["uniform", "slow layer"])
def test_fast_marching_in_three_dimensions_agrees_with_the_two_point_solver(case):
    model, tolerance_s = FMM_CASES[case]
    lattice = Lattice((-2.0, -1.0, -1.0), 0.1, (41, 31, 45))
    problem = replace(line_of([0]), lattice=lattice, station_km=np.array([[2.63, 0.31, -0.42]]))
    distance_km = np.hypot(lattice.axis_km(0)[:, None] - 2.63, lattice.axis_km(1) - 0.31)
    expected_s = two_point_s(problem, model, P, 0, distance_km.ravel()).reshape(lattice.shape)
    solved_s = solve_volumes(problem, model).time_s[P, 0, ..., :45]
    np.testing.assert_allclose(solved_s, expected_s, atol=tolerance_s + 0.004)


def test_the_memory_estimate_covers_the_tables():
    problem, _ = network(engine="eikonal-3d", lattice=Lattice((0.0, 0.0, 0.0), 1.0, (9, 9, 9)))
    tables = solve_volumes(problem, GRADIENT)
    assert memory_needed_bytes(problem) > tables.time_s.nbytes + tables.slope_s_km.nbytes
    published = replace(problem, lattice=Lattice((0.0, 0.0, -1.0), 0.1, (471, 471, 181)))
    assert memory_needed_bytes(published) > 5e9

"""Times at evenly spaced distances, from which the exact search bounds times in between.

Stretching a ray's path sideways gives a path for any other distance r, and by Cauchy-Schwarz
its time obeys T^2 <= a + b r^2. So in any 1-D medium the first arrival is concave in r^2, and
it rises with r. Three knots then enclose it over a whole interval, kinks included.
"""

from typing import NamedTuple

import numpy as np

from workers.compiler import kernel
from workers.eikonal import Sections, Volumes
from workers.engines import Times
from workers.fan import Fan, ray_arrival
from workers.lanes import WIDTH, aligned, least, store
from workers.levels import Geometry, station_reach_km
from workers.problem import Floats, Integers, Problem, Singles

_MOST_KNOTS = 200
_TABLE_BYTES = 150_000_000
_CELLS_PER_KNOT = 2.5
# The fan's tolerance covers its tangents; its levels add up to a quarter more.
_FAN_ERROR_PER_TOLERANCE = 1.3


class Knots(NamedTuple):
    """Knot k lies at the distance `(first + k) * spacing_km`, with each station's own first."""

    time_s: Singles  # (phase, station, block, knot, lane)
    earliest_s: Singles  # (phase, station, knot, block): over the depths of a block
    latest_s: Singles
    first: Integers
    spacing_km: np.float32
    fan_error_s: np.float32
    engine_error_s: Singles  # (phase, station): how far the engine's times lie from the fan's


def empty_knots(problem: Problem, geometry: Geometry) -> Knots:
    """Room for the knots that span the lattice as each station sees it."""
    nearest_km, farthest_km = station_reach_km(problem)
    n_stations, n_blocks = len(nearest_km), len(geometry.source_stop) // WIDTH
    most = min(max(_TABLE_BYTES // (8 * WIDTH * n_stations * n_blocks), 16), _MOST_KNOTS)
    span_km = np.max(farthest_km - nearest_km)
    spacing_km = max(_CELLS_PER_KNOT * problem.lattice.spacing_km, span_km / most)
    n_knots = int(span_km / spacing_km) + 4
    return Knots(
        aligned(2, n_stations, n_blocks, n_knots, WIDTH),
        aligned(2, n_stations, n_knots, n_blocks + -n_blocks % WIDTH),
        aligned(2, n_stations, n_knots, n_blocks + -n_blocks % WIDTH),
        (nearest_km / spacing_km).astype(np.int64),
        np.float32(spacing_km),
        np.float32(_FAN_ERROR_PER_TOLERANCE * geometry.tolerance_s),
        aligned(2, n_stations),
    )


def fill_knots(knots: Knots, problem: Problem, fan: Fan, times: Times) -> None:
    """Sample the fan. Another engine's times differ from it by no more than is measured here."""
    _sample(knots, fan)
    lattice, n_depths = problem.lattice, WIDTH * fan.tau_s.shape[1]
    for phase, station in np.ndindex(*knots.engine_error_s.shape):
        if isinstance(times, Sections):
            section_s = times.time_s[phase, times.station_receiver[station]]
            solved_s = section_s.transpose(1, 0, 2).reshape(-1, n_depths)
            distance_km = lattice.spacing_km * np.arange(len(solved_s), dtype=float)
            # Between two columns a chord misses a kink by up to a quarter of the larger step.
            between_s = np.abs(np.diff(solved_s, axis=0)).max() / 2 + 2 * knots.fan_error_s
        elif isinstance(times, Volumes):
            solved_s = times.time_s[phase, station].reshape(-1, n_depths)
            x_km, y_km, _ = problem.station_km[station]
            distance_km = np.hypot(lattice.axis_km(0)[:, None] - x_km, lattice.axis_km(1) - y_km)
            between_s = knots.fan_error_s
        else:
            return
        traced_s = fan_times(fan, phase, station, distance_km.ravel())
        knots.engine_error_s[phase, station] = np.abs(solved_s - traced_s).max() + between_s


@kernel
def fan_times(fan: Fan, phase: int, station: int, distance_km: Floats) -> Singles:
    """The fan's (distance, depth) times for one station; depths are padded to whole blocks."""
    time_s = np.empty((len(distance_km), WIDTH * fan.tau_s.shape[1]), dtype=np.float32)
    for column in range(len(distance_km)):
        for block in range(fan.tau_s.shape[1]):
            times, _ = ray_arrival(fan, phase, station, block, np.float32(distance_km[column]))
            store(time_s, (column, WIDTH * block), times)
    return time_s


@kernel
def _sample(knots: Knots, fan: Fan) -> None:
    _, n_stations, n_blocks, n_knots, _ = knots.time_s.shape
    for phase in range(2):
        for block in range(n_blocks):
            for knot in range(n_knots):
                for station in range(n_stations):
                    distance_km = np.float32(knots.first[station] + knot) * knots.spacing_km
                    times, _ = ray_arrival(fan, phase, station, block, distance_km)
                    store(knots.time_s, (phase, station, block, knot), times)
                    knots.earliest_s[phase, station, knot, block] = least(times)
                    knots.latest_s[phase, station, knot, block] = -least(0 - times)

"""A velocity profile cut into thin steps, with a level at every source and receiver depth.

Between two levels the squared slowness is taken as linear, which integrates without logarithms.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from workers.compiler import inline, subroutine
from workers.lanes import WIDTH
from workers.problem import Floats, Integers, Problem, Singles

_SAME_DEPTH_KM = 1e-6
_LARGEST_TOLERANCE_S = 1.5e-3


class Geometry(NamedTuple):
    """What the rays must cover, whatever the model. A stop is a source or receiver depth."""

    stop_km: Floats  # ascending
    source_stop: Integers  # per lattice depth, the last one repeated to fill whole vectors
    receiver_stop: Integers  # ascending; stations at one depth share a receiver
    station_receiver: Integers
    reach_km: float  # the largest epicentral distance
    tolerance_s: float


class Levels(NamedTuple):
    """Levels from the top down; a jump is two levels at one depth."""

    depth_km: Floats
    slowness_s_km: Singles
    needs_ray: NDArray[np.bool_]  # a stop, or a sharp corner of the profile
    source_level: Integers
    receiver_level: Integers


def station_reach_km(problem: Problem) -> tuple[Floats, Floats]:
    """Each station's least and greatest epicentral distance to the lattice."""
    lattice = problem.lattice
    low = np.array(lattice.origin_km[:2]) - problem.station_km[:, :2]
    high = low + lattice.spacing_km * (np.array(lattice.shape[:2]) - 1)
    nearest = np.maximum(np.maximum(low, -high), 0)
    return np.hypot(*nearest.T), np.hypot(*np.maximum(-low, high).T)


def geometry_of(problem: Problem) -> Geometry:
    """The depths and distances of a problem, and an accuracy to suit its picks."""
    sources_km = problem.lattice.axis_km(2)
    sources_km = np.pad(sources_km, (0, -len(sources_km) % WIDTH), mode="edge")
    depths_km = np.concatenate([sources_km, problem.station_km[:, 2]])
    stop_km, stop = np.unique(depths_km.round(6), return_inverse=True)
    receiver_stop, station_receiver = np.unique(stop[len(sources_km) :], return_inverse=True)
    return Geometry(
        stop_km,
        stop[: len(sources_km)],
        receiver_stop,
        station_receiver,
        float(station_reach_km(problem)[1].max() + problem.lattice.spacing_km),
        float(np.clip(np.median(problem.pick_sigma_s) / 10, 2e-5, _LARGEST_TOLERANCE_S)),
    )


@inline
def _gradient(depth_km: Floats, velocity_km_s: Floats, row: int) -> float:
    """dv/dz just above a row, in 1/s; infinite at a jump."""
    if row <= 0 or row >= len(depth_km):
        return 0.0
    thickness_km = depth_km[row] - depth_km[row - 1]
    rise = velocity_km_s[row] - velocity_km_s[row - 1]
    return rise / thickness_km if thickness_km > 0 else math.inf


@inline
def _steps_needed(upper_km_s: float, lower_km_s: float, gradient: float, geometry: Geometry) -> int:
    """Steps that keep the error, (dv/v)^2 / 4 of the time spent in a gradient, negligible."""
    slowest = min(upper_km_s, lower_km_s)
    stay_s = min(3 / abs(gradient), 1.5 * geometry.reach_km / slowest)
    change = abs(lower_km_s - upper_km_s) / slowest
    return max(math.ceil(change * math.sqrt(stay_s / geometry.tolerance_s)), 1)


@subroutine
def cut_levels(depth_km: Floats, velocity_km_s: Floats, geometry: Geometry) -> Levels:
    """Merge a profile's rows with the stops, adding levels where the velocity changes fast."""
    stop_km, n_rows = geometry.stop_km, len(depth_km)
    capacity = len(stop_km) + 2 * n_rows
    for row in range(1, n_rows):
        gradient = _gradient(depth_km, velocity_km_s, row)
        capacity += _steps_needed(velocity_km_s[row - 1], velocity_km_s[row], gradient, geometry)
    level_km = np.empty(capacity)
    slowness = np.empty(capacity, dtype=np.float32)
    needs_ray = np.empty(capacity, dtype=np.bool_)
    stop_level = np.empty(len(stop_km), dtype=np.int64)

    count = stop = row = 0
    last_km = last_km_s = 0.0
    while stop < len(stop_km) or row < n_rows:
        next_stop_km = stop_km[stop] if stop < len(stop_km) else math.inf
        gradient = _gradient(depth_km, velocity_km_s, row)
        if row < n_rows and depth_km[row] <= next_stop_km + _SAME_DEPTH_KM:
            here_km, here_km_s = depth_km[row], velocity_km_s[row]
            row += 1
            sharp = not 0.6 < gradient / _gradient(depth_km, velocity_km_s, row) < 1.6
        else:
            here_km, here_km_s, sharp = next_stop_km, velocity_km_s[max(row - 1, 0)], False
            if gradient != 0:
                here_km_s += gradient * (here_km - depth_km[row - 1])
        steps = _steps_needed(last_km_s, here_km_s, gradient, geometry) if count else 1
        for step in range(1, steps + 1):
            remaining = 1 - step / steps
            level_km[count] = here_km - remaining * (here_km - last_km)
            slowness[count] = 1 / (here_km_s - remaining * (here_km_s - last_km_s))
            needs_ray[count] = sharp and step == steps
            count += 1
        if next_stop_km <= here_km + _SAME_DEPTH_KM:
            stop_level[stop], needs_ray[count - 1] = count - 1, True
            stop += 1
        last_km, last_km_s = here_km, here_km_s
    return Levels(
        level_km[:count],
        slowness[:count],
        needs_ray[:count],
        _look_up(stop_level, geometry.source_stop),
        _look_up(stop_level, geometry.receiver_stop),
    )


@subroutine
def _look_up(values: Integers, indices: Integers) -> Integers:
    """`values[indices]`, which numba takes a second to compile."""
    found = np.empty(len(indices), dtype=np.int64)
    for position in range(len(indices)):
        found[position] = values[indices[position]]
    return found

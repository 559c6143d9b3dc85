"""A fan of rays that serves every station, and first arrivals read from it.

With eta = sqrt(u^2 - p^2) for slowness u, each ray holds, from every depth z down to its end,

    tau(z) = integral of eta dz,        leg(z) = integral of p / eta dz.

Between a source at z and a receiver at s, a distance r apart, the first arrival is the least of

    the direct wave:    max over rays of  p r + |tau(s) - tau(z)|
    waves from below:   min over rays of  p r + tau(s) + tau(z),  once leg(s) + leg(z) <= r
    waves from above:   the same, upside down.

A depth that a ray cannot reach holds NaN, which loses every comparison.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from workers.compiler import inline
from workers.lanes import WIDTH, Lanes, aligned, at, larger, load, smaller, splat, where
from workers.levels import Geometry
from workers.problem import Integers, Singles

DISTANCE_BINS = 128
# Columns of Fan.window. The direct ones are negated, so that all four grow with distance.
DIRECT_START, DIRECT_STOP, TURNING_START, TURNING_STOP = range(4)


class Fan(NamedTuple):
    """The rays of both phases. A block is eight consecutive depths of the lattice."""

    slowness_s_km: Singles  # (phase, ray)
    tau_s: Singles  # (phase, block, ray, lane)
    leg_km: Singles
    receiver_tau_s: Singles  # (phase, receiver, ray)
    receiver_leg_km: Singles
    round_trip_tau_s: Singles  # (phase, ray): twice the whole ray; NaN unless it turns above
    round_trip_leg_km: Singles
    turning_ray: NDArray[np.int32]  # (phase, k): the rays that come back up from below
    above_window: Integers  # (phase, block, 2): start and stop of the rays that may turn above
    window: NDArray[np.int16]  # (phase, distance bin, block, column): the rays that may win
    bins_per_km: np.float32
    station_receiver: Integers


def empty_fan(geometry: Geometry, capacity: int) -> Fan:
    """Room for `capacity` rays of each phase."""
    n_blocks, n_receivers = len(geometry.source_stop) // WIDTH, len(geometry.receiver_stop)
    return Fan(
        aligned(2, capacity),
        aligned(2, n_blocks, capacity, WIDTH),
        aligned(2, n_blocks, capacity, WIDTH),
        aligned(2, n_receivers, capacity),
        aligned(2, n_receivers, capacity),
        aligned(2, capacity),
        aligned(2, capacity),
        np.zeros((2, capacity), dtype=np.int32),
        np.zeros((2, n_blocks, 2), dtype=np.int64),
        np.zeros((2, DISTANCE_BINS + 1, n_blocks, 4), dtype=np.int16),
        np.float32(DISTANCE_BINS / geometry.reach_km),
        geometry.station_receiver,
    )


@inline
def ray_arrival(
    fan: Fan, phase: int, station: int, block: int, distance_km: np.float32
) -> tuple[Lanes, Lanes]:
    """First-arrival time and its slope dT/dr at the eight depths of a block."""
    receiver = at(fan.station_receiver, station)
    distance_bin = min(int(distance_km * fan.bins_per_km), DISTANCE_BINS - 1)
    r = splat(distance_km)

    start = -at(fan.window, (phase, distance_bin, block, DIRECT_START))
    stop = -at(fan.window, (phase, distance_bin, block, DIRECT_STOP))
    time, slope = splat(-1 if start < stop else math.inf), splat(0)
    for ray in range(start, stop):
        p = splat(at(fan.slowness_s_km, (phase, ray)))
        source_tau = load(fan.tau_s, (phase, block, ray))
        tangent = p * r + abs(at(fan.receiver_tau_s, (phase, receiver, ray)) - source_tau)
        slope = where(tangent > time, p, slope)
        time = larger(tangent, time)

    # Once one ray fits within r, a true ray lies between it and the next, whose tangent
    # therefore counts as well.
    shortest = splat(math.inf)
    start = at(fan.window, (phase, distance_bin, block, TURNING_START))
    for k in range(start, at(fan.window, (phase, distance_bin, block, TURNING_STOP))):
        ray = at(fan.turning_ray, (phase, k))
        p, tau, legs = _down_and_up(fan, phase, receiver, block, ray)
        shortest = smaller(legs, shortest)
        tangent = where(shortest <= r, p * r + tau, math.nan)
        slope = where(tangent < time, p, slope)
        time = smaller(tangent, time)

    shortest = splat(math.inf)
    start = at(fan.above_window, (phase, block, 0))
    for ray in range(start, at(fan.above_window, (phase, block, 1))):
        p, tau, legs = _down_and_up(fan, phase, receiver, block, ray)
        shortest = smaller(at(fan.round_trip_leg_km, (phase, ray)) - legs, shortest)
        tau = at(fan.round_trip_tau_s, (phase, ray)) - tau
        tangent = where(shortest <= r, p * r + tau, math.nan)
        slope = where(tangent < time, p, slope)
        time = smaller(tangent, time)
    return time, slope


@inline
def _down_and_up(
    fan: Fan, phase: int, receiver: int, block: int, ray: int
) -> tuple[Lanes, Lanes, Lanes]:
    """Slowness, tau and offset of the path from a source down to the ray's end and back up."""
    tau = load(fan.tau_s, (phase, block, ray)) + at(fan.receiver_tau_s, (phase, receiver, ray))
    legs = load(fan.leg_km, (phase, block, ray)) + at(fan.receiver_leg_km, (phase, receiver, ray))
    return splat(at(fan.slowness_s_km, (phase, ray))), tau, legs

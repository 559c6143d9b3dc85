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

from workers.compiler import Single, inline, single, whole
from workers.lanes import (
    WIDTH,
    aligned,
    at,
    larger,
    load,
    load_four,
    load_vectors,
    opaque,
    put,
    smaller,
    splat,
    spread,
    store,
    store_ramp,
    where,
)  # fmt: skip
from workers.levels import Geometry
from workers.problem import Integers, Singles
from workers.rows import DISTANCE_KM, SHORTEST_KM, SLOPE_S_KM, TIME_S, Rows

RAYS_PER_TASK = 4
_DIRECT, _TURNING = range(2)
_BEFORE_ANY_RAY_S = np.array([math.inf, -1], dtype=np.float32)  # without, and with, a direct wave
DISTANCE_BINS = 128
# Columns of Fan.window. The direct ones are negated, so that all four grow with distance.
DIRECT_START, DIRECT_STOP, TURNING_START, TURNING_STOP = range(4)


class Fan(NamedTuple):
    """The rays of both phases. A block is eight consecutive depths of the lattice."""

    slowness_s_km: Singles  # (phase, ray)
    mean_slowness_s_km: Singles  # of a ray and the next
    tau_s: Singles  # (phase, block, ray, lane)
    leg_km: Singles
    receiver_tau_s: Singles  # (phase, receiver, ray)
    receiver_leg_km: Singles
    round_trip_tau_s: Singles  # (phase, ray): twice the whole ray; NaN unless it turns above
    round_trip_leg_km: Singles
    turning_slowness_s_km: Singles  # (phase, ray): NaN unless it comes back up from below
    above_window: Integers  # (phase, block, 2): start and stop of the rays that may turn above
    window: NDArray[np.int16]  # (phase, distance bin, 4 * block + column): the rays that may win
    bins_per_km: Single
    station_receiver: Integers


def empty_fan(geometry: Geometry, capacity: int) -> Fan:
    """Room for `capacity` rays of each phase."""
    n_blocks, n_receivers = len(geometry.source_stop) // WIDTH, len(geometry.receiver_stop)
    return Fan(
        aligned(2, capacity),
        aligned(2, capacity),
        aligned(2, n_blocks, capacity, WIDTH),
        aligned(2, n_blocks, capacity, WIDTH),
        aligned(2, n_receivers, capacity),
        aligned(2, n_receivers, capacity),
        aligned(2, capacity),
        aligned(2, capacity),
        aligned(2, capacity),
        np.zeros((2, n_blocks, 2), dtype=np.int64),
        np.zeros((2, DISTANCE_BINS + 1, 4 * n_blocks), dtype=np.int16),
        single(DISTANCE_BINS / geometry.reach_km),
        geometry.station_receiver,
    )


@inline
def ray_arrivals(fan: Fan, phase: int, block: int, rows: Rows, start: int, stop: int) -> None:
    """Times and slopes of rows `start:stop` at the eight depths of a block.

    Each row needs a few rays, but how many is unpredictable, and a mispredicted branch costs as
    much as ten rays. So the work is first listed, as tasks of one size, and then run through.
    """
    n_direct = n_turning = 0
    for row in range(start, stop):
        bins = at(rows.bearing, (DISTANCE_KM, row)) * fan.bins_per_km
        distance_bin = min(int(bins), DISTANCE_BINS - 1)
        first = -whole(at(fan.window, (phase, distance_bin, 4 * block + DIRECT_START)))
        end = -whole(at(fan.window, (phase, distance_bin, 4 * block + DIRECT_STOP)))
        n_direct = _list_tasks(rows, _DIRECT, n_direct, row, first, end)
        store(rows.lanes, (TIME_S, row), splat(at(_BEFORE_ANY_RAY_S, first < end)))
        first = whole(at(fan.window, (phase, distance_bin, 4 * block + TURNING_START)))
        end = whole(at(fan.window, (phase, distance_bin, 4 * block + TURNING_STOP)))
        n_turning = _list_tasks(rows, _TURNING, n_turning, row, first, end)
        store(rows.lanes, (SHORTEST_KM, row), splat(math.inf))
        receiver = at(fan.station_receiver, at(rows.station, row))
        put(rows.receiver_start, row, receiver * fan.slowness_s_km.shape[1])
    for task in range(n_direct):
        code = at(rows.tasks, (_DIRECT, task))
        _direct_task(fan, phase, block, rows, code >> 16, code & 0xFFFF)
    for task in range(n_turning):
        code = at(rows.tasks, (_TURNING, task))
        _turning_task(fan, phase, block, rows, code >> 16, code & 0xFFFF)
    if at(fan.above_window, (phase, block, 0)) < at(fan.above_window, (phase, block, 1)):
        for row in range(start, stop):
            _turn_above(fan, phase, block, rows, row)


@inline
def _list_tasks(rows: Rows, kind: int, count: int, row: int, first: int, end: int) -> int:
    """List the rays `first:end` of a row, and a few more, which can do no harm."""
    needed = max(end - first + RAYS_PER_TASK - 1, 0) // RAYS_PER_TASK
    listed = 0
    while True:
        code = (row << 16) + first + RAYS_PER_TASK * listed
        store_ramp(rows.tasks, (kind, count + listed), code, RAYS_PER_TASK)
        if listed + WIDTH >= needed:
            return count + needed
        listed = opaque(listed + WIDTH)


@inline
def _direct_task(fan: Fan, phase: int, block: int, rows: Rows, row: int, first: int) -> None:
    """Four rays. The slope only steers searches, so each pair of rays shares their mean."""
    receiver_ray = at(rows.receiver_start, row) + first
    receiver_tau = spread(load_four(fan.receiver_tau_s, (phase, 0, receiver_ray)))
    source_tau = load_vectors(fan.tau_s, (phase, block, first))
    p = load_four(fan.slowness_s_km, (phase, first))
    level_s = spread(p * at(rows.bearing, (DISTANCE_KM, row)))
    mean_p = spread(load_four(fan.mean_slowness_s_km, (phase, first)))
    time, slope = load(rows.lanes, (TIME_S, row)), load(rows.lanes, (SLOPE_S_KM, row))
    for k in 0, 2:
        flatter = level_s[k] + abs(receiver_tau[k] - source_tau[k])
        steeper = level_s[k + 1] + abs(receiver_tau[k + 1] - source_tau[k + 1])
        latest = larger(steeper, larger(flatter, time))
        time, slope = latest, where(latest > time, mean_p[k], slope)
    store(rows.lanes, (TIME_S, row), time)
    store(rows.lanes, (SLOPE_S_KM, row), slope)


@inline
def _turning_task(fan: Fan, phase: int, block: int, rows: Rows, row: int, first: int) -> None:
    """Four rays. Once one ray fits within r, a true ray lies between it and the next, whose
    tangent therefore counts as well."""
    r, receiver_ray = (
        splat(at(rows.bearing, (DISTANCE_KM, row))),
        at(rows.receiver_start, row) + first,
    )
    p = load_four(fan.turning_slowness_s_km, (phase, first))
    receiver_s = spread(p * r + load_four(fan.receiver_tau_s, (phase, 0, receiver_ray)))
    receiver_leg = spread(load_four(fan.receiver_leg_km, (phase, 0, receiver_ray)))
    source_tau = load_vectors(fan.tau_s, (phase, block, first))
    source_leg = load_vectors(fan.leg_km, (phase, block, first))
    marked_p = spread(0 - load_four(fan.mean_slowness_s_km, (phase, first)))
    time, slope = load(rows.lanes, (TIME_S, row)), load(rows.lanes, (SLOPE_S_KM, row))
    shortest = load(rows.lanes, (SHORTEST_KM, row))
    for pair in 0, 2:
        earliest = time
        for k in pair, pair + 1:
            shortest = smaller(receiver_leg[k] + source_leg[k], shortest)
            earliest = smaller(
                where(shortest <= r, receiver_s[k] + source_tau[k], math.nan), earliest
            )
        time, slope = earliest, where(earliest < time, marked_p[pair], slope)
    store(rows.lanes, (TIME_S, row), time)
    store(rows.lanes, (SLOPE_S_KM, row), slope)
    store(rows.lanes, (SHORTEST_KM, row), shortest)


@inline
def _turn_above(fan: Fan, phase: int, block: int, rows: Rows, row: int) -> None:
    r = splat(at(rows.bearing, (DISTANCE_KM, row)))
    receiver = at(fan.station_receiver, at(rows.station, row))
    time, slope = load(rows.lanes, (TIME_S, row)), load(rows.lanes, (SLOPE_S_KM, row))
    shortest, ray = splat(math.inf), at(fan.above_window, (phase, block, 0))
    while ray < at(fan.above_window, (phase, block, 1)):
        p = splat(at(fan.slowness_s_km, (phase, ray)))
        legs = load(fan.leg_km, (phase, block, ray)) + at(
            fan.receiver_leg_km, (phase, receiver, ray)
        )
        tau = load(fan.tau_s, (phase, block, ray)) + at(fan.receiver_tau_s, (phase, receiver, ray))
        shortest = smaller(at(fan.round_trip_leg_km, (phase, ray)) - legs, shortest)
        tangent = p * r + (at(fan.round_trip_tau_s, (phase, ray)) - tau)
        wins = (shortest <= r) & (tangent < time)
        time, slope = where(wins, tangent, time), where(wins, 0 - p, slope)
        ray = opaque(ray + 1)
    store(rows.lanes, (TIME_S, row), time)
    store(rows.lanes, (SLOPE_S_KM, row), slope)

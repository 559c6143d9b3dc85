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
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from workers.jit.bundles import Bundle, fixed_axes
from workers.jit.compiler import Single, inline, single, subroutine
from workers.jit.lanes import (
    WIDTH,
    Lanes,
    aligned,
    at,
    larger,
    load,
    load_four,
    load_vectors,
    opaque,
    smaller,
    splat,
    spread,
    store,
    where,
)  # fmt: skip
from workers.problem import Integers, Singles
from workers.times.fan.levels import Geometry
from workers.times.rows import (
    DISTANCE_KM,
    SLOPE_S_KM,
    TIME_S,
    Rows,
)

RAYS_AT_ONCE = 4
DISTANCE_BINS = 128
# In Fan.window: the start of the rays that may win, and next their stop. The few more that are
# tried with the last do no harm. The rays that turn from a cusp on have a window of their own.
DIRECT, TURNING, PAST_CUSP = range(0, 6, 2)


@dataclass(frozen=True, eq=False)
class Fan(Bundle):
    """The rays of both phases. A band is eight consecutive depths of the lattice."""

    slowness_s_km: Singles  # (phase, ray)
    mean_slowness_s_km: Singles  # of a ray and the next
    marked_slowness_s_km: Singles  # that mean negated: the slope of a wave that turns
    tau_s: Singles  # (phase, band, ray, lane)
    leg_km: Singles
    receiver_tau_s: Singles  # (phase, receiver * room for rays + ray)
    receiver_leg_km: Singles
    round_trip_tau_s: Singles  # (phase, ray): twice the whole ray; NaN unless it turns above
    round_trip_leg_km: Singles
    turning_slowness_s_km: Singles  # (phase, ray): NaN unless it comes back up from below
    next_turning: NDArray[np.int32]  # (phase, ray): the first from here on that is no reflection
    above_window: Integers  # (phase, band, 2): start and stop of the rays that may turn above
    # (phase, band, DISTANCE_BINS * name + distance bin)
    window: NDArray[np.int32] = field(metadata=fixed_axes(2))
    has_cusp: NDArray[np.bool_]  # (phase, band): whether the window PAST_CUSP is set
    bins_per_km: Single
    receiver_start: NDArray[np.int32]  # per station: its receiver times the room for rays
    first_deep_band: int  # from here on, no receiver lies below a source


def empty_fan(geometry: Geometry, capacity: int) -> Fan:
    """Room for `capacity` rays of each phase."""
    n_bands, n_receivers = len(geometry.source_stop) // WIDTH, len(geometry.receiver_stop)
    return Fan(
        aligned(2, capacity),
        aligned(2, capacity),
        aligned(2, capacity),
        aligned(2, n_bands, capacity, WIDTH),
        aligned(2, n_bands, capacity, WIDTH),
        aligned(2, n_receivers * capacity),
        aligned(2, n_receivers * capacity),
        aligned(2, capacity),
        aligned(2, capacity),
        aligned(2, capacity),
        aligned(2, capacity + WIDTH, dtype=np.int32),
        np.zeros((2, n_bands, 2), dtype=np.int64),
        aligned(2, n_bands, 6 * DISTANCE_BINS, dtype=np.int32),
        np.zeros((2, n_bands), dtype=np.bool_),
        single(DISTANCE_BINS / geometry.reach_km),
        (capacity * geometry.station_receiver).astype(np.int32),
        int(np.sum(geometry.source_stop[::WIDTH] < geometry.receiver_stop[-1])),
    )


class _Band(NamedTuple):
    """One phase of a fan at one band, so that no address is worked out anew for each ray."""

    slowness_s_km: Singles
    mean_slowness_s_km: Singles
    marked_slowness_s_km: Singles
    turning_slowness_s_km: Singles
    tau_s: Singles
    leg_km: Singles
    receiver_tau_s: Singles
    receiver_leg_km: Singles
    next_turning: NDArray[np.int32]
    window: NDArray[np.int32]


@subroutine
def ray_arrivals(fan: Fan, phase: int, band: int, rows: Rows, start: int, stop: int) -> None:
    """Times and slopes of rows `start:stop` at the eight depths of a band.

    How many rays a row needs depends on its distance, and a mispredicted branch costs as much as
    ten rays. So this is quickest for rows in order of distance.
    """
    rays = _Band(
        fan.slowness_s_km[phase], fan.mean_slowness_s_km[phase], fan.marked_slowness_s_km[phase],
        fan.turning_slowness_s_km[phase], fan.tau_s[phase, band], fan.leg_km[phase, band],
        fan.receiver_tau_s[phase], fan.receiver_leg_km[phase], fan.next_turning[phase],
        fan.window[phase, band],
    )  # fmt: skip
    is_deep, row = band >= fan.first_deep_band, start & -WIDTH
    while row < stop:
        bins = load(rows.bearing, (DISTANCE_KM, row)) * fan.bins_per_km
        store(rows.distance_bin, row, smaller(bins, DISTANCE_BINS - 1))
        row = opaque(row + WIDTH)
    for row in range(start, stop):
        receiver, r = _receiver_and_distance(fan, rows, row)
        first, last = _window(rays, DIRECT, rows, row)
        time, slope = splat(math.inf), splat(0)
        if first < last and is_deep:  # the usual case, compiled on its own
            time, slope = _direct(rays, receiver, r, first, last, True)
        elif first < last:
            time, slope = _direct(rays, receiver, r, first, last, False)
        first, last = _window(rays, TURNING, rows, row)
        _keep(rows, row, _turning(rays, receiver, r, first, last, (time, slope)))
    if at(fan.has_cusp, (phase, band)):
        for row in range(start, stop):
            receiver, r = _receiver_and_distance(fan, rows, row)
            first, last = _window(rays, PAST_CUSP, rows, row)
            _keep(rows, row, _turning(rays, receiver, r, first, last, _kept(rows, row)))
    if at(fan.above_window, (phase, band, 0)) < at(fan.above_window, (phase, band, 1)):
        for row in range(start, stop):
            _turn_above(fan, phase, band, rows, row)


@inline
def _receiver_and_distance(fan: Fan, rows: Rows, row: int) -> tuple[int, Lanes]:
    receiver = at(fan.receiver_start, at(rows.station, row))
    return receiver, splat(at(rows.bearing, (DISTANCE_KM, row)))


@inline
def _window(rays: _Band, name: int, rows: Rows, row: int) -> tuple[int, int]:
    entry = name * DISTANCE_BINS + at(rows.distance_bin, row)
    return at(rays.window, entry), at(rays.window, entry + DISTANCE_BINS)


@inline
def _kept(rows: Rows, row: int) -> tuple[Lanes, Lanes]:
    return load(rows.lanes, (TIME_S, row)), load(rows.lanes, (SLOPE_S_KM, row))


@inline
def _keep(rows: Rows, row: int, time_and_slope: tuple[Lanes, Lanes]) -> None:
    store(rows.lanes, (TIME_S, row), time_and_slope[0])
    store(rows.lanes, (SLOPE_S_KM, row), time_and_slope[1])


@inline
def _direct(
    rays: _Band, receiver: int, r: Lanes, ray: int, stop: int, is_deep: bool
) -> tuple[Lanes, Lanes]:
    """The latest tangent of some rays, and its slope. That only steers searches, so each pair of
    rays shares their mean."""
    time, slope = splat(-1), splat(0)
    while ray < stop:
        receiver_tau = load_four(rays.receiver_tau_s, receiver + ray)
        source_tau = load_vectors(rays.tau_s, ray)
        level_s = load_four(rays.slowness_s_km, ray) * r
        for pair in range(0, RAYS_AT_ONCE, 2):
            before = time
            for k in range(pair, pair + 2):
                if is_deep:
                    tangent = spread(level_s + receiver_tau)[k] - source_tau[k]
                else:
                    tangent = spread(level_s)[k] + abs(spread(receiver_tau)[k] - source_tau[k])
                time = larger(tangent, time)
            slope = where(time > before, at(rays.mean_slowness_s_km, ray + pair), slope)
        ray = opaque(ray + RAYS_AT_ONCE)
    return time, slope


@inline
def _turning(
    rays: _Band, receiver: int, r: Lanes, ray: int, stop: int, so_far: tuple[Lanes, Lanes]
) -> tuple[Lanes, Lanes]:
    """The earliest of a time and some rays' tangents. Once one ray fits within r, a true ray lies
    between it and the next, whose tangent therefore counts as well."""
    # Infinite until a ray fits. A mask carried round the loop would be repacked for every ray.
    bar_s, (time, slope) = splat(math.inf), so_far
    while ray < stop:
        p = load_four(rays.turning_slowness_s_km, ray)
        receiver_s = spread(p * r + load_four(rays.receiver_tau_s, receiver + ray))
        room_km = spread(r - load_four(rays.receiver_leg_km, receiver + ray))
        source_tau, source_leg = load_vectors(rays.tau_s, ray), load_vectors(rays.leg_km, ray)
        for pair in range(0, RAYS_AT_ONCE, 2):
            before = time
            for k in range(pair, pair + 2):
                bar_s = where(source_leg[k] <= room_km[k], 0, bar_s)
                time = smaller(receiver_s[k] + source_tau[k] + bar_s, time)
            slope = where(time < before, at(rays.marked_slowness_s_km, ray + pair), slope)
        ray = at(rays.next_turning, ray + RAYS_AT_ONCE)
    return time, slope


@inline
def _turn_above(fan: Fan, phase: int, band: int, rows: Rows, row: int) -> None:
    (start, r), (time, slope) = _receiver_and_distance(fan, rows, row), _kept(rows, row)
    shortest, ray = splat(math.inf), at(fan.above_window, (phase, band, 0))
    while ray < at(fan.above_window, (phase, band, 1)):
        p = splat(at(fan.slowness_s_km, (phase, ray)))
        of_source, of_receiver = (phase, band, ray), (phase, start + ray)
        legs = load(fan.leg_km, of_source) + at(fan.receiver_leg_km, of_receiver)
        tau = load(fan.tau_s, of_source) + at(fan.receiver_tau_s, of_receiver)
        shortest = smaller(at(fan.round_trip_leg_km, (phase, ray)) - legs, shortest)
        tangent = p * r + (at(fan.round_trip_tau_s, (phase, ray)) - tau)
        wins = (shortest <= r) & (tangent < time)
        time, slope = where(wins, tangent, time), where(wins, 0 - p, slope)
        ray = opaque(ray + 1)
    _keep(rows, row, (time, slope))

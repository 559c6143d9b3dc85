"""The earthquakes' picks, packed for the kernels, and their residuals under one column."""

from typing import NamedTuple

import numpy as np

from workers.compiler import inline
from workers.engines import Times, arrival
from workers.lanes import WIDTH, aligned, at, load, sqrt, store
from workers.problem import Floats, Integers, P, Problem, Singles

# Rows of Picks.values.
X_KM, Y_KM, TIME_S, WEIGHT = range(4)
# Rows of Rows.bearing: the distance from the station, and the unit vector that points away.
DISTANCE_KM, EAST, NORTH = range(3)
# Entries of Rows.lanes.
RESIDUAL_S, SLOPE_S_KM, ERROR_S, PULL = range(4)


class Picks(NamedTuple):
    """Picks by event, P before S. Station positions count from the lattice's first node."""

    start: Integers  # (event, 3): first P, first S, and the end
    station: Integers
    values: Singles
    weight_sum: Singles  # per event, of 1 / sigma^2
    huber_sigmas: np.float32
    spacing_km: np.float32
    shape: tuple[int, int, int]


class Rows(NamedTuple):
    """Working space: a row for each pick of the event in hand, a lane for each depth."""

    bearing: Singles
    lanes: Singles


def pack_picks(problem: Problem) -> tuple[Picks, Floats]:
    """Pack a problem that has no shots; also returns the time that each event's picks now
    count from, since float32 holds small times best."""
    event = problem.pick_event
    order = np.lexsort((problem.pick_phase, event))
    weight = problem.pick_sigma_s**-2.0
    weight_sum = np.bincount(event, weight, problem.n_events)
    zero_s = np.bincount(event, weight * problem.pick_time_s, problem.n_events) / weight_sum
    n_p = np.bincount(event[problem.pick_phase == P], minlength=problem.n_events)
    first = problem.event_start[:-1]

    values = aligned(4, len(event) + WIDTH)
    station_km = problem.station_km - problem.lattice.origin_km
    values[X_KM, :-WIDTH], values[Y_KM, :-WIDTH] = station_km[problem.pick_station[order], :2].T
    values[TIME_S, :-WIDTH] = (problem.pick_time_s - zero_s[event])[order]
    values[WEIGHT, :-WIDTH] = weight[order]
    nx, ny, nz = (int(count) for count in problem.lattice.shape)
    picks = Picks(
        np.column_stack([first, first + n_p, problem.event_start[1:]]).astype(np.int64),
        problem.pick_station[order].astype(np.int64),
        values,
        weight_sum.astype(np.float32),
        np.float32(problem.huber_sigmas),
        np.float32(problem.lattice.spacing_km),
        (nx, ny, nz),
    )
    return picks, zero_s


def empty_rows(picks: Picks) -> Rows:
    """Room for the event with the most picks."""
    n_rows = int(np.max(picks.start[:, 2] - picks.start[:, 0], initial=0)) + WIDTH
    return Rows(aligned(3, n_rows), aligned(n_rows, 4, WIDTH))


@inline
def fill_bearings(
    picks: Picks, rows: Rows, first: int, start: int, stop: int, x: float, y: float
) -> None:
    """Bearings of picks `start:stop` to the point (x, y), in cells; pick `first` is row 0."""
    x_km, y_km = np.float32(x) * picks.spacing_km, np.float32(y) * picks.spacing_km
    for pick in range(start, stop, WIDTH):
        east_km = x_km - load(picks.values, (X_KM, pick))
        north_km = y_km - load(picks.values, (Y_KM, pick))
        distance_km = sqrt(east_km * east_km + north_km * north_km)
        per_km = 1 / (distance_km + 1e-9)
        store(rows.bearing, (DISTANCE_KM, pick - first), distance_km)
        store(rows.bearing, (EAST, pick - first), east_km * per_km)
        store(rows.bearing, (NORTH, pick - first), north_km * per_km)


@inline
def fill_residuals(
    times: Times, picks: Picks, rows: Rows, event: int, phase: int, x: int, y: int, block: int
) -> None:
    """Picked minus travel time, and dT/dr, of one phase's picks at a block under (x, y)."""
    first = at(picks.start, (event, 0))
    start, stop = at(picks.start, (event, phase)), at(picks.start, (event, phase + 1))
    fill_bearings(picks, rows, first, start, stop, x, y)
    for pick in range(start, stop):
        distance_km = at(rows.bearing, (DISTANCE_KM, pick - first))
        time_s, slope = arrival(times, phase, at(picks.station, pick), block, x, y, distance_km)
        store(rows.lanes, (pick - first, RESIDUAL_S), at(picks.values, (TIME_S, pick)) - time_s)
        store(rows.lanes, (pick - first, SLOPE_S_KM), slope)

"""The earthquakes' picks, packed for the kernels, and their bearings from an epicentre."""

from dataclasses import dataclass

import numpy as np

from workers.jit.bundles import Bundle
from workers.jit.compiler import Single, inline, single
from workers.jit.lanes import WIDTH, Lanes, aligned, at, load, opaque, padded, sqrt, store
from workers.problem import Floats, Integers, P, Problem, Singles
from workers.times.engines import Times, arrivals
from workers.times.rows import DISTANCE_KM, EAST, NORTH, SLOPE_S_KM, TIME_S, Rows

# In Picks.values. Station positions count from the lattice's first node.
STATION, X_KM, Y_KM, PICKED_S, WEIGHT, HUBER_LIMIT_S, PER_SIGMA = range(7)


@dataclass(frozen=True, eq=False)
class Picks(Bundle):
    """Picks by event, P before S, in order of time, so that neighbouring rows take like rays."""

    start: Integers  # (event, 3): the rows of the first P, the first S, and the end
    values: Singles  # (event, one of the names above, row)
    weight_sum: Singles  # per event, of 1 / sigma^2
    is_huber: bool
    huber_sigmas: Single
    spacing_km: Single
    shape: tuple[int, int, int]


def pack_picks(problem: Problem) -> tuple[Picks, Floats]:
    """Pack a problem that has no shots; also returns the time that each event's picks now
    count from, since float32 holds small times best."""
    event, counts = problem.pick_event, np.diff(problem.event_start)
    weight = problem.pick_sigma_s**-2.0
    weight_sum = np.bincount(event, weight, problem.n_events)
    zero_s = np.bincount(event, weight * problem.pick_time_s, problem.n_events) / weight_sum
    n_p = np.bincount(event[problem.pick_phase == P], minlength=problem.n_events)
    station_km = (problem.station_km - problem.lattice.origin_km)[problem.pick_station]
    columns = (
        problem.pick_station,
        *station_km[:, :2].T,
        problem.pick_time_s - zero_s[event],
        weight,
        problem.huber_sigmas * problem.pick_sigma_s,
        1 / problem.pick_sigma_s,
    )
    values = aligned(problem.n_events, len(columns), padded(counts.max(initial=1)))
    row = np.arange(len(event)) - problem.event_start[event]
    values[event, :, row] = np.column_stack(columns)[
        np.lexsort((problem.pick_time_s, problem.pick_phase, event))
    ]
    nx, ny, nz = (int(count) for count in problem.lattice.shape)
    picks = Picks(
        np.column_stack([0 * n_p, n_p, counts]).astype(np.int64, order="C"),
        values,
        weight_sum.astype(np.float32),
        bool(np.isfinite(problem.huber_sigmas)),
        single(problem.huber_sigmas),
        single(problem.lattice.spacing_km),
        (nx, ny, nz),
    )
    return picks, zero_s


@inline
def count_of(picks: Picks, event: int) -> int:
    """The number of an event's picks."""
    return at(picks.start, (event, 2))


@inline
def weight_of(picks: Picks, event: int, row: int) -> Single:
    """1 / sigma^2."""
    return at(picks.values, (event, WEIGHT, row))


@inline
def residual_s(picks: Picks, rows: Rows, event: int, row: int) -> Lanes:
    """Picked time minus travel time."""
    return at(picks.values, (event, PICKED_S, row)) - load(rows.lanes, (TIME_S, row))


@inline
def time_gradient(rows: Rows, row: int) -> tuple[Lanes, Lanes]:
    """dT/dx and dT/dy."""
    slope = abs(load(rows.lanes, (SLOPE_S_KM, row)))
    return slope * at(rows.bearing, (EAST, row)), slope * at(rows.bearing, (NORTH, row))


@inline
def fill_bearings(picks: Picks, rows: Rows, event: int, start: int, x: float, y: float) -> None:
    """Stations and bearings of the rows from `start` on, to the point (x, y) in cells."""
    x_km, y_km = single(x) * picks.spacing_km, single(y) * picks.spacing_km
    row = start & -WIDTH
    while row < count_of(picks, event):
        east_km = x_km - load(picks.values, (event, X_KM, row))
        north_km = y_km - load(picks.values, (event, Y_KM, row))
        distance_km = sqrt(east_km * east_km + north_km * north_km)
        per_km = 1 / (distance_km + 1e-9)
        store(rows.station, row, load(picks.values, (event, STATION, row)))
        store(rows.bearing, (DISTANCE_KM, row), distance_km)
        store(rows.bearing, (EAST, row), east_km * per_km)
        store(rows.bearing, (NORTH, row), north_km * per_km)
        row = opaque(row + WIDTH)


@inline
def fill_times(
    times: Times, picks: Picks, rows: Rows, event: int, first_phase: int, x: int, y: int, band: int
) -> None:
    """Times and slopes at a band under the column (x, y), whose bearings are filled, for P and S
    or for S alone."""
    phase = first_phase
    while phase < 2:
        start, stop = at(picks.start, (event, phase)), at(picks.start, (event, phase + 1))
        arrivals(times, phase, band, x, y, rows, start, stop)
        phase = opaque(phase + 1)

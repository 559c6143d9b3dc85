"""The fan's times at evenly spaced distances, from which the exact search bounds those between."""

import math
from dataclasses import dataclass

import numpy as np

from workers.costs import FEWEST_KNOTS, KNOT_TABLE_BYTES, MOST_KNOTS
from workers.jit.bundles import Bundle
from workers.jit.compiler import Single, inline, kernel, single, whole
from workers.jit.lanes import (
    WIDTH,
    Lanes,
    aligned,
    at,
    lane,
    least,
    load,
    padded,
    put,
    store,
    where,
)
from workers.problem import Floats, Integers, Problem, Singles
from workers.search.picks import STATION, Picks
from workers.times.eikonal import Sections, Volumes
from workers.times.engines import Times
from workers.times.fan.arrivals import Fan, ray_arrivals
from workers.times.fan.levels import Geometry, station_reach_km
from workers.times.rows import DISTANCE_KM, SLOPE_S_KM, TIME_S, Rows, empty_rows

KNOTS_PER_COARSE = 3
SQUARED_S2, SPREAD_S = range(2)
_MIDDLE_LANE = 4
_CELLS_PER_KNOT = 2.5
_ROWS_AT_ONCE = 56
# The fan's tangents are off by up to its tolerance either way, and its levels add a quarter.
# An error that all picks share goes into the origin time, so half of the whole range counts.
_FAN_ERROR_PER_TOLERANCE = 1.125
# In Knots.of_pick: the distance of a station's first knot, in knots; the number of its last
# coarse knot, which is even; the number of the pick's channel, and its `place`; the fan's error;
# and how far the engine's times may lie from the fan's.
FIRST_KNOT, LAST_COARSE, CHANNEL, PLACE, FAN_ERROR_S, ENGINE_ERROR_S = range(6)


@dataclass(frozen=True, eq=False)
class Knots(Bundle):
    """Times by channel, 2 * station + phase. Each station's knots span the lattice."""

    time_s: Singles  # (band, 3 * place + knot, lane); negated where the wave has turned
    # Every third knot, with a lane for each of eight bands: the squared time at the band's
    # middle depth, and how far its other times lie from that, at this knot or any further one.
    # The last page is an overview, whose lanes are eight groups of bands.
    coarse: Singles  # (page, 2 * (place + coarse knot) + SQUARED_S2 or SPREAD_S, lane)
    n_bands: int
    n_knots: int  # of the station that has the most
    spacing_km: Single
    first: Integers  # per station
    place: Integers  # per channel, and one more: how many coarse knots come before its own
    of_pick: Singles  # (event, one of the names above, row)


def empty_knots(problem: Problem, geometry: Geometry, picks: Picks) -> Knots:
    """Room for the knots of a problem."""
    nearest_km, farthest_km = station_reach_km(problem)
    n_channels, n_bands = 2 * len(nearest_km), len(geometry.source_stop) // WIDTH
    most = min(
        max(KNOT_TABLE_BYTES // (4 * WIDTH * n_channels * n_bands), FEWEST_KNOTS), MOST_KNOTS - 3
    )
    span_km = np.max(farthest_km - nearest_km)
    spacing_km = max(_CELLS_PER_KNOT * problem.lattice.spacing_km, span_km / most)
    spans = (farthest_km - nearest_km) / spacing_km
    n_coarse = (np.ceil((spans + 1.1) / KNOTS_PER_COARSE).astype(np.int64) + 1) | 1
    first = (nearest_km / spacing_km).astype(np.int64)
    place = np.cumsum([0, *np.repeat(n_coarse, 2)])

    n_events, _, n_rows = picks.values.shape
    station = picks.values[:, STATION].astype(np.int64)
    phase = (np.arange(n_rows) >= picks.start[:, 1:2]).astype(np.int64)
    of_pick = aligned(n_events, 6, n_rows)
    of_pick[:, FIRST_KNOT], of_pick[:, CHANNEL] = first[station], 2 * station + phase
    of_pick[:, LAST_COARSE], of_pick[:, PLACE] = n_coarse[station] - 1, place[2 * station + phase]
    of_pick[:, FAN_ERROR_S] = _FAN_ERROR_PER_TOLERANCE * np.array(geometry.tolerance_s)[phase]
    return Knots(
        aligned(n_bands, KNOTS_PER_COARSE * place[-1], WIDTH),
        aligned(padded(n_bands) // WIDTH + 1, 2 * place[-1], WIDTH),
        n_bands,
        KNOTS_PER_COARSE * (int(n_coarse.max()) - 1) + 1,
        single(spacing_km),
        first,
        place,
        of_pick,
    )


def fill_knots(
    knots: Knots, problem: Problem, fan: Fan, times: Times, rows: Rows, first_phase: int
) -> None:
    """Sample the fan. Another engine's times differ from it by no more than is measured here."""
    for phase in range(first_phase, 2):
        _sample(knots, fan, rows, phase)
    if isinstance(times, Fan):
        return
    error_s = [
        _engine_error_s(problem, fan, times, station, phase)
        for station, phase in np.ndindex(len(problem.station_km), 2)
    ]
    channel = knots.of_pick[:, CHANNEL].astype(np.int64)
    knots.of_pick[:, ENGINE_ERROR_S] = np.take(error_s, channel) + 2 * knots.of_pick[:, FAN_ERROR_S]


def _engine_error_s(
    problem: Problem, fan: Fan, times: Sections | Volumes, station: int, phase: int
) -> float:
    lattice, n_depths = problem.lattice, WIDTH * fan.tau_s.shape[1]
    if isinstance(times, Sections):
        section_s = times.time_s[phase, times.station_receiver[station]]
        # The last columns lie past the lattice, and so past the fan's reach.
        solved_s = section_s.transpose(1, 0, 2).reshape(-1, n_depths)[:-3]
        distance_km = lattice.spacing_km * np.arange(len(solved_s), dtype=float)
        # Between two columns, a chord misses a kink by up to half of the larger rise.
        between_s = np.abs(np.diff(solved_s, axis=0)).max(initial=0) / 2
    else:
        solved_s, between_s = times.time_s[phase, station].reshape(-1, n_depths), 0
        x_km, y_km, _ = problem.station_km[station]
        distance_km = np.hypot(lattice.axis_km(0)[:, None] - x_km, lattice.axis_km(1) - y_km)
    traced_s = fan_times(fan, phase, station, distance_km.ravel())
    return float(np.abs(solved_s - traced_s).max() + between_s)


def fan_times(fan: Fan, phase: int, station: int, distance_km: Floats) -> Singles:
    """The fan's (distance, depth) times for one station; depths are padded to whole bands."""
    time_s = np.empty((len(distance_km), fan.tau_s.shape[1], WIDTH), dtype=np.float32)
    rows = empty_rows(_ROWS_AT_ONCE)
    rows.station[:] = station
    for first in range(0, len(distance_km), _ROWS_AT_ONCE):
        some_km = distance_km[first : first + _ROWS_AT_ONCE]
        rows.bearing[DISTANCE_KM, : len(some_km)] = some_km
        _tabulate(fan, phase, rows, time_s[first : first + _ROWS_AT_ONCE])
    return time_s.reshape(len(distance_km), -1)


@kernel
def _tabulate(fan: Fan, phase: int, rows: Rows, time_s: Singles) -> None:
    for band in range(time_s.shape[1]):
        ray_arrivals(fan, phase, band, rows, whole(0), len(time_s))
        for row in range(len(time_s)):
            store(time_s, (row, band), load(rows.lanes, (TIME_S, row)))


@inline
def marked_time_s(rows: Rows, row: int) -> Lanes:
    """A row's time from the fan, negated where the wave has turned."""
    time_s = load(rows.lanes, (TIME_S, row))
    return where(load(rows.lanes, (SLOPE_S_KM, row)) < 0, 0 - time_s, time_s)


@inline
def _keep_band(knots: Knots, rows: Rows, band: int, place: int, last_coarse: int) -> None:
    for knot in range(KNOTS_PER_COARSE * last_coarse + 1):
        store(knots.time_s, (band, KNOTS_PER_COARSE * place + knot), marked_time_s(rows, knot))
    spread_s = single(0)
    for knot in range(last_coarse, -1, -1):
        time_s = load(rows.lanes, (TIME_S, KNOTS_PER_COARSE * knot))
        middle_s, entry = lane(time_s, _MIDDLE_LANE), 2 * (place + knot)
        # Between knots the spread has no peak, since the slope dT/dr has no trough.
        spread_s = max(spread_s, -least(0 - abs(time_s - middle_s)))
        put(knots.coarse, (band // WIDTH, entry + SQUARED_S2, band % WIDTH), middle_s * middle_s)
        put(knots.coarse, (band // WIDTH, entry + SPREAD_S, band % WIDTH), spread_s)


@inline
def bands_per_group(knots: Knots) -> int:
    """How many bands share a lane of the overview."""
    return (knots.n_bands + WIDTH - 1) // WIDTH


@inline
def _middle_s(knots: Knots, band: int, entry: int) -> Single:
    return single(math.sqrt(at(knots.coarse, (band >> 3, entry + SQUARED_S2, band & 7))))


@inline
def _make_overview(knots: Knots, place: int, last_coarse: int) -> None:
    size, last_band, overview = bands_per_group(knots), knots.n_bands - 1, len(knots.coarse) - 1
    for group in range(WIDTH):
        first, spread_s = min(group * size, last_band), single(0)
        for knot in range(last_coarse, -1, -1):
            entry = 2 * (place + knot)
            middle_s = _middle_s(knots, min(first + size // 2, last_band), entry)
            for band in range(first, min(first + size, knots.n_bands)):
                within_s = at(knots.coarse, (band >> 3, entry + SPREAD_S, band & 7))
                spread_s = max(spread_s, abs(_middle_s(knots, band, entry) - middle_s) + within_s)
            put(knots.coarse, (overview, entry + SQUARED_S2, group), middle_s * middle_s)
            put(knots.coarse, (overview, entry + SPREAD_S, group), spread_s)


@kernel
def _sample(knots: Knots, fan: Fan, rows: Rows, phase: int) -> None:
    for station in range(len(knots.first)):
        place = knots.place[2 * station + phase]
        last_coarse = knots.place[2 * station + phase + 1] - place - 1
        count = KNOTS_PER_COARSE * last_coarse + 1
        for knot in range(count):
            rows.station[knot] = station
            rows.bearing[DISTANCE_KM, knot] = (knots.first[station] + knot) * knots.spacing_km
        for band in range(knots.n_bands):
            ray_arrivals(fan, phase, band, rows, whole(0), count)
            _keep_band(knots, rows, band, place, last_coarse)
        _make_overview(knots, place, last_coarse)

"""Each pick's travel time over a narrow cell of epicentres: a plane, and how far off it can be.

Along distance the fan's direct wave is convex and its turning waves are concave. Between three
knots on one of these, the time is off their chord by between nothing and twice what it is at
the middle knot. Where one wave overtakes the other, only a weaker rule holds: the time is
concave in r^2 (see `workers.search.exact.slabs`).
"""

import math
from typing import NamedTuple

from workers.jit.compiler import Single, inline, single, whole
from workers.jit.lanes import (
    WIDTH,
    Lanes,
    at,
    floor,
    larger,
    load,
    opaque,
    prefetch,
    smaller,
    splat,
    store,
    where,
)
from workers.problem import Singles
from workers.search.exact.knots import (
    ENGINE_ERROR_S,
    FAN_ERROR_S,
    FIRST_KNOT,
    KNOTS_PER_COARSE,
    LAST_COARSE,
    PLACE,
    Knots,
    marked_time_s,
)
from workers.search.picks import Picks, count_of, fill_bearings
from workers.times.fan.arrivals import Fan, ray_arrivals
from workers.times.rows import (
    DISTANCE_KM,
    ERROR_S,
    FAR,
    MIDDLE,
    NEAR,
    PULL,
    SLOPE_S_KM,
    TIME_S,
    Rows,
)

# In Rows.chord. A share is a multiple of the rise in time from the near knot to the far one.
_SLACK_S, _CENTRE_SHARE, _SLOPE_SHARE, _SIDEWAYS_SHARE, _KINK_SHARE, _KINK_S = range(6)
# Close to grazing, the two waves are a tolerance apart at most and may swap back and forth.
_SLACK_PER_FAN_ERROR = 0.2


class Cell(NamedTuple):
    """The columns x0 <= x < x1, y0 <= y < y1."""

    x0: int
    x1: int
    y0: int
    y1: int


@inline
def half_widths_km(picks: Picks, cell: Cell) -> tuple[Single, Single]:
    """From a cell's centre to its outermost columns."""
    half_km = single(0.5) * picks.spacing_km
    return single(cell.x1 - cell.x0 - 1) * half_km, single(cell.y1 - cell.y0 - 1) * half_km


@inline
def face_cell(knots: Knots, picks: Picks, rows: Rows, event: int, cell: Cell) -> Single:
    """Fill the bearings to a cell's centre; returns the cell's radius in knots."""
    fill_bearings(picks, rows, event, 0, (cell.x0 + cell.x1 - 1) / 2, (cell.y0 + cell.y1 - 1) / 2)
    east_km, north_km = half_widths_km(picks, cell)
    return single(math.sqrt(east_km * east_km + north_km * north_km)) / knots.spacing_km


@inline
def _set_chord(
    knots: Knots, rows: Rows, event: int, row: int, centre: Lanes, middle: Lanes, half: Lanes,
    radius: Single,
) -> None:  # fmt: skip
    """The weights of eight rows' times at `middle` and `half` to either side, all in knots."""
    # A step sideways lengthens the distance by between 0 and radius^2 / 2 r.
    per_span = 0.5 / half
    sideways = smaller(0.25 * radius * radius / centre, radius) * per_span
    store(rows.chord, (_CENTRE_SHARE, row), (centre - middle + half) * per_span + sideways)
    store(rows.chord, (_SLOPE_SHARE, row), per_span * (single(1) / knots.spacing_km))
    store(rows.chord, (_SIDEWAYS_SHARE, row), sideways)
    # The chord in r^2 sags by this share; extending it past the middle knot multiplies
    # that, and the knots' own errors, by the gain.
    sag = 0.25 * half / middle
    gain = 1 / (0.5 - sag)
    fan_error_s = load(knots.of_pick, (event, FAN_ERROR_S, row))
    engine_error_s = load(knots.of_pick, (event, ENGINE_ERROR_S, row))
    store(rows.chord, (_KINK_SHARE, row), gain * sag)
    store(rows.chord, (_KINK_S, row), (gain + 1) * fan_error_s)
    store(rows.chord, (_SLACK_S, row), _SLACK_PER_FAN_ERROR * fan_error_s + engine_error_s)


@inline
def choose_planes(knots: Knots, picks: Picks, rows: Rows, event: int, cell: Cell) -> None:
    """For each pick, three evenly spaced knots that enclose the cell, and their weights."""
    radius = face_cell(knots, picks, rows, event, cell)
    row, per_km = 0, single(1) / knots.spacing_km
    while row < count_of(picks, event):
        centre = load(rows.bearing, (DISTANCE_KM, row)) * per_km
        first = load(knots.of_pick, (event, FIRST_KNOT, row))
        middle = floor(centre + 0.5)
        last = KNOTS_PER_COARSE * load(knots.of_pick, (event, LAST_COARSE, row))
        half = smaller(floor(abs(centre - middle) + radius) + 1, 0.5 * last)
        middle = smaller(larger(middle, first + half), first + last - half)
        base = KNOTS_PER_COARSE * load(knots.of_pick, (event, PLACE, row)) - first + middle
        store(rows.knot, (NEAR, row), base - half)
        store(rows.knot, (MIDDLE, row), base)
        store(rows.knot, (FAR, row), base + half)
        _set_chord(knots, rows, event, row, centre, middle, half, radius)
        row = opaque(row + WIDTH)


@inline
def prefetch_knots(table: Singles, page: int, rows: Rows, count: int, stride: int) -> None:
    """Send for all the knots at once; the long sums that use them would wait for each in turn."""
    row = 0
    while row < count:
        prefetch(table, (page, at(rows.knot, (NEAR, row))))
        prefetch(table, (page, at(rows.knot, (MIDDLE, row))))
        prefetch(table, (page, at(rows.knot, (FAR, row))))
        row = opaque(row + stride)


@inline
def _store_plane(rows: Rows, row: int, near_s: Lanes, middle_s: Lanes, far_s: Lanes) -> None:
    """The time at the cell's centre, its slope and its error, from times marked as in `Knots`."""
    has_kink = near_s * far_s <= 0
    near_s, rise_s = abs(near_s), abs(abs(far_s) - abs(near_s))
    bulge_s = abs(middle_s) - near_s - 0.5 * rise_s
    error_s = abs(bulge_s) + at(rows.chord, (_SLACK_S, row))
    kink_s = (rise_s + 2 * error_s) * at(rows.chord, (_KINK_SHARE, row))
    error_s += where(has_kink, kink_s + at(rows.chord, (_KINK_S, row)), 0)
    time_s = near_s + bulge_s + rise_s * at(rows.chord, (_CENTRE_SHARE, row))
    store(rows.lanes, (TIME_S, row), time_s)
    store(rows.lanes, (SLOPE_S_KM, row), rise_s * at(rows.chord, (_SLOPE_SHARE, row)))
    store(rows.lanes, (ERROR_S, row), error_s + rise_s * at(rows.chord, (_SIDEWAYS_SHARE, row)))


@inline
def fill_planes(knots: Knots, picks: Picks, rows: Rows, event: int, band: int) -> None:
    """Every row's plane for the depths of a band, from the knots chosen."""
    prefetch_knots(knots.time_s, band, rows, count_of(picks, event), whole(1))
    for row in range(count_of(picks, event)):
        near_s = load(knots.time_s, (band, at(rows.knot, (NEAR, row))))
        middle_s = load(knots.time_s, (band, at(rows.knot, (MIDDLE, row))))
        _store_plane(
            rows, row, near_s, middle_s, load(knots.time_s, (band, at(rows.knot, (FAR, row))))
        )


@inline
def trace_planes(
    knots: Knots, fan: Fan, picks: Picks, rows: Rows, event: int, cell: Cell, band: int
) -> None:
    """The same for a cell of several columns, from rays at its own edges and centre. Where the
    knots lie far apart, these planes are much the tighter."""
    radius, count = face_cell(knots, picks, rows, event, cell), count_of(picks, event)
    radius_km = radius * knots.spacing_km
    for row in range(0, count, WIDTH):
        centre = load(rows.bearing, (DISTANCE_KM, row)) / knots.spacing_km
        middle = larger(centre, radius)
        _set_chord(knots, rows, event, row, centre, middle, splat(radius), radius)
        store(rows.bearing, (DISTANCE_KM, row), middle * knots.spacing_km)
    # The near and the far times wait in fields that are not yet needed.
    for step, field in ((-1, ERROR_S), (2, PULL), (-1, TIME_S)):
        for row in range(0, count, WIDTH):
            distance_km = load(rows.bearing, (DISTANCE_KM, row)) + step * radius_km
            store(rows.bearing, (DISTANCE_KM, row), larger(distance_km, 0))
        for phase in range(2):
            start, stop = at(picks.start, (event, phase)), at(picks.start, (event, phase + 1))
            ray_arrivals(fan, phase, band, rows, start, stop)
        for row in range(count):
            store(rows.lanes, (field, row), marked_time_s(rows, row))
    for row in range(count):
        near_s, far_s = load(rows.lanes, (ERROR_S, row)), load(rows.lanes, (PULL, row))
        _store_plane(rows, row, near_s, load(rows.lanes, (TIME_S, row)), far_s)

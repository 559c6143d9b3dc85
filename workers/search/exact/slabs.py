"""Planes for wide cells, a lane for each of eight bands. A slab is a wide cell of one band.

Stretching a ray's path sideways gives a path for any other distance r, whose time obeys
T^2 <= a + b r^2 by Cauchy-Schwarz. So in any 1-D medium T^2 is concave in r^2: it lies above its
chord, by at most the bulge at a middle knot over that knot's share of the way to the nearer end.
And H = sqrt(a + b r^2) lies above its tangent plane at the cell's centre. Together, T exceeds
that plane by between 0 and (b radius^2 + bulge) / 2 H, kinks and all.
"""

from workers.jit.compiler import inline, single
from workers.jit.lanes import WIDTH, at, floor, larger, load, opaque, smaller, sqrt, store
from workers.search.exact.enclosures import Cell, face_cell, prefetch_knots
from workers.search.exact.knots import (
    ENGINE_ERROR_S,
    FAN_ERROR_S,
    FIRST_KNOT,
    KNOTS_PER_COARSE,
    LAST_COARSE,
    PLACE,
    SPREAD_S,
    Knots,
)
from workers.search.picks import Picks, count_of
from workers.times.rows import DISTANCE_KM, ERROR_S, FAR, MIDDLE, NEAR, SLOPE_S_KM, TIME_S, Rows

# In Rows.chord. A share is a multiple of the rise in T^2 from the near knot to the far one.
_SLACK_S, _MIDDLE_SHARE, _CENTRE_SHARE, _SLOPE_SHARE, _RADIUS_SHARE, _BULGE_GAIN = range(6)


@inline
def choose_slabs(knots: Knots, picks: Picks, rows: Rows, event: int, cell: Cell) -> None:
    """For each pick, three coarse knots that enclose the cell, and their weights."""
    per_coarse = single(1 / KNOTS_PER_COARSE)
    radius = face_cell(knots, picks, rows, event, cell) * per_coarse
    row, per_km = 0, per_coarse / knots.spacing_km
    while row < count_of(picks, event):
        centre = load(rows.bearing, (DISTANCE_KM, row)) * per_km
        first = load(knots.of_pick, (event, FIRST_KNOT, row)) * per_coarse
        last = load(knots.of_pick, (event, LAST_COARSE, row))
        near = smaller(larger(floor(centre - first - radius), 0), last - 2)
        far = smaller(larger(floor(centre - first + radius) + 1, near + 2), last)
        middle = floor(0.5 * (near + far + 1))
        base = load(knots.of_pick, (event, PLACE, row))
        store(rows.knot, (NEAR, row), 2 * (base + near))
        store(rows.knot, (MIDDLE, row), 2 * (base + middle))
        store(rows.knot, (FAR, row), 2 * (base + far))

        near, middle, far = first + near, first + middle, first + far
        per_square = 1 / ((far - near) * (far + near))
        share = (middle - near) * (middle + near) * per_square
        gain = 1 / smaller(share, 1 - share)
        store(rows.chord, (_MIDDLE_SHARE, row), share)
        store(rows.chord, (_CENTRE_SHARE, row), (centre - near) * (centre + near) * per_square)
        store(rows.chord, (_SLOPE_SHARE, row), centre * per_square * per_km)
        store(rows.chord, (_RADIUS_SHARE, row), per_square * (0.25 * radius * radius))
        store(rows.chord, (_BULGE_GAIN, row), 0.25 * gain)
        slack_s = (gain + 4) * load(knots.of_pick, (event, FAN_ERROR_S, row))
        store(
            rows.chord, (_SLACK_S, row), slack_s + load(knots.of_pick, (event, ENGINE_ERROR_S, row))
        )
        row = opaque(row + WIDTH)


@inline
def fill_slabs(knots: Knots, picks: Picks, rows: Rows, event: int, page: int, stride: int) -> None:
    """Time at the cell's centre, slope and error in every `stride`-th row, for the lanes of
    one page of the coarse knots."""
    prefetch_knots(knots.coarse, page, rows, count_of(picks, event), stride)
    row = 0
    while row < count_of(picks, event):
        near = load(knots.coarse, (page, at(rows.knot, (NEAR, row))))
        rise = load(knots.coarse, (page, at(rows.knot, (FAR, row)))) - near
        bulge = load(knots.coarse, (page, at(rows.knot, (MIDDLE, row)))) - near
        bulge -= rise * at(rows.chord, (_MIDDLE_SHARE, row))
        squared = larger(near + rise * at(rows.chord, (_CENTRE_SHARE, row)), 1e-6)
        per_time = 1 / sqrt(squared)
        excess = rise * at(rows.chord, (_RADIUS_SHARE, row)) + bulge * at(
            rows.chord, (_BULGE_GAIN, row)
        )
        half_s = excess * per_time
        spread_s = load(knots.coarse, (page, at(rows.knot, (NEAR, row)) + SPREAD_S))
        store(rows.lanes, (TIME_S, row), squared * per_time + half_s)
        store(rows.lanes, (SLOPE_S_KM, row), rise * at(rows.chord, (_SLOPE_SHARE, row)) * per_time)
        store(rows.lanes, (ERROR_S, row), abs(half_s) + spread_s + at(rows.chord, (_SLACK_S, row)))
        row = opaque(row + stride)

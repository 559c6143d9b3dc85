"""Lower bounds on an event's misfit over a rectangle of epicentres.

Over the rectangle each residual is d - g . shift, give or take an error e. For any pulls L that
sum to zero (and, for Huber, stay within k sqrt(w)), convexity gives

    misfit >= 2 sum(L residual) - sum(L^2 / w)
           >= 2 (sum(L d) - |sum(L g)| . half-widths - sum(|L| e)) - sum(L^2 / w).

The pulls of the best linearised fit in the rectangle make this tight to second order.
"""

import math
from typing import NamedTuple

import numpy as np

from workers.compiler import inline
from workers.knots import Knots
from workers.lanes import Lanes, at, larger, load, smaller, splat, store, where
from workers.misfit import (
    add_squares, bottom, bowl_of_sums, huber_bowl, huber_limit_s, huber_origin_s, mean_residual_s,
    no_sums, time_gradient,
)  # fmt: skip
from workers.picks import (
    DISTANCE_KM, ERROR_S, PULL, RESIDUAL_S, SLOPE_S_KM, TIME_S, WEIGHT, Picks, Rows, fill_bearings,
)  # fmt: skip

_ROUGH_ORIGIN_ITERATIONS = 3  # any pulls give a true bound; these give a tight one


class Cell(NamedTuple):
    """The columns x0 <= x < x1, y0 <= y < y1."""

    x0: int
    x1: int
    y0: int
    y1: int


@inline
def half_widths_km(picks: Picks, cell: Cell) -> tuple[np.float32, np.float32]:
    """From a cell's centre to its outermost columns."""
    half_km = np.float32(0.5) * picks.spacing_km
    return np.float32(cell.x1 - cell.x0 - 1) * half_km, np.float32(cell.y1 - cell.y0 - 1) * half_km


@inline
def face_cell(picks: Picks, rows: Rows, event: int, cell: Cell) -> np.float32:
    """Fill the bearings to a cell's centre; returns the cell's radius."""
    first, stop = at(picks.start, (event, 0)), at(picks.start, (event, 2))
    x, y = (cell.x0 + cell.x1 - 1) / 2, (cell.y0 + cell.y1 - 1) / 2
    fill_bearings(picks, rows, first, first, stop, x, y)
    east_km, north_km = half_widths_km(picks, cell)
    return np.float32(math.sqrt(east_km * east_km + north_km * north_km))


@inline
def _knots_around(
    knots: Knots, station: int, distance: np.float32, radius: np.float32
) -> tuple[int, int]:
    """Two knots, at least two apart, that enclose a cell; lengths are in knot spacings."""
    first, last = at(knots.first, station), knots.time_s.shape[3] - 1
    near = min(max(int(distance - radius) - first, 0), last - 2)
    return near, min(max(int(distance + radius) + 1 - first, near + 2), last)


@inline
def fill_ranges(
    knots: Knots, picks: Picks, rows: Rows, event: int, radius_km: np.float32, first_block: int
) -> None:
    """First order, a lane for each of eight blocks: a time lies between the block's earliest
    at the cell's near edge and its latest at the far edge."""
    first, per_km = at(picks.start, (event, 0)), np.float32(1) / knots.spacing_km
    for phase in range(2):
        for pick in range(at(picks.start, (event, phase)), at(picks.start, (event, phase + 1))):
            row, station = pick - first, at(picks.station, pick)
            distance = at(rows.bearing, (DISTANCE_KM, row)) * per_km
            near, far = _knots_around(knots, station, distance, radius_km * per_km)
            earliest_s = load(knots.earliest_s, (phase, station, near, first_block))
            half_s = 0.5 * (load(knots.latest_s, (phase, station, far, first_block)) - earliest_s)
            slack_s = 2 * knots.fan_error_s + at(knots.engine_error_s, (phase, station))
            picked_s = at(picks.values, (TIME_S, pick))
            store(rows.lanes, (row, RESIDUAL_S), picked_s - earliest_s - half_s)
            store(rows.lanes, (row, SLOPE_S_KM), splat(0))
            store(rows.lanes, (row, ERROR_S), half_s + slack_s)


@inline
def fill_chords(
    knots: Knots, picks: Picks, rows: Rows, event: int, radius_km: np.float32, block: int
) -> None:
    """Second order, a lane for each depth of a block.

    In s = r^2 the time lies above its chord, by at most the bulge at an inner knot divided by
    that knot's share of the way to the nearer end. And s is linear in the shift, plus between
    0 and radius^2.
    """
    first, per_km = at(picks.start, (event, 0)), np.float32(1) / knots.spacing_km
    radius, one = radius_km * per_km, np.float32(1)
    half_square, two_errors_s = np.float32(0.5) * radius * radius, np.float32(2) * knots.fan_error_s
    for phase in range(2):
        for pick in range(at(picks.start, (event, phase)), at(picks.start, (event, phase + 1))):
            row, station = pick - first, at(picks.station, pick)
            distance = at(rows.bearing, (DISTANCE_KM, row)) * per_km
            near, far = _knots_around(knots, station, distance, radius)
            inner, offset = (near + far + 1) >> 1, at(knots.first, station)
            r_near, r_inner = np.float32(offset + near), np.float32(offset + inner)
            per_square = one / np.float32((far - near) * (2 * offset + far + near))
            share = (r_inner - r_near) * (r_inner + r_near) * per_square

            near_s = load(knots.time_s, (phase, station, block, near))
            rise_s = load(knots.time_s, (phase, station, block, far)) - near_s
            bulge_s = load(knots.time_s, (phase, station, block, inner)) - near_s - rise_s * share
            half_bulge_s = (bulge_s + two_errors_s) * (np.float32(0.5) / min(share, one - share))
            along = ((distance - r_near) * (distance + r_near) + half_square) * per_square
            time_s = near_s + rise_s * along + half_bulge_s
            error_s = abs(rise_s) * (half_square * per_square) + abs(half_bulge_s)
            slack_s = two_errors_s + at(knots.engine_error_s, (phase, station))
            store(rows.lanes, (row, RESIDUAL_S), at(picks.values, (TIME_S, pick)) - time_s)
            store(
                rows.lanes,
                (row, SLOPE_S_KM),
                rise_s * ((distance + distance) * per_square * per_km),
            )
            store(rows.lanes, (row, ERROR_S), error_s + slack_s)


@inline
def _bound_of(support: Lanes, squares: Lanes) -> Lanes:
    """2 a support - a^2 squares, at the best scale 0 <= a <= 1 of the pulls."""
    scale = smaller(larger(support / squares, 0), 1)
    return scale * (2 * support - scale * squares)


@inline
def _least_squares_ranges(picks: Picks, rows: Rows, event: int) -> Lanes:
    first, origin_s = at(picks.start, (event, 0)), mean_residual_s(picks, rows, event, RESIDUAL_S)
    squares = errors = splat(0)
    for pick in range(first, at(picks.start, (event, 2))):
        d = load(rows.lanes, (pick - first, RESIDUAL_S)) - origin_s
        pull = d * at(picks.values, (WEIGHT, pick))
        squares += pull * d
        errors += abs(pull) * load(rows.lanes, (pick - first, ERROR_S))
    return _bound_of(squares - errors, squares)


@inline
def _least_squares_chords(picks: Picks, rows: Rows, event: int, cell: Cell) -> Lanes:
    first, stop = at(picks.start, (event, 0)), at(picks.start, (event, 2))
    half_x, half_y = half_widths_km(picks, cell)
    weight_sum = splat(at(picks.weight_sum, event))
    sums = add_squares(no_sums(load(rows.lanes, (0, RESIDUAL_S))), picks, rows, first, first, stop)
    bowl = bowl_of_sums(sums, weight_sum)
    east_km, north_km = bottom(bowl, -half_x, half_x, -half_y, half_y)
    origin_s = bowl.origin_s - (sums.x * east_km + sums.y * north_km) / weight_sum
    squares = errors = splat(0)
    for pick in range(first, stop):
        x, y = time_gradient(rows, pick - first)
        d = load(rows.lanes, (pick - first, RESIDUAL_S)) - origin_s - x * east_km - y * north_km
        pull = d * at(picks.values, (WEIGHT, pick))
        squares += pull * d
        errors += abs(pull) * load(rows.lanes, (pick - first, ERROR_S))
    pull_x = bowl.x - bowl.xx * east_km - bowl.xy * north_km
    pull_y = bowl.y - bowl.xy * east_km - bowl.yy * north_km
    further = abs(pull_x) * half_x - pull_x * east_km + abs(pull_y) * half_y - pull_y * north_km
    return _bound_of(squares - further - errors, squares)


@inline
def _set_huber_pulls(
    picks: Picks, rows: Rows, event: int, east_km: Lanes, north_km: Lanes
) -> Lanes:
    """Clipped pulls at a shift, the stronger sign scaled down so that they sum to zero.
    Returns the origin time."""
    first, stop = at(picks.start, (event, 0)), at(picks.start, (event, 2))
    for row in range(stop - first):
        x, y = time_gradient(rows, row)
        shifted_s = load(rows.lanes, (row, RESIDUAL_S)) - x * east_km - y * north_km
        store(rows.lanes, (row, PULL), shifted_s)
    origin_s = huber_origin_s(picks, rows, event, PULL, _ROUGH_ORIGIN_ITERATIONS)
    late = early = splat(1e-20)
    for pick in range(first, stop):
        limit_s, d = huber_limit_s(picks, pick), load(rows.lanes, (pick - first, PULL)) - origin_s
        pull = smaller(larger(d, -limit_s), limit_s) * at(picks.values, (WEIGHT, pick))
        store(rows.lanes, (pick - first, PULL), pull)
        late, early = late + larger(pull, 0), early - smaller(pull, 0)
    late_scale, early_scale = smaller(early / late, 1), smaller(late / early, 1)
    for row in range(stop - first):
        pull = load(rows.lanes, (row, PULL))
        store(rows.lanes, (row, PULL), pull * where(pull > 0, late_scale, early_scale))
    return origin_s


@inline
def _huber(picks: Picks, rows: Rows, event: int, cell: Cell, has_slopes: bool) -> Lanes:
    first = at(picks.start, (event, 0))
    half_x, half_y = half_widths_km(picks, cell)
    east_km = north_km = splat(0)
    if has_slopes:
        bowl = huber_bowl(picks, rows, event, _ROUGH_ORIGIN_ITERATIONS)
        east_km, north_km = bottom(bowl, -half_x, half_x, -half_y, half_y)
    origin_s = _set_huber_pulls(picks, rows, event, east_km, north_km)
    support = squares = pull_x = pull_y = splat(0)
    for pick in range(first, at(picks.start, (event, 2))):
        row = pick - first
        pull, (x, y) = load(rows.lanes, (row, PULL)), time_gradient(rows, row)
        support += pull * (load(rows.lanes, (row, RESIDUAL_S)) - origin_s)
        support -= abs(pull) * load(rows.lanes, (row, ERROR_S))
        squares += pull * pull / at(picks.values, (WEIGHT, pick))
        pull_x, pull_y = pull_x + pull * x, pull_y + pull * y
    return _bound_of(support - abs(pull_x) * half_x - abs(pull_y) * half_y, squares)


@inline
def lower_bound(picks: Picks, rows: Rows, event: int, cell: Cell, has_slopes: bool) -> Lanes:
    """The bound for rows filled with chords (`has_slopes`) or with ranges."""
    if not math.isinf(picks.huber_sigmas):
        return _huber(picks, rows, event, cell, has_slopes)
    if has_slopes:
        return _least_squares_chords(picks, rows, event, cell)
    return _least_squares_ranges(picks, rows, event)

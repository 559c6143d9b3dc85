"""Where, in a rectangle of epicentres, an event's misfit can be under a ceiling.

Each time is a plane, give or take an error e. In sigmas, with d the plane's residual, the true
residual r obeys

    r^2 >= d^2 / (1 + e / t) - t e    for any t > 0,

which is tightest where t = |r|. So the sum of squares is over a quadratic in the shift, and only
an ellipse is left.

For Huber, any pulls L that sum to zero and stay within k sqrt(w) give, by convexity,

    misfit >= 2 sum(L residual) - sum(L^2 / w)
           >= 2 (sum(L d) - sum(L grad T) . shift - sum(|L| e)) - sum(L^2 / w),

which leaves the epicentres on one side of a line.
"""

import math
from typing import NamedTuple

from workers.jit.compiler import Single, inline, single, subroutine
from workers.jit.lanes import (
    Lanes,
    Mask,
    at,
    bits,
    floor,
    larger,
    load,
    opaque,
    smaller,
    splat,
    sqrt,
    store,
    where,
)
from workers.search.exact.enclosures import Cell, half_widths_km
from workers.search.misfit import (
    Bowl,
    Sums,
    add_square,
    bottom,
    bowl_of_sums,
    no_sums,
)
from workers.search.picks import (
    HUBER_LIMIT_S,
    PER_SIGMA,
    Picks,
    count_of,
    residual_s,
    time_gradient,
    weight_of,
)
from workers.times.rows import ERROR_S, PULL, Rows

_DAMPING = 1e-4
_ROUNDING = 1e-5  # of float32 sums of squares, relative


class Boxes(NamedTuple):
    """For each lane, the part of a cell that may get under the ceiling, in cells, ends included."""

    is_left: Mask
    west: Lanes
    east: Lanes
    south: Lanes
    north: Lanes


class Fit(NamedTuple):
    """An origin time, and a shift from a cell's centre."""

    origin_s: Lanes
    east_km: Lanes
    north_km: Lanes


@inline
def _squares_ceiling(picks: Picks, ceiling: Single) -> Single:
    """The most that the sum of squares can be under a ceiling: if one pick has all the misfit."""
    k = picks.huber_sigmas
    root = (ceiling + k * k) / (k + k)
    return root * root if ceiling > k * k else ceiling


@inline
def _discounted_sums(
    picks: Picks, rows: Rows, event: int, stride: int, ceiling: Single
) -> tuple[Sums, Lanes, Lanes]:
    """The planes' sums of squares and of weights, each weight lowered for its plane's error; and
    the rim, above which on their bowl the true sum of squares is surely over the ceiling."""
    count = count_of(picks, event)
    typical = single(math.sqrt(ceiling * single(stride) / single(count)))
    sums, errors, weight_sum = no_sums(residual_s(picks, rows, event, 0)), splat(0), splat(0)
    row, per_typical = 0, single(1) / typical
    while row < count:
        x, y = time_gradient(rows, row)
        error = load(rows.lanes, (ERROR_S, row)) * at(picks.values, (event, PER_SIGMA, row))
        weight = weight_of(picks, event, row) / (1 + error * per_typical)
        sums = add_square(sums, weight, residual_s(picks, rows, event, row), x, y)
        errors, weight_sum = errors + error, weight_sum + weight
        row = opaque(row + stride)
    return sums, weight_sum, ceiling + typical * errors + _ROUNDING * sums.dd


@inline
def _span(
    centre_km: Lanes, reach_km: Lanes, start: int, stop: int, spacing_km: Single
) -> tuple[Lanes, Lanes]:
    """The part of `start:stop` that lies within reach, in cells; NaN for a NaN reach."""
    centre, reach = centre_km / spacing_km + (start + stop - 1) / 2, reach_km / spacing_km + 0.02
    return larger(start, centre - reach), smaller(stop - 1, centre + reach)


@inline
def _ellipse_boxes(picks: Picks, cell: Cell, bowl: Bowl, rim: Lanes) -> Boxes:
    """The boxes around the ellipses in which the bowls are under their rims."""
    half_x, half_y = half_widths_km(picks, cell)
    # Stations in one line leave a flat direction. Steepening a bowl, and raising its rim by as
    # much as that can add within the cell, excludes nothing more.
    damping = _DAMPING * (bowl.xx + bowl.yy) + 1e-3
    xx, yy = bowl.xx + damping, bowl.yy + damping
    per_determinant = 1 / (xx * yy - bowl.xy * bowl.xy)
    east_km = (bowl.x * yy - bowl.y * bowl.xy) * per_determinant
    north_km = (bowl.y * xx - bowl.x * bowl.xy) * per_determinant
    fall = (1 + 1e-3) * (bowl.x * east_km + bowl.y * north_km)
    depth = rim + damping * (half_x * half_x + half_y * half_y) - bowl.misfit + fall
    depth *= per_determinant
    west, east = _span(east_km, sqrt(depth * yy), cell.x0, cell.x1, picks.spacing_km)
    south, north = _span(north_km, sqrt(depth * xx), cell.y0, cell.y1, picks.spacing_km)
    west, south = 0 - floor(0 - west), 0 - floor(0 - south)
    return Boxes((west <= east) & (south <= north), west, east, south, north)


@inline
def _best_fit(picks: Picks, cell: Cell, sums: Sums, weight_sum: Lanes) -> Fit:
    half_x, half_y = half_widths_km(picks, cell)
    east_km, north_km = bottom(bowl_of_sums(sums, weight_sum), -half_x, half_x, -half_y, half_y)
    origin_s = sums.zero_s + (sums.d - sums.x * east_km - sums.y * north_km) / weight_sum
    return Fit(origin_s, east_km, north_km)


@inline
def _left_s(picks: Picks, rows: Rows, event: int, row: int, fit: Fit) -> Lanes:
    """A plane's residual."""
    x, y = time_gradient(rows, row)
    return residual_s(picks, rows, event, row) - fit.origin_s - x * fit.east_km - y * fit.north_km


@inline
def _refit(picks: Picks, rows: Rows, event: int, cell: Cell, fit: Fit) -> Fit:
    """One reweighted step towards the best fit in Huber's norm."""
    sums, weight_sum, row = no_sums(fit.origin_s), splat(0), 0
    while row < count_of(picks, event):
        limit_s, (x, y) = at(picks.values, (event, HUBER_LIMIT_S, row)), time_gradient(rows, row)
        size_s = larger(
            abs(_left_s(picks, rows, event, row, fit)), limit_s + load(rows.lanes, (ERROR_S, row))
        )
        weight = weight_of(picks, event, row) * limit_s / size_s
        sums = add_square(sums, weight, residual_s(picks, rows, event, row), x, y)
        row, weight_sum = opaque(row + 1), weight_sum + weight
    return _best_fit(picks, cell, sums, weight_sum)


@inline
def _set_pulls(picks: Picks, rows: Rows, event: int, fit: Fit) -> tuple[Lanes, Lanes]:
    """The pulls of a fit over their weights, had each residual lost its error. Any pulls give a
    true bound, and those of the best fit a tight one. Returns the scales for late and for early
    picks that make their sum zero."""
    late, early, row = splat(1e-20), splat(1e-20), 0
    while row < count_of(picks, event):
        d, error_s = _left_s(picks, rows, event, row, fit), load(rows.lanes, (ERROR_S, row))
        limit_s = splat(at(picks.values, (event, HUBER_LIMIT_S, row)))
        late_s = smaller(larger(d - error_s, 0), limit_s)
        early_s = smaller(larger(0 - (d + error_s), 0), limit_s)
        store(rows.lanes, (PULL, row), late_s - early_s)
        late += late_s * weight_of(picks, event, row)
        early += early_s * weight_of(picks, event, row)
        row = opaque(row + 1)
    return smaller(early / late, 1), smaller(late / early, 1)


@inline
def _beyond(need: Lanes, pull: Lanes, start: int, stop: int, picks: Picks) -> tuple[Lanes, Lanes]:
    """The part of `start:stop`, in cells, where pull times the shift in km reaches the need."""
    edge = need / (pull * picks.spacing_km) + (start + stop - 1) / 2
    first = larger(where(pull > 0, edge - 0.02, start), start)
    return 0 - floor(0 - first), smaller(where(pull < 0, edge + 0.02, stop), stop - 1)


@inline
def _huber_boxes(
    picks: Picks, rows: Rows, event: int, cell: Cell, fit: Fit, ceiling: Single
) -> Boxes:
    """The boxes in which a lower bound on the Huber misfit is under the ceiling."""
    late_scale, early_scale = _set_pulls(picks, rows, event, fit)
    support = squares = pull_x = pull_y = splat(0)
    row = 0
    while row < count_of(picks, event):
        pull_s, (x, y) = load(rows.lanes, (PULL, row)), time_gradient(rows, row)
        pull_s *= where(pull_s > 0, late_scale, early_scale)
        pull = pull_s * weight_of(picks, event, row)
        lag_s = residual_s(picks, rows, event, row) - fit.origin_s
        support += pull * lag_s - abs(pull) * load(rows.lanes, (ERROR_S, row))
        squares += pull * pull_s
        pull_x, pull_y = pull_x + pull * x, pull_y + pull * y
        row = opaque(row + 1)
    half_x, half_y = half_widths_km(picks, cell)
    most_x, most_y = abs(pull_x) * half_x, abs(pull_y) * half_y
    # The pulls may be scaled down, not up. This scale asks the most of the shift.
    scale = smaller(sqrt(ceiling / squares), 1)
    need = support - 0.5 * (ceiling / scale + scale * squares)
    west, east = _beyond(need - most_y, pull_x, cell.x0, cell.x1, picks)
    south, north = _beyond(need - most_x, pull_y, cell.y0, cell.y1, picks)
    is_left = (need <= most_x + most_y) & (west <= east) & (south <= north)
    return Boxes(is_left, west, east, south, north)


@inline
def _overlap(first: Boxes, second: Boxes) -> Boxes:
    west, east = larger(first.west, second.west), smaller(first.east, second.east)
    south, north = larger(first.south, second.south), smaller(first.north, second.north)
    is_left = first.is_left & second.is_left & (west <= east) & (south <= north)
    return Boxes(is_left, west, east, south, north)


@subroutine
def bound(
    picks: Picks, rows: Rows, event: int, cell: Cell, stride: int, ceiling: Single, n_refits: int
) -> tuple[Boxes, Bowl, Lanes]:
    """What is left of a cell, given planes in every `stride`-th row; and a bowl about its centre
    with a rim, such that columns above the rim cannot get under the ceiling. Huber's norm needs
    every row, and refits make its bound tighter."""
    sums, weight_sum, rim = _discounted_sums(
        picks, rows, event, stride, _squares_ceiling(picks, ceiling)
    )
    bowl = bowl_of_sums(sums, weight_sum)
    boxes = _ellipse_boxes(picks, cell, bowl, rim)
    if picks.is_huber and bits(boxes.is_left):
        fit = _best_fit(picks, cell, sums, weight_sum)
        for _ in range(n_refits):
            fit = _refit(picks, rows, event, cell, fit)
        boxes = _overlap(boxes, _huber_boxes(picks, rows, event, cell, fit, ceiling))
    return boxes, bowl, rim

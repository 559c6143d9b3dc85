"""An event's misfit at eight depths, and how it changes when the epicentre moves.

With residuals d, weights w = 1 / sigma^2 and origin time t, the misfit is the least over t of

    sum of rho(sqrt(w) (d - t)),    rho(r) = r^2 up to k, and 2 k |r| - k^2 beyond (Huber).

For least squares k is infinite, and t is the weighted mean of d.
"""

import math
from typing import NamedTuple

from workers.jit.compiler import inline, subroutine
from workers.jit.lanes import Lanes, at, bits, larger, load, opaque, smaller, splat, store, where
from workers.search.picks import (
    HUBER_LIMIT_S,
    Picks,
    count_of,
    residual_s,
    time_gradient,
    weight_of,
)
from workers.times.rows import PULL, Rows

_MOST_ORIGIN_STEPS = 60


class Care(NamedTuple):
    """How to draw the bowl of a Huber misfit."""

    tolerance: (
        float  # what the origin time's last step may change the misfit by; it leaves far less
    )
    # An outlier has no curvature. A little keeps steps short when most picks are outliers, and
    # with this share at 1 the bowl would never lie under the misfit.
    outlier_curvature: float


CLOSELY = Care(0.01, 0.3)  # for the misfit at the nodes
WARILY = Care(15.0, 0.8)  # for the misfit at the bottom


class Sums(NamedTuple):
    """Weighted sums of products of d, the residual less `zero_s`, and of (x, y) = grad T."""

    zero_s: Lanes
    d: Lanes
    dd: Lanes
    dx: Lanes
    dy: Lanes
    x: Lanes
    y: Lanes
    xx: Lanes
    xy: Lanes
    yy: Lanes


class Bowl(NamedTuple):
    """Misfit after a shift (a, b) km: misfit - 2 (x a + y b) + xx a^2 + 2 xy a b + yy b^2."""

    misfit: Lanes
    origin_s: Lanes
    x: Lanes
    y: Lanes
    xx: Lanes
    xy: Lanes
    yy: Lanes


@inline
def no_sums(zero_s: Lanes) -> Sums:
    """Empty sums. Residuals count from `zero_s`, or float32 would lose their small spread."""
    nil = splat(0)
    return Sums(zero_s, nil, nil, nil, nil, nil, nil, nil, nil, nil)


@inline
def add_square(sums: Sums, w: Lanes, residual_s: Lanes, x: Lanes, y: Lanes) -> Sums:
    """Add one pick of weight w, whose time has the gradient (x, y)."""
    d = residual_s - sums.zero_s
    wd, wx, wy = w * d, w * x, w * y
    return Sums(
        sums.zero_s, sums.d + wd, sums.dd + wd * d, sums.dx + wd * x, sums.dy + wd * y,
        sums.x + wx, sums.y + wy, sums.xx + wx * x, sums.xy + wx * y, sums.yy + wy * y,
    )  # fmt: skip


@inline
def add_squares(sums: Sums, picks: Picks, rows: Rows, event: int, start: int, stop: int) -> Sums:
    """Add the rows `start:stop`."""
    row = start
    while row < stop:
        x, y = time_gradient(rows, row)
        sums = add_square(
            sums, splat(weight_of(picks, event, row)), residual_s(picks, rows, event, row), x, y
        )
        row = opaque(row + 1)
    return sums


@inline
def bowl_of_sums(sums: Sums, weight_sum: Lanes) -> Bowl:
    """Take the origin time out of the sums."""
    per_weight = 1 / weight_sum
    mean_d, mean_x, mean_y = sums.d * per_weight, sums.x * per_weight, sums.y * per_weight
    return Bowl(
        larger(sums.dd - sums.d * mean_d, 0),
        sums.zero_s + mean_d,
        sums.dx - sums.x * mean_d,
        sums.dy - sums.y * mean_d,
        sums.xx - sums.x * mean_x,
        sums.xy - sums.x * mean_y,
        sums.yy - sums.y * mean_y,
    )


@inline
def _huber_origin_s(picks: Picks, rows: Rows, event: int, tolerance: float) -> Lanes:
    """The origin time, from filled rows; the residuals are left in their PULL.

    This is `workers.huber.best_origin_s` for eight depths at once. It is the search's innermost
    loop, which one depth at a time would run eight times over.
    """
    origin_s, early_s, late_s = splat(0), splat(math.inf), splat(-math.inf)
    count, weight_sum = count_of(picks, event), at(picks.weight_sum, event)
    for row in range(count):
        d = residual_s(picks, rows, event, row)
        store(rows.lanes, (PULL, row), d)
        origin_s += d * weight_of(picks, event, row)
        early_s, late_s = smaller(d, early_s), larger(d, late_s)
    origin_s /= weight_sum
    for _ in range(_MOST_ORIGIN_STEPS):
        pull, stiffness = splat(0), splat(1e-3 * weight_sum)
        for row in range(count):
            d, w = load(rows.lanes, (PULL, row)) - origin_s, splat(weight_of(picks, event, row))
            limit_s = splat(at(picks.values, (event, HUBER_LIMIT_S, row)))
            pull += w * smaller(larger(d, 0 - limit_s), limit_s)
            stiffness += where(abs(d) < limit_s, w, 0)
        early_s, late_s = where(pull > 0, origin_s, early_s), where(pull < 0, origin_s, late_s)
        step_s = pull / stiffness
        step_s = where(
            abs(step_s) < 0.9 * (late_s - early_s), step_s, 0.5 * (early_s + late_s) - origin_s
        )
        origin_s += step_s
        if not bits(step_s * step_s * weight_sum > tolerance):
            break
    return origin_s


@subroutine
def huber_sums(picks: Picks, rows: Rows, event: int, care: Care) -> tuple[Sums, Lanes]:
    """Sums whose bowl is that of the Huber misfit, from filled rows, and the sum of weights."""
    origin_s = _huber_origin_s(picks, rows, event, care.tolerance)
    misfit = weight_sum = pull_sum = dx = dy = sum_x = sum_y = xx = xy = yy = splat(0)
    row = 0
    while row < count_of(picks, event):
        d = load(rows.lanes, (PULL, row)) - origin_s
        share = smaller(at(picks.values, (event, HUBER_LIMIT_S, row)) / abs(d), 1)
        w = share * weight_of(picks, event, row)
        pull, (x, y) = w * d, time_gradient(rows, row)
        misfit, pull_sum = misfit + pull * d * (2 - share), pull_sum + pull
        w = where(share < 1, w * care.outlier_curvature, w)
        wx, wy = w * x, w * y
        weight_sum, dx, dy = weight_sum + w, dx + pull * x, dy + pull * y
        sum_x, sum_y, xx, xy, yy = sum_x + wx, sum_y + wy, xx + wx * x, xy + wx * y, yy + wy * y
        row = opaque(row + 1)
    return Sums(origin_s, pull_sum, misfit, dx, dy, sum_x, sum_y, xx, xy, yy), weight_sum


@inline
def height(bowl: Bowl, east_km: Lanes, north_km: Lanes) -> Lanes:
    """The bowl's misfit after a shift."""
    along_x = bowl.xx * east_km + 2 * (bowl.xy * north_km - bowl.x)
    return bowl.misfit + east_km * along_x + north_km * (bowl.yy * north_km - 2 * bowl.y)


@inline
def bottom(bowl: Bowl, west: float, east: float, south: float, north: float) -> tuple[Lanes, Lanes]:
    """The shift to the bowl's lowest point within these limits, all in km."""
    damping = 1e-5 * (bowl.xx + bowl.yy) + 1e-6  # stations in one line leave a flat direction
    xx, yy = bowl.xx + damping, bowl.yy + damping
    east_km = (bowl.x * yy - bowl.y * bowl.xy) / (xx * yy - bowl.xy * bowl.xy)
    east_km = smaller(larger(east_km, west), east)
    north_km = smaller(larger((bowl.y - bowl.xy * east_km) / yy, south), north)
    east_km = smaller(larger((bowl.x - bowl.xy * north_km) / xx, west), east)
    return east_km, north_km

"""An event's misfit at eight depths, and how it changes when the epicentre moves.

With residuals d, weights w = 1 / sigma^2 and origin time t, the misfit is the least over t of

    sum of rho(sqrt(w) (d - t)),    rho(r) = r^2 up to k, and 2 k |r| - k^2 beyond (Huber).

For least squares k is infinite, and t is the weighted mean of d.
"""

import math
from typing import NamedTuple

import numpy as np

from workers.compiler import inline
from workers.lanes import Lanes, at, bits, larger, load, smaller, splat, where
from workers.picks import EAST, NORTH, RESIDUAL_S, SLOPE_S_KM, WEIGHT, Picks, Rows

_ORIGIN_MISFIT_TOLERANCE = 1e-3
# An outlier has no curvature; a little keeps steps short when most picks are outliers.
_OUTLIER_CURVATURE = 0.3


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
def time_gradient(rows: Rows, row: int) -> tuple[Lanes, Lanes]:
    """dT/dx and dT/dy of one pick."""
    slope = load(rows.lanes, (row, SLOPE_S_KM))
    return slope * at(rows.bearing, (EAST, row)), slope * at(rows.bearing, (NORTH, row))


@inline
def add_squares(sums: Sums, picks: Picks, rows: Rows, first: int, start: int, stop: int) -> Sums:
    """Add picks `start:stop`, of which pick `first` is in row 0."""
    zero_s, sum_d, dd, dx, dy, sum_x, sum_y, xx, xy, yy = sums
    for pick in range(start, stop):
        w = splat(at(picks.values, (WEIGHT, pick)))
        d = load(rows.lanes, (pick - first, RESIDUAL_S)) - zero_s
        x, y = time_gradient(rows, pick - first)
        wd, wx, wy = w * d, w * x, w * y
        sum_d, dd, dx, dy = sum_d + wd, dd + wd * d, dx + wd * x, dy + wd * y
        sum_x, sum_y, xx, xy, yy = sum_x + wx, sum_y + wy, xx + wx * x, xy + wx * y, yy + wy * y
    return Sums(zero_s, sum_d, dd, dx, dy, sum_x, sum_y, xx, xy, yy)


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
def huber_limit_s(picks: Picks, pick: int) -> np.float32:
    """The residual beyond which a pick counts linearly."""
    return picks.huber_sigmas / np.float32(math.sqrt(at(picks.values, (WEIGHT, pick))))


@inline
def mean_residual_s(picks: Picks, rows: Rows, event: int, entry: int) -> Lanes:
    """The least-squares origin time for one entry of the rows."""
    first, mean_s = at(picks.start, (event, 0)), splat(0)
    for pick in range(first, at(picks.start, (event, 2))):
        mean_s += load(rows.lanes, (pick - first, entry)) * at(picks.values, (WEIGHT, pick))
    return mean_s / at(picks.weight_sum, event)


@inline
def huber_origin_s(picks: Picks, rows: Rows, event: int, entry: int, iterations: int) -> Lanes:
    """The origin time, by means in which an outlier's weight is w k / |r|."""
    first = at(picks.start, (event, 0))
    origin_s = mean_residual_s(picks, rows, event, entry)
    for _ in range(iterations):
        pull = weight_sum = splat(0)
        for pick in range(first, at(picks.start, (event, 2))):
            d = load(rows.lanes, (pick - first, entry)) - origin_s
            w = smaller(huber_limit_s(picks, pick) / abs(d), 1) * at(picks.values, (WEIGHT, pick))
            pull, weight_sum = pull + w * d, weight_sum + w
        step_s = pull / weight_sum
        origin_s += step_s
        if not bits(step_s * pull > _ORIGIN_MISFIT_TOLERANCE):
            break
    return origin_s


@inline
def huber_bowl(picks: Picks, rows: Rows, event: int, iterations: int) -> Bowl:
    """The bowl of the Huber misfit, from filled rows."""
    first = at(picks.start, (event, 0))
    origin_s = huber_origin_s(picks, rows, event, RESIDUAL_S, iterations)
    misfit = weight_sum = dx = dy = sum_x = sum_y = xx = xy = yy = splat(0)
    for pick in range(first, at(picks.start, (event, 2))):
        w = splat(at(picks.values, (WEIGHT, pick)))
        d = load(rows.lanes, (pick - first, RESIDUAL_S)) - origin_s
        share = smaller(huber_limit_s(picks, pick) / abs(d), 1)
        pull = w * share * d
        misfit += pull * d * (2 - share)
        x, y = time_gradient(rows, pick - first)
        w = where(share < 1, w * share * _OUTLIER_CURVATURE, w)
        wx, wy = w * x, w * y
        weight_sum, dx, dy = weight_sum + w, dx + pull * x, dy + pull * y
        sum_x, sum_y, xx, xy, yy = sum_x + wx, sum_y + wy, xx + wx * x, xy + wx * y, yy + wy * y
    sums = Sums(origin_s, splat(0), misfit, dx, dy, sum_x, sum_y, xx, xy, yy)
    return bowl_of_sums(sums, weight_sum)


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

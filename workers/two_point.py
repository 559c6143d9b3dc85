"""The first arrival between two points of a 1-D medium, in closed form with root finding.

A ray of apparent velocity u = 1/p crosses the distance X(u) and gathers the delay tau(u); the
time over a distance r is r/u + tau. The first arrival is the least of

- the direct wave, which stays between the depths of its ends;
- rays that turn in a gradient below both ends or above both, where X = r;
- paths that run level along a velocity record there (head waves), where X <= r.

Rows cut a profile into segments: segment k lies between rows k - 1 and k, so the first and the
last are half-spaces. u is carried as u^2 = fastest^2 + excess, with `fastest` the greatest velocity
crossed, which keeps its digits for rays that graze a thin layer.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from workers.compiler import inline, kernel, subroutine
from workers.problem import Floats

# A turning ray that is earlier than the one found by less than this may be missed.
_TOLERANCE_S = 2e-7
# The time is stationary in u, so this error in X leaves far less than a microsecond.
_RELATIVE_MISS = 1e-7
_VERTICAL_EXCESS = 1e30

# Time, fastest, excess, and the depth at which the ray turns or runs level (NaN if direct).
Ray = tuple[float, float, float, float]


@inline
def clip_segment(
    depth_km: Floats, velocity_km_s: Floats, segment: int, top_km: float, bottom_km: float
) -> tuple[float, float, float, float]:
    """Top, bottom and their velocities of the part of a segment between two depths.

    The bottom is not below the top if there is no such part.
    """
    last = len(depth_km) - 1
    if segment == 0:
        return top_km, min(bottom_km, depth_km[0]), velocity_km_s[0], velocity_km_s[0]
    if segment > last:
        return max(top_km, depth_km[last]), bottom_km, velocity_km_s[last], velocity_km_s[last]
    upper, lower = depth_km[segment - 1], depth_km[segment]
    v_upper, v_lower = velocity_km_s[segment - 1], velocity_km_s[segment]
    v_top, v_bottom = v_upper, v_lower
    if upper < top_km < lower:
        v_top = v_upper + (v_lower - v_upper) * (top_km - upper) / (lower - upper)
    if upper < bottom_km < lower:
        v_bottom = v_upper + (v_lower - v_upper) * (bottom_km - upper) / (lower - upper)
    return max(top_km, upper), min(bottom_km, lower), v_top, v_bottom


@inline
def _segment_below(depth_km: Floats, at_km: float) -> int:
    segment = 0
    for row in range(len(depth_km)):
        segment += depth_km[row] <= at_km
    return segment


@inline
def steepness(velocity_km_s: float, fastest: float, excess: float) -> float:
    """w = sqrt(u^2 - v^2), which is u times the cosine of the ray's angle from the vertical."""
    return math.sqrt(max(excess + (fastest - velocity_km_s) * (fastest + velocity_km_s), 1e-40))


@inline
def segment_time_s(
    thickness_km: float, va: float, vb: float, wa: float, wb: float, u: float
) -> float:
    """Time across a gradient g from va to vb: ln[vb (u + wa) / (va (u + wb))] / g."""
    per_km_s = u * (1 + u * (va + vb) / (vb * wa + va * wb)) / (va * (u + wb))
    return thickness_km * math.log1p((vb - va) * per_km_s) / (vb - va)


@subroutine
def _reach(
    depth_km: Floats,
    velocity_km_s: Floats,
    top: float,
    bottom: float,
    fastest: float,
    excess: float,
) -> tuple[float, float]:
    """X = sum of h (va + vb) / (wa + wb) between two depths, and dX/dexcess."""
    reach = slope = 0.0
    if bottom <= top:
        return reach, slope
    # This is the hot loop, so it clips the two end segments only and takes one root a row.
    row = _segment_below(depth_km, top)
    za, _, va, _ = clip_segment(depth_km, velocity_km_s, row, top, bottom)
    wa = steepness(va, fastest, excess)
    while za < bottom:
        if row < len(depth_km) and depth_km[row] <= bottom:
            zb, vb = depth_km[row], velocity_km_s[row]
        else:
            _, zb, _, vb = clip_segment(depth_km, velocity_km_s, row, top, bottom)
        wb = steepness(vb, fastest, excess)
        share = (zb - za) * (va + vb) / ((wa + wb) * wa * wb)
        reach += share * wa * wb
        slope -= 0.5 * share
        row, za, va, wa = row + 1, zb, vb, wb
    return reach, slope


@subroutine
def _delay_s(
    depth_km: Floats,
    velocity_km_s: Floats,
    top: float,
    bottom: float,
    fastest: float,
    excess: float,
) -> float:
    """tau, the integral of sqrt(1/v^2 - 1/u^2) between two depths."""
    u = math.sqrt(fastest * fastest + excess)
    delay = 0.0
    for segment in range(len(depth_km) + 1):
        za, zb, va, vb = clip_segment(depth_km, velocity_km_s, segment, top, bottom)
        if za >= bottom:
            break
        if zb > za:
            wa, wb = steepness(va, fastest, excess), steepness(vb, fastest, excess)
            if abs(vb - va) < 1e-7 * va:
                mean_w = (wa * wa + wa * wb + wb * wb) / (1.5 * (wa + wb))
                delay += 2 * (zb - za) * mean_w / (u * (va + vb))
            else:
                reach = (zb - za) * (va + vb) / (wa + wb)
                delay += segment_time_s(zb - za, va, vb, wa, wb, u) - reach / u
    return delay


@subroutine
def _fastest_between(depth_km: Floats, velocity_km_s: Floats, top: float, bottom: float) -> float:
    """The greatest velocity strictly between two depths; 0 if they are the same."""
    fastest = 0.0
    for segment in range(len(depth_km) + 1):
        za, zb, va, vb = clip_segment(depth_km, velocity_km_s, segment, top, bottom)
        if zb > za:
            fastest = max(fastest, va, vb)
    return fastest


@subroutine
def _direct_ray(
    depth_km: Floats, velocity_km_s: Floats, distance_km: float, top: float, bottom: float
) -> Ray:
    """The quickest path between the two depths; it runs level where no ray reaches far enough."""
    fastest = _fastest_between(depth_km, velocity_km_s, top, bottom)
    if fastest == 0.0:
        return math.inf, 0.0, 0.0, math.nan
    excess = 0.0
    if _reach(depth_km, velocity_km_s, top, bottom, fastest, excess)[0] > distance_km:
        # X is concave in y = excess^-1/2, so Newton's steps from this lower bound never overshoot.
        y = max(distance_km / (fastest * (bottom - top)), _VERTICAL_EXCESS**-0.5)
        for _ in range(100):
            excess = 1 / (y * y)
            reach, slope = _reach(depth_km, velocity_km_s, top, bottom, fastest, excess)
            if distance_km - reach <= _RELATIVE_MISS * distance_km:
                break
            y += (reach - distance_km) * y / (2 * slope * excess)
    delay = _delay_s(depth_km, velocity_km_s, top, bottom, fastest, excess)
    return distance_km / math.sqrt(fastest * fastest + excess) + delay, fastest, excess, math.nan


@subroutine
def _detour_reach(
    depth_km: Floats,
    velocity_km_s: Floats,
    top: float,
    bottom: float,
    far_km: float,
    fastest: float,
    excess: float,
) -> tuple[float, float]:
    """X and dX/dexcess between the ends, by way of a depth below both or above both."""
    once = _reach(depth_km, velocity_km_s, top, bottom, fastest, excess)
    upper, lower = (bottom, far_km) if far_km > bottom else (far_km, top)
    twice = _reach(depth_km, velocity_km_s, upper, lower, fastest, excess)
    return once[0] + 2 * twice[0], once[1] + 2 * twice[1]


@subroutine
def _detour_ray(
    depth_km: Floats,
    velocity_km_s: Floats,
    distance_km: float,
    top: float,
    bottom: float,
    far_km: float,
    u: float,
) -> Ray:
    """The path that is level at `far_km`, where the velocity is u."""
    upper, lower = (bottom, far_km) if far_km > bottom else (far_km, top)
    once = _delay_s(depth_km, velocity_km_s, top, bottom, u, 0.0)
    twice = _delay_s(depth_km, velocity_km_s, upper, lower, u, 0.0)
    return distance_km / u + once + 2 * twice, u, 0.0, far_km


@subroutine
def _turning_ray(
    depth_km: Floats,
    velocity_km_s: Floats,
    distance_km: float,
    top: float,
    bottom: float,
    near_km: float,
    v_near: float,
    km_per_km_s: float,
    fastest: float,
    v_far: float,
    legs: tuple[float, float],
    best: Ray,
) -> tuple[Ray, tuple[float, float]]:
    """Improve `best` by the rays that turn in one gradient, with u from `fastest` to `v_far`.

    X = A + B: the legs to the gradient, convex and falling in the excess, and the arc within it,
    2 sqrt(u^2 - v_near^2) / g, concave and rising. Chords and tangents therefore bound X on an
    interval, which is halved until it can hide no ray. The time has a minimum where X rises
    through r. `legs` is A and its slope at the start; X and its slope at the end are returned.
    """
    arc_per_w = 2 * abs(km_per_km_s)
    end = math.sqrt((v_far - fastest) * (v_far + fastest))
    low, width = 0.0, end  # in sqrt(excess), in which X is smooth
    w_low = steepness(v_near, fastest, 0.0)
    for _ in range(2000):
        high = min(low + width, end)
        next_legs = _detour_reach(depth_km, velocity_km_s, top, bottom, near_km, fastest, high**2)
        w_high = steepness(v_near, fastest, high**2)
        miss_low = legs[0] + arc_per_w * w_low - distance_km
        miss_high = next_legs[0] + arc_per_w * w_high - distance_km
        span = (high - low) * (high + low)
        arc_slope = 0.5 * arc_per_w / w_high
        most = max(miss_high, legs[0] + arc_per_w * w_high - arc_slope * span - distance_km)
        least = min(miss_high, next_legs[0] - next_legs[1] * span + arc_per_w * w_low - distance_km)
        if (miss_low > 0) != (miss_high > 0):
            hidden_km = most - least
        else:
            hidden_km = -least if miss_high > 0 else most
        monotonic = legs[1] + arc_slope > 0 or next_legs[1] + 0.5 * arc_per_w / w_low < 0
        resolved = monotonic or hidden_km * span < 2 * fastest**3 * _TOLERANCE_S
        if not resolved and width > 1e-9:
            width = 0.5 * (high - low)
            continue
        if miss_low <= 0 < miss_high:
            left, right = low, high
            root = low + (high - low) * miss_low / (miss_low - miss_high)
            for _ in range(60):
                reach, slope = _detour_reach(
                    depth_km, velocity_km_s, top, bottom, near_km, fastest, root**2
                )
                w = steepness(v_near, fastest, root**2)
                miss = reach + arc_per_w * w - distance_km
                if abs(miss) <= _RELATIVE_MISS * distance_km or right - left < 1e-12:
                    break
                left, right = (left, root) if miss > 0 else (root, right)
                root -= miss / (root * (2 * slope + arc_per_w / w) + 1e-300)
                if not left < root < right:
                    root = 0.5 * (left + right)
            u = math.sqrt(fastest * fastest + root * root)
            far_km = near_km + (u - v_near) * km_per_km_s
            ray = _detour_ray(depth_km, velocity_km_s, distance_km, top, bottom, far_km, u)
            if ray[0] < best[0]:
                best = ray
        low, w_low, legs, width = high, w_high, next_legs, 2 * width
        if high == end:
            break
    return best, (legs[0] + arc_per_w * w_low, -math.inf)


@subroutine
def _quickest_detour(
    depth_km: Floats,
    velocity_km_s: Floats,
    distance_km: float,
    top: float,
    bottom: float,
    downward: bool,
    fastest: float,
    best: Ray,
) -> Ray:
    """Improve `best` by the paths that go below both ends, or above both."""
    upper, lower = (bottom, math.inf) if downward else (-math.inf, top)
    ceiling = _fastest_between(depth_km, velocity_km_s, upper, lower)
    if ceiling <= fastest:
        return best
    # No path that reaches the segment in hand is quicker than this.
    floor_s = distance_km / ceiling + _delay_s(depth_km, velocity_km_s, top, bottom, ceiling, 0.0)
    turned_before = False
    legs = (0.0, 0.0)
    for step in range(len(depth_km) + 1):
        segment = step if downward else len(depth_km) - step
        za, zb, va, vb = clip_segment(depth_km, velocity_km_s, segment, upper, lower)
        if zb <= za:
            continue
        near, far, v_near, v_far = (za, zb, va, vb) if downward else (zb, za, vb, va)
        record = turned_before or v_near > fastest
        continuous = turned_before and v_near == fastest
        fastest = max(fastest, v_near)
        turns = v_far > fastest
        if (record or turns) and not continuous:
            legs = _detour_reach(depth_km, velocity_km_s, top, bottom, near, fastest, 0.0)
        # Where the velocity goes on rising, a ray that turns further on beats the level path.
        if record and legs[0] <= distance_km and not (turns and v_near == fastest):
            ray = _detour_ray(depth_km, velocity_km_s, distance_km, top, bottom, near, fastest)
            if ray[0] < best[0]:
                best = ray
        if turns:
            best, legs = _turning_ray(
                depth_km,
                velocity_km_s,
                distance_km,
                top,
                bottom,
                near,
                v_near,
                (far - near) / (v_far - v_near),
                fastest,
                v_far,
                legs,
                best,
            )
            fastest = v_far
        turned_before = turns
        if fastest >= ceiling and not turns:
            break
        slowness = 1 / max(va, vb)
        floor_s += 2 * (zb - za) * math.sqrt(max(slowness**2 - ceiling**-2, 0.0))
        if floor_s > best[0]:
            break
    return best


@subroutine
def trace(
    depth_km: Floats,
    velocity_km_s: Floats,
    distance_km: float,
    source_depth_km: float,
    receiver_depth_km: float,
) -> Ray:
    """The first-arriving ray."""
    top, bottom = min(source_depth_km, receiver_depth_km), max(source_depth_km, receiver_depth_km)
    best = _direct_ray(depth_km, velocity_km_s, distance_km, top, bottom)
    fastest = best[1]
    for downward in (True, False):
        best = _quickest_detour(
            depth_km, velocity_km_s, distance_km, top, bottom, downward, fastest, best
        )
    return best


@subroutine
def source_slowness(
    depth_km: Floats,
    velocity_km_s: Floats,
    source_depth_km: float,
    receiver_depth_km: float,
    ray: Ray,
) -> tuple[float, float]:
    """dT/ddistance and dT/dsource_depth of a ray; on a jump, for the side it leaves by."""
    _, fastest, excess, far_km = ray
    u = math.sqrt(fastest * fastest + excess)
    heading_km = receiver_depth_km if math.isnan(far_km) or far_km == source_depth_km else far_km
    top, bottom = min(source_depth_km, heading_km), max(source_depth_km, heading_km)
    vertical = 0.0
    for segment in range(len(depth_km) + 1):
        za, zb, va, vb = clip_segment(depth_km, velocity_km_s, segment, top, bottom)
        if zb > za and za == source_depth_km:
            vertical = -steepness(va, fastest, excess) / (u * va)
        elif zb > za and zb == source_depth_km:
            vertical = steepness(vb, fastest, excess) / (u * vb)
    return 1 / u, vertical


@kernel
def first_arrival(
    depth_km: Floats,
    velocity_km_s: Floats,
    distance_km: float,
    source_depth_km: float,
    receiver_depth_km: float,
) -> tuple[float, float, float]:
    """Time in s, dT/ddistance and dT/dsource_depth in s/km; NaN unless the ends are finite."""
    if not math.isfinite(distance_km + source_depth_km + receiver_depth_km):
        return math.nan, math.nan, math.nan
    ray = trace(depth_km, velocity_km_s, distance_km, source_depth_km, receiver_depth_km)
    level, down = source_slowness(depth_km, velocity_km_s, source_depth_km, receiver_depth_km, ray)
    return ray[0], level, down


@kernel
def _fill_arrivals(depth_km: Floats, velocity_km_s: Floats, ends: Floats, out: Floats) -> None:
    for n in range(ends.shape[1]):
        out[0, n], out[1, n], out[2, n] = first_arrival(
            depth_km, velocity_km_s, ends[0, n], ends[1, n], ends[2, n]
        )


def first_arrivals(
    depth_km: ArrayLike,
    velocity_km_s: ArrayLike,
    distance_km: ArrayLike,
    source_depth_km: ArrayLike,
    receiver_depth_km: ArrayLike,
) -> tuple[Floats, Floats, Floats]:
    """`first_arrival` for distances and depths that broadcast against each other."""
    ends = np.array(
        np.broadcast_arrays(distance_km, source_depth_km, receiver_depth_km), dtype=float, order="C"
    )
    out = np.empty_like(ends)
    profile = np.array(depth_km, dtype=float), np.array(velocity_km_s, dtype=float)
    _fill_arrivals(*profile, ends.reshape(3, -1), out.reshape(3, -1))
    return out[0, ...], out[1, ...], out[2, ...]

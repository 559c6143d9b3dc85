"""The first arrival between two points of a 1-D medium, in closed form with root finding.

A ray of apparent velocity u = 1/p crosses the distance X(u) and gathers the delay tau(u); the
time over a distance r is r/u + tau. The first arrival is the least of

- the direct wave, which stays between the depths of its ends;
- rays that turn in a gradient below both ends or above both, where X = r;
- paths that run level along a velocity record there (head waves), where X <= r.

All is `inline`: counting the references to the profile in every call would take most of the time.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from workers.earth import FLAT, Earth, flat_depth_km, flat_profile, stretch
from workers.jit.compiler import inline, kernel
from workers.problem import Floats
from workers.times.segments import clip_segment, fastest_between, leg_delay_s, leg_reach, steepness

# A turning ray that is earlier than the one found by less than this may be missed.
_TOLERANCE_S = 2e-7
# The time is stationary in u, so this error in X leaves far less than a microsecond.
_RELATIVE_MISS = 1e-7
_VERTICAL_EXCESS = 1e30

# Time, fastest, excess, and the depth at which the ray turns or runs level (NaN if direct).
Ray = tuple[float, float, float, float]


@inline
def _direct_ray(
    depth_km: Floats, velocity_km_s: Floats, distance_km: float, top: float, bottom: float
) -> Ray:
    """The quickest path between the two depths; it runs level where no ray reaches far enough."""
    fastest = fastest_between(depth_km, velocity_km_s, top, bottom)
    if fastest == 0.0:
        fastest = fastest_between(depth_km, velocity_km_s, top - 1e-9, bottom + 1e-9)
        return distance_km / fastest, fastest, 0.0, math.nan
    excess = 0.0
    if leg_reach(depth_km, velocity_km_s, top, bottom, fastest, excess)[0] > distance_km:
        # X is concave in y = excess^-1/2, so Newton's steps from this lower bound never overshoot.
        y = max(distance_km / (fastest * (bottom - top)), _VERTICAL_EXCESS**-0.5)
        for _ in range(100):
            excess = 1 / (y * y)
            reach, slope = leg_reach(depth_km, velocity_km_s, top, bottom, fastest, excess)
            if distance_km - reach <= _RELATIVE_MISS * distance_km:
                break
            y += (reach - distance_km) * y / (2 * slope * excess)
    delay = leg_delay_s(depth_km, velocity_km_s, top, bottom, fastest, excess)
    return distance_km / math.sqrt(fastest * fastest + excess) + delay, fastest, excess, math.nan


@inline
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
    once = leg_reach(depth_km, velocity_km_s, top, bottom, fastest, excess)
    upper, lower = (bottom, far_km) if far_km > bottom else (far_km, top)
    twice = leg_reach(depth_km, velocity_km_s, upper, lower, fastest, excess)
    return once[0] + 2 * twice[0], once[1] + 2 * twice[1]


@inline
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
    once = leg_delay_s(depth_km, velocity_km_s, top, bottom, u, 0.0)
    twice = leg_delay_s(depth_km, velocity_km_s, upper, lower, u, 0.0)
    return distance_km / u + once + 2 * twice, u, 0.0, far_km


@inline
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
    through r. `legs` is A and its slope at the start; The same for the next gradient are returned.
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


@inline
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
    ceiling = fastest_between(depth_km, velocity_km_s, upper, lower)
    if ceiling <= fastest:
        return best
    # No path that reaches the segment in hand is quicker than this.
    floor_s = distance_km / ceiling + leg_delay_s(
        depth_km, velocity_km_s, top, bottom, ceiling, 0.0
    )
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


@inline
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


@inline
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


@inline
def ray_in_earth(
    profile: tuple[Floats, Floats], radius_km: float, distance_km: float, source_km: float,
    receiver_km: float,
) -> tuple[Ray, float, float]:  # fmt: skip
    """The first ray through a `flat_profile` between true depths, and dT/ddistance and
    dT/dsource_depth in s/km; NaN unless the ends are finite."""
    end_km, start_km = flat_depth_km(receiver_km, radius_km), flat_depth_km(source_km, radius_km)
    if not math.isfinite(distance_km + start_km + end_km):
        return (math.nan, math.nan, math.nan, math.nan), math.nan, math.nan
    ray = trace(profile[0], profile[1], distance_km, start_km, end_km)
    level, down = source_slowness(profile[0], profile[1], start_km, end_km, ray)
    return ray, level, down * stretch(source_km, radius_km)


@inline
def arrival_in_earth(
    profile: tuple[Floats, Floats], radius_km: float, distance_km: float, source_km: float,
    receiver_km: float,
) -> tuple[float, float, float]:  # fmt: skip
    """The time in s of `ray_in_earth`, and its two derivatives."""
    ray, level, down = ray_in_earth(profile, radius_km, distance_km, source_km, receiver_km)
    return ray[0], level, down


@kernel
def first_arrival(
    depth_km: Floats,
    velocity_km_s: Floats,
    distance_km: float,
    source_depth_km: float,
    receiver_depth_km: float,
) -> tuple[float, float, float]:
    """`arrival_in_earth` for a flat one."""
    return arrival_in_earth(
        (depth_km, velocity_km_s), math.inf, distance_km, source_depth_km, receiver_depth_km
    )


@kernel
def _fill_arrivals(
    profile: tuple[Floats, Floats], radius_km: float, ends: Floats, out: Floats
) -> None:
    for n in range(ends.shape[1]):
        out[0, n], out[1, n], out[2, n] = arrival_in_earth(
            profile, radius_km, ends[0, n], ends[1, n], ends[2, n]
        )


def first_arrivals(
    depth_km: ArrayLike,
    velocity_km_s: ArrayLike,
    distance_km: ArrayLike,
    source_depth_km: ArrayLike,
    receiver_depth_km: ArrayLike,
    earth: Earth = FLAT,
) -> tuple[Floats, Floats, Floats]:
    """`first_arrival` in some Earth, for distances and true depths that broadcast."""
    ends = np.array(
        np.broadcast_arrays(distance_km, source_depth_km, receiver_depth_km), dtype=float, order="C"
    )
    out = np.empty_like(ends)
    profile = np.array(depth_km, dtype=float), np.array(velocity_km_s, dtype=float)
    _fill_arrivals(
        flat_profile(earth, *profile), earth.radius_km, ends.reshape(3, -1), out.reshape(3, -1)
    )
    return out[0, ...], out[1, ...], out[2, ...]

"""The distance, time and delay of a ray across the linear segments of a profile.

u is the ray's apparent velocity, 1/p.

Rows cut a profile into segments: segment k lies between rows k - 1 and k, so the first and the
last are half-spaces. u is carried as u^2 = fastest^2 + excess, with `fastest` the greatest velocity
crossed, which keeps its digits for rays that graze a thin layer.
"""

import math

from workers.jit.compiler import inline
from workers.problem import Floats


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


@inline
def leg_reach(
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


@inline
def leg_delay_s(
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


@inline
def fastest_between(depth_km: Floats, velocity_km_s: Floats, top: float, bottom: float) -> float:
    """The greatest velocity strictly between two depths; 0 if they are the same."""
    fastest = 0.0
    for segment in range(len(depth_km) + 1):
        za, zb, va, vb = clip_segment(depth_km, velocity_km_s, segment, top, bottom)
        if zb > za:
            fastest = max(fastest, va, vb)
    return fastest

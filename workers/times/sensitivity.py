"""How first-arrival times change with the rows of a medium.

By Fermat's principle the path may be held still: dT = -integral of dv / v^2 along it.
"""

import math
from typing import NamedTuple

import numpy as np

from workers.earth import FLAT, Earth, chord_ends, flat_depth_km, flat_rows, stretch
from workers.jit.compiler import inline, kernel
from workers.problem import Floats
from workers.times.segments import clip_segment, segment_time_s, steepness
from workers.times.two_point import trace


class Traced(NamedTuple):
    """Rays that were found before, and the flat profile that they were traced through."""

    profile: tuple[Floats, Floats]
    rays: Floats  # (ray, 3): each `Ray` without its time


def true_row_derivatives(
    earth: Earth,
    depth_km: Floats,
    velocity_km_s: Floats,
    distance_km: Floats,
    source_depth_km: Floats,
    receiver_depth_km: Floats,
) -> Floats:
    """dT by each row's velocity and by each row's depth, as (ray, 2, row).

    The two rows of a jump move together; only the sum of their depth derivatives has a meaning.
    """
    count, ends_km = len(depth_km), (distance_km, source_depth_km, receiver_depth_km)
    each_alone = np.eye(2 * count).reshape(2, count, -1)
    by_row = time_derivatives(earth, (depth_km, velocity_km_s), each_alone, ends_km)
    return by_row.reshape(-1, 2, count)


def row_derivatives(
    depth_km: Floats,
    velocity_km_s: Floats,
    distance_km: Floats,
    source_depth_km: Floats,
    receiver_depth_km: Floats,
) -> Floats:
    """`true_row_derivatives` in a flat Earth."""
    ends_km = distance_km, source_depth_km, receiver_depth_km
    return true_row_derivatives(FLAT, depth_km, velocity_km_s, *ends_km)


def time_derivatives(
    earth: Earth,
    profile: tuple[Floats, Floats],
    rates: Floats,
    ends_km: tuple[Floats, Floats, Floats],
    traced: Traced | None = None,
) -> Floats:
    """dT/dparameter as (ray, parameter), for rays of these distances between these true depths.

    `rates` is (2, row, parameter): how the true rows' velocities and depths change. The rays are
    traced again unless `traced` found them in the very same rows.
    """
    radius_km, (depth_km, velocity_km_s) = earth.radius_km, profile
    if math.isfinite(radius_km):
        at_km, place = chord_ends(earth, depth_km, velocity_km_s, velocity_km_s)
        profile = flat_rows(radius_km, (at_km, place), velocity_km_s)
        shares = np.maximum(1 - np.abs(place[:, None] - np.arange(len(depth_km))), 0)
        rates = np.einsum("fr,krp->kfp", shares * stretch(at_km, radius_km)[:, None], rates)
        rates[1, 0] *= at_km[0] == depth_km[0]  # a row added at the highest sensor stays there
        # A deeper row flattens to a faster one.
        rates[0] += rates[1] * profile[1][:, None] / radius_km
    if traced is not None and np.array_equal(traced.profile, profile):
        rays = np.ascontiguousarray(traced.rays)
    else:
        rays = np.full((len(ends_km[0]), 3), np.nan)
    ends = np.array([ends_km[0], *(flat_depth_km(z, radius_km) for z in ends_km[1:])], dtype=float)
    return _derivatives(*profile, np.ascontiguousarray(rates), ends, rays)


@kernel
def _derivatives(
    depth_km: Floats, velocity_km_s: Floats, rates: Floats, ends_km: Floats, rays: Floats
) -> Floats:
    """`time_derivatives` in a flat Earth. Rays given as NaN are traced."""
    out = np.zeros((len(rays), rates.shape[2]))
    by_row = np.zeros((2, len(depth_km)))
    for n in range(len(rays)):
        distance_km, source_km, receiver_km = ends_km[0, n], ends_km[1, n], ends_km[2, n]
        fastest, excess, far_km = rays[n, 0], rays[n, 1], rays[n, 2]
        if math.isnan(fastest):
            _, fastest, excess, far_km = trace(
                depth_km, velocity_km_s, distance_km, source_km, receiver_km
            )
        if math.isnan(far_km):
            far_km = receiver_km
        level_km = distance_km
        for end_km in (source_km, receiver_km):
            top, bottom = min(end_km, far_km), max(end_km, far_km)
            level_km -= _add_leg(depth_km, velocity_km_s, top, bottom, fastest, excess, by_row)
        if excess == 0.0:
            top, bottom = min(source_km, receiver_km, far_km), max(source_km, receiver_km, far_km)
            _add_level_run(depth_km, velocity_km_s, top, bottom, -level_km / fastest**2, by_row)
        for kind in range(2):
            for row in range(len(depth_km)):
                change, by_row[kind, row] = by_row[kind, row], 0.0
                if change:
                    for parameter in range(rates.shape[2]):
                        out[n, parameter] += change * rates[kind, row, parameter]
    return out


@inline
def _add_leg(
    depth_km: Floats,
    velocity_km_s: Floats,
    top: float,
    bottom: float,
    fastest: float,
    excess: float,
    out: Floats,
) -> float:
    """Add the derivatives of one passage between two depths; return the distance it crosses."""
    u = math.sqrt(fastest * fastest + excess)
    reach_km = 0.0
    for segment in range(len(depth_km) + 1):
        za, zb, va, vb = clip_segment(depth_km, velocity_km_s, segment, top, bottom)
        if zb <= za:
            continue
        wa, wb = steepness(va, fastest, excess), steepness(vb, fastest, excess)
        if wa + wb < 1e-15:  # a sliver left by rounding, along which the ray is level
            continue
        reach_km += (zb - za) * (va + vb) / (wa + wb)
        # The integral of ds / v^2, and how far down the segment its weight is centred.
        weight = (zb - za) * (va + vb) * u / (va * vb * (wa * vb + wb * va))
        if abs(vb - va) < 1e-4 * va:
            centre = (2 * wa + wb) / (3 * (wa + wb))
        else:
            centre = (segment_time_s(zb - za, va, vb, wa, wb, u) / weight - va) / (vb - va)
        _add_at(depth_km, velocity_km_s, segment, za + centre * (zb - za), -weight, out)
        # Lowering a boundary lengthens the passage above it and shortens the one below.
        if segment > 0 and za == depth_km[segment - 1]:
            out[1, segment - 1] -= wa / (u * va)
        if segment < len(depth_km) and zb == depth_km[segment]:
            out[1, segment] += wb / (u * vb)
    return reach_km


@inline
def _add_at(
    depth_km: Floats,
    velocity_km_s: Floats,
    segment: int,
    at_km: float,
    by_velocity: float,
    out: Floats,
) -> None:
    """Share dT/dv at one depth between the rows that bound its segment."""
    if segment == 0 or segment == len(depth_km):
        out[0, max(segment - 1, 0)] += by_velocity
        return
    thickness_km = depth_km[segment] - depth_km[segment - 1]
    gradient = (velocity_km_s[segment] - velocity_km_s[segment - 1]) / thickness_km
    lower = (at_km - depth_km[segment - 1]) / thickness_km
    for row, share in ((segment - 1, 1 - lower), (segment, lower)):
        out[0, row] += share * by_velocity
        out[1, row] -= share * by_velocity * gradient


@inline
def _add_level_run(
    depth_km: Floats,
    velocity_km_s: Floats,
    top: float,
    bottom: float,
    by_velocity: float,
    out: Floats,
) -> None:
    """Add the part of a path that runs along the fastest depth it touches."""
    fastest, where, at_km = 0.0, 0, top
    for segment in range(len(depth_km) + 1):
        za, zb, va, vb = clip_segment(depth_km, velocity_km_s, segment, top - 1e-9, bottom + 1e-9)
        if zb > za and max(va, vb) > fastest:
            fastest, where, at_km = max(va, vb), segment, za if va >= vb else zb
    # A run along a row moves with it, so it feels that row's velocity alone.
    if where > 0 and at_km == depth_km[where - 1]:
        out[0, where - 1] += by_velocity
    elif where < len(depth_km) and at_km == depth_km[where]:
        out[0, where] += by_velocity
    else:
        _add_at(depth_km, velocity_km_s, where, at_km, by_velocity, out)

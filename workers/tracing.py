"""Fills a fan with one profile's rays, eight rays at a time."""

import math

import numpy as np

from workers.compiler import inline, kernel
from workers.fan import Fan
from workers.lanes import WIDTH, Lanes, Mask, at, load, splat, sqrt, store, transpose, where
from workers.levels import Geometry, Levels, cut_levels
from workers.problem import Floats, Singles
from workers.profiles import corners_only
from workers.ray_choice import Rays, choose_rays
from workers.windows import set_windows

_TOP, _BOTTOM = range(2)


@inline
def _step(
    p: Lanes, share: Lanes, thickness_km: np.float32, upper_eta: Lanes, lower_eta: Lanes
) -> tuple[Lanes, Lanes]:
    """tau and leg across `share` of a step in which eta^2 is linear in depth:

    tau = 2/3 h (eta_1^2 + eta_1 eta_2 + eta_2^2) / (eta_1 + eta_2),  leg = 2 p h / (eta_1 + eta_2)
    """
    eta_sum = upper_eta + lower_eta
    # A ray that runs level adds nothing: it may leave that run at any distance.
    per_eta = where(eta_sum > 0, 2 * thickness_km * share / eta_sum, 0)
    return per_eta * (eta_sum * eta_sum - upper_eta * lower_eta) * (1 / 3), per_eta * p


@inline
def _reaches(ends: Singles, first_ray: int, level: int) -> Mask:
    return (load(ends, (_TOP, first_ray)) <= level) & (load(ends, (_BOTTOM, first_ray)) >= level)


@inline
def _in_even_layer(slowness: Singles, level: int) -> bool:
    u = at(slowness, level)
    same_above = level > 0 and at(slowness, level - 1) == u
    return same_above or (level + 1 < len(slowness) and at(slowness, level + 1) == u)


@inline
def _trace_eight(
    fan: Fan, phase: int, first_ray: int, deepest: int, ends: Singles, levels: Levels
) -> tuple[Lanes, Lanes]:
    """Integrate eight rays upward from level `deepest`; returns their whole tau and leg.

    Each tile of the fan is left as (depth, ray), to be transposed.
    """
    p = load(fan.slowness_s_km, (phase, first_ray))
    source, receiver = len(levels.source_level) - 1, len(levels.receiver_level) - 1
    tau = leg = lower_eta = splat(0)
    lower_inside = tau > 0
    lower_km, lower_u = at(levels.depth_km, deepest), at(levels.slowness_s_km, deepest)
    for level in range(deepest, -1, -1):
        depth_km, u = at(levels.depth_km, level), at(levels.slowness_s_km, level)
        inside = _reaches(ends, first_ray, level)
        eta_squared = where(inside, (u - p) * (u + p), 0)
        eta = sqrt(eta_squared)
        change = max(abs((u - lower_u) * (u + lower_u)), np.float32(1e-20))
        to_turning_point = (eta_squared + lower_eta * lower_eta) * (np.float32(1) / change)
        share = where(inside & lower_inside, 1, to_turning_point)
        step_tau, step_leg = _step(p, share, np.float32(lower_km - depth_km), eta, lower_eta)
        tau, leg = tau + step_tau, leg + step_leg
        # Depths under `deepest` are met here at first, where no ray is inside yet.
        tau_here, leg_here = where(inside, tau, math.nan), where(inside, leg, math.nan)
        if _in_even_layer(levels.slowness_s_km, level):
            leg_here = where(eta > 0, leg_here, math.nan)  # a level ray never leaves this depth
        lower_km, lower_u, lower_eta, lower_inside = depth_km, u, eta, inside
        while source >= 0 and at(levels.source_level, source) >= level:
            tile_row = (phase, source >> 3, first_ray + (source & 7))
            store(fan.tau_s, tile_row, tau_here)
            store(fan.leg_km, tile_row, leg_here)
            source -= 1
        while receiver >= 0 and at(levels.receiver_level, receiver) >= level:
            store(fan.receiver_tau_s, (phase, receiver, first_ray), tau_here)
            store(fan.receiver_leg_km, (phase, receiver, first_ray), leg_here)
            receiver -= 1
    return tau, leg


@inline
def _trace_all(fan: Fan, phase: int, rays: Rays, levels: Levels, ends: Singles) -> None:
    n_rays = len(rays.top)
    for first_ray in range(0, n_rays, WIDTH):
        deepest = 0
        for ray in range(first_ray, first_ray + WIDTH):
            known = min(ray, n_rays - 1)
            fan.slowness_s_km[phase, ray] = rays.slowness_s_km[known]
            ends[_TOP, ray], ends[_BOTTOM, ray] = rays.top[known], rays.bottom[known]
            deepest = max(deepest, min(rays.bottom[known] + 1, len(levels.depth_km) - 1))
        tau, leg = _trace_eight(fan, phase, first_ray, deepest, ends, levels)
        p = load(fan.slowness_s_km, (phase, first_ray))
        turns_above = (load(ends, (_TOP, first_ray)) > 0) | (p >= levels.slowness_s_km[0])
        store(fan.round_trip_tau_s, (phase, first_ray), where(turns_above, 2 * tau, math.nan))
        store(fan.round_trip_leg_km, (phase, first_ray), where(turns_above, 2 * leg, math.nan))


@kernel
def trace(
    fan: Fan, phase: int, depth_km: Floats, velocity_km_s: Floats, geometry: Geometry
) -> bool:
    """Replace one phase of the fan. False if the fan has too little room for the rays."""
    capacity = fan.slowness_s_km.shape[1]
    depth_km, velocity_km_s = corners_only(depth_km, velocity_km_s)
    levels = cut_levels(depth_km, velocity_km_s, geometry)
    rays = choose_rays(depth_km, velocity_km_s, levels, geometry, capacity)
    if len(rays.top) == 0:
        return False
    _trace_all(fan, phase, rays, levels, np.empty((2, capacity), dtype=np.float32))
    set_windows(fan, phase, rays, levels)
    for block in range(fan.tau_s.shape[1]):
        for first_ray in range(0, len(rays.top), WIDTH):
            transpose(fan.tau_s, (phase, block, first_ray))
            transpose(fan.leg_km, (phase, block, first_ray))
    return True

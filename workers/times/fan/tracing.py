"""Fills a fan with one profile's rays, eight rays at a time."""

import math

import numpy as np

from workers.earth import flat_profile
from workers.jit.compiler import inline, kernel
from workers.jit.lanes import WIDTH, Lanes, at, load, splat, sqrt, store, transpose, where
from workers.problem import Floats, Integers, Singles
from workers.times.fan.arrivals import RAYS_AT_ONCE, Fan
from workers.times.fan.levels import Geometry, Levels, cut_levels
from workers.times.fan.ray_choice import Rays, choose_rays
from workers.times.fan.windows import set_windows

_TOP, _BOTTOM = range(2)


@inline
def _step(p: Lanes, share: Lanes, upper_eta: Lanes, lower_eta: Lanes) -> tuple[Lanes, Lanes]:
    """tau and leg, per km of thickness, across `share` of a step in which eta^2 is linear:

    tau = 2/3 (eta_1^2 + eta_1 eta_2 + eta_2^2) / (eta_1 + eta_2),    leg = 2 p / (eta_1 + eta_2)
    """
    eta_sum = upper_eta + lower_eta
    # A ray that runs level adds nothing: it may leave that run at any distance.
    per_eta = where(eta_sum > 0, (share + share) / eta_sum, 0)
    return per_eta * (eta_sum * eta_sum - upper_eta * lower_eta) * (1 / 3), per_eta * p


@inline
def _trace_eight(
    fan: Fan, phase: int, first_ray: int, deepest: int, n_bands: int, ends: Singles, levels: Levels
) -> tuple[Lanes, Lanes]:
    """Integrate eight rays upward from level `deepest`; returns their whole tau and leg.

    Their tiles in the first `n_bands` bands are left as (depth, ray), to be transposed.
    """
    p = load(fan.slowness_s_km, (phase, first_ray))
    top, bottom = load(ends, (_TOP, first_ray)), load(ends, (_BOTTOM, first_ray))
    source, receiver = WIDTH * n_bands - 1, len(levels.receiver_level) - 1
    tau = leg = lower_eta = tau_per_km = leg_per_km = splat(0)
    here = splat(deepest)
    lower_inside = bottom > here
    for level in range(deepest, -1, -1):
        u, thickness_km = at(levels.slowness_s_km, level), at(levels.thickness_km, level)
        inside, here = (top <= here) & (bottom >= here), here - 1
        eta = lower_eta
        if level >= deepest - 1 or not at(levels.repeats_step, level):
            eta_squared = where(inside, (u - p) * (u + p), 0)
            eta = sqrt(eta_squared)
            to_turning_point = (eta_squared + lower_eta * lower_eta) * at(levels.per_change, level)
            share = where(inside & lower_inside, 1, to_turning_point)
            tau_per_km, leg_per_km = _step(p, share, eta, lower_eta)
        tau, leg = tau + tau_per_km * thickness_km, leg + leg_per_km * thickness_km
        lower_eta, lower_inside = eta, inside

        # Depths under `deepest` are met here at first, where no ray is inside yet.
        tau_here, leg_here = where(inside, tau, math.nan), where(inside, leg, math.nan)
        if at(levels.in_even_layer, level):
            leg_here = where(eta > 0, leg_here, math.nan)  # a level ray never leaves this depth
        while source >= 0 and at(levels.source_level, source) >= level:
            tile_row = (phase, source >> 3, first_ray + (source & 7))
            store(fan.tau_s, tile_row, tau_here)
            store(fan.leg_km, tile_row, leg_here)
            source -= 1
        while receiver >= 0 and at(levels.receiver_level, receiver) >= level:
            entry = phase, receiver * fan.slowness_s_km.shape[1] + first_ray
            store(fan.receiver_tau_s, entry, tau_here)
            store(fan.receiver_leg_km, entry, leg_here)
            receiver -= 1
    return tau, leg


@inline
def _trace_all(
    fan: Fan, phase: int, rays: Rays, levels: Levels, ends: Singles, first_tile: Integers
) -> None:
    """No window holds the rays before the first that reaches a band, so the band gets no tiles
    before its `first_tile`."""
    n_rays, n_bands = len(rays.top), 0
    for first_ray in range(0, n_rays + RAYS_AT_ONCE, WIDTH):
        deepest = 0
        for ray in range(first_ray, first_ray + WIDTH):
            known = min(ray, n_rays - 1)
            fan.slowness_s_km[phase, ray] = rays.slowness_s_km[known]
            pair = rays.slowness_s_km[known] + rays.slowness_s_km[min(ray + 1, n_rays - 1)]
            fan.mean_slowness_s_km[phase, ray] = pair / 2
            fan.marked_slowness_s_km[phase, ray] = -pair / 2
            ends[_TOP, ray], ends[_BOTTOM, ray] = rays.top[known], rays.bottom[known]
            deepest = max(deepest, min(rays.bottom[known] + 1, len(levels.slowness_s_km) - 1))
        while n_bands < len(first_tile) and levels.source_level[WIDTH * n_bands] <= deepest:
            first_tile[n_bands] = first_ray
            n_bands += 1
        tau, leg = _trace_eight(fan, phase, first_ray, deepest, n_bands, ends, levels)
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
    depth_km, velocity_km_s = flat_profile(geometry.earth, depth_km, velocity_km_s)
    levels = cut_levels(depth_km, velocity_km_s, geometry, phase)
    rays = choose_rays(depth_km, velocity_km_s, levels, geometry, phase, capacity - RAYS_AT_ONCE)
    if len(rays.top) == 0:
        return False
    first_tile = np.empty(fan.tau_s.shape[1], dtype=np.int64)
    _trace_all(fan, phase, rays, levels, np.empty((2, capacity), dtype=np.float32), first_tile)
    set_windows(fan, phase, rays, levels)
    for band in range(fan.tau_s.shape[1]):
        for first_ray in range(first_tile[band], len(rays.top) + RAYS_AT_ONCE, WIDTH):
            transpose(fan.tau_s, (phase, band, first_ray))
            transpose(fan.leg_km, (phase, band, first_ray))
    return True

"""For each block of depths and bin of distances, the few rays that can give a first arrival.

The winning rays are those whose offsets bracket the distance, so the least and greatest offset
of a ray, over a block's depths and all receivers, say where it can matter.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from workers.compiler import inline, subroutine
from workers.fan import (
    DIRECT_START,
    DIRECT_STOP,
    DISTANCE_BINS,
    TURNING_START,
    TURNING_STOP,
    Fan,
)
from workers.lanes import WIDTH, Lanes, at, larger, load, smaller, splat, store, where
from workers.levels import Levels
from workers.problem import Singles
from workers.ray_choice import Rays

# Rows of a table of extremes. "Lag" is how much the last turning ray's tau exceeds a ray's own.
_SHORTEST_LEG, _LONGEST_LEG, _LARGEST_LAG = range(3)
# Rows of a table of distances, in bins.
_DIRECT_NEAR, _DIRECT_FAR, _TURNING_NEAR, _TURNING_FAR, _OVERTAKEN = range(5)
_NEVER = DISTANCE_BINS  # a spare bin that no distance reads


class _Kinds(NamedTuple):
    """What is known of the rays before any block is looked at."""

    n_turning: int
    n_above: int
    nested: NDArray[np.bool_]  # the next ray is steeper, and goes wherever this one goes
    reaches_all_receivers: NDArray[np.bool_]


@subroutine
def _classify(fan: Fan, phase: int, rays: Rays, levels: Levels) -> _Kinds:
    n_rays, last_level = len(rays.top), len(levels.depth_km) - 1
    nested, reaches_all = np.empty(n_rays, dtype=np.bool_), np.empty(n_rays, dtype=np.bool_)
    n_turning = n_above = 0
    for ray in range(n_rays):
        p, top, bottom = rays.slowness_s_km[ray], rays.top[ray], rays.bottom[ray]
        after = min(ray + 1, n_rays - 1)
        nested[ray] = (
            rays.slowness_s_km[after] < p
            and rays.top[after] <= top
            and rays.bottom[after] >= bottom
        )
        reaches_all[ray] = top <= levels.receiver_level[0] and bottom >= levels.receiver_level[-1]
        # A ray that ends at a jump without running along it is a reflection: never first.
        in_gradient = levels.depth_km[min(bottom + 1, last_level)] > levels.depth_km[bottom]
        if in_gradient or levels.slowness_s_km[bottom] == p:
            fan.turning_ray[phase, n_turning] = ray
            n_turning += 1
        if not math.isnan(fan.round_trip_tau_s[phase, ray]):
            n_above = ray + 1
    return _Kinds(n_turning, n_above, nested, reaches_all)


@inline
def _receiver_extremes(fan: Fan, phase: int, n_rays: int, last: int, extremes: Singles) -> None:
    for ray in range(0, n_rays, WIDTH):
        shortest, longest, lag = splat(math.inf), splat(-math.inf), splat(-math.inf)
        for receiver in range(fan.receiver_tau_s.shape[1]):
            leg = load(fan.receiver_leg_km, (phase, receiver, ray))
            shortest, longest = smaller(leg, shortest), larger(leg, longest)
            tau = load(fan.receiver_tau_s, (phase, receiver, ray))
            lag = larger(at(fan.receiver_tau_s, (phase, receiver, last)) - tau, lag)
        store(extremes, (_SHORTEST_LEG, ray), shortest)
        store(extremes, (_LONGEST_LEG, ray), longest)
        store(extremes, (_LARGEST_LAG, ray), lag)


@inline
def _bin_at(distance_km: Lanes, fan: Fan) -> Lanes:
    return smaller(larger(distance_km * fan.bins_per_km, 0), _NEVER)


@inline
def _bin_after(distance_km: Lanes, fan: Fan) -> Lanes:
    return smaller(larger(distance_km * fan.bins_per_km + 1, 0), _NEVER)


@inline
def _block_distances(
    fan: Fan, phase: int, block: int, ray: int, last: int, extremes: Singles, bins: Singles
) -> None:
    """The range of offsets of eight rays, and the distance beyond which the last one beats them."""
    shortest, longest, lag = splat(math.inf), splat(-math.inf), splat(-math.inf)
    for depth in range(WIDTH):
        leg = load(fan.leg_km, (phase, block, ray + depth))
        shortest, longest = smaller(leg, shortest), larger(leg, longest)
        last_tau = at(fan.tau_s, (phase, block, (last & -WIDTH) + depth, last & (WIDTH - 1)))
        lag = larger(last_tau - load(fan.tau_s, (phase, block, ray + depth)), lag)
    receiver_shortest = load(extremes, (_SHORTEST_LEG, ray))
    receiver_longest = load(extremes, (_LONGEST_LEG, ray))
    near = larger(receiver_shortest - longest, shortest - receiver_longest)
    far = larger(receiver_longest - shortest, longest - receiver_shortest)
    store(bins, (_DIRECT_NEAR, ray), _bin_at(near, fan))
    store(bins, (_DIRECT_FAR, ray), _bin_after(far, fan))
    store(bins, (_TURNING_NEAR, ray), _bin_at(shortest + receiver_shortest, fan))
    store(bins, (_TURNING_FAR, ray), _bin_after(longest + receiver_longest, fan))
    faster_by = load(fan.slowness_s_km, (phase, ray)) - at(fan.slowness_s_km, (phase, last))
    crossover_km = (lag + load(extremes, (_LARGEST_LAG, ray))) / faster_by
    store(bins, (_OVERTAKEN, ray), where(faster_by > 1e-5, _bin_after(crossover_km, fan), _NEVER))


@inline
def _raise_from(fan: Fan, phase: int, first_bin: float, block: int, column: int, to: int) -> None:
    """Note that a limit is at least `to` from one bin onward."""
    index = np.uint64(phase), np.uint64(np.int32(first_bin)), np.uint64(block), np.uint64(column)
    fan.window[index] = max(fan.window[index], to)


@inline
def _mark_direct(
    fan: Fan, phase: int, block: int, first: int, rays: Rays, levels: Levels, kinds: _Kinds,
    bins: Singles,
) -> None:  # fmt: skip
    """A ray is needed once its steeper neighbour falls short; when it falls short itself, for
    every depth and receiver, the steeper rays are not."""
    top, bottom = levels.source_level[WIDTH * block], levels.source_level[WIDTH * block + WIDTH - 1]
    for ray in range(first, len(rays.top)):
        near = at(bins, (_DIRECT_NEAR, ray + 1)) if at(kinds.nested, ray) else np.float32(0)
        _raise_from(fan, phase, near, block, DIRECT_START, -ray)
        reaches_block = at(rays.top, ray) <= top and at(rays.bottom, ray) >= bottom
        if reaches_block and at(kinds.reaches_all_receivers, ray) and not at(rays.skims, ray):
            _raise_from(fan, phase, at(bins, (_DIRECT_FAR, ray)), block, DIRECT_STOP, -ray - 1)


@inline
def _mark_past_grazing(
    fan: Fan, phase: int, block: int, first: int, rays: Rays, levels: Levels, kinds: _Kinds,
    bins: Singles,
) -> None:  # fmt: skip
    """Past the offset of the ray that leaves a source level, there is no direct wave."""
    ray, far = first, np.float32(0)
    for depth in range(WIDTH * block, WIDTH * block + WIDTH):
        level = at(levels.source_level, depth)
        while ray < len(rays.top) - 1 and at(rays.bottom, ray) < level:
            ray += 1
        grazes = at(rays.slowness_s_km, ray) == at(levels.slowness_s_km, level)
        if not (grazes and at(rays.bottom, ray) == level) or at(rays.skims, ray):
            return
        if not at(kinds.reaches_all_receivers, ray):
            return
        far = max(far, at(bins, (_DIRECT_FAR, ray)))
    _raise_from(fan, phase, far, block, DIRECT_STOP, 0)


@inline
def _mark_turning(
    fan: Fan, phase: int, block: int, first: int, rays: Rays, kinds: _Kinds, bins: Singles
) -> None:
    """A turning ray brings in the next once it fits, and is done once the next one fits, or
    once the last one is faster."""
    last = at(fan.turning_ray, (phase, kinds.n_turning - 1))
    last_fits = at(bins, (_TURNING_FAR, last))
    if not at(kinds.reaches_all_receivers, last):
        last_fits = np.float32(_NEVER)
    done = np.float32(0)
    for k in range(kinds.n_turning):
        ray = at(fan.turning_ray, (phase, k))
        if ray < first:
            fan.window[phase, 0, block, TURNING_START] = k + 1
            continue
        nested = at(kinds.nested, ray)
        stop = min(k + 2, kinds.n_turning) if nested else kinds.n_turning
        _raise_from(fan, phase, at(bins, (_TURNING_NEAR, ray)), block, TURNING_STOP, stop)
        beaten = max(at(bins, (_OVERTAKEN, ray)), last_fits)
        next_turns = k + 1 < kinds.n_turning and at(fan.turning_ray, (phase, k + 1)) == ray + 1
        if next_turns and nested and not at(rays.skims, ray):
            beaten = min(beaten, at(bins, (_TURNING_FAR, ray + 1)))
        done = max(done, beaten)
        _raise_from(fan, phase, done, block, TURNING_START, k + 1)


@inline
def _spread_over_bins(window: NDArray[np.int16]) -> None:
    """Turn marks into limits: a running maximum along distance."""
    for distance_bin in range(1, DISTANCE_BINS):
        nearer, here = window[distance_bin - 1], window[distance_bin]
        for entry in range(len(here)):
            here[entry] = max(here[entry], nearer[entry])


@subroutine
def set_windows(fan: Fan, phase: int, rays: Rays, levels: Levels) -> None:
    """Set the windows of one phase, from tiles that are still (depth, ray)."""
    n_rays, n_blocks, capacity = len(rays.top), fan.tau_s.shape[1], fan.tau_s.shape[2]
    kinds = _classify(fan, phase, rays, levels)
    last = fan.turning_ray[phase, kinds.n_turning - 1]
    extremes = np.empty((3, capacity), dtype=np.float32)
    bins = np.empty((5, capacity), dtype=np.float32)
    _receiver_extremes(fan, phase, n_rays, last, extremes)
    window = fan.window[phase].reshape((DISTANCE_BINS + 1, 4 * n_blocks))
    window.fill(-n_rays)
    first = 0  # rays before this one end above the block
    for block in range(n_blocks):
        while rays.bottom[first] < levels.source_level[WIDTH * block]:
            first += 1
        for ray in range(first & -WIDTH, n_rays, WIDTH):
            _block_distances(fan, phase, block, ray, last, extremes, bins)
        fan.window[phase, 0, block, TURNING_START] = fan.window[phase, 0, block, TURNING_STOP] = 0
        _mark_direct(fan, phase, block, first, rays, levels, kinds, bins)
        _mark_past_grazing(fan, phase, block, first, rays, levels, kinds, bins)
        _mark_turning(fan, phase, block, first, rays, kinds, bins)
        fan.above_window[phase, block, 0] = first
        fan.above_window[phase, block, 1] = kinds.n_above
    _spread_over_bins(window)

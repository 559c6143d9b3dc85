"""For each band of depths and bin of distances, the few rays that can give a first arrival.

The winning rays are those whose offsets bracket the distance, so the least and greatest offset
of a ray, over a band's depths and all receivers, say where it can matter.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from workers.jit.compiler import Single, inline, single, subroutine, whole
from workers.jit.lanes import (
    WIDTH,
    Lanes,
    at,
    lane,
    larger,
    least,
    load,
    put,
    running_largest,
    smaller,
    splat,
    store,
    where,
)
from workers.problem import Singles
from workers.times.fan.arrivals import DIRECT, DISTANCE_BINS, PAST_CUSP, RAYS_AT_ONCE, TURNING, Fan
from workers.times.fan.levels import Levels
from workers.times.fan.ray_choice import Rays

# Rows of the table of what holds for a ray in every band. Its lags are how much the tau of the
# last turning ray, and of the cusp, exceed its own. The flags are 0 or 1.
_SHORTEST_LEG, _LONGEST_LEG, _LAST_LAG, _CUSP_LAG, _LARGEST_TAU, _TOP, _BOTTOM = range(7)
_NESTED, _REGULAR, _RELAYED, _CONTENDS, _SERVES_ALL = range(7, 12)
# Rows of the table of one band's distances, in bins.
_DIRECT_NEAR, _DIRECT_FAR, _TURNING_NEAR, _TURNING_FAR, _BEHIND_LAST, _BEHIND_CUSP = range(6)
# Rows of the table of the bins from which a ray moves a limit.
_NEEDED, _SUFFICES, _FITS, _BEATEN = range(4)
_NEVER = DISTANCE_BINS  # a spare bin that no distance reads
# Where the bins of a window's two limits begin. The direct window's are negated, so that all
# limits grow with distance.
_START, _STOP = 0, DISTANCE_BINS + WIDTH
_FEWEST_OVERSHOOTING = 8  # rays that a cusp must let the windows leave out, to be worth its own


class _Counts(NamedTuple):
    rays: int
    first_unnested: int
    above: int  # no later ray turns above
    last: int  # the last turning ray


@inline
def _classify(fan: Fan, phase: int, rays: Rays, levels: Levels, facts: Singles) -> _Counts:
    """Mark the turning rays, and flag each ray:

    nested: the next ray is steeper, and goes wherever this one goes;
    regular: it reaches all receivers, and its offset is a guide to its neighbour's;
    relayed: the next ray turns too, and takes over as soon as it fits;
    and say whether it can be first on its way back up.
    """
    n_rays, n_above, first_unnested, last = len(rays.top), 0, len(rays.top), 0
    for ray in range(n_rays):
        p, top, bottom = at(rays.slowness_s_km, ray), at(rays.top, ray), at(rays.bottom, ray)
        after = min(ray + 1, n_rays - 1)
        nested = at(rays.slowness_s_km, after) < p and at(rays.top, after) <= top
        nested = nested and at(rays.bottom, after) >= bottom
        serves_all = top <= levels.receiver_level[0] and bottom >= levels.receiver_level[-1]
        facts[_TOP, ray], facts[_BOTTOM, ray], facts[_NESTED, ray] = top, bottom, nested
        facts[_SERVES_ALL, ray], facts[_RELAYED, ray] = serves_all, 0
        facts[_REGULAR, ray] = serves_all and not at(rays.skims, ray)
        grazes = at(levels.slowness_s_km, bottom) == p
        turns = grazes or bottom < len(levels.slowness_s_km) - 1
        fan.turning_slowness_s_km[phase, ray] = p if turns else math.nan
        # A ray that ends at a jump without running along it is a reflection: never first.
        if grazes or at(levels.thickness_km, bottom) > 0:
            if ray and last == ray - 1 and not at(rays.skims, last):
                facts[_RELAYED, last] = facts[_NESTED, last]
            if not nested:
                first_unnested = min(first_unnested, ray)
            facts[_CONTENDS, ray], last = 1, ray
        if not math.isnan(at(fan.round_trip_tau_s, (phase, ray))):
            n_above = ray + 1
    for spare in range(n_rays, n_rays + RAYS_AT_ONCE):
        fan.turning_slowness_s_km[phase, spare] = math.nan
    upcoming = n_rays
    for ray in range(n_rays + RAYS_AT_ONCE - 1, 0, -1):
        # A ray that contends brings in its successor.
        if at(facts, (_CONTENDS, ray)) or at(facts, (_CONTENDS, ray - 1)):
            upcoming = ray
        put(fan.next_turning, (phase, ray), upcoming)
    return _Counts(n_rays, first_unnested, n_above, last)


@inline
def _find_cusp(fan: Fan, phase: int, last: int, facts: Singles, furthest_km: Singles) -> int:
    """Where the offsets fall back, as under a jump, a faster branch of the waves begins. Returns
    the first ray of the branch that the most rays overshoot; 0 if there is none."""
    cusp, most, count, n_short, before_km = 0, _FEWEST_OVERSHOOTING - 1, 0, 0, single(0)
    for ray in range(last + 1):
        leg_km = at(fan.receiver_leg_km, (phase, ray))
        if not (at(facts, (_CONTENDS, ray)) and at(facts, (_SERVES_ALL, ray)) and leg_km > 0):
            continue
        put(furthest_km, count, max(leg_km, at(furthest_km, count - 1)) if count else leg_km)
        if leg_km >= before_km:
            n_short = count
        elif 2 * leg_km * fan.bins_per_km < DISTANCE_BINS:
            while n_short and at(furthest_km, n_short - 1) > leg_km:
                n_short -= 1
            if count - n_short > most:
                cusp, most = ray, count - n_short
        count, before_km = count + 1, leg_km
    return cusp


@inline
def _receiver_extremes(fan: Fan, phase: int, counts: _Counts, cusp: int, facts: Singles) -> None:
    for ray in range(0, counts.rays, WIDTH):
        shortest, largest_tau = splat(math.inf), splat(0)
        longest = last_lag = cusp_lag = splat(-math.inf)
        for start in range(0, fan.receiver_tau_s.shape[1], fan.slowness_s_km.shape[1]):
            leg = load(fan.receiver_leg_km, (phase, start + ray))
            shortest, longest = smaller(leg, shortest), larger(leg, longest)
            tau = load(fan.receiver_tau_s, (phase, start + ray))
            largest_tau = larger(tau, largest_tau)
            last_lag = larger(at(fan.receiver_tau_s, (phase, start + counts.last)) - tau, last_lag)
            cusp_lag = larger(at(fan.receiver_tau_s, (phase, start + cusp)) - tau, cusp_lag)
        store(facts, (_SHORTEST_LEG, ray), shortest)
        store(facts, (_LONGEST_LEG, ray), longest)
        store(facts, (_LAST_LAG, ray), last_lag)
        store(facts, (_CUSP_LAG, ray), cusp_lag)
        store(facts, (_LARGEST_TAU, ray), largest_tau)


@inline
def _bin_at(distance_km: Lanes, fan: Fan) -> Lanes:
    return smaller(larger(distance_km * fan.bins_per_km, 0), _NEVER)


@inline
def _bin_after(distance_km: Lanes, fan: Fan) -> Lanes:
    return smaller(larger(distance_km * fan.bins_per_km + 1, 0), _NEVER)


@inline
def _band_offsets(fan: Fan, phase: int, band: int, ray: int, facts: Singles, bins: Singles) -> None:
    """The range of offsets of eight rays."""
    shortest, longest = splat(math.inf), splat(-math.inf)
    for depth in range(WIDTH):
        leg = load(fan.leg_km, (phase, band, ray + depth))
        shortest, longest = smaller(leg, shortest), larger(leg, longest)
    receiver_shortest = load(facts, (_SHORTEST_LEG, ray))
    receiver_longest = load(facts, (_LONGEST_LEG, ray))
    near = larger(receiver_shortest - longest, shortest - receiver_longest)
    far = larger(receiver_longest - shortest, longest - receiver_shortest)
    store(bins, (_DIRECT_NEAR, ray), _bin_at(near, fan))
    store(bins, (_DIRECT_FAR, ray), _bin_after(far, fan))
    store(bins, (_TURNING_NEAR, ray), _bin_at(shortest + receiver_shortest, fan))
    store(bins, (_TURNING_FAR, ray), _bin_after(longest + receiver_longest, fan))


@inline
def _overtaken_bin(
    fan: Fan, phase: int, band: int, ray: int, rival: int, receiver_lag_s: Singles
) -> Lanes:
    """From where a rival's tangent is earlier than those of eight rays."""
    lag_s = splat(-math.inf)
    for depth in range(WIDTH):
        rival_s = at(fan.tau_s, (phase, band, (rival & -WIDTH) + depth, rival & (WIDTH - 1)))
        lag_s = larger(rival_s - load(fan.tau_s, (phase, band, ray + depth)), lag_s)
    faster_by = load(fan.slowness_s_km, (phase, ray)) - at(fan.slowness_s_km, (phase, rival))
    crossover_km = (lag_s + load(receiver_lag_s, ray)) / faster_by
    return where(faster_by > 1e-5, _bin_after(crossover_km, fan), _NEVER)


@inline
def _limits_of_eight(
    ray: int, top: int, bottom: int, fitting: tuple[Single, Single], facts: Singles, bins: Singles,
    marks: NDArray[np.int32],
) -> None:  # fmt: skip
    """A direct ray is needed once its steeper neighbour falls short, and suffices once it falls
    short itself at every depth and receiver. A turning ray is beaten once the next one fits, or
    the last one or the cusp fits and is faster."""
    is_nested = load(facts, (_NESTED, ray)) > 0
    store(marks, (_NEEDED, ray), where(is_nested, load(bins, (_DIRECT_NEAR, ray + 1)), 0))
    spans_band = (load(facts, (_TOP, ray)) <= top) & (load(facts, (_BOTTOM, ray)) >= bottom)
    can_suffice = spans_band & (load(facts, (_REGULAR, ray)) > 0)
    store(marks, (_SUFFICES, ray), where(can_suffice, load(bins, (_DIRECT_FAR, ray)), _NEVER))
    is_relayed, fits = load(facts, (_RELAYED, ray)) > 0, load(bins, (_TURNING_NEAR, ray))
    # If the next ray is the shorter between the deepest ends, it is so between any, and faster.
    falls_back = can_suffice & is_relayed & (load(bins, (_TURNING_NEAR, ray + 1)) < fits)
    contends = where(falls_back, 0, load(facts, (_CONTENDS, ray))) > 0
    store(marks, (_FITS, ray), where(contends, fits, _NEVER))
    relieved = where(is_relayed, load(bins, (_TURNING_FAR, ray + 1)), _NEVER)
    last_fits, cusp_fits = fitting
    beaten = smaller(larger(load(bins, (_BEHIND_LAST, ray)), last_fits), relieved)
    # A ray brings in its successor, so the cusp must be ahead of both.
    behind_cusp = larger(load(bins, (_BEHIND_CUSP, ray)), load(bins, (_BEHIND_CUSP, ray + 1)))
    beaten = smaller(larger(behind_cusp, cusp_fits), beaten)
    store(marks, (_BEATEN, ray), where(contends, beaten, 0))


@inline
def _past_grazing_bin(
    band: int, first: int, rays: Rays, levels: Levels, facts: Singles, bins: Singles
) -> int:
    """Past the offset of the ray that leaves a source level, there is no direct wave."""
    ray, far = first, single(0)
    for depth in range(WIDTH * band, WIDTH * band + WIDTH):
        level = at(levels.source_level, depth)
        while ray < len(rays.top) - 1 and at(rays.bottom, ray) < level:
            ray += 1
        grazes = at(rays.slowness_s_km, ray) == at(levels.slowness_s_km, level)
        if not (grazes and at(rays.bottom, ray) == level and at(facts, (_REGULAR, ray))):
            return _NEVER
        far = max(far, at(bins, (_DIRECT_FAR, ray)))
    return int(far)


@inline
def _outrun_bin(
    fan: Fan, phase: int, band: int, top: int, bottom: int, rays: Rays, counts: _Counts,
    levels: Levels, facts: Singles, bins: Singles,
) -> int:  # fmt: skip
    """A direct wave takes at least p r, for any ray that joins its ends. From where a turning
    ray fits and beats that, no direct wave is first."""
    top, bottom = min(top, levels.receiver_level[0]), max(bottom, levels.receiver_level[-1])
    flattest = 0
    while at(rays.top, flattest) > top or at(rays.bottom, flattest) < bottom:
        flattest += 1
    nearest = splat(_NEVER)
    for ray in range(flattest & -WIDTH, counts.last + 1, WIDTH):
        # A band's top depth has its largest tau.
        tau = load(fan.tau_s, (phase, band, ray)) + load(facts, (_LARGEST_TAU, ray))
        faster_by = at(rays.slowness_s_km, flattest) - load(fan.turning_slowness_s_km, (phase, ray))
        outruns = larger(_bin_after(tau / faster_by, fan), load(bins, (_TURNING_FAR, ray)))
        counts_here = (load(facts, (_REGULAR, ray)) * load(facts, (_CONTENDS, ray)) > 0) & (
            tau >= 0
        )
        nearest = smaller(where(counts_here & (faster_by > 1e-5), outruns, _NEVER), nearest)
    return int(least(nearest))


@inline
def _clear(limits: Singles, value: int) -> None:
    for entry in range(0, 2 * _STOP, WIDTH):
        store(limits, entry, splat(value))


@inline
def _mark_direct(limits: Singles, first: int, counts: _Counts, marks: NDArray[np.int32]) -> None:
    """Write each limit into the bin from which it holds, in rising order, so the highest stays."""
    _clear(limits, -counts.rays)
    for ray in range(counts.rays - 1, first - 1, -1):
        put(limits, _START + at(marks, (_NEEDED, ray)), -ray)
        put(limits, _STOP + at(marks, (_SUFFICES, ray)), -ray - 1)


@inline
def _mark_turning(
    limits: Singles, start: int, stop: int, counts: _Counts, marks: NDArray[np.int32]
) -> None:
    """The same for the turning rays `start:stop`."""
    _clear(limits, 0)
    put(limits, _START, start)
    beaten, end = 0, counts.last + 1
    for ray in range(start, stop):
        # A ray that fits brings in its successor, wherever in the list that is.
        brought_in = min(ray + 2, end) if ray < counts.first_unnested else end
        put(limits, _STOP + at(marks, (_FITS, ray)), brought_in)
        beaten = max(beaten, at(marks, (_BEATEN, ray)))
        put(limits, _START + beaten, ray + 1)


@inline
def _carry_on(limits: Singles, entry: int, before: Lanes) -> Lanes:
    """The limit in eight bins: the highest mark so far."""
    return larger(running_largest(load(limits, entry)), lane(before, WIDTH - 1))


@inline
def _spread_over_bins(limits: Singles, name: int, window: NDArray[np.int32]) -> None:
    """Turn the marks into one of a band's windows."""
    start = stop = splat(-math.inf)
    for near in range(0, DISTANCE_BINS, WIDTH):
        start, stop = _carry_on(limits, _START + near, start), _carry_on(limits, _STOP + near, stop)
        store(window, name * DISTANCE_BINS + near, abs(start))
        store(window, (name + 1) * DISTANCE_BINS + near, abs(stop))


@inline
def _set_turning_windows(
    fan: Fan, phase: int, band: int, first: int, cusp: int, counts: _Counts, limits: Singles,
    marks: NDArray[np.int32],
) -> None:  # fmt: skip
    """Part the turning rays at the last one before the cusp that can never be first."""
    split, end = cusp, counts.last + 1
    while split > first and at(marks, (_FITS, split - 1)) < _NEVER:
        split -= 1
    fan.has_cusp[phase, band] = has_cusp = split > first
    _mark_turning(limits, first, split if has_cusp else end, counts, marks)
    _spread_over_bins(limits, TURNING, fan.window[phase, band])
    if has_cusp:
        _mark_turning(limits, split, end, counts, marks)
        _spread_over_bins(limits, PAST_CUSP, fan.window[phase, band])


@inline
def _fitting_bin(rival: int, first: int, facts: Singles, bins: Singles) -> Single:
    """From where a turning ray fits at all receivers, and at all the depths that it reaches."""
    may_fit = rival >= first and at(facts, (_SERVES_ALL, rival)) > 0
    return at(bins, (_TURNING_FAR, rival)) if may_fit else single(_NEVER)


@subroutine
def set_windows(fan: Fan, phase: int, rays: Rays, levels: Levels) -> None:
    """Set the windows of one phase, from tiles that are still (depth, ray)."""
    room = len(rays.top) + 2 * WIDTH
    facts, bins = np.zeros((12, room), dtype=np.float32), np.zeros((6, room), dtype=np.float32)
    marks, limits = np.empty((4, room), dtype=np.int32), np.empty(2 * _STOP, dtype=np.float32)
    counts = _classify(fan, phase, rays, levels, facts)
    last, cusp = counts.last, _find_cusp(fan, phase, counts.last, facts, np.empty(room, np.float32))
    _receiver_extremes(fan, phase, counts, cusp, facts)
    first = whole(0)  # rays before this one end above the band
    for band in range(fan.tau_s.shape[1]):
        top = levels.source_level[WIDTH * band]
        bottom = levels.source_level[WIDTH * band + WIDTH - 1]
        while rays.bottom[first] < top:
            first += 1
        for ray in range(first & -WIDTH, counts.rays, WIDTH):
            _band_offsets(fan, phase, band, ray, facts, bins)
            behind_last = behind_cusp = splat(_NEVER)
            if ray < last:
                behind_last = _overtaken_bin(fan, phase, band, ray, last, facts[_LAST_LAG])
            if ray < cusp:
                behind_cusp = _overtaken_bin(fan, phase, band, ray, cusp, facts[_CUSP_LAG])
            store(bins, (_BEHIND_LAST, ray), behind_last)
            store(bins, (_BEHIND_CUSP, ray), behind_cusp)
        fitting = _fitting_bin(last, first, facts, bins), _fitting_bin(cusp, first, facts, bins)
        for ray in range(first & -WIDTH, counts.rays, WIDTH):
            _limits_of_eight(ray, top, bottom, fitting, facts, bins, marks)
        _mark_direct(limits, first, counts, marks)
        no_direct = _past_grazing_bin(band, first, rays, levels, facts, bins)
        if no_direct == _NEVER:
            no_direct = _outrun_bin(
                fan, phase, band, top, bottom, rays, counts, levels, facts, bins
            )
        limits[_STOP + no_direct] = 0
        _spread_over_bins(limits, DIRECT, fan.window[phase, band])
        _set_turning_windows(fan, phase, band, first, cusp, counts, limits, marks)
        fan.above_window[phase, band, 0], fan.above_window[phase, band, 1] = first, counts.above

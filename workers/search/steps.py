"""Gauss-Newton steps of the epicentre, within one band of depths."""

import math
from typing import NamedTuple

from workers.jit.compiler import Single, inline, single
from workers.jit.lanes import (
    Lanes,
    at,
    bits,
    first_true,
    floor,
    lane,
    larger,
    least,
    put,
    smaller,
    splat,
    where,
)  # fmt: skip
from workers.search.column import Memo, bowl_at
from workers.search.misfit import CLOSELY, WARILY, Bowl, bottom, height
from workers.search.picks import Picks
from workers.search.trail import Trail, keep_if_best
from workers.times.engines import Times
from workers.times.rows import Rows

_MOST_STEPS = 12
_LONGEST_STEP_CELLS = 60
NEGLIGIBLE_GAIN = 1e-3  # the share of an event's misfit that is not worth another evaluation
_TRUSTED_CELLS = single(4)  # how far from its column a bowl is believed
_ALL_AROUND = 0b111_101_111


class Valley(NamedTuple):
    """For each depth of a band, the least misfit between the columns, and where that lies."""

    misfit: Lanes
    x: Lanes  # in cells
    y: Lanes
    origin_s: Lanes  # at the column that it was seen from


@inline
def _best_nodes(
    bowl: Bowl, east_km: Lanes, north_km: Lanes, picks: Picks, x: int, y: int
) -> tuple[Lanes, Lanes, Lanes]:
    """Of the four columns around the bowl's bottom, the lowest: its height and offset in cells."""
    per_km = single(1) / picks.spacing_km
    west, south = floor(east_km * per_km + 1e-3), floor(north_km * per_km + 1e-3)
    lowest, best_east, best_north = splat(math.inf), west, south
    for corner in range(4):
        east = smaller(west + (corner & 1), picks.shape[0] - 1 - x)
        north = smaller(south + (corner >> 1), picks.shape[1] - 1 - y)
        here = height(bowl, east * picks.spacing_km, north * picks.spacing_km)
        best_east = where(here < lowest, east, best_east)
        best_north = where(here < lowest, north, best_north)
        lowest = smaller(here, lowest)
    return lowest, best_east, best_north


@inline
def _bottom_in_lattice(bowl: Bowl, picks: Picks, x: int, y: int) -> tuple[Lanes, Lanes]:
    return bottom(
        bowl,
        single(-min(x, _LONGEST_STEP_CELLS)) * picks.spacing_km,
        single(min(picks.shape[0] - 1 - x, _LONGEST_STEP_CELLS)) * picks.spacing_km,
        single(-min(y, _LONGEST_STEP_CELLS)) * picks.spacing_km,
        single(min(picks.shape[1] - 1 - y, _LONGEST_STEP_CELLS)) * picks.spacing_km,
    )


@inline
def _valley(
    bowl: Bowl, east_km: Lanes, north_km: Lanes, picks: Picks, x: int, y: int, cells: Single
) -> Valley:
    """The valley towards a bowl's bottom, as far as these cells from its column."""
    trust = smaller(cells * picks.spacing_km / larger(abs(east_km), abs(north_km)), 1)
    east_km, north_km = trust * east_km, trust * north_km
    misfit = larger(height(bowl, east_km, north_km), 0)
    per_km = single(1) / picks.spacing_km
    return Valley(misfit, x + east_km * per_km, y + north_km * per_km, bowl.origin_s)


@inline
def _doubtful_neighbours(
    bowl: Bowl, picks: Picks, trail: Trail, event: int, from_x: int, from_y: int, doubts: int
) -> int:
    """Of some columns around an anchor, as 3 x 3 bits, those that would win if a bowl were
    flatter. The bowl is that of the column at (`from_x`, `from_y`) from the anchor."""
    bend, gain = trail.trust
    xx, xy, yy = bend * bowl.xx, bend * bowl.xy, bend * bowl.yy
    flatter, left = Bowl(bowl.misfit, bowl.origin_s, bowl.x, bowl.y, xx, xy, yy), 0
    for bit in range(9):
        east_km = splat(bit // 3 - 1 - from_x) * picks.spacing_km
        north_km = splat(bit % 3 - 1 - from_y) * picks.spacing_km
        wins = height(flatter, east_km, north_km) < at(trail.misfit, event) * (1 - gain)
        left |= (bits(wins) != 0) << bit
    return doubts & left


@inline
def _try_neighbours(
    times: Times, picks: Picks, rows: Rows, memo: Memo, trail: Trail, event: int, band: int,
    doubts: int,
) -> None:  # fmt: skip
    """Each column tried may settle the doubts about others, so the four nearest go first."""
    for bit in (1, 3, 5, 7, 0, 2, 6, 8):
        east, north = bit // 3 - 1, bit % 3 - 1
        x, y = at(trail.anchor, (event, band, 0)) + east, at(trail.anchor, (event, band, 1)) + north
        if doubts >> bit & 1 and 0 <= x < picks.shape[0] and 0 <= y < picks.shape[1]:
            bowl = bowl_at(times, picks, rows, memo, event, x, y, band, CLOSELY)
            keep_if_best(trail, picks, bowl.misfit, bowl.origin_s, event, x, y, band)
            doubts = _doubtful_neighbours(bowl, picks, trail, event, east, north, doubts)


@inline
def settle(
    times: Times, picks: Picks, rows: Rows, memo: Memo, trail: Trail, event: int, band: int
) -> Valley:
    """Step to a band's best column."""
    x, y = at(trail.anchor, (event, band, 0)), at(trail.anchor, (event, band, 1))
    step_x = step_y = doubts = 0
    reached = single(math.inf)
    valley = Valley(splat(math.inf), splat(x), splat(y), splat(0))
    for _ in range(_MOST_STEPS):
        bowl = bowl_at(times, picks, rows, memo, event, x + step_x, y + step_y, band, CLOSELY)
        if not least(bowl.misfit) < reached:  # overshot
            step_x, step_y = int(step_x / 2), int(step_y / 2)
            if step_x == 0 and step_y == 0:
                break
            continue
        x, y, reached = x + step_x, y + step_y, least(bowl.misfit)
        keep_if_best(trail, picks, bowl.misfit, bowl.origin_s, event, x, y, band)
        if band < trail.rough_bands:
            doubts = _doubtful_neighbours(bowl, picks, trail, event, 0, 0, _ALL_AROUND)
        east_km, north_km = _bottom_in_lattice(bowl, picks, x, y)
        lowest, east, north = _best_nodes(bowl, east_km, north_km, picks, x, y)
        valley = _valley(bowl, east_km, north_km, picks, x, y, _TRUSTED_CELLS)
        depth = first_true(lowest <= least(lowest))
        step_x, step_y = int(lane(east, depth)), int(lane(north, depth))
        may_win = least(lowest) < trail.misfit[event] * (1 - NEGLIGIBLE_GAIN)
        is_far = max(abs(step_x), abs(step_y)) > _TRUSTED_CELLS
        if not (may_win or is_far) or (step_x == 0 and step_y == 0):
            break
    trail.anchor[event, band, 0], trail.anchor[event, band, 1] = x, y
    if doubts:
        _try_neighbours(times, picks, rows, memo, trail, event, band, doubts)
    return valley


@inline
def glide(
    times: Times, picks: Picks, rows: Rows, memo: Memo, trail: Trail, event: int, band: int
) -> Valley:
    """Step to a column near a band's minimum, and leave the rows filled there."""
    x, y = at(trail.anchor, (event, band, 0)), at(trail.anchor, (event, band, 1))
    step_x = step_y = 0
    reached, steps_left = single(math.inf), _MOST_STEPS
    while True:
        bowl = bowl_at(times, picks, rows, memo, event, x + step_x, y + step_y, band, WARILY)
        east_km, north_km = _bottom_in_lattice(bowl, picks, x + step_x, y + step_y)
        valley = _valley(bowl, east_km, north_km, picks, x + step_x, y + step_y, _TRUSTED_CELLS)
        depth = first_true(valley.misfit <= least(valley.misfit))
        east = lane(east_km, depth) / picks.spacing_km
        north = lane(north_km, depth) / picks.spacing_km
        may_win = least(valley.misfit) < at(trail.misfit, event)
        is_near = max(abs(east), abs(north)) <= (trail.slack_cells if may_win else _TRUSTED_CELLS)
        # The column nearest to a minimum need not be the lowest.
        is_better = least(bowl.misfit) < reached or (is_near and max(abs(step_x), abs(step_y)) <= 1)
        if is_better or steps_left == 0:
            x, y, reached = x + step_x, y + step_y, least(bowl.misfit)
            if is_near or steps_left == 0:
                break
            step_x, step_y = math.floor(east + 0.5), math.floor(north + 0.5)
        else:  # overshot
            step_x, step_y = int(step_x / 2), int(step_y / 2)
        steps_left -= 1
        if steps_left == 0 or (step_x == 0 and step_y == 0):  # back to the best column
            step_x = step_y = steps_left = 0
    if not is_near:  # the bowl promised what no step found
        valley = _valley(bowl, east_km, north_km, picks, x, y, trail.slack_cells)
    put(trail.anchor, (event, band, 0), x)
    put(trail.anchor, (event, band, 1), y)
    keep_if_best(trail, picks, valley.misfit, valley.origin_s, event, x, y, band)
    return valley

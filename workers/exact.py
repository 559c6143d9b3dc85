"""The two searches that cannot miss: every node, and branch and bound."""

import math

import numpy as np

from workers.bounds import Cell, face_cell, fill_chords, fill_ranges, lower_bound
from workers.column import Memo, bowl_at_node
from workers.compiler import inline, kernel, subroutine
from workers.descent import Trail, descend, keep_if_best
from workers.engines import Times
from workers.knots import Knots
from workers.lanes import WIDTH, bits, lane
from workers.picks import TIME_S, X_KM, Y_KM, Picks, Rows
from workers.problem import Floats, Integers

# A task on the stack is a cell, a block, and a mask. Wide cells are bounded eight blocks at a
# time, the mask holding those still in the running; narrow ones have one block and no mask.
_NARROW = 0
_NARROW_KNOTS = 12  # chords beat ranges in cells up to this many knots wide
_ROUNDING = 1e-4  # of float32 sums, relative
_WORTH_DESCENDING = 0.95


@kernel
def search_every_node(times: Times, picks: Picks, rows: Rows, memo: Memo, trail: Trail) -> None:
    """The definition: each event's least misfit over all nodes."""
    for event in range(len(picks.start)):
        trail.misfit[event] = math.inf
        for x in range(picks.shape[0]):
            for y in range(picks.shape[1]):
                for block in range(trail.anchor.shape[1]):
                    bowl = bowl_at_node(times, picks, rows, memo, event, x, y, block)
                    keep_if_best(trail, bowl, event, x, y, block, picks.shape[2])
        _centre_on_node(trail, event)


@inline
def _centre_on_node(trail: Trail, event: int) -> None:
    for axis in range(3):
        trail.centre[event, axis] = trail.node[event, axis]


@inline
def _push(stack: Integers, size: int, cell: Cell, block: int, mask: int) -> int:
    stack[size, 0], stack[size, 1], stack[size, 2], stack[size, 3] = cell
    stack[size, 4], stack[size, 5] = block, mask
    return size + 1


@inline
def _push_parts(stack: Integers, size: int, cell: Cell, block: int, mask: int) -> int:
    """Halve each side, unless it is already much the shorter."""
    width, height = cell.x1 - cell.x0, cell.y1 - cell.y0
    x = cell.x0 + width // 2 if 2 * width > height else cell.x0
    y = cell.y0 + height // 2 if 2 * height > width else cell.y0
    for x0, x1 in (cell.x0, x), (x, cell.x1):
        for y0, y1 in (cell.y0, y), (y, cell.y1):
            if x0 < x1 and y0 < y1:
                size = _push(stack, size, Cell(x0, x1, y0, y1), block, mask)
    return size


@inline
def _centre_under_first_station(picks: Picks, trail: Trail, event: int) -> None:
    earliest = picks.start[event, 0]
    for pick in range(earliest, picks.start[event, 2]):
        if picks.values[TIME_S, pick] < picks.values[TIME_S, earliest]:
            earliest = pick
    trail.centre[event, 0] = picks.values[X_KM, earliest] / picks.spacing_km
    trail.centre[event, 1] = picks.values[Y_KM, earliest] / picks.spacing_km
    trail.centre[event, 2] = 0.4 * picks.shape[2]


@subroutine
def _next_column(
    knots: Knots,
    picks: Picks,
    rows: Rows,
    event: int,
    stack: Integers,
    size: int,
    ceiling: float,
    count,
) -> int:
    """Work off the stack until its top is one column that may hold a misfit under `ceiling`.
    Returns the size of the stack, that column included."""
    widest = max(_NARROW_KNOTS * knots.spacing_km / picks.spacing_km, 1)
    while size:
        size -= 1
        cell = Cell(stack[size, 0], stack[size, 1], stack[size, 2], stack[size, 3])
        block, mask = stack[size, 4], stack[size, 5]
        side = max(cell.x1 - cell.x0, cell.y1 - cell.y0)
        radius_km = face_cell(picks, rows, event, cell)
        if mask == _NARROW:
            fill_chords(knots, picks, rows, event, radius_km, block)
        else:
            fill_ranges(knots, picks, rows, event, radius_km, block)
        count[2 + (mask == _NARROW)] += 1
        alive = bits(lower_bound(picks, rows, event, cell, mask == _NARROW) <= ceiling)
        if mask == _NARROW:
            if alive and side == 1:
                return size + 1
            if alive:
                size = _push_parts(stack, size, cell, block, _NARROW)
        elif side > widest:
            if alive & mask:
                size = _push_parts(stack, size, cell, block, alive & mask)
        else:
            for offset in range(WIDTH):
                if (alive & mask) >> offset & 1:
                    size = _push(stack, size, cell, block + offset, _NARROW)
    return 0


@kernel
def branch_and_bound(
    times: Times, knots: Knots, picks: Picks, rows: Rows, memo: Memo, trail: Trail,
    events: tuple[int, int], excess: float, found: Floats,
) -> int:  # fmt: skip
    """Find the least misfit of a range of events.

    Every node within `excess` of it is visited, and written to `found` as x, y, z and misfit
    while there is room (some worse ones too). Returns how many there were.
    """
    n_blocks, n_found = trail.anchor.shape[1], 0
    stack = np.empty((n_blocks + 256, 6), dtype=np.int64)
    whole, no_drift = Cell(0, picks.shape[0], 0, picks.shape[1]), np.float32(-0.5)
    for event in range(*events):
        _centre_under_first_station(picks, trail, event)
        descend(times, picks, rows, memo, trail, event, no_drift)
        size = 0
        for block in range(0, n_blocks, WIDTH):
            size = _push_parts(stack, size, whole, block, (1 << min(n_blocks - block, WIDTH)) - 1)
        while True:
            best = trail.misfit[event]
            ceiling = (best + excess) * (1 + _ROUNDING) + _ROUNDING
            size = _next_column(knots, picks, rows, event, stack, size, ceiling, trail.count) - 1
            if size < 0:
                break
            x, y, block = stack[size, 0], stack[size, 2], stack[size, 4]
            bowl = bowl_at_node(times, picks, rows, memo, event, x, y, block)
            trail.count[1] += 1
            keep_if_best(trail, bowl, event, x, y, block, picks.shape[2])
            for depth in range(min(WIDTH, picks.shape[2] - WIDTH * block)):
                if lane(bowl.misfit, depth) <= ceiling:
                    if n_found < len(found):
                        found[n_found, 0], found[n_found, 1] = x, y
                        found[n_found, 2] = WIDTH * block + depth
                        found[n_found, 3] = lane(bowl.misfit, depth)
                    n_found += 1
            if trail.misfit[event] < _WORTH_DESCENDING * best:  # a new basin: go to its bottom
                _centre_on_node(trail, event)
                descend(times, picks, rows, memo, trail, event, no_drift)
        _centre_on_node(trail, event)
    return n_found

"""Branch and bound over cells of epicentres, in two stages.

Wide cells are bounded for eight bands at once, a lane for each band. Narrow ones are bounded
band by band, a lane for each depth, which shrinks them to a few columns.
"""

import math

from workers.jit.compiler import Single, inline, subroutine, whole
from workers.jit.lanes import WIDTH, Lanes, Mask, bits, lane, least, mask_of, splat, where
from workers.problem import Integers
from workers.search.exact.bounds import Boxes, bound
from workers.search.exact.enclosures import Cell, choose_planes, fill_planes, trace_planes
from workers.search.exact.knots import Knots, bands_per_group
from workers.search.exact.slabs import choose_slabs, fill_slabs
from workers.search.misfit import Bowl, height
from workers.search.picks import Picks, count_of
from workers.times.fan.arrivals import Fan
from workers.times.rows import Rows

# A task is a row of an array: a cell, an event, and a tag. That is a mask of the bands still
# in the running for a wide cell, and its band for a narrow one.
EVENT, TAG = 4, 5
BANDS_PER_MASK = 56
STACK_SIZE = 400
_COLUMN = -1  # a tag: nothing is left but to evaluate this column
# Sizes of cells, in knots. They decide how long the search takes, never what it finds.
_HOPELESS_SHARE = 0.3  # of all the knots: wider cells are split without a look
_OVERVIEW_KNOTS = 14  # wider cells are bounded for groups of bands
_ALL_PICKS_KNOTS = 10
_NARROW_KNOTS = 6  # in narrower cells, the spread over a band's depths is most of the error
_FINEST_KNOTS = 0.9  # in narrower cells the planes get no better
_REFITTED_KNOTS, _REFITS = 1.5, 2  # in wider cells the planes' errors drown what refits gain
_FINEST_SIDE = 10  # knots further apart than this many columns give way to traced planes...
_TRACED_SHARE = 0.5  # ...in cells under this share of their distance
_FEW_COLUMNS = 3  # a side on which tracing would cost more than it saves
_FEW_HUBER_COLUMNS = 2  # the same for bounding, since a bowl tells little of Huber's norm
_FEW_PICKS = 24


@inline
def cell_of(tasks: Integers, task: int) -> Cell:
    """The cell of a task."""
    return Cell(tasks[task, 0], tasks[task, 1], tasks[task, 2], tasks[task, 3])


@inline
def push(tasks: Integers, size: int, cell: Cell, event: int, tag: int) -> int:
    """Add a task; returns their number."""
    tasks[size, 0], tasks[size, 1], tasks[size, 2], tasks[size, 3] = cell
    tasks[size, EVENT], tasks[size, TAG] = event, tag
    return size + 1


@inline
def _push_parts(stack: Integers, size: int, cell: Cell, event: int, tag: int) -> int:
    """Halve each side, unless it is already much the shorter."""
    width, height = cell.x1 - cell.x0, cell.y1 - cell.y0
    x = cell.x0 + width // 2 if 2 * width > height else cell.x0
    y = cell.y0 + height // 2 if 2 * height > width else cell.y0
    for x0, x1 in (cell.x0, x), (x, cell.x1):
        for y0, y1 in (cell.y0, y), (y, cell.y1):
            if x0 < x1 and y0 < y1:
                size = push(stack, size, Cell(x0, x1, y0, y1), event, tag)
    return size


@inline
def _side(cell: Cell) -> int:
    return max(cell.x1 - cell.x0, cell.y1 - cell.y0)


@inline
def _cells(knots: Knots, picks: Picks, n_knots: float) -> float:
    return max(n_knots * knots.spacing_km / picks.spacing_km, 1)


@inline
def _stride(knots: Knots, picks: Picks, event: int, cell: Cell) -> int:
    """Some of the picks bound the misfit of all, and in a large cell nearly as well."""
    if picks.is_huber or _side(cell) <= _cells(knots, picks, _ALL_PICKS_KNOTS):
        return 1
    return max((count_of(picks, event) + _FEW_PICKS // 2) // _FEW_PICKS, 1)


@inline
def _box_around(boxes: Boxes, lanes: Mask, so_far: Cell) -> Cell:
    """Widen a cell to hold the boxes of some lanes, at least one."""
    return Cell(
        min(int(least(where(lanes, boxes.west, math.inf))), so_far.x0),
        max(int(-least(where(lanes, 0 - boxes.east, math.inf))) + 1, so_far.x1),
        min(int(least(where(lanes, boxes.south, math.inf))), so_far.y0),
        max(int(-least(where(lanes, 0 - boxes.north, math.inf))) + 1, so_far.y1),
    )


@inline
def _push_rest(stack: Integers, size: int, cell: Cell, rest: Cell, event: int, tag: int) -> int:
    """Push what is left of a cell, in parts unless it has shrunk well."""
    area = (cell.x1 - cell.x0) * (cell.y1 - cell.y0)
    if 3 * (rest.x1 - rest.x0) * (rest.y1 - rest.y0) <= 2 * area:
        return push(stack, size, rest, event, tag)
    return _push_parts(stack, size, rest, event, tag)


@subroutine
def list_narrow_cells(
    knots: Knots, picks: Picks, rows: Rows, first_band: int, ceiling: Single,
    stack: Integers, size: int, narrow: Integers, n_narrow: int,
) -> tuple[int, int]:  # fmt: skip
    """Work off a stack of one event's wide cells, adding to `narrow` those that may get under the
    ceiling, while there is room. Returns the sizes of both."""
    while size and n_narrow + BANDS_PER_MASK <= len(narrow):
        size -= 1
        cell, event, mask = cell_of(stack, size), stack[size, EVENT], stack[size, TAG]
        if _side(cell) > _cells(knots, picks, _HOPELESS_SHARE * knots.n_knots):
            size = _push_parts(stack, size, cell, event, mask)
            continue
        choose_slabs(knots, picks, rows, event, cell)
        stride = _stride(knots, picks, event, cell)
        is_narrow = _side(cell) <= _cells(knots, picks, _NARROW_KNOTS)
        is_huge = _side(cell) > _cells(knots, picks, _OVERVIEW_KNOTS)
        rest, left, offset = Cell(cell.x1, cell.x0, cell.y1, cell.y0), 0, 0
        while mask >> offset:
            if mask >> offset & 0xFF or is_huge:
                page = len(knots.coarse) - 1 if is_huge else (first_band + offset) // WIDTH
                fill_slabs(knots, picks, rows, event, page, stride)
                boxes, _, _ = bound(picks, rows, event, cell, stride, ceiling, whole(0))
                lanes = bits(boxes.is_left) & (0xFF if is_huge else mask >> offset)
                if is_narrow:
                    band = first_band + offset
                    n_narrow = _push_lanes(narrow, n_narrow, boxes, lanes, event, band)
                elif lanes:
                    rest = _box_around(boxes, mask_of(lanes), rest)
                    left |= (
                        _bands_of(knots, lanes, first_band) & mask if is_huge else lanes << offset
                    )
            offset += BANDS_PER_MASK if is_huge else WIDTH
        if left:
            size = _push_rest(stack, size, cell, rest, event, left)
    return size, n_narrow


@inline
def _bands_of(knots: Knots, groups: int, first_band: int) -> int:
    """A mask of the overview's lanes as a mask of bands."""
    size, mask = bands_per_group(knots), 0
    for group in range(WIDTH):
        start = min(max(group * size - first_band, 0), BANDS_PER_MASK)
        stop = min(max((group + 1) * size - first_band, 0), BANDS_PER_MASK)
        mask |= ((1 << stop) - (1 << start)) * (groups >> group & 1)
    return mask


@inline
def _push_lanes(tasks: Integers, size: int, boxes: Boxes, lanes: int, event: int, band: int) -> int:
    """Push each lane's own box, tagged with its band."""
    for k in range(WIDTH):
        if lanes >> k & 1:
            x0, x1 = int(lane(boxes.west, k)), int(lane(boxes.east, k)) + 1
            y0, y1 = int(lane(boxes.south, k)), int(lane(boxes.north, k)) + 1
            size = push(tasks, size, Cell(x0, x1, y0, y1), event, band + k)
    return size


@inline
def _push_columns(
    stack: Integers, size: int, picks: Picks, cell: Cell, part: Cell, event: int, bowl: Bowl,
    rim: Lanes,
) -> int:  # fmt: skip
    """Push those columns of a part of the cell at which a bowl is under its rim."""
    for x in range(part.x0, part.x1):
        east_km = splat((x - (cell.x0 + cell.x1 - 1) / 2) * picks.spacing_km)
        for y in range(part.y0, part.y1):
            north_km = splat((y - (cell.y0 + cell.y1 - 1) / 2) * picks.spacing_km)
            if bits(height(bowl, east_km, north_km) <= rim):
                size = push(stack, size, Cell(x, x + 1, y, y + 1), event, _COLUMN)
    return size


@inline
def next_column(
    knots: Knots, fan: Fan, picks: Picks, rows: Rows, band: int, ceiling: Single, stack: Integers,
    size: int,
) -> int:  # fmt: skip
    """Work off a stack of narrow cells until its top is a column that may get under the ceiling.
    Returns the size of the stack, that column included."""
    finest = _cells(knots, picks, _FINEST_KNOTS)
    has_sparse_knots = finest > _FINEST_SIDE
    while size and stack[size - 1, TAG] != _COLUMN:
        size -= 1
        cell, event = cell_of(stack, size), stack[size, EVENT]
        is_traced = has_sparse_knots and 1 < _side(cell) <= _TRACED_SHARE * finest
        if is_traced:
            trace_planes(knots, fan, picks, rows, event, cell, band)
        else:
            choose_planes(knots, picks, rows, event, cell)
            fill_planes(knots, picks, rows, event, band)
        n_refits = _REFITS if _side(cell) <= _cells(knots, picks, _REFITTED_KNOTS) else 0
        boxes, bowl, rim = bound(picks, rows, event, cell, whole(1), ceiling, n_refits)
        if bits(boxes.is_left):
            rest = _box_around(boxes, boxes.is_left, Cell(cell.x1, cell.x0, cell.y1, cell.y0))
            if has_sparse_knots:
                is_last = _side(rest) <= _FEW_COLUMNS
            else:
                is_last = _side(cell) <= (_FEW_HUBER_COLUMNS if picks.is_huber else finest)
            if is_last:
                size = _push_columns(stack, size, picks, cell, rest, event, bowl, rim)
            else:
                size = _push_rest(stack, size, cell, rest, event, band)
    return size

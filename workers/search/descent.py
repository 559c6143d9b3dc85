"""The fast search: start from the last model's hypocentre, and keep watch on other depths.

Within a band of depths, Gauss-Newton steps take the epicentre to the best node. Descent alone
would stay in a basin that another has overtaken, so every band of the column is visited
again, the sooner the nearer it came to winning and the further the models have moved since.
"""

import math

from workers.jit.compiler import Single, inline, kernel, single
from workers.jit.lanes import (
    WIDTH,
    Lanes,
    at,
    bits,
    differences,
    first_true,
    lane,
    least,
    load,
    prefetch,
    put,
    sqrt,
    total,
)  # fmt: skip
from workers.problem import Integers
from workers.search.column import Memo, prefetch_memo
from workers.search.picks import WEIGHT, Picks
from workers.search.planes import keep_planes
from workers.search.steps import NEGLIGIBLE_GAIN, Valley, glide, settle
from workers.search.trail import Trail
from workers.times.engines import Times
from workers.times.rows import Rows

_STICKY_SHARE = 0.8  # of the slack: an event this near to its last column starts there again
_FLANK_LEAD = 1.5  # about what the band beside a basin trails by, in sqrt(misfit)
_KEPT_BEND = 0.7  # of the valley's curvature at a band's edge, trusted to go on beyond it
# A distant band that trails by less than this lead, or this share of the event's own
# sqrt(misfit), is a rival and watched closely: the worse the fit, the faster basins trade places.
_SAFE_LEAD, _SAFE_SHARE = 14, 0.9
_SAFE_PATIENCE = 3  # how much longer one that trails by more may wait
_FLANK_PATIENCE = 0.5  # the same for the far flanks of the best basin, with station terms
_VISITED = math.inf
# In Trail.standing: the root of a band's misfit; its least misfit; and its least rise from one
# depth to the next, which is negative for a fall, and zero unless it only rises or only falls.
_ROOT, _LEAST, _RISE = range(3)


@inline
def _set_anchor(trail: Trail, picks: Picks, event: int, band: int, x: float, y: float) -> None:
    trail.anchor[event, band, 0] = min(max(int(x + 0.5), 0), picks.shape[0] - 1)
    trail.anchor[event, band, 1] = min(max(int(y + 0.5), 0), picks.shape[1] - 1)


@inline
def _may_win_beyond(valley: Lanes, edge: int, inward: int, best: float, is_rough: bool) -> bool:
    """Whether the valley, carried on past a band's edge, gets under the best misfit."""
    slope = lane(valley, edge) - lane(valley, edge + inward)
    bend = slope - lane(valley, edge + inward) + lane(valley, edge + 2 * inward)
    slope += 0 if is_rough else _KEPT_BEND * max(bend, 0)
    return lane(valley, edge) + min(slope, 4 * slope) < best * (1 - NEGLIGIBLE_GAIN)


@inline
def _note_standing(trail: Trail, band: int, valley: Lanes, deepest_valley: float) -> None:
    """The root of a band's misfit is its least, or its mean if it is only the flank of a basin."""
    lowest, root = first_true(valley <= least(valley)), sqrt(valley)
    is_flank = (lowest == 0 or lowest == WIDTH - 1) and least(valley) > deepest_valley
    put(trail.standing, (band, _ROOT), total(root) / single(WIDTH) if is_flank else least(root))
    put(trail.standing, (band, _LEAST), least(valley))
    rises = differences(valley)
    put(
        trail.standing,
        (band, _RISE),
        max(least(rises), single(0)) - max(least(0 - rises), single(0)),
    )


@inline
def _flank_lead(trail: Trail, event: int, band: int, best: float) -> float:
    """On the flank of the best basin, the root of what a band trails by is how far the residuals
    must change before it can win. That counts as far as its slope is a parabola's."""
    excess, rise = at(trail.standing, (band, _LEAST)) - best, at(trail.standing, (band, _RISE))
    away = single(WIDTH * band + (WIDTH - 1) * (rise < 0)) - at(trail.centre, (event, 2))
    if not (excess > 0 and rise * away > 0):
        return 0.0
    return _FLANK_PATIENCE * math.sqrt(excess) * min(rise * away / excess, 1.0)


@inline
def _next_due(trail: Trail, event: int, drift: Single) -> int:
    for first in range(0, trail.due.shape[1], WIDTH):
        is_due = load(trail.due, (event, first)) <= drift
        if bits(is_due):
            return first + first_true(is_due)
    return -1


@inline
def _mark_centre(
    trail: Trail, picks: Picks, rows: Rows, event: int, band: int, seen: Valley
) -> None:
    """Note the valley's lowest point, from a parabola through three of its depths."""
    nz, valley = picks.shape[2], seen.misfit
    last = min(nz - WIDTH * band, WIDTH) - 1
    depth = min(first_true(valley <= least(valley)), last)
    middle = max(min(depth, last - 1), 1)
    above, level, below = lane(valley, middle - 1), lane(valley, middle), lane(valley, middle + 1)
    slope, curvature = (below - above) / 2, above + below - 2 * level
    offset = float(depth - middle)
    if curvature > 0 and last >= 2:
        offset = min(max(-slope / curvature, offset - 0.5), offset + 0.5)
        offset = min(max(offset, -WIDTH * band - middle), nz - 1 - WIDTH * band - middle)
    beside = middle + (1 if offset > 0 else -1)
    for axis, along in (0, seen.x), (1, seen.y):
        tilt = lane(along, beside) - lane(along, middle)
        trail.centre[event, axis] = lane(along, middle) + abs(offset) * tilt
    trail.centre[event, 2] = WIDTH * band + middle + offset
    if trail.slack_cells:
        x, y = at(trail.anchor, (event, band, 0)), at(trail.anchor, (event, band, 1))
        keep_planes(
            trail.planes, picks, rows, event, x, y, band, trail.centre, lane(seen.origin_s, depth),
            single(curvature / 2), trail.slack_cells,
        )  # fmt: skip


@inline
def _nearest_node(picks: Picks, trail: Trail, event: int, axis: int) -> int:
    cell = int(at(trail.centre, (event, axis)) + single(0.5))
    return min(max(cell, 0), picks.shape[axis] - 1)


@inline
def _prefetch_start(picks: Picks, memo: Memo, trail: Trail, event: int) -> None:
    """All the events' data is too much for the cache, so the next one's is sent for early."""
    for field in range(WEIGHT + 1):
        for row in range(0, picks.values.shape[2], 2 * WIDTH):
            prefetch(picks.values, (event, field, row))
    x, y = _nearest_node(picks, trail, event, 0), _nearest_node(picks, trail, event, 1)
    band = _nearest_node(picks, trail, event, 2) // WIDTH
    prefetch_memo(memo, event, x, y, band)
    prefetch(trail.due, (event, 0))
    for row in range(0, trail.planes.row_of.shape[1], WIDTH):
        prefetch(trail.planes.row_of, (event, row))
    prefetch(trail.anchor, (event, band, 0))


@inline
def _find_best_node(
    times: Times, picks: Picks, rows: Rows, memo: Memo, trail: Trail, event: int, drift: Single
) -> None:
    """Find an event's best node, from `trail.centre`."""
    n_bands = trail.anchor.shape[1]
    band = _nearest_node(picks, trail, event, 2) // WIDTH
    x, y = at(trail.centre, (event, 0)), at(trail.centre, (event, 1))
    off = max(
        abs(x - at(trail.anchor, (event, band, 0))), abs(y - at(trail.anchor, (event, band, 1)))
    )
    if not off < _STICKY_SHARE * trail.slack_cells:  # or else the memo may well hold that column
        _set_anchor(trail, picks, event, band, x, y)
    last_band = trail.node[event, 2] // WIDTH
    if abs(last_band - band) == 1:  # the basin has only slid over, and left its flank behind
        trail.due[event, last_band] += _FLANK_LEAD * trail.patience[event]
    trail.misfit[event] = deepest_valley = math.inf
    while band >= 0:
        if trail.slack_cells:
            seen = glide(times, picks, rows, memo, trail, event, band)
        else:
            seen = settle(times, picks, rows, memo, trail, event, band)
        valley = seen.misfit
        trail.due[event, band] = _VISITED
        _note_standing(trail, band, valley, deepest_valley)
        if least(valley) < deepest_valley:
            deepest_valley = least(valley)
            _mark_centre(trail, picks, rows, event, band, seen)
        for beyond, edge, inward in (band - 1, 0, 1), (band + 1, WIDTH - 1, -1):
            is_open = 0 <= beyond < n_bands and trail.due[event, beyond] != _VISITED
            if is_open and _may_win_beyond(
                valley, edge, inward, trail.misfit[event], min(band, beyond) < trail.rough_bands
            ):
                trail.due[event, beyond] = -1
                _set_anchor(trail, picks, event, beyond, lane(seen.x, edge), lane(seen.y, edge))
        band = _next_due(trail, event, drift)
    best_root = single(math.sqrt(deepest_valley))
    home = trail.node[event, 2] // WIDTH
    safe_lead = max(single(_SAFE_LEAD), single(_SAFE_SHARE) * best_root)
    for band in range(n_bands):
        if at(trail.due, (event, band)) == _VISITED:
            lead = at(trail.standing, (band, _ROOT)) - best_root
            if abs(band - home) > 1:
                lead *= single(_SAFE_PATIENCE) * min(lead / safe_lead, single(1)) ** 2
                if trail.slack_cells:
                    lead = max(lead, _flank_lead(trail, event, band, deepest_valley))
            trail.due[event, band] = drift + lead * trail.patience[event]


@kernel
def find_best_nodes(
    times: Times, picks: Picks, rows: Rows, memo: Memo, trail: Trail, events: Integers,
    drift: Single,
) -> None:  # fmt: skip
    """Find the best nodes of some events. `drift` is how far the models have moved in all,
    as the sum of relative changes in velocity."""
    for position, event in enumerate(events):
        _prefetch_start(picks, memo, trail, events[min(position + 1, len(events) - 1)])
        _find_best_node(times, picks, rows, memo, trail, event, drift)

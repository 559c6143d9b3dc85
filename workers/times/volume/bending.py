"""Polylines bent to their least time, eight at once. A lane that is done takes the next.

The vertices move in all three directions, so that a sharp refraction can slide along its
interface. Segments are split wherever their own straightness costs time.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from workers.jit.compiler import inline, kernel, subroutine
from workers.jit.lanes import (
    WIDTH,
    Lanes,
    Mask,
    at,
    bits,
    larger,
    load,
    opaque,
    put,
    smaller,
    splat,
    sqrt,
    store,
    where,
)
from workers.problem import Floats, Integers, Singles
from workers.times.volume.batch import (
    CURVE_BOTH,
    CURVE_END,
    CURVE_MIXED,
    CURVE_START,
    PULL_END,
    PULL_START,
    SIZES,
    TANGENT,
    TERMS,
    Batch,
    either,
    empty_batch,
    lane_row,
    longest,
    of_lanes,
    rows,
    set_lane_row,
    set_rows,
)
from workers.times.volume.cells import Cells, cell_of
from workers.times.volume.integrals import integrate
from workers.times.volume.newton import newton_step
from workers.times.volume.records import Record
from workers.times.volume.vectors import (
    ZERO,
    Vector,
    across,
    dot,
    minus,
    plus,
    row,
    scaled,
    set_row,
)

# Shares of the time that one step takes:
_SETTLED = 1e-4  # what Newton's method may still promise when it stops
_SLACK = 3e-4  # what the straightness of one segment may cost
_LEAST_CAUTION = 0.02
_MOST_TRIALS = 200


@dataclass(frozen=True, eq=False)
class Polylines(Record):
    """Number n has the vertices `first[n]:end[n]`. One vertex makes no ray."""

    first: Integers
    end: Integers
    points_km: Floats


@dataclass(frozen=True, eq=False)
class Bent(Record):
    """The rays, and one entry for each."""

    lines: Polylines
    time_s: Floats
    length_km: Floats
    by_start_s_km: Floats  # (ray, 3): d time / d position
    by_end_s_km: Floats
    is_settled: NDArray[np.bool_]
    trials: Integers


@dataclass(frozen=True, eq=False)
class _Queue(Record):
    lines: Polylines
    step_km: Floats
    room: Integers  # for vertices
    order: Integers
    counts: Integers  # of the rays begun, and of the vertices written


def bend(cells: Cells, lines: Polylines, step_km: Floats) -> Bent:
    """Bend polylines whose segments are about their `step_km` long."""
    count, vertices = len(step_km), lines.end - lines.first
    room = 4 * vertices + 256
    # The lanes keep in step, so they should hold rays of like length.
    queue = _Queue(lines, step_km, room, np.argsort(-vertices), np.zeros(2, dtype=np.int64))
    bent = Bent(
        Polylines(np.empty_like(room), np.empty_like(room), np.empty((room.sum(), 3))),
        np.zeros(count), np.zeros(count), np.zeros((count, 3)), np.zeros((count, 3)),
        np.ones(count, dtype=bool), np.zeros_like(room),
    )  # fmt: skip
    _bend_all(cells, queue, empty_batch(room.max(initial=1)), bent)
    return bent


@inline
def _pull(terms: Singles, segment: int) -> Vector:
    first = segment * TERMS
    return plus(rows(terms, first + PULL_START), 1.0, rows(terms, first + PULL_END))


@inline
def _ridge(held: Lanes, change: Lanes, curve: Lanes, move: Lanes, length_km: Lanes) -> Lanes:
    size = larger(abs(move), 1e-4 * length_km)
    return larger((change - larger(curve, 0) * move) / where(move < 0, -1 * size, size), held)


@inline
def _learnt_ridges(batch: Batch, segment: int) -> Vector:
    """A ray that runs along a kink meets a force that no derivative foretold. Stiffen it there."""
    terms, first, held = batch.terms, segment * TERMS, rows(batch.ridges, segment)
    move = plus(rows(batch.move_km, segment), 1.0, rows(batch.move_km, segment + 1))
    move, length_km = scaled(0.5 * of_lanes(batch.taken), move), rows(terms, first + SIZES)[0]
    change = minus(_pull(batch.tried_terms, segment), _pull(terms, segment))
    change = minus(change, across(rows(terms, first + CURVE_MIXED), move))
    curve = plus(rows(terms, first + CURVE_START), 1.0, rows(terms, first + CURVE_END))
    curve = plus(curve, 2.0, rows(terms, first + CURVE_BOTH))
    return (
        _ridge(held[0], change[0], curve[0], move[0], length_km),
        _ridge(held[1], change[1], curve[1], move[1], length_km),
        _ridge(held[2], change[2], curve[2], move[2], length_km),
    )


@inline
def _keep(is_kept: Mask, tried: Singles, held: Singles, count: int) -> None:
    for index in range(count):
        # Without `opaque` this becomes a masked store, which some processors crawl through.
        store(held, opaque(index), where(is_kept, load(tried, index), load(held, index)))


@subroutine
def _judge_trial(batch: Batch) -> None:
    """Keep what was tried if it is faster, and grow bolder if it gained what it promised."""
    segments, most, taken = of_lanes(batch.segments), longest(batch), of_lanes(batch.taken)
    saved_s = time_s = splat(0)
    for segment in range(most):
        old = rows(batch.terms, segment * TERMS + SIZES)
        new = rows(batch.tried_terms, segment * TERMS + SIZES)
        saved_s += where(segments > segment, old[0] * old[1] - new[0] * new[1], 0)
        time_s += where(segments > segment, new[0] * new[1], 0)
    step_s = of_lanes(batch.step_s)
    store(batch.step_s, 0, where(step_s > 0, step_s, time_s / segments))
    saved_s, wanted_s = larger(saved_s, -np.inf), 0.3 * of_lanes(batch.gain_s) * taken * (2 - taken)
    is_good, is_poor = (taken > 0) & (saved_s > wanted_s), (taken > 0) & (saved_s <= wanted_s)
    for segment in range(most):
        ridges = scaled(where(is_good, 0.25, 1), rows(batch.ridges, segment))
        if bits(is_poor):
            ridges = either(is_poor, _learnt_ridges(batch, segment), ridges)
        set_rows(batch.ridges, segment, ridges)
    caution = of_lanes(batch.caution) * where(is_good, 1 / 3, where(is_poor, 3, 1))
    store(batch.caution, 0, smaller(larger(caution, _LEAST_CAUTION), 1))
    is_kept = (taken <= 0) | (saved_s > 0)
    share = smaller(of_lanes(batch.share) * where(is_good, 2, 1), 1)
    store(batch.share, 0, where(is_kept, share, 0.5 * taken))
    _keep(is_kept, batch.tried_km, batch.points_km, 3 * (most + 1))
    _keep(is_kept, batch.tried_terms, batch.terms, 3 * TERMS * most)


@inline
def _parts(terms: Singles, segment: int, slack_s: Lanes) -> Lanes:
    """Into how many a segment should be split: for its straightness, or for the Gauss points."""
    length_km, slowness, gain_s = rows(terms, segment * TERMS + SIZES)
    contrast = dot(_pull(terms, segment), rows(terms, segment * TERMS + TANGENT))
    contrast *= length_km / slowness
    loss_s = gain_s + length_km * slowness * (contrast * contrast) * (contrast * contrast) / 180
    more = where(loss_s > 8 * slack_s, where(loss_s > 27 * slack_s, 4, 3), 2)
    return where(loss_s > slack_s, more, 1)


@subroutine
def _plan_trial(batch: Batch) -> None:
    """Lay out the moved polylines, and count the parts of their segments."""
    segments, most, strain = of_lanes(batch.segments), longest(batch), splat(0)
    for segment in range(most):
        stretch = minus(rows(batch.move_km, segment + 1), rows(batch.move_km, segment))
        length_km = rows(batch.terms, segment * TERMS + SIZES)[0]
        own = where(segments > segment, dot(stretch, stretch) / (length_km * length_km), 0)
        strain = larger(own, strain)
        store(batch.parts, segment, _parts(batch.terms, segment, _SLACK * of_lanes(batch.step_s)))
    has_minimum, caution = of_lanes(batch.gain_s) >= 0, of_lanes(batch.caution)
    taken = where(has_minimum, smaller(0.5 / sqrt(strain), of_lanes(batch.share)), 0)
    store(batch.taken, 0, taken)
    store(batch.caution, 0, caution * where(has_minimum, 1, 3))
    for vertex in range(most + 1):
        moved = plus(rows(batch.points_km, vertex), taken, rows(batch.move_km, vertex))
        set_rows(batch.tried_km, vertex, moved)


@subroutine
def _split(batch: Batch, lane: int, room: int) -> int:
    """Try a lane's segments in parts. Returns their new count, even if there is no room for it."""
    segments, total = int(at(batch.segments, lane)), 0
    for segment in range(segments):
        total += int(at(batch.parts, (segment, lane)))
    if segments < total < room:
        vertex, end = total, ZERO
        for segment in range(segments - 1, -1, -1):
            start, parts = (
                lane_row(batch.points_km, segment, lane),
                at(batch.parts, (segment, lane)),
            )
            ridges = lane_row(batch.ridges, segment, lane)
            for part in range(int(parts)):
                point = plus(end, part / parts, minus(start, end))
                set_lane_row(batch.tried_km, vertex, lane, point)
                vertex -= 1
                set_lane_row(batch.ridges, vertex, lane, ridges)
            end = start
        _restart(batch, lane, total)
    return total


@inline
def _restart(batch: Batch, lane: int, segments: int) -> None:
    put(batch.segments, lane, segments)
    put(batch.share, lane, 1.0)
    put(batch.taken, lane, 0.0)


@subroutine
def _review(queue: _Queue, batch: Batch, lane: int, bent: Bent) -> bool:
    """Split a lane's ray once it has nearly settled. Returns whether it is done."""
    ray, segments = at(batch.ray, lane), int(at(batch.segments, lane))
    promise = at(batch.share, lane) * at(batch.gain_s, lane) / at(batch.step_s, lane)
    put(batch.trials, lane, at(batch.trials, lane) + 1)
    if at(batch.trials, lane) > _MOST_TRIALS:
        bent.is_settled[ray] = False
        return True
    if not 0 <= promise < 10 * _SETTLED:
        return False
    total = _split(batch, lane, at(queue.room, ray))
    if segments < total < at(queue.room, ray) or promise >= _SETTLED:
        return False
    bent.is_settled[ray] = total == segments
    return True


@subroutine
def _unload(queue: _Queue, batch: Batch, lane: int, bent: Bent) -> None:
    ray, segments, first = at(batch.ray, lane), int(at(batch.segments, lane)), at(queue.counts, 1)
    given, lines = queue.lines, bent.lines
    origin, time_s, length_km = row(given.points_km, at(given.end, ray) - 1), 0.0, 0.0
    for vertex in range(1, segments + 1):
        own_km, slowness, _ = lane_row(batch.terms, (vertex - 1) * TERMS + SIZES, lane)
        time_s, length_km = time_s + own_km * slowness, length_km + own_km
        point = plus(origin, 1.0, lane_row(batch.points_km, vertex, lane))
        set_row(lines.points_km, first + vertex, point)
    set_row(lines.points_km, first, row(given.points_km, at(given.first, ray)))
    put(lines.first, ray, first)
    put(lines.end, ray, first + segments + 1)
    put(queue.counts, 1, first + segments + 1)
    put(bent.time_s, ray, time_s)
    put(bent.length_km, ray, length_km)
    put(bent.trials, ray, at(batch.trials, lane))
    if segments:
        set_row(bent.by_start_s_km, ray, lane_row(batch.by_ends_s_km, 0, lane))
        set_row(bent.by_end_s_km, ray, lane_row(batch.by_ends_s_km, 1, lane))


@subroutine
def _load_next(cells: Cells, queue: _Queue, batch: Batch, lane: int) -> None:
    begun, lines = at(queue.counts, 0), queue.lines
    if begun == len(queue.order):
        put(batch.ray, lane, -1)
        _restart(batch, lane, 0)
        return
    ray = at(queue.order, begun)
    first, last = at(lines.first, ray), at(lines.end, ray) - 1
    origin = row(lines.points_km, last)
    for vertex in range(last + 1 - first):
        set_lane_row(
            batch.tried_km, vertex, lane, minus(row(lines.points_km, first + vertex), origin)
        )
        set_lane_row(batch.ridges, vertex, lane, ZERO)
    i, j, k = cell_of(cells, minus(row(lines.points_km, first), cells.centre_km))
    set_lane_row(batch.cell, 0, lane, (float(i), float(j), float(k)))
    set_lane_row(batch.origin_km, 0, lane, minus(origin, cells.centre_km))
    put(queue.counts, 0, begun + 1)
    put(batch.ray, lane, ray)
    put(batch.trials, lane, 0)
    put(batch.step_km, lane, at(queue.step_km, ray))
    put(batch.step_s, lane, 0.0)
    put(batch.caution, lane, _LEAST_CAUTION)
    _restart(batch, lane, last - first)


@kernel
def _bend_all(cells: Cells, queue: _Queue, batch: Batch, bent: Bent) -> None:
    while True:
        busy = 0
        for lane in range(WIDTH):
            if at(batch.ray, lane) >= 0:
                if at(batch.segments, lane) > 0 and not _review(queue, batch, lane, bent):
                    busy += 1
                    continue
                _unload(queue, batch, lane, bent)
            _load_next(cells, queue, batch, lane)
            busy += at(batch.ray, lane) >= 0
        if not busy:
            break
        integrate(cells, batch)
        _judge_trial(batch)
        newton_step(batch)
        _plan_trial(batch)

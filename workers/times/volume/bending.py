"""Polylines bent to their least time, by Newton's method on a block-tridiagonal system.

The vertices move in all three directions, so that a sharp refraction can slide along its
interface. Segments are split wherever their own straightness costs time.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from workers.jit.compiler import inline, kernel, subroutine, whole
from workers.problem import Floats, Integers
from workers.times.volume.cells import Cells
from workers.times.volume.integrals import (
    CURVE_BOTH,
    CURVE_END,
    CURVE_MIXED,
    CURVE_START,
    METRIC,
    PULL_END,
    PULL_START,
    SIZES,
    TANGENT,
    TERMS,
    integrate,
)
from workers.times.volume.vectors import (
    ZERO,
    Matrix,
    Vector,
    applied,
    dot,
    minus,
    plus,
    plus_outer,
    product,
    row,
    scaled,
    set_row,
    symmetric,
)

# Shares of the time that one step takes:
_SETTLED = 1e-4  # what Newton's method may still promise when it stops
_SLACK = 3e-4  # what the straightness of one segment may cost
_LEAST_CAUTION = 0.02
_MOST_TRIALS = 200
_ONES = (1.0, 1.0, 1.0)
_FACTORS = 4  # rows for each vertex: a solution so far, and how it follows the next vertex


class Bent(NamedTuple):
    """Polylines, of which number n has the vertices `first[n]:first[n + 1]`."""

    first: Integers
    points_km: Floats
    time_s: Floats
    length_km: Floats
    by_start_s_km: Floats  # (ray, 3): d time / d position
    by_end_s_km: Floats
    crossings: Integers  # of planes of nodes
    is_settled: NDArray[np.bool_]
    trials: Integers


def bend(cells: Cells, first: Integers, points_km: Floats, step_km: Floats) -> Bent:
    """Bend polylines whose segments are about their `step_km` long. One vertex makes no ray."""
    count, room = len(step_km), 4 * np.diff(first) + 256
    bent = Bent(
        np.zeros(count + 1, dtype=np.int64), np.empty((room.sum(), 3)),
        np.zeros(count), np.zeros(count), np.zeros((count, 3)), np.zeros((count, 3)),
        np.zeros(count, dtype=np.int64), np.ones(count, dtype=bool),
        np.zeros(count, dtype=np.int64),
    )  # fmt: skip
    most = room.max(initial=0)
    work = tuple(np.empty((rows * most, 3)) for rows in (1, 1, TERMS, TERMS, _FACTORS, 1, 1))
    _bend_all(cells, first, points_km, step_km, room, work, bent)
    return bent._replace(points_km=bent.points_km[: bent.first[-1]])


@inline
def _forces(terms: Floats, segment: int) -> tuple[Vector, Vector]:
    """The derivatives of a segment's time by its start and by its end."""
    first = segment * TERMS
    length_km, slowness, _ = row(terms, first + SIZES)
    scale, by_depth, _ = row(terms, first + METRIC)
    along = product(row(terms, first + TANGENT), (scale, scale, 1.0))
    both = 0.0, 0.0, slowness * by_depth / 2
    return (
        plus(plus(both, -slowness, along), length_km, row(terms, first + PULL_START)),
        plus(plus(both, slowness, along), length_km, row(terms, first + PULL_END)),
    )


@inline
def _convex(curve: Vector, caution: float) -> Vector:
    return (
        max(curve[0], (1 - caution) * curve[0]),
        max(curve[1], (1 - caution) * curve[1]),
        max(curve[2], (1 - caution) * curve[2]),
    )


@inline
def _blocks(
    terms: Floats, segment: int, ridge: Vector, caution: float, step_km: float
) -> tuple[Matrix, Matrix, Matrix]:
    """A segment's second derivatives: by start and start, start and end, and end and end.

    They are exact for a caution of 0. For 1 they are a stretched string's, which always has a
    minimum. Long segments resist sliding along the ray, which would change nothing.
    """
    first, trust = segment * TERMS, 1 - caution
    length_km, slowness, _ = row(terms, first + SIZES)
    tangent, tension = row(terms, first + TANGENT), slowness / length_km
    start = scaled(-trust, row(terms, first + PULL_START))
    end = scaled(trust, row(terms, first + PULL_END))
    mixed = scaled(trust * length_km / 6, row(terms, first + CURVE_MIXED))
    own = plus(scaled(tension, _ONES), length_km / 2, ridge)
    along = (slowness / step_km * (length_km / step_km) ** 3 - trust * tension) / 2
    at_start = symmetric(
        plus(own, length_km, _convex(row(terms, first + CURVE_START), caution)), scaled(2.0, mixed)
    )
    at_end = symmetric(
        plus(own, length_km, _convex(row(terms, first + CURVE_END), caution)), scaled(2.0, mixed)
    )
    both = symmetric(
        plus(scaled(-tension, _ONES), trust * length_km, row(terms, first + CURVE_BOTH)), mixed
    )
    both = plus_outer(both, plus(scaled(-1.0, start), trust * tension, tangent), tangent)
    start, pulled_end = plus(start, along, tangent), plus(end, along, tangent)
    return (
        plus_outer(plus_outer(at_start, tangent, start), start, tangent),
        plus_outer(both, scaled(-1.0, tangent), end),
        plus_outer(plus_outer(at_end, tangent, pulled_end), pulled_end, tangent),
    )


@inline
def _inverse(m: Matrix) -> tuple[Matrix, bool]:
    """Of a symmetric matrix, and whether that is positive definite."""
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = m
    diagonal = yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy
    mixed = xy * xz - xx * yz, xy * yz - yy * xz, xz * yz - zz * xy
    determinant = xx * diagonal[0] + xy * mixed[2] + xz * mixed[1]
    inverse = symmetric(scaled(1 / determinant, diagonal), scaled(1 / determinant, mixed))
    return inverse, xx > 0 and diagonal[2] > 0 and determinant > 0


@inline
def _transposed_applied(m: Matrix, a: Vector) -> Vector:
    return plus(plus(scaled(a[0], m[0]), a[1], m[1]), a[2], m[2])


@subroutine
def _newton_step(
    terms: Floats, segments: int, ridges: Floats, caution: float, step_km: float,
    factors: Floats, move: Floats,
) -> tuple[float, Vector, Vector]:  # fmt: skip
    """Fills each vertex's move. Returns the time it should gain, or -1 if there is no minimum,
    and the time's derivatives by the two ends as they should be after it."""
    gain_s, force, by_start = 0.0, ZERO, ZERO
    held = opening = both = (ZERO, ZERO, ZERO)
    for segment in range(segments):
        at_start, both, at_end = _blocks(terms, segment, row(ridges, segment), caution, step_km)
        on_start, on_end = _forces(terms, segment)
        if segment == 0:
            held, force, opening, by_start = at_end, on_end, both, on_start
            continue
        force = plus(force, 1.0, on_start)
        inverse, is_positive = _inverse((
            plus(held[0], 1.0, at_start[0]),
            plus(held[1], 1.0, at_start[1]),
            plus(held[2], 1.0, at_start[2]),
        ))  # fmt: skip
        if not is_positive:
            return -1.0, ZERO, ZERO
        alone = scaled(-1.0, applied(inverse, force))
        gain_s -= dot(alone, force) / 2
        set_row(factors, _FACTORS * segment + 3, alone)
        force, held = plus(on_end, 1.0, _transposed_applied(both, alone)), at_end
        for axis in range(3):
            follows = scaled(-1.0, _transposed_applied(both, inverse[axis]))
            set_row(factors, _FACTORS * segment + axis, follows)
            held = plus_outer(held, both[axis], follows)
    moved = ZERO
    for vertex in range(segments - 1, 0, -1):
        first = _FACTORS * vertex
        following = row(factors, first), row(factors, first + 1), row(factors, first + 2)
        moved = plus(row(factors, first + 3), 1.0, applied(following, moved))
        set_row(move, vertex, moved)
    # The elimination has carried the pull of all moves to the last vertex.
    return gain_s, plus(by_start, 1.0, applied(opening, moved)), force


@inline
def _unforeseen(change: float, curve: float, move: float, length_km: float) -> float:
    return (change - curve * move) / math.copysign(max(abs(move), 1e-4 * length_km), move)


@subroutine
def _learn_ridges(
    points: Floats, tried: Floats, terms: Floats, tried_terms: Floats, segments: int, ridges: Floats
) -> None:
    """A ray that runs along a kink meets a force that no derivative foretold. Stiffen it there."""
    for segment in range(segments):
        first = segment * TERMS
        move = minus(row(tried, segment), row(points, segment))
        move = scaled(
            0.5, plus(move, 1.0, minus(row(tried, segment + 1), row(points, segment + 1)))
        )
        change = minus(
            plus(row(tried_terms, first + PULL_START), 1.0, row(tried_terms, first + PULL_END)),
            plus(row(terms, first + PULL_START), 1.0, row(terms, first + PULL_END)),
        )
        change = minus(change, applied(symmetric(ZERO, row(terms, first + CURVE_MIXED)), move))
        curve = plus(row(terms, first + CURVE_START), 1.0, row(terms, first + CURVE_END))
        curve = plus(curve, 2.0, row(terms, first + CURVE_BOTH))
        for axis in range(3):
            found = _unforeseen(
                change[axis], max(curve[axis], 0.0), move[axis], terms[first + SIZES, 0]
            )
            ridges[segment, axis] = max(ridges[segment, axis], found)


@inline
def _parts(terms: Floats, segment: int, slack_s: float) -> int:
    """Into how many a segment should be split: for its straightness, or for the Gauss points."""
    first = segment * TERMS
    length_km, slowness, gain_s = row(terms, first + SIZES)
    pull = plus(row(terms, first + PULL_START), 1.0, row(terms, first + PULL_END))
    contrast = dot(pull, row(terms, first + TANGENT)) * length_km / slowness
    loss_s = gain_s + length_km * slowness * contrast**4 * (1 / 180)
    return 1 + int(loss_s > slack_s) + int(loss_s > 8 * slack_s) + int(loss_s > 27 * slack_s)


@subroutine
def _split(
    points: Floats, terms: Floats, segments: int, ridges: Floats, slack_s: float, room: int
) -> int:
    """Split segments in place. Returns their new count, even where there is no room for it."""
    total = 0
    for segment in range(segments):
        total += _parts(terms, segment, slack_s)
    if segments < total < room:
        vertex, end = total, row(points, segments)
        for segment in range(segments - 1, -1, -1):
            start, parts = row(points, segment), _parts(terms, segment, slack_s)
            for part in range(parts):
                set_row(points, vertex, plus(end, part / parts, minus(start, end)))
                vertex -= 1
                set_row(ridges, vertex, row(ridges, segment))
            end = start
    return total


@subroutine
def _bend_one(
    cells: Cells, segments: int, step_km: float, room: int, work: tuple[Floats, ...],
    bent: Bent, ray: int,
) -> None:  # fmt: skip
    points, tried, terms, tried_terms, factors, move, ridges = work
    for segment in range(segments):
        set_row(ridges, segment, ZERO)
    time_s, crossings = integrate(cells, points, segments, terms)
    step_s, caution, share, is_settled = time_s / segments, _LEAST_CAUTION, 1.0, False
    by_start = by_end = ZERO
    for _ in range(_MOST_TRIALS):
        gain_s, by_start, by_end = _newton_step(
            terms, segments, ridges, caution, step_km, factors, move
        )
        if gain_s < 0:
            caution = min(3 * caution, 1.0)
            continue
        if share * gain_s < 10 * _SETTLED * step_s:
            total = _split(points, terms, segments, ridges, _SLACK * step_s, room)
            if segments < total < room:
                segments, share = total, 1.0
                time_s, crossings = integrate(cells, points, segments, terms)
                bent.trials[ray] += 1
                continue
            if share * gain_s < _SETTLED * step_s:
                is_settled = total < room
                break
        set_row(move, whole(0), ZERO)
        set_row(move, segments, ZERO)
        strain = 0.0
        for segment in range(segments):
            stretch = minus(row(move, segment + 1), row(move, segment))
            strain = max(strain, dot(stretch, stretch) / terms[segment * TERMS + SIZES, 0] ** 2)
        taken = min(share, 0.5 / math.sqrt(strain))
        for vertex in range(segments + 1):
            set_row(tried, vertex, plus(row(points, vertex), taken, row(move, vertex)))
        tried_s, tried_crossings = integrate(cells, tried, segments, tried_terms)
        bent.trials[ray] += 1
        if time_s - tried_s > 0.3 * gain_s * taken * (2 - taken):
            caution, share = max(caution / 3, _LEAST_CAUTION), min(2 * share, 1.0)
            for segment in range(segments):
                set_row(ridges, segment, scaled(0.25, row(ridges, segment)))
        else:
            _learn_ridges(points, tried, terms, tried_terms, segments, ridges)
            caution = min(3 * caution, 1.0)
        if tried_s < time_s:
            points, tried, terms, tried_terms = tried, points, tried_terms, terms
            time_s, crossings = tried_s, tried_crossings
        else:
            share = taken / 2
    for segment in range(segments):
        bent.length_km[ray] += terms[segment * TERMS + SIZES, 0]
    for vertex in range(segments + 1):
        set_row(bent.points_km, bent.first[ray] + vertex, row(points, vertex))
    bent.first[ray + 1] = bent.first[ray] + segments + 1
    bent.time_s[ray], bent.crossings[ray], bent.is_settled[ray] = time_s, crossings, is_settled
    set_row(bent.by_start_s_km, ray, by_start)
    set_row(bent.by_end_s_km, ray, by_end)


@kernel
def _bend_all(
    cells: Cells, first: Integers, points_km: Floats, step_km: Floats, room: Integers,
    work: tuple[Floats, ...], bent: Bent,
) -> None:  # fmt: skip
    for ray in range(len(step_km)):
        segments = first[ray + 1] - first[ray] - 1
        for vertex in range(segments + 1):
            set_row(work[0], vertex, row(points_km, first[ray] + vertex))
        if segments:
            _bend_one(cells, segments, step_km[ray], room[ray], work, bent, ray)
        else:
            set_row(bent.points_km, bent.first[ray], row(points_km, first[ray]))
            bent.first[ray + 1] = bent.first[ray] + 1

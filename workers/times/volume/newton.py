"""Newton's step for the polylines of a batch, from a block-tridiagonal system."""

from workers.jit.compiler import inline, subroutine
from workers.jit.lanes import Lanes, Mask, larger, splat, store, where
from workers.problem import Singles
from workers.times.volume.batch import (
    CURVE_BOTH,
    CURVE_END,
    CURVE_MIXED,
    CURVE_START,
    FACTORS,
    METRIC,
    PULL_END,
    PULL_START,
    SIZES,
    TANGENT,
    TERMS,
    Batch,
    either,
    longest,
    of_lanes,
    rows,
    set_rows,
    zeros,
)
from workers.times.volume.vectors import (
    Matrix,
    Vector,
    applied,
    dot,
    plus,
    plus_outer,
    product,
    scaled,
    symmetric,
)


@inline
def _forces(terms: Singles, segment: int) -> tuple[Vector, Vector]:
    """The derivatives of a segment's time by its start and by its end."""
    first = segment * TERMS
    length_km, slowness, _ = rows(terms, first + SIZES)
    scale, by_depth, _ = rows(terms, first + METRIC)
    along = product(rows(terms, first + TANGENT), (scale, scale, splat(1)))
    both = splat(0), splat(0), 0.5 * slowness * by_depth
    return (
        plus(plus(both, -1 * slowness, along), length_km, rows(terms, first + PULL_START)),
        plus(plus(both, slowness, along), length_km, rows(terms, first + PULL_END)),
    )


@inline
def _convex(curve: Vector, trust: Lanes) -> Vector:
    x, y, z = curve
    return larger(x, trust * x), larger(y, trust * y), larger(z, trust * z)


@inline
def _blocks(batch: Batch, segment: int) -> tuple[Matrix, Matrix, Matrix]:
    """A segment's second derivatives: by start and start, start and end, and end and end.

    They are exact for a caution of 0. For 1 they are a stretched string's, which always has a
    minimum. Long segments resist sliding along the ray, which would change nothing.
    """
    terms, first, trust = batch.terms, segment * TERMS, 1 - of_lanes(batch.caution)
    length_km, slowness, _ = rows(terms, first + SIZES)
    tangent, tension = rows(terms, first + TANGENT), slowness / length_km
    start = scaled(-1 * trust, rows(terms, first + PULL_START))
    end = scaled(trust, rows(terms, first + PULL_END))
    mixed = scaled(trust * length_km * (1 / 6), rows(terms, first + CURVE_MIXED))
    own = plus((tension, tension, tension), 0.5 * length_km, rows(batch.ridges, segment))
    steps = length_km / of_lanes(batch.step_km)
    along = 0.5 * tension * (steps * steps * steps * steps - trust)
    at_start = symmetric(
        plus(own, length_km, _convex(rows(terms, first + CURVE_START), trust)), scaled(2.0, mixed)
    )
    at_end = symmetric(
        plus(own, length_km, _convex(rows(terms, first + CURVE_END), trust)), scaled(2.0, mixed)
    )
    slack = scaled(-1.0, (tension, tension, tension))
    both = symmetric(plus(slack, trust * length_km, rows(terms, first + CURVE_BOTH)), mixed)
    both = plus_outer(both, plus(scaled(-1.0, start), trust * tension, tangent), tangent)
    start, pulled_end = plus(start, along, tangent), plus(end, along, tangent)
    return (
        plus_outer(plus_outer(at_start, tangent, start), start, tangent),
        plus_outer(both, scaled(-1.0, tangent), end),
        plus_outer(plus_outer(at_end, tangent, pulled_end), pulled_end, tangent),
    )


@inline
def _negated_inverse(a: Matrix, b: Matrix) -> tuple[Matrix, Mask]:
    """Of the sum of two symmetric matrices, and whether that sum is positive definite."""
    xx, xy, xz = plus(a[0], 1.0, b[0])
    yy, yz, zz = a[1][1] + b[1][1], a[1][2] + b[1][2], a[2][2] + b[2][2]
    diagonal = yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy
    mixed = xy * xz - xx * yz, xy * yz - yy * xz, xz * yz - zz * xy
    determinant = xx * diagonal[0] + xy * mixed[2] + xz * mixed[1]
    inverse = symmetric(scaled(-1 / determinant, diagonal), scaled(-1 / determinant, mixed))
    return inverse, (xx > 0) & (diagonal[2] > 0) & (determinant > 0)


@inline
def _transposed_applied(m: Matrix, a: Vector) -> Vector:
    return plus(plus(scaled(a[0], m[0]), a[1], m[1]), a[2], m[2])


@subroutine
def newton_step(batch: Batch) -> None:
    """Fill each vertex's move, the time that it should gain, and the derivatives by the two ends
    as they should be after it."""
    factors, segments, most = batch.factors, of_lanes(batch.segments), longest(batch)
    gain_s, force, by_start = splat(0), zeros(), zeros()
    held = opening = zeros(), zeros(), zeros()
    for segment in range(most):
        at_start, both, at_end = _blocks(batch, segment)
        on_start, on_end = _forces(batch.terms, segment)
        if segment == 0:
            held, force, opening, by_start = at_end, on_end, both, on_start
            continue
        inverse, is_positive = _negated_inverse(held, at_start)
        whole_force, is_inner = plus(force, 1.0, on_start), segments > segment
        alone = applied(inverse, whole_force)
        gain_s += where(is_inner, where(is_positive, -0.5 * dot(alone, whole_force), -1e30), 0)
        force = either(is_inner, plus(on_end, 1.0, _transposed_applied(both, alone)), force)
        x = _transposed_applied(both, inverse[0])
        y = _transposed_applied(both, inverse[1])
        z = _transposed_applied(both, inverse[2])
        held = plus_outer(plus_outer(plus_outer(at_end, both[0], x), both[1], y), both[2], z)
        set_rows(factors, FACTORS * segment, x)
        set_rows(factors, FACTORS * segment + 1, y)
        set_rows(factors, FACTORS * segment + 2, z)
        set_rows(factors, FACTORS * segment + 3, alone)
    moved = zeros()
    set_rows(batch.move_km, most, moved)
    for vertex in range(most - 1, 0, -1):
        first = FACTORS * vertex
        following = rows(factors, first), rows(factors, first + 1), rows(factors, first + 2)
        moved = plus(rows(factors, first + 3), 1.0, applied(following, moved))
        moved = either((segments > vertex) & (gain_s >= 0), moved, zeros())
        set_rows(batch.move_km, vertex, moved)
    store(batch.gain_s, 0, larger(gain_s, -1))
    set_rows(batch.by_ends_s_km, 0, plus(by_start, 1.0, applied(opening, moved)))
    # The elimination has carried the pull of all moves to the last vertex.
    set_rows(batch.by_ends_s_km, 1, force)

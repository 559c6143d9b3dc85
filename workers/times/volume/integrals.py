"""The time along the polylines of a batch, and its derivatives by their vertices.

A segment is cut wherever it crosses a plane of nodes, and each piece is integrated at two Gauss
points. No layer is then too thin to be seen, and the time is smooth in the vertices.
"""

import math

import numpy as np

from workers.jit.compiler import inline, subroutine
from workers.jit.lanes import (
    WIDTH,
    Lanes,
    Mask,
    at,
    bits,
    larger,
    mask_of,
    smaller,
    splat,
    sqrt,
    where,
)
from workers.problem import Singles
from workers.times.volume.batch import (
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
    Batch,
    longest,
    of_lanes,
    rows,
    set_rows,
    zeros,
)
from workers.times.volume.cells import Cells, strides
from workers.times.volume.trilinear import Face, trilinear
from workers.times.volume.vectors import (
    Vector,
    across,
    dot,
    minus,
    pairs,
    plus,
    product,
    scaled,
)

GAUSS = 0.5 / math.sqrt(3)  # of a piece, to either side of its middle
_GRAZING = 1e-3  # a kink crossed at a smaller angle counts as crossed at this one


@inline
def _bounds(batch: Batch, planes_km: Singles, axis: int, origin_km: Lanes) -> tuple[Lanes, Lanes]:
    low = high = splat(0)
    for lane in range(WIDTH):
        own, index = mask_of(1 << lane), at(batch.indices, (axis, lane))
        low, high = (
            where(own, at(planes_km, index), low),
            where(own, at(planes_km, index + 1), high),
        )
    return low - origin_km, high - origin_km


@inline
def _face(cells: Cells, batch: Batch, side: int) -> Face:
    (along_x, along_y), values, indices = strides(cells), cells.velocity_km_s, batch.indices
    a = b = c = d = splat(0)
    for lane in range(WIDTH):
        own, node = mask_of(1 << lane), (at(indices, (0, lane)) + side) * along_x
        node += at(indices, (1, lane)) * along_y + at(indices, (2, lane))
        a, b = where(own, at(values, node), a), where(own, at(values, node + 1), b)
        node += along_y
        c, d = where(own, at(values, node), c), where(own, at(values, node + 1), d)
    return a, b, c, d


@inline
def _exit(bounds: tuple[Lanes, Lanes], start: Lanes, per_run: Lanes) -> Lanes:
    """The share of its run at which a segment leaves an interval; infinite if it never does."""
    return smaller((where(per_run > 0, bounds[1], bounds[0]) - start) * per_run, np.inf)


@inline
def _place(bounds: tuple[Lanes, Lanes], at_km: Lanes) -> tuple[Lanes, Lanes]:
    """The share of an interval, and 1 / its width. Both are 0 beyond the grid."""
    per_km = 1 / larger(bounds[1] - bounds[0], 1e-9)
    return smaller(larger((at_km - bounds[0]) * per_km, 0), 1), per_km


@inline
def _step(is_crossed: Mask, per_run: Lanes, most: Lanes) -> tuple[Lanes, Lanes]:
    """The change of a cell's index, and 1 / the run. Both are 0 on an axis that is not crossed."""
    step = where(is_crossed, where(per_run > 0, 1, -1), 0)
    return step, step * smaller(abs(per_run), most)


@inline
def _integrate_segment(cells: Cells, batch: Batch, cell: Vector, segment: int) -> Vector:
    """Returns the cell in which the segment ends."""
    origin, start = rows(batch.origin_km, 0), rows(batch.tried_km, segment)
    run = minus(rows(batch.tried_km, segment + 1), start)
    # Adding 0 turns -0 into 0, so a line along a plane never leaves it.
    per = 1 / (run[0] + 0), 1 / (run[1] + 0), 1 / (run[2] + 0)
    # Degrees are shorter at depth.
    scale = 1 - (cells.centre_km[2] + origin[2] + start[2] + 0.5 * run[2]) * cells.curvature_per_km
    true_run = scale * run[0], scale * run[1], run[2]
    length_km = sqrt(dot(true_run, true_run))
    per_length = 1 / length_km
    tangent, most = scaled(per_length, true_run), per_length * (1 / _GRAZING)
    pull = pull_end = curve = curve_u = curve_uu = curve_mixed = zeros()
    crossing = last_gradient = turn = zeros()
    slowness = turn_squared = splat(0)
    entry = where(of_lanes(batch.segments) > segment, 0, 1)
    while bits(entry < 1):
        set_rows(batch.indices, 0, cell)
        x = _bounds(batch, cells.planes_km[0], 0, origin[0])
        y = _bounds(batch, cells.planes_km[1], 1, origin[1])
        z = _bounds(batch, cells.planes_km[2], 2, origin[2])
        exits = _exit(x, start[0], per[0]), _exit(y, start[1], per[1]), _exit(z, start[2], per[2])
        first = smaller(exits[0], smaller(exits[1], exits[2]))
        share = larger(smaller(first, 1), entry)
        width, middle = share - entry, 0.5 * (share + entry)
        point = plus(start, middle, run)
        in_x, in_y, in_z = _place(x, point[0]), _place(y, point[1]), _place(z, point[2])
        place, per_km = (in_x[0], in_y[0], in_z[0]), (in_x[1], in_y[1], in_z[1])
        v, gradient, mixed, xyz = trilinear(_face(cells, batch, 0), _face(cells, batch, 1), place)
        gradient, mixed = product(gradient, per_km), product(mixed, pairs(per_km))

        # Along the piece, v is a cubic and its gradient a parabola.
        linear = across(mixed, run)
        square = scaled(xyz * per_km[0] * per_km[1] * per_km[2], pairs(run))
        v1, v2, v3 = dot(gradient, run), 0.5 * dot(linear, run), square[0] * run[0]
        e, half = GAUSS * width, 0.5 * width
        even, odd = v + e * e * v2, e * (v1 + e * e * v3)
        before, after = 1 / (even - odd), 1 / (even + odd)
        s, mean = 0.5 * (before + after), plus(gradient, e * e, square)
        early = scaled(-1 * half * before * before, plus(mean, -1 * e, linear))
        late = scaled(-1 * half * after * after, plus(mean, e, linear))
        own = plus(early, 1.0, late)

        # The ray would turn by the pull across it so far; the variance of that is the gain.
        halfway = plus(pull, 0.5, own)
        turn = plus(turn, width, halfway)
        turn_squared += width * (_normal2(halfway, tangent) + _normal2(own, tangent) * (1 / 12))
        slowness += width * s
        pull = plus(pull, 1.0, own)
        pull_end = plus(plus(pull_end, middle - e, early), middle + e, late)

        at_faces = plus(gradient, half * half, square)
        jump = product(minus(last_gradient, plus(at_faces, -1 * half, linear)), crossing)
        on_entry = v - half * (v1 - half * (v2 - half * v3))
        kink = scaled(1 / (on_entry * on_entry), jump)
        smooth = scaled(2 * width * s * s * s, product(gradient, gradient))
        curve = plus(plus(curve, 1.0, kink), 1.0, smooth)
        curve_u = plus(plus(curve_u, entry, kink), middle, smooth)
        curve_uu = plus(plus(curve_uu, entry * entry, kink), middle * middle + e * e, smooth)
        curve_mixed = plus(curve_mixed, -1 * width * s * s, plus(mixed, -2 * s, pairs(gradient)))

        last_gradient, is_going = plus(at_faces, half, linear), share < 1
        i = _step(is_going & (exits[0] <= first), per[0], most)
        j = _step(is_going & (exits[1] <= first), per[1], most)
        k = _step(is_going & (exits[2] <= first), per[2], most)
        cell, crossing, entry = plus(cell, 1.0, (i[0], j[0], k[0])), (i[1], j[1], k[1]), share

    terms, row = batch.tried_terms, segment * TERMS
    variance = turn_squared - _normal2(turn, tangent)
    gain_s = length_km * length_km * length_km * variance / (2 * slowness)
    by_depth = length_km * (tangent[2] * tangent[2] - 1) * cells.curvature_per_km / scale
    set_rows(terms, row + SIZES, (length_km, slowness, gain_s))
    set_rows(terms, row + TANGENT, tangent)
    set_rows(terms, row + METRIC, (scale, by_depth, splat(0)))
    set_rows(terms, row + PULL_START, minus(pull, pull_end))
    set_rows(terms, row + PULL_END, pull_end)
    set_rows(terms, row + CURVE_START, plus(plus(curve, -2.0, curve_u), 1.0, curve_uu))
    set_rows(terms, row + CURVE_BOTH, minus(curve_u, curve_uu))
    set_rows(terms, row + CURVE_END, curve_uu)
    set_rows(terms, row + CURVE_MIXED, curve_mixed)
    return cell


@inline
def _normal2(a: Vector, tangent: Vector) -> Lanes:
    """The square of the part of a vector that lies across the ray."""
    along = dot(a, tangent)
    return dot(a, a) - along * along


@subroutine
def integrate(cells: Cells, batch: Batch) -> None:
    """Fill the `tried_terms` of the polylines in `tried_km`."""
    cell = rows(batch.cell, 0)
    for segment in range(longest(batch)):
        cell = _integrate_segment(cells, batch, cell, segment)

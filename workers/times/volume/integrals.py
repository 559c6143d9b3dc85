"""The time along a polyline, and its derivatives by the vertices and by the nodes' velocities.

A segment is cut wherever it crosses a plane of nodes, and each piece is integrated at two Gauss
points. No layer is then too thin to be seen, and the time is smooth in the vertices.
"""

import math

import numpy as np
from numpy.typing import NDArray

from workers.jit.compiler import inline, kernel, subroutine, whole
from workers.jit.lanes import at, put
from workers.problem import Floats, Integers, Singles
from workers.times.volume.cells import Cell, Cells, cell_of, leave, per_run, place_in, trilinear
from workers.times.volume.vectors import (
    ZERO,
    Vector,
    applied,
    dot,
    minus,
    norm,
    pairs,
    plus,
    product,
    row,
    scaled,
    set_row,
    symmetric,
)

# What is kept of each segment, as rows of three numbers. With u from 0 at its start to 1 at its
# end, s the slowness, and <> the mean over u:
TERMS = 9
(
    SIZES,  # length, <s>, and the time that bending the segment itself would gain
    TANGENT,
    METRIC,  # the sphere's scale of x and y, the length's derivative by depth, and 0
    PULL_START,  # <(1 - u) grad s>
    PULL_END,  # <u grad s>
    CURVE_START,  # <(1 - u)^2 s''> along each axis, with the kinks at the planes of nodes
    CURVE_BOTH,  # <u (1 - u) s''>
    CURVE_END,  # <u^2 s''>
    CURVE_MIXED,  # <s''> across axes
) = range(TERMS)

_GAUSS = 0.5 / math.sqrt(3)  # of a piece, to either side of its middle
_GRAZING = 1e-3  # a kink crossed at a smaller angle counts as crossed at this one


@inline
def _true_run(cells: Cells, start: Vector, run: Vector) -> tuple[Vector, float]:
    """Degrees are shorter at depth: a segment's run in true km, and the scale of x and y."""
    scale = 1 - (start[2] + run[2] / 2) * cells.curvature_per_km
    return (scale * run[0], scale * run[1], run[2]), scale


@inline
def _per_crossing(cell: Cell, entered: Cell, per: Vector, most: float) -> Vector:
    """1 / the run along the axis on which the cells differ, with its sign; 0 on the others."""
    return (
        (entered[0] - cell[0]) * min(abs(per[0]), most),
        (entered[1] - cell[1]) * min(abs(per[1]), most),
        (entered[2] - cell[2]) * min(abs(per[2]), most),
    )


@inline
def _integrate_segment(
    cells: Cells, cell: Cell, start: Vector, end: Vector, terms: Floats, first: int
) -> tuple[float, Cell, int]:
    run = minus(end, start)
    per, (true_run, scale) = per_run(run), _true_run(cells, start, run)
    length_km = norm(true_run)
    per_length = 1 / length_km
    tangent = scaled(per_length, true_run)
    pull = pull_end = curve = curve_u = curve_uu = curve_mixed = ZERO
    crossing = last_gradient = turn = ZERO
    slowness = turn_squared = entry = 0.0
    pieces = 0
    while entry < 1:
        share, entered = leave(cells, cell, start, per)
        share = max(share, entry)
        width, middle = share - entry, (share + entry) / 2
        place, per_km = place_in(cells, cell, plus(start, middle, run))
        v, gradient, mixed, by_xyz = trilinear(cells.velocity_km_s, cell, place)
        gradient, mixed = product(gradient, per_km), product(mixed, pairs(per_km))
        # Along the piece, v is a cubic and its gradient a parabola.
        linear = applied(symmetric(ZERO, mixed), run)
        square = scaled(by_xyz * per_km[0] * per_km[1] * per_km[2], pairs(run))
        v1, v2, v3 = dot(gradient, run), dot(linear, run) / 2, square[0] * run[0]
        e = _GAUSS * width
        even, odd = v + e * e * v2, e * (v1 + e * e * v3)
        before, after = 1 / (even - odd), 1 / (even + odd)
        s, mean = (before + after) / 2, plus(gradient, e * e, square)
        early = scaled(-width / 2 * before * before, plus(mean, -e, linear))
        late = scaled(-width / 2 * after * after, plus(mean, e, linear))
        own = plus(early, 1.0, late)

        # The ray would turn by the pull across it so far; the variance of that is the gain.
        halfway = plus(pull, 0.5, own)
        turn = plus(turn, width, halfway)
        turn_squared += width * (
            dot(halfway, halfway) - dot(halfway, tangent) ** 2
            + (dot(own, own) - dot(own, tangent) ** 2) * (1 / 12)
        )  # fmt: skip
        slowness += width * s
        pull = plus(pull, 1.0, own)
        pull_end = plus(plus(pull_end, middle - e, early), middle + e, late)

        half = width / 2
        at_faces = plus(gradient, half * half, square)
        jump = product(minus(last_gradient, plus(at_faces, -half, linear)), crossing)
        kink = scaled(1 / (v - half * (v1 - half * (v2 - half * v3))) ** 2, jump)
        smooth = scaled(2 * width * s * s * s, product(gradient, gradient))
        curve = plus(plus(curve, 1.0, kink), 1.0, smooth)
        curve_u = plus(plus(curve_u, entry, kink), middle, smooth)
        curve_uu = plus(plus(curve_uu, entry * entry, kink), middle * middle + e * e, smooth)
        curve_mixed = plus(curve_mixed, -width * s * s, plus(mixed, -2 * s, pairs(gradient)))

        last_gradient = plus(at_faces, half, linear)
        crossing = _per_crossing(cell, entered, per, per_length * (1 / _GRAZING))
        cell, entry, pieces = entered, share, pieces + 1

    variance = turn_squared - dot(turn, turn) + dot(turn, tangent) ** 2
    by_depth = -length_km * (1 - tangent[2] ** 2) * cells.curvature_per_km / scale
    set_row(terms, first + SIZES, (length_km, slowness, length_km**3 * variance / (2 * slowness)))
    set_row(terms, first + TANGENT, tangent)
    set_row(terms, first + METRIC, (scale, by_depth, 0.0))
    set_row(terms, first + PULL_START, minus(pull, pull_end))
    set_row(terms, first + PULL_END, pull_end)
    set_row(terms, first + CURVE_START, plus(plus(curve, -2.0, curve_u), 1.0, curve_uu))
    set_row(terms, first + CURVE_BOTH, minus(curve_u, curve_uu))
    set_row(terms, first + CURVE_END, curve_uu)
    set_row(terms, first + CURVE_MIXED, curve_mixed)
    return length_km * slowness, cell, pieces - 1


@subroutine
def integrate(cells: Cells, points: Floats, segments: int, terms: Floats) -> tuple[float, int]:
    """The time along a polyline, and the planes it crosses. Fills (segment * TERMS, 3) terms."""
    cell, time_s, crossings = cell_of(cells, row(points, whole(0))), 0.0, 0
    for segment in range(segments):
        start, end = row(points, segment), row(points, segment + 1)
        own_s, cell, crossed = _integrate_segment(cells, cell, start, end, terms, segment * TERMS)
        time_s, crossings = time_s + own_s, crossings + crossed
    return time_s, crossings


@inline
def _plus_corners(cells: Cells, cell: Cell, point: Vector, length_km: float, sums: Floats) -> None:
    """Add a point's d time / d velocity to the eight corners of its cell."""
    place, _ = place_in(cells, cell, point)
    by_velocity = -length_km / trilinear(cells.velocity_km_s, cell, place)[0] ** 2
    x, y, z = place
    for corner in range(8):
        weight = (x if corner & 4 else 1 - x) * (y if corner & 2 else 1 - y)
        put(sums, corner, at(sums, corner) + by_velocity * weight * (z if corner & 1 else 1 - z))


@kernel
def fill_sensitivity(
    cells: Cells, first: Integers, points: Floats,
    row_start: Integers, nodes: NDArray[np.int32], values: Singles,
) -> None:  # fmt: skip
    """d time / d ln(velocity) of each polyline, as the rows of a compressed sparse matrix.

    `nodes` and `values` need room for 8 entries a polyline, and 4 for each plane it crosses.
    """
    n_x, n_y, n_z = cells.velocity_km_s.shape
    n_x, n_y, n_z = n_x - 2, n_y - 2, n_z - 2
    entry_of, sums, count = np.full(n_x * n_y * n_z, -1), np.zeros(8), 0
    for ray in range(len(first) - 1):
        row_start[ray] = begun = count
        cell, last = cell_of(cells, row(points, first[ray])), first[ray + 1] - 1
        for vertex in range(first[ray], last):
            start = row(points, vertex)
            run = minus(row(points, vertex + 1), start)
            per, length_km, entry = per_run(run), norm(_true_run(cells, start, run)[0]), 0.0
            while entry < 1:
                share, entered = leave(cells, cell, start, per)
                share = max(share, entry)
                width, middle = share - entry, (share + entry) / 2
                for side in -_GAUSS, _GAUSS:
                    point = plus(start, middle + side * width, run)
                    _plus_corners(cells, cell, point, length_km * width / 2, sums)
                for corner in range(8 if share < 1 or vertex == last - 1 else 0):
                    i, j, k = cell[0] + corner // 4, cell[1] + corner // 2 % 2, cell[2] + corner % 2
                    value = at(sums, corner) * at(cells.velocity_km_s, (i, j, k))
                    put(sums, corner, 0.0)
                    if value == 0:
                        continue
                    node = (min(max(i, 1), n_x) - 1) * n_y + min(max(j, 1), n_y) - 1
                    node = node * n_z + min(max(k, 1), n_z) - 1
                    if at(entry_of, node) < begun:
                        put(entry_of, node, count)
                        put(nodes, count, node)
                        put(values, count, 0.0)
                        count += 1
                    put(values, at(entry_of, node), at(values, at(entry_of, node)) + value)
                cell, entry = entered, share
    row_start[len(first) - 1] = count

"""One phase of the splines as kernels read it: flattened, and as a cubic in each cell.

In this package a vector is one value of lanes: x, y and depth, then zeros.
"""

import math
from dataclasses import dataclass

import numpy as np

from workers.earth import flat_depth_km
from workers.jit.bundles import Bundle
from workers.jit.compiler import inline, subroutine
from workers.jit.lanes import WIDTH, Lanes, at, lane, load, mask_of, put, splat, total, where
from workers.problem import Floats, Integers, Singles
from workers.times.splines.model import Splines, spline_weights

ORDER = 4  # splines that are not zero in one cell of an axis
_OUTER_CELL_KM = 1000.0
_SHARES = np.linspace(0, 1, ORDER)

Matrix = tuple[Lanes, Lanes, Lanes]


@dataclass(frozen=True, eq=False)
class Axis(Bundle):
    """The cells between the planes, and one beyond each end."""

    edges_km: Singles
    first: Integers  # of each cell's splines
    powers: Singles  # (cell and power of the share of its width, spline)
    latest: Integers  # the one cell in which the next search begins


@dataclass(frozen=True, eq=False)
class Field(Bundle):
    """Places are measured from a centre, which keeps their digits in single precision."""

    x: Axis
    y: Axis
    z: Axis
    squares: Singles  # (x, y, depth): the coefficients, with zeros for lanes to read beyond them


def field_of(splines: Splines, phase: int, radius_km: float) -> tuple[Field, Floats]:
    """The field of one phase, and its centre."""
    nodes = splines.nodes
    n_x, n_y, n_z = np.maximum(nodes.shape, ORDER)
    squares = np.zeros((n_x, n_y, n_z + WIDTH - ORDER), dtype=np.float32)
    squares[tuple(map(slice, nodes.shape))] = splines.velocity_km_s[phase] ** -2.0
    centre_km = np.array([np.median(planes_km) for planes_km in nodes])
    x, y, z = map(_axis_of, nodes, centre_km, (math.inf, math.inf, radius_km))
    return Field(x, y, z, squares), centre_km


def _axis_of(planes_km: Floats, centre_km: float, radius_km: float) -> Axis:
    """A sphere scales the slowness by depth. That is folded into the splines of that axis."""
    edges_km = np.r_[planes_km[0] - _OUTER_CELL_KM, planes_km, planes_km[-1] + _OUTER_CELL_KM]
    edges_km = flat_depth_km(edges_km, radius_km)
    at_km = edges_km[:-1, None] + np.diff(edges_km)[:, None] * _SHARES
    if radius_km < math.inf:
        at_km = -radius_km * np.expm1(-at_km / radius_km)
    weights = spline_weights(planes_km, at_km) * (1 - at_km[..., None] / radius_km) ** 2
    weights = np.pad(weights, ((0, 0), (0, 0), (0, ORDER)))
    first = np.clip(np.arange(len(at_km)) - 2, 0, max(len(planes_km) - ORDER, 0))
    own = np.take_along_axis(weights, first[:, None, None] + np.arange(ORDER), axis=2)
    powers = np.zeros((ORDER * len(first), WIDTH), dtype=np.float32)
    powers[:, :ORDER] = np.linalg.solve(np.vander(_SHARES, increasing=True), own).reshape(-1, ORDER)
    return Axis((edges_km - centre_km).astype(np.float32), first, powers, np.zeros(1, np.int64))


@inline
def vector(x: float, y: float, z: float) -> Lanes:
    """Three numbers as one value."""
    return where(mask_of(1), x, where(mask_of(2), y, where(mask_of(4), z, 0.0)))


@inline
def length(a: Lanes) -> float:
    """Of a vector."""
    return math.sqrt(total(a * a))


@inline
def place_on(axis: Axis, at_km: float) -> tuple[int, float, float]:
    """The cell, the share of its width, and 1 / that width."""
    edges_km, cell = axis.edges_km, at(axis.latest, 0)
    while cell > 0 and at_km < at(edges_km, cell):
        cell -= 1
    while cell < len(edges_km) - 2 and at_km >= at(edges_km, cell + 1):
        cell += 1
    put(axis.latest, 0, cell)
    per_km = np.float32(1) / (at(edges_km, cell + 1) - at(edges_km, cell))
    return cell, (at_km - at(edges_km, cell)) * per_km, per_km


@inline
def splines_at(axis: Axis, at_km: float) -> tuple[int, Lanes, Lanes, Lanes]:
    """The first spline that is not zero; then the values, slopes and curvatures from it on."""
    cell, share, per_km = place_on(axis, at_km)
    a, b = load(axis.powers, ORDER * cell), load(axis.powers, ORDER * cell + 1)
    c, d = load(axis.powers, ORDER * cell + 2), load(axis.powers, ORDER * cell + 3) * share
    value, slope = a + (b + (c + d) * share) * share, b + (2 * c + 3 * d) * share
    return at(axis.first, cell), value, slope * per_km, (2 * c + 6 * d) * (per_km * per_km)


@subroutine
def slowness_at(field: Field, point: Lanes) -> float:
    """In s/km."""
    i, of_x, _, _ = splines_at(field.x, lane(point, 0))
    j, of_y, _, _ = splines_at(field.y, lane(point, 1))
    k, of_z, _, _ = splines_at(field.z, lane(point, 2))
    column = splat(0)
    for m in range(ORDER):
        row = splat(0)
        for n in range(ORDER):
            row += load(field.squares, (i + m, j + n, k)) * lane(of_y, n)
        column += row * lane(of_x, m)
    return math.sqrt(total(column * of_z))


@subroutine
def force_at(field: Field, point: Lanes) -> tuple[Lanes, Matrix]:
    """Half the gradient of the squared slowness, which turns a ray; and its own derivatives."""
    i, x, x1, x2 = splines_at(field.x, lane(point, 0))
    j, y, y1, y2 = splines_at(field.y, lane(point, 1))
    k, z, z1, z2 = splines_at(field.z, lane(point, 2))
    plain = by_x = by_y = by_xx = by_xy = by_yy = splat(0)
    for m in range(ORDER):
        row = row1 = row2 = splat(0)
        for n in range(ORDER):
            squares = load(field.squares, (i + m, j + n, k))
            row, row1 = row + squares * lane(y, n), row1 + squares * lane(y1, n)
            row2 = row2 + squares * lane(y2, n)
        plain, by_x = plain + row * lane(x, m), by_x + row * lane(x1, m)
        by_y, by_xx = by_y + row1 * lane(x, m), by_xx + row * lane(x2, m)
        by_xy, by_yy = by_xy + row1 * lane(x1, m), by_yy + row2 * lane(x, m)
    z, z1, z2 = 0.5 * z, 0.5 * z1, 0.5 * z2
    xy, xz, yz = total(by_xy * z), total(by_x * z1), total(by_y * z1)
    return vector(total(by_x * z), total(by_y * z), total(plain * z1)), (
        vector(total(by_xx * z), xy, xz),
        vector(xy, total(by_yy * z), yz),
        vector(xz, yz, total(plain * z2)),
    )

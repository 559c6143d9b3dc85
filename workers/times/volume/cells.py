"""One phase of a volume as kernels read it, and the walk of a straight line through its cells."""

from typing import NamedTuple

import numpy as np

from workers.jit.compiler import inline
from workers.jit.lanes import at
from workers.problem import Floats
from workers.times.volume.vectors import Vector, product
from workers.volume import Volume

Cell = tuple[int, int, int]
_FAR_KM = 1e30


class Cells(NamedTuple):
    """A volume's nodes with one more plane far beyond each face, so that no place is outside."""

    planes_km: Floats  # (axis, plane)
    per_km: Floats  # (axis, cell): 1 / width
    velocity_km_s: Floats  # (x, y, depth)
    curvature_per_km: float  # 1 / the Earth's radius


def cells_of(volume: Volume, phase: int, radius_km: float) -> Cells:
    """The cells of one phase."""
    velocity_km_s = np.asarray(volume.velocity_km_s[phase], dtype=float)
    if velocity_km_s.shape != volume.nodes.shape:
        raise ValueError(f"{velocity_km_s.shape} velocities do not fit {volume.nodes.shape} nodes")
    if not (np.isfinite(velocity_km_s) & (velocity_km_s > 0)).all():
        raise ValueError("the velocity at every node must be positive and finite")
    planes_km = np.full((3, max(volume.nodes.shape) + 2), _FAR_KM)
    per_km = np.zeros_like(planes_km)
    for axis, given_km in enumerate(volume.nodes):
        if not (np.isfinite(given_km).all() and (np.diff(given_km) > 0).all()):
            raise ValueError(f"the nodes' {volume.nodes._fields[axis]} must ascend")
        planes_km[axis, : len(given_km) + 1] = -_FAR_KM, *given_km
        per_km[axis, 1 : len(given_km)] = 1 / np.diff(given_km)
    padded = np.ascontiguousarray(np.pad(velocity_km_s, 1, mode="edge"))
    return Cells(planes_km, per_km, padded, 1 / float(radius_km))


@inline
def cell_of(cells: Cells, point: Vector) -> Cell:
    """The cell that holds a point."""
    i = j = k = 0
    while at(cells.planes_km, (0, i + 1)) <= point[0]:
        i += 1
    while at(cells.planes_km, (1, j + 1)) <= point[1]:
        j += 1
    while at(cells.planes_km, (2, k + 1)) <= point[2]:
        k += 1
    return i, j, k


@inline
def per_run(run: Vector) -> Vector:
    """1 / each component. Adding 0 turns -0 into 0, so a line along a plane never leaves it."""
    return 1 / (run[0] + 0.0), 1 / (run[1] + 0.0), 1 / (run[2] + 0.0)


@inline
def leave(cells: Cells, cell: Cell, start: Vector, per: Vector) -> tuple[float, Cell]:
    """The share of its run at which a segment leaves a cell, and the cell that it enters.

    For a segment that ends in the cell, they are 1 and the same cell.
    """
    i, j, k = cell
    up_i, up_j, up_k = int(per[0] > 0), int(per[1] > 0), int(per[2] > 0)
    x = (at(cells.planes_km, (0, i + up_i)) - start[0]) * per[0]
    y = (at(cells.planes_km, (1, j + up_j)) - start[1]) * per[1]
    z = (at(cells.planes_km, (2, k + up_k)) - start[2]) * per[2]
    share, entered = 1.0, cell
    if x < share:
        share, entered = x, (i + 2 * up_i - 1, j, k)
    if y < share:
        share, entered = y, (i, j + 2 * up_j - 1, k)
    if z < share:
        share, entered = z, (i, j, k + 2 * up_k - 1)
    return share, entered


@inline
def place_in(cells: Cells, cell: Cell, point: Vector) -> tuple[Vector, Vector]:
    """A point's shares of a cell's widths, and 1 / those widths. Both are 0 beyond a face."""
    i, j, k = cell
    planes_km = cells.planes_km
    per_km = at(cells.per_km, (0, i)), at(cells.per_km, (1, j)), at(cells.per_km, (2, k))
    offset_km = (
        point[0] - at(planes_km, (0, i)),
        point[1] - at(planes_km, (1, j)),
        point[2] - at(planes_km, (2, k)),
    )
    return product(offset_km, per_km), per_km


@inline
def _on_edge(values: Floats, i: int, j: int, k: int, z: float) -> tuple[float, float]:
    top = np.float64(at(values, (i, j, k)))
    by_z = at(values, (i, j, k + 1)) - top
    return top + z * by_z, by_z


@inline
def _on_face(
    values: Floats, i: int, j: int, k: int, y: float, z: float
) -> tuple[float, float, float, float]:
    near, near_by_z = _on_edge(values, i, j, k, z)
    far, far_by_z = _on_edge(values, i, j + 1, k, z)
    by_y, by_yz = far - near, far_by_z - near_by_z
    return near + y * by_y, by_y, near_by_z + y * by_yz, by_yz


@inline
def trilinear(values: Floats, cell: Cell, place: Vector) -> tuple[float, Vector, Vector, float]:
    """The value in a cell, and its derivatives by the shares: first, mixed, and by all three."""
    (i, j, k), (x, y, z) = cell, place
    value, by_y, by_z, by_yz = _on_face(values, i, j, k, y, z)
    far = _on_face(values, i + 1, j, k, y, z)
    by_x, by_xy, by_xz, by_xyz = far[0] - value, far[1] - by_y, far[2] - by_z, far[3] - by_yz
    first = by_x, by_y + x * by_xy, by_z + x * by_xz
    return value + x * by_x, first, (by_yz + x * by_xyz, by_xz, by_xy), by_xyz

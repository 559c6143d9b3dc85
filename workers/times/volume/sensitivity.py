"""The derivatives of rays' times by the nodes' velocities, with a cell's corners in the lanes."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from workers.jit.compiler import inline, kernel
from workers.jit.lanes import WIDTH, Lanes, at, lane, mask_of, put, splat, total, where
from workers.problem import Singles
from workers.times.volume.bending import Polylines
from workers.times.volume.cells import Cell, Cells, cell_of, strides
from workers.times.volume.integrals import GAUSS
from workers.times.volume.vectors import Vector, minus, norm, plus, row

Indices = NDArray[np.int32]
_FAR_X, _FAR_Y, _FAR_Z = 0b11110000, 0b11001100, 0b10101010  # corners, as lanes


def sensitivity_of(cells: Cells, lines: Polylines) -> sparse.csr_array:
    """The (ray, node) derivatives of time by ln(velocity), with no node twice in a row."""
    n_nodes = int(np.prod([len(planes_km) - 2 for planes_km in cells.planes_km]))
    row_start, room = np.empty(len(lines.first) + 1, np.int32), 8 * np.sum(lines.end - lines.first)
    while True:
        nodes, values = np.empty(room, dtype=np.int32), np.empty(room, dtype=np.float32)
        if _fill(cells, lines, np.full(n_nodes, -1, np.int32), row_start, nodes, values):
            entries = values[: row_start[-1]], nodes[: row_start[-1]], row_start
            return sparse.csr_array(entries, shape=(len(lines.first), n_nodes))
        room *= 4


@inline
def _interval(planes_km: Singles, index: int) -> tuple[float, float, float]:
    """Its bounds, and 1 / its width."""
    low, high = np.float64(at(planes_km, index)), np.float64(at(planes_km, index + 1))
    return low, high, 1 / (high - low)


@inline
def _exit(interval: Vector, start: float, per_run: float) -> float:
    share = ((interval[1] if per_run > 0 else interval[0]) - start) * per_run
    return share if share < 1 else 1.0


@inline
def _shares(interval: Vector, at_km: float, far: int) -> Lanes:
    share = (at_km - interval[0]) * interval[2]
    share = min(share, 1.0) if share > 0 else 0.0
    return where(mask_of(far), share, 1 - splat(share))


@inline
def _by_velocity(bounds: tuple[Vector, Vector, Vector], velocity: Lanes, point: Vector) -> Lanes:
    """The derivatives of the slowness at a point by the ln(velocity) of each corner, negated."""
    part = velocity * _shares(bounds[0], point[0], _FAR_X)
    part *= _shares(bounds[1], point[1], _FAR_Y) * _shares(bounds[2], point[2], _FAR_Z)
    here = total(part)
    return part / (here * here)


@inline
def _corners(cells: Cells, cell: Cell) -> Lanes:
    (along_x, along_y), velocity = strides(cells), splat(0)
    for corner in range(WIDTH):
        node = (cell[0] + corner // 4) * along_x + (cell[1] + corner // 2 % 2) * along_y
        own = at(cells.velocity_km_s, node + cell[2] + corner % 2)
        velocity = where(mask_of(1 << corner), own, velocity)
    return velocity


@inline
def _cross_cell(
    cells: Cells, lines: Polylines, cell: Cell, vertex: int, last: int, entry: float
) -> tuple[Lanes, Cell, int, float]:
    """The derivatives by a cell's corners, for a ray that enters it at a share of the segment
    after a vertex. Then the next cell, and where the ray enters that."""
    (i, j, k), planes_km = cell, cells.planes_km
    bounds = _interval(planes_km[0], i), _interval(planes_km[1], j), _interval(planes_km[2], k)
    velocity, sums = _corners(cells, cell), splat(0)
    while vertex < last:
        start = row(lines.points_km, vertex)
        run = minus(row(lines.points_km, vertex + 1), start)
        scale = 1 - (start[2] + run[2] / 2) * cells.curvature_per_km
        start, length_km = (
            minus(start, cells.centre_km),
            norm((scale * run[0], scale * run[1], run[2])),
        )
        # Adding 0 turns -0 into 0, so a line along a plane never leaves it.
        per = 1 / (run[0] + 0.0), 1 / (run[1] + 0.0), 1 / (run[2] + 0.0)
        x, y = _exit(bounds[0], start[0], per[0]), _exit(bounds[1], start[1], per[1])
        first = min(x, y, _exit(bounds[2], start[2], per[2]))
        width = max(first - entry, 0.0)
        early = _by_velocity(bounds, velocity, plus(start, entry + (0.5 - GAUSS) * width, run))
        late = _by_velocity(bounds, velocity, plus(start, entry + (0.5 + GAUSS) * width, run))
        sums -= (early + late) * (length_km * width / 2)
        if first < 1:
            on_x, on_y = int(x == first), int(x != first) & int(y == first)
            i += on_x if per[0] > 0 else -on_x
            j += on_y if per[1] > 0 else -on_y
            k += (1 - on_x - on_y) * (1 if per[2] > 0 else -1)
            return sums, (i, j, k), vertex, entry + width
        vertex, entry = vertex + 1, 0.0
    return sums, cell, vertex, entry


@inline
def _node(cells: Cells, cell: Cell, corner: int) -> int:
    """Its number among the volume's own nodes. A corner beyond a face counts as on it."""
    x_km, y_km, z_km = cells.planes_km
    n_x, n_y, n_z = len(x_km) - 2, len(y_km) - 2, len(z_km) - 2
    i = min(cell[0], n_x - 1) if corner & 4 else max(cell[0] - 1, 0)
    j = min(cell[1], n_y - 1) if corner & 2 else max(cell[1] - 1, 0)
    k = min(cell[2], n_z - 1) if corner & 1 else max(cell[2] - 1, 0)
    return (i * n_y + j) * n_z + k


@kernel
def _fill(
    cells: Cells, lines: Polylines, entry_of: Indices,
    row_start: Indices, nodes: Indices, values: Singles,
) -> bool:  # fmt: skip
    """Returns whether there was room for all entries."""
    count = 0
    for ray in range(len(lines.first)):
        row_start[ray] = begun = count
        vertex, last, entry = at(lines.first, ray), at(lines.end, ray) - 1, 0.0
        cell = cell_of(cells, minus(row(lines.points_km, vertex), cells.centre_km))
        while vertex < last:
            if count + WIDTH > len(nodes):
                return False
            sums, entered, vertex, entry = _cross_cell(cells, lines, cell, vertex, last, entry)
            for corner in range(WIDTH):
                value, node = lane(sums, corner), _node(cells, cell, corner)
                if value < 0:
                    # Whether a node is new is too hard to foresee for a branch.
                    is_new = int(at(entry_of, node) < begun)
                    own = max(at(entry_of, node), is_new * count)
                    put(values, count, 0.0)
                    put(values, own, at(values, own) + value)
                    put(nodes, own, node)
                    put(entry_of, node, own)
                    count += is_new
            cell = entered
    row_start[len(lines.first)] = count
    return True

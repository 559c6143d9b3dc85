"""One phase of a volume as kernels read it."""

from dataclasses import dataclass

import numpy as np

from workers.jit.compiler import inline
from workers.jit.lanes import at
from workers.problem import Floats, Singles
from workers.times.volume.records import Record
from workers.times.volume.vectors import Vector
from workers.volume import Volume

Cell = tuple[int, int, int]
_THINNEST = 1e-5  # of the grid's extent: a hundred steps of single precision


@dataclass(frozen=True, eq=False)
class Cells(Record):
    """A volume's nodes with one more plane infinitely far beyond each face, so that no place is
    outside. Planes are measured from a centre, which keeps their digits in single precision."""

    centre_km: Vector
    planes_km: tuple[Singles, Singles, Singles]
    velocity_km_s: Singles  # (node,)
    curvature_per_km: float  # 1 / the Earth's radius


def cells_of(volume: Volume, phase: int, radius_km: float) -> Cells:
    """The cells of one phase."""
    velocity_km_s = np.asarray(volume.velocity_km_s[phase], dtype=np.float32)
    if velocity_km_s.shape != volume.nodes.shape:
        raise ValueError(f"{velocity_km_s.shape} velocities do not fit {volume.nodes.shape} nodes")
    if not (np.isfinite(velocity_km_s) & (velocity_km_s > 0)).all():
        raise ValueError("the velocity at every node must be positive and finite")
    for name, given_km in volume.nodes._asdict().items():
        if not (len(given_km) > 1 and np.isfinite(given_km).all() and np.diff(given_km).min() > 0):
            raise ValueError(f"the nodes' {name} must be two or more, and ascend")
    centre_km, planes_km = zip(*map(_centred, volume.nodes), strict=True)
    padded = np.pad(velocity_km_s, 1, mode="edge").ravel()
    return Cells(centre_km, planes_km, padded, 1 / float(radius_km))


def _centred(planes_km: Floats) -> tuple[float, Singles]:
    """A jump is widened if need be, since a ray refracts only in a cell that it can see."""
    # The outermost planes of some models are only there to be far away.
    extent_km = np.ptp(planes_km[1:-1] if len(planes_km) > 4 else planes_km)
    centre_km = float(planes_km[len(planes_km) // 2])
    least_km = _THINNEST * extent_km * np.arange(len(planes_km))
    apart_km = np.maximum.accumulate(planes_km - centre_km - least_km) + least_km
    return centre_km, np.concatenate([[-np.inf], apart_km, [np.inf]], dtype=np.float32)


@inline
def strides(cells: Cells) -> tuple[int, int]:
    """Between the numbers of neighbouring nodes, along x and y."""
    n_y, n_z = len(cells.planes_km[1]), len(cells.planes_km[2])
    return n_y * n_z, n_z


@inline
def _interval_of(planes_km: Singles, at_km: float) -> int:
    low, width = 0, len(planes_km) - 1
    while width > 1:
        half = width // 2
        low += half if at(planes_km, low + half) <= at_km else 0
        width -= half
    return low


@inline
def cell_of(cells: Cells, point: Vector) -> Cell:
    """The cell that holds a point, which is measured from the centre."""
    x_km, y_km, z_km = cells.planes_km
    return _interval_of(x_km, point[0]), _interval_of(y_km, point[1]), _interval_of(z_km, point[2])

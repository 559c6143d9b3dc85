"""Travel-time fields, and reading them between their nodes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from workers.jit.compiler import inline, kernel
from workers.jit.lanes import at
from workers.problem import Floats, Integers, Lattice, Singles
from workers.times.volume.trilinear import Face, trilinear
from workers.times.volume.vectors import Vector, minus, norm, plus, product, row, scaled


class Fields(NamedTuple):
    """First-arrival times from each source to a lattice. Kernels take it as it is."""

    slowness_s_km: Singles  # (source, x, y, level): the time over the straight distance
    source_km: Floats  # (source, 3)
    level_km: Floats  # the lattice's depths, and more at sharp layers
    level_of: Integers  # each of the lattice's depths
    origin_km: Vector
    spacing_km: float
    radius_km: float
    is_settled: NDArray[np.bool_]  # (source,): whether the sweeps converged

    @property
    def lattice(self) -> Lattice:
        """Where the times are known."""
        _, n_x, n_y, _ = self.slowness_s_km.shape
        return Lattice(self.origin_km, self.spacing_km, (n_x, n_y, len(self.level_of)))

    def times_s(self, source: ArrayLike, position_km: ArrayLike) -> Floats:
        """The times from (m,) sources, given by number, to (m, 3) positions."""
        source, position_km = self.checked(source, position_km)
        time_s = np.empty(len(source))
        _read_times(self, source, position_km, time_s)
        return time_s

    def checked(self, source: ArrayLike, position_km: ArrayLike) -> tuple[Integers, Floats]:
        """Sources' numbers and positions as kernels need them, which check nothing themselves."""
        source, position_km = np.array(source, dtype=np.int64), checked_positions(position_km)
        if source.shape != (len(position_km),):
            raise ValueError(f"{len(position_km)} positions need as many sources: {source.shape}")
        if ((source < 0) | (source >= len(self.source_km))).any():
            raise ValueError(f"the sources are numbered from 0 to {len(self.source_km) - 1}")
        return source, position_km


def checked_positions(position_km: ArrayLike) -> Floats:
    """A copy of (n, 3) finite positions."""
    position_km = np.array(position_km, dtype=float, order="C")
    if position_km.ndim != 2 or position_km.shape[1] != 3:
        raise ValueError(f"positions must have the shape (n, 3), not {position_km.shape}")
    if not np.isfinite(position_km).all():
        raise ValueError("positions must be finite")
    return position_km


@inline
def _cell_and_share(steps: float, count: int) -> tuple[int, float, float]:
    """The last number is 0 outside the lattice, and 1 inside."""
    inside = min(steps, count - 1.0) if steps > 0 else 0.0
    cell = min(int(inside), count - 2)
    return cell, inside - cell, 1.0 if inside == steps else 0.0


@inline
def _face(fields: Fields, source: int, i: int, j: int, k: int) -> Face:
    tau = fields.slowness_s_km
    return (
        np.float64(at(tau, (source, i, j, k))),
        np.float64(at(tau, (source, i, j, k + 1))),
        np.float64(at(tau, (source, i, j + 1, k))),
        np.float64(at(tau, (source, i, j + 1, k + 1))),
    )


@inline
def field_time_and_gradient(fields: Fields, source: int, point: Vector) -> tuple[float, Vector]:
    """The time at (x, y, depth), and its derivatives by them.

    Beyond the lattice, time over distance stays as it is on the nearest face.
    """
    _, n_x, n_y, _ = fields.slowness_s_km.shape
    per_km = 1 / fields.spacing_km
    steps = scaled(per_km, minus(point, fields.origin_km))
    i, x, in_x = _cell_and_share(steps[0], n_x)
    j, y, in_y = _cell_and_share(steps[1], n_y)
    depth, _, in_z = _cell_and_share(steps[2], len(fields.level_of))
    k, last = at(fields.level_of, depth), at(fields.level_of, depth + 1) - 1
    while k < last and at(fields.level_km, k + 1) <= point[2]:
        k += 1
    per_height = 1 / (at(fields.level_km, k + 1) - at(fields.level_km, k))
    z = min(max((point[2] - at(fields.level_km, k)) * per_height, 0.0), 1.0)
    near, far = _face(fields, source, i, j, k), _face(fields, source, i + 1, j, k)
    tau, by_share, _, _ = trilinear(near, far, (x, y, z))
    offset = minus(point, row(fields.source_km, source))
    r = norm(offset)
    gradient = scaled(r, product(by_share, (in_x * per_km, in_y * per_km, in_z * per_height)))
    return r * tau, plus(gradient, tau / r if r > 0 else 0.0, offset)


@inline
def field_time_s(fields: Fields, source: int, point: Vector) -> float:
    """The time at (x, y, depth)."""
    return field_time_and_gradient(fields, source, point)[0]


@kernel
def _read_times(fields: Fields, source: Integers, position_km: Floats, time_s: Floats) -> None:
    for index in range(len(source)):
        time_s[index] = field_time_s(fields, source[index], row(position_km, index))

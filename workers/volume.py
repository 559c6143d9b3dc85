"""Velocities on a 3-D grid of nodes."""

import math
from typing import NamedTuple

import numpy as np

from workers.problem import Floats, Integers


class Nodes(NamedTuple):
    """The planes of nodes along a grid's own axes: ascending, two at least, and perhaps uneven.

    Node (i, j, k) has the number `(i * len(y_km) + j) * len(depth_km) + k`.
    """

    x_km: Floats
    y_km: Floats
    depth_km: Floats

    @property
    def shape(self) -> tuple[int, int, int]:
        """The number of planes along each axis."""
        return len(self.x_km), len(self.y_km), len(self.depth_km)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return math.prod(self.shape)

    def position_km(self) -> Floats:
        """The (x, y, depth, 3) positions of all nodes."""
        return np.stack(np.meshgrid(*self, indexing="ij"), axis=-1)

    def corners(self, position_km: Floats) -> tuple[Integers, Floats]:
        """The (..., 8) numbers and trilinear weights of the nodes around (..., 3) positions.

        A position outside the grid is moved to its nearest face.
        """
        number = np.zeros((*position_km.shape[:-1], 1), dtype=np.int64)
        weight = np.ones(number.shape)
        for planes_km, at_km in zip(self, np.moveaxis(position_km, -1, 0), strict=True):
            cell = np.clip(np.searchsorted(planes_km, at_km) - 1, 0, len(planes_km) - 2)[..., None]
            share = np.clip((at_km[..., None] - planes_km[cell]) / np.diff(planes_km)[cell], 0, 1)
            number = number * len(planes_km) + cell
            number = np.concatenate([number, number + 1], axis=-1)
            weight = np.concatenate([weight * (1 - share), weight * share], axis=-1)
        return number, weight

    def interpolate(self, values: Floats, position_km: Floats) -> Floats:
        """Values given as (x, y, depth), at (..., 3) positions."""
        number, weight = self.corners(position_km)
        return np.sum(values.reshape(-1)[number] * weight, axis=-1)


class Volume(NamedTuple):
    """Velocities trilinear between nodes, and beyond the grid those of its nearest face."""

    nodes: Nodes
    velocity_km_s: Floats  # (phase, x, y, depth)


def turned(position_km: Floats, rotation_deg: float) -> Floats:
    """East, north and any further columns, in axes whose y points to the azimuth `rotation_deg`.

    The opposite angle turns them back. It serves for gradients as for positions.
    """
    sine, cosine = math.sin(math.radians(rotation_deg)), math.cos(math.radians(rotation_deg))
    east, north = position_km[..., 0], position_km[..., 1]
    result = np.array(position_km, dtype=float, order="C")
    result[..., 0], result[..., 1] = east * cosine - north * sine, east * sine + north * cosine
    return result

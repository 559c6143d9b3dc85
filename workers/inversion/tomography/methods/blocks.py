"""Koch's blocks.

Each node stands for a cell of one velocity, and a block is a square of cells in one layer. The
faces are ramps so thin that bending finds Snell's law on them. It also finds the head waves, and
the rays round an edge, that arrive first where no refracted ray does.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from workers.inversion.tomography.methods.wavefronts import Method, Wanted
from workers.inversion.tomography.penalty import basis_of
from workers.problem import Floats, Integers, Lattice, Medium, Problem
from workers.space import value_at
from workers.times.volume import Rays, field_lattice, field_spacing_km
from workers.volume import Nodes, Volume

_RAMP = 0.01  # of the narrowest cell along an axis
_MOST_FIELD_NODES = 400_000
_CELLS_ACROSS = (1, 2, 3, 4, 6, 8)
_RAYS_PER_BLOCK = 10
_MOST_RAYS, _POINTS_PER_RAY = 20_000, 40


def _middles(planes_km: Floats) -> Floats:
    return (planes_km[1:] + planes_km[:-1]) / 2


def layer_planes_km(interfaces_km: Floats, top_km: float, height_km: float) -> Floats:
    """A plane amid each layer. The outer layers are taken to be `height_km` thick at least."""
    top_km = min(top_km, interfaces_km[0] - height_km)
    return _middles(np.r_[top_km, interfaces_km, interfaces_km[-1] + height_km])


def _block_along(planes_km: Floats, size_km: float) -> Integers:
    return np.unique(np.floor(planes_km / size_km + 1e-6), return_inverse=True)[1]


@dataclass(frozen=True, eq=False)
class Blocks(Method):
    """Blocks of constant velocity, with a size for each layer."""

    block_km: tuple[float, ...]
    interfaces_km: tuple[float, ...] | None = None  # if not midway between the planes

    stride, effort, volume_bytes = 2, 5.0, 1000.0

    @cached_property
    def faces(self) -> Nodes:
        """The planes between the cells."""
        faces = Nodes(*map(_middles, self.nodes))
        if self.interfaces_km is None:
            return faces
        return faces._replace(depth_km=np.array(self.interfaces_km))

    def _blocks_in_layer(self, size_km: float) -> Integers:
        """The (x, y) number of each cell's block."""
        along_x, along_y = (_block_along(planes_km, size_km) for planes_km in self.nodes[:2])
        return along_x[:, None] * len(along_y) + along_y

    @cached_property
    def basis(self) -> sparse.csr_array:
        """The (node, block) ones."""
        in_layer = np.stack([self._blocks_in_layer(km) for km in self.block_km], axis=-1)
        block = in_layer * len(self.block_km) + np.arange(len(self.block_km))
        return basis_of(np.unique(block.ravel(), return_inverse=True)[1])

    def sizes_for_rays(
        self, problem: Problem, position_km: Floats, level_km: float
    ) -> tuple[float, ...]:
        """For each layer the least size at which half of the blocks that straight rays enter
        have enough of them. A layer that none enters gets the largest."""
        ends = np.unique(np.column_stack([problem.pick_event, problem.pick_station]), axis=0)
        stride = -(-len(ends) // _MOST_RAYS)
        event, station = ends[::stride].T
        points_km = np.linspace(position_km[event], problem.station_km[station], _POINTS_PER_RAY)
        x, y, layer = (np.searchsorted(self.faces[n], points_km[..., n]) for n in range(3))
        ray, sizes_km = np.broadcast_to(np.arange(len(event)), layer.shape), []
        for is_inside in layer == np.arange(len(self.nodes.depth_km))[:, None, None]:
            for cells in _CELLS_ACROSS:
                block = self._blocks_in_layer(cells * level_km)[x[is_inside], y[is_inside]]
                entered = np.unique(block * len(event) + ray[is_inside]) // len(event)
                counts = stride * np.unique(entered, return_counts=True)[1]
                if len(counts) and np.median(counts) >= _RAYS_PER_BLOCK:
                    break
            sizes_km.append(round(cells * level_km, 9))
        return tuple(sizes_km)

    def of_profile(self, medium: Medium) -> Floats:
        """Each layer has the same vertical time as the 1-D model."""
        planes_km = self.nodes.depth_km
        edges_km = np.r_[planes_km[0], self.faces.depth_km, planes_km[-1]]
        depth_km = _middles(np.linspace(edges_km[:-1], edges_km[1:], 101))
        slowness = [
            1 / value_at(medium.depth_km, column, depth_km.ravel(), layered=False)
            for column in medium[1:]
        ]
        mean = np.reshape(slowness, (2, *depth_km.shape)).mean(axis=1)
        return np.tile(-np.log(mean), self.nodes.size // len(planes_km))

    @cached_property
    def _ramps(self) -> Nodes:
        """Two planes for each cell."""
        axes = []
        for planes_km, faces_km in zip(self.nodes, self.faces, strict=True):
            half_km = _RAMP * np.abs([planes_km[1:], planes_km[:-1]] - faces_km).min()
            sides_km = np.add.outer(faces_km, [-half_km, half_km]).ravel()
            axes.append(np.r_[planes_km[0], sides_km, planes_km[-1]].round(9))
        return Nodes(*axes)

    @cached_property
    def _cells(self) -> sparse.csr_array:
        """The (node of the volume, cell) ones."""
        return basis_of(self.on_volume(np.arange(self.nodes.size)).ravel())

    def volume(self, ln_velocity: Floats) -> Volume:
        """The very model in which the rays are traced."""
        return Volume(self._ramps, self.on_volume(np.exp(ln_velocity)))

    def on_volume(self, values: np.ndarray) -> np.ndarray:
        """Each cell's value on its eight corners."""
        return super().on_volume(values).repeat(2, 1).repeat(2, 2).repeat(2, 3)

    def lattice(self, points_km: Floats, radius_km: float) -> Lattice:
        """Finer than for smooth models, since many paths are nearly first. The faces lie between
        its nodes as far as they can: a node on a face would move that by half a spacing."""
        spacing_km = field_spacing_km(self.nodes, points_km) / 2
        while True:
            box = field_lattice(self.nodes, points_km, spacing_km, radius_km)
            if np.prod(box.shape, dtype=float) <= _MOST_FIELD_NODES:
                break
            spacing_km *= 4 / 3
        turns = [
            np.exp(2j * np.pi * (at_km - faces_km) / spacing_km).sum()
            for at_km, faces_km in zip(box.origin_km, self.faces, strict=True)
        ]
        origin_km = box.origin_km - spacing_km * (np.angle(turns) / (2 * np.pi) + 0.5)
        return Lattice(tuple(origin_km.tolist()), spacing_km, tuple(np.add(box.shape, 1).tolist()))

    def rays(self, ln_velocity: Floats, wanted: Wanted) -> Rays:
        """The derivative by a cell's ln velocity is minus the time that the ray spends in it."""
        rays = super().rays(ln_velocity, wanted)
        return rays._replace(sensitivity=rays.sensitivity @ self._cells)

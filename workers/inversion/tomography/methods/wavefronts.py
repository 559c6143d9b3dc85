"""The default method, which the others vary."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from workers.inversion.tomography.spacing import on_nodes
from workers.problem import Floats, Integers, Lattice, Medium
from workers.times.volume import Fields, Rays, field_lattice, field_spacing_km, trace_rays
from workers.volume import Nodes, Volume

# Bending mends what a coarse field gets wrong, so far stations need not have a fine one.
_MOST_FIELD_NODES = 200_000


class Wanted(NamedTuple):
    """Rays of one phase, and the fields in the method's guide that choose their branches."""

    guide: Volume
    phase: int
    fields: Fields
    source: Integers
    end_km: Floats
    step_km: float


@dataclass(frozen=True, eq=False)
class Method:
    """Velocities trilinear between the nodes, and rays traced back through wavefronts and bent."""

    nodes: Nodes

    stride: ClassVar[int] = 1  # planes of the stored volume, for each plane of nodes
    # Costs beside this method's: the nodes that a ray touches, the time for each of those, and
    # the memory for each node while its volume is made.
    entries: ClassVar[float] = 1.0
    effort: ClassVar[float] = 1.0
    volume_bytes: ClassVar[float] = 0.0

    @property
    def basis(self) -> sparse.csr_array | None:
        """The (node, unknown) ones that say which nodes change together; None if none do."""
        return None

    def of_profile(self, medium: Medium) -> Floats:
        """The (phase, node) ln velocities that stand best for a 1-D model."""
        return on_nodes(medium, self.nodes)

    def volume(self, ln_velocity: Floats) -> Volume:
        """The trilinear model that is stored for (phase, node) ln velocities."""
        return Volume(self.nodes, np.exp(ln_velocity).reshape(2, *self.nodes.shape))

    def guide(self, ln_velocity: Floats) -> Volume:
        """The volume in which the fields are solved."""
        return self.volume(ln_velocity)

    def on_volume(self, values: np.ndarray) -> np.ndarray:
        """Any (row, node) values, as (row, x, y, depth) on the nodes of `volume`."""
        return values.reshape(-1, *self.nodes.shape)

    def at_nodes(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `on_volume`."""
        each = slice(None, None, self.stride)
        return values[:, each, each, each].reshape(len(values), -1)

    def lattice(self, points_km: Floats, radius_km: float) -> Lattice:
        """That of fields between (n, 3) points."""
        spacing_km = field_spacing_km(self.nodes, points_km)
        while True:
            lattice = field_lattice(self.nodes, points_km, spacing_km, radius_km)
            if np.prod(lattice.shape, dtype=float) <= _MOST_FIELD_NODES:
                return lattice
            spacing_km *= 1.1

    def rays(self, ln_velocity: Floats, wanted: Wanted) -> Rays:
        """With their derivatives by the nodes' ln velocities."""
        return trace_rays(*wanted[:-1], step_km=wanted.step_km)

"""Every pick's ray in a 3-D model, in groups of stations that can be traced apart."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workers.inversion.tomography.methods import Method
from workers.inversion.tomography.methods.wavefronts import Wanted
from workers.problem import Floats, Integers, Lattice, P, Problem, S
from workers.times.volume import LANES, Rays, ray_step_km, solve_fields
from workers.volume import Nodes


class Sensitivity(NamedTuple):
    """The derivatives of the picks' times by ln velocity. Each phase has a matrix of its own."""

    matrices: tuple[sparse.csr_array, ...]
    picks: tuple[Integers, ...]  # of each matrix's rows

    @property
    def n_columns(self) -> int:
        """Of each matrix."""
        return int(self.matrices[P].shape[1])

    def times(self, ln_change: Floats) -> Floats:
        """Each pick's change of time for a (phase, column) change of the model."""
        change_s = np.empty(sum(map(len, self.picks)))
        for matrix, picks, change in zip(self.matrices, self.picks, ln_change, strict=True):
            # In the matrix's own precision, or scipy would copy it for each product.
            change_s[picks] = matrix @ change.astype(matrix.dtype)
        return change_s

    def pulls(self, by_pick: Floats) -> Floats:
        """The transpose of `times`."""
        pairs = zip(self.matrices, self.picks, strict=True)
        return np.array([by_pick[picks].astype(m.dtype) @ m for m, picks in pairs], dtype=float)

    def squares(self, weight: Floats) -> Floats:
        """The weighted sum of squares of each (phase, column)."""
        squared = (
            sparse.csr_array((m.data**2, m.indices, m.indptr), m.shape) for m in self.matrices
        )
        return Sensitivity(tuple(squared), self.picks).pulls(weight)

    def ray_counts(self) -> Integers:
        """How many rays touch each (phase, column)."""
        return np.array([np.bincount(m.indices, minlength=self.n_columns) for m in self.matrices])

    def on(self, basis: sparse.csr_array | None) -> "Sensitivity":
        """By the unknowns of a penalty's basis."""
        if basis is None:
            return self
        return Sensitivity(tuple(matrix @ basis for matrix in self.matrices), self.picks)


class Traced(NamedTuple):
    """The rays of all picks."""

    time_s: Floats
    gradient_s_km: Floats  # (pick, 3), by the event's position
    leaving: Floats  # (pick, 3): the direction from the station along the ray
    status: np.ndarray  # zero for a sound ray
    sensitivity: Sensitivity


class Group(NamedTuple):
    """Stations whose fields of one phase are solved side by side."""

    phase: int
    stations: Integers
    picks: Integers
    lattice: Lattice


@dataclass(frozen=True, eq=False)
class Tracer:
    """The rays of a problem, whose events stay within a box."""

    problem: Problem  # in the grid's own axes
    method: Method
    box_km: Floats  # (2, 3)

    @property
    def nodes(self) -> Nodes:
        """Those of the models that it is given."""
        return self.method.nodes

    @cached_property
    def groups(self) -> list[Group]:
        """Near stations go together, since a group's fields must reach its farthest."""
        problem, groups = self.problem, []
        apart_km = np.linalg.norm((problem.station_km - self.box_km.mean(axis=0))[:, :2], axis=1)
        for phase in (P, S):
            of_phase = problem.pick_phase == phase
            picked = np.unique(problem.pick_station[of_phase])
            picked = picked[np.argsort(apart_km[picked], kind="stable")]
            for first in range(0, len(picked), LANES):
                stations = np.sort(picked[first : first + LANES])
                picks = np.flatnonzero(of_phase & np.isin(problem.pick_station, stations))
                # Rays to one station share much of their way, and so of the cache.
                picks = picks[np.argsort(problem.pick_station[picks], kind="stable")]
                groups.append(Group(phase, stations, picks, self._lattice(stations)))
        return groups

    def _lattice(self, stations: Integers) -> Lattice:
        points_km = np.concatenate([self.box_km, self.problem.station_km[stations]])
        return self.method.lattice(points_km, self.problem.earth_radius_km)

    def trace_group(self, number: int, ln_velocity: Floats, position_km: Floats) -> Rays:
        """The rays of one group, in a (phase, node) model."""
        problem, (phase, stations, picks, lattice) = self.problem, self.groups[number]
        guide, sources_km = self.method.guide(ln_velocity), problem.station_km[stations]
        fields = solve_fields(guide, phase, sources_km, lattice, problem.earth_radius_km)
        source = np.searchsorted(stations, problem.pick_station[picks])
        end_km = position_km[problem.pick_event[picks]]
        step_km = ray_step_km(self.nodes, np.concatenate([self.box_km, sources_km]))
        return self.method.rays(ln_velocity, Wanted(guide, phase, fields, source, end_km, step_km))

    def joined(self, parts: Sequence[Rays]) -> Traced:
        """The rays of all groups, in the order of the picks."""
        order = np.argsort(np.concatenate([group.picks for group in self.groups]))
        matrices, picks = [], []
        for phase in (P, S):
            own = [n for n, group in enumerate(self.groups) if group.phase == phase]
            nothing = sparse.csr_array((0, self.nodes.size), dtype=np.float32)
            matrices.append(sparse.vstack([nothing, *(parts[n].sensitivity for n in own)], "csr"))
            picks.append(np.concatenate([order[:0], *(self.groups[n].picks for n in own)]))
        time_s, gradient_s_km, leaving, status = (
            np.concatenate([getattr(part, name) for part in parts])[order]
            for name in Traced._fields[:4]
        )
        sensitivity = Sensitivity(tuple(matrices), tuple(picks))
        return Traced(time_s, gradient_s_km, leaving, status, sensitivity)

    def trace(self, ln_velocity: Floats, position_km: Floats) -> Traced:
        """All rays, in this process."""
        numbers = range(len(self.groups))
        return self.joined([self.trace_group(n, ln_velocity, position_km) for n in numbers])

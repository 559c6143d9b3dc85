"""A velocity model whose nodes can take any depth and value."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from workers.problem import Floats, Integers, Medium
from workers.space import ModelSpace, value_at

# The rows of a profile's tables.
DEPTH, VP, VP_VS = range(3)

# Vs curves between nodes. The written model is the chords, so they need only come close.
_VS_RELATIVE_ERROR = 3e-4
_MOST_CHORDS = 8

Mask = NDArray[np.bool_]


class Nodes(NamedTuple):
    """The nodes of Vp or of Vp/Vs, from the top down. A repeated depth is a jump."""

    depth_km: Floats
    values: Floats

    def at(self, depth_km: Floats | float) -> Floats:
        """The values of a gradient model; at a jump, the one below."""
        return value_at(self.depth_km, self.values, depth_km, layered=False)

    def without(self, nodes: int | list[int]) -> "Nodes":
        """The others."""
        return Nodes(np.delete(self.depth_km, nodes), np.delete(self.values, nodes))

    def adding(self, depth_km: Floats | list[float], values: Floats | list[float]) -> "Nodes":
        """These too, each after any that lie at its depth."""
        depth_km = np.append(self.depth_km, depth_km)
        order = np.argsort(depth_km, kind="stable")
        return Nodes(depth_km[order], np.append(self.values, values)[order])


@dataclass(frozen=True, eq=False)
class Profile:
    """Horizons in order of depth, each with a node of Vp, of Vp/Vs or of both.

    Between horizons it is read as in `ModelSpace`. A jump is two horizons at one depth, of which
    the lower follows the upper.
    """

    values: Floats  # (3, horizon); NaN where a horizon has no such node
    free: Mask  # (3, horizon): the parameters
    initial_km: Floats  # (horizon,): where each horizon started
    chords: Integers  # (horizon - 1,): rows of the medium in each interval
    layered: bool
    may_fall: Mask  # (horizon,): its Vp may be below that of the node above

    @classmethod
    def of_nodes(
        cls, vp: Nodes, vp_vs: Nodes, free_vp_vs: bool = True, may_fall: bool = False
    ) -> "Profile":
        """A gradient model in which all is free but the top depth."""
        if len(vp_vs.depth_km) == 1:  # the depth of a lone node means nothing
            vp_vs = Nodes(vp.depth_km[:1], vp_vs.values)
        counts = Counter(vp.depth_km.tolist()) | Counter(vp_vs.depth_km.tolist())
        depth_km = np.sort(list(counts.elements()))
        values = np.full((3, len(depth_km)), np.nan)
        values[DEPTH] = depth_km
        for row, nodes in ((VP, vp), (VP_VS, vp_vs)):
            values[row, _horizons_of(depth_km, nodes.depth_km)] = nodes.values
        free = np.isfinite(values)
        free[DEPTH] = np.diff(depth_km, prepend=depth_km[0]) > 0
        free[VP_VS] &= free_vp_vs
        chords = np.ones(len(depth_km) - 1, dtype=np.int64)
        falls = np.full(len(depth_km), may_fall)
        return cls(values, free, depth_km, chords, False, falls).rechorded()

    @classmethod
    def of_model(cls, space: ModelSpace, model: int, free_depths: bool = True) -> "Profile":
        """A model of the grid. The top depth, and nodes that the sweep held fixed, stay fixed."""
        vp_km, vp, ratio_km, ratio = (rows[0].copy() for rows in space.nodes(model))
        # The depth of a lone node, or of the top of the first layer, means nothing.
        idle = [km for km in (vp_km, ratio_km) if space.layered or len(km) == 1]
        top_km = min(km[0] for km in (vp_km, ratio_km) if len(km) > 1 or km is vp_km)
        for km in idle:
            km[0] = top_km
        whole = cls.of_nodes(Nodes(vp_km, vp), Nodes(ratio_km, ratio))
        free, may_fall = np.zeros_like(whole.free), np.full(whole.n_horizons, not space.increasing)
        for row, nodes in ((VP, space.vp_nodes), (VP_VS, space.vp_vs_nodes)):
            horizons = whole.horizons(row)
            free[row, horizons] = [len(node.values) > 1 for node in nodes]
            free[DEPTH, horizons] |= free[row, horizons] | [len(n.depths_km) > 1 for n in nodes]
        free[DEPTH, :-1] |= (free[DEPTH] & whole.is_under_jump)[1:]
        free[DEPTH] &= free_depths & whole.free[DEPTH]
        may_fall[whole.horizons(VP)] = space.vp_may_fall
        return replace(whole, free=free, layered=space.layered, may_fall=may_fall).rechorded()

    @property
    def parameters(self) -> Floats:
        """The free depths, then Vp, then Vp/Vs."""
        return self.values[self.free]

    @property
    def n_horizons(self) -> int:
        """Columns of the tables."""
        return self.values.shape[1]

    @property
    def n_nodes(self) -> int:
        """Nodes of Vp and of Vp/Vs together."""
        return int(np.isfinite(self.values[[VP, VP_VS]]).sum())

    @cached_property
    def is_under_jump(self) -> Mask:
        """The horizons that are the lower side of a jump."""
        return np.append(False, np.diff(self.initial_km) == 0)

    def horizons(self, row: int) -> Integers:
        """Those that have a node of Vp, or of Vp/Vs."""
        return np.isfinite(self.values[row]).nonzero()[0]

    def nodes(self, row: int) -> Nodes:
        """The nodes of Vp, or of Vp/Vs."""
        horizons = self.horizons(row)
        return Nodes(self.values[DEPTH, horizons], self.values[row, horizons])

    def with_parameters(self, parameters: Floats) -> "Profile":
        """The profile with other values of its parameters."""
        values = self.values.copy()
        values[self.free] = parameters
        under = np.flatnonzero(self.is_under_jump)
        values[DEPTH, under] = values[DEPTH, under - 1]
        return replace(self, values=values)

    def with_values(self, values: Floats) -> "Profile":
        """The profile with another's table of values, on the same horizons."""
        return replace(self, values=values)

    def set_free(self) -> "Profile":
        """The gradient model with every Vp and depth free, and Vp/Vs too if any of it was."""
        free_vp_vs, may_fall = bool(self.free[VP_VS].any()), bool(self.may_fall.any())
        return self.of_nodes(self.nodes(VP), self.nodes(VP_VS), free_vp_vs, may_fall)

    def with_fixed_depths(self) -> "Profile":
        """The profile with only its velocities free."""
        return replace(self, free=self.free & (np.arange(3) != DEPTH)[:, None])

    def at(self, row: int, depth_km: Floats) -> Floats:
        """Vp or Vp/Vs at these depths; at an interface, the value below."""
        return value_at(*self.nodes(row), depth_km, self.layered)

    def nudged(self, step: float) -> Floats:
        """Tables of values as (3, 1 + parameter, horizon): as they are, then with each parameter
        in turn greater by `step`. Methods that take `tables` work on all of these at once."""
        rows, horizons = np.nonzero(self.free)
        tables = np.repeat(self.values[:, None], 1 + len(rows), axis=1)
        tables[rows, 1 + np.arange(len(rows)), horizons] += step
        under = np.flatnonzero(self.is_under_jump)
        tables[DEPTH][:, under] = tables[DEPTH][:, under - 1]
        return tables

    def on_horizons(self, row: int, tables: Floats | None = None) -> Floats:
        """Vp or Vp/Vs at every horizon, with or without such a node."""
        tables = self.values if tables is None else tables
        nodes, depth_km, values = self.horizons(row), tables[DEPTH], tables[row].copy()
        if len(nodes) == self.n_horizons:
            return values
        bare = np.flatnonzero(np.isnan(self.values[row]))
        passed = np.searchsorted(self.values[DEPTH, nodes], self.values[DEPTH, bare], "right")
        above, below = nodes[np.maximum(passed - 1, 0)], nodes[np.minimum(passed, len(nodes) - 1)]
        values[..., bare] = values[..., above]
        if not self.layered:
            top_km = depth_km[..., above]
            thickness_km = depth_km[..., below] - top_km + (above == below)
            share = (depth_km[..., bare] - top_km) / thickness_km
            values[..., bare] += share * (values[..., below] - values[..., above])
        return values

    def rows(self, tables: Floats) -> Floats:
        """The depth, Vp and Vs of each row of the medium, along a first axis."""
        columns = np.array([tables[DEPTH], *(self.on_horizons(row, tables) for row in (VP, VP_VS))])
        if self.layered:
            doubled = np.repeat(columns, 2, axis=-1)
            rows = np.concatenate([doubled[:1, ..., 1:], doubled[1:, ..., :-1]])
        else:
            chords = np.append(self.chords, 1)
            above = np.repeat(np.arange(self.n_horizons), chords)
            below = np.minimum(above + 1, self.n_horizons - 1)
            steps = np.arange(len(above)) - np.searchsorted(above, above)
            top, bottom = columns.take(above, axis=-1), columns.take(below, axis=-1)
            rows = (bottom - top) / chords[above] * steps + top
        rows[2] = rows[1] / rows[2]
        return rows

    @cached_property
    def medium(self) -> Medium:
        """The rows; their number does not change with the parameters."""
        return Medium(*self.rows(self.values))

    @property
    def vp_rows(self) -> Integers:
        """The rows of the medium that suffice for Vp."""
        if self.layered:
            return np.arange(len(self.medium.depth_km))
        return np.append(0, np.cumsum(self.chords))[self.horizons(VP)]

    def limits(
        self, min_gap_km: float, ceiling_km: float, lowest: Floats, highest: Floats
    ) -> tuple[Floats, Floats]:
        """A and b such that a step d of the parameters is allowed where A d >= b.

        `lowest` and `highest` are tables like `values`.
        """
        unit = np.eye(self.values.size).reshape(*self.values.shape, -1)
        with_vp, bounded = self.horizons(VP), self.free & (np.arange(3) != DEPTH)[:, None]
        rules: list[tuple[Floats, Floats | float]] = [
            (np.diff(unit[DEPTH, ~self.is_under_jump], axis=0), min_gap_km),
            (unit[DEPTH, self.free[DEPTH]], max(ceiling_km, self.values[DEPTH, 0])),
            (np.diff(unit[VP, with_vp], axis=0)[~self.may_fall[with_vp[1:]]], 0.0),
            (unit[bounded], lowest[bounded]),
            (-unit[bounded], -highest[bounded]),
        ]
        matrix = np.concatenate([rows for rows, _ in rules])
        least = np.concatenate([np.broadcast_to(bound, len(rows)) for rows, bound in rules])
        # A start that breaks a rule may stay as it is, but not get worse.
        slack = np.minimum(least - matrix @ np.nan_to_num(self.values).ravel(), 0.0)
        return matrix[:, self.free.ravel()], slack

    def with_new_node(
        self, row: int, span_km: tuple[float, float], min_gap_km: float, free_depth: bool
    ) -> Iterator["Profile"]:
        """The same model with a node of Vp or Vp/Vs added: on a horizon, or halfway to the next.

        New horizons lie within `span_km`. There is none if the sweep held that quantity fixed.
        """
        if not self.free[row].any():
            return
        horizon_km = self.values[DEPTH]
        for horizon in np.flatnonzero(np.isnan(self.values[row])):
            yield self._with_node(row, int(horizon))
        top_km = max(span_km[0], horizon_km[0]) if self.layered else span_km[0]
        edges_km = np.concatenate([[top_km], horizon_km[horizon_km > top_km], [span_km[1]]])
        for depth_km in ((edges_km[:-1] + edges_km[1:]) / 2)[np.diff(edges_km) > 4 * min_gap_km]:
            new = int(np.searchsorted(horizon_km, depth_km))
            yield replace(
                self,
                values=np.insert(self.values, new, [depth_km, np.nan, np.nan], axis=1),
                free=np.insert(self.free, new, [free_depth and new > 0, False, False], axis=1),
                initial_km=np.insert(self.initial_km, new, depth_km),
                may_fall=np.insert(
                    self.may_fall, new, self.may_fall[min(new, self.n_horizons - 1)]
                ),
            )._with_node(row, new)

    def _with_node(self, row: int, horizon: int) -> "Profile":
        values, free = self.values.copy(), self.free.copy()
        values[row, horizon], free[row, horizon] = self.on_horizons(row)[horizon], True
        return replace(self, values=values, free=free).rechorded()

    def rechorded(self) -> "Profile":
        """The profile with as many rows as its present values need."""
        vp, ratio = self.on_horizons(VP), self.on_horizons(VP_VS)
        vp_gain, ratio_gain = np.diff(vp) / vp[:-1], np.diff(ratio) / ratio[:-1]
        sag = np.abs(ratio_gain * (vp_gain - ratio_gain)) / 4 * ~self.is_under_jump[1:]
        chords = np.clip(np.ceil(np.sqrt(sag / _VS_RELATIVE_ERROR)), 1, _MOST_CHORDS)
        return replace(self, chords=chords.astype(np.int64))


def _horizons_of(horizon_km: Floats, node_km: Floats) -> Integers:
    return np.searchsorted(horizon_km, node_km) + np.append(False, np.diff(node_km) == 0)

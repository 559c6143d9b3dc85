"""The grid of models, addressed by index and never held in memory.

A model's index is a mixed-radix number with four digits, slowest first: the depths of the Vp
nodes, their velocities, the depths of the Vp/Vs nodes, and their ratios. Consecutive models
therefore share a Vp profile.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from workers.problem import Floats, Integers, Medium

Order = Literal["free", "rising", "never_falling"]


@dataclass(frozen=True)
class Node:
    """The depths and the values, both ascending, that one node takes; one of each if fixed.

    A jump lies wherever the node before it does, and gives the value just below that depth.
    """

    depths_km: tuple[float, ...]
    values: tuple[float, ...]
    jump: bool = False
    may_fall: bool = False  # this Vp may be below the one above, even in an `increasing` space


class Parameter(NamedTuple):
    """One axis of the grid. A fixed parameter has a single value."""

    kind: str  # a field of NodeValues
    node: int
    values: Floats


class NodeValues(NamedTuple):
    """Models as (model, node) arrays."""

    vp_depth_km: Floats
    vp: Floats
    vp_vs_depth_km: Floats
    vp_vs: Floats


def value_at(
    node_km: Floats, values: Floats, depth_km: ArrayLike, layered: bool, from_above: bool = False
) -> Floats:
    """The profile through these nodes, at some depths; at a jump, the value below or above it.

    Nodes given as (model, node) give (model, depth). `workers.profiles` does the same for kernels.
    """
    depth_km = np.asarray(depth_km, dtype=float)
    if node_km.ndim == 1:
        passed = np.searchsorted(node_km, depth_km, side="left" if from_above else "right")
        first = 0
    else:
        is_passed = np.less if from_above else np.less_equal
        passed = is_passed(node_km[:, :, None], depth_km).sum(axis=1)
        first = node_km.shape[1] * np.arange(len(node_km))[:, None]
    above = first + np.maximum(passed - 1, 0)
    if layered:
        return values.take(above)
    below = first + np.minimum(passed, node_km.shape[-1] - 1)
    top_km, bottom_km = node_km.take(above), node_km.take(below)
    thickness_km = np.where(above == below, 1.0, bottom_km - top_km)
    share = (np.clip(depth_km, top_km, bottom_km) - top_km) / thickness_km
    return values.take(above) + share * (values.take(below) - values.take(above))


class _Chain:
    """Numbers the ways to choose one value per node, each in some order with the one before."""

    def __init__(self, choices: list[tuple[float, ...]], orders: list[Order]) -> None:
        self.choices = [np.array(values, dtype=float) for values in choices]
        # first[n][k]: the first choice open to node n once node n - 1 has taken choice k.
        self.first = [np.zeros(1, dtype=np.int64)]
        for above, below, order in zip(self.choices, self.choices[1:], orders[1:], strict=False):
            floor = {"free": above - np.inf, "rising": above + 1e-9, "never_falling": above - 1e-9}
            self.first.append(np.searchsorted(below, floor[order]))
        # Python integers, because a careless grid overflows 64 bits and must still be counted.
        self._totals: list[np.ndarray] = []
        completions = np.ones(len(self.choices[-1]), dtype=object)
        for first in reversed(self.first):
            totals = np.concatenate([np.zeros(1, dtype=object), np.cumsum(completions)])
            self._totals.insert(0, totals)
            completions = totals[-1] - totals[first]
        self.size = int(completions[0])

    @cached_property
    def before(self) -> list[Integers]:
        """before[n][k]: completions of the chain in which node n takes a choice under k."""
        return [totals.astype(np.int64) for totals in self._totals]

    def unrank(self, rank: Integers) -> list[Integers]:
        """Each node's choice in the chains with these numbers."""
        chosen = [np.zeros_like(rank)]
        for before, first in zip(self.before, self.first, strict=True):
            rank = rank + before[first[chosen[-1]]]
            chosen.append(np.searchsorted(before, rank, side="right") - 1)
            rank = rank - before[chosen[-1]]
        return chosen[1:]

    def rank(self, chosen: Integers) -> Integers:
        """Numbers of the (chain, node) choices; -1 where they are out of range or order."""
        rank = np.zeros(len(chosen), dtype=np.int64)
        previous = np.zeros_like(rank)
        allowed = np.ones(len(chosen), dtype=bool)
        for choice, before, first in zip(chosen.T, self.before, self.first, strict=True):
            lowest = first[previous]
            allowed &= (choice >= lowest) & (choice < len(before) - 1)
            previous = np.clip(choice, 0, len(before) - 2)
            rank += before[previous] - before[lowest]
        return np.where(allowed, rank, -1)


@dataclass(frozen=True)
class ModelSpace:
    """Every combination of node depths and values in which the nodes deepen.

    Vp and Vp/Vs are linear between their nodes, or if `layered` constant from each node down
    to the next. Both are constant above the first node and below the last. A jump repeats the
    depth of the node before it, and has no depth axis of its own.
    """

    vp_nodes: tuple[Node, ...]
    vp_vs_nodes: tuple[Node, ...]
    layered: bool = False
    increasing: bool = True  # Vp never decreases with depth

    def __post_init__(self) -> None:
        for nodes in (self.vp_nodes, self.vp_vs_nodes):
            for number, node in enumerate(nodes):
                if node.jump and (self.layered or number == 0 or nodes[number - 1].jump):
                    raise ValueError("a jump must follow an ordinary node of a gradient model")

    @property
    def has_jumps(self) -> bool:
        """Whether velocities jump anywhere, which puts kinks in an event's misfit."""
        return self.layered or any(node.jump for node in self.vp_nodes + self.vp_vs_nodes)

    @property
    def vp_may_fall(self) -> list[bool]:
        """For each Vp node, whether it may be slower than the one before."""
        return [node.may_fall or not self.increasing for node in self.vp_nodes]

    @cached_property
    def _axis_nodes(self) -> list[list[int]]:
        """For each field of `NodeValues`, the nodes that have an axis."""
        return [
            [number for number, node in enumerate(nodes) if not (is_depth and node.jump)]
            for nodes in (self.vp_nodes, self.vp_vs_nodes)
            for is_depth in (True, False)
        ]

    @cached_property
    def _chains(self) -> list[_Chain]:
        chains = []
        ratio_may_fall = [True] * len(self.vp_vs_nodes)
        for nodes, falls in ((self.vp_nodes, self.vp_may_fall), (self.vp_vs_nodes, ratio_may_fall)):
            depths_km = [node.depths_km for node in nodes if not node.jump]
            orders: list[Order] = ["free" if may_fall else "never_falling" for may_fall in falls]
            chains.append(_Chain(depths_km, ["rising"] * len(depths_km)))
            chains.append(_Chain([node.values for node in nodes], orders))
        return chains

    @property
    def size(self) -> int:
        """Number of models."""
        return math.prod(chain.size for chain in self._chains)

    @property
    def models_per_vp_profile(self) -> int:
        """Number of consecutive models that differ in Vp/Vs alone."""
        return self._chains[2].size * self._chains[3].size

    @property
    def parameters(self) -> list[Parameter]:
        """The axes of the grid, fixed ones too, in the order of `grid_indices`' columns."""
        return [
            Parameter(kind, node, values)
            for kind, chain, nodes in zip(
                NodeValues._fields, self._chains, self._axis_nodes, strict=True
            )
            for node, values in zip(nodes, chain.choices, strict=True)
        ]

    def grid_indices(self, models: ArrayLike) -> Integers:
        """The (model, parameter) positions of these models along each axis."""
        rest = np.atleast_1d(np.asarray(models, dtype=np.int64))
        if rest.size and not (rest.min() >= 0 and rest.max() < self.size):
            raise IndexError(f"model indices must lie between 0 and {self.size - 1}")
        columns: list[Integers] = []
        for chain in reversed(self._chains):
            rest, rank = np.divmod(rest, chain.size)
            columns = chain.unrank(rank) + columns
        return np.column_stack(columns)

    def index_of(self, grid_indices: ArrayLike) -> Integers:
        """The inverse of `grid_indices`; -1 for positions that hold no model."""
        rest = np.atleast_2d(np.asarray(grid_indices, dtype=np.int64))
        index = np.zeros(len(rest), dtype=np.int64)
        for chain in self._chains:
            rank = chain.rank(rest[:, : len(chain.choices)])
            rest = rest[:, len(chain.choices) :]
            index = np.where((rank < 0) | (index < 0), -1, index * chain.size + rank)
        return index

    def nodes(self, models: ArrayLike) -> NodeValues:
        """Depths and values of the nodes of these models."""
        columns = iter(self.grid_indices(models).T)
        counts = np.repeat([len(self.vp_nodes), len(self.vp_vs_nodes)], 2)
        fields = []
        for chain, nodes, count in zip(self._chains, self._axis_nodes, counts, strict=True):
            of_axes = np.column_stack([values[next(columns)] for values in chain.choices])
            fields.append(np.repeat(of_axes, np.diff([*nodes, count]), axis=1))
        return NodeValues(*fields)

    def medium(self, model: int) -> Medium:
        """One model as rows of depth, Vp and Vs."""
        return next(self.media(model))

    def media(self, models: ArrayLike) -> Iterator[Medium]:
        """The same for several models, in turn."""
        # Imported here so that counting and listing models does not load numba.
        from workers.profiles import medium_of_nodes

        nodes = map(np.ascontiguousarray, self.nodes(models))
        for vp_depth_km, vp, vp_vs_depth_km, vp_vs in zip(*nodes, strict=True):
            yield medium_of_nodes(vp_depth_km, vp, vp_vs_depth_km, vp_vs, bool(self.layered))

    def walk(self, models: Integers) -> Integers:
        """An order to visit these models in that mostly changes one parameter by one step.

        Each axis reverses whenever a slower one advances, as a plough turns at a field's end.
        """
        indices = self.grid_indices(models)
        order = np.arange(len(indices))
        group = np.zeros(len(indices), dtype=np.int64)
        for column in indices.T:
            key = np.where(group % 2, -column[order], column[order])
            resorted = np.lexsort((key, group))
            order, key = order[resorted], key[resorted]
            group[1:] = np.cumsum((np.diff(group) != 0) | (np.diff(key) != 0))
        return order

"""Names for the parameters of the grid, and tables of models under those names."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from explorer.errors import InputError
from workers.problem import Floats, Integers
from workers.space import ModelSpace, NodeValues

_SYMBOLS = {"vp": "Vp", "vs": "Vs", "vp_vs": "Vp/Vs"}
_AT_DEPTH = re.compile(r"(vp_vs|vp|vs)_(-?\d+(?:\.\d*)?)km")


class Axis(NamedTuple):
    """A parameter as users see it."""

    name: str  # vp_4km; for a node whose depth is swept, vp_node3 and vp_node3_depth_km
    label: str
    unit: str
    column: int  # of ModelSpace.grid_indices
    values: Floats

    @property
    def title(self) -> str:
        """The label with its unit."""
        return f"{self.label} ({self.unit})" if self.unit else self.label


def named_axes(space: ModelSpace) -> list[Axis]:
    """The value of every node, and the depth of those whose depth is swept."""
    axes = []
    for column, (kind, number, values) in enumerate(space.parameters):
        quantity = kind.removesuffix("_depth_km")
        symbol = _SYMBOLS[quantity]
        depths_km = (space.vp_nodes if quantity == "vp" else space.vp_vs_nodes)[number].depths_km
        if len(depths_km) > 1:
            name = f"{quantity}_node{number + 1}"
            label = f"{symbol} of {'layer' if space.layered else 'node'} {number + 1}"
        else:
            name = f"{quantity}_{depths_km[0] + 0.0:g}km"
            label = f"{symbol} {'from' if space.layered else 'at'} {depths_km[0] + 0.0:g} km"
        if kind == quantity:
            axes.append(Axis(name, label, "km/s" if kind == "vp" else "", column, values))
        elif len(depths_km) > 1:
            label = f"{'Top' if space.layered else 'Depth'} of {label.replace(' of', '')}"
            axes.append(Axis(f"{name}_depth_km", label, "km", column, values))
    return axes


def swept_axes(space: ModelSpace) -> list[Axis]:
    """The parameters that take more than one value."""
    return [axis for axis in named_axes(space) if len(axis.values) > 1]


def parameter_table(space: ModelSpace, models: Integers) -> pd.DataFrame:
    """One row per model, one column per named parameter."""
    indices = space.grid_indices(models)
    return pd.DataFrame(
        {axis.name: axis.values[indices[:, axis.column]] for axis in named_axes(space)}
    )


def between_nodes(node_depth_km: Floats, values: Floats, layered: bool, depth_km: Floats) -> Floats:
    """(model, depth) values of the profiles whose nodes are given as (model, node)."""
    profile = np.repeat(values[:, :1], len(depth_km), axis=1)
    for node in range(1, values.shape[1]):
        above, below = node_depth_km[:, node - 1, None], node_depth_km[:, node, None]
        share = depth_km >= below if layered else ((depth_km - above) / (below - above)).clip(0, 1)
        profile += share * (values[:, node, None] - values[:, node - 1, None])
    return profile


def quantity_at(nodes: NodeValues, layered: bool, quantity: str, depth_km: Floats) -> Floats:
    """(model, depth) values of "vp", "vs" or "vp_vs"."""
    if quantity == "vp":
        return between_nodes(nodes.vp_depth_km, nodes.vp, layered, depth_km)
    ratio = between_nodes(nodes.vp_vs_depth_km, nodes.vp_vs, layered, depth_km)
    return ratio if quantity == "vp_vs" else quantity_at(nodes, layered, "vp", depth_km) / ratio


def values_of(space: ModelSpace, models: Integers, name: str) -> Floats:
    """A named parameter of these models, or Vp, Vs or Vp/Vs at any depth, as in `vs_3.5km`."""
    axes = {axis.name: axis for axis in named_axes(space)}
    name = name.strip().lower()
    if name in axes:
        return axes[name].values[space.grid_indices(models)[:, axes[name].column]]
    if found := _AT_DEPTH.fullmatch(name):
        depth_km = np.array([float(found[2])])
        return quantity_at(space.nodes(models), space.layered, found[1], depth_km)[:, 0]
    raise InputError(
        f"There is no parameter {name!r}. Use one of {', '.join(axes)}, "
        "or a value at any depth, such as vp_3km, vs_3km or vp_vs_3km."
    )

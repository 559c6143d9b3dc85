"""The least misfit along each parameter and each pair."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from explorer.analysis.parameters import Axis, swept_axes
from explorer.analysis.results import Results
from explorer.errors import InputError

if TYPE_CHECKING:
    import xarray

_MODELS_AT_ONCE = 250_000


def surface_name(*axes: Axis) -> str:
    """The variable that holds the least misfit along these parameters."""
    return "__".join(["misfit", *(axis.name for axis in axes)])


def choose_axes(results: Results, names: Sequence[str]) -> tuple[Axis, ...]:
    """The swept parameters of these names."""
    axes = {axis.name: axis for axis in swept_axes(results.space)}
    for name in names:
        if name not in axes or names.count(name) > 1:
            raise InputError(
                f"Cannot follow the misfit along {name!r}: name each parameter once, from "
                f"those swept ({', '.join(axes) or 'none'})."
            )
    return tuple(axes[name] for name in names)


def every_axis_and_pair(results: Results) -> list[tuple[Axis, ...]]:
    """Each swept parameter alone, then each pair of them."""
    axes = swept_axes(results.space)
    return [(axis,) for axis in axes] + list(itertools.combinations(axes, 2))


def least_misfits(results: Results, groups: Sequence[tuple[Axis, ...]]) -> "xarray.Dataset":
    """For each group of parameters, the least misfit over all others; NaN where no model is."""
    import xarray

    shapes = [tuple(len(axis.values) for axis in group) for group in groups]
    lowest = [np.full(np.prod(shape), np.inf) for shape in shapes]
    for first in range(0, len(results.misfit), _MODELS_AT_ONCE):
        misfit = results.misfit[first : first + _MODELS_AT_ONCE]
        done = np.flatnonzero(~np.isnan(misfit))
        misfit, indices = misfit[done], results.space.grid_indices(first + done).T.copy()
        for group, shape, cells in zip(groups, shapes, lowest, strict=True):
            cell = np.ravel_multi_index(tuple(indices[axis.column] for axis in group), shape)
            np.minimum.at(cells, cell, misfit)

    surfaces = {
        surface_name(*group): (
            [axis.name for axis in group],
            np.where(np.isinf(cells), np.nan, cells).reshape(shape),
            {"long_name": "Least misfit"},
        )
        for group, shape, cells in zip(groups, shapes, lowest, strict=True)
    }
    coordinates = {
        axis.name: (axis.name, axis.values, {"long_name": axis.label, "units": axis.unit or "1"})
        for group in groups
        for axis in group
    }
    return xarray.Dataset(surfaces, coordinates)

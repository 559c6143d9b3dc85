"""The hidden patterns of recovery tests, as (phase, node) values of at most 1; and their scores."""

from typing import NamedTuple

import numpy as np

from workers.problem import Floats
from workers.volume import Nodes

_ON_BORDER = 1e-9


def _waves(nodes: Nodes, cell_km: tuple[float, float], spacing_km: tuple[float, float]) -> Floats:
    """A sine along each axis, as (phase, node, axis), with its zeros between the planes of nodes.

    That of Vs is half a cell off along x and y. The two then hardly correlate, so Vs cannot seem
    resolved where it only follows Vp.
    """
    middle_km = [planes[len(planes) // 2] for planes in nodes]
    offset_km = nodes.position_km().reshape(-1, 3) - middle_km + np.take(spacing_km, [0, 0, 1]) / 2
    cells = offset_km / np.take(cell_km, [0, 0, 1])
    return np.sin(np.pi * np.array([cells, cells + np.array([0.5, 0.5, 0])]))


def checkerboard(
    nodes: Nodes, cell_km: tuple[float, float], spacing_km: tuple[float, float]
) -> Floats:
    """Cells of +1 and -1, of this level and vertical size."""
    return np.where(_waves(nodes, cell_km, spacing_km) > -_ON_BORDER, 1.0, -1.0).prod(axis=2)


def sinusoid(nodes: Nodes, cell_km: tuple[float, float], spacing_km: tuple[float, float]) -> Floats:
    """The same cells, with smooth sides."""
    return _waves(nodes, cell_km, spacing_km).prod(axis=2)


def anomaly(nodes: Nodes, cell_km: tuple[float, float], centre_km: Floats) -> Floats:
    """One bell in both phases, which is a cell wide at half its height."""
    cells = (nodes.position_km().reshape(-1, 3) - centre_km) / np.take(cell_km, [0, 0, 1])
    return np.tile(0.5 ** np.square(2 * cells).sum(axis=1), (2, 1))


def lateral(values: Floats, layer: np.ndarray) -> Floats:
    """Values at some nodes, each less the mean of those with its number of a layer."""
    _, plane, counts = np.unique(layer, return_inverse=True, return_counts=True)
    return values - (np.bincount(plane, values) / counts)[plane]


class Likeness(NamedTuple):
    """How one field of anomalies matches another. NaN if either has none."""

    correlation: float
    amplitude: float  # the slope of the second on the first: 1 is all of it


def likeness(true: Floats, found: Floats) -> Likeness:
    """Of two fields about zero."""
    with np.errstate(invalid="ignore", divide="ignore"):
        product, norms = true @ found, np.linalg.norm([true, found], axis=1)
        return Likeness(float(product / norms.prod()), float(product / norms[0] ** 2))

"""A model whose squared slowness is a sum of cubic B-splines, one for each node."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from workers.problem import Floats
from workers.volume import Nodes, Volume


def spline_weights(planes_km: Floats, at_km: Floats) -> Floats:
    """The (place, plane) values of the splines along one axis. Each row adds up to 1.

    Their sum has no curvature on the outermost planes, and is constant beyond them.
    """
    knots_km = np.pad(planes_km, 3, "reflect", reflect_type="odd")
    folding = np.pad(np.eye(len(planes_km)), ((1, 1), (0, 0)), "reflect", reflect_type="odd")
    return np.asarray(BSpline(knots_km, folding, 3)(np.clip(at_km, planes_km[0], planes_km[-1])))


class Splines(NamedTuple):
    """The velocities are those of the coefficients, which the model passes near, not through."""

    nodes: Nodes
    velocity_km_s: Floats  # (phase, x, y, depth)

    def sampled(self, nodes: Nodes) -> Volume:
        """The model's velocities at other nodes."""
        weights = map(spline_weights, self.nodes, nodes)
        return Volume(nodes, _along_axes(self.velocity_km_s**-2.0, *weights) ** -0.5)

    def trilinear(self, nodes: Nodes) -> Volume:
        """The nearest model on finer nodes. Its errors cancel along a ray, where those of
        `sampled` add up: that cuts the top off every bump."""
        places_km, fits = zip(*map(_least_squares, nodes), strict=True)
        return Volume(nodes, _along_axes(self.sampled(Nodes(*places_km)).velocity_km_s, *fits))


def _along_axes(values: Floats, *matrices: Floats) -> Floats:
    for matrix in matrices:
        values = np.tensordot(values, matrix, (1, 1))
    return values


def _least_squares(planes_km: Floats) -> tuple[Floats, Floats]:
    """Gauss's two places in each cell, and the matrix that fits straight pieces to them."""
    place = (np.arange(len(planes_km) - 1)[:, None] + 0.5 + np.array([-1, 1]) / 12**0.5).ravel()
    hats = np.maximum(1 - np.abs(place - np.arange(len(planes_km))[:, None]), 0)
    weighted = hats * np.repeat(np.diff(planes_km), 2)
    return planes_km @ hats, np.linalg.solve(weighted @ hats.T, weighted)

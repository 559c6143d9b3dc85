"""Which steps are tried, until one lowers the objective. None of them changes that objective."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from workers.inversion.tomography.equations import Equations
from workers.inversion.tomography.penalty import Parameters
from workers.problem import Floats, Problem

_STRIDES = (1.0, 0.4, 0.1)
_MARQUARDT_DAMPINGS = (1e-3, 1e-1, 1e1)  # of the normal matrix's diagonal
# The logarithms of the two classes of velocity parameter, from those of Vp and Vs.
_CLASSES: dict[Parameters, list[list[float]]] = {
    "vp_vs": [[1, 0], [1, -1]],
    "vs": [[1, 0], [0, 1]],
    "product": [[1, 1], [1, -1]],
}
_PHASES = np.array([[1, 0], [1, -1]])  # from the unknowns


class Steps(NamedTuple):
    """Gauss-Newton's step, ever shorter; the same, damped in units that each class of parameter
    takes from its longest column (Le Meur et al.); or Levenberg and Marquardt's, ever more damped.
    """

    kind: Literal["shortened", "scaled", "marquardt"] = "shortened"
    parameters: Parameters = "vp_vs"
    class_weights: tuple[float, float, float] = (1.0, 2.0, 5.0)  # the two velocities; the events
    damping: float = 0.2

    @property
    def strides(self) -> tuple[float, ...]:
        """The shares of each solution that are tried."""
        return _STRIDES[:1] if self.kind == "marquardt" else _STRIDES

    def reach_km(self, problem: Problem, weighted_gradient: Floats, reach_km: Floats) -> Floats:
        """The events' reaches, with the damping of their class added."""
        if self.kind != "scaled":
            return reach_km
        squares = np.add.reduceat(weighted_gradient**2, problem.event_start[:-1])
        return (reach_km**-2 + self.damping * squares.max() / self.class_weights[2] ** 2) ** -0.5

    def damped(self, equations: Equations) -> Iterator[Equations]:
        """The equations to solve, in turn."""
        if self.kind == "marquardt":
            norms = equations.column_norms()
            for damping in _MARQUARDT_DAMPINGS:
                rows = sparse.diags_array(math.sqrt(damping) * norms, format="csr")
                yield replace(equations, step_rows=rows)
        elif self.kind == "scaled":
            yield replace(equations, step_rows=self._class_rows(equations))
        else:
            yield equations

    def _class_rows(self, equations: Equations) -> sparse.csr_array:
        """Station terms are a class of their own, with the events' weight."""
        weight, classes = equations.precision**2, np.array(_CLASSES[self.parameters])
        squares = np.linalg.inv(classes).T ** 2 @ equations.sensitivity.squares(weight)
        longest = np.sqrt([*squares.max(axis=1), np.bincount(equations.pick_channel, weight).max()])
        damping = math.sqrt(self.damping) * longest / self.class_weights
        of_model = sparse.kron(
            damping[:2, None] * classes @ _PHASES, sparse.eye_array(squares.shape[1])
        )
        of_terms = damping[2] * sparse.eye_array(equations.penalty_rows.shape[1] - squares.size)
        return sparse.csr_array(sparse.block_diag([of_model, of_terms]))

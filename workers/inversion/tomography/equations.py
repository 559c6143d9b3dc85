"""The linear equations of one step, with the events' own moves projected out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsmr

from workers.inversion.tomography.penalty import Penalty
from workers.inversion.tomography.tracing import Sensitivity
from workers.problem import Floats, Integers, P, S

_TOLERANCE = 2e-4
_MOST_ITERATIONS = 150


@dataclass(frozen=True, eq=False)
class Equations:
    """Weighted picks, then the penalty's rows, against the unknowns of a `Penalty`."""

    sensitivity: Sensitivity
    pick_channel: Integers
    precision: Floats  # (pick,): zero for a pick that is not fitted
    modes: sparse.csr_array  # of `event_modes`
    penalty: Penalty
    step_rows: sparse.csr_array | None = None  # damping of the step itself

    @cached_property
    def penalty_rows(self) -> sparse.csr_array:
        """Those of the model, of the terms and of the step together."""
        rows, of_terms = self.penalty.model_rows, self.penalty.term_rows
        rows = rows if of_terms is None else sparse.block_diag([rows, of_terms], "csr")
        return rows if self.step_rows is None else sparse.vstack([rows, self.step_rows], "csr")

    def parts(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """As (phase, column) changes of ln velocity, and terms by channel, which may be none."""
        count = self.sensitivity.n_columns
        vp, ratio, term_s = np.split(unknowns, [count, 2 * count])
        return np.array([vp, vp - ratio]), term_s

    def change_s(self, unknowns: Floats) -> Floats:
        """What these changes add to each pick's predicted time."""
        ln_velocity, term_s = self.parts(unknowns)
        change_s = self.sensitivity.times(ln_velocity)
        return change_s + term_s[self.pick_channel] if len(term_s) else change_s

    def unexplained(self, sigmas: Floats) -> Floats:
        """What moves of the events leave of weighted residuals."""
        return sigmas - self.modes @ (self.modes.T @ sigmas)

    def _gathered(self, by_phase: Floats, by_pick: Floats, sign: int) -> Floats:
        n_terms = self.penalty_rows.shape[1] - by_phase.size
        terms = np.bincount(self.pick_channel, by_pick, n_terms)[:n_terms]
        return np.concatenate([by_phase[P] + by_phase[S], sign * by_phase[S], terms])

    def forward(self, unknowns: Floats) -> Floats:
        """The matrix times a vector."""
        of_picks = self.unexplained(self.precision * self.change_s(unknowns))
        return np.concatenate([of_picks, self.penalty_rows @ unknowns])

    def backward(self, rows: Floats) -> Floats:
        """The transposed matrix times a vector."""
        of_picks, of_penalty = np.split(rows, [len(self.precision)])
        by_pick = self.precision * self.unexplained(of_picks)
        from_picks = self._gathered(self.sensitivity.pulls(by_pick), by_pick, -1)
        return from_picks + self.penalty_rows.T @ of_penalty

    def column_norms(self) -> Floats:
        """Before the projection, which is near enough for scaling."""
        weight = self.precision**2
        squares = self._gathered(self.sensitivity.squares(weight), weight, 1)
        return np.sqrt(squares + self.penalty_rows.power(2).sum(axis=0))

    def right_side(self, residual_s: Floats, penalty_residuals: Floats) -> Floats:
        """What a step should explain."""
        of_picks = self.unexplained(self.precision * residual_s)
        of_step = np.zeros(0 if self.step_rows is None else self.step_rows.shape[0])
        return np.concatenate([of_picks, -penalty_residuals, of_step])

    def solve(self, right_side: Floats, is_free: np.ndarray) -> Floats:
        """The least-squares step of the free unknowns, by LSMR on columns of unit length."""
        norms = self.column_norms()
        scale = np.divide(1, norms, out=np.zeros_like(norms), where=is_free & (norms > 0))
        operator = LinearOperator(
            (len(right_side), len(scale)),
            matvec=lambda scaled: self.forward(scale * scaled),
            rmatvec=lambda rows: scale * self.backward(rows),
            dtype=float,
        )
        return scale * lsmr(operator, right_side, atol=_TOLERANCE, maxiter=_MOST_ITERATIONS)[0]

"""A tomography's last equations as matrices, from which its resolution follows.

The unknowns are ln Vp at each node, ln Vs at each node, and then any station terms. A block counts
as one node. With N the normal matrix of the picks, less what moves of the events explain, and M
that of the penalty, a true change m comes back as R m, where R = (N + M)^-1 N.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, cg

from workers.inversion.tomography.events import event_moves
from workers.inversion.tomography.joint import JointInversion, State
from workers.inversion.tomography.tracing import Traced
from workers.problem import Floats

_RIDGE = 1e-9  # of the penalty's diagonal: without damping, a field that no ray sees is free
_TOLERANCE, _MOST_ITERATIONS = 1e-4, 2000
_MODES_AT_ONCE = 1024


@dataclass(frozen=True, eq=False)
class Normal:
    """Picks are weighted, and in the order of the phases."""

    design: sparse.csr_array  # (pick, unknown)
    modes: sparse.csr_array  # (pick, mode): of `event_modes`
    moves: sparse.csr_array  # (event and axis, pick): of `event_moves`
    penalty_rows: sparse.csr_array
    n_nodes: int
    basis: sparse.csr_array  # (node of the grid, node here)

    @classmethod
    def of(cls, inversion: JointInversion, state: State, traced: Traced) -> Self:
        """About this state. The events are damped alike, however far each last dared to move."""
        state = state._replace(reach_km=np.full_like(state.reach_km, inversion.limits.reach_km))
        equations = inversion.equations(state, traced, inversion.fits(state, traced))
        matrices, picks = equations.sensitivity
        order, n_nodes = np.concatenate(picks), equations.sensitivity.n_columns
        n_terms = equations.penalty_rows.shape[1] - 2 * n_nodes
        columns = [sparse.block_diag(matrices, "csr", float)]
        if n_terms:
            columns.append(sparse.eye_array(n_terms, format="csr")[equations.pick_channel[order]])
        design = sparse.diags_array(equations.precision[order]) @ sparse.hstack(columns, "csr")
        to_ratio = sparse.kron([[1, 0], [1, -1]], sparse.eye_array(n_nodes))
        to_own = sparse.block_diag([to_ratio, sparse.eye_array(n_terms)])
        moves = event_moves(
            inversion.problem, traced.gradient_s_km, equations.precision, state.reach_km
        )
        basis = inversion.penalty.basis
        return cls(
            sparse.csr_array(design),
            equations.modes[order],
            moves[:, order],
            sparse.csr_array(equations.penalty_rows @ to_own),
            n_nodes,
            sparse.eye_array(n_nodes, format="csr") if basis is None else basis,
        )

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return int(self.design.shape[1])

    @cached_property
    def penalty(self) -> sparse.csr_array:
        """M."""
        product = self.penalty_rows.T @ self.penalty_rows
        return sparse.csr_array(product + sparse.diags_array(_RIDGE * product.diagonal()))

    @cached_property
    def _explained(self) -> sparse.csr_array:
        """E, such that N = design' (I - E E') design. The modes are orthogonal."""
        return self.modes @ sparse.diags_array(np.sqrt(2 - self.modes.power(2).sum(axis=0)))

    @cached_property
    def _diagonal(self) -> Floats:
        return self.design.power(2).sum(axis=0) + self.penalty.diagonal()

    def of_picks(self, unknowns: Floats) -> Floats:
        """N times a vector."""
        sigmas = self.design @ unknowns
        return (sigmas - self._explained @ (sigmas @ self._explained)) @ self.design

    def pull_of(self, sigmas: Floats) -> Floats:
        """The right side for these residuals. For unit noise, its covariance is N."""
        return (sigmas - self.modes @ (sigmas @ self.modes)) @ self.design

    def solve(self, right_side: Floats) -> Floats:
        """(N + M)^-1 times a vector, by conjugate gradients."""
        shape = self.size, self.size
        whole = LinearOperator(shape, lambda m: self.of_picks(m) + self.penalty @ m, dtype=float)
        scaling = sparse.diags_array(1 / self._diagonal)
        return cg(whole, right_side, rtol=_TOLERANCE, maxiter=_MOST_ITERATIONS, M=scaling)[0]

    def response(self, unknowns: Floats) -> Floats:
        """R times a vector."""
        return self.solve(self.of_picks(unknowns))

    def event_shifts_km(self, unknowns: Floats) -> Floats:
        """How far each event moves to make up for changes that the model lacks."""
        return np.linalg.norm((self.moves @ (self.design @ unknowns)).reshape(-1, 3), axis=1)

    def inverse_triangle(self) -> Floats:
        """The lower triangle of (N + M)^-1, with zeros above it."""
        touched = np.flatnonzero(self.design.power(2).sum(axis=0))
        design = self.design[:, touched]
        of_picks = (design.T @ design).toarray()
        by_mode = sparse.csr_array(self._explained.T)
        for first in range(0, by_mode.shape[0], _MODES_AT_ONCE):
            explained = (by_mode[first : first + _MODES_AT_ONCE] @ design).toarray()
            of_picks -= explained.T @ explained
        whole = self.penalty.toarray(order="F")
        for column, values in zip(touched, of_picks, strict=True):
            whole[touched, column] += values
        del of_picks
        factor, failure = lapack.dpotrf(whole, lower=True, overwrite_a=True, clean=True)
        if failure:
            raise np.linalg.LinAlgError("the equations of the tomography are singular")
        return lapack.dpotri(factor, lower=True, overwrite_c=True)[0]

"""What shapes a chain's proposals. It decides how fast the chain mixes, never what it samples."""

import numpy as np
from scipy import linalg, sparse

from workers.inversion.sampling.anchors import Forward
from workers.inversion.sampling.pictures import Picture
from workers.problem import Floats, Singles

_USUAL_MOVE = 0.05  # of ln v
_LEAST_SPREAD = 0.003


class EventSystem:
    """The events' own normal equations under some weights, whitened."""

    def __init__(self, forward: Forward, weight: Floats) -> None:
        target, slopes = forward.target, forward.anchors.slopes
        products = (slopes * weight[:, None])[:, :, None] * slopes[:, None]
        normal = np.add.reduceat(products, target.problem.event_start[:-1])
        factor = np.linalg.cholesky(normal + np.diag(target.event_precision))
        roots = np.linalg.inv(factor).mT * target.is_free[:, :, None]
        count = len(roots)
        # Times its own transpose, the offsets' covariance.
        self.root = sparse.bsr_array((roots, np.arange(count), np.arange(count + 1))).tocsr()
        # (4 event, pick): the delay that a unit of each whitened offset gives.
        self.basis = sparse.csr_array((forward.by_events @ self.root).T)
        self._absorbing = sparse.csr_array(self.root @ self.basis @ sparse.diags_array(weight))
        precision = sparse.diags_array(np.tile(target.event_precision, count))
        self._prior = sparse.csr_array(self.root.T @ precision)

    def absorbing(self, residual_s: Floats) -> Floats:
        """The offsets that best take up a change of the residuals."""
        return self._absorbing @ residual_s

    def pull(self, pick_pull: Floats, events: Floats) -> Floats:
        """The slope of the log posterior by the whitened offsets."""
        return self.basis @ pick_pull - self._prior @ events.ravel()


def _axes(curvature: Floats) -> Floats:
    """The patterns of cells along which a usual move changes the log posterior."""
    sizes, axes = np.linalg.eigh(curvature)
    return np.ascontiguousarray(axes[:, sizes > _USUAL_MOVE**-2])


def _single(matrix: Floats) -> Singles:
    return np.ascontiguousarray(matrix, dtype=np.float32)


def _slopes(pull: Floats, events: Floats, effects: Floats) -> Singles:
    return np.concatenate([pull, events.ravel(), effects], dtype=np.float32)


class Guide:
    """How the events and the effects follow a model, and what the picks then say of it."""

    def __init__(self, forward: Forward, picture: Picture) -> None:
        self.forward, self.events = forward, EventSystem(forward, picture.weight)
        delay_s, by_cells, basis = (
            forward.target.effects.delay_s,
            picture.by_cells(forward.target.problem.pick_phase),
            self.events.basis,
        )
        self.spread = np.maximum(picture.spread, _LEAST_SPREAD)
        weighted = sparse.diags_array(picture.weight) @ delay_s
        by_effects = (basis @ weighted).toarray()
        normal = (delay_s.T @ weighted).toarray() - by_effects.T @ by_effects
        normal += forward.target.held(np.eye(len(normal)))
        factor = linalg.cholesky(normal, lower=True)
        # The effects' covariance, with the events free, is this times its transpose.
        root = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True).T

        weighted_cells = picture.weight[:, None] * by_cells
        absorbed = basis @ weighted_cells
        crossed = delay_s.T @ weighted_cells - by_effects.T @ absorbed
        following = -root @ (root.T @ crossed)
        # What every step reads is cut to the few patterns of cells that matter, and kept small.
        self.effects_axes = _axes(following.T @ normal @ following)
        self.effects_by_axes = following @ self.effects_axes
        self.delays_by_axes = _single((delay_s @ self.effects_by_axes).T)
        following = self.effects_by_axes @ self.effects_axes.T
        whitened = -absorbed - by_effects @ following
        left = by_cells + delay_s @ following + basis.T @ whitened
        shifts = self.events.root @ whitened
        held = np.tile(forward.target.event_precision, len(picture.events))[:, None] * shifts
        self.curvature = left.T @ (picture.weight[:, None] * left)
        self.curvature += following.T @ forward.target.held(following) + shifts.T @ held
        self.effects_root, self.events_by_effects = _single(root), _single(-by_effects)

        rates = np.vstack([left, -held, -forward.target.held(following)])
        self.linear = (
            self.curvature @ picture.cells
            + _slopes(picture.pull, picture.events, picture.effects) @ rates
        )
        self._axes = _axes(self.curvature)
        sizes, axes = np.linalg.eigh(self.curvature)
        self.root = axes * np.sqrt(np.maximum(sizes, 0))
        self._rates = _single((rates @ self._axes).T)

    def linear_at(self, cells: Floats, pull: Floats, events: Floats, effects: Floats) -> Floats:
        """b in exp(b.u - u.H.u / 2), such that this has the posterior's slope at one state."""
        slope = self._rates @ _slopes(pull, events, effects)
        return self.linear + self._axes @ (
            slope + (self.curvature @ cells - self.linear) @ self._axes
        )

"""What shapes a chain's proposals. It decides how fast the chain mixes, never what it samples."""

import numpy as np
from scipy import linalg, sparse

from workers.inversion.sampling.anchors import Forward, event_normals
from workers.inversion.sampling.pictures import Picture
from workers.problem import Floats, Singles

_USUAL_MOVE = 0.05  # of ln v
_LEAST_SPREAD = 0.003


class EventSystem:
    """The events' own normal equations under some weights, whitened."""

    def __init__(self, forward: Forward, weight: Floats) -> None:
        target = forward.target
        factor = np.linalg.cholesky(event_normals(target, forward.anchors.slopes, weight))
        roots = np.linalg.inv(factor).mT * target.is_free[:, :, None]
        count = len(roots)
        # Times its own transpose, the offsets' covariance.
        self.root = sparse.bsr_array((roots, np.arange(count), np.arange(count + 1))).tocsr()
        # (4 event, pick): the delay that a unit of each whitened offset gives.
        self.basis = sparse.csr_array((forward.by_events @ self.root).T)
        precision = sparse.diags_array(np.tile(target.event_precision, count))
        self._prior = sparse.csr_array(self.root.T @ precision)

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
        self.spread = np.maximum(picture.spread, _LEAST_SPREAD)
        target, weights = forward.target, sparse.diags_array(picture.weight)
        delay_s, by_cells = target.effects.delay_s, picture.by_cells(target.problem.pick_phase)
        weighted, self._to_events = weights @ delay_s, sparse.csr_array(self.events.basis @ weights)
        by_effects = (self._to_events @ delay_s).toarray()
        normal = (delay_s.T @ weighted).toarray() - by_effects.T @ by_effects
        normal += target.held(np.eye(len(normal)))
        factor = linalg.cholesky(normal, lower=True)
        # The effects' covariance, with the events free, is this times its transpose.
        root = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True).T
        self.effects_root, self.events_by_effects = _single(root), _single(-by_effects)

        sites = slice(np.count_nonzero(target.effects.tier < 0))
        self._site_delay_s, self._to_sites = (
            delay_s[:, sites],
            sparse.csr_array(weighted[:, sites].T),
        )
        self._site_covariance = np.linalg.inv(normal[sites, sites])
        self._events_by_sites = np.ascontiguousarray(by_effects[:, sites])

        crossed = weighted.T @ by_cells - by_effects.T @ (self._to_events @ by_cells)
        following = -root @ (root.T @ crossed)
        # What every step reads is cut to the few patterns of cells that matter.
        self._effects_axes = _axes(following.T @ normal @ following)
        self._effects_by_axes = following @ self._effects_axes
        self._delays_by_axes = _single((delay_s @ self._effects_by_axes).T)
        self._foresee(picture, *self.followed(np.eye(by_cells.shape[1]), -by_cells))

    def _foresee(self, picture: Picture, events: Floats, effects: Floats, left_s: Floats) -> None:
        """The Gaussian in the cells, given what follows a unit of each."""
        target = self.forward.target
        held = np.tile(target.event_precision, len(picture.events))[:, None] * events
        rates = -np.vstack([left_s, held, target.held(effects)])
        self.curvature = -np.vstack([picture.weight[:, None] * left_s, events, effects]).T @ rates
        slope = _slopes(picture.pull, picture.events, picture.effects) @ rates
        self.linear = self.curvature @ picture.cells + slope
        sizes, axes = np.linalg.eigh(self.curvature)
        self.root = axes * np.sqrt(np.maximum(sizes, 0))
        self._axes = _axes(self.curvature)
        self._rates = _single((rates @ self._axes).T)

    def followed(self, cells: Floats, lag_s: Floats) -> tuple[Floats, Floats, Floats]:
        """The changes of offsets, effects and residuals that go with changes of cells and lags.

        They are linear in those, so the way back undoes them exactly. The sideways effects follow
        as the picture foresees; the events and the stations then take up what really happened.
        """
        along = self._effects_axes.T @ cells
        effects = self._effects_by_axes @ along
        lag_s = lag_s - self._delays_by_axes.T @ along.astype(np.float32)
        whitened = self._to_events @ lag_s
        sites = self._site_covariance @ (
            self._to_sites @ lag_s - self._events_by_sites.T @ whitened
        )
        events = self.events.root @ (whitened - self._events_by_sites @ sites)
        effects[: len(sites)] += sites
        return events, effects, lag_s - self._site_delay_s @ sites - self.forward.by_events @ events

    def linear_at(self, cells: Floats, pull: Floats, events: Floats, effects: Floats) -> Floats:
        """b in exp(b.u - u.H.u / 2), such that this has the posterior's slope at one state."""
        slope = self._rates @ _slopes(pull, events, effects)
        return self.linear + self._axes @ (
            slope + (self.curvature @ cells - self.linear) @ self._axes
        )

"""How large the effects are, by the greatest evidence of the linearised problem (MacKay, 1992)."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from workers.inversion.sampling.anchors import Forward
from workers.inversion.sampling.columns import N_CELLS
from workers.inversion.sampling.effects import BROAD, FINE, N_KINDS, N_TIERS, SITE, Effects
from workers.inversion.sampling.guide import EventSystem
from workers.inversion.sampling.pictures import Picture
from workers.problem import Floats

_ROUNDS = 5
_FIRST_FIELD, _LARGEST_FIELD = 0.01, 0.2  # relative; larger changes would not act linearly
_BETWEEN_NODES = (2 / 3) ** 1.5  # the RMS of a trilinear field, over that of its nodes
_SITE_TAILS = 4.0  # degrees of freedom: one wrong clock must not loosen every other station
_TIER_DOUBT = 10.0  # a tier's own size counts for as much as this many well-known nodes
_LEAST_KNOWN = 2.0  # a kind of node of which the picks fix fewer is dropped
_BROAD_PER_FINE = 0.7  # at least: ground varies on all scales, but few broad nodes show it
_LEAST_SITE_SIGMAS = 0.02
_MODEL_SPREAD, _MODEL_CELLS = 0.05, 6.0  # how freely the 1-D model may take up residuals


class Spreads(NamedTuple):
    """An effect's standard deviation is that of its kind, times a factor of its own."""

    of_kind: Floats  # in s for a station, and relative for a node
    factor: Floats

    @classmethod
    def first(cls, effects: Effects, sigma_s: float) -> "Spreads":
        """A guess."""
        return cls(
            np.where(np.arange(N_KINDS) < BROAD, sigma_s, _FIRST_FIELD), np.ones(len(effects.kind))
        )

    def of_each(self, effects: Effects) -> Floats:
        """The standard deviations."""
        each = self.of_kind[effects.kind] * self.factor
        return np.where(effects.tier < 0, each, np.minimum(each, _LARGEST_FIELD))

    def usual(self, effects: Effects) -> Floats:
        """Each kind's median size: of a station's delay in s, or of a relative change anywhere."""
        each = self.of_each(effects) * np.where(effects.tier < 0, 1, _BETWEEN_NODES)
        return np.array([np.median(each[effects.kind == kind]) for kind in range(N_KINDS)])


def _equations(forward: Forward, picture: Picture, effects: Effects) -> tuple[Floats, Floats]:
    """The normal equations of unscaled effects, with the events and the model free."""
    weight, basis = picture.weight, EventSystem(forward, picture.weight).basis
    pull = picture.pull + weight * forward.delays_s(picture.events, picture.effects)
    apart = np.abs(np.subtract.outer(*[np.arange(N_CELLS)] * 2))
    root = np.kron(np.eye(2), linalg.cholesky(np.exp(-apart / _MODEL_CELLS), lower=True))
    dense = np.column_stack(
        [pull / weight, _MODEL_SPREAD * picture.by_cells(forward.target.problem.pick_phase) @ root]
    )
    weighted, heavy = sparse.diags_array(weight) @ effects.delay_s, weight[:, None] * dense
    crossed = effects.delay_s.T @ heavy
    products = np.block(
        [[(effects.delay_s.T @ weighted).toarray(), crossed], [crossed.T, dense.T @ heavy]]
    )
    absorbed = np.hstack([(basis @ weighted).toarray(), basis @ heavy])
    products -= absorbed.T @ absorbed
    own, model = slice(len(crossed) + 1), slice(len(crossed) + 1, None)
    following = np.linalg.solve(products[model, model] + np.eye(len(root)), products[model, own])
    products = products[own, own] - products[own, model] @ following
    return products[:-1, :-1], products[:-1, -1]


def learn_spreads(
    forward: Forward, picture: Picture, effects: Effects, spreads: Spreads
) -> Spreads:
    """Better spreads for all the unscaled `effects`, about a picture of the target."""
    curvature, pull = _equations(forward, picture, effects)
    is_node, tier = effects.tier >= 0, effects.tier[effects.tier >= 0]
    least_s = _LEAST_SITE_SIGMAS * float(np.median(picture.weight)) ** -0.5
    for _ in range(_ROUNDS):
        spread = spreads.of_each(effects)
        used = np.flatnonzero(spread)
        scale = spread[used]
        factor = linalg.cholesky(
            scale[:, None] * curvature[np.ix_(used, used)] * scale + np.eye(len(used)), lower=True
        )
        root = linalg.lapack.dtrtri(factor, lower=True)[0]
        # Of each effect: its estimate squared, in its prior's units, and how well it is known.
        squares, known = np.zeros((2, len(spread)))
        squares[used] = (root.T @ (root @ (scale * pull[used]))) ** 2
        known[used] = 1 - np.square(root).sum(axis=0)
        kind_squares, kind_known = (
            np.bincount(effects.kind, of, N_KINDS) for of in (squares, known)
        )
        gain = kind_squares / np.maximum(kind_known, 1e-12)
        of_kind = spreads.of_kind * np.sqrt(gain)
        of_kind[BROAD:] = np.minimum(of_kind[BROAD:], _LARGEST_FIELD)
        of_kind[SITE:BROAD] = np.maximum(of_kind[SITE:BROAD], least_s)
        of_kind[BROAD:] *= (kind_known * gain >= _LEAST_KNOWN)[BROAD:] | (gain >= 1)[BROAD:]
        of_kind[BROAD:FINE] = np.maximum(of_kind[BROAD:FINE], _BROAD_PER_FINE * of_kind[FINE:])
        squares *= spreads.factor**2 / np.maximum(gain[effects.kind], 1e-12)
        own = (squares + _SITE_TAILS) / (known + _SITE_TAILS)
        tier_squares, tier_known = (
            np.bincount(tier, of[is_node], N_TIERS) for of in (squares, known)
        )
        own[is_node] = ((tier_squares + _TIER_DOUBT) / (tier_known + _TIER_DOUBT))[tier]
        spreads = Spreads(of_kind, np.sqrt(own))
    return spreads

"""The posterior around some states, as a linear problem.

Its derivatives are regressions over models that a chain has tried. So they hold across the kinks
that jumps put into travel times, and they are best along the moves that the chain makes.
"""

from typing import NamedTuple

import numpy as np

from workers.inversion.sampling.anchors import Forward
from workers.inversion.sampling.columns import N_CELLS, PLACE, Column, Model
from workers.inversion.sampling.shapes import cell_edges, cells_of
from workers.inversion.sampling.target import TAILS, State
from workers.problem import Floats, Integers, P, S, Singles

_N_NUDGES, _NUDGE = 100, 0.002  # of ln v
_SMOOTHING, _INERTIA = 1e-4, 1e-5  # of a correction to the derivatives


class Trial(NamedTuple):
    """What a change of the model did."""

    cells: Floats
    lag_s: Floats | Singles
    weight: float


class Picture(NamedTuple):
    """Means over some states."""

    cells: Floats
    events: Floats
    effects: Floats
    weight: Floats  # of each pick, in 1/s^2
    pull: Floats  # each pick's derivative of the log likelihood by its predicted time
    spread: Floats  # the cells' standard deviations
    rates: Floats  # (pick, cell): its time by the logarithm of its own phase's velocity

    def by_cells(self, phase: Integers) -> Floats:
        """dT/du as (pick, 2 cell), for picks of these phases."""
        return np.hstack([self.rates, -phase[:, None] * self.rates])


def _nudged(column: Column, model: Model, rng: np.random.Generator) -> Model:
    """The model with a few more rows, and all values changed a little."""
    places = rng.random(rng.integers(12))
    shape = np.concatenate([model.shape, np.outer(places, [1, 0, 0])])
    values = np.hstack([model.values, model.at(column, column.depth_km(places))])
    order = np.argsort(shape[:, PLACE], kind="stable")
    values = values[:, order] + rng.normal(0, _NUDGE, values.shape) * [[1], [0.5]]
    return Model(shape[order], np.ascontiguousarray(values))


def first_rates(forward: Forward, model: Model, rng: np.random.Generator) -> Floats:
    """`Picture.rates` from nudges to one model."""
    edges, lag_s = cell_edges(), forward.lags_s(model)
    nudged = [_nudged(forward.target.column, model, rng) for _ in range(_N_NUDGES)]
    cells = cells_of(*model, edges)
    trials = [Trial(cells_of(*m, edges) - cells, forward.lags_s(m) - lag_s, 1.0) for m in nudged]
    return corrected(np.zeros((len(lag_s), N_CELLS)), trials, forward.target.problem.pick_phase, 0)


def corrected(
    rates: Floats, trials: list[Trial], phase: Integers, inertia: float = _INERTIA
) -> Floats:
    """`Picture.rates` that foresee these trials better."""
    if not trials:
        return rates
    cells, lags_s, weight = (np.array(column) for column in zip(*trials, strict=True))
    bend, rates = np.diff(np.eye(N_CELLS), axis=0), rates.copy()
    penalty = _SMOOTHING * bend.T @ bend + (inertia + 1e-8) * np.eye(N_CELLS)
    for own in (P, S):
        velocity = cells[:, :N_CELLS] - own * cells[:, N_CELLS:]
        weighted = velocity.T * weight
        products = weighted @ velocity
        unforeseen = -(weighted.astype(lags_s.dtype) @ lags_s)[:, phase == own]
        unforeseen = unforeseen - products @ rates[phase == own].T
        rates[phase == own] += np.linalg.solve(products + penalty, unforeseen).T
    return rates


def picture_of(forward: Forward, states: list[State], rates: Floats) -> Picture:
    """Linearise."""
    target, edges, rows = forward.target, cell_edges(), []
    for model, events, effects, noise in states:
        residual_s = forward.lags_s(model) - forward.delays_s(events, effects)
        precision = target.precision(noise)
        weight = precision**2 * target.shares(residual_s * precision, noise)
        # Fisher's information of Student's t is less than the mean weight.
        stiffness = weight * (1 + noise[TAILS]) / (1 + 3 * noise[TAILS])
        rows.append((cells_of(*model, edges), events, effects, stiffness, weight * residual_s))
    means = (np.mean(column, axis=0) for column in zip(*rows, strict=True))
    return Picture._make([*means, np.std([row[0] for row in rows], axis=0), rates])

"""A quick search for where the best model lies, and how far the data let it move."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from dask.system import CPU_COUNT

from explorer.velocity_model import VelocityModel
from workers import scoring
from workers.problem import Floats, Problem
from workers.space import ModelSpace, Node

_VP_BOUNDS_KM_S = (0.3, 9.0)
_VP_VS_BOUNDS = (1.4, 6.0)
_MOST_ROUNDS = 14
_WORTHWHILE_GAIN = 0.003
_MODELS_PER_CALL = 243


@dataclass(frozen=True)
class Profile:
    """One gradient model. `values` holds Vp at its nodes, then Vp/Vs at its nodes."""

    vp_depths_km: tuple[float, ...]
    vp_vs_depths_km: tuple[float, ...]
    values: Floats
    is_free: np.ndarray

    @property
    def is_vp(self) -> np.ndarray:
        """Which of `values` are velocities."""
        return np.arange(len(self.values)) < len(self.vp_depths_km)

    @property
    def bounds(self) -> Floats:
        """The (2, value) limits of what is plausible."""
        return np.where(self.is_vp[:, None], _VP_BOUNDS_KM_S, _VP_VS_BOUNDS).T

    @property
    def scale(self) -> Floats:
        """The size against which each value's changes are judged; ratios vary less than Vp."""
        return np.where(self.is_vp, self.values[self.is_vp].mean(), self.values / 2)

    def space(self, choices: list[Floats], increasing: bool = True) -> ModelSpace:
        """The grid on this model's nodes."""
        depths_km = self.vp_depths_km + self.vp_vs_depths_km
        nodes = tuple(
            Node((depth_km,), tuple(values))
            for depth_km, values in zip(depths_km, choices, strict=True)
        )
        n_vp = len(self.vp_depths_km)
        return ModelSpace(nodes[:n_vp], nodes[n_vp:], increasing=increasing)

    def model(self) -> VelocityModel:
        """Velocities to 10 m/s at the nodes, and linear between them."""
        depths_km = np.union1d(self.vp_depths_km, self.vp_vs_depths_km)
        vp = np.interp(depths_km, self.vp_depths_km, self.values[self.is_vp])
        vs = vp / np.interp(depths_km, self.vp_vs_depths_km, self.values[~self.is_vp])
        return VelocityModel.from_rows(depths_km, vp.round(2), vs.round(2))

    def neighbours(self, step: Floats, increasing: bool = True) -> ModelSpace:
        """Every combination of a step down, none, and a step up in each free value."""
        choices = self.values + np.array([[-1], [0], [1]]) * step * self.is_free
        return self.space([np.unique(c) for c in np.clip(choices, *self.bounds).T], increasing)

    def at(self, values: Floats) -> Self:
        """The model with other values on the same nodes."""
        return replace(self, values=values)


def _score(problem: Problem, space: ModelSpace) -> tuple[Floats, Floats]:
    """The (model, value) and (model, event) tables of a small grid."""
    models = np.arange(space.size)
    parts = np.split(models, models[_MODELS_PER_CALL::_MODELS_PER_CALL])
    with ThreadPoolExecutor(CPU_COUNT) as pool:
        misfit = pool.map(lambda part: scoring.score_models(problem, space, part, "fast"), parts)
        nodes = space.nodes(models)
        return np.column_stack([nodes.vp, nodes.vp_vs]), np.concatenate(list(misfit), dtype=float)


def best_scaled(problem: Problem, profile: Profile) -> Profile:
    """The best multiple of a model's Vp: rock in a mine or a basin is far from average crust."""
    candidates = [
        np.clip(np.where(profile.is_vp, factor, 1) * profile.values, *profile.bounds)
        for factor in 1.15 ** np.arange(-11, 2)
    ]
    misfit = [_score(problem, profile.space(list(v[:, None])))[1].sum() for v in candidates]
    return profile.at(candidates[int(np.argmin(misfit))])


def descend(problem: Problem, profile: Profile, first_step: float, last_step: float) -> Profile:
    """Move to the best neighbour, halving the relative step whenever that gains little."""
    step = first_step
    for _ in range(_MOST_ROUNDS):
        values, by_event = _score(problem, profile.neighbours(step * profile.scale))
        misfit = by_event.sum(axis=1)
        here = np.abs(values - profile.values).sum(axis=1).argmin()
        profile = profile.at(values[misfit.argmin()])
        if misfit.min() >= (1 - _WORTHWHILE_GAIN) * misfit[here]:
            step /= 2
        if step < last_step:
            break
    return profile


def standard_errors(problem: Problem, profile: Profile, step: float) -> Floats:
    """How far each value would move with another draw of events, the others adjusting.

    A quadratic is fitted to each event's misfit nearby. With H the total's Hessian and g each
    event's gradient, the covariance is H^-1 (sum of g g^T) H^-1, which holds however wrong the
    picks' uncertainties are; with few events, the formal 2 H^-1 is the larger and is taken.
    """
    steps = step * profile.scale
    values, by_event = _score(problem, profile.neighbours(steps, increasing=False))
    shift = ((values - profile.values) / steps)[:, profile.is_free]
    n_free = shift.shape[1]
    rows, columns = np.triu_indices(n_free)
    design = np.column_stack([np.ones(len(shift)), shift, shift[:, rows] * shift[:, columns]])
    fitted = np.linalg.lstsq(design, by_event, rcond=None)[0]
    gradients = fitted[1 : 1 + n_free]
    gradients = gradients - gradients.mean(axis=1, keepdims=True)
    hessian = np.zeros((n_free, n_free))
    hessian[rows, columns] = fitted[1 + n_free :].sum(axis=1)
    curvatures, axes = np.linalg.eigh(hessian + hessian.T)
    inverse = axes / np.maximum(np.abs(curvatures), 1e-6) @ axes.T
    variance = np.maximum(((inverse @ gradients) ** 2).sum(axis=1), 2 * np.diag(inverse))
    errors = np.zeros(len(steps))
    errors[profile.is_free] = np.sqrt(variance) * steps[profile.is_free]
    return errors

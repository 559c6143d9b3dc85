"""Hypocentres between two tracings of the rays, and their part in the equations."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from workers.huber import fit_origin
from workers.jit.compiler import kernel
from workers.problem import Floats, Integers, Problem

_RELOCATION_STEPS = 6


class EventFits(NamedTuple):
    """Events at given positions, each with its best origin time."""

    misfit: Floats  # (event,)
    origin_s: Floats  # (event,)
    residual_s: Floats  # (pick,)


@kernel
def _fit_origins(
    start: Integers, lag_s: Floats, precision: Floats, huber_sigmas: float, known_origin_s: Floats
) -> Floats:
    fits = np.empty((2, len(known_origin_s)))
    for event in range(len(known_origin_s)):
        picks = slice(start[event], start[event + 1])
        fits[0, event], fits[1, event] = fit_origin(
            lag_s[picks], precision[picks], huber_sigmas, known_origin_s[event]
        )
    return fits


def fit_events(problem: Problem, predicted_s: Floats) -> EventFits:
    """The fits for these travel times plus delays."""
    lag_s, precision = problem.pick_time_s - predicted_s, 1 / problem.pick_sigma_s
    misfit, origin_s = _fit_origins(
        problem.event_start, lag_s, precision, float(problem.huber_sigmas), problem.known_origin_s
    )
    return EventFits(misfit, origin_s, lag_s - origin_s[problem.pick_event])


def robust_precision(problem: Problem, residual_s: Floats) -> Floats:
    """1 / sigma, lowered for outliers so that squares pull as Huber's norm does."""
    sigmas = np.abs(residual_s) / problem.pick_sigma_s
    return 1 / (problem.pick_sigma_s * np.sqrt(np.maximum(sigmas / problem.huber_sigmas, 1)))


def _by_event(problem: Problem, values: Floats) -> Floats:
    return np.add.reduceat(values, problem.event_start[:-1])


def _free_unknowns(problem: Problem, depth_is_held: np.ndarray) -> np.ndarray:
    """Which of each event's x, y, depth and origin time may change."""
    moves = np.isnan(problem.known_km[:, 0])
    return np.column_stack([moves, moves, moves & ~depth_is_held, np.isnan(problem.known_origin_s)])


def _design(gradient_s_km: Floats, precision: Floats) -> Floats:
    return np.column_stack([gradient_s_km, np.ones(len(precision))]) * precision[:, None]


def _gram(problem: Problem, design: Floats) -> Floats:
    """Each event's (4, 4) normal matrix."""
    gram = np.empty((problem.n_events, 4, 4))
    for row, column in zip(*np.triu_indices(4), strict=True):
        products = design[:, row] * design[:, column]
        gram[:, row, column] = gram[:, column, row] = _by_event(problem, products)
    return gram


def _damped(gram: Floats, free: np.ndarray, reach_km: Floats) -> Floats:
    """Normal matrices that keep a step to about the reach, and leave held unknowns alone."""
    diagonal = np.where(free, np.outer(reach_km**-2.0, [1, 1, 1, 0]), 1.0)
    return gram * (free[:, :, None] & free[:, None, :]) + diagonal[:, :, None] * np.eye(4)


def _mixed(problem: Problem, design: Floats, mixing: Floats) -> sparse.csr_array:
    """Each event's rows of the design times its own (4, any) matrix, in columns of its own."""
    event, width = problem.pick_event, mixing.shape[2]
    values = np.einsum("pi,pij->pj", design, mixing[event])
    columns = width * event[:, None] + np.arange(width)
    return sparse.csr_array(
        (values.ravel(), columns.ravel(), width * np.arange(len(event) + 1)),
        shape=(len(event), width * problem.n_events),
    )


def event_modes(
    problem: Problem, gradient_s_km: Floats, precision: Floats, depth_is_held: np.ndarray,
    reach_km: Floats,
) -> sparse.csr_array:  # fmt: skip
    """Q such that (I - Q Q') r is what damped moves of the events leave of weighted residuals r.

    With H the events' derivatives and D their damping, (I - Q Q')^2 = I - H (H'H + D)^-1 H'.
    """
    free, event = _free_unknowns(problem, depth_is_held), problem.pick_event
    design = _design(gradient_s_km, precision) * free[event]
    gram = _gram(problem, design)
    whitening = np.linalg.inv(np.linalg.cholesky(_damped(gram, free, reach_km))).mT
    absorbed, axes = np.linalg.eigh(whitening.mT @ gram @ whitening)
    mixing = whitening @ axes / np.sqrt(1 + np.sqrt(np.clip(1 - absorbed, 0, 1)))[:, None, :]
    return _mixed(problem, design, mixing)


def event_moves(
    problem: Problem, gradient_s_km: Floats, precision: Floats, reach_km: Floats
) -> sparse.csr_array:
    """The matrix that turns weighted residuals into each event's damped move along each axis."""
    free = _free_unknowns(problem, np.zeros(problem.n_events, dtype=bool))
    design = _design(gradient_s_km, precision) * free[problem.pick_event]
    inverse: np.ndarray = np.linalg.pinv(
        _damped(_gram(problem, design), free, reach_km), hermitian=True
    )
    return sparse.csr_array(_mixed(problem, design, inverse[:, :, :3]).T)


class Wavefronts(NamedTuple):
    """Times near the events' traced positions: each pick's front is taken for a sphere, whose
    radius is the distance to its sensor. Unlike a plane, that holds for an event under a sensor."""

    time_s: Floats
    slowness_s_km: Floats
    radius_km: Floats  # (pick, 3), from the sphere's centre to the traced position

    @classmethod
    def of(cls, time_s: Floats, gradient_s_km: Floats, distance_km: Floats) -> "Wavefronts":
        """From the (pick,) times and (pick, 3) gradients at the traced positions."""
        slowness = np.maximum(np.linalg.norm(gradient_s_km, axis=1), 1e-9)
        radius_km = gradient_s_km * (np.maximum(distance_km, 1e-6) / slowness)[:, None]
        return cls(time_s - slowness * np.linalg.norm(radius_km, axis=1), slowness, radius_km)

    def at(self, shift_km: Floats) -> tuple[Floats, Floats]:
        """Times and gradients after (pick, 3) shifts."""
        offset_km = self.radius_km + shift_km
        distance_km = np.sqrt(np.einsum("pi,pi->p", offset_km, offset_km)) + 1e-12
        gradient_s_km = offset_km * (self.slowness_s_km / distance_km)[:, None]
        return self.time_s + self.slowness_s_km * distance_km, gradient_s_km


def relocate(
    problem: Problem, fronts: Wavefronts, lowest_km: Floats, highest_km: Floats, reach_km: Floats
) -> tuple[Floats, Floats]:
    """The (event, 3) shifts within these limits and reaches that fit best, and the misfits."""
    event = problem.pick_event
    lowest_km = np.maximum(lowest_km, -reach_km[:, None])
    highest_km = np.minimum(highest_km, reach_km[:, None])
    shift_km, stride = np.zeros((problem.n_events, 3)), np.ones(problem.n_events)
    time_s, gradient_s_km = fronts.at(shift_km[event])
    misfit, _, residual_s = fit_events(problem, time_s)
    for _ in range(_RELOCATION_STEPS):
        precision = robust_precision(problem, residual_s)
        design = _design(gradient_s_km, precision)
        gram = _gram(problem, design)
        pull = _by_event(problem, design * (precision * residual_s)[:, None])
        is_held = np.where(
            pull[:, 2] < 0, shift_km[:, 2] <= lowest_km[:, 2], shift_km[:, 2] >= highest_km[:, 2]
        )
        free = _free_unknowns(problem, is_held)
        step_km = np.linalg.solve(_damped(gram, free, reach_km), (pull * free)[..., None])[:, :3, 0]
        # Shortened as a whole: cutting one axis would leave the others moved for nothing.
        step_km /= np.maximum(np.abs(step_km).max(axis=1) / reach_km, 1)[:, None]
        trial_km = np.clip(shift_km + stride[:, None] * step_km, lowest_km, highest_km)
        trial_km = np.where(free[:, :1], trial_km, 0.0)
        time_s, trial_gradient = fronts.at(trial_km[event])
        trial = fit_events(problem, time_s)
        is_better = trial.misfit < misfit
        stride = np.where(is_better, 1.0, 0.3 * stride)
        shift_km = np.where(is_better[:, None], trial_km, shift_km)
        misfit = np.minimum(trial.misfit, misfit)
        residual_s = np.where(is_better[event], trial.residual_s, residual_s)
        gradient_s_km = np.where(is_better[event, None], trial_gradient, gradient_s_km)
    return shift_km, misfit

"""Gauss-Newton steps on velocities, station terms and hypocentres together."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workers import rock
from workers.inversion.tomography.equations import Equations
from workers.inversion.tomography.events import (
    EventFits,
    Wavefronts,
    event_modes,
    fit_events,
    relocate,
    robust_precision,
)
from workers.inversion.tomography.penalty import Penalty
from workers.inversion.tomography.steps import Steps
from workers.inversion.tomography.tracing import Traced
from workers.problem import Floats, P, Problem, S

_LARGEST_CHANGE = 0.15  # of ln velocity in one step
_LEAST_REACH = 0.01  # of the widest
_ON_LIMIT = 1e-9


class State(NamedTuple):
    """All that an iteration hands to the next."""

    ln_velocity: Floats  # (phase, node)
    term_s: Floats  # (station, phase)
    position_km: Floats  # (event, 3)
    reach_km: Floats  # (event,): how far each may move before its rays are traced again


class Limits(NamedTuple):
    """Where events may lie, and what keeps the model rock."""

    box_km: Floats  # (2, event, 3): the least and the greatest coordinates
    reach_km: float
    vp_km_s: Floats  # (2, node): the least and the greatest

    def ln_ranges(self, ln_vp: Floats, reference: Floats) -> Floats:
        """The (least or greatest, ln Vp or ln Vp/Vs, node) values; the reference always passes."""
        ranges = np.log(np.stack([self.vp_km_s, rock.vp_vs_limits(np.exp(ln_vp))], axis=1))
        own = _vp_and_ratio(reference)
        return np.array([np.minimum(ranges[0], own), np.maximum(ranges[1], own)])

    def clipped(self, ln_velocity: Floats, reference: Floats) -> Floats:
        """The nearest model within the limits."""
        vp, ratio = _vp_and_ratio(ln_velocity)
        vp = np.clip(vp, *self.ln_ranges(vp, reference)[:, 0])
        return np.array([vp, vp - np.clip(ratio, *self.ln_ranges(vp, reference)[:, 1])])

    def reached(self, ln_velocity: Floats, reference: Floats) -> np.ndarray:
        """Which entries of `ln_ranges` a model lies on."""
        ranges = self.ln_ranges(ln_velocity[P], reference)
        return np.abs(ranges - _vp_and_ratio(ln_velocity)) < _ON_LIMIT


def _vp_and_ratio(ln_velocity: Floats) -> Floats:
    return np.array([ln_velocity[P], ln_velocity[P] - ln_velocity[S]])


@dataclass(frozen=True, eq=False)
class JointInversion:
    """One objective. Events that are not fitted follow the model, and have no say in it."""

    problem: Problem  # in the grid's own axes
    is_fitted: np.ndarray  # (event,)
    penalty: Penalty
    limits: Limits
    trace: Callable[[Floats, Floats], Traced]  # of ln velocity and positions
    steps: Steps = Steps()  # noqa: RUF009 (a tuple)

    def fits(self, state: State, traced: Traced) -> EventFits:
        """Every event's misfit where it stands."""
        delay_s = state.term_s.ravel()[self.problem.pick_channel]
        return fit_events(self.problem, traced.time_s + delay_s)

    def objective(self, state: State, fits: EventFits) -> float:
        """The fitted events' misfit, plus the penalty."""
        rows = self.penalty.residuals(state.ln_velocity, state.term_s)
        return float(fits.misfit[self.is_fitted].sum() + np.square(rows).sum())

    def equations(self, state: State, traced: Traced, fits: EventFits) -> Equations:
        """Those of a step from here. A ray that is not sound has no part in them."""
        problem, sensitivity = self.problem, traced.sensitivity.on(self.penalty.basis)
        precision = robust_precision(problem, fits.residual_s)
        is_used = self.is_fitted[problem.pick_event] & (traced.status == 0)
        depth_km = self.limits.box_km[:, :, 2]
        on_face = np.abs(depth_km - state.position_km[:, 2]).min(axis=0) < _ON_LIMIT
        # A trace of weight keeps the origin time of an unused event determined.
        weight = precision * np.where(is_used, 1, 1e-6)
        modes = event_modes(problem, traced.gradient_s_km, weight, on_face, state.reach_km)
        return Equations(
            sensitivity, problem.pick_channel, precision * is_used, modes, self.penalty
        )

    def _free_unknowns(self, state: State, downhill: Floats) -> np.ndarray:
        """All but those that press on a limit, and Vp/Vs if there are no S picks."""
        is_free = np.ones(len(downhill), dtype=bool)
        count = self.penalty.model_rows.shape[1]
        if not self.penalty.is_flat:
            reached = self.limits.reached(state.ln_velocity, self.penalty.reference)
            on_least, on_greatest = reached[..., self.penalty.leaders]
            is_free[:count] = ~np.where(downhill[:count] < 0, on_least.ravel(), on_greatest.ravel())
        is_free[count // 2 : count] &= (self.problem.pick_phase == S).any()
        return is_free

    def _trials(
        self, state: State, traced: Traced, fits: EventFits
    ) -> Iterator[tuple[Floats, Floats]]:
        """The ln velocities and the terms to try, the boldest first."""
        problem, penalty = self.problem, self.penalty
        weighted = traced.gradient_s_km * robust_precision(problem, fits.residual_s)[:, None]
        damped = state._replace(reach_km=self.steps.reach_km(problem, weighted, state.reach_km))
        rows = penalty.residuals(state.ln_velocity, state.term_s)
        for equations in self.steps.damped(self.equations(damped, traced, fits)):
            right_side = equations.right_side(fits.residual_s, rows)
            is_free = self._free_unknowns(state, equations.backward(right_side))
            ln_change, term_change_s = equations.parts(equations.solve(right_side, is_free))
            ln_change = penalty.on_nodes(ln_change)
            term_change_s = term_change_s.reshape(-1, 2) if len(term_change_s) else np.zeros(2)
            whole = _LARGEST_CHANGE / max(np.abs(ln_change).max(), _LARGEST_CHANGE)
            for stride in self.steps.strides:
                ln_velocity = state.ln_velocity + stride * whole * ln_change
                term_s = state.term_s + stride * whole * term_change_s
                yield self.limits.clipped(ln_velocity, penalty.reference), term_s

    def step(self, state: State, traced: Traced) -> tuple[State, Traced]:
        """A state with a lower objective, and its rays; or the same ones, if none is found."""
        fits = self.fits(state, traced)
        objective, reach_km = self.objective(state, fits), state.reach_km
        for ln_velocity, term_s in self._trials(state, traced, fits):
            trial, foreseen = self._followed(state, traced, ln_velocity, term_s, reach_km)
            trial_traced = self.trace(trial.ln_velocity, trial.position_km)
            trial_fits = self.fits(trial, trial_traced)
            moved_km = np.abs(trial.position_km - state.position_km).max(axis=1)
            reach_km = self._new_reach_km(reach_km, moved_km, trial_fits.misfit / foreseen)
            if self.objective(trial, trial_fits) < objective:
                return trial._replace(reach_km=reach_km), trial_traced
        return state, traced

    def _followed(
        self, state: State, traced: Traced, ln_velocity: Floats, term_s: Floats, reach_km: Floats
    ) -> tuple[State, Floats]:
        """The events moved to suit another model, as the old rays foresee it; and their misfits."""
        problem, position_km = self.problem, state.position_km
        time_s = traced.time_s + traced.sensitivity.times(ln_velocity - state.ln_velocity)
        offset_km = position_km[problem.pick_event] - problem.station_km[problem.pick_station]
        fronts = Wavefronts.of(
            time_s + term_s.ravel()[problem.pick_channel],
            traced.gradient_s_km,
            np.linalg.norm(offset_km, axis=1),
        )
        lowest_km, highest_km = self.limits.box_km - position_km
        shift_km, misfit = relocate(problem, fronts, lowest_km, highest_km, reach_km)
        return State(ln_velocity, term_s, position_km + shift_km, reach_km), misfit + 1e-300

    def _new_reach_km(self, reach_km: Floats, moved_km: Floats, surprise: Floats) -> Floats:
        """An event that fits worse than was foreseen, beside the others, went too far."""
        went_too_far = surprise > 0.05 + max(np.median(surprise), 1)
        reach_km = np.where(went_too_far, 0.5 * moved_km, np.maximum(reach_km, 2 * moved_km))
        return np.clip(reach_km, _LEAST_REACH * self.limits.reach_km, self.limits.reach_km)

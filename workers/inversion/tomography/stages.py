"""The course of a tomography: a 1-D fit, ever less smoothing, and the choice among them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workers.inversion.tomography.joint import JointInversion, Limits, State
from workers.inversion.tomography.penalty import (
    Parameters,
    Penalty,
    basis_of,
    holding_rows,
    in_spacings,
    model_rows,
    robust_spread,
    rows_on,
    term_rows,
)
from workers.inversion.tomography.steps import Steps
from workers.inversion.tomography.tracing import Traced
from workers.problem import Floats, Problem, S
from workers.volume import Nodes

_HUBER_SPREADS = 2.0
_LEAST_SPREAD = 0.05  # in sigmas: the rays themselves are no better
_SCORED_SPREADS = 4.0  # a residual beyond this is a wrong pick in any model, and counts no more
# Smoothing and damping are in residual spreads for a change of 1 in ln velocity.
_PLANE_SMOOTHING, _PLANE_DAMPING = 150.0, 75.0
_FIRST_SMOOTHING, _MOST_RUNGS = 40.0, 8
_DAMPING_PER_SMOOTHING = 0.1
_LEAST_TERM_SIGMAS = 1.0
_FLAT_TERM_WEIGHT = 3.0
# A station's residuals are far from independent, so the prior on its terms grows with its picks.
_TERM_WEIGHT_PER_ROOT_PICK = 0.3


class Choices(NamedTuple):
    """What the settings decide; None where the picks do."""

    smoothing: float | None = None
    damping: float | None = None
    huber_sigmas: float | None = None
    station_terms: bool = True
    parameters: Parameters = "vp_vs"
    iterations: int | None = None


class Stage(NamedTuple):
    """Iterations with one objective. It ends when one saves less than this share of that."""

    name: str
    smoothing: float  # NaN while the model is 1-D
    most_iterations: int
    least_gain: float


START, FLAT = Stage("start", math.nan, 0, 0.0), Stage("1-D", math.nan, 6, 3e-3)
RUNG, FINAL = Stage("3-D", math.nan, 4, 5e-3), Stage("all events", math.nan, 10, 1e-3)


class Iteration(NamedTuple):
    """A state, and how it fits."""

    state: State
    residual_s: Floats
    objective_before: float
    objective: float


class Rung(NamedTuple):
    """A model fitted without the held-out events."""

    smoothing: float
    last: Iteration


class Outcome(NamedTuple):
    """What the stages found."""

    flat: Iteration  # the 1-D model with station terms, fitted without the held-out events
    rungs: list[Rung]
    chosen: int
    final: Iteration  # fitted to all events
    inversion: JointInversion  # of the final stage
    has_converged: bool


# Given a stage, an iteration's number and how to compute it, that iteration.
Remember = Callable[[Stage, int, Callable[[], Iteration]], Iteration]


@dataclass(eq=False)
class Course:
    """Runs the stages. All that one does follows from the iterations before it, so that a course
    whose first iterations are remembered goes on as if it had computed them."""

    problem: Problem
    nodes: Nodes
    spacing_km: tuple[float, float]
    limits: Limits
    is_held_out: np.ndarray
    choices: Choices
    trace: Callable[[Floats, Floats], Traced]
    remember: Remember = lambda stage, number, compute: compute()
    basis: sparse.csr_array | None = None  # of the 3-D stages' penalty
    steps: Steps = Steps()  # noqa: RUF009 (a tuple); those of the 3-D stages
    held: Floats | None = None  # (node,): 1 / sigma of ln velocity about the start; 0 if unknown
    _latest: tuple[State, Traced] | None = field(default=None, repr=False)

    def traced(self, state: State) -> Traced:
        """The rays of a state. The latest are kept, as the next iteration starts from them."""
        if self._latest is None or not _same_rays(self._latest[0], state):
            self._latest = state, self.trace(state.ln_velocity, state.position_km)
        return self._latest[1]

    @property
    def widening(self) -> float:
        """How much larger the picks' errors are than the residuals, since the events fit some."""
        n_fitted = 4 * np.isnan(self.problem.known_km[:, 0]).sum()
        return 1 / math.sqrt(1 - min(n_fitted / len(self.problem.pick_phase), 0.75))

    def spread(self, residual_s: Floats) -> float:
        """The robust standard deviation of the picks' errors, in their own sigmas."""
        spread = self.widening * robust_spread(residual_s / self.problem.pick_sigma_s)
        return max(spread, _LEAST_SPREAD)

    def _inversion(self, before: Iteration, penalty: Penalty, fitted: np.ndarray) -> JointInversion:
        huber_sigmas = self.choices.huber_sigmas or _HUBER_SPREADS * self.spread(before.residual_s)
        problem = replace(self.problem, huber_sigmas=huber_sigmas)
        steps = Steps() if penalty.is_flat else self.steps
        return JointInversion(problem, fitted, penalty, self.limits, self.trace, steps)

    def _with_terms(self, penalty: Penalty, before: Iteration) -> Penalty:
        problem, term_s, spread = self.problem, before.state.term_s, self.spread(before.residual_s)
        counts = np.bincount(problem.pick_channel, minlength=term_s.size)
        least_s = _LEAST_TERM_SIGMAS * spread * float(np.median(problem.pick_sigma_s))
        if penalty.is_flat:  # the start may have brought no terms: allow for what it leaves
            left_s = np.bincount(problem.pick_channel, before.residual_s, term_s.size)
            term_s = term_s + (left_s / (counts + 1)).reshape(-1, 2)
            weight, station_km = np.full(len(counts), _FLAT_TERM_WEIGHT), None
        else:
            weight = np.maximum(_TERM_WEIGHT_PER_ROOT_PICK * np.sqrt(counts), 1)
            station_km = problem.station_km
        rows = term_rows(term_s, counts.reshape(-1, 2) > 0, least_s, weight * spread, station_km)
        return penalty._replace(term_rows=rows)

    def descend(
        self, stage: Stage, inversion: JointInversion, state: State
    ) -> tuple[Iteration, bool]:
        """The last iteration of a stage, and whether it gained too little to go on."""

        def iterate() -> Iteration:
            traced = self.traced(state)
            before = inversion.objective(state, inversion.fits(state, traced))
            self._latest = stepped, traced = inversion.step(state, traced)
            fits = inversion.fits(stepped, traced)
            return Iteration(stepped, fits.residual_s, before, inversion.objective(stepped, fits))

        for number in range(1, stage.most_iterations + 1):
            last = self.remember(stage, number, iterate)
            state = last.state
            if last.objective >= (1 - stage.least_gain) * last.objective_before:
                return last, True
        return last, False

    def _begin(self, start: State) -> Iteration:
        def compute() -> Iteration:
            nothing = Penalty(
                start.ln_velocity, model_rows([self.nodes.depth_km], 0, 0, "vs"), None
            )
            inversion = JointInversion(
                self.problem, ~self.is_held_out, nothing, self.limits, self.trace
            )
            fits = inversion.fits(start, self.traced(start))
            misfit = float(fits.misfit[~self.is_held_out].sum())
            return Iteration(start, fits.residual_s, misfit, misfit)

        return self.remember(START, 0, compute)

    def fit_flat(self, start: State) -> Iteration:
        """The 1-D model with station terms on these nodes, which the 3-D model has to beat.

        Nodes that are held keep the start's values, to which the later stages then hold them.
        """
        before = self._begin(start)
        spread, planes = self.spread(before.residual_s), in_spacings(self.nodes, self.spacing_km)[2]
        rows = model_rows([planes], spread * _PLANE_SMOOTHING, spread * _PLANE_DAMPING, "vp_vs")
        is_free = np.ones(self.nodes.size, dtype=bool) if self.held is None else self.held == 0
        has_free = is_free.reshape(-1, len(planes)).any(axis=0)
        unknown = np.where(has_free, np.cumsum(has_free) - 1, -1)
        basis = basis_of(np.where(is_free, np.resize(unknown, len(is_free)), -1))
        rows = rows[:, np.flatnonzero(np.tile(has_free, 2))]
        penalty = self._with_terms(Penalty(start.ln_velocity, rows, None, basis, True), before)
        inversion = self._inversion(before, penalty, ~self.is_held_out)
        return self.descend(FLAT, inversion, start)[0]

    def inversion_for(
        self, smoothing: float, reference: Floats, before: Iteration, fitted: np.ndarray
    ) -> JointInversion:
        """The 3-D objective, with the norm and the terms' prior that suit the fit so far."""
        choices = self.choices
        damping = _DAMPING_PER_SMOOTHING * smoothing if choices.damping is None else choices.damping
        s_rays = None
        if choices.parameters == "vs":  # the others keep Vp/Vs itself smooth
            s_rays = self.traced(before.state).sensitivity.ray_counts()[S]
        axes = in_spacings(self.nodes, self.spacing_km)
        rows = model_rows(axes, smoothing, damping, choices.parameters, s_rays)
        if self.held is not None:
            of_held = holding_rows(self.spread(before.residual_s) * self.held)
            rows = sparse.vstack([rows, of_held], "csr")
        penalty = Penalty(reference, rows_on(rows, self.basis), None, self.basis)
        if choices.station_terms:
            penalty = self._with_terms(penalty, before)
        return self._inversion(before, penalty, fitted)

    def scores(self, fits: list[Iteration]) -> Floats:
        """The (fit, held-out event) misfits, by one measure that wrong picks cannot sway."""
        problem = self.problem
        most = _SCORED_SPREADS * min(self.spread(fit.residual_s) for fit in fits)
        sigmas = np.minimum(np.abs([fit.residual_s for fit in fits]) / problem.pick_sigma_s, most)
        return np.add.reduceat(sigmas**2, problem.event_start[:-1], axis=1)[:, self.is_held_out]

    def standard_error(self, score: Floats) -> float:
        """Of the sum of the held-out events' scores, allowing for how many picks each has."""
        n_unknowns = 4 * np.isnan(self.problem.known_km[:, 0])
        spare = np.maximum(np.diff(self.problem.event_start) - n_unknowns, 1)[self.is_held_out]
        return float(np.sqrt(np.square(score - spare * score.sum() / spare.sum()).sum()))

    def _rung(self, smoothing: float, flat: Iteration, last: Iteration) -> Rung:
        if not self.choices.station_terms:
            last = last._replace(state=last.state._replace(term_s=0 * last.state.term_s))
        inversion = self.inversion_for(smoothing, flat.state.ln_velocity, last, ~self.is_held_out)
        stage = RUNG._replace(smoothing=smoothing)
        return Rung(smoothing, self.descend(stage, inversion, last.state)[0])

    def _final(
        self, rung: Rung, flat: Iteration, fitted: np.ndarray
    ) -> tuple[Iteration, JointInversion, bool]:
        inversion = self.inversion_for(rung.smoothing, flat.state.ln_velocity, rung.last, fitted)
        most = self.choices.iterations or FINAL.most_iterations
        stage = FINAL._replace(smoothing=rung.smoothing, most_iterations=most)
        final, has_converged = self.descend(stage, inversion, rung.last.state)
        return final, inversion, has_converged

    def _ladder(self, flat: Iteration) -> list[Rung]:
        """Halve the smoothing until held-out events gain next to nothing."""
        first = 10 * 2.0 ** round(math.log2(_FIRST_SMOOTHING * self.spread(flat.residual_s) / 10))
        ladder = [first / 2**rung for rung in range(_MOST_RUNGS)]
        rungs: list[Rung] = []
        for smoothing in ladder if self.choices.smoothing is None else [self.choices.smoothing]:
            rungs.append(self._rung(smoothing, flat, rungs[-1].last if rungs else flat))
            if len(rungs) >= 3:
                before, now = self.scores([rung.last for rung in rungs[-2:]])
                # The first rungs gain little too, but each gains more than the last.
                earlier = self.scores([rung.last for rung in rungs[-3:]]).sum(axis=1)
                gain = before.sum() - now.sum()
                if gain < min(0.5 * self.standard_error(now), max(earlier[0] - earlier[1], 0)):
                    break
        return rungs

    def run(self, start: State) -> Outcome:
        """All stages."""
        flat = self.fit_flat(start)
        rungs = self._ladder(flat)
        scores = self.scores([rung.last for rung in rungs])
        best = scores[np.argmin(scores.sum(axis=1))]
        chosen = int(np.argmax(scores.sum(axis=1) <= best.sum() + self.standard_error(best)))
        everything = np.ones(self.problem.n_events, dtype=bool)
        return Outcome(flat, rungs, chosen, *self._final(rungs[chosen], flat, everything))

    def run_at(self, start: State, smoothing: float) -> Iteration:
        """The same at a smoothing that is known. Held-out events stay so to the end."""
        flat = self.fit_flat(start)
        return self._final(self._rung(smoothing, flat, flat), flat, ~self.is_held_out)[0]


def _same_rays(one: State, other: State) -> bool:
    return np.array_equal(one.ln_velocity, other.ln_velocity) and np.array_equal(
        one.position_km, other.position_km
    )

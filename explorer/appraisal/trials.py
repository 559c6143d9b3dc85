"""What the workers do for an appraisal: the linear theory, and whole inversions anew."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from explorer.appraisal.findings import Arrays
from explorer.errors import VelsweepError
from explorer.imaging import PlacingJob, Plan, Source, place_events
from explorer.parallel import TaskPool, raise_if_stopped
from explorer.velocity_model import VelocityModel
from workers.inversion.tomography import patterns, resolution
from workers.inversion.tomography.events import robust_precision
from workers.inversion.tomography.joint import State
from workers.inversion.tomography.normal import Normal
from workers.inversion.tomography.stages import FINAL, Course, Iteration, Outcome, Stage
from workers.problem import Floats, P, Problem, S
from workers.volume import turned

PRELOAD = (__name__,)
_CELL_SPACINGS = (3, 4, 5, 6)
_LEAST_AMPLITUDE = 0.4


@dataclass(eq=False)
class Trials:
    """A finished tomography. Each public method is a task, and gives arrays by name."""

    plan: Plan
    outcome: Outcome
    stopped: bool = False

    def perform(self, method: str, *arguments: Any) -> Arrays:
        """Any task. Sums must not depend on how many threads share them."""
        with threadpool_limits(1):
            return dict(getattr(self, method)(*arguments))

    @property
    def _final(self) -> State:
        return self.outcome.final.state

    @property
    def _smoothing(self) -> float:
        return self.outcome.rungs[self.outcome.chosen].smoothing

    def _unless_stopped(self, _: Stage, __: int, compute: Callable[[], Iteration]) -> Iteration:
        raise_if_stopped()
        if self.stopped:
            raise VelsweepError("The appraisal was stopped.")
        return compute()

    def _course(self, problem: Problem, is_held_out: np.ndarray | None = None) -> Course:
        course = self.plan.course(self.plan.tracer.trace, self._unless_stopped)
        none = np.zeros(problem.n_events, dtype=bool)
        return replace(
            course, problem=problem, is_held_out=none if is_held_out is None else is_held_out
        )

    def _normal(self) -> Normal:
        traced = self.plan.tracer.trace(self._final.ln_velocity, self._final.position_km)
        return Normal.of(self.outcome.inversion, self._final, traced)

    def coverage(self) -> Arrays:
        """Each node's derivative weight sum in km, and the spread of the residuals in sigmas."""
        traced = self.plan.tracer.trace(self._final.ln_velocity, self._final.position_km)
        time_s = -traced.sensitivity.pulls(np.ones(len(traced.time_s)))
        spread = self._course(self.plan.problem).spread(self.outcome.final.residual_s)
        return {"weight_sum_km": time_s * np.exp(self._final.ln_velocity), "sigmas": np.r_[spread]}

    def fitting_cell(self) -> Arrays:
        """The least cell in km of a checkerboard that, in theory, comes back where the rays are."""
        normal, plan = self._normal(), self.plan
        weight = np.sqrt(normal.design.power(2).sum(axis=0))
        weight[2 * normal.n_nodes :] = 0
        for spacings in _CELL_SPACINGS:
            cell_km = spacings * plan.spacing_km[0], spacings * plan.spacing_km[1]
            pattern = patterns.checkerboard(plan.nodes, cell_km, plan.spacing_km)
            true = np.zeros(normal.size)
            true[: 2 * normal.n_nodes] = (pattern @ normal.basis / normal.basis.sum(axis=0)).ravel()
            if (weight * true) @ normal.response(true) >= _LEAST_AMPLITUDE * weight.sum():
                break
        return {"cell_km": np.array(cell_km)}

    def exact(self, seed: int) -> Arrays:
        """The sums over the rows of the resolution matrix."""
        return resolution.exact_sums(self._normal(), self.plan.nodes, seed)._asdict()

    def probes(self, seed: int, numbers: Sequence[int]) -> Arrays:
        """A share of their estimate."""
        return resolution.probed_sums(self._normal(), self.plan.nodes, seed, numbers)._asdict()

    def spot_checks(self, phases: Sequence[int], nodes: Sequence[int]) -> Arrays:
        """The true diagonal at some nodes, by which to judge the estimate."""
        normal, places = self._normal(), zip(phases, nodes, strict=True)
        diagonal = [resolution.spike_response(normal, *place)[place] for place in places]
        return {"phase": np.array(phases), "node": np.array(nodes), "diagonal": np.array(diagonal)}

    def _synthetic_s(self, ln_velocity: Floats, term_s: Floats) -> Floats:
        """The picks that the final events would give in another model."""
        problem, position_km = self.plan.problem, self._final.position_km
        travel_s = self.plan.tracer.trace(ln_velocity, position_km).time_s
        origin_s = np.nan_to_num(problem.known_origin_s)
        return origin_s[problem.pick_event] + travel_s + term_s.ravel()[problem.pick_channel]

    def _noise_s(self, seed: int) -> Floats:
        """The final residuals, wrong picks included, dealt anew within each phase."""
        problem, rng = self.plan.problem, np.random.default_rng(seed)
        sigmas = self.outcome.final.residual_s / problem.pick_sigma_s
        for of_phase in (problem.pick_phase == P, problem.pick_phase == S):
            sigmas[of_phase] = rng.permutation(sigmas[of_phase])
        widening = self._course(problem).widening
        return widening * rng.choice([-1, 1], len(sigmas)) * sigmas * problem.pick_sigma_s

    def _located(self, time_s: Floats, start: VelocityModel, term_s: Floats) -> Floats:
        """The events, sought through the whole volume of a 1-D model."""
        study = self.plan.study
        study = replace(study, problem=replace(study.problem, pick_time_s=time_s))
        with TaskPool(None, PlacingJob()) as pool:
            position_km, _ = place_events(Source(study, start, term_s), pool)
        return np.clip(turned(position_km, self.plan.settings.rotation_deg), *self.plan.box_km)

    def _inverted(self, course: Course, start: State, smoothing: float) -> Arrays:
        last = course.run_at(start, smoothing)
        weight = course.problem.pick_sigma_s**-2
        return {
            "ln_velocity": last.state.ln_velocity,
            "position_km": last.state.position_km,
            "rms_s": np.sqrt([np.average(last.residual_s**2, weights=weight)]),
        }

    def recover(self, true: Floats, from_result: bool, seed: int) -> Arrays:
        """Invert noisy picks of a true (phase, node) ln velocity, from the result or from 1-D."""
        plan, term_s = self.plan, self._final.term_s
        time_s = self._synthetic_s(true, term_s) + self._noise_s(seed)
        start = plan.start._replace(
            position_km=self._located(time_s, plan.start_1d, plan.start.term_s)
        )
        if from_result:
            start = start._replace(ln_velocity=self._final.ln_velocity, term_s=term_s)
        course = self._course(replace(plan.problem, pick_time_s=time_s))
        base = self._final if from_result else self.outcome.flat.state
        found = self._inverted(course, start, self._smoothing)
        found["error_km"] = np.linalg.norm(found["position_km"] - self._final.position_km, axis=1)
        return {**found, "true": true, "base": base.ln_velocity}

    def spike(self, node: int, ln_change: float) -> Arrays:
        """Invert exact picks of a spike in Vp, with the result's own weights and penalty."""
        inversion, start = self.outcome.inversion, self._final
        start = start._replace(term_s=0 * start.term_s, reach_km=self.plan.start.reach_km)
        true, normal = start.ln_velocity.copy(), self._normal()
        true[P] += ln_change * (normal.basis @ normal.basis[[node]].toarray()[0])
        problem = replace(
            inversion.problem,
            pick_time_s=self._synthetic_s(true, start.term_s),
            pick_sigma_s=1 / robust_precision(inversion.problem, self.outcome.final.residual_s),
            huber_sigmas=np.inf,
        )
        penalty = inversion.penalty._replace(reference=start.ln_velocity)
        inversion = replace(inversion, problem=problem, penalty=penalty)
        found = self._course(problem).descend(FINAL, inversion, start)[0].state
        return {
            "true": true,
            "base": start.ln_velocity,
            "ln_velocity": found.ln_velocity,
            "error_km": np.linalg.norm(found.position_km - start.position_km, axis=1),
            "linear": ln_change * resolution.spike_response(normal, P, node),
        }

    def half(self, parity: int) -> Arrays:
        """Invert every other event. Half the picks call for half the penalty."""
        plan = self.plan
        course = self._course(plan.problem, np.arange(plan.problem.n_events) % 2 == parity)
        if course.choices.damping is not None:
            course.choices = course.choices._replace(damping=course.choices.damping / np.sqrt(2))
        return self._inverted(course, plan.start, self._smoothing / np.sqrt(2))

    def restart(self, rows: Floats) -> Arrays:
        """Invert the real picks from a 1-D model's (depth, Vp, Vs) rows, with no station terms."""
        plan, model = self.plan, VelocityModel.from_rows(*rows)
        term_s = 0 * plan.start.term_s
        start = State(
            plan.ln_velocity_of(model),
            term_s,
            self._located(plan.problem.pick_time_s, model, term_s),
            plan.start.reach_km,
        )
        return self._inverted(self._course(plan.problem), start, self._smoothing)

"""Levenberg-Marquardt on a profile, station delays and hypocentres together.

The objective is the misfit plus a prior. Every trial model has its events located afresh,
so the hypocentres never enter the damped system.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from workers.inversion.equations import (
    Equations,
    Linearised,
    count_event_unknowns,
    limited_step,
    linearise,
    solved_delays,
    with_rates,
)
from workers.inversion.priors import Prior
from workers.inversion.profile import DEPTH, Profile
from workers.location.hypocentre import Fits
from workers.location.posterior import best_fits, settle, with_fixed_delays
from workers.problem import Floats, Integers, P, Problem

_MAX_STEPS = 60
_MAX_SEARCHES = 4
# Gains are in units of the variance factor, in which 1 is one standard error of one parameter.
_SETTLED_GAIN = 0.1
_GAUGE_SIGMA_S = 1e-6


class Estimate(NamedTuple):
    """A profile and delays, with the events located in them."""

    profile: Profile
    delay_s: Floats  # (station, phase)
    fits: Fits

    @property
    def event_misfit(self) -> Floats:
        """Each event's misfit."""
        return self.fits.misfit

    @property
    def misfit(self) -> float:
        """The total misfit."""
        return float(self.event_misfit.sum())

    @property
    def position_km(self) -> Floats:
        """The (event, 3) hypocentres."""
        return self.fits.position_km


@dataclass(frozen=True, eq=False)
class Inversion:
    """The picks to fit and the rules to fit them by."""

    problem: Problem
    prior: Prior
    ceiling_km: float = -np.inf  # no horizon rises above this depth
    variance_factor: float = 1.0  # misfit per degree of freedom; it weighs the prior

    def on_picks(self, keep: NDArray[np.bool_]) -> tuple["Inversion", Integers]:
        """The same inversion of some picks, and the events that remain."""
        events = np.unique(self.problem.pick_event[keep])
        return replace(self, problem=self.problem.with_picks(keep)), events

    def count_unknowns(self, profile: Profile) -> int:
        """Parameters, delays (less one for their gauge), coordinates and origin times."""
        n_delays = max(int(self._solved.sum()) - 1, 0)
        return len(profile.parameters) + n_delays + count_event_unknowns(self.problem)

    def follow(self, profile: Profile, delay_s: Floats, start_km: Floats) -> Estimate:
        """Locate the events by descent from these positions."""
        problem = with_fixed_delays(self.problem, delay_s)
        return Estimate(profile, delay_s, settle(problem, profile.medium, start_km))

    def search(self, profile: Profile, delay_s: Floats) -> Estimate:
        """Locate the events anywhere in the volume."""
        problem = with_fixed_delays(self.problem, delay_s)
        return Estimate(profile, delay_s, best_fits(problem, profile.medium))

    def regauged(self, delay_s: Floats) -> Floats:
        """The delays, all shifted alike so that they keep this problem's convention."""
        solved = self._solved
        return delay_s - solved * float(self._gauge(0) @ delay_s[solved])

    def objective(self, estimate: Estimate) -> float:
        """Misfit plus prior."""
        sigmas = self.prior.model_residuals(estimate.profile)
        penalty = self.variance_factor * sigmas @ sigmas + self.delay_penalties(estimate).sum()
        return estimate.misfit + float(penalty)

    def delay_penalties(self, estimate: Estimate) -> Floats:
        """What each station's delays add to the objective."""
        solved = self._solved
        shares = estimate.delay_s[solved] * (self._delay_precision @ estimate.delay_s[solved])
        return self.variance_factor * np.bincount(solved.nonzero()[0], shares, len(solved)).astype(
            float
        )

    def searched(self, estimate: Estimate) -> Estimate:
        """The estimate, with any event moved that fits better elsewhere in the volume."""
        found = self.search(estimate.profile, estimate.delay_s).fits
        return estimate._replace(fits=estimate.fits.or_better(found, self.problem.pick_event))

    def minimise(self, estimate: Estimate) -> Estimate:
        """Descend, search the volume for better hypocentres, and repeat while that gains."""
        for _ in range(_MAX_SEARCHES):
            before = self.descend(estimate)
            estimate = self.searched(before)
            if before.misfit - estimate.misfit < self.variance_factor:
                break
        return estimate

    def promise(self, estimate: Estimate) -> float:
        """The gain that the linearised problem foresees."""
        return self._step(estimate.profile, self.equations(estimate), 1.0)[1]

    def appraise(self, estimate: Estimate) -> tuple[Floats, Floats]:
        """Linearised covariance and resolution of the parameters, then the solved delays."""
        from_data = self.linearised(estimate).equations()
        inverse = np.linalg.inv(self.with_prior(estimate, from_data).curvature)
        freedom = len(self.problem.pick_time_s) - self.count_unknowns(estimate.profile)
        variance = estimate.misfit / freedom if freedom > 0 else self.variance_factor
        return variance * inverse, inverse @ from_data.curvature

    def by_event(self, estimate: Estimate) -> tuple[Floats, Floats, Floats]:
        """H, and each event's g and h, over the profile's parameters.

        With the delays solved for in every model, a step d changes an event's misfit by
        d.h.d - 2 g.d. H is the sum of all h, and of the prior's curvature.
        """
        linear, count = self.linearised(estimate), len(estimate.profile.parameters)
        curvature = self.with_prior(estimate, linear.equations()).curvature
        following = np.linalg.solve(curvature[count:, count:], curvature[count:, :count])
        reducing = np.vstack([np.eye(count), -following])
        rates = linear.jacobian @ reducing - linear.basis @ (linear.absorbed @ reducing)
        first = self.problem.event_start[:-1]
        return (
            curvature[:count] @ reducing,
            np.add.reduceat(rates * linear.residual[:, None], first),
            np.add.reduceat(rates[:, :, None] * rates[:, None, :], first),
        )

    @property
    def min_gap_km(self) -> float:
        """How close two horizons may come."""
        return float(np.ptp(self.problem.lattice.axis_km(2))) / 100

    def _unknowns(self, estimate: Estimate) -> Floats:
        return np.append(estimate.profile.parameters, estimate.delay_s[self._solved])

    @cached_property
    def _solved(self) -> NDArray[np.bool_]:
        return solved_delays(self.problem)

    @cached_property
    def _delay_precision(self) -> Floats:
        return self.prior.delay_precision(self._solved, self.problem.station_km[:, 2])

    def _gauge(self, n_parameters: int) -> Floats:
        """The sum of unknowns held at zero, as origin times absorb a shift of all delays."""
        solved = self._solved
        weights = np.zeros(solved.shape)
        reference = self.problem.reference_station
        if reference >= 0 and solved[reference, P]:
            weights[reference, P] = 1.0
        elif solved[:, P].any():
            weights[:, P] = 1 / solved[:, P].sum()
        return np.append(np.zeros(n_parameters), weights[solved])

    def linearised(self, estimate: Estimate) -> Linearised:
        """What the picks alone say about a step from here."""
        return linearise(self.problem, estimate.profile, estimate.fits)

    def with_prior(self, estimate: Estimate, from_data: Equations) -> Equations:
        """The equations of the whole objective."""
        profile, unknowns = estimate.profile, self._unknowns(estimate)
        sigmas, rates = with_rates(partial(self.prior.model_residuals, profile), profile)
        count, curvature = rates.shape[1], np.zeros_like(from_data.curvature)
        curvature[:count, :count] = rates.T @ rates
        curvature[count:, count:] = self._delay_precision
        push = np.append(rates.T @ sigmas, self._delay_precision @ unknowns[count:])
        gauge = self._gauge(count) / _GAUGE_SIGMA_S
        # A covariance learnt from the delays knows best where their zero lies.
        gauge *= self.prior.delay_covariance_s2 is None or self.has_timed_shots
        return Equations(
            from_data.curvature + self.variance_factor * curvature + np.outer(gauge, gauge),
            from_data.pull - self.variance_factor * push - gauge * (gauge @ unknowns),
        )

    def equations(self, estimate: Estimate) -> Equations:
        """The equations of the whole objective, about an estimate."""
        return self.with_prior(estimate, self.linearised(estimate).equations())

    @property
    def has_timed_shots(self) -> bool:
        """Whether a shift of all delays changes the misfit."""
        return bool(np.isfinite(self.problem.known_origin_s).any())

    def _step(self, profile: Profile, equations: Equations, damping: float) -> tuple[Floats, float]:
        """The damped step, and the gain that the equations promise for it.

        Damping is in units of a typical change of each kind. Marquardt's scaling would let the
        depth of a node with no bend, which the data do not feel, jump anywhere.
        """
        height_km = np.ptp(self.problem.lattice.axis_km(2))
        typical = np.outer([height_km / 20, 0.3, 0.1], np.ones(profile.n_horizons))
        below_top_km = profile.values[DEPTH] - profile.values[DEPTH, 0]
        typical[DEPTH] = np.minimum(typical[DEPTH], self.min_gap_km + below_top_km / 3)
        weights = np.zeros(len(equations.pull))
        weights[: len(profile.parameters)] = self.variance_factor / typical[profile.free] ** 2
        weights[len(profile.parameters) :] = self.variance_factor / 0.3**2
        damped = equations._replace(curvature=equations.curvature + np.diag(damping * weights))
        limits = profile.limits(self.min_gap_km, self.ceiling_km, *self.prior.bounds(profile))
        step = limited_step(damped, *limits)
        return step, float(2 * equations.pull @ step - step @ equations.curvature @ step)

    def _trusted(self, shift_km: Floats) -> Floats:
        """Shifts cut to one cell: a longer one could carry an event into another basin."""
        cells = np.abs(shift_km).max(axis=1, keepdims=True) / self.problem.lattice.spacing_km
        return shift_km / np.maximum(cells, 1.0)

    def descend(
        self,
        estimate: Estimate,
        settled_gain: float = _SETTLED_GAIN,
        most_steps: int = _MAX_STEPS,
        damping: float = 10.0,
    ) -> Estimate:
        """Take steps until they gain less than this, the events following."""
        enough = settled_gain * self.variance_factor
        solved, n_parameters = self._solved, len(estimate.profile.parameters)
        linear, idle, objective = None, 0, self.objective(estimate)
        for _ in range(most_steps):
            if linear is None:
                linear = self.linearised(estimate)
                equations = self.with_prior(estimate, linear.equations())
            step, promised = self._step(estimate.profile, equations, damping)
            if promised < enough / 3 or idle >= 3:
                break
            unknowns, delay_s = self._unknowns(estimate) + step, estimate.delay_s.copy()
            delay_s[solved] = unknowns[n_parameters:]
            profile = estimate.profile.with_parameters(unknowns[:n_parameters])
            # Events that start where they should end take fewer rays to get there.
            start_km = estimate.position_km + self._trusted(linear.shifts_km(step))
            trial = self.follow(profile, delay_s, start_km)
            gain = objective - (reached := self.objective(trial))
            idle = 0 if gain > enough else idle + 1
            if gain > 0.6 * promised:
                damping /= 4
            elif gain < 0.2 * promised:
                damping = max(5 * damping, 1.0)
            if gain > 0:
                estimate, linear, objective = trial, None, reached
        return estimate

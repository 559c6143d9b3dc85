"""The posterior that the chains sample, and one state of it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workers.inversion.sampling.columns import MOST_ROWS, PLACE, Column, Model
from workers.inversion.sampling.effects import Effects
from workers.problem import Floats, Problem

# Entries of a state's noise: the logarithms of the P and S scales, which multiply the stated
# uncertainties, and one over the degrees of freedom of Student's t. Each has a uniform prior.
TAILS = 2
_LN_RANGE = math.log(500)
NOISE_LIMITS = np.array([[-_LN_RANGE, -_LN_RANGE, 0.01], [_LN_RANGE, _LN_RANGE, 0.8]])
ORIGIN = 3  # follows x, y and depth in a state's events

_EVENT_REACH, _ORIGIN_REACH_S = 0.1, 100.0  # the first is a share of the column's height


class State(NamedTuple):
    """All unknowns."""

    model: Model
    events: Floats  # (event, 4): how far each lies from its anchor
    effects: Floats  # in standard deviations
    noise: Floats


class States(NamedTuple):
    """Several states as arrays, with the rows of their models filled up with NaN."""

    rows: Floats  # (state, row, 5): the shape, then the values
    events: Floats
    effects: Floats
    noise: Floats

    @classmethod
    def of(cls, states: list[State]) -> "States":
        """These states."""
        rows = np.full((len(states), MOST_ROWS, 5), np.nan)
        for own, ((shape, values), *_) in zip(rows, states, strict=True):
            own[: len(shape)] = np.column_stack([shape, values.T])
        return cls(rows, *(np.array([state[part] for state in states]) for part in (1, 2, 3)))

    def each(self) -> list[State]:
        """The inverse of `of`."""
        return [
            State(model_of_rows(rows), *(np.array(part) for part in rest))
            for rows, *rest in zip(*self, strict=True)
        ]


def model_of_rows(rows: Floats) -> Model:
    """The model in one state's `States.rows`."""
    rows = rows[np.isfinite(rows[:, PLACE])]
    return Model(np.array(rows[:, :3], order="C"), np.array(rows[:, 3:].T, order="C"))


def ordered_for_chains(problem: Problem, position_km: Floats) -> Problem:
    """Each event's P picks, then its S picks, by distance: the fan reads them quickest so."""
    order = np.lexsort((problem.bearings(position_km)[0], problem.pick_phase, problem.pick_event))
    names = ("pick_station", "pick_phase", "pick_time_s", "pick_sigma_s")
    return replace(problem, **{name: getattr(problem, name)[order] for name in names})


@dataclass(frozen=True, eq=False)
class Target:
    """A pick is the time from its event's anchor, plus what the event's offset from there adds, the
    effects, and Student noise. The first is exact in each model; the offset acts linearly.

    Were its slopes to follow the model too, a model would gain merely by making every hypocentre
    less certain. That bias grows with the number of events.
    """

    problem: Problem  # `ordered_for_chains`
    column: Column
    effects: Effects  # scaled
    heed: float = 1.0  # the power of the likelihood; 0 switches the picks off

    @cached_property
    def is_free(self) -> Floats:
        """(event, 4): one for each unknown, zero for what is known of a shot."""
        known = np.column_stack([self.problem.known_km, self.problem.known_origin_s])
        return np.isnan(known).astype(float)

    @cached_property
    def event_precision(self) -> Floats:
        """Of the four offsets' wide Gaussian prior."""
        reach_km = _EVENT_REACH * (self.column.bottom_km - self.column.top_km)
        return np.array([reach_km, reach_km, reach_km, _ORIGIN_REACH_S]) ** -2

    @cached_property
    def _levels(self) -> Floats:
        return self.effects.levels.toarray()

    def held(self, effects: Floats) -> Floats:
        """The precision of the effects' prior, times a vector or a matrix."""
        return effects + self._levels.T @ (self._levels @ effects)

    def precision(self, noise: Floats) -> Floats:
        """One over each pick's scale."""
        return np.exp(-noise[:TAILS]).take(self.problem.pick_phase) / self.problem.pick_sigma_s

    def pick_logs(self, scaled: Floats, noise: Floats) -> Floats:
        """The log likelihood of each residual over its scale, but for `noise_log`."""
        tails = noise[TAILS]
        return -0.5 * self.heed * (1 / tails + 1) * np.log1p(tails * scaled * scaled)

    def shares(self, scaled: Floats, noise: Floats) -> Floats:
        """The weight that each pick keeps; one on average, and small for a stray pick."""
        return self.heed * (1 + noise[TAILS]) / (1 + noise[TAILS] * scaled * scaled)

    @cached_property
    def n_picks(self) -> Floats:
        """Of P and of S."""
        return np.bincount(self.problem.pick_phase, minlength=2).astype(float)

    def noise_log(self, noise: Floats) -> float:
        """The part of the log likelihood that the residuals leave alone."""
        half = 0.5 / noise[TAILS]
        each = math.lgamma(half + 0.5) - math.lgamma(half) - 0.5 * math.log(half)
        return self.heed * float(self.n_picks @ (each - noise[:TAILS]))

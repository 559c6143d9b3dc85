"""The places about which the events' offsets are linear, and the times from them in any model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workers.inversion.sampling.clock import Clock
from workers.inversion.sampling.columns import N_CELLS, Model, chords, medium_of
from workers.inversion.sampling.target import ORIGIN, TAILS, State, Target
from workers.location.posterior import best_fits, settle
from workers.problem import Floats
from workers.times.fan.arrivals import Fan

_NUDGE = 0.02  # of the column's height: slopes are taken over about a hypocentre's error
_SLOPE_MODELS = 6
_HUBER_SCALES = 1.5


class Anchors(NamedTuple):
    """Where the events fit best in the mean of some models."""

    events: Floats  # (event, 4)
    slopes: Floats  # (pick, 4): zero by what is known of a shot
    blur_km: Floats  # each depth's standard deviation, over which the times are averaged


def _clock(target: Target, events: Floats) -> tuple[Clock, float]:
    nudge_km = _NUDGE * (target.column.bottom_km - target.column.top_km)
    position_km = events[:, :ORIGIN]
    box_km = np.array([position_km.min(axis=0) - nudge_km, position_km.max(axis=0) + nudge_km])
    box_km[:, 2] += -nudge_km, nudge_km  # room to blur
    return Clock(target.problem, box_km), nudge_km


def event_normals(target: Target, slopes: Floats, weight: Floats) -> Floats:
    """The (event, 4, 4) precision of the offsets, for picks of these weights."""
    products = (slopes * weight[:, None])[:, :, None] * slopes[:, None]
    normal = np.add.reduceat(products, target.problem.event_start[:-1])
    return normal + np.diag(target.event_precision)


def anchored(
    target: Target, states: list[State], start: Floats, searches: bool
) -> tuple[Anchors, list[State]]:
    """New anchors for states whose events are offsets from `start`, and the states about them.

    Each event descends from where it is; if it `searches`, from anywhere in the volume too.
    """
    problem, column, noise = target.problem, target.column, states[-1].noise
    depth_km = column.depth_km(np.linspace(0, 1, N_CELLS // 2))
    medium = medium_of(column, states[0].model)
    if len(states) > 1:
        medium = chords(depth_km, np.mean([s.model.at(column, depth_km) for s in states], axis=0))
    delay_s = target.effects.delay_s @ np.mean([state.effects for state in states], axis=0)
    corrected = replace(
        problem,
        pick_time_s=problem.pick_time_s - delay_s,
        pick_sigma_s=1 / target.precision(noise),
        huber_sigmas=min(_HUBER_SCALES, noise[TAILS] ** -0.5),
    )
    mean = start + np.mean([state.events for state in states], axis=0)
    fits = settle(corrected, medium, mean[:, :ORIGIN])
    if searches:
        fits = fits.or_better(best_fits(corrected, medium), problem.pick_event)
    events = np.column_stack([fits.position_km, fits.origin_s])

    (clock, nudge_km), fan = _clock(target, events), None
    slopes, some = np.zeros((len(delay_s), 4)), states[:: -(-len(states) // _SLOPE_MODELS)]
    for state in some:
        fan = clock.traced(medium_of(column, state.model), fan)
        for axis, step_km in enumerate(nudge_km * np.eye(4)[:ORIGIN]):
            change_s = clock.times_s(fan, events + step_km) - clock.times_s(fan, events - step_km)
            slopes[:, axis] += change_s / (2 * nudge_km * len(some))
    slopes[:, ORIGIN] = 1.0
    slopes *= target.is_free[problem.pick_event]
    covariance = np.linalg.inv(event_normals(target, slopes, target.precision(noise) ** 2))
    anchors = Anchors(events, slopes, np.sqrt(covariance[:, 2, 2]) * target.is_free[:, 2])
    return anchors, [state._replace(events=start + state.events - mean) for state in states]


class Forward:
    """Residuals about some anchors. Not for several threads."""

    def __init__(self, target: Target, anchors: Anchors) -> None:
        self.target, self.anchors = target, anchors
        self._clock, event = _clock(target, anchors.events)[0], target.problem.pick_event
        self._fan: Fan | None = None
        self._picked_s = target.problem.pick_time_s - anchors.events[event, ORIGIN]
        entries = anchors.slopes.ravel(), (4 * event[:, None] + np.arange(4)).ravel()
        # (pick, 4 event): the delay that a unit of each offset gives.
        self.by_events = sparse.csr_array((*entries, 4 * np.arange(len(event) + 1)))

    def lags_s(self, model: Model) -> Floats:
        """Each pick less its time from the anchor."""
        self._fan = self._clock.traced(medium_of(self.target.column, model), self._fan)
        events, _, blur_km = self.anchors
        return self._picked_s - self._clock.times_s(self._fan, events, blur_km)

    def delays_s(self, events: Floats, effects: Floats) -> Floats:
        """What the offsets and the effects add to each pick."""
        return self.by_events @ events.ravel() + self.target.effects.delay_s @ effects

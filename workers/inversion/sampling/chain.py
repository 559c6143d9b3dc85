"""One Markov chain. Every move is judged by the full posterior; a `Guide` only proposes."""

import math
from typing import NamedTuple

import numpy as np

from workers.inversion.sampling import shapes
from workers.inversion.sampling.columns import N_CELLS, Model, is_rock
from workers.inversion.sampling.guide import Guide
from workers.inversion.sampling.pictures import Trial
from workers.inversion.sampling.target import NOISE_LIMITS, TAILS, State
from workers.problem import Floats

MODEL_MOVES = 8  # in a cycle
_NOISE_STEPS = 4
_SHAPE_STEPS = 2, 26  # in a move of the model
_LEASHES, _FAR_LEASH = (1.5, 20.0), 5.0  # how far a cell may go in one move, in its own spreads
_CREEP_SHARE, _STIFFEST = 0.5, 20.0
_CELL_PLACES = np.tile(np.arange(N_CELLS) + 0.5, 2) / N_CELLS


class _Fit(NamedTuple):
    """What follows from a state's residuals."""

    residual_s: Floats
    logs: Floats  # of each pick's likelihood
    pull: Floats


def _langevin(
    pull: Floats, back: Floats, step: Floats, size: Floats | float, axis: int | None = None
) -> Floats:
    """The log of the backward over the forward density of `_langevin_step`."""
    drift = 1 - np.sqrt(1 - np.square(size))
    squares = np.square(step - drift * pull) - np.square(step + drift * back)
    return np.sum(0.5 * squares / np.square(size), axis=axis)


def _langevin_step(pull: Floats, size: Floats | float, normals: Floats) -> Floats:
    """A step that a standard normal posterior with this slope would always accept."""
    return (1 - np.sqrt(1 - np.square(size))) * pull + size * normals


class Chain:
    """A state, and the moves that change it."""

    def __init__(self, guide: Guide, state: State, rng: np.random.Generator) -> None:
        self._guide, self._forward, self._rng = guide, guide.forward, rng
        self._target, self._edges = guide.forward.target, shapes.cell_edges()
        self._event = self._target.problem.pick_event
        self._model, self._events, self._effects, self._noise = state
        self._cells = shapes.cells_of(*self._model, self._edges)
        self._precision = self._target.precision(self._noise)
        self._lag_s = self._forward.lags_s(self._model)
        self._fit = self._judged(self._lag_s - self._forward.delays_s(self._events, self._effects))
        self._linear: Floats | None = None  # the guide's, at this state
        self.n_accepted = 0  # moves of the model
        self.trials: list[Trial] | None = None  # a list here gathers those moves

    @property
    def state(self) -> State:
        """Its arrays are never changed in place."""
        return State(self._model, self._events, self._effects, self._noise)

    @property
    def log_likelihood(self) -> float:
        """Of the picks, but for a constant."""
        return float(self._fit.logs.sum()) + self._target.noise_log(self._noise)

    def cycle(self, guide: Guide | None = None) -> None:
        """Move all unknowns; from now on with this guide, which must be of the same `Forward`."""
        self._guide, self._linear = guide or self._guide, None
        for _ in range(MODEL_MOVES):
            self._move_model()
        self._move_effects()
        self.move_events()
        self.move_noise()

    def _judged(self, residual_s: Floats) -> _Fit:
        scaled, target = residual_s * self._precision, self._target
        pull = target.shares(scaled, self._noise) * scaled * self._precision
        return _Fit(residual_s, target.pick_logs(scaled, self._noise), pull)

    def _event_priors(self, events: Floats) -> Floats:
        return -0.5 * np.square(events) @ self._target.event_precision

    def _gain(self, fit: _Fit, events: Floats, effects: Floats) -> float:
        """Of the log posterior, but for the model's prior."""
        gain = fit.logs.sum() - self._fit.logs.sum()
        gain += (self._event_priors(events) - self._event_priors(self._events)).sum()
        return float(
            gain + 0.5 * (self._effects - effects) @ self._target.held(self._effects + effects)
        )

    def _accepts(self, log_odds: float) -> bool:
        return bool(log_odds > -self._rng.standard_exponential())

    def _tether(self) -> tuple[Floats, Floats]:
        """A Gaussian about a noisy copy of the present cells, as its precision and linear term.

        It is slack near a random depth and taut elsewhere. At times it also holds what the picks
        resolve, so that a chain can creep out of a place where its guide is poor.
        """
        guide, rng = self._guide, self._rng
        length, centre, width, creep = rng.random(4)
        near = _LEASHES[0] * (_LEASHES[1] / _LEASHES[0]) ** length
        is_near = np.abs(_CELL_PLACES - centre) < 0.05 + 0.3 * width
        leash = np.where(is_near, near, min(near, _FAR_LEASH)) * guide.spread
        precision, noise = np.diag(leash**-2), rng.standard_normal(len(leash)) / leash
        if creep < _CREEP_SHARE:
            stiffness = _STIFFEST ** (creep / _CREEP_SHARE)
            precision += stiffness * guide.curvature
            noise += math.sqrt(stiffness) * (guide.root @ rng.standard_normal(len(leash)))
        return precision, precision @ self._cells + noise

    def _move_model(self) -> None:
        """Another shape and other values, which the events and the effects follow.

        The shape comes from a walk in the guide's fixed Gaussian, and the values from one with the
        posterior's slope here. The tether is an auxiliary variable, and cancels from the odds.
        """
        column, guide, rng, cells = self._target.column, self._guide, self._rng, self._cells
        if self._linear is None:
            self._linear = guide.linear_at(cells, self._fit.pull, self._events, self._effects)
        precision, tie = self._tether()
        system, n_steps = (self._edges, guide.curvature + precision), rng.integers(*_SHAPE_STEPS)
        randoms = rng.random((n_steps, shapes.UNIFORMS)), rng.normal(size=(n_steps, shapes.NORMALS))
        shape, odds = shapes.walk(column, self._model.shape, *system, guide.linear + tie, *randoms)
        normals = rng.standard_normal(2 * len(shape))
        values, evidence = shapes.draw_values(column, shape, *system, self._linear + tie, normals)
        model = Model(shape, values)
        if not is_rock(column, model):
            return
        new_cells, lag_s = shapes.cells_of(*model, self._edges), self._forward.lags_s(model)
        events, effects, fit = self._following(new_cells, lag_s)
        if self.trials is not None:
            # A wild move says little of the usual ones.
            size = np.linalg.norm((fit.residual_s - self._fit.residual_s) * self._precision)
            change_s = (lag_s - self._lag_s).astype(np.float32)
            self.trials.append(Trial(new_cells - cells, change_s, 1 / max(float(size) / 4, 1) ** 2))
        linear = guide.linear_at(new_cells, fit.pull, events, effects)
        odds += evidence - shapes.evidence(column, self._model.shape, *system, linear + tie)
        odds += self._gain(fit, events, effects) + float(linear @ cells - self._linear @ new_cells)
        if self._accepts(odds + 0.5 * (new_cells - cells) @ guide.curvature @ (new_cells + cells)):
            self._model, self._events, self._effects = model, events, effects
            self._cells, self._lag_s, self._fit, self._linear = new_cells, lag_s, fit, linear
            self.n_accepted += 1

    def _following(self, cells: Floats, lag_s: Floats) -> tuple[Floats, Floats, _Fit]:
        """The events and the effects that go with another model, and their fit."""
        events, effects, change_s = self._guide.followed(cells - self._cells, lag_s - self._lag_s)
        fit = self._judged(self._fit.residual_s + change_s)
        return self._events + events.reshape(-1, 4), self._effects + effects, fit

    def carried_to(self, model: Model) -> State:
        """A state with another model, which the events and the effects have followed."""
        cells, lag_s = shapes.cells_of(*model, self._edges), self._forward.lags_s(model)
        return State(model, *self._following(cells, lag_s)[:2], self._noise)

    def move_events(self) -> None:
        """A Langevin step of each event on its own."""
        system, rng, count = self._guide.events, self._rng, len(self._events)
        pull = system.pull(self._fit.pull, self._events).reshape(count, 4)
        size = rng.uniform(0.4, 1.0, (count, 1))
        step = _langevin_step(pull, size, rng.standard_normal((count, 4)))
        change = system.root @ step.ravel()
        events = self._events + change.reshape(count, 4)
        fit = self._judged(self._fit.residual_s - self._forward.by_events @ change)
        back = system.pull(fit.pull, events).reshape(count, 4)
        odds = np.add.reduceat(fit.logs - self._fit.logs, self._target.problem.event_start[:-1])
        odds += self._event_priors(events) - self._event_priors(self._events)
        moves = odds + _langevin(pull, back, step, size, axis=1) > -rng.standard_exponential(count)
        self._events, own = np.where(moves[:, None], events, self._events), moves.take(self._event)
        self._fit = _Fit._make(np.where(own, *pair) for pair in zip(fit, self._fit, strict=True))
        self._linear = None

    def _effects_pull(self, fit: _Fit, events: Floats, effects: Floats) -> Floats:
        guide, target = self._guide, self._target
        slope = fit.pull @ target.effects.delay_s - target.held(effects)
        slope += guide.events.pull(fit.pull, events).astype(np.float32) @ guide.events_by_effects
        return slope.astype(np.float32) @ guide.effects_root

    def _stepped(self, step: Floats) -> tuple[Floats, Floats]:
        """The events and the effects after a whitened step of the effects."""
        guide, change = self._guide, self._guide.effects_root @ step.astype(np.float32)
        shifts = guide.events.root @ (guide.events_by_effects @ change)
        return self._events + shifts.reshape(-1, 4), self._effects + change

    def _move_effects(self) -> None:
        """A Langevin step of all effects, which the events follow."""
        rng, pull = self._rng, self._effects_pull(self._fit, self._events, self._effects)
        size = 0.2 * 5 ** rng.random()
        step = _langevin_step(pull, size, rng.standard_normal(len(pull)))
        events, effects = self._stepped(step)
        fit = self._judged(self._lag_s - self._forward.delays_s(events, effects))
        odds = _langevin(pull, self._effects_pull(fit, events, effects), step, size)
        if self._accepts(self._gain(fit, events, effects) + float(odds)):
            self._events, self._effects, self._fit, self._linear = events, effects, fit, None

    def with_effects_redrawn(self) -> State:
        """A state with the effects drawn as if the guide were exact; for warming up only."""
        pull = self._effects_pull(self._fit, self._events, self._effects)
        step = pull + self._rng.standard_normal(len(pull))
        return State(self._model, *self._stepped(step), self._noise)

    def move_noise(self) -> None:
        """A few Metropolis steps of the scales and the tails."""
        target, rng, ranges = self._target, self._rng, np.ptp(NOISE_LIMITS, axis=0)
        counts = target.heed * np.append(target.n_picks, 2 * target.n_picks.sum())
        spread = ranges / np.sqrt(16 + counts * ranges**2)
        for _ in range(_NOISE_STEPS):
            step = spread * rng.standard_normal(3) * math.exp(rng.uniform(-0.7, 0.7))
            step[:TAILS] -= 0.7 * step[TAILS]  # heavier tails go with a narrower core
            noise = self._noise + step
            if (noise < NOISE_LIMITS[0]).any() or (noise > NOISE_LIMITS[1]).any():
                continue
            precision = target.precision(noise)
            logs = target.pick_logs(self._fit.residual_s * precision, noise)
            if self._accepts(logs.sum() + target.noise_log(noise) - self.log_likelihood):
                self._noise, self._precision, self._linear = noise, precision, None
                self._fit = self._judged(self._fit.residual_s)

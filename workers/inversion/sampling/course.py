"""What the cores are asked to do: a pilot that fixes the posterior, warm-ups, and stretches.

Each result depends on its arguments alone.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workers.inversion.sampling.anchors import Anchors, Forward, anchored
from workers.inversion.sampling.chain import MODEL_MOVES, Chain
from workers.inversion.sampling.columns import Column, medium_of, model_near
from workers.inversion.sampling.effects import effects_of
from workers.inversion.sampling.guide import Guide
from workers.inversion.sampling.pictures import Picture, corrected, first_rates, picture_of
from workers.inversion.sampling.spreads import Spreads, learn_spreads
from workers.inversion.sampling.target import (
    NOISE_LIMITS,
    State,
    States,
    Target,
    ordered_for_chains,
)
from workers.location.hypocentre import LAG
from workers.location.posterior import best_fits, with_fixed_delays
from workers.problem import Floats, Medium, Problem

# The cycles of each leg. The guide is fitted before each, and in the pilot the anchors too.
_PILOT_CYCLES, _WARM_UP_CYCLES = (8, 12, 20, 30, 60, 0), (15, 35, 80)
_SEARCHING_LEG = 3
_HOPELESS = 3.0
_REMEMBERED = 20  # states that those are fitted to
_SETTLING_MOVES = 8
_FIRST_TAILS = 0.25
_PILOT, _WARM_UP, _STRETCH = range(3)


class Memory(NamedTuple):
    """All that a chain has learnt, and where it is."""

    anchors: Anchors
    picture: Picture
    last: States


class Pilot(NamedTuple):
    """The posterior to sample, and a place in it."""

    target: Target
    spreads: Floats  # `Spreads.usual`
    memory: Memory


class Stretch(NamedTuple):
    """The draws of one chain, one a cycle, and where it ended."""

    rows: Floats  # as in `States`
    term_s: Floats  # (draw, channel)
    corrections: Floats  # `Effects.corrections`
    noise: Floats  # (draw, 3)
    mean_depth_km: Floats
    log_likelihood: Floats
    accepted: Floats  # the share of each cycle's moves of the model
    last: States


def _settled(guide: Guide, state: State, rng: np.random.Generator) -> Chain:
    """A chain whose effects, events and noise suit its model."""
    chain = Chain(guide, Chain(guide, state, rng).with_effects_redrawn(), rng)
    for _ in range(_SETTLING_MOVES):
        chain.move_events()
        chain.move_noise()
    return chain


def _leg(
    guide: Guide, state: State, rates: Floats, n_cycles: int, rng: np.random.Generator
) -> tuple[list[State], Floats]:
    """States from the later part of so many cycles, ending with the last, and better rates."""
    chain = _settled(guide, state, rng)
    states, chain.trials = [chain.state], []
    for _ in range(n_cycles):
        chain.cycle()
        states.append(chain.state)
    chosen = np.unique(np.linspace(n_cycles // 4, n_cycles, _REMEMBERED).round().astype(int))
    phase = guide.forward.target.problem.pick_phase
    return [states[number] for number in chosen], corrected(rates, chain.trials, phase)


def _located(problem: Problem, medium: Medium, term_s: Floats) -> tuple[Floats, Floats]:
    """The (event, 4) best fits anywhere in the volume, and a guess at the noise."""
    fits = best_fits(with_fixed_delays(problem, term_s), medium)
    sigmas = np.abs(fits.rays[:, LAG] - fits.origin_s[problem.pick_event]) / problem.pick_sigma_s
    scale = np.log(1.4 * np.median(sigmas) + 1e-9)
    noise = np.clip([scale, scale, _FIRST_TAILS], *NOISE_LIMITS)
    return np.column_stack([fits.position_km, fits.origin_s]), noise


def _rescaled(effects: Floats, old: Floats, new: Floats) -> Floats:
    """The effects that give the same delays under other spreads, as far as those allow."""
    sizes = np.zeros(len(old))
    sizes[old > 0] = effects * old[old > 0]
    return (sizes[new > 0] / new[new > 0]).clip(-5, 5)


def fly_pilot(
    problem: Problem, column: Column, start: Medium, term_s: Floats, seed: int,
    allows_sideways: bool = True,
) -> Pilot:  # fmt: skip
    """Run a chain from a model and its (station, phase) terms, and learn anchors and spreads."""
    rng, model = np.random.default_rng([seed, _PILOT]), model_near(column, start)
    events, noise = _located(problem, medium_of(column, model), term_s)
    problem = ordered_for_chains(problem, events[:, :3])
    effects = effects_of(problem, column, start, events[:, :3])
    spreads = Spreads.first(effects, float(np.median(problem.pick_sigma_s) + term_s.std()))
    spreads = spreads._replace(factor=spreads.factor * (allows_sideways | (effects.tier < 0)))
    spread = spreads.of_each(effects)
    target = Target(problem, column, effects.scaled(spread))
    terms, is_site = np.zeros(len(target.effects.kind)), target.effects.tier < 0
    terms[is_site] = np.linalg.lstsq(target.effects.term_s[:, is_site].toarray(), term_s.ravel())[0]
    states = [State(model, np.zeros_like(events), terms, noise)]
    rates = None
    for leg, n_cycles in enumerate(_PILOT_CYCLES):
        anchors, states = anchored(target, states, events, leg == _SEARCHING_LEG)
        events, forward = anchors.events, Forward(target, anchors)
        rates = first_rates(forward, model, rng) if rates is None else rates
        picture = picture_of(forward, states, rates)
        spreads = learn_spreads(forward, picture, effects, spreads)
        old, spread = spread, spreads.of_each(effects)
        target = replace(target, effects=effects.scaled(spread))
        picture = picture._replace(effects=_rescaled(picture.effects, old, spread))
        state = states[-1]._replace(effects=_rescaled(states[-1].effects, old, spread))
        guide = Guide(Forward(target, anchors), picture)
        states, rates = _leg(guide, state, rates, n_cycles, rng)
    return Pilot(target, spreads.usual(effects), Memory(anchors, picture, States.of(states)))


def guides_of(target: Target, anchors: Anchors, pictures: Sequence[Picture]) -> list[Guide]:
    """A guide for each picture. They share their rays, so one thread at a time may use them."""
    forward = Forward(target, anchors)
    return [Guide(forward, picture) for picture in pictures]


def warm_up(target: Target, pilot: Memory, start: Medium, seed: int, chain: int) -> Memory:
    """Take a chain from a model into the posterior, and give it a picture of its own.

    A chain that stays in a basin of no probability begins again where the pilot ended.
    """
    rng, model = np.random.default_rng([seed, _WARM_UP, chain]), model_near(target.column, start)
    guide = Guide(Forward(target, pilot.anchors), pilot.picture)
    home = Chain(guide, pilot.last.each()[0], rng)
    picture, last = _warmed(guide, pilot.picture, home.carried_to(model), rng)
    # Between draws, the log likelihood wanders by about the root of the number of unknowns.
    lag = home.log_likelihood - Chain(guide, last, rng).log_likelihood
    if lag > _HOPELESS * np.sqrt(last.events.size + last.effects.size):
        picture, last = _warmed(guide, pilot.picture, home.state, rng)
    return Memory(pilot.anchors, picture, States.of([last]))


def _warmed(
    guide: Guide, first: Picture, state: State, rng: np.random.Generator
) -> tuple[Picture, State]:
    picture = first
    for leg, n_cycles in enumerate(_WARM_UP_CYCLES):
        guide = Guide(guide.forward, picture) if leg else guide
        states, rates = _leg(guide, state, picture.rates, n_cycles, rng)
        picture, state = picture_of(guide.forward, states, rates), states[-1]
        picture = picture._replace(spread=np.maximum(picture.spread, first.spread))
    return picture, state


def run_stretch(
    guides: Sequence[Guide], before: States, n_draws: int, seed: int, chain: int, number: int
) -> Stretch:
    """Carry a chain on from the last of some states.

    Each cycle takes a guide at random: where one is poor, another may be good.
    """
    rng = np.random.default_rng([seed, _STRETCH, chain, number])
    walker, states, facts = Chain(guides[0], before.each()[-1], rng), [], []
    for _ in range(n_draws):
        walker.cycle(guides[int(rng.integers(len(guides)))])
        states.append(walker.state)
        facts.append((walker.log_likelihood, walker.n_accepted))
    drawn, (log_likelihood, n_accepted) = States.of(states), np.transpose(facts)
    forward = guides[0].forward
    effects = forward.target.effects
    return Stretch(
        drawn.rows,
        drawn.effects @ effects.term_s.T,
        effects.corrections(drawn.effects, rng),
        drawn.noise,
        (forward.anchors.events + drawn.events)[:, :, 2].mean(axis=1),
        log_likelihood,
        np.diff(n_accepted, prepend=0) / MODEL_MOVES,
        States.of(states[-1:]),
    )

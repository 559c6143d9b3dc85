"""Choose a model's nodes, jumps and slow zones: try shapes, and judge them by held-out picks."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from explorer.planning.crew import Crew
from workers.inversion import DEPTH, Candidate, Inversion, lag, reshaping, trials
from workers.problem import Problem

_JUMPS_TRIED = 2
_SIMPLER_SHAPES, _HOPELESS_LOSS = 6, 150.0
_MOST_FINALISTS = 7
_FEWEST_EVENTS_TO_HOLD_OUT = 8
_FLATTERY = 2.0  # a parameter, in units of the variance factor
_SLOW_ZONE_ERRORS = 3.0  # a slow zone is a strong claim, and must lead by more


class Finalist(NamedTuple):
    """A shape that was tried on held-out events and stations."""

    candidate: Candidate
    lag: float  # its held-out misfit above the least; NaN if nothing could be held out
    lag_error: float
    is_winner: bool


def changes(
    inversion: Inversion, start: Candidate, reach_km: float, turn: int
) -> list[Callable[[], Candidate]]:
    """Fits of the shapes to try next from one candidate."""
    profile, shift = start.profile, (0.5 * turn + 0.25 * (turn // 2)) % 1
    reach_km = max(reach_km, profile.values[DEPTH, -1])
    rich = [reshaping.enriched(profile, reach_km, shift, may_fall) for may_fall in (True, False)]
    sharp = reshaping.with_jumps(profile, inversion.min_gap_km, _JUMPS_TRIED)
    return [
        *(partial(trials.reshape, inversion, start, shape, True) for shape in rich),
        *(partial(trials.reshape, inversion, start, shape, False) for shape in sharp),
    ]


def without_lids(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """Those in which no slow zone stands for the stations' sites."""
    return [each for each in candidates if not reshaping.has_lid(each.profile, problem)]


def ranked(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """Best first, and `without_lids` unless that would leave none."""
    return sorted(without_lids(problem, candidates) or candidates, key=lambda each: each.score)


def improve(
    crew: Crew, inversion: Inversion, tried: list[Candidate], reach_km: float, rounds: int
) -> list[Candidate]:
    """These candidates and all those met while changing the best, for as long as that gains."""
    tried = ranked(inversion.problem, tried)
    for turn in range(1, rounds + 1):
        best = min(tried, key=lambda candidate: candidate.score)
        found = crew.each("trying other shapes", changes(inversion, best, reach_km, turn))
        found = without_lids(inversion.problem, found)
        tried = tried + found
        if min(each.score for each in [best, *found]) > best.score - trials.WORTH:
            break
    return tried


def choose(crew: Crew, inversion: Inversion, tried: list[Candidate]) -> list[Finalist]:
    """The finalists, simplest first. The simplest within a standard error of the best wins."""
    tried = ranked(inversion.problem, tried)
    parents = [tried[0]]
    if reshaping.count_slow_zones(tried[0].profile):
        plain = [each for each in tried if not reshaping.count_slow_zones(each.profile)]
        level = reshaping.never_falling(tried[0].profile)
        plain.append(
            crew.one("trying no slow zone", trials.reshape, inversion, tried[0], level, False)
        )
        parents.append(min(plain, key=lambda candidate: candidate.score))
    errands = [
        partial(trials.simplify, inversion, parent, _SIMPLER_SHAPES, _HOPELESS_LOSS)
        for parent in parents
    ]
    simpler = [each for chain in crew.each("trying simpler shapes", errands) for each in chain]
    finalists = _finalists(tried + parents + without_lids(inversion.problem, simpler), parents)
    if np.isnan(inversion.problem.known_km[:, 0]).sum() < _FEWEST_EVENTS_TO_HOLD_OUT:
        best = min(finalists, key=lambda candidate: candidate.score)
        return [Finalist(each, np.nan, np.nan, each is best) for each in finalists]

    errands_of = [partial(trials.predict, inversion, each) for each in finalists]
    predictions = crew.each("predicting held-out picks", errands_of, "shape")
    # The nodes were placed with the held-out picks in view, which flatters each a little.
    flattery = [
        _FLATTERY * inversion.variance_factor * reshaping.complexity(each.profile)
        for each in finalists
    ]
    leader = int(
        np.argmin([lag(each, predictions[0])[0] for each in predictions] + np.array(flattery))
    )
    lags = [lag(each, predictions[leader]) for each in predictions]
    lags = [
        (behind + flattery[n] - flattery[leader], error) for n, (behind, error) in enumerate(lags)
    ]
    n_zones = [reshaping.count_slow_zones(each.profile) for each in finalists]
    errors = [_SLOW_ZONE_ERRORS if count < n_zones[leader] else 1.0 for count in n_zones]
    winner = next(n for n, (behind, error) in enumerate(lags) if behind <= errors[n] * error)
    return [Finalist(each, *lags[n], n == winner) for n, each in enumerate(finalists)]


def _finalists(tried: list[Candidate], parents: list[Candidate]) -> list[Candidate]:
    """The shapes that no simpler one outfits, thinned to a few that include the parents."""

    def size(candidate: Candidate) -> int:
        return reshaping.complexity(candidate.profile)

    def misfit(candidate: Candidate) -> float:
        return candidate.score - trials.WORTH * size(candidate)

    front: list[Candidate] = []
    for candidate in sorted(tried, key=lambda each: (size(each), each.score)):
        if not front or (
            size(candidate) > size(front[-1]) and misfit(candidate) < misfit(front[-1])
        ):
            front.append(candidate)
    others = [each for each in front if not any(each is parent for parent in parents)]
    others = sorted(
        others, key=lambda each: each.score + _HOPELESS_LOSS * (size(each) > size(parents[0]) + 3)
    )
    return sorted([*parents, *others][:_MOST_FINALISTS], key=lambda each: (size(each), each.score))

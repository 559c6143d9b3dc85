"""Timing on one core, and how figures are printed."""

import time
from collections.abc import Callable, Iterator

import numpy as np

from workers.problem import Integers, Method, Problem
from workers.scoring import score_models, warm_up
from workers.space import ModelSpace

Figures = Iterator[tuple[str, str]]
MODELS_PER_BLOCK = 6000  # about what a sweep gives a worker at a time


def seconds_of(work: Callable[[], object]) -> float:
    """The wall time of one call."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def runs_across(space: ModelSpace, count: int, length: int) -> list[Integers]:
    """Runs of consecutive models, spread evenly over the grid."""
    length = min(length, space.size)
    firsts = ((np.arange(count) + 0.5) / count * (space.size - length)).astype(int)
    return [np.arange(first, first + length) for first in np.unique(firsts)]


def seconds_per_model(
    problem: Problem, space: ModelSpace, method: Method, count: int, length: int
) -> float:
    """The mean over `count` runs of `length` models, each scored as a block of a sweep is."""
    warm_up(problem, space, method)
    runs = runs_across(space, count, length)
    seconds = seconds_of(lambda: [score_models(problem, space, run, method) for run in runs])
    return seconds / sum(map(len, runs))


def duration(seconds: float) -> str:
    """A time in the unit that suits it."""
    if seconds < 1:
        return f"{1000 * seconds:.3g} ms"
    return f"{seconds:.3g} s" if seconds < 120 else f"{seconds / 60:.3g} min"

"""What the rest of the program asks of a core: score models, and locate events in one."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from workers.problem import Floats, Integers, Lattice, Medium, Method, Problem, Singles, Solution
from workers.search.locator import Locator
from workers.space import ModelSpace

Half = Literal["rays", "search"]
HALVES: tuple[Half, ...] = ("search", "rays")
_EVENTS_AT_ONCE = 32


def score_models(problem: Problem, space: ModelSpace, models: ArrayLike, method: Method) -> Singles:
    """Each event's least misfit in each model, as (model, event).

    The result depends on the arguments alone. `fast` is meant for runs of consecutive models.
    """
    models = np.asarray(models, dtype=np.int64)
    misfit = np.empty((len(models), problem.n_events), dtype=np.float32)
    order = space.walk(models)
    is_walk = method == "fast" and len(models) > 0
    locator = Locator(problem, shares_p_times=is_walk and space.models_per_vp_profile > 1)
    if is_walk:
        misfit[order] = locator.walk(space, models[order])
    else:
        is_same_vp = np.diff(models[order] // space.models_per_vp_profile, prepend=-1) == 0
        for row, medium, same in zip(order, space.media(models[order]), is_same_vp, strict=True):
            misfit[row] = locator.solve(medium, method == "brute", same).misfit
    return misfit


def locate(problem: Problem, medium: Medium, method: Method = "exact") -> Solution:
    """Every event's best node in one medium. With no neighbour to start from, `fast` is `exact`."""
    return Locator(problem).solve(_as_floats(medium), brute=method == "brute")


def _as_floats(medium: Medium) -> Medium:
    """numba would compile anew for arrays that are strided, read-only or of integers."""
    return Medium(*(np.array(column, dtype=float) for column in medium))


def nodes_near_minimum(
    problem: Problem, medium: Medium, excess: float
) -> Iterator[tuple[Integers, Floats]]:
    """For each event, every node within `excess` of its least misfit, and their misfits.

    Shots have none. Station terms are not solved for.
    """
    locator = Locator(replace(problem, station_terms=False))
    locator.enter(_as_floats(medium), with_knots=True)
    earthquakes = range(np.count_nonzero(~locator.is_shot))
    found = chain.from_iterable(
        locator.nodes_within(earthquakes[first : first + _EVENTS_AT_ONCE], float(excess))
        for first in earthquakes[::_EVENTS_AT_ONCE]
    )
    for is_shot in locator.is_shot:
        yield (np.empty((0, 3), dtype=np.int64), np.empty(0)) if is_shot else next(found)


def warm_up(problem: Problem, space: ModelSpace, method: Method, half: Half | None = None) -> None:
    """Compile the kernels that a sweep of this problem runs, or load them from the cache.

    Two processes can each do one of the `HALVES` at once, which leaves little for the whole.
    """
    is_shot = ~np.isnan(problem.known_km[:, 0])
    one_of_each = [np.argmin(is_shot), np.argmax(is_shot)]
    few = problem.with_picks(np.isin(problem.pick_event, one_of_each))
    extent_km = problem.lattice.spacing_km * max(problem.lattice.shape)
    tiny = replace(few, lattice=Lattice(problem.lattice.origin_km, extent_km / 2, (3, 3, 3)))
    if half == "rays":
        Locator(replace(tiny, engine="rays")).enter(space.medium(0), with_knots=True)
    elif half == "search" and problem.engine == "rays":
        Locator(tiny).compile_search()
    elif half is None:
        for used in (method, "exact"):
            score_models(tiny, space, [0, min(1, space.size - 1)], used)

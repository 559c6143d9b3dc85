"""Which models touch on the grid, diagonals included, and the hollows they form."""

import heapq
import itertools
import math
from functools import lru_cache

import numpy as np

from workers.problem import Floats, Integers
from workers.space import ModelSpace

_MOST_NEIGHBOURS = 7000  # every diagonal of up to 8 parameters
_MOST_FLOODED = 20_000
_ROWS_AT_ONCE = 500_000


class Neighbourhood:
    """A model's neighbours are at most one step away in each parameter.

    Velocities trade off, so valleys run diagonally, and a model on a valley's floor is lower than
    its neighbours along every axis without being a minimum.
    """

    def __init__(self, space: ModelSpace, misfit: Floats) -> None:
        self._space = space
        self._misfit = misfit
        self.steps = _steps(tuple(len(parameter.values) > 1 for parameter in space.parameters))

    def around(self, model: int) -> Integers:
        """The computed neighbours of one model."""
        models = self._space.index_of(self._space.grid_indices(model) + self.steps)
        models = models[models >= 0]
        return models[~np.isnan(self._misfit[models])]

    def minima(self) -> Integers:
        """The models that no neighbour beats, best first; the lower index wins a tie."""
        found = []
        for first in range(0, len(self._misfit), _ROWS_AT_ONCE):
            models = first + np.flatnonzero(~np.isnan(self._misfit[first : first + _ROWS_AT_ONCE]))
            indices = self._space.grid_indices(models)
            # The short steps come first and strike out nearly all, so the many long ones are cheap.
            done = 0
            while done < len(self.steps) and len(models):
                steps = self.steps[done : done + max(1, 50_000 // len(models))]
                moved = (indices[:, None] + steps).reshape(-1, steps.shape[1])
                other = self._space.index_of(moved).reshape(len(models), -1)
                beaten = ((other >= 0) & self._beats(other, models[:, None])).any(axis=1)
                models, indices = models[~beaten], indices[~beaten]
                done += len(steps)
            found.append(models)
        models = np.concatenate(found)
        return models[np.argsort(self._misfit[models], kind="stable")]

    def pass_height(self, minimum: int) -> float:
        """The misfit to which one must climb from a minimum to reach a better model.

        NaN if no computed models lead to one. For a very wide hollow, the height flooded so far.
        """
        seen = np.zeros(len(self._misfit), dtype=bool)
        seen[minimum] = True
        level = float(self._misfit[minimum])
        shore = [(level, minimum)]
        for _ in range(_MOST_FLOODED):
            if not shore:
                return math.nan
            height, model = heapq.heappop(shore)
            level = max(level, height)
            models = self.around(model)
            models = models[~seen[models]]
            if self._beats(models, np.asarray(minimum)).any():
                break
            seen[models] = True
            for entry in zip(self._misfit[models].tolist(), models.tolist(), strict=True):
                heapq.heappush(shore, entry)
        return level

    def _beats(self, these: Integers, those: Integers) -> np.ndarray:
        mine, theirs = self._misfit[these], self._misfit[those]
        return (mine < theirs) | ((mine == theirs) & (these < those))


@lru_cache
def _steps(swept: tuple[bool, ...]) -> Integers:
    """(step, parameter) moves, those that change the fewest parameters first."""
    columns = np.flatnonzero(swept)[::-1]
    steps: list[Integers] = []
    for count in range(1, len(columns) + 1):
        if count > 2 and len(steps) + math.comb(len(columns), count) * 2**count > _MOST_NEIGHBOURS:
            break
        for changed in itertools.combinations(columns, count):
            for signs in itertools.product((-1, 1), repeat=count):
                steps.append(np.zeros(len(swept), dtype=np.int64))
                steps[-1][list(changed)] = signs
    return np.array(steps, dtype=np.int64).reshape(-1, len(swept))

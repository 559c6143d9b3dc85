"""The minima of the misfit, and which of them are more than marks of the grid.

A valley narrower than a step passes now nearer to, now farther from the grid's points, and so
leaves a string of hollows even where it falls steadily. No rule on the grid alone can tell those
from true minima. So the events are located again in models off the grid, on straight lines from
each hollow to better models: along a valley the misfit falls, out of a true minimum it must climb.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from explorer.analysis.neighbours import Neighbourhood
from explorer.analysis.results import Results, percent_above
from workers.problem import Floats, Integers
from workers.space import NodeValues

MOST_CHECKED = 100
_STANDARD_ERRORS = 2.0
_NEAREST_TRIED = 2
_MODELS_AT_ONCE = 250_000


def grid_minima(results: Results) -> pd.DataFrame:
    """Every model that none of its neighbours beats, best first, and what surrounds it."""
    misfit = results.misfit
    grid = Neighbourhood(results.space, misfit)
    rows: list[tuple[int, str, float, float, float]] = []
    for model in grid.minima().tolist():
        depth = grid.pass_height(model) - misfit[model] if rows else math.nan
        if depth == 0:  # on a plateau that leads to a better model or an equal one
            continue
        around = misfit[grid.around(model)]
        if not rows:
            ridge, kind = math.nan, "best"
        elif len(rows) > MOST_CHECKED:
            ridge, kind = math.nan, "unchecked"
        else:
            ridge, kind = _lowest_ridge(results, model)
        below = around.min() - misfit[model] if around.size else math.nan
        rows.append((model, kind, below, depth, ridge))

    found = pd.DataFrame(rows, columns=["model", "kind", "below_neighbours", "depth", "ridge"])
    models = found.pop("model").to_numpy()
    table = results.table(models, misfit[models])
    found.insert(1, "above_best_percent", percent_above(misfit[models], results.best_misfit))
    scores = table.columns.get_loc("certified") + 1
    return pd.concat([table.iloc[:, 1:scores], found, table.iloc[:, scores:]], axis=1)


def verdict(minima: pd.DataFrame) -> str:
    """What `grid_minima` found, in words."""
    counts = minima["kind"].value_counts()
    separate, valley, unchecked = (counts.get(k, 0) for k in ("separate", "valley", "unchecked"))
    if separate:
        second = minima.loc[minima["kind"] == "separate", "above_best_percent"].min()
        text = (
            f"The misfit has {separate + 1} separate minima; the second lies {second:.2f} % above "
            "the best."
        )
    else:
        text = f"The misfit has one minimum{' among those checked' if unchecked else ''}."
    if valley:
        text += (
            f" {valley} more {'model beats' if valley == 1 else 'models beat'} all neighbours on "
            "the grid, but no ridge parts them from a better model: they lie along a valley."
        )
    if unchecked:
        text += f" The {unchecked} poorest hollows of the grid were not checked for a ridge."
    return text


def _lowest_ridge(results: Results, minimum: int) -> tuple[float, str]:
    """The least climb on the lines to some better models, and whether the events confirm it."""
    lowest = math.inf
    for target in _targets(results, minimum):
        climb, standard_error = _climb(_event_misfits_between(results, minimum, target))
        if climb <= _STANDARD_ERRORS * standard_error:
            return min(climb, lowest), "valley"
        lowest = min(climb, lowest)
    return lowest, "separate"


def _targets(results: Results, minimum: int) -> list[int]:
    """The nearest models that are at least as good, and the best of all."""
    space = results.space
    better = np.flatnonzero(results.misfit <= results.misfit[minimum])
    better = better[better != minimum]
    here = space.grid_indices(minimum)
    distance = np.concatenate(
        [
            np.square(space.grid_indices(better[first : first + _MODELS_AT_ONCE]) - here).sum(1)
            for first in range(0, len(better), _MODELS_AT_ONCE)
        ]
    )
    nearest: Integers = better[np.lexsort((results.misfit[better], distance))[:_NEAREST_TRIED]]
    return list(dict.fromkeys([*nearest.tolist(), results.best_model]))


def _event_misfits_between(results: Results, start: int, end: int) -> Floats:
    """(point, event) exact misfits on the line between two models, both included."""
    from workers.profiles import medium_of_nodes
    from workers.scoring import locate

    space = results.space
    # The engines agree within milliseconds, and only differences along the line are used.
    problem = replace(results.study.problem, engine="rays")
    nodes = space.nodes([start, end])
    steps = np.abs(np.diff(space.grid_indices([start, end]), axis=0)).max()
    misfits = []
    for share in np.linspace(0, 1, min(2 * steps, 10) + 1):
        between = NodeValues(*(first + share * (last - first) for first, last in nodes))
        misfits.append(locate(problem, medium_of_nodes(*between, space.layered)).misfit)
    return np.array(misfits)


def _climb(event_misfits: Floats) -> tuple[float, float]:
    """The largest rise of the total along a path, and its standard error over the events."""
    totals = event_misfits.sum(axis=1)
    top = int(np.argmax(totals - np.minimum.accumulate(totals)))
    rise = event_misfits[top] - event_misfits[np.argmin(totals[: top + 1])]
    return float(rise.sum()), math.sqrt(len(rise) * rise.var())

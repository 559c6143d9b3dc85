"""How far the fast search's totals lie from the exact search's."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.timing import Figures, runs_across
from explorer.study import Study
from workers.scoring import score_models
from workers.space import ModelSpace, Node

_RUNS, _RUN_LENGTH, _CHECKED_PER_RUN = 20, 300, 50


def _with_values(space: ModelSpace, vp: tuple[float, ...], vp_vs: tuple[float, ...]) -> ModelSpace:
    return replace(
        space,
        vp_nodes=tuple(Node(node.depths_km, vp) for node in space.vp_nodes),
        vp_vs_nodes=tuple(Node(node.depths_km, vp_vs) for node in space.vp_vs_nodes),
    )


def _every_third(space: ModelSpace) -> ModelSpace:
    return replace(
        space,
        vp_nodes=tuple(Node(node.depths_km, node.values[::3]) for node in space.vp_nodes),
        vp_vs_nodes=tuple(Node(node.depths_km, node.values[::3]) for node in space.vp_vs_nodes),
    )


def gaps(study: Study, space: ModelSpace, folder: Path) -> Figures:
    """Fast totals above exact ones: median, 99th percentile and largest"""
    grids = {
        "the grid as given": space,
        "steps three times as coarse": _every_third(space),
        "poor models: Vp 3.5 to 7 by 0.7, Vp/Vs 1.6 to 2.05 by 0.15": _with_values(
            space, (3.5, 4.2, 4.9, 5.6, 6.3, 7.0), (1.6, 1.75, 1.9, 2.05)
        ),
    }
    rng = np.random.default_rng(0)
    for label, grid in grids.items():
        excess = []
        for run in runs_across(grid, _RUNS, min(_RUN_LENGTH, max(grid.size // _RUNS, 1))):
            checked = rng.permutation(len(run))[:_CHECKED_PER_RUN]
            fast = score_models(study.problem, grid, run, "fast")[checked]
            exact = score_models(study.problem, grid, run[checked], "exact")
            excess.append(
                100 * (fast.sum(axis=1, dtype=float) / exact.sum(axis=1, dtype=float) - 1)
            )
        percent = np.concatenate(excess)
        figures = ", ".join(f"{value:.3f} %" for value in np.percentile(percent, [50, 99, 100]))
        yield label, f"{figures} of {len(percent)} models"

"""Whether the true model wins on synthetic picks with station delays or outliers."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.timing import Figures
from explorer.study import Study, prepare_study
from explorer.synthetic.corinth import TRUE_VP, TRUE_VP_VS, corinth_like
from workers.problem import Problem
from workers.scoring import locate, score_models
from workers.space import ModelSpace, Node

_SEEDS = range(8)


def _one_step_around(truth: dict[float, float], step: float) -> tuple[Node, ...]:
    return tuple(
        Node((depth,), (value - step, value, value + step)) for depth, value in truth.items()
    )


_SPACE = ModelSpace(_one_step_around(TRUE_VP, 0.1), _one_step_around(TRUE_VP_VS, 0.02))
_TRUE_MODEL = _SPACE.index_of([int(len(axis.values) > 1) for axis in _SPACE.parameters])[0]


def _winner(problem: Problem) -> int:
    fast = score_models(problem, _SPACE, np.arange(_SPACE.size), "fast").sum(axis=1)
    best = np.argsort(fast)[:4]
    return int(best[score_models(problem, _SPACE, best, "exact").sum(axis=1).argmin()])


def _tally(winners: list[int]) -> str:
    is_off = _SPACE.grid_indices(winners) != _SPACE.grid_indices(_TRUE_MODEL)
    top_vp = len(TRUE_VP)  # the column after those of the depths
    only_top = is_off[:, top_vp] & (is_off.sum(axis=1) == 1)
    wins = f"{np.sum(~is_off.any(axis=1))} of {len(winners)}"
    return f"{wins}; in {only_top.sum()} more, only the top Vp is off"


def true_model_wins(study: Study, space: ModelSpace, folder: Path) -> Figures:
    """How often the true model wins, among those within one step of it (always synthetic)"""
    plain, with_terms, delay_errors_s = [], [], []
    for seed in _SEEDS:
        synthetic = corinth_like(seed=seed, delay_s=0.1)
        delayed = prepare_study(synthetic.write(folder / f"delays-{seed}"))
        problem = replace(delayed.problem, station_terms=True)
        plain.append(_winner(delayed.problem))
        with_terms.append(_winner(problem))
        true_s = synthetic.delays.set_index("station").loc[delayed.stations["station"]]
        solved_s = locate(problem, _SPACE.medium(with_terms[-1])).delay_s
        delay_errors_s.append(
            np.abs(solved_s - true_s[["p_delay_s", "s_delay_s"]].to_numpy()).max()
        )
    yield "delays of 0.1 s, plain", _tally(plain)
    yield "delays of 0.1 s, station terms", _tally(with_terms)
    yield "largest error of any delay, in the winners", f"{max(delay_errors_s):.3f} s"

    plain, robust = [], []
    for seed in _SEEDS:
        synthetic = corinth_like(seed=seed, outlier_fraction=0.05)
        problem = prepare_study(synthetic.write(folder / f"outliers-{seed}")).problem
        plain.append(_winner(problem))
        robust.append(_winner(replace(problem, huber_sigmas=1.5)))
    yield "5 % of picks off by 0.5 to 2 s, plain", _tally(plain)
    yield "5 % of picks off by 0.5 to 2 s, Huber's norm", _tally(robust)

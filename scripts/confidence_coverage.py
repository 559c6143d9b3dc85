#!/usr/bin/env python
"""Measure how often `velsweep equivalent --confidence` holds the true model.

Each trial draws new events and new errors for a Corinth-like network, scores a grid around the
truth with the sweep's own kernels, and applies the rule. Where the truth lies between the grid's
points, the target is the grid's best model for a large catalogue without errors.
"""

import argparse
import tempfile
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from explorer import prepare_study
from explorer.analysis.resampling import confidence_set
from explorer.synthetic.corinth import TRUE_VP, TRUE_VP_VS, corinth_like
from workers.problem import Floats, Problem
from workers.scoring import score_models
from workers.space import ModelSpace, Node

POOL_EVENTS, STATIONS = 1000, 14
LEVELS = (80.0, 95.0)


class Case(NamedTuple):
    """One kind of data set."""

    n_events: int
    noise: float  # in units of the picks' sigma, which is 0.01 to 0.07 s
    off_grid: bool = False
    heavy_tails: bool = False
    station_terms: bool = False


CASES = {
    "quiet": Case(60, 3),
    "noisy": Case(60, 8),
    "off-grid": Case(60, 3, off_grid=True),
    "heavy-tails": Case(60, 5, off_grid=True, heavy_tails=True),
    "few-events": Case(20, 4),
    "station-terms": Case(60, 4, station_terms=True),
}


def grid_around_truth(off_grid: bool) -> ModelSpace:
    """Three values for each of the seven parameters, at the published steps."""

    def nodes(truth: dict[float, float], step: float) -> tuple[Node, ...]:
        shifts = [0.4, -0.4, 0.2, -0.3, 0.4] if off_grid else [0.0] * 5
        return tuple(
            Node((depth_km,), tuple(value + step * (shift + k) for k in (-1, 0, 1)))
            for (depth_km, value), shift in zip(truth.items(), shifts, strict=False)
        )

    return ModelSpace(nodes(TRUE_VP, 0.1), nodes(TRUE_VP_VS, 0.02), increasing=False)


def draw(pool: Problem, case: Case, rng: np.random.Generator) -> Problem:
    """Some of the pool's events, with errors."""
    chosen = rng.choice(pool.n_events, case.n_events, replace=False)
    problem = pool.with_picks(np.isin(pool.pick_event, chosen))
    errors: Floats = rng.standard_normal(len(problem.pick_time_s))
    if case.heavy_tails:
        quality = rng.lognormal(0, 0.4, case.n_events)[problem.pick_event]
        errors = quality * rng.standard_t(3, len(errors)) / np.sqrt(3)
    time_s = problem.pick_time_s + case.noise * problem.pick_sigma_s * errors
    if case.station_terms:
        time_s += rng.normal(0, 0.1, (STATIONS, 2))[problem.pick_station, problem.pick_phase]
    return replace(problem, pick_time_s=time_s, station_terms=case.station_terms)


def measure(pool: Problem, case: Case, trials: int, seed: int) -> list[str]:
    """One row of the table."""
    space = grid_around_truth(case.off_grid)
    models = np.arange(space.size)
    target = space.size // 2
    if case.off_grid:
        target = int(score_models(pool, space, models, "fast").sum(axis=1, dtype=float).argmin())

    covered, sizes, by_pair, won = [], [], [], []
    for rng in np.random.default_rng(seed).spawn(trials):
        misfit = score_models(draw(pool, case, rng), space, models, "fast")
        best = int(misfit.sum(axis=1, dtype=float).argmin())
        sets = [confidence_set([(0, misfit)].copy, misfit[best], level).models for level in LEVELS]
        covered.append([target in members for members in sets])
        sizes.append(len(sets[-1]))
        won.append(best == target)
        lag = (misfit[target] - misfit[best]).astype(float)
        bar = NormalDist().inv_cdf(LEVELS[-1] / 100)
        by_pair.append(lag.sum() <= bar * np.sqrt(len(lag) * lag.var()))
    shares = [np.mean(won), *np.mean(covered, axis=0), np.mean(by_pair)]
    return [f"{np.median(sizes):.0f} of {space.size}", *(f"{100 * s:.1f} %" for s in shares)]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", choices=CASES, help="all if not given")
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        pool = prepare_study(corinth_like(POOL_EVENTS, STATIONS, noise=0).write(folder)).problem
    levels = [f"in the {level:g} % set" for level in LEVELS]
    print(" | ".join(["case", "median size", "truth wins", *levels, "by a plain paired test"]))
    for name in options.case or CASES:
        row = measure(pool, CASES[name], options.trials, options.seed)
        print(" | ".join([name, *row]), flush=True)


if __name__ == "__main__":
    main()

#!/usr/bin/env python
"""Measure how often `velsweep equivalent --confidence` holds the true model.

A grid around the truth is scored with the sweep's own kernels, on a pool of synthetic events with
errors. Each trial takes a few of those events at random as its catalogue, and applies the rule.
Station terms couple the events, so there each trial gets new errors and is swept anew.

Where the truth lies between the grid's points, the target is the best model for the whole pool.
"""

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from explorer import prepare_study
from explorer.analysis.resampling import confidence_set
from explorer.synthetic.corinth import TRUE_VP, TRUE_VP_VS, corinth_like
from workers.problem import Floats, Problem, Singles
from workers.scoring import score_models
from workers.space import ModelSpace, Node

POOL_EVENTS, STATIONS = 2400, 14


class Case(NamedTuple):
    """One kind of data set."""

    n_events: int
    noise: float  # in units of the picks' sigma, which is 0.01 to 0.07 s
    off_grid: bool = False
    heavy_tails: bool = False
    station_terms: bool = False
    is_fine: bool = False


CASES = {
    "quiet": Case(60, 2),
    "noisy": Case(60, 6),
    "off-grid": Case(60, 3, off_grid=True),
    "heavy-tails": Case(60, 5, off_grid=True, heavy_tails=True),
    "few-events": Case(20, 2),
    "few-noisy": Case(20, 6),
    "more-noisy": Case(30, 6),
    "fine": Case(60, 3, is_fine=True),
    "station-terms": Case(60, 2, station_terms=True),
}


def grid_around_truth(case: Case) -> ModelSpace:
    """Three values for each parameter, at the published steps; or 21 close ones for only two."""

    def nodes(truth: dict[float, float], step: float, n_swept: int) -> tuple[Node, ...]:
        shifts = [0.4, -0.4, 0.2, -0.3, 0.4] if case.off_grid else [0.0] * 5
        steps = [(-1, 0, 1) if n < n_swept else (0,) for n in range(len(truth))]
        return tuple(
            Node((depth_km,), tuple(value + step * (shifts[n] + k) for k in steps[n]))
            for n, (depth_km, value) in enumerate(truth.items())
        )

    # Fewer parameters where every trial is swept.
    vp = nodes(TRUE_VP, 0.1, 3 if case.station_terms else 5)
    if case.is_fine:
        close = [0.015 * np.arange(-10, 11) if n in (1, 2) else np.zeros(1) for n in range(5)]
        pairs = zip(TRUE_VP.items(), close, strict=True)
        vp = tuple(Node((km,), tuple((value + steps).tolist())) for (km, value), steps in pairs)
    return ModelSpace(vp, nodes(TRUE_VP_VS, 0.02, 0 if case.is_fine else 2), increasing=False)


def sweep(problem: Problem, case: Case, rng: np.random.Generator) -> Singles:
    """The (model, event) misfits of exact picks to which errors are added."""
    errors: Floats = rng.standard_normal(len(problem.pick_time_s))
    if case.heavy_tails:
        quality = rng.lognormal(0, 0.4, problem.n_events)[problem.pick_event]
        errors = quality * rng.standard_t(3, len(errors)) / np.sqrt(3)
    time_s = problem.pick_time_s + case.noise * problem.pick_sigma_s * errors
    if case.station_terms:
        time_s += rng.normal(0, 0.1, (STATIONS, 2))[problem.pick_station, problem.pick_phase]
    problem = replace(problem, pick_time_s=time_s, station_terms=case.station_terms)
    space = grid_around_truth(case)
    return score_models(problem, space, np.arange(space.size), "fast")


def trials(pool: Problem, case: Case, count: int, seed: int) -> Iterator[tuple[Singles, int]]:
    """Each trial's event misfits, and the model that the set should hold."""
    rng = np.random.default_rng(seed)
    target = grid_around_truth(case).size // 2
    catalogues = [rng.choice(pool.n_events, case.n_events, replace=False) for _ in range(count)]
    if case.station_terms:
        for events in catalogues:
            yield sweep(pool.with_picks(np.isin(pool.pick_event, events)), case, rng), target
        return
    misfit = sweep(pool, case, rng)
    if case.off_grid:
        target = int(misfit.sum(axis=1, dtype=float).argmin())
    for events in catalogues:
        yield misfit[:, events], target


def measure(outcomes: Iterator[tuple[Singles, int]], levels: list[float]) -> list[str]:
    """One row of the table."""
    covered, sizes, by_pair, won = [], [], [], []
    for misfit, target in outcomes:
        best = int(misfit.sum(axis=1, dtype=float).argmin())
        sets = [confidence_set([(0, misfit)].copy, misfit[best], level).models for level in levels]
        covered.append([target in members for members in sets])
        sizes.append(len(sets[-1]))
        won.append(best == target)
        lag = (misfit[target] - misfit[best]).astype(float)
        bar = NormalDist().inv_cdf(levels[-1] / 100)
        by_pair.append(lag.sum() <= bar * np.sqrt(len(lag) * lag.var()))
    shares = [np.mean(won), *np.mean(covered, axis=0), np.mean(by_pair)]
    size = f"{np.median(sizes):.0f} of {len(misfit)}"
    return [str(len(won)), size, *(f"{100 * share:.1f} %" for share in shares)]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", choices=CASES, help="all if not given")
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--levels", type=float, nargs="+", default=[80.0, 95.0], metavar="PCT")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        pool = prepare_study(corinth_like(POOL_EVENTS, STATIONS, noise=0).write(folder)).problem
    levels = [f"in the {level:g} % set" for level in options.levels]
    print(
        " | ".join(
            ["case", "trials", "median size", "truth wins", *levels, "by a plain paired test"]
        )
    )
    for name in options.case or CASES:
        row = measure(trials(pool, CASES[name], options.trials, options.seed), options.levels)
        print(" | ".join([name, *row]), flush=True)


if __name__ == "__main__":
    main()

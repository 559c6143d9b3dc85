"""A sweep's time and disk space, from a short trial on this machine."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from threading import Lock
from time import perf_counter
from typing import NamedTuple

import numpy as np
from dask.system import CPU_COUNT

from explorer.store import layout_of, plan_layout, relative_gap, space_of
from explorer.study import Study
from explorer.study.volume import coarsened
from explorer.sweep import N_BEST, N_SAMPLE, local_workers_that_fit, most_rivals
from workers import scoring
from workers.problem import Floats, Integers, Method, Problem
from workers.space import ModelSpace

TRIAL_SECONDS = 4.0
_START_SECONDS = 4.0  # to start workers, load the kernels and create the store
_BLOCK_SECONDS = 0.01  # Dask and zarr, per block
_FILE_BYTES = 4096  # what a small file takes
_STUDY_BYTES = 600_000
_MOST_TRIAL_NODES = {"eikonal-3d": 200_000, "brute": 200_000}
_EXACT_PIECE = {"rays": 4, "eikonal": 1, "eikonal-3d": 1}
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Estimate:
    """What `run` should take here. Compilation is not in `seconds`: the trial filled the cache."""

    n_workers: int
    ms_per_model: float  # on one core, with all workers busy
    n_tried: int
    is_scaled: bool  # from a coarser lattice, as one model would take too long
    start_seconds: float
    sweep_seconds: float
    certification_seconds: float
    seconds: float
    compile_seconds: float
    disk_bytes: int


class Trial(NamedTuple):
    """Some models, scored against the clock."""

    seconds_per_model: float  # on each of the busy cores
    models: Integers
    misfit: Floats


def _time_pieces(
    problem: Problem,
    space: ModelSpace,
    method: Method,
    pieces: Iterator[Integers],
    n_workers: int,
    seconds: float,
) -> Trial:
    """Score pieces on all cores until they or the seconds run out."""
    deadline, lock = perf_counter() + seconds, Lock()
    done: list[tuple[float, Integers, Floats]] = []

    def work(_: int) -> None:
        while not done or perf_counter() < deadline:
            with lock:
                if (models := next(pieces, None)) is None:
                    return
            started = perf_counter()
            misfit = scoring.score_models(problem, space, models, method).sum(axis=1, dtype=float)
            done.append((perf_counter() - started, models, misfit))

    # scikit-fmm holds the GIL, so threads would take turns where processes do not.
    n_threads = min(n_workers, CPU_COUNT) if problem.engine == "rays" else 1
    with ThreadPoolExecutor(n_threads) as pool:
        list(pool.map(work, range(n_threads)))
    spent, models, misfit = zip(*done, strict=True)
    return Trial(sum(spent) / sum(map(len, models)), np.concatenate(models), np.concatenate(misfit))


def try_sweep(
    problem: Problem, space: ModelSpace, method: Method, n_workers: int, seconds: float
) -> Trial:
    """Time the sweep's own pieces, spread evenly, since poor models cost more than good ones."""
    size = plan_layout(problem, space, method).piece_size
    n_pieces = math.ceil(space.size / size)
    firsts = (size * int((0.5 + turn * _GOLDEN) % 1 * n_pieces) for turn in range(n_pieces))
    pieces = (np.arange(first, min(first + size, space.size)) for first in firsts)
    return _time_pieces(problem, space, method, pieces, n_workers, seconds)


def _least_misfit(problem: Problem, space: ModelSpace, swept: Trial) -> float:
    """The sweep's best total, roughly: downhill on the grid from the best model tried."""
    model, least = swept.models[swept.misfit.argmin()], swept.misfit.min()
    one_step = np.eye(len(space.parameters), dtype=np.int64)
    deadline = perf_counter() + TRIAL_SECONDS
    while perf_counter() < deadline:
        near = space.index_of(space.grid_indices(model) + np.vstack([one_step, -one_step]))
        near = near[near >= 0]
        misfit = scoring.score_models(problem, space, near, "exact").sum(axis=1, dtype=float)
        if not (misfit < least).any():
            break
        model, least = near[misfit.argmin()], misfit.min()
    return float(least)


def _try_certifying(
    problem: Problem, space: ModelSpace, swept: Trial, n_workers: int
) -> tuple[float, int]:
    """Seconds per exact model, and how many models a fast sweep's certification will score.

    Besides its fixed number, it takes all that the fast search's worst error could have wronged.
    """
    n_fixed = min(N_BEST + N_SAMPLE, space.size)
    sample = np.random.default_rng(0).permutation(swept.models)[:n_fixed]
    pieces = iter(np.array_split(sample, math.ceil(len(sample) / _EXACT_PIECE[problem.engine])))
    exact = _time_pieces(problem, space, "exact", pieces, n_workers, TRIAL_SECONDS / 2)
    order = np.argsort(swept.models)
    fast = swept.misfit[order[np.searchsorted(swept.models, exact.models, sorter=order)]]
    lowered = swept.misfit * (1 - max(0.0, relative_gap(fast, exact.misfit).max()))

    def n_rivals(least: float) -> int:
        return max(int(np.sum(lowered < least)) - 1, 0) * space.size // len(lowered)

    rivals = n_rivals(swept.misfit.min())
    if rivals > N_BEST and problem.engine == "rays":
        rivals = n_rivals(_least_misfit(problem, space, swept))
    rivals = min(rivals, N_BEST + most_rivals(space.size, problem.station_terms))
    return exact.seconds_per_model, min(N_SAMPLE + max(N_BEST, rivals), space.size)


def _affordable(problem: Problem, method: Method) -> tuple[Problem, float]:
    """The problem on a lattice coarse enough for a trial, and how many times less that costs."""
    lattice = problem.lattice
    n_nodes = math.prod(lattice.shape)
    most = min(_MOST_TRIAL_NODES.get(name, n_nodes) for name in (problem.engine, method))
    if n_nodes <= most:
        return problem, 1.0
    coarse = coarsened(lattice, (n_nodes / most) ** (1 / 3))
    return replace(problem, lattice=coarse), n_nodes / math.prod(coarse.shape)


def _disk_bytes(study: Study) -> int:
    layout = layout_of(study)
    files = layout.n_blocks * len(layout.arrays)
    certified = min(layout.n_models, N_BEST + N_SAMPLE) * 4 * layout.n_events
    return layout.disk_bytes + files * _FILE_BYTES // 2 + certified + _STUDY_BYTES


def estimate(study: Study, n_workers: int | None = None) -> Estimate:
    """Time some of the sweep's own work, and scale it up to `n_workers` cores like this one's."""
    space, layout, method = space_of(study), layout_of(study), study.settings.search.method
    n_here = local_workers_that_fit(study.problem, None)
    n_workers = n_workers or n_here
    problem, scale = _affordable(study.problem, method)

    started = perf_counter()
    for search in dict.fromkeys((method, "exact")):
        scoring.warm_up(problem, space, search)
    compile_seconds = perf_counter() - started

    n_busy = min(n_workers, n_here)
    swept = try_sweep(problem, space, method, n_busy, TRIAL_SECONDS)
    model_s = swept.seconds_per_model
    exact_s, n_certified = model_s, 0
    if method != "exact":
        exact_s, n_certified = _try_certifying(problem, space, swept, n_busy)
    if method != "fast":
        n_certified = 0 if layout.has_event_misfit else min(N_BEST, space.size)
    if problem.engine == "eikonal-3d":
        exact_s *= scale

    block_s = model_s * scale * layout.n_models / layout.n_blocks + _BLOCK_SECONDS
    sweep_seconds = block_s * math.ceil(layout.n_blocks / n_workers)
    n_located = 1 + (study.reference is not None)
    certification_seconds = exact_s * (n_certified / n_workers + n_located)
    return Estimate(
        n_workers=n_workers,
        ms_per_model=1000 * model_s * scale,
        n_tried=len(swept.models),
        is_scaled=scale > 1,
        start_seconds=_START_SECONDS,
        sweep_seconds=sweep_seconds,
        certification_seconds=certification_seconds,
        seconds=_START_SECONDS + sweep_seconds + certification_seconds,
        compile_seconds=compile_seconds,
        disk_bytes=_disk_bytes(study),
    )

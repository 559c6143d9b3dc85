"""A sweep's time and disk space, from a short trial on this machine."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np
from dask.system import CPU_COUNT

from explorer.store.layout import plan_layout
from explorer.store.writer import layout_of, space_of
from explorer.study import Study
from explorer.study.volume import coarsened
from explorer.sweep.certify import N_BEST, N_SAMPLE
from explorer.sweep.memory import local_workers_that_fit
from workers import scoring
from workers.problem import Integers, Method, Problem
from workers.space import ModelSpace

TRIAL_SECONDS = 4.0
_START_SECONDS = 4.0  # to start workers, load the kernels and create the store
_BLOCK_SECONDS = 0.01  # Dask and zarr, per block
_FILE_BYTES = 4096  # what a small file takes
_STUDY_BYTES = 600_000
_MOST_TRIAL_NODES = {"eikonal-3d": 200_000, "brute": 200_000}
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


def _time_pieces(
    problem: Problem, space: ModelSpace, method: Method, size: int, n_threads: int, seconds: float
) -> tuple[float, int]:
    """Seconds per model on each of some busy cores, and the number of models tried.

    The pieces are the sweep's own, spread evenly, since poor models cost more than good ones.
    """
    n_pieces = math.ceil(space.size / size)
    deadline = perf_counter() + seconds

    def work(thread: int) -> tuple[float, int]:
        started, count = perf_counter(), 0
        for turn in range(thread, n_pieces, n_threads):
            first = size * int((0.5 + turn * _GOLDEN) % 1 * n_pieces)
            models: Integers = np.arange(first, min(first + size, space.size))
            scoring.score_models(problem, space, models, method)
            count += len(models)
            if perf_counter() > deadline:
                break
        return perf_counter() - started, count

    with ThreadPoolExecutor(n_threads) as pool:
        spent, tried = np.sum(list(pool.map(work, range(n_threads))), axis=0)
    return spent / tried, int(tried)


def _affordable(problem: Problem, method: Method) -> tuple[Problem, float]:
    """The problem on a lattice coarse enough for a trial, and how many times less that costs."""
    lattice = problem.lattice
    n_nodes = math.prod(lattice.shape)
    most = min(_MOST_TRIAL_NODES.get(name, n_nodes) for name in (problem.engine, method))
    if n_nodes <= most:
        return problem, 1.0
    coarse = coarsened(lattice, (n_nodes / most) ** (1 / 3))
    return replace(problem, lattice=coarse), n_nodes / math.prod(coarse.shape)


def seconds_per_model(
    problem: Problem, space: ModelSpace, method: Method, n_workers: int, seconds: float
) -> tuple[float, int]:
    """The cost of a model on one of `n_workers` busy cores, and the number of models tried."""
    piece_size = plan_layout(problem, space, method).piece_size
    # scikit-fmm holds the GIL, so threads would take turns where processes do not.
    n_threads = min(n_workers, CPU_COUNT) if problem.engine == "rays" else 1
    return _time_pieces(problem, space, method, piece_size, n_threads, seconds)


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
    model_s, n_tried = seconds_per_model(problem, space, method, n_busy, TRIAL_SECONDS)
    exact_s = model_s
    if method != "exact":
        n_threads = n_busy if problem.engine == "rays" else 1
        size = 8 if problem.engine == "rays" else 1
        exact_s, _ = _time_pieces(problem, space, "exact", size, n_threads, TRIAL_SECONDS / 4)
    if problem.engine == "eikonal-3d":
        exact_s *= scale

    block_s = model_s * scale * layout.n_models / layout.n_blocks + _BLOCK_SECONDS
    sweep_seconds = block_s * math.ceil(layout.n_blocks / n_workers)
    n_rescored = N_BEST + N_SAMPLE if method == "fast" else 0 if layout.has_event_misfit else N_BEST
    n_located = 1 + (study.reference is not None)
    certification_seconds = exact_s * (min(n_rescored, layout.n_models) / n_workers + n_located)
    return Estimate(
        n_workers=n_workers,
        ms_per_model=1000 * model_s * scale,
        n_tried=n_tried,
        is_scaled=scale > 1,
        start_seconds=_START_SECONDS,
        sweep_seconds=sweep_seconds,
        certification_seconds=certification_seconds,
        seconds=_START_SECONDS + sweep_seconds + certification_seconds,
        compile_seconds=compile_seconds,
        disk_bytes=_disk_bytes(study),
    )

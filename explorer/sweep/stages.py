"""The stages of a run: find what is missing, compute it, certify."""

import math
import shutil
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from distributed import Client

from explorer.errors import VelsweepWarning
from explorer.parallel import Progress, ProgressLike, Task, TaskPool, raise_if_stopped
from explorer.store import (
    BEAT_SECONDS,
    BlockArrays,
    DamagedStoreError,
    OpenStore,
    models_per_second,
    read_certification,
    space_of,
    write_certification,
    write_heartbeat,
    writing_to,
)
from explorer.study import model_residuals
from explorer.sweep.certify import certify
from explorer.sweep.tasks import SweepJob
from explorer.wording import counted
from workers.problem import Integers, Singles
from workers.scoring import HALVES

_EXACT_TASK_SECONDS = 0.25


def announce(opened: OpenStore, progress: ProgressLike, with_notes: bool) -> None:
    """Say what is about to be swept."""
    for line in opened.study.summary():
        Progress(progress).note(line)
    for note in opened.study.notes if with_notes else []:
        warnings.warn(note, VelsweepWarning, stacklevel=4)


def _warn_of_full_disk(arrays: BlockArrays, n_missing: int) -> None:
    needed = arrays.layout.disk_bytes * n_missing / arrays.layout.n_blocks
    if needed > (free := shutil.disk_usage(arrays.path).free):
        warnings.warn(
            f"The sweep needs {needed / 1e9:,.2f} GB of disk and {free / 1e9:,.2f} GB are free. It "
            "will stop when the disk is full; event_misfit = false in [store] needs far less.",
            VelsweepWarning,
            stacklevel=2,
        )


@contextmanager
def _token(store: Path) -> Iterator[Path]:
    """A file by which a worker knows that it sees this very store, and that the run goes on."""
    token = store.resolve() / "run" / f"{uuid.uuid4().hex}.token"
    with writing_to(store):
        for stale in token.parent.glob("*.token"):
            stale.unlink(missing_ok=True)
        token.touch()
    try:
        yield token
    finally:
        with suppress(OSError):
            token.unlink()


def _beat(store: Path, progress: Progress) -> None:
    with suppress(OSError):  # a full disk is reported when a block cannot be written
        write_heartbeat(
            store,
            stage=progress.stage,
            models_per_second=progress.rates.get("sweeping"),
            n_cores=progress.n_cores,
        )


class _Run:
    """One run's work on a store."""

    def __init__(
        self, opened: OpenStore, connect: Callable[[], Client], progress: Progress, stack: ExitStack
    ) -> None:
        self.study, self.arrays = opened
        self.layout, self.store = self.arrays.layout, self.arrays.path
        self.method = self.study.settings.search.method
        self.progress = progress
        self._connect = connect
        self._stack = stack
        self._has_relayed = False
        self._least_misfit = math.inf

    @cached_property
    def pool(self) -> TaskPool:
        token = self._stack.enter_context(_token(self.store))
        space = space_of(self.study)
        job = SweepJob(
            self.study.problem, space, self.method, self.layout, self.store.resolve(), token
        )
        advice = (
            "All finished blocks are kept.",
            "sweep into a new store with a smaller [store] block_size",
        )
        pool = self._stack.enter_context(TaskPool(self._connect(), job, self.progress, *advice))
        # Two workers compile a half each and fill the cache, and the others load from there.
        self.progress.begin("preparing the kernels")
        self.progress.remark = "the first run compiles them, which takes some 20 s"
        list(pool.run(Task("Compiling the kernels", "warm_up", (half,)) for half in HALVES))
        pool.call("Compiling the kernels", "warm_up")
        return pool

    def check_in_background(self, blocks: Integers) -> Future[list[int]]:
        """The damaged ones among these blocks. Reading a large store takes minutes."""
        ended = threading.Event()

        def check() -> list[int]:
            damaged = []
            for block in blocks.tolist():
                if ended.is_set():
                    break
                if self.arrays.is_sound(block):
                    self._see(float(self.arrays.read("misfit", block).min()))
                else:
                    damaged.append(block)
            return damaged

        executor = self._stack.enter_context(ThreadPoolExecutor(1))
        self._stack.callback(ended.set)
        return executor.submit(check)

    def _see(self, misfit: float) -> None:
        self._least_misfit = min(self._least_misfit, misfit)

    def _task(self, block: int) -> Task:
        rows = self.layout.rows(block)
        label = f"Block {block} (models {rows.start:,} to {rows.stop - 1:,})"
        return Task(label, "compute_block", (block,))

    def compute(self, blocks: Integers) -> None:
        pool, n_models = self.pool, self.layout.count_models(blocks)
        self.progress.begin("sweeping", self.layout.n_models - n_models, self.layout.n_models)
        for task, report in pool.run(self._task(int(block)) for block in blocks):
            [block] = task.arguments
            if report.unwritten is not None:
                with writing_to(self.store):
                    self.arrays.write(block, space_of(self.study), *report.unwritten)
                if not self._has_relayed:
                    self.progress.note(
                        "Some workers cannot write to the store; their blocks go via the driver."
                    )
                self._has_relayed = True
            self._see(report.least_misfit)
            self.progress.remark = f"best misfit {self._least_misfit:,.1f}"
            rows = self.layout.rows(block)
            self.progress.advance(rows.stop - rows.start)
        self.progress.end("Swept", n_models)

    def _score_exactly(self, models: Integers) -> Singles:
        pool = self.pool
        self.progress.begin("certifying", total=len(models))
        size = math.ceil(_EXACT_TASK_SECONDS * models_per_second(self.study.problem, "exact"))
        size = min(size, 25)
        tasks = (
            Task(
                f"Certifying model {models[first]:,}",
                "score",
                (models[first : first + size], "exact"),
            )
            for first in range(0, len(models), size)
        )
        misfit = np.empty((len(models), self.layout.n_events), dtype=np.float32)
        for task, scored in pool.run(tasks):
            misfit[np.searchsorted(models, task.arguments[0])] = scored
            self.progress.advance(len(scored))
        return misfit

    def certify(self) -> None:
        pool = self.pool
        self.progress.begin("certifying")
        certification = certify(
            self.arrays, self.method, self._score_exactly, self.study.problem.station_terms
        )
        self.progress.begin("certifying")
        solutions = {
            "best": pool.call("Locating in the best model", "locate", certification.best_model)
        }
        if self.study.reference is not None:
            medium = self.study.reference.medium
            solutions["reference"] = pool.call("Locating in the reference model", "locate", medium)
        residuals = model_residuals(self.study, certification.best_model, solutions["best"])
        certification = replace(certification, residuals=residuals)
        with writing_to(self.store):
            write_certification(self.store, certification, solutions)


def _is_certified(store: Path) -> bool:
    try:
        read_certification(store)
    except DamagedStoreError:
        return False
    return True


def finish_sweep(
    opened: OpenStore, connect: Callable[[], Client], show_progress: ProgressLike
) -> None:
    """Compute what is missing or damaged, and certify."""
    arrays = opened.arrays
    progress = Progress(show_progress, partial(_beat, arrays.path), BEAT_SECONDS)
    with progress, ExitStack() as stack:
        run = _Run(opened, connect, progress, stack)
        written = np.logical_and.reduce([arrays.listed(name) for name in arrays.layout.arrays])
        missing = np.flatnonzero(~written)
        checking = run.check_in_background(np.flatnonzero(written))
        if missing.size:
            _warn_of_full_disk(arrays, len(missing))
            n_left, n_models = arrays.layout.count_models(missing), arrays.layout.n_models
            progress.note(
                f"Carrying on: {n_left:,} of {n_models:,} models are still to do."
                if written.any()
                else f"Sweeping {counted(n_models, 'model')}."
            )
            run.compute(missing)
        progress.begin("checking the stored blocks")
        while not wait([checking], timeout=0.5).done:
            raise_if_stopped()
            progress.tick()
        if damaged := checking.result():
            progress.note(f"Recomputing damaged blocks: {len(damaged):,}.")
            run.compute(np.array(damaged))
        if missing.size or damaged or not _is_certified(arrays.path):
            run.certify()
        else:
            progress.note("The sweep is finished already, and the store is intact.")

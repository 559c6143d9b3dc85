"""Do whatever parts of an appraisal the store lacks."""

import os
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from explorer.appraisal.errands import Errand, errands_for
from explorer.appraisal.findings import Arrays
from explorer.appraisal.request import Request
from explorer.appraisal.result import Appraisal, Record, appraisal_of
from explorer.appraisal.trials import PRELOAD, Trials
from explorer.errors import warn
from explorer.imaging import Plan, Tomogram, costs, needs_workers, stored_outcome
from explorer.parallel import (
    Progress,
    ProgressLike,
    Task,
    TaskPool,
    connect,
    stop_on_signals,
    task_rooms,
)
from explorer.store import TomographyStore, Variable

if TYPE_CHECKING:
    from distributed import Client

_MOST_EXACT_UNKNOWNS = 16_000  # the time grows as the cube, and is then that of the estimate
_BYTES_PER_PAIR = 18  # of unknowns: the inverse, and the picks' part of the matrix
_KEPT = "Finished parts are kept."


def _n_unknowns(tomogram: Tomogram) -> int:
    basis = tomogram.plan.method.basis
    n_nodes = tomogram.plan.nodes.size if basis is None else basis.shape[1]
    return int(2 * (n_nodes + len(tomogram.study.stations)))


def _inversion_bytes(plan: Plan) -> float:
    return costs.driver_bytes(plan.nodes.size, plan) + costs.worker_bytes(plan)


def _room_for_exact(tomogram: Tomogram, client: "Client | None") -> bool:
    needed_bytes = _inversion_bytes(tomogram.plan) + _BYTES_PER_PAIR * _n_unknowns(tomogram) ** 2
    return all(needed_bytes <= room for room in task_rooms(client, is_alone=True).values())


def _keep(store: TomographyStore, name: str, arrays: Arrays) -> None:
    variables = {
        key: Variable(tuple(f"{key}_{axis}" for axis in range(array.ndim)), array)
        for key, array in arrays.items()
    }
    store.write(f"appraisal/{name}", variables, {})


@dataclass(eq=False)
class _Work:
    """Parts come from the store if it has them, and workers are started for the first it lacks."""

    tomogram: Tomogram
    store: TomographyStore
    may_write: bool
    client: "Client | None"
    dask_options: dict[str, Any]
    progress: Progress
    stack: ExitStack
    done: dict[str, Arrays] = field(default_factory=dict)

    def lacks(self, errand: Errand) -> bool:
        """Whether it has yet to be done."""
        if errand.name not in self.done and (group := self.store.read(f"appraisal/{errand.name}")):
            self.done[errand.name] = group[0]
        return errand.name not in self.done

    @cached_property
    def workers(self) -> "Client | None":
        """None if this process does the work."""
        if not needs_workers(len(self.tomogram.residuals), self.client, self.dask_options):
            return None
        return self.stack.enter_context(connect(self.client, preload=PRELOAD, **self.dask_options))

    @cached_property
    def pool(self) -> TaskPool:
        """Ready for tasks, unless the workers cannot hold an inversion."""
        plan = self.tomogram.plan
        trials = Trials(plan, stored_outcome(self.store, plan))
        for where, room_bytes in task_rooms(self.workers).items():
            costs.require_memory(plan.nodes.size, _inversion_bytes(plan), room_bytes, where)
        return self.stack.enter_context(TaskPool(self.workers, trials, self.progress, _KEPT))

    def do(self, title: str, errands: list[Errand]) -> None:
        """Each part goes into the store as it is done, for the next run and for the report."""
        tasks = [
            Task(f"Appraising ({each.part})", "perform", (each.method, *each.arguments), 1, number)
            for number, each in enumerate(errands)
            if self.lacks(each)
        ]
        if not tasks:
            return
        self.progress.begin(title, len(errands) - len(tasks), len(errands), "part")
        for task, arrays in self.pool.run(tasks):
            self.done[errands[task.number].name] = arrays
            if self.may_write:
                _keep(self.store, errands[task.number].name, arrays)
            self.progress.advance()


def _fitting_cell_km(work: _Work) -> tuple[float, float]:
    errand = Errand("size of the cells", "fitting_cell")
    work.do("sizing the checkerboard", [errand])
    level_km, vertical_km = work.done[errand.name]["cell_km"].tolist()
    return level_km, vertical_km


def appraise_store(
    tomogram: Tomogram, request: Request, client: "Client | None", shown: ProgressLike,
    **dask_options: Any,
) -> Appraisal:  # fmt: skip
    """The request is checked before anything is written."""
    store, given_km = TomographyStore(tomogram.path), request.cell_for(tomogram)
    is_exact = not request.estimate and _n_unknowns(tomogram) <= _MOST_EXACT_UNKNOWNS
    errands_for(request, tomogram, tomogram.plan.spacing_km, is_exact)  # refuses a bad one
    if not (may_write := os.access(store.path, os.W_OK)):
        warn(f"The store {store.path} is read-only, so its report will not show this appraisal.")
    with stop_on_signals(), ExitStack() as locked, ExitStack() as stack:
        if may_write:
            store.lock(locked)
            store.make_room("appraisal")
        progress = stack.enter_context(Progress(shown))
        work = _Work(tomogram, store, may_write, client, dask_options, progress, stack)
        cell_km = given_km or _fitting_cell_km(work)
        errands = errands_for(request, tomogram, cell_km, is_exact)
        if is_exact and work.lacks(errands[0]) and not _room_for_exact(tomogram, work.workers):
            progress.note("The exact resolution would not fit in memory, so it is estimated.")
            errands = errands_for(request, tomogram, cell_km, is_exact=False)
        work.do("appraising", errands)
        record = Record(
            [[each.part, each.label, each.name] for each in errands],
            list(cell_km),
            request.amplitude_percent,
            request.seed,
        )
        if may_write:
            store.write("appraisal/latest", {}, record._asdict())
    return appraisal_of(tomogram, record, work.done)

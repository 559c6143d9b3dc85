"""Do whatever parts of an appraisal the store lacks."""

import os
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from explorer.appraisal.errands import Errand, errands_for
from explorer.appraisal.findings import Arrays
from explorer.appraisal.request import Request
from explorer.appraisal.result import Appraisal, Record, appraisal_of
from explorer.appraisal.trials import PRELOAD, Trials
from explorer.errors import warn
from explorer.imaging import Tomogram, costs, needs_workers, stored_outcome
from explorer.parallel import (
    Progress,
    ProgressLike,
    Task,
    TaskPool,
    available_bytes,
    connect,
    stop_on_signals,
    thread_bytes,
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


def _room_for_exact(tomogram: Tomogram, client: "Client | None") -> bool:
    """Refuse workers that cannot hold an inversion, and say if they hold the dense matrix too."""
    plan = tomogram.plan
    needed_bytes = costs.driver_bytes(plan.nodes.size, plan) + costs.worker_bytes(plan)
    limits = {"this machine": available_bytes()} if client is None else thread_bytes(client)
    for where, limit_bytes in limits.items():
        costs.require_memory(plan.nodes.size, needed_bytes, limit_bytes, where)
    needed_bytes += _BYTES_PER_PAIR * _n_unknowns(tomogram) ** 2
    return all(needed_bytes <= limit_bytes for limit_bytes in limits.values())


def _stored(store: TomographyStore, errands: list[Errand]) -> dict[str, Arrays]:
    groups = {errand.name: store.read(f"appraisal/{errand.name}") for errand in errands}
    return {name: group[0] for name, group in groups.items() if group is not None}


def _keep(store: TomographyStore, name: str, arrays: Arrays) -> None:
    variables = {
        key: Variable(tuple(f"{key}_{axis}" for axis in range(array.ndim)), array)
        for key, array in arrays.items()
    }
    store.write(f"appraisal/{name}", variables, {})


def appraise_store(
    tomogram: Tomogram, request: Request, client: "Client | None", shown: ProgressLike,
    **dask_options: Any,
) -> Appraisal:  # fmt: skip
    """Each part goes into the store as it is done, for the next run and for the report."""
    store = TomographyStore(tomogram.path)
    is_exact = not request.estimate and _n_unknowns(tomogram) <= _MOST_EXACT_UNKNOWNS
    errands = errands_for(request, tomogram, is_exact)
    if not (may_write := os.access(store.path, os.W_OK)):
        warn(f"The store {store.path} is read-only, so its report will not show this appraisal.")
    with stop_on_signals(), ExitStack() as locked, ExitStack() as stack:
        if may_write:
            store.lock(locked)
            store.make_room("appraisal")
        done = _stored(store, errands)
        if any(errand.name not in done for errand in errands):
            trials = Trials(tomogram.plan, stored_outcome(store, tomogram.plan))
            progress = stack.enter_context(Progress(shown))
            if needs_workers(len(tomogram.residuals), client, dask_options):
                client = stack.enter_context(connect(client, preload=PRELOAD, **dask_options))
            if not _room_for_exact(tomogram, client) and is_exact and errands[0].name not in done:
                progress.note("The exact resolution would not fit in memory, so it is estimated.")
                errands = errands_for(request, tomogram, is_exact=False)
                done = _stored(store, errands)
            tasks = (
                Task(f"Appraising ({each.part})", "perform", (each.method, *each.arguments), 1, n)
                for n, each in enumerate(errands)
                if each.name not in done
            )
            progress.begin("appraising", len(done), len(errands), "part")
            with TaskPool(client, trials, progress, _KEPT) as pool:
                for task, arrays in pool.run(list(tasks)):
                    done[errands[task.number].name] = arrays
                    if may_write:
                        _keep(store, errands[task.number].name, arrays)
                    progress.advance()
        record = Record(
            [[each.part, each.label, each.name] for each in errands],
            list(request.cell_for(tomogram)),
            request.amplitude_percent,
            request.seed,
        )
        if may_write:
            store.write("appraisal/latest", {}, record._asdict())
    return appraisal_of(tomogram, record, done)

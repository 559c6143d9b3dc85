"""Set a tomography up, and do whatever its store lacks."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from explorer.analysis import ModelLike, Sweep, files_of
from explorer.errors import InputError, warn
from explorer.imaging import costs, tables
from explorer.imaging.history import History
from explorer.imaging.plan import Plan, count_nodes, make_plan, state_variables
from explorer.imaging.result import Tomogram, read_result
from explorer.imaging.source import Source, SourceLike, choices_of, read_source
from explorer.imaging.tasks import PRELOAD, PlacingJob, place_events, trace_on
from explorer.parallel import (
    Progress,
    ProgressLike,
    TaskPool,
    available_bytes,
    connect,
    stop_on_signals,
    task_rooms,
)
from explorer.paths import PathText
from explorer.readers import is_tomography_store
from explorer.settings import toml_value
from explorer.store import TomographyStore, Variable, check_place, find_store, is_vacant
from explorer.study import input_files
from explorer.writers import check_outputs
from workers.location import box_of

if TYPE_CHECKING:
    from distributed import Client

_MIN_PICKS_FOR_WORKERS = 8000  # fewer are inverted before workers could start
_KEPT = "Finished iterations are kept."


def needs_workers(n_picks: int, client: "Client | None", dask_options: Mapping[str, Any]) -> bool:
    """Whether they were asked for, or would repay their start."""
    return n_picks >= _MIN_PICKS_FOR_WORKERS or client is not None or any(dask_options.values())


def _admit(n_nodes: int, plan: Plan | None = None) -> None:
    costs.require_memory(
        n_nodes, costs.driver_bytes(n_nodes, plan), available_bytes(), "this machine"
    )


def _admit_on_workers(plan: Plan, client: "Client | None") -> None:
    for where, limit_bytes in task_rooms(client).items():
        costs.require_memory(plan.nodes.size, costs.worker_bytes(plan), limit_bytes, where)


def _admit_at_once(source: Source) -> None:
    """Before any event is located. The rays are sure to fill a part of the volume."""
    settings = choices_of(source.study)
    size_km = np.ptp(box_of(source.study.problem.lattice), axis=0) / 4
    _admit(count_nodes(settings, size_km, settings.spacing_km or (np.inf, np.inf)))


def _differences(plan: Plan, source: Source) -> list[str]:
    found = plan.whole.differences(source.study)
    for (key, stored), (_, asked) in zip(plan.settings, choices_of(source.study), strict=True):
        if stored != asked:
            values = ("unset" if one is None else toml_value(one) for one in (stored, asked))
            found.append(f"[tomography] {key}: {' against '.join(values)}")
    starts = zip(
        (*plan.start_1d.medium, plan.start.term_s),
        (*source.start.medium, source.term_s),
        strict=True,
    )
    if not all(one.shape == other.shape and np.allclose(one, other) for one, other in starts):
        found.append("the model to start from, or its station terms")
    return found


def _reopened(path: Path, source: Source | None, stack: ExitStack) -> tuple[TomographyStore, Plan]:
    store = TomographyStore(path)
    plan = Plan.of_store(store)
    if source is not None and (differences := _differences(plan, source)):
        raise InputError(
            f"The store {path} holds a different tomography, and is left untouched:\n"
            + "".join(f"  {difference}\n" for difference in differences)
            + "Give --store a new name."
        )
    store.lock(stack)
    return store, plan


def _complete(store: TomographyStore, plan: Plan, pool: TaskPool) -> None:
    history = History(store, plan, pool.progress)
    course = plan.course(partial(trace_on, pool, plan.tracer), history.remember)
    # Sums must not depend on how many threads share them.
    with threadpool_limits(1):
        outcome = course.run(plan.start)
        traced = course.traced(outcome.final.state)
        found = {
            "hypocentres": tables.hypocentres_of(plan, outcome, traced),
            "residuals": tables.residuals_of(plan, outcome, traced),
            "iterations": history.table,
            "trade_off": tables.trade_off_of(plan, course, outcome),
        }
        facts = tables.facts_of(plan, course, outcome, traced)
    for name, table in found.items():
        store.write_table(f"result/{name}", table)
    rays = Variable(("phase", "node"), traced.sensitivity.ray_counts())
    store.write("result/final", state_variables(outcome.final.state) | {"rays": rays}, facts)


def _source_for(
    path: Path, given: SourceLike, model: ModelLike | None, keys: Mapping[str, Any] | None
) -> Source | None:
    """None if the source is the store itself, which then carries on as it was begun."""
    if not is_tomography_store(given):
        return read_source(given, model, keys)
    if Path(str(given)).resolve() != path.resolve() or model is not None or keys:
        raise InputError(
            f"{given} is a tomography, which can only be carried on: give it as --store too, and "
            "no --model or --set. For another, start from the folder of `explore` again."
        )
    return None


def _ways_to_sweep(path: Path, start: object) -> list[str]:
    """Where the start's sweep is, if it has one: from the store's folder, and from anywhere."""
    start = start.path if isinstance(start, Sweep) else start
    if not isinstance(start, str | os.PathLike) or not (find_store(start) / "zarr.json").exists():
        return []
    sweep = find_store(start).resolve()
    return [os.path.relpath(sweep, path.resolve().parent), str(sweep)]


def invert_into(
    path: Path, given: SourceLike, model: ModelLike | None, keys: Mapping[str, Any] | None,
    hypocentres: PathText | None, client: "Client | None", shown: ProgressLike,
    **dask_options: Any,
) -> Tomogram:  # fmt: skip
    """Bring the store to its finished state."""
    # Left in reverse, so the lock outlasts the workers.
    with stop_on_signals(), ExitStack() as locked, ExitStack() as stack:
        source = _source_for(path, given, model, keys)
        if hypocentres is not None:
            study = TomographyStore(path).study if source is None else source.study
            check_outputs(
                [hypocentres],
                files_of(given, model) + input_files(study.settings, path),
                store=path,
            )
        progress = stack.enter_context(Progress(shown))

        @cache  # a run with nothing to do starts no workers
        def connected(n_picks: int) -> "Client | None":
            if not needs_workers(n_picks, client, dask_options):
                return None
            return stack.enter_context(connect(client, preload=PRELOAD, **dask_options))

        if source is not None and is_vacant(path):
            check_place(path)
            _admit_at_once(source)
            for note in source.study.notes:
                warn(note)
            with TaskPool(connected(len(source.study.picks)), PlacingJob(), progress) as pool:
                plan = make_plan(source, *place_events(source, pool), _admit)
            _admit(plan.nodes.size, plan)
            start, (variables, facts) = plan.model_of(plan.start), plan.to_group()
            facts["sweep_paths"] = _ways_to_sweep(path, given if model is None else model)
            store = TomographyStore.create(path, plan.whole, start, variables, facts, locked)
        else:
            store, plan = _reopened(path, source, locked)
        result = read_result(store, plan)
        if result is None:
            _admit(plan.nodes.size, plan)
            for line in (*plan.study.summary(), costs.describe(plan)):
                progress.note(line)
            workers = connected(len(plan.whole.picks))
            _admit_on_workers(plan, workers)
            with TaskPool(workers, plan.tracer, progress, _KEPT) as pool:
                _complete(store, plan, pool)
            result = read_result(store, plan)
        assert result is not None
        if not (store.is_finished and store.shows(result.model)):
            store.publish(result.model, finished=True)
    if hypocentres is not None:
        result.write_hypocentres(hypocentres)
    for caution in result.warnings():
        warn(caution)
    return result

"""Set a run up: the study, the store and the workers, each started as early as it can be."""

from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distributed import Client

from explorer.sweep.clusters import DaskOptions, connect
from explorer.sweep.memory import local_workers_that_fit, require_memory, require_memory_on_workers
from explorer.sweep.signals import stop_on_signals
from workers.problem import Problem

if TYPE_CHECKING:
    from explorer.settings import Settings
    from explorer.study import Study


class _Workers:
    """Connects when first asked, so that a run with nothing to do starts no workers."""

    def __init__(self, stack: ExitStack, client: Client | None, options: dict[str, Any]) -> None:
        self._stack = stack
        self._given = client
        self._options = options
        self._chosen = DaskOptions(**options)
        self._client: Client | None = None
        self.are_local = client is None and self._chosen.is_local

    def client(self) -> Client:
        if self._client is None:
            self._client = self._stack.enter_context(
                connect(self._given, preload=("explorer.sweep.preload",), **self._options)
            )
        return self._client

    def require_room_for(self, problem: Problem) -> None:
        if self._chosen.cluster is not None:
            from explorer.sweep.profile import load_profile

            profile = load_profile(Path(self._chosen.cluster))
            where = f"each worker of {self._chosen.cluster}"
            require_memory(problem, profile.memory_bytes / profile.cores, where)
        elif not self.are_local:
            require_memory_on_workers(problem, self.client())
        elif problem.engine != "rays":
            fitting = local_workers_that_fit(problem, self._chosen.workers)
            self._options["workers"] = fitting
            if self._client is not None:
                self._client.cluster.scale(fitting)


def sweep_into(
    store: Path,
    config: "str | PathLike[str] | Settings | Study | None",
    client: Client | None,
    show_progress: bool,
    **dask_options: Any,
) -> None:
    """Bring the store to its finished state. Without `config` it must exist already."""
    with stop_on_signals(), ExitStack() as locked, ExitStack() as connected:
        workers = _Workers(connected, client, dask_options)
        has_input = (store / "zarr.json").is_file() if config is None else True
        if workers.are_local and has_input and not (store / "certification").exists():
            workers.client()

        # Imported only now, while the workers are starting.
        from explorer.store.writer import layout_of, open_for_run
        from explorer.study import Study, prepare_study
        from explorer.sweep.stages import announce, finish_sweep

        study = config if config is None or isinstance(config, Study) else prepare_study(config)
        if study is not None:
            layout_of(study)
            workers.require_room_for(study.problem)
        opened = locked.enter_context(open_for_run(store, study))
        if study is None:
            workers.require_room_for(opened.study.problem)
        if show_progress:
            announce(opened, with_notes=study is not None)
        finish_sweep(opened, workers.client, show_progress)

"""Set a run up: the study, the store and the workers."""

import warnings
from contextlib import ExitStack
from functools import cache
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from explorer.errors import VelsweepWarning
from explorer.parallel import ProgressLike, stop_on_signals, worker_template

if TYPE_CHECKING:
    from distributed import Client

    from explorer.settings import Settings
    from explorer.study import Study

_PRELOAD = ("explorer.sweep.preload",)


def sweep_into(
    store: Path,
    config: "str | PathLike[str] | Settings | Study | None",
    client: "Client | None",
    show_progress: ProgressLike,
    *,
    warn: bool = True,
    **options: Any,
) -> None:
    """Bring the store to its finished state. Without `config` it must exist already.

    `warn=False` keeps back what is said of the study, and the warnings about the result.
    """
    is_remote = any(options.get(name) for name in ("scheduler", "scheduler_file", "cluster"))
    # Left in reverse, so the lock outlasts the workers.
    with stop_on_signals(), ExitStack() as locked, ExitStack() as connected:
        if client is None and not is_remote:
            connected.enter_context(worker_template(_PRELOAD))

        # Imported only now, side by side with the template's imports. A misspelt setting is
        # reported before the slow ones.
        from explorer.settings import load_settings

        if isinstance(config, str | PathLike):
            config = load_settings(config)

        from explorer.parallel import DaskOptions, connect, load_profile, profile_bytes
        from explorer.store import StoreReader, find_store, layout_of, open_for_run
        from explorer.study import Study, prepare_study
        from explorer.sweep import lifetimes, memory
        from explorer.sweep.stages import announce, finish_sweep

        store = find_store(store)
        chosen = DaskOptions(**options)
        profile = None if chosen.cluster is None else load_profile(Path(chosen.cluster))

        @cache  # a run with nothing to do starts no workers
        def connected_client() -> "Client":
            return connected.enter_context(connect(client, preload=_PRELOAD, **options))

        def require_memory(study: Study) -> None:
            if profile is not None:
                where = f"each worker of {chosen.cluster}"
                memory.require_memory(study.problem, profile_bytes(profile), where)
            elif client is not None or is_remote:
                memory.require_memory_on_workers(study.problem, connected_client())
            else:
                options["workers"] = memory.local_workers_that_fit(study.problem, chosen.workers)

        study = config if config is None or isinstance(config, Study) else prepare_study(config)
        if study is not None:
            layout_of(study)
            require_memory(study)
        opened = locked.enter_context(open_for_run(store, study))
        if study is None:
            require_memory(opened.study)
        if profile is not None:
            lifetimes.warn_of_long_blocks(opened, profile)
        if show_progress and warn:
            announce(opened, show_progress, with_notes=study is not None)
        finish_sweep(opened, connected_client, show_progress)
        for warning in StoreReader(store).warnings() if warn else []:
            warnings.warn(warning, VelsweepWarning, stacklevel=3)

"""Workers on this machine, listening on loopback only."""

import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from typing import Any

import dask
from distributed import Client, LocalCluster, Nanny, Status

from explorer.sweep.signals import signals_held

LOOPBACK = "127.0.0.1"

WORKER_ENVIRONMENT = {
    # One thread a worker, as there is a worker for every core.
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    # Dask's default makes glibc return every large array to the system and fault it in again.
    "MALLOC_TRIM_THRESHOLD_": str(2**27),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    # Dask's watch on itself wakes a hundred times a second, on the cores that compute.
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "5s",
}

_DRIVER_CONFIG = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.scheduler.active-memory-manager.start": False,
    # One solve of scikit-fmm can keep a worker silent for minutes.
    "distributed.scheduler.worker-ttl": "30 minutes",
}


class _BriskNanny(Nanny):
    """Kills its worker on closing. Nothing is lost but the block in hand, and nobody waits."""

    async def kill(self, timeout: float = 5, reason: str = "nanny-kill") -> None:
        if self.status == Status.closing and self.process and self.process.is_alive():
            with suppress(ProcessLookupError, TypeError):
                os.kill(self.process.pid, signal.SIGKILL)  # type: ignore[arg-type]
        await super().kill(timeout, reason)


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Silence Dask's logs in this process; failures reach the user as errors instead."""
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "asyncio")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def _worker_inheritance() -> Iterator[None]:
    """Set what new worker processes take over from this one, and restore it afterwards."""
    names = [*WORKER_ENVIRONMENT, "PYTHONHASHSEED"]  # Dask sets that one
    before = {name: os.environ.get(name) for name in names}
    os.environ.update(WORKER_ENVIRONMENT)
    # A spawned process runs its parent's script again unless that is a package's __main__. Saying
    # that it is one lets a script call `run` without an `if __name__ == "__main__"` guard.
    main = sys.modules["__main__"]
    specification = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = specification
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """Threads started here, and the processes they start, leave Ctrl-C to the driver."""
    resource_tracker.ensure_running()  # starting it later would unblock the signal
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def close_quietly(resource: Client | LocalCluster) -> None:
    """Close even if interrupted, and without hiding the error that led here."""
    with signals_held(), suppress(Exception):
        resource.close(timeout=10)


@contextmanager
def own_scheduler(**options: Any) -> Iterator[Client]:
    """A client of a new scheduler in this process, which has no workers yet."""
    with ExitStack() as stack:
        stack.enter_context(quiet_dask())
        stack.enter_context(dask.config.set(_DRIVER_CONFIG))
        with signals_held(), _ctrl_c_blocked():
            cluster = LocalCluster(
                n_workers=0,
                threads_per_worker=1,
                silence_logs=logging.CRITICAL + 1,
                scheduler_sync_interval=60,
                **options,
            )
            stack.callback(close_quietly, cluster)
            client = Client(cluster, set_as_default=False)
            stack.callback(close_quietly, client)
        yield client


@contextmanager
def local_client(n_workers: int, preload: tuple[str, ...] = ()) -> Iterator[Client]:
    """A client whose workers are still starting, so that the caller can prepare meanwhile."""
    with (
        _worker_inheritance(),
        own_scheduler(
            host=LOOPBACK,
            protocol="tcp://",
            dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            worker_class=_BriskNanny,
            memory_limit=0,  # workers hold no results that could be spilled
            preload=[*preload, *dask.config.get("distributed.worker.preload")],
        ) as client,
    ):
        client.cluster.scale(n_workers)
        yield client

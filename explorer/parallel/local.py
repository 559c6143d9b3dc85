"""Workers on this machine, listening on loopback only."""

import asyncio
import gc
import logging
import os
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import dask
from distributed import Client, LocalCluster, Nanny, NannyPlugin, Status

from explorer.parallel.processes import (
    WORKER_ENVIRONMENT,
    ctrl_c_blocked,
    environment,
    script_hidden,
    worker_template,
)
from explorer.parallel.signals import signals_held

LOOPBACK = "127.0.0.1"
_STAFFING_SECONDS = 2

_DRIVER_CONFIG = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.scheduler.active-memory-manager.start": False,
    # One solve of scikit-fmm can keep a worker silent for minutes.
    "distributed.scheduler.worker-ttl": "30m",
}


class _BriskEnd(NannyPlugin):
    """Kills a closing nanny's worker. Nothing is lost but the block in hand, and nobody waits.

    Should this fail, Dask goes on to end the worker in its own time.
    """

    def teardown(self, nanny: Nanny) -> None:
        if nanny.is_alive() and nanny.pid:
            os.kill(nanny.pid, signal.SIGKILL)


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Silence Dask's logs in this process; failures reach the user as errors instead."""
    names = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")
    loggers = [logging.getLogger(name) for name in names]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        gc.collect()  # asyncio logs an abandoned task only when it is collected
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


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
        with signals_held(), ctrl_c_blocked():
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


async def _keep_staffed(cluster: LocalCluster, n_workers: int) -> None:
    """A nanny restarts a worker that dies, but gives up for good if one dies while starting."""
    while cluster.status == Status.running:
        for name, nanny in list(cluster.workers.items()):
            if nanny.status in (Status.closed, Status.failed):
                del cluster.workers[name]
        if len(cluster.workers) < n_workers:
            cluster.scale(n_workers)
        await asyncio.sleep(_STAFFING_SECONDS)


@contextmanager
def local_client(n_workers: int, preload: tuple[str, ...] = ()) -> Iterator[Client]:
    """A client whose workers are still starting, so that the caller can prepare meanwhile."""
    with (
        worker_template(preload) as start_method,
        dask.config.set({"distributed.worker.multiprocessing-method": start_method}),
        # Dask would set the seed itself, and leave it set.
        environment(WORKER_ENVIRONMENT | {"PYTHONHASHSEED": "1"}),
        script_hidden(),
        own_scheduler(
            host=LOOPBACK,
            protocol="tcp://",
            dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            worker_class=Nanny,
            memory_limit=0,  # workers hold no results that could be spilled
            preload=[*preload, *dask.config.get("distributed.worker.preload")],
        ) as client,
    ):
        client.register_plugin(_BriskEnd())
        cluster = client.cluster
        staffing = asyncio.run_coroutine_threadsafe(
            _keep_staffed(cluster, n_workers), cluster.loop.asyncio_loop
        )
        try:
            yield client
        finally:
            staffing.cancel()

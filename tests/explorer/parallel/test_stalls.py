"""Workers on which Dask would wait for ever."""

import asyncio
import time
from contextlib import contextmanager

import pytest
from distributed import Client, Worker

from explorer.errors import VelsweepError
from explorer.parallel import TaskPool, pool, stalls

LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}


class Job:
    stopped = False

    def work(self, seconds):
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and not self.stopped:
            time.sleep(0.01)
        return seconds


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(stalls, "_ASK_SECONDS", 0)
    monkeypatch.setattr(stalls, "_PAUSE_SECONDS", 0.1)
    monkeypatch.setattr(pool, "_TICK_SECONDS", 0.02)
    monkeypatch.setattr(pool, "_CENSUS_SECONDS", 0.02)


@contextmanager
def relay_of_workers(**options):
    """A client with one worker at a time, as a batch system would provide them."""

    async def replace_workers():
        while True:
            async with Worker(client.scheduler.address, nthreads=1, **LOOPBACK, **options) as one:
                await one.finished()

    with Client(processes=False, n_workers=0, set_as_default=False, **LOOPBACK) as client:
        replacing = asyncio.run_coroutine_threadsafe(replace_workers(), client.loop.asyncio_loop)
        try:
            yield client
        finally:
            replacing.cancel()


def test_a_task_longer_than_a_life_ends_the_run():
    with (
        relay_of_workers(lifetime=0.4) as client,
        TaskPool(client, Job(), kept="All is kept.", shorter_tasks="wait less") as workers,
        pytest.raises(VelsweepError, match=r"^Waiting cannot end: .*walltime.*or wait less.*kept"),
    ):
        workers.call("Waiting", "work", 1e6)


def test_a_paused_worker_ends_the_run():
    with (
        relay_of_workers(memory_limit="10MB") as client,
        TaskPool(client, Job()) as workers,
        pytest.raises(VelsweepError, match=r"paused the worker tcp://127.*--memory-limit"),
    ):
        while True:
            workers.call("Waiting", "work", 0)


def test_a_task_that_fits_and_time_in_the_queue_are_no_stall():
    with relay_of_workers(lifetime="1h") as client, TaskPool(client, Job()) as workers:
        assert workers.call("Waiting", "work", 0.3) == 0.3
        watch = stalls.StallWatch(client)
        for hours, has_workers, is_stalled in [
            (9, False, False),
            (2, True, False),
            (1, True, True),
        ]:
            watch._checked_at -= 3600 * hours
            assert bool(watch.check(has_workers)) == is_stalled

"""Grids that fit a worker's limit, but not beside the worker itself and below Dask's pause."""

import pytest
from distributed import Client

from explorer.errors import InputError
from explorer.parallel import task_rooms
from explorer.sweep import memory
from tests.explorer.sweep.harness import sweep, write_profile


@pytest.fixture
def grids(monkeypatch):
    return lambda size: monkeypatch.setattr(memory, "_needed_bytes", lambda problem: size)


def test_on_running_workers(grids, config, client, tmp_path, monkeypatch):
    [worker] = client.cluster.scheduler.workers.values()
    monkeypatch.setattr(worker, "memory_limit", 10e9)  # for two threads
    grids(3.9e9)
    with pytest.raises(InputError, match=r"needs 3.90 GB.*each thread of tcp.* has 3.8\d GB"):
        sweep(tmp_path / "s.zarr", config, client)
    assert not list(tmp_path.iterdir())
    grids(3.8e9)
    memory.require_memory_on_workers(None, client)


def test_local_workers_with_no_limit_share_the_machine(monkeypatch):
    monkeypatch.setattr("explorer.parallel.memory.available_bytes", lambda: 6e9)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with Client(
        processes=False, n_workers=2, memory_limit=0, set_as_default=False, **options
    ) as own:
        assert task_rooms(own) == {"each of 2 workers here": 3e9}
        assert task_rooms(own, is_alone=True) == task_rooms(None) == {"this machine": 6e9}


def test_in_batch_jobs(grids, config, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))  # so that no real sbatch can be reached
    profile = write_profile(tmp_path, cores=2, memory="4GB")
    grids(1.5e9)
    with pytest.raises(InputError, match=r"needs 1.50 GB.*each worker of .*toml has 1.25 GB"):
        sweep(tmp_path / "s.zarr", config, None, cluster=profile)

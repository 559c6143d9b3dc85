"""Sweeps on a real Slurm, which scripts/with-slurm provides."""

import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from distributed import Client

from explorer.parallel import batch, connect, queues
from explorer.store.reader import StoreReader
from tests.explorer.sweep.harness import (
    BLOCK_SIZE,
    N_MODELS,
    assert_identical,
    listening_addresses,
    wait_until,
    write_profile,
)

pytestmark = pytest.mark.skipif(
    not os.environ.get("VELSWEEP_TEST_SLURM"),
    reason="needs a Slurm of its own: run `scripts/with-slurm scripts/test` as root",
)


def jobs(state="PENDING,RUNNING"):
    query = ["squeue", "--noheader", "--format=%i", "--name=velsweep", f"--states={state}"]
    return subprocess.check_output(query, text=True).split()


@pytest.fixture
def folder(stage):
    folder = stage.folder / 'Anna\'s "100%j" $runs'
    folder.mkdir()
    yield folder
    subprocess.run(["scancel", "--name=velsweep"], check=True)
    subprocess.run(["scancel", "--name=velsweep-driver"], check=True)


def test_a_sweep_outlives_the_wall_time_and_a_cancelled_job(stage, folder, config, unbroken):
    store, profile = folder / "s.zarr", write_profile(folder, jobs=2, cores=2, memory="2GB")
    stage.order("hold", 8 * BLOCK_SIZE)
    driver = stage.velsweep("run", config, "--store", store, "--cluster", profile)
    wait_until(lambda: len(jobs("RUNNING")) == 2 or driver.poll(), 60)
    assert driver.poll() is None, driver.output()
    cancelled, expiring = jobs("RUNNING")
    wall_time_ends = time.monotonic() + 60
    workers = stage.held_workers(driver, 4)

    everyone = [psutil.Process(driver.pid), *workers, *(worker.parent() for worker in workers)]
    assert {address.ip for address in listening_addresses(everyone)} == {"127.0.0.1"}
    assert workers[0].environ()["OMP_NUM_THREADS"] == "1"
    [keys] = folder.glob(".velsweep-keys-*")
    assert all(path.stat().st_mode & 0o077 == 0 for path in [keys, *keys.iterdir()])
    [address] = [word for word in workers[0].parent().cmdline() if word.startswith("tls://")]
    with pytest.raises(OSError):
        Client(address.replace("tls", "tcp"), timeout=1, set_as_default=False)

    subprocess.run(["scancel", cancelled], check=True)
    wait_until(lambda: len(set(jobs("RUNNING")) - {cancelled, expiring}) == 1, 60)
    time.sleep(max(0, wall_time_ends - time.monotonic()))
    assert expiring not in jobs()
    assert 0 < StoreReader(store).n_done < N_MODELS
    stage.release()
    stage.finish(driver)
    assert_identical(store, unbroken)
    assert jobs() == []
    assert not keys.exists()
    assert len(list((folder / "logs").glob("velsweep-*.log"))) >= 4


def test_the_driver_as_a_job_requeues_itself_and_leaves_no_jobs(stage, folder, config, unbroken):
    store, script = folder / "s.zarr", Path(__file__).parents[3] / "cluster" / "slurm-driver.sh"
    stage.order("hold", 8 * BLOCK_SIZE)
    submission = stage.start(
        *("sbatch", "--parsable", script, config, "--store", store),
        *("--cluster", write_profile(folder, walltime="00:10:00")),
        PATH=f"{Path(sys.executable).parent}:{os.environ['PATH']}",
    )
    job = stage.finish(submission).strip()
    log = stage.folder / f"velsweep-driver-{job}.log"
    wait_until(log.exists, 30)
    wait_until(lambda: list(stage.faults.glob("held-*")) or "Error" in log.read_text(), 120)
    assert "Error" not in log.read_text()
    [first_workers] = jobs()

    subprocess.run(["scancel", "--batch", "--signal=USR1", job], check=True)
    wait_until(lambda: "Stopped by SIGTERM" in log.read_text(), 60)
    assert first_workers not in jobs()
    stage.release()
    wait_until(lambda: "Certified" in log.read_text(), 120)
    assert "Carrying on: " in log.read_text()
    assert_identical(store, unbroken)
    assert jobs() == []
    assert not list(folder.glob(".velsweep-keys-*"))


def test_jobs_that_bring_no_workers_end_the_run(stage, folder, config):
    profile = write_profile(folder, jobs=4, prologue=["echo no such module; exit 1"])
    driver = stage.velsweep("run", config, "--store", folder / "s.zarr", "--cluster", profile)
    assert "ended before any worker connected" in stage.finish(driver, 1)
    assert "no such module" in next((folder / "logs").iterdir()).read_text()
    assert jobs() == []


def test_the_users_habits_hide_no_waiting_job(folder, monkeypatch):
    async def is_over(*job):
        answers.append(await ask(*job))
        return answers[-1]

    answers, ask = [], queues.is_over
    monkeypatch.setattr(queues, "is_over", is_over)
    monkeypatch.setattr(batch, "_QUERY_SECONDS", (0, 0))
    with monkeypatch.context() as habits:
        habits.setenv("SQUEUE_STATES", "RUNNING")
        habits.setenv("SCANCEL_PARTITION", "another")
        with connect(cluster=write_profile(folder, directives=["--hold"])):
            wait_until(lambda: answers, 30)
    assert not any(answers)
    assert jobs() == []

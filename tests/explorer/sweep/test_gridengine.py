"""Sweeps on a real Grid Engine, which scripts/with-gridengine provides. Its shell is csh."""

import os
import subprocess

import pytest

from tests.explorer.sweep.harness import assert_identical, wait_until, write_profile

pytestmark = pytest.mark.skipif(
    not os.environ.get("VELSWEEP_TEST_GRIDENGINE"),
    reason="needs a Grid Engine of its own: run `scripts/with-gridengine scripts/test` as root",
)


def jobs():
    return subprocess.check_output(["qstat"], text=True).splitlines()[2:]


def test_a_sweep_runs_and_leaves_no_jobs(stage, config, unbroken):
    folder = stage.folder / "Anna's runs: 1"
    folder.mkdir()
    directives = ["-pe smp 2", "-V"]
    profile = write_profile(folder, system="sge", cores=2, memory="2GB", directives=directives)
    store = folder / "s.zarr"
    stage.finish(stage.velsweep("run", config, "--store", store, "--cluster", profile))
    assert_identical(store, unbroken)
    assert any("Registered to" in log.read_text() for log in (folder / "logs").iterdir())
    wait_until(lambda: not jobs(), 30)


def test_jobs_that_cannot_start_end_the_run(stage, config):
    profile = write_profile(stage.folder, system="sge", jobs=4, directives=["-wd /no/such/folder"])
    driver = stage.velsweep("run", config, "--store", stage.folder / "s.zarr", "--cluster", profile)
    assert "ended before any worker connected" in stage.finish(driver, 1)
    wait_until(lambda: not jobs(), 30)

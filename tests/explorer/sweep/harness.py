"""A small sweep, and the means to run it, disturb it and compare its stores."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
import zarr
from distributed import Client

from explorer.errors import VelsweepWarning
from explorer.sweep.driver import sweep_into
from explorer.synthetic import corinth_like

BLOCK_SIZE, N_BLOCKS, N_MODELS, N_EVENTS = 60, 23, 1350, 12
MODELS = {
    "vp": [
        {"depth_km": 0, "min": 4.05, "max": 4.45, "step": 0.1},
        {"depth_km": 2, "value": 4.25},
        {"depth_km": 4, "min": 5.0, "max": 5.8, "step": 0.2},
        {"depth_km": 6, "value": 6.05},
        {"depth_km": 8, "min": 6.1, "max": 6.5, "step": 0.2},
    ],
    "vp_vs": [
        {"depth_km": 0, "min": 1.74, "max": 1.94, "step": 0.04},
        {"depth_km": 8, "min": 1.74, "max": 1.82, "step": 0.04},
    ],
    "increasing": False,
}
PATIENCE_S = 300  # the first run compiles the kernels


def write_config(folder, **tables):
    tables = {"models": MODELS, "store": {"block_size": BLOCK_SIZE}} | tables
    return corinth_like(n_events=N_EVENTS, n_stations=12, noise=0.1).write(folder, **tables)


def write_profile(folder, **keys):
    keys = {
        "system": "slurm",
        "jobs": 1,
        "cores": 1,
        "memory": "1GB",
        "walltime": "00:01:00",
        "host": "127.0.0.1",
        "log_directory": str(folder / "logs"),
        "key_directory": str(folder),
    } | keys
    path = folder / "profile.toml"
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    return path


def sweep(store, config, client, **options):
    """Run, or resume if `config` is None, in silence."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VelsweepWarning)
        sweep_into(store, config, client, False, **options)
    return store


def arrays_of(store):
    folders = [file.parent for file in store.rglob("zarr.json")]
    nodes = {str(folder.relative_to(store)): zarr.open(folder, mode="r") for folder in folders}
    return {name: node[...] for name, node in nodes.items() if isinstance(node, zarr.Array)}


def assert_identical(store, unbroken):
    expected = arrays_of(unbroken)
    assert np.isfinite(expected["misfit"]).all()
    np.testing.assert_equal(arrays_of(store), expected)


def forget_blocks(store, blocks):
    """Make a finished store one that was interrupted."""
    shutil.rmtree(store / "certification")
    for block in blocks:
        for file in [*store.glob(f"*/c.{block}.0"), store / "misfit" / f"c.{block}"]:
            file.unlink()


def wait_until(condition, seconds=PATIENCE_S):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def listening_addresses(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            found += [c.laddr for c in process.net_connections() if c.status == "LISTEN"]
    return found


class Stage:
    """Starts real processes whose workers obey faults.py, and ends whichever are left."""

    def __init__(self, folder):
        self.folder = folder
        self.faults = folder / "faults"
        self.faults.mkdir()
        self.started = []
        self.environment = os.environ | {
            "FAULTS": str(self.faults),
            "DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(Path(__file__).with_name("faults.py"))]),
            "PYTHONPATH": str(Path(__file__).parents[3]),
        }

    def start(self, *words, **environment):
        log = self.folder / f"process-{len(self.started)}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                [str(word) for word in words],
                cwd=self.folder,
                env=self.environment | environment,
                stdout=file,
                stderr=file,
                start_new_session=True,
                # A test run in a shell's background would hand on its deafness to Ctrl-C.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        process.output = log.read_text
        self.started.append(process)
        return process

    def velsweep(self, *words):
        return self.start(sys.executable, "-m", "explorer", *words)

    def order(self, name, value):
        (self.faults / name).write_text(str(value))

    def release(self):
        for file in [self.faults / "hold", *self.faults.glob("held-*")]:
            file.unlink(missing_ok=True)

    def held_workers(self, driver, count):
        """Wait until this many workers are stuck in a block, and give their processes."""

        def held():
            assert driver.poll() is None, driver.output()
            pids = [int(file.name.removeprefix("held-")) for file in self.faults.glob("held-*")]
            alive = [psutil.Process(pid) for pid in pids if psutil.pid_exists(pid)]
            return alive if len(alive) >= count else None

        return wait_until(held)

    def scored(self):
        """The first model and the worker's process id of each block that was scored."""
        names = [file.name.split("-") for file in self.faults.glob("scored-fast-*")]
        return [(int(name[2]), int(name[3])) for name in names]

    def finish(self, process, status=0):
        assert process.wait(PATIENCE_S) == status, process.output()
        assert "Traceback" not in process.output(), process.output()
        return process.output()

    def close(self):
        for process in self.started:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()


@pytest.fixture
def stage(tmp_path):
    stage = Stage(tmp_path)
    yield stage
    stage.close()


@pytest.fixture(scope="module")
def client():
    """Workers in threads of this process, so that a test can patch what they call."""
    with Client(
        processes=False,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address="127.0.0.1:0",
        n_workers=1,
        threads_per_worker=2,
        set_as_default=False,
    ) as client:
        yield client


@pytest.fixture(scope="session")
def config(tmp_path_factory):
    return write_config(tmp_path_factory.mktemp("input"))


@pytest.fixture(scope="module")
def unbroken(config, client):
    store = config.with_name("unbroken.zarr")
    return store if store.exists() else sweep(store, config, client)


@pytest.fixture
def copy(unbroken, tmp_path):
    return Path(shutil.copytree(unbroken, tmp_path / "copy.zarr"))


@pytest.fixture
def scored(monkeypatch):
    """The method and models of every call that the workers of `client` make."""
    from workers import scoring

    calls, score_models = [], scoring.score_models

    def recording(problem, space, models, method):
        calls.append((method, models))
        return score_models(problem, space, models, method)

    monkeypatch.setattr(scoring, "score_models", recording)
    monkeypatch.setattr(scoring, "warm_up", lambda *arguments: None)
    return calls

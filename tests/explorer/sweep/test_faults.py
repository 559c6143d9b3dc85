"""Real processes, disturbed from outside. Every store must end like an unbroken run's."""

import json
import os
import pty
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from explorer.cli import main
from explorer.errors import InputError
from explorer.store.reader import StoreReader
from tests.explorer.sweep.harness import (
    BLOCK_SIZE,
    N_MODELS,
    assert_identical,
    forget_blocks,
    is_alive,
    listening_addresses,
    sweep,
    wait_until,
)


def test_one_worker_then_all_are_killed_mid_block(stage, config, unbroken, client, capsys):
    store = stage.folder / "s.zarr"
    stage.order("hold", 5 * BLOCK_SIZE)
    driver = stage.velsweep("run", config, "--store", store, "--workers", 2)
    workers = stage.held_workers(driver, 2)

    addresses = listening_addresses([psutil.Process(driver.pid), *workers])
    assert {address.ip for address in addresses} == {"127.0.0.1"}
    assert workers[0].environ()["OPENBLAS_NUM_THREADS"] == "1"
    with pytest.raises(InputError, match=f"in use by another run .process {driver.pid} "):
        sweep(store, config, client)
    assert main(["status", store, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["state"] == "running"

    workers[0].kill()
    wait_until(lambda: not workers[0].is_running())
    for worker in stage.held_workers(driver, 2):
        worker.kill()
    stage.release()
    assert "Certified" in stage.finish(driver)
    assert_identical(store, unbroken)


@pytest.mark.parametrize(
    ("number", "send"),
    [(signal.SIGINT, os.killpg), (signal.SIGTERM, os.kill), (signal.SIGKILL, os.kill)],
    ids=["ctrl-c", "sigterm", "sigkill"],
)
def test_a_signal_leaves_no_process_and_no_lock(stage, config, unbroken, client, number, send):
    store = stage.folder / "it's a.zarr"
    stage.order("hold", 5 * BLOCK_SIZE)
    driver = stage.velsweep("run", config, "--store", store, "--workers", 1)
    stage.held_workers(driver, 1)
    children = psutil.Process(driver.pid).children(recursive=True)
    lines_before = len(driver.output().splitlines())
    send(driver.pid, number)
    # The worker is stuck for good, so this shows that nothing waits for it.
    output = stage.finish(driver, -number if number == signal.SIGKILL else 128 + number)
    wait_until(lambda: not any(map(is_alive, children)), 30)
    if number != signal.SIGKILL:
        assert len(output.splitlines()) - lines_before <= 3
        command = shlex.split(output.splitlines()[-1])
        assert command == ["velsweep", "resume", str(store), "--workers", "1"]
    assert 0 < StoreReader(store).n_done < N_MODELS
    assert_identical(sweep(store, None, client), unbroken)


def test_a_script_needs_no_main_guard_and_shows_a_bar_on_a_terminal(stage, config, unbroken):
    script = stage.folder / "script.py"
    script.write_text(f"import explorer\nexplorer.run({str(config)!r}, 's.zarr', workers=1)\n")
    stage.order("delay", 0.05)
    ours, theirs = pty.openpty()
    environment = stage.environment | {"TERM": "xterm"}
    with subprocess.Popen(
        [sys.executable, script], cwd=stage.folder, env=environment, stderr=theirs
    ) as driver:
        os.close(theirs)
        shown = b""
        with os.fdopen(ours, "rb", buffering=0) as terminal, pytest.raises(OSError):
            while part := terminal.read(4096):
                shown += part
            raise OSError  # Linux ends a terminal with an error, other systems do not
    assert driver.returncode == 0, shown.decode()
    for fact in ("━", "models/s", " left", "best misfit"):
        assert fact in shown.decode()
    assert_identical(stage.folder / "s.zarr", unbroken)


def test_a_full_then_read_only_disk_gets_a_message_and_a_later_resume_works(stage, copy, unbroken):
    private = ["unshare", "--map-root-user", "--mount"]
    probe = shlex.join([*private, "mount", "-t", "tmpfs", "none", str(stage.folder)])
    if subprocess.run(probe, shell=True, capture_output=True).returncode:
        pytest.skip("this system lets no test mount a small disk of its own")
    forget_blocks(copy, range(5, 15))
    script = """
        mkdir disk && mount -t tmpfs -o size=4m none disk && cp -r copy.zarr disk/s.zarr
        head -c 30000 /dev/zero >disk/room; cat /dev/zero >disk/filler; rm disk/room
        "$0" -m explorer resume disk/s.zarr --workers 1; echo "full: $?"
        rm disk/filler; mount -o remount,ro disk
        "$0" -m explorer resume disk/s.zarr --workers 1; echo "read-only: $?"
        "$0" -m explorer status disk/s.zarr; echo "status: $?"
        mount -o remount,rw disk
        "$0" -m explorer resume disk/s.zarr --workers 1 && cp -r disk/s.zarr .
    """
    output = stage.finish(stage.start(*private, "sh", "-c", script, sys.executable))
    assert "Free some disk space and run the same command again" in output
    assert "It is read-only" in output
    assert {"full: 1", "read-only: 2", "status: 0"} <= set(output.splitlines())
    assert_identical(stage.folder / "s.zarr", unbroken)


def test_the_driver_is_killed_while_creating_sweeping_and_certifying(stage):
    soak = Path(__file__).parents[3] / "scripts" / "soak"
    output = stage.finish(stage.start(sys.executable, soak, "--kills", 3))
    assert "3 kills left" in output

"""Local worker processes, where Python or the disk is not as expected."""

import os
import signal
import sys

import psutil
import pytest

from explorer.cli.common import show_warnings
from explorer.parallel import TaskPool, connect, processes, worker_template
from workers import notices
from workers.jit.cache import failure_to_save_told


class Job:
    def fail_to_save(self):
        with failure_to_save_told():
            raise OSError(122, "Disk quota exceeded")
        return os.getpid()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a template")
def test_the_template_starts_and_leaves_nothing():
    with worker_template(()) as start_method:
        [template] = [p for p in psutil.Process().children() if "forkserver" in str(p.cmdline())]
    assert start_method == "forkserver"
    assert not template.is_running()


def test_workers_start_without_a_template_tell_through_the_driver_and_end_at_once(
    monkeypatch, capfd
):
    monkeypatch.setattr(processes, "_SERVER", None)  # a Python with another fork server
    monkeypatch.setattr(notices, "told", [])
    with show_warnings(), connect(workers=1) as client:
        with TaskPool(client, Job()) as pool:
            pid, _ = pool.map("Saving", "fail_to_save", [(), ()])
        assert "spawn_main" in str(psutil.Process(pid).cmdline())
        [nanny] = client.cluster.workers.values()
        process = nanny.process.process
    assert process.exitcode == -signal.SIGKILL
    shown = capfd.readouterr().err
    assert shown.startswith("Warning: The compiled kernels cannot be saved")
    assert shown.count("Disk quota exceeded") == 1

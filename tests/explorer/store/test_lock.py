import errno
import fcntl
import json
import os
import threading
import time

import pytest

from explorer.errors import InputError
from explorer.store import lock


def beat_elsewhere(store):
    beat = {"host": "node-17", "pid": 4242, "time": time.time()}
    (store / "run" / "new").write_text(json.dumps(beat))
    (store / "run" / "new").replace(store / "run" / "heartbeat.json")


@pytest.fixture(params=["locks of this host only", "no locks"])
def store(request, tmp_path, monkeypatch):
    def unsupported(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    if request.param == "no locks":
        monkeypatch.setattr(fcntl, "flock", unsupported)
    (tmp_path / "run").mkdir()
    beat_elsewhere(tmp_path)
    return tmp_path


def test_a_live_run_on_another_host_is_known_by_its_heartbeat(store):
    timer = threading.Timer(0.3, beat_elsewhere, [store])
    timer.start()
    with pytest.raises(InputError, match="process 4242 on node-17"), lock.hold_lock(store, store):
        pass
    timer.join()


def test_a_dead_run_on_another_host_does_not_block(store, monkeypatch):
    monkeypatch.setattr(lock, "_WATCH_SECONDS", 0.3)
    with lock.hold_lock(store, store):
        assert lock.read_heartbeat(store)["pid"] == os.getpid()


@pytest.mark.parametrize("is_new", [False, True])
def test_a_run_that_reports_nothing_still_keeps_other_hosts_out(tmp_path, monkeypatch, is_new):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.02)
    monkeypatch.setattr(fcntl, "flock", lambda *arguments: None)  # as between two hosts
    store = tmp_path / "store"
    folder = tmp_path / "staging" if is_new else store
    folder.mkdir()
    with lock.hold_lock(folder, store):
        folder.rename(store)
        lock.write_heartbeat(store, stage="certifying")
        here = lock.socket.gethostname()
        monkeypatch.setattr(
            lock.socket,
            "gethostname",
            lambda: "node-17" if threading.current_thread() is threading.main_thread() else here,
        )
        with pytest.raises(InputError, match="in use"), lock.hold_lock(store, store):
            pass
        monkeypatch.undo()
    last = lock.read_heartbeat(store)
    assert last["stage"] == "certifying" and not lock.seems_alive(last)


def test_the_lock_moves_with_a_new_store(tmp_path):
    staging, store = tmp_path / "staging", tmp_path / "store"
    staging.mkdir()
    with lock.hold_lock(staging, store):
        staging.rename(store)
        with pytest.raises(InputError, match="in use"), lock.hold_lock(store, store):
            pass
    with lock.hold_lock(store, store):
        pass


def test_the_holder_is_named_when_its_lock_is_not_at_the_top(tmp_path):
    (stages := tmp_path / "stages").mkdir()  # as in a study's folder
    with (
        lock.hold_lock(stages, tmp_path),
        pytest.raises(InputError, match=f"process {os.getpid()} on"),
        lock.hold_lock(stages, tmp_path),
    ):
        pass

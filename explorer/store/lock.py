"""One run at a time on a store, and the heartbeat by which others see it.

The lock is the kernel's, so it ends with its process however that dies. Some cluster file systems
have no locks, or none across hosts; there a run gives itself away by a heartbeat that goes on.
A thread beats for as long as the lock is held, so no step of the run can be too slow for it.
"""

import errno
import fcntl
import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from explorer.errors import InputError

BEAT_SECONDS = 2.0
_WATCH_SECONDS = 3 * BEAT_SECONDS
_SILENCE_SECONDS = 120.0  # generous, as the clocks of two hosts may differ
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)

_beating = threading.RLock()


def write_heartbeat(store: Path, **facts: Any) -> None:
    """Record that this process is at work on the store, and how far it is."""
    beat = facts | {"host": socket.gethostname(), "pid": os.getpid(), "time": time.time()}
    temporary = store / "run" / "heartbeat.partial"
    with _beating:
        temporary.write_text(json.dumps(beat))
        temporary.replace(store / "run" / "heartbeat.json")


def read_heartbeat(store: Path) -> dict[str, Any]:
    """The last heartbeat; empty if there is none."""
    try:
        beat = json.loads((store / "run" / "heartbeat.json").read_bytes())
    except (OSError, ValueError):
        return {}
    return beat if isinstance(beat, dict) and {"host", "pid", "time"} <= set(beat) else {}


def seems_alive(beat: dict[str, Any]) -> bool:
    """Whether the run that wrote this heartbeat is still at work."""
    if not beat or beat.get("ended") or time.time() - beat["time"] > _SILENCE_SECONDS:
        return False
    if beat["host"] != socket.gethostname():
        return True
    try:
        return psutil.Process(beat["pid"]).status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _in_use(folder: Path, store: Path) -> InputError:
    beat = read_heartbeat(folder)
    holder = f" (process {beat['pid']} on {beat['host']})" if seems_alive(beat) else ""
    return InputError(
        f"The store {store} is in use by another run{holder}. Let that one finish, or stop it."
    )


def _goes_on_beating(store: Path) -> bool:
    first = read_heartbeat(store)
    deadline = time.monotonic() + _WATCH_SECONDS
    while seems_alive(first) and time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 10)
        if (latest := read_heartbeat(store)) != first:
            return seems_alive(latest)
    return False


@contextmanager
def _heartbeat(folder: Path, store: Path) -> Iterator[None]:
    """Repeat this process's last heartbeat, wherever the folder is by then."""
    released, ours = threading.Event(), (socket.gethostname(), os.getpid())

    def repeat(**changes: Any) -> None:
        for place in {folder, store}:
            with _beating, suppress(OSError):
                beat = read_heartbeat(place)
                if (beat.get("host"), beat.get("pid")) == ours:
                    write_heartbeat(place, **beat | changes)

    def keep_beating() -> None:
        while not released.wait(BEAT_SECONDS):
            repeat()

    with suppress(OSError):  # a full disk is reported when a result cannot be written
        write_heartbeat(folder, stage="starting")
    thread = threading.Thread(target=keep_beating, name="velsweep-heartbeat", daemon=True)
    thread.start()
    try:
        yield
    finally:
        released.set()
        thread.join()
        repeat(ended=True)


@contextmanager
def hold_lock(folder: Path, store: Path) -> Iterator[None]:
    """Hold the lock in `folder`, which is the store or will be renamed to it, and beat there."""
    (folder / "run").mkdir(exist_ok=True)
    with (folder / "run" / "lock").open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            in_doubt = read_heartbeat(folder).get("host") != socket.gethostname()
        except BlockingIOError:
            raise _in_use(folder, store) from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            in_doubt = True
        if in_doubt and _goes_on_beating(folder):
            raise _in_use(folder, store)
        with _heartbeat(folder, store):
            yield

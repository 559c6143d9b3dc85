"""One run at a time on a store, and the heartbeat by which others see it.

The lock is the kernel's, so it ends with its process however that dies. Some cluster file systems
have no locks, or none across hosts; there a run gives itself away by a heartbeat that goes on.
"""

import errno
import fcntl
import json
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil

from explorer.errors import InputError

BEAT_SECONDS = 2.0
_WATCH_SECONDS = 3 * BEAT_SECONDS
_SILENCE_SECONDS = 120.0  # generous, as the clocks of two hosts may differ
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def write_heartbeat(store: Path, **facts: Any) -> None:
    """Record that this process is at work on the store, and how far it is."""
    beat = {"host": socket.gethostname(), "pid": os.getpid(), "time": time.time(), **facts}
    temporary = store / "run" / "heartbeat.partial"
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


def _in_use(store: Path) -> InputError:
    beat = read_heartbeat(store)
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
def hold_lock(folder: Path, store: Path) -> Iterator[None]:
    """Hold the lock in `folder`, which is the store or will be renamed to it."""
    (folder / "run").mkdir(exist_ok=True)
    with (folder / "run" / "lock").open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            in_doubt = read_heartbeat(folder).get("host") != socket.gethostname()
        except BlockingIOError:
            raise _in_use(store) from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            in_doubt = True
        if in_doubt and _goes_on_beating(folder):
            raise _in_use(store)
        yield

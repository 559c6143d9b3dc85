"""How local worker processes come into being.

Importing Dask, zarr and numba takes a worker over two seconds. On Linux one template process does
it, while the driver is busy with its own imports, and every worker is forked from there.
"""

import os
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec
from multiprocessing import forkserver, resource_tracker
from typing import Any

from explorer.parallel.signals import signals_held

WORKER_ENVIRONMENT = {
    # One thread a worker, as there is a worker for every core.
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    # Dask's default makes glibc return every large array to the system and fault it in again.
    "MALLOC_TRIM_THRESHOLD_": str(2**27),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    # Dask's watch on itself wakes a hundred times a second, on the cores that compute.
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "5s",
}

# multiprocessing has no public way to see whether its fork server runs, or to end it.
_SERVER: Any = getattr(forkserver, "_forkserver", None)
_template = threading.local()  # `is_ours` is set in the thread that started it


@contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set variables for the processes started meanwhile."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def ctrl_c_blocked() -> Iterator[None]:
    """Threads and processes started here, and those they start, leave Ctrl-C to the driver."""
    resource_tracker.ensure_running()  # starting it later would unblock the signal
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextmanager
def script_hidden() -> Iterator[None]:
    """Let a script start workers without an `if __name__ == "__main__"` guard.

    A new process runs its parent's script again, unless that is a package's __main__.
    """
    main = sys.modules["__main__"]
    specification = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = specification


def _can_start_template() -> bool:
    """Whether no fork server runs, and this Python lets us end one."""
    is_idle = getattr(_SERVER, "_forkserver_pid", "unknown") is None
    return sys.platform == "linux" and is_idle and hasattr(_SERVER, "_stop")


def _end_template() -> None:
    _template.is_ours = False
    forkserver.set_forkserver_preload(["__main__"])
    with signals_held(), suppress(OSError):
        os.kill(_SERVER._forkserver_pid, signal.SIGKILL)
        _SERVER._stop()


@contextmanager
def worker_template(modules: tuple[str, ...]) -> Iterator[str]:
    """Start the template, which imports `modules`, and give the start method for workers.

    Workers start from scratch where no template can run, or the program has its own fork server.
    """
    with ExitStack() as stack:
        if _can_start_template():
            # It must find the same code as this process, not a namesake in the current folder.
            paths = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
            with (
                signals_held(),
                ctrl_c_blocked(),
                script_hidden(),
                suppress(OSError),
                environment(WORKER_ENVIRONMENT | paths),
            ):
                forkserver.set_forkserver_preload(["distributed", *modules])
                forkserver.ensure_running()
                stack.callback(_end_template)
                _template.is_ours = True
        yield "forkserver" if getattr(_template, "is_ours", False) else "spawn"

"""The worker's side of a `TaskPool`: it keeps the job, and calls its methods."""

import math
import pickle
import pkgutil
import threading
from typing import Any, NamedTuple

from distributed import Client, Status, WorkerPlugin, get_worker

import explorer
from explorer.errors import InputError
from workers import notices

_running: list[str] = []  # the worker's address, for each task that runs in this process


class WrongVersionError(InputError):
    """A worker would compute with other code than the driver's."""


def wrong_version(worker: str, theirs: str | None, ours: str) -> WrongVersionError:
    """The error for a worker with another velsweep, or none."""
    has = f"runs velsweep {theirs}" if theirs else "cannot import velsweep"
    return WrongVersionError(
        f"The worker {worker} {has}, and the driver runs {ours}. Install the same version on both."
    )


def check_versions(client: Client) -> None:
    """Refuse the present workers unless each has the driver's version of velsweep."""
    # A function of the standard library can be sent even to a worker that lacks this package.
    versions = client.run(pkgutil.resolve_name, "explorer:__version__", on_error="return")
    for worker, version in versions.items():
        if isinstance(version, ImportError | AttributeError):
            raise wrong_version(worker, None, explorer.__version__)
        if isinstance(version, str) and version != explorer.__version__:
            raise wrong_version(worker, version, explorer.__version__)


def pack(value: Any) -> bytes:
    """Bytes that Dask passes on untouched; it would take named tuples and dataclasses apart."""
    # Protocol 5 can give read-only arrays, for which numba would compile anew.
    return pickle.dumps(value, protocol=4)


class JobCarrier(WorkerPlugin):
    """Brings the job to every worker, late and restarted ones too."""

    def __init__(self, job: object) -> None:
        self.version = explorer.__version__
        # Left pickled until the version is checked: another version might misread it.
        self.pickled = pack(job)
        self.job: Any = None

    def setup(self, worker: Any) -> None:
        """Called by Dask on each worker."""
        self.lock = threading.Lock()

    def teardown(self, worker: Any) -> None:
        """Called by Dask when the run or the worker ends."""
        if hasattr(self.job, "stopped"):
            self.job.stopped = True


def perform(carrier_name: str, method: str, arguments: bytes) -> bytes:
    """Call a method of this worker's copy of the job, on packed arguments.

    The result is packed together with what this process has to tell the user.
    """
    worker = get_worker()
    carrier: Any = worker.plugins[carrier_name]
    if carrier.version != explorer.__version__:
        raise wrong_version(worker.address, explorer.__version__, carrier.version)
    with carrier.lock:
        if carrier.job is None:
            carrier.job = pickle.loads(carrier.pickled)
    _running.append(worker.address)
    try:
        return pack((getattr(carrier.job, method)(*pickle.loads(arguments)), notices.told))
    finally:
        _running.remove(worker.address)


def worker_lifetime_s() -> float:
    """How long the worker that runs this task lives, from start to end; mostly for ever."""
    try:
        return get_worker().lifetime or math.inf
    except ValueError:  # the driver does the task itself
        return math.inf


class Condition(NamedTuple):
    """What a worker says of itself."""

    lifetime_s: float
    is_paused: bool
    is_busy: bool


def condition(dask_worker: Any) -> Condition:
    """For `Client.run`."""
    is_paused = dask_worker.status == Status.paused
    return Condition(dask_worker.lifetime or math.inf, is_paused, dask_worker.address in _running)

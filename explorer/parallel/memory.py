"""How much memory a task may take, here and on a cluster."""

import psutil
from distributed import Client, LocalCluster
from distributed.system import MEMORY_LIMIT

from explorer.parallel.profile import ClusterProfile

# Dask pauses a worker at this share of its limit, and kills it at 95 %.
_USABLE_SHARE = 0.8
_IDLE_WORKER_BYTES = 350e6  # Python, the libraries and the loaded kernels
_JOBS_KEY = "velsweep-jobs"


def available_bytes() -> int:
    """What this machine has free, within the limits set on this process."""
    return int(min(psutil.virtual_memory().available, MEMORY_LIMIT))


def _room_bytes(limit_bytes: float) -> float:
    return max(0, _USABLE_SHARE * limit_bytes - _IDLE_WORKER_BYTES)


def profile_bytes(profile: ClusterProfile) -> float:
    """The room for a task's arrays on each worker of a batch job."""
    return _room_bytes(profile.memory_bytes / profile.cores)


def expect_jobs(client: Client, profile: ClusterProfile) -> None:
    """Let `thread_bytes` know of the workers that are still in the queue."""
    client.set_metadata(_JOBS_KEY, {"each worker of the batch jobs": profile_bytes(profile)})


def thread_bytes(client: Client) -> dict[str, float]:
    """The room on each thread of the workers that have a limit, by its name in words."""
    return client.get_metadata(_JOBS_KEY, {}) or {
        f"each thread of {address}": _room_bytes(worker["memory_limit"]) / worker["nthreads"]
        for address, worker in client.scheduler_info(n_workers=-1)["workers"].items()
        if worker["memory_limit"]
    }


def task_rooms(client: Client | None, is_alone: bool = False) -> dict[str, float]:
    """The same wherever tasks run. Local workers share this machine, unless a task `is_alone`."""
    if client is None:
        return {"this machine": available_bytes()}
    if (limits := thread_bytes(client)) or not isinstance(client.cluster, LocalCluster):
        return limits
    count = 1 if is_alone else max(len(client.cluster.worker_spec), 1)
    return {
        f"each of {count} workers here" if count > 1 else "this machine": available_bytes() / count
    }

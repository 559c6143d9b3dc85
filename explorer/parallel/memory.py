"""How much memory a task may take, here and on a cluster."""

import psutil
from distributed import Client
from distributed.system import MEMORY_LIMIT


def available_bytes() -> int:
    """What this machine has free, within the limits set on this process."""
    return int(min(psutil.virtual_memory().available, MEMORY_LIMIT))


def thread_bytes(client: Client) -> dict[str, float]:
    """The share of each thread of the present workers that have a limit, by its name in words."""
    return {
        f"each thread of {address}": worker["memory_limit"] / worker["nthreads"]
        for address, worker in client.scheduler_info(n_workers=-1)["workers"].items()
        if worker["memory_limit"]
    }

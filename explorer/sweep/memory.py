"""Refuse, before anything is written, a sweep that will not fit in memory."""

from dask.system import CPU_COUNT
from distributed import Client

from explorer.errors import InputError
from explorer.parallel import memory
from workers.costs import search_bytes
from workers.problem import Problem


def _needed_bytes(problem: Problem) -> int:
    if problem.engine == "rays":
        return search_bytes(problem)
    from workers.times import memory_needed_bytes

    return search_bytes(problem) + memory_needed_bytes(problem)


def require_memory(problem: Problem, available_bytes: float, where: str) -> None:
    """Refuse the problem unless one worker's grids fit in `available_bytes`."""
    if (needed := _needed_bytes(problem)) > available_bytes:
        shape = " x ".join(f"{length:,}" for length in problem.lattice.shape)
        remedy = (
            "use fewer stations or events"
            if problem.engine == "rays"
            else 'set engine = "rays" in [search]'
        )
        raise InputError(
            f'The engine "{problem.engine}" needs {needed / 1e9:,.2f} GB of memory per worker for '
            f"a lattice of {shape} nodes and {len(problem.station_km):,} stations, and {where} has "
            f"{available_bytes / 1e9:,.2f} GB to spare. Increase spacing_km or shrink [volume], or "
            f"{remedy}."
        )


def local_workers_that_fit(problem: Problem, wanted: int | None) -> int:
    """The number of workers to start here: as asked, or else as many as cores and memory allow."""
    available = memory.available_bytes()
    require_memory(problem, available, "this machine")
    fitting = available // max(1, _needed_bytes(problem))
    if wanted is not None and wanted > fitting:
        raise InputError(
            f'The grids of the engine "{problem.engine}" fit {fitting} times in this machine\'s '
            f"memory, not {wanted}: use --workers {fitting}."
        )
    return wanted or min(CPU_COUNT, fitting)


def require_memory_on_workers(problem: Problem, client: Client) -> None:
    """The same check against the limits of a running cluster's present workers."""
    for where, share in memory.thread_bytes(client).items():
        require_memory(problem, share, where)

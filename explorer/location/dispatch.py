"""Share the events of a catalogue out among Dask workers."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from explorer import parallel
from explorer.errors import InputError
from explorer.parallel import Progress, ProgressLike, TaskPool
from workers import location
from workers.problem import Floats, Problem

if TYPE_CHECKING:
    from distributed import Client

    from workers.inversion.volume_delays import DelayEquations
    from workers.location import Locations, Region, TableScene

# Fewer events than this are located before workers could start.
MIN_EVENTS_FOR_WORKERS = 1500
_COST_IN_VOLUME = 4  # of an event in a 3-D model, beside one in 1-D
_EVENTS_PER_TASK = 200
_SOLVING_TABLES = threading.Lock()


class LocationJob:
    """The tasks of `locate`. Each brings its own events and model.

    A worker solves the tables of a 3-D model once, and keeps them until another one comes.
    """

    locate_events = staticmethod(location.locate_events)
    best_positions_km = staticmethod(location.best_positions_km)
    _held: "tuple[str, TableScene] | None" = None

    def locate_in_volume(
        self, problem: Problem, region: "Region"
    ) -> "tuple[Locations, NDArray[np.bool_]]":
        """The events' locations, and which picks' rays are unsound."""
        return location.locate_in_volume(problem, region, self._scene(problem, region))

    def delay_equations(
        self, problem: Problem, region: "Region", start_km: Floats | None
    ) -> "tuple[DelayEquations, Floats]":
        """What the events say about the station terms, and where they settled."""
        from workers.inversion.volume_delays import delay_equations

        scene = self._scene(problem, region)
        if start_km is None:
            start_km = location.likely_positions_km(problem, scene)
        fits = location.settle_in_volume(problem, region, scene, start_km)
        return delay_equations(problem, fits), fits.position_km

    def _scene(self, problem: Problem, region: "Region") -> "TableScene":
        with _SOLVING_TABLES:
            if self._held is None or self._held[0] != region.name:
                self._held = None  # to free its memory first
                self._held = region.name, location.solve_scene(region, problem)
            return self._held[1]._replace(box_km=location.box_of(problem.lattice))


@contextmanager
def pool_for(
    n_events: int,
    client: "Client | None",
    progress: ProgressLike,
    dask_options: dict[str, Any],
    table_bytes: int = 0,
) -> Iterator[TaskPool]:
    """The workers that were given or asked for; else local ones, or none for a small job.

    Each must have room for `table_bytes`.
    """
    options = {name: value for name, value in dask_options.items() if value is not None}
    n_events *= _COST_IN_VOLUME if table_bytes else 1
    has_workers = client is not None or bool(options) or n_events >= MIN_EVENTS_FOR_WORKERS
    if table_bytes and client is None:
        options = _within_memory(table_bytes, options)
    with ExitStack() as stack:
        if has_workers:
            client = stack.enter_context(parallel.connect(client, preload=(__name__,), **options))
            for where, share in parallel.thread_bytes(client).items() if table_bytes else ():
                _require_memory(table_bytes, share, where)
        shown = stack.enter_context(Progress(progress))
        yield stack.enter_context(TaskPool(client, LocationJob(), shown))


def _within_memory(table_bytes: int, options: dict[str, Any]) -> dict[str, Any]:
    """The options, with no more local workers than fit unless that many were asked for."""
    from dask.system import CPU_COUNT

    chosen = parallel.DaskOptions(**options)
    if chosen.cluster is not None:
        profile = parallel.load_profile(Path(chosen.cluster))
        share = parallel.profile_bytes(profile)
        _require_memory(table_bytes, share, f"each worker of {chosen.cluster}")
    elif not chosen.joins_scheduler:
        available, asked = parallel.available_bytes(), chosen.workers or 1
        where = "this machine" if asked == 1 else f"each of {asked} workers here"
        _require_memory(table_bytes, available / asked, where)
        return options | {"workers": chosen.workers or min(CPU_COUNT, available // table_bytes)}
    return options


def _require_memory(table_bytes: int, available_bytes: float, where: str) -> None:
    if table_bytes > available_bytes:
        raise InputError(
            f"The tables of the 3-D model need {table_bytes / 1e9:,.2f} GB of memory per worker, "
            f"and {where} has {available_bytes / 1e9:,.2f} GB. Use fewer workers or stations, or "
            "increase [volume] spacing_km."
        )


def map_events(
    pool: TaskPool, stage: str, method: str, calls: Sequence[tuple[Any, ...]]
) -> list[Any]:
    """The results of a method of `LocationJob` for each part of a catalogue, in order.

    Each call's first argument is its part.
    """
    counts = [part.n_events for part, *_ in calls]
    pool.progress.begin(stage, total=sum(counts), unit="event")
    return pool.map(stage.capitalize(), method, calls, counts)


def split_events(problem: Problem) -> list[Problem]:
    """Runs of consecutive events. Their size is fixed, so results do not depend on the workers."""
    parts = []
    for first in range(0, problem.n_events, _EVENTS_PER_TASK):
        events = slice(first, first + _EVENTS_PER_TASK)
        starts = problem.event_start[first : events.stop + 1]
        picks = slice(starts[0], starts[-1])
        by_pick = ("pick_station", "pick_phase", "pick_time_s", "pick_sigma_s")
        arrays: dict[str, Any] = {name: np.array(getattr(problem, name)[picks]) for name in by_pick}
        parts.append(
            replace(
                problem,
                event_start=starts - starts[0],
                known_km=problem.known_km[events].copy(),
                known_origin_s=problem.known_origin_s[events].copy(),
                **arrays,
            )
        )
    return parts

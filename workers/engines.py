"""The one interface to the three travel-time engines.

`travel_times` solves a medium; kernels read the result, whichever it is, with `arrival`.
"""

from typing import Any

import numpy as np
from numba.extending import overload

from workers.compiler import INLINE_OPTIONS
from workers.eikonal import (
    Sections,
    Volumes,
    section_arrival,
    solve_sections,
    solve_volumes,
    volume_arrival,
)
from workers.fan import Fan, empty_fan, ray_arrival
from workers.lanes import Lanes
from workers.levels import Geometry
from workers.problem import Medium, P, Problem, S
from workers.tracing import trace

Times = Fan | Sections | Volumes
USUAL_RAYS = 264  # not a power of two, so that blocks do not share cache sets
_MOST_RAYS = 32_000  # windows hold 16-bit numbers


def travel_times(problem: Problem, medium: Medium, fan: Fan) -> Times:
    """The times of the problem's engine in a medium whose rays are already traced."""
    if problem.engine == "eikonal":
        return solve_sections(problem, medium)
    if problem.engine == "eikonal-3d":
        return solve_volumes(problem, medium)
    return fan


def traced_fan(medium: Medium, geometry: Geometry, spare: Fan | None = None) -> Fan:
    """The rays of a medium, in the arrays of `spare` if they have room."""
    fan = empty_fan(geometry, USUAL_RAYS) if spare is None else spare
    depth_km, vp_km_s, vs_km_s = (np.array(column, dtype=float) for column in medium)
    while not (
        trace(fan, P, depth_km, vp_km_s, geometry) and trace(fan, S, depth_km, vs_km_s, geometry)
    ):
        fan = larger_fan(fan, geometry)
    return fan


def larger_fan(fan: Fan, geometry: Geometry) -> Fan:
    """An empty fan with twice the room."""
    capacity = 2 * fan.slowness_s_km.shape[1]
    if capacity > _MOST_RAYS:
        raise ValueError(
            f"this model and lattice need over {capacity // 2} rays: widen the spacing"
        )
    return empty_fan(geometry, capacity)


def arrival(
    times: Times, phase: int, station: int, block: int, x: int, y: int, distance_km: np.float32
) -> tuple[Lanes, Lanes]:
    """Time and dT/dr from a station to a block of depths under the lattice's column (x, y)."""
    raise NotImplementedError("only kernels can call this")


@overload(arrival, jit_options=INLINE_OPTIONS, strict=False)
def _arrival_of_engine(
    times: Any, phase: Any, station: Any, block: Any, x: Any, y: Any, distance_km: Any
) -> Any:
    return {
        Fan: lambda times, phase, station, block, x, y, distance_km: ray_arrival(
            times, phase, station, block, distance_km
        ),
        Sections: lambda times, phase, station, block, x, y, distance_km: section_arrival(
            times, phase, station, block, distance_km
        ),
        Volumes: lambda times, phase, station, block, x, y, distance_km: volume_arrival(
            times, phase, station, block, x, y
        ),
    }[times.instance_class]

"""Working space for one event: a row for each pick, a lane for each depth."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from workers.jit.bundles import Bundle, fixed_axes
from workers.jit.lanes import WIDTH, aligned
from workers.problem import Singles

# In Rows.bearing: the distance from the station, and the unit vector that points away from it.
DISTANCE_KM, EAST, NORTH = range(3)
# In Rows.lanes: travel time, dT/dr (the ray engine negates it for a wave that turns),
# the time's possible error, and scratch for Huber's norm.
TIME_S, SLOPE_S_KM, ERROR_S, PULL = range(4)
# Each size is compiled on its own, so there are few.
_ROOMS = 2**10, 2**15, 2**20
NEAR, MIDDLE, FAR = range(3)  # in Rows.knot


@dataclass(frozen=True, eq=False)
class Rows(Bundle):
    """Arrays whose first index is one of the names above, and whose second is the row."""

    station: NDArray[np.int32]  # (row,)
    distance_bin: NDArray[np.int32]  # (row,): scratch for the ray engine
    bearing: Singles = field(metadata=fixed_axes(1))
    lanes: Singles = field(metadata=fixed_axes(1, 2))
    chord: Singles = field(metadata=fixed_axes(1))  # scratch for the exact search
    knot: NDArray[np.int32] = field(metadata=fixed_axes(1))


def empty_rows(count: int) -> Rows:
    """Room for `count` rows."""
    count = next(room for room in _ROOMS if room >= count) + WIDTH
    return Rows(
        aligned(count, dtype=np.int32),
        aligned(count, dtype=np.int32),
        aligned(3, count),
        aligned(4, count, WIDTH),
        aligned(6, count),
        aligned(3, count, dtype=np.int32),
    )

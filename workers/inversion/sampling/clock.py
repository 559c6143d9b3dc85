"""The travel time of every pick, from events anywhere in a box, read from a fan of rays."""

import math
from dataclasses import replace

import numpy as np

from workers.jit.compiler import kernel, whole
from workers.jit.lanes import WIDTH
from workers.problem import Floats, Integers, Lattice, Medium, Problem
from workers.times.engines import traced_fan
from workers.times.fan.arrivals import Fan, ray_arrivals
from workers.times.fan.levels import geometry_of
from workers.times.rows import DISTANCE_KM, TIME_S, Rows, empty_rows

_N_DEPTHS, _MOST_REACH = 72, 4.0


class Clock:
    """Times in one problem, whose events list their P picks first. Not for several threads."""

    def __init__(self, problem: Problem, box_km: Floats) -> None:
        size_km = box_km[1] - box_km[0]
        self._spacing_km, self._top_km = float(size_km[2] / (_N_DEPTHS - 1)), float(box_km[0, 2])
        nx, ny = (math.ceil(side / self._spacing_km) + 1 for side in size_km[:2])
        x_km, y_km, _ = box_km[0].tolist()
        lattice = Lattice((x_km, y_km, self._top_km), self._spacing_km, (nx, ny, _N_DEPTHS))
        self._geometry = geometry_of(replace(problem, lattice=lattice))
        group = 2 * problem.pick_event + problem.pick_phase
        self._starts = np.searchsorted(group, np.arange(2 * problem.n_events + 1))
        self._station = np.array(problem.pick_station, dtype=np.int64)
        self._station_km = np.array(problem.station_km, dtype=float, order="C")
        self._rows = empty_rows(int(np.diff(self._starts).max()))

    def traced(self, medium: Medium, spare: Fan | None = None) -> Fan:
        """The rays of a medium, in the arrays of `spare`."""
        return traced_fan(medium, self._geometry, spare)

    def times_s(self, fan: Fan, position_km: Floats, blur_km: Floats | float = 0.0) -> Floats:
        """From (event, 3 or more) positions inside the box, averaged over depths with about these
        standard deviations."""
        level = (position_km[:, 2] - self._top_km) / self._spacing_km
        reach = np.clip(np.sqrt(6) * blur_km / self._spacing_km + 0 * level, 1, _MOST_REACH)
        reach = np.minimum(reach, 1 + np.minimum(level, _N_DEPTHS - 1 - level).clip(0))
        picks = self._starts, self._station, self._station_km
        return _times_s(fan, self._rows, *picks, position_km, level, reach)


@kernel
def _times_s(
    fan: Fan, rows: Rows, starts: Integers, station: Integers, station_km: Floats,
    position_km: Floats, level: Floats, reach: Floats,
) -> Floats:  # fmt: skip
    """Weighted by a triangle over the fan's depths; at a reach of one, that interpolates."""
    times_s = np.zeros(len(station))
    for group in range(len(starts) - 1):
        event, phase, first = group >> 1, group & 1, starts[group]
        count = starts[group + 1] - first
        for row in range(count):
            own = rows.station[row] = station[first + row]
            east_km = position_km[event, 0] - station_km[own, 0]
            north_km = position_km[event, 1] - station_km[own, 1]
            rows.bearing[DISTANCE_KM, row] = math.sqrt(east_km * east_km + north_km * north_km)
        upper = min(max(int(level[event] - reach[event] + 1), 0), _N_DEPTHS - 1)
        lower = min(max(int(level[event] + reach[event]), upper), _N_DEPTHS - 1)
        total = 0.0
        for depth in range(upper, lower + 1):
            total += max(reach[event] - abs(level[event] - depth), 1e-12)
        for depth in range(upper, lower + 1):
            band, lane = depth // WIDTH, depth % WIDTH
            if depth == upper or lane == 0:
                ray_arrivals(fan, phase, band, rows, whole(0), count)
            share = max(reach[event] - abs(level[event] - depth), 1e-12) / total
            for row in range(count):
                times_s[first + row] += share * rows.lanes[TIME_S, row, lane]
    return times_s

"""Station delays solved together with the hypocentres.

In each round the search relocates the events and leaves their travel times as planes, on which
the best delays are then found. The delays can shift all events at once by a fraction of a cell,
which would make misfits on the lattice jump about. So here an event's misfit is its minimum
between the nodes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from workers.jit.compiler import kernel
from workers.jit.lanes import WIDTH, at, put
from workers.problem import Floats, P, Problem, Singles
from workers.search.delay_system import CHANGE_S, empty_system, improve_delays, rest_events
from workers.search.picks import PICKED_S, STATION, WEIGHT, Picks
from workers.search.planes import FREE, LAG_S, MISFIT, MOVE, NODE, Planes, empty_planes
from workers.search.shots import Shots, fit_shots

_MOST_HALVINGS = 3
# Delays can imitate a shift of one tight cluster, and the planes then send it far astray.
_ASTRAY = 1.1  # times the misfit before the step
_LEAST_RESTRAINT, _TIGHTENING, _EASING = 1e-4, 10.0, 0.4
_MOST_RETREATS = 5


class Effort(NamedTuple):
    """How far to iterate. Gains are shares of the misfit."""

    most_rounds: int
    tolerance: float  # a gain that is not worth a step
    trusted_gain: float  # up to this, the planes' forecast stands without another relocation


class Fit(NamedTuple):
    """The earthquakes under one set of delays."""

    total: float  # the shots' misfit included
    delay_s: Floats  # (station, phase)
    misfit: Floats
    origin_s: Floats
    cells: Singles  # (earthquake, 3)


def delay_gauge(problem: Problem) -> Floats:
    """Delays are held to a zero P mean over the picked stations, or to zero at the reference."""
    gauge = np.zeros((len(problem.station_km), 2))
    gauge[problem.pick_station, problem.pick_phase] = 1
    if gauge[:, P].any():
        gauge[:, 1 - P] = 0
    if problem.reference_station >= 0 and gauge[problem.reference_station].any():
        gauge[np.arange(len(gauge)) != problem.reference_station] = 0
    return gauge.ravel()


def _planes_for(problem: Problem, picks: Picks, shots: Shots | None) -> Planes:
    event, row = np.nonzero(np.arange(picks.values.shape[2]) < picks.start[:, 2:])
    channel = 2 * picks.values[event, STATION, row].astype(np.int64) + (
        row >= picks.start[event, 1]
    )
    weight = picks.values[event, WEIGHT, row].astype(float)
    if shots is None:
        return empty_planes(problem.n_events, event, channel, weight, problem.huber_sigmas)
    shot = len(picks.start) + np.arange(len(shots.misfit))
    planes = empty_planes(
        problem.n_events,
        np.append(event, np.repeat(shot, np.diff(shots.start))),
        np.append(channel, 2 * shots.station + shots.phase),
        np.append(weight, shots.precision**2),
        problem.huber_sigmas,
    )
    planes.events[shot // WIDTH, FREE, shot % WIDTH] = np.isnan(shots.known_origin_s)
    return planes


@kernel
def _take_off(delay_s: Floats, picked_s: Singles, picks: Picks) -> None:
    for event in range(len(picks.start)):
        for phase in range(2):
            for row in range(at(picks.start, (event, phase)), at(picks.start, (event, phase + 1))):
                delay = at(delay_s, (int(at(picks.values, (event, STATION, row))), phase))
                put(picks.values, (event, PICKED_S, row), at(picked_s, (event, row)) - delay)


@kernel
def _read_events(planes: Planes, picks: Picks, fits: Floats, cells: Singles) -> None:
    for event in range(len(picks.start)):
        group, place = event >> 3, event & 7
        put(fits, (0, event), at(planes.events, (group, MISFIT, place)))
        put(fits, (1, event), at(planes.events, (group, MOVE, place)))
        for axis in range(3):
            moved = at(planes.events, (group, MOVE + 1 + axis, place)) / picks.spacing_km
            cell = at(planes.events, (group, NODE + 1 + axis, place)) + moved
            put(cells, (event, axis), min(max(cell, 0.0), picks.shape[axis] - 1.0))


class Terms:
    """The delays of one problem, carried from one model to the next."""

    def __init__(self, problem: Problem, picks: Picks, shots: Shots | None) -> None:
        self.delay_s = np.zeros((len(problem.station_km), 2))  # where the next `solve` starts
        self.restraint = 0.0  # on the steps of the delays, as Marquardt's; it too is carried over
        self.planes = _planes_for(problem, picks, shots)
        self._system = empty_system(self.planes, delay_gauge(problem))
        self._picks, self._shots = picks, shots
        self._picked_s = picks.values[:, PICKED_S].copy()

    def apply(self, delay_s: Floats) -> None:
        """Take these delays off the picked times, and fit the shots with them."""
        _take_off(delay_s, self._picked_s, self._picks)
        if (shots := self._shots) is None:
            return
        fit_shots(shots, delay_s)
        shot = np.repeat(np.arange(len(shots.misfit)), np.diff(shots.start))
        event = len(self._picks.start) + shot
        row = self.planes.row_of[event, np.arange(len(shot)) - shots.start[shot]]
        self.planes.rows[row, LAG_S, event % WIDTH] = shots.residual_s
        self.planes.events[event // WIDTH, MOVE, event % WIDTH] = 0

    def solve(self, relocate: Callable[[], None], centre: Singles, effort: Effort) -> Fit:
        """Improve the delays. `relocate` renews the planes, starting from the cells in `centre`.

        A step that does harm is shortened, and in the end taken back. One that goes astray is
        taken back at once, and tried again under more restraint.
        """
        best, halvings, retreats, rounds, has_stepped = None, 0, 0, 0, False
        while rounds < effort.most_rounds + 2 * retreats:
            rounds += 1
            self.apply(self.delay_s)
            relocate()
            fit = self._fit(rest_events(self.planes, self._system, self._picks, effort.tolerance))
            if best is not None and has_stepped and not fit.total < _ASTRAY * best.total + 1:
                if (retreats := retreats + 1) > _MOST_RETREATS:
                    break
                self.restraint = max(_TIGHTENING * self.restraint, _LEAST_RESTRAINT)
                self.delay_s[:], centre[:], has_stepped = best.delay_s, best.cells, False
                continue
            if best is not None and has_stepped and not fit.total < best.total:
                halvings += 1
                if halvings > _MOST_HALVINGS or fit.total < best.total * (1 + 5 * effort.tolerance):
                    break
                self.delay_s[:] = (self.delay_s + best.delay_s) / 2
                centre[:] = best.cells
                continue
            self.restraint *= _EASING if has_stepped else 1
            best, has_stepped = fit, True
            foreseen = improve_delays(self.planes, self._system, effort.tolerance, self.restraint)
            self.delay_s += self._system.channels[CHANGE_S].reshape(-1, 2)
            fit, gain = self._fit(foreseen), (best.total - foreseen) / (best.total + 1)
            centre[:] = fit.cells
            if 0 < gain < effort.trusted_gain:
                return fit
            if not gain > effort.tolerance:
                break
        assert best is not None
        self.delay_s[:], centre[:] = best.delay_s, best.cells
        return best

    def _fit(self, total: float) -> Fit:
        n_events = len(self._picks.start)
        fits, cells = np.empty((2, n_events)), np.empty((n_events, 3), dtype=np.float32)
        _read_events(self.planes, self._picks, fits, cells)
        return Fit(total, self.delay_s.copy(), fits[0], fits[1], cells)

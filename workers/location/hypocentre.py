"""One event's least misfit off the lattice, by Gauss-Newton steps on exact travel times."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from workers.earth import earth_of, flat_profile
from workers.huber import fit_origin, kept_share
from workers.jit.compiler import INLINE_OPTIONS, inline, kernel, subroutine
from workers.location.tables import TableScene, table_arrival
from workers.problem import Floats, Integers, Lattice, Medium, P, Problem
from workers.times.two_point import ray_in_earth

# Columns of a pick table: the sensor's position, then the reading.
X, Y, DEPTH, PHASE, TIME, PRECISION, CHANNEL = range(7)
# Columns of a ray table. The lag is the picked time less the travel time. A 3-D model adds
# the askew slopes to those that follow from the distance. The last three are those of a 1-D `Ray`.
LAG, DISTANCE, BY_DISTANCE, BY_DEPTH, ASKEW_X, ASKEW_Y, FASTEST, EXCESS, FAR_DEPTH = range(9)
_RAY_COLUMNS = 9

_SETTLED_MISFIT = 1e-3
_MAX_STEPS = 60


class Scene(NamedTuple):
    """What the events of one problem share in one medium."""

    p_profile: tuple[Floats, Floats]  # depths and velocities, flattened
    s_profile: tuple[Floats, Floats]
    earth_radius_km: float
    box_km: Floats  # (2, 3): the volume's lowest and highest coordinates
    spacing_km: float
    huber_sigmas: float


AnyScene = Scene | TableScene


class Fit(NamedTuple):
    """An event at one position."""

    misfit: float
    origin_s: float
    position_km: Floats
    rays: Floats  # (pick, 9)


class Fits(NamedTuple):
    """Every event of a problem at one position."""

    misfit: Floats  # (event,)
    origin_s: Floats
    position_km: Floats  # (event, 3)
    rays: Floats  # (pick, 9)
    scene: AnyScene  # that they were traced in

    def or_better(self, other: "Fits", pick_event: Integers) -> "Fits":
        """Each event from whichever fits it better, of two results in one scene."""
        moves = other.misfit < self.misfit
        return Fits(
            np.where(moves, other.misfit, self.misfit),
            np.where(moves, other.origin_s, self.origin_s),
            np.where(moves[:, None], other.position_km, self.position_km),
            np.where(moves[pick_event, None], other.rays, self.rays),
            self.scene,
        )


def box_of(lattice: Lattice) -> Floats:
    """The lowest and the highest corner of a lattice."""
    return lattice.position_km(np.array([[0, 0, 0], np.subtract(lattice.shape, 1)]))


def make_scene(problem: Problem, medium: Medium) -> Scene:
    """Prepare a medium for locating the events of a problem."""
    depth_km, vp, vs = (np.array(column, dtype=float) for column in medium)
    earth = earth_of(problem)
    return Scene(
        flat_profile(earth, depth_km, vp),
        flat_profile(earth, depth_km, vs),
        earth.radius_km,
        box_of(problem.lattice),
        float(problem.lattice.spacing_km),
        float(problem.huber_sigmas),
    )


def pick_table(problem: Problem, delay_s: Floats | None = None) -> Floats:
    """The (pick, 7) table of all events, with these (station, phase) delays taken off the times."""
    table = np.empty((len(problem.pick_time_s), 7))
    table[:, :PHASE] = problem.station_km.take(problem.pick_station, axis=0)
    table[:, PHASE], table[:, TIME] = problem.pick_phase, problem.pick_time_s
    table[:, PRECISION], table[:, CHANNEL] = 1 / problem.pick_sigma_s, problem.pick_channel
    if delay_s is not None:
        table[:, TIME] -= delay_s.take(problem.pick_channel)
    return table


def pick_tables(problem: Problem, delay_s: Floats | None = None) -> list[Floats]:
    """The `pick_table` of each event."""
    return np.split(pick_table(problem, delay_s), problem.event_start[1:-1])


@inline
def _trace_pick(
    profiles: tuple[tuple[Floats, Floats], tuple[Floats, Floats]], radius_km: float, picks: Floats,
    n: int, position_km: Floats, rays: Floats,
) -> None:  # fmt: skip
    east_km, north_km = position_km[X] - picks[n, X], position_km[Y] - picks[n, Y]
    distance_km = math.sqrt(east_km * east_km + north_km * north_km)
    profile = profiles[0] if picks[n, PHASE] == P else profiles[1]
    ray, rays[n, BY_DISTANCE], rays[n, BY_DEPTH] = ray_in_earth(
        profile, radius_km, distance_km, position_km[DEPTH], picks[n, DEPTH]
    )
    time_s, rays[n, FASTEST], rays[n, EXCESS], rays[n, FAR_DEPTH] = ray
    rays[n, ASKEW_X] = rays[n, ASKEW_Y] = 0.0
    rays[n, LAG], rays[n, DISTANCE] = picks[n, TIME] - time_s, distance_km


@subroutine
def _trace_layers(scene: Scene, picks: Floats, position_km: Floats) -> Floats:
    rays = np.empty((len(picks), _RAY_COLUMNS))
    profiles = scene.p_profile, scene.s_profile
    for n in range(len(picks)):
        _trace_pick(profiles, scene.earth_radius_km, picks, n, position_km, rays)
    return rays


@subroutine
def _trace_tables(scene: TableScene, picks: Floats, position_km: Floats) -> Floats:
    rays = np.zeros((len(picks), _RAY_COLUMNS))
    point = position_km[X], position_km[Y], position_km[DEPTH]
    for n in range(len(picks)):
        time_s, (by_x, by_y, by_depth) = table_arrival(scene, int(picks[n, CHANNEL]), point)
        x_km, y_km = point[0] - picks[n, X], point[1] - picks[n, Y]
        distance_km = math.hypot(x_km, y_km)
        per_km = (by_x * x_km + by_y * y_km) / max(distance_km, 1e-9) ** 2
        rays[n, LAG], rays[n, DISTANCE] = picks[n, TIME] - time_s, distance_km
        rays[n, BY_DISTANCE], rays[n, BY_DEPTH] = per_km * distance_km, by_depth
        rays[n, ASKEW_X], rays[n, ASKEW_Y] = by_x - per_km * x_km, by_y - per_km * y_km
    return rays


def trace_picks(scene: AnyScene, picks: Floats, position_km: Floats) -> Floats:
    """The ray table of an event at one position."""
    raise NotImplementedError("only kernels can call this")


@overload(trace_picks, jit_options=INLINE_OPTIONS | {"_nrt": True}, strict=False)
def _trace_picks_in(scene: Any, *_: Any) -> Any:
    trace: Any = _trace_layers if scene.instance_class is Scene else _trace_tables
    return lambda scene, picks, position_km: trace(scene, picks, position_km)


@subroutine
def misfit_of_rays(
    picks: Floats, rays: Floats, huber_sigmas: float, known_origin_s: float
) -> tuple[float, float]:
    """The misfit and the origin time: the known one, or if that is NaN the best."""
    return fit_origin(rays[:, LAG], picks[:, PRECISION], huber_sigmas, known_origin_s)


@kernel
def fit_at(scene: AnyScene, picks: Floats, position_km: Floats, known_origin_s: float) -> Fit:
    """An event's misfit at one position; `known_origin_s` is NaN unless the time is known."""
    rays = trace_picks(scene, picks, position_km)
    misfit, origin_s = misfit_of_rays(picks, rays, scene.huber_sigmas, known_origin_s)
    return Fit(misfit, origin_s, position_km, rays)


@kernel
def linearise(scene: AnyScene, picks: Floats, fit: Fit) -> tuple[Floats, Floats]:
    """H and g in misfit(position + d) = misfit - 2 g.d + d.H.d, the origin time projected out."""
    moments = np.zeros((4, 4))
    pull = np.zeros(3)
    slope = np.ones(4)
    for n in range(len(picks)):
        residual_s = fit.rays[n, LAG] - fit.origin_s
        share = kept_share(residual_s * picks[n, PRECISION], scene.huber_sigmas)
        weight = picks[n, PRECISION] ** 2 * share
        per_km = fit.rays[n, BY_DISTANCE] / max(fit.rays[n, DISTANCE], 1e-9)
        slope[X] = per_km * (fit.position_km[X] - picks[n, X]) + fit.rays[n, ASKEW_X]
        slope[Y] = per_km * (fit.position_km[Y] - picks[n, Y]) + fit.rays[n, ASKEW_Y]
        slope[DEPTH] = fit.rays[n, BY_DEPTH]
        for i in range(4):
            for j in range(4):
                moments[i, j] += weight * slope[i] * slope[j]
        for i in range(3):
            pull[i] += weight * slope[i] * residual_s
    curvature = np.empty((3, 3))
    for i in range(3):
        for j in range(3):
            curvature[i, j] = moments[i, j] - moments[i, 3] * moments[3, j] / moments[3, 3]
        curvature[i, i] += 1e-6  # an axis that no ray senses still has a step
    return curvature, pull


@subroutine
def bounded_step(
    scene: AnyScene,
    position_km: Floats,
    curvature: Floats,
    pull: Floats,
    level_km: float,
    vertical_km: float,
) -> tuple[Floats, float]:
    """The best position within these reaches and the volume, and the misfit it should save."""
    step = np.zeros(3)
    for _ in range(3000):
        change_km = 0.0
        for i in range(3):
            reach_km = vertical_km if i == DEPTH else level_km
            slack = pull[i]
            for j in range(3):
                slack -= curvature[i, j] * step[j]
            moved = step[i] + slack / curvature[i, i]
            moved = max(moved, -reach_km, scene.box_km[0, i] - position_km[i])
            moved = min(moved, reach_km, scene.box_km[1, i] - position_km[i])
            change_km, step[i] = max(change_km, abs(moved - step[i])), moved
        if change_km < 1e-7:
            break
    gain = 0.0
    target_km = np.empty(3)
    for i in range(3):
        target_km[i] = position_km[i] + step[i]
        gain += 2 * pull[i] * step[i]
        for j in range(3):
            gain -= step[i] * curvature[i, j] * step[j]
    return target_km, gain


@kernel
def nearest_minimum(scene: AnyScene, picks: Floats, start_km: Floats) -> Fit:
    """The nearest minimum of an earthquake's misfit within the volume.

    Depth has a trust region of its own: many minima lie on a kink at an interface, where the
    epicentre must still be free to settle.
    """
    fit = fit_at(scene, picks, start_km, math.nan)
    level_km = vertical_km = max(scene.spacing_km, 0.5)
    for _ in range(_MAX_STEPS):
        curvature, pull = linearise(scene, picks, fit)
        here_km = fit.position_km
        target_km, gain = bounded_step(scene, here_km, curvature, pull, level_km, vertical_km)
        if gain < _SETTLED_MISFIT:
            break
        trial = fit_at(scene, picks, target_km, math.nan)
        across_km = max(abs(target_km[X] - here_km[X]), abs(target_km[Y] - here_km[Y]))
        down_km = abs(target_km[DEPTH] - here_km[DEPTH])
        if fit.misfit - trial.misfit > 0.75 * gain:
            level_km, vertical_km = max(level_km, 2 * across_km), max(vertical_km, 2 * down_km)
        elif fit.misfit - trial.misfit < 0.25 * gain:
            if down_km > 0.25 * across_km:
                vertical_km = 0.3 * down_km
            else:
                level_km = 0.3 * across_km
        if trial.misfit < fit.misfit:
            fit = trial
    return fit


@kernel
def fit_events(
    scene: AnyScene, picks: Floats, event_start: Integers, start_km: Floats,
    is_shot: NDArray[np.bool_], known_origin_s: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:  # fmt: skip
    """The arrays of `Fits`: each shot at its start, and each earthquake's `nearest_minimum`."""
    misfit, origin_s = np.empty(len(start_km)), np.empty(len(start_km))
    position_km, rays = np.empty((len(start_km), 3)), np.empty((len(picks), _RAY_COLUMNS))
    for event in range(len(start_km)):
        first = event_start[event]
        own = picks[first : event_start[event + 1]]
        if is_shot[event]:
            fit = fit_at(scene, own, start_km[event], known_origin_s[event])
        else:
            fit = nearest_minimum(scene, own, start_km[event])
        misfit[event], origin_s[event] = fit.misfit, fit.origin_s
        for axis in range(3):
            position_km[event, axis] = fit.position_km[axis]
        for n in range(len(own)):
            for column in range(_RAY_COLUMNS):
                rays[first + n, column] = fit.rays[n, column]
    return misfit, origin_s, position_km, rays

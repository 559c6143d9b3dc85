"""Nodes that suit a catalogue's rays."""

import math

import numpy as np
from scipy.spatial import KDTree

from workers.problem import Floats, Medium, P, Problem
from workers.space import value_at
from workers.volume import Nodes

_ROUND_STEPS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
_STATIONS_APART = 0.5  # no finer: between stations, the top of the model has no rays
_PICKS_PER_CELL = 12  # the fewest, on average, for a cell that rays sample
_SAMPLED_RAYS, _POINTS_PER_RAY = 20_000, 40
_LEAST_RAYS = 5  # that make a cell sampled
_MOST_EVEN_CELLS = 50  # along a side; the margins are coarser
_FEWEST_PLANES, _MOST_PLANES = 7, 24  # evenly spaced in depth
_GROWTH = 1.5  # of the spacing from one plane to the next, outside the core
_DEPTH_PER_DISTANCE = 1 / 5  # rays turn no deeper in a crust
_SHARP_JUMP = 0.04  # in ln velocity


def round_spacing(least_km: float) -> float:
    """The first round number that is at least this."""
    power = 10.0 ** math.floor(math.log10(least_km))
    steps = (*_ROUND_STEPS, 10)
    return float(f"{power * next(s for s in steps if s * power >= least_km * (1 - 1e-9)):.2g}")


def _ray_ends_km(problem: Problem, position_km: Floats) -> tuple[Floats, Floats]:
    """Of the P picks, or of an even sample of them."""
    picks = np.flatnonzero((problem.pick_phase == P) | (problem.pick_phase != P).all())
    picks = picks[:: math.ceil(len(picks) / _SAMPLED_RAYS)]
    return position_km[problem.pick_event[picks]], problem.station_km[problem.pick_station[picks]]


def _ray_points_km(problem: Problem, position_km: Floats) -> Floats:
    """(ray, point, 3) along straight rays."""
    event_km, sensor_km = _ray_ends_km(problem, position_km)
    share = np.linspace(0, 1, _POINTS_PER_RAY)[:, None]
    return event_km[:, None] + share * (sensor_km - event_km)[:, None]


def core_km(problem: Problem, position_km: Floats) -> Floats:
    """The lowest and the highest corner of the box in which nearly all of the rays run."""
    points_km = _ray_points_km(problem, position_km).reshape(-1, 3)
    corners_km = np.array(
        [np.quantile(some_km, [0.005, 0.995], axis=0) for some_km in (points_km, position_km)]
    )
    return np.array([corners_km[:, 0].min(axis=0), corners_km[:, 1].max(axis=0)])


def vertical_spacing_km(level_km: float, height_km: float) -> float:
    """Half the level spacing, as far as that gives a sensible number of planes."""
    return round_spacing(
        max(min(level_km / 2, height_km / _FEWEST_PLANES), height_km / _MOST_PLANES, level_km / 10)
    )


def _stations_apart_km(problem: Problem) -> float:
    """From a typical pick's station to its three nearest neighbours."""
    picked, counts = np.unique(problem.pick_station, return_counts=True)
    if len(picked) < 2:
        return 0.0
    sensor_km = problem.station_km[picked]
    apart_km, _ = KDTree(sensor_km).query(sensor_km, np.arange(2, min(len(picked), 4) + 1))
    return float(np.median(np.repeat(apart_km.mean(axis=1), counts)))


def _sampled_cells(points_km: Floats, cell_km: Floats) -> int:
    cells = np.floor((points_km - points_km.min(axis=(0, 1))) / cell_km).astype(np.int64)
    number = np.ravel_multi_index(tuple(np.moveaxis(cells, -1, 0)), cells.max(axis=(0, 1)) + 1)
    is_entry = np.diff(number, axis=1, prepend=-1) != 0
    return int((np.unique(number[is_entry], return_counts=True)[1] >= _LEAST_RAYS).sum())


def spacing_for_rays(problem: Problem, position_km: Floats) -> tuple[float, float]:
    """The finest level and vertical spacing that the stations and the number of rays support."""
    points_km = _ray_points_km(problem, position_km)
    size_km = np.maximum(np.ptp(core_km(problem, position_km), axis=0), 1e-3)
    width_km, n_spare = size_km[:2].max(), len(problem.pick_phase) - 4 * problem.n_events
    least_km = max(_STATIONS_APART * _stations_apart_km(problem), width_km / _MOST_EVEN_CELLS)
    level_km = round_spacing(0.9 * min(least_km, width_km / 10))
    while True:
        vertical_km = vertical_spacing_km(level_km, size_km[2])
        n_cells = _sampled_cells(points_km, np.array([level_km, level_km, vertical_km]))
        if n_cells * _PICKS_PER_CELL <= n_spare or level_km > width_km / 5:
            return level_km, vertical_km
        level_km = round_spacing(1.01 * level_km)


def _margin(first_km: float, step_km: float, end_km: float) -> list[float]:
    """Ever wider planes beyond `first_km`, until one has passed the end. The step has a sign."""
    planes_km, width_km = [first_km], step_km
    while len(planes_km) == 1 or (end_km - planes_km[-1]) * step_km > 0:
        planes_km.append(planes_km[-1] + round(2 * width_km / step_km) * step_km / 2)
        width_km *= _GROWTH
    return planes_km[1:]


def _even_planes(low_km: float, high_km: float, spacing_km: float) -> Floats:
    first, last = math.floor(low_km / spacing_km), math.ceil(high_km / spacing_km)
    return np.arange(first, last + 1, dtype=float) * spacing_km


def _level_planes(core: Floats, ends_km: Floats, spacing_km: float) -> Floats:
    even_km = _even_planes(core[0], core[1], spacing_km)
    before_km = _margin(even_km[0], -spacing_km, ends_km.min())[::-1]
    return np.concatenate([before_km, even_km, _margin(even_km[-1], spacing_km, ends_km.max())])


def _with_jumps(planes_km: Floats, medium: Medium, spacing_km: float) -> Floats:
    """Each sharp jump of the start becomes a thin ramp, in place of the planes nearest to it."""
    ln_vp = np.log(medium.vp_km_s)
    rows = np.flatnonzero((np.diff(medium.depth_km) == 0) & (np.abs(np.diff(ln_vp)) > _SHARP_JUMP))
    ramps_km: list[float] = []
    for jump_km in medium.depth_km[rows[np.argsort(-np.abs(np.diff(ln_vp))[rows], kind="stable")]]:
        is_inside = planes_km[0] + spacing_km / 2 < jump_km < planes_km[-1] - spacing_km / 2
        if is_inside and all(abs(jump_km - other_km) > 1.5 * spacing_km for other_km in ramps_km):
            ramps_km.append(jump_km)
            is_kept = np.abs(planes_km - jump_km) > 0.7 * spacing_km
            is_kept[[0, -1]] = True
            planes_km = np.union1d(planes_km[is_kept], jump_km + spacing_km * np.array([-1, 1]) / 5)
    return planes_km


def nodes_for_rays(
    problem: Problem, position_km: Floats, medium: Medium, spacing_km: tuple[float, float]
) -> Nodes:
    """Even where the rays are, and ever wider out to the last station and the deepest ray."""
    level_km, vertical_km = spacing_km
    core = core_km(problem, position_km)
    ends_km = np.concatenate([position_km, problem.station_km[np.unique(problem.pick_station)]])
    x_km, y_km = (_level_planes(core[:, axis], ends_km[:, axis], level_km) for axis in (0, 1))
    far_km = np.quantile(problem.bearings(position_km)[0], 0.99)
    bottom_km = max(ends_km[:, 2].max(), ends_km[:, 2].min() + _DEPTH_PER_DISTANCE * far_km)
    even_km = _even_planes(ends_km[:, 2].min(), core[1, 2], vertical_km)
    depth_km = np.concatenate([even_km, _margin(even_km[-1], vertical_km, bottom_km)])
    return Nodes(x_km.round(9), y_km.round(9), _with_jumps(depth_km, medium, vertical_km).round(9))


def on_nodes(medium: Medium, nodes: Nodes) -> Floats:
    """The (phase, node) ln velocities whose profile is nearest to a 1-D model's in slowness."""
    planes_km = nodes.depth_km
    depth_km = np.interp(
        np.arange(0.025, len(planes_km) - 1, 0.05), range(len(planes_km)), planes_km
    )
    hats = np.array([np.interp(depth_km, planes_km, one) for one in np.eye(len(planes_km))]).T
    profiles = []
    for column in medium[1:]:
        velocity = value_at(medium.depth_km, column, depth_km, layered=False)
        fitted = np.linalg.lstsq(hats / velocity[:, None] ** 2, 1 / velocity)[0]
        # A fit overshoots at a corner, and would put a slow zone where the model has none.
        near = np.where(hats > 0, velocity[:, None], np.nan)
        profiles.append(np.clip(fitted, np.nanmin(near, axis=0), np.nanmax(near, axis=0)))
    return np.tile(np.log(profiles), nodes.size // len(planes_km))

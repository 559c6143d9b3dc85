"""The part of a 3-D model that a problem's rays can reach, its tables, and the rays themselves."""

import math
import uuid
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from workers.location.hypocentre import box_of
from workers.location.tables import TableScene
from workers.problem import Floats, Integers, Lattice, P, Problem, S
from workers.times.volume import (
    LANES,
    Fields,
    field_bytes,
    field_lattice,
    ray_step_km,
    solve_fields,
    trace_rays,
)
from workers.volume import Volume, turned

# Nodes in all of a problem's tables, and the fewest and the most in one.
_ALL_NODES, _FEWEST_NODES, _MOST_NODES = 50_000_000, 100_000, 400_000
_SLOPE_MARGIN = 1.1  # by which a table's slope may exceed the slowness


class Region(NamedTuple):
    """All that is needed to solve a problem's tables. Positions are along the grid's own axes."""

    volume: Volume
    rotation_deg: float
    radius_km: float
    station_km: Floats  # (station, 3)
    is_picked: NDArray[np.bool_]  # (station, phase)
    lattice: Lattice  # of the tables
    step_km: float  # of the rays
    name: str  # by which a worker knows that it holds these tables already

    @property
    def needed_bytes(self) -> int:
        """The memory of `solve_scene` at its peak."""
        return field_bytes(self.lattice, int(self.is_picked.sum()))


class Arrivals(NamedTuple):
    """The times of bent rays."""

    time_s: Floats
    is_unsound: NDArray[np.bool_]  # the path is a real one, but may not be the first to arrive


def reach_of(problem: Problem) -> Floats:
    """The (point, 3) ends of a problem's rays: its stations, its shots and its volume's corners."""
    box_km = box_of(problem.lattice)
    corners_km = box_km[list(np.ndindex(2, 2, 2)), np.arange(3)]
    shots_km = problem.known_km[np.isfinite(problem.known_km[:, 0])]
    return np.concatenate(
        [problem.station_km[np.unique(problem.pick_station)], shots_km, corners_km]
    )


def plan_region(problem: Problem, volume: Volume, rotation_deg: float) -> Region:
    """Size the tables. They depend on the problem alone, so that results do not on the machine."""
    is_picked = np.zeros((len(problem.station_km), 2), dtype=bool)
    is_picked[problem.pick_station, problem.pick_phase] = True
    points_km, radius_km = turned(reach_of(problem), rotation_deg), problem.earth_radius_km
    count = min(max(_ALL_NODES // int(is_picked.sum()), _FEWEST_NODES), _MOST_NODES)
    lattice = _lattice_of(volume, points_km, radius_km, count, problem.lattice.spacing_km)
    station_km, step_km = (
        turned(problem.station_km, rotation_deg),
        _step_km(volume, points_km, lattice),
    )
    return Region(
        volume, rotation_deg, radius_km, station_km, is_picked, lattice, step_km, uuid.uuid4().hex
    )


def _lattice_of(
    volume: Volume, points_km: Floats, radius_km: float, count: int, finest_km: float
) -> Lattice:
    """A lattice for fields between the points, of about so many nodes."""
    spacing_km = max(float(np.ptp(points_km, axis=0).max()) / 100, finest_km)
    for _ in range(4):
        size = math.prod(field_lattice(volume.nodes, points_km, spacing_km, radius_km).shape)
        spacing_km = max(spacing_km * (size / count) ** (1 / 3), finest_km)
    return field_lattice(volume.nodes, points_km, spacing_km, radius_km)


def _step_km(volume: Volume, points_km: Floats, lattice: Lattice) -> float:
    return min(ray_step_km(volume.nodes, points_km), 2 * lattice.spacing_km)


def solve_scene(region: Region, problem: Problem) -> TableScene:
    """The tables of a region, for the problem that it was planned for or any part of that."""
    volume, is_picked = region.volume, region.is_picked
    p, s = (
        solve_fields(
            volume, phase, region.station_km[is_picked[:, phase]], region.lattice, region.radius_km
        )
        for phase in (P, S)
    )
    turn = math.radians(region.rotation_deg)
    return TableScene(
        p,
        s,
        np.cumsum(is_picked, axis=0).ravel() - 1,
        math.sin(turn),
        math.cos(turn),
        _steepest_s_km(volume, region.lattice),
        box_of(problem.lattice),
        float(problem.lattice.spacing_km),
        float(problem.huber_sigmas),
    )


def _steepest_s_km(volume: Volume, lattice: Lattice) -> Floats:
    """The (phase, level) most slowness from the level above to the second below."""
    depth_km, slowest = volume.nodes.depth_km, volume.velocity_km_s.min(axis=(1, 2))
    steepest = np.empty((2, lattice.shape[2]))
    for level, level_km in enumerate(lattice.axis_km(2)):
        top_km, bottom_km = level_km - lattice.spacing_km, level_km + 2 * lattice.spacing_km
        at_km = np.clip(depth_km, top_km, bottom_km)
        steepest[:, level] = [1 / np.interp(at_km, depth_km, values).min() for values in slowest]
    return _SLOPE_MARGIN * steepest


def bend_rays(
    region: Region, scene: TableScene, channel: Integers, from_km: Floats
) -> tuple[Arrivals, Floats]:
    """The rays from (ray, 3) positions to these channels, and what the tables miss of them."""
    source, end_km = scene.source[channel], turned(from_km, region.rotation_deg)
    found = Arrivals(np.empty(len(source)), np.empty(len(source), dtype=bool))
    read_s = np.empty(len(source))
    for phase, fields in ((P, scene.p_fields), (S, scene.s_fields)):
        of = channel % 2 == phase
        found.time_s[of], found.is_unsound[of] = _arrivals(
            region.volume, phase, fields, source[of], end_km[of], region.step_km
        )
        read_s[of] = fields.times_s(source[of], end_km[of])
    return found, found.time_s - read_s


def _arrivals(
    volume: Volume, phase: int, fields: Fields, source: Integers, end_km: Floats, step_km: float
) -> Arrivals:
    rays = trace_rays(volume, phase, fields, source, end_km, step_km=step_km, derivatives=False)
    return Arrivals(rays.time_s, rays.status != 0)


def arrivals_between(
    volume: Volume,
    rotation_deg: float,
    radius_km: float,
    phase: Integers,
    sensor_km: Floats,
    from_km: Floats,
) -> Arrivals:
    """Rays between any (ray, 3) positions, east and north. A few tables are held at a time."""
    found = Arrivals(np.empty(len(phase)), np.empty(len(phase), dtype=bool))
    sensor_km, from_km = turned(sensor_km, rotation_deg), turned(from_km, rotation_deg)
    ends_km = np.concatenate([sensor_km, from_km])
    points_km = np.array([ends_km.min(axis=0), ends_km.max(axis=0)])
    lattice = _lattice_of(volume, points_km, radius_km, _FEWEST_NODES, 1e-6)
    step_km = _step_km(volume, points_km, lattice)
    for wave in (P, S):
        rays = np.flatnonzero(phase == wave)
        source_km, source = np.unique(sensor_km[rays], axis=0, return_inverse=True)
        for first in range(0, len(source_km), LANES):
            fields = solve_fields(volume, wave, source_km[first:][:LANES], lattice, radius_km)
            is_own = source // LANES == first // LANES
            own = rays[is_own]
            found.time_s[own], found.is_unsound[own] = _arrivals(
                volume, wave, fields, source[is_own] - first, from_km[own], step_km
            )
    return found

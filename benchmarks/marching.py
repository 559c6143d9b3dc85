"""First arrivals in a 3-D table, by scikit-fmm. This shares no code with velsweep's own solver.

Marching alone is tens of ms off on any grid that we can afford. So its fields only choose the
rays, which are then relaxed to their least time in the table itself.
"""

import hashlib
from pathlib import Path

import numpy as np
import pandas as pd
import skfmm
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from benchmarks.earths.rays import RADIUS_KM, Floats
from explorer.projection import Projection

_SOURCE_CELLS = 2.5  # within this of a station, rays are straight
_MARGIN_CELLS = 4
_LEAST_SEGMENTS, _LONGEST_SEGMENT_KM = 48, 3.3
_RELAXATIONS = 8
_NUDGE_CELLS = 0.02
_AXES = ["longitude", "latitude", "depth_km"]


def _read(values: NDArray[np.floating], index: Floats) -> Floats:
    return np.asarray(map_coordinates(values, index, output=float, order=1, mode="nearest"))


class Marcher:
    """A flattened grid in a table of evenly spaced nodes. Positions inside it are in cells."""

    def __init__(
        self, table: pd.DataFrame, projection: Projection, box_km: Floats, spacing_km: float
    ) -> None:
        """`box_km` is the lowest and the highest corner of all that rays may reach."""
        self.spacing_km = spacing_km
        self.origin_km = box_km[0] - _MARGIN_CELLS * spacing_km
        self.shape = tuple(np.ceil(self._cells(box_km[1:])[:, 0]).astype(int) + _MARGIN_CELLS)
        diagonal_km = float(np.linalg.norm(np.ptp(box_km, axis=0)))
        self._segments = max(_LEAST_SEGMENTS, round(diagonal_km / _LONGEST_SEGMENT_KM))
        longitudes, latitudes, self._depths_km = (np.unique(table[name]) for name in _AXES)
        ordered = table.sort_values(_AXES)
        self._velocity = {
            phase: ordered[f"v{phase.lower()}"]
            .to_numpy()
            .reshape(len(longitudes), len(latitudes), -1)
            for phase in "PS"
        }
        columns_km = self.origin_km[:2, None, None] + spacing_km * np.indices(self.shape[:2])
        latitude, longitude = projection.to_degrees(*columns_km)
        self._column_index = [
            (degrees - planes[0]) / np.ptp(planes) * (len(planes) - 1)
            for degrees, planes in ((longitude, longitudes), (latitude, latitudes))
        ]

    def _cells(self, position_km: Floats) -> Floats:
        x_km, y_km, depth_km = position_km.T
        flat_km = np.array([x_km, y_km, -RADIUS_KM * np.log1p(-depth_km / RADIUS_KM)])
        return (flat_km - self.origin_km[:, None]) / self.spacing_km

    def _seconds_per_cell(self, phase: str, cells: Floats) -> Floats:
        shrink = np.exp(-(self.origin_km[2] + self.spacing_km * cells[2]) / RADIUS_KM)
        level = np.interp(RADIUS_KM * (1 - shrink), self._depths_km, range(len(self._depths_km)))
        index = np.array([*(_read(index, cells[:2]) for index in self._column_index), level])
        return self.spacing_km * shrink / _read(self._velocity[phase], index)

    def _straight_s(self, phase: str, start: Floats, end: Floats, samples: int) -> Floats:
        shares = (np.arange(samples) + 0.5) / samples
        total = sum(self._seconds_per_cell(phase, start + s * (end - start)) for s in shares)
        return np.linalg.norm(end - start, axis=0) * total / samples

    def fields(self, phase: str, stations_km: Floats, cache: Path) -> NDArray[np.float32]:
        """The (station, x, y, depth) times, which are solved once and kept in the folder."""
        nodes = np.indices(self.shape, dtype=float).reshape(3, -1)
        speed = np.ascontiguousarray(1 / self._seconds_per_cell(phase, nodes)).reshape(self.shape)
        sources = self._cells(stations_km).T
        digest = hashlib.sha256(speed.tobytes() + sources.tobytes()).hexdigest()[:12]
        kept = cache / f"field-{digest}.npy"
        if not kept.exists():
            cache.mkdir(parents=True, exist_ok=True)
            time_s = [self._march(phase, speed, nodes, source[:, None]) for source in sources]
            np.save(partial := kept.with_suffix(".partial.npy"), time_s)
            partial.rename(kept)
        return np.load(kept, mmap_mode="r")

    def _march(
        self, phase: str, speed: Floats, nodes: Floats, source: Floats
    ) -> NDArray[np.float32]:
        near = np.linalg.norm(nodes - source, axis=0) < 2 * _SOURCE_CELLS
        front_s = np.ones(speed.size)
        front_s[near] = self._straight_s(phase, source, nodes[:, near], 4)
        front_s[near] -= _SOURCE_CELLS * self._seconds_per_cell(phase, source)
        front_s = front_s.reshape(self.shape)
        time_s = np.where(front_s < 0, front_s, skfmm.travel_time(front_s, speed, order=2))
        return time_s.astype(np.float32)

    def times_s(
        self, phase: str, field: NDArray[np.float32], station_km: Floats, events_km: Floats
    ) -> Floats:
        """The times from (event, 3) positions to the station of this field."""
        path = _descend(
            field, self._cells(events_km), self._cells(station_km[None]), self._segments
        )
        # The steepest descent of time, as a string under tension would follow it.
        inner = np.eye(self._segments - 1)
        give = np.linalg.inv(2 * inner - np.eye(len(inner), k=1) - np.eye(len(inner), k=-1))
        time_s, share = self._path_s(phase, path, 1), np.ones(len(events_km))
        for _ in range(_RELAXATIONS):
            trial = path.copy()
            trial[..., 1:-1] -= share[:, None] * self._pull(phase, path) @ give
            trial_s = self._path_s(phase, trial, 1)
            is_faster = trial_s < time_s
            path[:, is_faster], time_s[is_faster] = trial[:, is_faster], trial_s[is_faster]
            share[~is_faster] /= 2.5
        return self._path_s(phase, path, 4)

    def _path_s(self, phase: str, path: Floats, samples: int) -> Floats:
        return self._straight_s(phase, path[..., :-1], path[..., 1:], samples).sum(axis=1)

    def _pull(self, phase: str, path: Floats) -> Floats:
        """The gradient of time across the ray at each inner point, over the ray's tension."""
        middle, segment = (path[..., 1:] + path[..., :-1]) / 2, np.diff(path)
        length = np.linalg.norm(segment, axis=0)
        slowness = self._seconds_per_cell(phase, middle)
        nudged = middle[:, None] + _NUDGE_CELLS * np.eye(3)[..., None, None]
        drag = (self._seconds_per_cell(phase, nudged) - slowness) / _NUDGE_CELLS * length / 2
        pull = drag[..., 1:] + drag[..., :-1] - np.diff(slowness * segment / length)
        along = path[..., 2:] - path[..., :-2]
        pull -= along * np.sum(pull * along, axis=0) / np.sum(along**2, axis=0)
        return pull / np.mean(slowness / length, axis=1, keepdims=True)


def _descend(field: NDArray[np.float32], starts: Floats, source: Floats, segments: int) -> Floats:
    """The (3, ray, point) paths down a field to its source, in segments of equal length."""
    slopes = [np.asarray(slope) for slope in np.gradient(field)]
    points = [starts]
    while (going := np.linalg.norm(points[-1] - source, axis=0) > _SOURCE_CELLS).any():
        if len(points) > 2 * sum(field.shape):
            raise RuntimeError(f"{going.sum()} rays never reached their station")
        points.append(here := points[-1].copy())
        slope = np.array([_read(component, here[:, going]) for component in slopes])
        here[:, going] -= slope / np.linalg.norm(slope, axis=0)
    traced = np.stack([*points, np.broadcast_to(source, starts.shape)], axis=-1)
    steps = np.linalg.norm(np.diff(traced, prepend=traced[..., :1]), axis=0)
    path = np.empty((*starts.shape, segments + 1))
    for ray, along in enumerate(np.cumsum(steps, axis=1)):
        even = np.linspace(0, along[-1], segments + 1)
        path[:, ray] = [np.interp(even, along, values) for values in traced[:, ray]]
    return path

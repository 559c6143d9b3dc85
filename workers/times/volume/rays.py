"""Rays traced back through a field to its source, and then bent in the volume itself."""

import math
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from workers.jit.compiler import inline, kernel, subroutine
from workers.problem import Floats, Integers
from workers.times.volume.bending import Bent, Polylines, bend
from workers.times.volume.cells import Cells, cells_of
from workers.times.volume.fields import is_inside
from workers.times.volume.sensitivity import sensitivity_of
from workers.times.volume.tables import Fields, field_time_and_gradient
from workers.times.volume.vectors import Vector, dot, minus, norm, plus, row, scaled, set_row
from workers.volume import Volume

_RAYS_AT_ONCE = 2048
_FEWEST_STEPS, _MOST_STEPS = 4, 4096  # along the straight line
_LONGEST = 8  # vertices for each step of the straight line
_FINEST = 32  # strides in a step
# In steps, for a length times the square of the angle through which it turns:
_TURNING = 0.03  # beyond which a stride is halved
_CORNER = 0.02  # beyond which a vertex is added
_NO_LENGTH = 1e-9  # of a step


class RayStatus(IntEnum):
    """Why a ray may not be the first arrival. Its time is still that of a real path."""

    SOUND = 0
    OUTSIDE = 1  # it ends beyond the field's lattice
    UNSETTLED_FIELD = 2  # the sweeps of its source did not converge
    UNTRACED = 3  # the field did not lead to the source, so a straight line was bent
    UNSETTLED = 4  # the bending did not converge


class Rays(NamedTuple):
    """One entry per ray. A ray of no length has no gradient, and leaves downwards."""

    time_s: Floats
    gradient_s_km: Floats  # (ray, 3): d time / d end position
    leaving: Floats  # (ray, 3): the unit direction at the source
    length_km: Floats
    status: NDArray[np.int8]  # a RayStatus
    sensitivity: sparse.csr_array | None  # (ray, node): d time / d ln(velocity)


def trace_rays(
    volume: Volume, phase: int, fields: Fields, source: ArrayLike, end_km: ArrayLike,
    *, step_km: float, derivatives: bool = True,
) -> Rays:  # fmt: skip
    """First arrivals from (m,) sources of the fields, given by number, to (m, 3) ends.

    The fields only choose the branch, so those of a similar volume will do. `step_km` is the
    length of a segment where a ray is nearly straight: see `ray_step_km`.
    """
    source, end_km = fields.checked(source, end_km)
    cells, count, blocks = cells_of(volume, phase, fields.radius_km), len(source), []
    rays = Rays(
        np.empty(count), np.empty((count, 3)), np.empty((count, 3)), np.empty(count),
        np.empty(count, dtype=np.int8), None,
    )  # fmt: skip
    for part, bent, status in _bent_rays(cells, fields, source, end_km, step_km):
        # The polylines run from the end to the source.
        rays.time_s[part], rays.gradient_s_km[part] = bent.time_s, bent.by_start_s_km
        rays.length_km[part], rays.status[part] = bent.length_km, status
        rays.leaving[part] = -bent.by_end_s_km
        if derivatives:
            blocks.append(sensitivity_of(cells, bent.lines))
    rays.leaving[:, :2] /= 1 - fields.source_km[source, 2:] / fields.radius_km
    rays.leaving[~rays.leaving.any(axis=1), 2] = 1
    rays.leaving[:] /= np.linalg.norm(rays.leaving, axis=1, keepdims=True)
    return rays._replace(sensitivity=sparse.vstack(blocks, format="csr")) if derivatives else rays


def ray_paths(
    volume: Volume, phase: int, fields: Fields, source: ArrayLike, end_km: ArrayLike,
    *, step_km: float,
) -> list[Floats]:  # fmt: skip
    """The (vertex, 3) polylines of the rays of `trace_rays`, each from its source to its end."""
    source, end_km = fields.checked(source, end_km)
    cells = cells_of(volume, phase, fields.radius_km)
    return [
        bent.lines.points_km[first:end][::-1].copy()
        for _, bent, _ in _bent_rays(cells, fields, source, end_km, step_km)
        for first, end in zip(bent.lines.first, bent.lines.end, strict=True)
    ]


def _bent_rays(
    cells: Cells, fields: Fields, source: Integers, end_km: Floats, step_km: float
) -> Iterator[tuple[slice, Bent, NDArray[np.int8]]]:
    """The rays and their status, a part at a time. There is one part even without rays."""
    if not 0 < step_km < math.inf:
        raise ValueError(f"the step of a ray must be positive, not {step_km} km")
    for begin in range(0, max(len(source), 1), _RAYS_AT_ONCE):
        part = slice(begin, begin + _RAYS_AT_ONCE)
        distance_km = np.linalg.norm(end_km[part] - fields.source_km[source[part]], axis=1)
        own_step_km = np.clip(step_km, distance_km / _MOST_STEPS, distance_km / _FEWEST_STEPS)
        room = np.ones(len(distance_km), dtype=np.int64)
        has_length = distance_km > _NO_LENGTH * step_km
        room[has_length] = _LONGEST * distance_km[has_length] / own_step_km[has_length]
        first, points_km = np.zeros(len(room) + 1, dtype=np.int64), np.empty((room.sum(), 3))
        status = np.zeros(len(room), dtype=np.int8)
        _trace_back(fields, source[part], end_km[part], own_step_km, room, first, points_km, status)
        bent = bend(cells, Polylines(first[:-1], first[1:], points_km), own_step_km)
        status[~bent.is_settled] = RayStatus.UNSETTLED
        status[~fields.is_settled[source[part]]] = RayStatus.UNSETTLED_FIELD
        status[~is_inside(fields.lattice, end_km[part])] = RayStatus.OUTSIDE
        yield part, bent, status


@inline
def _downhill(fields: Fields, source: int, point: Vector) -> Vector:
    gradient = field_time_and_gradient(fields, source, point)[1]
    return scaled(-1 / norm(gradient), gradient)


@subroutine
def _descend(
    fields: Fields, source: int, step_km: float, points_km: Floats, vertex: int, last: int
) -> int:
    """Follow a field downhill from a vertex, adding vertices. Returns the number of the one
    from which the source is a short straight line, or -1 if that would not be before `last`."""
    point, goal = row(points_km, vertex), row(fields.source_km, source)
    heading, stride_km = _downhill(fields, source, point), step_km
    for _ in range((last - vertex) * _FINEST):
        if norm(minus(goal, point)) < 1.2 * stride_km:
            return vertex
        ahead = _downhill(fields, source, plus(point, stride_km, heading))
        # Heun's rule, in shorter strides where the heading turns, so as to overshoot no layer.
        turning = stride_km * 2 * (1 - dot(heading, ahead)) / (_TURNING * step_km)
        if turning > 1 and stride_km > step_km / _FINEST:
            stride_km /= 2
            continue
        point, heading = plus(point, stride_km / 2, plus(heading, 1.0, ahead)), ahead
        stride_km = min(2 * stride_km, step_km) if turning < 0.25 else stride_km
        chord = minus(point, row(points_km, vertex))
        chord_km = norm(chord)
        if chord_km > 0.9 * step_km or 2 * (chord_km - dot(chord, heading)) > _CORNER * step_km:
            vertex += 1
            if vertex == last:
                break
            set_row(points_km, vertex, point)
    return -1


@kernel
def _trace_back(
    fields: Fields, source: Integers, end_km: Floats, step_km: Floats, room: Integers,
    first: Integers, points_km: Floats, status: NDArray[np.int8],
) -> None:  # fmt: skip
    """The polyline from each end to its source, in at most `room` vertices."""
    for ray in range(len(source)):
        end, goal = row(end_km, ray), row(fields.source_km, source[ray])
        vertex, last = first[ray], first[ray] + room[ray] - 1
        set_row(points_km, vertex, end)
        if room[ray] > 1:
            vertex = _descend(fields, source[ray], step_km[ray], points_km, vertex, last)
        if vertex < 0:
            status[ray], steps = RayStatus.UNTRACED.value, room[ray] // _LONGEST
            for count in range(steps):
                vertex = first[ray] + count
                set_row(points_km, vertex, plus(end, count / steps, minus(goal, end)))
        vertex = min(vertex + 1, last)
        set_row(points_km, vertex, goal)
        first[ray + 1] = vertex + 1

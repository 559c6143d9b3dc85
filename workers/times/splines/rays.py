"""Rays in splines, each shot from a guide that a field of first arrivals has chosen."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from workers.earth import flat_depth_km, stretch
from workers.jit.compiler import kernel
from workers.jit.lanes import WIDTH, at, load, put, store
from workers.problem import Floats, Integers, Singles
from workers.times.splines.curve import (
    Curve,
    Rows,
    aim_steps,
    empty_curve,
    empty_rows,
    end_row,
    place_steps,
    spread_time,
    time_along,
)
from workers.times.splines.field import Field, field_of, length, slowness_at
from workers.times.splines.model import Splines
from workers.times.splines.shooting import Legs, empty_legs, shoot
from workers.times.volume import Rays, RayStatus

_LATER = 1e-4  # of its time: a ray so much later than its guide is on another branch
_USUAL_ENTRIES = 250
_UNSETTLED = RayStatus.UNSETTLED.value


def shoot_rays(
    splines: Splines, phase: int, guides_km: Sequence[Floats], *, step_km: float,
    radius_km: float = math.inf,
) -> Rays:  # fmt: skip
    """The rays that lie near (vertex, 3) polylines, such as those of `ray_paths`.

    Where the shooting fails, or finds only a later arrival, the smoothed guide stands in, and is
    marked UNSETTLED. Steps are half a cell long, or `step_km` if that is less. The sensitivity is
    by the logarithms of the splines' own velocities. The lengths are those of the guides.
    """
    field, centre_km = field_of(splines, phase, radius_km)
    count, shape = len(guides_km), splines.nodes.shape
    first = np.cumsum([0, *map(len, guides_km)])
    true_km = np.concatenate([np.empty((0, 3)), *guides_km])
    flat_km = np.column_stack([true_km[:, :2], flat_depth_km(true_km[:, 2], radius_km)])
    source_km = _as_lanes(flat_km[first[:-1]] - centre_km)
    guide_km = _as_lanes(flat_km - np.repeat(flat_km[first[:-1]], np.diff(first), axis=0))
    chords_km = np.linalg.norm(np.diff(flat_km, axis=0), axis=1) / stretch(
        true_km[1:, 2], radius_km
    )
    along_km = np.r_[0, np.cumsum(chords_km)]
    length_km = along_km[first[1:] - 1] - along_km[first[:-1]]

    most_steps = int(length_km.max(initial=0) / step_km) + 4 * sum(shape)
    curve, legs = empty_curve(most_steps, np.diff(first).max(initial=0)), empty_legs(most_steps)
    time_s, status = np.zeros(count), np.zeros(count, dtype=np.int8)
    ends_s_km = np.zeros((count, 2, WIDTH), dtype=np.float32)
    blocks, done = [sparse.csr_array((0, math.prod(shape)), dtype=np.float32)], 0
    while done < count:
        rows = empty_rows(field, shape, count - done, _USUAL_ENTRIES * (count - done))
        n_rows = _shoot_all(
            field, curve, legs, rows, source_km[done:], guide_km, first[done:], float(step_km),
            time_s[done:], ends_s_km[done:], status[done:],
        )  # fmt: skip
        start = rows.start[: n_rows + 1]
        entries = rows.values[: start[-1]], rows.nodes[: start[-1]], start
        blocks.append(sparse.csr_array(entries, shape=(n_rows, math.prod(shape))))
        done += n_rows
    leaving, gradient_s_km = np.moveaxis(ends_s_km[..., :3].astype(float), 1, 0)
    leaving[~leaving.any(axis=1), 2] = 1
    gradient_s_km[:, 2] *= stretch(true_km[first[1:] - 1, 2], radius_km)
    return Rays(time_s, gradient_s_km, leaving, length_km, status, sparse.vstack(blocks, "csr"))


def _as_lanes(vectors: Floats) -> Singles:
    padded = np.zeros((len(vectors), WIDTH), dtype=np.float32)
    padded[:, :3] = vectors
    return padded


@kernel
def _shoot_all(
    field: Field, curve: Curve, legs: Legs, rows: Rows, source_km: Singles, guide_km: Singles,
    first: Integers, step_km: float, time_s: Floats, ends_s_km: Singles, status: NDArray[np.int8],
) -> int:  # fmt: skip
    """Returns for how many rays the matrix had room."""
    for ray in range(len(source_km)):
        if at(rows.start, ray) + rows.shape[0] * rows.shape[1] * rows.shape[2] > len(rows.nodes):
            return ray
        source, begin, end = load(source_km, ray), at(first, ray), at(first, ray + 1)
        if not length(load(guide_km, end - 1)) > 0:
            put(rows.start, ray + 1, at(rows.start, ray))
            continue
        n_steps = place_steps(field, curve, source, guide_km, begin, end, step_km)
        aim_steps(field, curve, source, n_steps)
        guide_s = time_along(field, curve, source, n_steps)
        is_closed = shoot(field, curve, source, n_steps, legs)
        put(time_s, ray, time_along(field, curve, source, n_steps))
        if not (is_closed and at(time_s, ray) < (1 + _LATER) * guide_s):
            place_steps(field, curve, source, guide_km, begin, end, step_km)
            aim_steps(field, curve, source, n_steps)
            put(time_s, ray, guide_s)
            put(status, ray, _UNSETTLED)
        leaving, arriving = load(curve.slowness_s_km, 0), load(curve.slowness_s_km, n_steps)
        slowness = slowness_at(field, source + load(curve.points_km, n_steps))
        store(ends_s_km, (ray, 0), leaving / length(leaving))
        store(ends_s_km, (ray, 1), arriving * (slowness / length(arriving)))
        n_touched = spread_time(field, curve, source, n_steps, rows)
        end_row(field, rows, ray, n_touched, at(time_s, ray), n_steps)
    return len(source_km)

"""The working arrays of the rays that are being bent, one in each lane.

A ray's vertices are measured from its last, so that a short one keeps its digits. Whatever lies
beyond a lane's own count of segments is meaningless, and no lane ever reads another.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from workers.jit.compiler import inline
from workers.jit.lanes import WIDTH, Lanes, Mask, aligned, at, load, put, splat, store, where
from workers.problem import Integers, Singles
from workers.times.volume.records import Record
from workers.times.volume.vectors import Vector

# What is kept of each segment, as rows of three numbers. With u from 0 at its start to 1 at its
# end, s the slowness, and <> the mean over u:
TERMS = 9
(
    SIZES,  # length, <s>, and the time that bending the segment itself would gain
    TANGENT,
    METRIC,  # the sphere's scale of x and y, the length's derivative by depth, and 0
    PULL_START,  # <(1 - u) grad s>
    PULL_END,  # <u grad s>
    CURVE_START,  # <(1 - u)^2 s''> along each axis, with the kinks at the planes of nodes
    CURVE_BOTH,  # <u (1 - u) s''>
    CURVE_END,  # <u^2 s''>
    CURVE_MIXED,  # <s''> across axes
) = range(TERMS)
FACTORS = 4  # rows for each vertex: how it follows the next vertex, and a solution so far


@dataclass(frozen=True, eq=False)
class Batch(Record):
    """The last axis is the lane. Arrays of vectors are (3 * row, lane)."""

    ray: Integers  # -1 in an empty lane
    trials: Integers
    segments: Singles
    step_km: Singles
    step_s: Singles  # the usual time of a segment
    caution: Singles  # 0 for Newton's method, up to 1 for a stretched string
    share: Singles  # of its move that a ray may take
    taken: Singles  # the share being tried; 0 if `tried` is to be kept whatever its time
    gain_s: Singles  # that the whole move promises; negative if there is no minimum
    origin_km: Singles  # the last vertex, from the cells' centre
    cell: Singles  # of the first vertex
    by_ends_s_km: Singles  # d time / d position of the first and the last vertex
    points_km: Singles
    terms: Singles
    tried_km: Singles
    tried_terms: Singles
    move_km: Singles
    ridges: Singles  # stiffness that a segment has met along a kink
    factors: Singles
    parts: Singles  # (segment, lane): into how many each should be split
    indices: NDArray[np.int32]  # (axis, lane): the cell being crossed


def empty_batch(vertices: int) -> Batch:
    """Room for polylines of this many vertices."""
    numbers = ("segments", "step_km", "step_s", "caution", "share", "taken", "gain_s")
    vectors = {"origin_km": 1, "cell": 1, "by_ends_s_km": 2, "factors": FACTORS * vertices}
    vectors |= dict.fromkeys(("points_km", "tried_km", "move_km", "ridges"), vertices)
    vectors |= dict.fromkeys(("terms", "tried_terms"), TERMS * vertices)
    return Batch(
        ray=np.full(WIDTH, -1),
        trials=np.zeros(WIDTH, dtype=np.int64),
        parts=aligned(vertices, WIDTH),
        indices=aligned(3, WIDTH, dtype=np.int32),
        **dict(zip(numbers, aligned(len(numbers), WIDTH), strict=True)),
        **{name: aligned(3 * count, WIDTH) for name, count in vectors.items()},
    )


@inline
def longest(batch: Batch) -> int:
    """The most segments in any lane."""
    most = 0
    for lane in range(WIDTH):
        most = max(most, int(at(batch.segments, lane)))
    return most


@inline
def zeros() -> Vector:
    """The zero vector in all lanes."""
    return splat(0), splat(0), splat(0)


@inline
def rows(array: Singles, index: int) -> Vector:
    """One row's vector in all lanes."""
    return load(array, 3 * index), load(array, 3 * index + 1), load(array, 3 * index + 2)


@inline
def set_rows(array: Singles | NDArray[np.int32], index: int, a: Vector) -> None:
    """Write one row in all lanes."""
    store(array, 3 * index, a[0])
    store(array, 3 * index + 1, a[1])
    store(array, 3 * index + 2, a[2])


@inline
def lane_row(array: Singles, index: int, lane: int) -> Vector:
    """One row's vector in one lane."""
    x, y, z = (3 * index, lane), (3 * index + 1, lane), (3 * index + 2, lane)
    return np.float64(at(array, x)), np.float64(at(array, y)), np.float64(at(array, z))


@inline
def set_lane_row(array: Singles, index: int, lane: int, a: Vector) -> None:
    """Write one row in one lane."""
    put(array, (3 * index, lane), a[0])
    put(array, (3 * index + 1, lane), a[1])
    put(array, (3 * index + 2, lane), a[2])


@inline
def either(mask: Mask, a: Vector, b: Vector) -> Vector:
    """Each lane's vector from `a` if its mask is true, and else from `b`."""
    return where(mask, a[0], b[0]), where(mask, a[1], b[1]), where(mask, a[2], b[2])


@inline
def of_lanes(array: Singles) -> Lanes:
    """One number of each lane."""
    return load(array, 0)

"""Branch and bound over a lattice, for times that are read from 3-D tables.

A cube of nodes is split into eight until a bound shows that none of them can matter.
"""

import math

import numpy as np

from workers.huber import fit_origin
from workers.jit.compiler import inline, kernel
from workers.location.hypocentre import CHANNEL, PHASE, PRECISION, TIME
from workers.location.tables import TableScene, table_arrival
from workers.problem import Floats, Integers, Lattice, P, S
from workers.times.volume.vectors import Vector, minus, norm, plus

_BEAM = 24  # cubes of each size that a quick search follows


def likely_position_km(scene: TableScene, picks: Floats, lattice: Lattice) -> Floats:
    """A node of low misfit, quickly. It is the best one as a rule, but need not be."""
    nodes, misfit = _narrow(scene, picks, *_plain(lattice), 0.0, _BEAM)
    return lattice.position_km(nodes[np.argmin(misfit)])


def nodes_within(
    scene: TableScene, picks: Floats, lattice: Lattice, excess: float
) -> tuple[Integers, Floats]:
    """Every node within `excess` of the event's least misfit, and their misfits."""
    return _narrow(scene, picks, *_plain(lattice), excess, math.prod(lattice.shape))


def _plain(lattice: Lattice) -> tuple[Vector, float, Integers]:
    x_km, y_km, depth_km = map(float, lattice.origin_km)
    return (x_km, y_km, depth_km), float(lattice.spacing_km), np.array(lattice.shape, np.int64)


@inline
def _fit(scene: TableScene, picks: Floats, point: Vector, work: Floats) -> tuple[float, float]:
    """The misfit and the origin time. `work` holds the picks' lags, then their precisions."""
    for n in range(len(picks)):
        work[0, n] = picks[n, TIME] - table_arrival(scene, int(picks[n, CHANNEL]), point)[0]
    return fit_origin(work[0], work[1], scene.huber_sigmas, math.nan)


@inline
def _least_misfit(
    scene: TableScene, picks: Floats, work: Floats, origin_s: float, low: Vector, high: Vector
) -> float:
    """A lower bound over a box, given the lags and the best origin time at its centre.

    No time changes by more than slowness x distance. The norm is convex, so it lies above
    2 u.r - u.u for any u within its limit; u is the best multiple of the centre's capped residuals,
    to which a change of the origin time is orthogonal.
    """
    fields, p_s_km, s_s_km = scene.p_fields, 0.0, 0.0
    top = int((low[2] - fields.origin_km[2]) / fields.spacing_km)
    bottom = int((high[2] - fields.origin_km[2]) / fields.spacing_km)
    for level in range(top, bottom + 1):
        p_s_km = max(p_s_km, scene.steepest_s_km[P, level])
        s_s_km = max(s_s_km, scene.steepest_s_km[S, level])
    reach_km, lasting, squares = norm(minus(high, low)) / 2, 0.0, 0.0
    for n in range(len(picks)):
        sigmas = abs(work[0, n] - origin_s) * work[1, n]
        capped = min(sigmas, scene.huber_sigmas)
        leeway_s = reach_km * (p_s_km if picks[n, PHASE] == P else s_s_km)
        lasting += capped * (sigmas - leeway_s * work[1, n])
        squares += capped * capped
    share = min(lasting / squares, 1.0) if lasting > 0 else 0.0
    return share * (2 * lasting - share * squares)


@kernel
def _narrow(
    scene: TableScene, picks: Floats, origin_km: Vector, spacing_km: float, shape: Integers,
    excess: float, most: int,
) -> tuple[Integers, Floats]:  # fmt: skip
    """`nodes_within`, following no more than the `most` cubes of each size that fit best."""
    work = np.empty((2, len(picks)))
    for n in range(len(picks)):
        work[1, n] = picks[n, PRECISION]
    size, count, least = 2, 1, math.inf
    while size < max(shape[0], shape[1], shape[2]):
        size *= 2
    corners, misfit = np.zeros((1, 3), dtype=np.int64), np.zeros(1)
    while size > 1:
        size //= 2
        parents, n_parents, count, best = corners, count, 0, 0
        corners = np.empty((8 * n_parents, 3), dtype=np.int64)
        misfit, bound = np.empty(8 * n_parents), np.empty(8 * n_parents)
        for child in range(8 * n_parents):
            i = parents[child >> 3, 0] + size * (child >> 2 & 1)
            j = parents[child >> 3, 1] + size * (child >> 1 & 1)
            k = parents[child >> 3, 2] + size * (child & 1)
            if i >= shape[0] or j >= shape[1] or k >= shape[2]:
                continue
            low = plus(origin_km, spacing_km, (1.0 * i, 1.0 * j, 1.0 * k))
            last = min(i + size, shape[0]), min(j + size, shape[1]), min(k + size, shape[2])
            high = plus(origin_km, spacing_km, (last[0] - 1.0, last[1] - 1.0, last[2] - 1.0))
            misfit[count], origin_s = _fit(scene, picks, plus(low, 0.5, minus(high, low)), work)
            bound[count] = _least_misfit(scene, picks, work, origin_s, low, high)
            corners[count, 0], corners[count, 1], corners[count, 2] = i, j, k
            best = count if misfit[count] < misfit[best] else best
            count += 1
        # Only a node's own misfit can rule out the others, and a cube's centre is none.
        node = (
            1.0 * min(corners[best, 0] + size // 2, shape[0] - 1),
            1.0 * min(corners[best, 1] + size // 2, shape[1] - 1),
            1.0 * min(corners[best, 2] + size // 2, shape[2] - 1),
        )
        least = min(least, _fit(scene, picks, plus(origin_km, spacing_km, node), work)[0])
        count = _keep(corners, misfit, bound, count, best, least + excess, most)
    return corners[:count], misfit[:count]


@inline
def _keep(
    corners: Integers, misfit: Floats, bound: Floats, count: int, best: int, ceiling: float,
    most: int,
) -> int:  # fmt: skip
    """Move the cubes that remain to the front, and count them. The best one always does."""
    kept = 0
    for cube in range(count):
        if bound[cube] > ceiling and cube != best:
            continue
        place = kept
        if kept == most:
            place = 0
            for other in range(kept):
                place = other if misfit[other] > misfit[place] else place
            if misfit[cube] >= misfit[place]:
                continue
        for axis in range(3):
            corners[place, axis] = corners[cube, axis]
        misfit[place], kept = misfit[cube], max(kept, place + 1)
    return kept

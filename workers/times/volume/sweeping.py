"""Factored fast sweeping, with one source in each lane.

The time is r tau, for r the distance from the source, so the unknown tau is smooth there. A node
is visited only in the lanes in which a neighbour has changed, so each lane converges on its own.
"""

import numpy as np
from numpy.typing import NDArray

from workers.jit.compiler import Single, inline, kernel, single, whole
from workers.jit.lanes import (
    WIDTH,
    Lanes,
    at,
    bits,
    larger,
    load,
    mask_of,
    put,
    smaller,
    sqrt,
    store,
    where,
)
from workers.problem import Singles

Bytes = NDArray[np.uint8]
Stencil = tuple[Single, Single, Single]
RIM = 2  # of nodes around the lattice, which are never reached
UNREACHED = 1e9
_MOST_ROUNDS = 40
_ROWS_AT_ONCE = 4
# The eight directions, as bits for x, y and depth: four times down, then four times up.
_DIRECTIONS = (0, 4, 6, 2, 3, 7, 5, 1)


@inline
def _upwind(
    state: Singles, node: int, stride: int, r: Lanes, r_slope: Lanes,
    below: Stencil, above: Stencil, is_second_order: bool,
) -> tuple[Lanes, Lanes]:  # fmt: skip
    """a^2 and b, for which the time's derivative from the earlier side is a (tau - b).

    A stencil is 1 / the spacing, and what the second order adds to the weights of this node and
    of the second neighbour.
    """
    low, high = load(state, (node - stride, 0)), load(state, (node + stride, 0))
    is_low = low < high
    near = where(is_low, load(state, (node - stride, WIDTH)), load(state, (node + stride, WIDTH)))
    weight = where(is_low, below[0], above[0])
    known = weight * near
    if is_second_order:
        before, after = node - 2 * stride, node + 2 * stride
        far_s = where(is_low, load(state, (before, 0)), load(state, (after, 0)))
        far = where(is_low, load(state, (before, WIDTH)), load(state, (after, WIDTH)))
        is_upwind = far_s < smaller(low, high)
        own = where(is_upwind, where(is_low, below[1], above[1]), 0)
        other = where(is_upwind, where(is_low, below[2], above[2]), 0)
        weight += own
        known = weight * near + other * (near - far)
    a = r * weight + where(is_low, r_slope, 0 - r_slope)
    return a * a, r * known / a


@inline
def _godunov(
    x: tuple[Lanes, Lanes], y: tuple[Lanes, Lanes], z: tuple[Lanes, Lanes], slowness: Single
) -> Lanes:
    """The tau at which the sum of (a max(tau - b, 0))^2 is the squared slowness."""
    least, squared = smaller(smaller(x[1], y[1]), z[1]), slowness * slowness
    xy, xz, yz = x[1] - y[1], x[1] - z[1], y[1] - z[1]
    xy2, xz2, yz2 = xy * xy, xz * xz, yz * yz
    # An axis counts if the others alone would put tau beyond its b.
    on_x = where(where(xy > 0, y[0] * xy2, 0) + where(xz > 0, z[0] * xz2, 0) < squared, x[0], 0)
    on_y = where(where(xy < 0, x[0] * xy2, 0) + where(yz > 0, z[0] * yz2, 0) < squared, y[0], 0)
    on_z = where(where(xz < 0, x[0] * xz2, 0) + where(yz < 0, y[0] * yz2, 0) < squared, z[0], 0)
    weight = on_x + on_y + on_z
    spread = on_x * (on_y * xy2 + on_z * xz2) + on_y * on_z * yz2
    lead = on_x * (x[1] - least) + on_y * (y[1] - least) + on_z * (z[1] - least)
    return least + (lead + sqrt(larger(weight * squared - spread, 0))) / weight


@inline
def _sweep(
    state: Singles, slowness: Singles, stencils: Singles, offsets: Singles,
    waiting: Bytes, free: Bytes, direction: int, is_second_order: bool, tolerance: Single,
) -> int:  # fmt: skip
    """One pass over the waiting nodes. Returns the lanes in which any of them changed."""
    n_x, n_y, n_z = slowness.shape
    stride_x, stride_y, changed = n_y * n_z, n_z, 0
    for step_x in range(RIM, n_x - RIM):
        i = n_x - 1 - step_x if direction & 4 else step_x
        x = load(offsets, (0, i, 0))
        # Several rows advance together, each a node behind the last, since the updates along one
        # row would wait for each other.
        for block in range(RIM, n_y - RIM, _ROWS_AT_ONCE):
            rows = min(_ROWS_AT_ONCE, n_y - RIM - block)
            for lead in range(RIM, n_z - RIM + rows - 1):
                for lag in range(max(0, lead - (n_z - RIM - 1)), min(rows, lead - RIM + 1)):
                    j = n_y - 1 - block - lag if direction & 2 else block + lag
                    k = n_z - 1 - lead + lag if direction & 1 else lead - lag
                    node = i * stride_x + j * stride_y + k
                    lanes = at(waiting, node) & at(free, node)
                    if not lanes:
                        continue
                    y, z = load(offsets, (1, j, 0)), load(offsets, (2, k, 0))
                    r = sqrt(x * x + y * y + z * z)
                    per_r, s = 1 / r, at(slowness, (i, j, k))
                    level = (
                        at(stencils, (k, 0, 0)),
                        at(stencils, (k, 0, 1)),
                        at(stencils, (k, 0, 2)),
                    )
                    up = at(stencils, (k, 1, 0)), at(stencils, (k, 1, 1)), at(stencils, (k, 1, 2))
                    down = at(stencils, (k, 2, 0)), at(stencils, (k, 2, 1)), at(stencils, (k, 2, 2))
                    across = per_r * at(stencils, (k, 0, 3))
                    tau = _godunov(
                        _upwind(
                            state, node, stride_x, r, x * across, level, level, is_second_order
                        ),
                        _upwind(
                            state, node, stride_y, r, y * across, level, level, is_second_order
                        ),
                        _upwind(state, node, whole(1), r, z * per_r, up, down, is_second_order),
                        s,
                    )
                    old = load(state, (node, WIDTH))
                    if not is_second_order:
                        tau = smaller(tau, old)
                    is_new = mask_of(lanes) & (tau < UNREACHED * 1e-3)
                    store(state, (node, 0), where(is_new, r * tau, load(state, (node, 0))))
                    store(state, (node, WIDTH), where(is_new, tau, old))
                    moved = bits(is_new & (abs(tau - old) * r > tolerance * s))
                    put(waiting, node, 0)
                    for stride in stride_x, stride_y, whole(1):
                        put(waiting, node - stride, at(waiting, node - stride) | moved)
                        put(waiting, node + stride, at(waiting, node + stride) | moved)
                    changed |= moved
    return changed


@kernel
def sweep_until_settled(
    state: Singles, slowness: Singles, stencils: Singles, offsets: Singles, free: Bytes,
    is_second_order: bool, tolerance_km: float,
) -> int:  # fmt: skip
    """Sweep until no time changes by what `tolerance_km` takes. Returns the unsettled lanes.

    `state` is (node, 2 * lane): times, then tau. `offsets` is (axis, plane, lane), from the
    sources. `free` has a bit for each lane in which a node may change. `stencils` is
    (depth, side, 4), for the sides level, up and down; the fourth number scales level lengths.
    """
    waiting, changed = free.copy(), 0
    for sweep in range(8 * _MOST_ROUNDS):
        direction, tolerance = (
            _DIRECTIONS[sweep % 8],
            single(tolerance_km * (1 + (sweep // 16) ** 2)),
        )
        changed = _sweep(
            state, slowness, stencils, offsets, waiting, free, direction, is_second_order, tolerance
        )
        if not changed:
            break
    return changed

"""Factored fast sweeping, with one source in each lane.

The time is r tau, for r the distance from the source, so the unknown tau is smooth there. A node
is visited only in the lanes in which a neighbour has changed, so each lane converges on its own.
"""

from typing import NamedTuple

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
    prefetch,
    put,
    smaller,
    splat,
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
_TOLERANCE = 3e-3  # of the time across a cell: a smaller change wakes no neighbour
_ROWS_AT_ONCE = 4
_STENCIL_SIZE = 10
_DIRECTIONS = tuple((x, y, z) for z in (1, -1) for x, y in ((1, 1), (-1, 1), (-1, -1), (1, -1)))


class Grid(NamedTuple):
    """The lattice with its rim. The arrays are flat, which spares the sweeps their arithmetic."""

    shape: tuple[int, int, int]
    spacing_km: float
    state: Singles  # (node, 2, lane): the time, and tau
    slowness_s_km: Singles  # (node,)
    free: Bytes  # (node,): a bit for each lane in which the node may change
    x_km: Singles  # (plane, lane): from the sources
    y_km: Singles
    z_km: Singles
    stencils: Singles  # (depth, 10): level, up and down, then 1 / the sphere's scale of x and y


@inline
def _time_s(state: Singles, node: int) -> Lanes:
    return load(state, 2 * WIDTH * node)


@inline
def _tau(state: Singles, node: int) -> Lanes:
    return load(state, 2 * WIDTH * node + WIDTH)


@inline
def _stencil(stencils: Singles, first: int) -> Stencil:
    return at(stencils, first), at(stencils, first + 1), at(stencils, first + 2)


@inline
def _upwind(
    state: Singles, node: int, stride: int, r: Lanes, r_slope: Lanes,
    below: Stencil, above: Stencil, is_second_order: bool,
) -> tuple[Lanes, Lanes]:  # fmt: skip
    """a^2 and b, for which the time's derivative from the earlier side is a (tau - b).

    A stencil is 1 / the spacing, and what the second order adds to the weights of this node and
    of the second neighbour.
    """
    low, high = _time_s(state, node - stride), _time_s(state, node + stride)
    is_low = low < high
    near = where(is_low, _tau(state, node - stride), _tau(state, node + stride))
    weight = where(is_low, below[0], above[0])
    known = weight * near
    if is_second_order:
        before, after = node - 2 * stride, node + 2 * stride
        far = where(is_low, _tau(state, before), _tau(state, after))
        far_s = where(is_low, _time_s(state, before), _time_s(state, after))
        is_upwind = far_s < smaller(low, high)
        weight += where(is_upwind, where(is_low, below[1], above[1]), 0)
        other = where(is_upwind, where(is_low, below[2], above[2]), 0)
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
def _update(
    grid: Grid, node: int, k: int, x: Lanes, y: Lanes, lanes: int,
    is_second_order: bool, tolerance_km: Single,
) -> int:  # fmt: skip
    """Give a node, in some lanes, the time that follows from its neighbours' times.

    Returns the lanes in which that changed it by more than the tolerance.
    """
    state, (_, n_y, n_z) = grid.state, grid.shape
    z, slowness = load(grid.z_km, WIDTH * k), at(grid.slowness_s_km, node)
    r = sqrt(x * x + y * y + z * z)
    per_r, first = 1 / r, _STENCIL_SIZE * k
    level, across = _stencil(grid.stencils, first), per_r * at(grid.stencils, first + 9)
    up, down = _stencil(grid.stencils, first + 3), _stencil(grid.stencils, first + 6)
    tau = _godunov(
        _upwind(state, node, n_y * n_z, r, x * across, level, level, is_second_order),
        _upwind(state, node, n_z, r, y * across, level, level, is_second_order),
        _upwind(state, node, whole(1), r, z * per_r, up, down, is_second_order),
        slowness,
    )
    old = _tau(state, node)
    # Only the first order approaches from above.
    is_new = mask_of(lanes) & (tau < (splat(UNREACHED / 1000) if is_second_order else old))
    store(state, 2 * WIDTH * node, where(is_new, r * tau, _time_s(state, node)))
    store(state, 2 * WIDTH * node + WIDTH, where(is_new, tau, old))
    return bits(is_new & (abs(tau - old) * r > tolerance_km * slowness))


@inline
def _wake_neighbours(grid: Grid, waiting: Bytes, node: int, lanes: int) -> None:
    for stride in grid.shape[1] * grid.shape[2], grid.shape[2], whole(1):
        put(waiting, node - stride, at(waiting, node - stride) | lanes)
        put(waiting, node + stride, at(waiting, node + stride) | lanes)


@inline
def _first(count: int, step: int) -> int:
    return RIM if step > 0 else count - 1 - RIM


@inline
def _sweep(
    grid: Grid, waiting: Bytes, sweep: int, is_second_order: bool, tolerance_km: Single
) -> int:
    """One pass over the waiting nodes. Returns the lanes in which it made others wait.

    Each of the first eight passes takes instead all nodes on its way out from a source.
    """
    (n_x, n_y, n_z), (step_x, step_y, step_z) = grid.shape, _DIRECTIONS[sweep % 8]
    rows, levels, changed = n_y - 2 * RIM, n_z - 2 * RIM, 0
    first_x, first_y, first_z = _first(n_x, step_x), _first(n_y, step_y), _first(n_z, step_z)
    chosen = grid.free if sweep < 8 else waiting
    behind_km = single(-1.5 * grid.spacing_km if sweep < 8 else -np.inf)
    ahead = step_x * 2 * n_y * n_z + step_y * _ROWS_AT_ONCE * n_z
    for plane in range(n_x - 2 * RIM):
        i = first_x + step_x * plane
        x = load(grid.x_km, WIDTH * i)
        in_plane = bits(x * step_x > behind_km)
        if not in_plane:
            continue
        # Several rows advance together, each a node behind the last, since the updates along
        # one row would wait for each other's results.
        for block in range(0, rows, _ROWS_AT_ONCE):
            n_rows = min(_ROWS_AT_ONCE, rows - block)
            y = load(grid.y_km, WIDTH * (first_y + step_y * (block + n_rows - 1)))
            in_block = in_plane & bits(y * step_y > behind_km)
            for lead in range(levels + n_rows - 1 if in_block else 0):
                for lag in range(max(0, lead - levels + 1), min(n_rows, lead + 1)):
                    j, k = first_y + step_y * (block + lag), first_z + step_z * (lead - lag)
                    node = (i * n_y + j) * n_z + k
                    lanes = at(chosen, node) & at(grid.free, node) & in_block
                    if not lanes:
                        continue
                    prefetch(grid.state, 2 * WIDTH * (node + ahead))
                    y = load(grid.y_km, WIDTH * j)
                    moved = _update(grid, node, k, x, y, lanes, is_second_order, tolerance_km)
                    if is_second_order:
                        put(waiting, node, at(waiting, node) & ~lanes)
                        _wake_neighbours(grid, waiting, node, moved)
                        changed |= moved
    return changed


@kernel
def sweep_until_settled(grid: Grid) -> int:
    """A round at first order, then rounds at second order. Returns the lanes left unsettled."""
    waiting, changed = grid.free.copy(), 0
    for sweep in range(8):
        _sweep(grid, waiting, sweep, False, single(0))
    for sweep in range(8 * _MOST_ROUNDS):
        # A node can flip between two stencils for ever, so the tolerance slowly widens.
        tolerance_km = single(_TOLERANCE * grid.spacing_km * (1 + sweep // 32))
        changed = _sweep(grid, waiting, sweep, True, tolerance_km)
        if sweep >= 8 and not changed:
            break
    return changed


@kernel
def copy_out(grid: Grid, tables: Singles) -> None:
    """Write the first lanes' tau to (lane, x, y, depth) tables, which have no rim."""
    (_, n_y, n_z), (lanes, planes, rows, levels) = grid.shape, tables.shape
    for i in range(planes):
        for j in range(rows):
            first = 2 * WIDTH * (((i + RIM) * n_y + j + RIM) * n_z + RIM) + WIDTH
            for lane in range(lanes):
                for k in range(levels):
                    put(tables, (lane, i, j, k), at(grid.state, first + 2 * WIDTH * k + lane))

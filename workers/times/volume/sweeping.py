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
    aligned,
    at,
    bits,
    larger,
    load,
    opaque,
    prefetch,
    put,
    smaller,
    sqrt,
    store,
    where,
)
from workers.problem import Integers, Singles

Bytes = NDArray[np.uint8]
Stencil = tuple[Single, Single, Single]
RIM = 2  # of nodes around the lattice, which are never reached
UNREACHED = 1e9
_MOST_ROUNDS = 40
_TOLERANCE = 3e-3  # of the time across a cell: a smaller change wakes no neighbour
_ROWS_AT_ONCE = 8
_TERMS = 8  # vectors kept for each node of the front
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


class Front(NamedTuple):
    """The nodes that are being updated together, and those that wait."""

    waiting: Bytes  # (node,): a bit for each lane
    visits: Integers  # (slot, 4): the node, its row and level, and its lanes
    terms: Singles  # (slot, term, lane)
    ceilings: Singles  # (bits, lane): a new tau must be less, which none is in a lane left out


@inline
def _visit(front: Front, slot: int) -> tuple[int, int, int, int]:
    visits, first = front.visits, 4 * slot
    return at(visits, first), at(visits, first + 1), at(visits, first + 2), at(visits, first + 3)


@inline
def _keep(front: Front, slot: int, term: int, pair: tuple[Lanes, Lanes]) -> None:
    store(front.terms, WIDTH * (_TERMS * slot + term), pair[0])
    store(front.terms, WIDTH * (_TERMS * slot + term + 1), pair[1])


@inline
def _kept(front: Front, slot: int, term: int) -> tuple[Lanes, Lanes]:
    first = WIDTH * (_TERMS * slot + term)
    return load(front.terms, first), load(front.terms, first + WIDTH)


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
def _differences(grid: Grid, front: Front, slot: int, x: Lanes, is_second_order: bool) -> None:
    """Keep a node's distance r, and the a^2 and b of each axis."""
    state, (_, n_y, n_z), (node, j, k, _) = grid.state, grid.shape, _visit(front, slot)
    y, z = load(grid.y_km, WIDTH * j), load(grid.z_km, WIDTH * k)
    r = sqrt(x * x + y * y + z * z)
    per_r, first = 1 / r, _STENCIL_SIZE * k
    level, across = _stencil(grid.stencils, first), per_r * at(grid.stencils, first + 9)
    up, down = _stencil(grid.stencils, first + 3), _stencil(grid.stencils, first + 6)
    along_x = _upwind(state, node, n_y * n_z, r, x * across, level, level, is_second_order)
    _keep(front, slot, 0, along_x)
    _keep(front, slot, 2, _upwind(state, node, n_z, r, y * across, level, level, is_second_order))
    _keep(front, slot, 4, _upwind(state, node, whole(1), r, z * per_r, up, down, is_second_order))
    store(front.terms, WIDTH * (_TERMS * slot + 6), r)


@inline
def _quadratic(grid: Grid, front: Front, slot: int) -> None:
    """Godunov's tau is where the sum of (a max(tau - b, 0))^2 is the squared slowness.

    Keep it as least + (lead + sqrt(discriminant)) / weight.
    """
    x, y, z = _kept(front, slot, 0), _kept(front, slot, 2), _kept(front, slot, 4)
    slowness = at(grid.slowness_s_km, _visit(front, slot)[0])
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
    _keep(front, slot, 0, (least, lead))
    _keep(front, slot, 2, (larger(weight * squared - spread, 0), weight))


@inline
def _update(
    grid: Grid, front: Front, slot: int, is_second_order: bool, tolerance_km: Single
) -> int:
    """Give a node its new time. Returns the lanes in which that moved by over the tolerance."""
    state, (node, _, _, lanes) = grid.state, _visit(front, slot)
    (least, lead), (discriminant, weight) = _kept(front, slot, 0), _kept(front, slot, 2)
    tau, old = least + (lead + sqrt(discriminant)) / weight, _tau(state, node)
    r, old_s = load(front.terms, WIDTH * (_TERMS * slot + 6)), _time_s(state, node)
    # Only the first order approaches from above.
    most = load(front.ceilings, WIDTH * lanes)
    is_new = tau < (most if is_second_order else smaller(most, old))
    # Without `opaque` these become masked stores, which some processors crawl through.
    first = opaque(2 * WIDTH * node)
    tau = where(is_new, tau, old)
    store(state, first, where(is_new, r * tau, old_s))
    store(state, first + WIDTH, tau)
    return bits(abs(tau - old) * r > tolerance_km * at(grid.slowness_s_km, node))


@inline
def _wake_neighbours(grid: Grid, waiting: Bytes, node: int, lanes: int) -> None:
    for stride in grid.shape[1] * grid.shape[2], grid.shape[2], whole(1):
        put(waiting, node - stride, at(waiting, node - stride) | lanes)
        put(waiting, node + stride, at(waiting, node + stride) | lanes)


@inline
def _advance(
    grid: Grid, front: Front, count: int, x: Lanes, is_second_order: bool, tolerance_km: Single
) -> int:
    """Update the front's nodes. Returns the lanes in which that made others wait.

    One update is a long chain of dependent steps. In three short loops, the chains overlap.
    """
    changed, one = 0, opaque(1)
    for slot in range(0, count, one):
        _differences(grid, front, slot, x, is_second_order)
    for slot in range(0, count, one):
        _quadratic(grid, front, slot)
    for slot in range(0, count, one):
        moved = _update(grid, front, slot, is_second_order, tolerance_km)
        if is_second_order:
            node, _, _, lanes = _visit(front, slot)
            put(front.waiting, node, at(front.waiting, node) & ~lanes)
            _wake_neighbours(grid, front.waiting, node, moved)
            changed |= moved
    return changed


@inline
def _first(count: int, step: int) -> int:
    return RIM if step > 0 else count - 1 - RIM


@inline
def _sweep(
    grid: Grid, front: Front, sweep: int, is_second_order: bool, tolerance_km: Single
) -> int:
    """One pass over the waiting nodes. Returns the lanes in which it made others wait.

    Each of the first eight passes takes instead all nodes on its way out from a source.
    """
    (n_x, n_y, n_z), (step_x, step_y, step_z) = grid.shape, _DIRECTIONS[sweep % 8]
    rows, levels, changed = n_y - 2 * RIM, n_z - 2 * RIM, 0
    first_x, first_y, first_z = _first(n_x, step_x), _first(n_y, step_y), _first(n_z, step_z)
    chosen = grid.free if sweep < 8 else front.waiting
    behind_km = single(-1.5 * grid.spacing_km if sweep < 8 else -np.inf)
    ahead = step_x * 2 * n_y * n_z + step_z * 3
    for plane in range(n_x - 2 * RIM):
        i = first_x + step_x * plane
        x = load(grid.x_km, WIDTH * i)
        in_plane = bits(x * step_x > behind_km)
        # Several rows advance together, each a node behind the last, so that none is a neighbour.
        for block in range(0, rows if in_plane else 0, _ROWS_AT_ONCE):
            n_rows = min(_ROWS_AT_ONCE, rows - block)
            y = load(grid.y_km, WIDTH * (first_y + step_y * (block + n_rows - 1)))
            in_block = in_plane & bits(y * step_y > behind_km)
            for lead in range(levels + n_rows - 1 if in_block else 0):
                count = 0
                for lag in range(max(0, lead - levels + 1), min(n_rows, lead + 1)):
                    j, k = first_y + step_y * (block + lag), first_z + step_z * (lead - lag)
                    node = (i * n_y + j) * n_z + k
                    lanes = at(chosen, node) & at(grid.free, node) & in_block
                    if lanes:
                        prefetch(grid.state, 2 * WIDTH * (node + ahead))
                        for part, number in enumerate((node, j, k, lanes)):
                            put(front.visits, 4 * count + part, number)
                        count += 1
                if count:
                    changed |= _advance(grid, front, count, x, is_second_order, tolerance_km)
    return changed


def settle(grid: Grid) -> int:
    """A round at first order, then rounds at second order. Returns the lanes left unsettled."""
    ceilings = aligned(1 << WIDTH, WIDTH)
    is_chosen = np.arange(1 << WIDTH)[:, None] >> np.arange(WIDTH) & 1
    ceilings[:] = np.where(is_chosen, UNREACHED / 1000, -np.inf)
    visits, terms = np.zeros(4 * _ROWS_AT_ONCE, np.int64), aligned(_ROWS_AT_ONCE * _TERMS * WIDTH)
    return _settle(grid, Front(grid.free.copy(), visits, terms, ceilings.reshape(-1)))


@kernel
def _settle(grid: Grid, front: Front) -> int:
    changed = 0
    for sweep in range(8):
        _sweep(grid, front, sweep, False, single(0))
    for sweep in range(8 * _MOST_ROUNDS):
        # A node can flip between two stencils for ever, so the tolerance slowly widens.
        tolerance_km = single(_TOLERANCE * grid.spacing_km * (1 + sweep // 32))
        changed = _sweep(grid, front, sweep, True, tolerance_km)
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

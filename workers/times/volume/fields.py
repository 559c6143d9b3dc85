"""First-arrival times from sources to every node of a lattice."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from workers.jit.lanes import aligned
from workers.problem import Floats, Integers, Lattice, Singles
from workers.times.volume.bending import Polylines, bend
from workers.times.volume.cells import Cells, cells_of
from workers.times.volume.layout import LANES, MOST_ADDED_LEVELS
from workers.times.volume.sweeping import RIM, UNREACHED, Bytes, Grid, copy_out, settle
from workers.times.volume.tables import Fields, checked_positions
from workers.volume import Nodes, Volume

# In spacings:
_SEEDED = 1.5  # nodes this near a source take the times of bent rays
_THINNEST = 1 / 128  # between levels
_KINK = 0.02  # of the velocity: what a straight line between levels may miss
_CONTRAST = 0.15  # of the velocity, between levels


def solve_fields(
    volume: Volume, phase: int, source_km: ArrayLike, lattice: Lattice, radius_km: float = math.inf
) -> Fields:
    """The fields of (n, 3) sources inside the lattice. `LANES` of them are solved at once."""
    source_km, cells = checked_positions(source_km), cells_of(volume, phase, radius_km)
    if min(lattice.shape) < 2:
        raise ValueError(f"a field needs two nodes along each axis, not {lattice.shape}")
    if not is_inside(lattice, source_km).all():
        outside_km = source_km[~is_inside(lattice, source_km)][0]
        raise ValueError(f"the source at {outside_km.tolist()} km is outside the fields' lattice")
    columns = _resampled(volume.velocity_km_s[phase], volume.nodes.x_km, lattice.axis_km(0), 0)
    columns = _resampled(columns, volume.nodes.y_km, lattice.axis_km(1), 1)
    level_km = _levels_km(columns, volume.nodes.depth_km, lattice)
    swept = Nodes(lattice.axis_km(0), lattice.axis_km(1), level_km)
    velocity_km_s = _resampled(columns, volume.nodes.depth_km, level_km, 2)
    slowness = np.ascontiguousarray(np.pad(1 / velocity_km_s, RIM), dtype=np.float32)
    stencils = _stencils(level_km, lattice.spacing_km, radius_km)

    fields = Fields(
        np.empty((len(source_km), *swept.shape), dtype=np.float32), source_km, level_km,
        np.searchsorted(level_km, lattice.axis_km(2)),
        (float(lattice.origin_km[0]), float(lattice.origin_km[1]), float(lattice.origin_km[2])),
        float(lattice.spacing_km), float(radius_km), np.ones(len(source_km), dtype=bool),
    )  # fmt: skip
    state = aligned(slowness.size, 2 * LANES)
    for first in range(0, len(source_km), LANES):
        batch_km = source_km[first : first + LANES]
        x_km, y_km, z_km = map(_offsets_km, swept, batch_km.T)
        free = _seed(state, cells, swept, batch_km, lattice.spacing_km)
        grid = Grid(
            slowness.shape, fields.spacing_km, state.reshape(-1), slowness.reshape(-1), free,
            x_km, y_km, z_km, stencils,
        )  # fmt: skip
        unsettled = settle(grid)
        copy_out(grid, fields.slowness_s_km[first : first + LANES])
        for lane in range(len(batch_km)):
            fields.is_settled[first + lane] = not unsettled >> lane & 1
    return fields


def is_inside(lattice: Lattice, position_km: Floats) -> NDArray[np.bool_]:
    """Whether the lattice's box holds each of (n, 3) positions."""
    steps = (position_km - lattice.origin_km) / lattice.spacing_km
    return np.all((steps > -1e-6) & (steps < np.subtract(lattice.shape, 1) + 1e-6), axis=1)


def _resampled(values: Floats, planes_km: Floats, at_km: Floats, axis: int) -> Floats:
    """Linear along one axis, and constant beyond its ends."""
    place = np.interp(at_km, planes_km, np.arange(len(planes_km)))
    cell = np.minimum(place.astype(int), len(planes_km) - 2)
    share = np.expand_dims(place - cell, tuple(range(1, values.ndim - axis)))
    return values.take(cell, axis) * (1 - share) + values.take(cell + 1, axis) * share


def _levels_km(columns: Floats, depth_km: Floats, lattice: Lattice) -> Floats:
    """The lattice's depths, and more where the (x, y, depth) velocities have a sharp layer.

    Otherwise a Moho would move to the nearest level, and with it the distance at which Pn leads.
    """
    stride = [-(-count // 16) for count in columns.shape[:2]]
    samples = columns[:: stride[0], :: stride[1]].reshape(-1, len(depth_km))
    level_km, thinnest_km = lattice.axis_km(2), _THINNEST * lattice.spacing_km
    most = len(level_km) + MOST_ADDED_LEVELS
    # A kink too near a level is served by another level just beyond it.
    kinks_km = np.concatenate([depth_km + side * 1.01 * thinnest_km for side in (0, -1, 1)])
    kinks_km = kinks_km[(kinks_km > level_km[0]) & (kinks_km < level_km[-1])]
    at_kinks = _resampled(samples, depth_km, kinks_km, 1)
    while len(level_km) < most:
        at_levels = _resampled(samples, depth_km, level_km, 1)
        missed = np.abs(_resampled(at_levels, level_km, kinks_km, 1) / at_kinks - 1).mean(axis=0)
        missed[np.abs(kinks_km[:, None] - level_km).min(axis=1) < thinnest_km] = 0
        contrast = np.abs(np.diff(np.log(at_levels))).mean(axis=0)
        contrast[np.diff(level_km) < 2 * thinnest_km] = 0
        if missed.max(initial=0) > _KINK:
            added_km = kinks_km[missed.argmax()]
        elif contrast.max() > _CONTRAST:
            added_km = level_km[contrast.argmax() :][:2].mean()
        else:
            break
        level_km = np.sort(np.append(level_km, added_km))
    return level_km


def _stencils(level_km: Floats, spacing_km: float, radius_km: float) -> Singles:
    """The weights of one-sided differences at each level, as a `Grid` holds them."""
    per_scale = 1 / (1 - level_km / radius_km)
    weights = [per_scale * share / spacing_km for share in (1, 0.5, 0.5)]
    gap_km = np.pad(np.diff(level_km), RIM, constant_values=spacing_km)
    for near_km, far_km in (gap_km[1:-2], gap_km[:-3]), (gap_km[2:-1], gap_km[3:]):
        # Just past a thin layer, its slope says nothing of the next.
        own = (near_km < 2.5 * far_km) / (near_km + far_km)
        weights += [1 / near_km, own, own * near_km / far_km]
    rows = np.column_stack([*weights, per_scale]).astype(np.float32)
    return np.pad(rows, ((RIM, RIM), (0, 0))).reshape(-1)


def _offsets_km(planes_km: Floats, source_km: Floats) -> Singles:
    """From each lane's source to each plane. Spare lanes repeat the sources."""
    offset_km = aligned(len(planes_km) + 2 * RIM, LANES)
    offset_km[RIM:-RIM] = planes_km[:, None] - np.resize(source_km, LANES)
    return offset_km.reshape(-1)


def _seed(
    state: Singles, cells: Cells, swept: Nodes, source_km: Floats, spacing_km: float
) -> Bytes:
    """Start each lane with the times around its source. Returns the nodes left to the sweeps."""
    lane, index, end_km = _near_nodes(swept, source_km, _SEEDED * spacing_km)
    start_km = source_km[lane]
    # A node on the source takes the slowness there, from a ray that is very short.
    end_km[np.linalg.norm(end_km - start_km, axis=1) < 1e-6 * spacing_km, 2] += 1e-5 * spacing_km
    distance_km = np.linalg.norm(end_km - start_km, axis=1)
    straight_km = np.ascontiguousarray(np.linspace(start_km, end_km, 4, axis=1)).reshape(-1, 3)
    first = 4 * np.arange(len(lane))
    time_s = bend(cells, Polylines(first, first + 4, straight_km), distance_km / 3).time_s

    free = np.pad(np.full(swept.shape, (1 << len(source_km)) - 1, dtype=np.uint8), RIM)
    node = np.ravel_multi_index(tuple(index.T + RIM), free.shape)
    np.subtract.at(free.reshape(-1), node, (1 << lane).astype(np.uint8))
    state.fill(UNREACHED)
    state[node, lane], state[node, LANES + lane] = time_s, time_s / distance_km
    return free.reshape(-1)


def _near_nodes(
    swept: Nodes, source_km: Floats, reach_km: float
) -> tuple[Integers, Integers, Floats]:
    """For each node near a source: the source's number, and the node's indices and position."""
    found = []
    for lane, point_km in enumerate(source_km):
        offsets_km = [planes_km - at_km for planes_km, at_km in zip(swept, point_km, strict=True)]
        near = [np.flatnonzero(np.abs(offset_km) <= reach_km) for offset_km in offsets_km]
        x2, y2, z2 = (offset_km[at] ** 2 for offset_km, at in zip(offsets_km, near, strict=True))
        i, j, k = np.nonzero(x2[:, None, None] + y2[:, None] + z2 <= reach_km**2)
        found.append([np.full(len(i), lane), near[0][i], near[1][j], near[2][k]])
    lanes, *index = np.concatenate(found, axis=1)
    position_km = [planes_km[at] for planes_km, at in zip(swept, index, strict=True)]
    return lanes, np.column_stack(index), np.column_stack(position_km)

"""A 3-D model in a table: latitude,longitude,depth_km,vp,vs or x_km,y_km,..., in any row order."""

from collections.abc import Mapping

import numpy as np

from explorer.errors import InputError
from explorer.readers import limits
from explorer.readers.columns import VOLUME, Column
from explorer.readers.fields import is_number, words
from explorer.readers.formats.csv_model import depths_km, has_model, velocities_km_s
from explorer.readers.formats.csv_stations import has_position, positions
from explorer.readers.grids import assumed_vs, model_on, unwrapped
from explorer.readers.header import find_header
from explorer.readers.model_sense import check_sense, velocity_fault
from explorer.readers.records import ModelRow
from explorer.readers.source import Source
from explorer.readers.table import Table
from explorer.volume_model import VolumeModel
from workers.problem import Floats, Integers
from workers.volume import Nodes

# Values this close are one plane, spelt with other rounding: 2 m in degrees, 2 cm in km.
_SAME_PLANE = 2e-5


def _is_enough(columns: Mapping[str, Column]) -> bool:
    has_level = bool({"depth", "elevation"} & columns.keys())
    return "vp" in columns and has_level and has_position(columns)


def has_volume(source: Source) -> bool:
    """Whether a line near the top names a place, a depth or elevation, and Vp."""
    return find_header(source, VOLUME, _is_enough) is not None


def is_bare_grid(source: Source) -> bool:
    """Whether the rows are numbers whose first three columns repeat, as those of nodes do."""
    rows = [row for row in map(words, source.lines[:3000]) if row and all(map(is_number, row))]
    if len(rows) < 8 or min(map(len, rows)) < 4:
        return False
    return all(2 * len({row[axis] for row in rows}) <= len(rows) for axis in range(3))


def _depths_km(table: Table, level: str) -> Floats:
    if level == "depth":
        return depths_km(table, level)
    if not table.unit(level):
        heading = table.columns[level].heading
        raise table.error(f"{heading} has no unit; head it elevation_m or elevation_km")
    return 0.0 - depths_km(table, level)


def read_volume(source: Source) -> VolumeModel | None:
    """The model; None if the table has no places, or is a profile down one place or borehole."""
    header = find_header(source, VOLUME, _is_enough)
    if header is None:
        return None
    table = Table(source, header, limits.MAX_VOLUME_NODES)
    level = "depth" if "depth" in table else "elevation"
    if level != "depth" and has_model(source):  # layers, with the ground's height beside them
        return None
    depth_km = _depths_km(table, level)
    roles = ("longitude", "latitude") if "latitude" in table and "longitude" in table else "xy"
    is_borehole = (np.diff(depth_km) >= 0).all() and len(table) < 2 * len(np.unique(depth_km))
    if is_borehole or all(len(set(table.text(role))) <= 1 for role in roles):
        return None
    y, x, is_local = positions(table)
    for role, values in zip(roles, (x, y), strict=True):
        for row in np.flatnonzero(np.isnan(values))[:1]:
            raise table.error(f"{table.columns[role].heading} is missing", int(row))
    headings = [table.columns[role].heading for role in roles]
    headings.append(table.columns[level].heading if level == "depth" else "depth_km")
    planes, index = zip(*map(_planes, (x if is_local else unwrapped(x), y, depth_km)), strict=True)
    nodes = Nodes(*planes)
    row_of = _rows_of_nodes(table, nodes, index, headings)
    vp, vs = velocities_km_s(table)
    if np.isnan(vs).all() or not vs.any():
        vs = assumed_vs(vp, source.options, source.note)
    rows = np.column_stack([depth_km, vp, vs, table.line_numbers])
    # The first row whose Vs is out of place, or else the fastest, shows any fault.
    row = int(np.argmax(np.where((vs > 0) & (vs < vp), vp, np.inf)))
    if fault := velocity_fault(vp[row], vs[row]):
        raise table.error(fault, row)
    try:
        model = model_on(nodes, np.array([vp[row_of], vs[row_of]]), is_local)
    except InputError as error:
        raise InputError(f"{source.path}: {error}") from None
    middle = rows[row_of[len(nodes.x_km) // 2, len(nodes.y_km) // 2]]
    check_sense(source, [ModelRow(z, p, s, int(line)) for z, p, s, line in middle])
    return model


def _planes(values: Floats) -> tuple[Floats, Integers]:
    """The distinct values, ascending, and which of them each row has."""
    distinct, index = np.unique(values, return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > _SAME_PLANE
    return distinct[is_new], (np.cumsum(is_new) - 1)[index]


def _rows_of_nodes(
    table: Table, nodes: Nodes, index: tuple[Integers, ...], headings: list[str]
) -> Integers:
    """The (x, y, depth) row of each node, once sure that each has exactly one."""

    def place(node: tuple[int, ...]) -> str:
        parts = zip(headings, nodes, node, strict=True)
        return ", ".join(f"{heading} {planes[i]:.8g}" for heading, planes, i in parts)

    if nodes.size > 2 * len(table):
        counts = ", ".join(f"{n:,} of {h}" for n, h in zip(nodes.shape, headings, strict=True))
        raise InputError(
            f"{table.source.path}: is no regular grid: its {len(table):,} rows have these distinct "
            f"values: {counts}. A 3-D model has a row for every combination; interpolate a rotated "
            "or scattered one to such a grid"
        )
    number = np.ravel_multi_index(index, nodes.shape)
    row_of = np.full(nodes.size, -1)
    present, first_row = np.unique(number, return_index=True)
    row_of[present] = first_row
    for row in np.flatnonzero(row_of[number] != np.arange(len(table)))[:1]:
        raise table.error(
            f"a duplicate of the node at {place(tuple(i[row] for i in index))}, which line "
            f"{table.line_numbers[row_of[number[row]]]} has too; keep one",
            int(row),
        )
    row_of = row_of.reshape(nodes.shape)
    if len(absent := np.argwhere(row_of < 0)):
        raise InputError(
            f"{table.source.path}: the grid has a hole: the row for {place(tuple(absent[0]))} is "
            f"missing ({len(absent):,} of {nodes.size:,} nodes). A 3-D model has a row for every "
            "combination of its coordinates"
        )
    return row_of

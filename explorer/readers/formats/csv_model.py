"""A model in a table: depth_km,vp,vs (linear between rows) or top_km,vp,vs (constant layers)."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from explorer.readers import limits
from explorer.readers.columns import MODEL, Column
from explorer.readers.fields import METRES_PER
from explorer.readers.header import find_header
from explorer.readers.records import ModelRow, RawModel
from explorer.readers.source import Source
from explorer.readers.table import Table


def _is_enough(columns: Mapping[str, Column]) -> bool:
    return "vp" in columns and bool({"top", "depth", "thickness"} & columns.keys())


def has_model(source: Source) -> bool:
    """Whether a line near the top names depth and Vp."""
    return find_header(source, MODEL, _is_enough) is not None


def _speeds_km_s(table: Table, role: str) -> NDArray[np.float64]:
    in_metres = table.unit(role) in ("m/s", "ms")
    return table.numbers(role, required=True) / (1000 if in_metres else 1)


def velocities_km_s(table: Table) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Vp, and Vs from its own column or that of Vp/Vs; NaN without either."""
    vp = _speeds_km_s(table, "vp")
    if "vs" in table or "vp_vs" not in table:
        return vp, _speeds_km_s(table, "vs")
    ratio = table.numbers("vp_vs", required=True)
    for row in np.flatnonzero(ratio <= 1)[:1]:
        raise table.error(f"Vp/Vs is {ratio[row]:g}, but must exceed 1", int(row))
    return vp, vp / ratio


def depths_km(table: Table, role: str) -> NDArray[np.float64]:
    """The column "top", "depth" or "thickness", from the unit of its heading."""
    depth = table.numbers(role, required=role != "thickness")
    if table.unit(role) in ("m", "ft"):
        return depth * METRES_PER[table.unit(role)] / 1000
    if not table.unit(role) and table.unit("vp") in ("m/s", "ms"):
        table.source.note(
            f"the velocities are in m/s, but {table.columns[role].heading} has no unit and is "
            f"taken as km; head it {role}_m or {role}_km"
        )
    return depth


def read_model(source: Source) -> RawModel:
    """Read the rows. The heading of the depths decides their meaning, unless `model_shape` does."""
    header = find_header(source, MODEL, _is_enough)
    if header is None:
        raise source.error("no header reads depth_km,vp,vs or top_km,vp,vs")
    table = Table(source, header, limits.MAX_MODEL_ROWS)
    role = next(role for role in ("top", "depth", "thickness") if role in table)
    depth_km = depths_km(table, role)
    if role == "thickness":
        for row in np.flatnonzero(~(depth_km[:-1] > 0))[:1]:
            raise table.error("only the last layer may lack a positive thickness", int(row))
        depth_km = np.append(0.0, np.cumsum(depth_km[:-1]))
    vp, vs = velocities_km_s(table)
    layered = role != "depth" or source.options.model_shape == "layers"
    return RawModel(list(map(ModelRow, depth_km, vp, vs, table.line_numbers)), layered)

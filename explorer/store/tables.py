"""Data frames as zarr groups, one array a column."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from explorer.store.groups import Variable, digest_of, read_group, write_group

_UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


def _encode(frame: pd.DataFrame) -> tuple[dict[str, Variable], dict[str, Any]]:
    variables, columns = {}, {}
    for name in frame.columns:
        column = frame[name]
        attributes: dict[str, str] = {}
        if column.dtype.kind == "M":
            unit = column.dt.unit
            values = column.to_numpy(dtype=f"datetime64[{unit}]").view(np.int64)
            attributes["units"] = f"{_UNIT_NAMES[unit]} since 1970-01-01"
            columns[name] = {"kind": "time", "unit": unit, "utc": column.dt.tz is not None}
        elif isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            values = column.to_numpy()
            columns[name] = {"kind": "number"}
        else:
            absent = column.isna().to_numpy()
            values = np.where(absent, "", column.astype(str).to_numpy(dtype=object))
            columns[name] = {"kind": "text", "absent_rows": np.flatnonzero(absent).tolist()}
        variables[name] = Variable(("row",), values, attributes)
    return variables, {"columns": columns}


def _decode(values: np.ndarray, column: dict[str, Any]) -> pd.Series:
    if column["kind"] == "time":
        times = pd.Series(values.view(f"datetime64[{column['unit']}]"))
        return times.dt.tz_localize("UTC") if column["utc"] else times
    if column["kind"] == "text":
        text = pd.Series(values.tolist(), dtype=str)
        return text.mask(text.index.isin(column["absent_rows"]))
    return pd.Series(values)


def table_digest(frame: pd.DataFrame) -> str:
    """Equal for two frames only if they would be stored alike."""
    variables, attributes = _encode(frame)
    return digest_of(attributes, {name: column.values for name, column in variables.items()})


def write_frame(path: Path, frame: pd.DataFrame) -> None:
    """Write numbers, times and text; the index is not kept."""
    write_group(path, *_encode(frame))


def read_frame(path: Path) -> pd.DataFrame:
    """The frame that `write_frame` wrote."""
    arrays, attributes = read_group(path)
    return pd.DataFrame(
        {name: _decode(values, attributes["columns"][name]) for name, values in arrays.items()}
    )

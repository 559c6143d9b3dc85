"""An appraisal as labelled arrays."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from explorer import __version__
from explorer.appraisal import statistics
from explorer.appraisal.findings import Findings
from explorer.imaging import Tomogram
from workers.problem import Floats

if TYPE_CHECKING:
    import xarray as xr


def _on_model(values: Floats, tomogram: Tomogram) -> Floats:
    """Values of the inversion's nodes, as (depth, y, x) on those of the published model."""
    known, is_missing = tomogram.plan.method.on_volume(
        np.array([np.nan_to_num(values), np.isnan(values)], float)
    )
    return np.where(is_missing, np.nan, known).T


def _add_table(dataset: "xr.Dataset", table: pd.DataFrame, dimension: str) -> None:
    """Each column as a variable DIMENSION_COLUMN."""
    for column, values in table.items() if len(table) else ():
        kind = None if pd.api.types.is_numeric_dtype(values) else object
        name = f"{dimension}_{'name' if column == dimension else column}"
        dataset[name] = dimension, values.to_numpy(kind)


def _add_directions(dataset: "xr.Dataset", tomogram: Tomogram) -> None:
    dataset.coords["phase"] = np.array(["P", "S"], object)
    for name, edges in (
        ("back_azimuth", statistics.AZIMUTH_EDGES_DEG),
        ("incidence", statistics.INCIDENCE_EDGES_DEG),
    ):
        about = {"units": "degree", "long_name": "where the bin begins"}
        dataset.coords[name] = name, edges[:-1], about
    dimensions = "station", "phase", "back_azimuth", "incidence"
    counts, in_3d_s, in_1d_s = statistics.by_direction(tomogram)
    dataset["station_picks"] = dimensions, counts
    for name, median_s in (("station_residual_s", in_3d_s), ("station_residual_1d_s", in_1d_s)):
        dataset[name] = dimensions, median_s, {"units": "s", "long_name": "median residual"}


def dataset_of(findings: Findings, facts: dict[str, Any]) -> "xr.Dataset":
    """The model itself, with all that was found beside it."""
    tomogram = findings.tomogram
    dataset = tomogram.model.to_dataset()
    for name, values, units, meaning in findings.node_fields():
        about = {"units": units, "long_name": meaning}
        dataset[name] = dataset["vp"].dims, _on_model(values, tomogram), about
    dataset.coords["event"] = tomogram.hypocentres["event"].to_numpy(object)
    dataset["event_leakage_km"] = "event", findings.event_leakage_km, {"units": "km"}
    _add_directions(dataset, tomogram)
    _add_table(dataset, findings.tests, "test")
    _add_table(dataset, findings.starts, "start")
    _add_table(dataset, tomogram.trade_off, "trade_off")
    # netCDF has no attributes that are true or false.
    numbers = {
        key: int(value) if isinstance(value, bool) else value for key, value in facts.items()
    }
    dataset.attrs |= {"velsweep_version": __version__, **numbers}
    return dataset

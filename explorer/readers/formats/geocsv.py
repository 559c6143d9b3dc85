"""A 3-D model in GeoCSV: a netCDF file as a table, with its attributes in comments above."""

import re
from collections.abc import Mapping

import numpy as np

from explorer.errors import InputError
from explorer.readers import fields, limits
from explorer.readers.columns import ANISOTROPIC_VOLUME, Column
from explorer.readers.formats.netcdf import model_of
from explorer.readers.header import find_header
from explorer.readers.source import Source
from explorer.readers.table import Table
from explorer.volume_model import VolumeModel

_COORDINATES = {"latitude", "longitude", "x", "y", "depth", "elevation"}
_ATTRIBUTES = ("units", "positive", "long_name", "standard_name")
_FILL_ATTRIBUTES = ("missing_value", "_FillValue")


def _stated(source: Source) -> dict[str, str]:
    return dict(re.findall(r"^# *(\w+) *: *(.*?) *$", source.text[:200_000], re.MULTILINE))


def has_volume(source: Source) -> bool:
    """Whether this is GeoCSV that declares a horizontal coordinate."""
    stated = _stated(source)
    is_geocsv = stated.get("dataset", "").lower().startswith("geocsv")
    return is_geocsv and bool({"y_column", "latitude_column"} & stated.keys())


def _is_enough(columns: Mapping[str, Column]) -> bool:
    return len(_COORDINATES & columns.keys()) >= 3


def read_volume(source: Source) -> VolumeModel:
    """Read it by the rules of netCDF."""
    import xarray as xr

    header = find_header(source, ANISOTROPIC_VOLUME, _is_enough)
    if header is None:
        raise source.error("no header of this GeoCSV file names latitude, longitude and depth", 1)
    table, stated = Table(source, header, limits.MAX_VOLUME_NODES), _stated(source)
    if not len(table):
        raise table.error("the file ends without a node")
    dataset = xr.Dataset()
    for role, (_, heading, unit) in table.columns.items():
        # The attributes of a coordinate may stand under x, y or z.
        keys = (key for key in stated if key.endswith("_column") and stated[key] == heading)
        prefix = next(keys, heading).removesuffix("_column") + "_"
        own = {key.removeprefix(prefix): stated[key] for key in stated if key.startswith(prefix)}
        fills = [float(own[k]) for k in _FILL_ATTRIBUTES if fields.is_number(own.get(k, ""))]
        values = table.numbers(role, required=role in _COORDINATES)
        attributes = {"units": unit} | {key: own[key] for key in _ATTRIBUTES if key in own}
        dataset[role] = "row", np.where(np.isin(values, fills), np.nan, values), attributes
    try:
        return model_of(dataset, source.options, source.note)
    except InputError as error:
        raise InputError(f"{source.path}: {error}") from None

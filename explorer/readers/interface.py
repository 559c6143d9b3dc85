"""The public readers: data in return, and a warning for anything assumed or left out."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from functools import wraps
from inspect import signature
from typing import Any, ParamSpec, TypeVar

import pandas as pd
from pydantic import ValidationError

from explorer.errors import InputError, VelsweepWarning
from explorer.readers.in_memory import Data
from explorer.readers.models import load_any_model
from explorer.readers.options import ReadOptions
from explorer.readers.picks import load_picks
from explorer.readers.source import PathLike
from explorer.readers.stations import conflict, load_stations, position_columns, undated_conflicts
from explorer.velocity_model import VelocityModel
from explorer.volume_model import VolumeModel

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def _taking_data_settings(
    format_key: str,
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """Let a reader be given all of [data]: what concerns other files is checked and passed over."""

    def decorate(read: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        own = signature(read).parameters

        @wraps(read)
        def taking_all(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
            others = {name: options.pop(name) for name in list(options) if name not in own}
            _checked(others, format_key)
            if format_key in others:
                options["format"] = others[format_key]
            return read(*arguments, **options)

        return taking_all

    return decorate


@_taking_data_settings("picks_format")
def read_picks(
    path: Data,
    *,
    format: str | None = None,
    sigma_p_s: float = 0.05,
    sigma_s_s: float = 0.10,
    class_factors: Sequence[float] = (1.0, 2.0, 4.0, 8.0),
    weight_exponent: float = 1.0,
    probability_exponent: float = 1.0,
    min_probability: float = 0.0,
    use_origins: bool = True,
    pick_columns: Mapping[str, str | int] | None = None,
    date_order: str | None = None,
    time_unit: str | None = None,
    decimal_mark: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read every P and S pick of usable weight.

    The keywords are settings of [data]. What is None is found from the content, or asked for if in
    doubt.

    Parameters
    ----------
    path
        A file, a pattern, a DataFrame, an ObsPy `Catalog`, or a list of them.
    format
        The name of the format, as in docs/input.md.
    sigma_p_s
        The uncertainty of a P pick that states none, in s.
    sigma_s_s
        The same for S, in s.
    class_factors
        What multiplies the uncertainty for each weight class, class 0 first.
    weight_exponent
        The uncertainty is divided by a pick's weight to this power.
    probability_exponent
        The same for a picker's probability.
    min_probability
        Picks of lower probability, from 0 to 1, are left out.
    use_origins
        Use the locations that the files state, where they state any.
    pick_columns
        For a table: the heading or number of the column for each role.
    date_order
        "ymd", "dmy" or "mdy".
    time_unit
        Of times given as numbers: "s", "ms", "us", "ns" or "days".
    decimal_mark
        "." or ",".
    encoding
        The text encoding, such as "cp1252".

    Returns
    -------
    DataFrame
        `event`, `station`, `phase`, `time` (UTC) and `sigma_s`.

    Examples
    --------
    >>> picks = velsweep.read_picks("final.CNV", sigma_p_s=0.02)
    """
    loaded = load_picks(path, _checked(locals(), "picks_format"))
    _warn(loaded.notes, loaded.left_out)
    return loaded.picks[["event", "station", "phase", "time", "sigma_s"]]


@_taking_data_settings("stations_format")
def read_stations(
    path: Data,
    *,
    format: str | None = None,
    station_columns: Mapping[str, str | int] | None = None,
    coordinate_order: str | None = None,
    elevation_unit: str | None = None,
    elevation_of: str | None = None,
    position_of: str | None = None,
    local_unit: str | None = None,
    z_positive: str | None = None,
    date_order: str | None = None,
    time_unit: str | None = None,
    decimal_mark: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a list of stations.

    The keywords are settings of [data]. What is None is found from the content, or asked for if in
    doubt.

    Parameters
    ----------
    path
        A file, a pattern, a DataFrame, an ObsPy `Inventory`, or a list of them.
    format
        The name of the format, as in docs/input.md.
    station_columns
        For a table: the heading or number of the column for each role.
    coordinate_order
        "lat-lon" or "lon-lat", in a list without a header.
    elevation_unit
        "m", "km" or "ft".
    elevation_of
        "ground" or "sensor".
    position_of
        In StationXML: "station" or "channel".
    local_unit
        Of local coordinates: "m", "km" or "ft".
    z_positive
        "up" or "down".
    date_order
        "ymd", "dmy" or "mdy".
    time_unit
        Of times given as numbers: "s", "ms", "us", "ns" or "days".
    decimal_mark
        "." or ",".
    encoding
        The text encoding, such as "cp1252".

    Returns
    -------
    DataFrame
        `station`, `latitude`, `longitude` and `elevation_m` (of the sensor, above sea level). Local
        lists have `x_km` and `y_km` instead of degrees. If a station has moved, it has a row for
        each epoch, and the table has the columns `start` and `end`.

    Examples
    --------
    >>> stations = velsweep.read_stations("station.dat", elevation_unit="km")
    """
    loaded = load_stations(path, _checked(locals(), "stations_format"))
    for entries in undated_conflicts(loaded.stations):
        raise conflict(entries)
    _warn(loaded.notes, loaded.left_out)
    columns = ["station", *position_columns(loaded.stations)]
    if loaded.stations[columns].drop_duplicates()["station"].duplicated().any():
        columns += ["start", "end"]
    return loaded.stations[columns].drop_duplicates(ignore_index=True)


@_taking_data_settings("model_format")
def read_model(
    path: PathLike,
    *,
    format: str | None = None,
    model_shape: str | None = None,
    model_vp_vs: float | None = None,
    decimal_mark: str | None = None,
    encoding: str | None = None,
) -> VelocityModel | VolumeModel:
    """Read a velocity model, 1-D or 3-D.

    The keywords are settings of [data]. What is None is found from the content, or asked for if in
    doubt.

    Parameters
    ----------
    path
        The file, or a store of `tomography`.
    format
        The name of the format, as in docs/input.md.
    model_shape
        "gradient" or "layers", where the file does not say.
    model_vp_vs
        The Vp/Vs of a file that has no Vs; by default 1.73, with a warning.
    decimal_mark
        "." or ",".
    encoding
        The text encoding, such as "cp1252".

    Returns
    -------
    model
        A `VelocityModel`, whose `reading` says whether the rows are layers or points of a profile;
        or a `VolumeModel`, if the file is 3-D.

    Examples
    --------
    >>> model = velsweep.read_model("italy.mod")
    """
    loaded = load_any_model(path, _checked(locals(), "model_format"))
    _warn(loaded.notes, {})
    return loaded.model


def _checked(options: dict[str, Any], format_key: str) -> ReadOptions:
    given = {
        format_key if name == "format" else name: value
        for name, value in options.items()
        if name != "path" and value is not None
    }
    try:
        return ReadOptions(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        if fault["type"] != "extra_forbidden":
            raise InputError(f"{name}: {fault['msg'].removeprefix('Value error, ')}") from None
        similar = get_close_matches(name, ReadOptions.model_fields, 1)
        hint = f"; did you mean {similar[0]}?" if similar else ""
        raise InputError(f"there is no option {name}{hint}") from None


def _warn(notes: list[str], left_out: Mapping[str, int]) -> None:
    counts = [f"{reason} ({count:,})" for reason, count in left_out.items()]
    for message in notes + ([f"left out: {'; '.join(counts)}"] if counts else []):
        warnings.warn(message, VelsweepWarning, stacklevel=4)

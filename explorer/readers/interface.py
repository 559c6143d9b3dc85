"""The public readers: data in return, and a warning for anything assumed or left out."""

import warnings
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import pandas as pd
from pydantic import ValidationError

from explorer.errors import InputError, VelsweepWarning
from explorer.readers.models import load_model
from explorer.readers.options import ReadOptions
from explorer.readers.picks import load_picks
from explorer.readers.source import PathLike, Paths
from explorer.readers.stations import conflict, load_stations, position_columns, undated_conflicts
from explorer.velocity_model import VelocityModel


def read_picks(path: Paths, **options: Any) -> pd.DataFrame:
    """Every P and S pick of usable weight: event, station, phase, time (UTC), sigma_s.

    `path` is a file, a glob or a list of them, in any format of docs/input.md. The options are
    the settings of `[data]`; `format` is short for `picks_format`.
    """
    loaded = load_picks(path, _checked(options, "picks_format"))
    _warn(loaded.notes, loaded.left_out)
    return loaded.picks[["event", "station", "phase", "time", "sigma_s"]]


def read_stations(path: Paths, **options: Any) -> pd.DataFrame:
    """The table station, latitude, longitude, elevation_m (of the sensor, above sea level).

    Local lists have x_km and y_km instead of degrees. If a station has moved, it has a row for
    each epoch and the table has the columns start and end. Arguments are as for `read_picks`.
    """
    loaded = load_stations(path, _checked(options, "stations_format"))
    for entries in undated_conflicts(loaded.stations):
        raise conflict(entries)
    _warn(loaded.notes, loaded.left_out)
    columns = ["station", *position_columns(loaded.stations)]
    if loaded.stations[columns].drop_duplicates()["station"].duplicated().any():
        columns += ["start", "end"]
    return loaded.stations[columns].drop_duplicates(ignore_index=True)


def read_model(path: PathLike, **options: Any) -> VelocityModel:
    """A velocity model; its `reading` says whether the rows are layers or points of a profile.

    The options are the settings of `[data]`; `format` is short for `model_format`.
    """
    loaded = load_model(path, _checked(options, "model_format"))
    _warn(loaded.notes, {})
    return loaded.model


def _checked(options: dict[str, Any], format_key: str) -> ReadOptions:
    try:
        return ReadOptions(**{format_key if k == "format" else k: v for k, v in options.items()})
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
        warnings.warn(message, VelsweepWarning, stacklevel=3)

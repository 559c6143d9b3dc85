"""Picks, stations, models, delays and shots from the files that seismologists have.

`read_*` return the data and warn of anything assumed or left out; `load_*` return that account
along with the data. Names are imported on first use, so that the settings load without pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from explorer.readers.delays import read_delays
    from explorer.readers.interface import read_model, read_picks, read_stations
    from explorer.readers.matching import match_stations
    from explorer.readers.models import load_model
    from explorer.readers.names import match_names
    from explorer.readers.picks import load_picks
    from explorer.readers.shots import read_shots
    from explorer.readers.source import expand_paths
    from explorer.readers.stations import load_stations

__all__ = [
    "expand_paths",
    "load_model",
    "load_picks",
    "load_stations",
    "match_names",
    "match_stations",
    "read_delays",
    "read_model",
    "read_picks",
    "read_shots",
    "read_stations",
]

_MODULES = {
    "expand_paths": "source",
    "load_model": "models",
    "load_picks": "picks",
    "load_stations": "stations",
    "match_names": "names",
    "match_stations": "matching",
    "read_delays": "delays",
    "read_model": "interface",
    "read_picks": "interface",
    "read_shots": "shots",
    "read_stations": "interface",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

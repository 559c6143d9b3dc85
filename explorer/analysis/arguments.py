"""What a command's STORE, MODEL and DELAYS stand for. Every command resolves them here."""

from collections.abc import Callable, Iterable
from os import PathLike
from pathlib import Path
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from explorer import readers
from explorer.analysis.sweep import Sweep, open_store
from explorer.errors import InputError, warn
from explorer.readers import ReadOptions
from explorer.settings import Settings
from explorer.store import SampleStore, find_store
from explorer.study import DELAY_COLUMNS, input_files, match_delays
from explorer.velocity_model import VelocityModel
from explorer.volume_model import VolumeModel
from explorer.wording import listing
from workers.problem import Floats

StoreLike: TypeAlias = str | PathLike[str] | Sweep
ModelLike: TypeAlias = StoreLike | VelocityModel | VolumeModel
DelaysLike: TypeAlias = StoreLike | pd.DataFrame

_FOLDER_FILES = ("model.csv", "delays.csv")
_Read = TypeVar("_Read")


class GivenModel(NamedTuple):
    """A model, and what comes with it."""

    model: VelocityModel | VolumeModel
    delays: pd.DataFrame | None = None  # those it was fitted with
    sweep: Sweep | None = None  # of which it is the best

    def profile(self, purpose: str) -> VelocityModel:
        """The model, for a purpose that only a 1-D one serves."""
        if isinstance(self.model, VolumeModel):
            raise InputError(f"The model is 3-D, but {purpose} needs a 1-D one.")
        return self.model


def as_sweep(store: StoreLike) -> Sweep:
    """The opened store."""
    if readers.is_tomography_store(store):
        raise InputError(f"{store} holds the 3-D model of `tomography`; this needs a sweep.")
    return open_store(store) if isinstance(store, str | PathLike) else store


def _is_file_name(source: object) -> bool:
    return isinstance(source, str | PathLike) and not Path(source).is_dir()


def folder_files(source: object) -> list[Path]:
    """The model and the delays in a folder of `explore`; nothing for anything else."""
    if not isinstance(source, str | PathLike):
        return []
    files = [Path(source) / name for name in _FOLDER_FILES]
    return files if all(path.is_file() for path in files) else []


def files_of(*sources: object) -> list[Path]:
    """The files behind these arguments, which no output may replace."""
    files: list[Path] = []
    for source in sources:
        if isinstance(source, Sweep):
            files += source.input_files()
        elif isinstance(source, str | PathLike) and _is_file_name(source):
            files += readers.expand_paths(source)
        elif isinstance(source, str | PathLike) and SampleStore.is_at(source):
            files += input_files(SampleStore(Path(source)).study.settings, Path(source))
        elif isinstance(source, str | PathLike) and not readers.is_tomography_store(source):
            files += folder_files(source)
            if (find_store(source) / "zarr.json").exists():
                files += open_store(source).input_files()
    return files


def _read(
    read: Callable[[Path, ReadOptions], _Read], path: Path, settings: Settings | None
) -> _Read:
    """Read as [data] says. Its format and spelling may be those of other files than this one."""
    if settings is None:
        return read(path, ReadOptions())
    data = settings.data
    try:
        return read(path, data)
    except InputError as error:
        try:
            return read(
                path, ReadOptions(model_shape=data.model_shape, model_vp_vs=data.model_vp_vs)
            )
        except InputError:
            raise error from None


def resolve_model(source: ModelLike, settings: Settings | None) -> GivenModel:
    """A model itself, a file read by [data], the result of `explore`, or a store's best."""
    if isinstance(source, VelocityModel | VolumeModel):
        return GivenModel(source, source.delays if isinstance(source, VolumeModel) else None)
    if files := folder_files(source):  # written by velsweep, so [data] does not describe them
        return GivenModel(readers.load_model(files[0]).model, readers.read_delays(files[1]))
    if isinstance(source, str | PathLike) and (
        _is_file_name(source) or readers.is_tomography_store(source)
    ):
        loaded = _read(readers.load_any_model, Path(source), settings)
        for note in loaded.notes:
            warn(note)
        return resolve_model(loaded.model, settings)
    sweep = as_sweep(source)
    terms = sweep.station_terms()
    return GivenModel(sweep.model(), terms if terms[DELAY_COLUMNS].any(axis=None) else None, sweep)


def resolve_delays(source: DelaysLike, settings: Settings, stations: Iterable[str]) -> Floats:
    """The (station, phase) delays in s of these stations; zero, with a warning, where unlisted."""
    if isinstance(source, pd.DataFrame):
        table = source
    elif files := folder_files(source):
        table = readers.read_delays(files[1])
    elif isinstance(source, str | PathLike) and (
        readers.is_tomography_store(source) or readers.netcdf_engine(Path(source))
    ):
        table = resolve_model(source, settings).delays
        if table is None:
            raise InputError(f"The 3-D model in {source} has no station terms.")
    elif isinstance(source, str | PathLike) and _is_file_name(source):
        table = _read(readers.read_delays, Path(source), settings)
    else:
        table = as_sweep(source).station_terms()
    name = str(source) if isinstance(source, str | PathLike) else "The table"
    delay_s, absent = match_delays(table, stations, name)
    if absent:
        warn(f"No delays are given for {listing(absent)}; theirs are zero.")
    return delay_s


def own_delays(given: GivenModel, settings: Settings, stations: Iterable[str]) -> Floats | None:
    """The same for the delays that come with a model, if any do. Zeros suit any network."""
    if given.delays is None:
        return None
    if not given.delays[DELAY_COLUMNS].any(axis=None):
        return np.zeros((len(list(stations)), 2))
    return resolve_delays(given.delays, settings, stations)

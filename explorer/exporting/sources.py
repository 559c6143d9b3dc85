"""Find the model, the stations and the delays that an export's arguments name."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from explorer.analysis import (
    DelaysLike,
    GivenModel,
    ModelLike,
    Sweep,
    folder_files,
    open_store,
    own_delays,
    resolve_delays,
    resolve_model,
)
from explorer.errors import InputError
from explorer.readers import is_tomography_store
from explorer.settings import Settings
from explorer.store import find_store
from explorer.study import DELAY_COLUMNS, Study, fixed_delays, prepare_study
from explorer.velocity_model import VelocityModel
from explorer.volume_model import VolumeModel
from workers.problem import Floats

SourceLike: TypeAlias = ModelLike | Study | Settings


@dataclass(frozen=True, eq=False)
class Chosen:
    """A model, and the study whose stations go with it."""

    model: VelocityModel | VolumeModel
    description: str
    study: Study | None = None
    sweep: Sweep | None = None  # only if the model is one of its grid
    rank: int | None = None
    index: int | None = None
    given: GivenModel | None = None  # only if it is not

    @property
    def profile(self) -> VelocityModel:
        """The model, where it is known to be 1-D."""
        assert isinstance(self.model, VelocityModel)
        return self.model

    @property
    def has_delays(self) -> bool:
        """Whether station delays go with the model."""
        if self.study is None:
            return False
        if self.given is not None and self.given.delays is not None:
            return bool(self.given.delays[DELAY_COLUMNS].any(axis=None))
        return bool(self.study.problem.station_terms or fixed_delays(self.study).any())


def _given_model(model: ModelLike, study: Study | None) -> Chosen:
    given = resolve_model(model, None if study is None else study.settings)
    name = model.path if isinstance(model, Sweep) else model
    description = "the given model" if model is given.model else f"the model in {name}"
    return Chosen(given.model, description, study, given=given)


def _open(source: SourceLike) -> ModelLike | Study:
    if isinstance(source, Settings):
        return prepare_study(source)
    if not isinstance(source, str | os.PathLike):
        return source
    path = Path(source)
    if not path.exists():
        raise InputError(f"{path} does not exist. Give a store, a model file or a settings file.")
    if folder_files(path) and find_store(path) == path:  # the model was kept without its store
        return path
    if is_tomography_store(path):
        return path
    if path.is_dir():
        return open_store(path)
    return prepare_study(path) if path.suffix.lower() == ".toml" else path


def choose_model(
    source: SourceLike, model: ModelLike | None, rank: int | None, index: int | None
) -> Chosen:
    """The model to export."""
    if sum(choice is not None for choice in (model, rank, index)) > 1:
        raise InputError("Choose the model in one way: with --rank, --index or --model.")
    opened = _open(source)
    if isinstance(opened, str | os.PathLike | VelocityModel | VolumeModel):
        if (model, rank, index) != (None, None, None):
            raise InputError(
                "--rank, --index and --model go with a store, and the source is itself a model."
            )
        return _given_model(opened, None)
    if model is not None:
        return _given_model(model, opened if isinstance(opened, Study) else opened.study)
    if isinstance(opened, Study):
        raise InputError("Settings hold no result. Give a store, or name a model with --model.")
    if (
        rank is None
        and index is None
        and isinstance(source, str | os.PathLike)
        and folder_files(source)
    ):
        return _given_model(source, opened.study)
    if index is not None:
        return Chosen(
            opened.model(index=index), f"model {index}", opened.study, opened, None, index
        )
    rank = 1 if rank is None else rank
    description = "the best model" if rank == 1 else f"the model of rank {rank}"
    return Chosen(opened.model(rank=rank), description, opened.study, opened, rank)


def _solved_delays_s(chosen: Chosen, study: Study) -> Floats:
    """The fixed delays plus the station terms of the chosen model."""
    if chosen.sweep is not None:
        return chosen.sweep.station_terms(chosen.rank, index=chosen.index)[DELAY_COLUMNS].to_numpy(
            float
        )
    from workers.scoring import locate

    terms_s = locate(study.problem, chosen.profile.medium).delay_s
    return fixed_delays(study) + terms_s


def station_table(chosen: Chosen, delays: DelaysLike | None, solve: bool) -> pd.DataFrame | None:
    """Each station's position, depth below sea level, number of picks and whole delays.

    Given `delays` replace the study's; otherwise any station terms, found for this very model
    if `solve`, are added to its fixed delays.
    """
    study = chosen.study
    if study is None:
        return None
    stations = study.stations.assign(
        depth_km=study.problem.station_km[:, 2],
        n_picks=np.bincount(study.problem.pick_station, minlength=len(study.stations)),
    )
    names, given = stations["station"], chosen.given
    if delays is not None:
        stations[DELAY_COLUMNS] = resolve_delays(delays, study.settings, names)
    elif given is not None and given.delays is not None:
        stations[DELAY_COLUMNS] = own_delays(given, study.settings, names)
    elif study.problem.station_terms and solve:
        stations[DELAY_COLUMNS] = _solved_delays_s(chosen, study)
    if "longitude" in stations:
        stations["longitude"] = (stations["longitude"] + 180) % 360 - 180
    return stations

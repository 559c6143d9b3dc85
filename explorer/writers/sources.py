"""Find the model, the stations and the delays that an export's arguments name."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from explorer import readers
from explorer.errors import InputError, VelsweepWarning
from explorer.settings import Settings
from explorer.study import Study, prepare_study
from explorer.velocity_model import VelocityModel
from workers.problem import Floats

if TYPE_CHECKING:
    from explorer.analysis import Sweep

ModelLike: TypeAlias = str | os.PathLike[str] | VelocityModel
DelaysLike: TypeAlias = str | os.PathLike[str] | pd.DataFrame
SourceLike: TypeAlias = "ModelLike | Sweep | Study | Settings"
DELAYS = ["p_delay_s", "s_delay_s"]


@dataclass(frozen=True, eq=False)
class Chosen:
    """A model, and the study whose stations go with it."""

    model: VelocityModel
    description: str
    study: Study | None = None
    sweep: "Sweep | None" = None  # only if the model is one of its grid
    rank: int | None = None
    index: int | None = None


def _given_model(model: ModelLike, study: Study | None) -> Chosen:
    if isinstance(model, VelocityModel):
        return Chosen(model, "the given model", study)
    return Chosen(readers.read_model(model), f"the model in {model}", study)


def _open(source: SourceLike) -> "ModelLike | Sweep | Study":
    if isinstance(source, Settings):
        return prepare_study(source)
    if not isinstance(source, str | os.PathLike):
        return source
    path = Path(source)
    if not path.exists():
        raise InputError(f"{path} does not exist. Give a store, a model file or a settings file.")
    if path.is_dir():
        from explorer.analysis import open_store

        return open_store(path)
    return prepare_study(path) if path.suffix.lower() == ".toml" else path


def choose_model(
    source: SourceLike, model: ModelLike | None, rank: int | None, index: int | None
) -> Chosen:
    """The model to export."""
    if sum(choice is not None for choice in (model, rank, index)) > 1:
        raise InputError("Choose the model in one way: with --rank, --index or --model.")
    opened = _open(source)
    if isinstance(opened, str | os.PathLike | VelocityModel):
        if (model, rank, index) != (None, None, None):
            raise InputError(
                "--rank, --index and --model go with a store, and the source is itself a model."
            )
        return _given_model(opened, None)
    if model is not None:
        return _given_model(model, opened if isinstance(opened, Study) else opened.study)
    if isinstance(opened, Study):
        raise InputError("Settings hold no result. Give a store, or name a model with --model.")
    if index is not None:
        return Chosen(
            opened.model(index=index), f"model {index}", opened.study, opened, None, index
        )
    rank = 1 if rank is None else rank
    description = "the best model" if rank == 1 else f"the model of rank {rank}"
    return Chosen(opened.model(rank=rank), description, opened.study, opened, rank)


def _given_delays_s(delays: DelaysLike, names: pd.Series) -> Floats:
    if not isinstance(delays, pd.DataFrame):
        delays = readers.read_delays(delays)
    if missing := [name for name in ["station", *DELAYS] if name not in delays]:
        raise InputError(f"The table of delays lacks the column {missing[0]}.")
    if (repeated := delays["station"].duplicated()).any():
        raise InputError(f"The delays list station {delays['station'][repeated].iloc[0]} twice.")
    matches = readers.match_names(list(names), list(delays["station"]))
    without = [name for name in names if name not in matches]
    if len(without) == len(names):
        raise InputError(
            f"The delays (--delays) name none of the stations, which are {names.iloc[0]} and so on."
        )
    if without:
        message = f"No delays are given for {', '.join(without)}; they are written as 0."
        warnings.warn(message, VelsweepWarning, stacklevel=2)
    listed = delays.set_index("station")[DELAYS].reindex([matches.get(name) for name in names])
    return listed.fillna(0.0).to_numpy(float)


def _solved_delays_s(chosen: Chosen, study: Study) -> Floats:
    """The fixed delays plus the station terms of the chosen model."""
    if chosen.sweep is not None:
        return chosen.sweep.station_terms(chosen.rank, index=chosen.index)[DELAYS].to_numpy(float)
    from workers.scoring import locate

    terms_s = locate(study.problem, chosen.model.medium).delay_s
    return study.stations[DELAYS].to_numpy(float) + terms_s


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
    if delays is not None:
        stations[DELAYS] = _given_delays_s(delays, stations["station"])
    elif study.problem.station_terms and solve:
        stations[DELAYS] = _solved_delays_s(chosen, study)
    if "longitude" in stations:
        stations["longitude"] = (stations["longitude"] + 180) % 360 - 180
    return stations

"""`explorer.locate`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from explorer.analysis import (
    DelaysLike,
    ModelLike,
    StoreLike,
    Sweep,
    as_sweep,
    evenly_drawn,
    files_of,
    resolve_delays,
)
from explorer.errors import InputError, warn
from explorer.location import inputs, volume
from explorer.location.catalogue import Catalogue, build_catalogue
from explorer.location.dispatch import LocationJob, map_events, pool_for, split_events
from explorer.location.inputs import StudyLike
from explorer.parallel import ProgressLike, TaskPool
from explorer.paths import PathText
from explorer.store import SampleStore
from explorer.study import DELAY_COLUMNS, Study, fixed_delays
from explorer.velocity_model import VelocityModel
from explorer.volume_model import VolumeModel
from explorer.wording import counted
from workers.location import Locations, Region
from workers.problem import Floats

if TYPE_CHECKING:
    from distributed import Client

Rival = tuple[VelocityModel, pd.DataFrame | None]  # with its station delays


def locate(
    config: StudyLike,
    model: ModelLike,
    delays: "DelaysLike | None" = None,
    *,
    select: bool = True,
    spread: "StoreLike | None" = None,
    spread_models: int | pd.DataFrame = 20,
    client: "Client | None" = None,
    progress: ProgressLike = False,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: PathText | None = None,
    cluster: PathText | None = None,
    tls_ca_file: PathText | None = None,
    tls_cert: PathText | None = None,
    tls_key: PathText | None = None,
) -> Catalogue:
    """Locate every event in one model, with uncertainties and residuals.

    Parameters
    ----------
    config
        A settings file, `Settings`, or a prepared `Study`.
    model
        A `VelocityModel` or `VolumeModel`; a file of either, read as [data] says; a store, for its
        best model and station terms; or a folder of `explore`, for its model and delays.
    delays
        Station delays in s (a table, a file, a store or a folder), in place of the model's own and
        of any that the settings give or solve for.
    select
        Apply the rules of [select]; otherwise every event that can be located is. A `Study` is
        taken as it is.
    spread
        A store of `sample` or of a sweep. The events are also located in its drawn or its
        equivalent models, and their scatter in km is added as columns.
    spread_models
        How many of those models to use, or a table of them.
    progress
        Whether to show progress on standard error, or a function that takes each line.
    client, workers, scheduler, scheduler_file, cluster, tls_ca_file, tls_cert, tls_key
        Where the work goes, as for `run`. By default a small catalogue is located in this process.

    Returns
    -------
    Catalogue
        The hypocentres and residuals.

    Examples
    --------
    >>> catalogue = velsweep.locate("sweep.toml", "model.csv", select=False)
    >>> catalogue.write("hypocentres.csv")
    """
    study = inputs.as_study(config, select)
    read = files_of(model, delays, spread)
    choice = choose(study, model, delays)
    rivals = [] if spread is None else _rivals(spread, spread_models)
    dask_options = {
        "workers": workers,
        "scheduler": scheduler,
        "scheduler_file": scheduler_file,
        "cluster": cluster,
        "tls_ca_file": tls_ca_file,
        "tls_cert": tls_cert,
        "tls_key": tls_key,
    }
    n_events = len(study.events) * (1 + len(rivals) // 4)
    with pool_for(n_events, client, progress, dask_options, choice.table_bytes) as pool:
        catalogue = locate_chosen(study, choice, pool)
        if rivals:
            delay_s = catalogue.delays[DELAY_COLUMNS].to_numpy()
            scatter = _spread(study, delay_s, rivals, pool)
            catalogue = replace(catalogue, hypocentres=catalogue.hypocentres.assign(**scatter))
    for note in catalogue.warnings():
        warn(note)
    return replace(catalogue, inputs=tuple(read))


class Choice(NamedTuple):
    """A model to locate in, read and checked before any worker starts."""

    model: VelocityModel | VolumeModel
    delay_s: Floats | None  # given, or the model's own
    region: Region | None  # of a 3-D model

    @property
    def table_bytes(self) -> int:
        """The memory that each worker needs for the model."""
        return 0 if self.region is None else self.region.needed_bytes


def choose(study: Study, model: ModelLike, delays: "DelaysLike | None") -> Choice:
    """What the arguments of `locate` stand for."""
    given, delay_s = inputs.given_model_and_delays(study, model, delays)
    region = volume.region_of(study, given.model) if isinstance(given.model, VolumeModel) else None
    return Choice(given.model, delay_s, region)


def locate_chosen(study: Study, choice: Choice, pool: TaskPool) -> Catalogue:
    """Locate with the chosen delays; without any, with those that the settings give or ask for."""
    model, delay_s, region = choice
    if isinstance(model, VelocityModel):
        delay_s = inputs.default_delays(study, model) if delay_s is None else delay_s
        return locate_study(study, model, delay_s, pool)
    assert region is not None
    if delay_s is None:
        delay_s = fixed_delays(study)
        if study.problem.station_terms:
            delay_s = delay_s + volume.solve_terms(study.problem, region, pool)
    problem = inputs.problem_with_delays(study, delay_s)
    found, is_unsound, is_lowered = volume.place_events(study, problem, region, pool)
    catalogue = build_catalogue(study, model, delay_s, found)
    edge = catalogue.hypocentres["edge"]
    edge = edge.mask(is_lowered, edge.str.replace("top", "ground"))
    hypocentres = catalogue.hypocentres.assign(edge=edge)
    return replace(catalogue, hypocentres=hypocentres, is_unsound=is_unsound, is_lowered=is_lowered)


def locate_here(study: Study, model: VolumeModel, delay_s: Floats) -> Catalogue[VolumeModel]:
    """Locate in a 3-D model with these delays and no others, in this process."""
    choice = Choice(model, delay_s, volume.region_of(study, model))
    with pool_for(0, None, False, {}, choice.table_bytes) as pool:
        return locate_chosen(study, choice, pool)


def locate_study(
    study: Study, model: VelocityModel, delay_s: Floats, pool: TaskPool | None = None
) -> Catalogue[VelocityModel]:
    """Locate in a 1-D model with these delays and no others; without a pool, in this process."""
    parts = split_events(inputs.problem_with_delays(study, delay_s))
    calls = [(part, model.medium) for part in parts]
    found = map_events(pool or TaskPool(None, LocationJob()), "locating", "locate_events", calls)
    return build_catalogue(study, model, delay_s, Locations.joined(found))


def _sample_models(sweep: "Sweep", wanted: int | pd.DataFrame) -> list[int]:
    """The models of a table, or some spaced evenly through the ranks of the equivalent ones."""
    if isinstance(wanted, pd.DataFrame):
        if wanted.empty or "model" not in wanted:
            raise InputError("spread_models must be rows of a table such as equivalent() returns.")
        return [int(index) for index in wanted["model"]]
    equivalent = sweep.equivalent()["model"].to_numpy()
    if len(equivalent) == 1:
        warn(f"No other model of {sweep.path} fits as well as its best: the spread is zero.")
    ranks = np.linspace(0, len(equivalent) - 1, min(wanted, len(equivalent))).round().astype(int)
    return [int(index) for index in equivalent[ranks]]


def _rivals(store: StoreLike, wanted: int | pd.DataFrame) -> list[Rival]:
    """The models of a store to locate in. Terms trade off with them, so each keeps its own."""
    if not isinstance(wanted, pd.DataFrame) and wanted < 2:
        raise InputError(f"A spread needs at least 2 models, not {wanted}.")
    if SampleStore.is_at(store):
        if isinstance(wanted, pd.DataFrame):
            raise InputError("For a store of `sample`, spread_models must be a number.")
        samples = SampleStore(Path(str(store)))
        drawn: list[Rival] = [*evenly_drawn(samples, wanted)]
        if not samples.attributes["converged"]:
            warn(f"The chains of {store} have not converged, so the spread may be wrong.")
        return drawn
    sweep = as_sweep(store)
    has_terms = sweep.study.problem.station_terms
    return [
        (sweep.model(index=index), sweep.station_terms(index=index) if has_terms else None)
        for index in _sample_models(sweep, wanted)
    ]


def _spread(
    study: Study, delay_s: Floats, rivals: list[Rival], pool: TaskPool
) -> dict[str, Floats]:
    """Standard deviations of each event's position over these models."""
    calls = []
    for model, delays in rivals:
        if delays is not None:
            delay_s = resolve_delays(delays, study.settings, study.stations["station"])
        parts = split_events(inputs.problem_with_delays(study, delay_s))
        calls += [(part, model.medium) for part in parts]
    stage = f"locating in {counted(len(rivals), 'equivalent model')}"
    position_km = np.concatenate(map_events(pool, stage, "best_positions_km", calls))
    scatter_km = position_km.reshape(len(rivals), -1, 3).std(axis=0)
    return {f"model_sd_{axis}_km": scatter_km[:, n] for n, axis in enumerate("xyz")}

"""Synthetic picks for the user's own network, to see what it can resolve."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from explorer import readers
from explorer.analysis import ModelLike, files_of, own_delays, resolve_model
from explorer.errors import InputError, VelsweepWarning
from explorer.settings import Settings
from explorer.study import (
    DELAY_COLUMNS,
    Config,
    Study,
    as_settings,
    fixed_delays,
    input_files,
    prepare_study,
)
from explorer.study.preparation import Inputs, add_delays, with_volume
from explorer.study.volume import center_km, projection_of
from explorer.synthetic.catalogue import PickErrors, Synthetic, event_table, make_picks
from explorer.velocity_model import VelocityModel
from explorer.volume_model import VolumeModel
from workers.problem import Floats

DEFAULT_EVENTS = 200
MAX_PICKS = 10_000_000


def _real_events(study: Study, model: VelocityModel, rng: np.random.Generator) -> pd.DataFrame:
    """The study's events where the model puts them."""
    from explorer.study.preliminary import locate_events

    located = locate_events(study.problem, model).events
    position_km = located[["x_km", "y_km", "depth_km"]].to_numpy(copy=True)
    # Real events do not sit on the lattice's nodes, and a test in which they do flatters.
    movable = np.isnan(study.problem.known_km[:, 0]) & ~located["on_edge"].to_numpy()
    shift = rng.uniform(-0.5, 0.5, position_km.shape) * movable[:, None]
    events = event_table(position_km + study.problem.lattice.spacing_km * shift, study.projection)
    time = study.events["reference_time"] + pd.to_timedelta(located["origin_s"], unit="s")
    return events.assign(event=study.events["event"], time=time.dt.round("10us"))


def _events_in_volume(study: Study, model: VolumeModel, delay_s: Floats) -> pd.DataFrame:
    """The same in a 3-D model, with these (station, phase) delays."""
    from explorer.location import locate_here

    found = locate_here(study, model, delay_s).hypocentres
    position_km = np.column_stack([study.projection.table_km(found), found["depth_km"]])
    events = event_table(position_km, study.projection)
    return events.assign(event=found["event"], time=found["time"].dt.round("10us"))


def _random_events(settings: Settings, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Events spread over the middle half of the volume's width, and most of its depth."""
    volume = settings.volume
    assert volume.size_km and volume.depth_km
    epicentre_km = center_km(volume) + rng.uniform(-0.25, 0.25, (count, 2)) * volume.size_km
    depth_km = volume.depth_km[0] + rng.uniform(0.15, 0.7, count) * np.ptp(volume.depth_km)
    return event_table(np.column_stack([epicentre_km, depth_km]), projection_of(volume))


def _every_pick(settings: Settings, events: pd.DataFrame, stations: pd.DataFrame) -> pd.DataFrame:
    data = settings.data
    phases = pd.DataFrame({"phase": ["P", "S"], "sigma_s": [data.sigma_p_s, data.sigma_s_s]})
    return events[["event"]].merge(stations[["station"]], "cross").merge(phases, "cross")


def _listed_network(settings: Settings) -> tuple[Settings, pd.DataFrame]:
    """The settings with their volume resolved, and every listed station."""
    options = settings.data.model_dump(include=set(readers.ReadOptions.model_fields))
    listed = readers.read_stations(list(settings.data.stations), **options)
    inputs = Inputs(pd.DataFrame(), listed.drop_duplicates("station", keep="last"), np.empty(0))
    add_delays(inputs, settings)
    return with_volume(settings, inputs), inputs.stations.reset_index(drop=True)


def _carried_over(settings: Settings) -> dict[str, dict[str, Any]]:
    """The settings of the replica. Its picks are selected, and their sigmas widened, already."""
    exclude: Any = {"data": True, "select": True, "misfit": {"model_error_fraction"}}
    return settings.model_dump(exclude=exclude, exclude_unset=True, exclude_none=True)


def synthesize(
    config: Config,
    model: ModelLike,
    *,
    n_events: int | None = None,
    noise: float = 1.0,
    delay_s: float = 0.0,
    outlier_fraction: float = 0.0,
    seed: int = 0,
    select: bool = True,
) -> Synthetic:
    """Replace the times of a study's picks by first arrivals in `model`, plus errors.

    The events, stations, phases and uncertainties are those that the study selects.

    Parameters
    ----------
    config
        A settings file or `Settings`.
    model
        The true model, 1-D or 3-D, given as to `locate`.
    n_events
        Draw this many random events, picked at every station, in place of the study's. Without
        [data] picks the default is 200.
    noise
        Gaussian noise, in units of each pick's uncertainty.
    delay_s
        The RMS of random station delays, in s.
    outlier_fraction
        The share of picks, from 0 to 1, that are put 0.5 to 2 s off.
    seed
        The seed of the random numbers.
    select
        Apply the rules of [select]; otherwise every event that can be located is taken.

    Returns
    -------
    Synthetic
        The picks, and the truth behind them. Nothing is written.

    Examples
    --------
    >>> velsweep.synthesize("sweep.toml", "model.csv", noise=2).write("test")
    """
    errors = PickErrors(noise, delay_s, outlier_fraction)
    settings = as_settings(config)
    given = resolve_model(model, settings)
    sources = (*files_of(config, model), *input_files(settings))
    model = given.model
    event_rng, error_rng = np.random.default_rng(seed).spawn(2)
    inputs = {}
    if settings.models.reference is not None:
        reference = readers.load_model(settings.models.reference, settings.data).model
        inputs["reference"] = reference.to_frame()

    if n_events is None and settings.data.picks:
        study = prepare_study(settings, select)
        for note in study.notes:
            warnings.warn(note, VelsweepWarning, stacklevel=2)
        settings, stations, pattern = study.settings, study.stations, study.picks
        own_s = own_delays(given, settings, stations["station"])
        if isinstance(model, VolumeModel):
            events = _events_in_volume(
                study, model, fixed_delays(study) if own_s is None else own_s
            )
        else:
            events = _real_events(study, model, event_rng)
        if (is_shot := np.isfinite(study.problem.known_km[:, 0])).any():
            timed = np.isfinite(study.problem.known_origin_s)
            inputs["shots"] = events.assign(time=events["time"].where(timed))[is_shot]
    else:
        settings, stations = _listed_network(settings)
        n_events = DEFAULT_EVENTS if n_events is None else n_events
        if not 1 <= n_events <= (most := MAX_PICKS // (2 * len(stations))):
            raise InputError(f"The number of events must lie between 1 and {most:,}.")
        events = _random_events(settings, n_events, event_rng)
        pattern = _every_pick(settings, events, stations)
        own_s = own_delays(given, settings, stations["station"])

    projection = projection_of(settings.volume)
    picks, delays = make_picks(
        pattern, stations, events, model, projection, errors, error_rng, settings.volume.earth
    )
    if settings.data.delays is not None:
        inputs["delays"] = stations[["station", *DELAY_COLUMNS]]
    added_s = fixed_s = stations[DELAY_COLUMNS].to_numpy(float)
    if own_s is not None:
        added_s = own_s
        delays[DELAY_COLUMNS] += own_s - fixed_s  # what is left for a sweep to find
    station = pd.Index(stations["station"]).get_indexer(picks["station"])
    phase = (picks["phase"] == "S").to_numpy(int)
    picks["time"] += pd.to_timedelta(added_s[station, phase], unit="s")
    stations = stations[["station", *projection.column_names, "elevation_m"]]
    return Synthetic(
        picks, stations, events, delays, model, _carried_over(settings), inputs, sources
    )

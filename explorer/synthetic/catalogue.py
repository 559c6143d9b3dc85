"""A synthetic catalogue: exact first arrivals, the errors added to them, and its files."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from explorer.errors import InputError, warn
from explorer.projection import Projection
from explorer.settings import Settings, settings_text
from explorer.velocity_model import VelocityModel
from explorer.volume_model import Model, VolumeModel
from explorer.writers import check_outputs, table_text, write_bytes
from workers.problem import RADIUS_KM, EarthShape, Floats

OUTLIER_RANGE_S = (0.5, 2.0)
_FIRST_ORIGIN = pd.Timestamp("2020-01-01", tz="UTC")


@dataclass(frozen=True, eq=False)
class Synthetic(Generic[Model]):
    """Synthetic picks, and the truth behind them."""

    picks: pd.DataFrame
    stations: pd.DataFrame
    events: pd.DataFrame  # event, time, position, depth_km
    delays: pd.DataFrame  # station, p_delay_s, s_delay_s: in the picks, and for a sweep to find
    model: Model
    tables: dict[str, dict[str, Any]]  # the settings, but for the names of files
    inputs: dict[str, pd.DataFrame] = field(default_factory=dict)  # reference, delays, shots
    sources: tuple[Path, ...] = ()  # the files it was made from, which `write` never replaces

    def write(
        self,
        folder: str | os.PathLike[str],
        overwrite: bool = False,
        *,
        with_settings: bool = True,
        **tables: dict[str, Any],
    ) -> Path:
        """Write the picks, the stations, the truth and the settings.

        Parameters
        ----------
        folder
            Where the files go.
        overwrite
            Replace files that exist with other content, though never an input.
        with_settings
            Whether to write `sweep.toml` too.
        **tables
            Keys of the settings to change, by table.

        Returns
        -------
        Path
            The settings file.

        Examples
        --------
        >>> synthetic.write("test", search={"method": "exact"})
        """
        folder = Path(folder).resolve()
        inputs = {"picks": self.picks, "stations": self.stations, **self.inputs}
        truth = {"true_events": self.events}
        if self.delays[["p_delay_s", "s_delay_s"]].any(axis=None):
            truth["true_delays"] = self.delays
        files = {
            f"{name}.csv": table_text(rows).encode() for name, rows in (inputs | truth).items()
        }
        model_name, files[model_name] = _model_file(self.model)

        whole = {name: dict(keys) for name, keys in self.tables.items()}
        for name in inputs:
            table = "models" if name == "reference" else "data"
            whole.setdefault(table, {})[name] = folder / f"{name}.csv"
        settings = Settings.model_validate(whole).updated(**tables)
        heading = f"Synthetic picks, made from {model_name} and true_events.csv."
        if with_settings:
            files["sweep.toml"] = settings_text(settings, folder, {"": heading}).encode()

        check_outputs([folder / name for name in files], self.sources, replace_settings=True)
        for name, content in files.items():
            path = folder / name
            if not overwrite and path.is_file() and path.read_bytes() != content:
                raise InputError(f"{path} exists and would be lost. Choose another folder.")
        for name, content in files.items():
            write_bytes(content, folder / name)
        return folder / "sweep.toml"


def _model_file(model: VelocityModel | VolumeModel) -> tuple[str, bytes]:
    """A name and its content. No table could hold a rotated grid as it is."""
    if isinstance(model, VelocityModel):
        return "true_model.csv", table_text(model.to_frame().round(6)).encode()
    dataset = replace(model, delays=None, rays=None).to_dataset()
    return "true_model.nc", bytes(dataset.to_netcdf(engine="scipy"))


def event_table(position_km: Floats, projection: Projection) -> pd.DataFrame:
    """Numbered events at these positions, a quarter of an hour apart."""
    count = len(position_km)
    return pd.DataFrame(
        {
            "event": [f"ev{number:0{max(3, len(str(count)))}d}" for number in range(count)],
            "time": pd.date_range(_FIRST_ORIGIN, periods=count, freq="15min"),
            **projection.columns(position_km[:, 0], position_km[:, 1]),
            "depth_km": position_km[:, 2],
        }
    ).round({"latitude": 7, "longitude": 7, "x_km": 5, "y_km": 5, "depth_km": 5})


@dataclass(frozen=True)
class PickErrors:
    """What is added to the exact times."""

    noise: float = 1.0  # Gaussian, in units of each pick's sigma
    delay_s: float = 0.0  # RMS of the station delays
    outlier_fraction: float = 0.0  # of picks, early or late by OUTLIER_RANGE_S

    def __post_init__(self) -> None:
        if not (0 <= self.noise <= 1000 and 0 <= self.delay_s <= 60):
            raise InputError(
                "The noise must lie between 0 and 1000, and delays between 0 and 60 s."
            )
        if not 0 <= self.outlier_fraction <= 1:
            raise InputError("The outliers are a fraction of the picks, between 0 and 1.")


def _times_s(
    model: VelocityModel,
    earth: EarthShape,
    is_s: NDArray[np.bool_],
    source_km: Floats,
    sensor_km: Floats,
) -> Floats:
    paths_km = np.array(
        [np.hypot(*(source_km - sensor_km).T[:2]), source_km[:, 2], sensor_km[:, 2]]
    )
    travel_s = np.empty(len(is_s))
    for phase, of in (("P", ~is_s), ("S", is_s)):
        distance, source, sensor = paths_km[:, of]
        travel_s[of] = model.traveltime(phase, distance, source, sensor, earth)
    return travel_s


def make_picks(
    pattern: pd.DataFrame,
    stations: pd.DataFrame,
    events: pd.DataFrame,
    model: VelocityModel | VolumeModel,
    projection: Projection,
    errors: PickErrors,
    rng: np.random.Generator,
    earth: EarthShape = "flat",
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Times for a `pattern` of event, station, phase and sigma_s; and the delays drawn for them.

    Each kind of error has its own random numbers, so adding one leaves the others as they were.
    """
    noise_rng, delay_rng, outlier_rng = rng.spawn(3)
    event = pd.Index(events["event"]).get_indexer(pattern["event"])
    station = pd.Index(stations["station"]).get_indexer(pattern["station"])
    is_s = (pattern["phase"] == "S").to_numpy()
    source_km = np.column_stack([projection.table_km(events), events["depth_km"]])[event]
    sensor_km = np.column_stack([projection.table_km(stations), -stations["elevation_m"] / 1000])
    ends_km = source_km, sensor_km[station]
    if isinstance(model, VolumeModel):
        from explorer.location import outside_warnings, ray_warnings, rays_in, require_overlap

        require_overlap(model, projection, np.concatenate(ends_km))
        travel_s, is_unsound = rays_in(model, projection, RADIUS_KM[earth], is_s, *ends_km)
        notes = outside_warnings(model, stations, events)
        for note in notes + ray_warnings(pattern["event"], is_unsound):
            warn(note)
    else:
        travel_s = _times_s(model, earth, is_s, *ends_km)

    delay_s = delay_rng.standard_normal((len(stations), 2))
    delay_s -= delay_s.mean(axis=0)
    delay_s = np.round(errors.delay_s * delay_s / np.maximum(delay_s.std(axis=0), 1e-9), 5)
    travel_s += delay_s[station, is_s.astype(int)]
    travel_s += errors.noise * pattern["sigma_s"].to_numpy() * noise_rng.normal(size=len(pattern))
    wrong = outlier_rng.permutation(len(pattern))[: round(errors.outlier_fraction * len(pattern))]
    sign = outlier_rng.choice([-1, 1], len(wrong))
    travel_s[wrong] += sign * outlier_rng.uniform(*OUTLIER_RANGE_S, len(wrong))

    time = events["time"].array[event] + pd.to_timedelta(np.round(travel_s * 1e5) * 10, unit="us")
    picks = pattern.assign(time=time)[["event", "station", "phase", "time", "sigma_s"]]
    delays = stations[["station"]].assign(p_delay_s=delay_s[:, 0], s_delay_s=delay_s[:, 1])
    return picks.reset_index(drop=True), delays

"""A minimum 1-D model with station terms from VELEST 3.3, as a careful user would make it.

`velest` must be on the PATH, built for station names of 4 characters and for 300 events.

VELEST minimises squares and searches locally. So before each of its runs the events are located
afresh in its last model under Huber's norm, and the picks that then stand out are withheld. The
runs go on until two in a row gain next to nothing, and the model that fits best is kept.
"""

import subprocess
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import velsweep

MAX_EVENTS = 300
# Depth in km, Vp in km/s, and one Vp/Vs.
STARTS = {
    "slow": ([0, 4, 15, 38, 42, 200], [3.4, 5.2, 5.9, 6.5, 7.7, 8.0], 1.85),
    "average": ([0, 4, 15, 31, 35, 200], [4.8, 5.8, 6.2, 6.8, 7.9, 8.2], 1.76),
    "fast": ([0, 4, 15, 24, 28, 200], [5.8, 6.3, 6.6, 7.0, 8.1, 8.4], 1.70),
}
_N_LAYERS = 16
_MAX_RUNS, _ITERATIONS = 14, 8  # every second iteration moves the model and the terms
_LEAST_GAIN = 0.005
# Of origin times, epicentres, depths, velocities and terms: the usual values, and by turns
# stiffer ones, which get on where the usual ones overshoot and stall.
_DAMPINGS = ("0.01 0.01 0.01 1.0 0.1", "0.01 0.01 0.1 10.0 0.1")
_COARSENING = 4  # of the lattice, which only has to find each event's basin
_MAX_PICKS = 174  # of one event
_OUTLIER_SCATTERS = 5.0
_DELAYS = ["p_delay_s", "s_delay_s"]


@dataclass(frozen=True)
class Result:
    """Depths count from sea level, and observed = origin + travel time + delay."""

    model: velsweep.VelocityModel
    delays: pd.DataFrame
    time_s: float  # in VELEST alone
    n_iterations: int = _ITERATIONS  # that it was allowed


def best_recorded(picks: pd.DataFrame) -> pd.DataFrame:
    """The picks of the events that have the most, as many as VELEST is given."""
    counts = picks.groupby("event", sort=False).size()
    return picks[picks["event"].isin(counts.nlargest(MAX_EVENTS).index)]


def _start(name: str, top_km: np.ndarray) -> velsweep.VelocityModel:
    depth_km, vp, vp_vs = STARTS[name]
    middle_km = np.append((top_km[:-1] + top_km[1:]) / 2, top_km[-1])
    layer_vp = np.interp(middle_km, depth_km, vp)
    return velsweep.VelocityModel.from_layers(top_km, layer_vp, layer_vp / vp_vs)


def _layer_tops_km(events: pd.DataFrame, picks: pd.DataFrame, sensor_km: pd.Series) -> np.ndarray:
    """Thin near the top, and down to where events or rays get. The first holds every sensor."""
    first_km = max(0.0, np.ceil(100 * sensor_km.max()) / 100)
    turning_km = min(picks["distance_km"].quantile(0.95) / 4, 55.0)
    last_km = max(1.2 * events["depth_km"].quantile(0.95), turning_km, first_km + 3)
    below_km = first_km + (last_km - first_km) * np.linspace(0, 1, _N_LAYERS - 1) ** 1.6
    return np.append(np.floor(min(sensor_km.min(), 0)) - 1, below_km).round(2)


def _model_text(model: velsweep.VelocityModel) -> str:
    layers, lines = model.to_frame(), ["start"]
    for column in ("vp", "vs"):
        lines.append(f"{len(layers):3d}")
        lines += [f"{v:5.3f}{top:12.2f}{1:9.3f}" for top, v in layers[["top_km", column]].values]
    return "\n".join([*lines, ""])


def _position(latitude: float, longitude: float) -> str:
    north_south, east_west = "NS"[int(latitude < 0)], "EW"[int(longitude < 0)]
    return f"{abs(latitude):7.4f}{north_south} {abs(longitude):8.4f}{east_west}"


def _station_text(stations: pd.DataFrame) -> str:
    """Stations are numbered from 1. VELEST holds the P delay of the last one fixed."""
    lines = ["(a4,f7.4,a1,1x,f8.4,a1,1x,i5,1x,i1,1x,i3,1x,f7.3,1x,f7.3)"]
    lines += [
        f"{number:04d}{_position(row.latitude, row.longitude)} {round(row.elevation_m):5d} 1 "
        f"{number:3d} {row.p_delay_s:7.3f} {row.s_delay_s:7.3f}"
        for number, row in enumerate(stations.itertuples(), start=1)
    ]
    return "\n".join([*lines, "", ""])


def _weighted(picks: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    """The picks to use with their classes, and the weight of S against P.

    VELEST weights a squared residual by 4 ** -class, so each class doubles sigma.
    """
    sigmas = (picks["residual_s"] / picks["sigma_s"]).abs()
    scatter = 1.4826 * sigmas.median()
    picks = picks[sigmas <= _OUTLIER_SCATTERS * max(scatter, 1.0)]
    picks = picks.sort_values("distance_km").groupby("event").head(_MAX_PICKS)
    least_s = picks.groupby("phase")["sigma_s"].min()
    grade = np.log2(picks["sigma_s"] / picks["phase"].map(least_s)).round().clip(upper=3)
    s_weight = (least_s["P"] / least_s.get("S", least_s["P"])) ** 2
    return picks.assign(grade=grade.astype(int)), s_weight


def _event_text(events: pd.DataFrame, picks: pd.DataFrame, names: pd.Index) -> str:
    """Only travel times matter, so every event is given the same origin time."""
    observed_s = picks["traveltime_s"] + picks["delay_s"] + picks["residual_s"]
    picks = picks.assign(observed_s=observed_s, number=names.get_indexer(picks["station"]) + 1)
    lines = []
    for event, own in picks.groupby("event"):
        at = events.loc[event]
        position = _position(at["latitude"], at["longitude"])
        lines.append(f"200101 1200 30.00 {position} {at['depth_km']:7.2f}   1.00")
        cells = [f"{p.number:04d}{p.phase}{p.grade}{p.observed_s:6.2f}" for p in own.itertuples()]
        lines += ["".join(cells[first : first + 6]) for first in range(0, len(cells), 6)] + [""]
    return "\n".join([*lines, "9999", ""])


def _control_text(events: pd.DataFrame, top_km: float, s_weight: float, damping: str) -> str:
    has_s = bool(events["n_s"].any())
    latitude, longitude = events[["latitude", "longitude"]].median()
    lines = [
        "minimum 1-D model",
        f"{latitude:.4f} {-longitude:.4f} 0 0.0 0 0.0 0",  # west is positive
        f"{len(events)} 0 0.0",
        "0 0",
        f"2000.0 0 {top_km:.2f} 0.2 5.0 0",
        f"{1 + has_s} {s_weight:.4f} 1.75 {1 + has_s}",
        damping,
        "1 0 0 1 1",
        "1 1 2 0",  # the 2 asks for velout.mod
        "0 0 0 0 0 0 0",
        f"0.0001 {_ITERATIONS} 2",
        *["start.mod", "start.sta", "", "", "", "", "", "start.cnv", ""],
        *["main.out", "single.out", "final.cnv", "final.sta"],
    ]
    return "\n".join([*lines, ""])


def _run(folder: Path) -> float:
    """The wall time in s. VELEST's status is 0 even if it gives up, so its files must tell."""
    (folder / "velout.mod").unlink(missing_ok=True)
    start_s = time.perf_counter()
    done = subprocess.run(["velest"], cwd=folder, capture_output=True, text=True, errors="replace")
    if not (folder / "velout.mod").exists() or "not found in stationlist" in done.stdout:
        raise RuntimeError(f"VELEST failed in {folder}:\n{done.stdout[-500:]}{done.stderr[-500:]}")
    return time.perf_counter() - start_s


def _centred(delays: pd.DataFrame, picks: pd.DataFrame, names: pd.Series) -> pd.DataFrame:
    """Delays of all stations, with a P mean of zero. One without picks is the mean of its phase."""
    counts = pd.crosstab(picks["station"], picks["phase"]).reindex(columns=["P", "S"])
    known = delays.where(counts.set_axis(_DELAYS, axis=1) > 0).reindex(names)
    known -= known["p_delay_s"].mean()
    return known.fillna(known.mean()).fillna(0.0).reset_index()


def _improve(
    located: velsweep.Catalogue, stations: pd.DataFrame, damping: str, folder: Path
) -> Result:
    """One run of VELEST from these hypocentres, their model and their delays."""
    picks, s_weight = _weighted(located.residuals)
    picks = picks[picks.groupby("event")["phase"].transform("size") > 4]
    events = located.hypocentres.set_index("event").loc[picks["event"].unique()]
    top_km = min(-stations["elevation_m"].max() / 1e3, 0)
    for name, text in {
        "velest.cmn": _control_text(events, top_km, s_weight, damping),
        "start.mod": _model_text(located.model),
        "start.sta": _station_text(stations.join(located.delays.set_index("station"))),
        "start.cnv": _event_text(events, picks, stations.index),
    }.items():
        (folder / name).write_text(text)
    time_s = _run(folder)
    rows = (folder / "final.sta").read_text().splitlines()[1 : len(stations) + 1]
    delays = pd.DataFrame([row.split()[-2:] for row in rows], stations.index, _DELAYS, float)
    model = velsweep.read_model(folder / "velout.mod", format="velest")
    assert isinstance(model, velsweep.VelocityModel)
    return Result(model, delays.reset_index(), time_s)


def invert(settings: velsweep.Settings, start: str, folder: Path) -> Result:
    """Invert the events of these settings from one of `STARTS`, with VELEST's files in `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings(action="ignore", category=velsweep.VelsweepWarning):
        fine_km = velsweep.prepare_study(settings, select=False).problem.lattice.spacing_km
        coarse = settings.updated(volume={"spacing_km": _COARSENING * fine_km})
        study = velsweep.prepare_study(coarse, select=False)
        counts = study.picks["station"].value_counts(ascending=True)
        stations = study.stations.set_index("station").drop(columns=_DELAYS).loc[counts.index]
        trial = velsweep.locate(study, _start("average", np.array([-1.0, 2, 6, 15, 33])))
        top_km = _layer_tops_km(trial.hypocentres, trial.residuals, -stations["elevation_m"] / 1e3)
        fits, time_s = [velsweep.locate(study, _start(start, top_km))], 0.0
        for run in range(_MAX_RUNS):
            result = _improve(fits[-1], stations, _DAMPINGS[run % 2], folder)
            fits.append(velsweep.locate(study, result.model, result.delays))
            time_s += result.time_s
            misfits = [fit.misfit for fit in fits]
            if run and min(misfits[-2:]) > (1 - _LEAST_GAIN) * min(misfits[:-2]):
                break
        names = velsweep.read_stations(settings.data.stations)["station"]
    best = fits[np.argmin(misfits)]
    delays = _centred(best.delays.set_index("station"), study.picks, names)
    return Result(best.model, delays, time_s, _ITERATIONS * (len(fits) - 1))

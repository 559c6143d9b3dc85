"""Draw a hidden Earth of some kind, and write what a user would have beside the truth."""

import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray
from pyproj import Geod

from benchmarks.earths.kinds import KINDS, Kind
from benchmarks.earths.rays import Floats, first_arrival_s

Ground = Callable[[Floats], Floats]  # the depth of the ground at (point, 2) positions, in km
# The exact times of a phase, from the rows of its events and stations and their distances in km.
Times = Callable[[str, NDArray[np.intp], NDArray[np.intp], Floats], Floats]

_ROWS_PER_UNIT = 10
_LEAST_P_PICKS = 6
_S_OVER_P_SIGMA = 2.0
_OUTLIER_SIGMAS = (10, 40)  # of a good P pick
_START = pd.Timestamp("2021-03-01", tz="UTC")
_ELLIPSOID = Geod(ellps="WGS84")


def draw_model(kind: Kind, rng: Generator) -> pd.DataFrame:
    """Each unit is curved and undulates, so that no few nodes draw it exactly."""
    rows = []
    fraction = np.linspace(0, 1, _ROWS_PER_UNIT)
    top_km, above = -kind.elevation_km[1], np.full(2, np.nan)
    for unit in kind.units:
        if unit.top:
            above = np.array([rng.uniform(*limits) for limits in unit.top])
        bottom_km = rng.uniform(*unit.bottom_km)
        below = np.array([rng.uniform(*unit.vp), rng.uniform(*unit.vp_vs)])
        bend = rng.uniform(0.3, 2.0, (2, 1))
        curve = np.expm1(-bend * fraction) / np.expm1(-bend)
        waves = rng.normal(size=(2, 3)) @ np.sin(np.pi * np.outer([1, 2, 3], fraction)) / 2
        vp, vp_vs = (above[:, None] + (below - above)[:, None] * curve) * (
            1 + kind.roughness * waves * [[1.0], [0.5]]
        )
        depth_km = top_km + (bottom_km - top_km) * fraction
        rows.append(np.column_stack([depth_km, vp, vp / vp_vs])[0 if unit.top else 1 :])
        top_km, above = bottom_km, below
    return pd.DataFrame(np.vstack(rows), columns=["depth_km", "vp", "vs"]).round(4)


def draw_ground(kind: Kind, width_km: float, rng: Generator) -> Ground:
    """Hills, or a cone, between the kind's elevations."""
    low_km, high_km = kind.elevation_km
    wavenumber, phase = rng.normal(0, 5 / width_km, (2, 4)), rng.uniform(0, 2 * np.pi, 4)

    def depth_km(position_km: Floats) -> Floats:
        height = (1 + np.tanh(np.sin(position_km @ wavenumber + phase).sum(axis=1) / 2)) / 2
        if kind.shape == "cone":
            height = np.exp(-np.hypot(*position_km.T) / (0.25 * width_km)) * (0.95 + 0.05 * height)
        return -(low_km + (high_km - low_km) * height)

    return depth_km


def draw_stations_km(kind: Kind, width_km: float, ground: Ground, rng: Generator) -> Floats:
    """Uneven, but no two stations side by side; on a volcano they crowd towards the summit."""
    count = rng.integers(*kind.n_stations, endpoint=True)
    half_km = width_km / 2 * np.array([1.0, rng.uniform(0.7, 1.0)])
    places = [rng.normal(0, 0.02, 2)]
    while len(places) < count:
        candidates = rng.uniform(-1, 1, (3, 2))
        apart = np.linalg.norm(candidates[:, None] - np.array(places), axis=2).min(axis=1)
        places.append(candidates[apart.argmax()])
    unit = np.array(places)
    if kind.shape == "cone":
        unit *= np.abs(unit).max(axis=1, keepdims=True) ** 0.7
    is_buried = (rng.permutation(count) < count / 3) | (kind.shape == "mine")
    buried_km = is_buried * rng.uniform(0.05, 1, count) * kind.borehole_km
    return np.column_stack([unit * half_km, ground(unit * half_km) + buried_km])


def _events_km(kind: Kind, width_km: float, ground: Ground, rng: Generator) -> Floats:
    """Half in elongated clusters and half scattered, a few outside the network; all underground."""
    count = rng.integers(*kind.n_events, endpoint=True)
    top_km, bottom_km = kind.event_depth_km
    pool = 20 * count
    # In a cube from -1 to 1, which is then stretched over the region.
    centres = rng.uniform(-1, 1, (8, 3)) * [0.6, 0.6, 0.8]
    axes = rng.normal(size=(8, 3, 3)) * np.array([0.12, 0.06, 0.015])[:, None] * [1, 1, 2]
    cluster = rng.integers(8, size=pool)
    clustered = centres[cluster] + np.einsum(
        "ni,nij->nj", rng.normal(size=(pool, 3)), axes[cluster]
    )
    scattered = np.column_stack([rng.normal(0, 0.45, (pool, 2)), 2 * rng.beta(1.4, 1.8, pool) - 1])
    cube = np.where(rng.random((pool, 1)) < 0.5, clustered, scattered)
    cube = cube[(np.abs(cube) < [1.15, 1.15, 1.0]).all(axis=1)]

    down = (cube[:, 2] + 1) / 2
    position_km = cube[:, :2] * width_km / 2 * [1.0, 0.85]
    if kind.shape == "cone":
        position_km *= (0.15 + 0.6 * down)[:, None]
    if kind.shape == "slab":
        dip = rng.uniform(0, 2 * np.pi)
        down_dip = np.array([np.cos(dip), np.sin(dip)])
        along_km = (down - 0.5) * 0.7 * width_km + rng.normal(0, 5, len(down))
        position_km += np.outer(along_km - position_km @ down_dip, down_dip)
        down = down**1.7
    depth_km = top_km + (bottom_km - top_km) * down
    underground = depth_km > ground(position_km) + 0.02 * (bottom_km - top_km)
    return np.column_stack([position_km, depth_km])[underground][:count]


def _coordinates(points_km: Floats, centre: tuple[float, float] | None) -> pd.DataFrame:
    """Degrees about a (longitude, latitude), or without one a mine's own grid."""
    x_km, y_km = points_km.T[:2]
    if centre is None:
        return pd.DataFrame({"x_km": x_km + 4.0, "y_km": y_km + 11.0}).round(5)
    longitude, latitude, _ = _ELLIPSOID.fwd(
        np.full(len(x_km), centre[0]),
        np.full(len(x_km), centre[1]),
        np.degrees(np.arctan2(x_km, y_km)),
        1e3 * np.hypot(x_km, y_km),
    )
    return pd.DataFrame({"latitude": latitude, "longitude": longitude}).round(6)


def separation_km(first: pd.DataFrame, second: pd.DataFrame) -> Floats:
    """The horizontal distance between two tables' places, row by row."""
    names = ["x_km", "y_km"] if "x_km" in first else ["longitude", "latitude"]
    start, end = first[names].to_numpy(float).T, second[names].to_numpy(float).T
    return np.hypot(*(end - start)) if "x_km" in first else _ELLIPSOID.inv(*start, *end)[2] / 1e3


def _delays(kind: Kind, names: pd.Series, rng: Generator) -> pd.DataFrame:
    p_delay_s, own_s = rng.uniform(-1, 1, (2, len(names))) * kind.delay_s
    delay_s = pd.DataFrame({"p_delay_s": p_delay_s, "s_delay_s": 1.75 * p_delay_s + own_s / 2})
    return pd.concat([names, (delay_s - delay_s.mean()).round(4) + 0.0], axis=1)


def draw_picks(
    kind: Kind, width_km: float, tables: dict[str, pd.DataFrame], times_s: Times, rng: Generator
) -> pd.DataFrame:
    """Small events and poor stations have fewer picks, and distant picks are less certain."""
    stations, events = tables["stations"], tables["true_events"]
    shape = (len(events), len(stations))
    event, station = np.indices(shape).reshape(2, -1)
    distance_km = separation_km(events.iloc[event], stations.iloc[station]).reshape(shape)
    far = distance_km / (kind.reach * width_km * rng.lognormal(0, 0.35, (len(events), 1)))
    luck = rng.random(shape) * (1 + far**4) / rng.uniform(0.7, 1.0, len(stations))
    has_p = (luck < 1) | (luck.argsort(axis=1).argsort(axis=1) < _LEAST_P_PICKS)
    has_s = has_p & (rng.random(shape) < kind.s_fraction * 1.15 / (1 + 0.3 * far**2))

    parts = []
    for phase, picked, factor in (("P", has_p, 1.0), ("S", has_s, _S_OVER_P_SIGMA)):
        event, station = np.nonzero(picked)
        time_s = times_s(phase, event, station, distance_km[picked])
        is_poor = rng.random(len(event)) < 0.1 + 0.3 * np.minimum(far[picked], 1.5)
        sigma_s = kind.sigma_p_s * factor * (1 + is_poor)
        blunder_s = kind.sigma_p_s * rng.uniform(*_OUTLIER_SIGMAS, len(event))
        blunder_s *= rng.choice([-1, 1, 1], len(event))
        time_s += tables["true_delays"][f"{phase.lower()}_delay_s"].to_numpy()[station]
        time_s += rng.normal(0, sigma_s)
        time_s += blunder_s * (rng.random(len(event)) < kind.outlier_fraction)
        columns = {
            "event": events["event"].array[event],
            "station": stations["station"].array[station],
            "phase": phase,
            "time": events["time"].array[event] + pd.to_timedelta(time_s, unit="s"),
            "sigma_s": sigma_s,
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts).sort_values(["event", "time"], ignore_index=True)


def place_tables(
    kind: Kind,
    stations_km: Floats,
    events_km: Floats,
    centre: tuple[float, float] | None,
    rng: Generator,
) -> dict[str, pd.DataFrame]:
    """The stations, the true events and the true delays, about a (longitude, latitude)."""
    stations = _coordinates(stations_km, centre).assign(
        elevation_m=(-1e3 * stations_km[:, 2]).round(1)
    )
    stations.insert(0, "station", [f"ST{n + 1:02d}" for n in range(len(stations))])
    events = _coordinates(events_km, centre).assign(depth_km=events_km[:, 2].round(5))
    origin_ms = 1000 * 900 * np.arange(len(events)) + rng.integers(600_000, size=len(events))
    events.insert(0, "time", _START + pd.to_timedelta(origin_ms, unit="ms"))
    events.insert(0, "event", [f"e{n:04d}" for n in range(len(events))])
    delays = _delays(kind, stations["station"], rng)
    return {"stations": stations, "true_events": events, "true_delays": delays}


def draw_setting(
    kind: Kind, rng: Generator
) -> tuple[float, dict[str, pd.DataFrame], tuple[Floats, Floats], tuple[float, float] | None]:
    """All but the picks: the width in km, the tables, the stations and events in km, the centre."""
    model = draw_model(kind, rng)
    width_km = rng.uniform(*kind.width_km)
    ground = draw_ground(kind, width_km, rng)
    turn = rng.uniform(0, 2 * np.pi)
    rotation = np.eye(3)
    rotation[:2, :2] = [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
    stations_km = draw_stations_km(kind, width_km, ground, rng) @ rotation
    events_km = _events_km(kind, width_km, ground, rng) @ rotation
    centre = None if kind.shape == "mine" else (rng.uniform(-180, 180), rng.uniform(*kind.latitude))
    tables = {"true_model": model, **place_tables(kind, stations_km, events_km, centre, rng)}
    return width_km, tables, (stations_km, events_km), centre


def layered_times(tables: dict[str, pd.DataFrame]) -> Times:
    """The times in the 1-D model of these tables."""
    model = tables["true_model"]

    def times_s(
        phase: str, event: NDArray[np.intp], station: NDArray[np.intp], distance_km: Floats
    ) -> Floats:
        return first_arrival_s(
            model["depth_km"],
            model[f"v{phase.lower()}"],
            distance_km,
            tables["true_events"]["depth_km"].to_numpy()[event],
            -tables["stations"]["elevation_m"].to_numpy()[station] / 1e3,
        )

    return times_s


def draw(name: str, seed: int) -> dict[str, pd.DataFrame]:
    """The tables of one Earth, by the names of their files."""
    kind, rng = KINDS[name], np.random.default_rng([seed, zlib.crc32(name.encode())])
    width_km, tables, *_ = draw_setting(kind, rng)
    return {**tables, "picks": draw_picks(kind, width_km, tables, layered_times(tables), rng)}


def write_tables(tables: dict[str, pd.DataFrame], folder: Path) -> Path:
    """Write each table as a CSV file of its name."""
    folder.mkdir(parents=True, exist_ok=True)
    for stem, table in tables.items():
        table.to_csv(folder / f"{stem}.csv", index=False, date_format="%Y-%m-%dT%H:%M:%S.%fZ")
    return folder


def generate(name: str, seed: int, folder: Path) -> Path:
    """Write picks.csv and stations.csv, and the true model, events and delays beside them."""
    return write_tables(draw(name, seed), folder)

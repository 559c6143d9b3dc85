"""Hidden smooth bodies of 10 % for judging tomography, with picks from another solver."""

import argparse
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

import velsweep
from benchmarks.earths import generation, kinds
from benchmarks.earths.kinds import Kind, Unit
from benchmarks.earths.rays import Floats
from benchmarks.earths.scoring import errors_km, floor_km
from benchmarks.marching import Marcher
from explorer.projection import Projection
from velsweep import VolumeModel
from workers.volume import turned

PEAK = 0.10
WELL_SAMPLED_RAYS = 100
_TABLE_STEPS = 70  # across the model
_MARCHING_NODES = 500_000


@dataclass(frozen=True)
class Setting:
    """A network over a 1-D background, and what hides in it."""

    kind: Kind
    n_bodies: int
    radius_km: tuple[float, float]  # a body's standard deviation, across and in depth
    depth_step_km: float  # of the true model's table
    fault_contrast: float = 0.0  # between the two sides of a vertical fault


_NETWORK = replace(
    kinds.KINDS["crust"],
    width_km=(55, 60),
    n_stations=(40, 40),
    n_events=(1000, 1000),
    event_depth_km=(0, 15),
    outlier_fraction=0.01,
)
_PLATEAU = replace(
    _NETWORK,
    units=(
        Unit((0, 4), (5.6, 5.9), (1.68, 1.76), top=((4.6, 5.1), (1.75, 1.88))),
        Unit((20, 30), (6.1, 6.3), (1.68, 1.78)),
        Unit((50, 55), (6.6, 6.9), (1.74, 1.82)),
    ),
    width_km=(180, 220),
    elevation_km=(3.5, 5.0),
    n_stations=(28, 28),
    n_events=(600, 600),
    event_depth_km=(-3.2, 14),
    sigma_p_s=0.06,
    roughness=0.003,
)
SETTINGS = {
    "network": Setting(_NETWORK, 8, (6.0, 3.5), 1.0),
    "fault": Setting(
        replace(_NETWORK, width_km=(40, 45), n_stations=(32, 32), s_fraction=0.05, sigma_p_s=0.03),
        n_bodies=4,
        radius_km=(5.0, 3.5),
        depth_step_km=1.0,
        fault_contrast=0.12,
    ),
    "plateau": Setting(_PLATEAU, 6, (25.0, 8.0), 2.0),
}


def _anomalies(
    setting: Setting, width_km: float, position_km: Floats, strike_deg: float, rng: Generator
) -> Floats:
    """Relative changes of Vp and Vs at (point, 3) positions. The two differ in each body."""
    radius_km = np.array(setting.radius_km)[[0, 0, 1]]
    top_km, bottom_km = setting.kind.event_depth_km
    reach_km = 0.32 * width_km
    low_km, high_km = [-reach_km, -reach_km, top_km + 1], [reach_km, reach_km, 0.75 * bottom_km]
    centres_km = [rng.uniform(low_km, high_km)]
    while len(centres_km) < setting.n_bodies:
        trials_km = rng.uniform(low_km, high_km, (8, 3))
        apart = np.linalg.norm((trials_km[:, None] - centres_km) / radius_km, axis=2).min(axis=1)
        centres_km.append(trials_km[apart.argmax()])
    change = np.zeros((2, len(position_km)))
    for number, centre_km in enumerate(centres_km):
        offset = (position_km - centre_km) / (radius_km * rng.uniform(0.85, 1.2, 3))
        size = (-1) ** number * PEAK * rng.uniform(0.7, 1.0, (2, 1))
        change += size * np.exp(-0.5 * np.sum(offset**2, axis=1))
    across_km = turned(position_km, strike_deg)[:, 0]
    change += setting.fault_contrast / 2 * np.tanh(across_km / 1.5)
    return PEAK * change / np.abs(change).max(axis=1, keepdims=True)


def _true_model(
    setting: Setting, width_km: float, projection: Projection, strike_deg: float, rng: Generator
) -> pd.DataFrame:
    background = generation.draw_model(setting.kind, rng)
    reach_km = 0.7 * width_km
    latitudes, _ = projection.to_degrees(0.0, [-reach_km, reach_km])
    _, longitudes = projection.to_degrees([-reach_km, reach_km], 0.0)
    planes = [
        # Rounded first, so that the file holds the very nodes that the picks saw.
        (low.round(4) + ((high - low) / _TABLE_STEPS).round(4) * np.arange(_TABLE_STEPS + 1))
        for low, high in (latitudes, longitudes)
    ]
    top_km, bottom_km = background["depth_km"].iloc[[0, -1]]
    depths_km = np.arange(np.floor(top_km), bottom_km, setting.depth_step_km)
    names = ["latitude", "longitude", "depth_km"]
    table = pd.MultiIndex.from_product([*planes, depths_km], names=names).to_frame(index=False)
    position_km = np.column_stack([projection.table_km(table), table["depth_km"]])
    changes = _anomalies(setting, width_km, position_km, strike_deg, rng)
    for name, change in zip(("vp", "vs"), changes, strict=True):
        level = np.interp(table["depth_km"], background["depth_km"], background[name])
        table[name] = level * (1 + change)
    return table.round(4)


def _events_km(
    setting: Setting,
    width_km: float,
    strike_deg: float,
    ground: generation.Ground,
    count: int,
    rng: Generator,
) -> Floats:
    """Spread evenly under the network, or over the fault; none in the top 300 m of rock."""
    epicentre_km = rng.uniform(-0.42, 0.42, (count, 2)) * width_km
    if setting.fault_contrast:
        epicentre_km[:, 0] = rng.normal(0, 0.1, count)
        epicentre_km = turned(epicentre_km, -strike_deg)
    top_km, bottom_km = setting.kind.event_depth_km
    depth_km = rng.uniform(np.maximum(top_km, ground(epicentre_km) + 0.3), bottom_km)
    return np.column_stack([epicentre_km, depth_km])


def generate(
    name: str, seed: int, folder: Path, n_events: int | None = None, cache: Path | None = None
) -> Path:
    """Write picks.csv and stations.csv, and the true model, events and delays (zero) beside them.

    The model and the stations depend on the name and the seed alone. Their fields take most of
    the time, and are kept in `cache` (by default in the folder) for any number of events.
    """
    setting = SETTINGS[name]
    kind = setting.kind
    rng, event_rng = np.random.default_rng([seed, zlib.crc32(name.encode())]).spawn(2)
    width_km, strike_deg = rng.uniform(*kind.width_km), rng.uniform(0, 180)
    longitude, latitude = rng.uniform(-170, 170), rng.uniform(*kind.latitude)
    projection = Projection(latitude, longitude)
    model = _true_model(setting, width_km, projection, strike_deg, rng)
    ground = generation.draw_ground(kind, width_km, rng)
    stations_km = generation.draw_stations_km(kind, width_km, ground, rng)
    count = n_events or kind.n_events[0]
    events_km = _events_km(setting, width_km, strike_deg, ground, count, event_rng)
    tables = generation.place_tables(kind, stations_km, events_km, (longitude, latitude), event_rng)

    corner_km = [0.55 * width_km] * 2
    top_km, bottom_km = -kind.elevation_km[1], model["depth_km"].max()
    box_km = np.array([[*np.negative(corner_km), top_km], [*corner_km, bottom_km]])
    spacing_km = float(np.cbrt(np.ptp(box_km, axis=0).prod() / _MARCHING_NODES))
    marcher = Marcher(model, projection, box_km, spacing_km)

    def times_s(
        phase: str, event: NDArray[np.intp], station: NDArray[np.intp], _: Floats
    ) -> Floats:
        time_s = np.empty(len(event))
        for n, field in enumerate(marcher.fields(phase, stations_km, cache or folder / "fields")):
            own = station == n
            time_s[own] = marcher.times_s(phase, field, stations_km[n], events_km[event[own]])
        return time_s

    picks = generation.draw_picks(kind, width_km, tables, times_s, event_rng)
    return generation.write_tables({**tables, "true_model": model, "picks": picks}, folder)


class Recovery(NamedTuple):
    """How a model's lateral anomalies of one phase match the true ones."""

    correlation: float
    amplitude: float  # the slope of the recovered anomalies on the true: 1 is all of it
    n_nodes: int


class Score(NamedTuple):
    """A 3-D model and its events, against the truth. Errors are medians of 3-D distances."""

    vp: Recovery
    vs: Recovery
    error_km: float
    floor_km: float  # the error in the true model


def recovery(
    truth: VolumeModel, model: VolumeModel, phase: str, min_rays: int = WELL_SAMPLED_RAYS
) -> Recovery:
    """Compare ln(velocity) at the model's nodes with enough rays, each less its depth's mean."""
    if model.rays is None:
        raise ValueError("only a model from tomography knows where its rays went")
    x, y, depth_km = model.volume.nodes.position_km()[model.rays["PS".index(phase)] >= min_rays].T
    if len(depth_km) < 2:
        return Recovery(np.nan, np.nan, len(depth_km))
    place = (*model.from_axes(x, y), depth_km)
    logs = pd.DataFrame(np.log([each.velocity(phase, *place) for each in (truth, model)]).T)
    true, found = (logs - logs.groupby(depth_km).transform("mean")).to_numpy().T
    correlation = true @ found / np.sqrt((true @ true) * (found @ found))
    return Recovery(float(correlation), float(true @ found / (true @ true)), len(true))


def score(
    folder: Path, model: VolumeModel, hypocentres: pd.DataFrame, min_rays: int = WELL_SAMPLED_RAYS
) -> Score:
    """Score the model and the events of a tomography against the truth in `folder`."""
    truth = velsweep.read_model(folder / "true_model.csv")
    assert isinstance(truth, VolumeModel)
    vp, vs = (recovery(truth, model, phase, min_rays) for phase in "PS")
    return Score(vp, vs, float(np.median(errors_km(folder, hypocentres))), floor_km(folder))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.bodies", description=__doc__)
    parser.add_argument("kind", choices=SETTINGS)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--events", type=int)
    parser.add_argument("--cache", type=Path, help="keep the fields here")
    given = parser.parse_args()
    generate(given.kind, given.seed, given.folder, given.events, given.cache)

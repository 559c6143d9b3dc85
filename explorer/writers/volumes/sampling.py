"""A 3-D model on the grid of another program, and what is lost on the way."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from explorer.errors import InputError
from explorer.volume_model import VolumeModel
from explorer.writers.request import VelocityError
from explorer.writers.volumes.frames import Frame, unrotated
from workers.problem import Floats
from workers.volume import Nodes

# An even grid is made finer until it is this true (in % RMS), or would grow too large.
_WANTED_ERROR_PERCENT = 0.05
_MOST_CHOSEN_NODES = 1_000_000
_TRIAL_POINTS = 20_000


@dataclass(frozen=True, eq=False)
class VolumeRequest:
    """A 3-D model, with the station terms to write, and perhaps the stations' places."""

    model: VolumeModel  # flattened, if a flat program must act as a sphere
    stations: pd.DataFrame | None  # as in a `Request`; a grid encloses them, written or not
    with_stations: bool
    spacing_km: float | None
    stem: str  # of the main file's name


class Grid(NamedTuple):
    """Velocities as (phase, x, y, depth) on planes in a frame."""

    frame: Frame
    nodes: Nodes
    velocity_km_s: Floats

    def places(self) -> tuple[Floats, Floats]:
        """The (x, y) latitudes and longitudes, or local coordinates, of the nodes."""
        return self.frame.from_axes(self.nodes.x_km[:, None], self.nodes.y_km)


def sample(model: VolumeModel, frame: Frame, nodes: Nodes) -> Grid:
    """The model's velocities on other nodes."""
    places = frame.from_axes(nodes.x_km[:, None], nodes.y_km)
    columns = model.beneath(model.volume.velocity_km_s, *places)
    own_km = model.volume.nodes.depth_km
    weights = np.array([np.interp(nodes.depth_km, own_km, row) for row in np.eye(len(own_km))])
    return Grid(frame, nodes, columns @ weights)


def trial_points(model: VolumeModel, frame: Frame) -> tuple[Floats, Floats]:
    """Nodes of the model, then as many points among them: in the frame, and their velocities."""
    nodes, rng = model.volume.nodes, np.random.default_rng(0)
    on_nodes = np.column_stack([rng.choice(planes, _TRIAL_POINTS) for planes in nodes])
    among = np.column_stack([rng.uniform(p[0], p[-1], _TRIAL_POINTS) for p in nodes])
    own = np.array([on_nodes, among])
    true_km_s = np.array([nodes.interpolate(values, own) for values in model.volume.velocity_km_s])
    own[..., :2] = frame.to_axes(*model.from_axes(own[..., 0], own[..., 1]))
    return own, true_km_s


def velocity_error(found_km_s: Floats, true_km_s: Floats) -> VelocityError:
    """At `trial_points`: the RMS among the nodes, and the most anywhere."""
    percent = 100 * np.abs(found_km_s / true_km_s - 1)
    return VelocityError(float(np.sqrt(np.mean(percent[:, 1] ** 2))), float(percent.max()))


def error_of(grid: Grid, model: VolumeModel) -> VelocityError:
    """Of a grid that is read as trilinear."""
    points, true_km_s = trial_points(model, grid.frame)
    found_km_s = np.array([grid.nodes.interpolate(values, points) for values in grid.velocity_km_s])
    return velocity_error(found_km_s, true_km_s)


def extent(model: VolumeModel, frame: Frame, stations: pd.DataFrame | None = None) -> Floats:
    """The (2, 3) lowest and highest x, y and depth of the nodes and any stations, in a frame."""
    x, y, depth_km = model.volume.nodes
    points = frame.to_axes(*model.from_axes(x[:, None], y)).reshape(-1, 2)
    if stations is not None:
        columns = ["x_km", "y_km"] if model.is_local else ["latitude", "longitude"]
        points = np.vstack([points, frame.to_axes(*stations[columns].to_numpy(float).T)])
        depth_km = np.append(depth_km, stations["depth_km"])
    return np.array([[*ends(points, axis=0), ends(depth_km)] for ends in (np.min, np.max)])


def closest_planes_km(model: VolumeModel) -> float:
    """The least horizontal distance between the model's planes."""
    scales = (1.0, 1.0) if model.projection else unrotated(model).km_per_unit
    planes = model.volume.nodes[:2]
    return float(min(np.diff(p).min() * km for p, km in zip(planes, scales, strict=True)))


def two_digits(value: float) -> float:
    """A spacing that is short to write."""
    return float(f"{value:.2g}")


def even_planes(ends: Floats, steps: Floats, most_nodes: int, n_layers: int = 1) -> list[Floats]:
    """Along each axis of (2, n) ends, the multiples of its step that enclose them."""
    first, last = np.floor(ends[0] / steps + 1e-6), np.ceil(ends[1] / steps - 1e-6)
    if (n_nodes := n_layers * math.prod(last - first + 1)) > most_nodes:
        raise InputError(
            f"The grid would have {n_nodes:,.0f} nodes, but this format is written with "
            f"{most_nodes:,} at most. Give a larger --spacing-km."
        )
    spans = zip(first, last, steps, strict=True)
    return [(step * np.arange(low, high + 1)).round(9) + 0.0 for low, high, step in spans]


def geographic_grid(request: VolumeRequest, most_nodes: int) -> tuple[Grid, VelocityError | None]:
    """The model along longitude and latitude, or local x and y: as it is, if it lies so."""
    model, frame = request.model, unrotated(request.model)
    own = model.volume.nodes
    is_aligned = not model.projection or (model.is_local and not model.rotation_deg)
    if is_aligned and request.spacing_km is None:
        return Grid(frame, *model.volume), None
    ends = extent(model, frame)[:, :2]
    roomiest_km2 = math.prod(np.ptp(ends, axis=0) * frame.km_per_unit) * len(own.depth_km)
    finest_km = math.sqrt(roomiest_km2 / _MOST_CHOSEN_NODES)
    spacing_km = request.spacing_km or max(closest_planes_km(model), finest_km)
    while True:
        steps = np.array([two_digits(spacing_km / km) for km in frame.km_per_unit])
        x, y = even_planes(ends, steps, most_nodes, len(own.depth_km))
        grid = sample(model, frame, Nodes(x, y, own.depth_km))
        error = error_of(grid, model)
        if request.spacing_km or spacing_km <= finest_km:
            return grid, error
        if error.rms_percent <= _WANTED_ERROR_PERCENT:
            return grid, error
        spacing_km = max(spacing_km / math.sqrt(2), finest_km)

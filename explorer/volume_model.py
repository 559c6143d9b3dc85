"""A 3-D model of Vp and Vs, and its place on the Earth."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from explorer.errors import InputError
from explorer.projection import Projection
from explorer.velocity_model import MAX_VELOCITY_KM_S, VelocityModel, phase_number
from workers.problem import EARTH_RADIUS_KM, EarthShape, Floats
from workers.volume import Nodes, Volume, turned

if TYPE_CHECKING:
    import xarray as xr

# A resampled grid is made finer until it is this true (relative RMS), or would grow too large.
_RESAMPLING_ERROR = 3e-4
_MOST_NODES = 4_000_000
# Rays may stray from the box of their ends by this share of its diagonal, or by this much.
_MARGIN_SHARE, _LEAST_MARGIN_KM = 0.25, 1.0
_DELAYS = ["p_delay_s", "s_delay_s"]
_UNITS = {
    "longitude": "degrees_east", "latitude": "degrees_north", "x": "km", "y": "km", "depth": "km",
    "vp": "km.s-1", "vs": "km.s-1", "p_delay_s": "s", "s_delay_s": "s",
}  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class VolumeModel:
    """Vp and Vs in km/s, trilinear between nodes, and beyond them those of the nearest face.

    `velsweep.read_model` and `velsweep.tomography` make one.

    Attributes
    ----------
    volume
        The nodes along the grid's own axes, and their velocities as (phase, x, y, depth).
    projection
        What turns degrees into km; None if the grid's own x and y are longitude and latitude.
    rotation_deg
        The azimuth of the grid's y axis.
    earth
        "flat" or "sphere": the Earth in which the model was found.
    delays
        Its station terms, if any: `station`, `p_delay_s` and `s_delay_s`.
    rays
        How many rays touch each node, as (phase, x, y, depth), if that is known.
    """

    volume: Volume
    projection: Projection | None
    rotation_deg: float = 0.0
    earth: EarthShape = "flat"
    delays: pd.DataFrame | None = None
    rays: NDArray[Any] | None = None

    def __post_init__(self) -> None:
        nodes, velocity_km_s = self.volume
        for name, planes in zip(self.axis_names, nodes, strict=True):
            if len(planes) < 2 or not (np.diff(planes) > 0).all() or np.isinf(planes).any():
                raise InputError(f"a 3-D model needs two or more values of {name}, ascending")
        if velocity_km_s.shape != (2, *nodes.shape):
            raise InputError(f"the velocities must have the shape {(2, *nodes.shape)} of the nodes")
        if np.abs(nodes.depth_km).max() > EARTH_RADIUS_KM:
            raise InputError("depths must be in km, not m")
        vp, vs = velocity_km_s
        faults = {
            "a value is missing or infinite": ~np.isfinite(vp + vs),
            "velocities must be above zero": (vp <= 0) | (vs <= 0),
            "velocities must be in km/s, not m/s": vp > MAX_VELOCITY_KM_S,
            "vs must be below vp; are the two swapped?": vs >= vp,
        }
        for remedy, at_fault in faults.items():
            if at_fault.any():
                node = np.unravel_index(np.argmax(at_fault), nodes.shape)
                place = zip(self.axis_names, nodes, node, strict=True)
                raise InputError(
                    f"at {', '.join(f'{name} {planes[i]:g}' for name, planes, i in place)} "
                    f"(vp = {vp[node]:g}, vs = {vs[node]:g}): {remedy}"
                )

    @property
    def is_local(self) -> bool:
        """Whether places are given as x_km and y_km instead of degrees."""
        return self.projection is not None and self.projection.is_local

    @property
    def axis_names(self) -> tuple[str, str, str]:
        """What the grid's own three axes are called in its dataset."""
        return ("x", "y", "depth") if self.projection else ("longitude", "latitude", "depth")

    @property
    def reading(self) -> str:
        """How the nodes are read, in words."""
        return "3-D, trilinear between {} x {} x {} nodes".format(*self.volume.nodes.shape)

    def velocity(
        self, phase: str, latitude: ArrayLike, longitude: ArrayLike, depth_km: ArrayLike
    ) -> Any:
        """The velocity at any place. The arguments broadcast; NaN gives NaN.

        Parameters
        ----------
        phase
            "P" or "S".
        latitude, longitude
            In degrees; for a model in local coordinates, `x_km` and `y_km` in that order.
        depth_km
            In km below sea level.

        Returns
        -------
        float or ndarray
            Velocities in km/s.

        Examples
        --------
        >>> model.velocity("P", 42.8, 13.2, [2, 5, 8])
        """
        values = self.volume.velocity_km_s[phase_number(phase)]
        own = np.moveaxis(self.to_axes(latitude, longitude), -1, 0)
        position = np.stack(np.broadcast_arrays(*own, np.asarray(depth_km, float)), axis=-1)
        return self.volume.nodes.interpolate(values, position)[()]

    def to_axes(self, latitude: ArrayLike, longitude: ArrayLike) -> Floats:
        """Places along the grid's own axes.

        Parameters
        ----------
        latitude, longitude
            As for `velocity`.

        Returns
        -------
        ndarray
            The grid's x and y, as (..., 2).

        Examples
        --------
        >>> model.to_axes(42.8, 13.2)
        """
        first, second = np.broadcast_arrays(
            np.asarray(latitude, float), np.asarray(longitude, float)
        )
        if self.is_local:
            return turned(np.stack([first, second], axis=-1), self.rotation_deg)
        if (np.abs(first) > 90).any():
            raise InputError("a latitude is beyond 90 degrees; give latitude, then longitude")
        if self.projection:
            east_north_km = np.stack(self.projection.to_km(first, second), axis=-1)
            return turned(east_north_km, self.rotation_deg)
        west = self.volume.nodes.x_km[[0, -1]].mean() - 180
        return np.stack([(second - west) % 360 + west, first], axis=-1)

    def from_axes(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        """The inverse of `to_axes`.

        Parameters
        ----------
        x, y
            Along the grid's own axes; they broadcast.

        Returns
        -------
        tuple
            Latitude and longitude, or `x_km` and `y_km` if the model is local.

        Examples
        --------
        >>> latitude, longitude = model.from_axes(0, 5)
        """
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        if not self.projection:
            return y, x
        east_north_km = np.moveaxis(turned(np.stack([x, y], axis=-1), -self.rotation_deg), -1, 0)
        first, second = self.projection.columns(*east_north_km).values()
        return first, second

    def beneath(self, values: NDArray[Any], latitude: ArrayLike, longitude: ArrayLike) -> Floats:
        """Values on the nodes, interpolated to the verticals under some places.

        Parameters
        ----------
        values
            As (any, x, y, depth).
        latitude, longitude
            As for `velocity`.

        Returns
        -------
        ndarray
            As (any, ..., depth), at the depths of the nodes.

        Examples
        --------
        >>> vp, vs = model.beneath(model.volume.velocity_km_s, 42.8, 13.2)
        """
        nodes, own = self.volume.nodes, self.to_axes(latitude, longitude)
        top = np.full((*own.shape[:-1], 1), nodes.depth_km[0])
        number, weight = nodes.corners(np.concatenate([own, top], axis=-1))
        n_depths = len(nodes.depth_km)
        columns = values.reshape(len(values), -1, n_depths)
        # The first four corners are those in the top plane.
        return np.add.reduce(
            [columns[:, number[..., n] // n_depths] * weight[..., n, None] for n in range(4)]
        )

    def on(self, projection: Projection, points_km: Floats) -> tuple[Volume, float]:
        """The model in the km of another projection.

        The new planes follow the old ones, and are split until they lose 0.03 % RMS at most, or
        until there would be four million nodes.

        Parameters
        ----------
        projection
            That of a study.
        points_km
            Rows of east and north (and perhaps more), around which the result must hold.

        Returns
        -------
        tuple
            The volume, and the azimuth of its y axis in degrees.

        Examples
        --------
        >>> volume, rotation_deg = model.on(study.projection, study.problem.station_km)
        """
        if projection == self.projection:
            return self.volume, self.rotation_deg
        if projection.is_local or self.is_local:
            kinds = ["latitude and longitude", "local coordinates (x_km, y_km)"]
            raise InputError(
                f"The 3-D model is in {kinds[self.is_local]}, but the stations are in "
                f"{kinds[projection.is_local]}. Give both in the same."
            )
        rotation_deg, planes_km = self._planes_in(projection, np.asarray(points_km)[:, :2])

        def columns(x_km: Floats, y_km: Floats) -> Floats:
            east_north_km = turned(np.stack(np.broadcast_arrays(x_km, y_km), -1), -rotation_deg)
            places = projection.to_degrees(*np.moveaxis(east_north_km, -1, 0))
            return self.beneath(self.volume.velocity_km_s, *places)

        rng = np.random.default_rng(0)
        trial_km = [rng.uniform(planes[0], planes[-1], 2000) for planes in planes_km]
        true = columns(*trial_km)
        depth_km = self.volume.nodes.depth_km
        at_km = np.stack(np.broadcast_arrays(*(km[:, None] for km in trial_km), depth_km), -1)
        while True:
            nodes = Nodes(planes_km[0], planes_km[1], depth_km)
            velocity_km_s = np.ascontiguousarray(columns(nodes.x_km[:, None], nodes.y_km))
            found = np.array([nodes.interpolate(values, at_km) for values in velocity_km_s])
            error = np.sqrt(np.mean((found / true - 1) ** 2))
            if error <= _RESAMPLING_ERROR or 4 * nodes.size > _MOST_NODES:
                return Volume(nodes, velocity_km_s), rotation_deg
            planes_km = [np.union1d(km, (km[1:] + km[:-1]) / 2) for km in planes_km]

    def _planes_in(self, projection: Projection, points_km: Floats) -> tuple[float, list[Floats]]:
        """The grid's azimuth amid the points, and where its planes cross their box."""

        def east_north_km(x: ArrayLike, y: ArrayLike) -> Floats:
            return np.stack(projection.to_km(*self.from_axes(x, y)), axis=-1)

        middle_km = (points_km.min(axis=0) + points_km.max(axis=0)) / 2
        x, y = self.to_axes(*projection.to_degrees(*middle_km))
        along_x = np.diff(east_north_km([x - 1e-3, x + 1e-3], y), axis=0)[0]
        rotation_deg = float(np.degrees(np.arctan2(-along_x[1], along_x[0])))
        inside_km = turned(points_km, rotation_deg)
        margin_km = max(_MARGIN_SHARE * np.hypot(*np.ptp(inside_km, axis=0)), _LEAST_MARGIN_KM)
        low, high = inside_km.min(axis=0) - margin_km, inside_km.max(axis=0) + margin_km
        nodes, planes_km = self.volume.nodes, []
        for axis, line in enumerate([east_north_km(nodes.x_km, y), east_north_km(x, nodes.y_km)]):
            line_km = turned(line, rotation_deg)
            crossing_km = line_km[((line_km > low) & (line_km < high)).all(axis=1), axis]
            planes_km.append(np.unique(np.r_[low[axis], crossing_km, high[axis]].round(6)))
        return rotation_deg, planes_km

    def to_dataset(self) -> "xr.Dataset":
        """The model as labelled arrays, from which `from_dataset` makes it again.

        Returns
        -------
        Dataset
            `vp` and `vs` over (`depth`, `latitude`, `longitude`); or over (`depth`, `y`, `x`) in
            km, with `latitude` and `longitude` of each column unless the model is local. Where
            known, also `rays_p`, `rays_s`, and `p_delay_s` and `s_delay_s` over `station`.

        Examples
        --------
        >>> model.to_dataset().vp.sel(depth=5, method="nearest").plot()
        """
        import xarray as xr

        nodes, dimensions = self.volume.nodes, self.axis_names[::-1]
        arrays = dict(zip(["vp", "vs"], self.volume.velocity_km_s, strict=True))
        if self.rays is not None:
            arrays |= zip(["rays_p", "rays_s"], self.rays, strict=True)
        dataset = xr.Dataset(
            {name: (dimensions, values.T.copy()) for name, values in arrays.items()},
            dict(zip(self.axis_names, nodes, strict=True)),
            {"rotation_deg": float(self.rotation_deg), "earth": self.earth},
        )
        if self.projection and not self.is_local:
            latitude, longitude = self.from_axes(nodes.x_km, nodes.y_km[:, None])
            dataset.coords["latitude"] = ("y", "x"), latitude
            dataset.coords["longitude"] = ("y", "x"), longitude
            dataset.attrs["centre_latitude"] = self.projection.latitude
            dataset.attrs["centre_longitude"] = self.projection.longitude
        if self.delays is not None:
            dataset.coords["station"] = self.delays["station"].to_numpy(object)
            dataset.update({n: ("station", self.delays[n].to_numpy(float)) for n in _DELAYS})
        for name in _UNITS.keys() & dataset.variables.keys():
            dataset[name].attrs["units"] = _UNITS[name]
        dataset["depth"].attrs["positive"] = "down"
        return dataset

    @classmethod
    def from_dataset(cls, dataset: "xr.Dataset") -> Self:
        """The model of a dataset laid out as `to_dataset` does, with its dimensions in any order.

        Parameters
        ----------
        dataset
            Its axes ascend, and are in km or degrees.

        Returns
        -------
        VolumeModel
            The model.

        Examples
        --------
        >>> velsweep.VolumeModel.from_dataset(model.to_dataset().sel(depth=slice(None, 10)))
        """
        stated, projection, axes = dataset.attrs, None, ["longitude", "latitude", "depth"]
        if "x" in dataset.dims:
            axes[:2] = "x", "y"
            centre = [name for name in ("centre_latitude", "centre_longitude") if name in stated]
            projection = Projection(*(float(stated[name]) for name in centre))
        if absent := [name for name in ["vp", "vs", *axes] if name not in dataset.variables]:
            raise InputError(f"the dataset has no {absent[0]}, which a 3-D model needs")

        def both(*names: str) -> NDArray[Any]:
            return np.array([dataset[name].transpose(*axes).to_numpy() for name in names])

        delays = None
        if all(name in dataset for name in _DELAYS):
            names = [str(name) for name in dataset["station"].to_numpy()]
            delays = pd.DataFrame({"station": names} | {n: dataset[n].to_numpy() for n in _DELAYS})
        nodes = Nodes(*(np.array(dataset[name], dtype=float) for name in axes))
        return cls(
            Volume(nodes, np.ascontiguousarray(both("vp", "vs"), dtype=float)),
            projection,
            float(stated.get("rotation_deg", 0.0)) if projection else 0.0,
            "sphere" if stated.get("earth") == "sphere" else "flat",
            delays,
            both("rays_p", "rays_s") if {"rays_p", "rays_s"} <= dataset.keys() else None,
        )

    def __repr__(self) -> str:
        spans = zip(self.axis_names, self.volume.nodes, strict=True)
        lines = [f"{name}: {planes[0]:g} to {planes[-1]:g}" for name, planes in spans]
        return "\n".join([f"VolumeModel ({self.reading})", *lines])


def at_nodes(model: VolumeModel, frame: VolumeModel, nodes: Nodes, option: str) -> Floats:
    """The (phase, x, y, depth) velocities of an option's model, at nodes in another's axes."""
    if model.is_local != frame.is_local:
        kind = "local coordinates" if frame.is_local else "latitude and longitude"
        raise InputError(f"For this tomography, {option} must be a 3-D model in {kind}.")
    x, y, depth_km = np.moveaxis(nodes.position_km(), -1, 0)
    return np.array([model.velocity(phase, *frame.from_axes(x, y), depth_km) for phase in "PS"])


Model = TypeVar("Model", bound=VelocityModel | VolumeModel)  # of a result that keeps its model

"""A 3-D model as the EarthScope Earth Model Collaboration (EMC) keeps them: netCDF-4 classic."""

import json
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from explorer import __version__
from explorer.projection import Projection
from explorer.volume_model import VolumeModel
from explorer.writers.request import Draft
from explorer.writers.volumes.sampling import Grid, VolumeRequest, geographic_grid
from workers.problem import Floats

if TYPE_CHECKING:
    import xarray as xr
from workers.volume import Volume

_MOST_NODES = 20_000_000
_AXES = {
    "latitude": {"long_name": "Latitude; positive north", "standard_name": "latitude"},
    "longitude": {"long_name": "Longitude; positive east", "standard_name": "longitude"},
    "x": {"long_name": "East", "standard_name": "projection_x_coordinate"},
    "y": {"long_name": "North", "standard_name": "projection_y_coordinate"},
    "depth": {"long_name": "Depth below sea level", "standard_name": "depth"},
}
_VARIABLES = {
    "vp": ("P-wave velocity", "Vp (km/s)"),
    "vs": ("S-wave velocity", "Vs (km/s)"),
    "vp_vs": ("Ratio of P-wave to S-wave velocity", "Vp/Vs"),
    "rays_p": ("P rays at the nodes of the inversion, interpolated", "P rays"),
    "rays_s": ("S rays at the nodes of the inversion, interpolated", "S rays"),
}


def _rays(model: VolumeModel, grid: Grid) -> Floats | None:
    """No ray is counted beyond the model's own grid."""
    if model.rays is None:
        return None
    own, (x, y, _) = model.to_axes(*grid.places()).round(6), model.volume.nodes
    is_inside = ((own >= [x[0], y[0]]) & (own <= [x[-1], y[-1]])).all(axis=-1, keepdims=True)
    return model.beneath(model.rays, *grid.places()) * is_inside


def _description(request: VolumeRequest, grid: Grid) -> dict[str, Any]:
    model, name = request.model, request.stem.encode(errors="replace").decode()
    attributes: dict[str, Any] = {
        "title": f"{name}: a 3-D model of Vp and Vs",
        "id": name,
        "model": name,
        "summary": "Vp and Vs, trilinear between nodes, against depth below sea level.",
        "model_type": "3-D Tomography Earth Model",
        "model_subtype": "P-wave and S-wave velocity (km/s)",
        "data_revision": "r0.0",
        "Conventions": "CF-1.0",
        "Metadata_Conventions": "Unidata Dataset Discovery v1.0",
        "history": f"Written by velsweep {__version__}",
        "grid_ref": "local" if model.is_local else "latitude_longitude",
        "grid_dim": "3D",
        "data_layout": "vertex",
        "earth": model.earth,
        "geospatial_vertical_positive": "down",
    }
    units = {"lon": "degrees_east", "lat": "degrees_north", "vertical": "km"}
    for (axis, unit), planes in zip(units.items(), grid.nodes, strict=True):
        facts = {"min": planes[0], "max": planes[-1], "units": unit}
        if axis != "vertical":
            facts["resolution"] = np.median(np.diff(planes)).round(9)
        if axis == "vertical" or not model.is_local:
            attributes |= {f"geospatial_{axis}_{key}": value for key, value in facts.items()}
    if model.delays is not None:  # an attribute, since the EMC's tools want every variable 3-D
        attributes["station_delays"] = json.dumps(model.delays.round(6).to_dict("list"))
    return attributes


def render(request: VolumeRequest) -> Draft:
    """Vp, Vs, Vp/Vs and any counts of rays over depth, latitude and longitude."""
    model = request.model
    grid, error = geographic_grid(request, _MOST_NODES)
    written = replace(
        model,
        volume=Volume(grid.nodes, grid.velocity_km_s),
        projection=Projection() if model.is_local else None,
        delays=None,
        rays=_rays(model, grid),
    )
    dataset = written.to_dataset()
    dataset["vp_vs"] = dataset["vp"].dims, dataset["vp"].data / dataset["vs"].data
    dataset.attrs = _description(request, grid)
    for name, axis in dataset.coords.items():
        axis.attrs |= _AXES[str(name)]
        axis.encoding = {"_FillValue": None}
    for name, array in dataset.items():
        long_name, display_name = _VARIABLES[str(name)]
        array.attrs = {"units": "1", **array.attrs, "source": "data-derived"}
        array.attrs |= {"long_name": long_name, "display_name": display_name}
        array.encoding = {"dtype": "float32", "zlib": True}
    return Draft(netcdf_bytes(dataset, "NETCDF4_CLASSIC"), velocity_error=error)


def netcdf_bytes(dataset: "xr.Dataset", form: Literal["NETCDF4", "NETCDF4_CLASSIC"]) -> bytes:
    """A dataset's file. The library can make these forms only on a disk."""
    with TemporaryDirectory() as folder:
        path = Path(folder) / "dataset.nc"
        dataset.to_netcdf(path, format=form, engine="netcdf4")
        return path.read_bytes()

"""A 3-D model in netCDF, as the EarthScope Earth Model Collaboration (EMC) lays it out."""

import json
import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from explorer.errors import InputError
from explorer.readers import limits
from explorer.readers.columns import ANISOTROPIC_VOLUME, find_columns
from explorer.readers.grids import assumed_vs, model_on, unwrapped
from explorer.readers.model_sense import row_in_metres
from explorer.readers.options import ReadOptions
from explorer.volume_model import VolumeModel
from explorer.wording import listing, quoted
from workers.problem import Floats
from workers.volume import Nodes

if TYPE_CHECKING:
    import xarray as xr

# SciPy notices a classic file that is cut short, which the netCDF library would pad with zeros.
_ENGINES = {b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"CDF\x05": "netcdf4", b"\x89HDF": "netcdf4"}
# The weight of the vertical wave's squared speed in the isotropic (Voigt) average.
_VERTICAL_SHARE = {"vp": 1 / 5, "vs": 2 / 3}
_LENGTH = r"(?P<kilo>k|kilo)?m(et(er|re)s?)?"
_SPEED = _LENGTH + r"(/|per|[.*\N{MIDDLE DOT}])?s(ec(ond)?)?(\^|\*\*)?([-\N{MINUS SIGN}]1)?"
_DEPTH = _LENGTH + r"(below(mean)?sealevel|bm?sl)?"
# The units by which the CF conventions know these coordinates, whatever they are called.
_DEGREES = {"latitude": r"degrees?_?n(orth)?", "longitude": r"degrees?_?e(ast)?"}
_MOST_NODES_A_POINT = 10
# Files mark a missing value so without declaring it; the fastest rock in m/s is slower.
_FILL_VALUES = (999.0, 9999.0)
_LEAST_FILL_VALUE = 20_000.0


def netcdf_engine(path: Path) -> str | None:
    """What reads this file, if it is netCDF."""
    try:
        if not path.is_file():  # a pipe can be read only once
            return None
        with path.open("rb") as file:
            return _ENGINES.get(file.read(4))
    except OSError:
        return None


def read_volume(path: Path, options: ReadOptions, note: Callable[[str], None]) -> VolumeModel:
    """Read Vp and Vs over depth, latitude and longitude (or y and x), in any order and sense."""
    import xarray as xr

    engine = netcdf_engine(path)
    try:
        with xr.open_dataset(
            path.resolve(), engine=engine, decode_times=False, decode_timedelta=False
        ) as dataset:
            return model_of(dataset, options, note)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, ValueError, TypeError, LookupError, RuntimeError) as error:
        raise InputError(
            f"{path}: cannot be read as netCDF ({quoted(str(error))}); is it damaged or cut short?"
        ) from None


def _variables(dataset: "xr.Dataset") -> dict[str, "xr.DataArray"]:
    """The variable of each role, known by its name or else by its attributes."""
    columns = find_columns(list(map(str, dataset.variables)), ANISOTROPIC_VOLUME, {})
    found = {
        role: dataset[column.heading].assign_attrs(
            units=dataset[column.heading].attrs.get("units", column.unit)
        )
        for role, column in columns.items()
    }
    for name in map(str, dataset.variables):
        stated = {"units": "", **dataset[name].attrs}
        for role in ("latitude", "longitude", "depth"):
            has_unit = role in _DEGREES and re.fullmatch(_DEGREES[role], str(stated["units"]), re.I)
            if dataset[name].ndim and (has_unit or stated.get("standard_name") == role):
                found.setdefault(role, dataset[name].assign_attrs(stated))
    if "depth" not in found and "elevation" in found:
        found["depth"] = found["elevation"].assign_attrs(positive="up")
    return found


def _along_one(axis: "xr.DataArray") -> "xr.DataArray":
    """A coordinate without the dimensions along which it only repeats, as after `meshgrid`."""
    for dimension in axis.dims:
        if axis.ndim > 1 and (axis == (first := axis.isel({dimension: 0}, drop=True))).all():
            axis = first
    return axis


def _gridded(found: dict[str, "xr.DataArray"], roles: list[str]) -> dict[str, "xr.DataArray"]:
    """From a list of points. A node that the list lacks has no values."""
    listed = {role: one for role, one in found.items() if one.dims == found["depth"].dims}
    table = pd.DataFrame({role: one.to_numpy() for role, one in listed.items()})
    if table[roles].isna().any(axis=None):
        raise InputError("a coordinate has a missing value")
    for point in table[roles][table.duplicated(roles)].head(1).to_dict("records"):
        place = ", ".join(f"{role} {value}" for role, value in point.items())
        raise InputError(f"the node at {place} is there twice; keep one")
    n_nodes = table[roles].nunique().astype(float).prod()
    if n_nodes > min(_MOST_NODES_A_POINT * len(table), limits.MAX_VOLUME_NODES):
        raise InputError("its points make no regular grid; interpolate them to one")
    grid = table.set_index(roles).to_xarray()
    return {role: grid[role].assign_attrs(one.attrs) for role, one in listed.items()}


def model_of(
    dataset: "xr.Dataset", options: ReadOptions, note: Callable[[str], None]
) -> VolumeModel:
    """The model in a dataset, whoever wrote it."""
    if "centre_latitude" in dataset.attrs or ("rotation_deg" in dataset.attrs and "x" in dataset):
        return VolumeModel.from_dataset(dataset)
    names, found = list(map(str, dataset.variables)), _variables(dataset)
    if not names:
        raise InputError("has no variables outside groups; save the model's group as its own file")
    if not found.keys() & {"vp", "vs", "vpv", "vsv"}:
        raise InputError(
            f"has neither vp nor vs among its variables ({listing(names)}); a model needs "
            "absolute velocities under those names, not perturbations"
        )
    is_local = not {"latitude", "longitude"} <= found.keys()
    roles = ["x", "y", "depth"] if is_local else ["longitude", "latitude", "depth"]
    found |= {role: _along_one(found[role]) for role in roles if role in found}
    if not all(role in found and found[role].ndim == 1 for role in roles):
        raise InputError(
            "needs depth, latitude and longitude (or x and y) as one-dimensional coordinates; "
            "interpolate a projected or rotated grid to such a one"
        )
    if len({found[role].dims for role in roles}) == 1:
        found = _gridded(found, roles)
    axes = [found[role] for role in roles]
    if np.prod([axis.size for axis in axes], dtype=float) > limits.MAX_VOLUME_NODES:
        raise InputError(
            f"has more than the limit of {limits.MAX_VOLUME_NODES:,} nodes; cut it down to the "
            "region of interest, with xarray's sel, say"
        )
    nodes, order = _nodes(axes, is_local, note)

    def grid(role: str) -> Floats:
        return _on_axes(found[role], axes)[np.ix_(*order)]

    speeds = {}
    for role, share in _VERTICAL_SHARE.items():
        waves = [role] if role in found else [n for n in (f"{role}v", f"{role}h") if n in found]
        parts = [_known(grid(wave)) * _km_per_unit(found[wave], _SPEED) for wave in waves]
        if parts:
            speeds[role] = np.sqrt(share * parts[0] ** 2 + (1 - share) * parts[-1] ** 2)
        if parts and waves != [role]:
            note(f"{role} is taken as isotropic, from {' and '.join(waves)}")
    ratio = _known(grid("vp_vs")) if "vp_vs" in found else options.model_vp_vs
    if "vp" not in speeds and ratio is None:
        raise InputError("has Vs but no Vp; to take Vp from it, set model_vp_vs under [data]")
    vp = speeds["vp"] if "vp" in speeds else speeds["vs"] * ratio
    if "vs" not in speeds:
        speeds["vs"] = assumed_vs(vp, options, note) if ratio is None else vp / ratio
    model = model_on(nodes, _filled(np.array([vp, speeds["vs"]]), note), is_local)
    mean_vp = model.volume.velocity_km_s[0].mean(axis=(0, 1))
    if not axes[2].attrs["units"] and row_in_metres(nodes.depth_km, mean_vp) is not None:
        raise InputError(
            f"{axes[2].name} has no unit, and the model is far too slow for depths of "
            f'{nodes.depth_km[-1]:g} km; give it the attribute units, "km" or "m"'
        )
    earth = "sphere" if dataset.attrs.get("earth") == "sphere" else model.earth
    delays = dataset.attrs.get("station_delays")
    return replace(model, earth=earth, delays=delays and pd.DataFrame(json.loads(delays)))


def _nodes(
    axes: list["xr.DataArray"], is_local: bool, note: Callable[[str], None]
) -> tuple[Nodes, list[np.ndarray]]:
    """The ascending planes, and where each stands in the file."""
    # By way of its shortest spelling, a float32 42.1 becomes 42.1 and not 42.099998.
    x, y, depth = (axis.to_numpy().astype(str).astype(float) for axis in axes)
    if not np.isfinite(np.r_[x, y, depth]).all():
        raise InputError("a coordinate has a missing value")
    stated = axes[2].attrs
    depth *= _km_per_unit(axes[2], _DEPTH)
    is_height = re.match(r"elevation|altitude|height", str(stated.get("long_name")), re.IGNORECASE)
    if str(stated.get("positive", "up" if is_height else "")).strip().lower() == "up":
        depth = 0.0 - depth
    if re.search(r"surface|ground", str(stated.get("long_name", "")), re.IGNORECASE):
        note(f"its {quoted(stated['long_name'])} is taken as depth below sea level")
    if len(np.unique(depth)) < len(depth):
        raise InputError("a depth is there twice; for a jump, set the two a little apart")
    if not is_local:
        x = unwrapped(x)
    elif all(axis.attrs["units"] for axis in axes[:2]):
        x, y = x * _km_per_unit(axes[0], _LENGTH), y * _km_per_unit(axes[1], _LENGTH)
    else:
        raise InputError('x and y have no unit; give each the attribute units, "km" or "m"')
    planes, order = zip(*(np.unique(v, return_index=True) for v in (x, y, depth)), strict=True)
    return Nodes(*planes), list(order)


def _on_axes(variable: "xr.DataArray", axes: list["xr.DataArray"]) -> Floats:
    variable, dimensions = variable.squeeze(), [axis.dims[0] for axis in axes]
    if len(set(dimensions)) < 3 or set(variable.dims) != set(dimensions):
        raise InputError(
            f"{variable.name} varies with {listing(variable.dims) or 'nothing'}, but in a 3-D "
            f"model it varies with {listing(axis.name for axis in axes)} alone"
        )
    return variable.transpose(*dimensions).to_numpy().astype(float)


def _km_per_unit(variable: "xr.DataArray", pattern: str) -> float:
    """For lengths and speeds; km if no unit is stated."""
    unit = str(variable.attrs["units"])
    plain = re.sub(r"[\s()\[\]{}_]", "", unicodedata.normalize("NFKC", unit).lower())
    match = re.fullmatch(pattern, plain or "km")
    if unit.strip() and not match:
        wanted = "km/s or m/s" if pattern == _SPEED else "km or m"
        raise InputError(f"{variable.name} is in {quoted(unit)}, not in {wanted}")
    return 1e-3 if match and not match["kilo"] else 1.0


def _known(values: Floats) -> Floats:
    """NaN for undeclared fill values, and for the Vs of water."""
    is_fill = np.isin(values, _FILL_VALUES) & (np.min(values[values > 0], initial=np.inf) < 20)
    return np.where((values > 0) & (values < _LEAST_FILL_VALUE) & ~is_fill, values, np.nan)


def _filled(velocity_km_s: Floats, note: Callable[[str], None]) -> Floats:
    """Air and water take the rock below them; other gaps, the nearest node at their depth."""
    from scipy.ndimage import distance_transform_edt

    is_gap = np.isnan(velocity_km_s).any(axis=0)
    if is_gap.all():
        raise InputError("no node has both Vp and Vs above zero")
    if not is_gap.any():
        return velocity_km_s
    # A step in depth outweighs any number of steps sideways.
    nearest = distance_transform_edt(
        is_gap, (1, 1, sum(is_gap.shape)), return_distances=False, return_indices=True
    )
    x, y, depth = np.ix_(*map(range, is_gap.shape))
    top = np.argmin(is_gap, axis=2)[..., None]  # 0 in a column without values
    i, j, k = (np.where(depth < top, a, b) for a, b in zip((x, y, top), nearest, strict=True))
    note(
        f"{is_gap.sum():,} of {is_gap.size:,} nodes have no velocities, or are water; each takes "
        "those of the rock below it, or else of the nearest node at its depth"
    )
    return velocity_km_s[:, i, j, k]

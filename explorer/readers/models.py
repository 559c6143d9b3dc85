"""A velocity model from a file of any format."""

import math
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from explorer.errors import InputError
from explorer.readers import limits
from explorer.readers.detection import Format, read_any
from explorer.readers.formats import (
    csv_model,
    csv_volume,
    geocsv,
    hypodd,
    hypoinverse,
    netcdf,
    nonlinloc,
    seisan,
    taup,
    tomography,
    velest,
)
from explorer.readers.grids import assumed_vs
from explorer.readers.model_sense import check_sense, velocity_fault
from explorer.readers.options import ReadOptions
from explorer.readers.records import ModelRow, RawModel
from explorer.readers.source import PathLike, Source, expand_paths
from explorer.velocity_model import VelocityModel
from explorer.volume_model import VolumeModel


def _has_table(source: Source) -> bool:
    return csv_model.has_model(source) or csv_volume.has_volume(source) or geocsv.has_volume(source)


def _read_table(source: Source) -> RawModel | VolumeModel:
    if geocsv.has_volume(source):
        return geocsv.read_volume(source)
    return csv_volume.read_volume(source) or csv_model.read_model(source)


FORMATS: dict[str, Format[RawModel | VolumeModel]] = {
    "nonlinloc": Format(nonlinloc.has_model, nonlinloc.read_model),
    "seisan": Format(seisan.has_model, seisan.read_model),
    "csv": Format(_has_table, _read_table),
    "hypodd": Format(hypodd.has_model, hypodd.read_model),
    "velest": Format(velest.has_model, velest.read_model),
    "hypoinverse": Format(hypoinverse.has_model, hypoinverse.read_model),
    "taup": Format(taup.has_model, taup.read_model),
}
_HINT = (
    "A table needs the header depth_km,vp,vs (linear between rows), top_km,vp,vs (constant "
    "layers) or latitude,longitude,depth_km,vp,vs (3-D); model_format under [data] names another "
    "format"
)


_Model = TypeVar("_Model", covariant=True)


@dataclass(frozen=True)
class LoadedModel(Generic[_Model]):
    """A model, and what had to be assumed in reading it."""

    model: _Model
    notes: list[str]
    format: str


def load_model(path: PathLike, options: ReadOptions | None = None) -> LoadedModel[VelocityModel]:
    """Read a model that must be 1-D."""
    loaded = load_any_model(path, options)
    if isinstance(loaded.model, VolumeModel):
        raise InputError(f"{path}: is a 3-D model, but a 1-D one is needed here")
    return LoadedModel(loaded.model, loaded.notes, loaded.format)


def load_any_model(
    path: PathLike, options: ReadOptions | None = None
) -> LoadedModel[VelocityModel | VolumeModel]:
    """Read a 1-D or 3-D model. Where the file has no Vs, it comes from `options.model_vp_vs`."""
    options = options or ReadOptions()
    file, *others = expand_paths(path)
    if others:
        raise InputError(f"{path}: matches {len(others) + 1} files, but a model is one file")
    notes: list[str] = []

    def note(message: str) -> None:
        notes.append(f"{file.name}: {message}")

    if tomography.is_tomography_store(file):
        return LoadedModel(tomography.read_volume(file, note), notes, "tomography")
    if netcdf.netcdf_engine(file):
        return LoadedModel(netcdf.read_volume(file, options, note), notes, "netcdf")
    source = Source(file, options, limits.MAX_MODEL_BYTES)
    try:
        name, found = read_any(source, FORMATS, options.model_format, "velocity model", _HINT)
        model = found if isinstance(found, VolumeModel) else _profile(source, found)
    except InputError:
        if not csv_volume.is_bare_grid(source) or _has_table(source):
            raise
        raise InputError(
            f"{file}: looks like a 3-D model, but no header names its columns. Head them, in their "
            "order, latitude and longitude (or x_km and y_km), depth_km, vp and vs"
        ) from None
    return LoadedModel(model, source.notes, name)


def _profile(source: Source, raw: RawModel) -> VelocityModel:
    rows, layered, stated = raw
    if not rows:
        raise source.error("the file ends without a layer")
    if len(rows) > limits.MAX_MODEL_ROWS:
        raise source.error(f"more than the limit of {limits.MAX_MODEL_ROWS:,} rows in a model")
    # GrowClust's models have a Vs of 0 throughout for the same.
    if all(math.isnan(row.vs) or row.vs == 0 for row in rows):
        assumed = assumed_vs(np.array([row.vp for row in rows]), source.options, source.note)
        rows = [row._replace(vs=vs) for row, vs in zip(rows, assumed, strict=True)]
    for above, row in zip([None, *rows], rows, strict=False):
        if fault := _fault(row, above, layered):
            raise source.error(fault, row.line_number)
    own = {(row.depth_km, row.line_number) for row in stated or rows}
    check_sense(source, [row for row in rows if (row.depth_km, row.line_number) in own])
    depth_km, vp, vs, _ = np.array(rows).T
    try:
        return (VelocityModel.from_layers if layered else VelocityModel.from_rows)(depth_km, vp, vs)
    except InputError as error:
        raise source.error(f"in the model that starts here, {error}", rows[0].line_number) from None


def _fault(row: ModelRow, above: ModelRow | None, layered: bool) -> str | None:
    if fault := velocity_fault(row.vp, row.vs):
        return fault
    if above and row.depth_km < above.depth_km:
        return f"depth {row.depth_km:g} km follows {above.depth_km:g} km; depths must go downward"
    if above and layered and row.depth_km == above.depth_km:
        return f"two layers start at {row.depth_km:g} km; for a profile, head the column depth_km"
    return None

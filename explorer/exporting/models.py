"""Write a model, and the delays that go with it, for another program."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from explorer.analysis import DelaysLike, ModelLike, files_of, folder_files
from explorer.errors import InputError
from explorer.exporting.output import DELAYS_NOT_WRITTEN, Export, sphere_note, write_draft
from explorer.exporting.sources import Chosen, SourceLike, choose_model, station_table
from explorer.exporting.volumes import VOLUME_FORMATS, VolumeFormat, draft_volume
from explorer.settings.base import MAX_DEPTH_KM
from explorer.study import Study, input_files
from explorer.velocity_model import VelocityModel
from explorer.volume_model import VolumeModel
from explorer.writers import (
    Draft,
    Request,
    TimeError,
    check_outputs,
    hypodd,
    hypoinverse,
    measure_time_error,
    model_csv,
    nonlinloc,
    taup,
    velest,
)
from workers.problem import EARTH_RADIUS_KM, RADIUS_KM, EarthShape, Medium


class _Format(NamedTuple):
    render: Callable[[Request], Draft]
    suffixes: tuple[str, ...]
    holds_delays: bool = False
    splits_gradients: bool = False
    is_flat: bool = True  # the program that reads it knows a flat Earth only


_FORMATS = {
    "csv": _Format(model_csv.render, (".csv",), holds_delays=True, is_flat=False),
    "nonlinloc": _Format(nonlinloc.render, (".in", ".nll"), holds_delays=True),
    "velest": _Format(velest.render, (".mod",), holds_delays=True, splits_gradients=True),
    "hypoinverse": _Format(hypoinverse.render, (".crh",), splits_gradients=True),
    "hypodd": _Format(hypodd.render, (".inp",), splits_gradients=True),
    "taup": _Format(taup.render, (".nd",), is_flat=False),
}
_ALL_FORMATS: dict[str, _Format | VolumeFormat] = {**_FORMATS, **VOLUME_FORMATS}
_ALIASES = {
    "nlloc": "nonlinloc", "nll": "nonlinloc", "crh": "hypoinverse", "nd": "taup", "nc": "netcdf",
    "emc": "netcdf", "simul": "simulps", "tomodd_sp": "tomodd-sp",
}  # fmt: skip

# The paths over which the error is measured where no study says which matter.
_DISTANCE_KM, _SOURCE_DEPTH_KM = 70.0, (0.0, 20.0)
_MAX_DATUM_KM = 12.0


def _format_name(name: str | None, output: Path) -> str:
    known = ", ".join(_ALL_FORMATS)
    if name is None:
        for found, candidate in _ALL_FORMATS.items():
            if output.suffix.lower() in candidate.suffixes:
                return found
        raise InputError(f"The name {output} tells no format. Give --format: one of {known}.")
    found = _ALIASES.get(name.lower(), name.lower())
    if found not in _ALL_FORMATS:
        raise InputError(f"There is no format {name!r}. --format is one of {known}.")
    return found


def _check_options(name: str, max_layers: int | None, datum_km: float | None, length: int) -> None:
    if max_layers is not None and not (name in _FORMATS and _FORMATS[name].splits_gradients):
        raise InputError(f"--max-layers does not apply: the {name} format holds gradients.")
    if max_layers is not None and max_layers < 2:
        raise InputError(f"--max-layers must be 2 or more, not {max_layers}.")
    if datum_km is not None and not abs(datum_km) <= _MAX_DATUM_KM:
        raise InputError(f"--datum-km is an elevation in km, not m: {datum_km:g} cannot be one.")
    if datum_km and name == "csv":
        raise InputError("--datum-km does not apply: a CSV model always counts from sea level.")
    if not 4 <= length <= 6:
        raise InputError("--name-length is 4 for VELEST, or up to 6 for its wider variants.")


def _paths_of(study: Study | None) -> tuple[float, tuple[float, float]]:
    """The distance from the volume's centre or any station to the farthest, and the depths."""
    if study is None:
        return _DISTANCE_KM, _SOURCE_DEPTH_KM
    from scipy.spatial.distance import pdist

    lattice = study.problem.lattice
    centre_km = [lattice.axis_km(axis).mean() for axis in (0, 1)]
    distance_km = pdist(np.vstack([study.problem.station_km[:, :2], centre_km])).max()
    shallowest_km, deepest_km = lattice.axis_km(2)[[0, -1]]
    return float(distance_km), (float(shallowest_km), float(deepest_km))


def _lowered(model: VelocityModel, by_km: float) -> VelocityModel:
    depth_km, vp, vs = model.medium
    return VelocityModel(Medium((depth_km + by_km).round(9), vp, vs), model.layered)


def _flattened(chosen: Chosen, distance_km: float, depth_km: tuple[float, float]) -> VelocityModel:
    """The flat model with the sphere's times, for every row and for the study's longest rays."""
    from workers.earth import earth_of, flattened

    medium, top_km = chosen.profile.medium, depth_km[0]
    if chosen.study is not None:
        problem = replace(chosen.study.problem, earth_radius_km=EARTH_RADIUS_KM)
        top_km, distance_km = earth_of(problem).top_km, max(distance_km, earth_of(problem).reach_km)
    bottom_km = max(depth_km[1], min(medium.depth_km[-1], MAX_DEPTH_KM))
    return VelocityModel.from_rows(
        *flattened(medium, EARTH_RADIUS_KM, top_km, bottom_km, distance_km)
    )


def _request(
    chosen: Chosen,
    earth: EarthShape,
    is_flattened: bool,
    stations: pd.DataFrame | None,
    with_stations: bool,
    datum_km: float,
    max_layers: int | None,
    name_length: int,
) -> Request:
    distance_km, (shallowest_km, deepest_km) = _paths_of(chosen.study)
    if stations is not None:
        stations = stations.assign(depth_km=stations["depth_km"] + datum_km)
    model = chosen.profile
    if is_flattened:
        model = _flattened(chosen, distance_km, (shallowest_km, deepest_km))
    return Request(
        model=_lowered(model, datum_km),
        stations=stations,
        with_stations=with_stations,
        datum_km=datum_km,
        distance_km=distance_km,
        source_depth_km=(shallowest_km + datum_km, deepest_km + datum_km),
        max_layers=max_layers,
        name_length=name_length,
        true_model=chosen.profile,
        earth=earth,
        is_flattened=is_flattened,
    )


def _default_datum_km(name: str, study: Study | None) -> float:
    """Sea level; but HYPOINVERSE's depth 0 is the surface on which the stations stand."""
    if name != "hypoinverse" or study is None:
        return 0.0
    return round(-float(study.problem.station_km[:, 2].mean()), 2) + 0.0


def _delays_left_behind(model_file: Path) -> list[str]:
    in_folder = folder_files(model_file)
    delays = in_folder[1] if in_folder else model_file.with_name(f"{model_file.stem}_delays.csv")
    if not delays.is_file():
        return []
    return [
        f"The station delays in {delays} are not written. They need the stations: give the store "
        f"as the source, with --model {model_file} --delays {delays}."
    ]


def _draft_profile(
    chosen: Chosen,
    name: str,
    delays: DelaysLike | None,
    stations: bool | None,
    earth: EarthShape,
    datum_km: float,
    max_layers: int | None,
    name_length: int,
) -> tuple[Draft, TimeError | None]:
    kind, study = _FORMATS[name], chosen.study
    has_delays = delays is not None or chosen.has_delays
    with_stations = kind.holds_delays and (has_delays if stations is None else stations)
    table = station_table(chosen, delays, solve=with_stations)
    is_flattened = earth == "sphere" and kind.is_flat
    request = _request(
        chosen, earth, is_flattened, table, with_stations, datum_km, max_layers, name_length
    )
    draft = kind.render(request)

    if earth == "sphere":
        draft.notes.append(sphere_note(is_flattened, request.source_depth_km[1] - datum_km))
    if datum_km:
        draft.notes.append(
            f"Depth 0 is {request.datum}: a depth below sea level is the program's depth "
            f"{'minus' if datum_km > 0 else 'plus'} {abs(datum_km):g} km."
        )
    if study is None and kind.splits_gradients:
        draft.notes.append(
            "The layers suit sensors at depth 0. To suit your own, give the store or the settings "
            "file as the source, and the model with --model."
        )
    if has_delays and not with_stations:
        draft.warnings.append(DELAYS_NOT_WRITTEN)
    return draft, measure_time_error(request, draft)


def export(
    source: SourceLike,
    output: str | os.PathLike[str],
    format: str | None = None,
    *,
    rank: int | None = None,
    index: int | None = None,
    model: ModelLike | None = None,
    delays: DelaysLike | None = None,
    stations: bool | None = None,
    max_layers: int | None = None,
    datum_km: float | None = None,
    name_length: int = 4,
    earth: EarthShape | None = None,
    spacing_km: float | None = None,
) -> Export:
    """Write a model for another program.

    A 1-D model goes to csv, nonlinloc, velest, hypoinverse, hypodd or taup, and a 3-D one to csv,
    nonlinloc, netcdf, vtk, simulps, tomodd or tomodd-sp. docs/export.md describes each format.

    Parameters
    ----------
    source
        The store of a sweep, for its best model; a folder of `explore` or the store of a
        tomography, for its model and delays; or a model.
        With `model`, a store or settings, which then supply only the stations.
    output
        The model's file. Any others are written beside it.
    format
        The name of the format; by default it follows from the ending of `output`.
    rank, index
        Another model of the store, chosen as for `Sweep.model`.
    model
        Another model altogether, given as to `locate`.
    delays
        Station delays in s (a table, a file or a store), in place of any others.
    stations
        Write the stations too; by default only if they have delays.
    max_layers
        Split gradients into at most this many layers; by default the program's limit.
    datum_km
        The elevation of the file's depth 0, in km. By default sea level, but for HYPOINVERSE the
        stations' mean elevation.
    name_length
        Characters in a VELEST station name, from 4 to 6.
    earth
        The shape, "flat" or "sphere", for which the model was found; by default the study's.
    spacing_km
        For a 3-D model: the spacing of the written grid, in km. By default it suits the format.

    Returns
    -------
    Export
        The files, and the error in travel time or in velocity that the format brings.

    Examples
    --------
    >>> velsweep.export("sweep.zarr", "best.mod", max_layers=12).time_error
    """
    output = Path(output)
    name = _format_name(format, output)
    _check_options(name, max_layers, datum_km, name_length)
    if earth is not None and earth not in RADIUS_KM:
        raise InputError(f"--earth is flat or sphere, not {earth!r}.")
    if (stations or delays is not None) and not _ALL_FORMATS[name].holds_delays:
        raise InputError(
            "Stations and delays are written for csv, netcdf, simulps, nonlinloc and velest only."
        )
    chosen = choose_model(source, model, rank, index)
    study = chosen.study
    inputs = files_of(source, model, delays) + (input_files(study.settings) if study else [])
    check_outputs([output], inputs)
    if (stations or delays is not None) and study is None:
        raise InputError(
            "A model file has no stations. Give the store or the settings file as the source, "
            "and the model with --model."
        )

    if isinstance(chosen.model, VolumeModel):
        if name not in VOLUME_FORMATS:
            raise InputError(
                f"The model is 3-D, which the {name} format cannot hold. --format is then one of "
                f"{', '.join(VOLUME_FORMATS)}."
            )
        if datum_km or name_length != 4:
            raise InputError("--datum-km and --name-length do not apply to a 3-D model.")
        table = station_table(chosen, delays, solve=False)
        earth = earth or (study.settings.volume.earth if study else chosen.model.earth)
        draft = draft_volume(
            chosen.model, name, output.stem, table, stations is not False, earth, spacing_km
        )
        datum_km, time_error = 0.0, None
    else:
        if name not in _FORMATS or spacing_km is not None:
            unfit = "--spacing-km" if name in _FORMATS else f"The {name} format"
            raise InputError(f"{unfit} is for 3-D models, and this one is 1-D.")
        datum_km = _default_datum_km(name, study) if datum_km is None else datum_km + 0.0
        earth = earth or (study.settings.volume.earth if study else "flat")
        draft, time_error = _draft_profile(
            chosen, name, delays, stations, earth, datum_km, max_layers, name_length
        )
    if study is None and isinstance(source, str | os.PathLike):
        draft.warnings += _delays_left_behind(Path(source))
    if study is not None and not study.has_s_picks:
        draft.warnings.append("There were no S picks, so Vs is assumed, not measured.")
    if chosen.sweep is not None and chosen.rank == 1:
        draft.warnings += chosen.sweep.warnings()
    files = write_draft(draft, output, inputs)
    return Export(
        format=name,
        model=f"{chosen.description} ({chosen.model.reading})",
        files=files,
        n_layers=draft.n_layers,
        datum_km=datum_km,
        time_error=time_error,
        renamed=draft.renamed,
        notes=draft.notes,
        velocity_error=draft.velocity_error,
    )

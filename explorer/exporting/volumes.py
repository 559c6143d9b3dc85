"""Write a 3-D model, and its station terms, for another program."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from explorer.errors import InputError
from explorer.exporting.output import DELAYS_NOT_WRITTEN, sphere_note
from explorer.study import DELAY_COLUMNS
from explorer.volume_model import VolumeModel
from explorer.writers import Draft
from explorer.writers.volumes import netcdf, nodes, nonlinloc, table, vtk
from explorer.writers.volumes.sampling import VolumeRequest
from workers.problem import EARTH_RADIUS_KM, EarthShape
from workers.volume import Volume


class VolumeFormat(NamedTuple):
    """How a 3-D model is written, and what goes with it."""

    render: Callable[[VolumeRequest], Draft]
    suffixes: tuple[str, ...] = ()
    holds_delays: bool = False
    is_flat: bool = False  # the program that reads it knows a flat Earth only


VOLUME_FORMATS = {
    "csv": VolumeFormat(table.render, (".csv",), holds_delays=True),
    "nonlinloc": VolumeFormat(nonlinloc.render, (".in", ".nll"), holds_delays=True, is_flat=True),
    "netcdf": VolumeFormat(netcdf.render, (".nc", ".nc4"), holds_delays=True),
    "vtk": VolumeFormat(vtk.render, (".vtk",)),
    "simulps": VolumeFormat(nodes.render_simulps, holds_delays=True, is_flat=True),
    "tomodd": VolumeFormat(nodes.render_tomodd, is_flat=True),
    "tomodd-sp": VolumeFormat(nodes.render_tomodd_sp),
}


def _flattened(model: VolumeModel) -> VolumeModel:
    from workers.earth import flat_depth_km, stretch

    own, velocity_km_s = model.volume
    flat = own._replace(depth_km=flat_depth_km(own.depth_km, EARTH_RADIUS_KM))
    return replace(
        model, volume=Volume(flat, velocity_km_s * stretch(own.depth_km, EARTH_RADIUS_KM))
    )


def draft_volume(
    model: VolumeModel,
    name: str,
    stem: str,
    stations: pd.DataFrame | None,
    with_stations: bool,
    earth: EarthShape,
    spacing_km: float | None,
) -> Draft:
    """The files of format `name`. The delays of any `stations` take the place of the model's."""
    kind = VOLUME_FORMATS[name]
    if spacing_km is not None and name == "vtk":
        raise InputError("--spacing-km does not apply: VTK holds the model's own nodes.")
    if spacing_km is not None and not 1e-6 <= spacing_km < math.inf:
        raise InputError(f"--spacing-km must be a length above zero, not {spacing_km:g}.")
    if stations is not None and ("x_km" in stations) != model.is_local:
        raise InputError(
            "Of the model and the stations, one is in latitude and longitude and the other in "
            "local coordinates. Give both in the same, or export the model alone."
        )
    delays = model.delays if stations is None else stations[["station", *DELAY_COLUMNS]]
    has_delays = delays is not None and bool(delays[DELAY_COLUMNS].any(axis=None))
    with_stations &= kind.holds_delays
    model = replace(model, earth=earth, delays=delays if has_delays and with_stations else None)
    is_flattened = earth == "sphere" and kind.is_flat
    written = _flattened(model) if is_flattened else model
    draft = kind.render(VolumeRequest(written, stations, with_stations, spacing_km, stem))
    if earth == "sphere":
        draft.notes.append(sphere_note(is_flattened, model.volume.nodes.depth_km[-1]))
    if has_delays and not (with_stations and (name != "simulps" or draft.beside)):
        draft.warnings.append(DELAYS_NOT_WRITTEN)
    return draft

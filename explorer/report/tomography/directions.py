"""Each station's residuals by the direction from which its rays arrive."""

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from explorer.report import style
from explorer.report.tomography import painting
from explorer.report.tomography.fields import Scale, round_up
from workers.problem import Floats

if TYPE_CHECKING:
    import xarray as xr

_MOST_STATIONS, _COLUMNS = 48, 8
_FEWEST_PICKS = 3  # for a median to be drawn
_RADIUS = 0.4  # of a station's disc, in a square of 1


def _sectors(n_azimuths: int, n_rings: int) -> Floats:
    """The (azimuth, ring, vertex, 2) outlines of the parts of a disc."""
    along = np.linspace(0, 1, 5)
    angle = 2 * np.pi * (np.arange(n_azimuths)[:, None] + np.r_[along, along[::-1]]) / n_azimuths
    radius = _RADIUS * (np.arange(n_rings)[:, None] + np.repeat([0, 1], len(along))) / n_rings
    return radius[..., None] * np.stack([np.sin(angle), np.cos(angle)], axis=-1)[:, None]


def directions_figure(dataset: "xr.Dataset", phase: str, suffix: str) -> Figure | None:
    """A disc for each station. The scale is that of the 1-D residuals, so that both compare."""
    own = dataset.sel(phase=phase)
    counts = own["station_picks"].to_numpy()
    is_drawn = counts >= _FEWEST_PICKS
    busiest = np.argsort(-counts.sum(axis=(1, 2)), kind="stable")[:_MOST_STATIONS]
    stations = np.sort(busiest[is_drawn[busiest].any(axis=(1, 2))])
    if not len(stations):
        return None
    reach_s = np.quantile(np.abs(own["station_residual_1d_s"].to_numpy()[is_drawn]), 0.9)
    limit_s = round_up(max(reach_s, 1e-4))
    scale = Scale(f"{phase} residual (s)", "RdBu_r", -limit_s, limit_s)
    colours, sectors = painting.colours_of(scale), _sectors(*counts.shape[1:])
    n_rows = math.ceil(len(stations) / _COLUMNS)
    figure = style.new_figure(n_rows * style.WIDTH_IN / _COLUMNS + 0.7)
    axes = figure.subplots()
    for number, station in enumerate(stations):
        x, y = number % _COLUMNS, -(number // _COLUMNS)
        median_s = own[f"station_residual{suffix}_s"].to_numpy()[station][is_drawn[station]]
        outlines = list(sectors[is_drawn[station]] + [x, y])
        axes.add_patch(Circle((x, y), _RADIUS, color=painting.MASK_GREY, linewidth=0))
        axes.add_collection(PolyCollection(outlines, color=colours.to_rgba(median_s), lw=0.1))
        name = str(own["station"].to_numpy()[station])
        axes.text(x, y + _RADIUS + 0.02, name, ha="center", va="bottom", fontsize=7)
    axes.set(xlim=(-0.5, _COLUMNS - 0.5), ylim=(0.55 - n_rows, 0.6), aspect="equal")
    axes.set_axis_off()
    painting.add_colour_bar(figure, scale, ax=axes, location="bottom", shrink=0.5, aspect=32)
    return figure

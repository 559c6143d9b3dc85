"""Vertical sections through a tomography."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from explorer.report import style
from explorer.report.tomography import painting
from explorer.report.tomography.fields import Field, Scale
from explorer.report.tomography.scene import Line, Scene
from workers.problem import Floats

_WIDEST_IN, _TALLEST_IN = 6.6, 7.4  # of all panels together
_FLATTEST = 7.0  # a section longer than this many times its height is stretched
_COMPASS = (
    "N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE", "S", "SSW", "SW", "WSW", "W", "WNW", "NW",
    "NNW",
)  # fmt: skip


def exaggeration(scene: Scene) -> int:
    """How many times depth is stretched."""
    longest_km = max(line.length_km for line in scene.lines)
    return math.ceil(longest_km / np.ptp(scene.box_km[:, 2]) / _FLATTEST)


def _point(azimuth_deg: float) -> str:
    return _COMPASS[round(azimuth_deg / 22.5) % 16]


def _contours(axes: Axes, field: Field, plane_km: tuple[Floats, Floats], at_km: Floats) -> None:
    if (contours := field.contours(at_km)) is None:
        return
    values, levels = np.ma.masked_where(field.margin(at_km) < 0, contours[0]), contours[1]
    if values.count() and len(levels := levels[(levels > values.min()) & (levels < values.max())]):
        lines = axes.contour(*plane_km, values, levels, colors="#333333", linewidths=0.4)
        for text in axes.clabel(lines, fmt="%g", fontsize=6, inline=False):
            text.set_path_effects(painting.HALO)
            # One that the frame would cut is left out.
            text.set_visible(
                axes.bbox.padded(-4).contains(*axes.transData.transform(text.get_position()))
            )


def _draw(axes: Axes, scene: Scene, line: Line, field: Field, scale: Scale) -> None:
    along_km = np.linspace(0, line.length_km, painting.PIXELS)
    depth_km = np.linspace(scene.box_km[0, 2], scene.box_km[1, 2], painting.PIXELS // 2)
    position_km = line.position_km(along_km, depth_km[:, None])
    painting.paint(axes, field, scale, (along_km, depth_km), position_km)
    axes.set(ylim=depth_km[[-1, 0]], aspect=exaggeration(scene), anchor="NW")
    _contours(axes, field, (along_km, depth_km), position_km)
    seen_km = line.seen_from(scene.event_km)
    painting.draw_events(axes, scene, seen_km[:, 1:], np.abs(seen_km[:, 0]) <= scene.reach_km[0])
    across, along, _ = (seen_km := line.seen_from(scene.study.problem.station_km)).T
    is_near = (np.abs(across) <= scene.reach_km[0]) & (along >= 0) & (along <= line.length_km)
    painting.draw_stations(axes, seen_km[is_near, 1:], 5, clip_on=False)
    axes.set_title(f"{line.name}, {_point(line.azimuth_deg + 180)}")
    axes.set_title(f"{_point(line.azimuth_deg)}, {line.name}\N{PRIME}", loc="right")


def sections_figure(scene: Scene, field: Field, scale: Scale) -> Figure:
    """A field under each line, all to one scale."""
    count, longest_km = len(scene.lines), max(line.length_km for line in scene.lines)
    height_km = exaggeration(scene) * np.ptp(scene.box_km[:, 2])

    def inches_per_km(columns: int) -> float:
        tallest_in = _TALLEST_IN / math.ceil(count / columns) - 0.45
        return min(
            (_WIDEST_IN / columns - 0.35 * (columns > 1)) / longest_km, tallest_in / height_km
        )

    columns = max(range(1, count + 1), key=inches_per_km)
    rows, size = math.ceil(count / columns), inches_per_km(columns)
    cell_in = np.array([size * longest_km + 0.35 * (columns > 1), size * height_km + 0.45])
    whole_in = np.maximum(cell_in * [columns, rows] + [0.6, 0.85], [4, 0])
    # Placed in inches: a layout engine would give sections of unequal length unequal scales.
    figure = Figure(figsize=tuple(whole_in))
    panels = []
    for number, line in enumerate(scene.lines):
        row, column = divmod(number, columns)
        corner_in = [0.52 + column * cell_in[0], whole_in[1] - (row + 1) * cell_in[1] + 0.2]
        place: Any = np.r_[
            corner_in / whole_in, [size * line.length_km, size * height_km] / whole_in
        ]
        panels.append(axes := figure.add_axes(place))
        _draw(axes, scene, line, field, scale)
        axes.set_ylabel("" if column else "Depth (km)")
        axes.set_xlabel("Distance (km)" if number + columns >= count else "")
    style.letter(panels)
    bar = figure.add_axes((0.28, 0.42 / whole_in[1], 0.5, 0.11 / whole_in[1]))
    painting.add_colour_bar(figure, scale, cax=bar, orientation="horizontal")
    return figure

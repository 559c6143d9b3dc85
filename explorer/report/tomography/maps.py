"""Maps of a tomography: its layout, and slices at constant depth."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from explorer.report import events, style
from explorer.report.tomography import painting
from explorer.report.tomography.fields import Field, Scale
from explorer.report.tomography.scene import Scene
from explorer.volume_model import VolumeModel
from workers.problem import Floats
from workers.volume import turned

_HIGHEST_LATITUDE = 80.0  # nearer a pole, degrees make no axes
_MOST_NAMED_STATIONS = 80
_TALLEST_IN = 8.0
_BAR: dict[str, Any] = {"location": "bottom", "shrink": 0.5, "aspect": 32, "pad": 0.02}


def _degrees(value: float, letters: str) -> str:
    signed = round((float(value) + 180) % 360 - 180, 6)
    return f"{abs(signed):.9g}°{letters[signed < 0] * (0 < abs(signed) < 180)}"


def _frame(axes: Axes, scene: Scene, most_ticks: int) -> None:
    """The limits, with degrees where they cross the bottom and the left edge."""
    projection, box_km = scene.study.projection, scene.box_km
    if projection.is_local or abs(projection.latitude or 0.0) > _HIGHEST_LATITUDE:
        axes.set(xlabel="x (km)", ylabel="y (km)")
        axes.locator_params(nbins=most_ticks)
    else:
        x_km, y_km = np.linspace(box_km[0, :2], box_km[1, :2], 50).T
        longitude = np.unwrap(projection.to_degrees(x_km, y_km[0])[1], period=360)
        latitude = projection.to_degrees(x_km[0], y_km)[0]
        for axis, km, angle, letters in (
            (axes.xaxis, x_km, longitude, "EW"),
            (axes.yaxis, y_km, latitude, "NS"),
        ):
            ticks = np.array(
                MaxNLocator(most_ticks, steps=[1, 2, 5, 10]).tick_values(*angle[[0, -1]])
            )
            ticks = ticks[(ticks >= angle[0]) & (ticks <= angle[-1])]
            axis.set_ticks(np.interp(ticks, angle, km), [_degrees(t, letters) for t in ticks])
    axes.set(xlim=box_km[:, 0], ylim=box_km[:, 1], aspect="equal")


def _scale_bar(axes: Axes, scene: Scene) -> None:
    width_km, height_km = np.ptp(scene.box_km[:, :2], axis=0)
    length_km = MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(0, width_km)[1]
    x_km, y_km = scene.box_km[0, :2] + 0.04 * min(width_km, height_km)
    axes.plot([x_km, x_km + length_km], [y_km, y_km], "k", lw=1.8, solid_capstyle="butt")
    look: dict[str, Any] = {"textcoords": "offset points", "fontsize": 7}
    axes.annotate(f"{length_km:g} km", (x_km, y_km), (0, 3), **look)


def _draw_lines(axes: Axes, scene: Scene, size: float) -> None:
    look: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
    look |= {"fontsize": size, "fontweight": "bold", "path_effects": painting.HALO}
    for line in scene.lines:
        axes.plot(*line.ends_km.T, color="black", linewidth=size / 12)
        outward = 0.7 * size * (line.ends_km[1] - line.ends_km[0]) / line.length_km
        axes.annotate(line.name, tuple(line.ends_km[0]), tuple(-outward), **look)
        axes.annotate(f"{line.name}\N{PRIME}", tuple(line.ends_km[1]), tuple(outward), **look)


def layout_figure(scene: Scene, model: VolumeModel) -> Figure:
    """The stations, the events by depth, the nodes and the sections' traces."""
    width_km, height_km = np.ptp(scene.box_km[:, :2], axis=0)
    inches_per_km = min(5.6 / width_km, 6.2 / height_km)
    figure = style.new_figure(
        inches_per_km * height_km + 0.6, max(inches_per_km * width_km + 1.5, 4)
    )
    axes = figure.subplots()
    node_km = turned(model.volume.nodes.position_km()[:, :, 0], -model.rotation_deg).reshape(-1, 3)
    axes.plot(*node_km.T[:2], "+", color=painting.MASK_GREY, ms=3, mew=0.5, zorder=0, label="Nodes")
    x_km, y_km, depth_km = scene.event_km[~scene.is_shot].T
    if len(depth_km):
        look: dict[str, Any] = {
            "cmap": "viridis_r",
            "linewidths": 0,
            "rasterized": len(x_km) > 5000,
        }
        dots = axes.scatter(x_km, y_km, np.clip(6000 / len(x_km), 1, 14), depth_km, **look)
        figure.colorbar(dots, label="Depth of events (km)", shrink=0.6).ax.invert_yaxis()
    painting.draw_events(axes, scene, scene.event_km[:, :2], scene.is_shot)
    painting.draw_stations(axes, scene.study.problem.station_km[:, :2], 5.5, label="Stations")
    if len(scene.study.stations) <= _MOST_NAMED_STATIONS:
        events.name_stations(axes, scene.study, max(width_km, height_km))
    _draw_lines(axes, scene, 9)
    _frame(axes, scene, 7)
    _scale_bar(axes, scene)
    style.legend_below(figure, [axes])
    return figure


def _panels(scene: Scene) -> tuple[Figure, list[Axes]]:
    """A panel for each depth, in the number of columns that makes them largest."""
    count, (width_km, height_km) = len(scene.depths_km), np.ptp(scene.box_km[:, :2], axis=0)

    def inches_per_km(columns: int) -> float:
        tallest_in = (_TALLEST_IN - 1.6) / math.ceil(count / columns) - 0.25
        return min((6.6 / columns - 0.08) / width_km, tallest_in / height_km)

    columns = max(range(1, count + 1), key=inches_per_km)
    rows, size = math.ceil(count / columns), inches_per_km(columns)
    figure = style.new_figure(
        rows * (size * height_km + 0.25) + 0.9, max(columns * (size * width_km + 0.08) + 0.6, 4)
    )
    grid = figure.add_gridspec(rows, columns)
    panels = [figure.add_subplot(grid[number]) for number in range(count)]
    for number, axes in enumerate(panels):
        _frame(axes, scene, 5)
        if number % columns:
            axes.set_ylabel("")
        if number + columns < count:
            axes.set_xlabel("")
        axes.tick_params(labelleft=not number % columns, labelbottom=number + columns >= count)
    _scale_bar(panels[0], scene)
    return figure, panels


def _plane(scene: Scene, depth_km: float) -> tuple[tuple[Floats, Floats], Floats]:
    x_km, y_km = np.linspace(scene.box_km[0, :2], scene.box_km[1, :2], painting.PIXELS).T
    return (x_km, y_km), np.stack(np.broadcast_arrays(x_km, y_km[:, None], depth_km), axis=-1)


def slices_figure(scene: Scene, field: Field, scale: Scale) -> Figure:
    """A field at each depth, with the events near that depth."""
    figure, panels = _panels(scene)
    for axes, depth_km in zip(panels, scene.depths_km, strict=True):
        painting.paint(axes, field, scale, *_plane(scene, depth_km))
        is_near = np.abs(scene.event_km[:, 2] - depth_km) <= scene.reach_km[1]
        painting.draw_events(axes, scene, scene.event_km[:, :2], is_near)
        painting.draw_stations(axes, scene.study.problem.station_km[:, :2], 3)
        axes.set_title(f"{depth_km:zg} km{field.remark(depth_km)}")
    _draw_lines(panels[0], scene, 6.5)
    style.letter(panels)
    painting.add_colour_bar(figure, scale, ax=panels, **_BAR)
    return figure

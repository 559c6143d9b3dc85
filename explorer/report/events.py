"""Figures of where the events lie, and how they moved."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from explorer.report import style
from explorer.report.findings import Placed
from explorer.study import Study
from workers.problem import Floats

_MOST_NAMED_STATIONS = 50


def _draw_view(axes: Axes, found: Placed, shown: list[int], box_km: Floats) -> None:
    """Stations, events and the volume, seen along the axis that is not `shown`."""
    problem, solution = found.study.problem, found.in_best.solution
    is_shot = np.isfinite(problem.known_km[:, 0])
    on_face = solution.on_face.any(axis=1) & ~is_shot
    corner, far_corner = box_km[:, shown]
    look: dict[str, Any] = {"fill": False, "edgecolor": style.GREY, "linestyle": "--", "lw": 0.7}
    axes.add_patch(Rectangle(tuple(corner), *(far_corner - corner), label="Volume", **look))
    for points_km, marker, size, colour, label in (
        (problem.station_km, "^", 5.5, "black", "Stations"),
        (solution.position_km[~is_shot & ~on_face], "o", 3, style.BLUE, "Events"),
        (solution.position_km[on_face], "D", 4, style.VERMILION, "On the volume's edge"),
        (solution.position_km[is_shot], "*", 9, style.ORANGE, "Shots"),
    ):
        if len(points_km):
            look = {"ms": size, "color": colour, "mec": "white", "mew": 0.25, "label": label}
            axes.plot(*points_km[:, shown].T, marker, **look)


def name_stations(axes: Axes, study: Study, span_km: float) -> None:
    """Name the stations, but for those whose name would cover another."""
    backing = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.3}
    named: list[Floats] = []
    for name, point_km in zip(study.stations["station"], study.problem.station_km, strict=True):
        room_km = span_km * np.array([0.016 * len(name), 0.025])
        if not any((abs(point_km[:2] - other_km) < room_km).all() for other_km in named):
            named.append(point_km[:2])
            look: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "fontsize": 6}
            axes.annotate(name, tuple(point_km[:2]), (0, 4), clip_on=True, bbox=backing, **look)


def map_figure(found: Placed) -> Figure:
    """A map of the events in the best model, with a section beside it and one below."""
    study = found.study
    lattice = study.problem.lattice
    box_km = lattice.position_km(np.array([[0, 0, 0], np.subtract(lattice.shape, 1)]))
    # A distant station must not shrink the events to a dot.
    reach_km = np.ptp(box_km, axis=0).max()
    near = (abs(study.problem.station_km - box_km.mean(axis=0)) <= 1.25 * reach_km).all(axis=1)
    points_km = np.vstack(
        [box_km, study.problem.station_km[near], found.in_best.solution.position_km]
    )
    margin_km = 0.04 * np.ptp(points_km, axis=0).max()
    x, y, z = (style.padded(column, 0, margin_km) for column in points_km.T)
    width, height, depth = (high - low for low, high in (x, y, z))

    inches_per_km = min(6.3 / (width + depth), 7.0 / (height + depth))
    figure = style.new_figure(
        inches_per_km * (height + depth) + 1.25, max(inches_per_km * (width + depth) + 0.9, 5)
    )
    grid = figure.add_gridspec(2, 2, width_ratios=[width, depth], height_ratios=[height, depth])
    plan, side, below = (figure.add_subplot(grid[cell]) for cell in ((0, 0), (0, 1), (1, 0)))
    for axes, shown in ((plan, [0, 1]), (side, [2, 1]), (below, [0, 2])):
        _draw_view(axes, found, shown, box_km)
        axes.set_aspect("equal")
    if near.sum() <= _MOST_NAMED_STATIONS:
        name_stations(plan, study, max(width, height))

    east, north = "x, east (km)", "y, north (km)"
    if not study.projection.is_local:
        latitude, longitude = study.projection.to_degrees(0.0, 0.0)
        east = f"East of {abs(longitude):.3f}° {'E' if longitude >= 0 else 'W'} (km)"
        north = f"North of {abs(latitude):.3f}° {'N' if latitude >= 0 else 'S'} (km)"
    plan.set(xlim=x, ylim=y, ylabel=north, title="Map")
    side.set(xlim=z, ylim=y, xlabel="Depth (km)", title="South to north")
    below.set(xlim=x, ylim=z[::-1], xlabel=east, ylabel="Depth (km)", title="West to east")
    plan.tick_params(labelbottom=False)
    side.tick_params(labelleft=False)
    style.letter([plan, side, below])
    style.legend_below(figure, [plan])
    return figure


def depth_shifts_km(found: Placed) -> tuple[Floats, Floats] | None:
    """The earthquakes' depths in the reference model and in the best; None without either."""
    is_earthquake = np.isnan(found.study.problem.known_km[:, 0])
    if found.in_reference is None or not is_earthquake.any():
        return None
    before, after = found.in_reference.solution, found.in_best.solution
    return before.position_km[is_earthquake, 2], after.position_km[is_earthquake, 2]


def depth_shift_figure(found: Placed) -> Figure | None:
    """How the depths change from the reference model to the best."""
    depths_km = depth_shifts_km(found)
    if depths_km is None:
        return None
    before_km, after_km = depths_km
    spacing_km = found.study.problem.lattice.spacing_km
    # Whole numbers of lattice steps, or the bins would hold unequal numbers of nodes.
    step_km = spacing_km * max(1, round(np.ptp(depths_km) / 15 / spacing_km))
    top_km = np.min(depths_km) - spacing_km / 2
    edges_km = top_km + step_km * np.arange((np.max(depths_km) - top_km) // step_km + 2)

    figure = style.new_figure(3.8)
    counts, shifts = figure.subplots(1, 2, sharey=True)
    for depth_km, look in ((before_km, style.REFERENCE), (after_km, style.BEST)):
        counts.stairs(
            np.histogram(depth_km, edges_km)[0], edges_km, orientation="horizontal", **look
        )
    counts.set(xlabel="Events", ylabel="Depth (km)", ylim=style.padded(edges_km, 0.02)[::-1])
    counts.set_title("Depths in each model")

    shift_km, row = after_km - before_km, np.digitize(before_km, edges_km) - 1
    shifts.plot(shift_km, before_km, "o", color=style.SKY, ms=3, mew=0, label="One event")
    rows = np.flatnonzero(np.bincount(row) >= 3)
    medians_km = [[np.median(km[row == number]) for number in rows] for km in (shift_km, before_km)]
    shifts.plot(*medians_km, "ks-", ms=3.5, label="Median shift")
    shifts.axvline(0, color=style.GREY, linewidth=0.6)
    shifts.set(xlabel="Best minus reference depth (km)", title="Shifts, by reference depth")
    style.letter([counts, shifts])
    style.legend_below(figure, [counts, shifts])
    return figure

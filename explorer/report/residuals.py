"""Figures of the picks' residuals in the reference model and in the best, and of station terms."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from explorer.report import style
from explorer.report.findings import Fits
from explorer.wording import counted

_MOST_STATIONS = 70
_RESIDUAL = "residual (s)"


def _phases(found: Fits) -> list[str]:
    return sorted(found.study.picks["phase"].unique())


def _series(found: Fits, phase: str) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """One phase's picks with their residuals, in each model, and how that model is drawn."""
    picks = found.study.picks
    for fit, look in (
        (found.reference, {"color": style.VERMILION, "marker": "s"}),
        (found.best, {"color": style.BLUE, "marker": "o"}),
    ):
        if fit is not None:
            table = picks.assign(residual_s=fit.residual_s, distance_km=fit.distance_km)
            yield table[table["phase"] == phase], {**look, "label": fit.label}


def _limit_s(found: Fits, phase: str) -> float:
    """A symmetric range that holds 99 % of the residuals in either model."""
    limits_s = [picks["residual_s"].abs().quantile(0.99) for picks, _ in _series(found, phase)]
    return 1.05 * max(*limits_s, 1e-4)


def _quartiles(picks: pd.DataFrame, groups: Any) -> pd.DataFrame:
    return picks.groupby(groups)["residual_s"].quantile(np.array([0.25, 0.5, 0.75])).unstack()


def histogram_figure(found: Fits) -> Figure:
    """The residuals of each phase."""
    phases = _phases(found)
    figure = style.new_figure(2.9, style.WIDTH_IN if len(phases) > 1 else 4.0)
    panels = figure.subplots(1, len(phases), squeeze=False)[0]
    for axes, phase in zip(panels, phases, strict=True):
        edges_s = np.linspace(-1, 1, 52) * _limit_s(found, phase)
        for picks, look in _series(found, phase):
            counts = np.histogram(picks["residual_s"], edges_s)[0]
            rms_s = np.sqrt(np.mean(picks["residual_s"] ** 2))
            label = f"{look['label']}: RMS {rms_s:#.3g} s"
            if look["label"] == found.best.label:
                axes.stairs(counts, edges_s, fill=True, fc=style.PALE_BLUE, zorder=0)
                axes.stairs(counts, edges_s, color=style.BLUE, label=label)
            else:
                axes.stairs(counts, edges_s, color=look["color"], linestyle="--", label=label)
        axes.set(xlabel=f"{phase} {_RESIDUAL}", ylabel="Picks", xlim=edges_s[[0, -1]])
        axes.set(title=counted(len(picks), f"{phase} pick"), ylim=(0, 1.25 * axes.get_ylim()[1]))
        axes.legend(loc="upper left")
    style.letter(panels)
    return figure


def _name_stations(axes: Axes, names: pd.Index) -> None:
    size = 7.5 if len(names) <= 45 else 6
    axes.set_xticks(range(len(names)), list(names), rotation=90, fontsize=size)
    axes.set(xlim=(-0.7, len(names) - 0.3), xlabel="Station")


def _most_picked(found: Fits) -> pd.Index:
    """The stations for whose names there is room."""
    return found.study.picks["station"].value_counts().index[:_MOST_STATIONS].sort_values()


def stations_left_out(found: Fits) -> str:
    """A sentence for the captions, if the figures by station show only some."""
    count = len(found.study.stations)
    if count <= _MOST_STATIONS:
        return ""
    return f" Shown are the {_MOST_STATIONS} of {count:,} stations with the most picks."


def station_figure(found: Fits) -> Figure:
    """The median and quartiles of each station's residuals."""
    phases, names = _phases(found), _most_picked(found)
    figure = style.new_figure(1.2 + 1.8 * len(phases))
    panels = figure.subplots(len(phases), 1, sharex=True, squeeze=False)[:, 0]
    for axes, phase in zip(panels, phases, strict=True):
        series = list(_series(found, phase))
        for number, (picks, look) in enumerate(series):
            low, median, high = _quartiles(picks, "station").reindex(names).to_numpy().T
            place = np.arange(len(names)) + 0.32 * (number - (len(series) - 1) / 2)
            axes.vlines(place, low, high, color=look["color"], linewidth=1)
            axes.plot(place, median, linestyle="", markersize=3, **look)
        axes.axhline(0, color=style.GREY, linewidth=0.6, zorder=0)
        axes.set_ylabel(f"{phase} {_RESIDUAL}")
    _name_stations(panels[-1], names)
    style.letter(panels)
    style.legend_below(figure, panels)
    return figure


def distance_figure(found: Fits) -> Figure:
    """Every residual against epicentral distance, with running quartiles."""
    phases = _phases(found)
    columns = 1 + (found.reference is not None)
    figure = style.new_figure(0.8 + 2.1 * len(phases))
    panels = figure.subplots(len(phases), columns, sharex=True, sharey="row", squeeze=False)
    for row, phase in zip(panels, phases, strict=True):
        for axes, (picks, look) in zip(row, _series(found, phase), strict=True):
            dots = {"ms": 2, "mew": 0, "alpha": float(np.clip(1500 / len(picks), 0.05, 0.7))}
            points = picks["distance_km"], picks["residual_s"]
            axes.plot(*points, "o", color=look["color"], rasterized=True, **dots)
            order = picks["distance_km"].rank(method="first") - 1
            groups = (order * np.clip(len(picks) // 30, 1, 16) // len(picks)).to_numpy()
            distance_km = picks.groupby(groups)["distance_km"].median()
            low, median, high = _quartiles(picks, groups).to_numpy().T
            axes.plot(distance_km, median, "k.-", markersize=3, label="Median")
            axes.plot(distance_km, low, "k--", linewidth=0.7, label="Quartiles")
            axes.plot(distance_km, high, "k--", linewidth=0.7)
            axes.axhline(0, color=style.GREY, linewidth=0.6)
            axes.set_title(f"{phase}, {look['label'][0].lower()}{look['label'][1:]} model")
        limit_s = _limit_s(found, phase)
        row[0].set(ylabel=f"{phase} {_RESIDUAL}", ylim=(-limit_s, limit_s))
    for axes in panels[-1]:
        axes.set(xlabel="Epicentral distance (km)", xlim=(0, None))
    style.letter(panels.ravel())
    style.legend_below(figure, panels.ravel())
    return figure


def station_terms_figure(found: Fits, terms: pd.DataFrame) -> Figure:
    """The delays of the best model, by station and on the map."""
    study, phases, names = found.study, _phases(found), _most_picked(found)
    figure = style.new_figure(6.2)
    upper, lower = figure.subfigures(2, 1, squeeze=False, height_ratios=[2.8, 3.4])[:, 0]
    bars = upper.subplots()
    maps = lower.subplots(1, len(phases), sharey=True, squeeze=False)[0]
    sizes_s = terms[["p_delay_s", "s_delay_s"]].abs().to_numpy()
    sizes_s = sizes_s[terms[["n_p", "n_s"]].to_numpy() > 0]
    # A few far or faulty stations would leave all the others white.
    limit_s = max(np.quantile(sizes_s, 0.95, method="higher"), 1e-3)
    for number, (phase, axes) in enumerate(zip(phases, maps, strict=True)):
        delay_s = terms[f"{phase.lower()}_delay_s"].where(terms[f"n_{phase.lower()}"] > 0)
        place = np.arange(len(names)) + 0.38 * (number - (len(phases) - 1) / 2)
        heights_s = delay_s.set_axis(terms["station"]).reindex(names)
        bars.bar(place, heights_s, 0.38, color=(style.BLUE, style.ORANGE)[number], label=phase)
        look: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit_s, "vmax": limit_s, "lw": 0.5}
        x_km, y_km, _ = study.problem.station_km.T
        marks = axes.scatter(x_km, y_km, 60, delay_s, marker="^", edgecolors="black", **look)
        axes.set(xlabel="East (km)", title=f"{phase} delays", aspect="equal")
        axes.margins(0.08)
    maps[0].set_ylabel("North (km)")
    lower.colorbar(marks, ax=maps, label="Delay (s)", shrink=0.8, extend="both")
    bars.axhline(0, color="black", linewidth=0.6)
    bars.set_ylabel("Delay (s)")
    bars.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderpad=0)
    _name_stations(bars, names)
    style.letter([bars, *maps])
    return figure

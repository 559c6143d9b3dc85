"""Figures of how a tomography was reached, and of its mean against depth."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from explorer.report import style
from explorer.report.models import profile_to_draw
from explorer.report.tomography.fields import VelocityField
from explorer.velocity_model import VelocityModel

_FITTED: dict[str, Any] = {"color": style.BLUE, "marker": "o", "ms": 3.5, "label": "Fitted events"}
_HELD_OUT: dict[str, Any] = {
    "color": style.VERMILION, "marker": "s", "ms": 3.5, "ls": "--", "label": "Held-out events",
}  # fmt: skip
_CHOSEN: dict[str, Any] = {"mfc": "none", "mec": "black", "ms": 9, "ls": "", "label": "Chosen"}
_RMS = "Weighted RMS (s)"


def trade_off_figure(table: pd.DataFrame, flat_rms_s: float) -> Figure | None:
    """Fit against roughness, and the rule by which the smoothing was chosen."""
    if len(table) < 2:
        return None
    figure, chosen = style.new_figure(3.4), table[table["chosen"]]
    curve, rule = figure.subplots(1, 2)
    curve.plot(table["roughness"], table["rms_s"], **_FITTED)
    curve.plot(table["roughness"], table["held_out_rms_s"], **_HELD_OUT)
    curve.axhline(flat_rms_s, color=style.GREY, ls=":", label="Held out, in 1-D with terms")
    curve.plot(chosen["roughness"], chosen["held_out_rms_s"], "o", **_CHOSEN)
    for row in table.itertuples():
        place = row.roughness, row.held_out_rms_s
        curve.annotate(f"{row.smoothing:g}", place, (4, 5), textcoords="offset points", fontsize=7)
    curve.set(xlabel="Roughness", ylabel=_RMS, title="Fit at each smoothing")
    curve.set_xlim(0, 1.1 * max(table["roughness"].max(), 1e-9))

    error_percent = 100 * table["excess_error"].iloc[0]
    rule.axhspan(0, error_percent, color=style.PALE_BLUE, lw=0, label="One standard error")
    rule.plot(table["smoothing"], 100 * table["excess"], **_HELD_OUT)
    rule.plot(chosen["smoothing"], 100 * chosen["excess"], "o", **_CHOSEN)
    rule.set(xscale="log", xlabel="Smoothing", ylabel="Misfit above the least (%)")
    rule.set_xticks(table["smoothing"], [f"{value:g}" for value in table["smoothing"]])
    rule.set(title="The choice", xlim=rule.get_xlim()[::-1])
    rule.minorticks_off()
    style.letter([curve, rule])
    style.legend_below(figure, [curve, rule])
    return figure


def iterations_figure(table: pd.DataFrame) -> Figure:
    """The fit after each iteration, stage by stage."""
    figure = style.new_figure(3.2)
    axes = figure.subplots()
    stages = table.groupby((table["iteration"] <= 1).cumsum())
    for number, (_, stage) in enumerate(stages):
        name, smoothing = stage["stage"].iloc[0], stage["smoothing"].iloc[0]
        if number % 2:
            axes.axvspan(stage.index[0] - 0.5, stage.index[-1] + 0.5, color=style.PALE_GREY, lw=0)
        title = name if np.isnan(smoothing) else f"{name}\n{smoothing:g}"
        look: dict[str, Any] = {"ha": "center", "va": "bottom", "fontsize": 7}
        axes.text(np.mean(stage.index), 1.01, title, transform=axes.get_xaxis_transform(), **look)
    is_held = table["held_out_rms_s"].notna()
    axes.plot(table["rms_s"].where(is_held), **_FITTED)
    axes.plot(table["held_out_rms_s"], **_HELD_OUT)
    axes.plot(table["rms_s"].mask(is_held), "kD-", ms=3.5, label="All events")
    axes.set(xlabel="Iteration", ylabel=_RMS, xlim=(-0.5, len(table) - 0.5))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    style.legend_below(figure, [axes])
    return figure


def profile_figure(
    fields: list[VelocityField],
    start: VelocityModel,
    event_depth_km: np.ndarray,
    range_km: np.ndarray,
) -> Figure:
    """Each depth's mean and spread beside the 1-D start, and the depths of the events."""
    figure = style.new_figure(3.8, min(style.WIDTH_IN, 2.2 * len(fields) + 2))
    widths = [1.0] * len(fields) + [0.6]
    *panels, counts = figure.subplots(
        1, len(widths), sharey=True, width_ratios=widths, squeeze=False
    )[0]
    for axes, field in zip(panels, fields, strict=True):
        profile, band = field.profile, "5th to 95th percentile"
        spread = profile.index, profile["low"], profile["high"]
        axes.fill_betweenx(*spread, color=style.PALE_BLUE, lw=0, label=band)
        line = profile_to_draw(
            start, field.quantity.name, np.linspace(range_km[0], range_km[1], 200)
        )
        axes.plot(*line, **style.REFERENCE | {"label": "1-D start"})
        axes.plot(profile["mean"], profile.index, ".-", **style.BEST | {"label": "3-D mean"})
        axes.set(xlabel=field.quantity.label, xlim=style.padded(axes.dataLim.intervalx, least=0.02))
    counts.hist(
        event_depth_km, 30, range=tuple(range_km), orientation="horizontal", color=style.GREY
    )
    counts.set(xlabel="Events", ylim=range_km[::-1])
    figure.axes[0].set_ylabel("Depth (km)")
    style.letter(figure.axes)
    style.legend_below(figure, panels)
    return figure

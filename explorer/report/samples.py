"""The page of `sample`: where the models lie, and whether the chains agree."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from explorer.analysis import ModelLike, files_of, resolve_model
from explorer.paths import PathText
from explorer.report import style
from explorer.report.page import check_places, checked_formats, render_page, write_page
from explorer.report.sections import Heading, Part, Plot, Table
from explorer.sampling import QUANTITY_NAMES, Samples
from explorer.velocity_model import VelocityModel
from explorer.wording import counted

_ALL_CLEAR = "the chains agree, and have enough independent draws"
_LABELS = {
    "vp": "Vp (km/s)",
    "vs": "Vs (km/s)",
    "vp_vs": "Vp/Vs",
    "average_vp": "Average Vp (km/s)",
    "average_vs": "Average Vs (km/s)",
}
_DEPTH = "Depth (km)"
_BINS, _TABLE_ROWS, _MOST_TRACED, _MOST_NAMED = 90, 24, 8, 60
_EDGE: dict[str, Any] = {"color": "black", "lw": 0.6, "ls": "--"}
_START: dict[str, Any] = {"color": style.VERMILION, "lw": 0.9, "label": "Best start"}


def _density(axes: Axes, samples: Samples, name: str, bands: pd.DataFrame) -> None:
    """At each depth, how often each value was drawn, as a share of the commonest."""
    depth_km, low, high = bands["depth_km"], bands[f"{name}_low"], bands[f"{name}_high"]
    # The flare at the very top would leave no room for the rest.
    edges = np.linspace(*style.padded([low.quantile(0.04), high.quantile(0.98)], 0.1), _BINS + 1)
    values = samples.posterior[name].to_numpy().reshape(-1, len(depth_km))
    counts = np.array([np.histogram(level, edges)[0] for level in values.T])
    shares = np.ma.masked_equal(counts, 0) / np.maximum(counts.max(axis=1, keepdims=True), 1)
    middles = (edges[1:] + edges[:-1]) / 2
    shade = PowerNorm(0.7, 0, 1.4)
    axes.pcolormesh(middles, depth_km, shares, cmap="Blues", norm=shade, rasterized=True)
    axes.plot(bands[name], depth_km, color=style.BEST["color"], lw=1.0, label="Median")
    axes.plot(low, depth_km, label="95 % range", **_EDGE)
    axes.plot(high, depth_km, **_EDGE)
    axes.set(xlabel=_LABELS[name], xlim=edges[[0, -1]], ylim=depth_km.to_numpy()[[-1, 0]])


def _line(axes: Axes, name: str, model: VelocityModel, look: dict[str, Any]) -> None:
    depth_km = np.linspace(*axes.get_ylim(), 600)
    vp, vs = (model.velocity(phase, depth_km) for phase in "PS")
    axes.plot({"vp": vp, "vs": vs, "vp_vs": vp / vs}[name], depth_km, **look)


def profiles_figure(samples: Samples, truth: VelocityModel | None) -> Figure:
    """The densities of Vp, Vs and Vp/Vs, beside the jumps and the events."""
    figure, bands = style.new_figure(4.8), samples.bands()
    *panels, jumps, events = figure.subplots(1, 5, sharey=True, width_ratios=[3, 3, 3, 1.3, 1.3])
    start = VelocityModel.from_rows(*samples.plan.starts[0])
    for axes, name in zip(panels, ("vp", "vs", "vp_vs"), strict=True):
        _density(axes, samples, name, bands)
        _line(axes, name, start, _START)
        if truth is not None:
            _line(axes, name, truth, style.TRUTH)
    depth_km, percent = bands["depth_km"].to_numpy(), 100 * samples.jumps["probability"]
    jumps.barh(depth_km, percent, depth_km[1] - depth_km[0], color=style.BLUE)
    jumps.set(xlabel="Jump (%)", xlim=(0, max(20, 1.05 * percent.max())))
    events.hist(samples.event_depth_km, depth_km[::3], orientation="horizontal", color=style.GREY)
    events.set(xlabel="Events")
    panels[0].set(ylabel=_DEPTH, ylim=depth_km[[-1, 0]])
    style.letter([*panels, jumps, events])
    style.legend_below(figure, panels)
    return figure


def averages_figure(samples: Samples) -> Figure:
    """The densities of the average velocities."""
    figure, bands = style.new_figure(3.6, 5.0), samples.average_velocity()
    panels = figure.subplots(1, 2, sharey=True)
    for axes, name in zip(panels, ("average_vp", "average_vs"), strict=True):
        _density(axes, samples, name, bands)
    panels[0].set(ylabel=_DEPTH)
    style.letter(panels)
    style.legend_below(figure, panels)
    return figure


def delays_figure(delays: pd.DataFrame) -> Figure:
    """Each station's terms, with two standard deviations."""
    figure, delays = style.new_figure(3.2), delays.sort_values("p_delay_s")
    axes, place = figure.subplots(), np.arange(len(delays))
    axes.axhline(0, color=style.GREY, lw=0.5)
    for phase, colour, marker, shift in (
        ("p", style.BLUE, "o", -0.15),
        ("s", style.VERMILION, "s", 0.15),
    ):
        own = delays[f"n_{phase}"].to_numpy() > 0
        if own.any():
            values = delays[f"{phase}_delay_s"][own], 2 * delays[f"{phase}_sd_s"][own]
            look: dict[str, Any] = {"color": colour, "ms": 3, "lw": 0.8, "label": phase.upper()}
            axes.errorbar(place[own] + shift, *values, fmt=marker, **look)
    if len(delays) <= _MOST_NAMED:
        axes.set_xticks(place, [name[:12] for name in delays["station"]], rotation=90, fontsize=7)
    axes.set(xlabel="Station, in order of its P delay", ylabel="Delay (s)")
    style.legend_below(figure, [axes])
    return figure


def chains_figure(samples: Samples) -> Figure:
    """The slowest quantity draw by draw, and each chain's median Vp against that of all."""
    figure, posterior = style.new_figure(3.3), samples.posterior.isel(chain=slice(_MOST_TRACED))
    trace, medians = figure.subplots(1, 2, width_ratios=[2, 1])
    worst = samples.diagnostics.loc[samples.diagnostics["ess"].idxmin()]
    values, label = posterior[worst["quantity"]], QUANTITY_NAMES[worst["quantity"]]
    if "depth_km" in values.dims:
        values, label = (
            values.sel(depth_km=worst["depth_km"]),
            f"{label} at {worst['depth_km']:g} km",
        )
    bands = samples.bands()
    low, high = (100 * (bands[f"vp_{side}"] / bands["vp"] - 1) for side in ("low", "high"))
    medians.fill_betweenx(bands["depth_km"], low, high, color=style.PALE_GREY, label="95 % range")
    for chain, (own, vp) in enumerate(zip(values, posterior["vp"].median("draw"), strict=True)):
        trace.plot(own, lw=0.5, alpha=0.8, color=f"C{chain}")
        offset = 100 * (vp.to_numpy() / bands["vp"] - 1)
        medians.plot(offset, bands["depth_km"], color=f"C{chain}", label=f"Chain {chain}")
    trace.set(xlabel="Draw", ylabel=label[0].upper() + label[1:])
    reach = 2 * float(np.quantile(high - low, 0.5))
    medians.set(xlabel="Vp less the median (%)", ylabel=_DEPTH, xlim=(-reach, reach))
    medians.set_ylim(bands["depth_km"].to_numpy()[[-1, 0]])
    style.letter([trace, medians])
    style.legend_below(figure, [medians])
    return figure


def _bands_table(samples: Samples) -> pd.DataFrame:
    bands = samples.bands()
    bands = bands[:: -(-len(bands) // _TABLE_ROWS)]
    cells = {"depth (km)": bands["depth_km"].map("{:g}".format)}
    for name in ("vp", "vs", "vp_vs"):
        median, low, high = (
            bands[name + side].map("{:.2f}".format) for side in ("", "_low", "_high")
        )
        cells[_LABELS[name]] = median + " (" + low + " to " + high + ")"
    return pd.DataFrame(cells)


def _sections(samples: Samples, truth: VelocityModel | None) -> Iterator[Part]:
    plan, delays = samples.plan, samples.delays
    yield Heading("Velocities")
    yield (
        f"The models were drawn from {counted(len(plan.events), 'event')} with "
        f"{counted(len(plan.problem.pick_phase), 'pick')}. Velocities are averages over the "
        "network's area. Where a band flares out, the prior decides it more than the picks do."
    )
    yield Plot(
        "densities",
        profiles_figure(samples, truth),
        "(a) to (c) How often each value was drawn; each depth is shaded up to its own peak. (d) "
        "The probability of a jump of 3 % or more in each step of depth. (e) The events.",
    )
    yield Table(_bands_table(samples), "Medians, with 95 % ranges.")
    yield Plot(
        "average_velocities",
        averages_figure(samples),
        "Thickness over vertical travel time, from the top of the plot down to each depth.",
    )
    yield Heading("Stations")
    yield Plot("delays", delays_figure(delays), "Station terms, with two standard deviations.")
    cells = {"station": delays["station"]}
    for phase in "ps":
        mean, spread = (
            delays[f"{phase}_{name}_s"].map("{:z.3f}".format) for name in ("delay", "sd")
        )
        cells[f"{phase.upper()} delay (s)"] = (mean + " ± " + spread).where(
            delays[f"n_{phase}"] > 0, ""
        )
        cells[f"{phase.upper()} picks"] = delays[f"n_{phase}"]
    yield Table(pd.DataFrame(cells), "Station terms, with one standard deviation.")
    yield Heading("Chains")
    yield Plot(
        "chains",
        chains_figure(samples),
        "(a) The quantity with the fewest effective draws. (b) Each chain's median Vp. Chains that "
        "have converged overlap in (a), and stay well inside the range in (b).",
    )


def write_samples_report(
    samples: Samples, output: PathText, figures: PathText | None, figure_formats: Iterable[str],
    true_model: ModelLike | None,
) -> list[Path]:  # fmt: skip
    """Write the page, and each figure in each format if `figures` names a folder."""
    formats, inputs = checked_formats(figure_formats), samples.input_files() + files_of(true_model)
    check_places(output, figures, inputs)
    truth = None
    if true_model is not None:
        truth = resolve_model(true_model, samples.study.settings).profile("the report of samples")
    page, images = render_page(
        samples.path.resolve().name,
        [line.replace("+-", "±") for line in samples.summary()],
        samples.warnings(),
        _sections(samples, truth),
        formats=formats if figures is not None else (),
        all_clear=_ALL_CLEAR,
    )
    return write_page(page, images, samples.warnings(), output, figures, inputs)

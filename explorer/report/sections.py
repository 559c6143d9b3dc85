"""What the page says, section by section."""

import platform
from collections.abc import Iterator
from importlib import metadata
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from explorer import __version__
from explorer.analysis import Sweep, verdict, wording
from explorer.location import Catalogue
from explorer.report import events, misfits, models, residuals
from explorer.report.findings import Findings, Fits, Placed, gather
from explorer.settings import toml_value
from explorer.study import Study
from explorer.velocity_model import VelocityModel

_LIBRARIES = ("numpy", "numba", "zarr", "dask", "scikit-fmm", "matplotlib")
_ROWS_SHOWN = 10


class Heading(NamedTuple):
    """The start of a section."""

    text: str


class Plot(NamedTuple):
    """A figure, and the name of its file. Without a figure it is left out."""

    name: str
    figure: Figure | None
    caption: str


class Table(NamedTuple):
    """Formatted cells."""

    cells: pd.DataFrame
    caption: str


class Listing(NamedTuple):
    """Text shown as it is."""

    text: str


Part = Heading | Plot | Table | Listing | str


def summary(found: Findings) -> list[str]:
    """The result in plain words."""
    sweep, equivalent = found.sweep, found.equivalent
    lines = [
        " ".join(wording.headline(found.results, sweep.best(1))),
        wording.size_of_set(found.results, equivalent),
    ]
    if len(equivalent) > 1:
        depth_km = max(np.median(found.in_best.solution.position_km[:, 2]), found.surface_km + 0.1)
        average = sweep.average_velocity(equivalent, depth_km, found.surface_km).iloc[0]
        lines[-1] += (
            f" From the surface to {depth_km:.2g} km, the events' median depth, their average Vp "
            f"agrees to {1000 * average['vp_spread']:.0f} m/s"
            + (
                f" and Vs to {1000 * average['vs_spread']:.0f} m/s."
                if "vs_spread" in average
                else "."
            )
        )
    lines.append(verdict(sweep.local_minima()))
    if (depths_km := events.depth_shifts_km(found)) is not None:
        shift_km = np.median(depths_km[1] - depths_km[0])
        moved_km = np.median(abs(depths_km[1] - depths_km[0]))
        lines.append(
            f"The events lie a median {abs(shift_km):.2g} km "
            f"{'shallower' if shift_km < 0 else 'deeper'} than in the reference model; half of "
            f"them moved up or down by {moved_km:.2g} km or more."
        )
    return lines


def sections(found: Findings) -> Iterator[Part]:
    """The body of the page."""
    for section in (_models, _equivalent, _surface, _events, _residuals, _terms, _checks, _record):
        yield from section(found)


def catalogue_sections(catalogue: Catalogue) -> Iterator[Part]:
    """The events, residuals and station terms of a located catalogue."""
    placed = Placed.of_catalogue(catalogue)
    yield Heading("Events")
    yield from catalogue.study.summary()
    yield Plot(
        "events",
        events.map_figure(placed),
        "Every event, with the stations near the volume. The sections are not exaggerated.",
    )
    yield from _residuals(placed)
    yield from _station_terms(placed, catalogue.delays)


def sweep_sections(sweep: Sweep, truth: VelocityModel | None) -> Iterator[Part]:
    """A sweep in short, for a page that has more to tell."""
    found = gather(sweep, None, truth)
    yield " ".join(wording.headline(found.results, sweep.best(1)))
    yield wording.size_of_set(found.results, found.equivalent)
    yield Plot(
        "models",
        models.velocity_figure(found),
        "The sweep's best and equivalent models, within the range swept.",
    )
    yield Table(
        wording.range_cells(sweep.parameter_ranges(found.equivalent)),
        "The range of each parameter among the equivalent models.",
    )
    yield Plot(
        "depth_shifts",
        events.depth_shift_figure(found),
        "Depths in the reference model and in the sweep's best. A negative shift is upward.",
    )
    if (certification := found.results.reader.certification) is not None:
        yield certification.summary()
    yield "`velsweep report` on this folder describes the sweep's misfit surface in full."
    yield from _record(found)


def _models(found: Findings) -> Iterator[Part]:
    yield Heading("The best model")
    yield Plot(
        "models",
        models.velocity_figure(found),
        "The best model against depth below sea level, within the range swept. Any blue band spans "
        "all equivalent models and thin lines show some of them; not every line within the band "
        "is equivalent.",
    )
    yield Table(
        wording.model_cells(found.results, found.sweep.best(_ROWS_SHOWN)),
        f"The best models. Nodes are read as: {found.best.reading}. Velocities are in km/s, and "
        "gain is the share of the reference model's misfit that is removed.",
    )


def _equivalent(found: Findings) -> Iterator[Part]:
    sweep, equivalent = found.sweep, found.equivalent
    yield Heading("Equivalent models")
    yield wording.size_of_set(found.results, equivalent)
    if len(equivalent):
        ranges = wording.range_cells(sweep.parameter_ranges(equivalent))
        yield Table(ranges, "The range of each parameter among the equivalent models.")
    yield Plot(
        "average_velocity",
        models.average_velocity_figure(found),
        f"Thickness over vertical travel time from the surface, at {found.surface_km:g} km, down "
        "to each depth. Models that differ node by node give the same travel times where these "
        "averages agree.",
    )
    if len(equivalent) > 1:
        average = wording.average_cells(sweep.average_velocity(equivalent))
        yield Table(average, "Average velocity from the surface in the equivalent models (km/s).")


def _surface(found: Findings) -> Iterator[Part]:
    sweep = found.sweep
    surfaces, minima = sweep.misfit_surface(), sweep.local_minima(include_valleys=True)
    yield Heading("The misfit surface")
    yield Plot(
        "misfit_profiles",
        misfits.profiles_figure(found, surfaces),
        "The least misfit at each value of one parameter, whatever the others are. Each panel has "
        "its own scale; a curve that stays low marks a parameter that the picks barely constrain.",
    )
    yield Plot(
        "misfit_pairs",
        misfits.pairs_figure(found, surfaces, minima),
        "The same for each pair of parameters. A slanting valley is a trade-off. Grey cells hold "
        "no computed model.",
    )
    yield verdict(minima)
    yield Table(
        wording.minima_cells(found.results.space, minima, _ROWS_SHOWN),
        "Models that beat all their neighbours, diagonals included, and by how much misfit. Depth "
        "is the least climb over the grid to a better model, ridge the climb on a straight line "
        "off the grid.",
    )


def _events(found: Findings) -> Iterator[Part]:
    yield Heading("Events")
    yield found.sweep.study.summary()[0]
    yield Plot(
        "events",
        events.map_figure(found),
        "The events in the best model, where the sweep located them, with the stations "
        "near the volume. The sections are not exaggerated.",
    )
    yield Plot(
        "depth_shifts",
        events.depth_shift_figure(found),
        "Depths in the reference model and in the best. A negative shift is upward.",
    )
    if not found.results.reader.has_event_misfit:
        yield "This store has no misfits per event, so the events' pull is not known."
        return
    pulling = found.sweep.influential_events()
    yield wording.influence(pulling)
    yield Table(
        wording.event_cells(found.results, pulling.head(_ROWS_SHOWN)),
        "The events that pull the answer most. Pull is the largest share that an event supplies "
        "of the best model's lead over any other; above 1, the winner depends on it.",
    )


def _residuals(found: Placed) -> Iterator[Part]:
    yield Heading("Residuals")
    yield (
        "A residual is the picked time less the computed one, with the events located anew in "
        + ("the best model." if found.in_reference is None else "each model.")
        + (
            " Station terms are taken off, each model's own."
            if found.study.problem.station_terms
            else ""
        )
    )
    yield from residual_plots(found.fits, "best")


def residual_plots(found: Fits, model: str) -> Iterator[Part]:
    """The residuals in all, by station and by distance. `model` names the one that was found."""
    yield Plot(
        "residuals",
        residuals.histogram_figure(found),
        "Residuals of the picks used. These RMS values are unweighted, and include the 1 % or "
        "less of picks that lie beyond the axes.",
    )
    yield Plot(
        "residuals_by_station",
        residuals.station_figure(found),
        "Median and quartiles of the residuals at each station. An offset that stays in the "
        f"{model} model points to the site or its clock." + residuals.stations_left_out(found),
    )
    yield Plot(
        "residuals_by_distance",
        residuals.distance_figure(found),
        "Residuals against distance, with medians and quartiles over equal numbers of picks. A "
        "trend points to the velocities.",
    )


def _terms(found: Findings) -> Iterator[Part]:
    return _station_terms(found, found.sweep.station_terms())


def _station_terms(found: Placed, terms: pd.DataFrame) -> Iterator[Part]:
    return term_sections(found.fits, terms, "best" if found.study.problem.station_terms else None)


def term_sections(found: Fits, terms: pd.DataFrame, model: str | None) -> Iterator[Part]:
    """The station terms, if any. `model` names the one that they were solved with, or is None."""
    study = found.study
    fixed = study.stations[["p_delay_s", "s_delay_s"]].to_numpy().any().item()
    if not (fixed or model):
        return
    source = "given in the settings"
    if model:
        source = (
            f"solved with the {model} model" + fixed * ", including those given in the settings"
        )
    counts, terms = study.picks.groupby(["phase", "station"]).size(), terms.copy()
    for phase in "PS":
        terms[f"n_{phase.lower()}"] = [counts.get((phase, name), 0) for name in terms["station"]]
    yield Heading("Station terms")
    yield Plot(
        "station_terms",
        residuals.station_terms_figure(found, terms),
        f"Delays {source}. A positive delay is a late arrival."
        + residuals.stations_left_out(found),
    )
    cells = terms[["station"]].copy()
    for phase in "ps" if study.has_s_picks else "p":
        delays_s = terms[f"{phase}_delay_s"].where(terms[f"n_{phase}"] > 0)
        cells[f"{phase.upper()} delay (s)"] = [wording.number(value, ".4f") for value in delays_s]
        cells[f"{phase.upper()} picks"] = terms[f"n_{phase}"]
    yield Table(cells, "Station terms: observed time = origin time + travel time + delay.")


def _checks(found: Findings) -> Iterator[Part]:
    certification = found.results.reader.certification
    yield Heading("Certification")
    yield (
        "No model is certified yet: that happens when the sweep ends."
        if certification is None
        else certification.summary()
    )
    yield Plot(
        "certification",
        misfits.certification_figure(found),
        "The sweep's fast totals against those of the exact search, which cannot miss an event's "
        "least misfit on the lattice. Certified models are ranked by their exact totals.",
    )


def _record(found: Findings) -> Iterator[Part]:
    header = found.results.reader.header
    return record(found.sweep.study, "sweep", header.created, header.velsweep_version)


def record(
    study: Study, run: str, begun: str, version: str, left_out: tuple[str, ...] = ()
) -> Iterator[Part]:
    """What was read and set, and which versions did the `run` and its report."""
    yield Heading("Settings and versions")
    yield from study.summary()
    yield from study.notes
    lines = []
    tables = study.settings.model_dump(mode="json", exclude=set(left_out), exclude_none=True)
    for table, keys in tables.items():
        lines.append(f"\n[{table}]")
        for key, value in keys.items():
            if isinstance(value, list) and value and isinstance(value[0], dict):
                lines += [f"{key} = [", *(f"  {toml_value(item)}," for item in value), "]"]
            else:
                lines.append(f"{key} = {toml_value(value)}")
    yield Listing("\n".join(lines).strip())
    versions = {
        f"{run} begun": begun,
        f"{run} by": f"velsweep {version}",
        "report by": f"velsweep {__version__}",
        "Python": platform.python_version(),
        **{name: _version(name) for name in _LIBRARIES},
    }
    yield Table(
        pd.DataFrame(versions.items(), columns=["what", "version"]),
        "Versions. The libraries are those installed where this report was written.",
    )


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "not installed"

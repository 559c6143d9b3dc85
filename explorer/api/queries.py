"""`best`, `equivalent`, `surface` and `report`: one question to a store, as its command asks it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from explorer.analysis import Bounds, ModelLike, StoreLike, Sweep, as_sweep
from explorer.errors import InputError, warn
from explorer.paths import PathText
from explorer.readers import is_tomography_store
from explorer.store import SampleStore
from explorer.writers import check_outputs, write_table

if TYPE_CHECKING:
    import xarray

    from explorer.imaging import Tomogram
    from explorer.sampling import Samples

_ROWS_AT_ONCE = 100_000
_COLUMNS = ["parameter", "value", "second_parameter", "second_value", "misfit"]


@dataclass(frozen=True, eq=False)
class Surface:
    """The result of `surface`.

    Attributes
    ----------
    least_misfit
        The least misfit at each value of a parameter, or of a pair: `parameter`, `value`,
        `second_parameter`, `second_value`, `misfit`.
    arrays
        The same, as one labelled array for each parameter or pair.
    minima
        As from `Sweep.local_minima`, with the valleys. None if `along` was given.
    influential_events
        As from `Sweep.influential_events`. None if `along` was given, or the store has no misfits
        per event.
    """

    least_misfit: pd.DataFrame
    arrays: "list[xarray.DataArray]"
    minima: pd.DataFrame | None
    influential_events: pd.DataFrame | None


def best(
    store: StoreLike,
    top: int = 5,
    *,
    events: Iterable[str] | None = None,
    without: Iterable[str] | None = None,
    depth_km: Bounds | None = None,
) -> pd.DataFrame:
    """The best models of a store, by all events or by a subset.

    Parameters
    ----------
    store
        A store, a folder that holds `sweep.zarr`, or an opened `Sweep`.
    top
        How many models to list.
    events
        Rank by these events only.
    without
        Rank without these events.
    depth_km
        Rank by the events between two depths, in km below sea level, in the overall best model.
        None leaves an end open.

    Returns
    -------
    DataFrame
        A table of models (see `Sweep`), best first. `attrs["n_events"]` is the number of events
        used.

    Examples
    --------
    >>> velsweep.best("sweep.zarr", 10, depth_km=(5, None))
    """
    return as_sweep(store).best(top, events=events, without=without, depth_km=depth_km)


def equivalent(
    store: StoreLike,
    confidence: float | None = None,
    *,
    within: float | None = None,
    improvement: float | None = None,
    where: Mapping[str, Bounds] | None = None,
    output: PathText | None = None,
) -> pd.DataFrame:
    """The models of a store that fit as well as the best, by one of three rules.

    Parameters
    ----------
    store
        A store, a folder that holds `sweep.zarr`, or an opened `Sweep`.
    confidence
        In %: the models that resampling the events cannot tell from the best. This rule, at 95, is
        the default.
    within
        In %: the models whose misfit is at most this much above the best.
    improvement
        In %: the models whose misfit is at least this much below the reference model's.
    where
        Keep only the models within these bounds, by parameter and in its unit. None leaves an end
        open.
    output
        A CSV file to write them to.

    Returns
    -------
    DataFrame
        A table of models (see `Sweep`), best first.

    Examples
    --------
    >>> velsweep.equivalent("sweep.zarr", within=2, output="models.csv")
    """
    sweep = as_sweep(store)
    check_outputs([output], sweep.input_files())
    models = sweep.equivalent(confidence, within=within, improvement=improvement, where=where)
    if output is not None:
        starts = range(0, max(len(models), 1), _ROWS_AT_ONCE)
        write_table((models.iloc[start : start + _ROWS_AT_ONCE] for start in starts), output)
    return models


def _long_table(surfaces: "list[xarray.DataArray]") -> pd.DataFrame:
    rows = []
    for least in surfaces:
        for *values, misfit in least.to_series().dropna().reset_index().to_numpy().tolist():
            place = [cell for pair in zip(least.dims, values, strict=True) for cell in pair]
            rows.append([*place, None, None][:4] + [misfit])  # noqa: RUF005
    return pd.DataFrame(rows, columns=_COLUMNS)


def surface(
    store: StoreLike, along: str | Sequence[str] | None = None, *, output: PathText | None = None
) -> Surface:
    """The misfit along each parameter, its minima, and the events that pull it most.

    Parameters
    ----------
    store
        A store, a folder that holds `sweep.zarr`, or an opened `Sweep`.
    along
        Only this parameter, or this pair; by default every parameter and every pair.
    output
        A CSV file for the least misfits.

    Returns
    -------
    Surface
        The least misfits, the minima and the events.

    Examples
    --------
    >>> velsweep.surface("sweep.zarr").minima
    """
    along = [along] if isinstance(along, str) else along
    if along and len(along) > 2:
        raise InputError("--along takes one parameter, or two for a pair.")
    sweep = as_sweep(store)
    check_outputs([output], sweep.input_files())
    arrays = [sweep.least_misfit(*along)] if along else list(sweep.misfit_surface().values())
    table = _long_table(arrays)
    if output is not None:
        write_table(table, output)
    if along:
        return Surface(table, arrays, None, None)
    minima = sweep.local_minima(include_valleys=True)
    if not sweep.results.reader.has_event_misfit:
        warn("This store has no misfits per event, so the events' pull is not known.")
        return Surface(table, arrays, minima, None)
    return Surface(table, arrays, minima, sweep.influential_events())


def report(
    store: "StoreLike | Tomogram | Samples",
    output: PathText = "report.html",
    *,
    figures: PathText | None = None,
    figure_formats: Iterable[str] = ("png", "pdf"),
    confidence: float | None = None,
    within: float | None = None,
    improvement: float | None = None,
    true_model: ModelLike | None = None,
    depths_km: Sequence[float] = (),
    sections: Sequence[Sequence[float]] = (),
) -> list[Path]:
    """Write the study of a store as one self-contained page that opens offline.

    Parameters
    ----------
    store
        The store of a sweep, `sample` or `tomography`, a folder that holds `sweep.zarr`, or an
        opened `Sweep`, `Samples` or `Tomogram`.
    output
        The HTML file.
    figures
        A folder into which each figure is also written.
    figure_formats
        The formats of those files: "png", "pdf" or "svg".
    confidence, within, improvement
        In %: the rule for the equivalent models, as for `equivalent`.
    true_model
        For synthetic picks: the true model or its file, drawn beside the result.
    depths_km
        For a tomography: the depths of the slices below sea level. By default the best sampled.
    sections
        For a tomography: each section's two ends, as (latitude, longitude, latitude, longitude),
        or local x and y in km. By default they run along and across the events.

    Returns
    -------
    list of Path
        The figures' files.

    Examples
    --------
    >>> velsweep.report("sweep.zarr", "report.html", figures="figures")
    """
    from explorer.imaging import Tomogram, open_tomogram
    from explorer.report import (
        as_catalogue,
        write_report,
        write_samples_report,
        write_tomography_report,
    )
    from explorer.sampling import Samples, open_samples

    has_rule = (confidence, within, improvement) != (None, None, None)
    if isinstance(store, str | PathLike) and SampleStore.is_at(store):
        store = open_samples(store)
    if isinstance(store, Samples):
        if has_rule or len(depths_km) or len(sections):
            raise InputError("The report of `sample` takes only --figures and --true-model.")
        return write_samples_report(store, output, figures, figure_formats, true_model)
    if not isinstance(store, Sweep | Tomogram) and is_tomography_store(store):
        store = open_tomogram(store)
    if isinstance(store, Tomogram):
        if has_rule:
            raise InputError("--confidence, --within and --improvement are for a sweep's models.")
        from explorer.exploration.suspects import suspect_stations

        suspects = suspect_stations(as_catalogue(store))
        return write_tomography_report(
            store, suspects, output, figures, figure_formats, true_model, depths_km, sections
        )
    if len(depths_km) or len(sections):
        raise InputError("--depth-km and --section are for the store of a tomography.")
    sweep, models = as_sweep(store), None
    check_outputs([output], sweep.input_files())
    if has_rule:
        models = sweep.equivalent(confidence, within=within, improvement=improvement)
    return write_report(sweep, output, figures, figure_formats, models, true_model)

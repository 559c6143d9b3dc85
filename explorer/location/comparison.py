"""`explorer.compare`."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from explorer.analysis import DelaysLike, ModelLike, files_of
from explorer.errors import warn
from explorer.location import inputs
from explorer.location.catalogue import Catalogue
from explorer.location.dispatch import pool_for
from explorer.location.inputs import StudyLike
from explorer.location.locating import choose, locate_chosen
from explorer.parallel import ProgressLike
from explorer.paths import PathText
from explorer.study.volume import round_step

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True, eq=False)
class Comparison:
    """One catalogue located in two models. Every shift is the second less the first."""

    first: Catalogue
    second: Catalogue
    summary: pd.DataFrame = field(repr=False)  # a row a model
    shifts: pd.DataFrame = field(repr=False)  # a row an event
    depth_shifts: pd.DataFrame = field(repr=False)  # a row a range of depths in the first model
    histogram: pd.DataFrame = field(repr=False)  # picks by residual, phase and model

    @property
    def improvement_percent(self) -> float:
        """How far the second model's misfit lies below the first's."""
        return 100 * (1 - self.second.misfit / self.first.misfit) if self.first.misfit else np.nan

    @property
    def improvement_error_percent(self) -> float:
        """Its standard error over samples of events."""
        before, after = (found.hypocentres["misfit"] for found in (self.first, self.second))
        if not self.first.misfit:
            return np.nan
        unexplained = after - before * self.second.misfit / self.first.misfit
        return float(100 * np.sqrt(len(before)) * unexplained.std() / self.first.misfit)


def compare(
    config: StudyLike,
    first: ModelLike,
    second: ModelLike,
    *,
    first_delays: "DelaysLike | None" = None,
    second_delays: "DelaysLike | None" = None,
    select: bool = True,
    client: "Client | None" = None,
    progress: ProgressLike = False,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: PathText | None = None,
    cluster: PathText | None = None,
    tls_ca_file: PathText | None = None,
    tls_cert: PathText | None = None,
    tls_key: PathText | None = None,
) -> Comparison:
    """Locate the same events in two models, and compare them.

    Parameters
    ----------
    config
        A settings file, `Settings`, or a prepared `Study`.
    first, second
        The two models, each given as to `locate`.
    first_delays, second_delays
        Station delays in s for each, given as to `locate`.
    select
        Apply the rules of [select]; otherwise every event that can be located is. A `Study` is
        taken as it is.
    progress
        Whether to show progress on standard error, or a function that takes each line.
    client, workers, scheduler, scheduler_file, cluster, tls_ca_file, tls_cert, tls_key
        Where the work goes, as for `run`.

    Returns
    -------
    Comparison
        Both catalogues, and how they differ.

    Examples
    --------
    >>> velsweep.compare("sweep.toml", "routine.csv", "sweep.zarr").improvement_percent
    """
    study = inputs.as_study(config, select)
    read = tuple(files_of(first, second, first_delays, second_delays))
    chosen = [choose(study, first, first_delays), choose(study, second, second_delays)]
    dask_options = {
        "workers": workers,
        "scheduler": scheduler,
        "scheduler_file": scheduler_file,
        "cluster": cluster,
        "tls_ca_file": tls_ca_file,
        "tls_cert": tls_cert,
        "tls_key": tls_key,
    }
    table_bytes = max(choice.table_bytes for choice in chosen)
    with pool_for(2 * len(study.events), client, progress, dask_options, table_bytes) as pool:
        before, after = (replace(locate_chosen(study, one, pool), inputs=read) for one in chosen)
    for name, catalogue in (("first", before), ("second", after)):
        for note in catalogue.warnings():
            warn(f"In the {name} model, {note}")
    summary = pd.DataFrame([before.summary(), after.summary()])
    summary.insert(0, "model", ["first", "second"])
    shifts = _shifts(before, after)
    by_depth = _depth_shifts(shifts[~before.hypocentres["shot"]], study.problem.lattice.spacing_km)
    return Comparison(before, after, summary, shifts, by_depth, _histogram(before, after))


def _shifts(first: Catalogue, second: Catalogue) -> pd.DataFrame:
    before, after, projection = first.hypocentres, second.hypocentres, first.study.projection
    east_km, north_km = (projection.table_km(after) - projection.table_km(before)).T
    return before[["event", "depth_km"]].assign(
        east_shift_km=east_km,
        north_shift_km=north_km,
        depth_shift_km=after["depth_km"] - before["depth_km"],
        time_shift_s=(after["time"] - before["time"]).dt.total_seconds(),
        first_misfit=before["misfit"],
        second_misfit=after["misfit"],
    )


def _depth_shifts(shifts: pd.DataFrame, spacing_km: float) -> pd.DataFrame:
    depth_km = shifts["depth_km"]
    step_km = round_step(max(spacing_km, (depth_km.max() - depth_km.min()) / 5))
    ranges = shifts.assign(
        top_km=(np.floor(depth_km / step_km + 1e-9) * step_km).round(9),
        epicentre_km=np.hypot(shifts["east_shift_km"], shifts["north_shift_km"]),
    ).groupby("top_km")
    table = ranges.agg(
        n_events=("event", "size"),
        mean_shift_km=("depth_shift_km", "mean"),
        median_shift_km=("depth_shift_km", "median"),
        sd_shift_km=("depth_shift_km", "std"),
        median_epicentre_shift_km=("epicentre_km", "median"),
    ).reset_index()
    table.insert(1, "bottom_km", (table["top_km"] + step_km).round(9))
    return table


def _histogram(first: Catalogue, second: Catalogue) -> pd.DataFrame:
    """Bins of a round width, one centred on zero; the outer two are open."""
    sizes_s = pd.concat([first.residuals, second.residuals])["residual_s"].abs()
    reach_s = max(float(sizes_s.quantile(0.98)), 1e-4)
    width_s = round_step(reach_s / 5)
    half = int(np.ceil(reach_s / width_s))
    edges_s = np.concatenate([[-np.inf], width_s * (np.arange(-half, half) + 0.5), [np.inf]])
    table = pd.DataFrame({"from_s": edges_s[:-1], "to_s": edges_s[1:]}).round(9)
    for phase in "PS":
        for name, catalogue in (("first", first), ("second", second)):
            residual_s = catalogue.residuals["residual_s"][catalogue.residuals["phase"] == phase]
            table[f"{phase.lower()}_{name}"] = np.histogram(residual_s, edges_s)[0]
    return table

"""A finished tomography, as it is read from its store."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from explorer.errors import InputError
from explorer.imaging import verdict
from explorer.imaging.plan import Plan, state_of
from explorer.location import rounded
from explorer.paths import PathText
from explorer.store import TomographyStore
from explorer.study import Study, input_files
from explorer.volume_model import VolumeModel
from explorer.writers import check_outputs, write_table
from workers.inversion.tomography.joint import State

TABLES = ("hypocentres", "residuals", "iterations", "trade_off")


@dataclass(frozen=True, eq=False)
class Tomogram:
    """A 3-D model, and what it rests on. docs/tomography.md describes the columns.

    Attributes
    ----------
    path
        The store.
    model
        The 3-D model, with its station terms and each node's count of rays.
    start
        The 1-D start on the same nodes.
    hypocentres, residuals
        A row for each event that was used, and for each of its picks.
    iterations, trade_off
        A row for each iteration, and for each smoothing that was tried.
    facts
        The chosen smoothing, the fit, and the gain over 1-D on held-out events.
    """

    path: Path
    model: VolumeModel = field(repr=False)
    start: VolumeModel = field(repr=False)
    hypocentres: pd.DataFrame = field(repr=False)
    residuals: pd.DataFrame = field(repr=False)
    iterations: pd.DataFrame = field(repr=False)
    trade_off: pd.DataFrame = field(repr=False)
    facts: dict[str, Any]
    plan: Plan = field(repr=False)
    final: State = field(repr=False)
    node_rays: np.ndarray = field(repr=False)  # (phase, node), on the plan's own nodes

    @property
    def study(self) -> Study:
        """The events, picks and stations that were used."""
        return self.plan.study

    @property
    def delays(self) -> pd.DataFrame:
        """The station terms in s: observed = origin + travel time + delay."""
        assert self.model.delays is not None
        return self.model.delays

    def summary(self) -> list[str]:
        """The fit, and the gain over a 1-D model with station terms.

        Returns
        -------
        list of str
            Lines to print.

        Examples
        --------
        >>> print(*tomogram.summary())
        """
        return verdict.summary(self.plan, self.model, self.hypocentres, self.facts)

    def warnings(self) -> list[str]:
        """What to distrust.

        Returns
        -------
        list of str
            A sentence or two for each.

        Examples
        --------
        >>> print(*tomogram.warnings())
        """
        return verdict.what_to_distrust(
            self.plan, self.hypocentres, self.residuals, self.trade_off, self.facts
        )

    def profile(self) -> pd.DataFrame:
        """Each depth's mean and range of Vp and Vp/Vs, over its well-sampled nodes.

        Returns
        -------
        DataFrame
            `depth_km`, `n_nodes`, then `vp` and `vp_vs`, each with its 5th and 95th percentile.

        Examples
        --------
        >>> tomogram.profile()
        """
        assert self.model.rays is not None
        (vp, vs), is_sampled = self.model.volume.velocity_km_s, self.model.rays >= verdict.MANY_RAYS
        rows = []
        for plane, depth_km in enumerate(self.model.volume.nodes.depth_km):
            row = {"depth_km": depth_km, "n_nodes": int(is_sampled[0, ..., plane].sum())}
            for name, values, mask in zip(("vp", "vp_vs"), (vp, vp / vs), is_sampled, strict=True):
                if len(some := values[..., plane][mask[..., plane]]):
                    low, high = np.quantile(some, [0.05, 0.95])
                    row |= {name: some.mean(), f"{name}_low": low, f"{name}_high": high}
            rows.append(row)
        names = [f"{name}{end}" for name in ("vp", "vp_vs") for end in ("", "_low", "_high")]
        table = pd.DataFrame(rows, columns=["depth_km", "n_nodes", *names])
        return table[table["n_nodes"] > 0].reset_index(drop=True)

    def input_files(self) -> list[Path]:
        """The files that the study was read from, which no output may replace.

        Returns
        -------
        list of Path
            Those that still exist.

        Examples
        --------
        >>> tomogram.input_files()
        """
        return input_files(self.study.settings, self.path)

    def write_hypocentres(self, path: PathText) -> None:
        """Write `hypocentres` as CSV.

        Parameters
        ----------
        path
            The file, which may not be an input.

        Examples
        --------
        >>> tomogram.write_hypocentres("hypocentres_3d.csv")
        """
        check_outputs([path], self.input_files())
        write_table(rounded(self.hypocentres), path)


def read_result(store: TomographyStore, plan: Plan) -> Tomogram | None:
    """None if any part is missing or damaged."""
    final = store.read("result/final")
    tables: dict[str, Any] = {name: store.read_table(f"result/{name}") for name in TABLES}
    if final is None or any(table is None for table in tables.values()):
        return None
    arrays, facts = final
    state, rays = state_of(arrays), arrays["rays"]
    models = plan.model_of(state, rays), plan.model_of(plan.start)
    return Tomogram(
        store.path, *models, **tables, facts=facts, plan=plan, final=state, node_rays=rays
    )


def open_tomogram(store: PathText) -> Tomogram:
    """Open the store of a finished tomography.

    Parameters
    ----------
    store
        What `tomography` wrote.

    Returns
    -------
    Tomogram
        The model, the events and the fit.

    Examples
    --------
    >>> velsweep.open_tomogram("tomo.zarr").facts["gain"]
    """
    opened = TomographyStore(Path(store))
    result = read_result(opened, Plan.of_store(opened)) if opened.is_finished else None
    if result is None:
        raise InputError(
            f"The tomography in {store} is {'damaged' if opened.is_finished else 'unfinished'}. "
            f"`{verdict.resume_command(opened.path)}` carries it on."
        )
    return result

"""The outcome of `sample`: how it is stored, and what it answers."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from explorer.analysis import drawn_model
from explorer.errors import InputError
from explorer.paths import PathText
from explorer.sampling import wording
from explorer.sampling.draws import PROFILES, Draws, jump_probability
from explorer.sampling.plan import Plan
from explorer.store import SampleStore, Variable
from explorer.study import DELAY_COLUMNS, Study, input_files
from explorer.velocity_model import VelocityModel
from explorer.writers import check_outputs, write_table
from workers.inversion.sampling import Pilot
from workers.problem import P, S

if TYPE_CHECKING:
    import xarray

_STATISTICS = ("log_likelihood", "acceptance_rate")
_ROWS = ("row_depth_km", "row_vp", "row_vp_vs")
_SPREADS = ("site_s", "site_s_only_s", "broad", "broad_s_only", "fine", "fine_s_only")


def _bands(draws: Mapping[str, np.ndarray], names: tuple[str, ...], level: float) -> Draws:
    shares = [0.5, 0.5 - level / 200, 0.5 + level / 200]
    columns: Draws = {}
    for name in names:
        found = np.quantile(draws[name].astype(float), shares, axis=(0, 1))
        columns |= dict(zip((name, f"{name}_low", f"{name}_high"), found, strict=True))
    return columns


def publish(
    store: SampleStore, plan: Plan, pilot: Pilot, draws: Draws, diagnostics: pd.DataFrame,
    verdict: Mapping[str, Any],
) -> None:  # fmt: skip
    """Write the draws, the bands and the verdict."""
    n_chains, n_draws = draws["vp"].shape[:2]
    used = int(np.isfinite(draws["row_vp"]).sum(axis=2).max())
    axes = {
        "chain": np.arange(n_chains),
        "draw": np.arange(n_draws),
        "depth_km": plan.depth_km,
        "station": plan.study.stations["station"].to_numpy(object),
    }
    groups: dict[str, dict[str, Variable]] = {}
    for name, values in draws.items():
        group = (
            "models" if name in _ROWS else "sample_stats" if name in _STATISTICS else "posterior"
        )
        last = "row" if name in _ROWS else "depth_km" if name in PROFILES else "station"
        dimensions = ("chain", "draw", last)[: values.ndim]
        own = groups.setdefault(group, {})
        own |= {axis: Variable((axis,), axes[axis]) for axis in dimensions if axis in axes}
        own[name] = Variable(dimensions, values[..., :used] if name in _ROWS else values)
    columns = {"depth_km": plan.depth_km, **_bands(draws, PROFILES, 95)}
    columns["jump_probability"] = jump_probability(draws, plan.depth_km)
    anchors_km = pilot.memory.anchors.events[:, 2]
    groups["models"]["event_depth_km"] = Variable(("event",), anchors_km)
    facts = {
        **verdict,
        "r_hat": min(float(diagnostics["r_hat"].max()), 99.0),
        "ess": float(diagnostics["ess"].min()),
        "spreads": dict(zip(_SPREADS, pilot.spreads.tolist(), strict=True)),
    }
    store.mark(finished=False)
    store.write_table("diagnostics", diagnostics)
    bands = {name: Variable(("depth_km",), values) for name, values in columns.items()}
    store.publish(bands, groups, facts)


class Samples:
    """Models that fit the picks, each drawn in proportion to its probability.

    Attributes
    ----------
    path
        The store.
    converged
        Whether the chains agree and have enough independent draws.
    facts
        The verdict (`r_hat`, `ess`), and the `spreads` learnt for station terms in s and for
        sideways changes of velocity as fractions.
    """

    def __init__(self, store: SampleStore) -> None:
        self._store, self._draws = store, store.result("posterior")[0]
        self.path: Path = store.path
        self.converged: bool = store.attributes["converged"]
        self.facts: dict[str, Any] = store.attributes

    def __repr__(self) -> str:
        return f"Samples({str(self.path)!r}, converged={self.converged})"

    @cached_property
    def plan(self) -> Plan:
        """The chosen events, the depths and the starts."""
        return Plan.of_store(self._store)

    @property
    def study(self) -> Study:
        """The study, of whose events `plan.events` were used."""
        return self.plan.study

    @cached_property
    def posterior(self) -> "xarray.Dataset":
        """The draws, by chain and draw, as ArviZ takes them."""
        import xarray

        return xarray.open_zarr(self.path, group="posterior", consolidated=False, chunks=None)

    @cached_property
    def rows(self) -> dict[str, np.ndarray]:
        """Each model's rows, as (chain, draw, row) arrays that are filled up with NaN."""
        return self._store.result("models")[0]

    @property
    def event_depth_km(self) -> np.ndarray:
        """About where each of the events that were used lies."""
        return self.rows["event_depth_km"]

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """R-hat and the effective sample size of each watched quantity."""
        arrays, facts = self._store.result("diagnostics")
        return pd.DataFrame({name: arrays[name].tolist() for name in facts["columns"]})

    def bands(self, level: float = 95) -> pd.DataFrame:
        """The median and the range of Vp and Vs in km/s, and of Vp/Vs, at round depths.

        Parameters
        ----------
        level
            The share of the models that the range holds, in %.

        Returns
        -------
        DataFrame
            `depth_km`, then `vp`, `vp_low`, `vp_high` and the same for `vs` and `vp_vs`.

        Examples
        --------
        >>> samples.bands(50)
        """
        return self._table(PROFILES[:3], level)

    def average_velocity(self, level: float = 95) -> pd.DataFrame:
        """Thickness over vertical travel time from the first depth to each, in km/s.

        Parameters
        ----------
        level
            The share of the models that the range holds, in %.

        Returns
        -------
        DataFrame
            `depth_km`, then `average_vp` and `average_vs`, each with its `_low` and `_high`.

        Examples
        --------
        >>> samples.average_velocity()
        """
        return self._table(PROFILES[3:], level)

    def _table(self, names: tuple[str, ...], level: float) -> pd.DataFrame:
        if not 0 < level < 100:
            raise InputError(f"The level is a percentage between 0 and 100, not {level}.")
        return pd.DataFrame(
            {"depth_km": self._draws["depth_km"], **_bands(self._draws, names, level)}
        )

    @cached_property
    def jumps(self) -> pd.DataFrame:
        """The probability that Vp or Vs jumps by 3 % or more within half a step of each depth."""
        depth_km = self._draws["depth_km"]
        return pd.DataFrame(
            {"depth_km": depth_km, "probability": jump_probability(self.rows, depth_km)}
        )

    @cached_property
    def delays(self) -> pd.DataFrame:
        """Each station's mean delays in s, their standard deviations, and its picks."""
        problem, table = self.plan.problem, self.study.stations[["station"]].copy()
        for name in DELAY_COLUMNS:
            table[name] = self._draws[name].mean(axis=(0, 1))
        for phase, name in zip("ps", DELAY_COLUMNS, strict=True):
            table[f"{phase}_sd_s"] = self._draws[name].std(axis=(0, 1))
        counts = np.bincount(problem.pick_channel, minlength=2 * len(table)).reshape(-1, 2)
        return table.assign(n_p=counts[:, P], n_s=counts[:, S])

    @cached_property
    def noise(self) -> pd.DataFrame:
        """For each phase with picks: the noise as a `factor` of the stated uncertainties, its 95 %
        range, and the `typical_s` noise of a pick."""
        problem, rows = self.plan.problem, []
        for phase in np.unique(problem.pick_phase):
            factor, low, high = np.quantile(
                self._draws[f"{'ps'[phase]}_noise"], [0.5, 0.025, 0.975]
            )
            typical_s = factor * np.median(problem.pick_sigma_s[problem.pick_phase == phase])
            rows.append(("PS"[phase], factor, low, high, typical_s))
        return pd.DataFrame(rows, columns=["phase", "factor", "low", "high", "typical_s"])

    def model(self, chain: int, draw: int) -> VelocityModel:
        """One of the models.

        Parameters
        ----------
        chain, draw
            Its place in `posterior`, which has its station delays too.

        Returns
        -------
        VelocityModel
            The model.

        Examples
        --------
        >>> samples.model(0, 10).velocity("P", 5.0)
        """
        return drawn_model(self.rows, chain, draw)

    def summary(self) -> list[str]:
        """The verdict and the main findings.

        Returns
        -------
        list of str
            Lines to print.

        Examples
        --------
        >>> print(*samples.summary())
        """
        return wording.findings(self.facts, self._draws, self.noise, self.jumps, self.rows)

    def warnings(self) -> list[str]:
        """What to distrust.

        Returns
        -------
        list of str
            Empty if all is well.

        Examples
        --------
        >>> samples.warnings()
        """
        return wording.cautions(self.facts, self.diagnostics, self.plan)

    def input_files(self) -> list[Path]:
        """The files that the study was read from.

        Returns
        -------
        list of Path
            Those that still exist; no output may replace them.

        Examples
        --------
        >>> samples.input_files()
        """
        return input_files(self.study.settings, self.path)

    def write_bands(self, path: PathText) -> None:
        """Write the 95 % `bands` as CSV.

        Parameters
        ----------
        path
            The file.

        Examples
        --------
        >>> samples.write_bands("bands.csv")
        """
        check_outputs([path], self.input_files())
        bands = self.bands()
        write_table(bands.round(dict.fromkeys(bands.columns[1:], 4)), path)


def open_samples(store: PathText) -> Samples:
    """Open a finished store of `sample`.

    Parameters
    ----------
    store
        The store.

    Returns
    -------
    Samples
        Its bands, draws and verdict.

    Examples
    --------
    >>> velsweep.open_samples("samples.zarr").bands()
    """
    return Samples(SampleStore(Path(store)))

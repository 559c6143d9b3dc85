"""A finished appraisal."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from explorer.appraisal import verdict
from explorer.appraisal.dataset import dataset_of
from explorer.appraisal.findings import Arrays, Findings
from explorer.errors import warn
from explorer.imaging import Tomogram
from explorer.paths import PathText
from explorer.store import TomographyStore
from explorer.writers import check_outputs, netcdf_bytes, write_bytes

if TYPE_CHECKING:
    import xarray as xr


class Record(NamedTuple):
    """What a store keeps of the latest request."""

    errands: list[list[str]]  # the part, label and name of each
    cell_km: list[float]
    amplitude_percent: float
    seed: int


@dataclass(frozen=True, eq=False)
class Appraisal:
    """What a tomography resolves. docs/appraise.md describes the variables and the columns.

    Attributes
    ----------
    tomogram
        What was appraised.
    dataset
        All of the appraisal beside the model, as in the file.
    tests
        A row for each recovery test and phase.
    starts
        A row for each other start.
    facts
        The F-test, the spread over the starts, and the error of an estimated resolution.
    """

    tomogram: Tomogram
    dataset: "xr.Dataset" = field(repr=False)
    tests: pd.DataFrame = field(repr=False)
    starts: pd.DataFrame = field(repr=False)
    facts: dict[str, Any]

    def summary(self) -> list[str]:
        """The resolution, the F-test and the spread over starts.

        Returns
        -------
        list of str
            Lines to print.

        Examples
        --------
        >>> print(*appraisal.summary())
        """
        own = slice(None, None, self.tomogram.plan.method.stride)
        on_own_nodes = self.dataset.isel(dict.fromkeys(self.dataset["vp"].dims, own))
        return verdict.summary(on_own_nodes, self.starts, self.facts)

    def warnings(self) -> list[str]:
        """What to distrust.

        Returns
        -------
        list of str
            A sentence or two for each.

        Examples
        --------
        >>> print(*appraisal.warnings())
        """
        return verdict.what_to_distrust(self.tests, self.starts, self.facts)

    def write(self, path: PathText) -> None:
        """Write `dataset` as netCDF.

        Parameters
        ----------
        path
            The file, which may not be an input.

        Examples
        --------
        >>> appraisal.write("appraisal.nc")
        """
        check_outputs([path], self.tomogram.input_files())
        write_bytes(netcdf_bytes(self.dataset, "NETCDF4"), path)


def appraisal_of(tomogram: Tomogram, record: Record, done: dict[str, Arrays]) -> Appraisal:
    """From the arrays of each errand, by its name."""
    parts: dict[str, list[tuple[str, Arrays]]] = {}
    for part, label, name in record.errands:
        parts.setdefault(part, []).append((label, done[name]))
    findings = Findings(tomogram, parts)
    facts = findings.facts() | record._asdict()
    del facts["errands"]
    return Appraisal(tomogram, dataset_of(findings, facts), findings.tests, findings.starts, facts)


def stored_appraisal(tomogram: Tomogram) -> Appraisal | None:
    """The latest appraisal in a tomography's store, if it has one."""
    store = TomographyStore(tomogram.path)
    if (latest := store.read("appraisal/latest")) is None:
        return None
    record = Record(**latest[1])
    groups = {name: store.read(f"appraisal/{name}") for _, _, name in record.errands}
    if None in groups.values():
        warn(f"The appraisal in {store.path} is damaged. Run `velsweep appraise` again.")
        return None
    return appraisal_of(
        tomogram, record, {name: group[0] for name, group in groups.items() if group}
    )

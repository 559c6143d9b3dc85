"""`explore`, and the settings that it and `init` make of their arguments.

Nothing heavy is imported here, so that the workers can start side by side with the driver.
"""

import os
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from explorer import exploration, parallel, planning, readers, study, writers
from explorer import settings as configuration
from explorer.errors import InputError
from explorer.parallel import ProgressLike
from explorer.paths import PathText

if TYPE_CHECKING:
    from distributed import Client

    from explorer.exploration import Exploration
    from explorer.readers import Data, InMemory
    from explorer.settings import Settings

_SETTABLE_TABLES = ("data", "select", "volume", "misfit", "store")


def _names(given: "Data") -> "list[str | InMemory]":
    inputs = readers.as_inputs(given)
    return [one if isinstance(one, readers.InMemory) else str(one) for one in inputs]


def _table_of(key: str) -> str:
    """The table that has a key; [data] for an unknown one, whose error then suggests another."""
    tables = configuration.Settings.model_fields
    for table in _SETTABLE_TABLES:
        if key in getattr(tables[table].annotation, "model_fields", ()):
            return table
    return "data"


def settings_from(
    picks: "Data",
    stations: "Data",
    reference: PathText | None,
    keys: Mapping[str, Any] | None,
) -> "Settings":
    """Checked settings. Each of `keys` is a setting's name, with or without "table." before it."""
    tables: dict[str, Any] = {"data": {"picks": _names(picks), "stations": _names(stations)}}
    for name, value in (keys or {}).items():
        table, dot, key = name.partition(".")
        table, key = (table, key) if dot else (_table_of(name), name)
        if table not in _SETTABLE_TABLES:
            raise InputError(
                f"--set {name}: only settings of {', '.join(f'[{t}]' for t in _SETTABLE_TABLES)} "
                "can be given here. For the others, edit the settings file that is written, and "
                "use `velsweep run`."
            )
        tables.setdefault(table, {})[key] = value
    if reference is not None:
        tables["models"] = {"reference": os.fspath(reference)}
    return configuration.settings_of(tables, Path.cwd(), "--set")


def with_files(settings: "Settings", folder: Path, prefix: str = "") -> "Settings":
    """Settings that name only files: inputs held in memory are written into `folder` as CSV.

    A file that is there already is used if it is the same, and is never replaced.
    """
    texts: dict[Path, str] = {}
    changes: dict[str, list[Path]] = {}
    for key in ("picks", "stations"):
        inputs = getattr(settings.data, key)
        for number, given in enumerate(inputs, 1):
            path = given
            if isinstance(given, readers.InMemory):
                ending = f"_{number}.csv" if len(inputs) > 1 else ".csv"
                path = folder.absolute() / f"{prefix}{key}{ending}"
                texts[path] = readers.csv_text(given, key == "picks", settings.data)
            changes.setdefault(key, []).append(path)
    if not texts:
        return settings
    writers.check_outputs(texts, settings.files)
    # A faulty input must leave no file in the way of the next try.
    with warnings.catch_warnings(action="ignore"):
        study.read_inputs(settings)
    for path, text in texts.items():
        if path.exists() and path.read_bytes() != text.encode():
            raise InputError(
                f"{path} exists and holds other data than was given, and will not be replaced. "
                "Choose another output, or delete that file."
            )
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in texts.items():
        if not path.exists():
            writers.write_text(text, path)
    return settings.updated(data=changes)


def explore(
    picks: "Data",
    stations: "Data",
    output: PathText,
    *,
    minutes: float = 3.0,
    reference: PathText | None = None,
    settings: Mapping[str, Any] | None = None,
    client: "Client | None" = None,
    progress: ProgressLike = True,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: PathText | None = None,
    cluster: PathText | None = None,
    tls_ca_file: PathText | None = None,
    tls_cert: PathText | None = None,
    tls_key: PathText | None = None,
) -> "Exploration":
    """Find a 1-D model and station delays from picks alone, relocate every event, and report.

    No starting model and no ranges are needed. Called again with the same arguments, it carries
    on from the last stage that was done.

    Parameters
    ----------
    picks, stations
        Files or patterns, one or several, in any format that is read. A DataFrame, or ObsPy's
        `Catalog` or `Inventory`, is saved in `output` as `picks.csv` or `stations.csv`.
    output
        The folder for `model.csv`, `delays.csv`, `hypocentres.csv`, `report.html`, `sweep.toml`
        and `sweep.zarr`. Files that are there already are never replaced.
    minutes
        How long the study may take on two cores, in minutes. More buy more events, more shapes
        and a larger sweep. More workers finish the same study sooner.
    reference
        The file of the model in use now, to compare with. It is not a start.
    settings
        Settings to obey rather than choose, such as `{"date_order": "dmy"}` or
        `{"volume.earth": "flat"}`.
    progress
        Whether to show progress on standard error, or a function that takes each line.
    client, workers, scheduler, scheduler_file, cluster, tls_ca_file, tls_cert, tls_key
        Where the work goes, as for `run`.

    Returns
    -------
    Exploration
        The model, the catalogue, the final sweep, and `warnings` that say what to distrust.

    Examples
    --------
    >>> study = velsweep.explore("picks.csv", "stations.csv", "study")
    >>> study.model.velocity("P", 5.0)
    """
    with parallel.stop_on_signals(), ExitStack() as stack:
        if client is None and not (scheduler or scheduler_file or cluster):
            stack.enter_context(parallel.worker_template(planning.PRELOAD))
        with parallel.collection_paused():
            asked = settings_from(picks, stations, reference, settings)
            options = parallel.DaskOptions(
                workers, scheduler, scheduler_file, cluster, tls_ca_file, tls_cert, tls_key
            )
            folder, effort = exploration.Folder(output), planning.Effort(float(minutes))
            explore_into = exploration.explore_into
        folder.check(asked)
        asked = with_files(asked, folder.path)
        return explore_into(folder, asked, effort, client, progress, **vars(options))

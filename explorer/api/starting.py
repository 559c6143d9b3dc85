"""`init`, `synth` and `demo`: the functions that write the files from which a sweep starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from explorer import exploration, planning, synthetic
from explorer.api.exploring import settings_from, with_files
from explorer.api.running import run
from explorer.errors import InputError
from explorer.parallel import Progress, ProgressLike, connect
from explorer.paths import PathText
from explorer.readers import Data
from explorer.settings import Settings
from explorer.writers import check_outputs, write_text

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

    from explorer.analysis import ModelLike, Sweep
    from explorer.exploration import Exploration
    from explorer.planning import FittedSettings
    from explorer.synthetic import Synthetic


@dataclass(frozen=True, eq=False)
class Demo:
    """The result of `demo`.

    Attributes
    ----------
    config
        The settings file.
    sweep
        The opened store.
    report
        The HTML page.
    parameters
        At each node of the true model: the range tried, the true value and the one recovered; Vp
        in km/s.
    exploration
        All that `explore` found; None if the fixed grid was swept.
    """

    config: Path
    sweep: "Sweep"
    report: Path
    parameters: "pd.DataFrame"
    exploration: "Exploration | None" = None


def init(
    picks: Data,
    stations: Data,
    output: PathText = "sweep.toml",
    *,
    reference: PathText | None = None,
    minutes: float = 2.0,
    settings: Mapping[str, Any] | None = None,
    force: bool = False,
    progress: ProgressLike = False,
    client: "Client | None" = None,
    workers: int | None = None,
) -> "FittedSettings":
    """Write a settings file whose volume, selection and ranges are fitted to the data.

    Parameters
    ----------
    picks, stations
        Files or patterns, one or several, in any format that is read. A DataFrame, or ObsPy's
        `Catalog` or `Inventory`, is saved beside `NAME.toml` as `NAME_picks.csv` or
        `NAME_stations.csv`.
    output
        The settings file.
    reference
        The file of the model in use now, to compare with.
    minutes
        How long the sweep may take on this machine, in minutes.
    settings
        Settings to obey rather than choose, as for `explore`.
    force
        Replace `output` if it exists.
    progress
        Whether to show progress on standard error, or a function that takes each line.
    client, workers
        Where the survey runs, as for `run`.

    Returns
    -------
    FittedSettings
        The settings, their study, and `warnings` about the data.

    Examples
    --------
    >>> velsweep.init("picks.csv", "stations.csv", "sweep.toml", minutes=5)
    """
    output = Path(output)
    asked = settings_from(picks, stations, reference, settings)
    check_outputs([output], asked.files, replace_settings=True)
    if output.exists() and not force:
        raise InputError(f"{output} exists. Choose another --output, or replace it with --force.")
    asked = with_files(asked, output.parent, f"{output.stem}_")
    with connect(client, preload=planning.PRELOAD, workers=workers) as connected:
        fitted = planning.fit_settings(asked, minutes, progress, client=connected)
    write_text(fitted.text(output.absolute().parent), output)
    return fitted


def synth(
    config: PathText | Settings,
    model: "ModelLike",
    output: PathText,
    *,
    n_events: int | None = None,
    noise: float = 1.0,
    delay_s: float = 0.0,
    outlier_fraction: float = 0.0,
    seed: int = 0,
    select: bool = True,
    force: bool = False,
) -> "Synthetic":
    """Write synthetic picks for a network in a known model, with settings to sweep them.

    Parameters
    ----------
    config
        A settings file or `Settings`.
    model
        The true model, 1-D or 3-D, given as to `locate`.
    output
        The folder to write. Its settings file is `sweep.toml`.
    n_events
        Draw this many random events, picked at every station, in place of the study's. Without
        [data] picks the default is 200.
    noise
        Gaussian noise, in units of each pick's uncertainty.
    delay_s
        The RMS of random station delays, in s.
    outlier_fraction
        The share of picks, from 0 to 1, that are put 0.5 to 2 s off.
    seed
        The seed of the random numbers.
    select
        Apply the rules of [select]; otherwise every event that can be located is taken.
    force
        Replace earlier output, though never an input.

    Returns
    -------
    Synthetic
        The picks, and the truth behind them.

    Examples
    --------
    >>> velsweep.synth("sweep.toml", "model.csv", "test", delay_s=0.05)
    """
    check_outputs([Path(output) / "sweep.toml"], replace_settings=True)
    made = synthetic.synthesize(
        config,
        model,
        n_events=n_events,
        noise=noise,
        delay_s=delay_s,
        outlier_fraction=outlier_fraction,
        seed=seed,
        select=select,
    )
    made.write(output, overwrite=force)
    return made


def demo(
    folder: PathText = "velsweep-demo",
    *,
    grid: bool = False,
    workers: int | None = None,
    progress: ProgressLike = True,
) -> Demo:
    """Write a synthetic example, explore it, and report the result beside the truth.

    Parameters
    ----------
    folder
        Where the example is written.
    grid
        Sweep a fixed grid like that of the published study, in place of exploring.
    workers
        How many workers to start; by default one a core.
    progress
        Whether to show progress on standard error, or a function that takes each line.

    Returns
    -------
    Demo
        The files, the store, and the recovered parameters.

    Examples
    --------
    >>> velsweep.demo("example").parameters
    """
    from explorer.synthetic import example

    folder, note = Path(folder), Progress(progress).note
    note(f"Writing a synthetic network like the western Corinth Rift's to {folder} ...")
    made = synthetic.corinth_like()
    if not grid:
        made.write(folder, with_settings=False)
        files = folder / "picks.csv", folder / "stations.csv", folder / "reference.csv"
        found = exploration.explore_into(
            place := exploration.Folder(folder),
            settings_from(*files, None),
            planning.Effort(example.MINUTES),
            None,
            progress,
            true_model=made.model,
            workers=workers,
        )
        table = example.explored_beside_truth(found.model)
        return Demo(place.settings, found.sweep, place.report, table, found)
    config = folder / made.write(folder, models=example.example_models()).name
    sweep = run(config, folder / "sweep.zarr", workers=workers, progress=progress)
    note("Writing the report ...")
    sweep.report(folder / "report.html", true_model=made.model)
    return Demo(config, sweep, folder / "report.html", example.beside_truth(sweep))

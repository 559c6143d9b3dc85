"""The stages of `explore`, in order."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from explorer.analysis import open_store
from explorer.errors import warn
from explorer.exploration import result as tables
from explorer.exploration.attempts import Attempt
from explorer.exploration.finishing import finish
from explorer.exploration.folder import Folder
from explorer.exploration.neighbourhood import Neighbourhood
from explorer.exploration.result import Exploration
from explorer.exploration.suspects import suspect_stations
from explorer.exploration.verdict import what_to_distrust
from explorer.location import Catalogue, LocationJob, locate_study
from explorer.parallel import (
    Progress,
    ProgressLike,
    TaskPool,
    collection_paused,
    connect,
    stop_on_signals,
)
from explorer.planning import (
    PRELOAD,
    Basins,
    Effort,
    Search,
    Shape,
    commented_settings,
    crew_of,
    settings_for_all,
    settings_for_sweep,
)
from explorer.refinement import model_of
from explorer.settings import Settings
from explorer.study import fixed_delays, read_inputs, study_of
from explorer.velocity_model import VelocityModel
from explorer.writers import write_model_csv, write_table, write_text
from workers.inversion import Appraisal

if TYPE_CHECKING:
    from distributed import Client


def explore_into(
    folder: Folder,
    settings: Settings,
    effort: Effort,
    client: "Client | None",
    shown: ProgressLike,
    true_model: VelocityModel | None = None,
    **dask_options: Any,
) -> Exploration:
    """Do whatever is missing of the study in this folder."""
    started_at = time.monotonic()
    folder.check(settings)
    with stop_on_signals(), ExitStack() as locked, ExitStack() as stack:
        inputs = read_inputs(settings)
        study = study_of(settings, inputs)
        locked.enter_context(folder.held(study, settings, effort.minutes))
        progress = Progress(shown, lambda progress: folder.beat(ended=False))
        locked.callback(folder.beat, ended=True)
        for line in study.summary():
            progress.note(line)
        client = stack.enter_context(connect(client, preload=PRELOAD, **dask_options))
        search = Search(stack.enter_context(crew_of(client, progress)), study, settings, effort)

        with progress:
            # Waiting for a queue, and compiling, are not the study's time.
            started_at += search.warm_up()
            basins, shape = search.run(folder.remember)
        for_sweep = study_of(settings_for_sweep(search, shape), inputs)
        attempts = Neighbourhood(
            search, shape, for_sweep, folder, client, progress, shown, started_at
        ).sweep()
        whole = study_of(settings_for_all(search, shape), inputs)
        with progress:
            final = folder.remember("model", partial(finish, search, shape, attempts[-1], whole))
            delay_s = (fixed_delays(whole) + final.delay_s).round(6)
            with TaskPool(client, LocationJob(), progress) as pool:
                catalogue = locate_study(whole, model_of(final.profile), delay_s, pool)
        stack.close()

        result = _result(folder, basins, shape, attempts, final, catalogue)
        progress.note("Writing the report.")
        _write(folder, result, settings, basins, attempts[-1], true_model)
    for caution in result.warnings:
        warn(caution)
    return result


def _result(
    folder: Folder, basins: Basins, shape: Shape, attempts: list[Attempt], final: Appraisal,
    catalogue: Catalogue,
) -> Exploration:  # fmt: skip
    suspects: pd.DataFrame = suspect_stations(catalogue)
    sweep = open_store(folder.store)
    return Exploration(
        folder=folder.path,
        model=catalogue.model,
        catalogue=catalogue,
        sweep=sweep,
        parameters=tables.parameters_of(final),
        velocities=tables.velocities_of(final, catalogue.study.has_s_picks),
        basins=tables.basins_of(basins),
        shapes=tables.shapes_of(shape),
        sweeps=tables.sweeps_of(attempts),
        suspects=suspects,
        mean_depth_sd_km=final.mean_depth_sd_km,
        warnings=what_to_distrust(shape, attempts, final, catalogue, suspects, sweep),
    )


def _write(
    folder: Folder, result: Exploration, asked: Settings, basins: Basins, last: Attempt,
    true_model: VelocityModel | None,
) -> None:  # fmt: skip
    """Only what is missing: each file is written whole, and the user may have edited it since."""
    with collection_paused():  # only now, as matplotlib would hold up the first model
        from explorer.exploration.page import write_page

    swept = result.sweep.study
    # The stored settings have every default spelt out, and the paths of the first run.
    decided = {
        name: getattr(swept.settings, name).model_dump(exclude_defaults=True, exclude={"reference"})
        for name in ("select", "volume", "misfit")
    }
    decided["volume"]["earth"] = swept.settings.volume.earth
    settings = asked.updated(**decided, models=last.grid.table())
    text = commented_settings(
        settings, replace(swept, settings=settings), "explore", folder.path.absolute()
    )
    writers: dict[Path, Callable[[Path], None]] = {
        folder.settings: partial(write_text, text),
        folder.model: partial(write_model_csv, result.model),
        folder.delays: partial(write_table, result.catalogue.delays),
        folder.hypocentres: result.catalogue.write,
        folder.report: partial(write_page, result, basins, last, true_model),
    }
    for path, write in writers.items():
        if not path.exists():
            write(path)

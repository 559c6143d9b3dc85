"""What the SOURCE of `sample` stands for: a study, and models for the chains to start from."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from explorer import imaging
from explorer.analysis import StoreLike, Sweep, as_sweep, files_of, folder_files
from explorer.errors import InputError
from explorer.location import model_and_delays
from explorer.study import Study, fixed_delays, input_files
from workers.problem import Floats, Medium

_MOST_STARTS = 4
_RIVAL_MISFIT = 1.15


class Source(NamedTuple):
    """The study, and where the chains start."""

    study: Study
    starts: list[Medium]  # the best first
    term_s: Floats  # (station, phase) in the best, beyond the study's fixed delays
    is_selected: bool  # the user has chosen the events already
    files: list[Path]  # which no output may replace


def _starts_of(sweep: Sweep) -> list[Medium]:
    """Its other minima, then the poorest of the models that fit nearly as well."""
    minima, best = sweep.local_minima(), sweep.best(200)
    tables = (minima, best[::-1])
    limit = _RIVAL_MISFIT * best["misfit"].iloc[0]
    indices = np.concatenate([table["model"][table["misfit"] <= limit] for table in tables])
    others = [int(index) for index in dict.fromkeys(indices) if index != best["model"].iloc[0]]
    return [sweep.model(index=index).medium for index in others[: _MOST_STARTS - 1]]


def read_source(source: StoreLike, basins: Sequence[tuple[float, Medium]] = ()) -> Source:
    """Of a folder of `explore`, whose basins have these misfits and models, or of a sweep."""
    if not isinstance(source, Sweep) and not Path(source).is_dir():
        fault = "is a file" if Path(source).exists() else "does not exist"
        raise InputError(
            f"{source} {fault}. Give a folder of `velsweep explore` or a sweep's store."
        )
    if is_folder := bool(folder_files(source)):
        study, start, term_s = imaging.read_source(source, None, None)
        others = [model for misfit, model in basins if misfit <= _RIVAL_MISFIT * basins[0][0]]
    else:
        sweep = as_sweep(source)
        study, others = sweep.study, _starts_of(sweep)
        start, delay_s = model_and_delays(study, sweep, None)
        term_s = delay_s - fixed_delays(study)
    files = files_of(source) + input_files(study.settings)
    return Source(study, [start.medium, *others][:_MOST_STARTS], term_s, not is_folder, files)

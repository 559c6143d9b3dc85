"""What the SOURCE of a tomography stands for: a study of all events, and a 1-D start."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from explorer.analysis import ModelLike, Sweep, as_sweep, folder_files
from explorer.errors import InputError, warn
from explorer.location import model_and_delays
from explorer.paths import PathText
from explorer.settings import Settings, TomographySettings, load_settings, settings_of
from explorer.study import Study, fixed_delays, prepare_study
from explorer.velocity_model import VelocityModel
from workers.problem import Floats

SourceLike = PathText | Settings | Sweep


class Source(NamedTuple):
    """The study, whose settings have a [tomography] table, and where the inversion starts."""

    study: Study
    start: VelocityModel
    term_s: Floats  # (station, phase), beyond the study's fixed delays


def with_keys(settings: Settings, keys: Mapping[str, Any] | None) -> Settings:
    """The settings with these keys changed; a key without "table." is one of [tomography]."""
    tables = settings.model_dump(exclude_unset=True)
    tables["tomography"] = tables.get("tomography") or {}
    for name, value in (keys or {}).items():
        table, dot, key = name.partition(".")
        table, key = (table, key) if dot else ("tomography", name)
        tables[table] = {**(tables.get(table) or {}), key: value}
    return settings_of(tables, Path.cwd(), "--set")


def choices_of(study: Study) -> TomographySettings:
    """The study's [tomography]."""
    return study.settings.tomography or TomographySettings()


def _for_all_events(settings: Settings) -> Settings:
    """Without the sweep's grid; and unless they are asked for, without its rules for events."""
    assert settings.tomography is not None
    tables = settings.model_dump(exclude_unset=True, exclude={"models", "search", "store"})
    if not settings.tomography.select:
        tables["select"] = settings.select.model_dump(include={"max_distance_km", "model"})
    return Settings.model_validate(tables)


def _study_of_sweep(sweep: Sweep, keys: Mapping[str, Any] | None) -> Study:
    """The whole catalogue, if its files are where they were; else what the store keeps of it."""
    settings = _for_all_events(with_keys(sweep.study.settings, keys))
    try:
        is_readable = all(path.is_file() for path in settings.files) and bool(settings.files)
    except InputError:
        is_readable = False
    if is_readable:
        return prepare_study(settings)
    if any("." in name and not name.startswith("tomography.") for name in keys or {}):
        raise InputError(f"--set: the files that {sweep.path} was swept from are needed, and gone.")
    warn(
        f"The files that {sweep.path} was swept from are gone, so only its own "
        f"{len(sweep.study.events):,} events are used. To use all, give the settings file as "
        f"SOURCE, with --model {sweep.path}."
    )
    return replace(sweep.study, settings=settings, reference=None)


def read_source(
    source: SourceLike, model: ModelLike | None, keys: Mapping[str, Any] | None
) -> Source:
    """Of a folder of `explore`, a sweep's store, or settings together with a model."""
    if isinstance(source, Settings) or not (isinstance(source, Sweep) or Path(source).is_dir()):
        if not isinstance(source, Settings) and not Path(source).exists():
            raise InputError(
                f"{source} does not exist. Give a folder of `velsweep explore`, a sweep's store, "
                "or a settings file together with --model."
            )
        settings = source if isinstance(source, Settings) else load_settings(source)
        if model is None:
            raise InputError(
                "Settings alone give no model to start from: add --model, or give a folder of "
                "`velsweep explore`, which finds one."
            )
        study = prepare_study(_for_all_events(with_keys(settings, keys)))
    elif (files := folder_files(source)) and (beside := files[0].with_name("sweep.toml")).is_file():
        study = prepare_study(_for_all_events(with_keys(load_settings(beside), keys)))
    else:
        study = _study_of_sweep(as_sweep(source), keys)
    assert model is not None or not isinstance(source, Settings)
    # Terms that the start does not bring are found by the first stage.
    plain = replace(study, problem=replace(study.problem, station_terms=False))
    start, delay_s = model_and_delays(plain, source if model is None else model, None)  # type: ignore[arg-type]
    return Source(study, start, delay_s - fixed_delays(study))

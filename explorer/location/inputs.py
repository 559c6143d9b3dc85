"""The study, the model and the station delays with which events are located."""

from dataclasses import replace
from os import PathLike
from typing import TypeAlias

from explorer.analysis import (
    DelaysLike,
    GivenModel,
    ModelLike,
    own_delays,
    resolve_delays,
    resolve_model,
)
from explorer.errors import warn
from explorer.settings import Settings
from explorer.study import Study, fixed_delays, prepare_study
from explorer.velocity_model import VelocityModel
from workers.problem import Floats, Problem

StudyLike: TypeAlias = str | PathLike[str] | Settings | Study


def as_study(config: StudyLike, select: bool) -> Study:
    """The study itself, or that of some settings, whose notes become warnings."""
    if isinstance(config, Study):
        return config
    study = prepare_study(config, select)
    for note in study.notes:
        warn(note)
    return study


def problem_with_delays(study: Study, delay_s: Floats) -> Problem:
    """The study's problem with these delays in place of any fixed or solved ones."""
    from workers.location import with_fixed_delays

    return with_fixed_delays(study.problem, delay_s - fixed_delays(study))


def default_delays(study: Study, model: VelocityModel) -> Floats:
    """The fixed delays, plus the terms solved in this model if the settings ask for them."""
    if not study.problem.station_terms:
        return fixed_delays(study)
    from workers import scoring

    solution = scoring.locate(replace(study.problem, engine="rays"), model.medium)
    return fixed_delays(study) + solution.delay_s


def given_model_and_delays(
    study: Study, model: ModelLike, delays: DelaysLike | None
) -> tuple[GivenModel, Floats | None]:
    """The model, and the (station, phase) delays that are given or come with it, if any."""
    settings, stations = study.settings, study.stations["station"]
    given = resolve_model(model, settings)
    if given.sweep is not None and study.has_s_picks and not given.sweep.study.has_s_picks:
        warn(
            f"{given.sweep.path} was swept without S picks, so its Vs is assumed rather than found."
        )
    if delays is not None:
        return given, resolve_delays(delays, settings, stations)
    return given, own_delays(given, settings, stations)


def model_and_delays(
    study: Study, model: ModelLike, delays: DelaysLike | None
) -> tuple[VelocityModel, Floats]:
    """A 1-D model to start from, and the (station, phase) delays to use with it."""
    given, delay_s = given_model_and_delays(study, model, delays)
    profile = given.profile("the start")
    return profile, default_delays(study, profile) if delay_s is None else delay_s

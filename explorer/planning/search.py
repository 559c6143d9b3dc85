"""From picks alone to the shape and values of the model that predicts them best.

`init` and `explore` share these stages: scouting, the survey, its basins, and the choice of shape.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from explorer.planning import shaping
from explorer.planning.crew import Crew
from explorer.planning.describing import describe_profile
from explorer.planning.effort import Effort, bears_terms
from explorer.planning.shaping import Finalist
from explorer.planning.survey import Depths, survey
from explorer.planning.terrain import (
    Terrain,
    evenly,
    lattice_in,
    survey_terrain,
    well_recorded,
    widest_box_km,
    with_events,
)
from explorer.planning.warming import warm_up_fit, warm_up_sweep
from explorer.settings import Settings
from explorer.settings.sections import HUBER_SIGMAS
from explorer.study import Study
from explorer.velocity_model import EARTH_RADIUS_KM
from explorer.wording import counted
from workers.inversion import VP, VP_VS, Candidate, Inversion, Noise, Prior, Profile, trials
from workers.location import box_of
from workers.problem import Floats, Integers, Problem

_UNKNOWN_NOISE = Noise(2.0, 1.0, None)
_COARSE_NOISE = 3.0  # a coarse grid's residuals, as a multiple of a fitted model's
_SURVEY_DEPTHS, _FIT_DEPTHS = 24, 40  # of the lattices
_SAME_BASIN = 0.02  # the RMS relative difference of average velocity
_RIVAL_MISFIT = 1.15
_BASINS_SHAPED = 2


class Scouting(NamedTuple):
    """A first look, with which the events are chosen and the survey's nodes are placed."""

    terrain: Terrain
    noise: Noise
    delay_s: Floats


class Basin(NamedTuple):
    """Where a survivor of the survey led."""

    family: str
    candidate: Candidate
    n_starts: int  # that ended here


class Basins(NamedTuple):
    """The survey and its outcome, best basin first."""

    n_models: dict[str, int]
    n_events: int
    basins: list[Basin]
    noise: Noise


class Shape(NamedTuple):
    """The choice of nodes, and the catalogue as it lies in the winner."""

    finalists: list[Finalist]
    n_events: int
    n_tried: int
    noise: Noise
    terrain: Terrain

    @property
    def winner(self) -> Candidate:
        """The simplest finalist that predicts as well as any."""
        return next(each.candidate for each in self.finalists if each.is_winner)


@dataclass(frozen=True)
class Search:
    """The stages, for one study. Keys of [volume] and [misfit] that the user set are obeyed."""

    crew: Crew
    study: Study
    asked: Settings
    effort: Effort

    def given(self, table: str) -> dict[str, Any]:
        """The keys of a table that the user set."""
        return getattr(self.asked, table).model_dump(exclude_unset=True, exclude_none=True)

    def huber_sigmas(self, noise: Noise) -> float:
        """Huber's limit, kept in step with the true errors where the stated ones are off."""
        given = self.given("misfit")
        if given.get("norm") == "l2":
            return math.inf
        scale = 1.0 if 0.8 < noise.scale < 1.25 else noise.scale
        return given.get("huber_sigmas", float(f"{HUBER_SIGMAS * scale:.2g}"))

    def has_terms(self, problem: Problem) -> bool:
        """Whether station terms are solved for."""
        return self.given("misfit").get("station_terms", bears_terms(problem))

    def inversion(self, problem: Problem, noise: Noise, ground_km: float) -> Inversion:
        """The fit of these picks under the priors that keep a model like rock."""
        height_km = float(np.ptp(problem.lattice.axis_km(2)))
        delay_s = 10 * noise.scale * float(np.median(problem.pick_sigma_s))
        prior = Prior(None, height_km / 4, 0, 0, delay_s, ground_km, noise.delay_covariance_s2)
        problem = replace(problem, engine="rays", huber_sigmas=self.huber_sigmas(noise))
        return Inversion(problem, prior, variance_factor=noise.scale**2 * noise.overdispersion)

    def _part(self, events: Integers, box_km: Floats, depths: int, is_curved: bool) -> Problem:
        is_curved = self.given("volume").get("earth", "sphere" * is_curved) == "sphere"
        return replace(
            with_events(self.study.problem, events),
            lattice=lattice_in(box_km, depths),
            engine="rays",
            station_terms=self.has_terms(self.study.problem),
            earth_radius_km=EARTH_RADIUS_KM if is_curved else math.inf,
        )

    def _chosen(self, terrain: Terrain, n_picks: int, depths: int) -> Problem:
        events = terrain.first(self.study.problem, n_picks)
        return self._part(events, terrain.box_km, depths, terrain.is_curved)

    def _heats(self, few: Problem, more: Problem, scale: float) -> tuple[Problem, Problem]:
        """With errors as large as a coarse grid's residuals, and a flat Earth: fewer rays do."""
        huber_sigmas = self.huber_sigmas(Noise(1.0, 1.0, None))
        few, more = (
            replace(
                each,
                earth_radius_km=math.inf,
                huber_sigmas=huber_sigmas,
                pick_sigma_s=_COARSE_NOISE * scale * each.pick_sigma_s,
            )
            for each in (few, more)
        )
        return few, more

    def warm_up(self) -> float:
        """Compile the kernels, or load them, side by side. Returns the seconds that took."""
        started_at = time.monotonic()
        whole = self.study.problem
        events = evenly(whole, well_recorded(whole), 100)
        problem = self._part(events, box_of(whole.lattice), _SURVEY_DEPTHS, False)
        inversion = self.inversion(problem, _UNKNOWN_NOISE, 0.0)
        errands = [partial(warm_up_sweep, inversion.problem), partial(warm_up_fit, inversion)]
        self.crew.each("preparing the kernels (compiled once, in about a minute)", errands, "part")
        return time.monotonic() - started_at

    def run(self, remember: Callable[[str, Callable[[], Any]], Any]) -> tuple[Basins, Shape]:
        """All stages. `remember` is given each one's name and function, and returns its result."""
        scouting = remember("scouting", self.scout)
        basins = remember("survey", partial(self.find_basins, scouting))
        surveyed = (
            f"Surveyed {counted(sum(basins.n_models.values()), 'model')}, which lead to "
            f"{counted(len(basins.basins), 'basin')}."
        )
        ends = [each.candidate for each in basins.basins]
        if sound := shaping.without_lids(self.study.problem, ends):
            surveyed += f" The best so far:\n  {describe_profile(sound[0].profile)}"
        self.crew.note(surveyed)
        shape = remember("shape", partial(self.find_shape, scouting, basins))
        self.crew.note(
            f"Tried {counted(shape.n_tried, 'shape')} on {counted(shape.n_events, 'event')}. The "
            "simplest that predicts held-out picks as well as any:\n"
            f"  {describe_profile(shape.winner.profile)}"
        )
        return basins, shape

    def scout(self) -> Scouting:
        """Find the ground's rough speed, to learn where the events are and what rays reach."""
        whole, effort = self.study.problem, self.effort
        box_km = widest_box_km(self.study, self.given("volume"))
        few, more = (
            self._part(evenly(whole, well_recorded(whole), n), box_km, _FIT_DEPTHS, False)
            for n in (effort.racing_picks, effort.basin_picks)
        )
        sensor_km = more.station_km[more.pick_station, 2]
        top_km, ground_km = float(sensor_km.min()), float(np.quantile(sensor_km, 0.3))
        depths = Depths(top_km, ground_km, top_km + 0.6 * (box_km[1, 2] - top_km), False)
        heats = self._heats(few, few, _UNKNOWN_NOISE.scale)
        starts = survey(
            self.crew, heats, depths, effort.survey_seconds / 8, 2, ("gradient",)
        ).starts
        inversion = self.inversion(more, _UNKNOWN_NOISE, ground_km)
        no_delays = np.zeros((len(whole.station_km), 2))
        errands = [
            partial(trials.fit_afresh, inversion, each.profile, no_delays) for each in starts
        ]
        rough = min(self.crew.each("scouting", errands), key=lambda candidate: candidate.score)
        noise = self.crew.one("scouting", trials.calibrate, inversion, rough)
        inversion = self.inversion(more, noise, ground_km)
        terrain = survey_terrain(self.crew, self.study, inversion, rough, effort.placed_picks // 2)
        return Scouting(terrain, noise, rough.delay_s)

    def find_basins(self, scouting: Scouting) -> Basins:
        """Survey, and follow each survivor downhill."""
        terrain, effort = scouting.terrain, self.effort
        few, more = (
            self._chosen(terrain, n, _SURVEY_DEPTHS)
            for n in (effort.racing_picks, effort.basin_picks)
        )
        depths = Depths(terrain.top_km, terrain.ground_km, terrain.reach_km, terrain.may_have_moho)
        heats = self._heats(few, more, scouting.noise.scale)
        surveyed = survey(self.crew, heats, depths, effort.survey_seconds, effort.starts_per_family)

        problem = self._chosen(terrain, effort.basin_picks, _FIT_DEPTHS)
        inversion = self.inversion(problem, scouting.noise, terrain.ground_km)
        errands = [
            partial(trials.fit_afresh, inversion, start.profile, 0 * scouting.delay_s)
            for start in surveyed.starts
        ]
        ends = self.crew.each("following the basins", errands)
        basins: list[Basin] = []
        for start, end in sorted(zip(surveyed.starts, ends, strict=True), key=lambda e: e[1].score):
            same = [_are_alike(end.profile, each.candidate.profile, depths) for each in basins]
            if any(same):
                known = basins[same.index(True)]
                basins[same.index(True)] = known._replace(n_starts=known.n_starts + 1)
            else:
                basins.append(Basin(start.family, end, 1))
        noise = self.crew.one(
            "measuring the noise", trials.calibrate, inversion, basins[0].candidate
        )
        return Basins(surveyed.n_models, problem.n_events, basins, noise)

    def find_shape(self, scouting: Scouting, found: Basins) -> Shape:
        """Grow each good basin on more events, improve the best, and choose by held-out picks."""
        terrain, crew = scouting.terrain, self.crew
        problem = self._chosen(terrain, self.effort.shaping_picks, _FIT_DEPTHS)
        inversion = self.inversion(problem, found.noise, terrain.ground_km)
        least = found.basins[0].candidate.misfit
        good = [
            each.candidate
            for each in found.basins
            if each.candidate.misfit <= _RIVAL_MISFIT * least
        ]
        errands = [
            partial(trials.fit_afresh, inversion, each.profile, each.delay_s) for each in good
        ]
        tried = sorted(crew.each("following the basins", errands), key=lambda each: each.score)
        changes = [
            errand
            for start in tried[: min(_BASINS_SHAPED, self.effort.starts_per_family)]
            for errand in shaping.changes(inversion, start, terrain.reach_km, 0)
        ]
        tried += crew.each("trying other shapes", changes)
        n_tried, tried = len(tried), shaping.ranked(problem, tried)

        noise = crew.one("measuring the noise", trials.calibrate, inversion, tried[0])
        inversion = self.inversion(problem, noise, terrain.ground_km)
        tried = crew.each(
            "refitting", [partial(trials.refit, inversion, each) for each in tried[:4]]
        )
        n_tried -= len(tried)
        tried = shaping.improve(
            crew, inversion, tried, terrain.reach_km, self.effort.shaping_rounds
        )
        finalists = shaping.choose(crew, inversion, tried)
        winner = next(each.candidate for each in finalists if each.is_winner)

        box_km = widest_box_km(self.study, self.given("volume"))
        wide = replace(
            inversion, problem=replace(inversion.problem, lattice=lattice_in(box_km, _FIT_DEPTHS))
        )
        placed = survey_terrain(crew, self.study, wide, winner, self.effort.placed_picks)
        placed = placed._replace(ground_km=terrain.ground_km, is_curved=terrain.is_curved)
        return Shape(finalists, problem.n_events, n_tried + len(tried), noise, placed)


def _are_alike(one: Profile, other: Profile, depths: Depths) -> bool:
    """Whether two models have the same jumps, and about the same average velocities."""
    if one.is_under_jump.sum() != other.is_under_jump.sum():
        return False
    depth_km = np.linspace(depths.top_km, depths.reach_km, 60)

    def vertical_times(profile: Profile) -> Floats:
        slowness = 1 / profile.at(VP, depth_km)
        return np.cumsum([slowness, slowness * profile.at(VP_VS, depth_km)], axis=1)

    return bool(
        np.sqrt(np.mean(np.log(vertical_times(one) / vertical_times(other)) ** 2)) < _SAME_BASIN
    )

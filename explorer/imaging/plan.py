"""What is decided before the first iteration: the events, the nodes and the start."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from explorer import plausibility
from explorer.errors import InputError
from explorer.imaging import methods
from explorer.imaging.source import Source, choices_of
from explorer.settings import TomographySettings
from explorer.store import TomographyStore, Variable
from explorer.study import DELAY_COLUMNS, Study, fixed_delays
from explorer.velocity_model import VelocityModel
from explorer.volume_model import VolumeModel
from explorer.wording import counted_reason
from workers.inversion.tomography import spacing
from workers.inversion.tomography.joint import Limits, State
from workers.inversion.tomography.methods import Method
from workers.inversion.tomography.stages import Choices, Course, Remember
from workers.inversion.tomography.tracing import Traced, Tracer
from workers.location import box_of
from workers.problem import Floats, P, Problem
from workers.volume import Nodes, turned

_FEWEST_PICKS = 5  # four only locate an earthquake
_FEWEST_EVENTS = 10
_POOR_FIT = 5.0  # times the usual event's median residual
_HELD_OUT_EVERY = 5
_ROAMING_SPACINGS = 2.0  # how far beyond the outermost event any may move
_BURIED_SHARE = 0.25  # of events above the sensors, from which those are taken to lie underground

STATE_DIMENSIONS = {
    "ln_velocity": ("phase", "node"),
    "term_s": ("station", "phase"),
    "position_km": ("event", "axis"),
    "reach_km": ("event",),
}


def state_variables(state: State) -> dict[str, Variable]:
    """A state as it is stored."""
    return {
        name: Variable(STATE_DIMENSIONS[name], array) for name, array in state._asdict().items()
    }


def state_of(arrays: dict[str, np.ndarray]) -> State:
    """The inverse of `state_variables`."""
    return State(*(arrays[name] for name in State._fields))


@dataclass(frozen=True, eq=False)
class Plan:
    """Positions are in the grid's own axes, and events are the usable ones."""

    whole: Study
    is_usable: np.ndarray  # of the whole study's events
    left_out: dict[str, int]
    start_1d: VelocityModel
    nodes: Nodes
    spacing_km: tuple[float, float]
    start: State
    box_km: Floats  # (2, event, 3)
    block_km: tuple[float, ...] = ()  # in each layer, if the model is one of blocks

    @property
    def settings(self) -> TomographySettings:
        """[tomography]."""
        return choices_of(self.whole)

    @cached_property
    def study(self) -> Study:
        """That of the usable events."""
        whole, keep = self.whole, self.is_usable[self.whole.problem.pick_event]
        return replace(
            whole,
            picks=whole.picks[keep].reset_index(drop=True),
            events=whole.events[self.is_usable].reset_index(drop=True),
            problem=whole.problem.with_picks(keep),
            left_out=dict(Counter(whole.left_out) + Counter(self.left_out)),
            cut_picks=pd.DataFrame(),
        )

    @cached_property
    def problem(self) -> Problem:
        """That of the usable events, in the grid's own axes."""
        return _turned(self.study.problem, self.settings.rotation_deg)

    @cached_property
    def is_held_out(self) -> np.ndarray:
        """Every fifth earthquake; where there are few of those, every fifth event."""
        counts = np.isnan(self.problem.known_km[:, 0])
        counts |= counts.sum() < _FEWEST_EVENTS
        return counts & (np.cumsum(counts) % _HELD_OUT_EVERY == 0)

    @cached_property
    def method(self) -> Method:
        """What the values on the nodes stand for."""
        return methods.method_of(self.settings, self.nodes, self.block_km)

    def ln_velocity_of(self, start: VelocityModel) -> Floats:
        """A 1-D start as this method has it on the nodes, with the known velocities put in."""
        return methods.start_of(self.settings, self.method, start)

    @cached_property
    def tracer(self) -> Tracer:
        """What the workers need."""
        box_km = np.array([self.box_km[0].min(axis=0), self.box_km[1].max(axis=0)])
        return Tracer(self.problem, self.method, box_km)

    @cached_property
    def limits(self) -> Limits:
        """Of the events and of the model."""
        depth_km = np.resize(self.nodes.depth_km, self.nodes.size)
        vp_km_s = plausibility.vp_limits(depth_km, self.problem.station_km[:, 2])
        return Limits(self.box_km, self.spacing_km[1], np.array(vp_km_s))

    def course(self, trace: Callable[[Floats, Floats], Traced], remember: Remember) -> Course:
        """The stages, ready to run."""
        choices = Choices(*(getattr(self.settings, name) for name in Choices._fields))
        return Course(
            self.problem, self.nodes, self.spacing_km, self.limits, self.is_held_out, choices,
            trace, remember, self.method.basis, methods.steps_of(self.settings),
            methods.held_precision(self.settings, self.method),
        )  # fmt: skip

    def gauge_s(self, term_s: Floats) -> float:
        """What is taken off all terms, and added to all origin times, to keep the convention."""
        problem = self.problem
        with_p = np.unique(problem.pick_station[problem.pick_phase == P])
        if np.isfinite(problem.known_origin_s).any() or not len(with_p):
            return 0.0
        is_fixed = problem.reference_station in with_p
        return float(term_s[problem.reference_station if is_fixed else with_p, P].mean())

    def model_of(self, state: State, rays: np.ndarray | None = None) -> VolumeModel:
        """A state's model, with the study's fixed delays added to its terms.

        Splines and blocks are given on finer nodes than the plan's: see `Method.on_volume`.
        """
        study = self.study
        delay_s = fixed_delays(study) + state.term_s - self.gauge_s(state.term_s)
        delays = study.stations[["station"]].assign(
            **dict(zip(DELAY_COLUMNS, delay_s.T, strict=True))
        )
        return VolumeModel(
            self.method.volume(state.ln_velocity),
            study.projection,
            self.settings.rotation_deg,
            study.settings.volume.earth,
            delays,
            None if rays is None else self.method.on_volume(rays),
        )

    def to_group(self) -> tuple[dict[str, Variable], dict[str, Any]]:
        """All but the study, as it is stored."""
        variables = {
            "is_usable": Variable(("any_event",), self.is_usable),
            "start_1d": Variable(("column", "row"), np.array(self.start_1d.medium)),
            "box_km": Variable(("corner", "event", "axis"), self.box_km),
            **{name: Variable((name,), planes) for name, planes in self.nodes._asdict().items()},
            **state_variables(self.start),
        }
        facts = ("left_out", "spacing_km", "block_km")
        return variables, {name: getattr(self, name) for name in facts}

    @classmethod
    def of_store(cls, store: TomographyStore) -> Self:
        """The plan that a store was made with."""
        arrays, facts = store.plan
        return cls(
            store.study,
            arrays["is_usable"],
            facts["left_out"],
            VelocityModel.from_rows(*arrays["start_1d"]),
            Nodes(*(arrays[name] for name in Nodes._fields)),
            tuple(facts["spacing_km"]),
            state_of(arrays),
            arrays["box_km"],
            tuple(facts.get("block_km", ())),
        )


def _turned(problem: Problem, rotation_deg: float) -> Problem:
    return replace(
        problem,
        station_km=turned(problem.station_km, rotation_deg),
        known_km=turned(problem.known_km, rotation_deg),
    )


def _usable(
    problem: Problem, position_km: Floats, median_sigmas: Floats
) -> tuple[np.ndarray, dict[str, int]]:
    """Which events say something of the model, and the others by reason."""
    # Events on the top face are real ones, located a little too high.
    on_face = np.abs(position_km[:, None] - box_of(problem.lattice)) < 1e-6
    on_face[:, 0, 2] = False
    has_few = np.diff(problem.event_start) < _FEWEST_PICKS
    usual = np.median(median_sigmas[~has_few]) if not has_few.all() else 0.0
    failing = {
        f"events with fewer than {_FEWEST_PICKS} picks": has_few,
        "events on the sides or the floor of [volume]": on_face.any(axis=(1, 2)),
        "events whose picks mostly disagree": median_sigmas > _POOR_FIT * max(usual, 0.5),
    }
    is_usable, left_out = np.ones(problem.n_events, dtype=bool), dict[str, int]()
    for reason, fails in failing.items():
        fails &= is_usable & np.isnan(problem.known_km[:, 0])
        is_usable &= ~fails
        left_out |= {reason: int(fails.sum())} if fails.any() else {}
    if is_usable.sum() < _FEWEST_EVENTS:
        lost = "".join(f" Left out: {counted_reason(n, why)}." for why, n in left_out.items())
        raise InputError(
            f"A tomography needs at least {_FEWEST_EVENTS} usable events, and hundreds to show "
            f"much. There are {is_usable.sum()}.{lost}"
        )
    return is_usable, left_out


def _ceiling_km(study: Study, position_km: Floats) -> Floats:
    """The least depth of each event."""
    top_km, given_km = study.problem.lattice.origin_km[2], choices_of(study).ground_km
    if given_km is not None:
        return np.full(len(position_km), given_km)
    ground_km, relief_km = plausibility.ground_km(position_km, study.problem.station_km)
    if (
        study.projection.is_local
        and np.mean(position_km[:, 2] < ground_km - relief_km) > _BURIED_SHARE
    ):
        return np.full(len(position_km), top_km)
    return np.where(np.isfinite(ground_km), ground_km, top_km)


def _box_km(problem: Problem, position_km: Floats, ceiling_km: Floats, level_km: float) -> Floats:
    """Where each event may go. A shot stays."""
    roam_km = _ROAMING_SPACINGS * level_km
    box_km = np.empty((2, *position_km.shape))
    box_km[0], box_km[1] = position_km.min(axis=0) - roam_km, position_km.max(axis=0) + roam_km
    box_km[0, :, 2] = ceiling_km
    box_km[1, :, 2] = np.maximum(box_km[1, :, 2], ceiling_km + roam_km)
    return np.where(np.isnan(problem.known_km), box_km, problem.known_km)


def _usual_spacing_km(
    settings: TomographySettings, for_rays: tuple[float, float]
) -> tuple[float, float]:
    """The spacing in which roughness is measured: that of given planes, where there are any."""
    level, down = (
        [step for planes in axes if planes for step in np.diff(planes)]
        for axes in ((settings.x_km, settings.y_km), (settings.depth_km, settings.interfaces_km))
    )
    level = level or [min(settings.block_km or for_rays[:1])]
    return float(np.median(level)), float(np.median(down or for_rays[1]))


def count_nodes(
    settings: TomographySettings, size_km: Floats, spacing_km: tuple[float, float]
) -> int:
    """The fewest nodes that the settings put in a box of this size."""
    given = settings.x_km, settings.y_km, settings.depth_km or settings.interfaces_km
    steps_km = spacing_km[0], *spacing_km
    return math.prod(
        len(planes) if planes else int(side_km / step_km) + 1
        for planes, side_km, step_km in zip(given, size_km, steps_km, strict=True)
    )


def make_plan(
    source: Source, position_km: Floats, median_sigmas: Floats, admit: Callable[[int], None]
) -> Plan:
    """From every event's position and fit in the start. `admit` may refuse a number of nodes."""
    whole, settings = source.study, choices_of(source.study)
    is_usable, left_out = _usable(whole.problem, position_km, median_sigmas)
    problem = whole.problem.with_picks(is_usable[whole.problem.pick_event])
    ceiling_km = _ceiling_km(whole, position_km[is_usable])
    problem = _turned(problem, settings.rotation_deg)
    position_km = turned(position_km[is_usable], settings.rotation_deg)

    spacing_km = settings.spacing_km or _usual_spacing_km(
        settings, spacing.spacing_for_rays(problem, position_km)
    )
    box_km = _box_km(problem, position_km, ceiling_km, spacing_km[0])
    position_km = np.clip(position_km, *box_km)
    admit(count_nodes(settings, np.ptp(spacing.core_km(problem, position_km), axis=0), spacing_km))
    chosen = spacing.nodes_for_rays(problem, position_km, source.start.medium, spacing_km)
    nodes = methods.nodes_of(settings, chosen, spacing_km[1])
    admit(nodes.size)
    block_km = methods.block_sizes_km(settings, nodes, problem, position_km, spacing_km[0])
    method = methods.method_of(settings, nodes, block_km)
    reach_km = np.full(problem.n_events, spacing_km[1])
    ln_velocity = methods.start_of(settings, method, source.start)
    start = State(ln_velocity, source.term_s, position_km, reach_km)
    return Plan(
        whole, is_usable, left_out, source.start, nodes, spacing_km, start, box_km, block_km
    )

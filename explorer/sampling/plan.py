"""What is decided before any chain runs: the events, the column, and the starts."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from explorer.errors import InputError
from explorer.planning import Crew, survey_terrain, with_events
from explorer.sampling.source import Source
from explorer.settings import HUBER_SIGMAS
from explorer.store import SampleStore, Variable
from explorer.study import Study
from explorer.study.volume import round_step
from workers.inversion import Candidate, Inversion, Nodes, Prior, Profile
from workers.inversion.sampling import Column
from workers.problem import Floats, Integers, Medium, Problem

_PLACED_PER_CHOSEN = 4  # so many more picks are located, to choose from
_FLOOR = 1.1  # the column's height over that which rays reach
_N_DEPTHS = 60  # at least, in the bands
_LEAST_CHAINS, _MOST_CHAINS = 2, 1024
_LEAST_PICKS = 100


@dataclass(frozen=True)
class Choices:
    """What the user chose that shapes the draws."""

    chains: int = 4
    seed: int = 0
    picks: int = 12_000
    prior_only: bool = False

    def __post_init__(self) -> None:
        if not _LEAST_CHAINS <= self.chains <= _MOST_CHAINS:
            raise InputError(
                f"--chains must be from {_LEAST_CHAINS} to {_MOST_CHAINS:,}: convergence is judged "
                "by comparing them."
            )
        if self.seed < 0:
            raise InputError("--seed must be 0 or more.")
        if self.picks < _LEAST_PICKS:
            raise InputError(f"--picks must be at least {_LEAST_PICKS}.")


class Plan(NamedTuple):
    """All that the chains depend on."""

    study: Study
    choices: Choices
    events: Integers  # of the study
    column: Column
    starts: list[Medium]
    term_s: Floats

    @property
    def problem(self) -> Problem:
        """The picks of the chosen events."""
        return _robust(with_events(self.study.problem, self.events))

    @property
    def depth_km(self) -> Floats:
        """The round depths of the bands."""
        top_km, bottom_km = self.column[:2]
        step_km = round_step((bottom_km - top_km) / _N_DEPTHS)
        steps = np.arange(np.ceil(top_km / step_km), np.floor(bottom_km / step_km) + 1)
        return (steps * step_km).round(9) + 0.0

    def to_group(self) -> tuple[dict[str, Variable], dict[str, Any]]:
        """As a store keeps it, but for the study."""
        variables = {
            "events": Variable(("chosen",), self.events),
            "term_s": Variable(("station", "phase"), self.term_s),
        }
        for number, start in enumerate(self.starts):
            variables[f"start_{number}"] = Variable(("field", f"row_{number}"), np.array(start))
        return variables, {"choices": vars(self.choices), "column_km": list(self.column[:3])}

    @classmethod
    def of_store(cls, store: SampleStore) -> Self:
        """The inverse of `to_group`."""
        arrays, facts = store.plan
        starts = [Medium(*rows) for name, rows in arrays.items() if name.startswith("start_")]
        choices, column = Choices(**facts["choices"]), Column.between(*facts["column_km"])
        return cls(store.study, choices, arrays["events"], column, starts, arrays["term_s"])


def _robust(problem: Problem) -> Problem:
    """For locating events in a start."""
    return replace(problem, engine="rays", huber_sigmas=min(problem.huber_sigmas, HUBER_SIGMAS))


def make_plan(source: Source, choices: Choices, crew: Crew) -> Plan:
    """Locate events in the best start, choose them as `explore` does, and see what rays reach."""
    study, (depth_km, vp, vs) = source.study, source.starts[0]
    profile = Profile.of_nodes(Nodes(depth_km, vp), Nodes(depth_km, vp / vs))
    start = Candidate(profile, source.term_s, np.empty((0, 3)), np.nan, np.nan)
    inversion = Inversion(_robust(study.problem), Prior(None, 1.0, 0, 0, 1.0))
    terrain = survey_terrain(crew, study, inversion, start, _PLACED_PER_CHOSEN * choices.picks)
    events = terrain.first(study.problem, choices.picks, good_only=False)
    if source.is_selected and len(study.picks) <= choices.picks:
        events = np.arange(len(study.events))
    top_km = terrain.top_km
    column = Column.between(
        top_km, top_km + _FLOOR * (terrain.reach_km - top_km), terrain.ground_km
    )
    return Plan(study, choices, events, column, source.starts, source.term_s)

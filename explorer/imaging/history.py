"""The iterations of a tomography, each kept in the store as it is done."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from explorer.errors import InputError
from explorer.imaging.plan import Plan, state_of, state_variables
from explorer.imaging.verdict import resume_command
from explorer.parallel import Progress, raise_if_stopped
from explorer.store import TomographyStore, Variable
from workers.inversion.tomography.stages import FINAL, Iteration, Outcome, Stage
from workers.problem import Floats, Problem


def weighted_rms_s(problem: Problem, residual_s: Floats, is_counted: np.ndarray) -> float:
    """Over the picks of some events."""
    weight = is_counted[problem.pick_event] / problem.pick_sigma_s**2
    return float(np.sqrt(np.average(residual_s**2, weights=weight)))


def _title(stage: Stage, number: int) -> str:
    if not number:
        return "tracing the first rays"
    smoothing = "" if np.isnan(stage.smoothing) else f", smoothing {stage.smoothing:g}"
    return f"fitting {stage.name}{smoothing}, iteration {number}"


def stored_outcome(store: TomographyStore, plan: Plan) -> Outcome:
    """That of a finished tomography, from its stored iterations."""
    history = History(store, plan, Progress(), may_compute=False)
    return plan.course(plan.tracer.trace, history.remember).run(plan.start)


class History:
    """Hands a course the iterations that the store has, and stores those that it computes."""

    def __init__(
        self, store: TomographyStore, plan: Plan, progress: Progress, may_compute: bool = True
    ) -> None:
        self._store, self._plan, self._progress = store, plan, progress
        self._may_compute = may_compute
        self._rows: list[dict[str, Any]] = []

    @property
    def table(self) -> pd.DataFrame:
        """A row for each iteration so far."""
        return pd.DataFrame(self._rows)

    def remember(self, stage: Stage, number: int, compute: Callable[[], Iteration]) -> Iteration:
        """The next iteration."""
        if number == 1:
            self._tell(self._rows[-1])
        name, title = f"iterations/{len(self._rows)}", _title(stage, number)
        stored = self._store.read(name)
        if stored is not None and stored[1]["title"] == title:
            arrays, facts = stored
            iteration = Iteration(
                state_of(arrays),
                arrays["residual_s"],
                facts["objective_before"],
                facts["objective"],
            )
        elif not self._may_compute:
            raise InputError(
                f"The store {self._store.path} is damaged in {name}. Delete its folder `result`, "
                f"and `{resume_command(self._store.path)}` computes what is lost."
            )
        else:
            raise_if_stopped()
            self._progress.begin(title if number else f"{title} (a first run also compiles)")
            iteration = compute()
            variables = state_variables(iteration.state)
            variables["residual_s"] = Variable(("pick",), iteration.residual_s)
            objectives = {key: getattr(iteration, key) for key in ("objective_before", "objective")}
            self._store.write(name, variables, {"title": title, **objectives})
            self._store.publish(self._plan.model_of(iteration.state), finished=False)
        self._add_row(stage, number, iteration)
        return iteration

    def _tell(self, row: dict[str, Any]) -> None:
        """How the stage before ended."""
        smoothing = "" if np.isnan(row["smoothing"]) else f", smoothing {row['smoothing']:g}"
        self._progress.note(
            f"  {row['stage'] + smoothing:<22} weighted RMS {row['rms_s']:#.3g} s, "
            f"held out {row['held_out_rms_s']:#.3g} s"
        )

    def _add_row(self, stage: Stage, number: int, iteration: Iteration) -> None:
        problem, is_held_out = self._plan.problem, self._plan.is_held_out
        is_final = stage.name == FINAL.name
        held_out_rms_s = weighted_rms_s(problem, iteration.residual_s, is_held_out)
        row = {
            "stage": stage.name,
            "smoothing": stage.smoothing,
            "iteration": number,
            "objective_before": iteration.objective_before,
            "objective": iteration.objective,
            "rms_s": weighted_rms_s(problem, iteration.residual_s, ~is_held_out | is_final),
            "held_out_rms_s": np.nan if is_final else held_out_rms_s,
        }
        self._rows.append(row)

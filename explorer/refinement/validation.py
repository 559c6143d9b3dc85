"""Whether a gain in misfit is real: an F-test, and a test on events that were not fitted."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from explorer.refinement.fitting import Options, reporter, with_added_nodes
from workers.joint import Estimate, Inversion
from workers.problem import Floats, Problem

MIN_HELD_OUT_EVENTS = 10


class FTest(NamedTuple):
    """The gain per parameter freed, over the misfit per degree of freedom that is left."""

    f: float
    n_parameters: int
    degrees_of_freedom: int
    p_value: float


class HeldOut(NamedTuple):
    """Every earthquake's misfit in a model that was refined without it, against the grid's best."""

    n_events: int
    grid_misfit: float
    refined_misfit: float
    improvement_percent: float
    improvement_error_percent: float  # standard error over samples of events

    @property
    def confirmed(self) -> bool:
        """Whether the improvement is over two standard errors."""
        return self.improvement_percent > 2 * self.improvement_error_percent


def f_test(before: float, after: float, n_parameters: int, freedom: int) -> FTest:
    """Test the fall in misfit from `before` to `after`."""
    if freedom < 1 or after <= 0:
        return FTest(math.nan, n_parameters, freedom, math.nan)
    f = max(before - after, 0.0) / n_parameters / (after / freedom)
    return FTest(f, n_parameters, freedom, float(special.fdtrc(n_parameters, freedom, f)))


def halves(problem: Problem) -> list[np.ndarray]:
    """Every other earthquake, and the rest; none if there are too few. Shots are always fitted."""
    earthquakes = np.flatnonzero(np.isnan(problem.known_km[:, 0]))
    return [earthquakes[0::2], earthquakes[1::2]] if len(earthquakes) >= MIN_HELD_OUT_EVENTS else []


def misfit_when_held_out(
    inversion: Inversion, start: Estimate, events: np.ndarray, options: Options
) -> Floats:
    """The misfits of these events after the whole refinement, nodes and all, on the others."""
    held = np.isin(inversion.problem.pick_event, events)
    training, _ = inversion.on_picks(~held)
    fitted = training.minimise(training.search(start.profile, training.regauged(start.delay_s)))
    fitted = with_added_nodes(training, fitted, options, reporter(False))[-1]
    return inversion.on_picks(held)[0].search(fitted.profile, fitted.delay_s).event_misfit


def summarise_held_out(before: Floats, after: Floats) -> HeldOut:
    """The test from each event's two misfits."""
    total = max(float(before.sum()), 1e-300)
    ratio = float(after.sum()) / total
    error = math.sqrt(len(before)) * float(np.std(after - ratio * before, ddof=1)) / total
    return HeldOut(len(before), total, float(after.sum()), 100 * (1 - ratio), 100 * error)

"""Station terms in a fixed 3-D model, by Gauss-Newton steps with the hypocentres projected out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workers.inversion.equations import linearise_with, solved_delays
from workers.location.hypocentre import Fits
from workers.problem import Floats, Problem
from workers.search.station_terms import delay_gauge

_RIDGE = 1e-9  # of the mean curvature: a term that no pick settles stays as it is


class DelayEquations(NamedTuple):
    """What some events say about a change of every channel's delay. Those of parts add up."""

    misfit: float
    curvature: Floats  # (channel, channel)
    pull: Floats


def delay_equations(problem: Problem, fits: Fits) -> DelayEquations:
    """The equations of a problem's events, about these fits."""
    problem = replace(problem, station_terms=True)
    own = linearise_with(problem, fits, np.empty((len(problem.pick_time_s), 0))).equations()
    solved = solved_delays(problem).ravel()
    curvature, pull = np.zeros((len(solved), len(solved))), np.zeros(len(solved))
    curvature[np.ix_(solved, solved)], pull[solved] = own
    return DelayEquations(float(fits.misfit.sum()), curvature, pull)


def delay_step(problem: Problem, equations: DelayEquations) -> tuple[Floats, float]:
    """The best (station, phase) change within the terms' gauge, and the misfit it should save."""
    gauge, scale = delay_gauge(problem), float(np.diag(equations.curvature).mean()) + 1.0
    curvature = equations.curvature + _RIDGE * scale * np.eye(len(gauge))
    bordered = np.block([[curvature, scale * gauge[:, None]], [scale * gauge, 0.0]])
    step_s = np.linalg.solve(bordered, np.append(equations.pull, 0.0))[:-1]
    return step_s.reshape(-1, 2), float(step_s @ equations.pull)

"""What the residuals of a tomography say: is 3-D needed, and does a station see more?"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from explorer.imaging import Tomogram
from workers.problem import Floats, Integers

AZIMUTH_EDGES_DEG = np.arange(0, 361, 30)
INCIDENCE_EDGES_DEG = np.array([0, 20, 40, 60, 80, 180])


class FTest(NamedTuple):
    """3-D against 1-D with station terms."""

    f_ratio: float
    f_extra_unknowns: float
    f_spare_picks: float
    f_probability: float


def f_test(tomogram: Tomogram, n_resolved: float, n_velocities: float) -> FTest:
    """On Huber's misfit. Of the unknowns that the picks decide, all velocities count as extra."""
    problem, knee = tomogram.plan.problem, tomogram.facts["huber_sigmas"]
    sigmas = np.abs(tomogram.residuals[["residual_1d_s", "residual_s"]].to_numpy().T)
    sigmas = sigmas / problem.pick_sigma_s
    flat, full = np.where(sigmas < knee, sigmas**2, 2 * knee * sigmas - knee**2).sum(axis=1)
    n_of_events = np.isnan(problem.known_km).sum() + np.isnan(problem.known_origin_s).sum()
    extra = max(n_velocities, 1.0)
    spare = max(len(problem.pick_phase) - n_of_events - n_resolved, 1.0)
    ratio = (flat - full) / extra / (full / spare)
    return FTest(*map(float, (ratio, extra, spare, stats.f.sf(ratio, extra, spare))))


def by_direction(tomogram: Tomogram) -> tuple[Integers, Floats, Floats]:
    """Counts, and median residuals in 3-D and in 1-D, as (station, phase, azimuth, incidence)."""
    problem, table = tomogram.plan.problem, tomogram.residuals
    angles = (AZIMUTH_EDGES_DEG, "back_azimuth_deg"), (INCIDENCE_EDGES_DEG, "incidence_deg")
    shape = len(problem.station_km), 2, *(len(edges) - 1 for edges, _ in angles)
    bins = (np.digitize(table[column], edges[1:-1]) for edges, column in angles)
    cell = np.ravel_multi_index((problem.pick_station, problem.pick_phase, *bins), shape)
    cells = pd.RangeIndex(int(np.prod(shape)))
    medians = table[["residual_s", "residual_1d_s"]].groupby(cell).median().reindex(cells)
    in_3d_s, in_1d_s = medians.to_numpy().T.reshape(2, *shape)
    return np.bincount(cell, minlength=len(cells)).reshape(shape), in_3d_s, in_1d_s

"""Everything that a report shows, computed once."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from explorer.analysis import Results, Sweep, default_surface_km
from explorer.location import Catalogue
from explorer.study import DELAY_COLUMNS, Study, fixed_delays
from explorer.velocity_model import VelocityModel
from workers.problem import FACES, Floats, Solution
from workers.times import trace_paths


class Located(NamedTuple):
    """The events in one model, as the sweep scored them."""

    solution: Solution
    residual_s: Floats  # per pick: observed less computed
    distance_km: Floats  # per pick, from the epicentre


class Fit(NamedTuple):
    """How one model fits each pick."""

    label: str
    residual_s: Floats
    distance_km: Floats


class Fits(NamedTuple):
    """A study's picks in the model found, and perhaps in one to compare it with."""

    study: Study
    best: Fit
    reference: Fit | None


@dataclass(frozen=True, eq=False)
class Placed:
    """A study's events in the best model, and perhaps in the reference."""

    study: Study
    in_best: Located
    in_reference: Located | None

    @property
    def fits(self) -> Fits:
        """The residuals in both."""
        best, other = self.in_best, self.in_reference
        reference = other and Fit("Reference", other.residual_s, other.distance_km)
        return Fits(self.study, Fit("Best", best.residual_s, best.distance_km), reference)

    @classmethod
    def of_catalogue(cls, catalogue: Catalogue) -> "Placed":
        """The events where `locate` put them."""
        events, picks, study = catalogue.hypocentres, catalogue.residuals, catalogue.study
        solution = Solution(
            events["misfit"].to_numpy(),
            np.column_stack([study.projection.table_km(events), events["depth_km"]]),
            (events["time"] - study.events["reference_time"]).dt.total_seconds().to_numpy(),
            np.column_stack([events["edge"].str.contains(face) for face in FACES]),
            catalogue.delays[DELAY_COLUMNS].to_numpy() - fixed_delays(study),
        )
        located = Located(solution, picks["residual_s"].to_numpy(), picks["distance_km"].to_numpy())
        return cls(study, located, None)


@dataclass(frozen=True, eq=False)
class Findings(Placed):
    """The answers of the queries."""

    sweep: Sweep
    results: Results
    best: VelocityModel
    truth: VelocityModel | None
    equivalent: pd.DataFrame
    surface_km: float
    depth_range_km: tuple[float, float]  # for the figures of velocity


def gather(sweep: Sweep, equivalent: pd.DataFrame | None, truth: VelocityModel | None) -> Findings:
    """Run the queries that several figures share."""
    results, study = sweep.results, sweep.study
    best = sweep.model()
    solution, in_reference = results.solution(results.best_model), None
    if study.reference is not None and results.reference_solution is not None:
        in_reference = _located(results, study.reference, results.reference_solution)

    space = results.space
    surface_km = default_surface_km(space, study.problem)
    deepest_node_km = max(nodes[-1].depths_km[-1] for nodes in (space.vp_nodes, space.vp_vs_nodes))
    top_km = min(surface_km, float(study.problem.station_km[:, 2].min()))
    bottom_km = max(deepest_node_km, solution.position_km[:, 2].max(), surface_km + 0.1)
    return Findings(
        study=study,
        sweep=sweep,
        results=results,
        best=best,
        truth=truth,
        equivalent=sweep.equivalent() if equivalent is None else equivalent,
        in_best=_located(results, best, solution),
        in_reference=in_reference,
        surface_km=surface_km,
        depth_range_km=(top_km, bottom_km + 0.06 * (bottom_km - top_km)),
    )


def _located(results: Results, model: VelocityModel, solution: Solution) -> Located:
    problem = results.study.problem
    paths = trace_paths(problem, model.medium, solution.position_km)
    residual_s = paths.residual_s(problem, solution.origin_s, solution.delay_s)
    return Located(solution, residual_s, paths.distance_km)

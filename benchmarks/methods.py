"""Le Meur's comparison: the same picks inverted by each method, with errors, times and likeness."""

import argparse
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import velsweep
from benchmarks import bodies
from benchmarks.earths.scoring import errors_km
from benchmarks.exploring import print_header, print_row
from explorer.imaging import tables
from explorer.imaging.plan import Plan, make_plan
from explorer.imaging.source import read_source
from explorer.imaging.tasks import PlacingJob, place_events
from explorer.parallel import Progress, TaskPool
from workers.inversion.tomography.stages import Outcome
from workers.inversion.tomography.tracing import Traced
from workers.problem import Floats
from workers.times.splines import Splines
from workers.times.volume import field_lattice, field_spacing_km, solve_fields, trace_rays
from workers.volume import Nodes, Volume

VARIANTS: dict[str, dict[str, Any]] = {
    "wavefronts": {},
    "rays": {"method": "rays"},
    "blocks": {"method": "blocks"},
    "product": {"parameters": "product"},
    "scaled": {"parameters": "vs", "steps": "scaled"},
}
_CHECKED_GROUPS = slice(None, None, 4)
_FINER_FIELDS, _FINER_SPLINES = 4.3, 7  # a whole number would put nodes on blocks' faces

Figures = Iterator[tuple[str, str]]


class Run(NamedTuple):
    """One tomography, in this process."""

    plan: Plan
    outcome: Outcome
    traced: Traced
    facts: dict[str, Any]
    cpu_s: float
    tracing_s: list[float]

    @property
    def model(self) -> velsweep.VolumeModel:
        """As it would be stored."""
        return self.plan.model_of(self.outcome.final.state, self.traced.sensitivity.ray_counts())


def invert(plan: Plan) -> Run:
    """All stages, with the kernels ready beforehand."""
    tracing_s = []

    def trace(ln_velocity: Floats, position_km: Floats) -> Traced:
        begun_s = time.process_time()
        traced = plan.tracer.trace(ln_velocity, position_km)
        tracing_s.append(time.process_time() - begun_s)
        return traced

    plan.tracer.trace_group(0, plan.start.ln_velocity, plan.start.position_km)
    course, start_s = plan.course(trace, lambda _, __, compute: compute()), time.process_time()
    outcome = course.run(plan.start)
    cpu_s, traced = time.process_time() - start_s, course.traced(outcome.final.state)
    return Run(
        plan, outcome, traced, tables.facts_of(plan, course, outcome, traced), cpu_s, tracing_s
    )


def _between(nodes: Nodes, shares: Floats) -> Nodes:
    """Planes at these shares of each cell, and the last ones."""
    return Nodes(*(np.append(p[:-1, None] + np.outer(np.diff(p), shares), p[-1]) for p in nodes))


def _careful_s(run: Run, volume: Volume) -> Floats:
    """The times of the checked picks, bent in short steps from much finer fields."""
    plan, problem, times_s = run.plan, run.plan.problem, []
    for phase, stations, picks, _ in plan.tracer.groups[_CHECKED_GROUPS]:
        source_km = problem.station_km[stations]
        end_km = run.outcome.final.state.position_km[problem.pick_event[picks]]
        points_km, radius_km = np.vstack([source_km, end_km]), problem.earth_radius_km
        step_km = field_spacing_km(plan.nodes, points_km) / _FINER_FIELDS
        lattice = field_lattice(plan.nodes, points_km, step_km, radius_km)
        fields = solve_fields(volume, phase, source_km, lattice, radius_km)
        source = np.searchsorted(stations, problem.pick_station[picks])
        rays = trace_rays(volume, phase, fields, source, end_km, step_km=step_km, derivatives=False)
        times_s.append(rays.time_s)
    return np.concatenate(times_s)


def _sizes(errors: Floats) -> str:
    sizes = np.abs(errors)
    return f"{np.sqrt(np.mean(sizes**2)):.2f} / {np.quantile(sizes, 0.99):.2f} / {sizes.max():.2f}"


def costs_and_errors(run: Run) -> Figures:
    """Errors are those in the final model."""
    plan, facts, stored = run.plan, run.facts, run.model.volume
    n_picks = len(run.traced.time_s)
    yield "CPU time, s", f"{run.cpu_s:.0f}"
    yield "tracings of all rays", f"{len(run.tracing_s)}"
    yield "µs a ray, with its field", f"{1e6 * np.mean(run.tracing_s) / n_picks:.0f}"
    yield f"rays not sound, of {n_picks:,}", f"{np.count_nonzero(run.traced.status)}"
    exact = stored
    if plan.settings.method == "rays":
        velocity_km_s = np.exp(run.outcome.final.state.ln_velocity).reshape(2, *plan.nodes.shape)
        finest = _between(plan.nodes, np.arange(_FINER_SPLINES) / _FINER_SPLINES)
        splines = Splines(plan.nodes, velocity_km_s)
        exact = splines.trilinear(finest)
        at_km, true = finest.position_km(), splines.sampled(finest).velocity_km_s
        ratios = [stored.nodes.interpolate(values, at_km) for values in stored.velocity_km_s] / true
        yield "stored velocities' error, %", _sizes(100 * (ratios - 1))
    true_s = _careful_s(run, exact)
    picks = np.concatenate([group.picks for group in plan.tracer.groups[_CHECKED_GROUPS]])
    yield "rays' error, ms", _sizes(1000 * (run.traced.time_s[picks] - true_s))
    if exact is not stored:
        yield "stored model's error, ms", _sizes(1000 * (_careful_s(run, stored) - true_s))
    yield "smoothing", f"{facts['smoothing']:g}"
    yield "held-out weighted RMS, s", f"{facts['held_out_rms_s']:.4f}"


def likeness(run: Run, first: Run, truth: Path | None) -> Figures:
    """All models are judged at the same places, between the first one's well-sampled nodes."""
    nodes, rays = first.model.volume.nodes, first.model.rays
    assert rays is not None
    places = _between(nodes, np.array([0.125, 0.375, 0.625, 0.875]))
    at_km, volume = places.position_km(), run.model.volume
    velocity_km_s = np.array([volume.nodes.interpolate(v, at_km) for v in volume.velocity_km_s])
    counts = np.array([nodes.interpolate(own, at_km) for own in rays])
    model = replace(run.model, volume=Volume(places, velocity_km_s), rays=counts)

    def against(other: Any, name: str) -> Figures:
        found = [bodies.recovery(other, model, phase) for phase in "PS"]
        yield f"correlation with {name}", ", ".join(f"{one.correlation:.3f}" for one in found)
        yield f"amplitude beside {name}", ", ".join(f"{one.amplitude:.2f}" for one in found)

    if run is not first:
        yield from against(first.model, "the first")
        apart_km = run.outcome.final.state.position_km - first.outcome.final.state.position_km
        yield "events from the first's, km", f"{np.median(np.linalg.norm(apart_km, axis=1)):.3f}"
    if truth is not None:
        yield from against(velsweep.read_model(truth / "true_model.csv"), "the truth")
        hypocentres = tables.hypocentres_of(run.plan, run.outcome, run.traced)
        yield "events' error, km", f"{np.median(errors_km(truth, hypocentres)):.3f}"


def main(argv: list[str] | None = None) -> None:
    """Print a table with a column for each method."""
    parser = argparse.ArgumentParser(prog="scripts/benchmark methods", description=__doc__)
    parser.add_argument("study", type=Path, help="a folder of `explore`")
    parser.add_argument("--truth", type=Path, help="the folder of benchmarks.bodies behind it")
    parser.add_argument("--only", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    given, columns, first = parser.parse_args(argv), {}, None
    warnings.simplefilter("ignore", velsweep.VelsweepWarning)
    with Progress(False) as progress, TaskPool(None, PlacingJob(), progress) as pool:
        placed = place_events(read_source(given.study, None, None), pool)
    with threadpool_limits(1):
        for name in given.only:
            source = read_source(given.study, None, VARIANTS[name])
            run = invert(make_plan(source, *placed, lambda n_nodes: None))
            first = first or run
            columns[name] = dict([*costs_and_errors(run), *likeness(run, first, given.truth)])
    print("Errors are RMS / 99th percentile / largest. Pairs are of Vp and Vs. Events are medians.")
    print_header(["", *columns])
    for row in pd.DataFrame(columns).fillna("").itertuples():
        print_row(row)

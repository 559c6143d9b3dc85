"""Time an iteration of `tomography` beside a cycle of tomoDD-SP, each on one core.

Both get the events, the picks and the nodes of a finished store. tomoDD-SP starts from the store's
model, as `export` writes it, and from its hypocentres. It has no station terms, so those are taken
off its picks. It gets no differential times, which would slow it. A cycle is a joint step and then
a relocation.

Build tomoDD-SP with -O3, without its bounds checks, and with arrays little larger than the problem.
It clears `maxpar` numbers for every ray, so a large `maxpar` flatters velsweep.

Its rays have segments of up to 10 km, which puts their times 1 % off. To check that it reads the
exported model rightly, build it again with `mins = 0.5` in bw_rayTracing.f90.
"""

import argparse
import os
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from threadpoolctl import threadpool_limits

import velsweep
from explorer.location import rays_in
from workers.inversion.tomography.stages import FINAL, Iteration, Stage
from workers.problem import EARTH_RADIUS_KM, Floats, S
from workers.volume import Volume

_DAMPING, _SMOOTHING = 150, 15
_GLOBAL_ROWS, _GLOBAL_LAYERS = 449, 17  # of a whole-Earth model, which no ray here reaches


def iteration_times_s(tomogram: velsweep.Tomogram) -> pd.Series:
    """Run it again, for the CPU time of each 3-D iteration by stage, with its failed steps."""
    plan, times_s, stages = tomogram.plan, [], []

    def timed(stage: Stage, _: int, compute: Callable[[], Iteration]) -> Iteration:
        start_s = time.process_time()
        iteration = compute()
        if not np.isnan(stage.smoothing):
            times_s.append(time.process_time() - start_s)
            stages.append(stage.name)
        return iteration

    with threadpool_limits(1):
        plan.course(plan.tracer.trace, timed).run(plan.start)
    return pd.Series(times_s, stages)


def _numbered_picks(tomogram: velsweep.Tomogram) -> pd.DataFrame:
    picks, problem = tomogram.residuals, tomogram.study.problem
    return picks.assign(
        event=problem.pick_event + 1,
        station=[f"S{number}" for number in problem.pick_station],
        observed_s=picks["traveltime_s"] + picks["residual_s"],
        weight=picks["sigma_s"].min() / picks["sigma_s"],
    )


def _pick_lines(picks: pd.DataFrame) -> Iterator[str]:
    for event, own in picks.groupby("event"):
        yield f"# {event}"
        for pick in own.itertuples():
            yield f"{pick.station} {pick.observed_s:.4f} {pick.weight:.4f} {pick.phase}"


def _control_lines(events: pd.DataFrame, n_cycles: int) -> list[str]:
    latitude, longitude = events[["latitude", "longitude"]].median()
    steps = [f"1 -9 -9 -9 -9 1 1 -9 -9 1 {_DAMPING} {joint} 0.05 0.05" for joint in (1, 0)]
    return [
        *["", "", "", "", "events", "stations"],  # after four files of differential times
        *["start.loc", "final.loc", "", "start.res", "", "final.res", "", ""],
        *["model.log", "final.vp", "final.vs", "final.vp_vs", "picks", ""],
        "2 3 10000",  # catalogue times of P and S, at any distance
        "0 0 -1000",  # no clusters, and no step is repeated for events in the air
        f"2 2 {2 * n_cycles} 2 10 0.05",  # from the given hypocentres, by LSQR
        "2 0 0 0.5",
        f"{latitude:.4f} {longitude:.4f} 0 1",
        "0.5 9 0.2 6 1.4 3 0.4 0.2 0.05",  # limits of Vp, Vs and Vp/Vs, and of their steps
        f"{_SMOOTHING} " * 9,
        *steps * n_cycles,
        "0",
    ]


def _write_inputs(tomogram: velsweep.Tomogram, n_cycles: int, folder: Path) -> None:
    """Only travel times matter, so every event is given the same origin time."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The model was fitted with station delays")
        velsweep.export(tomogram.path, folder / "MOD", "tomodd-sp", stations=False)
    events, stations = tomogram.hypocentres, tomogram.study.stations
    depths_km = np.linspace(0, 6000, _GLOBAL_ROWS)
    files: dict[str, Iterable[str]] = {
        "control": _control_lines(events, n_cycles),
        "picks": _pick_lines(_numbered_picks(tomogram)),
        "events": (
            f"20200101 12000000 {at.latitude:.6f} {at.longitude:.6f} {at.depth_km:.4f} 0 0 0 0 "
            f"{number} {int(bool(at.shot))}"
            for number, at in enumerate(events.itertuples(), start=1)
        ),
        "stations": (
            f"S{number} {at.latitude:.6f} {at.longitude:.6f} {at.elevation_m:.1f}"
            for number, at in enumerate(stations.itertuples())
        ),
        "ak135.15.SKS": (f"{6371 - km:.1f} {km:.1f} 8 4.5 3.3" for km in depths_km),
        "layer-16.dat": map(str, np.linspace(0, 3000, _GLOBAL_LAYERS)),
    }
    for name, lines in files.items():
        (folder / name).write_text("\n".join([*lines, ""]))


def step_times_s(program: Path, n_cycles: int, folder: Path) -> Floats:
    """The CPU time of each (cycle, joint step or relocation), without reading the files."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "GFORTRAN_UNBUFFERED_PRECONNECTED": "y"}
    n_steps, clock_s, said = 2 * n_cycles, [], []
    # It prints these three numbers before and after each step.
    marks = [
        [str(n) for n in (end, n_steps, step + 1)] for step in range(n_steps) for end in (1, 2)
    ]
    with psutil.Popen(
        [program.resolve(), "control"], cwd=folder, env=environment, text=True, errors="replace",
        stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
    ) as process:  # fmt: skip
        for line in process.stdout:
            said.append(line)
            if line.split() in marks:
                clock_s.append(sum(process.cpu_times()[:2]))
    (folder / "output").write_text("".join(said))
    if len(clock_s) != len(marks):  # its status is 0 even if it gives up
        raise RuntimeError(f"tomoDD-SP failed in {folder}:\n{''.join(said[-10:])}")
    return np.diff(clock_s)[::2].reshape(n_cycles, 2)


def _residuals(path: Path) -> pd.DataFrame:
    names = ["station", "observed_s", "event", "other", "kind", "weight", "residual_ms"]
    table = pd.read_csv(path, sep=r"\s+", skiprows=1, usecols=range(7), names=names)
    return table.assign(phase=table["kind"].map({3: "P", 4: "S"}))


def _our_times_s(tomogram: velsweep.Tomogram) -> Floats:
    """In the model as tomoDD-SP takes it: on a sphere, with the sea level's velocities above."""
    study, events, (nodes, velocity_km_s) = (
        tomogram.study,
        tomogram.hypocentres,
        tomogram.model.volume,
    )
    below = nodes._replace(depth_km=np.unique(nodes.depth_km.clip(min=0)))
    sampled = np.array([nodes.interpolate(values, below.position_km()) for values in velocity_km_s])
    model = replace(tomogram.model, volume=Volume(below, sampled), rays=None)
    problem = study.problem
    event_km = np.column_stack([study.projection.table_km(events), events["depth_km"]])
    ends_km = event_km[problem.pick_event], problem.station_km[problem.pick_station]
    is_s = problem.pick_phase == S
    return rays_in(model, study.projection, EARTH_RADIUS_KM, is_s, *ends_km).time_s


def _agreement(tomogram: velsweep.Tomogram, folder: Path) -> Iterator[tuple[str, str]]:
    """tomoDD-SP's times in the exported model against ours, and how it fits in the end."""
    ours = _numbered_picks(tomogram).assign(time_s=_our_times_s(tomogram))
    theirs = _residuals(folder / "start.res").drop(columns=["observed_s", "weight"])
    both = ours.merge(theirs, on=["event", "station", "phase"])
    late_ms = 1e3 * (both["observed_s"] - both["time_s"]) - both["residual_ms"]
    yield "  its times less ours", f"{np.sqrt(np.mean(late_ms**2)):.1f} ms RMS, {len(both):,} rays"
    final = _residuals(folder / "final.res")
    rms_s = np.sqrt(np.average(final["residual_ms"] ** 2, weights=final["weight"] ** 2)) / 1e3
    yield "  weighted RMS in the end", f"{rms_s:.4f} s over {len(final):,} picks"


def _figures(
    tomogram: velsweep.Tomogram, program: Path, n_cycles: int, folder: Path
) -> Iterator[tuple[str, str]]:
    _write_inputs(tomogram, n_cycles, folder)
    joint_s, relocation_s = step_times_s(program, n_cycles, folder).mean(axis=0)
    yield "a cycle of tomoDD-SP", f"{joint_s + relocation_s:.2f} s, the mean of {n_cycles}"
    yield "  its joint step alone", f"{joint_s:.2f} s"
    yield from _agreement(tomogram, folder)
    times_s = iteration_times_s(tomogram)
    # All trace every ray, but only the last stage fits the held-out events too. It goes back to
    # the chosen model, so its first iteration may trace twice.
    for label, own_s in (("an iteration", times_s), ("a final iteration", times_s[[FINAL.name]])):
        mean_s = own_s.mean()
        yield f"{label} of velsweep", f"{mean_s:.2f} s, the mean of {len(own_s)}"
        yield "  faster than a cycle", f"{(joint_s + relocation_s) / mean_s:.1f} times"
        yield "  faster than a joint step", f"{joint_s / mean_s:.1f} times"


def main(argv: list[str] | None = None) -> None:
    """Print each figure as it comes."""
    parser = argparse.ArgumentParser(prog="scripts/benchmark tomodd", description=__doc__)
    parser.add_argument("store", type=Path, help="of a tomography, in latitude and longitude")
    parser.add_argument("program", type=Path, help="the executable of tomoDD-SP")
    parser.add_argument("--cycles", type=int, default=2, choices=range(1, 6))
    parser.add_argument("--keep", type=Path, help="a folder that keeps tomoDD-SP's files")
    arguments = parser.parse_args(argv)
    tomogram = velsweep.open_tomogram(arguments.store)
    shape = " x ".join(map(str, tomogram.model.volume.nodes.shape))
    print(f"{len(tomogram.hypocentres):,} events, {len(tomogram.residuals):,} picks, {shape} nodes")
    with tempfile.TemporaryDirectory() as name:
        folder = arguments.keep or Path(name)
        folder.mkdir(parents=True, exist_ok=True)
        for label, figure in _figures(tomogram, arguments.program, arguments.cycles, folder):
            print(f"  {label:<40} {figure}", flush=True)

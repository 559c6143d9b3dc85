"""`velsweep sample` beside mcmc_eq (Ryberg and Haberland, 2019), on the same synthetic picks.

The chains of mcmc_eq are kept in the folder, so a second run times velsweep alone.
"""

import argparse
import os
import resource
import subprocess
import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from distributed import Client
from numpy.typing import ArrayLike

import velsweep
from benchmarks.earths import generation, kinds
from benchmarks.earths.rays import Floats, first_arrival_s
from benchmarks.exploring import print_header, print_row

# mcmc_eq finds its times on a grid, in whose cells the velocity is constant. The truth is one that
# it can draw exactly: layers that end on the grid's planes, and get faster with depth.
STEP_KM, TOP_KM, N_PLANES, HALF_WIDTH_KM = 1.0, -1.0, 17, 18.0
LAYERS = pd.DataFrame(
    {"top_km": [-1.0, 2.0, 5.0, 9.0], "vp": [4.6, 5.4, 5.9, 6.3], "vp_vs": [1.85, 1.78, 1.73, 1.73]}
)
_WIDTH_KM, _N_EVENTS, _EVENT_DEPTH_KM = 30.0, 60, (1.0, 12.0)
_NETWORK = replace(
    kinds.KINDS["crust"], elevation_km=(0.1, 0.9), n_stations=(16, 16), reach=0.9, delay_s=0.1
)
_THINNING = 500  # accepted steps between the models that are written
_N_CHAINS = 4
_BURN_IN = 0.2  # the share of each chain that is dropped, as in `sample`
_LAYERS_FROM = 13  # the first word of a model's line that describes a layer
DEPTH_KM = np.arange(*_EVENT_DEPTH_KM, STEP_KM) + STEP_KM / 2  # amid the cells that hold events
QUANTITIES = ("Vp", "Vs", "Vp/Vs")

Figures = Iterator[tuple[str, str]]


class Run(NamedTuple):
    """One program's draws."""

    draws: Floats  # (chain, draw, quantity, depth)
    cpu_s: float
    start_cpu_s: float = 0.0  # of `explore`
    converged: bool = False  # by the verdict of `sample`

    def band(self) -> Floats:
        """The 2.5, 50 and 97.5 % points, as (point, quantity, depth)."""
        return np.quantile(self.draws, [0.025, 0.5, 0.975], axis=(0, 1))


def write_study(folder: Path, seed: int) -> None:
    """Write picks.csv and stations.csv with the truth beside them, and the picks for mcmc_eq."""
    rng = np.random.default_rng(seed)
    ground = generation.draw_ground(_NETWORK, _WIDTH_KM, rng)
    stations_km = generation.draw_stations_km(_NETWORK, _WIDTH_KM, ground, rng)
    epicentre_km = rng.uniform(-0.35, 0.35, (_N_EVENTS, 2)) * _WIDTH_KM
    events_km = np.column_stack([epicentre_km, rng.uniform(*_EVENT_DEPTH_KM, _N_EVENTS)])
    tables = generation.place_tables(_NETWORK, stations_km, events_km, None, rng)
    model = LAYERS.assign(vs=LAYERS["vp"] / LAYERS["vp_vs"]).loc[LAYERS.index.repeat(2)]
    model["depth_km"] = np.append(model["top_km"][1:], TOP_KM + STEP_KM * N_PLANES)

    def times_s(phase: str, event: np.ndarray, station: np.ndarray, distance_km: Floats) -> Floats:
        ends_km = distance_km, events_km[event, 2], stations_km[station, 2]
        return first_arrival_s(model["depth_km"], model[f"v{phase.lower()}"], *ends_km)

    picks = generation.draw_picks(_NETWORK, _WIDTH_KM, tables, times_s, rng)
    truth = model[["depth_km", "vp", "vs"]]
    generation.write_tables({**tables, "true_model": truth, "picks": picks}, folder)
    (folder / "picks.mcmc").write_text(picks_text(picks, tables["stations"]))


def picks_text(picks: pd.DataFrame, stations: pd.DataFrame) -> str:
    """In km from the network's middle. Each sigma of a phase is a class, with its own noise."""
    places = stations.set_index("station").assign(number=range(len(stations)))
    places[["x_km", "y_km"]] -= places[["x_km", "y_km"]].agg(["min", "max"]).mean()
    grade = picks.groupby("phase")["sigma_s"].rank(method="dense").astype(int) - 1
    picks, lines = picks.assign(grade=grade).join(places, on="station"), []
    for number, (_, own) in enumerate(picks.groupby("event")):
        first, n_p = own["time"].min(), np.count_nonzero(own["phase"] == "P")
        lines.append(f"# {number} {n_p} {len(own) - n_p} {first.timestamp():.6f}")
        lines += [
            f"{p.station} {p.number} {p.phase} {p.x_km:.4f} {p.y_km:.4f} {-p.elevation_m / 1e3:.4f}"
            f" {(p.time - first).total_seconds():.4f} {p.grade}"
            for p in own.itertuples()
        ]
    return "\n".join([*lines, ""])


def settings_text(seed: int) -> str:
    """The box is no larger than it must be, and the steps are sized to this posterior."""
    n_across = round(2 * HALF_WIDTH_KM / STEP_KM) + 1
    lines = [
        *[STEP_KM, n_across, n_across, N_PLANES, -HALF_WIDTH_KM, -HALF_WIDTH_KM, TOP_KM],
        *[N_PLANES, 3.0, 8.0, 1.5, 2.2],  # bounds on the number of layers, Vp and Vp/Vs
        *[0.005, 1.0, -1.0, 1.0],  # bounds on the noise and the station terms
        *[1.0, 1.0],  # unused
        *[1.0, 0.12, 0.025, 0.004],  # steps of a layer's depth, Vp, Vp/Vs and the noise
        *["0.2 4", 0.2, 0.3, 0.02],  # steps of an event, 4 times longer at first, and of a term
        -0.05,  # no layer is slower than the one above it
        "0 0 0.0 0.0",  # the terms have a mean of zero
        0,  # constant layers
        f"5000 {10**9}",  # the limit on CPU time ends the chain
        _THINNING,
        f"{seed} 1",
        "QN QQQQVRRRRPBDMN",  # the cheap moves, of events and terms, are tried most
        *["0 VRN", "1 unused 1"],
        *["4.8 0.3 0.1", "1.78 0.05", "5 2", 0.2, "0.0 0.0", "0.5 0.5"],  # a random start
    ]
    return "".join(f"{line}\n" for line in lines)


def run_chains(program: Path, folder: Path, cpu_s: int) -> None:
    """Run the chains side by side, each for `cpu_s`, and note the CPU time that each took."""
    processes = []
    for chain in range(_N_CHAINS):
        (folder / f"chain{chain}.dat").write_text(settings_text(seed=chain + 1))
        command = [str(program.resolve()), f"chain{chain}.dat", f"chain{chain}.out", "picks.mcmc"]
        process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
        resource.prlimit(process.pid, resource.RLIMIT_CPU, (cpu_s, cpu_s))
        processes.append(process)
    usages = [os.wait4(process.pid, 0)[2] for process in processes]
    used_s = pd.Series([usage.ru_utime + usage.ru_stime for usage in usages], name="cpu_s")
    used_s.to_csv(folder / "chains.csv", index_label="chain")


def _quantities(vp: Floats, vp_vs: Floats) -> Floats:
    return np.array([vp, vp / vp_vs, vp_vs])


def _read_chain(path: Path) -> Floats:
    """The models as its travel times see them: a cell takes the nucleus nearest to its top."""
    models = []
    for line in path.read_text().split("\n")[:-1]:  # the last line may have been cut
        if line.startswith("mod"):
            nucleus_km, vp, vp_vs = np.array(line.split()[_LAYERS_FROM:], float).reshape(-1, 3).T
            nearest = np.abs(DEPTH_KM[:, None] - STEP_KM / 2 - nucleus_km).argmin(axis=1)
            models.append(_quantities(vp[nearest], vp_vs[nearest]))
    if not models:
        raise SystemExit(f"{path} holds no model: mcmc_eq failed, or had too little time.")
    return np.array(models[int(_BURN_IN * len(models)) :])


def read_chains(folder: Path) -> Run:
    """All chains, thinned evenly to the length of the shortest."""
    used_s = pd.read_csv(folder / "chains.csv")["cpu_s"]
    chains = [_read_chain(folder / f"chain{chain}.out") for chain in used_s.index]
    shares = np.linspace(0, 1, min(map(len, chains)), endpoint=False)
    return Run(
        np.array([own[(shares * len(own)).round().astype(int)] for own in chains]), used_s.sum()
    )


def _draws_of(samples: "velsweep.Samples") -> Floats:
    shape = samples.posterior.sizes["chain"], samples.posterior.sizes["draw"]
    models = (samples.model(*place) for place in np.ndindex(shape))
    vp, vs = np.transpose(
        [[m.velocity(phase, DEPTH_KM) for phase in "PS"] for m in models], (1, 0, 2)
    )
    return _quantities(vp, vp / vs).swapaxes(0, 1).reshape(*shape, len(QUANTITIES), -1)


def run_velsweep(folder: Path, seeds: list[int], minutes: float) -> Iterator[Run]:
    """`explore` once, then `sample` for each seed; all in this process, whose CPU time counts."""
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    files = folder / "picks.csv", folder / "stations.csv"
    with tempfile.TemporaryDirectory() as scratch:
        study, begun_s = Path(scratch) / "study", time.process_time()
        with Client(processes=False, n_workers=1, threads_per_worker=1, **loopback) as client:
            velsweep.explore(*files, study, minutes=minutes, client=client, progress=False)
        explore_s = time.process_time() - begun_s
        for seed in seeds:
            store, begun_s = Path(scratch) / f"{seed}.zarr", time.process_time()
            samples = velsweep.sample(study, store, seed=seed, workers=1, progress=False)
            cpu_s = time.process_time() - begun_s
            yield Run(_draws_of(samples), cpu_s, explore_s, samples.converged)


def _listed(values: ArrayLike, form: str) -> str:
    return ", ".join(format(value, form) for value in np.ravel(values))


def _percent(shares: Floats, form: str = ".0f") -> str:
    """Of each quantity, averaged over the depths."""
    return _listed(100 * shares.mean(axis=1), form)


def _rms_percent(values: Floats, others: Floats) -> str:
    return _listed(100 * np.sqrt(np.mean((values / others - 1) ** 2, axis=1)), ".1f")


def _effective(run: Run) -> Floats:
    """The median and the least of ArviZ's bulk sizes, over the quantities and the depths.

    The second row adds up those of single chains, and so overlooks any disagreement between them.
    """
    ess = partial(array_stats.ess, chain_axis=0, draw_axis=1, method="bulk")
    sizes = np.array([ess(run.draws), sum(ess(chain[None]) for chain in run.draws)])
    return np.column_stack([np.median(sizes, axis=(1, 2)), sizes.min(axis=(1, 2))])


def speeds(run: Run, rival: Run) -> Figures:
    """Burn-in and warm-up count as time."""
    sizes, r_hat = _effective(run), array_stats.rhat(run.draws, chain_axis=0, draw_axis=1)
    yield "CPU time, s", f"{run.cpu_s:,.0f}"
    yield "chains x draws", "{} x {}".format(*run.draws.shape)
    yield "R-hat: median, largest", _listed([np.median(r_hat), r_hat.max()], ".2f")
    yield "effective samples: median, least", _listed(sizes[0], ".0f")
    yield "the same, of each chain alone, added up", _listed(sizes[1], ".0f")
    yield "effective samples a second", _listed(sizes[0] / run.cpu_s, ".3g")
    if run is not rival:
        gain, whole_s = sizes / _effective(rival) * rival.cpu_s, run.cpu_s + run.start_cpu_s
        yield "converged, by its own verdict", "yes" if run.converged else "no"
        yield "times mcmc_eq's", _listed(gain[0] / run.cpu_s, ".0f")
        yield "the same, of each chain alone", _listed(gain[1] / run.cpu_s, ".0f")
        yield f"and with explore's {run.start_cpu_s:.0f} s", _listed(gain[1] / whole_s, ".0f")


def bands(run: Run, rival: Run) -> Figures:
    """Against the truth, and against the rival's."""
    low, middle, high = run.band()
    layer = LAYERS.iloc[np.searchsorted(LAYERS["top_km"], DEPTH_KM) - 1]
    true = _quantities(layer["vp"].to_numpy(), layer["vp_vs"].to_numpy())
    yield "mean width of the 95 % band, %", _percent((high - low) / middle, ".1f")
    yield "it holds the truth, % of depths", _percent((low <= true) & (true <= high))
    yield "the median's RMS error, %", _rms_percent(middle, true)
    if run is not rival:
        their_low, theirs, their_high = rival.band()
        shared = np.minimum(high, their_high) - np.maximum(low, their_low)
        either = np.maximum(high, their_high) - np.minimum(low, their_low)
        yield "RMS between the medians, %", _rms_percent(middle, theirs)
        yield "holds mcmc_eq's median, % of depths", _percent((low <= theirs) & (theirs <= high))
        yield "the bands' overlap, % of their union", _percent(shared.clip(0) / either)


def main(argv: list[str] | None = None) -> None:
    """Print a table with a column for mcmc_eq, and one for each seed of velsweep."""
    parser = argparse.ArgumentParser(prog="scripts/benchmark mcmc-eq", description=__doc__)
    parser.add_argument("folder", type=Path, help="for the picks and the chains of mcmc_eq")
    parser.add_argument("program", type=Path, nargs="?", help="mcmc_eq, unless it has run there")
    parser.add_argument("--cpu-minutes", type=float, default=30, help="for all its chains together")
    parser.add_argument("--explore-minutes", type=float, default=0.5)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], help="of `sample`")
    given = parser.parse_args(argv)
    if not (given.folder / "chains.csv").exists():
        if given.program is None:
            parser.error(f"{given.folder} holds no finished chains, so give the path of mcmc_eq")
        write_study(given.folder, seed=1)
        run_chains(given.program, given.folder, round(60 * given.cpu_minutes / _N_CHAINS))
    warnings.simplefilter("ignore", velsweep.VelsweepWarning)
    rival = read_chains(given.folder)
    runs = [rival, *run_velsweep(given.folder, given.seeds, given.explore_minutes)]
    print("Triples are of Vp, Vs and Vp/Vs.")
    print_header(["", "mcmc_eq", *(f"velsweep, seed {seed}" for seed in given.seeds)])
    columns = [pd.Series(dict([*speeds(run, rival), *bands(run, rival)])) for run in runs]
    for row in pd.concat(columns, axis=1).fillna("").loc[columns[1].index].itertuples():
        print_row(row)
    print("\nThe 95 % bands, with the first seed.")
    print_header(
        ["km", *(f"{name}, {who}" for name in QUANTITIES for who in ("mcmc_eq", "velsweep"))]
    )
    ends = np.array([run.band()[[0, 2]] for run in runs[:2]]).transpose(3, 2, 0, 1)
    for depth_km, own in zip(DEPTH_KM, ends, strict=True):
        print_row([depth_km, *(f"{low:.2f} to {high:.2f}" for low, high in own.reshape(-1, 2))])

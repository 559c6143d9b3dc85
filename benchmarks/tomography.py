"""Run `velsweep tomography` as a user would, on real picks or on hidden bodies, and score it."""

import argparse
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import velsweep
from benchmarks import bodies, real_sets
from benchmarks.exploring import Cost, explore, print_header, print_row, run_command

Figures = Iterator[tuple[str, str]]


def _study(picks: Path, stations: Path, folder: Path, minutes: float | None) -> Path:
    """A folder of `explore`, which is not what is timed here, and so is made only once."""
    if not (folder / "model.csv").exists():
        explore(picks, stations, folder, minutes)
    return folder


def _invert(store: Path, *arguments: object) -> tuple[velsweep.Tomogram, Cost]:
    if store.exists():
        raise SystemExit(f"{store} exists, so the time would mean nothing. Remove it.")
    cost = run_command(["tomography", *arguments, "--store", store], store.with_suffix(".log"))
    return velsweep.open_tomogram(store), cost


def _held_out_rms_s(work: Path, model: Path) -> float:
    """Of the events that neither `explore` nor `tomography` saw, located by least squares."""
    data = {"picks": work / "held_out.csv", "stations": work / "stations.csv"}
    settings = velsweep.Settings.model_validate({"data": data})
    with warnings.catch_warnings(action="ignore", category=velsweep.VelsweepWarning):
        residuals = velsweep.locate(settings, model, select=False).residuals
    return float(
        np.average(residuals["residual_s"] ** 2, weights=residuals["sigma_s"] ** -2) ** 0.5
    )


def held_out(given: argparse.Namespace, root: Path) -> Figures:
    """Every fifth event is kept from both commands."""
    work = real_sets.prepare(given.folder, root)
    study = _study(work / "train.csv", work / "stations.csv", work / "explored", given.minutes)
    yield "held-out weighted RMS, 1-D with terms", f"{_held_out_rms_s(work, study):.4f} s"
    for label, terms in (("with", "true"), ("without", "false")):
        result, _ = _invert(work / f"{label}.zarr", study, "--set", f"station_terms={terms}")
        yield f"3-D {label} terms", f"{_held_out_rms_s(work, result.path):.4f} s"


def whole(given: argparse.Namespace, root: Path) -> Figures:
    """The default run on all picks, and the likeness of its anomalies to those of other picks."""
    models = []
    for picks in sorted(given.folder.glob("picks*.csv")):
        study = _study(picks, given.folder / "stations.csv", root / picks.stem, given.minutes)
        result, cost = _invert(root / f"{picks.stem}.zarr", study)
        yield f"{picks.name}: the default run", f"{cost}, {len(result.iterations) - 1} iterations"
        models.append(result.model)
        if len(models) > 1:
            likeness = [bodies.recovery(models[-1], models[0], phase) for phase in "PS"]
            yield (
                "correlation of Vp, and of Vs",
                ", ".join(f"{x.correlation:.3f}" for x in likeness),
            )


def _hidden(kind: str, seed: int, root: Path, n_events: int | None = None) -> Path:
    folder = root / f"{kind}-{seed}{f'-{n_events}' if n_events else ''}"
    if not (folder / "picks.csv").exists():
        bodies.generate(kind, seed, folder, n_events, cache=root / f"{kind}-{seed}" / "fields")
    return folder


def _explored(folder: Path, minutes: float | None) -> Path:
    return _study(folder / "picks.csv", folder / "stations.csv", folder / "study", minutes)


def hidden(given: argparse.Namespace, root: Path) -> Figures:
    """Bodies of 10 %, with picks from another solver."""
    for kind in given.kinds:
        folder = _hidden(kind, given.seed, root)
        result, _ = _invert(folder / "tomo.zarr", _explored(folder, given.minutes))
        found = bodies.score(folder, result.model, result.hypocentres)
        for name, one in (("Vp", found.vp), ("Vs", found.vs)):
            figure = f"{one.correlation:.3f}, {one.amplitude:.2f} at {one.n_nodes:,} nodes"
            yield f"{kind}: correlation and amplitude of {name}", figure
        yield (
            f"{kind}: the events' error, and that in the true model",
            f"{found.error_km:.3f} km, {found.floor_km:.3f} km",
        )


def scaling(given: argparse.Namespace, root: Path) -> Figures:
    """Ten times the events of the hidden network, from one start and with every default."""
    few = _hidden("network", given.seed, root)
    start = _explored(few, given.minutes)
    n_events = pd.read_csv(few / "picks.csv")["event"].nunique()
    for folder in (few, _hidden("network", given.seed, root, 10 * n_events)):
        source = folder / "scaling.toml"
        source.write_text('[data]\npicks = "picks.csv"\nstations = "stations.csv"\n')
        result, cost = _invert(folder / "scaling.zarr", source, "--model", start)
        shape = "{} x {} x {} nodes".format(*result.model.volume.nodes.shape)
        yield f"{len(result.hypocentres):,} events, {shape}", str(cost)


_ON_REAL_PICKS, _ON_HIDDEN_BODIES = (held_out, whole), (hidden, scaling)


def main(argv: list[str] | None = None) -> None:
    """Print each figure as it comes."""
    parts = {part.__name__.replace("_", "-"): part for part in _ON_REAL_PICKS + _ON_HIDDEN_BODIES}
    parser = argparse.ArgumentParser(prog="scripts/benchmark tomography", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of picks.csv and stations.csv")
    parser.add_argument("--only", nargs="+", choices=parts)
    parser.add_argument("--kinds", nargs="+", choices=bodies.SETTINGS, default=bodies.SETTINGS)
    parser.add_argument("--seed", type=int, default=2, help="of the hidden bodies")
    parser.add_argument("--minutes", type=float, help="passed on to explore")
    parser.add_argument("--work", type=Path, help="keep the results here, and reuse the 1-D ones")
    given = parser.parse_args(argv)
    chosen = [parts[name] for name in given.only or ()]
    if not given.folder and set(chosen) & set(_ON_REAL_PICKS):
        parser.error("those parts need a folder of real picks")
    print_header(["", "Measured"])
    with tempfile.TemporaryDirectory() as scratch:
        root = (given.work or Path(scratch)).resolve()
        root.mkdir(parents=True, exist_ok=True)
        for part in chosen or (_ON_REAL_PICKS if given.folder else _ON_HIDDEN_BODIES):
            for row in part(given, root):
                print_row(row)

"""How soon `velsweep explore` shows a model and finishes, beside VELEST with station terms.

Both get the same picks. A start of VELEST is timed until it gains no more, and only the time inside
VELEST counts. Every model is scored alike: on those picks, with station terms solved for afresh,
under Huber's norm. Models on the screen are scored as they are printed.
"""

import argparse
import re
import shutil
import statistics
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import velsweep
from benchmarks import velest
from benchmarks.exploring import explore, print_header, print_row
from benchmarks.real_sets import settings_of

_COLUMNS = ("Model", "Time (s)", "In VELEST starts", "Misfit against its best", "Mean depth (km)")
_SHOWN = re.compile(r"^ *([\d.]+) +Vp (.+) km/s at (.+) km; Vp/Vs (.+?)(?: at (.+) km)?$", re.M)
_WARMING_MINUTES = 0.05


class Entry(NamedTuple):
    """A model, and how long it took to get."""

    name: str
    time_s: float
    model: velsweep.VelocityModel


def shown_models(log: str) -> list[Entry]:
    """The models that a timed log of `explore` shows on the way."""
    entries: list[Entry] = []
    for time_s, *lists in _SHOWN.findall(log):
        vp, vp_km, ratio, ratio_km = (np.array((text or "0").split(","), float) for text in lists)
        # Vs is curved wherever Vp/Vs changes.
        bends_km = np.setdiff1d([*ratio_km, *np.linspace(ratio_km[0], ratio_km[-1], 12)], vp_km)
        depth_km, vp = np.append(vp_km, bends_km), np.append(vp, np.interp(bends_km, vp_km, vp))
        order = np.argsort(depth_km, kind="stable")
        depth_km, vp = depth_km[order], vp[order]
        # The upper row of a jump takes the ratio above it.
        at_km = depth_km - 1e-9 * np.append(np.diff(depth_km) == 0, False)
        model = velsweep.VelocityModel.from_rows(
            depth_km, vp, vp / np.interp(at_km, ratio_km, ratio)
        )
        entries.append(Entry(f"explore, model {len(entries) + 1} on screen", float(time_s), model))
    return entries


def _by_velest(settings: velsweep.Settings, start: str, work: Path) -> Entry:
    result = velest.invert(settings, start, work / start)
    name = f"VELEST, {start} start, {result.n_iterations} iterations"
    return Entry(name, result.time_s, result.model)


def _by_explore(picks: Path, stations: Path, work: Path) -> list[Entry]:
    explore(picks, stations, work / "warming", _WARMING_MINUTES)  # compiles the kernels
    time_s = explore(picks, stations, work / "explored", None)
    log = (work / "explored.log").read_text()
    if not (work / "explored" / "report.html").exists():
        raise SystemExit(f"explore did not finish:\n{log}")
    model = velsweep.read_model(work / "explored" / "model.csv")
    assert isinstance(model, velsweep.VelocityModel)
    return [*shown_models(log), Entry("explore, finished", time_s, model)]


def main(argv: list[str] | None = None) -> None:
    """Print the table, in units of the median start."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks race", description=__doc__)
    parser.add_argument("folder", type=Path, help="with picks.csv and stations.csv")
    source = parser.parse_args(argv).folder
    if not shutil.which("velest"):
        parser.error("velest is not on the PATH")
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        picks, stations = work / "picks.csv", source / "stations.csv"
        table = pd.read_csv(source / "picks.csv", dtype=str, keep_default_na=False)
        velest.best_recorded(table).to_csv(picks, index=False)
        settings = settings_of(picks, stations)
        rivals = [_by_velest(settings, start, work) for start in velest.STARTS]
        entries = rivals + _by_explore(picks, stations, work)
        with warnings.catch_warnings(action="ignore", category=velsweep.VelsweepWarning):
            with_terms = settings.updated(misfit={"station_terms": True})
            fits = [velsweep.locate(with_terms, entry.model, select=False) for entry in entries]
    start_s = statistics.median(rival.time_s for rival in rivals)
    least = min(fit.misfit for fit in fits[: len(rivals)])
    print_header(_COLUMNS)
    for (name, time_s, _), fit in zip(entries, fits, strict=True):
        times = f"{time_s:.1f}", f"{time_s / start_s:.2f}"
        depth_km = fit.hypocentres["depth_km"].mean()
        print_row([name, *times, f"{fit.misfit / least - 1:+.1%}", f"{depth_km:.1f}"])

"""Locate with the real NonLinLoc: as a sweep built on it would have to, or in a 3-D export."""

import argparse
import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import velsweep
from explorer.exporting import export
from explorer.projection import distance_km
from explorer.study import Study
from explorer.velocity_model import VelocityModel
from explorer.volume_model import VolumeModel

PROGRAMS = ("Vel2Grid", "Grid2Time", "NLLoc")
_EVERY, _CUBES_KM = 20, (1.0, 0.5)

_LAYERS = """\
TRANS {transform}
INCLUDE model.in
VGOUT model/layers
VGTYPE P
VGTYPE S
VGGRID 2 {n_distances} {n_depths} 0 0 {top_km} {step} {step} {step} SLOW_LEN
GTFILES model/layers time/model {phase}
GTMODE GRID2D ANGLES_NO
LOCGRID {shape} {origin} {step} {step} {step} PROB_DENSITY SAVE
"""
_CUBES = """\
INCLUDE model.in
GTFILES model time/model {phase}
GTMODE GRID3D ANGLES_NO
{search_volume}
"""
# The oct-tree of NonLinLoc's own sample: 10 x 10 x 4 cells and 20,000 visits, fewer if it may
# stop at the first cell of 10 m.
# Its likelihood is velsweep's (L2, no model error), and only the summary is written.
_CONTROL = """\
CONTROL 0 54321
{grids}\
GT_PLFD 1.0e-3 0
LOCSIG velsweep benchmark
LOCFILES picks.obs NLLOC_OBS time/model loc/events
LOCHYPOUT SAVE_NLLOC_SUM
LOCSEARCH OCT 10 10 4 0.01 20000 5000 0 {stop_early:d}
LOCMETH GAU_ANALYTIC 9999 4 -1 -1 -1 -1 -1 1
LOCGAU 0.0 0.0
LOCPHASEID P P
LOCPHASEID S S
LOCQUAL2ERR 0.1 0.5 1.0 2.0 99999.9
LOCANGLES ANGLES_NO 5
"""

_SUMMARY = re.compile(
    r'^NLLOC "[^"]*" "(?P<status>\w+)".*?'
    r"^HYPOCENTER +x (?P<x_km>\S+) y (?P<y_km>\S+) z (?P<depth_km>\S+).*?"
    r"^GEOGRAPHIC .*? Lat (?P<latitude>\S+) Long (?P<longitude>\S+).*?"
    r"^QUALITY .*? RMS (?P<rms_s>\S+) Nphs (?P<n_picks>\d+)",
    re.MULTILINE | re.DOTALL,
)


def is_installed() -> bool:
    """Whether the three programs are on the PATH."""
    return all(shutil.which(program) for program in PROGRAMS)


def _layers(study: Study, phase: str) -> str:
    lattice, station_km = study.problem.lattice, study.problem.station_km
    step_km = lattice.spacing_km
    ends_km = np.array([lattice.axis_km(axis)[[0, -1]] for axis in range(3)])
    offsets_km = np.abs(station_km[:, :2, None] - ends_km[:2]).max(axis=2)
    top_km = min(ends_km[2, 0], station_km[:, 2].min()) - step_km
    bottom_km = max(ends_km[2, 1], station_km[:, 2].max()) + step_km
    centre = study.projection
    return _LAYERS.format(
        transform=(
            "NONE"
            if centre.is_local
            else f"TRANS_MERC WGS-84 {centre.latitude} {centre.longitude} 0"
        ),
        n_distances=int(np.hypot(*offsets_km.T).max() / step_km) + 4,
        n_depths=int(np.ceil((bottom_km - top_km) / step_km)) + 1,
        top_km=f"{top_km:.6f}",
        step=step_km,
        phase=phase,
        shape=" ".join(map(str, lattice.shape)),
        origin=" ".join(f"{value:.6f}" for value in lattice.origin_km),
    )


def _cubes(exported: str, phase: str) -> str:
    (search_volume,) = re.findall("LOCGRID .*", exported)
    return _CUBES.format(phase=phase, search_volume=search_volume)


def _observations(study: Study, renamed: dict[str, str]) -> str:
    lines = []
    for _, picks in study.picks.groupby("event", sort=False):
        lines += [
            f"{renamed.get(pick.station, pick.station)} ? ? ? {pick.phase} ? "
            f"{pick.time:%Y%m%d %H%M %S.%f} GAU {pick.sigma_s:.4e} -1 -1 -1"
            for pick in picks.itertuples()
        ]
        lines.append("")
    return "\n".join(lines) + "\n"


def write_inputs(
    study: Study,
    model: VelocityModel | VolumeModel,
    folder: Path,
    delays: pd.DataFrame | None = None,
    stop_early: bool = True,
    spacing_km: float | None = None,
) -> None:
    """The exported model and stations, the picks, and a control file for each phase."""
    for name in ("model", "time", "loc"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    exported = folder / "model.in"
    written = export(
        study, exported, model=model, delays=delays, stations=True, spacing_km=spacing_km
    )
    (folder / "picks.obs").write_text(_observations(study, written.renamed))
    for phase in "PS":
        is_3d = isinstance(model, VolumeModel)
        grids = _cubes(exported.read_text(), phase) if is_3d else _layers(study, phase)
        (folder / f"{phase}.in").write_text(_CONTROL.format(grids=grids, stop_early=stop_early))


def run_programs(folder: Path) -> None:
    """Velocity grids unless exported, times for each station and phase, then the locations."""
    gridding = ["Vel2Grid P.in"] if "VGOUT" in (folder / "P.in").read_text() else []
    for command in (*gridding, "Grid2Time P.in", "Grid2Time S.in", "NLLoc P.in"):
        done = subprocess.run(
            command.split(), cwd=folder, capture_output=True, text=True, errors="replace"
        )
        said = done.stdout + done.stderr
        if done.returncode or "ERROR" in said:  # they can fail and still return 0
            raise RuntimeError(f"{command} failed in {folder}:\n{said[-2000:]}")


def read_hypocentres(study: Study, folder: Path) -> pd.DataFrame:
    """NLLoc's locations in the order of the events, once sure that it did the whole work."""
    summary = (folder / "loc" / "events.sum.grid0.loc.hyp").read_text(errors="replace")
    found = pd.DataFrame(match.groupdict() for match in _SUMMARY.finditer(summary))
    if len(found) != len(study.events):
        raise RuntimeError(f"NLLoc located {len(found)} of {len(study.events)} events in {folder}")
    found = found.astype(dict.fromkeys(found.columns.drop("status"), float))
    # An event on the volume's edge is searched in full, but REJECTED.
    n_located, n_picks = (found["status"] == "LOCATED").sum(), found["n_picks"].sum()
    if n_located < 0.9 * len(found) or n_picks != len(study.picks):
        raise RuntimeError(
            f"NLLoc accepted {n_located} of {len(found)} events, with {n_picks:.0f} of "
            f"{len(study.picks)} picks, in {folder}"
        )
    return found


def seconds_per_model(
    study: Study, model: VelocityModel, folder: Path, stop_early: bool = True
) -> float | None:
    """Wall time on one core to score `model` on all events; None without NonLinLoc."""
    if not is_installed():
        return None
    folder = Path(folder)
    write_inputs(study, model, folder, stop_early=stop_early)
    start = time.perf_counter()
    run_programs(folder)
    seconds = time.perf_counter() - start
    read_hypocentres(study, folder)
    return seconds


def main() -> None:
    """Locate every 20th event in a 3-D model, by `velsweep locate` and by NonLinLoc."""
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.nonlinloc", description=main.__doc__
    )
    parser.add_argument("store", type=Path, help="of velsweep tomography")
    parser.add_argument("folder", type=Path, help="with picks.csv and stations.csv")
    given = parser.parse_args()
    if not is_installed():
        parser.error(f"{', '.join(PROGRAMS)} must be on the PATH")
    picks = pd.read_csv(given.folder / "picks.csv", dtype=str, keep_default_na=False)
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        some = picks[picks["event"].isin(picks["event"].unique()[::_EVERY])]
        some.to_csv(work / "picks.csv", index=False)
        data = {"picks": work / "picks.csv", "stations": given.folder.resolve() / "stations.csv"}
        settings = velsweep.Settings.model_validate({"data": data, "misfit": {"norm": "l2"}})
        located = velsweep.locate(settings, given.store, select=False)
        ours = located.hypocentres
        for cube_km in _CUBES_KM:
            write_inputs(located.study, located.model, work, located.delays, spacing_km=cube_km)
            run_programs(work)
            theirs = read_hypocentres(located.study, work)
            level_km = distance_km(
                theirs["latitude"], theirs["longitude"], ours["latitude"], ours["longitude"]
            )
            down_km = np.abs(theirs["depth_km"] - ours["depth_km"])
            print(
                f"{len(ours)} events, cubes of {cube_km:g} km, median and largest distance: "
                f"{np.median(level_km):.2f} and {level_km.max():.2f} km in epicentre, "
                f"{np.median(down_km):.2f} and {down_km.max():.2f} km in depth"
            )


if __name__ == "__main__":
    main()

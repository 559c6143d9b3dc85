"""Run other seismologists' programs on exported files."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest


def needs(*programs):
    missing = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(bool(missing), reason=f"{', '.join(missing)}: not on the PATH")


def run(command, folder, stdin=""):
    done = subprocess.run(
        command,
        cwd=folder,
        input=stdin,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=100,
    )
    assert done.returncode == 0, done.stdout[-1000:] + done.stderr
    return done.stdout + done.stderr


def _hemisphere(degrees, letters):
    return letters[int(degrees < 0)]


def _cnv(picks, origins, renamed):
    lines = []
    for origin in origins.itertuples():
        time = origin.time.round("10ms")
        lines.append(
            f"{time:%y%m%d %H%M} {time.second + time.microsecond / 1e6:5.2f} "
            f"{abs(origin.latitude):7.4f}{_hemisphere(origin.latitude, 'NS')} "
            f"{abs(origin.longitude):8.4f}{_hemisphere(origin.longitude, 'EW')} "
            f"{origin.depth_km:7.2f}   1.00"
        )
        cells = [
            f"{renamed.get(pick.station, pick.station):<4}{pick.phase}{getattr(pick, 'grade', 0)}"
            f"{(pick.time - time).total_seconds():6.2f}"
            for pick in picks[picks["event"] == origin.event].itertuples()
        ]
        lines += ["".join(cells[first : first + 6]) for first in range(0, len(cells), 6)] + [""]
    return "\n".join([*lines, "9999", ""])


def velest(folder, picks, origins, renamed, use_delays, iterations=7, ratio=0, invert_delays=0):
    """Relocate from `origins` with model.mod and model.sta; `ratio` 0 keeps the model fixed."""
    latitude, longitude = origins[["latitude", "longitude"]].median()
    control = [
        "exported model",
        f"{latitude:.4f} {-longitude:.4f} 0 0.0 0 0.0 0",
        f"{len(origins)} 0 0.0",
        "0 0",
        "200.0 0 -1.0 0.2 5.0 0",
        "2 0.25 1.8 2",
        "0.01 0.01 0.01 1.0 0.1",
        f"{invert_delays} 0 0 1 {int(use_delays)}",
        "1 1 1 0",
        "0 0 0 0 0 0 0",
        f"0.001 {iterations} {ratio}",
        *["model.mod", "model.sta", "", "", "", "", "", "picks.cnv", ""],
        *["main.out", "single.out", "final.cnv", "final.sta"],
    ]
    (folder / "velest.cmn").write_text("\n".join(control) + "\n")
    (folder / "picks.cnv").write_text(_cnv(picks, origins, renamed))
    said = run(["velest"], folder)
    assert "STOP" not in said.replace("STOP ...end...", "") and "WARNING:  Station" not in said, (
        said
    )
    headers = [
        line
        for line in (folder / "final.cnv").read_text().splitlines()
        if len(line) in range(66, 70) and line[25] in "NS"
    ]
    return pd.DataFrame(
        {
            "latitude": [float(line[18:25]) * (1 - 2 * (line[25] == "S")) for line in headers],
            "longitude": [float(line[27:35]) * (1 - 2 * (line[35] == "W")) for line in headers],
            "depth_km": [float(line[36:43]) for line in headers],
            "rms_s": [float(line[62:67]) for line in headers],
        }
    )


def hypodd_times(folder, stations, events):
    """The P and S times that hypoDD computes in model.inp, for every event and station."""
    (folder / "station.dat").write_text(
        stations[["station", "latitude", "longitude", "elevation_m"]].to_csv(
            sep=" ", header=False, index=False
        )
    )
    (folder / "event.dat").write_text(
        "".join(
            f"20200101 0 {row.latitude:.5f} {row.longitude:.5f} {row.depth_km:.3f} 1 0 0 0 {n}\n"
            for n, row in enumerate(events.itertuples(), start=1)
        )
    )
    # Times of no weight to speak of and heavy damping, so that the events stay where they are.
    same = "".join(f"{name} 1.0 1.001 1.0 P\n" for name in stations["station"])
    (folder / "dt.ct").write_text("".join(f"# {n} {n + 1}\n{same}" for n in range(1, len(events))))
    control = ["hypoDD_2", "", "dt.ct", "event.dat", "station.dat", "loc", "reloc", "", "", "src"]
    control += ["2 3 200", "0 0 -999 -999 -999", "2 2 0 1", "1 -9 -9 -9 -9 1 1 -9 -9 10000"]
    (folder / "hypoDD.inp").write_text(
        "\n".join(control) + "\n" + (folder / "model.inp").read_text() + "0\n"
    )
    run(["hypoDD", "hypoDD.inp"], folder)
    rows = [line.split() for line in (folder / "src").read_text().splitlines()]
    table = pd.DataFrame(
        np.array([[row[0], row[4], row[5], row[9], row[10]] for row in rows], dtype=float),
        columns=["event", "elevation_km", "distance_km", "P", "S"],
    )
    return table.assign(depth_km=events["depth_km"].to_numpy()[table["event"].astype(int) - 1])


def hypoinverse(folder, stations, picks):
    """Locate with model.crh and model_s.crh, north of the equator and east of Greenwich."""
    (folder / "stations.sta").write_text(
        "".join(
            f"{row.station:<5} XX  HHZ  {int(row.latitude):2d} {row.latitude % 1 * 60:7.4f}N"
            f"{int(row.longitude):3d} {row.longitude % 1 * 60:7.4f}E{round(row.elevation_m):4d}\n"
            for row in stations.itertuples()
        )
    )
    lines = []
    for _, event in picks.groupby("event", sort=False):
        minute = event["time"].min().floor("min")
        lines.append(f"{minute:%Y%m%d%H%M}")
        for pick in event.itertuples():
            seconds = f"{(pick.time - minute).total_seconds():5.2f}"
            start = f"{pick.station:<5}XX  HHZ "
            if pick.phase == "P":
                lines.append(f"{start}IP 0{minute:%Y%m%d%H%M}{seconds}")
            else:
                lines.append(f"{start}   4{minute:%Y%m%d%H%M}{'':12}{seconds}ES 0")
        lines.append("")
    (folder / "picks.arc").write_text("\n".join(lines) + "\n")
    commands = ["200 T 2000 0", "LET 5 2 0 0 0", "H71 1 1 3", "STA 'stations.sta'", "ZTR 5 F"]
    commands += ["CRH 1 'model.crh'", "CRH 2 'model_s.crh'", "SAL 1 2", "POS 1", "COP 3"]
    commands += ["PHS 'picks.arc'", "SUM 'events.sum'", "LOC", "STO"]
    said = run(["hyp1.40"], folder, "\n".join(commands) + "\n")
    assert "BAD DATA" not in said, said
    cards = (folder / "events.sum").read_text().splitlines()
    return pd.DataFrame(
        {
            "latitude": [int(card[16:18]) + int(card[19:23]) / 6000 for card in cards],
            "longitude": [int(card[23:26]) + int(card[27:31]) / 6000 for card in cards],
            "depth_km": [int(card[31:36]) / 100 for card in cards],
            "rms_s": [int(card[48:52]) / 100 for card in cards],
        }
    )

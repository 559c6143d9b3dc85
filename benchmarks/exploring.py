"""Run `velsweep explore` as a user would, and print Markdown tables."""

import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from subprocess import PIPE, STDOUT, Popen


def explore(picks: Path, stations: Path, output: Path, minutes: float | None) -> float:
    """The wall time in s. Each line said goes, after its time, to a .log file beside `output`."""
    command = [sys.executable, "-m", "explorer", "explore", str(picks), str(stations)]
    command += ["--output", str(output), *(["--minutes", str(minutes)] if minutes else [])]
    if output.exists():  # the command would carry on from it, and the time would mean nothing
        raise SystemExit(f"{output} exists. Remove it, or score it as it is with --score-only.")
    start_s = time.perf_counter()
    with (
        output.with_suffix(".log").open("w", buffering=1) as log,
        Popen(command, stdout=PIPE, stderr=STDOUT, text=True) as process,
    ):
        for line in process.stdout or ():
            log.write(f"{time.perf_counter() - start_s:7.2f} {line}")
    return time.perf_counter() - start_s


def print_row(cells: Iterable[object]) -> None:
    """Print one row of a table at once."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(names: Sequence[str]) -> None:
    """Print the first two lines of a table."""
    print_row(names)
    print("|" + "---|" * len(names), flush=True)

"""Run commands as a user would, and print Markdown tables."""

import os
import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from subprocess import PIPE, STDOUT, Popen
from typing import NamedTuple


class Cost(NamedTuple):
    """What a command took."""

    wall_s: float
    largest_process_mb: float

    def __str__(self) -> str:
        return f"{self.wall_s:.0f} s, largest process {self.largest_process_mb:,.0f} MB"


def run_command(arguments: Sequence[object], log_path: Path) -> Cost:
    """Run `velsweep` with these arguments. Each line said goes, after its time, to the log."""
    command = [sys.executable, "-m", "explorer", *map(str, arguments)]
    start_s = time.perf_counter()
    with (
        log_path.open("w", buffering=1) as log,
        Popen(command, stdout=PIPE, stderr=STDOUT, text=True) as process,
    ):
        for line in process.stdout or ():
            log.write(f"{time.perf_counter() - start_s:7.2f} {line}")
        _, _, usage = os.wait4(process.pid, 0)
    return Cost(time.perf_counter() - start_s, usage.ru_maxrss / 1e3)  # Linux counts kB


def explore(picks: Path, stations: Path, output: Path, minutes: float | None) -> float:
    """The wall time in s. The log is a .log file beside `output`."""
    if output.exists():  # the command would carry on from it, and the time would mean nothing
        raise SystemExit(f"{output} exists. Remove it, or score it as it is with --score-only.")
    arguments = ["explore", picks, stations, "--output", output]
    arguments += ["--minutes", minutes] if minutes else []
    return run_command(arguments, output.with_suffix(".log")).wall_s


def print_row(cells: Iterable[object]) -> None:
    """Print one row of a table at once."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(names: Sequence[str]) -> None:
    """Print the first two lines of a table."""
    print_row(names)
    print("|" + "---|" * len(names), flush=True)

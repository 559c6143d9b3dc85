"""Kill the driver of a sweep on this machine, and check what each kill leaves."""

import os
import random
import signal
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import psutil

from explorer.store.lock import read_heartbeat
from explorer.store.reader import StoreReader
from explorer.synthetic import corinth_like
from soaking.comparing import require_same_arrays

# The moments of one round on one store, each with the longest delay in s after it begins.
MOMENTS = {"creating": 0.1, "sweeping": 0.1, "certifying": 0.5, "starting": 3.0, "storing": 0.03}
ROUND = ("creating", "sweeping", "certifying", "starting", "storing")
LONG_ROUND = ("creating", "starting", "sweeping", "sweeping", "certifying", "storing")
PATIENCE_S = 600


def write_sweep(folder: Path) -> Path:
    """A sweep of a few seconds, in many blocks."""
    vp = [
        {"depth_km": 0, "min": 3.85, "max": 4.65, "step": 0.1},
        {"depth_km": 4, "min": 5.0, "max": 5.8, "step": 0.1},
        {"depth_km": 8, "min": 6.2, "max": 6.4, "step": 0.1},
    ]
    return corinth_like(n_events=60).write(folder, models={"vp": vp})


def start(config: Path, store: Path, use_resume: bool) -> subprocess.Popen[str]:
    words = (
        ["resume", store] if use_resume and store.exists() else ["run", config, "--store", store]
    )
    return subprocess.Popen(
        [sys.executable, "-m", "explorer", *map(str, words), "--workers", "2"],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def require_success(driver: subprocess.Popen[str]) -> None:
    _, errors = driver.communicate(timeout=PATIENCE_S)
    if driver.returncode:
        sys.exit(f"A run ended with status {driver.returncode}:\n{errors}")


def has_begun(moment: str, store: Path, pid: int, rng: random.Random) -> Callable[[], bool]:
    def count_blocks() -> int:
        return len(list(store.glob("misfit/c.*")))

    # Counted in blocks, so that a slow machine is caught at the same points as a quick one.
    enough_blocks = count_blocks() + rng.randint(1, 25)

    def in_stage() -> bool:
        beat = read_heartbeat(store)
        return (beat.get("pid"), beat.get("stage")) == (pid, moment)

    return {
        "starting": lambda: True,
        "sweeping": lambda: count_blocks() >= enough_blocks,
        "creating": store.with_name(f".{store.name}.creating").exists,
        "storing": (store / "run" / "new-certification").exists,
    }.get(moment, in_stage)


def kill_at(moment: str, driver: subprocess.Popen[str], store: Path, rng: random.Random) -> bool:
    """Kill the driver, alone or with its workers. False if it finished first."""
    begun, deadline = has_begun(moment, store, driver.pid, rng), time.monotonic() + PATIENCE_S
    while driver.poll() is None and not begun() and time.monotonic() < deadline:
        time.sleep(0.005)
    time.sleep(rng.uniform(0, MOMENTS[moment]))
    if driver.poll() is not None:
        require_success(driver)
        return False
    children = psutil.Process(driver.pid).children(recursive=True)
    rng.choice([os.kill, os.killpg])(driver.pid, signal.SIGKILL)
    try:
        # Every worker holds the driver's standard error open for as long as it lives.
        driver.communicate(timeout=30)
    except subprocess.TimeoutExpired:
        os.killpg(driver.pid, signal.SIGKILL)
        sys.exit(f"Workers outlived the driver: {[c.pid for c in children if c.is_running()]}")
    return True


def state_of(store: Path) -> str:
    """What a kill left, read as a query would: it must never look damaged."""
    if not store.exists():
        return "no store"
    reader = StoreReader(store)
    reader.verify()
    if reader.certification is not None:
        return "finished"
    if reader.complete:
        return "all blocks, uncertified"
    return "some blocks" if reader.n_done else "no blocks"


def soak_one_host(folder: Path, n_kills: int, rng: random.Random) -> None:
    config, unbroken = write_sweep(folder), folder / "unbroken.zarr"
    require_success(start(config, unbroken, False))
    left, n_rounds = Counter[str](), 0
    while left.total() < n_kills:
        n_rounds += 1
        store = folder / f"{n_rounds}.zarr"
        for moment in (ROUND if n_rounds % 2 else LONG_ROUND)[: n_kills - left.total()]:
            if kill_at(moment, start(config, store, rng.random() < 0.5), store, rng):
                left[state := state_of(store)] += 1
                print(f"Kill {left.total()}, while {moment}: {state}", flush=True)
        require_success(start(config, store, rng.random() < 0.5))
        require_same_arrays(store, unbroken)
    print(f"{left.total()} kills left: {dict(left)}. All {n_rounds} stores ended identical.")

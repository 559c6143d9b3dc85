"""Slurm's commands as two real clusters of version 22.05 answered them."""

import time

import pytest

from explorer.parallel import batch, connect, thread_bytes
from tests.explorer.sweep.harness import write_profile

pytest.importorskip("dask_jobqueue")

COMMANDS = {
    "sbatch": """echo submitted >>"$LOG"
        case "$*" in
        *--parsable*) echo "7${SBATCH_CLUSTERS:+;$SBATCH_CLUSTERS}" ;;
        *) echo "Submitted batch job 7${SBATCH_CLUSTERS:+ on cluster $SBATCH_CLUSTERS}" ;;
        esac""",
    "squeue": """echo asked >>"$LOG"
        case "$*" in *"$SBATCH_CLUSTERS") ;; *) echo "Invalid job id specified"; exit 1 ;; esac
        [ -n "$SQUEUE_STATES" ] || echo '7 test velsweep root PD 0:00 1 (Priority)'""",
    "scancel": """[ -n "$SCANCEL_PARTITION" ] || echo "cancelled $*" >>"$LOG" """,
}


@pytest.mark.parametrize(
    ("variables", "cancelled"),
    [
        ({"SBATCH_CLUSTERS": "there"}, "cancelled 7 --clusters=there"),
        ({"SQUEUE_STATES": "R", "SCANCEL_PARTITION": "other"}, "cancelled 7"),
    ],
)
def test_a_waiting_job_is_found_and_cancelled(variables, cancelled, tmp_path, monkeypatch):
    for name, script in COMMANDS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    log, profile = tmp_path / "log", write_profile(tmp_path)
    log.touch()
    for name, value in (variables | {"PATH": tmp_path, "LOG": log}).items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.setattr(batch, "_QUERY_SECONDS", (0, 0))
    monkeypatch.setattr(batch, "_ROUND_SECONDS", 0.01)
    with connect(cluster=profile) as client:
        assert list(thread_bytes(client).values()) == [450e6]  # of 1 GB, before any worker is there
        while log.read_text().count("asked") < 2 and client.status == "running":
            time.sleep(0.01)
    assert [line for line in log.read_text().splitlines() if line != "asked"] == [
        "submitted",
        cancelled,
    ]

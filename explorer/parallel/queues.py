"""Ask a batch system about one job, or cancel it."""

import asyncio
import os
import re
from typing import NamedTuple

# What is kept of the answer to a submission. Slurm adds the cluster, if one was chosen: that job
# is unknown here, or worse, its number is another job's.
JOB_ID = r"(?P<job_id>\d+(;\S+)?)"
# With these, the user's habits would filter what is listed and cancelled, or ask before it.
_HABITS = ("SQUEUE_", "SCANCEL_")


class _Commands(NamedTuple):
    """Each is followed by a job's number."""

    cancel: str
    query: tuple[str, ...]
    over: str  # what the query prints of a job that will run no more


_COMMANDS = {
    "slurm": _Commands(
        "scancel",
        ("squeue", "--noheader", "--jobs"),
        r"\A(CLUSTER: \S+)?\s*\Z|Invalid job id",
    ),
    "pbs": _Commands("qdel", ("qstat",), r"Unknown Job|has finished"),
    # A job that could not be started stays in the queue, in an error state.
    "sge": _Commands("qdel", ("qstat", "-j"), r"do not exist|(?m:^error reason)"),
    "lsf": _Commands("bkill", ("bjobs",), r"not found|\b(EXIT|DONE)\b"),
}


async def _answer(command: tuple[str, ...], job_id: str) -> str | None:
    number, _, cluster = job_id.partition(";")
    where = [f"--clusters={cluster}"] if cluster else []
    try:
        process = await asyncio.create_subprocess_exec(
            *(*command, number, *where),
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
            env={name: text for name, text in os.environ.items() if not name.startswith(_HABITS)},
        )
    except OSError:
        return None
    output, _ = await process.communicate()
    is_mute_failure = process.returncode and not output.strip()
    return None if is_mute_failure else output.decode(errors="replace")


async def is_over(system: str, job_id: str) -> bool:
    """Whether the batch system says that the job will run no more; False if it does not answer."""
    answer = await _answer(_COMMANDS[system].query, job_id)
    return answer is not None and re.search(_COMMANDS[system].over, answer) is not None


async def cancel(system: str, job_id: str) -> None:
    """Take a job out of the queue, if it is still there."""
    await _answer((_COMMANDS[system].cancel,), job_id)

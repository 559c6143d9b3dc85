"""One batch job of workers, built on dask-jobqueue's job classes.

Those paste paths into scripts as they are, so every path is quoted here first. The log's path goes
on the command line, because the directives of a script have no quoting to rely on.
"""

import math
import shlex
import signal
import sys
import threading
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from explorer.errors import InputError
from explorer.parallel.local import LOOPBACK
from explorer.parallel.processes import WORKER_ENVIRONMENT
from explorer.parallel.profile import ClusterProfile
from explorer.parallel.queues import JOB_ID

CERTIFICATE_FILE, KEY_FILE = "certificate.pem", "key.pem"
_JOB_NAME = "velsweep"
_CONNECT_SECONDS = 60  # a worker that finds no scheduler gives up after this
_MARGIN_SECONDS = (20, 300)  # workers leave this long before their wall time

# dask-jobqueue's class for each system, and its name for the account.
_JOB_CLASSES = {
    "slurm": ("SLURMJob", "account"),
    "pbs": ("PBSJob", "account"),
    "sge": ("SGEJob", "project"),
    "lsf": ("LSFJob", "project"),
}


def import_jobqueue() -> None:
    """Import the packages that batch systems need, or say how to install them."""
    if not (find_spec("dask_jobqueue") and find_spec("cryptography")):
        raise InputError(
            "--cluster needs two more packages: pip install dask-jobqueue cryptography"
        )
    if "dask_jobqueue" in sys.modules:
        return
    # Importing it takes over Ctrl-C, which Python allows in the main thread only.
    if threading.current_thread() is not threading.main_thread():
        raise InputError(
            "To use a cluster from a thread, import dask_jobqueue in the main one first."
        )
    handler = signal.getsignal(signal.SIGINT)
    try:
        import_module("dask_jobqueue")
    finally:
        signal.signal(signal.SIGINT, handler)


def lifetime_s(profile: ClusterProfile) -> int:
    """How long a worker works before it makes way for a new job."""
    least, most = _MARGIN_SECONDS
    return profile.walltime_s - min(max(least, profile.walltime_s // 20), most)


def _walltime(profile: ClusterProfile) -> str:
    if profile.system == "lsf":
        return "{:02d}:{:02d}".format(*divmod(math.ceil(profile.walltime_s / 60), 60))
    minutes, seconds = divmod(profile.walltime_s, 60)
    return "{:02d}:{:02d}:{:02d}".format(*divmod(minutes, 60), seconds)


def _submit_arguments(profile: ClusterProfile) -> list[str]:
    folder = str(profile.log_directory)
    return {
        "slurm": ["--parsable", f"--output={folder.replace('%', '%%')}/{_JOB_NAME}-%j.log"],
        "pbs": ["-j", "oe", "-o", f"{folder}/"],
        "sge": ["-o", f":{folder}/"],  # what stands before the first colon is a host
        "lsf": ["-o", f"{folder}/{_JOB_NAME}-%J.log"],
    }[profile.system]


def make_job(profile: ClusterProfile, scheduler: str, name: str, keys: Path) -> Any:
    """A job that is yet to be submitted. It starts one single-threaded worker per core."""
    job_class, account_argument = _JOB_CLASSES[profile.system]
    certificate = str(keys / CERTIFICATE_FILE)
    arguments = [
        *("--tls-ca-file", certificate, "--tls-cert", certificate),
        *("--tls-key", str(keys / KEY_FILE)),
        *("--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"),
        *("--lifetime", f"{lifetime_s(profile)}s"),
    ]
    arguments = [shlex.quote(argument) for argument in arguments]
    python, prologue = shlex.quote(str(profile.python)), list(profile.prologue)
    if not profile.interface:
        # Given no address, a worker would listen on all that its node has.
        host = shlex.quote(scheduler.partition("://")[2].rpartition(":")[0])
        prologue.append(f"address=$({python} -m explorer.parallel.address {host}) || exit")
        arguments += ["--host", '"$address"']
    # The batch system enforces the memory limit; a worker that paused short of it would hang.
    environment = WORKER_ENVIRONMENT | {"DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False"}
    # Grid Engine ignores "#!", and the queue's own shell is often csh.
    directives = ["-S /bin/bash"] * (profile.system == "sge") + list(profile.directives)
    options: dict[str, Any] = {account_argument: profile.account}
    if profile.resources:
        options["resource_spec"] = profile.resources
    job = getattr(import_module(f"dask_jobqueue.{profile.system}"), job_class)(
        scheduler=shlex.quote(scheduler),
        name=name,
        job_name=_JOB_NAME,
        queue=profile.queue,
        cores=profile.cores,
        processes=profile.cores,
        memory=profile.memory,
        walltime=_walltime(profile),
        job_extra_directives=directives,
        job_script_prologue=[
            *prologue,
            *(f"export {variable}={value}" for variable, value in environment.items()),
        ],
        python=python,
        protocol="tls",
        interface=profile.interface and shlex.quote(profile.interface),
        death_timeout=_CONNECT_SECONDS,
        worker_extra_args=arguments,
        **options,
    )
    job.submit_command = shlex.join([job.submit_command, *_submit_arguments(profile)])
    job.job_id_regexp = JOB_ID
    return job


def describe_job(profile: ClusterProfile) -> str:
    """The script of a job and how it would be submitted. Nothing is started or contacted."""
    import_jobqueue()
    keys = profile.key_directory / ".velsweep-keys-XXXX"
    job = make_job(profile, "tls://SCHEDULER:PORT", f"{_JOB_NAME}-1", keys)
    return (
        f"{job.job_script()}\n"
        f"# {profile.jobs} such jobs are kept in the queue, each submitted with:\n"
        f"# {job.submit_command}"
    )

"""Keep a number of worker jobs in a batch system's queue for as long as a run lasts.

Dask's adaptive scaling replaces only the workers it has seen. A job that is cancelled while it
waits, or whose script fails, would leave the run waiting for ever; so the queue is watched here.
"""

import asyncio
import ipaddress
import itertools
import os
import shutil
import socket
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
from distributed import Client, Security

from explorer.errors import InputError, VelsweepError, VelsweepWarning
from explorer.parallel import queues
from explorer.parallel.jobs import CERTIFICATE_FILE, KEY_FILE, import_jobqueue, make_job
from explorer.parallel.local import own_scheduler
from explorer.parallel.memory import expect_jobs
from explorer.parallel.profile import ClusterProfile
from explorer.parallel.signals import signals_held

_ROUND_SECONDS = 0.5
_LOST_SECONDS = 5.0  # time for a worker that crashed to be restarted within its job
_QUERY_SECONDS = (2.0, 120.0)  # a waiting job is asked after ever more rarely
_RESUBMIT_SECONDS = 30.0
_CANCEL_SECONDS = 60.0
_FAILURES_ALLOWED = 3


@dataclass
class _Submitted:
    job_id: str
    submitted_at: float
    queried_at: float
    seen_at: float | None = None  # when one of its workers was last connected


class _JobKeeper:
    """Runs on the scheduler's event loop."""

    def __init__(self, profile: ClusterProfile, client: Client, keys: Path) -> None:
        self.error: VelsweepError | None = None
        self.stopping = False
        self._profile = profile
        self._client = client
        self._scheduler = client.cluster.scheduler
        self._keys = keys
        self._jobs: dict[str, _Submitted] = {}
        self._numbers = itertools.count(1)
        self._failures = 0  # jobs in a row that never brought a worker
        self._refused_at = -_RESUBMIT_SECONDS

    async def keep(self) -> None:
        try:
            while not self.stopping:
                await self._drop_ended_jobs()
                await self._submit_missing_jobs()
                await asyncio.sleep(_ROUND_SECONDS)
        except Exception as error:
            self.error = (
                error
                if isinstance(error, VelsweepError)
                else VelsweepError(f"Cannot manage the jobs: {type(error).__name__}: {error}")
            )
            await self._client.close()  # wakes whoever waits for results
        finally:
            cancelling = [self._cancel(name) for name in self._jobs]
            await asyncio.gather(*cancelling, return_exceptions=True)

    async def _cancel(self, name: str) -> None:
        await queues.cancel(self._profile.system, self._jobs.pop(name).job_id)

    async def _submit_missing_jobs(self) -> None:
        while len(self._jobs) < self._profile.jobs and not self.stopping:
            if time.monotonic() - self._refused_at < _RESUBMIT_SECONDS:
                return
            number = next(self._numbers)
            name = f"velsweep-{number}"
            job = make_job(self._profile, self._scheduler.address, name, self._keys)
            try:
                await job.start()
            except (OSError, RuntimeError, ValueError) as error:
                self._refused(error, is_first=number == 1)
            else:
                self._jobs[name] = _Submitted(job.job_id, time.monotonic(), time.monotonic())

    def _refused(self, error: Exception, is_first: bool) -> None:
        reason = str(error).rpartition("stderr:")[2].strip() or " ".join(str(error).split())
        message = f"Cannot submit a job to {self._profile.system}: {reason}"
        self._refused_at = time.monotonic()
        self._failures += not self._jobs
        if is_first or self._failures > _FAILURES_ALLOWED:
            raise InputError(message)
        warnings.warn(f"{message}. Trying again later.", VelsweepWarning, stacklevel=1)

    async def _has_ended(self, submitted: _Submitted, now: float) -> bool:
        if submitted.seen_at is not None:
            return now - submitted.seen_at > _LOST_SECONDS
        shortest, longest = _QUERY_SECONDS
        waited = submitted.queried_at - submitted.submitted_at
        if now - submitted.queried_at < min(max(shortest, waited), longest):
            return False
        submitted.queried_at = now
        is_over = await queues.is_over(self._profile.system, submitted.job_id)
        self._failures += is_over
        return is_over

    async def _drop_ended_jobs(self) -> None:
        # The workers of the job "velsweep-7" are named "velsweep-7" or "velsweep-7-0" and so on.
        names = [str(worker.name) for worker in self._scheduler.workers.values()]
        connected = {"-".join(name.split("-")[:2]) for name in names}
        now = time.monotonic()
        for name, submitted in list(self._jobs.items()):
            if name in connected:
                submitted.seen_at, self._failures = now, 0
            elif not self.stopping and await self._has_ended(submitted, now):
                await self._cancel(name)
        if self._failures >= self._profile.jobs + _FAILURES_ALLOWED:
            raise VelsweepError(
                f"{self._failures} jobs in a row ended before any worker connected. Their logs in "
                f"{self._profile.log_directory} should say why; check python, prologue, interface, "
                "log_directory and key_directory in the profile."
            )


@contextmanager
def _key_files(security: Security, parent: Path) -> Iterator[Path]:
    """A private folder with the workers' keys, named so that a later run can clear it away."""
    prefix = f".velsweep-keys-{socket.gethostname()}-"
    try:
        for stale in parent.glob(f"{prefix}*"):
            pid = stale.name.removeprefix(prefix).partition(".")[0]
            if pid.isdigit() and not psutil.pid_exists(int(pid)):
                shutil.rmtree(stale, ignore_errors=True)
        folder = Path(tempfile.mkdtemp(prefix=f"{prefix}{os.getpid()}.", dir=parent))
    except OSError as error:
        raise InputError(
            f"Cannot write the workers' keys in {parent}: {error.strerror}. Set key_directory in "
            "the profile to a writable folder that the nodes can see."
        ) from error
    try:
        keys = security.get_tls_config_for_role("worker")
        for name, text in {CERTIFICATE_FILE: keys["cert"], KEY_FILE: keys["key"]}.items():
            (folder / name).touch(mode=0o600)
            (folder / name).write_text(text)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _scheduler_place(profile: ClusterProfile) -> dict[str, str]:
    """One address to listen on. Given none, Dask would listen on all."""
    if profile.interface and not profile.host:
        if profile.interface not in (known := psutil.net_if_addrs()):
            raise InputError(
                f"This machine has no interface {profile.interface}; it has {', '.join(known)}. "
                "If only the nodes have it, also set host in the profile."
            )
        return {"interface": profile.interface}
    name = profile.host or socket.gethostname()
    try:
        address = socket.gethostbyname(name)
    except OSError as error:
        raise InputError(
            f"The host name {name} has no address: set host or interface in the profile."
        ) from error
    if profile.host is None and ipaddress.ip_address(address).is_loopback:
        warnings.warn(
            f"This machine's name stands for {address}, which other nodes cannot reach: set host "
            "or interface in the profile.",
            VelsweepWarning,
            stacklevel=1,
        )
    return {"host": address}


@contextmanager
def batch_client(profile: ClusterProfile) -> Iterator[Client]:
    """A client whose workers are batch jobs. All traffic is TLS, with keys made for this run."""
    import_jobqueue()
    security = Security.temporary()
    place = _scheduler_place(profile)
    profile.log_directory.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        with signals_held():
            keys = stack.enter_context(_key_files(security, profile.key_directory))
            client = stack.enter_context(
                own_scheduler(
                    protocol="tls://",
                    security=security,
                    dashboard_address=profile.dashboard_address,
                    **place,
                )
            )
            expect_jobs(client, profile)
            keeper = _JobKeeper(profile, client, keys)
            loop = client.cluster.loop.asyncio_loop
            keeping = asyncio.run_coroutine_threadsafe(keeper.keep(), loop)

            @stack.callback
            def cancel_jobs() -> None:
                keeper.stopping = True
                with signals_held(), suppress(TimeoutError):
                    keeping.result(_CANCEL_SECONDS)

        try:
            yield client
        except Exception:
            if keeper.error is not None:
                raise keeper.error from None
            raise

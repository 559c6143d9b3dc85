"""A scheduler and three workers, started as cluster/hosts.md says."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from soaking.network import ADDRESSES, build_network, on, set_link

SCHEDULER = f"tls://{ADDRESSES['scheduler']}:8786"
WORKERS = [host for host in ADDRESSES if host.startswith("worker")]
_DASK = [sys.executable, "-m", "dask"]
_PAGES = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
_RECIPE = Path(__file__).parents[2] / "cluster" / "hosts.md"
_SETTINGS = dict(re.findall(r"\b([A-Z_]+)=(\w+)", _RECIPE.read_text()))


class Hosts:
    """`tend` mends the links that are due, and starts a `dask worker` that has ended again."""

    def __init__(self, folder: Path, shared: Path) -> None:
        """The last worker does not see the folder `shared`, so its blocks go via the driver."""
        self.folder = folder
        self.mended_at: dict[str, float] = {}  # of the links that are cut
        self._shared = shared
        self._commands: dict[str, subprocess.Popen[bytes]] = {}
        self._joins_before = dict.fromkeys(WORKERS, 0)
        certificate, key = str(folder / "certificate.pem"), str(folder / "key.pem")
        self.tls = ["--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key]
        request = "openssl req -x509 -newkey rsa:3072 -nodes -days 30 -subj /CN=velsweep"
        subprocess.run(
            [*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True
        )
        build_network()
        place = ["--host", ADDRESSES["scheduler"], "--port", "8786", "--protocol", "tls"]
        self._scheduler = self.start("scheduler", [*_DASK, "scheduler", *place, *_PAGES, *self.tls])
        for host in WORKERS:
            self._start_worker(host)

    def log(self, host: str) -> Path:
        return self.folder / f"{host}.log"

    def start(self, host: str, words: list[str]) -> subprocess.Popen[bytes]:
        with self.log(host).open("a") as log:
            return subprocess.Popen(
                [*on(host), *words],
                cwd=self.folder,
                env=os.environ | _SETTINGS | {"TMPDIR": str(self.folder)},
                stdout=log,
                stderr=log,
                process_group=0,
            )

    def _start_worker(self, host: str) -> None:
        words = [*_DASK, "worker", SCHEDULER, "--nthreads", "1", "--memory-limit", "0"]
        words += ["--host", ADDRESSES[host], *_PAGES, *self.tls]
        if host == WORKERS[-1]:
            words = ["sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', str(self._shared), *words]
        self._commands[host] = self.start(host, words)
        self._joins_before[host] = self._count_joins(host)

    def _count_joins(self, host: str) -> int:
        return self.log(host).read_bytes().count(b"Registered to:")

    def tend(self) -> None:
        if self._scheduler.poll() is not None:
            sys.exit(f"The scheduler has ended:\n{self.log('scheduler').read_text()[-3000:]}")
        for host, due in list(self.mended_at.items()):
            if time.monotonic() > due:
                set_link(host, is_whole=True)
                del self.mended_at[host]
        for host, command in self._commands.items():
            if command.poll() is not None and host not in self.mended_at:
                self._start_worker(host)

    def cut(self, host: str, seconds: float) -> None:
        set_link(host, is_whole=False)
        self.mended_at[host] = time.monotonic() + seconds

    def joined(self) -> dict[str, psutil.Process]:
        """The process of each worker that has joined, and whose link is whole."""
        found = {}
        for host, command in self._commands.items():
            if host not in self.mended_at and self._count_joins(host) > self._joins_before[host]:
                with suppress(psutil.NoSuchProcess):
                    for child in psutil.Process(command.pid).children():
                        if "--multiprocessing-fork" in child.cmdline():
                            found[host] = child
        return found

    def kill(self, host: str, worker: psutil.Process, with_nanny: bool) -> None:
        """Alone, a worker is replaced by its nanny; with it, the host has gone down."""
        self._joins_before[host] = self._count_joins(host)
        with suppress(ProcessLookupError):
            if with_nanny:
                os.killpg(self._commands[host].pid, signal.SIGKILL)
            else:
                os.kill(worker.pid, signal.SIGKILL)


def is_computing(worker: psutil.Process) -> bool:
    """Whether a thread other than its event loop wants a core."""
    try:
        others = [thread.id for thread in worker.threads() if thread.id != worker.pid]
        return any(psutil.Process(id).status() == psutil.STATUS_RUNNING for id in others)
    except psutil.NoSuchProcess:
        return False

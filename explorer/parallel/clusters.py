"""Get a Dask client: of local workers, of a running scheduler, or of jobs in a batch system."""

import json
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dask.system import CPU_COUNT
from distributed import Client, Security

from explorer.errors import InputError, VelsweepError
from explorer.parallel.local import close_quietly, local_client, quiet_dask
from explorer.parallel.pool import LOST_SCHEDULER
from explorer.parallel.signals import stop_on_signals
from explorer.paths import PathText

_CONNECT_SECONDS = 10
_SCHEDULER_FILE_SECONDS = 30
_MOST_WORKERS_PER_CORE = 16


@dataclass(frozen=True)
class DaskOptions:
    """Where the work goes. With nothing set, to one local worker per core."""

    workers: int | None = None
    scheduler: str | None = None
    scheduler_file: PathText | None = None
    cluster: PathText | None = None
    tls_ca_file: PathText | None = None
    tls_cert: PathText | None = None
    tls_key: PathText | None = None

    def __post_init__(self) -> None:
        places = ("workers", "scheduler", "scheduler_file", "cluster")
        if len(chosen := [name for name in places if getattr(self, name) is not None]) > 1:
            flags = " and ".join("--" + name.replace("_", "-") for name in chosen)
            raise InputError(f"{flags} exclude each other: give one of them.")
        if self.workers is not None and not 1 <= self.workers <= _MOST_WORKERS_PER_CORE * CPU_COUNT:
            raise InputError(
                f"--workers {self.workers} is out of range: give a number from 1 to "
                f"{CPU_COUNT}, the cores of this machine."
            )
        keys = [self.tls_ca_file, self.tls_cert, self.tls_key]
        if any(keys) and not (self.tls_ca_file and self.tls_cert and self.joins_scheduler):
            raise InputError(
                "TLS needs --tls-ca-file and --tls-cert (and --tls-key, unless the certificate's "
                "file holds the key), together with --scheduler or --scheduler-file."
            )
        for key in keys:
            if key and not Path(key).is_file():
                raise InputError(f"The TLS file {key} does not exist.")

    @property
    def joins_scheduler(self) -> bool:
        """Whether the scheduler is somebody else's."""
        return self.scheduler is not None or self.scheduler_file is not None


def _address_in(path: Path) -> str:
    """Wait a little, as a batch script starts the scheduler and the driver together."""
    deadline = time.monotonic() + _SCHEDULER_FILE_SECONDS
    while not (path.exists() and path.stat().st_size) and time.monotonic() < deadline:
        time.sleep(0.2)
    try:
        return str(json.loads(path.read_bytes())["address"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} holds no scheduler's address; `dask scheduler --scheduler-file` writes one."
        ) from error


@contextmanager
def _joined_client(options: DaskOptions) -> Iterator[Client]:
    address = options.scheduler or _address_in(Path(options.scheduler_file or ""))
    security = None
    if options.tls_ca_file:
        security = Security(
            require_encryption=True,
            tls_ca_file=str(options.tls_ca_file),
            tls_client_cert=str(options.tls_cert),
            tls_client_key=options.tls_key and str(options.tls_key),
        )
    with quiet_dask():
        try:
            client = Client(
                address, security=security, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except Exception as error:
            raise InputError(
                f"Cannot connect to a Dask scheduler at {address}: {error}. Check that it runs "
                "there; a tls:// address needs --tls-ca-file, --tls-cert and --tls-key."
            ) from error
        try:
            yield client
        except VelsweepError:
            raise
        except Exception as error:
            # Dask's errors for a broken connection are OSErrors with no number of the system's.
            is_broken = isinstance(error, OSError) and error.errno is None
            if is_broken or client.status != "running":
                raise VelsweepError(LOST_SCHEDULER) from error
            raise
        finally:
            close_quietly(client)


@contextmanager
def connect(
    client: Client | None = None, *, preload: tuple[str, ...] = (), **options: Any
) -> Iterator[Client]:
    """The caller's client, or one for these `DaskOptions`, closed with all it started on leaving.

    Workers may still be starting. Local ones import the modules in `preload` as they do.
    """
    chosen = DaskOptions(**options)
    if client is not None:
        if chosen != DaskOptions():
            raise InputError("Give either a Dask client or options for making one, not both.")
        yield client
        return
    with stop_on_signals(), ExitStack() as stack:
        if chosen.cluster is not None:
            from explorer.parallel.batch import batch_client
            from explorer.parallel.profile import load_profile

            yield stack.enter_context(batch_client(load_profile(Path(chosen.cluster))))
        elif chosen.joins_scheduler:
            yield stack.enter_context(_joined_client(chosen))
        else:
            yield stack.enter_context(local_client(chosen.workers or CPU_COUNT, preload))

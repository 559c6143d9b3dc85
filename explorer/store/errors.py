"""What can go wrong with a store, in words that give the remedy."""

import errno
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from explorer.errors import InputError, VelsweepError


class DamagedStoreError(VelsweepError):
    """A file of the store is missing or fails its checksum."""

    exit_status = 2


def resume_command(store: Path) -> str:
    """The command that carries on the sweep in this store."""
    return shlex.join(["velsweep", "resume", str(store)])


def damage(store: Path, fault: str) -> DamagedStoreError:
    """The error for damage that resuming mends."""
    return DamagedStoreError(
        f"The store {store} is damaged: {fault}. `{resume_command(store)}` recomputes what is lost."
    )


@contextmanager
def writing_to(store: Path) -> Iterator[None]:
    """Turn a failure to write into a message."""
    try:
        yield
    except OSError as error:
        cause = f"Cannot write to the store {store}: {error.strerror or error}."
        again = "run the same command again; finished blocks are kept."
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise VelsweepError(f"{cause} Free some disk space and {again}") from error
        if error.errno in (errno.EROFS, errno.EACCES, errno.EPERM):
            raise InputError(f"{cause} It is read-only: make it writable and {again}") from error
        raise InputError(cause) from error

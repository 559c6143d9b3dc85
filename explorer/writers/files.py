"""Write a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from explorer.errors import InputError
from explorer.writers.guard import check_outside_stores, is_stream


@contextmanager
def _replacing(target: Path) -> Iterator[TextIO]:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        with draft.open("x", encoding="utf-8", newline="") as stream:
            yield stream
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def open_output(path: str | os.PathLike[str]) -> Iterator[TextIO]:
    """A UTF-8 stream that takes the place of `path` only once the block has ended well."""
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Give the name of a file.")
        if is_stream(path):
            with path.open("a", encoding="utf-8", newline="") as stream:
                yield stream
        else:
            check_outside_stores(path)
            with _replacing(path.resolve()) as stream:
                yield stream
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Choose another place."
        ) from error


def write_text(text: str, path: str | os.PathLike[str]) -> None:
    """Write `text`, making missing folders; a failure leaves an earlier file as it was."""
    with open_output(path) as stream:
        stream.write(text)


def write_bytes(content: bytes, path: str | os.PathLike[str]) -> None:
    """Like `write_text`, for a figure or a grid."""
    with open_output(path) as stream:
        stream.buffer.write(content)

"""The one check of every output's name, made before the long work rather than after it."""

import json
import os
import tomllib
from collections.abc import Iterable
from pathlib import Path

from explorer.errors import InputError
from explorer.paths import PathText

_MOST_SETTINGS_BYTES = 1_000_000


def is_stream(path: Path) -> bool:
    """Whether `path` is a pipe, a device or standard output, which must not be renamed over."""
    if path.as_posix().startswith(("/dev/std", "/dev/fd/")):
        return True
    return path.exists() and not (path.is_file() or path.is_dir())


def _refusal(path: PathText, reason: str) -> InputError:
    return InputError(f"Will not write {path}: it is {reason}. Choose another name.")


def _is_store(folder: Path) -> bool:
    try:
        return "velsweep_version" in json.loads((folder / "zarr.json").read_bytes())["attributes"]
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _is_settings(path: Path) -> bool:
    """Known by name or content, since a store does not record where its settings were."""
    if path.suffix.lower() == ".toml":
        return True
    try:
        small = path.stat().st_size <= _MOST_SETTINGS_BYTES
        return small and "stations" in tomllib.loads(path.read_text("utf-8-sig"))["data"]
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return False


def _identity(path: PathText) -> tuple[int, int] | None:
    """What all names of one file share, links of both kinds included."""
    try:
        facts = Path(path).stat()
    except (OSError, ValueError):
        return None
    return facts.st_dev, facts.st_ino


def check_outside_stores(path: PathText) -> None:
    """Refuse a file or folder inside a store, where only a run may write."""
    for folder in Path(os.path.realpath(path)).parents:
        if _is_store(folder):
            raise _refusal(path, f"inside the store {folder}")


def check_outputs(
    outputs: Iterable[PathText | None],
    inputs: Iterable[PathText | None] = (),
    *,
    replace_settings: bool = False,
    store: Path | None = None,
) -> None:
    """Refuse outputs that cannot be written, or whose writing would lose something.

    That is one of `inputs` under any name, a place inside a store, one name given twice, and any
    settings file unless `replace_settings`. None stands for a file that was not asked for.
    `store` is the command's own, which may not exist yet.
    """
    read = {_identity(path) for path in inputs if path is not None}
    taken = set()
    for path in (Path(output) for output in outputs if output is not None):
        if store is not None and path.resolve().is_relative_to(store.resolve()):
            raise InputError(f"Will not write {path}: it is inside the store. Choose another name.")
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Give the name of a file.")
        if is_stream(path):
            continue
        resolved = Path(os.path.realpath(path))
        if path.exists() and _identity(path) in read:
            raise _refusal(path, "an input of this command, and would be lost")
        if path.exists() and not replace_settings and _is_settings(resolved):
            raise _refusal(path, "a settings file, and would be lost")
        if resolved in taken:
            raise _refusal(path, "also named for another output")
        check_outside_stores(path)
        folder = next(parent for parent in resolved.parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise InputError(f"Cannot write {path}: {folder} is not a writable folder.")
        taken.add(resolved)

"""Check the names of output files before a long computation rather than after it."""

import os
from collections.abc import Iterable
from pathlib import Path

from explorer.errors import InputError


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None] = ()) -> None:
    """Refuse a folder, a place that cannot be written, an input file, or one name given twice."""
    taken = {path.resolve(): "an input of this command" for path in inputs if path is not None}
    for path in outputs:
        if path is None:
            continue
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Give the name of a file.")
        if path.exists() and not path.is_file():  # such as /dev/stdout
            continue
        resolved = path.resolve()
        if resolved in taken:
            raise InputError(
                f"Will not write {path}: it is {taken[resolved]}. Choose another name."
            )
        folder = next(parent for parent in resolved.parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise InputError(f"Cannot write {path}: {folder} is not a writable folder.")
        taken[resolved] = "also named for another output"

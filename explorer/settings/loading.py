"""Reads a settings file."""

import glob
import os
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from explorer.errors import InputError
from explorer.settings.messages import explain
from explorer.settings.sections import FILE_KEYS, Settings

MAX_SETTINGS_BYTES = 10_000_000


def _read_table(path: Path) -> dict[str, Any]:
    if not path.is_file():
        problem = "is a folder, not a settings file" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}. `velsweep init PICKS STATIONS` writes one.")
    if path.stat().st_size > MAX_SETTINGS_BYTES:
        raise InputError(f"{path} is too large to be a settings file.")
    try:
        return tomllib.loads(path.read_text("utf-8-sig"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "Settings are TOML: text goes in straight quotes, and decimals take a point."
        if "\\" in str(error) or "hex value" in str(error):
            hint = "Write a Windows path with / or between single quotes."
        raise InputError(f"{path}: {error}. {hint}") from None


def _files(name: str, folder: Path) -> list[str]:
    """What a name or pattern means beside the settings file; itself if nothing matches."""
    name = os.path.expanduser(name)  # noqa: PTH111 (pathlib's raises for an unknown user)
    for spelling in (name, name.strip().replace("\\", "/")):
        if os.path.lexists(folder / spelling):
            return [str(folder / spelling)]
        # root_dir keeps brackets in the folder's own name from being read as a pattern.
        if matches := glob.glob(spelling, root_dir=folder, recursive=True):  # noqa: PTH207
            return sorted(str(folder / match) for match in matches)
    return [str(folder / name)]


def _anchor_paths(tables: dict[str, Any], folder: Path) -> None:
    for table, key in FILE_KEYS:
        given = tables[table].get(key) if isinstance(tables.get(table), dict) else None
        names = given if isinstance(given, list) else [given]
        if all(isinstance(name, str) and "\0" not in name for name in names):
            files = [file for name in names for file in _files(name, folder)]
            tables[table][key] = files[0] if len(files) == 1 else files


def load_settings(path: str | os.PathLike[str]) -> Settings:
    """Read and check a TOML settings file. The files it names are relative to it."""
    path = Path(path)
    tables = _read_table(path)
    _anchor_paths(tables, path.absolute().parent)
    try:
        return Settings.model_validate(tables)
    except ValidationError as failure:
        raise InputError(f"{path}: {explain(failure)}") from None

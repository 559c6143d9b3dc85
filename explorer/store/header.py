"""The root attributes of a store, which say what sweep it holds."""

import json
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from explorer.errors import InputError
from explorer.store.errors import DamagedStoreError
from explorer.store.groups import digest_of
from explorer.store.layout import Layout

FORMAT_VERSION = 1
STORE_IN_FOLDER = "sweep.zarr"
_SEALED = ("format_version", "velsweep_version", "created", "layout", "study", "tables")


@dataclass(frozen=True)
class Header:
    """What never changes once a store exists."""

    velsweep_version: str
    created: str
    layout: Layout
    study: dict[str, Any]  # the attributes of the study's record
    tables: dict[str, str]  # the digest of each of its tables

    def to_attributes(self) -> dict[str, Any]:
        """The attributes of the root group."""
        sealed = {"format_version": FORMAT_VERSION, **vars(self), "layout": vars(self.layout)}
        return {**sealed, "sha256": digest_of(sealed)}


def find_store(path: str | PathLike[str]) -> Path:
    """The store that a STORE argument names: itself, or the one in a folder of `explore`."""
    path = Path(path)
    inside = path / STORE_IN_FOLDER
    return inside if not (path / "zarr.json").exists() and inside.is_dir() else path


def require_known_format(path: Path, version: int, newest: int, written_by: str | None) -> None:
    """Refuse a store that a later velsweep laid out otherwise."""
    if version > newest:
        raise InputError(
            f"The store {path} has format version {version}, written by velsweep {written_by}. "
            f"This velsweep reads formats up to {newest}: upgrade it."
        )


def read_header(path: Path) -> Header:
    """The header of a store that this version can read."""
    if not path.exists():
        raise InputError(
            f"There is no store at {path}. `velsweep run CONFIG --store STORE` creates one."
        )
    foreign = InputError(f"{path} is not a velsweep store, and is left untouched.")
    damaged = DamagedStoreError(
        f"The store {path} is damaged: zarr.json, which describes the sweep, is missing or altered."
        " Restore that file from a copy, or sweep again into a new store."
    )
    try:
        attributes = dict(json.loads((path / "zarr.json").read_bytes())["attributes"])
        version = int(attributes["format_version"])
        written_by = attributes.get("velsweep_version")
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        raise (
            damaged if (path / "misfit").is_dir() and (path / "vp").is_dir() else foreign
        ) from None
    if "kind" in attributes:
        raise InputError(
            f"{path} is a store of `velsweep {attributes['kind']}`, not of a sweep, and is left "
            "untouched. If it is unfinished, that command carries it on."
        )
    require_known_format(path, version, FORMAT_VERSION, written_by)
    sealed = {key: attributes.get(key) for key in _SEALED}
    if digest_of(sealed) != attributes.get("sha256"):
        raise damaged if written_by else foreign
    attributes["layout"] = Layout(**attributes["layout"])
    return Header(*(attributes[key] for key in _SEALED[1:]))

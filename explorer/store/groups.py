"""Small groups of arrays that are written once, read whole, and sealed with a digest."""

import hashlib
import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from explorer.store.blocks import FLAT_KEYS


class Variable(NamedTuple):
    """An array as xarray will see it."""

    dimensions: tuple[str, ...]
    values: np.ndarray
    attributes: Mapping[str, Any] = {}


class UnreadableGroupError(Exception):
    """A group's files are not what was written."""


def _is_text(values: np.ndarray) -> bool:
    return values.dtype.kind in "OUT"


def digest_of(attributes: Mapping[str, Any], arrays: Mapping[str, np.ndarray] | None = None) -> str:
    """SHA-256 of the content, whatever its encoding on disk."""
    # Through JSON and back first, as on the way to disk: keys become text and tuples lists.
    digest = hashlib.sha256(json.dumps(json.loads(json.dumps(attributes)), sort_keys=True).encode())
    for name, values in (arrays or {}).items():
        digest.update(json.dumps([name, values.shape]).encode())
        if _is_text(values):
            digest.update(json.dumps(values.tolist()).encode())
        else:
            digest.update(values.astype(values.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def write_array(path: Path, variable: Variable) -> None:
    """Write an array as a single checksummed chunk."""
    values = variable.values
    with warnings.catch_warnings():
        # Older zarr warns that its type for text is not yet in the specification.
        warnings.filterwarnings("ignore", message=".*Zarr (format 3|V3) specification")
        array = zarr.create_array(
            path,
            shape=values.shape,
            chunks=tuple(max(1, length) for length in values.shape),
            dtype=str if _is_text(values) else values.dtype,
            compressors=[ZstdCodec(level=1), Crc32cCodec()],
            chunk_key_encoding=FLAT_KEYS,
            dimension_names=variable.dimensions,
            attributes=dict(variable.attributes),
            config={"write_empty_chunks": True},
            overwrite=True,
        )
    if values.size:
        array[...] = values


def read_array(path: Path) -> np.ndarray:
    """A whole array."""
    try:
        values = np.asarray(zarr.open_array(path, mode="r")[...])
        if values.size:
            (path / ("c" + ".0" * values.ndim)).stat()  # zarr reads an absent chunk as zeros
    except PermissionError:
        raise
    except Exception as error:
        raise UnreadableGroupError(f"{path.name} is missing or fails its checksum") from error
    return values


def write_group(
    path: Path, variables: Mapping[str, Variable], attributes: Mapping[str, Any]
) -> None:
    """Write a group, replacing any that is there."""
    arrays = {name: variable.values for name, variable in variables.items()}
    seal = {"arrays": list(arrays), "sha256": digest_of(attributes, arrays)}
    zarr.create_group(path, attributes={**attributes, **seal}, overwrite=True)
    for name, variable in variables.items():
        write_array(path / name, variable)


def read_group(path: Path) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The arrays and attributes of a group, exactly as they were written."""
    try:
        attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
        names, digest = attributes.pop("arrays"), attributes.pop("sha256")
    except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
        raise UnreadableGroupError("zarr.json is missing or unreadable") from error
    arrays = {name: read_array(path / name) for name in names}
    if digest_of(attributes, arrays) != digest:
        raise UnreadableGroupError("a file is missing or altered")
    return arrays, attributes


def flush_to_disk(folder: Path) -> None:
    """Sync a folder's files, so that renaming it afterwards is safe from a power cut."""
    for path in [*folder.rglob("*"), folder]:
        if path.name == "lock":  # on NFS, closing any handle of a file may drop its lock
            continue
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError:
            if path.is_file():  # some file systems cannot sync a folder
                raise
        finally:
            os.close(descriptor)

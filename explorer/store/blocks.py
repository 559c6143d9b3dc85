"""The arrays with one chunk per block: creating, writing, listing and checking them."""

import errno
import math
import os
import re
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import Crc32cCodec, ZstdCodec

from explorer.store.errors import DamagedStoreError, damage
from explorer.store.layout import Layout
from workers.problem import Floats, Singles
from workers.space import ModelSpace

# With the usual "/" every chunk of a 2-D array would get a folder of its own.
FLAT_KEYS: Any = {"name": "default", "separator": "."}
_CHUNK_NAME = re.compile(r"c\.(\d+)(\.0)?")
_CHECKSUM_BYTES = 4
# Misfits are mostly noise: the codecs tried saved under a fifth, and slowed every query.
_UNCOMPRESSED = ("misfit", "event_misfit")


def passes_checksum(chunk: bytes) -> bool:
    """Whether a chunk's file ends in the CRC-32C of the rest, as zarr's codec writes it."""
    payload, checksum = chunk[:-_CHECKSUM_BYTES], chunk[-_CHECKSUM_BYTES:]
    return bool(payload) and google_crc32c.value(payload) == int.from_bytes(checksum, "little")


class BlockArrays:
    """The per-model arrays of the store at `path`."""

    def __init__(self, path: Path, layout: Layout, writable: bool = False) -> None:
        self.path = path
        self.layout = layout
        self._writable = writable
        self._opened: dict[str, zarr.Array] = {}

    def create(self, name: str) -> None:
        """Write an array's metadata, leaving any chunks in place."""
        spec = self.layout.arrays[name]
        (self.path / name / "zarr.json").unlink(missing_ok=True)
        compression = [] if name in _UNCOMPRESSED else [ZstdCodec(level=1)]
        self._opened[name] = zarr.create_array(
            self.path / name,
            shape=(self.layout.n_models, *spec.columns),
            chunks=(self.layout.block_size, *spec.columns),
            dtype=spec.dtype,
            fill_value=np.nan,
            compressors=[*compression, Crc32cCodec()],
            chunk_key_encoding=FLAT_KEYS,
            dimension_names=spec.dimensions,
            attributes=dict(spec.attributes),
            config={"write_empty_chunks": True},
        )

    def open(self, name: str) -> zarr.Array:
        """An array whose metadata agree with the layout."""
        if name not in self._opened:
            spec = self.layout.arrays[name]
            try:
                array = zarr.open_array(self.path / name, mode="r+" if self._writable else "r")
            except PermissionError:
                raise
            except Exception as error:
                raise damage(self.path, f"{name}/zarr.json is unreadable") from error
            if (array.shape, array.chunks, array.dtype) != (
                (self.layout.n_models, *spec.columns),
                (self.layout.block_size, *spec.columns),
                np.dtype(spec.dtype),
            ):
                raise damage(self.path, f"{name}/zarr.json describes another array")
            self._opened[name] = array.with_config({"write_empty_chunks": True})
        return self._opened[name]

    def chunk_name(self, name: str, block: int) -> str:
        """A chunk's file, relative to the store."""
        return f"{name}/c.{block}" + ".0" * len(self.layout.arrays[name].columns)

    def chunk_damage(self, name: str, block: int, fault: str) -> DamagedStoreError:
        """The error that names a chunk and its models."""
        rows = self.layout.rows(block)
        models = f"models {rows.start:,} to {rows.stop - 1:,}"
        return damage(self.path, f"the chunk {self.chunk_name(name, block)} ({models}) {fault}")

    def write(
        self, block: int, space: ModelSpace, misfit: Floats, event_misfit: Singles | None
    ) -> None:
        """Write one chunk of each array; each appears whole or not at all."""
        values = space.nodes(self.layout.models(block))._asdict()
        values |= {"event_misfit": event_misfit, "misfit": misfit}
        for name in self.layout.arrays:
            self.open(name)[self.layout.rows(block)] = values[name]

    def read(self, name: str, block: int) -> np.ndarray:
        """One chunk of a finished block, checked."""
        array, rows = self.open(name), self.layout.rows(block)
        try:
            content = (self.path / self.chunk_name(name, block)).read_bytes()
        except FileNotFoundError:
            raise self.chunk_damage(name, block, "is missing") from None
        except OSError as error:
            if error.errno != errno.EIO:
                raise
            raise self.chunk_damage(name, block, "is unreadable") from error
        if not passes_checksum(content):
            raise self.chunk_damage(name, block, "fails its checksum")
        if name not in _UNCOMPRESSED:
            return np.asarray(array[rows])
        # Queries read these by the thousand, and zarr would add 2 ms to each.
        if len(content) - _CHECKSUM_BYTES != math.prod(array.chunks) * array.dtype.itemsize:
            raise self.chunk_damage(name, block, "has the wrong size")
        values = np.frombuffer(content, array.dtype.newbyteorder("<"), math.prod(array.chunks))
        return values.reshape(array.chunks)[: rows.stop - rows.start].copy()

    def listed(self, name: str) -> NDArray[np.bool_]:
        """For each block, whether this array has a file for it."""
        present = np.zeros(self.layout.n_blocks, dtype=bool)
        folder = self.path / name
        for file in os.listdir(folder) if folder.is_dir() else []:  # noqa: PTH208 (far quicker)
            if (match := _CHUNK_NAME.fullmatch(file)) and int(match[1]) < len(present):
                present[int(match[1])] = True
        return present

    def is_sound(self, block: int) -> bool:
        """Whether every chunk of a block is there and passes its checksum."""
        try:
            for name in self.layout.arrays:
                self.read(name, block)
        except DamagedStoreError:
            return False
        return True

    def remove_partial_files(self) -> None:
        """Clear away what writers left when they were killed."""
        for name in self.layout.arrays:
            for file in (self.path / name).glob("*.partial"):
                file.unlink(missing_ok=True)

"""The store of a tomography: its model at the root, and sealed groups beneath."""

import json
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import zarr

from explorer import __version__
from explorer.errors import InputError
from explorer.store.errors import DamagedStoreError, writing_to
from explorer.store.groups import (
    UnreadableGroupError,
    Variable,
    digest_of,
    read_array,
    read_group,
    write_array,
    write_group,
)
from explorer.store.header import require_known_format
from explorer.store.lock import hold_lock
from explorer.store.tables import read_frame, write_frame
from explorer.store.writer import create_store, write_tables
from explorer.study import Study, StudyRecord
from explorer.volume_model import VolumeModel

FORMAT_VERSION = 1
_KIND = "tomography"
_PARENTS = ("iterations", "result")

Group = tuple[dict[str, np.ndarray], dict[str, Any]]


def _root_attributes(path: Path) -> dict[str, Any]:
    with suppress(FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return dict(json.loads((path / "zarr.json").read_bytes())["attributes"])
    return {}


def _write_model(folder: Path, model: VolumeModel, attributes: Mapping[str, Any]) -> None:
    """The attributes go last, and in one step: `finished` is never seen before the arrays."""
    dataset = model.to_dataset()
    for name, array in dataset.variables.items():
        beside = [str(c) for c in dataset[name].coords if c not in dataset.dims and c != name]
        own = {**array.attrs, **({"coordinates": " ".join(beside)} if beside else {})}
        write_array(folder / str(name), Variable(tuple(map(str, array.dims)), array.values, own))
    zarr.open_group(folder, mode="a").attrs.update({**dataset.attrs, **attributes})


class TomographyStore:
    """An existing store. Only a process that holds its lock may write."""

    def __init__(self, path: Path) -> None:
        self.path, self.attributes = path, _root_attributes(path)
        if not path.exists():
            raise InputError(f"There is no store at {path}. `velsweep tomography` creates one.")
        if self.attributes.get("kind") != _KIND:
            raise InputError(f"{path} is not a store of `tomography`, and is left untouched.")
        self.written_by = self.attributes.get("velsweep_version")
        require_known_format(
            path, self.attributes["format_version"], FORMAT_VERSION, self.written_by
        )

    @classmethod
    def create(
        cls, path: Path, study: Study, start: VolumeModel, plan: Mapping[str, Variable],
        facts: Mapping[str, Any], stack: ExitStack,
    ) -> Self:  # fmt: skip
        """A new store, locked until the stack closes."""
        record = study.to_record()
        header = {
            "kind": _KIND,
            "format_version": FORMAT_VERSION,
            "velsweep_version": __version__,
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "finished": False,
        }

        def fill(folder: Path) -> None:
            zarr.create_group(folder)
            _write_model(folder, start, header)
            write_tables(folder, record)
            described = {"study": record.attributes, "tables": list(record.tables), **facts}
            write_group(folder / "plan", plan, described)
            for name in _PARENTS:
                zarr.create_group(folder / name)

        with writing_to(path):
            create_store(path, fill, stack)
        return cls(path)

    def lock(self, stack: ExitStack) -> None:
        """Keep other runs out until the stack closes."""
        with writing_to(self.path):
            stack.enter_context(hold_lock(self.path, self.path))

    @property
    def is_finished(self) -> bool:
        """Whether the last stage has been written."""
        return bool(self.attributes.get("finished"))

    def _beyond_repair(self, name: str, error: Exception) -> DamagedStoreError:
        return DamagedStoreError(
            f"The store {self.path} is damaged: in {name}, {error}. Restore it from a copy, or "
            "run `velsweep tomography` into a new store."
        )

    @cached_property
    def plan(self) -> Group:
        """What was decided before the first iteration."""
        try:
            return read_group(self.path / "plan")
        except UnreadableGroupError as error:
            raise self._beyond_repair("plan", error) from error

    @cached_property
    def study(self) -> Study:
        """All events, usable or not."""
        _, facts = self.plan
        try:
            tables = {name: read_frame(self.path / "study" / name) for name in facts["tables"]}
        except UnreadableGroupError as error:
            raise self._beyond_repair("study", error) from error
        return Study.from_record(StudyRecord(facts["study"], tables))

    def read(self, name: str) -> Group | None:
        """A group of arrays; None if it is absent or damaged, and must be computed again."""
        with suppress(UnreadableGroupError):
            return read_group(self.path / name)
        return None

    def write(self, name: str, variables: Mapping[str, Variable], facts: Mapping[str, Any]) -> None:
        """Write a group of arrays."""
        with writing_to(self.path):
            write_group(self.path / name, variables, facts)

    def make_room(self, name: str) -> None:
        """See that there is a group to hold others."""
        with writing_to(self.path):
            zarr.open_group(self.path / name, mode="a")

    def find_sweep(self) -> Path | None:
        """The sweep that the start came from, if it is where it was or has moved with the store."""
        places = (self.path.resolve().parent / way for way in self.plan[1].get("sweep_paths", ()))
        return next((place for place in places if (place / "zarr.json").exists()), None)

    def read_table(self, name: str) -> pd.DataFrame | None:
        """A table; None if it is absent or damaged."""
        with suppress(UnreadableGroupError):
            return read_frame(self.path / name)
        return None

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        """Write a table."""
        with writing_to(self.path):
            write_frame(self.path / name, table)

    def publish(self, model: VolumeModel, finished: bool) -> None:
        """Put a model at the root."""
        with writing_to(self.path):
            if self.is_finished:
                zarr.open_group(self.path, mode="a").attrs["finished"] = False
            _write_model(self.path, model, {"finished": finished})
        self.attributes["finished"] = finished

    def shows(self, model: VolumeModel) -> bool:
        """Whether the root holds this very model, undamaged."""
        wanted = {str(name): array.values for name, array in model.to_dataset().variables.items()}
        with suppress(UnreadableGroupError):
            found = {name: read_array(self.path / name) for name in wanted}
            return digest_of({}, found) == digest_of({}, wanted)
        return False

"""A store that is filled stage by stage: a study and a plan, then sealed groups."""

import json
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import zarr

from explorer import __version__
from explorer.errors import InputError
from explorer.store.errors import DamagedStoreError, writing_to
from explorer.store.groups import UnreadableGroupError, Variable, read_group, write_group
from explorer.store.header import require_known_format
from explorer.store.lock import hold_lock
from explorer.store.tables import read_frame, write_frame
from explorer.store.writer import create_store, write_tables
from explorer.study import Study, StudyRecord

Group = tuple[dict[str, np.ndarray], dict[str, Any]]


def _root_attributes(path: Path) -> dict[str, Any]:
    with suppress(FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return dict(json.loads((path / "zarr.json").read_bytes())["attributes"])
    return {}


class StagedStore:
    """An existing store. Only a process that holds its lock may write."""

    kind: ClassVar[str]  # the command that writes it
    format_version: ClassVar[int]

    def __init__(self, path: Path) -> None:
        self.path, self.attributes = path, _root_attributes(path)
        if not path.exists():
            raise InputError(f"There is no store at {path}. `velsweep {self.kind}` creates one.")
        if self.attributes.get("kind") != self.kind:
            raise InputError(f"{path} is not a store of `{self.kind}`, and is left untouched.")
        self.written_by = self.attributes.get("velsweep_version")
        require_known_format(
            path, self.attributes["format_version"], self.format_version, self.written_by
        )

    @classmethod
    def is_at(cls, path: object) -> bool:
        """Whether this is the name of a store of this kind."""
        if not isinstance(path, str | PathLike):
            return False
        return _root_attributes(Path(path)).get("kind") == cls.kind

    @classmethod
    def _created(
        cls, path: Path, study: Study, plan: Mapping[str, Variable], facts: Mapping[str, Any],
        stack: ExitStack, add: Callable[[Path], None],
    ) -> Self:  # fmt: skip
        """A new store, locked until the stack closes. `add` writes what else its folder needs."""
        record = study.to_record()
        header = {
            "kind": cls.kind,
            "format_version": cls.format_version,
            "velsweep_version": __version__,
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "finished": False,
        }

        def fill(folder: Path) -> None:
            zarr.create_group(folder, attributes=header)
            write_tables(folder, record)
            described = {"study": record.attributes, "tables": list(record.tables), **facts}
            write_group(folder / "plan", plan, described)
            add(folder)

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
            f"run `velsweep {self.kind}` into a new store."
        )

    @cached_property
    def plan(self) -> Group:
        """What was decided before the work began."""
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

    def read_table(self, name: str) -> pd.DataFrame | None:
        """A table; None if it is absent or damaged."""
        with suppress(UnreadableGroupError):
            return read_frame(self.path / name)
        return None

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        """Write a table."""
        with writing_to(self.path):
            write_frame(self.path / name, table)

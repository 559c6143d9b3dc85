"""The store of `sample`: bands at the root, the draws as ArviZ names them, and the chains' work."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import zarr

from explorer.errors import InputError
from explorer.store.errors import DamagedStoreError, writing_to
from explorer.store.groups import Variable, write_array
from explorer.store.staged import Group, StagedStore
from explorer.study import Study


class SampleStore(StagedStore):
    """The store of `sample`."""

    kind, format_version = "sample", 1

    @classmethod
    def create(
        cls, path: Path, study: Study, plan: Mapping[str, Variable], facts: Mapping[str, Any],
        stack: ExitStack,
    ) -> Self:  # fmt: skip
        """A new store, locked until the stack closes."""

        def add(folder: Path) -> None:
            zarr.create_group(folder / "chains")

        return cls._created(path, study, plan, facts, stack, add)

    def mark(self, **attributes: Any) -> None:
        """Change attributes of the root, in one step."""
        with writing_to(self.path):
            zarr.open_group(self.path, mode="a").attrs.update(attributes)
        self.attributes.update(attributes)

    def publish(
        self, bands: Mapping[str, Variable], groups: Mapping[str, Mapping[str, Variable]],
        facts: Mapping[str, Any],
    ) -> None:  # fmt: skip
        """Write the result. `finished` is never seen beside a part of it."""
        self.mark(finished=False)
        for name, variables in groups.items():
            self.write(name, variables, {})
        with writing_to(self.path):
            for name, variable in bands.items():
                write_array(self.path / name, variable)
        self.mark(**facts, finished=True)

    def result(self, name: str) -> Group:
        """A group of the result."""
        again = f"`velsweep sample {self.path} --store {self.path}`"
        if not self.is_finished:
            raise InputError(f"The sampling in {self.path} is not finished. {again} carries it on.")
        if (group := self.read(name)) is None:
            raise DamagedStoreError(
                f"The store {self.path} is damaged: {name} is missing or fails its checksum. "
                f"{again} writes it again."
            )
        return group

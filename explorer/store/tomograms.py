"""The store of a tomography: its model at the root, and sealed groups beneath."""

from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

import zarr

from explorer.store.errors import writing_to
from explorer.store.groups import UnreadableGroupError, Variable, digest_of, read_array, write_array
from explorer.store.staged import StagedStore
from explorer.study import Study
from explorer.volume_model import VolumeModel

FORMAT_VERSION = 1
_PARENTS = ("iterations", "result")


def _write_model(folder: Path, model: VolumeModel, attributes: Mapping[str, Any]) -> None:
    """The attributes go last, and in one step: `finished` is never seen before the arrays."""
    dataset = model.to_dataset()
    for name, array in dataset.variables.items():
        beside = [str(c) for c in dataset[name].coords if c not in dataset.dims and c != name]
        own = {**array.attrs, **({"coordinates": " ".join(beside)} if beside else {})}
        write_array(folder / str(name), Variable(tuple(map(str, array.dims)), array.values, own))
    zarr.open_group(folder, mode="a").attrs.update({**dataset.attrs, **attributes})


class TomographyStore(StagedStore):
    """The store of `tomography`."""

    kind, format_version = "tomography", FORMAT_VERSION

    @classmethod
    def create(
        cls, path: Path, study: Study, start: VolumeModel, plan: Mapping[str, Variable],
        facts: Mapping[str, Any], stack: ExitStack,
    ) -> Self:  # fmt: skip
        """A new store, locked until the stack closes."""

        def add(folder: Path) -> None:
            _write_model(folder, start, {})
            for name in _PARENTS:
                zarr.create_group(folder / name)

        return cls._created(path, study, plan, facts, stack, add)

    def find_sweep(self) -> Path | None:
        """The sweep that the start came from, if it is where it was or has moved with the store."""
        places = (self.path.resolve().parent / way for way in self.plan[1].get("sweep_paths", ()))
        return next((place for place in places if (place / "zarr.json").exists()), None)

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

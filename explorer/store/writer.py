"""Create a store, or take over an existing one, for the length of a run."""

import shutil
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

import zarr

from explorer import __version__
from explorer.errors import InputError, VelsweepWarning
from explorer.store.blocks import BlockArrays
from explorer.store.errors import DamagedStoreError, writing_to
from explorer.store.groups import Variable, flush_to_disk, write_array
from explorer.store.header import Header, read_header
from explorer.store.layout import Layout, plan_layout
from explorer.store.lock import hold_lock
from explorer.store.reader import has_event_ids, read_study
from explorer.store.tables import table_digest, write_frame
from explorer.study import Study, StudyRecord
from explorer.writers import check_outside_stores
from workers.space import ModelSpace


class OpenStore(NamedTuple):
    """A store that this process alone may write."""

    study: Study
    arrays: BlockArrays


def space_of(study: Study) -> ModelSpace:
    """The models to sweep."""
    if study.space is None:
        raise InputError("The settings have no [models] section, so there is nothing to sweep.")
    return study.space


def layout_of(study: Study) -> Layout:
    """The layout that a new store of this study gets."""
    search, store = study.settings.search, study.settings.store
    return plan_layout(
        study.problem, space_of(study), search.method, store.event_misfit, store.block_size
    )


def is_vacant(path: Path) -> bool:
    """Whether a store can be put here without replacing anything."""
    return not path.exists() or (path.is_dir() and not any(path.iterdir()))


def write_tables(folder: Path, record: StudyRecord) -> None:
    """Write a study's tables into a store."""
    zarr.create_group(folder / "study", overwrite=True)
    for name, frame in record.tables.items():
        write_frame(folder / "study" / name, frame)


def _write_event_ids(folder: Path, study: Study) -> None:
    write_array(folder / "event", Variable(("event",), study.events["event"].to_numpy(object)))


def _fill(folder: Path, study: Study) -> None:
    layout, record = layout_of(study), study.to_record()
    header = Header(
        velsweep_version=__version__,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        layout=layout,
        study=record.attributes,
        tables={name: table_digest(frame) for name, frame in record.tables.items()},
    )
    zarr.create_group(folder, attributes=header.to_attributes())
    for name in layout.arrays:
        BlockArrays(folder, layout).create(name)
    _write_event_ids(folder, study)
    write_tables(folder, record)


def check_place(path: Path) -> None:
    """Refuse a place where no store can be created."""
    check_outside_stores(path)
    if path.resolve() == Path.cwd() or path.resolve().is_mount():
        raise InputError(f"A store cannot replace the folder {path}; name a new one inside it.")


def create_store(path: Path, fill: Callable[[Path], None], stack: ExitStack) -> None:
    """Build the store beside its place and rename it, lock and all: no kill leaves half a store."""
    check_place(path)
    target = path.resolve()
    staging = target.with_name(f".{target.name}.creating")
    staging.mkdir(parents=True, exist_ok=True)
    stack.enter_context(hold_lock(staging, path))
    try:
        for leftover in staging.iterdir():
            if leftover.is_file():
                leftover.unlink()
            elif leftover.name != "run":
                shutil.rmtree(leftover)
        fill(staging)
        zarr.open_group(staging / "run", mode="a")
        flush_to_disk(staging)
        if not is_vacant(target):
            raise InputError(f"The store {path} is in use by another run, which just created it.")
        staging.rename(target)
    except BaseException:
        shutil.rmtree(staging, ignore_errors=True)
        raise


def _stored_study(path: Path, header: Header, wanted: Study | None) -> Study:
    """The store's own study, which must be the one that is `wanted`."""
    try:
        stored = read_study(path, header)
    except DamagedStoreError:
        if wanted is None:
            raise
        record = wanted.to_record()
        if "cut_picks" not in header.tables:  # an older store has none
            record.tables.pop("cut_picks", None)
        if {name: table_digest(frame) for name, frame in record.tables.items()} != header.tables:
            raise
        write_tables(path, record)
        stored = read_study(path, header)
    if wanted is not None and (differences := stored.differences(wanted)):
        raise InputError(
            f"The store {path} holds a different sweep, and is left untouched:\n"
            + "".join(f"  {difference}\n" for difference in differences)
            + "Give --store a new name, or carry on the stored sweep with `velsweep resume`."
        )
    return stored


def _mend(arrays: BlockArrays, study: Study) -> None:
    """Rewrite whatever metadata follow from the header and the study."""
    for name in arrays.layout.arrays:
        try:
            arrays.open(name)
        except DamagedStoreError:
            arrays.create(name)
    if not has_event_ids(arrays.path, study):
        _write_event_ids(arrays.path, study)
    arrays.remove_partial_files()


@contextmanager
def open_for_run(path: Path, study: Study | None) -> Iterator[OpenStore]:
    """Lock the store at `path`. Given a study, create the store, or check that it matches."""
    with ExitStack() as stack:
        with writing_to(path):
            if study is not None and is_vacant(path):
                create_store(path, partial(_fill, study=study), stack)
                header = read_header(path)
            else:
                header = read_header(path)
                stack.enter_context(hold_lock(path, path))
                study = _stored_study(path, header, study)
            arrays = BlockArrays(path, header.layout, writable=True)
            _mend(arrays, study)
        if header.velsweep_version != __version__:
            warnings.warn(
                f"The store {path} was begun by velsweep {header.velsweep_version}, and this is "
                f"{__version__}: the last digits of new blocks may differ from that version's.",
                VelsweepWarning,
                stacklevel=3,
            )
        yield OpenStore(study, arrays)

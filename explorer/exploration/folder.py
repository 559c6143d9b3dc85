"""The folder of a study: its outputs, and the stages that are done."""

import json
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from explorer import __version__
from explorer.errors import InputError
from explorer.exploration.records import decoded, encoded
from explorer.settings import Settings
from explorer.store import hold_lock, table_digest, write_heartbeat
from explorer.study import Study
from explorer.wording import listing
from explorer.writers import check_outputs, write_text
from workers.problem import Medium

Result = TypeVar("Result")

_FORMAT_VERSION = 1
_FILE_KEYS = {"data": True, "models": {"reference"}}  # these count through what the files hold


class Folder:
    """Where everything goes."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.model, self.delays = self.path / "model.csv", self.path / "delays.csv"
        self.hypocentres, self.report = self.path / "hypocentres.csv", self.path / "report.html"
        self.settings, self.store = self.path / "sweep.toml", self.path / "sweep.zarr"
        self._stages = self.path / "stages"
        self._identity = self._stages / "study.json"

    @property
    def files(self) -> list[Path]:
        """The outputs, but for the store."""
        return [self.model, self.delays, self.hypocentres, self.report, self.settings]

    def check(self, settings: Settings) -> None:
        """Refuse a folder in which something would be lost."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"Will not write into {self.path}: it is a file. Name a folder.")
        check_outputs([*self.files, self._identity], settings.files, replace_settings=True)
        taken = [path.name for path in (*self.files, self.store) if os.path.lexists(path)]
        taken += [path.name for path in self._stages.glob("*.json")]
        if taken and not self._identity.exists():
            raise InputError(
                f"{self.path} already holds {listing(taken)}, which `explore` did not write and "
                "will not replace. Choose another --output."
            )

    @contextmanager
    def held(self, study: Study, asked: Settings, minutes: float) -> Iterator[None]:
        """Lock the folder, which must be new or hold this very study."""
        tables = study.to_record().tables
        identity = {
            "format_version": _FORMAT_VERSION,
            "velsweep's version": __version__,
            "--minutes": minutes,
            "the settings": asked.model_dump(mode="json", exclude_unset=True, exclude=_FILE_KEYS),  # type: ignore[arg-type]
            "the picks": table_digest(study.picks),
            "the stations": table_digest(study.stations),
            "the shots": table_digest(tables["events"][["known_origin_s", "down_km"]]),
            "the reference model": "reference" in tables and table_digest(tables["reference"]),
        }
        identity["the settings"] = {k: v for k, v in identity["the settings"].items() if v}  # type: ignore[attr-defined]
        self._stages.mkdir(parents=True, exist_ok=True)
        with hold_lock(self._stages, self.path):
            if not self._identity.exists():
                write_text(json.dumps(identity, indent=1), self._identity)
            self._require(identity)
            yield

    def _require(self, identity: dict[str, Any]) -> None:
        try:
            stored = dict(json.loads(self._identity.read_bytes()))
        except (ValueError, TypeError):
            raise InputError(f"{self._identity} is damaged. Choose another --output.") from None
        if changed := [name for name in identity if stored.get(name) != identity[name]]:
            raise InputError(
                f"{self.path} holds another study, and is left untouched. What differs: "
                f"{listing(changed)}. Choose another --output, or delete that folder."
            )

    def beat(self, ended: bool) -> None:
        """Show runs on other hosts that this one is at work."""
        with suppress(OSError):  # a full disk is reported when a stage cannot be written
            write_heartbeat(self._stages, ended=ended)

    def remember(self, stage: str, compute: Callable[[], Result]) -> Result:
        """What an earlier run kept of a stage; else it is computed and kept now."""
        path = self._stages / f"{stage}.json"
        with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
            return decoded(json.loads(path.read_bytes()))
        text = json.dumps(encoded(compute()))
        write_text(text, path)
        # Read back, so that a run goes on from the same arrays whether or not it was interrupted.
        return decoded(json.loads(text))

    def basins(self) -> list[tuple[float, Medium]]:
        """The misfit and model of each basin of the survey, best first; none without that stage."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            found = decoded(json.loads((self._stages / "survey.json").read_bytes())).basins
            return [(basin.candidate.misfit, basin.candidate.profile.medium) for basin in found]
        return []

    def discard_store(self) -> None:
        """Remove a sweep that has been superseded. No kill leaves half of it in its place."""
        discarded = self._stages / "superseded.zarr"
        shutil.rmtree(discarded, ignore_errors=True)
        self.store.rename(discarded)
        shutil.rmtree(discarded, ignore_errors=True)

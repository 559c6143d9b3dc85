"""A cluster profile: how to ask a batch system for workers."""

import difflib
import os
import re
import sys
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from dask.utils import parse_bytes
from pydantic import AfterValidator, Field, ValidationError, field_validator, model_validator

from explorer.errors import InputError
from explorer.settings.base import AnyCase, PositiveCount, Table

_LEAST_BYTES_PER_CORE = 700e6  # compiling takes up to 570 MB, and Dask kills at 95 % of a limit
_WALL_TIME = re.compile(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)")


def _one_line(text: Any) -> Any:
    if not str(text).isprintable():
        raise ValueError("must be one line of printable text")
    return text


def _one_word(text: str) -> str:
    if not re.fullmatch(r"[\w.,:=@+*/-]+", text):
        raise ValueError("must be a name without spaces or quotes")
    return text


def _absolute(path: Path) -> Path:
    # Links are kept: a virtual environment's python is one.
    return _one_line(Path(os.path.expanduser(path)).absolute())  # noqa: PTH111 (never raises)


Line = Annotated[str, AfterValidator(_one_line)]
Word = Annotated[str, AfterValidator(_one_word)]
Place = Annotated[Path, AfterValidator(_absolute), Field(validate_default=True)]


class ClusterProfile(Table):
    """The keys of a profile; cluster/slurm.toml explains each."""

    system: Annotated[Literal["slurm", "pbs", "sge", "lsf"], AnyCase]
    jobs: Annotated[PositiveCount, Field(le=10_000)]
    cores: Annotated[PositiveCount, Field(le=4096)]
    memory: str
    walltime: str
    queue: Word | None = None
    account: Word | None = None
    resources: Word | None = None
    directives: tuple[Line, ...] = ()
    prologue: tuple[str, ...] = ()
    python: Place = Path(sys.executable)
    interface: Word | None = None
    host: Word | None = None
    dashboard_address: Word = "127.0.0.1:0"
    log_directory: Place = Path("velsweep-logs")
    key_directory: Place = Path("~")

    @field_validator("walltime")
    @classmethod
    def _is_a_duration(cls, text: str) -> str:
        if not _WALL_TIME.fullmatch(text):
            raise ValueError('must be hours, minutes and seconds, such as "01:30:00"')
        return text

    @field_validator("memory")
    @classmethod
    def _is_a_size(cls, text: str) -> str:
        if not re.fullmatch(r"\d+(\.\d+)? ?[kmgt](i?b)?", text, re.IGNORECASE):
            raise ValueError('must be a size with its unit, such as "16GB"')
        return text

    @model_validator(mode="after")
    def _is_workable(self) -> Self:
        if self.walltime_s < 60:
            raise ValueError("walltime must be a minute at least")
        if self.memory_bytes < self.cores * _LEAST_BYTES_PER_CORE:
            raise ValueError(
                "memory is for a whole job, and compiling the kernels needs "
                f"{_LEAST_BYTES_PER_CORE / 1e6:.0f}MB a core: give {self.cores}GB"
            )
        if self.resources and self.system not in ("pbs", "sge"):
            raise ValueError(f"resources is for pbs and sge; with {self.system} use directives")
        return self

    @property
    def memory_bytes(self) -> int:
        """The memory of one job."""
        return int(parse_bytes(self.memory))

    @property
    def walltime_s(self) -> int:
        """The time limit of one job."""
        match = _WALL_TIME.fullmatch(self.walltime)
        assert match
        days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def _explain(error: Any) -> str:
    key = error["loc"][0] if error["loc"] else ""
    if error["type"] == "extra_forbidden":
        close = difflib.get_close_matches(key, list(ClusterProfile.model_fields), n=1)
        return f"unknown key {key}" + (f" (did you mean {close[0]}?)" if close else "")
    if error["type"] == "missing":
        return f"{key} is missing"
    return f"{key} {error['msg'].removeprefix('Value error, ').removeprefix('Input ')}".strip()


def load_profile(path: Path) -> ClusterProfile:
    """Read and check a profile. Its folders are relative to the current one."""
    example = "`velsweep cluster slurm` prints an example."
    try:
        return ClusterProfile.model_validate(tomllib.loads(path.read_text("utf-8-sig")))
    except OSError as error:
        raise InputError(f"Cannot read the profile {path}: {error.strerror}. {example}") from None
    except ValidationError as failure:
        faults = "; ".join(_explain(error) for error in failure.errors())
        raise InputError(f"{path}: {faults}. {example}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not TOML in UTF-8: {error}. {example}") from None

"""What an export writes, and what it says of that."""

import math
import warnings
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import pandas as pd

from explorer.errors import InputError, VelsweepWarning
from explorer.writers import (
    Draft,
    TimeError,
    VelocityError,
    check_outputs,
    is_stream,
    table_text,
    write_bytes,
)
from workers.problem import EARTH_RADIUS_KM

DELAYS_NOT_WRITTEN = "The model was fitted with station delays, which are not written."


@dataclass(frozen=True)
class Export:
    """What was written, and how faithfully."""

    format: str
    model: str  # which model, and how its rows were read
    files: list[Path]
    n_layers: int | None
    datum_km: float  # elevation of the files' depth 0 above sea level
    time_error: TimeError | None  # None where the format holds the model exactly, and in 3-D
    renamed: dict[str, str]
    notes: list[str]
    velocity_error: VelocityError | None = None  # of a 3-D model that had to be resampled


def sphere_note(is_flattened: bool, deepest_km: float) -> str:
    """What a model of a spherical Earth has become."""
    if not is_flattened:
        return "The depths and velocities are the true ones, for a spherical Earth."
    flat_km = -EARTH_RADIUS_KM * math.log1p(-deepest_km / EARTH_RADIUS_KM)
    return (
        "The program's Earth is flat, so the model is flattened to give a sphere's times. Any "
        "error in time is against the sphere. The depths that it finds are flattened too: z below "
        f"sea level is truly {EARTH_RADIUS_KM:g} (1 - exp(-z / {EARTH_RADIUS_KM:g})) km, so "
        f"{flat_km:.2f} km is {deepest_km:.2f} km."
    )


def _encoded(content: str | bytes) -> bytes:
    return content.encode() if isinstance(content, str) else content


def _set_aside(path: Path, content: bytes) -> str | None:
    """Keep a file that the user did not name, such as their own station list, from being lost."""
    if not path.is_file() or path.read_bytes() == content:
        return None
    backups = (path.with_name(f"{path.name}.{number}.bak") for number in count(1))
    backup = path.rename(next(name for name in backups if not name.exists()))
    return f"The earlier {path} is now {backup}."


def write_draft(draft: Draft, output: Path, inputs: list[Path]) -> list[Path]:
    """Write the main file and those beside it, and then give the draft's warnings."""
    if draft.renamed:
        names = pd.DataFrame(draft.renamed.items(), columns=["station", "exported_as"])
        draft.beside["_names.csv"] = table_text(names)
    if draft.beside and is_stream(output):
        raise InputError(f"This export is several files, so it cannot go to {output}. Name a file.")
    beside = {output.parent / (output.stem + end): text for end, text in draft.beside.items()}
    if any(path.name.lower() == output.name.lower() for path in beside):
        raise InputError(
            f"The stations go to {output}. Give --output another ending, such as .mod."
        )
    check_outputs([output, *beside], inputs)
    write_bytes(_encoded(draft.text), output)
    for path, text in beside.items():
        if note := _set_aside(path, _encoded(text)):
            draft.notes.append(note)
        write_bytes(_encoded(text), path)
    for message in draft.warnings:
        warnings.warn(message, VelsweepWarning, stacklevel=3)
    return [output, *beside]

"""Station names that fit another program, and stay distinct."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import count

import numpy as np

# Blanks end a name, and NonLinLoc makes a file name of it.
_UNFIT = re.compile(r"[^A-Za-z0-9_.+@:-]")


def _code_and_location(name: str) -> tuple[str, str]:
    plain = _UNFIT.sub("_", name)
    parts = [*plain.split("."), "", ""]  # network, station, location, channel
    return parts[1] or plain, parts[2]


def _candidates(name: str, length: int, sensors_per_code: Counter[str]) -> Iterator[str]:
    """Spellings of `name`, the most recognisable first."""
    plain = _UNFIT.sub("_", name)
    if len(plain) <= length:
        yield plain
    code, location = _code_and_location(name)
    if sensors_per_code[code] > 1:
        location = location[:2]
        yield code[len(location) - length :] + location
    yield code[-length:]
    for number in count(1):
        digits = np.base_repr(number, 36)
        yield code[: length - len(digits)] + digits


def fitting_names(names: Iterable[str], length: int) -> dict[str, str]:
    """New names for those that are too long or hold unfit characters; the rest are left out."""
    names = sorted(names)
    taken = {name for name in names if len(name) <= length and not _UNFIT.search(name)}
    sensors_per_code = Counter(_code_and_location(name)[0] for name in names)
    renamed = {}
    for name in [name for name in names if name not in taken]:
        candidates = _candidates(name, length, sensors_per_code)
        renamed[name] = next(new for new in candidates if new not in taken)
        taken.add(renamed[name])
    return renamed

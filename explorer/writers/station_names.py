"""Station names that fit another program, and stay distinct."""

import re
from collections.abc import Iterable, Iterator
from itertools import count

import numpy as np

# Blanks end a name, and NonLinLoc makes a file name of it.
_UNFIT = re.compile(r"[^A-Za-z0-9_.+@:-]")


def _candidates(name: str, length: int) -> Iterator[str]:
    """Spellings of `name`, the most recognisable first."""
    plain = _UNFIT.sub("_", name)
    if len(plain) <= length:
        yield plain
    parts = plain.split(".")  # network, station, location, channel
    code = parts[1] if len(parts) > 1 and parts[1] else plain
    yield (code + "".join(parts[2:3]))[-length:]
    yield code[-length:]
    for number in count(1):
        digits = np.base_repr(number, 36)
        yield code[: length - len(digits)] + digits


def fitting_names(names: Iterable[str], length: int) -> dict[str, str]:
    """New names for those that are too long or hold unfit characters; the rest are left out."""
    names = sorted(names)
    taken = {name for name in names if len(name) <= length and not _UNFIT.search(name)}
    renamed = {}
    for name in [name for name in names if name not in taken]:
        renamed[name] = next(new for new in _candidates(name, length) if new not in taken)
        taken.add(renamed[name])
    return renamed

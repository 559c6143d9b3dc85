"""Telling formats apart by their content."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from explorer.readers.source import COMMENT_MARKS, Source, quoted

Reader = TypeVar("Reader")


@dataclass(frozen=True)
class Format(Generic[Reader]):
    """How to recognise a format, and how to read it."""

    recognises: Callable[[Source], bool]
    read: Reader


def detect(
    source: Source, formats: Mapping[str, Format[Reader]], chosen: str | None, what: str, hint: str
) -> str:
    """The name of the chosen format, or else of the first that recognises the file."""
    if not source.text or source.text.isspace():
        raise source.error("the file is empty", 1)
    if chosen:
        return chosen
    for name, candidate in formats.items():
        if candidate.recognises(source):
            return name
    filled = ((n, line) for n, line in enumerate(source.lines, 1) if line.strip())
    first = next(filled)
    if first[1].lstrip().startswith(COMMENT_MARKS):
        first = next((p for p in filled if not p[1].lstrip().startswith(COMMENT_MARKS)), first)
    raise source.error(
        f"{quoted(first[1])} starts no known format of {what} ({', '.join(formats)}). {hint}",
        first[0],
    )

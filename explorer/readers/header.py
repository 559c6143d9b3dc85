"""Finding a table's header and delimiter, below any title and comments."""

import csv
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import islice

from explorer.errors import InputError
from explorer.readers import fields
from explorer.readers.columns import Column, Vocabulary, find_columns
from explorer.readers.source import COMMENT_MARKS, Source
from explorer.wording import listing

_DELIMITERS = (",", ";", "\t", "|", " ")
_MAX_COLUMNS = 1000
_MAX_PREAMBLE, _MAX_TITLES = 1000, 100  # lines up to the header: all, and those that are no comment
_HEADING = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^)\]]*[)\]])?)')


@dataclass(frozen=True)
class Header:
    """A table's header line."""

    line_number: int
    delimiter: str
    headings: list[str]
    columns: dict[str, Column]


def _split_header(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("#%! ")
    if delimiter == " ":
        return [in_quotes or bare for in_quotes, bare in _HEADING.findall(line)]
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]


def find_header(
    source: Source,
    vocabulary: Vocabulary,
    is_enough: Callable[[Mapping[str, Column]], bool],
    chosen: Mapping[str, str | int] | None = None,
) -> Header | None:
    """The line near the top that names enough columns; a comment only if no other line does."""
    chosen = chosen or {}
    if unknown := chosen.keys() - vocabulary.keys():
        raise InputError(
            f"pick_columns or station_columns names {listing(sorted(unknown))}, "
            f"which is none of {listing(vocabulary, 40)}"
        )
    by_number = chosen and all(isinstance(column, int) for column in chosen.values())
    candidates = []
    filled = ((n, line) for n, line in enumerate(source.lines, 1) if line.strip(' \t,;"'))
    n_plain = 0
    for line_number, line in islice(filled, _MAX_PREAMBLE):
        n_plain += not line.lstrip().startswith(COMMENT_MARKS)
        if n_plain > _MAX_TITLES:
            break
        for delimiter in (m for m in _DELIMITERS if 0 < line.strip().count(m) < _MAX_COLUMNS):
            headings = _split_header(line, delimiter)
            if delimiter == " " and any(mark in line for mark in ",;|"):
                continue
            if by_number and _is_first_row(line, headings, vocabulary):
                header = _numbered_header(line_number, line, delimiter, chosen)
            elif sum(map(fields.is_number, headings)) < max(len(headings) / 4, 1):
                columns = find_columns(headings, vocabulary, chosen)
                header = Header(line_number, delimiter, headings, columns)
            else:
                continue
            if is_enough(header.columns) and all(r in header.columns for r in chosen if chosen[r]):
                candidates.append(header)
        if candidates and not line.lstrip().startswith(COMMENT_MARKS) and re.search(r"\d\d", line):
            break

    def merit(header: Header) -> tuple[bool, bool, int]:
        is_comment = source.lines[header.line_number - 1].lstrip().startswith(COMMENT_MARKS)
        return any(header.headings), not is_comment, len(header.columns)

    return max(candidates, key=merit, default=None)


def _is_first_row(line: str, cells: list[str], vocabulary: Vocabulary) -> bool:
    has_decimals = re.search(r"\d[.,:]\d", line) and not line.lstrip().startswith(COMMENT_MARKS)
    return bool(has_decimals) and len(find_columns(cells, vocabulary, {})) < 3


def _numbered_header(
    line_number: int, line: str, delimiter: str, chosen: Mapping[str, str | int]
) -> Header:
    """The header that a table lacks whose columns are all given by number."""
    width = len(_split_header(line, delimiter))
    columns = {
        role: Column(int(n) - 1, f"column {n}", "") for role, n in chosen.items() if int(n) <= width
    }
    return Header(line_number - 1, delimiter, [""] * width, columns)

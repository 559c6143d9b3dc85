"""Tables with a header, whatever their delimiter, decimal mark, title and comments."""

import csv
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from explorer.errors import InputError
from explorer.readers import fields, times
from explorer.readers.columns import Column, Vocabulary, find_columns
from explorer.readers.source import COMMENT_MARKS, FieldError, Source, listing, quoted, setting
from explorer.writers.table import unguard_text

_DELIMITERS = (",", ";", "\t", "|", " ")
_CHUNK_ROWS = 20_000
# In a table of blanks: a quoted cell, a date with its time, or a word.
_WORD = re.compile(r'"([^"]*)"|(\d+[-/.]\d+[-/.]\d+ \d+:\S+|\S+)')
_HEADING = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^)\]]*[)\]])?)')
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '\u2019]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '\u2019]\d{3})+(,\d*)?"),
}
_DECIMAL_OR_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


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
    candidates = []
    filled = ((n, line) for n, line in enumerate(source.lines, 1) if line.strip(' \t,;"'))
    for line_number, line in islice(filled, 100):
        for delimiter in (mark for mark in _DELIMITERS if mark in line.strip()):
            headings = _split_header(line, delimiter)
            is_data = sum(map(fields.is_number, headings)) >= max(len(headings) / 4, 1)
            is_prose = delimiter == " " and any(mark in line for mark in ",;|")
            if is_prose or (is_data and not chosen):
                continue
            columns = find_columns(headings, vocabulary, chosen)
            if is_enough(columns) and chosen.keys() <= columns.keys():
                if is_data and all(isinstance(place, int) for place in chosen.values()):
                    candidates.append(_numbered_header(line_number, line, delimiter, chosen))
                elif not is_data:
                    candidates.append(Header(line_number, delimiter, headings, columns))
        if candidates and not line.lstrip().startswith(COMMENT_MARKS) and re.search(r"\d\d", line):
            break

    def merit(header: Header) -> tuple[bool, bool, int]:
        is_comment = source.lines[header.line_number - 1].lstrip().startswith(COMMENT_MARKS)
        return any(header.headings), not is_comment, len(header.columns)

    return max(candidates, key=merit, default=None)


def _numbered_header(
    line_number: int, line: str, delimiter: str, chosen: Mapping[str, str | int]
) -> Header:
    """The header that a table lacks whose columns are all given by number."""
    width = len(_split_header(line, delimiter))
    columns = {role: Column(int(n) - 1, f"column {n}", "") for role, n in chosen.items()}
    return Header(line_number - 1, delimiter, [""] * width, columns)


class Table:
    """The known columns of a table, as text until they are asked for as something else."""

    def __init__(self, source: Source, header: Header, max_rows: int) -> None:
        self.source = source
        self.header = header
        self.columns = header.columns
        self.line_numbers: list[int] = []
        if len(source.lines) > max_rows and sum(map(bool, source.lines)) > max_rows + 100:
            raise source.error(f"more than the limit of {max_rows:,} rows", max_rows)
        self._cells: dict[str, list[str]] = {role: [] for role in self.columns}
        rows = self._rows()
        while chunk := list(islice(rows, _CHUNK_ROWS)):
            for role, column in self.columns.items():
                # Equal cells share one string, which saves most of a large table's memory.
                cells = [row[column.place] for row in chunk]
                shared = {cell: cell.strip() for cell in set(cells)}
                self._cells[role].extend(map(shared.__getitem__, cells))

    def __contains__(self, role: str) -> bool:
        return role in self.columns

    def __len__(self) -> int:
        return len(self.line_numbers)

    def error(self, message: str, row: int | None = None) -> InputError:
        """An error on the line of a row, or of the header."""
        line_number = self.header.line_number if row is None else self.line_numbers[row]
        return self.source.error(message, max(line_number, 1))

    def _split_lines(self) -> Iterator[tuple[int, list[str]]]:
        first = self.header.line_number
        body = islice(self.source.lines, first, None)
        lines = ("" if line.lstrip(' \t"').startswith(("#", "//")) else line for line in body)
        if self.header.delimiter == " ":
            for line_number, line in enumerate(lines, first + 1):
                found = _WORD.findall(line.partition(" #")[0])
                yield line_number, [in_quotes or bare for in_quotes, bare in found]
            return
        reader = csv.reader(lines, delimiter=self.header.delimiter, skipinitialspace=True)
        line_number = first + 1
        try:
            for row in reader:
                if first + reader.line_num > line_number:
                    self._check_quotes(row, line_number)
                yield line_number, row
                line_number = first + reader.line_num + 1
        except csv.Error:
            raise self.source.error("a quotation mark is never closed", line_number) from None

    def _check_quotes(self, row: list[str], line_number: int) -> None:
        """A cell may span lines, but not swallow the rows that follow it."""
        if max(cell.count(self.header.delimiter) for cell in row) >= len(self.header.headings) - 1:
            raise self.source.error("a quotation mark is never closed", line_number)

    def _rows(self) -> Iterator[list[str]]:
        headings = self.header.headings
        width = len(headings)
        key = max(column.place for column in self.columns.values())
        for line_number, row in self._split_lines():
            if len(row) != width or not row[key].strip() or row[key].strip() == headings[key]:
                cells = [cell.strip() for cell in row]
                if not any(cells) or cells[:width] == headings or cells[0].startswith(("%", "!")):
                    continue
                self._check_width(cells, line_number)
                row = cells + [""] * (width - len(cells))
            self.line_numbers.append(line_number)
            yield row

    def _check_width(self, cells: list[str], line_number: int) -> None:
        width, delimiter = len(self.header.headings), self.header.delimiter
        if any(cells[width:]) or (len(cells) == 1 and width > 1):
            hint = ""
            if len(cells) == 1:
                hint = "; if it is a remark, start it with #"
            elif delimiter == ",":
                hint = "; with decimal commas, separate the cells by semicolons"
            raise self.source.error(
                f"{quoted(self.source.lines[line_number - 1])} has {len(cells)} of the "
                f"{width} cells in the header{hint}",
                line_number,
            )

    def text(self, role: str) -> list[str]:
        """A column as it stands, trimmed; empty cells if there is no such column."""
        return self._cells.get(role) or [""] * len(self)

    def names(self, role: str) -> list[str]:
        """A column of identifiers, which stay text even if they read NA or 007."""
        cells = self.text(role)
        guarded = {cell: unguard_text(cell) for cell in set(cells) if cell.startswith("'")}
        return [guarded.get(cell, cell) for cell in cells] if guarded else cells

    def unit(self, role: str) -> str:
        """The unit that a column's heading declares, or nothing."""
        return self.columns[role].unit if role in self else ""

    def numbers(self, role: str, required: bool = False) -> NDArray[np.float64]:
        """A column of numbers; NaN where a cell is empty, unless that is an error."""
        return self._converted(role, required, self._number)

    def angles(self, role: str) -> NDArray[np.float64]:
        """The column "latitude" or "longitude" in signed degrees; NaN where a cell is empty."""
        return self._converted(role, False, lambda cell, _: fields.angle(cell, role))

    def _converted(
        self, role: str, required: bool, convert: Callable[[str, str], float]
    ) -> NDArray[np.float64]:
        if role not in self:
            return np.full(len(self), np.nan)
        codes, distinct = pd.factorize(np.array(self.text(role), object))
        heading = self.columns[role].heading
        values = np.full(len(distinct), np.nan)
        for code, cell in enumerate(distinct):
            try:
                if required or cell.lower() not in fields.MISSING:
                    values[code] = convert(cell, heading)
            except FieldError as error:
                raise self.error(str(error), int(np.argmax(codes == code))) from None
        return np.asarray(values[codes])

    def _number(self, cell: str, heading: str) -> float:
        if cell.endswith("%"):
            return fields.number(cell[:-1], heading) / 100
        mark = self._decimal_mark
        if mark is None and "," in cell and _DECIMAL_OR_GROUPED.fullmatch(cell):
            raise FieldError(
                f"in {heading}, the comma of {quoted(cell)} may mark decimals or thousands; "
                + setting("decimal_mark", ",", ".")
            )
        if _GROUPED[mark or "."].fullmatch(cell):
            cell = re.sub(rf"[^-\d{mark or '.'}]", "", cell)
        return fields.number(cell, heading)

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The decimal mark, as the cells that leave no doubt show it."""
        if self.source.options.decimal_mark:
            return self.source.options.decimal_mark
        sample = [cell for cells in self._cells.values() for cell in cells[:2000]]
        decimals = [c for c in sample if re.fullmatch(r"[+-]?[\d.,' ]*[.,]\d+", c)]
        marks = {
            cell.rstrip("0123456789")[-1]
            for cell in decimals
            if not re.fullmatch(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+|\d+\.\d+\.\d+", cell)
        }
        if not marks and self.header.delimiter != ",":
            marks = {cell[-4] for cell in decimals if _DECIMAL_OR_GROUPED.fullmatch(cell)}
        return marks.pop() if len(marks) == 1 else None

    def times(self, role: str) -> NDArray[np.int64]:
        """A column of instants in ns, joined with the date if that has columns of its own."""
        cells = self.text(role)
        if role == "time" and "time" not in self:
            cells = self._joined(":", "hour", "minute", "second")
        if {"year", "month", "day"} <= self.columns.keys():
            cells = _dated(self._joined("-", "year", "month", "day"), cells)
        elif "date" in self:
            cells = _dated(self.text("date"), cells)
        return times.parse_times(self.source, cells, self.line_numbers)

    def _joined(self, between: str, *roles: str) -> list[str]:
        parts = zip(*map(self.text, roles), strict=True)
        return [between.join(cells) if any(cells) else "" for cells in parts]


def _dated(dates: list[str], clocks: list[str]) -> list[str]:
    """Each time of day behind its date; a time that has a date already stays as it is."""
    bare = re.compile(r"\d\d?:|\d{6}([.,]\d*)?$")
    return [f"{d} {c}" if bare.match(c) else c for d, c in zip(dates, clocks, strict=True)]

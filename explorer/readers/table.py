"""The rows of a table, and its columns as names, numbers, angles or times."""

import csv
import re
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from explorer.errors import InputError
from explorer.readers import fields, times
from explorer.readers.columns import unit_of
from explorer.readers.header import Header
from explorer.readers.source import FieldError, Source, quoted, setting
from explorer.writers.table import unguard_text

_COMMENTS = ("#", "//", "```")
_SPREADSHEET_ERROR = re.compile(r'[\s"]*#(N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!)')
_CHUNK_ROWS = 20_000
# In a table of blanks: a quoted cell or a word; and the same, but a date with its time as one.
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_DATED_WORD = re.compile(r'"([^"]*)"|(\d+[-/.]\d+[-/.]\d+ +\d+:\S+|\S+)')
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '\u2019]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '\u2019]\d{3})+(,\d*)?"),
}
_DECIMAL_OR_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class Table:
    """The known columns of a table, as text until they are asked for as something else."""

    def __init__(self, source: Source, header: Header, max_rows: int) -> None:
        self.source = source
        self.header = header
        self.columns = header.columns
        self.line_numbers: list[int] = []
        self._has_short_rows = False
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
        lines = (
            self._unless_comment(line) if line.lstrip(' \t"').startswith(_COMMENTS) else line
            for line in body
        )
        if self.header.delimiter == " ":
            word = _WORD if "date" in self else _DATED_WORD
            for line_number, line in enumerate(lines, first + 1):
                found = word.findall(line.partition(" #")[0])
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

    def _unless_comment(self, line: str) -> str:
        if _SPREADSHEET_ERROR.match(line):
            return line
        delimiter, width = self.header.delimiter, len(self.header.headings)
        if delimiter != " " and line.count(delimiter) == width - 1 and re.search(r"\d", line):
            self.source.note("rows that start with # are taken as comments")
        return ""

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
            if not self.line_numbers and self._take_units(row):
                continue
            self.line_numbers.append(line_number)
            yield row

    def _take_units(self, row: list[str]) -> bool:
        """Whether the row below the header holds units, which are then the columns'."""
        units = [unit_of(cell) for cell in row]
        if not any(units) or any(re.search(r"\d", cell) for cell in row):
            return False
        for role, column in self.columns.items():
            self.columns[role] = column._replace(unit=column.unit or units[column.place])
        return True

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

        if len(cells) < width and not self._has_short_rows:
            self._has_short_rows = True
            self.source.note(
                f"line {line_number} has fewer cells than the header; is it cut short?"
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
        unit = self.unit(role)
        return self._converted(
            role,
            required,
            lambda cell, heading: self._number(cell.removesuffix(unit).strip(), heading),
        )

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
        instants = times.parse_times(self.source, cells, self.line_numbers)
        if "date" in self and self.source.options.time_unit is None:
            for row in np.flatnonzero(np.abs(instants / times.NS_PER_S) < 1e6)[:1]:
                raise self.error(
                    f"beside a date, write the time {quoted(cells[row])} as hh:mm:ss.s; or, if it "
                    f"is seconds of the day, {setting('time_unit', 's')}",
                    int(row),
                )
        return instants

    def _joined(self, between: str, *roles: str) -> list[str]:
        parts = zip(*map(self.text, roles), strict=True)
        return [between.join(cells) if any(cells) else "" for cells in parts]


def _dated(dates: list[str], clocks: list[str]) -> list[str]:
    """Each time of day behind its date; a time that has a date already stays as it is."""
    bare = re.compile(r"\d\d?:|\d{6}([.,]\d*)?$")
    return [f"{d} {c}" if bare.match(c) else c for d, c in zip(dates, clocks, strict=True)]

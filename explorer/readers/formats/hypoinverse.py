"""HYPOINVERSE's Y2000 archive and phase files, station files and layer models (.crh)."""

import math
import re

from explorer.readers.elevations import metres_per_unit
from explorer.readers.fields import degrees, fixed, fixed_integer, is_number, number
from explorer.readers.names import station_name
from explorer.readers.records import ModelRow, Origin, Pick, RawModel, RawPicks, RawStations
from explorer.readers.source import COMMENT_MARKS, FieldError, Source, quoted
from explorer.readers.times import after, instant

_MINUTE = r"(?:19|20)\d\d[ 01]\d[ 0-3]\d[ \d]{3}\d"
_HEADER = re.compile(rf"{_MINUTE}(?:[ \d.-]{{3}}|$)")
_PHASE = re.compile(rf"(?! {{4}}).{{16}}[ \d]{_MINUTE}")
_SHADOW_MARKS = ("$", *COMMENT_MARKS)


def has_picks(source: Source) -> bool:
    """Whether a phase line is near the top."""
    return any(_PHASE.match(line) and not _HEADER.match(line) for line in source.head)


def _minute_ns(line: str, first: int) -> int:
    year = fixed_integer(line, first, first + 3, "the year")
    month, day, hour, minute = (
        fixed_integer(line, column, column + 1, "the date")
        for column in range(first + 4, first + 12, 2)
    )
    return instant(year, month, day, hour, minute, 0.0)


def _origin(line: str) -> Origin:
    time_ns = after(_minute_ns(line, 1), fixed(line, 13, 16, "the seconds", 2))
    if not line[16:31].strip():
        return Origin("", time_ns, math.nan, math.nan, math.nan)
    latitude = fixed(line, 17, 18, "the latitude"), fixed(line, 20, 23, "its minutes", 2)
    longitude = fixed(line, 24, 26, "the longitude"), fixed(line, 28, 31, "its minutes", 2)
    return Origin(
        "",
        time_ns,
        degrees(*latitude, letter=line[18]),
        degrees(*longitude, letter="E" if line[26] in "Ee" else "W"),
        fixed(line, 32, 36, "the depth", 2),
    )


def _line_picks(line: str) -> list[Pick]:
    station = station_name(line[5:7], line[:5], line[111:113])
    minute_ns = _minute_ns(line, 18)
    p_seconds, s_seconds = (
        fixed(line, 30, 34, "the P seconds", 2),
        fixed(line, 42, 46, "the S seconds", 2),
    )
    readings = []
    if line[13:15].strip():
        label = "S" if line[14] in "Ss" else "P"
        readings.append((label, p_seconds, fixed_integer(line, 17, 17, "the P class")))
    if s_seconds or (line[46:48].strip() and line[41:46].strip()):
        readings.append(("S", s_seconds, fixed_integer(line, 50, 50, "the S class")))
    return [
        Pick("", station, label, after(minute_ns, s), weight_class=rank, channel=line[9:12].strip())
        for label, s, rank in readings
    ]


def read_picks(source: Source, raw: RawPicks) -> None:
    """Read events: a summary line if there is one, phase lines, and a line without a station."""
    picks = raw.picks = []
    pending: list[Pick] = []
    origin: Origin | None = None
    given_id = ""

    def end_event(closing_id: str = "") -> None:
        nonlocal origin, given_id
        if pending:
            event = raw.new_event(given_id or closing_id)
            picks.extend(pick._replace(event=event) for pick in pending)
            raw.origins += [origin._replace(event=event)] if origin else []
            pending.clear()
        if pending or closing_id or picks:
            origin, given_id = None, ""

    for text in source.records(
        lambda line: _HEADER.match(line) or _PHASE.match(line), _SHADOW_MARKS
    ):
        line = text.ljust(150)
        if _HEADER.match(text):
            end_event()
            origin, given_id = _origin(line), line[136:146].strip()
        elif _PHASE.match(line):
            found = _line_picks(line)
            raw.left_out["readings that are not a first P or S"] += not found
            pending += found
        elif line[:4].strip() or _PHASE.match(line.lstrip()) or _HEADER.match(line.lstrip()):
            raise FieldError(
                f"{quoted(text)} is no line of a Y2000 archive, which has yyyymmddhhmm in columns "
                "1-12 for an event and in 18-29 for a phase"
            )
        elif text or origin is None:  # with summary lines, an empty line need not end an event
            end_event(line[62:72].strip())
    end_event()


_MINUTES = r"[ \d.]{7}"
_STATION = re.compile(
    rf"\S.{{13}}.[ \d]\d {_MINUTES}[NS ][ \d]{{2}}\d {_MINUTES}[EW ]", re.IGNORECASE
)


def _is_station(line: str) -> bool:
    return bool(_STATION.match(line.ljust(42))) and "." not in line[:17]


def has_stations(source: Source) -> bool:
    """Whether a line of the 12-letter station format is near the top."""
    return any(map(_is_station, source.head[:30]))


def read_stations(source: Source) -> RawStations:
    """Read a line for each channel."""
    stations = RawStations(source, first_wins=True)
    for text in filter(None, source.records(_is_station)):
        if not _is_station(text):
            raise FieldError(
                f"{quoted(text)} is no HYPOINVERSE station, which has latitude degrees and "
                "minutes in columns 16-25 and longitude in 27-37"
            )
        line = text.ljust(90)
        if line[37] == " ":
            source.note("longitudes without E are west, as the format has it")
        latitude = fixed(line, 16, 17, "the latitude"), fixed(line, 19, 25, "its minutes", 4)
        longitude = fixed(line, 27, 29, "the longitude"), fixed(line, 31, 37, "its minutes", 4)
        elevation = fixed(line, 39, 42, "the elevation") * (-1 if line[85] == "-" else 1)
        stations.add(
            station_name(line[6:8], line[:5], line[80:82]),
            degrees(*latitude, letter=line[25]),
            degrees(*longitude, letter=line[37].strip() or "W"),
            elevation * metres_per_unit(source, "m"),
            channel=line[10:13].strip(),
            unused=line[14] in "0*",
        )
    return stations


def _layer(line: str) -> tuple[float, float] | None:
    """A layer's velocity and top: two numbers, apart or touching in columns 1-5 and 6-10."""
    items = line.split()
    if len(items) == 2 and all(is_number(item) and not item.isdigit() for item in items[:1]):
        if is_number(items[1]):
            return number(items[0], "the velocity"), number(items[1], "the depth")
    elif is_number(line[:5]) and is_number(line[5:10]) and not line[10:].strip():
        return fixed(line, 1, 5, "the velocity", 2), fixed(line, 6, 10, "the depth", 2)
    return None


def has_model(source: Source) -> bool:
    """Whether a name is followed by nothing but pairs of velocity and depth."""
    layers = [_layer(line) for line in source.head if not line.lstrip().startswith(COMMENT_MARKS)]
    found = [layer for layer in layers if layer]
    return bool(found) and len(found) >= len(layers) - 3 and found[0][0] > max(found[0][1], 0)


def read_model(source: Source) -> RawModel:
    """Read the layers of one wave type, taken as P."""
    rows: list[ModelRow] = []
    for line in filter(None, source.numbered()):
        if layer := _layer(line):
            rows.append(ModelRow(layer[1], layer[0], math.nan, source.line_number))
        elif rows or re.match(r"\s*\d*\.\d+\s", line):
            raise FieldError(f"{quoted(line)} is not a velocity and the depth of its top")
    source.note("HYPOINVERSE counts depth from the surface; here depth 0 is taken as sea level")
    return RawModel(rows, layered=True)

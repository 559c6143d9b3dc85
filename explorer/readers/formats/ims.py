"""Bulletins in IMS1.0 (short) and ISF, through ObsPy."""

import io
import re
from collections.abc import Iterator

from explorer.readers.formats.events import add_event
from explorer.readers.formats.xml_documents import through_obspy
from explorer.readers.records import RawPicks
from explorer.readers.source import Source

_EVENT = re.compile(r"event +(\S+)", re.IGNORECASE)
_ORIGIN_HEADER = re.compile(r" *date +time +err +rms +latitude +longitude", re.IGNORECASE)
_PHASE_HEADER = re.compile(r" *sta +dist +evaz +phase +time", re.IGNORECASE)
_OTHER_HEADER = re.compile(r" *(magnitude +err|year +volume|effects +loctyp)", re.IGNORECASE)
_END = re.compile(r"(stop$|data_type |begin |</)", re.IGNORECASE)
# The rest of a line holds amplitudes, flags and ids, which ISF 2 and many agencies lay out in
# ways that ObsPy refuses.
_ORIGIN_COLUMNS, _PHASE_COLUMNS = 76, 40


def has_picks(source: Source) -> bool:
    """Whether the heading of a block of origins is near the top."""
    return any(map(_ORIGIN_HEADER.match, source.head))


def _events(source: Source) -> Iterator[tuple[str, list[str], list[str]]]:
    """Each event's id, the line of its prime origin (else its last), and its phase lines."""
    name, first_line = None, 1
    origins: list[str] = []
    primes: list[str] = []
    phases: list[str] = []
    block = None
    lines = [line.rstrip() for line in source.lines if not line.startswith("#")]
    numbers = [n for n, line in enumerate(source.lines, 1) if not line.startswith("#")]
    for line_number, line in zip([*numbers, 0], [*lines, "stop"], strict=True):
        if (start := _EVENT.match(line)) or _END.match(line):
            if name is not None:
                source.line_number = first_line
                yield name, (primes or origins)[-1:], phases
            name, first_line = start[1] if start else None, line_number
            origins, primes, phases, block = [], [], [], None
        elif _ORIGIN_HEADER.match(line) or _PHASE_HEADER.match(line):
            if name is None or (_PHASE_HEADER.match(line) and line.startswith(" ")):
                raise source.error("no line 'Event ID' starts in column 1 above this", line_number)
            block = origins if _ORIGIN_HEADER.match(line) else phases
        elif _OTHER_HEADER.match(line):
            block = None
        elif line.lstrip().upper().startswith("(#PRIME"):
            primes = origins[-1:]
        elif line and block is not None and not line.lstrip().startswith("("):
            block.append(line)


def read_picks(source: Source) -> RawPicks:
    """Read the events one by one, so that a fault can be placed."""
    raw = RawPicks(source)
    for name, origin, phases in _events(source):
        if not origin or not phases:
            raw.left_out["picks without a date"] += len(phases)
            continue
        timed = [line for line in phases if line[28:_PHASE_COLUMNS].strip()]
        raw.left_out["picks without a time"] += len(phases) - len(timed)
        lines = [
            "DATA_TYPE BULLETIN IMS1.0:short",
            "Bulletin",
            "Event 1",
            "Date Time Err RMS",
            origin[0][:_ORIGIN_COLUMNS].ljust(128) + "1",
            "Sta Dist EvAz Phase",
            *(f"{line[:_PHASE_COLUMNS]:<114}{n:8}" for n, line in enumerate(timed)),
            "STOP",
        ]
        with through_obspy(source, "event"):
            from obspy import read_events

            (event,) = read_events(io.BytesIO("\n".join(lines).encode()), format="IMS10BULLETIN")
        raw.left_out["picks hours from their origin"] += len(timed) - len(event.picks)
        event.origins[0].arrivals = []
        add_event(event, name, raw)
    return raw

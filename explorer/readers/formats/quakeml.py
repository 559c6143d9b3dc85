"""QuakeML, through ObsPy."""

import math
import re
from typing import Any

from explorer.readers.formats.xml_documents import has_root, through_obspy, xml_stream
from explorer.readers.names import station_name
from explorer.readers.records import Origin, Pick, RawPicks
from explorer.readers.source import Source
from explorer.readers.times import NO_TIME
from explorer.readers.weights import phase_of


def has_picks(source: Source) -> bool:
    """Whether the file is a QuakeML document."""
    return has_root(source, "quakeml")


def read_picks(source: Source) -> RawPicks:
    """Read every event's picks."""
    raw = RawPicks(source)
    stream = xml_stream(source)
    with through_obspy(source, "QuakeML"):
        from obspy.io.quakeml.core import Unpickler

        catalog = Unpickler().load(stream)
    for event in catalog:
        # The last part of smi:authority/event/2016abcd, or of ...query?eventid=123.
        add_event(event, re.split(r"[/=#]", str(event.resource_id).strip())[-1], raw)
    return raw


def time_ns(time: Any) -> int:
    """An ObsPy time in ns; `NO_TIME` if it is absent or centuries away."""
    return NO_TIME if time is None or abs(time.ns) > 7e18 else int(time.ns)


def _value(number: float | None) -> float:
    return math.nan if number is None else float(number)


def _sigma_s(errors: Any) -> float:
    if errors is None:
        return math.nan
    sides = [side for side in (errors.lower_uncertainty, errors.upper_uncertainty) if side]
    if errors.uncertainty or not sides:
        return _value(errors.uncertainty)
    return float(sum(map(abs, sides)) / len(sides))


def add_event(event: Any, given_id: str, raw: RawPicks) -> None:
    """Add an ObsPy event, with the phases and weights of its preferred origin's arrivals."""
    name = raw.new_event(given_id)
    preferred = [o for o in event.origins if o.resource_id == event.preferred_origin_id]
    origin = next(iter(preferred or event.origins), None)
    if origin is not None:
        place = map(_value, (origin.latitude, origin.longitude, origin.depth))
        raw.origins.append(
            Origin(name, time_ns(origin.time), next(place), next(place), next(place) / 1000)
        )
    arrivals = {str(a.pick_id): a for a in (origin.arrivals if origin is not None else [])}
    labels = {str(a.pick_id): a.phase for o in [*event.origins, *preferred] for a in o.arrivals}
    # Some writers put 0 for every weight.
    has_weights = any(arrival.time_weight for arrival in arrivals.values())
    found = []
    for pick in event.picks:
        key, codes = str(pick.resource_id), pick.waveform_id
        arrival = arrivals.get(key)
        weight = _value(arrival.time_weight) if arrival is not None and has_weights else math.nan
        parts = ("network_code", "station_code", "location_code", "channel_code")
        network, station, location, channel = (getattr(codes, part, "") or "" for part in parts)
        reading = Pick(
            name,
            station_name(network, station, location),
            str(labels.get(key) or pick.phase_hint or "").strip(),
            time_ns(pick.time),
            _sigma_s(pick.time_errors),
            weight_class=_nordic_class(pick),
            weight=0.0 if pick.evaluation_status == "rejected" else weight,
            channel=channel.strip(),
        )
        found.append((reading, arrival is not None))
    located = {(pick.station, phase_of(pick.label)) for pick, is_used in found if is_used}
    for pick, is_used in found:
        if not is_used and phase_of(pick.label) and (pick.station, phase_of(pick.label)) in located:
            raw.left_out["picks superseded in the preferred origin"] += 1
        else:
            raw.picks.append(pick)


def _nordic_class(pick: Any) -> float:
    """The weight class that ObsPy keeps from a Nordic file, also when it writes QuakeML."""
    value = str(getattr(pick, "extra", {}).get("nordic_pick_weight", {}).get("value", ""))
    return float(value) if re.fullmatch("[0-9]", value) else math.nan

"""The names under which each quantity appears in the headers of tables, best first."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

# A column's role -> its names, without case, punctuation or unit; * stands for any ending.
Vocabulary = Mapping[str, str]

_UNITS = {
    **dict.fromkeys(["m", "meters", "metres", "masl", "m_asl", "m_a_s_l"], "m"),
    **dict.fromkeys(["km", "kilometers", "kilometres"], "km"),
    **dict.fromkeys(["ft", "feet"], "ft"),
    **dict.fromkeys(["s", "sec", "secs", "seconds"], "s"),
    **dict.fromkeys(["km_s", "kms", "km_sec", "km_per_s"], "km/s"),
    **dict.fromkeys(["m_s", "m_sec", "m_per_s"], "m/s"),
    **dict.fromkeys(["deg", "degree", "degrees", "dd", "wgs84", "utc", "gmt"], ""),
    **dict.fromkeys(["n", "e", "deg_n", "deg_e"], ""),
    **dict.fromkeys(["w", "west", "deg_w"], "w"),
    **dict.fromkeys(["south", "deg_s"], "s"),
    "ms": "ms",
}
_EVENT = "event eventid eventindex eventidx evid sourceid eventname eventno eventnumber eq eqid evt"
_CODES = {
    "station": "station stationid stationcode sta stacode staid stat stn stationname staname "
    "netsta seedid traceid waveformid receiver sensor code id name site label",
    "network": "network net networkcode stationnetworkcode",
    "location": "locationcode stationlocationcode location loc",
    "channel": "channel channelcode chan cha",
}
_CALENDAR = {
    "date": "date phasedate pickdate arrivaldate",
    "year": "year yr yyyy",
    "month": "month mon mo",
    "day": "day dy",
    "hour": "hour hr hh",
    "minute": "minute min",
    "second": "second seconds sec ss",
}
_PLACE = {
    "latitude_minutes": "latmin latitudemin latminutes latitudeminutes",
    "longitude_minutes": "lonmin longmin longitudemin lonminutes longitudeminutes",
    "latitude_seconds": "latsec latitudesec latseconds latitudeseconds",
    "longitude_seconds": "lonsec longsec longitudesec lonseconds longitudeseconds",
    "latitude_letter": "ns lathemisphere lathemi",
    "longitude_letter": "ew lonhemisphere lonhemi",
    "latitude": "latitude lat stationlatitude stla stalat stationlat latitud*",
    "longitude": "longitude lon long lng stationlongitude stlo stalon stationlon longitud*",
    "x": "x easting east utmx",
    "y": "y northing north utmy",
    "z": "z",
    "elevation": "elevation elev ele elv stationelevation stel altitude alt height sensorelev* "
    "groundelev* surfaceelev* elev* altitud*",
}

PICKS: Vocabulary = {
    "event": _EVENT + " earthquake quake cuspid orid originid idx",
    **_CODES,
    "phase": "phase phasetype phasehint phasename phaselabel picktype pha iphase type wave",
    "time": "phasetime picktime timepick arrivaltime peaktime onsettime timey time timestamp "
    "datetime arrival pick epoch epochtime utc t",
    **_CALENDAR,
    "travel_time": "traveltime tt ttime",
    "sigma": "sigma uncertainty timeuncertainty pickuncertainty timeerror timeerrors pickerror "
    "error err unc std deltim",
    "class": "class weightclass qualityclass pickclass weightcode",
    "weight": "weight pickweight phaseweight timeweight wt wgt quality qual",
    "probability": "probability phasescore prob phaseprob phaseprobability score peakvalue "
    "confidence",
    "confidence_level": "confidencelevel timeconfidencelevel timeerrorsconfidencelevel conflevel",
    "status": "evaluationstatus pickstatus pickevaluationstatus status",
    "method": "method methodid pickmethod evaluationmode picktype",
    "event_status": "eventstatus originstatus originevaluationstatus",
    "event_type": "eventtype sourcetype",
    "deleted": "deleted isdeleted rejected isrejected",
    "clock": "clock clockstatus clockquality timing timingstatus timingquality",
    "p_time": "ptime parrivaltime parrival ppick tp timep",
    "s_time": "stime sarrivaltime sarrival spick ts times",
    "p_sample": "traceparrivalsample",
    "s_sample": "tracesarrivalsample",
    "trace_start": "tracestarttime",
    "sampling_rate": "tracesamplingratehz",
    "sampling_interval": "tracedt",
    "p_sigma": "psigma sigmap puncertainty perror tracepuncertainty",
    "s_sigma": "ssigma suncertainty serror tracesuncertainty",
    "p_weight": "pweight",
    "s_weight": "sweight",
    "p_probability": "pprobability pprob",
    "s_probability": "sprobability sprob",
    "origin_time": "origintime eventtime sourceorigintime",
    "origin_latitude": "eventlatitude sourcelatitude originlatitude eventlat evla",
    "origin_longitude": "eventlongitude sourcelongitude originlongitude eventlon evlo",
    "origin_depth": "eventdepth sourcedepth origindepth evdp",
}
STATIONS: Vocabulary = {
    **_CODES,
    "name": "name",
    **_PLACE,
    "depth": "depth sensordepth localdepth burialdepth burial stdp",
    "start": "starttime startdate start ondate begin from",
    "end": "endtime enddate end offdate to",
}
MODEL: Vocabulary = {
    "top": "top topdepth depthtop layertop depthtotop topoflayer ztop",
    "depth": "depth z",
    "thickness": "thickness thick h",
    "vp": "vp pvelocity velocityp velp pvel",
    "vs": "vs svelocity velocitys vels svel",
    "vp_vs": "vpvs vpvsratio ratio",
}
VOLUME: Vocabulary = {
    "latitude": _PLACE["latitude"] + " lats",
    "longitude": _PLACE["longitude"] + " lons",
    "depth": "depth depths dep z",
    "elevation": "elevation elev altitude height",
    **{role: _PLACE[role] for role in ("x", "y")},
    **{role: MODEL[role] for role in ("vp", "vs", "vp_vs")},
}
ANISOTROPIC_VOLUME: Vocabulary = {**VOLUME, **{n: n for n in ("vpv", "vph", "vsv", "vsh")}}
DELAYS: Vocabulary = {
    "station": _CODES["station"],
    "network": _CODES["network"],
    "p_delay": "pdelay pcorr pcorrection pterm presidual delayp ptcor p",
    "s_delay": "sdelay scorr scorrection sterm sresidual stcor s",
    "phase": "phase",
    "delay": "delay correction corr term",
}
SHOTS: Vocabulary = {
    "event": _EVENT + " shot shotid blast id name",
    **_PLACE,
    "depth": "depth",
    "time": "time origintime shottime datetime timestamp",
    **_CALENDAR,
}


class Column(NamedTuple):
    """Where a quantity stands in a table, under which heading, and in which declared unit."""

    place: int
    heading: str
    unit: str


def unit_of(text: str) -> str:
    """The unit that a cell such as (km/s) names, or nothing."""
    return _UNITS.get("_".join(re.findall(r"[^\W_]+", text.lower())), "")


def _readings(heading: str) -> list[tuple[str, str]]:
    """A heading as (name, unit): whole, and with each possible unit taken off its end."""
    parts = re.findall(r"[^\W_]+", heading.lower())
    readings = [("".join(parts), "")]
    for cut in range(max(len(parts) - 4, 1), len(parts)):
        if (unit := _UNITS.get("_".join(parts[cut:]))) is not None:
            readings.append(("".join(parts[:cut]), unit))
    if glued := re.fullmatch(r"(depth|elev|elevation|top|[xyz])(km|m)", readings[0][0]):
        readings.append((glued[1], glued[2]))
    return readings


def find_columns(
    headings: Sequence[str], vocabulary: Vocabulary, chosen: Mapping[str, str | int]
) -> dict[str, Column]:
    """The column of each role. `chosen` gives some by heading or number; an empty one, none."""
    readings = [_readings(heading) for heading in headings]
    columns = {}
    for role, wanted in chosen.items():
        for place, heading in enumerate(headings):
            if wanted and (wanted == place + 1 or str(wanted).strip().lower() == heading.lower()):
                columns[role] = Column(place, heading, readings[place][-1][1])
                break
    known: dict[str, Column] = {}
    for place, heading in enumerate(headings):
        for name, unit in readings[place]:
            known.setdefault(name, Column(place, heading, unit))
    for role, names in vocabulary.items():
        taken = {column.place for column in columns.values()}
        free = (c for name in names.split() for c in _named(known, name) if c.place not in taken)
        if role not in chosen and (column := next(free, None)):
            columns[role] = column
    return columns


def _named(known: Mapping[str, Column], name: str) -> list[Column]:
    if not name.endswith("*"):
        return [known[name]] if name in known else []
    return [
        column._replace(unit=_unit_within(column.heading))
        for other, column in known.items()
        if other.startswith(name[:-1]) and not re.search("err|unc|sigma|std|corr", other)
    ]


def _unit_within(heading: str) -> str:
    units = map(unit_of, re.findall(r"[^\W_]+", heading))
    return next(filter(None, units), "")

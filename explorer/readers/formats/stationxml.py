"""FDSN StationXML, through ObsPy."""

import re
from typing import Any

from explorer.readers.elevations import metres_per_unit
from explorer.readers.formats.quakeml import time_ns
from explorer.readers.formats.xml_documents import has_root, through_obspy, xml_stream
from explorer.readers.names import station_name
from explorer.readers.records import RawStations
from explorer.readers.source import Source


def has_stations(source: Source) -> bool:
    """Whether the file is a StationXML document."""
    return has_root(source, "FDSNStationXML")


def _sensor_elevation(source: Source, station: Any, channel: Any) -> float:
    """The standard wants the sensor's elevation in a channel, but many repeat the ground's."""
    elevation, depth = float(channel.elevation), float(channel.depth or 0)
    repeats_ground = abs(elevation - float(station.elevation)) < abs(depth) / 2
    of_ground = {"ground": True, "sensor": False, None: repeats_ground}[source.options.elevation_of]
    return elevation - depth if of_ground else elevation


def _station_lines(text: str) -> list[int]:
    line_numbers, counted_to = [1], 0
    for match in re.finditer(r"<(\w+:)?Station\s", text):
        line_numbers.append(line_numbers[-1] + text.count("\n", counted_to, match.start()))
        counted_to = match.start()
    return line_numbers[1:]


def read_stations(source: Source) -> RawStations:
    """Read each channel's position and epoch, or the station's where it lists no channels."""
    stream = xml_stream(source)
    with through_obspy(source, "StationXML"):
        from obspy import read_inventory

        inventory = read_inventory(stream, format="STATIONXML", level="channel")
    stations = RawStations(source)
    lines = iter(_station_lines(source.text))
    scale = metres_per_unit(source, "m")
    for network, station in [(net, member) for net in inventory for member in net]:
        source.line_number = next(lines, 1)
        for sensor in station.channels or [station]:
            is_channel = sensor is not station
            location = sensor.location_code if is_channel else ""
            elevation = (
                _sensor_elevation(source, station, sensor) if is_channel else sensor.elevation
            )
            stations.add(
                station_name(network.code, station.code, location or ""),
                float(sensor.latitude),
                float(sensor.longitude),
                float(elevation) * scale,
                start_ns=time_ns(sensor.start_date or station.start_date),
                end_ns=time_ns(sensor.end_date or station.end_date),
                channel=sensor.code if is_channel else "",
            )
    return stations

"""Formats that are recognised but not read, each with the way to convert it."""

import re

_EVENTS = 'obspy.read_events("FILE").write("picks.xml", "QUAKEML")'
_INVENTORY = 'obspy.read_inventory("FILE").write("stations.xml", "STATIONXML")'
_WAVEFORMS = "pick the arrivals first, with PhaseNet or SeisBench, say"

_BINARY = {
    rb"\xd0\xcf\x11\xe0": "an old spreadsheet or another Office file; save it as CSV or xlsx",
    rb"%PDF": "a PDF document, not a data file",
    rb"\x89HDF|CDF[\x01\x02]": "HDF5 or NetCDF; load its table in Python and save it as CSV, or, "
    "if it is a compressed 3-D model, unpack it",
    rb"ARROW1": "an Arrow table; convert it with pandas.read_feather(...).to_csv(...)",
    rb"\x80[\x02-\x05]": "a Python pickle; load it, if you trust it, and save it as CSV",
    rb"\x93NUMPY": "a NumPy array; save it as CSV with a header",
    rb"MATLAB \d": "a MATLAB file; save its table as CSV with writetable",
    rb"SQLite format": "an SQLite database; export its table as CSV",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "compressed; unpack it",
    rb"(?s).{257}ustar[\x00 ]": "a tar archive; unpack it",
    rb"\d{6}V 010": f"a SEED volume; convert its stations with {_INVENTORY}",
    rb"(?s)\d{6}[DRQM][ \x00].{12}[\x07\x08]": f"miniSEED, which holds waveforms; {_WAVEFORMS}",
    rb"(?s).{280,440}?\xc7\xcf\xff\xff.{0,400}-12345  ": "a SAC waveform; put the picks of its "
    "header in a table, with obspy.read",
}
_TEXT = {
    r"^\s*DATA_TYPE +BULLETIN +GSE2|^\s*BEGIN +GSE2": f"a GSE2 message; convert it with {_EVENTS}",
    r"^\s*DATA_TYPE +ARRIVAL": "an IMS list of arrivals without events; ask for a BULLETIN",
    r"^Event ID +: ": f"a Seismic Handler event file; convert it with {_EVENTS}",
    r"\AHY\d{8} ": f"an NEIC mchedr bulletin; convert it with {_EVENTS}",
    r"^B05[02]F03 ": "a RESP file, which has no coordinates; use StationXML",
    r"<xseed\b": f"XML-SEED; convert it with {_INVENTORY}",
    r"<(\w+:)?inventory\b[^>]*geofon": f"an ArcLink inventory; convert it with {_INVENTORY}",
    r"<kml\b": "KML; save its places as CSV, with ogr2ogr -f CSV -lco GEOMETRY=AS_XY",
    r"\A\s*<(!DOCTYPE html|html)": "a web page; download the raw file instead",
    r"\Aversion https://git-lfs": "a Git LFS pointer; get the file with git lfs pull",
    r"^--- !pf\.": "Pyrocko's YAML; write stations with pyrocko.model.dump_stations, and picks as "
    "Snuffler's markers",
    r'\A\s*(\[\s*)?\{\s*"': "JSON; make a table of it with pandas.read_json or json_normalize, and "
    "save that as CSV",
    r"\A#\s*EventID\s*\|": "an FDSN list of events, which has no picks; ask for QuakeML with "
    "includearrivals=true",
    r"\A# +\d+ +\d+( +-?[\d.]+)? *\n *\S+( +-?[\d.]+){2,3} +[PS] *$": "hypoDD's differential "
    "times; give the phase file that ph2dt made them from",
}
_MISPLACED = {
    "picks": {r"<(\w+:)?FDSNStationXML\b": "StationXML, which has no picks; give it as stations"},
    "stations": {r"<(\w+:)?quakeml\b": "QuakeML, which has no stations; give it as picks"},
}


def foreign_binary(data: bytes) -> str:
    """What these bytes are and what to do with them, if they are known not to be text."""
    return next((what for start, what in _BINARY.items() if re.match(start, data[:1000])), "")


def foreign_text(text: str, wanted: str) -> str:
    """The same for a text from which the `wanted` picks or stations could not be read."""
    signs = _TEXT | _MISPLACED.get(wanted, {})
    return next((what for sign, what in signs.items() if re.search(sign, text[:5000], re.M)), "")

"""Two small earthquakes, three stations and one model, spelled in every format.

The network is south and west, and the first event straddles New Year, so that a lost sign or a
lost carry shows in every format.
"""

import pandas as pd

PICKS = pd.DataFrame(
    [
        ("ABC", "P", "1991-12-31T23:59:58.25Z", 0.05),
        ("ABC", "S", "1992-01-01T00:00:03.33Z", 0.2),
        ("0123", "P", "1991-12-31T23:59:59.5Z", 0.2),
        ("NA", "S", "1992-01-01T00:00:04.75Z", 0.1),
        ("ABC", "P", "2016-10-14T10:06:40.24Z", 0.1),
        ("NA", "P", "2016-10-14T10:06:41Z", 0.05),
    ],
    columns=["station", "phase", "time", "sigma_s"],
)
EVENT_NUMBERS = [0, 0, 0, 0, 1, 1]

_NLL_END = "0.00e+00 0.00e+00 0.00e+00"
PICK_FILES = {
    "csv": """\
event,station,phase,time,sigma_s
007,ABC,P,1991-12-31T23:59:58.25Z,0.05
007,ABC,S,1992-01-01T00:00:03.33Z,0.2
007,0123,P,1991-12-31T23:59:59.5Z,0.2
007,NA,S,1992-01-01T00:00:04.75Z,0.1
008,ABC,P,2016-10-14T10:06:40.24Z,0.1
008,NA,P,2016-10-14T10:06:41Z,0.05
""",
    "velest": """\
911231 2359 54.90  0.5000S  78.2500W   6.50   1.20
ABC P0  3.35ABC S1  8.430123P2  4.60NA  S0  9.85NA  P4  5.00

161014 10 6 38.00  0.5500S  78.3000W   3.00   0.80
ABC P1  2.24NA  P0  3.00

9999
""",
    "hypodd": """\
# 1991 12 31 23 59 54.90 -0.5000 -78.2500 6.50 1.2 0.1 0.2 0.05 007
ABC   3.35  1.00 P
ABC   8.43 -0.50 S
0123  4.60  0.25 P
NA    9.85  1.00 S
NA    5.00  0.00 P
# 2016 10 14 10  6 38.00 -0.5500 -78.3000 3.00 0.8 0.1 0.2 0.05 008
ABC   2.24  0.50 P
NA    3.00 -1.00 P
""",
    "nonlinloc": f"""\
PUBLIC_ID smi:local/007
ABC  ? Z i P U 19911231 2359 58.2500 GAU 5.00e-02 {_NLL_END}
ABC  ? N ? S ? 19911231 2400  3.3300 GAU 1.00e-01 {_NLL_END} 0.25
0123 ? Z ? P ? 19911231 2359 59.5000 QUAL 2 {_NLL_END}
NA   ? N ? Sg ? 19911231 2359 64.7500 GAU -1.00e+00 {_NLL_END} 1
NA   ? Z ? P ? 19911231 2359 59.9000 GAU 5.00e-02 {_NLL_END} 0

ABC  ? Z ? Pn ? 20161014 1005 100.2400 GAU 1.00e-01 {_NLL_END}
NA   ? Z ? P ? 20161014 1006 41.0000 GAU 0.00e+00 {_NLL_END}
""",
    "hypo71": """\
ABC IPU0 911231235958.25       63.33ES 1
0123EP 2 9112312359 5925                                          0.25
NA       9112312359 0.00       64.75 S 0
                 10
ABC  P 1 161014096640.24
NA  IPD  161014100641.00
                 10
""",
    "hypoinverse": """\
1991123123595490 0S3000 78 1500  650
ABC      HHZ IPU0199112312359 5825        6333ES 1
$shadow card
0123     HHZ EP 2199112312359 5950        6000   0
NA       HHN     199112312359 0.00       64.75ES 0
NA       HHZ  P 4199112312359 9999       -9999   0
                                                                     007
2016101410063800 0S3300 78 1800  300
ABC      HHZ IPU120161014100510024           0   0
NA       HHZ IPU0201610141006 4100           0   0
                                                                     008
""",
    "nordic": "".join(
        f"{line:<79}{kind}\n"
        for line, kind in [
            (" 1991 1231 2359 54.9 L  -0.500 -78.250  6.5  TES  3 0.1", "1"),
            (
                " STAT SP IPHASW D HRMM SECON CODA AMPLIT PERI AZIMU VELO AIN AR TRES W  DIS CAZ",
                "7",
            ),
            (" ABC  HZ IP   0   2359 58.25", " "),
            (" ABC  HN ES   1   24 0  3.33", " "),
            (" 0123 HZ EP   2   2359 59.50", " "),
            (" NA   HN ES       24 0  4.75", " "),
            (" NA   HZ EP   4   2359 59.90", " "),
            (" NA   HN  IAML    24 0  6.00       120.0 0.20", " "),
            ("", " "),
            (" 2016 1014 10 6 38.0 L  -0.550 -78.300  3.0  TES  2 0.1", "1"),
            (
                " STAT SP IPHASW D HRMM SECON CODA AMPLIT PERI AZIMU VELO AIN AR TRES W  DIS CAZ",
                "7",
            ),
            (" ABC  HZ IP   1   10 6 40.24", " "),
            (" NA   HZ IP       10 6 41.00", " "),
            ("", " "),
        ]
    ),
}


def quakeml(*events):
    body = "".join(
        f'<event publicID="smi:local/event/{name}">\n{content}</event>\n'
        for name, content in events
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" '
        'xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">\n'
        f'<eventParameters publicID="smi:local/all">\n{body}</eventParameters>\n</q:quakeml>\n'
    )


def quakeml_pick(number, station, phase, time, sigma_s, more=""):
    return (
        f'<pick publicID="smi:local/pick/{number}"><time><value>{time}</value>'
        f"<uncertainty>{sigma_s}</uncertainty></time>"
        f'<waveformID networkCode="" stationCode="{station}"/><phaseHint>{phase}</phaseHint>'
        f"{more}</pick>\n"
    )


_XML_PICKS = [quakeml_pick(*row) for row in PICKS.itertuples()]
PICK_FILES["quakeml"] = quakeml(("007", "".join(_XML_PICKS[:4])), ("008", "".join(_XML_PICKS[4:])))

STATIONS = pd.DataFrame(
    [("ABC", -0.5, -78.25, 2850.0), ("0123", -0.625, -78.5, -120.0), ("NA", 0.125, -78.125, 15.0)],
    columns=["station", "latitude", "longitude", "elevation_m"],
)


def _xml_place(latitude, longitude, elevation_m):
    return (
        f"<Latitude>{latitude}</Latitude><Longitude>{longitude}</Longitude>"
        f"<Elevation>{elevation_m}</Elevation>"
    )


def stationxml(*stations):
    """Each station is (code, latitude, longitude, elevation, [(location, elevation, depth)])."""
    body = ""
    for code, latitude, longitude, elevation_m, channels in stations:
        body += f'<Station code="{code}">{_xml_place(latitude, longitude, elevation_m)}'
        body += "<Site><Name>here</Name></Site>\n"
        for location, sensor_m, depth_m in channels:
            body += f'<Channel code="HHZ" locationCode="{location}">'
            body += (
                f"{_xml_place(latitude, longitude, sensor_m)}<Depth>{depth_m}</Depth></Channel>\n"
            )
        body += "</Station>\n"
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.1">\n'
        "<Source>test</Source><Created>2020-01-01T00:00:00Z</Created>\n"
        f'<Network code="XX">\n{body}</Network>\n</FDSNStationXML>\n'
    )


STATION_FILES = {
    "csv": """\
station,latitude,longitude,elevation_m
ABC,-0.5,-78.25,2850
0123,-0.625,-78.5,-120
NA,0.125,-78.125,15
""",
    "hypodd": "ABC  -0.5   -78.25  2850\n0123 -0.625 -78.5   -120\nNA    0.125 -78.125   15\n",
    "columns": "XX ABC 0.5S 78.25W 2850\nXX 0123 0.625S 78.5W -120\nXX NA 0.125N 78.125W 15\n",
    "real": """\
-78.25  -0.5   XX ABC  HHZ 2.85
-78.5   -0.625 XX 0123 HHZ -0.12
-78.125  0.125 XX NA   HHZ 0.015
""",
    "velest": """\
(a4,f7.4,a1,1x,f8.4,a1,1x,i4,1x,i1,1x,i3,1x,f5.2,2x,f5.2)
ABC  0.5000S  78.2500W 2850 1   1  0.10  -0.20
0123 0.6250S  78.5000W -120 1   2 -0.05   0.00
NA   0.1250N  78.1250W   15 1   3  0.00   0.35

""",
    "nonlinloc": """\
GTSRCE ABC  LATLONDM 0 30.0 S 78 15.0 W 0.0 2.85
GTSRCE 0123 LATLON -0.625 -78.5 0.17 0.05
GTSRCE NA   LATLONDS 0 7 30.0 N 78 7 30.0 W 0 0.015
""",
    "hypo71": """\
  ABC  030.00S 7815.00W2850  0.00
  0123 0 3750S 78 3000 -120  0.00
  NA   0 7.50  78 7.50   15  0.00
""",
    "seisan": """\
RESET TEST(02)=500.0

  ABC  030000S 7815000W2850
  0123 037.50S 7830.00W-120
  NA   0 7500N 78 7500W  15

  4.5      0.0
  6.0      4.0    3.5
  8.0     30.0       N

15.0 1100.2200. 1.80
TES
""",
    "hypoinverse": """\
ABC   XX  HHZ   0 30.0000S 78 15.0000W2850
ABC   XX  HHN   0 30.0000S 78 15.0000W2850
0123  XX  HHZ   0 37.5000S 78 30.0000 -120
NA    XX  HHZ   0  7.5000  78  7.5000W  15
""",
    "fdsn": """\
#Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime
XX|ABC|-0.5|-78.25|2850.0|Hill, north side|1990-01-01T00:00:00|2599-12-31T23:59:59
XX|0123|-0.625|-78.5|-120.0|Mine|1990-01-01T00:00:00|
XX|NA|0.125|-78.125|15.0|Beach|1990-01-01T00:00:00|2020-01-01T00:00:00
""",
    "stationxml": stationxml(*[(*row, []) for row in STATIONS.itertuples(index=False)]),
}

LAYERS = pd.DataFrame({"top_km": [0.0, 4, 30], "vp": [4.5, 6, 8], "vs": [2.5, 3.5, 8 / 1.8]})
MODEL_FILES = {
    "csv": "top_km,vp,vs\n0,4.5,2.5\n4,6,3.5\n30,8,4.444\n",
    "velest": """\
 a model
  3        vel,depth,vdamp,phase (f5.2,5x,f7.2,2x,f7.3,3x,a1)
 4.50        0.00    1.000    P-VELOCITY MODEL
 6.00        4.00    1.000
 8.00       30.00    1.000
  3
 2.50        0.00    1.000    S-VELOCITY MODEL
 3.50        4.00    1.000
4.444       30.00    1.000
""",
    "nonlinloc": """\
VGTYPE P
LAYER  0.0 4.5 0.0 2.5   0.0 2.7 0.0
LAYER  4.0 6.0 0.0 3.5   0.0 2.7 0.0
LAYER 30.0 8.0 0.0 4.444 0.0 3.3 0.0
""",
    "hypoinverse": "TES a model\n 4.50 0.00\n 6.00 4.00\n 8.0030.00\n",
    "hypodd": "* TOP\n0.0 4.0 30.0 -9\n* VEL\n4.5 6.0 8.0 -9\n* RATIO\n1.8 1.7143 1.8 -9\n",
    "seisan": STATION_FILES["seisan"],
    "taup": "0 4.5 2.5 2.7\n4 4.5 2.5 2.7\n4 6 3.5 2.7\n30 6 3.5 2.7\nmantle\n30 8 4.444 3.3\n",
}

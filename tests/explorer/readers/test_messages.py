"""Doubtful and broken input: a message with the line and the remedy, and never a traceback."""

import gzip
import re
import subprocess
import sys

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import explorer
from explorer import InputError
from explorer.readers import (
    limits,
    load_model,
    load_picks,
    load_stations,
    match_stations,
    read_delays,
    read_shots,
)
from explorer.readers.options import ReadOptions
from tests.explorer.readers import samples

PICKS = "event,station,phase,time\n"
A_PICK = "e,A,P,2016-10-14T00:00:10.5\n"


@pytest.mark.parametrize(
    ("load", "text", "setting", "value"),
    [
        (load_picks, PICKS + "e,A,P,04/10/2016 10:00:01.5\n", "date_order", "dmy"),
        (load_picks, PICKS + "e,A,P,16-10-04 10:00:01.5\n", "date_order", "ymd"),
        (load_picks, PICKS + "e,A,P,42647.416684028\n", "time_unit", "days"),
        (
            load_picks,
            "event,station,phase,time,weight\ne,A,P,2016-10-04T10:00:01.5,0\ne,B,P,2016-10-04T10:00:02,1\n",
            "pick_columns",
            {"class": "weight"},
        ),
        (load_stations, "13.5 42.5 A\n13.6 42.6 B\n", "coordinate_order", "lon-lat"),
        (load_stations, "station,x,y\nA,1,2\n", "local_unit", "m"),
        (load_stations, "station,x_m,y_m,z_m\nA,1,2,3\n", "z_positive", "up"),
        (load_stations, 'station,x_m,y_m\nA,"1,250",2\n', "decimal_mark", "."),
        (load_model, "0 4.0 2.3\n10 6.0 3.5\n", "model_shape", "layers"),
    ],
)
def test_a_doubt_names_the_setting_that_decides(write, load, text, setting, value):
    path = write(text)
    with pytest.raises(InputError, match=rf"line \d: .*{setting}"):
        load(path)
    loaded = load(path, ReadOptions(**{setting: value}))
    if load is load_picks:
        error = loaded.picks["time"][0] - pd.Timestamp("2016-10-04T10:00:01.5Z")
        assert abs(error.total_seconds()) < 1e-4


def test_one_clear_date_settles_the_order_of_all(write):
    path = write(PICKS + "1,A,P,04/10/2016 10:00:01.5\n2,A,P,14/10/2016 10:00:01.5\n")
    assert list(explorer.read_picks(path)["time"].dt.day) == [4, 14]


def test_hypodd_order_is_assumed_aloud_unless_the_numbers_decide(write):
    assert "coordinate_order" in load_stations(write("A 42.5 13.5 10\n")).notes[0]
    loaded = load_stations(write("A -121.5 37.5 10\n"))
    assert (loaded.stations["latitude"][0], loaded.notes) == (37.5, [])


def test_a_guessed_code_page_is_said_and_can_be_set(write):
    path = write("station,lat,lon,elevation\nŁÓD,51.7,19.4,200\n".encode("cp1250"))
    assert re.search("line 2.*cp1252.*encoding", load_stations(path).notes[0])
    assert explorer.read_stations(path, encoding="cp1250")["station"][0] == "ŁÓD"


@pytest.mark.parametrize(
    ("load", "text", "message"),
    [
        (load_picks, "# note\n\n" + PICKS + A_PICK + "\ne,A,S,noon\n", "line 6: 'noon'"),
        (load_picks, PICKS + A_PICK + "e,A,S,2016-02-30T00:00:01\n", "line 3: .* not a date"),
        (load_picks, PICKS + "e,A,P,00:10.5\n", "line 2: .*not a date and time"),
        (load_picks, PICKS + "e,A,P,00:00:10.5\n", "line 2: .*has no date"),
        (load_picks, PICKS + "e,A,P,2016-10-14 10:05\n" * 5, "no pick has seconds"),
        (load_picks, PICKS + "e,A,P,2016-10-14T00:00:10,5\n", "line 2: .*decimal commas"),
        (load_picks, PICKS + 'e,"A,P,1.5\n' + A_PICK * 2, "line 2: a quotation mark"),
        (load_picks, PICKS, "without a usable P or S pick"),
        (load_picks, "", "line 1: the file is empty"),
        (load_picks, samples.STATION_FILES["csv"], "line 1: .*no known format of picks"),
        (load_picks, b"PK\x03\x04rest", "spreadsheet.*save it as CSV"),
        (load_picks, gzip.compress(A_PICK.encode(), mtime=0)[:-9], "cannot be read"),
        (load_picks, samples.PICK_FILES["quakeml"][:-30], r"line \d+: broken XML"),
        (load_stations, "station,lat,lon\nB,-121.5,37.5\n", "line 2: .*swapped"),
        (load_stations, "A 42 30.5 13 15.2 700\n", "line 1: .*degrees and minutes"),
        (load_model, "top_km,vp,vs\n0,5,3\n8,6,3.5\n4,7,4\n", "line 4: depth 4 km follows 8"),
        (load_stations, "Ort,lon,lat\nA,13.5,42.5\n", "line 1: .*station_columns"),
        (load_model, "top_km,vp,vs\n0,5000,3000\n", "line 2: .*km/s"),
        (load_model, "top_km,vs,vp\n0,5,3\n", "line 2: .*columns in order"),
        (read_shots, "event,lat,lon,depth\nb,42,13,20\n", "line 1: is depth in km or m"),
    ],
)
def test_faults(write, load, text, message):
    path = write(text)
    with pytest.raises(InputError, match=message) as caught:
        load(path)
    assert str(path) in str(caught.value)


def test_options_are_checked(write):
    path = write(PICKS + A_PICK)
    with pytest.raises(InputError, match="did you mean sigma_p_s"):
        explorer.read_picks(path, sigma_p=0.1)
    with pytest.raises(InputError, match=r"sigma_p_s: .*greater"):
        explorer.read_picks(path, sigma_p_s=0)
    with pytest.raises(InputError, match="line 2"):
        explorer.read_picks(path, format="hypodd")


def test_paths_that_name_no_file(tmp_path):
    for path, message in (
        (tmp_path / "none.csv", "no such file"),
        (tmp_path / "*.pha", "no file matches"),
        (tmp_path, "is a folder"),
        ("http://127.0.0.1:9/picks.xml", "no such file"),
        ([], "no file is named"),
    ):
        with pytest.raises(InputError, match=message):
            load_picks(path)


def test_lists_and_globs_of_mixed_formats(write, tmp_path):
    first = write(PICKS + A_PICK, "day[1].csv")
    write(samples.PICK_FILES["velest"], "a.cnv")
    write(samples.PICK_FILES["hypo71"], "b.phs")
    loaded = load_picks([first, tmp_path / "?.*", first])
    assert loaded.formats == ["csv", "velest", "hypo71"]
    assert list(loaded.picks["event"].unique()) == ["e", "1", "2", "3", "4"]
    lists = [write(samples.STATION_FILES[name]) for name in ("csv", "hypo71")]
    assert len(load_stations(lists).stations) == 3


def test_one_id_in_several_files_is_one_event_only_at_one_time(write):
    files = [A_PICK, "e,A,S,2016-10-14T00:00:12.5\n", "e,A,P,2016-10-14T00:05:10.5\n"]
    loaded = load_picks([write(PICKS + text) for text in files])
    assert list(loaded.picks["event"]) == ["e", "e", "e@2"]
    assert "separate events" in loaded.notes[0]


def test_origins_follow_their_renamed_events(write):
    text = samples.PICK_FILES["hypodd"]
    later = text.replace("1991", "1993").replace("2016", "2018")
    origins = load_picks([write(text), write(later)]).origins
    years = dict(zip(origins["event"], origins["time"].dt.year, strict=True))
    assert years == {"007": 1991, "008": 2016, "007@2": 1993, "008@2": 2018}


def test_a_file_beyond_the_limit_is_refused_unread(tmp_path):
    path = tmp_path / "sparse"
    with path.open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 1,024 MB"):
        load_picks(path)


@pytest.mark.parametrize(
    ("limit", "value", "load", "content"),
    [
        ("MAX_FILE_BYTES", 2**20, load_picks, gzip.compress(b"\n" * 2**22)),
        ("MAX_LINES", 10, load_picks, PICKS + "\n" * 20 + A_PICK),
        ("MAX_LINE_CHARACTERS", 20, load_picks, PICKS + A_PICK),
        ("MAX_PICKS", 5, load_picks, PICKS + A_PICK * 200),
        ("MAX_PICKS", 5, load_picks, samples.PICK_FILES["hypodd"]),
        ("MAX_XML_BYTES", 100, load_stations, samples.STATION_FILES["stationxml"]),
        ("MAX_STATION_ROWS", 2, load_stations, samples.STATION_FILES["real"]),
        ("MAX_MODEL_ROWS", 2, load_model, samples.MODEL_FILES["velest"]),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith("MAX") else "",
)
def test_limits(write, monkeypatch, limit, value, load, content):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match="the limit of"):
        load(write(content))


def test_tables_load_without_obspy_or_numba(write):
    code = (
        "import sys, explorer\n"
        "explorer.read_picks(sys.argv[1]); explorer.read_stations(sys.argv[2])\n"
        "assert not {'obspy', 'numba', 'scipy'} & set(sys.modules)"
    )
    paths = write(samples.PICK_FILES["csv"]), write(samples.STATION_FILES["csv"])
    subprocess.run([sys.executable, "-c", code, *paths], check=True)


PIECES = [
    *(bytes([byte]) for byte in b"0123456789 \n\t.,;:-+#\"'*|PSNEWe(x\x00\xe9"),
    *(b"", b"nan", b"inf", b"1e999", b"1e300", b"9" * 25, b"-1", "²٣".encode(), b"\n\n"),
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 10**4), st.sampled_from([0, 0, 1, 1, 1, 3, 12, 500]), st.sampled_from(PIECES)
    ),
    min_size=1,
    max_size=4,
)
MUTATED = {
    **{f"{name} picks": (load_picks, text) for name, text in samples.PICK_FILES.items()},
    **{f"{name} stations": (load_stations, text) for name, text in samples.STATION_FILES.items()},
    **{f"{name} model": (load_model, text) for name, text in samples.MODEL_FILES.items()},
    "velest delays": (read_delays, samples.STATION_FILES["velest"]),
    "csv delays": (read_delays, "station,p_delay_s,s_delay_s\nABC,0.1,-0.2\nNA,0,0.35\n"),
    "nonlinloc delays": (read_delays, "LOCDELAY ABC P 9 0.1\nLOCDELAY ABC S 9 -0.2\n"),
    "shots": (read_shots, "event,lat,lon,depth_km,time\nb,42.5,13.5,-0.7,2016-10-14T00:00:10.5Z\n"),
}


def mutated(text, edits):
    data = text.encode()
    for place, n_removed, piece in edits:
        place = place * 7919 % (len(data) + 1)
        data = data[:place] + piece + data[place + n_removed :]
    return data


def check_parses_or_names_the_line(load, path):
    try:
        loaded = load(path)
    except InputError as error:
        assert re.match(rf"{re.escape(str(path))}, line [1-9]\d*: ", str(error))
        return
    if load is load_picks:
        assert loaded.picks["time"].notna().all()
        assert loaded.picks["sigma_s"].between(1e-9, 100).all()
        try:
            match_stations(loaded.picks, samples.STATIONS, loaded.origins)
        except InputError as error:
            assert re.search("no pick has a station|from the epicentre", str(error))
    elif load is load_stations:
        for column, limit in {"latitude": 90, "longitude": 180, "elevation_m": 15_000}.items():
            assert column not in loaded.stations or loaded.stations[column].abs().le(limit).all()


@pytest.mark.parametrize("name", MUTATED)
@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(edits=EDITS)
def test_a_mutated_file_parses_or_names_the_line(write, name, edits):
    load, text = MUTATED[name]
    check_parses_or_names_the_line(load, write(mutated(text, edits), "mutant"))


@pytest.mark.parametrize(
    ("load", "text"),
    [
        (load_picks, samples.PICK_FILES["nordic"]),
        (load_stations, samples.STATION_FILES["stationxml"]),
    ],
    ids=["nordic", "stationxml"],
)
def test_a_broken_obspy_is_not_blamed_on_the_file(write, monkeypatch, load, text):
    for module in "obspy", "obspy.io.nordic.core":
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(explorer.VelsweepError, match="its installation is broken") as caught:
        load(write(text))
    assert not isinstance(caught.value, InputError)

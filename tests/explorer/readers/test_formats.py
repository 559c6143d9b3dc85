"""Every format gives the same picks, stations and model, however the file was saved."""

import gzip
import re
import textwrap

import numpy as np
import pandas as pd
import pytest

from explorer import InputError
from explorer.readers import load_model, load_picks, load_stations
from explorer.readers.names import codes_of
from explorer.readers.options import ReadOptions
from tests.explorer.readers import samples

XML = {"quakeml", "stationxml"}
SAVED_AS = {
    "clean": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 big-endian, unmarked": lambda text: text.encode("utf-16-be"),
    "CRLF and Ctrl-Z": lambda text: text.replace("\n", "\r\n") + "\x1a",
    "CR": lambda text: text.replace("\n", "\r"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "no last line end": str.rstrip,
    "spaces at the ends": lambda text: text.replace("\n", "   \n"),
    "empty lines around": lambda text: f"\n\n{text}\n\n",
    "indented": lambda text: textwrap.indent(text, "    "),
}
EDITED_AS = {
    "lower case": str.lower,
    "upper case": str.upper,
    "title": lambda text: f"Readings of the 2016 campaign, version 1.2\n\n{text}",
    "code page": lambda text: f"# Réseau près de Cañar, 0°30'S\n{text}".encode("cp1252"),
    "other script": lambda text: f"# Сейсмическая сеть станций\n{text}".encode("cp1251"),
    "comments": lambda text: text.replace("\n", "\n# checked, 2 May\n", 2),
    "no-break spaces": lambda text: text.replace(" ", "\u00a0").replace(" -", " \u2212"),
}


def cases(files):
    return [
        pytest.param(name, change(text), id=f"{name}, {how}")
        for name, text in files.items()
        for how, change in (SAVED_AS if name in XML else SAVED_AS | EDITED_AS).items()
    ]


def assert_sample_picks(picks):
    assert list(pd.factorize(picks["event"])[0]) == samples.EVENT_NUMBERS
    assert list(picks["station"].str.upper()) == list(samples.PICKS["station"])
    assert list(picks["phase"]) == list(samples.PICKS["phase"])
    assert list(picks["time"]) == list(map(pd.Timestamp, samples.PICKS["time"]))
    np.testing.assert_allclose(picks["sigma_s"], samples.PICKS["sigma_s"])


def assert_sample_stations(stations):
    assert [codes_of(name).station for name in stations["station"]] == ["ABC", "0123", "NA"]
    columns = ["latitude", "longitude", "elevation_m"]
    np.testing.assert_allclose(stations[columns], samples.STATIONS[columns], atol=1e-9)


@pytest.mark.parametrize(("name", "content"), cases(samples.PICK_FILES))
def test_picks(write, name, content):
    loaded = load_picks(write(content))
    assert loaded.formats == [name]
    assert_sample_picks(loaded.picks)


@pytest.mark.parametrize(("name", "content"), cases(samples.STATION_FILES))
def test_stations(write, name, content):
    assert_sample_stations(load_stations(write(content)).stations)


@pytest.mark.parametrize("name", samples.STATION_FILES)
def test_a_station_format_is_recognised_or_can_be_named(write, name):
    path = write(samples.STATION_FILES[name])
    assert load_stations(path).formats == [name]
    assert_sample_stations(load_stations(path, ReadOptions(stations_format=name)).stations)


@pytest.mark.parametrize(("name", "content"), cases(samples.MODEL_FILES))
def test_models(write, name, content):
    loaded = load_model(write(content), ReadOptions(model_vp_vs=1.8))
    assert loaded.format == name
    depth_km = [-1, 3.9, 4.1, 29.9, 50]
    vs = [2.5, 2.5, *[6 / 1.8 if name == "hypoinverse" else 3.5] * 2, 8 / 1.8]
    np.testing.assert_allclose(loaded.model.velocity("P", depth_km), [4.5, 4.5, 6, 6, 8])
    np.testing.assert_allclose(loaded.model.velocity("S", depth_km), vs, atol=1e-3)


@pytest.mark.parametrize("name", ["velest", "hypodd", "hypoinverse", "nordic"])
def test_origins(write, name):
    origins = load_picks(write(samples.PICK_FILES[name])).origins
    np.testing.assert_allclose(
        origins[["latitude", "longitude", "depth_km"]], [[-0.5, -78.25, 6.5], [-0.55, -78.3, 3]]
    )
    assert origins["time"][0] == pd.Timestamp("1991-12-31T23:59:54.9Z")


@pytest.mark.parametrize("name", ["csv", "hypodd", "hypoinverse", "quakeml"])
def test_event_ids_are_kept_as_text(write, name):
    assert list(load_picks(write(samples.PICK_FILES[name])).picks["event"].unique()) == [
        "007",
        "008",
    ]


def _with_decimal_commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


TABLES = {
    "semicolons and decimal commas": lambda text: _with_decimal_commas(text.replace(",", ";")),
    "tabs": lambda text: text.replace(",", "\t"),
    "tabs and decimal commas": lambda text: _with_decimal_commas(text.replace(",", "\t")),
    "blanks": lambda text: text.replace(",", "   "),
    "bars": lambda text: text.replace(",", " | "),
    "quoted": lambda text: re.sub(
        r"[^,\n]+", lambda cell: f'"{_with_decimal_commas(cell[0])}"', text
    ),
    "stray spaces": lambda text: text.replace(",", " ,  "),
    "empty rows and columns": lambda text: text.replace("\n", ",,\n,,,,\n\n"),
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "commented header": lambda text: "# " + text,
    "repeated header": lambda text: text + text.partition("\n")[0],
    "index column": lambda text: "," + text.rstrip().replace("\n", "\n7,"),
    "reversed columns": lambda text: "\n".join(",".join(r.split(",")[::-1]) for r in text.split()),
}


@pytest.mark.parametrize("how", TABLES)
def test_tables_as_spreadsheets_save_them(write, how):
    change = TABLES[how]
    assert_sample_picks(load_picks(write(change(samples.PICK_FILES["csv"]))).picks)
    assert_sample_stations(load_stations(write(change(samples.STATION_FILES["csv"]))).stations)
    model = load_model(write(change(samples.MODEL_FILES["csv"]))).model
    np.testing.assert_allclose(model.to_frame(), samples.LAYERS, atol=1e-3)


def test_a_long_table_with_oddities_far_down(write):
    header = "event,station,phase,time,note"
    lines = [f"{n},A,P,{1_500_000_000 + n}.5,plain" for n in range(13_000)]
    lines[3999] = lines[3999].replace("plain", '"two\nlines"')
    for place, oddity in ((12_500, "#9,A,P,1.5,x"), (10_500, ",,,,"), (8500, header)):
        lines.insert(place, oddity)
    text = "\n".join([header, *lines])
    picks = load_picks(write(text)).picks
    assert list(picks["event"]) == [str(n) for n in range(13_000)]
    assert (picks["time"].diff()[1:] == pd.Timedelta(seconds=1)).all()
    with pytest.raises(InputError, match="line 7003: the time is 'soon'"):
        load_picks(write(text.replace("1500007000.5", "soon")))


def test_free_formats_with_decimal_commas(write):
    assert_sample_picks(load_picks(write(_with_decimal_commas(samples.PICK_FILES["hypodd"]))).picks)
    for name in ("hypodd", "real", "nonlinloc"):
        path = write(_with_decimal_commas(samples.STATION_FILES[name]))
        assert_sample_stations(load_stations(path).stations)


@pytest.mark.parametrize("name", ["csv", "velest", "hypodd", "hypoinverse"])
def test_an_empty_line_after_every_line(write, name):
    assert_sample_picks(load_picks(write(samples.PICK_FILES[name].replace("\n", "\n\n"))).picks)

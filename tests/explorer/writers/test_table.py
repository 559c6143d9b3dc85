import csv
import io
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import explorer
from explorer.errors import InputError
from explorer.writers import write_table, write_text
from explorer.writers.table import guard_text, table_text, unguard_text

AWKWARD_TEXT = st.text("'=+-@#;,\"\t\r\n a1.", min_size=1, max_size=6)


def test_formulas_become_text_and_numbers_stay_numbers():
    frame = pd.DataFrame({"=event": ["=1+1", "@SUM(A1)", "-5", "007", "NA"], "x": -1.5})
    assert table_text(frame).splitlines() == [
        "'=event,x",
        "'=1+1,-1.5",
        "'@SUM(A1),-1.5",
        "-5,-1.5",
        "007,-1.5",
        "NA,-1.5",
    ]


@given(st.lists(AWKWARD_TEXT, min_size=1, max_size=4))
def test_any_text_comes_back(names):
    text = table_text(pd.DataFrame({"name": names, "n": 1}))
    rows = list(csv.reader(io.StringIO(text, newline="")))[1:]
    assert [unguard_text(name) for name, _ in rows] == names
    assert not any(name.lstrip().startswith(("=", "@", "#")) for name, _ in rows)


@given(AWKWARD_TEXT)
def test_guarding_is_undone(text):
    assert unguard_text(guard_text(text)) == text


def test_times_are_utc_and_keep_their_last_digits():
    times = pd.to_datetime(
        ["2016-12-31T23:59:59.9996+01:00", "2017-01-01T01:00:00.000+01:00", None], format="ISO8601"
    )
    frame = pd.DataFrame({"time": times, "x": np.float32([0.1, np.nan, 2])}, index=[3, 3, 1])
    assert table_text(frame).splitlines()[1:] == [
        "2016-12-31T22:59:59.999600Z,0.1",
        "2017-01-01T00:00:00.000000Z,",
        ",2",
    ]


def test_parts_share_one_header(tmp_path):
    path = tmp_path / "new" / "parts.csv"
    write_table((pd.DataFrame({"n": [n]}) for n in range(3)), path)
    assert path.read_text() == "n\n0\n1\n2\n"


def test_a_failure_leaves_the_earlier_file(tmp_path):
    def parts():
        yield pd.DataFrame({"n": [1]})
        raise OSError(28, "No space left on device")

    path = tmp_path / "table.csv"
    path.write_text("earlier")
    with pytest.raises(InputError, match=r"table\.csv: No space left"):
        write_table(parts(), path)
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        write_text("text", tmp_path)


def test_links_and_pipes_are_written_through(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "file")
    write_text("text", tmp_path / "link")
    assert (tmp_path / "file").read_text() == "text"

    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_text("text", tmp_path / "pipe")
    assert os.read(reader, 10) == b"text"
    os.close(reader)


def test_picks_come_back_through_our_reader(tmp_path):
    names = ["=1+1", "-A", "@B", "#7", "'=C", "007", "NA", "a;b", 'q"x']
    seconds = np.resize([0.0, 59.9996], len(names))
    times = pd.Timestamp("2016-12-31T23:59", tz="UTC") + pd.to_timedelta(seconds, unit="s").round(
        "us"
    )
    picks = pd.DataFrame(
        {"event": names, "station": names, "phase": "P", "time": times, "sigma_s": 0.05}
    )
    write_table(picks, tmp_path / "picks.csv")
    found = explorer.read_picks(tmp_path / "picks.csv")
    columns = ["event", "station", "time"]
    assert sorted(found[columns].to_numpy().tolist()) == sorted(picks[columns].to_numpy().tolist())

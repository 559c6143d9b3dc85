"""The command, its store, and what it refuses."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client

import velsweep
from explorer.cli import main
from explorer.errors import InputError
from tests.explorer.imaging import tilted

pytestmark = pytest.mark.filterwarnings("ignore::explorer.VelsweepWarning")


@pytest.fixture
def folder(solved, tmp_path, monkeypatch):
    """A copy of the solved study, as the working folder."""
    monkeypatch.chdir(shutil.copytree(solved[0], tmp_path / "copy"))
    return tmp_path / "copy"


def assert_same(found, expected):
    assert np.array_equal(found.model.volume.velocity_km_s, expected.model.volume.velocity_km_s)
    for name in ("hypocentres", "residuals", "iterations", "trade_off", "delays"):
        pd.testing.assert_frame_equal(
            getattr(found, name), getattr(expected, name), check_exact=True
        )


def test_stops_and_workers_change_no_number(solved, folder):
    def stop_at(words):
        def listen(line):
            if words in line:
                raise KeyboardInterrupt

        return listen

    for words in ("1-D   ", "3-D, smoothing"):
        with pytest.raises(KeyboardInterrupt):
            tilted.invert(folder, "again.zarr", progress=stop_at(words))
    with pytest.raises(InputError, match=r"unfinished.*velsweep tomography"):
        velsweep.open_tomogram("again.zarr")
    with pytest.warns(velsweep.VelsweepWarning, match="not finished"):
        so_far = velsweep.read_model("again.zarr")
    assert np.ptp(so_far.volume.velocity_km_s[0, :, :, 2]) > 0.01

    for name in ("picks.csv", "stations.csv", "start.csv"):
        (folder / name).unlink()
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with Client(processes=False, n_workers=2, set_as_default=False, **options) as client:
        found = velsweep.tomography("again.zarr", "again.zarr", client=client, progress=False)
    assert_same(found, solved[2])


@pytest.mark.parametrize("part", ["vp", "result/hypocentres/depth_km", "iterations/LAST/term_s"])
def test_a_damaged_part_is_computed_again(solved, folder, part):
    part = part.replace("LAST", str(len(solved[2].iterations) - 1))
    [chunk] = [
        p for p in (folder / "tomo.zarr" / part).rglob("*") if p.is_file() and p.suffix != ".json"
    ]
    chunk.write_bytes(chunk.read_bytes()[:-5])
    if part.startswith("iterations"):
        shutil.rmtree("tomo.zarr/result/final")
    with pytest.raises(InputError, match="damaged"):
        (velsweep.read_model if part == "vp" else velsweep.open_tomogram)("tomo.zarr")
    assert_same(velsweep.tomography("tomo.zarr", "tomo.zarr", progress=False), solved[2])
    assert np.array_equal(
        velsweep.read_model("tomo.zarr").volume.velocity_km_s, solved[2].model.volume.velocity_km_s
    )


def test_xarray_opens_the_store_unaided(solved):
    folder, _, found = solved
    opened = xr.open_zarr(folder / "tomo.zarr", consolidated=False)
    assert opened.attrs["format_version"] == 1
    node = opened.isel(x=3, y=4, depth=2)
    place = float(node.latitude), float(node.longitude), float(node.depth)
    assert float(node.vs) == pytest.approx(found.model.velocity("S", *place), abs=1e-6)
    events = xr.open_zarr(folder / "tomo.zarr", group="result/hypocentres", consolidated=False)
    assert np.array_equal(events["depth_km"], found.hypocentres["depth_km"])


def test_the_command_prints_the_result_of_a_finished_store(solved, folder, capsys):
    command = "tomography study.toml --model start.csv --store tomo.zarr"
    assert main([*command.split(), "--hypocentres", "events.csv"]) == 0
    assert "in 1-D with them" in capsys.readouterr().out
    assert list(pd.read_csv("events.csv")["event"]) == list(solved[1]["event"])
    assert main([*command.split(), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["gain"] == pytest.approx(solved[2].facts["gain"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("study.toml --store new.zarr", "add --model"),
        ("absent --store new.zarr", "absent does not exist"),
        ("tomo.zarr --store new.zarr", "can only be carried on"),
        ("study.toml --model tomo.zarr --store new.zarr", "needs a 1-D one"),
        ("study.toml --model start.csv --store new.zarr --set spacing_km=0.004", "GB of memory"),
        ("study.toml --model start.csv --store new.zarr --set smothing=3", "smoothing"),
        ("study.toml --model start.csv --store new.zarr --set x_km=[3,1]", "ascending"),
        ("study.toml --model start.csv --store tomo.zarr --set smoothing=3", "unset against 3"),
        ("study.toml --model other.csv --store tomo.zarr", "the model to start from"),
        ("study.toml --model start.csv --store picks.csv", "picks.csv"),
        ("study.toml --model start.csv --store tomo.zarr/vp", "tomo.zarr"),
        ("tomo.zarr --store tomo.zarr --hypocentres picks.csv", "Will not write"),
    ],
)
def test_bad_input_is_named_and_nothing_is_touched(folder, capsys, arguments, words):
    (folder / "other.csv").write_text("depth_km,vp,vs\n0,5.5,3.1\n")
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    assert main(["tomography", *arguments.split()]) == 2
    assert words in capsys.readouterr().err
    after = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    assert {p for p in before.keys() | after if before.get(p) != after.get(p)} <= {
        folder / "tomo.zarr/run/lock"
    }


def test_too_few_events_are_refused(tmp_path):
    tilted.write_study(tmp_path, n_events=7)
    with pytest.raises(InputError, match=r"at least 10 usable events.*There are 7"):
        tilted.invert(tmp_path)
    assert not (tmp_path / "tomo.zarr").exists()


@pytest.mark.parametrize("command", ["best", "equivalent", "refine"])
def test_a_sweep_s_commands_say_what_the_store_is(folder, capsys, command):
    assert main([command, "tomo.zarr"]) == 2
    assert "tomography" in capsys.readouterr().err

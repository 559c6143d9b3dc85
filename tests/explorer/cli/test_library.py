"""`import velsweep`, and its agreement with the command line."""

import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import explorer
import velsweep
from explorer.cli import COMMANDS, main
from explorer.readers import ReadOptions
from tests.explorer.released.surface import command_line

pytestmark = pytest.mark.filterwarnings("ignore::explorer.VelsweepWarning")


def public_functions():
    for name in velsweep.__all__:
        thing = getattr(velsweep, name)
        if not inspect.isclass(thing):
            yield thing
            continue
        for method in vars(thing):
            function = getattr(thing, method, None)
            is_ours = str(getattr(function, "__module__", "")).startswith("explorer")
            if method[0] != "_" and inspect.isroutine(function) and callable(function) and is_ours:
                yield function


def test_importing_the_library_loads_nothing_heavy():
    code = "import sys, velsweep; velsweep.run, velsweep.explore; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pydantic", "dask", "typer"} & set(modules)


def test_the_library_has_every_command_and_every_name_of_explorer():
    assert all(inspect.isfunction(getattr(velsweep, name)) for name in COMMANDS)
    assert all(getattr(velsweep, name) is getattr(explorer, name) for name in explorer.__all__)
    assert not hasattr(velsweep, "no_such_name")


@pytest.mark.parametrize("function", list(public_functions()), ids=lambda f: f.__qualname__)
def test_docstrings_give_each_parameter_the_result_and_an_example(function):
    text, signature = inspect.getdoc(function), inspect.signature(function)
    section = text.partition("Parameters\n----------\n")[2].split("\n\n")[0]
    listed = re.findall(r"\w+", " ".join(re.findall(r"^\S[^:\n]*", section, re.MULTILINE)))
    assert sorted(listed) == sorted(signature.parameters.keys() - {"self"})
    assert not any(name.endswith("options") for name in signature.parameters)
    assert "\n>>> " in text
    if signature.return_annotation not in (None, "None"):
        result = re.search(r"Returns\n-------\n(.*)", text)[1]
        foreign = {"DataFrame", "DataArray", "Dataset", "Figure", "Path", "StudyRecord"}
        assert result[0].islower() or result in foreign or result in velsweep.__all__


def test_the_readers_have_the_keywords_and_defaults_of_data():
    defaults = {}
    for read in (velsweep.read_picks, velsweep.read_stations, velsweep.read_model):
        defaults |= {name: p.default for name, p in inspect.signature(read).parameters.items()}
    for name, value in ReadOptions().model_dump().items():
        assert name.endswith("_format") or defaults[name] == (None if value == {} else value)


@pytest.mark.parametrize("command", COMMANDS)
def test_options_are_spelt_alike(command):
    flags = command_line(command)
    assert "--json" in flags
    assert ("-o" in flags) == ("--output" in flags)


def test_functions_give_what_their_commands_print(project, capsys):
    def printed(*words):
        assert main([*words, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    assert velsweep.status(project, verify=True) == printed("status", project)
    assert velsweep.cluster("slurm") == printed("cluster", "slurm")["text"]
    assert velsweep.best(project, 3).to_dict("records") == printed("best", ".", "--top=3")["models"]
    models = velsweep.equivalent(project, within=1e6, output="models.csv")
    assert list(pd.read_csv("models.csv")["model"]) == list(models["model"])
    assert len(models) == 6
    least = velsweep.surface(project, "vp_0km").least_misfit
    assert list(least["misfit"]) == list(models.groupby("vp_0km")["misfit"].min())


def test_the_rms_of_delays_has_three_spellings(project):
    velsweep.synth("sweep.toml", "vp.csv", "a", n_events=2, delay_s=0.2)
    assert pd.read_csv("a/true_delays.csv")["p_delay_s"].std(ddof=0) == pytest.approx(0.2, abs=1e-4)
    for flag in ("--delays", "--delay-rms"):
        words = ["synth", "sweep.toml", "--model", "vp.csv", "--events", 2, flag, 0.2]
        assert main([*words, "-o", flag[2:]]) == 0
        assert Path(flag[2:], "picks.csv").read_text() == Path("a/picks.csv").read_text()


def test_progress_can_go_to_a_function(project, capsys):
    lines = []
    velsweep.resume(project, progress=lines.append)
    assert lines[0].startswith("Using 6 events")
    assert "finished already" in lines[-1]
    assert capsys.readouterr() == ("", "")

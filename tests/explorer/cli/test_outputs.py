"""No output of any command or function replaces an input."""

import shutil
from importlib import import_module
from pathlib import Path
from typing import get_args, get_type_hints

import pytest

import explorer
from explorer.cli import COMMANDS, main
from explorer.errors import InputError
from explorer.parallel import TaskPool

pytestmark = pytest.mark.filterwarnings("ignore::explorer.VelsweepWarning")

# Every other parameter that takes a path counts as an output, so a new one is tested at once.
ONLY_READ = {
    *("config", "source", "model", "first", "second", "true_model", "spread", "reference"),
    *("delays", "first_delays", "second_delays", "picks", "stations"),
    *("cluster", "scheduler_file", "tls_ca_file", "tls_cert", "tls_key"),
}
STUDY = ["picks.csv", "stations.csv", "fixed.csv", "shots.csv", "reference.csv", "sweep.toml"]
# For each command with an output: arguments with which it would run, and the files it then reads.
CALLS = {
    "demo": ("", []),
    "explore": ("picks.csv stations.csv --reference vp.csv", [*STUDY[:2], "vp.csv"]),
    "init": ("picks.csv stations.csv --reference vp.csv --force", [*STUDY[:2], "vp.csv"]),
    "run": ("sweep.toml --workers 1", STUDY),
    "equivalent": ("sweep.zarr", STUDY),
    "surface": ("sweep.zarr", STUDY),
    "report": ("sweep.zarr --true-model vp.csv", [*STUDY, "vp.csv"]),
    "export": ("sweep.zarr --format csv --model vp.csv", [*STUDY, "vp.csv"]),
    "locate": ("sweep.toml --model vp.csv --delays true_delays.csv", [*STUDY, "true_delays.csv"]),
    "compare": ("sweep.toml sweep.zarr vp.csv", [*STUDY, "vp.csv"]),
    "refine": ("sweep.zarr", STUDY),
    "jackknife": ("sweep.zarr", STUDY),
    "tomography": (
        "sweep.toml --model vp.csv --store tomo.zarr",
        [*STUDY[:4], "sweep.toml", "vp.csv"],
    ),
    "sample": ("sweep.zarr --store samples.zarr", STUDY),
    "wadati": ("sweep.toml", STUDY),
    "synth": ("sweep.toml --model vp.csv --events 2 --force", [*STUDY, "vp.csv"]),
}


def outputs():
    for command in COMMANDS.keys() - {
        "appraise"
    }:  # its own tests have the tomography that it needs
        hints = get_type_hints(getattr(import_module(f"explorer.cli.{command}"), command))
        for name, kind in hints.items():
            makes_store = "config" in hints or command in ("tomography", "sample")
            is_read = name in ONLY_READ or (name == "store" and not makes_store)
            if Path in (kind, *get_args(kind)) and not is_read:
                yield command, name


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(("command", "name"), sorted(outputs()))
def test_no_command_writes_over_an_input(command, name, project, capsys, monkeypatch):
    assert command in CALLS, f"add {command} to CALLS, so that its outputs are tested"
    arguments, inputs = CALLS[command]
    for work in ("explorer.planning.fitting.study_of", "explorer.refinement.fitting.profile_of"):
        monkeypatch.setattr(work, lambda *_, **__: pytest.fail("the work began"), raising=False)
    monkeypatch.setattr(TaskPool, "__enter__", lambda _: pytest.fail("the work began"))
    Path("soft.csv").symlink_to("picks.csv")
    Path("hard.csv").hardlink_to("stations.csv")
    before = contents(project)
    flag = [] if name == "folder" else ["--" + name.replace("_", "-")]
    for target in [*inputs, "soft.csv", "hard.csv", "sweep.zarr/misfit/c.0", "sweep.zarr/new.csv"]:
        assert main([command, *arguments.split(), *flag, target]) == 2, target
        error = capsys.readouterr().err.splitlines()[-1]
        assert any(w in error for w in ("not write", "is not a", "Not a dir")), error
    assert contents(project) == before


def test_no_method_writes_over_an_input(project):
    shutil.copy("sweep.toml", "settings.txt")
    Path("picks.png").hardlink_to("picks.csv")
    sweep, catalogue = explorer.open_store("."), explorer.locate("sweep.toml", "vp.csv")
    synthetic = explorer.synthesize("sweep.toml", "vp.csv", n_events=2)
    before = contents(project)
    for write, target in [
        (sweep.report, "picks.csv"),
        (sweep.report, "settings.txt"),
        (catalogue.write, "vp.csv"),
        (catalogue.write_residuals, "reference.csv"),
        (explorer.wadati("sweep.toml").plot, "picks.png"),
        (lambda path: explorer.export(sweep, path), "reference.csv"),
        (lambda path: synthetic.write(path, overwrite=True), "."),
    ]:
        with pytest.raises(InputError, match="Will not write"):
            write(target)
    assert contents(project) == before


def test_a_file_written_beside_the_output_is_guarded_too(project):
    shutil.copy("fixed.csv", "out_delays.csv")
    before = contents(project)
    with pytest.raises(InputError, match=r"out_delays\.csv: it is an input"):
        explorer.export("sweep.zarr", "out.csv", delays="out_delays.csv")
    assert contents(project) == before


def test_earlier_outputs_and_namesakes_of_inputs_can_be_replaced(swept, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(swept / "sweep.zarr", "alone.zarr")
    for name in ("picks.csv", "reference.csv", "reference.csv"):
        assert main(["equivalent", "alone.zarr", "--output", name]) == 0
        assert Path(name).read_text().startswith("rank,model,")

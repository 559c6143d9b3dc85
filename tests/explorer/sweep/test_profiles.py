import json
import re
import shlex
import subprocess
import sys
import tomllib

import dask
import pytest

from explorer.cli import main
from explorer.errors import InputError
from explorer.parallel.clusters import connect
from explorer.parallel.jobs import lifetime_s, make_job
from explorer.parallel.local import _DRIVER_CONFIG
from explorer.parallel.processes import WORKER_ENVIRONMENT
from explorer.parallel.profile import ClusterProfile, load_profile

pytest.importorskip("dask_jobqueue")

SMALL = {"system": "slurm", "jobs": 1, "cores": 2, "memory": "2GB", "walltime": "00:10:00"}
DIRECTIVES = {
    "slurm": ["#SBATCH --cpus-per-task=16", "#SBATCH -t 01:00:00", "#SBATCH -A seismology"],
    "pbs": ["#PBS -l select=1:ncpus=16:mem=", "#PBS -l walltime=01:00:00"],
    "sge": ["#$ -pe smp 16", "#$ -l h_rt=01:00:00", "#$ -l h_vmem=2G", "#$ -P seismology"],
    "lsf": ["#BSUB -n 16", "#BSUB -W 01:00\n", "span[hosts=1]"],
}


def write_profile(path, **keys):
    path.write_text(
        "".join(f"{key} = {json.dumps(value)}\n" for key, value in (SMALL | keys).items())
    )
    return path


@pytest.mark.parametrize("system", DIRECTIVES)
def test_each_printed_profile_gives_its_job_script(system, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["cluster", system]) == 0
    text = capsys.readouterr().out
    assert (
        ClusterProfile(**tomllib.loads(re.sub(r"(?m)^# (\w+ = )", r"\1", text))).interface == "ib0"
    )
    (tmp_path / "p.toml").write_text(text.replace("# account", "account"))
    assert main(["run", "sweep.toml", "--store", "s.zarr", "--cluster", "p.toml", "--dry-run"]) == 0
    script = capsys.readouterr().out
    for part in [*DIRECTIVES[system], "--nworkers 16", "--nthreads 1", "--lifetime 3420s"]:
        assert part in script
    assert ("#$ -S /bin/bash" in script) == (system == "sge")
    assert "export OMP_NUM_THREADS=1" in script
    assert "--dashboard-address 127.0.0.1:0" in script
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)
    assert [path.name for path in tmp_path.iterdir()] == ["p.toml"]


@pytest.mark.parametrize("system", DIRECTIVES)
def test_paths_stay_text(system, tmp_path):
    folder = tmp_path / 'Anna\'s "runs" $HOME `id` (1); 5'
    folder.mkdir()
    python = folder / "python"
    python.write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    python.chmod(0o755)
    profile = ClusterProfile(**SMALL | {"system": system}, python=python, log_directory=folder)
    job = make_job(profile, "tls://127.0.0.1:1", "velsweep-1", folder)
    words = subprocess.check_output(["bash"], input=job.job_script(), text=True).splitlines()
    assert words[words.index("--tls-key") + 1] == str(folder / "key.pem")
    assert str(folder) in shlex.split(job.submit_command)[-1]


def test_the_defaults_are_this_python_and_loopback_pages():
    profile = ClusterProfile(**SMALL | {"walltime": "1-02:00:00"})
    assert (str(profile.python), profile.dashboard_address) == (sys.executable, "127.0.0.1:0")
    assert lifetime_s(profile) == 26 * 3600 - 300


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"core": 2}, "did you mean cores"),
        ({"system": "condor"}, "system should be 'slurm'"),
        ({"walltime": "90"}, "walltime must be hours"),
        ({"walltime": "00:00:10"}, "a minute at least"),
        ({"memory": "16"}, "with its unit"),
        ({"cores": 64}, "memory is for a whole job"),
        ({"memory": "1200MB"}, "compiling the kernels needs 700MB a core: give 2GB"),
        ({"queue": "a\nb"}, "queue must be a name"),
        ({"log_directory": "a\nb"}, "one line"),
        ({"jobs": 0}, "jobs should be greater"),
    ],
)
def test_a_bad_profile_gets_a_message(keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load_profile(write_profile(tmp_path / "p.toml", **keys))


def test_a_refused_job_ends_the_run_with_the_reason(tmp_path, monkeypatch):
    (tmp_path / "sbatch").write_text("#!/bin/sh\necho 'Invalid account' >&2; exit 1\n")
    (tmp_path / "sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    folders = {"log_directory": str(tmp_path), "key_directory": str(tmp_path)}
    profile = write_profile(tmp_path / "p.toml", host="127.0.0.1", **folders)
    with (
        pytest.raises(InputError, match="Cannot submit a job to slurm: Invalid account"),
        connect(cluster=profile) as client,
    ):
        client.submit(abs, 1).result(30)
    assert not list(tmp_path.glob(".velsweep-keys*"))


@pytest.mark.parametrize("name", ["slurm-driver", "hosts", "slurm.toml"])
def test_the_other_files_are_printed(name, capsys):
    assert main(["cluster", name]) == 0
    assert "velsweep run" in capsys.readouterr().out


def test_the_recipe_for_hosts_has_the_settings_of_our_own_workers(capsys):
    main(["cluster", "hosts"])
    recipe = capsys.readouterr().out
    exported = dict(re.findall(r"\b([A-Z_]+)=(\w+)", recipe))
    assert exported.items() >= WORKER_ENVIRONMENT.items()
    configured = dask.config.collect_env(exported)
    assert {
        key: dask.config.get(key, config=configured) for key in _DRIVER_CONFIG
    } == _DRIVER_CONFIG
    assert "--memory-limit 0" in recipe

"""Blocks that take longer than a worker lives."""

import time
import warnings
from dataclasses import replace

import pytest

from explorer.errors import VelsweepError, VelsweepWarning
from explorer.parallel import ClusterProfile, TaskPool
from explorer.settings import load_settings
from explorer.store import layout_of, open_for_run
from explorer.study import prepare_study
from explorer.sweep import lifetimes
from explorer.sweep.tasks import SweepJob
from tests.explorer.sweep.harness import N_EVENTS, write_config
from workers import scoring


def test_a_worker_gives_up_such_a_block_after_a_few_pieces(config, client, tmp_path, monkeypatch):
    def slow(problem, space, models, method):
        pieces.append(models)
        time.sleep(0.02)
        return 0.0 * models[:, None].repeat(N_EVENTS, axis=1)

    study, pieces = prepare_study(load_settings(config)), []
    layout = replace(layout_of(study), piece_size=1)
    job = SweepJob(study.problem, study.space, "fast", layout, tmp_path, tmp_path / "none")
    [worker] = client.cluster.workers.values()
    monkeypatch.setattr(scoring, "score_models", slow)
    monkeypatch.setattr(worker, "lifetime", 0.3)
    with (
        TaskPool(client, job) as pool,
        pytest.raises(VelsweepError, match=r"3 times: it would take .*walltime.*block_size = 1\."),
    ):
        pool.call("Block 0", "compute_block", 0)
    assert len(pieces) == 3 * 2


def test_the_driver_warns_of_them_before_it_submits(tmp_path):
    tables = {"search": {"method": "brute"}, "store": {"block_size": 1350}}
    study = prepare_study(load_settings(write_config(tmp_path, **tables)))
    profile = ClusterProfile(system="slurm", jobs=1, cores=1, memory="1GB", walltime="00:01:00")
    with open_for_run(tmp_path / "s.zarr", study) as opened:
        with pytest.warns(VelsweepWarning, match=r"leaves after 40 s.*walltime.*block_size"):
            lifetimes.warn_of_long_blocks(opened, profile)
        with warnings.catch_warnings(action="error"):
            lifetimes.warn_of_long_blocks(
                opened, profile.model_copy(update={"walltime": "9:00:00"})
            )

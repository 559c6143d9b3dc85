"""Joining a scheduler over TLS, with workers that come late."""

import sys

import pytest
from distributed import LocalCluster, Security

from explorer.errors import InputError, VelsweepError
from explorer.parallel import clusters
from explorer.parallel.carrier import check_versions
from explorer.store.reader import StoreReader
from tests.explorer.sweep.harness import BLOCK_SIZE, assert_identical, wait_until

pytest.importorskip("cryptography")


def write_keys(security, folder):
    folder.mkdir()
    (folder / "cert.pem").write_text(security.tls_client_cert)
    (folder / "key.pem").write_text(security.tls_client_key)
    certificate = folder / "cert.pem"
    return {"tls_ca_file": certificate, "tls_cert": certificate, "tls_key": folder / "key.pem"}


class Hosts:
    def __init__(self, stage, cluster, security):
        self.stage, self.cluster, self.address = stage, cluster, cluster.scheduler_address
        self.keys = write_keys(security, stage.folder / "keys")
        self.flags = [f"--{name.replace('_', '-')}={path}" for name, path in self.keys.items()]

    def add_worker(self, **environment):
        return self.stage.start(
            *(sys.executable, "-m", "distributed.cli.dask_worker", self.address, *self.flags),
            *("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"),
            *("--nthreads", 1, "--no-nanny"),
            **environment,
        )


@pytest.fixture
def hosts(stage):
    security = Security.temporary()
    with LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", security=security
    ) as cluster:
        yield Hosts(stage, cluster, security)
        stage.close()


def test_late_workers_join_and_one_of_another_version_is_refused(hosts, stage, config, unbroken):
    store, address = stage.folder / "s.zarr", stage.folder / "scheduler.json"
    address.write_text(f'{{"address": "{hosts.address}"}}')
    stage.order("hold", 4 * BLOCK_SIZE)
    driver = stage.velsweep(
        "run", config, "--store", store, "--scheduler-file", address, *hosts.flags
    )
    first = hosts.add_worker()
    stage.held_workers(driver, 1)
    late = hosts.add_worker()
    stage.held_workers(driver, 2)
    first.kill()
    stage.order("hold", 12 * BLOCK_SIZE)
    wait_until(lambda: StoreReader(store).n_done >= 6 * BLOCK_SIZE)
    assert late.pid in {pid for _, pid in stage.scored()}

    stranger = hosts.add_worker(FAULTS_VERSION="0.0.1")
    assert "runs velsweep 0.0.1" in stage.finish(driver, 2)
    assert stranger.pid not in {pid for _, pid in stage.scored()}
    with clusters.connect(scheduler=hosts.address, **hosts.keys) as client:
        with pytest.raises(InputError, match=r"runs velsweep 0\.0\.1"):
            check_versions(client)
        stranger.kill()
        wait_until(lambda: len(client.nthreads()) == 1)

    stage.release()
    stage.finish(stage.velsweep("resume", store, "--scheduler", hosts.address, *hosts.flags))
    assert_identical(store, unbroken)


def test_a_client_without_the_keys_is_refused(hosts, stage, monkeypatch):
    monkeypatch.setattr(clusters, "_CONNECT_SECONDS", 0.5)
    others = write_keys(Security.temporary(), stage.folder / "others")
    for address, keys in [
        (hosts.address, {}),
        (hosts.address.replace("tls", "tcp"), {}),
        (hosts.address, others | {"tls_ca_file": hosts.keys["tls_ca_file"]}),
    ]:
        with (
            pytest.raises(InputError, match="Cannot connect"),
            clusters.connect(scheduler=address, **keys),
        ):
            pass


def test_a_scheduler_that_is_lost_between_tasks_ends_the_run_with_a_message(hosts, monkeypatch):
    monkeypatch.setattr(clusters, "_CONNECT_SECONDS", 1)
    with (
        pytest.raises(VelsweepError, match="scheduler was lost"),
        clusters.connect(scheduler=hosts.address, **hosts.keys) as client,
    ):
        hosts.cluster.close()
        check_versions(client)

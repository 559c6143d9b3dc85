import warnings

import pytest
from distributed import Client

import explorer

VOLUME = {"size_km": [32, 24], "depth_km": [-1, 14], "spacing_km": 0.5}


@pytest.fixture(scope="session")
def swept(tmp_path_factory):
    """A function from synthetic picks and settings to the settings file and the opened store."""
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}

    def sweep(synthetic, **tables):
        folder = tmp_path_factory.mktemp("refine")
        config = synthetic.write(folder, volume=VOLUME, **tables)
        with (
            Client(processes=False, n_workers=1, threads_per_worker=1, **loopback) as client,
            warnings.catch_warnings(action="ignore", category=explorer.VelsweepWarning),
        ):
            return config, explorer.run(config, folder / "store.zarr", client, progress=False)

    return sweep

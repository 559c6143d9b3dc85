import pytest

from explorer.synthetic import corinth_like

VOLUME = {"size_km": [32, 24], "depth_km": [0, 14], "spacing_km": 0.25}


@pytest.fixture(scope="session")
def truth():
    return corinth_like(30, 12, seed=3)


@pytest.fixture(scope="session")
def config(truth, tmp_path_factory):
    return truth.write(tmp_path_factory.mktemp("locate"), volume=VOLUME)


@pytest.fixture(scope="session")
def delayed(tmp_path_factory):
    """Picks with station delays, and their settings."""
    synthetic = corinth_like(30, 12, seed=3, delay_s=0.1)
    return synthetic, synthetic.write(tmp_path_factory.mktemp("delayed"), volume=VOLUME)

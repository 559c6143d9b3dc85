import gc
import os
from pathlib import Path

import dask
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

# Imports and compiling make millions of objects and little garbage.
gc.set_threshold(50_000)

# The order in which processes take the folders; any others come last. While one process compiles
# the kernels for `workers`, the other has tests that need few. Then come the longest.
FOLDERS = [
    "workers",
    *("readers", "settings", "study", "benchmarks", "writers"),
    *("sweep", "exploration", "imaging", "analysis", "docs", "planning", "refinement", "cli"),
    "sampling",
]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep a folder in one process, so that its fixtures are made once."""
    if "PYTEST_XDIST_WORKER" in os.environ:
        places = {name: place for place, name in enumerate(FOLDERS)}
        items.sort(key=lambda item: places.get(item.path.parent.name, len(places)))
        for item in items:
            item.add_marker(pytest.mark.xdist_group(item.path.parent.name))


@pytest.fixture(scope="module", autouse=True)
def without_idle_work():
    """Spare the cores spinning BLAS threads, Dask's profiler, and collections among old objects."""
    gc.collect()
    gc.freeze()
    with threadpool_limits(1), dask.config.set({"distributed.worker.profile.enabled": False}):
        yield


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data sets are not in ../shared/data")
    return folder

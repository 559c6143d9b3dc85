import warnings

import pytest

import velsweep
from tests.explorer.imaging import tilted


@pytest.fixture(scope="session")
def solved(tmp_path_factory):
    """A folder with the tilted study and its finished tomography; the true events; the result."""
    folder = tmp_path_factory.mktemp("tilted")
    events = tilted.write_study(folder, late_s=0.3)
    with warnings.catch_warnings(action="ignore", category=velsweep.VelsweepWarning):
        return folder, events, tilted.invert(folder)

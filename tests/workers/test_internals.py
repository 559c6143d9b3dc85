"""What reaches into numba: when it is used, and that kernels can do without."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

from workers.jit import internals

ROOT = Path(__file__).parents[2]
PROGRAM = """
import sys
import numba
import numpy as np

numba.__version__ = "0.999.0"
sys.modules["workers.jit.internals.fragments"] = None  # importing it now fails

from tests.workers.test_bundles import Inner, Outer, scale_row, through
from workers.jit import lanes
from workers.jit.compiler import inline, kernel
from workers.jit.links import Link

@inline
def squared(values):
    return values * values

@kernel
def sum_of_squares(row, outer):
    return lanes.total(squared(lanes.load(row, 0))) + scale_row(outer, 1)

outer = Outer((-3, 0.25), Inner(np.ones((2, 3)), np.float32(1.5)), True)
print(through(Link(scale_row, outer, 0), outer, 0), sum_of_squares(np.arange(8, dtype="f4"), outer))
"""


def test_fragments_are_used_with_exactly_the_versions_that_can_be_installed():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    oldest, newest = internals._OLDEST_TRIED, internals._NEWEST_TRIED
    pin = "numba>={}.{},<{}.{}".format(*oldest, newest[0], newest[1] + 1)
    assert pin in project["dependencies"]
    assert internals.USES_FRAGMENTS or os.environ.get("VELSWEEP_PLAIN_NUMBA")


def test_an_untried_numba_compiles_in_its_own_way(tmp_path):
    (script := tmp_path / "untried.py").write_text(PROGRAM)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
    output = subprocess.check_output([sys.executable, script], env=environment)
    assert list(map(float, output.split())) == [-2.75, 140 - 2.75]

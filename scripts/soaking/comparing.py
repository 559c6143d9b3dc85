"""Hold a disturbed run's result against an undisturbed one's."""

import json
import sys
from pathlib import Path

import numpy as np
import zarr


def _arrays(store: Path) -> dict[Path, np.ndarray]:
    nodes = [file.parent for file in store.rglob("zarr.json") if "run" not in file.parts[-3:]]
    opened = {node.relative_to(store): zarr.open(node, mode="r") for node in nodes}
    return {name: node[...] for name, node in opened.items() if isinstance(node, zarr.Array)}


def require_same_arrays(store: Path, unbroken: Path) -> int:
    """Every array of two stores must be equal. Returns their number."""
    expected = _arrays(unbroken)
    assert np.isfinite(expected[Path("misfit")]).all()
    np.testing.assert_equal(_arrays(store), expected)
    return len(expected)


def _files(study: Path) -> dict[str, bytes]:
    """Without the time at which the store was made, which the report shows."""
    created = json.loads((study / "sweep.zarr" / "zarr.json").read_bytes())["attributes"]["created"]
    return {
        str(file.relative_to(study)): file.read_bytes().replace(created.encode(), b"")
        for file in [*study.glob("[!.]*"), *study.glob("stages/*.json")]
        if file.is_file()
    }


def require_same_study(study: Path, unbroken: Path) -> str:
    """The outputs and the stages' records must have the same bytes. Says what was compared."""
    found, expected = _files(study), _files(unbroken)
    if differing := [name for name in found | expected if found.get(name) != expected.get(name)]:
        sys.exit(f"{study} differs from {unbroken} in {', '.join(differing)}.")
    n_arrays = require_same_arrays(study / "sweep.zarr", unbroken / "sweep.zarr")
    return f"the store's {n_arrays} arrays, and the bytes of {', '.join(sorted(expected))}"

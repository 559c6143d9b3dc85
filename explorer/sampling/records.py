"""The work of the chains, as groups of a store. What is absent or damaged is read as None."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from explorer.sampling.plan import Plan
from explorer.store import SampleStore, Variable
from workers.inversion.sampling import (
    Anchors,
    Effects,
    Memory,
    Picture,
    Pilot,
    States,
    Stretch,
    Target,
)

_PICK_ARRAYS = ("pick_station", "pick_phase", "pick_time_s", "pick_sigma_s")
_MATRICES = Effects._fields[:4]
_SPARSE_PARTS = ("data", "indices", "indptr")


def _write(store: SampleStore, name: str, arrays: Mapping[str, np.ndarray]) -> None:
    variables = {
        key: Variable(tuple(f"{key}_{axis}" for axis in range(values.ndim)), values)
        for key, values in arrays.items()
    }
    store.write(f"chains/{name}", variables, {})


def _read(store: SampleStore, name: str) -> dict[str, np.ndarray] | None:
    group = store.read(f"chains/{name}")
    return None if group is None else group[0]


def _flattened(*parts: Anchors | Picture | States) -> dict[str, np.ndarray]:
    return {
        f"{type(part).__name__.lower()}_{name}": values
        for part in parts
        for name, values in part._asdict().items()
    }


def _part(kind: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    return kind._make(arrays[f"{kind.__name__.lower()}_{name}"] for name in kind._fields)


def _memory(arrays: Mapping[str, np.ndarray]) -> Memory:
    return Memory._make(_part(kind, arrays) for kind in (Anchors, Picture, States))


def write_pilot(store: SampleStore, pilot: Pilot) -> None:
    """Keep the posterior that the pilot fixed."""
    problem, effects = pilot.target.problem, pilot.target.effects
    arrays = {name: getattr(problem, name) for name in _PICK_ARRAYS} | _flattened(*pilot.memory)
    for name in _MATRICES:
        arrays |= {
            f"{name}_{part}": getattr(getattr(effects, name), part) for part in _SPARSE_PARTS
        }
    kinds = {"kind": effects.kind, "tier": effects.tier, "spreads": pilot.spreads}
    _write(store, "pilot", arrays | kinds)


def read_pilot(store: SampleStore, plan: Plan) -> Pilot | None:
    """The inverse of `write_pilot`."""
    if (arrays := _read(store, "pilot")) is None:
        return None
    matrices = (
        sparse.csr_array(
            tuple(arrays[f"{name}_{part}"] for part in _SPARSE_PARTS),
            shape=(len(arrays[f"{name}_indptr"]) - 1, len(arrays["kind"])),
        )
        for name in _MATRICES
    )
    problem = replace(plan.problem, **{name: arrays[name] for name in _PICK_ARRAYS})  # type: ignore[arg-type]
    effects = Effects._make([*matrices, arrays["kind"], arrays["tier"]])
    target = Target(problem, plan.column, effects, float(not plan.choices.prior_only))
    return Pilot(target, arrays["spreads"], _memory(arrays))


def write_warm_up(store: SampleStore, chain: int, memory: Memory) -> None:
    """Keep what a chain learnt as it warmed up."""
    _write(store, f"warm_up_{chain}", _flattened(*memory))


def read_warm_up(store: SampleStore, chain: int) -> Memory | None:
    """The inverse of `write_warm_up`."""
    arrays = _read(store, f"warm_up_{chain}")
    return None if arrays is None else _memory(arrays)


def write_stretch(store: SampleStore, chain: int, number: int, stretch: Stretch) -> None:
    """Keep some draws of a chain."""
    arrays = {name: getattr(stretch, name) for name in Stretch._fields[:-1]}
    _write(store, f"draws_{chain}_{number}", arrays | _flattened(stretch.last))


def read_stretch(store: SampleStore, chain: int, number: int) -> Stretch | None:
    """The inverse of `write_stretch`."""
    if (arrays := _read(store, f"draws_{chain}_{number}")) is None:
        return None
    return Stretch._make([*(arrays[name] for name in Stretch._fields[:-1]), _part(States, arrays)])

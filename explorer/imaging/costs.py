"""The memory and the time that a tomography will take."""

import numpy as np

from explorer.errors import InputError
from explorer.imaging.plan import Plan
from explorer.wording import format_duration
from workers.times.volume import field_bytes

# Measured on central-italy-day; see docs/performance.md.
_DRIVER_BYTES_PER_NODE = 2500  # mostly the penalty's rows
_DRIVER_BYTES_PER_PICK = 700
_DRIVER_BYTES_PER_ENTRY = 40  # the parts as they arrive, the matrix, the last one, and its squares
_WORKER_BYTES_PER_NODE, _WORKER_BYTES_PER_ENTRY = 100, 30
_SECONDS_PER_FIELD_NODE, _SECONDS_PER_ENTRY, _SECONDS_PER_NODE = 6e-8, 2.5e-7, 2e-5
_USUAL_ITERATIONS = 25


def _entries(plan: Plan) -> np.ndarray:
    """About how many nodes each pick's ray touches: four for each plane that it crosses."""
    problem = plan.problem
    ends_km = plan.start.position_km[problem.pick_event], problem.station_km[problem.pick_station]
    crossed = sum(
        np.abs(
            np.searchsorted(planes, ends_km[0][:, n]) - np.searchsorted(planes, ends_km[1][:, n])
        )
        for n, planes in enumerate(plan.nodes)
    )
    return plan.method.entries * (12 + 4 * np.asarray(crossed))


def driver_bytes(n_nodes: int, plan: Plan | None = None) -> float:
    """Without a plan, the least that so many nodes need."""
    of_rays = (
        0 if plan is None else _entries(plan) * _DRIVER_BYTES_PER_ENTRY + _DRIVER_BYTES_PER_PICK
    )
    per_node = _DRIVER_BYTES_PER_NODE + (0 if plan is None else plan.method.volume_bytes)
    return float(per_node * n_nodes + np.sum(of_rays))


def worker_bytes(plan: Plan) -> float:
    """For the largest task."""
    entries = _entries(plan)
    return (_WORKER_BYTES_PER_NODE + plan.method.volume_bytes) * plan.nodes.size + max(
        field_bytes(group.lattice, len(group.stations))
        + _WORKER_BYTES_PER_ENTRY * float(entries[group.picks].sum())
        for group in plan.tracer.groups
    )


def require_memory(n_nodes: int, needed_bytes: float, available_bytes: float, where: str) -> None:
    """Refuse a grid that does not fit."""
    if needed_bytes > available_bytes:
        raise InputError(
            f"A tomography on {n_nodes:,} nodes or more needs {needed_bytes / 1e9:,.1f} GB "
            f"of memory, and {where} has {available_bytes / 1e9:,.1f} GB. Increase [tomography] "
            "spacing_km, which is in km, or give fewer planes of nodes."
            + (" Fewer --workers would each have more." if where.endswith("here") else "")
        )


def _blocks(plan: Plan) -> str:
    if plan.method.basis is None:
        return ""
    sizes = ", ".join(f"{size_km:g}" for size_km in plan.block_km)
    return f"They make {plan.method.basis.shape[1]:,} blocks, from the top down {sizes} km wide. "


def describe(plan: Plan) -> str:
    """The grid and its costs, as a line to print."""
    fields = sum(np.prod(group.lattice.shape) * len(group.stations) for group in plan.tracer.groups)
    seconds = _USUAL_ITERATIONS * (
        _SECONDS_PER_FIELD_NODE * fields
        + _SECONDS_PER_ENTRY * plan.method.effort * _entries(plan).sum()
        + _SECONDS_PER_NODE * plan.nodes.size
    )
    return (
        "Nodes: {} x {} x {}, ".format(*plan.nodes.shape)
        + "{:g} km apart and {:g} km in depth where the rays are. ".format(*plan.spacing_km)
        + _blocks(plan)
        + f"Expect about {format_duration(seconds)} of one core, and "
        f"{driver_bytes(plan.nodes.size, plan) / 1e6:,.0f} MB for the equations."
    )

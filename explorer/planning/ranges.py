"""Chooses the nodes, and lays a grid of a given size around a model."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from explorer.planning.coarse import Profile
from explorer.settings.grid import ModelSettings
from explorer.study.preliminary import Preliminary, default_model
from explorer.study.volume import round_down, round_step, round_up
from workers.problem import Floats, Problem, S

# Node depths as shares of the depth that the rays reach, by the picks needed to resolve them.
_SHARES = {2000: (0, 0.17, 0.38, 0.65, 1), 400: (0, 0.25, 0.55, 1), 60: (0, 0.4, 1), 0: (0, 1)}
_S_PICKS_FOR_TWO_RATIOS = 300
_DEPTH_PER_DISTANCE = 1 / 7  # roughly where rays turn in the crust
_ROUND_STEPS = (0.005, 0.01, 0.02, 0.03, 0.04, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 1, 2, 5)
# As shares of a value's scale: the finest step, and the least and greatest half range.
_FINEST, _NARROWEST, _WIDEST = 0.003, 0.025, 0.25
_SIGMAS = 3.5


def _round_depths_km(top_km: float, reach_km: float, shares: tuple[float, ...]) -> list[float]:
    step_km = round_step(reach_km / 8)
    return [round_down(top_km + share * reach_km + step_km / 2, step_km) for share in shares]


def starting_profile(
    problem: Problem, located: Preliminary, vp_vs: float, multiple: float = 1
) -> Profile:
    """The default crust on nodes from the sensors down to where the rays reach.

    The whole catalogue has `multiple` times as many picks as `problem`.
    """
    sensor_km = problem.station_km[problem.pick_station, 2]
    source_km = located.events["depth_km"]
    top_km = min(np.median(sensor_km), source_km.quantile(0.05))
    reach_km = max(
        source_km.quantile(0.9) - top_km,
        np.quantile(sensor_km, 0.9) - top_km,
        _DEPTH_PER_DISTANCE * np.quantile(located.distance_km, 0.9),
        4 * problem.lattice.spacing_km,
    )
    shares = next(shares for picks, shares in _SHARES.items() if multiple * len(sensor_km) >= picks)
    depths_km = _round_depths_km(top_km, reach_km, shares)
    n_s_picks = multiple * int((problem.pick_phase == S).sum())
    ratio_depths_km = [depths_km[0]] + [depths_km[-2]] * (
        n_s_picks >= _S_PICKS_FOR_TWO_RATIOS and len(depths_km) > 2
    )
    vp = default_model().velocity("P", np.subtract(depths_km, depths_km[0]))
    values = np.append(vp, [vp_vs] * len(ratio_depths_km))
    is_free = np.array([True] * len(vp) + [n_s_picks > 0] * len(ratio_depths_km))
    profile = Profile(tuple(depths_km), tuple(ratio_depths_km), values, is_free)
    return profile.at(values)


def with_more_nodes(profile: Profile) -> Iterator[Profile]:
    """The same model on each larger set of Vp nodes, from the smallest up."""
    top_km, bottom_km = profile.vp_depths_km[0], profile.vp_depths_km[-1]
    for shares in reversed(_SHARES.values()):
        if len(shares) > len(profile.vp_depths_km):
            inner_km = _round_depths_km(top_km, bottom_km - top_km, shares[1:-1])
            depths_km = tuple(sorted({top_km, *inner_km, bottom_km}))
            is_free = np.append([True] * len(depths_km), profile.is_free[~profile.is_vp])
            finer = replace(profile, vp_depths_km=depths_km, is_free=is_free, values=1.0 * is_free)
            yield finer.like(profile)


def _range(value: float, half: float, step: float, bounds: Floats) -> dict[str, float]:
    step = next(size for size in _ROUND_STEPS if size >= step)
    grain = min(step, 0.05) if step != 0.03 else 0.01
    middle = round_down(value + grain / 2, grain)
    reach = round_up(half - step / 3, step)
    below, above = (
        min(reach, max(0.0, round_down(room, step)))
        for room in (middle - bounds[0], bounds[1] - middle)
    )
    return {"min": round(middle - below, 6), "max": round(middle + above, 6), "step": step}


def grids_around(profile: Profile, errors: Floats) -> Iterator[ModelSettings]:
    """Ever coarser grids that span a few standard errors on either side of a model."""
    scale = profile.scale
    half = np.clip(_SIGMAS * errors, _NARROWEST * scale, _WIDEST * scale)
    depths_km = profile.vp_depths_km + profile.vp_vs_depths_km
    for steps_aside in np.geomspace(12, 1, 60):
        steps = np.maximum(half / steps_aside, _FINEST * scale)
        nodes: list[dict[str, Any]] = [
            {"depth_km": depth_km}
            | (_range(*grid) if is_free else {"value": round(float(grid[0]), 2)})
            for depth_km, is_free, *grid in zip(
                depths_km, profile.is_free, profile.values, half, steps, profile.bounds.T,
                strict=True,
            )
        ]  # fmt: skip
        n_vp = len(profile.vp_depths_km)
        yield ModelSettings.model_validate(
            {"shape": "gradient", "increasing": True, "vp": nodes[:n_vp], "vp_vs": nodes[n_vp:]}
        )


def largest_grid(profile: Profile, errors: Floats, most_models: float) -> ModelSettings:
    """The finest such grid of at most so many models; failing that, the coarsest."""
    for grid in grids_around(profile, errors):
        space = grid.space()
        if space is not None and space.size <= most_models:
            break
    return grid

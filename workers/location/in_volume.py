"""Locate events in a 3-D model: in its tables, with each pick corrected to its bent ray."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from workers.location.hypocentre import DEPTH, LAG, Fits, fit_at, pick_tables
from workers.location.octree import likely_position_km, nodes_within
from workers.location.posterior import Locations, descend, posteriors, strided
from workers.location.region import Region, bend_rays
from workers.location.tables import TableScene
from workers.problem import Floats, Problem

# In spacings of the tables, which hold no finer detail:
_SEARCH_SPACING = 0.4
_SAME_PLACE = 0.05  # a correction holds this far


def locate_in_volume(
    problem: Problem, region: Region, scene: TableScene
) -> tuple[Locations, NDArray[np.bool_]]:
    """`locate_events` in a region, and which picks' rays are unsound.

    The misfits and residuals are those of rays bent from the final positions.
    """
    found, has_left = _search_all(problem, region, scene, likely_positions_km(problem, scene))
    if has_left.any():
        picks = has_left[problem.pick_event]
        again, _ = _search_all(
            problem.with_picks(picks), region, scene, found.position_km[has_left]
        )
        found.put(np.flatnonzero(has_left), np.flatnonzero(picks), again)
    corrected, is_unsound = _corrected(problem, region, scene, found.position_km)
    events = zip(pick_tables(corrected), found.position_km, problem.known_origin_s, strict=True)
    fits = [fit_at(scene, own, at_km, float(origin_s)) for own, at_km, origin_s in events]
    return found._replace(
        misfit=np.array([fit.misfit for fit in fits]),
        origin_s=np.array([fit.origin_s for fit in fits]),
        residual_s=np.concatenate([fit.rays[:, LAG] - fit.origin_s for fit in fits]),
    ), is_unsound


def likely_positions_km(problem: Problem, scene: TableScene) -> Floats:
    """Where a quick search of the uncorrected tables puts each event."""
    lattice = strided(problem.lattice, _stride(problem, scene))
    start_km = np.array([likely_position_km(scene, p, lattice) for p in pick_tables(problem)])
    return descend(problem, scene, start_km).position_km


def settle_in_volume(problem: Problem, region: Region, scene: TableScene, start_km: Floats) -> Fits:
    """Each event's nearest minimum, with its picks corrected at its start."""
    return descend(_corrected(problem, region, scene, start_km)[0], scene, start_km)


def _corrected(
    problem: Problem, region: Region, scene: TableScene, position_km: Floats
) -> tuple[Problem, NDArray[np.bool_]]:
    """The problem less what the tables miss at these positions, and which rays are unsound."""
    rays, missed_s = bend_rays(region, scene, problem.pick_channel, position_km[problem.pick_event])
    return replace(problem, pick_time_s=problem.pick_time_s - missed_s), rays.is_unsound


def _stride(problem: Problem, scene: TableScene) -> int:
    lattice = problem.lattice
    stride = _SEARCH_SPACING * scene.p_fields.spacing_km / lattice.spacing_km
    return max(1, math.floor(min(stride, min(lattice.shape) / 20)))


def _search_all(
    problem: Problem, region: Region, scene: TableScene, start_km: Floats
) -> tuple[Locations, NDArray[np.bool_]]:
    """Search the whole volume, with the corrections of the minimum nearest to each start.

    The second result tells which events were found too far from there for those to hold.
    """
    near_km = settle_in_volume(problem, region, scene, start_km).position_km
    corrected = _corrected(problem, region, scene, near_km)[0]
    depth_km, middle_km = region.volume.nodes.depth_km, scene.box_km[:, DEPTH].mean()
    profiles = region.volume.velocity_km_s.mean(axis=(1, 2))
    found = posteriors(
        replace(corrected, lattice=strided(problem.lattice, _stride(problem, scene))),
        scene,
        lambda part, excess: (
            nodes_within(scene, p, part.lattice, excess) for p in pick_tables(part)
        ),
        np.array([np.interp(middle_km, depth_km, values) for values in profiles]),
    )
    moved_km = np.linalg.norm(found.position_km - near_km, axis=1)
    return found, moved_km > _SAME_PLACE * region.lattice.spacing_km

"""A 3-D model under a study: its region, its station terms, and where it falls short."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from explorer.errors import InputError, warn
from explorer.location.dispatch import map_events, split_events
from explorer.parallel import TaskPool
from explorer.plausibility import ground_km
from explorer.projection import Projection
from explorer.study import Study, cut_problem, is_above_ground
from explorer.volume_model import VolumeModel
from explorer.wording import counted, listing
from workers.location import (
    Arrivals,
    Locations,
    Region,
    arrivals_between,
    box_of,
    plan_region,
    reach_of,
    with_fixed_delays,
)
from workers.problem import Floats, Lattice, Problem, S

_MOST_ROUNDS = 20
_SEARCHING_ROUNDS = 2  # later ones descend from the last positions
_SETTLED_SHARE = 1e-4  # of the misfit
_ON_THE_FACE = 1e-3  # of the grid's extent


def region_of(study: Study, model: VolumeModel) -> Region:
    """The model in the study's own km, and the size of its tables."""
    earth, reach_km = study.settings.volume.earth, reach_of(study.problem)
    require_overlap(model, study.projection, reach_km)
    # A table does not say which Earth it was made for.
    if model.earth != earth and (model.earth == "sphere" or model.rays is not None):
        warn(
            f'The 3-D model was found with earth = "{model.earth}", but [volume] has "{earth}". '
            "Give both the same, or distant picks will fit worse."
        )
    return plan_region(study.problem, *model.on(study.projection, reach_km))


def require_overlap(model: VolumeModel, projection: Projection, points_km: Floats) -> None:
    """Refuse a model of some other place: all that it gave would be the velocities of its rim."""
    if model.is_local != projection.is_local:
        return  # `VolumeModel.on` explains that
    places, nodes = projection.columns(*points_km.T[:2]), model.volume.nodes
    own = model.to_axes(*places.values())
    low, high = np.array([nodes.x_km[[0, -1]], nodes.y_km[[0, -1]]]).T
    if ((own.min(axis=0) <= high) & (own.max(axis=0) >= low)).all():
        return

    def spans(values: Iterable[Floats]) -> str:
        named = zip(projection.column_names, values, strict=True)
        return " and ".join(f"{name} {at.min():.2f} to {at.max():.2f}" for name, at in named)

    covered = model.from_axes(nodes.x_km[:, None], nodes.y_km)
    raise InputError(
        f"The 3-D model covers {spans(covered)}, but the stations and events lie within "
        f"{spans(places.values())}. Check the order and the signs of the model's coordinates."
    )


def solve_terms(problem: Problem, region: Region, pool: TaskPool) -> Floats:
    """The (station, phase) terms of least misfit. A step that does harm is halved."""
    from workers.inversion.volume_delays import DelayEquations, delay_step

    terms_s, step_s = np.zeros((2, len(problem.station_km), 2))
    least = np.inf
    starts: list[Floats | None] = [None] * len(split_events(problem))
    for number in range(1, _MOST_ROUNDS + 1):
        parts = split_events(with_fixed_delays(problem, terms_s + step_s))
        calls = [(part, region, start) for part, start in zip(parts, starts, strict=True)]
        found = map_events(pool, f"station terms, round {number}", "delay_equations", calls)
        equations = DelayEquations._make(map(sum, zip(*(own for own, _ in found), strict=True)))
        if equations.misfit > least * (1 + 10 * _SETTLED_SHARE):
            step_s = step_s / 2
            continue
        if number >= _SEARCHING_ROUNDS:
            starts = [position_km for _, position_km in found]
        terms_s, gained, least = terms_s + step_s, least - equations.misfit, equations.misfit
        step_s, foreseen = delay_step(problem, equations)
        if min(gained, foreseen) < _SETTLED_SHARE * (least + 1):
            return terms_s
    warn(f"The station terms had not settled after {_MOST_ROUNDS} rounds; the best found are used.")
    return terms_s


class Placed(NamedTuple):
    """Events in a 3-D model."""

    found: Locations
    is_unsound: NDArray[np.bool_]  # (pick,)
    is_lowered: NDArray[np.bool_]  # (event,): first found in the air, then sought below the ground


def place_events(study: Study, problem: Problem, region: Region, pool: TaskPool) -> Placed:
    """Locate all events, and then those in the air again, each in the volume under its ground."""
    found, is_unsound = _located("locating", split_events(problem), region, pool)
    top_km = _ground_under_km(study, found.position_km)
    is_lowered = top_km < box_of(problem.lattice)[1, 2] - problem.lattice.spacing_km
    if is_lowered.any():
        parts = [
            part
            for own_km in np.unique(top_km[is_lowered])
            for part in split_events(_below(problem, top_km == own_km, float(own_km)))
        ]
        events = np.argsort(top_km, kind="stable")[: is_lowered.sum()]
        picks = np.concatenate([np.arange(*problem.event_start[n : n + 2]) for n in events])
        again, is_unsound[picks] = _located("locating below the ground", parts, region, pool)
        found.put(events, picks, again)
    return Placed(found, is_unsound, is_lowered)


def _located(
    stage: str, parts: list[Problem], region: Region, pool: TaskPool
) -> tuple[Locations, NDArray[np.bool_]]:
    results = map_events(pool, stage, "locate_in_volume", [(part, region) for part in parts])
    found, is_unsound = zip(*results, strict=True)
    return Locations.joined(found), np.concatenate(is_unsound)


def _below(problem: Problem, is_kept: NDArray[np.bool_], top_km: float) -> Problem:
    """Some events, in what lies under a depth of their volume."""
    whole = problem.lattice
    n_depths = int((box_of(whole)[1, 2] - top_km) / whole.spacing_km) + 1
    lattice = Lattice(
        (*whole.origin_km[:2], top_km), whole.spacing_km, (*whole.shape[:2], n_depths)
    )
    return replace(problem.with_picks(is_kept[problem.pick_event]), lattice=lattice)


def _ground_under_km(study: Study, position_km: Floats) -> Floats:
    """The depth of the ground under each earthquake that is in the air; NaN for the others."""
    tomography, problem = study.settings.tomography, study.problem
    if tomography is not None and (given_km := tomography.ground_km) is not None:
        is_above = (position_km[:, 2] < given_km) & np.isnan(problem.known_km[:, 0])
        return np.where(is_above, given_km, np.nan)
    depth_km, _ = ground_km(position_km, problem.station_km)
    return np.where(is_above_ground(study, position_km), depth_km, np.nan)


def cut_residuals_in(
    study: Study, model: VolumeModel, found: Locations, terms_s: Floats
) -> Floats | None:
    """`cut_residuals_s` in a 3-D model. Cut stations may lie far beyond the study's region."""
    if study.cut_picks is None:
        return None
    if study.cut_picks.empty or not len((cut := cut_problem(study, terms_s)).pick_phase):
        return np.empty(0)
    ends_km = found.position_km[cut.pick_event], cut.station_km[cut.pick_station]
    rays = rays_in(model, study.projection, cut.earth_radius_km, cut.pick_phase == S, *ends_km)
    return cut.pick_time_s - found.origin_s[cut.pick_event] - rays.time_s


def rays_in(
    model: VolumeModel,
    projection: Projection,
    radius_km: float,
    is_s: NDArray[np.bool_],
    source_km: Floats,
    sensor_km: Floats,
) -> Arrivals:
    """First arrivals between (ray, 3) positions in a projection."""
    volume, rotation_deg = model.on(projection, np.concatenate([source_km, sensor_km]))
    return arrivals_between(volume, rotation_deg, radius_km, is_s.astype(int), sensor_km, source_km)


def outside_warnings(model: VolumeModel, stations: pd.DataFrame, events: pd.DataFrame) -> list[str]:
    """Warnings that name the stations and the events beyond the model's nodes."""
    notes = []
    names = ["x_km", "y_km"] if model.is_local else ["latitude", "longitude"]
    low, high = np.array([planes[[0, -1]] for planes in model.volume.nodes]).T
    for noun, table, depth_km in (
        ("station", stations, -stations["elevation_m"] / 1000),
        ("event", events, events["depth_km"]),
    ):
        own = np.column_stack([model.to_axes(*table[names].to_numpy(float).T), depth_km])
        beyond = np.maximum(low - own, own - high) > _ON_THE_FACE * (high - low)
        if count := (is_outside := beyond.any(axis=1)).sum():
            ways = {"beside it": beyond[:, :2], "above or below it": beyond[:, 2]}
            notes.append(
                f"{count:,} of {counted(len(table), noun)} {'lies' if count == 1 else 'lie'} "
                f"outside the 3-D model, {' or '.join(way for way in ways if ways[way].any())} "
                f"({listing(table[noun][is_outside], 5)}). The velocities of its nearest face "
                "are used there."
            )
    return notes


def lowering_warnings(event: pd.Series, is_lowered: NDArray[np.bool_]) -> list[str]:
    """A warning that names the events which were kept below the ground."""
    if not is_lowered.any():
        return []
    return [
        f"{is_lowered.sum():,} of {counted(len(event), 'event')} would lie above the ground "
        f"({listing(event[is_lowered], 5)}), and got the best position below it instead. If the "
        "ground is higher, as over buried sensors, give its depth as [tomography] ground_km."
    ]


def ray_warnings(event: pd.Series, is_unsound: NDArray[np.bool_]) -> list[str]:
    """A warning that names the events of unsound rays, given each pick's event."""
    if not is_unsound.any():
        return []
    return [
        f"{is_unsound.sum():,} of {counted(len(event), 'ray')} in the 3-D model did not settle, "
        f"and may be later than the first arrival (of {listing(event[is_unsound].unique(), 5)}). "
        "If they are many, smooth the model's sharpest contrasts."
    ]

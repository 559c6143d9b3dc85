"""Locate every event of a problem off the lattice, and describe its posterior."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from workers import scoring
from workers.jit.compiler import kernel
from workers.location.hypocentre import (
    DEPTH,
    LAG,
    AnyScene,
    Fit,
    Fits,
    fit_at,
    fit_events,
    linearise,
    make_scene,
    nearest_minimum,
    pick_table,
    pick_tables,
)
from workers.location.moments import (
    MAX_STEP_SIGMAS,
    SUPPORT_MISFIT,
    Moments,
    sliced_moments,
    weighted_moments,
)
from workers.problem import Floats, Integers, Lattice, Medium, Problem

# A second peak counts when it is at least a twentieth as probable as the first, and the
# posterior between them falls to under 1/e of its height.
_RIVAL_MISFIT = 6.0
_RIDGE_MISFIT = 2.0
_MAX_STARTS = 6

# For each event of a problem: the nodes within so much of its least misfit, and their misfits.
Search = Callable[[Problem, float], Iterator[tuple[Integers, Floats]]]


class Locations(NamedTuple):
    """Every event's best position and posterior. A shot has no spread."""

    misfit: Floats  # (event,)
    position_km: Floats  # (event, 3)
    origin_s: Floats  # (event,)
    expectation_km: Floats  # (event, 3)
    covariance_km2: Floats  # (event, 3, 3)
    on_face: NDArray[np.bool_]  # (event, 6), in the order of FACES
    multimodal: NDArray[np.bool_]  # (event,)
    residual_s: Floats  # (pick,): picked less predicted

    @classmethod
    def joined(cls, parts: Iterable["Locations"]) -> "Locations":
        """The events of several results, in order."""
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def put(self, events: Integers, picks: Integers, part: "Locations") -> None:
        """Overwrite some events, and their picks, with those of another result."""
        for whole, own in zip(self[:-1], part[:-1], strict=True):
            whole[events] = own
        self.residual_s[picks] = part.residual_s


class _Support(NamedTuple):
    lattice: Lattice
    nodes: Integers
    misfit: Floats
    slack: float  # about how far above a minimum its nearest node may lie


def with_fixed_delays(problem: Problem, delay_s: Floats) -> Problem:
    """The problem with these (station, phase) delays taken off its picks, and none to solve."""
    time_s = problem.pick_time_s - delay_s[problem.pick_station, problem.pick_phase]
    return replace(problem, pick_time_s=time_s, station_terms=False)


def locate_events(problem: Problem, medium: Medium) -> Locations:
    """Search the whole lattice for each event, then descend from every low point found.

    Times off the lattice are exact ray times whatever the problem's engine, so its lattice is
    searched with rays too. Station terms are not solved here.
    """
    problem = replace(problem, engine="rays", station_terms=False)
    middle_km = problem.lattice.axis_km(DEPTH).mean()
    return posteriors(
        problem,
        make_scene(problem, medium),
        lambda part, excess: scoring.nodes_near_minimum(part, medium, excess),
        np.array([np.interp(middle_km, medium.depth_km, column) for column in medium[1:]]),
    )


def posteriors(problem: Problem, scene: AnyScene, search: Search, usual_km_s: Floats) -> Locations:
    """`locate_events` in any scene, given its search of a lattice and a usual Vp and Vs."""
    tables = pick_tables(problem)
    earthquakes = {
        event: _locate_earthquake(scene, tables[event], support)
        for event, support in _supports(problem, search, usual_km_s)
    }
    rows = []
    for event, picks in enumerate(tables):
        if event in earthquakes:
            fit, moments, multimodal = earthquakes[event]
            on_face = (np.abs(fit.position_km - scene.box_km) < 1e-6).T.ravel()
        else:
            known_km = np.array(problem.known_km[event], dtype=float)
            fit = fit_at(scene, picks, known_km, float(problem.known_origin_s[event]))
            moments, multimodal = Moments(known_km, np.zeros((3, 3))), False
            on_face = np.zeros(6, dtype=bool)
        residual_s = fit.rays[:, LAG] - fit.origin_s
        rows.append(
            (fit.misfit, fit.position_km, fit.origin_s, *moments, on_face, multimodal, residual_s)
        )
    *by_event, by_pick = zip(*rows, strict=True)
    return Locations._make([*map(np.array, by_event), np.concatenate(by_pick)])


def best_fits(problem: Problem, medium: Medium) -> Fits:
    """Each event's fit, descending from its best node alone: quicker than `locate_events`."""
    problem = replace(problem, engine="rays", station_terms=False)
    return settle(problem, medium, scoring.locate(problem, medium).position_km)


def best_positions_km(problem: Problem, medium: Medium) -> Floats:
    """The (event, 3) positions of `best_fits`."""
    return best_fits(problem, medium).position_km


def settle(problem: Problem, medium: Medium, start_km: Floats) -> Fits:
    """Each earthquake's nearest minimum to its start; a shot stays where it was fired."""
    return descend(problem, make_scene(problem, medium), start_km)


def descend(problem: Problem, scene: AnyScene, start_km: Floats) -> Fits:
    """`settle` in any scene."""
    is_shot = np.isfinite(problem.known_km[:, 0])
    start_km = np.where(is_shot[:, None], problem.known_km, np.clip(start_km, *scene.box_km))
    starts = np.array(problem.event_start, dtype=np.int64), np.ascontiguousarray(start_km)
    origin_s = np.array(problem.known_origin_s, dtype=float)
    return Fits(*fit_events(scene, pick_table(problem), *starts, is_shot, origin_s), scene)


def strided(lattice: Lattice, stride: int) -> Lattice:
    """Every so many nodes of a lattice."""
    nx, ny, nz = ((count - 1) // stride + 1 for count in lattice.shape)
    return Lattice(lattice.origin_km, stride * lattice.spacing_km, (nx, ny, nz))


def _supports(
    problem: Problem, search: Search, usual_km_s: Floats
) -> Iterator[tuple[int, _Support]]:
    """Each earthquake with the nodes that hold its posterior.

    A weakly picked event would have millions, so it gets every second node, or fourth, for as
    long as its posterior is sure to be resolved.
    """
    fine = problem.lattice
    per_km = 1 / (problem.pick_sigma_s * usual_km_s[problem.pick_phase])
    # About the least width that the picks allow a posterior, in any direction.
    width_km = np.add.reduceat(per_km**2, problem.event_start[:-1]) ** -0.5
    octave = np.floor(np.log2(np.minimum(2 * width_km / fine.spacing_km, 1 + min(fine.shape) / 20)))
    group = np.where(octave > 0, octave, np.ceil(octave / 3))
    is_earthquake = np.isnan(problem.known_km[:, 0])
    for level in np.unique(group[is_earthquake]):
        events = np.flatnonzero(is_earthquake & (group == level))
        lattice = strided(fine, 2 ** max(int(level), 0))
        slack = float(lattice.spacing_km / (2 * width_km[events].min())) ** 2
        part = replace(problem.with_picks(np.isin(problem.pick_event, events)), lattice=lattice)
        found = search(part, SUPPORT_MISFIT + slack)
        for event, (nodes, misfit) in zip(events.tolist(), found, strict=True):
            yield event, _Support(lattice, nodes, misfit, slack)


def _locate_earthquake(
    scene: AnyScene, picks: Floats, support: _Support
) -> tuple[Fit, Moments, bool]:
    """The best fit, the posterior's moments, and whether it has a second peak."""
    lattice, nodes, misfit, slack = support
    spacing_km = lattice.spacing_km
    nodes_km = np.clip(lattice.position_km(nodes), *scene.box_km)
    low = np.flatnonzero(misfit <= misfit.min() + _RIVAL_MISFIT + slack)
    starts = low[_lattice_minima(nodes[low], misfit[low])[:_MAX_STARTS]]
    peaks = _distinct(scene, [nearest_minimum(scene, picks, nodes_km[start]) for start in starts])
    # A node on a face stands for half a cell.
    faces = (nodes == 0) | (nodes == np.subtract(lattice.shape, 1))
    moments = weighted_moments(nodes_km, misfit, 0.5 ** faces.sum(axis=1))
    steepest = np.linalg.eigvalsh(linearise(scene, picks, peaks[0])[0])[-1]
    narrowest_km2 = min(1 / steepest, np.linalg.eigvalsh(moments.covariance_km2)[0])
    if spacing_km**2 > MAX_STEP_SIGMAS**2 * narrowest_km2:
        step_km = max(math.sqrt(moments.covariance_km2[DEPTH, DEPTH]), spacing_km / 2)
        moments, lowest = sliced_moments(scene, picks, peaks, step_km)
        if lowest[3] < peaks[0].misfit - 0.01:
            peaks = _distinct(scene, [*peaks, nearest_minimum(scene, picks, lowest[:3].copy())])
    multimodal = any(_is_rival(scene, picks, peaks[0], peak) for peak in peaks[1:])
    return peaks[0], moments, multimodal


def _distinct(scene: AnyScene, fits: list[Fit]) -> list[Fit]:
    """The fits from best to worst, less those that repeat a better one or add no probability."""
    fits = sorted(fits, key=lambda fit: fit.misfit)
    kept = fits[:1]
    for fit in fits[1:]:
        apart_km = min(math.dist(fit.position_km, other.position_km) for other in kept)
        if apart_km > scene.spacing_km / 5 and fit.misfit < fits[0].misfit + SUPPORT_MISFIT:
            kept.append(fit)
    return kept


def _is_rival(scene: AnyScene, picks: Floats, best: Fit, other: Fit) -> bool:
    return other.misfit < best.misfit + _RIVAL_MISFIT and any(
        fit_at(scene, picks, between_km, math.nan).misfit > other.misfit + _RIDGE_MISFIT
        for between_km in np.linspace(best.position_km, other.position_km, 7)[1:-1]
    )


def _lattice_minima(nodes: Integers, misfit: Floats) -> Integers:
    """Which of these nodes have no lower one among their 26 neighbours, best first."""
    size = int(nodes.max()) + 3
    keys = (nodes.astype(np.int64) + 1) @ np.array([size * size, size, 1])
    order = np.argsort(keys)
    minima = order[_is_lowest(keys[order], misfit[order].astype(float), size)]
    return minima[np.argsort(misfit[minima], kind="stable")]


@kernel
def _is_lowest(keys: Integers, misfit: Floats, size: int) -> NDArray[np.bool_]:
    """Keys ascend, so one cursor per neighbouring column walks through them once."""
    lowest = np.ones(len(keys), dtype=np.bool_)
    for column in range(9):
        offset = ((column // 3 - 1) * size + column % 3 - 1) * size
        cursor = 0
        for n in range(len(keys)):
            while cursor < len(keys) and keys[cursor] < keys[n] + offset - 1:
                cursor += 1
            for other in range(cursor, min(cursor + 3, len(keys))):
                if keys[other] <= keys[n] + offset + 1 and misfit[other] < misfit[n]:
                    lowest[n] = False
    return lowest

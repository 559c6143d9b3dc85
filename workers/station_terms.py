"""Station delays solved together with the hypocentres, by Gauss-Newton steps.

The delays can shift all events at once by a fraction of a cell, which would make misfits on the
lattice jump about. So here an event's misfit is its minimum between the nodes.
"""

import math
from typing import NamedTuple

import numpy as np

from workers.column import Memo
from workers.compiler import inline, kernel, subroutine
from workers.delay_system import System, add_pick, close_event, empty_system, solve_step
from workers.descent import Trail, descend
from workers.engines import Times
from workers.lanes import WIDTH, at
from workers.picks import (
    EAST, NORTH, RESIDUAL_S, SLOPE_S_KM, TIME_S, WEIGHT, Picks, Rows, fill_residuals,
)  # fmt: skip
from workers.problem import Floats, P, Problem, Singles
from workers.shots import Shots, fit_shots, huber_share

_ORIGIN_ITERATIONS = 4
_SMALLEST_STEP_SHARE = 0.2


class Terms(NamedTuple):
    """The delays, and what solving for them needs."""

    delay_s: Floats  # (station, phase): those that the misfits belong to
    next_delay_s: Floats  # those, improved by a step too small to be worth relocating for
    picked_s: Singles  # the packed times before any delay
    system: System


def empty_terms(problem: Problem, picks: Picks) -> Terms:
    """Zero delays, held to a zero P mean over the picked stations, or to zero at the reference."""
    gauge = np.zeros((len(problem.station_km), 2))
    gauge[problem.pick_station, problem.pick_phase] = 1
    if gauge[:, P].any():
        gauge[:, 1 - P] = 0
    if problem.reference_station >= 0 and gauge[problem.reference_station].any():
        gauge[np.arange(len(gauge)) != problem.reference_station] = 0
    system = empty_system(gauge.ravel() / np.linalg.norm(gauge))
    return Terms(np.zeros_like(gauge), np.zeros_like(gauge), picks.values[TIME_S].copy(), system)


@kernel
def apply_delays(terms: Terms, picks: Picks, memo: Memo) -> None:
    """Take the delays off the packed times."""
    memo.edition[0] += 1
    for event in range(len(picks.start)):
        for phase in range(2):
            for pick in range(picks.start[event, phase], picks.start[event, phase + 1]):
                delay_s = terms.delay_s[at(picks.station, pick), phase]
                picks.values[TIME_S, pick] = at(terms.picked_s, pick) - delay_s


@inline
def _gradient(rows: Rows, row: int, depth: int, last: int, spacing_km: float) -> tuple[float, ...]:
    """dT/dx, dT/dy and dT/dz at one lane; `last` is the block's last true lane."""
    above, below = max(depth - 1, 0), min(depth + 1, last)
    fall_s = at(rows.lanes, (row, RESIDUAL_S, above)) - at(rows.lanes, (row, RESIDUAL_S, below))
    slope = float(at(rows.lanes, (row, SLOPE_S_KM, depth)))
    return (
        slope * at(rows.bearing, (EAST, row)),
        slope * at(rows.bearing, (NORTH, row)),
        fall_s / (max(below - above, 1) * spacing_km),
    )


@subroutine
def _add_earthquake(
    times: Times, picks: Picks, rows: Rows, trail: Trail, event: int, system: System, work: Floats
) -> None:
    """Enter an event's residuals at its minimum between the nodes."""
    nx, ny, nz = picks.shape
    centre_x, centre_y, centre_z = (
        trail.centre[event, 0],
        trail.centre[event, 1],
        trail.centre[event, 2],
    )
    x, y = min(max(int(centre_x + 0.5), 0), nx - 1), min(max(int(centre_y + 0.5), 0), ny - 1)
    z = min(max(int(centre_z + 0.5), 0), nz - 1)
    block, depth = z // WIDTH, z % WIDTH
    first, stop = picks.start[event, 0], picks.start[event, 2]
    for phase in range(2):
        fill_residuals(times, picks, rows, event, phase, x, y, block)
    origin_s = 0.0
    for row in range(stop - first):
        last = min(nz - WIDTH * block, WIDTH) - 1
        east, north, down = _gradient(rows, row, depth, last, picks.spacing_km)
        moved_s = (
            east * (centre_x - x) + north * (centre_y - y) + down * (centre_z - z)
        ) * picks.spacing_km
        residual_s = at(rows.lanes, (row, RESIDUAL_S, depth)) - moved_s
        # An event pressed against a face of the lattice is not free to move across it.
        work[row, 0], work[row, 1] = residual_s, east * (0 < x < nx - 1)
        work[row, 2], work[row, 3] = north * (0 < y < ny - 1), down * (0 < z < nz - 1)
        origin_s += residual_s * at(picks.values, (WEIGHT, first + row))
    origin_s /= picks.weight_sum[event]
    if not math.isinf(picks.huber_sigmas):
        origin_s = _huber_origin_s(picks, event, work, trail.origin_s[event])
    for pick in range(first, stop):
        row, weight = pick - first, at(picks.values, (WEIGHT, pick))
        residual_s = at(work, (row, 0)) - origin_s
        weight *= huber_share(residual_s, weight, picks.huber_sigmas)
        channel = 2 * at(picks.station, pick) + (pick >= picks.start[event, 1])
        derivatives = 1.0, at(work, (row, 1)), at(work, (row, 2)), at(work, (row, 3))
        add_pick(system, channel, weight, weight, residual_s, derivatives)


@inline
def _huber_origin_s(picks: Picks, event: int, work: Floats, origin_s: float) -> float:
    first = picks.start[event, 0]
    for _ in range(_ORIGIN_ITERATIONS):
        pull = weight_sum = 0.0
        for pick in range(first, picks.start[event, 2]):
            residual_s, weight = work[pick - first, 0] - origin_s, picks.values[WEIGHT, pick]
            weight *= huber_share(residual_s, weight, picks.huber_sigmas)
            pull, weight_sum = pull + weight * residual_s, weight_sum + weight
        origin_s += pull / weight_sum
    return origin_s


@subroutine
def _add_shots(shots: Shots, system: System) -> None:
    for shot in range(len(shots.misfit)):
        derivatives = 1.0 if math.isnan(shots.known_origin_s[shot]) else 0.0, 0.0, 0.0, 0.0
        for pick in range(shots.start[shot], shots.start[shot + 1]):
            residual_s, weight = shots.residual_s[pick], shots.weight[pick]
            weight *= huber_share(residual_s, weight, shots.huber_sigmas)
            channel = 2 * shots.station[pick] + shots.phase[pick]
            add_pick(system, channel, weight, weight, residual_s, derivatives)
        close_event(system)


@inline
def _move_delays(start_s: Floats, step_s: Floats, share: float, delay_s: Floats) -> None:
    for channel in range(len(step_s)):
        station, phase = channel >> 1, channel & 1
        delay_s[station, phase] = start_s[station, phase] + share * step_s[channel]


@kernel
def solve_terms(
    times: Times, picks: Picks, rows: Rows, memo: Memo, trail: Trail, shots: Shots | None,
    terms: Terms, drift: np.float32, most_steps: int, tolerance: float,
) -> None:  # fmt: skip
    """From `next_delay_s`, relocate and step until a step would gain under `tolerance` of the
    misfit. A step that does harm is shortened, and in the end taken back."""
    system, work = terms.system, np.empty((len(rows.lanes), 4))
    least_misfit, share = math.inf, 0.0
    for step in range(most_steps + 1):
        _move_delays(terms.next_delay_s, system.step_s, share, terms.delay_s)
        apply_delays(terms, picks, memo)
        misfit = 0.0
        for event in range(len(picks.start)):
            descend(times, picks, rows, memo, trail, event, drift)
            misfit += trail.centre_misfit[event]
        if shots is not None:
            fit_shots(shots, terms.delay_s)
            misfit += shots.misfit.sum()
        if step > 0 and share == 0:
            return
        if misfit > least_misfit:
            if misfit < least_misfit * (1 + tolerance):
                return
            share = share / 2 if share > _SMALLEST_STEP_SHARE and step < most_steps - 1 else 0.0
            continue
        for event in range(len(picks.start)):
            _add_earthquake(times, picks, rows, trail, event, system, work)
            close_event(system)
        if shots is not None:
            _add_shots(shots, system)
        gain = solve_step(system)
        trail.count[3] += 1
        least_misfit, share = misfit, min(2 * share, 1.0) if share else 1.0
        is_done = gain < tolerance * misfit or step >= most_steps - 1
        _move_delays(terms.delay_s, system.step_s, share if is_done else 0.0, terms.next_delay_s)
        if is_done:
            return

"""The delays and hypocentres that best fit the planes, by reweighted least squares.

Each event's four unknowns are eliminated, which leaves one equation for each channel. Those are
solved by conjugate gradients, so their matrix is never formed and the cost follows the picks.

The search has already put each event at its minimum. Where that lies on a kink or a face of the
lattice, the planes alone would promise a gain that is not there. So whatever pull is left on an
event at rest is cancelled, and its depth is made as stiff as the search found it to be.
"""

from dataclasses import dataclass, field

import numpy as np

from workers.jit.bundles import Bundle, fixed_axes
from workers.jit.compiler import inline, kernel, subroutine
from workers.jit.lanes import (
    WIDTH,
    Lanes,
    aligned,
    at,
    bits,
    larger,
    load,
    put,
    smaller,
    splat,
    store,
    total,
    where,
)
from workers.problem import Floats, Singles
from workers.search.picks import Picks
from workers.search.planes import (
    BEND,
    BY_DOWN,
    BY_EAST,
    BY_NORTH,
    FREE,
    HIGH,
    LAG_S,
    LIMIT_S,
    LOW,
    MISFIT,
    MOVE,
    NODE,
    PULL,
    STIFFNESS,
    WEIGHT,
    Planes,
)

Four = tuple[Lanes, Lanes, Lanes, Lanes]  # origin time, x, y, depth

# In System.events. REST is the move at which an event came to rest, and _LEFT_PULL what then
# still pulled at it. The normal equations are kept as a 4 x 4 matrix, factored in place.
_REST, _LEFT_PULL, _EVENT_PULL, _MATRIX, _SPRING = 0, 4, 8, 12, 28
# In System.channels.
CHANGE_S, GAUGE, _STEP_S, _RESIDUAL, _DIAGONAL, _RESPONSE, _DIRECTION = range(7)

# Any share from a half up keeps a step from doing harm, and the least converges fastest.
_OUTLIER_CURVATURE = 0.55
_DAMPING = 2e-5  # stations in one line leave an event a flat direction; delays can have one too
_MOST_STEPS = 20
_MOST_GRADIENTS = 150


@dataclass(frozen=True, eq=False)
class System(Bundle):
    """Working space. The changes of the delays are held to gauge . change = 0."""

    events: Singles = field(metadata=fixed_axes(1, 2))  # (group, one of the names above, lane)
    channels: Floats  # (one of the names above, channel)
    sums: Singles  # (2, channel, lane)


def empty_system(planes: Planes, gauge: Floats) -> System:
    """A system with as many channels as the gauge."""
    channels = np.zeros((_DIRECTION + 1, len(gauge)))
    channels[GAUGE] = gauge
    events = aligned(len(planes.events), _SPRING + 1, WIDTH)
    return System(events, channels, aligned(2, len(gauge), WIDTH))


@inline
def _four(table: Singles, group: int, first: int) -> Four:
    return (
        load(table, (group, first)), load(table, (group, first + 1)),
        load(table, (group, first + 2)), load(table, (group, first + 3)),
    )  # fmt: skip


@inline
def _store_four(table: Singles, group: int, first: int, values: Four) -> None:
    for unknown in range(4):
        store(table, (group, first + unknown), values[unknown])


@inline
def _effect_s(planes: Planes, row: int, move: Four) -> Lanes:
    """How much later a move makes a pick arrive."""
    rows = planes.rows
    level_s = load(rows, (row, BY_EAST)) * move[1] + load(rows, (row, BY_NORTH)) * move[2]
    return move[0] + load(rows, (row, BY_DOWN)) * move[3] + level_s


@inline
def _add(sums: Four, planes: Planes, row: int, amount: Lanes) -> Four:
    """Add an amount times each of a pick's four derivatives."""
    rows = planes.rows
    return (
        sums[0] + amount, sums[1] + amount * load(rows, (row, BY_EAST)),
        sums[2] + amount * load(rows, (row, BY_NORTH)),
        sums[3] + amount * load(rows, (row, BY_DOWN)),
    )  # fmt: skip


@subroutine
def _weigh(planes: Planes, system: System, group: int) -> Lanes:
    """Set a group's pulls and normal equations where it now is. Returns its misfits."""
    move, nil = _four(planes.events, group, MOVE), splat(0)
    misfit, pulls = nil, (nil, nil, nil, nil)
    by_origin = by_east = by_north = by_down = pulls
    for row in range(at(planes.start, group), at(planes.start, group + 1)):
        change_s = at(system.channels, (CHANGE_S, at(planes.channel, row)))
        d = load(planes.rows, (row, LAG_S)) - change_s - _effect_s(planes, row, move)
        share = smaller(load(planes.rows, (row, LIMIT_S)) / abs(d), 1)
        weight = share * load(planes.rows, (row, WEIGHT))
        stiffness = where(share < 1, _OUTLIER_CURVATURE * weight, weight)
        store(planes.rows, (row, PULL), weight * d)
        store(planes.rows, (row, STIFFNESS), stiffness)
        misfit += weight * d * d * (2 - share)
        pulls = _add(pulls, planes, row, weight * d)
        by_origin = _add(by_origin, planes, row, stiffness)
        by_east = _add(by_east, planes, row, stiffness * load(planes.rows, (row, BY_EAST)))
        by_north = _add(by_north, planes, row, stiffness * load(planes.rows, (row, BY_NORTH)))
        by_down = _add(by_down, planes, row, stiffness * load(planes.rows, (row, BY_DOWN)))
    _store_four(system.events, group, _EVENT_PULL, pulls)
    damping = _DAMPING * (by_east[1] + by_north[2] + by_down[3]) + 1e-6
    _store_four(system.events, group, _MATRIX, (by_origin[0] + 1e-6, *by_origin[1:]))
    _store_four(system.events, group, _MATRIX + 4, (nil, by_east[1] + damping, *by_east[2:]))
    _store_four(system.events, group, _MATRIX + 8, (nil, nil, by_north[2] + damping, by_north[3]))
    _store_four(system.events, group, _MATRIX + 12, (nil, nil, nil, by_down[3] + damping))
    return misfit


@inline
def _factor(planes: Planes, system: System, group: int) -> None:
    """L D L', in place: L' above the diagonal and 1 / D on it, which is 0 for what is held."""
    matrix = system.events
    for pivot in range(4):
        first = _MATRIX + 4 * pivot
        per_pivot = load(planes.events, (group, FREE + pivot)) / load(
            matrix, (group, first + pivot)
        )
        store(matrix, (group, first + pivot), per_pivot)
        for row in range(pivot + 1, 4):
            share = load(matrix, (group, first + row)) * per_pivot
            for column in range(row, 4):
                entry = group, _MATRIX + 4 * row + column
                store(
                    matrix,
                    entry,
                    load(matrix, entry) - share * load(matrix, (group, first + column)),
                )
            store(matrix, (group, first + row), share)


@inline
def _solve(system: System, group: int, pulls: Four, low: Four, high: Four) -> Four:
    """The move that these pulls call for, kept between two limits."""
    t, x = _four(system.events, group, _MATRIX), _four(system.events, group, _MATRIX + 4)
    y, z = _four(system.events, group, _MATRIX + 8), _four(system.events, group, _MATRIX + 12)
    on_x = pulls[1] - t[1] * pulls[0]
    on_y = pulls[2] - t[2] * pulls[0] - x[2] * on_x
    on_z = pulls[3] - t[3] * pulls[0] - x[3] * on_x - y[3] * on_y
    down = smaller(larger(on_z * z[3], low[3]), high[3])
    north = smaller(larger(on_y * y[2] - y[3] * down, low[2]), high[2])
    east = smaller(larger(on_x * x[1] - x[2] * north - x[3] * down, low[1]), high[1])
    return pulls[0] * t[0] - t[1] * east - t[2] * north - t[3] * down, east, north, down


@inline
def _solve_freely(system: System, group: int, pulls: Four) -> Four:
    low, high = splat(-np.inf), splat(np.inf)
    return _solve(system, group, pulls, (low, low, low, low), (high, high, high, high))


@inline
def _less(first: Four, second: Four) -> Four:
    return first[0] - second[0], first[1] - second[1], first[2] - second[2], first[3] - second[3]


@inline
def _move_by(planes: Planes, group: int, step: Four, sign: float) -> None:
    for unknown in range(4):
        entry = group, MOVE + unknown
        store(planes.events, entry, load(planes.events, entry) + sign * step[unknown])


@inline
def _come_to_rest(
    planes: Planes, system: System, picks: Picks, group: int, tolerance: float
) -> None:
    """Move a group's events to their minima within their planes' limits, and hold them there."""
    events, kept, misfit = planes.events, system.events, splat(np.inf)
    for axis in range(1, 4):
        store(events, (group, FREE + axis), splat(1))
    for step in range(_MOST_STEPS):
        before, misfit = misfit, _weigh(planes, system, group)
        _factor(planes, system, group)
        if step == _MOST_STEPS - 1 or not bits(before - misfit > 30 * tolerance * (misfit + 1)):
            break
        move = _four(events, group, MOVE)
        low, high = _less(_four(events, group, LOW), move), _less(_four(events, group, HIGH), move)
        _move_by(
            planes, group, _solve(system, group, _four(kept, group, _EVENT_PULL), low, high), 1.0
        )
    store(events, (group, MISFIT), misfit)
    spring = load(events, (group, BEND)) - 1 / load(kept, (group, _MATRIX + 15))
    store(kept, (group, _SPRING), larger(spring, 0))
    for axis in range(1, 4):
        move = load(events, (group, MOVE + axis))
        by_origin = load(kept, (group, _MATRIX + axis)) * load(kept, (group, _EVENT_PULL))
        store(kept, (group, _LEFT_PULL + axis), load(kept, (group, _EVENT_PULL + axis)) - by_origin)
        store(kept, (group, _REST + axis), move)
        cells = load(events, (group, NODE + axis)) + move / picks.spacing_km
        is_inside = (cells > 1e-3) & (cells < picks.shape[axis - 1] - 1.001)
        store(events, (group, FREE + axis), where(is_inside, 1, 0))


@inline
def _pose(planes: Planes, system: System, group: int) -> Lanes:
    """`_weigh` and `_factor`, with the events tied to their places of rest."""
    misfit, kept = _weigh(planes, system, group), system.events
    away = _less(_four(planes.events, group, MOVE), _four(kept, group, _REST))
    left, spring = _four(kept, group, _LEFT_PULL), load(kept, (group, _SPRING))
    misfit += 2 * (left[1] * away[1] + left[2] * away[2] + left[3] * away[3])
    misfit += spring * away[3] * away[3]
    ties = left[0], left[1], left[2], left[3] + spring * away[3]
    _store_four(kept, group, _EVENT_PULL, _less(_four(kept, group, _EVENT_PULL), ties))
    store(kept, (group, _MATRIX + 15), load(kept, (group, _MATRIX + 15)) + spring)
    _factor(planes, system, group)
    store(planes.events, (group, MISFIT), larger(misfit, 0))
    return misfit


@inline
def _mimic(planes: Planes, system: System, group: int, pattern: int) -> Four:
    """The move by which events best imitate a pattern of delays, a row of `system.channels`."""
    nil = splat(0)
    pulls = nil, nil, nil, nil
    for row in range(at(planes.start, group), at(planes.start, group + 1)):
        delay_s = at(system.channels, (pattern, at(planes.channel, row)))
        pulls = _add(pulls, planes, row, load(planes.rows, (row, STIFFNESS)) * delay_s)
    return _solve_freely(system, group, pulls)


@inline
def _add_to_channel(planes: Planes, system: System, which: int, row: int, amount: Lanes) -> None:
    entry = which, at(planes.channel, row)
    store(system.sums, entry, load(system.sums, entry) + amount)


@inline
def _take_sum(system: System, which: int, channel: int) -> float:
    amount = total(load(system.sums, (which, channel)))
    store(system.sums, (which, channel), splat(0))
    return amount


@inline
def _next_direction(system: System, last_square: float) -> float:
    """The residual, scaled by the diagonal and kept to the gauge, made conjugate to the last
    direction. Returns its square."""
    channels, off_gauge, norm, square = system.channels, 0.0, 0.0, 0.0
    for channel in range(channels.shape[1]):
        scaled = at(channels, (GAUGE, channel)) / at(channels, (_DIAGONAL, channel))
        off_gauge += scaled * at(channels, (_RESIDUAL, channel))
        norm += scaled * at(channels, (GAUGE, channel))
    for channel in range(channels.shape[1]):
        rest = at(channels, (_RESIDUAL, channel)) - off_gauge / norm * at(
            channels, (GAUGE, channel)
        )
        put(channels, (_RESIDUAL, channel), rest)
        square += rest * rest / at(channels, (_DIAGONAL, channel))
    for channel in range(channels.shape[1]):
        scaled = at(channels, (_RESIDUAL, channel)) / at(channels, (_DIAGONAL, channel))
        turned = square / last_square * at(channels, (_DIRECTION, channel))
        put(channels, (_DIRECTION, channel), scaled + turned)
    return square


@inline
def _solve_channels(planes: Planes, system: System, negligible: float) -> float:
    """Set the step of the delays, by conjugate gradients. Returns the misfit it should gain."""
    channels, gain = system.channels, 0.0
    square = _next_direction(system, np.inf)
    enough = max(
        0.01 * negligible, 1e-5 * square
    )  # the slowest patterns gain 100 times their square
    for _ in range(_MOST_GRADIENTS):
        if not square > enough:
            break
        for group in range(len(planes.events)):
            move = _mimic(planes, system, group, _DIRECTION)
            for row in range(at(planes.start, group), at(planes.start, group + 1)):
                taken = load(planes.rows, (row, STIFFNESS)) * _effect_s(planes, row, move)
                _add_to_channel(planes, system, 0, row, taken)
        curvature = 0.0
        for channel in range(channels.shape[1]):
            along = at(channels, (_DIRECTION, channel))
            response = at(channels, (_DIAGONAL, channel)) * along - _take_sum(system, 0, channel)
            put(channels, (_RESPONSE, channel), response)
            curvature += along * response
        if not curvature > 0:
            break
        length = square / curvature
        for channel in range(channels.shape[1]):
            channels[_STEP_S, channel] += length * at(channels, (_DIRECTION, channel))
            channels[_RESIDUAL, channel] -= length * at(channels, (_RESPONSE, channel))
        gain += length * square
        square = _next_direction(system, square)
    return gain


@inline
def _step(planes: Planes, system: System, negligible: float, restraint: float) -> float:
    """One step of all delays and events, from their posed equations. Returns the expected gain."""
    channels = system.channels
    for group in range(len(planes.events)):
        move = _solve_freely(system, group, _four(system.events, group, _EVENT_PULL))
        _move_by(planes, group, move, 1.0)
        for row in range(at(planes.start, group), at(planes.start, group + 1)):
            stiffness = load(planes.rows, (row, STIFFNESS))
            left = load(planes.rows, (row, PULL)) - stiffness * _effect_s(planes, row, move)
            _add_to_channel(planes, system, 0, row, left)
            _add_to_channel(planes, system, 1, row, stiffness)
    for channel in range(channels.shape[1]):
        pull, stiffness = _take_sum(system, 0, channel), _take_sum(system, 1, channel)
        back = restraint * stiffness * at(channels, (CHANGE_S, channel))
        put(channels, (_RESIDUAL, channel), pull - back)
        put(channels, (_DIAGONAL, channel), (1 + _DAMPING + restraint) * stiffness + 1e-9)
        put(channels, (_STEP_S, channel), 0)
    gain = _solve_channels(planes, system, negligible)
    for group in range(len(planes.events)):
        _move_by(planes, group, _mimic(planes, system, group, _STEP_S), -1.0)
    for channel in range(channels.shape[1]):
        channels[CHANGE_S, channel] += at(channels, (_STEP_S, channel))
    return gain


@kernel
def rest_events(planes: Planes, system: System, picks: Picks, tolerance: float) -> float:
    """With the delays as they are, put each event at its minimum. Returns the misfit."""
    for channel in range(system.channels.shape[1]):
        put(system.channels, (CHANGE_S, channel), 0)
    misfit = 0.0
    for group in range(len(planes.events)):
        _come_to_rest(planes, system, picks, group, tolerance)
        misfit += total(load(planes.events, (group, MISFIT)))
    return misfit


@kernel
def improve_delays(planes: Planes, system: System, tolerance: float, restraint: float) -> float:
    """From rest, change the delays and move the events, until under `tolerance` of the misfit is
    left to gain on the planes. Returns the misfit that they foresee.

    `restraint` ties each delay to its present value, with that share of its picks' stiffness.
    """
    gain = np.inf
    for step in range(_MOST_STEPS):
        misfit = 0.0
        for group in range(len(planes.events)):
            misfit += total(_pose(planes, system, group))
        # A step leaves about a tenth of what it gains.
        if step == _MOST_STEPS - 1 or not gain > 10 * tolerance * (misfit + 1):
            break
        gain = _step(planes, system, tolerance * (abs(misfit) + 1), restraint)
    return misfit

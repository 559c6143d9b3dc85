"""Two-point rays by shooting: dx/dtau = p, and dp/dtau is half the gradient of u squared.

One long shot is too sensitive to its aim where a ray runs along a fast layer. So the ray is shot
in legs, each with its paraxial rays, and Newton's method closes all gaps between them at once.
"""

from dataclasses import dataclass

import numpy as np

from workers.jit.bundles import Bundle
from workers.jit.compiler import inline, subroutine
from workers.jit.lanes import WIDTH, Lanes, at, lane, load, mask_of, put, splat, store, where
from workers.problem import Floats, Singles
from workers.times.splines.curve import Curve
from workers.times.splines.field import Field, Matrix, force_at, length, slowness_at, vector

_LEG_STEPS = 4
_MOST_SHOTS = 16
_CLOSED = 1e-3  # a gap, as a share of the leg's length or of the slowness
_LARGEST_TURN = 0.2  # of one correction, in the same shares
# A leg's end is known for six changes of its start, for a longer tau, and as it misses the next.
_PARAXIAL, _LONGER, _GAP, _CHANGES = 6, 6, 7, 8
_UNKNOWNS = 4  # the change of the slowness vector at the source, and the relative change of tau


@dataclass(frozen=True, eq=False)
class Legs(Bundle):
    """Working arrays."""

    ends: Singles  # (leg, change, position or slowness, lane)
    length_km: Floats
    joints: Floats  # (leg + 1, 6, unknown + 1): each start's correction, as the unknowns give it


def empty_legs(n_steps: int) -> Legs:
    """Room for a curve of so many steps."""
    count = n_steps // _LEG_STEPS + 1
    ends = np.zeros((count, _CHANGES, 2, WIDTH), dtype=np.float32)
    return Legs(ends, np.zeros(count), np.zeros((count + 1, 6, _UNKNOWNS + 1)))


@inline
def _applied(matrix: Matrix, a: Lanes) -> Lanes:
    return matrix[0] * lane(a, 0) + matrix[1] * lane(a, 1) + matrix[2] * lane(a, 2)


@subroutine
def _shoot_leg(
    field: Field, curve: Curve, source: Lanes, n_steps: int, legs: Legs, leg: int
) -> float:
    """Follow a leg and its paraxial rays by a Runge-Kutta-Nystrom rule. Returns its gap."""
    first, ends = leg * _LEG_STEPS, legs.ends
    last, leg_tau = min(first + _LEG_STEPS, n_steps), 0.0
    for ray in range(_PARAXIAL):
        store(ends, (leg, ray, 1 - ray // 3), splat(0))
        store(ends, (leg, ray, ray // 3), where(mask_of(1 << ray % 3), 1.0, 0.0))
    x, p = load(curve.points_km, first), load(curve.slowness_s_km, first)
    force, slopes = force_at(field, source + x)
    for step in range(first, last):
        store(curve.points_km, step, x)
        store(curve.slowness_s_km, step, p)
        tau = splat(at(curve.tau_km2_s, step))
        half, eighth, sixth = 0.5 * tau, 0.125 * tau * tau, tau * (1 / 6)
        halfway, halfway_slopes = force_at(field, source + x + half * p + eighth * force)
        x += tau * (p + sixth * (force + 2 * halfway))
        ahead, ahead_slopes = force_at(field, source + x)
        p += sixth * (force + 4 * halfway + ahead)
        for ray in range(_PARAXIAL):
            dx, dp = load(ends, (leg, ray, 0)), load(ends, (leg, ray, 1))
            early = _applied(slopes, dx)
            middle = _applied(halfway_slopes, dx + half * dp + eighth * early)
            dx += tau * (dp + sixth * (early + 2 * middle))
            store(ends, (leg, ray, 0), dx)
            store(
                ends, (leg, ray, 1), dp + sixth * (early + 4 * middle + _applied(ahead_slopes, dx))
            )
        force, slopes, leg_tau = ahead, ahead_slopes, leg_tau + lane(tau, 0)
    if last == n_steps:  # it may arrive from any direction
        store(curve.slowness_s_km, last, p)
    gap_km, gap_s_km = x - load(curve.points_km, last), p - load(curve.slowness_s_km, last)
    store(ends, (leg, _LONGER, 0), p * leg_tau)
    store(ends, (leg, _LONGER, 1), force * leg_tau)
    store(ends, (leg, _GAP, 0), gap_km)
    store(ends, (leg, _GAP, 1), gap_s_km)
    put(legs.length_km, leg, length(p) * leg_tau)
    return (length(gap_km) / leg_tau + length(gap_s_km)) / length(p)


@subroutine
def _carry(legs: Legs, n_legs: int) -> None:
    """Each joint's correction from the one before. Far along a ray, that needs double precision."""
    joints, ends = legs.joints, legs.ends
    for row in range(6):
        for column in range(_UNKNOWNS + 1):
            put(joints, (0, row, column), 1.0 if column < 3 and row == column + 3 else 0.0)
    for leg in range(n_legs):
        for row in range(6):
            for column in range(_UNKNOWNS + 1):
                value = 0.0 if column < 3 else at(ends, (leg, column + 3, row // 3, row % 3))
                for ray in range(_PARAXIAL):
                    value += at(ends, (leg, ray, row // 3, row % 3)) * at(
                        joints, (leg, ray, column)
                    )
                put(joints, (leg + 1, row, column), value)


@subroutine
def _solve(joints: Floats, last: int, leaving: Lanes) -> None:
    """Eliminate until the last joint's last column holds the unknowns that hit the end, while the
    slowness at the source keeps its size."""
    for column in range(_UNKNOWNS + 1):
        put(joints, (last, 3, column), lane(leaving, column))
    for own in range(_UNKNOWNS):
        best = own
        for row in range(own, _UNKNOWNS):
            if abs(at(joints, (last, row, own))) > abs(at(joints, (last, best, own))):
                best = row
        pivot = at(joints, (last, best, own))
        for column in range(_UNKNOWNS + 1):
            value = at(joints, (last, best, column)) / pivot
            put(joints, (last, best, column), at(joints, (last, own, column)))
            put(joints, (last, own, column), value)
        for row in range(_UNKNOWNS):
            factor = 0.0 if row == own else at(joints, (last, row, own))
            for column in range(_UNKNOWNS + 1):
                taken = factor * at(joints, (last, own, column))
                put(joints, (last, row, column), at(joints, (last, row, column)) - taken)


@inline
def _correction(joints: Floats, last: int, leg: int, row: int) -> Lanes:
    """The vector that begins at a row of a joint."""
    x, y, z = 0.0, 0.0, 0.0
    for column in range(_UNKNOWNS + 1):
        value = -at(joints, (last, column, _UNKNOWNS)) if column < _UNKNOWNS else 1.0
        x += value * at(joints, (leg, row, column))
        y += value * at(joints, (leg, row + 1, column))
        z += value * at(joints, (leg, row + 2, column))
    return vector(x, y, z)


@subroutine
def _correct(curve: Curve, n_steps: int, legs: Legs, n_legs: int) -> None:
    """Move the joints, by less than the paraxial rays ask if that is far."""
    longer = -at(legs.joints, (n_legs, 3, _UNKNOWNS))
    largest = max(abs(longer), _LARGEST_TURN)
    for leg in range(n_legs):
        move_km = _correction(legs.joints, n_legs, leg, 0)
        turn_s_km = _correction(legs.joints, n_legs, leg, 3)
        store(legs.ends, (leg, _GAP, 0), move_km)
        store(legs.ends, (leg, _GAP, 1), turn_s_km)
        turn = length(turn_s_km) / length(load(curve.slowness_s_km, leg * _LEG_STEPS))
        largest = max(largest, turn, length(move_km) / at(legs.length_km, max(leg - 1, 0)))
    share = _LARGEST_TURN / largest
    for leg in range(n_legs):
        step = leg * _LEG_STEPS
        move_km, turn_s_km = load(legs.ends, (leg, _GAP, 0)), load(legs.ends, (leg, _GAP, 1))
        store(curve.points_km, step, load(curve.points_km, step) + move_km * share)
        store(curve.slowness_s_km, step, load(curve.slowness_s_km, step) + turn_s_km * share)
    for step in range(n_steps):
        put(curve.tau_km2_s, step, at(curve.tau_km2_s, step) * (1 + share * longer))


@subroutine
def shoot(field: Field, curve: Curve, source: Lanes, n_steps: int, legs: Legs) -> bool:
    """Turn a curve into a ray between the same ends. Returns whether all its gaps closed."""
    n_legs, slowness = (n_steps + _LEG_STEPS - 1) // _LEG_STEPS, slowness_at(field, source)
    for _ in range(_MOST_SHOTS):
        leaving = load(curve.slowness_s_km, 0)
        store(curve.slowness_s_km, 0, leaving * (slowness / length(leaving)))
        is_closed = True
        for leg in range(n_legs):
            is_closed &= _shoot_leg(field, curve, source, n_steps, legs, leg) < _CLOSED
        if is_closed:
            return True
        _carry(legs, n_legs)
        _solve(legs.joints, n_legs, leaving)
        _correct(curve, n_steps, legs, n_legs)
    return False

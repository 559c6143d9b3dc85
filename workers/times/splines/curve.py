"""A ray as a smooth curve through its steps: the first guess, its time, and its derivatives."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from workers.jit.bundles import Bundle
from workers.jit.compiler import inline, subroutine
from workers.jit.lanes import WIDTH, Lanes, at, lane, load, put, splat, store
from workers.problem import Floats, Integers, Singles
from workers.times.splines.field import ORDER, Field, length, place_on, slowness_at, splines_at

_STEPS_PER_CELL, _FEWEST_STEPS = 2.0, 4
_GAUSS = 0.5 / math.sqrt(3)
_NEGLIGIBLE = 3e-3  # of one step's time: the tails of the splines would double the matrix


@dataclass(frozen=True, eq=False)
class Curve(Bundle):
    """Points are measured from the source, so that a short ray keeps its digits."""

    points_km: Singles  # (step + 1, lane)
    slowness_s_km: Singles  # the same: d point / d tau
    tau_km2_s: Singles  # (step,): its length over the slowness
    along: Floats  # (the guide's vertex,): in steps


@dataclass(frozen=True, eq=False)
class Rows(Bundle):
    """A sparse matrix that is being filled, and the sums for its next row."""

    start: NDArray[np.int32]
    nodes: NDArray[np.int32]
    values: Singles
    shape: tuple[int, int, int]  # of the nodes
    sums: Singles  # like a field's squares
    is_touched: NDArray[np.int8]  # (x, y)
    touched: Integers  # (any, 2)


def empty_curve(n_steps: int, n_vertices: int) -> Curve:
    """Room for so many steps, made from a guide of so many vertices."""
    points_km, slowness_s_km = np.zeros((2, n_steps + 1, WIDTH), dtype=np.float32)
    return Curve(points_km, slowness_s_km, np.zeros(n_steps, np.float32), np.zeros(n_vertices))


def empty_rows(field: Field, shape: tuple[int, int, int], n_rows: int, n_entries: int) -> Rows:
    """With room for one full row more."""
    room, columns = n_entries + math.prod(shape), field.squares.shape[:2]
    return Rows(
        np.zeros(n_rows + 1, np.int32), np.empty(room, np.int32), np.empty(room, np.float32),
        shape, np.zeros_like(field.squares), np.zeros(columns, np.int8),
        np.empty((math.prod(columns), 2), np.int64),
    )  # fmt: skip


@inline
def _in_cells(field: Field, point: Lanes) -> tuple[float, float, float]:
    i, x, _ = place_on(field.x, lane(point, 0))
    j, y, _ = place_on(field.y, lane(point, 1))
    k, z, _ = place_on(field.z, lane(point, 2))
    return i + x, j + y, k + z


@subroutine
def place_steps(
    field: Field, curve: Curve, source: Lanes, guide_km: Singles, first: int, end: int,
    step_km: float,
) -> int:  # fmt: skip
    """Lay the curve's points along a guide, closer where cells are thin. Returns the steps."""
    along, x, y, z = curve.along, 0.0, 0.0, 0.0
    put(along, 0, 0.0)
    for vertex in range(end - first):
        point = load(guide_km, first + vertex)
        (x, y, z), before = _in_cells(field, source + point), (x, y, z)
        if vertex:
            cells = math.sqrt((x - before[0]) ** 2 + (y - before[1]) ** 2 + (z - before[2]) ** 2)
            steps = length(point - load(guide_km, first + vertex - 1)) / step_km
            put(along, vertex, at(along, vertex - 1) + max(_STEPS_PER_CELL * cells, steps, 1e-9))
    whole, vertex = at(along, end - first - 1), 0
    n_steps = min(max(int(whole) + 1, _FEWEST_STEPS), len(curve.tau_km2_s))
    for step in range(n_steps + 1):
        wanted = whole * step / n_steps
        while vertex < end - first - 2 and at(along, vertex + 1) < wanted:
            vertex += 1
        share = (wanted - at(along, vertex)) / (at(along, vertex + 1) - at(along, vertex))
        near, far = load(guide_km, first + vertex), load(guide_km, first + vertex + 1)
        store(curve.points_km, step, near * (1 - share) + far * share)
    return n_steps


@subroutine
def aim_steps(field: Field, curve: Curve, source: Lanes, n_steps: int) -> None:
    """Give each point the direction of the parabola through it and its neighbours."""
    points_km, earlier = curve.points_km, 0.0
    for step in range(n_steps + 1):
        middle = min(max(step, 1), n_steps - 1)
        back = load(points_km, middle) - load(points_km, middle - 1)
        on = load(points_km, middle + 1) - load(points_km, middle)
        back_km, on_km = length(back), length(on)
        share = (back_km + (step - middle) * 2 * (on_km if step else back_km)) / (back_km + on_km)
        heading = back * ((1 - share) / back_km) + on * (share / on_km)
        slowness = slowness_at(field, source + load(points_km, step))
        store(curve.slowness_s_km, step, heading * (slowness / length(heading)))
        if step:
            chord_km = length(load(points_km, step) - load(points_km, step - 1))
            put(curve.tau_km2_s, step - 1, 2 * chord_km / (earlier + slowness))
        earlier = slowness


@inline
def _gauss_point(curve: Curve, number: int) -> tuple[Lanes, float]:
    """One of two on each step's cubic, and the length that it stands for."""
    step, share = number // 2, 0.5 + (_GAUSS if number % 2 else -_GAUSS)
    near, tau = load(curve.points_km, step), at(curve.tau_km2_s, step)
    chord = load(curve.points_km, step + 1) - near
    early = load(curve.slowness_s_km, step) * tau - chord
    late = load(curve.slowness_s_km, step + 1) * tau - chord
    point = near + (chord + (early * (1 - share) - late * share) * (1 - share)) * share
    run = chord + early * ((1 - share) * (1 - 3 * share)) - late * (share * (2 - 3 * share))
    return point, length(run) / 2


@subroutine
def time_along(field: Field, curve: Curve, source: Lanes, n_steps: int) -> float:
    """That of a real path, whose errors therefore count only as their square."""
    time_s = 0.0
    for number in range(2 * n_steps):
        point, length_km = _gauss_point(curve, number)
        time_s += length_km * slowness_at(field, source + point)
    return time_s


@subroutine
def spread_time(field: Field, curve: Curve, source: Lanes, n_steps: int, rows: Rows) -> int:
    """Add each spline's integral over tau to the sums. Returns how many columns that touched."""
    n_touched = 0
    for number in range(2 * n_steps):
        point, length_km = _gauss_point(curve, number)
        point += source
        i, of_x, _, _ = splines_at(field.x, lane(point, 0))
        j, of_y, _, _ = splines_at(field.y, lane(point, 1))
        k, of_z, _, _ = splines_at(field.z, lane(point, 2))
        of_z *= length_km / slowness_at(field, point)
        for m in range(i, i + ORDER):
            for n in range(j, j + ORDER):
                weight = lane(of_x, m - i) * lane(of_y, n - j)
                store(rows.sums, (m, n, k), load(rows.sums, (m, n, k)) + of_z * splat(weight))
                if not at(rows.is_touched, (m, n)):
                    put(rows.is_touched, (m, n), 1)
                    put(rows.touched, (n_touched, 0), m)
                    put(rows.touched, (n_touched, 1), n)
                    n_touched += 1
    return n_touched


@subroutine
def end_row(
    field: Field, rows: Rows, row: int, n_touched: int, time_s: float, n_steps: int
) -> None:
    """Turn the sums into the derivatives by ln(velocity), which add up to minus the time."""
    _, n_y, n_z = rows.shape
    count, kept_s, least_s = np.int64(at(rows.start, row)), 0.0, _NEGLIGIBLE * time_s / n_steps
    for column in range(n_touched):
        i, j = at(rows.touched, (column, 0)), at(rows.touched, (column, 1))
        put(rows.is_touched, (i, j), 0)
        for k in range(n_z):
            part_s = at(rows.sums, (i, j, k)) * at(field.squares, (i, j, k))
            put(rows.sums, (i, j, k), 0.0)
            if part_s > least_s:
                put(rows.nodes, count, (i * n_y + j) * n_z + k)
                put(rows.values, count, part_s)
                count, kept_s = count + 1, kept_s + part_s
    for entry in range(at(rows.start, row), count):
        put(rows.values, entry, -at(rows.values, entry) * time_s / kept_s)
    put(rows.start, row + 1, count)

"""Births, deaths and moves of nodes, under a Gaussian likelihood of the model's cell averages.

The cells are a vector u: the means of ln Vp in `N_CELLS` intervals of depth, then of ln Vp/Vs. A
likelihood exp(b.u - u.H.u / 2) has the rows' values integrated out in closed form, so a change of
shape is judged with all values free to follow it.
"""

import math
from typing import NamedTuple

import numpy as np

from workers.inversion.sampling.columns import (
    MEAN_BENDS,
    MEAN_JUMPS,
    MOST_ROWS,
    N_CELLS,
    PLACE,
    Column,
    depth_share,
    step_prior,
)
from workers.jit.compiler import inline, kernel, subroutine
from workers.problem import Floats, Integers

# How many uniform and normal numbers one step of `walk` uses.
UNIFORMS, NORMALS = 4, 4
# Where each kind of step ends among the uniform numbers. The rest draw a row's scales anew.
_BEND_BIRTH, _BEND_DEATH, _JUMP_BIRTH, _JUMP_DEATH, _SWITCH, _MOVE = (
    0.17,
    0.34,
    0.42,
    0.5,
    0.58,
    0.8,
)
_LEAST_MOVE, _MOVE_RANGE = 0.003, 50.0
_EDGES = np.linspace(0, 1, N_CELLS + 1)


class Basis(NamedTuple):
    """The entries of the sparse matrix that takes one quantity from rows to cells."""

    cell: Integers
    row: Integers
    weight: Floats


class Gaussian(NamedTuple):
    """The rows' values given one shape, but for the linear term b of the likelihood."""

    basis: Basis
    factor: Floats  # the lower Cholesky factor of their precision
    prior_pull: Floats  # the prior's precision times its mean
    constant: float  # the part of the log evidence that b leaves alone


@kernel
def cell_edges() -> Floats:
    """The edges of the cells, as shares of the column's height."""
    edges = np.empty(N_CELLS + 1)
    for edge in range(N_CELLS + 1):
        edges[edge] = depth_share(_EDGES[edge])
    return edges


@subroutine
def _basis(shape: Floats, edges: Floats) -> Basis:
    room = 2 * (N_CELLS + len(shape))
    index, weight = np.empty((2, room), dtype=np.int64), np.empty(room)
    count, cell, bottom = 0, 0, 0.0
    for row in range(1, len(shape)):
        top, bottom = bottom, depth_share(shape[row, PLACE])
        while bottom > top and cell < N_CELLS:
            upper, lower = max(top, edges[cell]), min(bottom, edges[cell + 1])
            filled = (lower - upper) / (edges[cell + 1] - edges[cell])
            down = ((upper + lower) / 2 - top) / (bottom - top)
            index[0, count], index[1, count], weight[count] = cell, row - 1, filled * (1 - down)
            index[0, count + 1], index[1, count + 1], weight[count + 1] = cell, row, filled * down
            count += 2
            if edges[cell + 1] > bottom:
                break
            cell += 1
    return Basis(index[0, :count], index[1, :count], weight[:count])


@kernel
def cells_of(shape: Floats, values: Floats, edges: Floats) -> Floats:
    """The vector u of a model."""
    basis, cells = _basis(shape, edges), np.zeros(2 * N_CELLS)
    for quantity in range(2):
        for n in range(len(basis.row)):
            value = values[quantity, basis.row[n]]
            cells[quantity * N_CELLS + basis.cell[n]] += basis.weight[n] * value
    return cells


@subroutine
def _projected(basis: Basis, n_rows: int, curvature: Floats) -> Floats:
    """B'HB."""
    size = 2 * n_rows
    half, turned = np.zeros((size, 2 * N_CELLS)), np.empty((2 * N_CELLS, size))
    whole = np.zeros((size, size))
    _add_rows(basis, n_rows, curvature, half)
    for i in range(size):
        for j in range(2 * N_CELLS):
            turned[j, i] = half[i, j]
    _add_rows(basis, n_rows, turned, whole)
    return whole


@inline
def _add_rows(basis: Basis, n_rows: int, by_cell: Floats, by_row: Floats) -> None:
    for quantity in range(2):
        for n in range(len(basis.row)):
            source = by_cell[quantity * N_CELLS + basis.cell[n]]
            target, weight = by_row[quantity * n_rows + basis.row[n]], basis.weight[n]
            for j in range(len(source)):
                target[j] += weight * source[j]


@subroutine
def _gaussian(column: Column, shape: Floats, edges: Floats, curvature: Floats) -> Gaussian:
    n_rows, basis = len(shape), _basis(shape, edges)
    matrix, pull, constant = _projected(basis, n_rows, curvature), np.zeros(2 * n_rows), 0.0
    for quantity in range(2):
        for row in range(1, n_rows):
            mean, spread = step_prior(shape, row, quantity)
            here, precision = quantity * n_rows + row, 1 / (spread * spread)
            matrix[here, here] += precision
            matrix[here - 1, here - 1] += precision
            matrix[here, here - 1] -= precision
            pull[here] += precision * mean
            pull[here - 1] -= precision * mean
            constant -= 0.5 * precision * mean * mean + math.log(spread)
        last, precision = (quantity + 1) * n_rows - 1, column.bottom_spread[quantity] ** -2
        matrix[last, last] += precision
        pull[last] += precision * column.bottom_mean[quantity]
    for i in range(2 * n_rows):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = math.sqrt(rest) if i == j else rest / matrix[j, j]
        constant -= math.log(matrix[i, i])
    return Gaussian(basis, matrix, pull, constant)


@subroutine
def _whitened(gaussian: Gaussian, linear: Floats) -> tuple[Floats, float]:
    """The values' mean times the transposed factor, and the log evidence."""
    basis, factor, mean = gaussian.basis, gaussian.factor, gaussian.prior_pull.copy()
    n_rows, log = len(mean) // 2, gaussian.constant
    for quantity in range(2):
        for n in range(len(basis.row)):
            pull = basis.weight[n] * linear[quantity * N_CELLS + basis.cell[n]]
            mean[quantity * n_rows + basis.row[n]] += pull
    for i in range(len(mean)):
        rest = mean[i]
        for k in range(i):
            rest -= factor[i, k] * mean[k]
        mean[i] = rest / factor[i, i]
        log += 0.5 * mean[i] ** 2
    return mean, log


@kernel
def evidence(
    column: Column, shape: Floats, edges: Floats, curvature: Floats, linear: Floats
) -> float:
    """The logarithm of a shape's likelihood, averaged over the prior of its values."""
    return _whitened(_gaussian(column, shape, edges, curvature), linear)[1]


@kernel
def draw_values(
    column: Column, shape: Floats, edges: Floats, curvature: Floats, linear: Floats, normals: Floats
) -> tuple[Floats, float]:
    """Values from their Gaussian given a shape, and the shape's log evidence."""
    gaussian = _gaussian(column, shape, edges, curvature)
    values, log = _whitened(gaussian, linear)
    for i in range(len(values) - 1, -1, -1):
        rest = values[i] + normals[i]
        for k in range(i + 1, len(values)):
            rest -= gaussian.factor[k, i] * values[k]
        values[i] = rest / gaussian.factor[i, i]
    return values.reshape(2, len(shape)), log


@inline
def _count(shape: Floats, is_jump: bool) -> int:
    jumps = 0
    for row in range(1, len(shape)):
        jumps += shape[row, PLACE] == shape[row - 1, PLACE]
    return jumps if is_jump else len(shape) - 2 - 2 * jumps


@inline
def _find(shape: Floats, is_jump: bool, uniform: float) -> tuple[int, int]:
    """The first row of a random bend or jump, and how many there are."""
    count = _count(shape, is_jump)
    to_pass = int(uniform * count)
    for row in range(1, len(shape) - 1):
        place = shape[row, PLACE]
        if place > shape[row - 1, PLACE] and (place == shape[row + 1, PLACE]) == is_jump:
            if to_pass == 0:
                return row, count
            to_pass -= 1
    return 0, 0


@subroutine
def _spliced(
    shape: Floats, first: int, n_removed: int, n_added: int, place: float, normals: Floats
) -> Floats:
    """The shape with rows from `first` on replaced by new ones at a place."""
    spliced = np.empty((len(shape) - n_removed + n_added, 3))
    for row in range(len(spliced)):
        if first <= row < first + n_added:
            spliced[row, PLACE] = place
            spliced[row, 1], spliced[row, 2] = (
                normals[2 * (row - first)],
                normals[2 * (row - first) + 1],
            )
        else:
            old = row if row < first else row + n_removed - n_added
            for k in range(3):
                spliced[row, k] = shape[old, k]
    return spliced


@subroutine
def _changed(shape: Floats, uniforms: Floats, normals: Floats) -> tuple[Floats, float]:
    """Another shape, and the odds of prior and proposal in its favour; zero if there is none."""
    kind, which, size = uniforms[0], uniforms[1], uniforms[2]
    first, n_removed, n_added, place, odds = 0, 0, 0, which, 1.0
    if kind < _JUMP_DEATH:
        is_jump = kind >= _BEND_DEATH
        mean = MEAN_JUMPS if is_jump else MEAN_BENDS
        if kind < (_JUMP_BIRTH if is_jump else _BEND_BIRTH):
            while shape[first, PLACE] < place:
                first += 1
            n_added, odds = 1 + is_jump, mean / (_count(shape, is_jump) + 1)
            odds *= shape[first, PLACE] > place
        else:
            first, count = _find(shape, is_jump, which)
            n_removed, odds = 1 + is_jump, count / mean
    elif kind < _SWITCH:  # a bend becomes a jump, or a jump a bend
        is_jump = size < 0.5
        row, count = _find(shape, is_jump, which)
        first, n_removed, n_added, place = row + 1, int(is_jump), 1 - is_jump, shape[row, PLACE]
        odds = MEAN_BENDS / MEAN_JUMPS if is_jump else MEAN_JUMPS / MEAN_BENDS
        odds *= count / (_count(shape, not is_jump) + 1)
    if odds == 0 or len(shape) + n_added - n_removed > MOST_ROWS:
        return shape, 0.0
    changed = _spliced(shape, first, n_removed, n_added, place, normals)
    if kind >= _MOVE:
        row, kept = 1 + int(which * (len(shape) - 1)), size * 0.9
        for k in range(1, 3):
            changed[row, k] = kept * shape[row, k] + math.sqrt(1 - kept**2) * normals[k]
    elif kind >= _SWITCH:
        first = last = 1 + int(which * (len(shape) - 2))
        if last == len(shape) - 1:
            return shape, 0.0
        first -= shape[first - 1, PLACE] == shape[first, PLACE]
        last += shape[last + 1, PLACE] == shape[last, PLACE]
        place = shape[first, PLACE] + _LEAST_MOVE * _MOVE_RANGE**size * normals[0]
        changed[first, PLACE] = changed[last, PLACE] = place
        odds = 1.0 * (shape[first - 1, PLACE] < place < shape[last + 1, PLACE])
    return changed, odds


@kernel
def walk(
    column: Column, shape: Floats, edges: Floats, curvature: Floats, linear: Floats,
    uniforms: Floats, normals: Floats,
) -> tuple[Floats, float]:  # fmt: skip
    """The shape after a Metropolis step for each row of random numbers, and the log evidence lost.

    The walk is reversible for the shapes' prior times their evidence.
    """
    first = log = _whitened(_gaussian(column, shape, edges, curvature), linear)[1]
    for step in range(len(uniforms)):
        trial, odds = _changed(shape, uniforms[step], normals[step])
        if odds > 0:
            found = _whitened(_gaussian(column, trial, edges, curvature), linear)[1]
            if uniforms[step, 3] < odds * math.exp(min(found - log, 50.0)):
                shape, log = trial, found
    return shape, first - log

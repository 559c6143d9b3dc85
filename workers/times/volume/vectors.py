"""Vectors of three numbers as tuples, which kernels keep in registers.

The arithmetic serves for lanes too, and then works on eight vectors at once.
"""

import math
from typing import Any

from workers.jit.compiler import inline
from workers.jit.lanes import at, put
from workers.problem import Floats

Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]  # by rows
ZERO = (0.0, 0.0, 0.0)


@inline
def row(array: Floats, index: Any) -> Vector:
    """A row of an (n, 3) array."""
    return at(array, (index, 0)), at(array, (index, 1)), at(array, (index, 2))


@inline
def set_row(array: Floats, index: Any, a: Vector) -> None:
    """Write a row of an (n, 3) array."""
    put(array, (index, 0), a[0])
    put(array, (index, 1), a[1])
    put(array, (index, 2), a[2])


@inline
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    """a + factor b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inline
def minus(a: Vector, b: Vector) -> Vector:
    """a - b."""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scaled(factor: float, a: Vector) -> Vector:
    """factor a."""
    return factor * a[0], factor * a[1], factor * a[2]


@inline
def product(a: Vector, b: Vector) -> Vector:
    """Component by component."""
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@inline
def dot(a: Vector, b: Vector) -> float:
    """The scalar product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def norm(a: Vector) -> float:
    """The length."""
    return math.sqrt(dot(a, a))


@inline
def pairs(a: Vector) -> Vector:
    """yz, xz and xy: the order in which a symmetric matrix's mixed terms are kept."""
    return a[1] * a[2], a[0] * a[2], a[0] * a[1]


@inline
def across(mixed: Vector, a: Vector) -> Vector:
    """m a, for the symmetric matrix with these mixed terms and no diagonal."""
    yz, xz, xy = mixed
    return xy * a[1] + xz * a[2], xy * a[0] + yz * a[2], xz * a[0] + yz * a[1]


@inline
def symmetric(diagonal: Vector, mixed: Vector) -> Matrix:
    """The matrix with this diagonal and these yz, xz and xy terms."""
    yz, xz, xy = mixed
    return (diagonal[0], xy, xz), (xy, diagonal[1], yz), (xz, yz, diagonal[2])


@inline
def plus_outer(m: Matrix, a: Vector, b: Vector) -> Matrix:
    """m + a b'."""
    return plus(m[0], a[0], b), plus(m[1], a[1], b), plus(m[2], a[2], b)


@inline
def applied(m: Matrix, a: Vector) -> Vector:
    """m a."""
    return dot(m[0], a), dot(m[1], a), dot(m[2], a)

"""What each row of the resolution matrix says of its node: exactly, or from probes."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.linalg import blas, hadamard

from workers.inversion.tomography.normal import Normal
from workers.problem import Floats, Integers, P, S
from workers.volume import Nodes

N_PROBES = 32
_ROWS_AT_ONCE = 256
_EXACT_EVENT_PROBES = 128


class Sums(NamedTuple):
    """Over the row of R of each (phase, node). Those of several probes add up."""

    diagonal: Floats
    across: Floats  # the entry of the other phase at the same node
    own: Floats  # the squares of the entries of the row's own phase
    other: Floats  # and of the other phase
    moment_km2: Floats  # `own`, each times its squared distance
    variance: Floats  # (Vp, Vs or Vp/Vs, node): a posteriori, for picks with errors of one sigma
    noise: Floats  # the part of it that those errors cause
    term_diagonal: Floats  # (term,)
    event_km2: Floats  # (event,): squared shifts for unit random changes at all nodes

    @classmethod
    def zeros(cls, normal: Normal) -> Self:
        """Before anything is added."""
        count = normal.n_nodes
        of_nodes = [np.zeros((rows, count)) for rows in (2, 2, 2, 2, 2, 3, 3)]
        n_terms, n_events = normal.size - 2 * count, normal.moves.shape[0] // 3
        return cls._make([*of_nodes, np.zeros(n_terms), np.zeros(n_events)])

    @classmethod
    def total(cls, parts: Sequence["Sums"]) -> Self:
        """Of several probes."""
        return cls(*(np.sum(arrays, axis=0) for arrays in zip(*parts, strict=True)))

    def on_grid(self, basis: sparse.csr_array | None) -> Self:
        """With each block's values at all of its nodes."""
        if basis is None:
            return self
        return type(self)(*(each @ basis.T if each.ndim == 2 else each for each in self))

    @property
    def diagonal_of_ratio(self) -> Floats:
        """How much of a spike in Vp/Vs, with Vp unchanged, comes back at its node."""
        return self.diagonal[S] - self.across[P]

    @property
    def spread_km(self) -> Floats:
        """The RMS distance of the nodes whose true values make up a node's own."""
        return np.sqrt(self.moment_km2 / np.where(self.own > 0, self.own, np.nan))

    @property
    def leakage(self) -> Floats:
        """How much of a value comes from the other phase, beside what comes from its own."""
        return np.sqrt(self.other / np.where(self.own > 0, self.own, np.nan))

    @property
    def n_resolved(self) -> float:
        """The trace of R: the number of unknowns that the picks decide."""
        return float(self.diagonal.sum() + self.term_diagonal.sum())


def _centred_km(normal: Normal, nodes: Nodes) -> Floats:
    position_km = normal.basis.T @ nodes.position_km().reshape(-1, 3)
    position_km /= normal.basis.sum(axis=0)[:, None]
    return position_km - np.median(position_km, axis=0)


def _by_phase(unknowns: Floats, n_nodes: int) -> Floats:
    """The nodes' part of (..., unknown) values, as (..., phase, node)."""
    return unknowns[..., : 2 * n_nodes].reshape(*unknowns.shape[:-1], 2, n_nodes)


def _rows_of(triangle: Floats, normal: Normal, rows: Integers) -> tuple[Floats, Floats]:
    """Some rows of (N + M)^-1, and of R = I - (N + M)^-1 M."""
    inverse, own = triangle[rows] + triangle[:, rows].T, (np.arange(len(rows)), rows)
    inverse[own] /= 2
    resolution = -(inverse @ normal.penalty)
    resolution[own] += 1
    return inverse, resolution


def exact_sums(normal: Normal, nodes: Nodes, seed: int) -> Sums:
    """From the dense inverse. Only the events' shifts are drawn at random."""
    triangle, sums, count = normal.inverse_triangle(), Sums.zeros(normal), normal.n_nodes
    position_km = _centred_km(normal, nodes)
    for some in np.array_split(np.arange(count), 1 + count // _ROWS_AT_ONCE):
        own = np.arange(len(some)), some
        squared_km2 = np.square(position_km[some, None] - position_km).sum(axis=2)
        pairs = [_rows_of(triangle, normal, phase * count + some) for phase in (P, S)]
        for phase, (inverse, resolution) in enumerate(pairs):
            same, other = (_by_phase(resolution, count)[:, each] for each in (phase, 1 - phase))
            sums.diagonal[phase, some], sums.across[phase, some] = same[own], other[own]
            sums.own[phase, some], sums.other[phase, some] = (same**2).sum(1), (other**2).sum(1)
            sums.moment_km2[phase, some] = (same**2 * squared_km2).sum(axis=1)
            sums.variance[phase, some] = _by_phase(inverse, count)[:, phase][own]
            sums.noise[phase, some] = (resolution * inverse).sum(axis=1)
        inverse, resolution = np.subtract(pairs[P], pairs[S])
        sums.variance[2, some] = -np.diff(_by_phase(inverse, count), axis=1)[:, 0][own]
        sums.noise[2, some] = (resolution * inverse).sum(axis=1)
    terms = np.arange(2 * count, normal.size)
    sums.term_diagonal[:] = _rows_of(triangle, normal, terms)[1][:, terms].diagonal()

    probes = np.zeros((normal.size, _EXACT_EVENT_PROBES))
    probes[: 2 * count] = np.random.default_rng(seed).choice([-1, 1], probes[: 2 * count].shape)
    for lacking in blas.dsymm(1.0, triangle, normal.penalty @ probes, lower=True).T:
        sums.event_km2[:] += normal.event_shifts_km(lacking) ** 2 / _EXACT_EVENT_PROBES
    # A node that no ray touches has a diagonal of zero, but for rounding.
    sums.diagonal[:] *= _by_phase(normal.design.power(2).sum(axis=0), count) > 0
    return sums


def _colours(shape: tuple[int, int, int]) -> Integers:
    """One of `N_PROBES` numbers for each node, such that nodes with the same lie far apart."""
    offsets = np.array([step for step in itertools.product(range(-5, 6), repeat=3) if any(step)])

    def nearest_twin(strides: tuple[int, ...]) -> int:
        return int(np.square(offsets[offsets @ strides % N_PROBES == 0]).sum(axis=1).min())

    strides = max(itertools.product([1], range(N_PROBES), range(N_PROBES)), key=nearest_twin)
    return np.indices(shape).reshape(3, -1).T @ strides % N_PROBES


def probed_sums(normal: Normal, nodes: Nodes, seed: int, numbers: Sequence[int]) -> Sums:
    """The share of some of the `N_PROBES` probes.

    Each has random signs, times a row of a Hadamard matrix taken by the nodes' colours. Over all
    probes, nodes of different colours cancel exactly, so only far ones disturb the diagonal.
    """
    sums, count, position_km = Sums.zeros(normal), normal.n_nodes, _centred_km(normal, nodes)
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], normal.size)
    colours, rows = _colours(nodes.shape)[normal.basis.argmax(axis=0)], hadamard(N_PROBES)
    terms = slice(2 * count, None)
    for number in numbers:
        axis, rng = number % 3, np.random.default_rng([seed, number])
        for phase in (P, S):
            own, probe = slice(phase * count, (phase + 1) * count), np.zeros(normal.size)
            probe[own] = signs[own] * rows[number, colours]
            response = normal.response(probe)
            same, other = response[own], _by_phase(response, count)[1 - phase]
            sums.diagonal[phase] += probe[own] * same
            sums.across[1 - phase] += probe[own] * other
            sums.own[phase] += same**2
            sums.other[1 - phase] += other**2
            sums.event_km2[:] += normal.event_shifts_km(probe - response) ** 2
            # R (x v) - x R v weights each entry by its offset along one axis.
            probe[own] *= position_km[:, axis]
            offset_km = normal.response(probe)[own] - position_km[:, axis] * same
            sums.moment_km2[phase] += offset_km**2 * N_PROBES / len(range(axis, N_PROBES, 3))
        if len(sums.term_diagonal):
            probe = np.zeros(normal.size)
            probe[terms] = signs[terms] * np.resize(rows[number], len(sums.term_diagonal))
            sums.term_diagonal[:] += probe[terms] * normal.response(probe)[terms]
        of_picks = normal.solve(normal.pull_of(rng.normal(size=normal.design.shape[0])))
        of_prior = normal.solve(rng.normal(size=normal.penalty_rows.shape[0]) @ normal.penalty_rows)
        for total, draws in ((sums.noise, [of_picks]), (sums.variance, [of_picks, of_prior])):
            for vp, vs in _by_phase(np.array(draws), count):
                total += np.square([vp, vs, vp - vs])
    return Sums(*(array / N_PROBES for array in sums))


def spike_response(normal: Normal, phase: int, node: int) -> Floats:
    """The column of R for a node of the grid, or for its block, as (phase, node of the grid)."""
    spike = np.zeros(normal.size)
    spike[phase * normal.n_nodes + normal.basis[[node]].indices] = 1
    return _by_phase(normal.response(spike), normal.n_nodes) @ normal.basis.T

"""Errors that picks share: the stations' terms, and rock that varies sideways.

Each effect is a Gaussian unknown that delays some picks. The sideways variation is a relative
change of slowness on two grids of trilinear nodes, summed along rough rays. It stands for how
residuals are correlated, and is not meant as an image. Its mean over the rays of each level is
held at zero, since that is the 1-D model's part.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from workers.inversion.sampling.columns import Column
from workers.problem import Floats, Integers, Medium, P, Problem, S
from workers.times.paths import trace_paths

# Kinds of effect. Each even one acts on both phases, and the next on S alone.
SITE, SITE_S, BROAD, BROAD_S, FINE, FINE_S = range(6)
N_KINDS, N_TIERS = 6, 3
AVERAGE_PLACES = np.linspace(0, 1, 16)  # among them are the levels of both grids

_S_PER_P = 1.75  # of the delay that one site gives
_GRIDS = {BROAD: (3, 3), FINE: (8, 5)}  # cells across the rays' area, and down the column
_HOLD = 30.0  # a level's mean has this many times less than its free standard deviation
_ENOUGH_RAYS = 0.5  # of a level's mean time at a node
_RIPPLES = np.array([[0.005, 0], [0.005, 0.003]])  # in P and S, from two standard normal numbers
_SHARED_PER_SEEN = 1.6  # ground varies over distances longer than the network too
_MOST_SHARED = 0.015  # where the ground varies more, the network's own average is what is wanted
_POINTS = 16  # along a ray
_LEAST_SHARE = 0.002  # of the typical node's squared time, for a node to be kept


class Effects(NamedTuple):
    """What a unit of each effect does."""

    delay_s: sparse.csr_array  # (pick, effect)
    term_s: sparse.csr_array  # (channel, effect): the mean delay of a channel's picks
    # (phase and place, effect): the relative change of slowness, averaged over the area with rays.
    average: sparse.csr_array
    levels: sparse.csr_array  # (level, effect): the sums that are held at zero
    kind: Integers
    tier: Integers  # which third of the column a node lies in; -1 for a station

    def scaled(self, spread: Floats) -> "Effects":
        """In units of these standard deviations, less the effects that have none."""
        kept = np.flatnonzero(spread)
        scale = sparse.diags_array(spread[kept])
        *matrices, levels = (sparse.csr_array(matrix[:, kept] @ scale) for matrix in self[:4])
        lengths = np.sqrt(levels.power(2).sum(axis=1)) + 1e-300
        levels = sparse.csr_array(sparse.diags_array(_HOLD / lengths) @ levels)
        return Effects._make([*matrices, levels, self.kind[kept], self.tier[kept]])

    def corrections(self, effects: Floats, rng: np.random.Generator) -> Floats:
        """The (draw, phase, place) relative changes of slowness from chains' models to the ground.

        They are the `average` of the drawn effects, and two parts that leave no residual and so
        come from their priors: what the whole area shares, and ripples too fine for a few nodes.
        """
        of_p, of_s = np.split(self.average.toarray(), 2)
        seen = (effects @ self.average.T).reshape(len(effects), 2, -1)
        normals, shared = rng.standard_normal(effects.shape), np.zeros_like(seen)
        for phases, rates in ((slice(None), of_p), (slice(S, None), of_s - of_p)):
            spread = np.maximum(np.linalg.norm(rates, axis=1), _MOST_SHARED / _SHARED_PER_SEEN)
            shared[:, phases] += (normals @ rates.T * _MOST_SHARED / spread)[:, None]
        return seen + shared + _RIPPLES @ rng.standard_normal(seen.shape)


def _station_terms(problem: Problem) -> tuple[sparse.csr_array, Integers]:
    """A term for each site, a trend with elevation, and what S adds at each site."""
    count, height_km = len(problem.station_km), -problem.station_km[:, 2]
    trend = (height_km - height_km.mean()) / (height_km.std() + 1e-9)
    sites = sparse.hstack([sparse.eye_array(count), sparse.csr_array(trend[:, None])])
    parts = [
        sparse.kron(sites, [[1], [_S_PER_P]]),
        sparse.kron(sparse.eye_array(count), [[0], [1]]),
    ]
    return sparse.csr_array(sparse.hstack(parts)), np.repeat([SITE, SITE_S], [count + 1, count])


def _rough_rays(problem: Problem, medium: Medium, position_km: Floats) -> tuple[Floats, Floats]:
    """(3, pick, point) places along parabolas as deep as the rays, and the time spent at each."""
    paths = trace_paths(problem, medium, position_km)
    start_km, end_km = position_km[problem.pick_event], problem.station_km[problem.pick_station]
    along = (np.arange(_POINTS) + 0.5) / _POINTS
    points_km = start_km.T[..., None] + (end_km - start_km).T[..., None] * along
    apparent_km_s = 1 / np.maximum(np.hypot(*paths.slopes[:, :2].T), 1e-9)
    turning_km = np.empty(len(start_km))
    for phase in (P, S):
        own, record = problem.pick_phase == phase, np.maximum.accumulate(medium[1 + phase])
        turning_km[own] = np.interp(0.999 * apparent_km_s[own], record, medium.depth_km)
    below_km = np.maximum(turning_km - [start_km[:, 2], end_km[:, 2]], 0)
    dives = (paths.slopes[:, 2] < 0) & (start_km[:, 2] > end_km[:, 2])
    points_km[2] += np.outer(dives * np.sqrt(below_km).sum(axis=0) ** 2, along * (1 - along))
    slowness = 1 / np.interp(points_km[2], medium.depth_km, medium.vp_km_s)
    time_s = slowness * (np.linalg.norm(np.gradient(points_km, axis=2), axis=0) + 1e-9)
    return points_km, time_s * (paths.time_s / time_s.sum(axis=1))[:, None]


def _on_nodes(
    column: Column, points_km: Floats, time_s: Floats, cells: tuple[int, int]
) -> tuple[sparse.csr_array, Floats, Floats, Integers]:
    """Of the nodes that rays pass: the (pick, node) times near them, their (place, node) shares of
    the area with rays, their (level, node) times, and their tiers."""
    low_km, high_km = np.quantile(points_km[:2], [0.005, 0.995], axis=(1, 2))
    size_km = np.maximum(high_km - low_km, (high_km - low_km).max() / 4 + 1e-6)
    across = np.maximum(np.round(cells[0] * size_km / np.sqrt(size_km.prod())), 1)
    counts = np.append(across, cells[1]).astype(np.int64)[:, None, None]
    shares = (points_km[:2] - low_km[:, None, None]) / size_km[:, None, None]
    places = column.place(points_km[2].clip(column.top_km, column.bottom_km))
    index = np.array([*shares, places]).clip(0, 1 - 1e-9) * counts
    first, shape = index.astype(np.int64), tuple(counts.ravel() + 1)
    pick = np.repeat(np.arange(len(time_s)), _POINTS)
    matrix = sparse.csr_array((len(time_s), int(np.prod(shape))))
    for corner in itertools.product((0, 1), repeat=3):
        node = first + np.reshape(corner, (3, 1, 1))
        weight = time_s * (1 - np.abs(index - node)).prod(axis=0)
        entries = weight.ravel(), (pick, np.ravel_multi_index(tuple(node), shape).ravel())
        matrix += sparse.csr_array(entries, shape=matrix.shape)
    squares = matrix.power(2).sum(axis=0)
    kept = np.flatnonzero(squares > _LEAST_SHARE * np.median(squares[squares > 0]))
    level = kept % shape[2]
    levels = (np.arange(shape[2])[:, None] == level) * matrix.sum(axis=0)[kept]
    # Each node of a level counts alike, unless it has few rays.
    usual_s = levels.sum(axis=1, keepdims=True) * shape[2] / matrix.shape[1]
    area = np.minimum(levels / (_ENOUGH_RAYS * usual_s + 1e-300), 1)
    nearness = np.maximum(1 - np.abs(AVERAGE_PLACES[:, None] * cells[1] - np.arange(shape[2])), 0)
    average = nearness @ (area / (area.sum(axis=1, keepdims=True) + 1e-300))
    return matrix[:, kept], average, levels, level * N_TIERS // shape[2]


def _channel_means(problem: Problem, terms: sparse.csr_array, delay_s: sparse.csr_array) -> Any:
    """For a channel without picks, its station's own terms."""
    channel, weight = problem.pick_channel, problem.pick_sigma_s**-2
    total = np.bincount(channel, weight, terms.shape[0])
    entries = weight / total[channel], (channel, np.arange(len(channel)))
    means = sparse.csr_array(entries, shape=(len(total), len(channel))) @ delay_s
    unpicked = sparse.csr_array(sparse.diags_array(1.0 * (total == 0)) @ terms)
    unpicked.resize(means.shape)
    return means + unpicked


def effects_of(problem: Problem, column: Column, medium: Medium, position_km: Floats) -> Effects:
    """All effects on the picks of events at these positions."""
    terms, station_kinds = _station_terms(problem)
    count = len(station_kinds)
    delays, kinds, tiers = [terms[problem.pick_channel]], [station_kinds], [np.full(count, -1)]
    averages: list[Any] = [np.zeros((2 * len(AVERAGE_PLACES), count))]
    levels: list[Floats] = [np.zeros((1, count))]
    rays, only_s = _rough_rays(problem, medium, position_km), problem.pick_phase == S
    for kind, cells in _GRIDS.items():
        matrix, average, level, tier = _on_nodes(column, *rays, cells)
        delays += [matrix, sparse.diags_array(only_s.astype(float)) @ matrix]
        averages.append(np.kron([[1, 0], [1, 1]], average))
        kinds.append(np.repeat([kind, kind + 1], len(tier)))
        levels, tiers = [*levels, level, level], [*tiers, tier, tier]
    delay_s = sparse.csr_array(sparse.hstack(delays))
    delay_s.eliminate_zeros()
    matrices = _channel_means(problem, terms, delay_s), np.hstack(averages), block_diag(*levels)
    return Effects._make(
        [delay_s, *map(sparse.csr_array, matrices), np.concatenate(kinds), np.concatenate(tiers)]
    )

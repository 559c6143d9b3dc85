"""Normal equations for a profile and station delays, with the hypocentres projected out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize, sparse

from workers.earth import earth_of
from workers.inversion.profile import Profile
from workers.jit.compiler import kernel
from workers.location.hypocentre import (
    ASKEW_X,
    BY_DEPTH,
    BY_DISTANCE,
    DISTANCE,
    FASTEST,
    LAG,
    Fits,
    Scene,
)
from workers.problem import Floats, Integers, P, Problem, S
from workers.times.sensitivity import Traced, time_derivatives

_NUDGE = 1e-6


class Equations(NamedTuple):
    """A step d, with the events located afresh, saves a misfit of 2 pull.d - d.curvature.d."""

    curvature: Floats
    pull: Floats


def solved_delays(problem: Problem) -> NDArray[np.bool_]:
    """Which (station, phase) delays are unknowns: with station terms, those that have picks."""
    solved = np.zeros((len(problem.station_km), 2), dtype=bool)
    solved.ravel()[problem.pick_channel] = problem.station_terms
    return solved


def count_event_unknowns(problem: Problem) -> int:
    """Coordinates and origin times that are not known."""
    return int(np.isnan(problem.known_km).sum() + np.isnan(problem.known_origin_s).sum())


class _Picks(NamedTuple):
    """Each pick's row of the linear problem, in standard deviations."""

    residual: Floats
    by_model: Floats  # (pick, parameter)
    by_event: Floats  # (pick, 4): by x, y, depth and origin time; zero for those that are held
    scale: Floats  # by its delay
    event: Integers
    delay: Integers  # which of the solved delays is its own
    n_delays: int


@dataclass(frozen=True, eq=False)
class Linearised:
    """The picks' residuals and their derivatives, in standard deviations.

    Each event's own unknowns span a few columns Q of its picks' space. Taking J - Q Q'J for the
    Jacobian J leaves what relocating cannot absorb (variable projection).
    """

    picks: _Picks
    moves: Floats  # (event, 4, 4): how far a unit of each column of Q moves and retimes it
    absorbed: Floats  # Q'J
    _equations: Equations

    @property
    def residual(self) -> Floats:
        """Of each pick."""
        return self.picks.residual

    @property
    def depth_shares(self) -> Floats:
        """(event, 4): the km by which a unit of each column of Q deepens it."""
        return self.moves[:, 2]

    @cached_property
    def jacobian(self) -> sparse.csr_array:
        """By the profile's parameters, then the `solved_delays`."""
        picks, by_model = self.picks, sparse.csr_array(self.picks.by_model)
        if not picks.n_delays:
            return by_model
        by_delay = sparse.csr_array((picks.scale, (np.arange(len(picks.scale)), picks.delay)))
        return sparse.hstack([by_model, by_delay], format="csr")

    @cached_property
    def basis(self) -> sparse.csr_array:
        """Q: orthonormal columns, four an event."""
        event = self.picks.event
        basis = np.einsum("ni,nij->nj", self.picks.by_event, self.moves[event])
        columns = 4 * event[:, None] + np.arange(4)
        return sparse.csr_array((basis.ravel(), columns.ravel(), 4 * np.arange(len(event) + 1)))

    def mean_depth_rates(self) -> Floats:
        """How the events' mean depth changes with each unknown; vague depths count for less."""
        variance = np.sum(self.depth_shares**2, axis=1)
        weight = (variance > 0) / (variance + np.median(variance) + 1e-300)
        return (
            -(weight[:, None] * self.depth_shares).ravel()
            @ self.absorbed
            / max(weight.sum(), 1e-300)
        )

    def shifts_km(self, step: Floats) -> Floats:
        """(event, 3): how far each event should move, to follow a step of the unknowns."""
        return -(self.moves[:, :3] @ (self.absorbed @ step).reshape(-1, 4, 1))[..., 0]

    def equations(self) -> Equations:
        """The normal equations."""
        return self._equations

    def pulls(self, group: Integers) -> Floats:
        """The (group, unknown) shares of the pull, given each pick's group."""
        summing = sparse.csr_array((self.residual, (group, np.arange(len(group)))))
        return (summing @ self.jacobian).toarray() - (summing @ self.basis) @ self.absorbed


def residuals_s(problem: Problem, fits: Fits) -> Floats:
    """Each pick's time less the one predicted."""
    return fits.rays[:, LAG] - fits.origin_s[problem.pick_event]


def linearise(problem: Problem, profile: Profile, fits: Fits) -> Linearised:
    """The problem about these fits. Huber's norm enters by reweighting."""
    return linearise_with(problem, fits, _model_derivatives(problem, profile, fits))


def linearise_with(problem: Problem, fits: Fits, by_model: Floats) -> Linearised:
    """The same, given the (pick, parameter) derivatives of the times; there may be none."""
    residual_s, solved = residuals_s(problem, fits), solved_delays(problem)
    excess = np.abs(residual_s) / (problem.pick_sigma_s * problem.huber_sigmas)
    scale = 1 / (problem.pick_sigma_s * np.sqrt(np.maximum(excess, 1.0)))
    picks = _Picks(
        scale * residual_s,
        scale[:, None] * by_model,
        scale[:, None] * _event_derivatives(problem, fits),
        scale,
        problem.pick_event,
        (np.cumsum(solved) - 1)[problem.pick_channel],
        int(solved.sum()),
    )
    products, normal, crossed = _sum_products(picks, problem.n_events)
    sizes, axes = np.linalg.eigh(normal)
    sizes[sizes <= 1e-10 * sizes[:, -1:]] = np.inf
    moves = axes / np.sqrt(sizes)[:, None, :]
    absorbed = (moves.mT @ crossed).reshape(-1, len(products))
    products -= absorbed.T @ absorbed
    return Linearised(picks, moves, absorbed[:, 1:], Equations(products[1:, 1:], products[0, 1:]))


@kernel
def _sum_products(picks: _Picks, n_events: int) -> tuple[Floats, Floats, Floats]:
    """With A for the residuals and J side by side, and E for one event's own derivatives: A'A, and
    each event's E'E and E'A."""
    n_dense = 1 + picks.by_model.shape[1]
    size = n_dense + picks.n_delays
    products, row = np.zeros((size, size)), np.zeros(n_dense)
    normal, crossed = np.zeros((n_events, 4, 4)), np.zeros((n_events, 4, size))
    for n in range(len(picks.residual)):
        event, column, scale = picks.event[n], n_dense + picks.delay[n], picks.scale[n]
        row[0] = picks.residual[n]
        for j in range(1, n_dense):
            row[j] = picks.by_model[n, j - 1]
        for i in range(n_dense):
            value = row[i]
            for j in range(i + 1):
                products[i, j] += value * row[j]
        for i in range(4):
            slope = picks.by_event[n, i]
            for j in range(4):
                normal[event, i, j] += slope * picks.by_event[n, j]
            for j in range(n_dense):
                crossed[event, i, j] += slope * row[j]
            if picks.n_delays:
                crossed[event, i, column] += slope * scale
        if picks.n_delays:
            products[column, column] += scale * scale
            for j in range(n_dense):
                products[column, j] += scale * row[j]
    for i in range(size):
        for j in range(min(i, n_dense)):
            products[j, i] = products[i, j]
    return products, normal, crossed


def with_rates(function: Callable[[Floats], Floats], profile: Profile) -> tuple[Floats, Floats]:
    """An array, and how it changes with each of a profile's parameters, along a new last axis.

    `function` takes the tables of `Profile.nudged`, and keeps their axis as its last but one.
    """
    found = function(profile.nudged(_NUDGE)).swapaxes(-1, -2)
    return found[..., 0], (found[..., 1:] - found[..., :1]) / _NUDGE


def _model_derivatives(problem: Problem, profile: Profile, fits: Fits) -> Floats:
    """dT/dparameter as (pick, parameter)."""
    derivatives = np.empty((len(fits.rays), len(profile.parameters)))
    if not derivatives.size:
        return derivatives
    assert isinstance(fits.scene, Scene)
    earth, (depth_km, *velocities) = earth_of(problem), profile.medium
    rates = with_rates(profile.rows, profile)[1]
    source_km = fits.position_km[:, 2].take(problem.pick_event)
    sensor_km = problem.station_km[:, 2].take(problem.pick_station)
    for phase, rows, traced_in in (
        (P, profile.vp_rows, fits.scene.p_profile),
        (S, np.arange(len(depth_km)), fits.scene.s_profile),
    ):
        of = np.flatnonzero(problem.pick_phase == phase)
        rays = fits.rays.take(of, axis=0)
        derivatives[of] = time_derivatives(
            earth,
            (depth_km[rows], velocities[phase][rows]),
            rates[[1 + phase, 0]][:, rows],
            (rays[:, DISTANCE], source_km[of], sensor_km[of]),
            Traced(traced_in, rays[:, FASTEST:]),
        )
    return derivatives


def _event_derivatives(problem: Problem, fits: Fits) -> Floats:
    """dT by the event's x, y, depth and origin time as (pick, 4); zero where that cannot change."""
    event, position_km, rays = problem.pick_event, fits.position_km, fits.rays
    slopes = np.ones((len(event), 4))
    per_km = rays[:, BY_DISTANCE] / np.maximum(rays[:, DISTANCE], 1e-9)
    for axis in range(2):
        sensor_km = problem.station_km[:, axis].take(problem.pick_station)
        slopes[:, axis] = per_km * (position_km[:, axis].take(event) - sensor_km)
        slopes[:, axis] += rays[:, ASKEW_X + axis]
    slopes[:, 2] = rays[:, BY_DEPTH]
    on_face = (np.abs(position_km[:, None] - fits.scene.box_km) < 1e-6).any(axis=1)
    free = np.column_stack(
        [np.isnan(problem.known_km) & ~on_face, np.isnan(problem.known_origin_s)]
    )
    return slopes * free.take(event, axis=0)


def limited_step(equations: Equations, matrix: Floats, least: Floats) -> Floats:
    """The best step d with matrix d >= least, through the dual problem; `matrix` may be short."""
    factor = linalg.cholesky(equations.curvature, lower=True)
    whitened = linalg.solve_triangular(factor, equations.pull, lower=True)
    step = linalg.solve_triangular(factor.T, whitened)
    matrix = np.pad(matrix, ((0, 0), (0, len(step) - matrix.shape[1])))
    shortfall = least - matrix @ step
    if not (shortfall > 0).any():
        return step
    # Least-distance programming by non-negative least squares (Lawson and Hanson, 1974).
    normals = linalg.solve_triangular(factor, matrix.T, lower=True)
    lengths = np.linalg.norm(normals, axis=0)
    used = lengths > 0
    distances = shortfall[used] / lengths[used]
    system = np.vstack([normals[:, used] / lengths[used], distances / distances.max()])
    target = np.append(np.zeros(len(step)), 1.0)
    rest = system @ optimize.nnls(system, target, maxiter=100 * len(distances))[0] - target
    return step + linalg.solve_triangular(factor.T, -rest[:-1] / rest[-1] * distances.max())

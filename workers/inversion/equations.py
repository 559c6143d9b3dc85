"""Normal equations for a profile and station delays, with the hypocentres projected out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize, sparse

from workers.earth import earth_of
from workers.inversion.profile import Profile
from workers.location.hypocentre import BY_DEPTH, BY_DISTANCE, DISTANCE, LAG, Fit, box_of
from workers.problem import Floats, Integers, P, Problem, S
from workers.times.sensitivity import true_row_derivatives

_NUDGE = 1e-6


class Equations(NamedTuple):
    """A step d, with the events located afresh, saves a misfit of 2 pull.d - d.curvature.d."""

    curvature: Floats
    pull: Floats


def solved_delays(problem: Problem) -> NDArray[np.bool_]:
    """Which (station, phase) delays are unknowns: with station terms, those that have picks."""
    solved = np.zeros((len(problem.station_km), 2), dtype=bool)
    solved[problem.pick_station, problem.pick_phase] = problem.station_terms
    return solved


def count_event_unknowns(problem: Problem) -> int:
    """Coordinates and origin times that are not known."""
    return int(np.isnan(problem.known_km).sum() + np.isnan(problem.known_origin_s).sum())


class Linearised(NamedTuple):
    """The picks' residuals and their derivatives, in standard deviations.

    Each event's own unknowns span a few columns Q of its picks' space. Taking J - Q Q'J for the
    Jacobian J leaves what relocating cannot absorb (variable projection).
    """

    jacobian: sparse.csr_array  # by the profile's parameters, then the `solved_delays`
    basis: sparse.csr_array  # Q
    absorbed: Floats  # Q'J
    residual: Floats
    depth_shares: Floats  # (event, 4): the km by which a unit of each column of Q deepens it

    def mean_depth_rates(self) -> Floats:
        """How the events' mean depth changes with each unknown; vague depths count for less."""
        variance = np.sum(self.depth_shares**2, axis=1)
        weight = (variance > 0) / (variance + np.median(variance) + 1e-300)
        return (
            -(weight[:, None] * self.depth_shares).ravel()
            @ self.absorbed
            / max(weight.sum(), 1e-300)
        )

    def equations(self) -> Equations:
        """The normal equations."""
        return Equations(
            (self.jacobian.T @ self.jacobian).toarray() - self.absorbed.T @ self.absorbed,
            self.jacobian.T @ self.residual - self.absorbed.T @ (self.basis.T @ self.residual),
        )

    def pulls(self, group: Integers) -> Floats:
        """The (group, unknown) shares of the pull, given each pick's group."""
        summing = sparse.csr_array((self.residual, (group, np.arange(len(group)))))
        return (summing @ self.jacobian).toarray() - (summing @ self.basis) @ self.absorbed


def residuals_s(problem: Problem, fits: list[Fit]) -> Floats:
    """Each pick's time less the one predicted."""
    lag_s = np.concatenate([fit.rays[:, LAG] for fit in fits])
    return lag_s - np.array([fit.origin_s for fit in fits])[problem.pick_event]


def linearise(problem: Problem, profile: Profile, fits: list[Fit]) -> Linearised:
    """The problem about these fits. Huber's norm enters by reweighting."""
    rays = np.concatenate([fit.rays for fit in fits])
    position_km = np.array([fit.position_km for fit in fits])
    residual_s = residuals_s(problem, fits)
    excess = np.abs(residual_s) / (problem.pick_sigma_s * problem.huber_sigmas)
    scale = 1 / (problem.pick_sigma_s * np.sqrt(np.maximum(excess, 1.0)))

    solved = solved_delays(problem)
    by_model = _model_derivatives(problem, profile, position_km, rays) * scale[:, None]
    jacobian = sparse.csr_array(by_model)
    if solved.any():
        column = (np.cumsum(solved) - 1)[problem.pick_channel]
        by_delay = sparse.csr_array((scale, (np.arange(len(scale)), column)))
        jacobian = sparse.hstack([jacobian, by_delay], format="csr")
    basis, depth_shares = _event_basis(problem, position_km, rays, scale)
    absorbed = (basis.T @ jacobian).toarray()
    return Linearised(jacobian, basis, absorbed, scale * residual_s, depth_shares)


def rates_of(function: Callable[[Profile], Floats], profile: Profile) -> Floats:
    """How an array changes with each of a profile's parameters, along a new last axis."""
    parameters, here = profile.parameters, function(profile)
    rates = np.empty((*here.shape, len(parameters)))
    for n, nudge in enumerate(_NUDGE * np.eye(len(parameters))):
        rates[..., n] = (function(profile.with_parameters(parameters + nudge)) - here) / _NUDGE
    return rates


def _model_derivatives(
    problem: Problem, profile: Profile, position_km: Floats, rays: Floats
) -> Floats:
    """dT/dparameter as (pick, parameter)."""
    earth, (depth_km, *velocities) = earth_of(problem), profile.medium
    depth_rates, *velocity_rates = rates_of(lambda nudged: np.array(nudged.medium), profile)
    source_km = position_km[problem.pick_event, 2]
    sensor_km = problem.station_km[problem.pick_station, 2]
    derivatives = np.empty((len(rays), len(profile.parameters)))
    for phase, rows in ((P, profile.vp_rows), (S, np.arange(len(depth_km)))):
        of = problem.pick_phase == phase
        ends = rays[of, DISTANCE], source_km[of], sensor_km[of]
        by_row = true_row_derivatives(earth, depth_km[rows], velocities[phase][rows], *ends)
        rates = np.concatenate([velocity_rates[phase][rows], depth_rates[rows]])
        # Not a matrix product, whose BLAS threads would spin on the cores that the fits need.
        derivatives[of] = np.einsum("nr,rp->np", by_row.reshape(-1, len(rates)), rates)
    return derivatives


def _event_basis(
    problem: Problem, position_km: Floats, rays: Floats, scale: Floats
) -> tuple[sparse.csr_array, Floats]:
    """Orthonormal columns, four an event, that span what moving and retiming it can explain; and
    the change of depth behind each."""
    event = problem.pick_event
    offset_km = position_km[event, :2] - problem.station_km[problem.pick_station, :2]
    per_km = rays[:, BY_DISTANCE] / np.maximum(rays[:, DISTANCE], 1e-9)
    slopes = np.column_stack([offset_km * per_km[:, None], rays[:, BY_DEPTH], np.ones(len(event))])
    on_face = (np.abs(position_km[:, None] - box_of(problem.lattice)) < 1e-6).any(axis=1)
    free = np.column_stack(
        [np.isnan(problem.known_km) & ~on_face, np.isnan(problem.known_origin_s)]
    )
    slopes *= scale[:, None] * free[event]
    normal = np.add.reduceat(slopes[:, :, None] * slopes[:, None, :], problem.event_start[:-1])
    sizes, axes = np.linalg.eigh(normal)
    sizes[sizes <= 1e-10 * sizes[:, -1:]] = np.inf
    moves = axes / np.sqrt(sizes)[:, None, :]
    basis = np.einsum("ni,nij->nj", slopes, moves[event])
    columns = 4 * event[:, None] + np.arange(4)
    starts = 4 * np.arange(len(event) + 1)
    return sparse.csr_array((basis.ravel(), columns.ravel(), starts)), moves[:, 2]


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

"""The last fit of a chosen shape, and what the picks resolve of it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workers.earth import earth_of
from workers.inversion import calibration, reshaping
from workers.inversion.calibration import Noise
from workers.inversion.equations import with_rates
from workers.inversion.joint import Estimate, Inversion
from workers.inversion.profile import DEPTH, VP, VP_VS, Profile
from workers.inversion.trials import Candidate
from workers.location.hypocentre import DISTANCE
from workers.problem import Floats, P
from workers.times.sensitivity import true_row_derivatives

_DEPTHS = 120
_MOST_RAYS = 4000
_FINAL_GAIN, _FINAL_STEPS = 0.3, 15


class Appraisal(NamedTuple):
    """A fitted model and its standard errors.

    They allow for residuals shared by an event or a station, and for the prior where the picks
    are silent. Those of values allow for bends between the nodes too.
    """

    profile: Profile
    delay_s: Floats  # (station, phase); the P delays average zero, or are zero at the reference
    noise: Noise
    n_events: int
    sd: Floats  # of each parameter
    resolution: Floats  # of each parameter: 1 where the picks decide it, 0 where the prior does
    is_on_limit: np.ndarray  # of each parameter
    depth_km: Floats
    sd_by_depth: Floats  # (quantity, depth), of Vp, Vs and Vp/Vs
    ray_share: Floats  # of the P rays that pass each depth
    mean_depth_km: float  # of the fitted events
    mean_depth_sd_km: float  # by how much the model and the delays could shift all events together


def appraise(inversion: Inversion, start: Candidate) -> Appraisal:
    """Learn the delays' spread from all these picks, fit once more, and find the errors."""
    estimate = inversion.follow(start.profile.rechorded(), start.delay_s, start.position_km)
    noise = calibration.calibrate(inversion, estimate)
    inversion = replace(
        inversion,
        prior=inversion.prior._replace(delay_covariance_s2=noise.delay_covariance_s2),
        variance_factor=noise.scale**2 * noise.overdispersion,
    )
    estimate = inversion.descend(
        inversion.searched(estimate), _FINAL_GAIN, _FINAL_STEPS, damping=1.0
    )
    profile = estimate.profile
    top_km = profile.values[DEPTH, 0]
    bottom_km = max(profile.values[DEPTH, -1], np.quantile(estimate.position_km[:, 2], 0.99))
    depth_km = np.linspace(top_km, top_km + 1.15 * max(bottom_km - top_km, 0.01), _DEPTHS)
    # Errors by depth must let the model bend where it has no node.
    rich = reshaping.enriched(profile, depth_km[-1], 0.0, may_fall=True)
    free = rich.with_fixed_depths().free
    free[DEPTH, :-1] = rich.is_under_jump[1:] & rich.free[DEPTH, :-1]
    rich = replace(rich, free=free)
    # Each node is sampled too, just inside its own side of any jump.
    rows, horizons = np.nonzero(profile.free)
    node_km = profile.values[DEPTH] + np.where(profile.is_under_jump, 1e-4, -1e-4)
    at_km = np.append(depth_km, node_km[horizons])
    _, rates = with_rates(lambda tables: _sampled(rich, tables, at_km), rich)
    by_depth, _, mean_depth_sd_km = _errors(
        inversion, estimate._replace(profile=rich), noise, rates
    )
    sd, resolution, _ = _errors(inversion, estimate, noise, np.eye(len(rows)))
    at_nodes = np.select([rows == VP, rows == VP_VS], by_depth[[0, 2], _DEPTHS:])
    for row, sd_by_depth in (VP, by_depth[0]), (VP_VS, by_depth[2]):
        if len(profile.horizons(row)) == 1:  # a constant belongs to no depth
            at_nodes[rows == row] = sd_by_depth.min()
    return Appraisal(
        profile,
        inversion.regauged(estimate.delay_s),
        noise,
        inversion.problem.n_events,
        np.maximum(sd, at_nodes),
        resolution,
        on_limits(inversion, profile),
        depth_km,
        by_depth[:, :_DEPTHS],
        _ray_share(inversion, estimate, depth_km),
        float(estimate.position_km[:, 2].mean()),
        mean_depth_sd_km,
    )


class _Errors(NamedTuple):
    sd: Floats
    resolution: Floats
    mean_depth_sd_km: float


def _errors(inversion: Inversion, estimate: Estimate, noise: Noise, rates: Floats) -> _Errors:
    """Standard errors of what changes with the parameters at these rates, and of the mean depth."""
    linear, count = inversion.linearised(estimate), len(estimate.profile.parameters)
    from_data = linear.equations()
    wanted = np.vstack([np.eye(count, len(from_data.pull)), linear.mean_depth_rates()])
    inverse = np.linalg.solve(inversion.with_prior(estimate, from_data).curvature, wanted.T).T
    resolution = inverse @ from_data.curvature
    of_prior = inversion.variance_factor * (wanted - resolution) @ inverse.T
    groups = inversion.problem.pick_event, inversion.problem.pick_station
    moves = [linear.pulls(group) @ inverse.T for group in groups]
    of_picks = [noise.scale**2 * resolution @ inverse.T, *(move.T @ move for move in moves)]
    covariances = np.array(of_picks) + of_prior
    variance = np.einsum("...i,kij,...j->k...", rates, covariances[:, :-1, :-1], rates).max(axis=0)
    return _Errors(
        np.sqrt(np.maximum(variance, 0)),
        np.diag(resolution)[:count].clip(0, 1),
        float(np.sqrt(max(covariances[:, -1, -1].max(), 0))),
    )


def on_limits(inversion: Inversion, profile: Profile) -> np.ndarray:
    """Which parameters are held at the edge of what rock can be."""
    lowest, highest = inversion.prior.bounds(profile)
    return ((profile.values < lowest + 2e-3) | (profile.values > highest - 2e-3))[profile.free]


def _sampled(profile: Profile, tables: Floats, depth_km: Floats) -> Floats:
    """Vp, Vs and Vp/Vs as (quantity, table, depth)."""
    profiles = [profile.with_values(table) for table in tables.swapaxes(0, 1)]
    vp, ratio = (np.array([each.at(row, depth_km) for each in profiles]) for row in (VP, VP_VS))
    return np.array([vp, vp / ratio, ratio])


def _ray_share(inversion: Inversion, estimate: Estimate, depth_km: Floats) -> Floats:
    problem, medium = inversion.problem, estimate.profile.medium
    picks = np.flatnonzero(problem.pick_phase == P)
    picks = (
        picks[:: 1 + len(picks) // _MOST_RAYS] if len(picks) else np.arange(len(problem.pick_phase))
    )
    rows_km = np.append(medium.depth_km, depth_km)
    order = np.argsort(rows_km, kind="stable")
    vp = np.append(medium.vp_km_s, estimate.profile.at(VP, depth_km))
    distance_km = estimate.fits.rays[picks, DISTANCE]
    source_km = estimate.position_km[problem.pick_event[picks], 2]
    sensor_km = problem.station_km[problem.pick_station[picks], 2]
    felt = (
        true_row_derivatives(
            earth_of(problem), rows_km[order], vp[order], distance_km, source_km, sensor_km
        )[:, 0]
        != 0
    )
    # A ray passes every depth between the highest and the lowest row that it feels.
    passes = (
        np.maximum.accumulate(felt, axis=1) & np.maximum.accumulate(felt[:, ::-1], axis=1)[:, ::-1]
    )
    return passes.mean(axis=0)[np.argsort(order)][len(medium.depth_km) :]

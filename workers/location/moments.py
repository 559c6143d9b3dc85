"""Expectation and covariance of an event's marginal posterior, exp(-misfit / 2)."""

import math
from typing import NamedTuple

import numpy as np

from workers.jit.compiler import kernel
from workers.location.hypocentre import (
    ASKEW_X,
    ASKEW_Y,
    BY_DISTANCE,
    DEPTH,
    DISTANCE,
    LAG,
    AnyScene,
    Fit,
    X,
    Y,
    bounded_step,
    fit_at,
    linearise,
    misfit_of_rays,
)
from workers.problem import Floats

# Beyond this much misfit above the least lies 0.1 % of a Gaussian's variance.
SUPPORT_MISFIT = 20.0
# A sum over points this many standard deviations apart gives a Gaussian's width to 1 %.
MAX_STEP_SIGMAS = 1.65
_SLICE_STEP_SIGMAS = 1.2
_SLICE_HALF_WIDTH = 4
_MAX_SLICES = 300


class Moments(NamedTuple):
    """Expectation in km and covariance in km^2, of x, y and depth."""

    mean_km: Floats
    covariance_km2: Floats


def weighted_moments(points_km: Floats, misfit: Floats, volumes: Floats) -> Moments:
    """Moments of points that each stand for a volume of the posterior."""
    weights = volumes * np.exp(-0.5 * (misfit - misfit.min()))
    weights /= weights.sum()
    mean_km = weights @ points_km
    offsets_km = points_km - mean_km
    return Moments(mean_km, (weights[:, None] * offsets_km).T @ offsets_km)


@kernel
def _sample_slice(scene: AnyScene, picks: Floats, near_km: Floats) -> tuple[Floats, Floats, float]:
    """Points (x, y, depth, misfit) over the posterior at one depth; their centre; the area of each.

    Rays are traced once, to `near_km`. Across the slice times are taken as linear in distance.
    """
    fit = fit_at(scene, picks, near_km, math.nan)
    curvature, pull = linearise(scene, picks, fit)
    centre_km, _ = bounded_step(scene, near_km, curvature, pull, math.inf, 0.0)
    # The grid is sheared along the ellipse: y steps by its marginal width, x by its width given y.
    shear = -curvature[X, Y] / curvature[X, X]
    x_step_km = _SLICE_STEP_SIGMAS / math.sqrt(curvature[X, X])
    y_step_km = _SLICE_STEP_SIGMAS / math.sqrt(curvature[Y, Y] + shear * curvature[X, Y])
    box_km = scene.box_km
    x_step_km = min(x_step_km, max(box_km[1, X] - box_km[0, X], 1e-9) / _SLICE_HALF_WIDTH)
    y_step_km = min(y_step_km, max(box_km[1, Y] - box_km[0, Y], 1e-9) / _SLICE_HALF_WIDTH)
    points = np.empty(((2 * _SLICE_HALF_WIDTH + 1) ** 2, 4))
    moved = np.empty((len(picks), 4))
    count = 0
    for j in range(-_SLICE_HALF_WIDTH, _SLICE_HALF_WIDTH + 1):
        for i in range(-_SLICE_HALF_WIDTH, _SLICE_HALF_WIDTH + 1):
            y_km = centre_km[Y] + j * y_step_km
            x_km = centre_km[X] + j * y_step_km * shear + i * x_step_km
            inside_x = box_km[0, X] - 1e-10 <= x_km <= box_km[1, X] + 1e-10
            if not (inside_x and box_km[0, Y] - 1e-10 <= y_km <= box_km[1, Y] + 1e-10):
                continue
            east_km, north_km = x_km - near_km[X], y_km - near_km[Y]
            for n in range(len(picks)):
                distance_km = math.sqrt((x_km - picks[n, X]) ** 2 + (y_km - picks[n, Y]) ** 2)
                further_km = distance_km - fit.rays[n, DISTANCE]
                askew_s = fit.rays[n, ASKEW_X] * east_km + fit.rays[n, ASKEW_Y] * north_km
                moved[n, LAG] = fit.rays[n, LAG] - fit.rays[n, BY_DISTANCE] * further_km - askew_s
            points[count, X], points[count, Y], points[count, DEPTH] = x_km, y_km, near_km[DEPTH]
            points[count, 3] = misfit_of_rays(picks, moved, scene.huber_sigmas, math.nan)[0]
            count += 1
    return points[:count], centre_km, x_step_km * y_step_km


def _sample_column(
    scene: AnyScene, picks: Floats, peaks: list[Fit], step_km: float
) -> tuple[Floats, Floats, int]:
    """Slices up and down from each peak until the posterior fades: points, volumes, and count."""
    top_km, bottom_km = scene.box_km[:, DEPTH]
    anchor_km = peaks[0].position_km[DEPTH]
    sampled: dict[int, list[Floats]] = {}
    points: list[Floats] = []
    volumes: list[Floats] = []
    for peak in peaks:
        first = round((peak.position_km[DEPTH] - anchor_km) / step_km)
        for level, direction in ((first, 1), (first - 1, -1)):
            near_km = peak.position_km.copy()
            while len(points) < _MAX_SLICES:
                depth_km = anchor_km + level * step_km
                upper_km = max(depth_km - step_km / 2, top_km - 1e-9)
                lower_km = min(depth_km + step_km / 2, bottom_km + 1e-9)
                if lower_km <= upper_km:
                    break
                near_km[DEPTH] = (upper_km + lower_km) / 2
                found, near_km, area_km2 = _sample_slice(scene, picks, near_km)
                if any(_covers(earlier, near_km) for earlier in sampled.get(level, [])):
                    break
                sampled.setdefault(level, []).append(found)
                points.append(found)
                volumes.append(np.full(len(found), area_km2 * (lower_km - upper_km)))
                # The slice just beyond this one holds nothing that counts.
                if found[:, 3].min() > peaks[0].misfit + 0.6 * SUPPORT_MISFIT:
                    break
                level += direction
    return np.concatenate(points), np.concatenate(volumes), len(points)


def _covers(points: Floats, position_km: Floats) -> bool:
    low_km, high_km = points[:, :2].min(axis=0), points[:, :2].max(axis=0)
    return bool(((low_km <= position_km[:2]) & (position_km[:2] <= high_km)).all())


def sliced_moments(
    scene: AnyScene, picks: Floats, peaks: list[Fit], step_km: float
) -> tuple[Moments, Floats]:
    """Moments of a posterior too narrow for the lattice, and the best point met on the way.

    Depth is where a 1-D model makes the posterior skewed or lumpy, so it is summed over level
    slices, which start `step_km` apart and close up until they resolve it. `peaks[0]` is the best.
    """
    for _ in range(8):
        points, volumes, n_slices = _sample_column(scene, picks, peaks, step_km)
        moments = weighted_moments(points[:, :3], points[:, 3], volumes)
        width_km = math.sqrt(moments.covariance_km2[DEPTH, DEPTH])
        if n_slices >= 5 * len(peaks) ** 0.5 and step_km <= MAX_STEP_SIGMAS * width_km:
            break
        step_km /= 2.5
    return moments, points[np.argmin(points[:, 3])]

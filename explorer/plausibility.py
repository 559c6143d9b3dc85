"""Whether a model can be rock, sediment or ice, and whether an event can be in the ground.

The limits are those of `workers.rock`. The sensors' positions, in km, stand in for the ground.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from explorer.velocity_model import VelocityModel
from workers import rock
from workers.problem import Floats, Integers

_ROUNDING = 1e-3

_NEIGHBOURS = 3
_LEAST_RELIEF_KM, _RELIEF_PER_KM, _MOST_RELIEF_KM = 0.1, 0.1, 1.0
_STACKED_KM = 0.05
_POSITIONS_AT_ONCE = 2000


def vp_limits(depth_km: ArrayLike, sensor_depth_km: ArrayLike = 0.0) -> tuple[Floats, Floats]:
    """The least and greatest Vp at depths below sea level, under ground at any sensor's level."""
    least, _ = rock.vp_limits(np.subtract(depth_km, np.max(sensor_depth_km)))
    _, most = rock.vp_limits(np.subtract(depth_km, np.min(sensor_depth_km)))
    return least, most


def implausible(
    model: VelocityModel, sensor_depth_km: ArrayLike = 0.0, has_s_picks: bool = True
) -> list[str]:
    """A sentence for each way in which a model's rows go beyond the limits; none if they do not."""
    depth_km, vp, vs = model.medium
    checked = [("Vp", " km/s", vp, vp_limits(depth_km, sensor_depth_km), "at that depth")]
    if has_s_picks:
        checked.append(("Vp/Vs", "", vp / vs, rock.vp_vs_limits(vp), "with that Vp"))
    found = []
    for name, unit, values, limits, where in checked:
        for sign, limit, bound in zip((-1, 1), limits, ("at least", "at most"), strict=True):
            excess = sign * (values - limit)
            row = int(np.argmax(excess))
            if excess[row] > _ROUNDING:
                found.append(
                    f"{name} is {values[row]:.2f}{unit} at {depth_km[row]:z.3g} km, which is "
                    f"implausible: rock, sediment or ice {where} has {bound} "
                    f"{limit[row]:.2f}{unit}."
                )
    return found


def likely_causes(has_station_terms: bool, has_huber_norm: bool) -> str:
    """What to try when a model is implausible, leaving out what is set already."""
    untried = ["station_terms = true"] * (not has_station_terms)
    untried += ['norm = "huber"'] * (not has_huber_norm)
    first = f"Set {' and '.join(untried)} in [misfit], and check" if untried else "Check"
    return f"{first} the phases' labels, and whether the nodes lack a jump or a slow zone."


def above_ground(position_km: Floats, sensor_km: Floats) -> NDArray[np.bool_]:
    """Which (event, 3) positions lie above their nearest sensors by more than relief explains."""
    depth_km, relief_km = ground_km(position_km, sensor_km)
    return position_km[:, 2] < depth_km - relief_km


def ground_km(position_km: Floats, sensor_km: Floats) -> tuple[Floats, Floats]:
    """The depth of the highest of each position's nearest sensors, and the relief to allow for.

    The depth is -inf where most sensors lie steeply above or below another, as in a mine or in
    boreholes: they do not show the ground.
    """
    apart_km, others = _nearest(sensor_km, sensor_km)
    height_km = np.abs(sensor_km[others, 2] - sensor_km[:, 2:])
    if (height_km > np.maximum(apart_km, _STACKED_KM)).any(axis=1).mean() > 0.5:
        return np.full(len(position_km), -np.inf), np.zeros(len(position_km))
    apart_km, nearest = _nearest(position_km, sensor_km)
    relief_km = np.minimum(_LEAST_RELIEF_KM + _RELIEF_PER_KM * apart_km[:, 0], _MOST_RELIEF_KM)
    return sensor_km[nearest, 2].min(axis=1), relief_km


def _nearest(position_km: Floats, sensor_km: Floats) -> tuple[Floats, Integers]:
    """Map distances and rows of each position's nearest sensors.

    By brute force, since importing scipy's k-d tree would slow every query of a store.
    """
    distances, rows = [], []
    for some_km in np.array_split(position_km, 1 + len(position_km) // _POSITIONS_AT_ONCE):
        apart_km = np.linalg.norm(some_km[:, None, :2] - sensor_km[:, :2], axis=2)
        rows.append(np.argsort(apart_km, axis=1)[:, :_NEIGHBOURS].copy())
        distances.append(np.take_along_axis(apart_km, rows[-1], axis=1))
    return np.concatenate(distances), np.concatenate(rows)

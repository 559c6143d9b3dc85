"""What the readers of 3-D models share: from values on a grid to a model."""

from collections.abc import Callable

import numpy as np

from explorer.errors import InputError
from explorer.projection import Projection
from explorer.readers.options import ReadOptions
from explorer.readers.records import USUAL_VP_VS
from explorer.volume_model import VolumeModel
from workers.problem import Floats
from workers.volume import Nodes, Volume


def unwrapped(longitude: Floats) -> Floats:
    """Longitudes that ascend eastward across their region, from a start within -180 to 180."""
    known = np.unique(longitude % 360)
    gaps = np.diff(known, append=known[0] + 360)
    if len(known) > 2 and gaps.max() < 1.5 * np.median(gaps):  # all round the Earth
        return longitude
    west = (known[(np.argmax(gaps) + 1) % len(known)] + 180) % 360 - 180
    return longitude - 360 * np.floor((longitude - west + 1e-6) / 360)


def assumed_vs(vp: Floats, options: ReadOptions, note: Callable[[str], None]) -> Floats:
    """The Vs of a model that has none."""
    if options.model_vp_vs is None:
        note(f"has no Vs, so Vp/Vs is taken as {USUAL_VP_VS}; set model_vp_vs under [data]")
    return vp / (options.model_vp_vs or USUAL_VP_VS)


def model_on(nodes: Nodes, velocity_km_s: Floats, is_local: bool) -> VolumeModel:
    """The model of ascending planes in km, or of longitude and latitude."""
    x, y, depth_km = nodes
    if not is_local and (np.abs(y).max() > 90 or np.abs(x).max() > 540):
        raise InputError(
            f"the latitudes run from {y[0]:g} to {y[-1]:g}, and the longitudes from {x[0]:g} to "
            f"{x[-1]:g}; are the two swapped, or not in degrees?"
        )
    if not is_local and len(x) > 2 and 0 < x[0] + 360 - x[-1] < 1.5 * np.diff(x).max() < 180:
        nodes = nodes._replace(x_km=np.append(x, x[0] + 360))  # closes the circle
        velocity_km_s = np.concatenate([velocity_km_s, velocity_km_s[:, :1]], axis=1)
    volume = Volume(nodes, np.ascontiguousarray(velocity_km_s))
    model = VolumeModel(volume, Projection() if is_local else None)
    top_km_s, bottom_km_s = velocity_km_s[0].mean(axis=(0, 1))[[0, -1]]
    if depth_km[0] + depth_km[-1] < 0 and top_km_s > 1.05 * bottom_km_s:
        raise InputError(
            f"the depths run from {depth_km[0]:g} to {depth_km[-1]:g} km, and the highest nodes "
            "are the faster; depths count down from sea level, so change the sign of elevations"
        )
    return model

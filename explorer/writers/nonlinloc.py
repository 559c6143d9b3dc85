"""NonLinLoc control statements: LAYER, and for the stations GTSRCE and LOCDELAY."""

import numpy as np
import pandas as pd

from explorer.writers.request import Draft, Request
from explorer.writers.station_names import fitting_names

LABEL_LENGTH = 63
VP_VS_NOTE = "Make both P and S grids, and give LOCMETH a negative Vp/Vs, or it ignores this Vs."
_DENSITY = "2.7 0.0"  # required, though no travel time depends on it


def _layer_lines(request: Request) -> list[str]:
    depth, vp, vs = request.model.medium
    thickness_km = np.diff(depth)
    layers = [
        (depth[row], vp[row], vp[row + 1] - vp[row], vs[row], vs[row + 1] - vs[row], thickness)
        for row, thickness in enumerate(thickness_km)
        if thickness > 0
    ]
    layers.append((depth[-1], vp[-1], 0.0, vs[-1], 0.0, 1.0))
    if layers[0][1:5] != (vp[0], 0.0, vs[0], 0.0):
        # NonLinLoc carries the first layer's gradient upward, where the model is constant.
        top_km = min(depth[0], request.source_depth_km[0], request.sensor_depth_km.min())
        layers.insert(0, (np.floor(top_km) - 1, vp[0], 0.0, vs[0], 0.0, 1.0))
    return [
        f"LAYER {top:11.6f} {p:9.6f} {dp / height:10.6f} {s:9.6f} {ds / height:10.6f} {_DENSITY}"
        for top, p, dp, s, ds, height in layers
    ]


def station_lines(stations: pd.DataFrame) -> list[str]:
    """The stations' places, and their delays if they have any."""
    if "latitude" in stations:
        kind, first, second = "LATLON", stations["latitude"], stations["longitude"]
    else:
        kind, first, second = "XYZ", stations["x_km"], stations["y_km"]
    lines = ["", "# label, type, position, depth and elevation (km)"]
    lines += [
        f"GTSRCE {name} {kind} {a:.6f} {b:.6f} 0.0 {0.0 - depth_km:.4f}"
        for name, a, b, depth_km in zip(
            stations["station"], first, second, stations["depth_km"], strict=True
        )
    ]
    has_delays = stations[["p_delay_s", "s_delay_s"]].to_numpy().any()
    return lines + delay_lines(stations) if has_delays else lines


def delay_lines(stations: pd.DataFrame) -> list[str]:
    """A statement for each station and phase."""
    lines = ["", "# label, phase, count (unused), delay (s) that is taken off the picked time"]
    for row in stations.itertuples():
        lines.append(f"LOCDELAY {row.station} P 1 {row.p_delay_s:.4f}")
        lines.append(f"LOCDELAY {row.station} S 1 {row.s_delay_s:.4f}")
    return lines


def render(request: Request) -> Draft:
    """One file to INCLUDE in the control file of Vel2Grid, Grid2Time and NLLoc."""
    layers = _layer_lines(request)
    lines = [
        f"# From velsweep. Depth 0 is {request.datum}.{' Flattened.' * request.is_flattened}",
        "# top (km), then Vp, Vs and density, each at the top and with its gradient per km",
        *layers,
    ]
    renamed: dict[str, str] = {}
    if request.with_stations and request.stations is not None:
        renamed = fitting_names(request.stations["station"], LABEL_LENGTH)
        lines += station_lines(request.stations.replace({"station": renamed}))
    return Draft("\n".join(lines) + "\n", notes=[VP_VS_NOTE], renamed=renamed, n_layers=len(layers))

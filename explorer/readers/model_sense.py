"""Whether the rows of a model were read in the right units and from the right columns.

Only what no ground can be is refused. Soil, ice and mines pass; what is unlike rock gets a note.
"""

import math
from collections.abc import Sequence

import numpy as np

from explorer.readers.records import ModelRow
from explorer.readers.source import Source
from explorer.velocity_model import MAX_VELOCITY_KM_S
from workers import rock
from workers.problem import Floats

# Peat and sea-floor mud are faster.
_SLOWEST_VS_KM_S = 0.008
# Below this Vp the ground may be waterlogged soil, which has any Vp/Vs.
_SOIL_VP_KM_S = 2.0
_ABSURD_VP_VS = 30.0
# Nothing this deep is slower than this.
_MANTLE_KM, _MANTLE_VP_KM_S = 100.0, 6.8
# How far a published model may pass the limits of `workers.rock` without a note.
_LEEWAY = 1.12
_IF_METRES = "if the depths are in metres, convert them, or in a table head them depth_m or top_m"


def velocity_fault(vp: float, vs: float) -> str | None:
    """Why these cannot be the Vp and Vs of a row in km/s, if they cannot."""
    if math.isnan(vs):
        return "Vs is missing"
    if vp > MAX_VELOCITY_KM_S:
        return (
            f"Vp is {vp:g}; give km/s, or in a table declare m/s by the headings vp_m_s and "
            "vs_m_s (and metres by depth_m or top_m)"
        )
    if not 0 < vs < vp:
        hint = "leave out a water layer" if vs == 0 else "are the columns in order?"
        return f"Vp is {vp:g} and Vs {vs:g}, but Vs must lie between 0 and Vp; {hint}"
    return None


def row_in_metres(depth_km: Floats, vp: Floats) -> int | None:
    """If a profile is far too slow for its depths to be km, the first row that shows it."""
    least, _ = rock.vp_limits(depth_km - max(depth_km[0], 0.0))
    in_metres = ((depth_km >= _MANTLE_KM) & (vp < _MANTLE_VP_KM_S)) | (vp < least / 2)
    is_most = len(set(depth_km[in_metres])) >= max(2, (len(set(depth_km)) - 1) / 2)
    return int(np.argmax(in_metres)) if is_most and np.ptp(vp) > 0 else None


def check_sense(source: Source, rows: Sequence[ModelRow]) -> None:
    """Refuse rows that cannot be ground, and note the first that is unlike it in each way."""
    depth_km, vp, vs, _ = np.array(rows).T
    ratio = vp / vs

    def values(row: int) -> str:
        return f"at {depth_km[row]:g} km Vp is {vp[row]:.4g} and Vs {vs[row]:.4g} km/s"

    absurd = (vs < _SLOWEST_VS_KM_S) | ((vp > _SOIL_VP_KM_S) & (ratio > _ABSURD_VP_VS))
    for row in np.flatnonzero(absurd)[:1]:
        raise source.error(
            f"{values(row)}, which no ground has; check the columns and their units",
            rows[row].line_number,
        )
    # The ground may lie far from sea level, as on the sea floor or in a mine's own coordinates.
    least, _ = rock.vp_limits(depth_km - max(depth_km[0], 0.0))
    _, most = rock.vp_limits(depth_km - min(depth_km[0], 0.0))
    if (slow := row_in_metres(depth_km, vp)) is not None:
        raise source.error(
            f"{values(slow)}, far too slow for that depth; {_IF_METRES}", rows[slow].line_number
        )
    # A row that repeats the one above may only mark the model's bottom, at any depth.
    is_new = np.append(True, np.diff(vp) != 0)
    least_ratio, most_ratio = rock.vp_vs_limits(vp)
    odd_ratio = (ratio < least_ratio / _LEEWAY) | (
        (ratio > most_ratio * _LEEWAY) & (vp > _SOIL_VP_KM_S)
    )
    for odd, remark in (
        (is_new & (depth_km > 1) & (vp < least / _LEEWAY), f"slow for that depth; {_IF_METRES}"),
        (vp > most * _LEEWAY, "faster than rock at that depth; check the columns and their units"),
        (odd_ratio, "a Vp/Vs unlike that of rock; check that the column of Vs holds Vs"),
    ):
        for row in np.flatnonzero(odd)[:1]:
            source.note(f"line {rows[row].line_number}: {values(row)}, which is {remark}")

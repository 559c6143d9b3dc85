"""HYPOINVERSE's layer models (.crh): one file for P and one for S."""

import numpy as np

from explorer.errors import InputError
from explorer.velocity_model import VelocityModel
from explorer.writers.layering import constant_layers, fixed_point, layer_limit
from explorer.writers.request import Draft, Request
from workers.problem import Floats

MAX_LAYERS = 20
# Vs sinks this little where Vp is constant and Vp/Vs rises, which is no low-velocity zone.
_SLIGHT_DECREASE = 0.02


def _refuse_slow_zones(request: Request) -> None:
    rows_km = request.model.medium.depth_km
    below = rows_km > 0
    for phase, column in zip("PS", request.model.medium[1:], strict=True):
        velocity = np.append(request.model.velocity(phase, 0.0), column[below])
        fastest = np.maximum.accumulate(velocity)
        row = np.argmin(velocity / fastest)
        if velocity[row] < (1 - _SLIGHT_DECREASE) * fastest[row]:
            raise InputError(
                f"V{phase.lower()} falls from {fastest[row]:.2f} to {velocity[row]:.2f} km/s at a "
                f"depth of {rows_km[below][row - 1] - request.datum_km:g} km, and HYPOINVERSE "
                "rejects a .crh model whose velocity decreases. Choose another model (--rank), "
                "or a format that holds slow layers: nonlinloc, velest, hypodd or taup."
            )


def _depth_field(top_km: float) -> str:
    """Five columns, the first blank where that loses nothing, so that the fields do not touch."""
    text = fixed_point(top_km, 5)
    return (text[:-1] if text.endswith("0") and text[-2] != "." else text).rjust(5)


def _text(phase: str, top_km: Floats, velocity: Floats, request: Request) -> str:
    # A layer as fast as the one above it would have a head wave of infinite critical distance.
    faster = np.append(True, np.diff(velocity) > 0)
    lines = [f"V{phase}  datum {request.datum_km:+.3f} km"]
    lines += [
        fixed_point(value, 5) + _depth_field(top)
        for value, top in zip(velocity[faster], top_km[faster], strict=True)
    ]
    return "\n".join(lines) + "\n"


def render(request: Request) -> Draft:
    """Layers below the datum, on which HYPOINVERSE puts every station."""
    from scipy.optimize import isotonic_regression

    _refuse_slow_zones(request)
    limit = layer_limit(request, "HYPOINVERSE", MAX_LAYERS)
    table = constant_layers(request, limit, top_km=0.0, floor_km=0.01, decimals=2).to_frame()
    top_km = table["top_km"].to_numpy()
    weight_km = np.diff(top_km, append=max(top_km[-1] + 1, request.source_depth_km[1]))
    vp, vs = (
        isotonic_regression(table[column], weights=weight_km).x.round(3) for column in ("vp", "vs")
    )
    draft = Draft(
        _text("P", top_km, vp, request),
        beside={"_s.crh": _text("S", top_km, vs, request)},
        notes=[
            "Load the P file with CRH 1 and the S file with CRH 2, and join them with SAL 1 2 and "
            "POS 1. CRH ignores the stations' elevations, which the stated error leaves aside."
        ],
        n_layers=len(table),
        approximation=VelocityModel.from_layers(top_km, vp, vs),
        uses_elevations=False,
    )
    if (np.diff(table[["vp", "vs"]], axis=0) < 0).any():
        draft.warnings.append(
            f"HYPOINVERSE rejects a velocity that decreases with depth, so a decrease of under "
            f"{100 * _SLIGHT_DECREASE:g} % was levelled. The stated error includes this."
        )
    return draft

"""The model block of hypoDD.inp (version 2), with one Vp/Vs per layer."""

from explorer.velocity_model import VelocityModel
from explorer.writers.layering import constant_layers, fixed_point, layer_limit
from explorer.writers.request import Draft, Request

MAX_LAYERS = 30  # hypoDD reads 220 characters of a line


def render(request: Request) -> Draft:
    """Lines that replace IMOD and the model below it."""
    limit = layer_limit(request, "hypoDD", MAX_LAYERS)
    top_km = min(0.0, request.sensor_depth_km.min())
    table = constant_layers(request, limit, top_km, floor_km=0.01, decimals=3).to_frame()
    table.loc[0, "top_km"] = 0.0  # hypoDD itself extends the first layer up to each station
    ratio = (table["vp"] / table["vs"]).round(4)
    lines = [f"* From velsweep. Depth 0 is {request.datum}.", "* IMOD", "1"]
    for title, fields in [
        ("TOP (km)", [fixed_point(value, 6) for value in table["top_km"]]),
        ("VEL (km/s)", [fixed_point(value, 6) for value in table["vp"]]),
        ("RATIO", [f"{value:.4f}" for value in ratio]),
    ]:
        lines += [f"* {title}", " ".join([*fields, "-9"])]
    draft = Draft(
        "\n".join(lines) + "\n",
        notes=["In hypoDD.inp (version 2), put these lines in place of IMOD and the model."],
        n_layers=len(table),
        approximation=VelocityModel.from_layers(table["top_km"], table["vp"], table["vp"] / ratio),
    )
    if request.stations is not None and (sunk := request.stations.query("depth_km > 0")).size:
        deepest = sunk.loc[sunk["depth_km"].idxmax()]
        draft.warnings.append(
            f"hypoDD lifts sensors below the datum up to it: {len(sunk)} here, the deepest "
            f"{deepest['station']} by {deepest['depth_km']:.3f} km. The stated error leaves that "
            "aside; --datum-km lowers the datum."
        )
    return draft

"""A model as CSV: `top_km,vp,vs` for constant layers, otherwise `depth_km,vp,vs`."""

import os

from explorer.velocity_model import VelocityModel
from explorer.writers.files import write_text
from explorer.writers.request import Draft, Request
from explorer.writers.table import table_text


def _model_text(model: VelocityModel) -> str:
    return table_text(model.to_frame().round(6) + 0.0)


def write_model_csv(model: VelocityModel, path: str | os.PathLike[str]) -> None:
    """Write a model that `read_model` reads back, to a millimetre and a millimetre a second."""
    write_text(_model_text(model), path)


def render(request: Request) -> Draft:
    """The model, and the delays as `read_delays` takes them."""
    draft = Draft(_model_text(request.model))
    if request.with_stations and request.stations is not None:
        delays = request.stations[["station", "p_delay_s", "s_delay_s"]]
        draft.beside["_delays.csv"] = table_text(delays.round(4))
    return draft

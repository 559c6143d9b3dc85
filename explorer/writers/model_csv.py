"""A model as CSV: `top_km,vp,vs` for constant layers, otherwise `depth_km,vp,vs`."""

import os

import pandas as pd

from explorer.velocity_model import VelocityModel
from explorer.writers.files import write_text
from explorer.writers.request import Draft, Request
from explorer.writers.table import table_text


def _model_text(model: VelocityModel) -> str:
    return table_text(model.to_frame().round(6) + 0.0)


def write_model_csv(model: VelocityModel, path: str | os.PathLike[str]) -> None:
    """Write a model that `read_model` reads back, to a millimetre and a millimetre a second."""
    write_text(_model_text(model), path)


def delays_text(stations: pd.DataFrame) -> str:
    """The delays as `read_delays` takes them."""
    return table_text(stations[["station", "p_delay_s", "s_delay_s"]].round(4))


def render(request: Request) -> Draft:
    """The model, and any delays beside it."""
    draft = Draft(_model_text(request.model))
    if request.with_stations and request.stations is not None:
        draft.beside["_delays.csv"] = delays_text(request.stations)
    return draft

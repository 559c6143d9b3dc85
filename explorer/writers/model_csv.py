"""A model as CSV: `top_km,vp,vs` for constant layers, otherwise `depth_km,vp,vs`."""

import os
from typing import TYPE_CHECKING

from explorer.writers.table import write_table

if TYPE_CHECKING:
    from explorer.velocity_model import VelocityModel


def write_model_csv(model: "VelocityModel", path: str | os.PathLike[str]) -> None:
    """Write a model that `read_model` reads back, to a millimetre and a millimetre a second."""
    write_table(model.to_frame().round(6), path)

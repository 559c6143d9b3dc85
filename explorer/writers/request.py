"""What a format's writer is given, and what it gives back."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from explorer.velocity_model import VelocityModel
from workers.problem import EarthShape, Floats


@dataclass(frozen=True, eq=False)
class Request:
    """A model and the network that it serves. Depths count from the file's datum."""

    model: (
        VelocityModel  # as it is to be written: flattened, if a flat program must act as a sphere
    )
    # station, latitude and longitude (or x_km and y_km), depth_km, n_picks, p_delay_s, s_delay_s
    stations: pd.DataFrame | None
    with_stations: bool
    datum_km: float  # elevation of the file's depth 0 above sea level
    distance_km: float  # the longest path that matters
    source_depth_km: tuple[float, float]
    max_layers: int | None
    name_length: int
    true_model: VelocityModel  # with depths from sea level
    earth: EarthShape  # in which the true model's times count
    is_flattened: bool

    @property
    def sensor_depth_km(self) -> Floats:
        """Depths of the sensors; one at the datum if the network is unknown."""
        return np.zeros(1) if self.stations is None else self.stations["depth_km"].to_numpy(float)

    @property
    def datum(self) -> str:
        """The datum in words."""
        if self.datum_km == 0:
            return "sea level"
        return f"{abs(self.datum_km):g} km {'above' if self.datum_km > 0 else 'below'} sea level"


@dataclass(frozen=True)
class VelocityError:
    """Vp and Vs of a written 3-D model against the true ones, at points throughout its grid."""

    rms_percent: float
    max_percent: float

    def __str__(self) -> str:
        return f"{self.rms_percent:.3f} % RMS, {self.max_percent:.2f} % at most"


@dataclass(eq=False)
class Draft:
    """Files that are yet to be written."""

    text: str | bytes
    # Further files, by what takes the place of the main file's suffix.
    beside: dict[str, str | bytes] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    renamed: dict[str, str] = field(default_factory=dict)
    n_layers: int | None = None
    # The model that the other program's times follow, unless it is the one asked for.
    approximation: VelocityModel | None = None
    earth: EarthShape = "flat"  # of that program
    uses_elevations: bool = True
    velocity_error: VelocityError | None = None  # of a resampled 3-D model

"""Between the coordinates of the user's files and km east (x) and north (y)."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pyproj import Geod

from workers.problem import Floats

_ELLIPSOID = Geod(ellps="WGS84")


def distance_km(
    latitude: ArrayLike, longitude: ArrayLike, to_latitude: ArrayLike, to_longitude: ArrayLike
) -> Floats:
    """Geodesic distance on the WGS84 ellipsoid; broadcasts."""
    return (
        np.asarray(_ELLIPSOID.inv(*_alike(longitude, latitude, to_longitude, to_latitude))[2])
        / 1000
    )


def _alike(*values: ArrayLike) -> Any:
    return [np.array(array, dtype=float) for array in np.broadcast_arrays(*values)]


@dataclass(frozen=True)
class Projection:
    """The azimuthal equidistant projection about a point; without one, local coordinates as is.

    Distances between any two points within 100 km of the centre are true to 4 parts in 100,000.
    """

    latitude: float | None = None
    longitude: float | None = None

    @classmethod
    def around(cls, places: pd.DataFrame) -> Self:
        """A projection about the middle of a table's places, unmoved by a few distant ones."""
        if "latitude" not in places:
            return cls()
        latitude, longitude = np.radians(places[["latitude", "longitude"]].to_numpy(float)).T
        # Medians of unit vectors know no antimeridian and no pole.
        x = np.median(np.cos(latitude) * np.cos(longitude))
        y = np.median(np.cos(latitude) * np.sin(longitude))
        z = np.median(np.sin(latitude))
        return cls(
            float(np.degrees(np.arctan2(z, np.hypot(x, y)))), float(np.degrees(np.arctan2(y, x)))
        )

    @property
    def is_local(self) -> bool:
        """Whether positions are given as x_km and y_km instead of degrees."""
        return self.latitude is None

    @property
    def column_names(self) -> list[str]:
        """The two columns that hold a position in the user's tables."""
        return ["x_km", "y_km"] if self.is_local else ["latitude", "longitude"]

    def _centre(self) -> tuple[float, float]:
        if self.latitude is None or self.longitude is None:
            raise ValueError("local coordinates have no latitude and longitude")
        return self.longitude, self.latitude

    def to_km(self, latitude: ArrayLike, longitude: ArrayLike) -> tuple[Floats, Floats]:
        """The x and y of points given in degrees."""
        azimuth_deg, _, distance_m = _ELLIPSOID.inv(*_alike(*self._centre(), longitude, latitude))
        azimuth = np.radians(azimuth_deg)
        return distance_m / 1000 * np.sin(azimuth), distance_m / 1000 * np.cos(azimuth)

    def to_degrees(self, x_km: ArrayLike, y_km: ArrayLike) -> tuple[Floats, Floats]:
        """The latitude and longitude (-180 to 180) of points given in km."""
        azimuth_deg = np.degrees(np.arctan2(x_km, y_km))
        distance_m = 1000 * np.hypot(x_km, y_km)
        longitude, latitude, _ = _ELLIPSOID.fwd(*_alike(*self._centre(), azimuth_deg, distance_m))
        return np.asarray(latitude), np.asarray(longitude)

    def table_km(self, places: pd.DataFrame) -> Floats:
        """The (row, 2) x and y of a table that has the columns `column_names`."""
        given = places[self.column_names].to_numpy(float)
        return given if self.is_local else np.column_stack(self.to_km(*given.T))

    def columns(self, x_km: ArrayLike, y_km: ArrayLike) -> dict[str, Floats]:
        """Points as the columns `column_names`; the inverse of `table_km`."""
        values = _alike(x_km, y_km) if self.is_local else self.to_degrees(x_km, y_km)
        return dict(zip(self.column_names, values, strict=True))

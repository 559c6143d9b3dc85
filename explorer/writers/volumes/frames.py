"""The map coordinates of other programs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pyproj import Proj

from explorer.errors import InputError
from explorer.volume_model import VolumeModel
from workers.problem import Floats
from workers.volume import turned

# The ellipsoid of SIMULPS and hypoDD, and the ratio of its geocentric to geographic tan(latitude).
_RADIUS_KM, _FLATTENING, _TANGENT_RATIO = 6378.163, 1 / 298.26, 0.99330647
KM_PER_DEGREE = 111.2
_WIDEST_FLAT_DEG = 25.0


class Frame(NamedTuple):
    """Between places (latitude and longitude, or local x and y) and a grid's (..., 2) x and y."""

    to_axes: Callable[[ArrayLike, ArrayLike], Floats]
    from_axes: Callable[[ArrayLike, ArrayLike], tuple[Floats, Floats]]
    km_per_unit: tuple[float, float] = (1.0, 1.0)
    rotation_deg: float = 0.0  # the azimuth of y
    origin: tuple[float, float] | None = None  # latitude and longitude


def _pairs(first: ArrayLike, second: ArrayLike) -> Floats:
    return np.stack(np.broadcast_arrays(first, second), axis=-1).astype(float)


def _parts(pairs: Floats) -> tuple[Floats, Floats]:
    return pairs[..., 0], pairs[..., 1]


def east_of(longitude: ArrayLike, meridian: float) -> Floats:
    """Degrees east of a meridian, from -180 to 180."""
    return (np.subtract(longitude, meridian) + 180) % 360 - 180


def origin_of(model: VolumeModel) -> tuple[float, float]:
    """The latitude and longitude of a flat grid's origin: the model's own, or else its middle."""
    x, y, _ = model.volume.nodes
    if not model.projection and max(np.ptp(x), np.ptp(y)) > _WIDEST_FLAT_DEG:
        raise InputError(
            f"The model spans over {_WIDEST_FLAT_DEG:g} degrees, too much for a grid in km. Cut it "
            "down to the region of interest first."
        )
    own = (0.0, 0.0) if model.projection else (x[[0, -1]].mean(), y[[0, -1]].mean())
    latitude, longitude = model.from_axes(*own)
    # To 0.03 minutes of arc, which every program's input holds exactly.
    return round(2000 * float(latitude)) / 2000, round(2000 * float(east_of(longitude, 0))) / 2000


def unrotated(model: VolumeModel) -> Frame:
    """Longitude and latitude, running on across the antimeridian; or local x and y."""
    if model.is_local:
        return Frame(_pairs, lambda x, y: _parts(_pairs(x, y)))
    nodes = model.volume.nodes
    latitude, middle = map(float, model.from_axes(*(p[[0, -1]].mean() for p in nodes[:2])))
    if model.projection and (model.from_axes(nodes.x_km[:, None], nodes.y_km)[1] > 90).any():
        middle %= 360  # past 180 rather than below -180
    return Frame(
        lambda north, east: _pairs(middle + east_of(east, middle), north),
        lambda x, y: _parts(_pairs(np.clip(y, -90, 90), x)),
        (KM_PER_DEGREE * float(np.cos(np.radians(latitude))), KM_PER_DEGREE),
    )


def _projected(
    model: VolumeModel,
    forward: Callable[[Floats, Floats], tuple[Floats, Floats]],
    inverse: Callable[[Floats, Floats], tuple[Floats, Floats]],
) -> Frame:
    """A projection to east and north, turned like the model."""
    angle = model.rotation_deg
    return Frame(
        lambda north, east: turned(_pairs(*forward(*_parts(_pairs(north, east)))), angle),
        lambda x, y: inverse(*_parts(turned(_pairs(x, y), -angle))),
        rotation_deg=angle,
        origin=origin_of(model),
    )


def short_distance(model: VolumeModel) -> Frame:
    """The short-distance conversion of SIMULPS and tomoDD; a local model keeps its own axes."""
    if model.is_local:
        return Frame(model.to_axes, model.from_axes, rotation_deg=model.rotation_deg)
    latitude, longitude = origin_of(model)

    def geocentric(degrees: ArrayLike) -> Floats:
        return np.arctan(_TANGENT_RATIO * np.tan(np.radians(degrees)))

    radius_km = _RADIUS_KM * (1 - _FLATTENING * np.sin(geocentric(latitude)) ** 2)
    north_km = 60 * radius_km * (geocentric(latitude + 1 / 60) - geocentric(latitude))

    def east_km(north: Floats) -> Floats:
        return np.radians(radius_km) * np.cos(geocentric((north + latitude) / 2))

    def inverse(x_km: Floats, y_km: Floats) -> tuple[Floats, Floats]:
        north = np.clip(latitude + y_km / north_km, -90, 90)
        return north, longitude + x_km / east_km(north)

    return _projected(
        model,
        lambda n, e: (east_of(e, longitude) * east_km(n), (n - latitude) * north_km),
        inverse,
    )


def mercator(model: VolumeModel) -> Frame:
    """The transverse Mercator projection about the origin; local x and y stay as they are."""
    if model.is_local:
        return unrotated(model)
    latitude, longitude = origin_of(model)
    project = Proj(proj="tmerc", ellps="WGS84", lat_0=latitude, lon_0=longitude, units="km")
    return _projected(
        model,
        lambda north, east: project(east, north),
        lambda x_km, y_km: project(x_km, y_km, inverse=True)[::-1],
    )

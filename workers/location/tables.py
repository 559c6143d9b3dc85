"""A 3-D model as location reads it: tables of times, along the axes of the model's own grid."""

from typing import NamedTuple

from workers.jit.compiler import inline
from workers.problem import Floats, Integers, P
from workers.times.volume.tables import Fields, field_time_and_gradient
from workers.times.volume.vectors import Vector


class TableScene(NamedTuple):
    """What the events of one problem share in a 3-D model."""

    p_fields: Fields
    s_fields: Fields  # on the same lattice
    source: Integers  # (channel,): each picked station's number among the fields of that phase
    sine: float  # of the azimuth of the grid's y axis
    cosine: float
    steepest_s_km: Floats  # (phase, level of the fields): the most slowness around each level
    box_km: Floats  # (2, 3): the volume's lowest and highest coordinates
    spacing_km: float
    huber_sigmas: float


@inline
def table_arrival(scene: TableScene, channel: int, point: Vector) -> tuple[float, Vector]:
    """The time from a point given as east, north and depth, and its derivatives by those."""
    sine, cosine = scene.sine, scene.cosine
    own = point[0] * cosine - point[1] * sine, point[0] * sine + point[1] * cosine, point[2]
    fields = scene.p_fields if channel % 2 == P else scene.s_fields
    time_s, (by_x, by_y, by_depth) = field_time_and_gradient(fields, scene.source[channel], own)
    return time_s, (by_x * cosine + by_y * sine, by_y * cosine - by_x * sine, by_depth)

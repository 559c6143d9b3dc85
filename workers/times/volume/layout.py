"""The lattice that fields need, how fine it and the rays should be, and the memory it takes."""

import math

import numpy as np
from numpy.typing import ArrayLike

from workers.jit.lanes import WIDTH
from workers.problem import Floats, Lattice
from workers.times.volume.sweeping import RIM
from workers.times.volume.tables import checked_positions
from workers.volume import Nodes

LANES = WIDTH
MOST_ADDED_LEVELS = 24
# Of the points' reach. A head wave from a third of it down arrives first only under a contrast
# of 2.6, and so does a ray that dives as deep in a gradient.
_DEPTH_SHARE = 1 / 3
_SIDE_SHARE = 0.1
_JUMP_SHARE = 0.002  # of the points' extent: a thinner cell is a jump, and no measure of detail
_FEWEST_CELLS, _MOST_CELLS = 24, 160  # along the diagonal of the points' box


def field_lattice(
    nodes: Nodes, points_km: ArrayLike, spacing_km: float, radius_km: float = math.inf
) -> Lattice:
    """A box that holds (n, 3) points, and the room that first arrivals between them can use.

    That is a third of their reach below them and a tenth on the other sides, but no more than the
    nodes cover, since nothing is faster beyond. One cell is added all round.
    """
    if not 0 < spacing_km < math.inf:
        raise ValueError(f"the spacing of a field must be positive, not {spacing_km} km")
    low_km, high_km = _box_km(points_km)
    reach_km = math.dist(low_km[:2], high_km[:2])
    side_km = _SIDE_SHARE * math.dist(low_km, high_km)
    first_km, last_km = np.array([(planes[0], planes[-1]) for planes in nodes]).T
    below_km = max(_DEPTH_SHARE * reach_km, side_km)
    low_km = np.clip(first_km, low_km - side_km, low_km) - spacing_km
    high_km = np.clip(last_km, high_km, high_km + np.array([side_km, side_km, below_km]))
    high_km[2] += reach_km**2 / (8 * radius_km)  # a straight ray sinks under the sphere's surface
    n_x, n_y, n_z = (np.ceil((high_km - low_km) / spacing_km).astype(int) + 2).tolist()
    return Lattice(tuple(low_km.tolist()), float(spacing_km), (n_x, n_y, n_z))


def field_spacing_km(nodes: Nodes, points_km: ArrayLike) -> float:
    """A spacing that suits fields from which rays are traced between (n, 3) points.

    It is half the usual width of the cells among the points, or their usual height if that is
    less, within 1/160 to 1/24 of the diagonal of the points' box. Thin layers need no finer one.
    """
    low_km, high_km = _box_km(points_km)
    x_km, y_km, depth_km = map(_usual_width_km, nodes, low_km, high_km)
    wanted_km, diagonal_km = min(x_km / 2, y_km / 2, depth_km), math.dist(low_km, high_km)
    if diagonal_km == 0:
        return wanted_km
    return min(max(wanted_km, diagonal_km / _MOST_CELLS), diagonal_km / _FEWEST_CELLS)


def ray_step_km(nodes: Nodes, points_km: ArrayLike) -> float:
    """A step that suits rays between (n, 3) points. They shorten it themselves where they bend."""
    return field_spacing_km(nodes, points_km)


def field_bytes(lattice: Lattice, n_sources: int) -> int:
    """The memory that solving takes at its peak: the tables, and the sweeps' own arrays.

    It allows for the most levels that sharp layers can add, so a smooth volume needs less.
    """
    n_x, n_y, n_z = lattice.shape
    n_z += MOST_ADDED_LEVELS
    swept = (n_x + 2 * RIM) * (n_y + 2 * RIM) * (n_z + 2 * RIM)
    return 4 * n_sources * n_x * n_y * n_z + (8 * LANES + 16) * swept


def _box_km(points_km: ArrayLike) -> tuple[Floats, Floats]:
    points_km = checked_positions(points_km)
    if not len(points_km):
        raise ValueError("a field needs at least one point to hold")
    return points_km.min(axis=0), points_km.max(axis=0)


def _usual_width_km(planes_km: Floats, low_km: float, high_km: float) -> float:
    widths_km = np.diff(planes_km)
    is_among = (planes_km[1:] >= low_km) & (planes_km[:-1] <= high_km)
    is_among &= widths_km > _JUMP_SHARE * (high_km - low_km)
    return float(np.median(widths_km[is_among] if is_among.any() else widths_km))

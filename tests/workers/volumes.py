"""Small 3-D volumes, and the rays between points in them."""

import math

import numpy as np

from workers.problem import P
from workers.times.volume import (
    field_lattice,
    field_spacing_km,
    ray_step_km,
    solve_fields,
    trace_rays,
)
from workers.volume import Nodes, Volume

EVEN = Nodes(np.arange(0.0, 33, 4), np.arange(0.0, 29, 4), np.arange(-2.0, 17, 2))
UNEVEN = Nodes(
    np.array([-40, -3, 5, 6, 6.5, 14, 27, 70]),
    np.array([-40, 2, 11, 11.1, 19, 70]),
    np.array([-8, -1, 0, 0.3, 4, 9, 40]),
)


def volume_of(nodes, vp):
    vp = np.broadcast_to(vp, nodes.shape)
    return Volume(nodes, np.array([vp, vp / 1.75]))


def layered(depth_km, vp, width_km=30.0):
    planes_km = np.linspace(0, width_km, 9)
    return volume_of(Nodes(planes_km, planes_km, np.array(depth_km, dtype=float)), vp)


def pairs(n_stations=8, n_rays=160, scale=1.0, seed=0):
    """Sensors from a summit to a borehole or the sea floor; then each ray's sensor and event."""
    rng = np.random.default_rng(seed)
    station_km = rng.uniform([1, 1, -1.8], [29, 27, 3], (n_stations, 3))
    event_km = rng.uniform([1, 1, 0], [29, 27, 12], (n_rays, 3))
    return scale * station_km, np.arange(n_rays) % n_stations, scale * event_km


def fields_for(volume, station_km, event_km, spacing_km=None, radius_km=math.inf, phase=P):
    points_km = np.vstack([station_km, event_km])
    spacing_km = spacing_km or field_spacing_km(volume.nodes, points_km)
    lattice = field_lattice(volume.nodes, points_km, spacing_km, radius_km)
    return solve_fields(volume, phase, station_km, lattice, radius_km)


def rays_in(volume, station_km, source, event_km, step_km=None, phase=P, **options):
    fields = fields_for(volume, station_km, event_km, phase=phase, **options)
    step_km = step_km or ray_step_km(volume.nodes, np.vstack([station_km, event_km]))
    return trace_rays(volume, phase, fields, source, event_km, step_km=step_km)

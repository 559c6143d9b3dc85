from .fields import solve_fields
from .layout import LANES, field_bytes, field_lattice, field_spacing_km, ray_step_km
from .rays import Rays, RayStatus, ray_paths, trace_rays
from .tables import Fields, field_time_and_gradient, field_time_s

__all__ = [
    "LANES",
    "Fields",
    "RayStatus",
    "Rays",
    "field_bytes",
    "field_lattice",
    "field_spacing_km",
    "field_time_and_gradient",
    "field_time_s",
    "ray_paths",
    "ray_step_km",
    "solve_fields",
    "trace_rays",
]

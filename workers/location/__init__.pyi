from .hypocentre import LAG, box_of, fit_at, make_scene, pick_tables
from .in_volume import likely_positions_km, locate_in_volume, settle_in_volume
from .posterior import Locations, best_fits, best_positions_km, locate_events, with_fixed_delays
from .region import Arrivals, Region, arrivals_between, plan_region, reach_of, solve_scene
from .tables import TableScene

__all__ = [
    "LAG",
    "Arrivals",
    "Locations",
    "Region",
    "TableScene",
    "arrivals_between",
    "best_fits",
    "best_positions_km",
    "box_of",
    "fit_at",
    "likely_positions_km",
    "locate_events",
    "locate_in_volume",
    "make_scene",
    "pick_tables",
    "plan_region",
    "reach_of",
    "settle_in_volume",
    "solve_scene",
    "with_fixed_delays",
]

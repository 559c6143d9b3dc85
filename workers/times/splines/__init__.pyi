from .model import Splines, spline_weights
from .rays import shoot_rays

__all__ = ["Splines", "shoot_rays", "spline_weights"]

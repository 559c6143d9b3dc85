"""Le Meur, Virieux and Podvin's rays."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from workers.inversion.tomography.methods.wavefronts import Method, Wanted
from workers.problem import Floats, Medium
from workers.times import splines
from workers.times.volume import Rays, RayStatus, ray_paths
from workers.volume import Nodes, Volume


def _divided(values: np.ndarray, parts: int, axis: int = 0) -> Floats:
    """With each interval along an axis in so many parts, linearly."""
    count = values.shape[axis]
    place = np.arange(parts * (count - 1) + 1) / parts
    hats = np.maximum(1 - np.abs(place[:, None] - np.arange(count)), 0)
    return np.moveaxis(np.tensordot(hats, values, (1, axis)), 0, axis)


@dataclass(frozen=True, eq=False)
class Shooting(Method):
    """A cubic B-spline of squared slowness for each node, and rays shot from the bent ones."""

    stride, entries, effort, volume_bytes = 3, 2.0, 1.5, 10_000.0

    def _finer(self, parts: int) -> Nodes:
        return Nodes(*(_divided(planes_km, parts).round(9) for planes_km in self.nodes))

    def _splines(self, ln_velocity: Floats) -> "splines.Splines":
        return splines.Splines(*super().volume(ln_velocity))

    def of_profile(self, medium: Medium) -> Floats:
        """Fitted, since splines with the trilinear model's own values would round it off."""
        planes_km = self.nodes.depth_km
        depth_km = _divided(planes_km, 4)
        weights, profiles = splines.spline_weights(planes_km, depth_km), []
        for velocity in np.exp(super().of_profile(medium)[:, : len(planes_km)]):
            squares = np.interp(depth_km, planes_km, velocity) ** -2
            fitted = np.linalg.lstsq(weights / squares[:, None], np.ones(len(squares)))[0]
            # A fit overshoots at a corner, and would put a slow zone where the model has none.
            near = sliding_window_view(np.pad(velocity**-2, 1, "edge"), 3)
            profiles.append(np.clip(fitted, near.min(axis=1), near.max(axis=1)) ** -0.5)
        return np.tile(np.log(profiles), self.nodes.size // len(planes_km))

    def volume(self, ln_velocity: Floats) -> Volume:
        """Fitted on finer nodes."""
        return self._splines(ln_velocity).trilinear(self._finer(self.stride))

    def guide(self, ln_velocity: Floats) -> Volume:
        """Coarser than the stored one, since the shots mend what it gets wrong."""
        return self._splines(ln_velocity).trilinear(self._finer(2))

    def on_volume(self, values: np.ndarray) -> np.ndarray:
        """Interpolated."""
        finer = super().on_volume(values)
        for axis in (1, 2, 3):
            finer = _divided(finer, self.stride, axis)
        return (finer if values.dtype.kind == "f" else finer.round()).astype(values.dtype)

    def rays(self, ln_velocity: Floats, wanted: Wanted) -> Rays:
        """With their derivatives by the logarithms of the splines' own velocities."""
        fields, step_km = wanted.fields, wanted.step_km
        rays = splines.shoot_rays(
            self._splines(ln_velocity), wanted.phase, ray_paths(*wanted[:-1], step_km=step_km),
            step_km=step_km, radius_km=fields.radius_km,
        )  # fmt: skip
        rays.status[~fields.is_settled[wanted.source]] = RayStatus.UNSETTLED_FIELD
        return rays

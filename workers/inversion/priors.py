"""What is believed before the picks are seen: that the model is rock, and the delays are small."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from workers import rock
from workers.inversion.profile import DEPTH, VP, VP_VS, Profile
from workers.problem import Floats

_EVEN_RISE = 0.02  # how far ln Vp may stray between two nodes, even where no rise is expected
_EVEN_RATIO = 0.6  # the change of Vp/Vs between two nodes, in units of its own spread


class Prior(NamedTuple):
    """Standard deviations about a profile, about the first depths, and about zero delays."""

    mean: Profile | None  # without one, the values are held by `ground_km` alone
    depth_km: float
    vp_km_s: float
    vp_vs: float
    delay_s: float
    ground_km: float = 0.0  # where the rock begins
    # (station, 2, 2), of the P and S delay, in place of `delay_s`.
    delay_covariance_s2: Floats | None = None

    def model_residuals(self, profile: Profile, tables: Floats | None = None) -> Floats:
        """How far a profile lies from what is believed, in standard deviations.

        With the `tables` of `Profile.nudged`, for each of them.
        """
        tables, first_km = profile.values if tables is None else tables, profile.initial_km
        parts = [((tables[DEPTH] - first_km) / self.depth_km)[..., profile.free[DEPTH]]]
        if self.mean is not None:
            for row, sigma in ((VP, self.vp_km_s), (VP_VS, self.vp_vs)):
                offset = tables[row] - self.mean.at(row, first_km)
                parts.append(offset[..., profile.free[row]] / sigma)
        parts += [*self._vp_residuals(profile, tables), *self._ratio_residuals(profile, tables)]
        return np.concatenate(parts, axis=-1)

    def _vp_residuals(self, profile: Profile, tables: Floats) -> tuple[Floats, Floats]:
        """Of each node from the usual rock at its depth, and of each rise from the usual one."""
        depth_km, vp, _ = tables[..., profile.horizons(VP)]
        usual, spread = rock.usual_vp(depth_km - self.ground_km, vp)
        expected = np.maximum(np.diff(np.log(usual)), 0)
        # Slow cover may give way to rock at any depth.
        shortfall = np.maximum(np.log(usual[..., 1:] / vp[..., :-1]), 0)
        allowed = _EVEN_RISE + 0.6 * expected + 0.5 * shortfall
        allowed += 0.1 * ((np.diff(depth_km) == 0) | profile.layered)
        return np.log(vp / usual) / spread, _heavy_tailed(
            (np.diff(np.log(vp)) - expected) / allowed
        )

    def _ratio_residuals(self, profile: Profile, tables: Floats) -> tuple[Floats, Floats]:
        horizons = profile.horizons(VP_VS)
        ratio = tables[VP_VS][..., horizons]
        # A ratio that is held fixed, or is the same at all depths, says nothing of Vp.
        if len(horizons) == 1:
            vp = np.full_like(ratio, 5.3)
        else:
            vp = profile.on_horizons(VP, tables)[..., horizons]
        usual, spread = rock.usual_vp_vs(vp)
        excess = np.log(ratio / usual) * profile.free[VP_VS].any()
        change = np.diff(excess) / (_EVEN_RATIO * np.hypot(spread[..., 1:], spread[..., :-1]))
        return excess / spread, _heavy_tailed(change)

    def bounds(self, profile: Profile) -> tuple[Floats, Floats]:
        """The least and the greatest values that rock can have, as tables like the profile's."""
        lowest, highest = np.full((2, *profile.values.shape), np.nan)
        lowest[VP], highest[VP] = rock.vp_limits(profile.values[DEPTH] - self.ground_km)
        lowest[VP_VS], highest[VP_VS] = rock.vp_vs_limits(profile.on_horizons(VP))
        return lowest, highest

    def delay_precision(self, solved: NDArray[np.bool_], sensor_km: Floats) -> Floats:
        """The inverse covariance of the solved (station, phase) delays, at these sensor depths."""
        if self.delay_covariance_s2 is None or not solved.any():
            return np.eye(int(solved.sum())) / self.delay_s**2
        both = (solved[:, 0] & solved[:, 1])[:, None, None]
        blocks = np.linalg.inv(self.delay_covariance_s2 * np.where(both, 1, np.eye(2)))
        station, phase = np.nonzero(solved)
        apart = blocks[station[:, None], phase[:, None], phase] * (station[:, None] == station)
        # Valleys hold sediment and mountains have roots, so delays may follow elevation as much as
        # they vary at all. Without this trend, the top of the model would take its place.
        height_km = sensor_km[station] - sensor_km[station].mean()
        trend = np.eye(2)[phase] * (height_km / (height_km.std() + 1e-9))[:, None]
        spread = np.linalg.inv(np.median(self.delay_covariance_s2, axis=0) * [[1, 0.9], [0.9, 1]])
        pulled = apart @ trend
        return apart - pulled @ np.linalg.solve(spread + trend.T @ pulled, pulled.T)


def _heavy_tailed(sigmas: Floats) -> Floats:
    """Mild: a sharp feature that the picks ask for costs little more than a moderate one."""
    return 2 * np.arcsinh(sigmas / 2)

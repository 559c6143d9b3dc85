"""A 1-D model of Vp and Vs, and the travel times through it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from explorer.errors import InputError
from workers.problem import EARTH_RADIUS_KM, RADIUS_KM, EarthShape, Floats, Medium
from workers.space import value_at

if TYPE_CHECKING:
    import pandas as pd

# Faster than any rock, so a larger value is in m/s.
MAX_VELOCITY_KM_S = 20.0
_SPHERE_TOLERANCE_S = 5e-5


@dataclass(frozen=True, eq=False, repr=False)
class VelocityModel:
    """Vp and Vs in km/s against depth in km below sea level.

    Make one with `from_rows`, `from_layers` or `explorer.read_model`.
    """

    medium: Medium
    layered: bool = False

    @classmethod
    def from_rows(cls, depth_km: ArrayLike, vp: ArrayLike, vs: ArrayLike) -> "VelocityModel":
        """Velocities linear between rows and constant beyond; a repeated depth is a jump.

        Parameters
        ----------
        depth_km
            The rows' depths in km below sea level, downward.
        vp, vs
            The velocities at those depths, in km/s.

        Returns
        -------
        VelocityModel
            The model.

        Examples
        --------
        >>> velsweep.VelocityModel.from_rows([0, 10], [4.5, 6.5], [2.5, 3.7])
        """
        return cls(_checked_columns("depth_km", depth_km, vp, vs))

    @classmethod
    def from_layers(cls, top_km: ArrayLike, vp: ArrayLike, vs: ArrayLike) -> "VelocityModel":
        """Constant layers; the first extends upward and the last downward without end.

        Parameters
        ----------
        top_km
            The layers' tops in km below sea level, downward.
        vp, vs
            The layers' velocities, in km/s.

        Returns
        -------
        VelocityModel
            The model.

        Examples
        --------
        >>> velsweep.VelocityModel.from_layers([0, 4], [4.5, 6.0], [2.5, 3.4])
        """
        top, layer_vp, layer_vs = _checked_columns("top_km", top_km, vp, vs)
        repeated = np.flatnonzero(np.diff(top) == 0)
        if repeated.size:
            raise InputError(
                f"two layers start at top_km = {top[repeated[0]]:g}; give each layer one row, "
                "or name the column depth_km if the rows are points of a profile"
            )
        rows = Medium(np.repeat(top, 2)[1:], *(np.repeat(v, 2)[:-1] for v in (layer_vp, layer_vs)))
        return cls(rows, layered=True)

    @classmethod
    def from_medium(cls, medium: Medium) -> "VelocityModel":
        """The model of these rows; it is layered if it changes by jumps alone.

        Parameters
        ----------
        medium
            Depths in km below sea level, then Vp and Vs in km/s, as the kernels take them.

        Returns
        -------
        VelocityModel
            The model.

        Examples
        --------
        >>> velsweep.VelocityModel.from_medium(model.medium)
        """
        model = cls.from_rows(*medium)
        depth, vp, vs = model.medium
        jump = np.diff(depth) == 0
        if not jump.any() or ((np.diff(vp) != 0) | (np.diff(vs) != 0))[~jump].any():
            return model
        tops = np.unique(np.append(depth[1:][jump], depth[0]))
        if jump[0] and (vp[0], vs[0]) != (vp[1], vs[1]):
            tops = np.append(depth[0] - 1.0, tops)  # any top serves the uppermost layer
        return cls.from_layers(tops, model.velocity("P", tops), model.velocity("S", tops))

    @property
    def reading(self) -> str:
        """How the rows are read, in words."""
        if self.layered:
            return "constant layers, the first extended upward"
        return "linear between rows, constant above and below"

    def traveltime(
        self,
        phase: str,
        distance_km: ArrayLike,
        source_depth_km: ArrayLike,
        receiver_depth_km: ArrayLike = 0.0,
        earth: EarthShape = "flat",
    ) -> Any:
        """The time of the first arrival. The arguments broadcast; NaN gives NaN.

        Parameters
        ----------
        phase
            "P" or "S".
        distance_km
            The horizontal distance in km; on a sphere, along sea level.
        source_depth_km, receiver_depth_km
            In km below sea level, so a receiver at an elevation of 800 m has -0.8.
        earth
            "flat" or "sphere".

        Returns
        -------
        float or ndarray
            The times in s.

        Examples
        --------
        >>> model.traveltime("P", [10, 20, 30], source_depth_km=5)
        """
        # Imported here so that reading and writing models does not load numba.
        from workers.earth import earth_for_rays
        from workers.times import first_arrivals

        velocity = self._column(phase)
        distance = np.asarray(distance_km, dtype=float)
        if (distance < 0).any():
            raise InputError("distance_km cannot be negative")
        if earth not in RADIUS_KM:
            raise InputError(f'earth must be "flat" or "sphere", not {earth!r}')
        ends = distance, source_depth_km, receiver_depth_km
        shape = earth_for_rays(RADIUS_KM[earth], *ends, tolerance_s=_SPHERE_TOLERANCE_S)
        times, _, _ = first_arrivals(self.medium.depth_km, velocity, *ends, shape)
        return times[()]

    def velocity(self, phase: str, depth_km: ArrayLike) -> Any:
        """Velocity in km/s at these depths; at a jump, the one below it.

        Parameters
        ----------
        phase
            "P" or "S".
        depth_km
            In km below sea level.

        Returns
        -------
        float or ndarray
            The velocities in km/s.

        Examples
        --------
        >>> model.velocity("S", [0, 2, 4])
        """
        return value_at(self.medium.depth_km, self._column(phase), depth_km, layered=False)[()]

    def average_velocity(
        self, phase: str, depth_km: ArrayLike, from_depth_km: ArrayLike = 0.0
    ) -> Any:
        """Thickness over vertical travel time between two depths, in km/s.

        Parameters
        ----------
        phase
            "P" or "S".
        depth_km, from_depth_km
            The two depths, in km below sea level. They broadcast.

        Returns
        -------
        float or ndarray
            The velocities in km/s.

        Examples
        --------
        >>> model.average_velocity("P", 8)
        """
        depth, start = np.asarray(depth_km, dtype=float), np.asarray(from_depth_km, dtype=float)
        time_s = self._vertical_time_s(phase, depth) - self._vertical_time_s(phase, start)
        apart = np.abs(depth - start) > 1e-9
        average = (depth - start) / np.where(apart, time_s, 1.0)
        return np.where(apart, average, self.velocity(phase, depth))[()]

    def to_frame(self) -> "pd.DataFrame":
        """The model as a table: `top_km, vp, vs` if layered, else `depth_km, vp, vs`.

        Returns
        -------
        DataFrame
            Depths in km below sea level, and velocities in km/s.

        Examples
        --------
        >>> model.to_frame()
        """
        import pandas as pd

        names = ["top_km" if self.layered else "depth_km", "vp", "vs"]
        rows = np.column_stack(self.medium)
        return pd.DataFrame(rows[::2] if self.layered else rows, columns=names)

    def __repr__(self) -> str:
        return f"VelocityModel ({self.reading})\n{self.to_frame().to_string(index=False)}"

    def _column(self, phase: str) -> Floats:
        return self.medium.vs_km_s if phase_number(phase) else self.medium.vp_km_s

    def _vertical_time_s(self, phase: str, depth_km: Floats) -> Floats:
        """Time straight down from the first row; negative above it."""
        rows, values = self.medium.depth_km, self._column(phase)
        to_row = np.append(0.0, np.cumsum(np.diff(rows) * _mean_slowness(values[:-1], values[1:])))
        above = np.maximum(np.searchsorted(rows, depth_km, side="right") - 1, 0)
        slowness = _mean_slowness(values[above], self.velocity(phase, depth_km))
        return to_row[above] + (depth_km - rows[above]) * slowness


def phase_number(phase: str) -> int:
    """0 for "P" and 1 for "S", in either case."""
    name = str(phase).upper()
    if name not in ("P", "S"):
        raise InputError(f'phase must be "P" or "S", not {phase!r}')
    return "PS".index(name)


def _mean_slowness(top_km_s: Floats, bottom_km_s: Floats) -> Floats:
    """Mean of 1/v across a linear gradient."""
    rise = bottom_km_s / top_km_s - 1
    safe_rise = np.where(rise == 0, 1.0, rise)
    return np.where(rise == 0, 1.0, np.log1p(safe_rise) / safe_rise) / top_km_s


def _checked_columns(depth_name: str, *columns: ArrayLike) -> Medium:
    """Copies of the three columns, or an error that names the first row at fault."""
    try:
        depth, vp, vs = (np.array(column, dtype=float, ndmin=1) for column in columns)
    except (TypeError, ValueError) as error:
        raise InputError(f"{depth_name}, vp and vs must be numbers: {error}") from None
    if not (depth.ndim == 1 and depth.size and depth.shape == vp.shape == vs.shape):
        raise InputError(f"{depth_name}, vp and vs must be lists of one length, and not empty")
    faults = {
        "a value is missing or infinite": ~np.isfinite(depth + vp + vs),
        "velocities must be above zero (leave out any water layer)": (vp <= 0) | (vs <= 0),
        "velocities must be in km/s, not m/s": vp > MAX_VELOCITY_KM_S,
        "vs must be below vp; are the two columns swapped?": vs >= vp,
        "depths must be in km, not m": np.abs(depth) > EARTH_RADIUS_KM,
        "depths must increase downward from row to row": np.append(False, depth[1:] < depth[:-1]),
    }
    for remedy, at_fault in faults.items():
        if at_fault.any():
            row = int(np.argmax(at_fault))
            raise InputError(
                f"row {row + 1} of the model ({depth_name} = {depth[row]:g}, vp = {vp[row]:g}, "
                f"vs = {vs[row]:g}): {remedy}"
            )
    return Medium(depth, vp, vs)

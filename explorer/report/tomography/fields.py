"""What the images of a 3-D model show, and where the picks give reason to show it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from explorer.imaging import MANY_RAYS
from explorer.volume_model import VolumeModel
from workers.problem import Floats, P, S
from workers.volume import Nodes, turned

_COLOURED_SHARE = 0.99  # of the shown nodes, whose values lie within the colour scale
_ROUND_LIMITS = np.array([1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])


class Mask(NamedTuple):
    """A model is shown where `score`, interpolated between the nodes, reaches `level`."""

    score: Floats  # (phase, x, y, depth), from 0 to 1
    level: float
    shortfall: str  # what the hidden parts have, with {} for the phases

    @classmethod
    def of_rays(cls, rays: NDArray[np.integer]) -> Self:
        """The score levels off, or a node with thousands of rays would vouch for its neighbours."""
        return cls(rays / (rays + MANY_RAYS), 0.5, f"fewer than {MANY_RAYS} {{}} rays a node")

    def lack(self, phases: str) -> str:
        """What the hidden parts have, in an image that needs these phases."""
        return self.shortfall.format(" or ".join(phases))


class Quantity(NamedTuple):
    """Vp and Vs to some powers. Red is the end of the scale that cracks and fluids bring."""

    name: str
    symbol: str
    unit: str
    powers: tuple[int, int]
    is_relative: bool = True  # drawn in % of each depth's mean, rather than as it is

    @property
    def label(self) -> str:
        """The symbol with its unit."""
        return f"{self.symbol} ({self.unit})" if self.unit else self.symbol

    @property
    def phases(self) -> str:
        """Those on which it depends."""
        return "".join(phase for phase, power in zip("PS", self.powers, strict=True) if power)


QUANTITIES = (
    Quantity("vp", "Vp", "km/s", (1, 0)),
    Quantity("vs", "Vs", "km/s", (0, 1)),
    Quantity("vp_vs", "Vp/Vs", "", (1, -1), is_relative=False),
    Quantity("vp_times_vs", "Vp \N{MULTIPLICATION SIGN} Vs", "km²/s²", (1, 1)),
)


class Scale(NamedTuple):
    """The colours of an image."""

    label: str
    colours: str
    low: float
    high: float
    is_logarithmic: bool = False


def round_up(value: float) -> float:
    """The first round number that is at least this."""
    decade = 10 ** np.floor(np.log10(value))
    return float(decade * _ROUND_LIMITS[np.searchsorted(_ROUND_LIMITS, value / decade - 1e-9)])


@dataclass(frozen=True, eq=False)
class Field(ABC):
    """What slices and sections can show. Positions are (..., 3) km east, north and down."""

    model: VolumeModel
    mask: Mask
    phases: str  # all of which must pass the mask

    @abstractmethod
    def image(self, position_km: Floats) -> Floats:
        """What is coloured."""

    def remark(self, depth_km: float) -> str:
        """What follows the depth in the title of a slice."""
        return ""

    def contours(self, position_km: Floats) -> tuple[Floats, Floats] | None:
        """Values to draw as lines over a section, and the levels of the lines."""
        return None

    @property
    def nodes(self) -> Nodes:
        """Those of the model."""
        return self.model.volume.nodes

    @cached_property
    def score(self) -> Floats:
        """The mask's score at each node: the worse of two, where both phases count."""
        return self.mask.score[["PS".index(phase) for phase in self.phases]].min(axis=0)

    @cached_property
    def is_shown(self) -> NDArray[np.bool_]:
        """For each node."""
        return self.score >= self.mask.level

    def margin(self, position_km: Floats) -> Floats:
        """Negative where the model is to be hidden, as it is beyond its grid."""
        return interpolated(self.model, self.score, position_km) - self.mask.level


def interpolated(model: VolumeModel, values: NDArray[Any], position_km: Floats) -> Floats:
    """Values on the nodes, at places east, north and down. Beyond the grid they are 0."""
    nodes, own_km = model.volume.nodes, turned(position_km, model.rotation_deg)
    low_km, high_km = np.array([planes[[0, -1]] for planes in nodes]).T
    is_inside = ((own_km > low_km - 1e-6) & (own_km < high_km + 1e-6)).all(axis=-1)
    return is_inside * nodes.interpolate(values, own_km)


@dataclass(frozen=True, eq=False)
class NodeField(Field):
    """Any values on the model's nodes, such as counts of rays."""

    values: NDArray[Any]  # (x, y, depth)

    def image(self, position_km: Floats) -> Floats:
        """The values themselves."""
        return self.nodes.interpolate(self.values, turned(position_km, self.model.rotation_deg))


@dataclass(frozen=True, eq=False)
class VelocityField(Field):
    """One quantity of the model."""

    quantity: Quantity

    def _of(self, velocity_km_s: Floats) -> Floats:
        powers = self.quantity.powers
        return velocity_km_s[P] ** powers[P] * velocity_km_s[S] ** powers[S]

    @cached_property
    def profile(self) -> pd.DataFrame:
        """By depth: the count, mean, and 5th and 95th percentile of the nodes that are shown."""
        shown = self._of(self.model.volume.velocity_km_s)[self.is_shown]
        by_depth = pd.Series(shown).groupby(self.nodes.position_km()[self.is_shown, 2])
        spread = {"low": by_depth.quantile(0.05), "high": by_depth.quantile(0.95)}
        return pd.DataFrame({"n_nodes": by_depth.size(), "mean": by_depth.mean(), **spread})

    def value(self, position_km: Floats) -> Floats:
        """The quantity itself."""
        number, weight = self.nodes.corners(turned(position_km, self.model.rotation_deg))
        at_corners = self.model.volume.velocity_km_s.reshape(2, -1)[:, number]
        return self._of(np.sum(at_corners * weight, axis=-1))

    def _mean(self, depth_km: Floats | float) -> Floats:
        return np.interp(depth_km, self.profile.index, self.profile["mean"])

    def image(self, position_km: Floats) -> Floats:
        """The anomaly in %, or else the quantity itself."""
        if not self.quantity.is_relative:
            return self.value(position_km)
        return 100 * (self.value(position_km) / self._mean(position_km[..., 2]) - 1)

    def remark(self, depth_km: float) -> str:
        """The mean at that depth."""
        if not self.profile.index[0] <= depth_km <= self.profile.index[-1]:
            return ""
        return f", mean {self._mean(depth_km):#.3g} {self.quantity.unit}"

    def contours(self, position_km: Floats) -> tuple[Floats, Floats] | None:
        """The quantity itself, where the colours are its anomalies."""
        if not self.quantity.is_relative:
            return None
        ends = self.profile["low"].min(), self.profile["high"].max()
        levels = MaxNLocator(10, steps=[1, 2, 2.5, 5, 10]).tick_values(*ends)
        return self.value(position_km), np.array(levels)

    @cached_property
    def scale(self) -> Scale:
        """One for all images of the field, symmetric about zero or about the median."""
        shown = self.image(
            turned(self.nodes.position_km()[self.is_shown], -self.model.rotation_deg)
        )
        symbol, is_relative = self.quantity.symbol, self.quantity.is_relative
        centre = 0.0 if is_relative else round(float(np.median(shown)), 2)
        reach = np.quantile(np.abs(shown - centre), _COLOURED_SHARE)
        limit = round_up(max(reach, 1.0 if is_relative else 0.02))
        if is_relative:
            return Scale(f"{symbol} anomaly (%)", "RdBu", -limit, limit)
        return Scale(symbol, "RdBu_r", centre - limit, centre + limit)


def fields_of(model: VolumeModel, mask: Mask) -> list[VelocityField]:
    """The quantities of which any node is shown."""
    fields = (VelocityField(model, mask, quantity.phases, quantity) for quantity in QUANTITIES)
    return [field for field in fields if field.is_shown.any()]

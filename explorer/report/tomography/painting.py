"""What slices and sections have in common: the colours, the mask, the events and the stations."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import LogLocator, MaxNLocator
from numpy.typing import NDArray

from explorer.report.tomography.fields import Field, Scale
from explorer.report.tomography.scene import Scene
from workers.problem import Floats

PIXELS = 160  # along an image's longer side
HALO: Any = [withStroke(linewidth=1.6, foreground="white")]
# Darker than the middle of the scale, so that no data cannot pass for no anomaly.
MASK_GREY = "#B8B8B8"


def colours_of(scale: Scale) -> ScalarMappable:
    """The ends of ColorBrewer's scale are left off: black events would vanish on them."""
    shades = matplotlib.colormaps[scale.colours](np.linspace(0.05, 0.95, 255))
    norm = (LogNorm if scale.is_logarithmic else Normalize)(scale.low, scale.high)
    return ScalarMappable(norm, ListedColormap(shades))


def paint(
    axes: Axes, field: Field, scale: Scale, plane_km: tuple[Floats, Floats], position_km: Floats
) -> None:
    """Colour a cut, and cover what is not to be trusted. Positions are (second, first, 3)."""
    colours, margin = colours_of(scale), field.margin(position_km)
    look: dict[str, Any] = {"norm": colours.norm, "cmap": colours.cmap, "origin": "lower"}
    half_km = np.repeat([np.diff(km[:2]) / 2 for km in plane_km], 2) * [-1, 1, -1, 1]
    extent: Any = tuple(np.ravel([km[[0, -1]] for km in plane_km]) + half_km)
    axes.imshow(field.image(position_km), extent=extent, interpolation="bilinear", **look)
    if margin.min() < 0:
        axes.contourf(*plane_km, margin, [-2, 0], colors=[MASK_GREY], zorder=1.5)
    axes.set(xlim=plane_km[0][[0, -1]], ylim=plane_km[1][[0, -1]])


def add_colour_bar(figure: Figure, scale: Scale, **place: Any) -> None:
    """One bar for all panels."""
    ticks = LogLocator(subs=(1, 3)) if scale.is_logarithmic else MaxNLocator(8, steps=[1, 2, 5, 10])
    look: dict[str, Any] = {
        "label": scale.label,
        "extend": "both",
        "ticks": ticks,
    }
    look["format"] = "%g" if scale.is_logarithmic else None
    figure.colorbar(colours_of(scale), **look, **place).minorticks_off()


def draw_events(axes: Axes, scene: Scene, at_km: Floats, is_near: NDArray[np.bool_]) -> None:
    """Earthquakes as dots that shrink as they grow many, and shots as stars."""
    size = float(np.clip(45 / np.sqrt(len(at_km)), 0.6, 2.5))
    dots_km, stars_km = at_km[is_near & ~scene.is_shot], at_km[is_near & scene.is_shot]
    axes.plot(*dots_km.T, "o", color="black", ms=size, mew=0, rasterized=len(dots_km) > 5000)
    axes.plot(*stars_km.T, "*", mfc="yellow", mec="black", ms=6, mew=0.4)


def draw_stations(axes: Axes, at_km: Floats, size: float, **look: Any) -> None:
    """As open triangles."""
    axes.plot(*at_km.T, "^", mfc="white", mec="black", ms=size, mew=0.5, zorder=3, **look)

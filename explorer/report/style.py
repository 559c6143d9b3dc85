"""The look that all figures share: the width of a journal's page, and Okabe and Ito's colours."""

import string
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

WIDTH_IN = 7.2
BLUE, SKY, ORANGE, VERMILION, GREEN = "#0072B2", "#56B4E9", "#E69F00", "#D55E00", "#009E73"
GREY, PALE_GREY, PALE_BLUE = "#666666", "#ECECEC", "#B5DBF3"

# Lines differ in pattern as well as in colour, so they survive printing in grey.
BEST: dict[str, Any] = {"color": "#003F66", "linewidth": 1.6, "label": "Best"}
REFERENCE: dict[str, Any] = {"color": VERMILION, "linestyle": "--", "label": "Reference"}
TRUTH: dict[str, Any] = {"color": ORANGE, "linestyle": (0, (1, 1.4)), "lw": 2.2, "label": "True"}

RC: Any = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "pdf.fonttype": 42,  # journals refuse the default Type 3 fonts
    "text.parse_math": False,  # a station may have a dollar sign in its name
}


def new_figure(height_in: float, width_in: float = WIDTH_IN) -> Figure:
    """An empty figure that needs no display."""
    return Figure(figsize=(width_in, height_in), layout="constrained")


def letter(panels: Iterable[Axes]) -> None:
    """Put (a), (b), ... before the panels' titles."""
    for mark, axes in zip(string.ascii_lowercase, panels, strict=False):
        axes.set_title(f"({mark}) {axes.get_title('left')}")


def legend_below(figure: Figure, panels: Iterable[Axes], most_columns: int = 5) -> None:
    """One legend for all panels, where it hides no data."""
    entries: dict[str, Any] = {}
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        columns = min(len(entries), most_columns)
        place: Any = "outside lower center"
        figure.legend(list(entries.values()), list(entries), loc=place, ncols=columns)


def padded(values: Any, share: float = 0.05, least: float = 0.01) -> tuple[float, float]:
    """Limits a little wider than the values."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    margin = max(share * (high - low), least)
    return low - margin, high + margin

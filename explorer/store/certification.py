"""The exact scores that end a sweep, and how they are stored."""

import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.store.errors import damage
from explorer.store.groups import (
    UnreadableGroupError,
    Variable,
    flush_to_disk,
    read_group,
    write_group,
)
from explorer.study import Residuals
from explorer.wording import counted
from workers.problem import Floats, Integers, Singles, Solution

GROUP = "certification"
# The searches round differently in single precision; a smaller gap is no disagreement.
DIFFERENCE_PERCENT = 0.01
_CUT_SHORT = (
    " Not every model within that difference of the winner was scored again: the station terms "
    "have several minima, so such models cannot be ranked."
)

_DIMENSIONS = {
    "models": ("certified",),
    "misfit": ("certified",),
    "fast_misfit": ("certified",),
    "event_misfit": ("certified", "event"),
    "in_sample": ("certified",),
}
_SOLUTION_DIMENSIONS = {
    "misfit": ("event",),
    "position_km": ("event", "axis"),
    "origin_s": ("event",),
    "on_face": ("event", "face"),
    "delay_s": ("station", "phase"),
}


def relative_gap(fast: Floats, exact: Floats) -> Floats:
    """The share of a swept total that the exact search took off."""
    return (fast - exact) / np.maximum(fast, np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Certification:
    """The best models and a random sample, scored with the exact search."""

    method: str  # the search of the sweep itself; unless "fast", there was nothing to correct
    models: Integers  # ascending
    misfit: Floats
    fast_misfit: Floats  # the sweep's own totals
    event_misfit: Singles
    in_sample: NDArray[np.bool_]
    residuals: Residuals | None = None  # in the best model; older stores have none
    is_cut_short: bool = False  # models were left that the largest gap could have wronged

    @property
    def best_model(self) -> int:
        """The winner; of equals, the first."""
        return int(self.models[np.argmin(self.misfit)])

    @property
    def statistics(self) -> dict[str, Any]:
        """How often and by how much the sweep's totals differed from the exact ones."""
        exact = np.maximum(self.misfit, np.finfo(float).eps)
        percent = 100 * np.abs(self.fast_misfit - self.misfit) / exact
        sample = percent[self.in_sample]
        return {
            "method": self.method,
            "n_certified": len(self.models),
            "n_sample": len(sample),
            "difference_threshold_percent": DIFFERENCE_PERCENT,
            "n_differing": int((percent > DIFFERENCE_PERCENT).sum()),
            "n_sample_differing": int((sample > DIFFERENCE_PERCENT).sum()),
            "median_difference_percent": float(np.median(percent)),
            "largest_difference_percent": float(percent.max()),
            "sample_99th_percentile_percent": float(np.percentile(sample, 99))
            if len(sample)
            else None,
            "winner_changed": int(self.models[np.argmin(self.fast_misfit)]) != self.best_model,
            "is_cut_short": self.is_cut_short,
        }

    def summary(self) -> str:
        """The statistics in words."""
        if self.method != "fast":
            return f"Certified: every model was scored with the {self.method} search."
        found = self.statistics
        certified, at_random = counted(found["n_certified"], "model"), found["n_sample"]
        differing = f"{found['n_differing']:,} of them"
        if at_random == found["n_certified"]:  # only a small grid is sampled whole
            certified = f"the whole grid ({certified}) with the exact search"
        else:
            certified += f" with the exact search: the best ones and {at_random:,} at random"
            differing += f" ({found['n_sample_differing']:,} of the random ones)"
        return (
            f"Certified {certified}. The fast search differed by over {DIFFERENCE_PERCENT} % in "
            f"{differing}; the median difference was "
            f"{found['median_difference_percent']:.3f} % and the largest "
            f"{found['largest_difference_percent']:.3f} %. "
            + ("Another model won." if found["winner_changed"] else "The winner stood.")
            + (_CUT_SHORT if self.is_cut_short else "")
        )


def write_certification(
    store: Path, certification: Certification, solutions: dict[str, Solution]
) -> None:
    """Store the results under a temporary name, so that they appear whole or not at all."""
    new, old = store / "run" / "new-certification", store / "run" / "old-certification"
    for leftover in (new, old):
        shutil.rmtree(leftover, ignore_errors=True)
    write_group(
        new,
        {name: Variable(axes, getattr(certification, name)) for name, axes in _DIMENSIONS.items()},
        {
            "statistics": certification.statistics,
            "solutions": list(solutions),
            "has_residuals": certification.residuals is not None,
        },
    )
    if certification.residuals is not None:
        used_s, cut_s = certification.residuals
        by_pick = {"used_s": Variable(("pick",), used_s)}
        if cut_s is not None:
            by_pick["cut_s"] = Variable(("cut_pick",), cut_s)
        write_group(new / "residuals", by_pick, {})
    for which, solution in solutions.items():
        variables = {
            name: Variable(axes, getattr(solution, name))
            for name, axes in _SOLUTION_DIMENSIONS.items()
        }
        write_group(new / which, variables, {})
    flush_to_disk(new)
    if (store / GROUP).exists():
        (store / GROUP).rename(old)
    new.rename(store / GROUP)
    shutil.rmtree(old, ignore_errors=True)


def read_certification(store: Path) -> tuple[Certification, dict[str, Solution]]:
    """The certification, and the solutions named "best" and, if there is one, "reference"."""
    try:
        arrays, attributes = read_group(store / GROUP)
        solutions = {
            which: Solution(**read_group(store / GROUP / which)[0])
            for which in attributes["solutions"]
        }
        residuals = None
        if attributes.get("has_residuals"):
            by_pick = read_group(store / GROUP / "residuals")[0]
            residuals = Residuals(by_pick["used_s"], by_pick.get("cut_s"))
    except UnreadableGroupError as error:
        raise damage(store, f"in {GROUP}, {error}") from error
    found = attributes["statistics"]
    method, is_cut_short = found["method"], found.get("is_cut_short", False)
    return Certification(
        method, **arrays, residuals=residuals, is_cut_short=is_cut_short
    ), solutions

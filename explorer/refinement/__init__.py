"""Improve a sweep's best model off the grid, and estimate its errors."""

from explorer.refinement.jackknifing import Jackknife, jackknife
from explorer.refinement.refining import Refinement, refine

__all__ = ["Jackknife", "Refinement", "jackknife", "refine"]

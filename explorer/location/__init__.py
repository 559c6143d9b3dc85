"""Locate a catalogue in one model, or in two to compare them."""

from explorer.location.catalogue import Catalogue
from explorer.location.comparison import Comparison, compare
from explorer.location.locating import locate

__all__ = ["Catalogue", "Comparison", "compare", "locate"]

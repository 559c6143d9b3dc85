"""Questions put to a store: the best models, those that fit as well, and the misfit surface."""

from explorer.analysis.sweep import Sweep, open_store

__all__ = ["Sweep", "open_store"]

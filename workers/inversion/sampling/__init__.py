"""Markov chains over 1-D models with any number of nodes, their events, and the errors."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

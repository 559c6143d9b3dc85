"""Cubic B-splines of squared slowness, and the rays that are shot through them."""

import lazy_loader

# The stub beside this file lists the names, and each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""Imported for a study's local workers while the driver is still busy with its own imports."""

import gc

from explorer.parallel import collection_paused

with collection_paused():
    import explorer.planning.search
    import explorer.sweep.preload  # noqa: F401

    gc.freeze()  # modules last as long as the worker, so no collection need look at them

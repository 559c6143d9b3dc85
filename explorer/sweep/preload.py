"""Imported for local workers while the driver is still reading the picks."""

import warnings
from contextlib import suppress

import explorer.parallel.carrier
import explorer.sweep.tasks  # noqa: F401
from workers.space import ModelSpace, Node

# numba takes most of a second to set itself up, on the first call of any kernel. A failure here
# would only end the template; it comes up again in the first task, which reports it.
with suppress(Exception), warnings.catch_warnings(action="ignore"):
    ModelSpace((Node((0.0,), (5.0,)),), (Node((0.0,), (1.7,)),)).medium(0)

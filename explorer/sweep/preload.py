"""Imported by a local worker as it starts, while the driver is still reading the picks."""

import explorer.sweep.tasks  # noqa: F401

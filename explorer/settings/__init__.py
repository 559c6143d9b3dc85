"""The settings of a study, read from TOML and checked before any other file is opened."""

from explorer.settings.loading import load_settings
from explorer.settings.sections import Settings

__all__ = ["Settings", "load_settings"]

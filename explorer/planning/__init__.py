"""Before a sweep: settings fitted to the data (`init`), and what the sweep will cost (`check`)."""

from explorer.planning.checking import Check, check
from explorer.planning.fitting import fit_settings

__all__ = ["Check", "check", "fit_settings"]

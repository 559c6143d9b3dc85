"""What a core has to tell the user, although the work goes on."""

import multiprocessing
import warnings

told: list[str] = []


class KernelWarning(UserWarning):
    """The kernels run, but not as they should."""


def tell_once(text: str) -> None:
    """Warn, unless that was done. A worker process only notes it, for its driver to tell."""
    if text not in told:
        told.append(text)
        if multiprocessing.parent_process() is None:
            warnings.warn(text, KernelWarning, stacklevel=2)

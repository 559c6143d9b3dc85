"""The numba decorators."""

import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from workers.jit import internals
from workers.jit.cache import KernelFiles

Function = TypeVar("Function", bound=Callable[..., Any])

# numba computes in float64 unless told otherwise, and compiles a function again for each
# integer constant it is called with. These casts prevent both; to a reader they are plain numbers.
Single = float
single = cast(Callable[[float], Single], np.float32)
whole = cast(Callable[[int], int], np.int64)

# For tests: an index out of range raises IndexError, and the kernels run several times slower.
CHECKS_BOUNDS = os.environ.get("VELSWEEP_CHECK_BOUNDS", "") not in ("", "0")
# With NUMBA_DISABLE_JIT no kernel can run, but the readers must still import.
_IS_DISABLED = numba.config.DISABLE_JIT  # type: ignore[attr-defined]

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "boundscheck": CHECKS_BOUNDS}
_SUBROUTINE_OPTIONS = _OPTIONS | internals.SUBROUTINE_OPTIONS
INLINE_OPTIONS: Any = {
    **_SUBROUTINE_OPTIONS,
    **internals.UNCOUNTED_OPTIONS,
    "forceinline": not CHECKS_BOUNDS,
}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: cached, and free of the GIL."""
    if _IS_DISABLED:
        return function
    if function.__closure__:
        raise TypeError("a kernel cannot be a closure: the cache would not see its values change")
    dispatcher = numba.njit(**_OPTIONS, **internals.KERNEL_OPTIONS)(function)
    files = KernelFiles(function, mode=(CHECKS_BOUNDS, internals.USES_FRAGMENTS))
    return cast(Function, internals.as_kernel(dispatcher, subroutine(function), files))


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _fragment(function, _SUBROUTINE_OPTIONS)


def inline(function: Function) -> Function:
    """Compile a function into its callers. Only kernels may call it, and it cannot allocate."""
    return _fragment(function, INLINE_OPTIONS)


def _fragment(function: Function, options: dict[str, Any]) -> Function:
    if _IS_DISABLED:
        return function
    return cast(Function, internals.as_fragment(numba.njit(**options)(function)))

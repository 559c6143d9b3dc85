"""All that reaches into numba beyond its interface for extensions, and what to do without it.

`fragments` only saves time, and is used with the versions of numba that it was tried with. Others
compile in numba's own way. If compiled code cannot be stored or restored, it is compiled afresh.
"""

import os
import pickle
from contextlib import suppress
from typing import Any

import numba

from workers.jit.cache import KernelFiles, failure_to_save_told

_OLDEST_TRIED, _NEWEST_TRIED = (0, 62), (0, 68)
_VERSION = tuple(int(part) for part in numba.__version__.split(".")[:2])
_IS_PLAIN = os.environ.get("VELSWEEP_PLAIN_NUMBA", "") not in ("", "0")
USES_FRAGMENTS = _OLDEST_TRIED <= _VERSION <= _NEWEST_TRIED and not _IS_PLAIN

KERNEL_OPTIONS: dict[str, Any] = {"no_cfunc_wrapper": True}
SUBROUTINE_OPTIONS: dict[str, Any] = {**KERNEL_OPTIONS, "no_cpython_wrapper": True}
# Without numba's runtime there is no atomic reference counting around every array argument.
UNCOUNTED_OPTIONS: dict[str, Any] = {"_nrt": False}

if USES_FRAGMENTS:
    from workers.jit.internals import fragments

    KERNEL_OPTIONS["pipeline_class"] = fragments.KernelCompiler
    SUBROUTINE_OPTIONS["pipeline_class"] = fragments.FragmentCompiler


def as_fragment(dispatcher: Any) -> Any:
    """Adapt the dispatcher of a function that only kernels call."""
    if USES_FRAGMENTS:
        dispatcher.__class__ = fragments.FragmentDispatcher
    return dispatcher


def as_kernel(dispatcher: Any, fragment: Any, files: KernelFiles) -> Any:
    """Adapt a kernel's dispatcher: other kernels call `fragment`, and `files` keep its code."""
    dispatcher._cache = _Cache(files)
    if USES_FRAGMENTS:
        dispatcher.fragment, dispatcher.__class__ = fragment, fragments.KernelDispatcher
    return dispatcher


def entry_point(kernel: Any, kinds: tuple[Any, ...]) -> tuple[int, Any]:
    """The address of a kernel's machine code for arguments of these kinds, and its result's."""
    kernel.compile(kinds)
    compiled = kernel.overloads[kinds]
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    return address, compiled.signature.return_type


def call_entry_point(
    context: Any, builder: Any, address: Any, result: Any, kinds: Any, values: Any
) -> Any:
    """Emit a call of an `entry_point`, which passes on whatever that raises."""
    convention = context.call_conv
    function = builder.bitcast(address, convention.get_function_type(result, kinds).as_pointer())
    status, value = convention.call_function(builder, function, result, kinds, values)
    with builder.if_then(status.is_error, likely=False):
        convention.return_status_propagate(builder, status)
    return value


class _Cache:
    """Stands in for numba's cache, in which two processes can mix up each other's code."""

    cache_path = None

    def __init__(self, files: KernelFiles) -> None:
        self._files = files

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            from numba.core.compiler import CompileResult

            context.refresh()
            content = self._files.read(context.codegen().magic_tuple(), _spelt(signature))
            saved_for, parts = pickle.loads(content)
            if saved_for == signature:
                return CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with failure_to_save_told():
            from numba.core.serialize import dumps

            if not compiled.library.has_dynamic_globals:  # addresses hold in this process only
                content = dumps((signature, compiled._reduce()))
                self._files.write(compiled.codegen.magic_tuple(), _spelt(signature), content)


def _spelt(signature: Any) -> str:
    return ", ".join(map(str, signature))

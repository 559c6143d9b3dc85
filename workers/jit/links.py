"""Lets one kernel call another's machine code, where a plain call would compile a copy of it."""

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, models, register_model, unbox

from workers.jit.internals import call_entry_point, entry_point
from workers.jit.lanes import intrinsic


class Link:
    """A kernel, compiled for arguments of these kinds. Pass it to a kernel, which uses `call`."""

    def __init__(self, kernel: Any, *examples: Any) -> None:
        kinds = tuple(map(numba.typeof, examples))
        self.address, result = entry_point(kernel, kinds)
        self._numba_type_ = _LinkType(result, kinds)


class _LinkType(types.Type):
    def __init__(self, result: Any, kinds: tuple[Any, ...]) -> None:
        self.result, self.kinds = result, kinds
        super().__init__(f"Link({kinds} -> {result})")


@register_model(_LinkType)
class _LinkModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.IntType(8).as_pointer())


@unbox(_LinkType)
def _unbox(kind: Any, link: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(link, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@intrinsic
def call(typing: Any, link: Any, arguments: Any) -> Any:
    """Call a link with a tuple of arguments."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(cgutils.unpack_tuple(builder, values[1]), arguments, link.kinds, strict=True)
        cast = [context.cast(builder, value, kind, wanted) for value, kind, wanted in given]
        return call_entry_point(context, builder, values[0], link.result, link.kinds, cast)

    return link.result(link, arguments), build

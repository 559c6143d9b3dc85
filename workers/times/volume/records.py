"""Bundles that are made anew for each call of a kernel."""

from typing import Any, ClassVar

from workers.jit.bundles import Bundle


class Record(Bundle):
    """Its arrays have the same types in every instance, so numba's type is worked out only once.
    That takes as long as bending a hundred rays."""

    _types: ClassVar[dict[type, Any]] = {}

    @property
    def _numba_type_(self) -> Any:
        if type(self) not in self._types:
            self._types[type(self)] = super()._numba_type_
        return self._types[type(self)]

"""What the workers do for `sample`."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from workers.inversion.sampling import Guide, Memory, Pilot, States, Stretch, Target, course
from workers.problem import Medium

PRELOAD = (__name__,)
_GUIDES_KEPT = 4
_ALONE = threading.Lock()


@contextmanager
def _on_one_thread() -> Iterator[None]:
    """Sums must not depend on how many threads share them, and that limit is the whole process's.

    A chain holds the GIL for much of its time, so a worker's threads lose little by taking turns.
    """
    with _ALONE, threadpool_limits(1):
        yield


def fly_pilot(*arguments: Any) -> Pilot:
    """`course.fly_pilot`."""
    with _on_one_thread():
        return course.fly_pilot(*arguments)


class ChainJob:
    """The chains of one posterior. A worker keeps the guides of those that it has run of late."""

    def __init__(self, target: Target, seed: int) -> None:
        self._target, self._seed = target, seed
        self._guides: dict[int, Guide] = {}

    def warm_up(self, chain: int, pilot: Memory, start: Medium) -> Memory:
        """What the chain learns on its way into the posterior."""
        with _on_one_thread():
            return course.warm_up(self._target, pilot, start, self._seed, chain)

    def stretch(
        self, chain: int, number: int, memory: Memory, before: States, n_draws: int
    ) -> Stretch:
        """The next draws of a chain."""
        with _on_one_thread():
            guide = self._guides.pop(chain, None) or course.guide_of(self._target, memory)
            self._guides = dict([*self._guides.items(), (chain, guide)][-_GUIDES_KEPT:])
            return course.run_stretch(guide, before, n_draws, self._seed, chain, number)

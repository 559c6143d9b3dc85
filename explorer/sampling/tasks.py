"""What the workers do for `sample`."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from workers.inversion.sampling import Guide, Memory, Pilot, States, Stretch, Target, course

PRELOAD = (__name__,)
_MOST_GUIDES = 8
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


def warm_up(*arguments: Any) -> Memory:
    """`course.warm_up`."""
    with _on_one_thread():
        return course.warm_up(*arguments)


class ChainJob:
    """The chains of one posterior, which share what some of them learnt as they warmed up."""

    def __init__(self, target: Target, memories: Sequence[Memory], seed: int) -> None:
        self._target, self._seed, self._anchors = target, seed, memories[0].anchors
        self._pictures = [memory.picture for memory in memories[:_MOST_GUIDES]]
        self._guides: list[Guide] = []

    def stretch(self, chain: int, number: int, before: States, n_draws: int) -> Stretch:
        """The next draws of a chain."""
        with _on_one_thread():
            if not self._guides:
                self._guides = course.guides_of(self._target, self._anchors, self._pictures)
            return course.run_stretch(self._guides, before, n_draws, self._seed, chain, number)

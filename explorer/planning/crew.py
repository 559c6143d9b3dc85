"""The workers of a study, to whom it hands plain functions."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from explorer.parallel import Progress, TaskPool

if TYPE_CHECKING:
    from distributed import Client

Result = TypeVar("Result")

# What local workers import as they start.
PRELOAD = ("explorer.planning.preload",)


class Errands:
    """The job of a pool whose every task says itself what to call."""

    def run(self, errand: Callable[[], Result]) -> Result:
        """Call it."""
        return errand()


class Crew:
    """A pool of `Errands`."""

    def __init__(self, pool: TaskPool) -> None:
        self._pool = pool
        self.note = pool.progress.note

    def each(
        self, stage: str, errands: Sequence[Callable[[], Result]], unit: str = "fit"
    ) -> list[Result]:
        """The results of these errands, in order; they must pickle."""
        # The pace of a few unlike errands would foretell nothing.
        self._pool.progress.begin(stage, total=len(errands) * (len(errands) > 2), unit=unit)
        return self._pool.map(stage.capitalize(), "run", [(errand,) for errand in errands])

    def one(self, stage: str, function: Callable[..., Result], *arguments: Any) -> Result:
        """The result of a single call."""
        return self.each(stage, [partial(function, *arguments)])[0]


@contextmanager
def crew_of(client: "Client | None", progress: Progress) -> Iterator[Crew]:
    """The workers of a client; without one, this process."""
    with TaskPool(client, Errands(), progress, "The stages that are done are kept.") as pool:
        yield Crew(pool)

"""Notice workers that will never finish a task, although Dask counts no failure.

When a worker's lifetime ends, Dask gives its task to the next one. When it fills most of its
memory, Dask pauses it until it has less. Either can go on for ever.
"""

import time
from contextlib import suppress
from typing import TYPE_CHECKING

from explorer.wording import format_duration

if TYPE_CHECKING:
    from distributed import Client

    from explorer.parallel.carrier import Condition

LONGER_LIFE = "Raise walltime in the profile, or the workers' --lifetime"
_LIVES_ALLOWED = 3  # a task that fits may still be begun too late in a life or two
_PAUSE_SECONDS = 120.0
_ASK_SECONDS = 15.0  # and ever more rarely, as every worker is asked
_REPLY_SECONDS = 5.0  # one silent worker must not hold the others' results up


class StallWatch:
    """Times the wait for one result. Time without workers, as in a queue, does not count."""

    def __init__(self, client: "Client", shorter_tasks: str = "") -> None:
        self._client = client
        self._remedy = "; or ".join(filter(None, [LONGER_LIFE, shorter_tasks]))
        self._checked_at = time.monotonic()
        self._waited_s = self._asked_s = 0.0
        self._paused_s: float | None = None  # how far into the wait all work had ceased

    def _conditions(self) -> dict[str, "Condition"]:
        from explorer.parallel.carrier import condition

        with suppress(OSError):
            return self._client.run(condition, on_error="ignore", callback_timeout=_REPLY_SECONDS)
        return {}

    def check(self, has_workers: bool) -> str | None:
        """Why the wait is hopeless, and the remedy; None while it is not."""
        before, self._checked_at = self._checked_at, time.monotonic()
        self._waited_s += (self._checked_at - before) * has_workers
        if self._waited_s - self._asked_s < max(_ASK_SECONDS, self._waited_s / 20):
            return None
        workers, self._asked_s = self._conditions(), self._waited_s
        return self._outlived(workers) or self._paused(workers) if workers else None

    def _outlived(self, workers: dict[str, "Condition"]) -> str | None:
        lifetime_s = max(worker.lifetime_s for worker in workers.values())
        if self._waited_s < _LIVES_ALLOWED * lifetime_s:
            return None
        return (
            f"no task has ended in {format_duration(self._waited_s)} of work, as each worker "
            f"leaves after {format_duration(lifetime_s)} and the next starts afresh. {self._remedy}"
        )

    def _paused(self, workers: dict[str, "Condition"]) -> str | None:
        paused = [address for address, worker in workers.items() if worker.is_paused]
        if not paused or any(worker.is_busy for worker in workers.values()):
            self._paused_s = None
        elif self._paused_s is None:
            self._paused_s = self._waited_s
        elif self._waited_s - self._paused_s > _PAUSE_SECONDS:
            return (
                f"Dask has paused the worker {paused[0]} for lack of memory, and no other is at "
                "work. Start the workers again with a larger --memory-limit"
            )
        return None

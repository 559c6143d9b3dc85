"""Feed tasks to the workers, a few at a time, and retry those that fail.

Dask is imported only where there is a client: a small job is done before it would have loaded.
"""

import pickle
import queue
import time
import uuid
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from explorer.errors import InputError, VelsweepError
from explorer.parallel.progress import Progress
from explorer.parallel.signals import raise_if_stopped
from explorer.parallel.stalls import StallWatch
from workers.notices import tell_once

if TYPE_CHECKING:
    from distributed import Client, Future

LOST_SCHEDULER = "The connection to the Dask scheduler was lost. Run the command again."
_ATTEMPTS = 3
_MOST_FAILED_TASKS = 3  # beyond this the fault is hardly with the tasks
_TASKS_PER_THREAD = 2  # one running, and one waiting so that the thread never idles
_TICK_SECONDS = 0.5
_CENSUS_SECONDS = 2.0
_FETCH_SECONDS = 60
_LOCAL_START_SECONDS = 180


class Task(NamedTuple):
    """A call of a method of the job."""

    label: str
    method: str
    arguments: tuple[Any, ...]
    attempt: int = 1
    number: int = 0  # the caller's own, to tell tasks apart by


def _cause(error: BaseException | None) -> str:
    from distributed import KilledWorker

    if isinstance(error, KilledWorker):
        return "its worker died each time, perhaps for lack of memory"
    if isinstance(error, VelsweepError):
        return str(error)
    return f"{type(error).__name__}: {error}"


class TaskPool:
    """The workers of a client, set up for one job; without a client, this process.

    The job is any object that pickles. Each worker gets one copy, which its threads share. If it
    has an attribute `stopped`, that becomes true when the pool closes, so a long task can give up.
    `kept` ends the message of a failure, to say what survives it. `shorter_tasks` tells the user
    how to make the tasks shorter, if there is a way.
    """

    def __init__(
        self, client: "Client | None", job: object, progress: Progress | None = None,
        kept: str = "", shorter_tasks: str = "",
    ) -> None:  # fmt: skip
        self.progress = Progress() if progress is None else progress
        self._client: Any = client
        self._job = job
        self._kept, self._shorter_tasks = kept, shorter_tasks
        self._name = f"velsweep-{uuid.uuid4().hex}"
        self._in_flight: dict[Future, Task] = {}
        self._ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._threads = 0
        self._counted_at = self._staffed_at = time.monotonic()

    def __enter__(self) -> Self:
        if self._client is None:
            return self
        from explorer.parallel.carrier import JobCarrier, check_versions

        check_versions(self._client)
        # A worker that dies meanwhile breaks this off before the others are known to have the job.
        carrier = JobCarrier(self._job)
        for _ in range(_ATTEMPTS):
            with suppress(OSError):
                self._client.register_plugin(carrier, name=self._name)
                break
        return self

    def __exit__(self, *error: object) -> None:
        if self._client is None:
            return
        # With a time limit, as the scheduler or a worker may be gone or stuck.
        with suppress(Exception):
            self._client.sync(self._withdraw, callback_timeout=1)

    async def _withdraw(self) -> None:
        await self._client.cancel(list(self._in_flight), asynchronous=True)
        await self._client.unregister_worker_plugin(self._name)

    def _room(self) -> int:
        """How many more tasks may be submitted now."""
        if self._client.status != "running":
            raise VelsweepError(LOST_SCHEDULER)
        if not self._threads or time.monotonic() - self._counted_at > _CENSUS_SECONDS:
            with suppress(OSError):
                self._threads = self.progress.n_cores = sum(self._client.nthreads().values())
            self._counted_at = time.monotonic()
            if self._threads:
                self._staffed_at = self._counted_at
            self._require_local_workers()
        return _TASKS_PER_THREAD * max(self._threads, 1) - len(self._in_flight)

    def _require_local_workers(self) -> None:
        """A queue may keep workers back for days, but local ones come at once or never."""
        from distributed import LocalCluster

        cluster = self._client.cluster
        is_late = self._counted_at - self._staffed_at > _LOCAL_START_SECONDS
        if is_late and isinstance(cluster, LocalCluster) and cluster.worker_spec:
            raise VelsweepError(
                f"No worker process has started in {_LOCAL_START_SECONDS} s. Check the limits on "
                "memory, processes and open files (ulimit -a), or try fewer --workers."
            )

    def _submit(self, task: Task) -> None:
        import dask

        from explorer.parallel.carrier import pack, perform

        key = f"{task.method}-{uuid.uuid4().hex}"
        # A fine 3-D model is large, and Dask's advice about that is not for our users.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"}):
            future = self._client.submit(
                perform, self._name, task.method, pack(task.arguments), key=key
            )
        self._in_flight[future] = task
        future.add_done_callback(self._ended.put)

    def _next_ended(self) -> tuple[Task, Any, BaseException | None] | None:
        """A task with its result or its error, unless none ends soon."""
        try:
            future = self._ended.get(timeout=_TICK_SECONDS)
        except queue.Empty:
            return None
        # Results are fetched one at a time, so that blocks cannot pile up in the driver.
        if future.done():
            try:
                result, notices = pickle.loads(future.result(timeout=_FETCH_SECONDS))
                for notice in notices:
                    tell_once(notice)
                return self._in_flight.pop(future), result, None
            except Exception as error:
                if not isinstance(error, TimeoutError) or future.status == "error":
                    return self._in_flight.pop(future), None, error
        # The result was lost with its worker, and the scheduler is having it computed again.
        future.add_done_callback(self._ended.put)
        return None

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Any]]:
        """Each task with its result, as they finish. Failures are raised after the rest is done."""
        return self._run_here(tasks) if self._client is None else self._run_on_workers(tasks)

    def _run_here(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Any]]:
        for task in tasks:
            raise_if_stopped()
            yield task, getattr(self._job, task.method)(*task.arguments)
            self.progress.tick()

    def _run_on_workers(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Any]]:
        waiting, retries = iter(tasks), deque[Task]()
        failures: list[tuple[Task, BaseException]] = []
        watch = StallWatch(self._client, self._shorter_tasks)
        while len(failures) < _MOST_FAILED_TASKS:
            for _ in range(self._room()):
                if task := retries.popleft() if retries else next(waiting, None):
                    self._submit(task)
                else:
                    break
            if not self._in_flight:
                break
            ended = self._next_ended()
            raise_if_stopped()
            if ended is not None:
                task, result, error = ended
                if error is None:
                    yield task, result
                elif isinstance(error, InputError):  # another attempt cannot mend it
                    raise error
                elif task.attempt < _ATTEMPTS:
                    retries.append(task._replace(attempt=task.attempt + 1))
                else:
                    failures.append((task, error))
                    self.progress.note(f"{task.label} keeps failing: {_cause(error)}")
                watch = StallWatch(self._client, self._shorter_tasks)
            elif stall := watch.check(self._threads > 0):
                oldest = next(iter(self._in_flight.values()))
                raise VelsweepError(f"{oldest.label} cannot end: {stall}. {self._kept}".rstrip())
            self.progress.tick()
        if failures:
            task, error = failures[0]
            others = f" So did {len(failures) - 1} more." if failures[1:] else ""
            raise VelsweepError(
                f"{task.label} failed {_ATTEMPTS} times: {_cause(error)}.{others} "
                f"{self._kept}".rstrip()
            ) from error

    def map(
        self,
        label: str,
        method: str,
        calls: Sequence[tuple[Any, ...]],
        counts: Sequence[int] | None = None,
    ) -> list[Any]:
        """The results of these calls, in order. Each advances the progress by its count, or 1."""
        tasks = (
            Task(f"{label} (part {number + 1} of {len(calls)})", method, arguments, number=number)
            for number, arguments in enumerate(calls)
        )
        results: list[Any] = [None] * len(calls)
        for task, result in self.run(tasks):
            results[task.number] = result
            self.progress.advance(1 if counts is None else counts[task.number])
        return results

    def call(self, label: str, method: str, *arguments: Any) -> Any:
        """The result of a single task."""
        [(_, result)] = self.run([Task(label, method, arguments)])
        return result

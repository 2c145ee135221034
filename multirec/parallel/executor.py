"""Hand tasks to workers, keeping related tasks on one worker."""

import os
import queue
import threading
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from threadpoolctl import threadpool_limits

from multirec.errors import InputError

Result = TypeVar("Result")


class Workers(Protocol):
    def available(self, wanted: int) -> list[Hashable]:
        """The workers that can take tasks now. More than `wanted` need not be started."""

    def call(self, worker: Any, task: Callable[..., Result], arguments: Sequence[Any]) -> Result:
        """Run a task, and wait for it. If the worker dies, the task is run again."""

    def close(self) -> None: ...


class Executor:
    """With no workers, tasks run in this process."""

    def __init__(self, workers: Workers | None = None) -> None:
        self._workers = workers
        self._homes: dict[Hashable, Hashable] = {}

    @property
    def is_local(self) -> bool:
        return self._workers is None

    def map(self, task: Callable[..., Result], calls: Sequence[Sequence[Any]]) -> list[Result]:
        """`task(*arguments)` for each of `calls`, in order."""
        return in_order(self.as_finished(task, calls))

    def as_finished(
        self,
        task: Callable[..., Result],
        calls: Sequence[Sequence[Any]],
        keys: Sequence[Hashable] | None = None,
    ) -> Iterator[tuple[int, Result]]:
        """Yield each call's position and result. A key stays with the worker that first had it."""
        if self._workers is None:
            yield from ((i, task(*arguments)) for i, arguments in enumerate(calls))
            return
        workers = self._workers
        own: dict[Hashable, deque[int]] = {w: deque() for w in workers.available(len(calls))}
        anyones: deque[int] = deque()
        for i in range(len(calls)):
            own.get(self._homes.get(keys[i]) if keys else None, anyones).append(i)
        finished: queue.SimpleQueue[tuple[int, Any, BaseException | None]] = queue.SimpleQueue()

        def feed(worker: Hashable) -> None:
            while True:
                try:
                    i = (own[worker] or anyones).popleft()
                except IndexError:
                    return
                if keys:
                    self._homes[keys[i]] = worker
                try:
                    finished.put((i, workers.call(worker, task, calls[i]), None))
                except BaseException as error:
                    finished.put((i, None, error))
                    return

        for worker in own:
            threading.Thread(target=feed, args=(worker,), daemon=True).start()
        try:
            for _ in calls:
                i, result, error = _next(finished)
                if error:
                    raise error
                yield i, result
        finally:
            for waiting in (anyones, *own.values()):
                waiting.clear()


def in_order(results: Iterator[tuple[int, Result]]) -> list[Result]:
    return [result for _, result in sorted(results, key=lambda pair: pair[0])]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def executor(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    """Workers last as long as the block. BLAS gets one thread: the matrices here are small."""
    if jobs is not None and (jobs < 1 or scheduler):
        raise InputError(
            "jobs must be 1 or more, and cannot go with a scheduler. Give one of them."
        )
    workers: Workers | None = None
    if scheduler:
        from multirec.parallel.cluster import Cluster

        workers = Cluster(scheduler)
    elif jobs and jobs > 1:
        from multirec.parallel.processes import Processes

        workers = Processes(jobs)
    try:
        with threadpool_limits(1, user_api="blas"):
            yield Executor(workers)
    finally:
        if workers:
            workers.close()


def _next(finished: "queue.SimpleQueue[Result]") -> Result:
    while True:
        try:
            return finished.get(timeout=0.5)  # an endless wait would not see Ctrl-C on Windows
        except queue.Empty:
            continue

"""Workers of a Dask cluster. They need multirec installed, and no shared file system."""

import inspect
import logging
import pickle
import time
import uuid
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import cloudpickle

from multirec.errors import InputError, WorkerError
from multirec.parallel.task import run_task
from multirec.version import __version__

Result = TypeVar("Result")

_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_LOOKS = 3.0
_SECONDS_PAUSED = 30.0  # a worker may go on, once it has collected its garbage
_THIS_PROCESS = uuid.uuid4().hex
_MORE_MEMORY = "Start the workers with a higher memory limit, such as 4GB each."


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                'a scheduler needs Dask. Install the extra: pip install ".[cluster]" in a clone.'
            ) from None
        self._lost, self._said = distributed.KilledWorker, set[str]()
        try:
            self._client = distributed.Client(
                address, timeout=_SECONDS_TO_CONNECT, set_as_default=False
            )
        except Exception as error:  # each of Dask's protocols fails in its own way
            problem = f"no Dask scheduler answers ({error}). Check the address, and that it runs."
            if address.startswith(("tls://", "wss://")):
                problem = (
                    f"no secure connection to a Dask scheduler can be made ({error}). Check the "
                    "address, and give ca-file, client.cert and client.key under "
                    "distributed.comm.tls in Dask's configuration."
                )
            raise InputError.at(address, problem) from None

    def available(self, wanted: int) -> list[Hashable]:
        """Waits for a first worker, which a batch queue may be slow to start.

        An adaptive cluster starts workers only for tasks that wait, so it is given some.
        """
        while not (workers := self._working()):
            with _reaching_the_scheduler():
                requests = self._client.map(abs, range(max(wanted, 1)), pure=False)
            while not self._finishes(requests[0]) and not self._working():
                pass
        return [*sorted(workers)]

    def call(self, worker: str, task: Callable[..., Result], arguments: Sequence[Any]) -> Result:
        message = cloudpickle.dumps((task, arguments)), __version__, _THIS_PROCESS
        while True:
            with _reaching_the_scheduler():
                future = self._client.submit(
                    _run, *message, pure=False, workers=[worker], allow_other_workers=True
                )
            if self._finishes(future):
                break
            future.cancel()  # Dask gives a new task to a worker that is not paused
        try:
            return future.result()
        except self._lost:
            raise WorkerError(f"Dask workers kept dying on one task. {_MORE_MEMORY}") from None
        except Exception:
            if future.status == "error":
                raise
            raise _scheduler_lost() from None

    def close(self) -> None:
        self._client.close()

    def _finishes(self, future: Any) -> bool:
        """Wait for a task. It is given up if it is stuck on a paused worker, and others are not."""
        moving = time.monotonic()
        while True:
            with suppress(Exception):  # the wait ran out, or `call` will raise the error
                future.exception(timeout=_SECONDS_BETWEEN_LOOKS)
            if future.status != "pending":
                return True
            workers = self._workers()
            paused = {name for name, about in workers.items() if about["status"] == "paused"}
            stuck = {name for name in paused if not _is_executing(workers[name])}
            if not workers:
                self._say("Waiting for the Dask cluster to start a worker.")
            for name in paused:
                self._say(f"Dask paused the worker {name}, which is short of memory.")
            if stuck and len(paused) < len(workers):
                with _reaching_the_scheduler():
                    held = self._client.processing(sorted(stuck))
                if any(future.key in keys for keys in held.values()):
                    return False
            if not stuck or len(stuck) < len(workers):
                moving = time.monotonic()
            elif time.monotonic() - moving > _SECONDS_PAUSED:
                raise WorkerError(
                    f"Dask has paused every worker for lack of memory. {_MORE_MEMORY}"
                )

    def _workers(self) -> dict[str, Any]:
        ask = self._client.scheduler_info
        # Later versions of Dask list only a few workers unless they are asked for all
        every = {"n_workers": -1} if "n_workers" in inspect.signature(ask).parameters else {}
        with _reaching_the_scheduler():
            return ask(**every)["workers"]

    def _working(self) -> list[str]:
        return [name for name, about in self._workers().items() if about["status"] == "running"]

    def _say(self, notice: str) -> None:
        if notice not in self._said:
            self._said.add(notice)
            logging.getLogger("multirec").warning(notice)


def _is_executing(worker: dict[str, Any]) -> bool:
    """A paused worker finishes the task that it has begun."""
    counts = worker["metrics"].get("task_counts", {})
    return bool(counts.get("executing") or counts.get("long-running"))


def _scheduler_lost() -> WorkerError:
    return WorkerError("the Dask scheduler was lost. Restart it.")


@contextmanager
def _reaching_the_scheduler() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise _scheduler_lost() from error


def _run(message: bytes, version: str, sender: str) -> Any:
    if version != __version__:
        raise InputError(f"a worker has multirec {__version__}, not {version}. Install the same.")
    task, arguments = pickle.loads(message)
    return run_task(task, arguments, own_process=sender != _THIS_PROCESS)

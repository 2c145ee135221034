"""Worker processes on this machine. They are spawned, since JAX does not survive a fork.

The standard pools can neither send a task to a chosen worker nor outlive one that dies.
"""

import multiprocessing
import os
import pickle
import signal
import threading
import traceback
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import cloudpickle

from multirec.errors import WorkerError
from multirec.parallel.settings import settle_in
from multirec.parallel.task import run_task

Result = TypeVar("Result")

_ATTEMPTS = 3


class Processes:
    def __init__(self, jobs: int) -> None:
        self._jobs, self._closed = jobs, False
        self._running: dict[int, tuple[Any, Any]] = {}
        self._lock = threading.Lock()

    def available(self, wanted: int) -> list[Hashable]:
        return list(range(self._jobs))  # each is started by its first task

    def call(self, worker: int, task: Callable[..., Result], arguments: Sequence[Any]) -> Result:
        message = cloudpickle.dumps((task, arguments))
        for _ in range(_ATTEMPTS):
            pipe = self._pipe_to(worker)
            try:
                pipe.send_bytes(message)
                answer = pipe.recv_bytes()
            except (EOFError, OSError):
                self._stop(worker)
                continue
            result, error = pickle.loads(answer)
            if error:
                raise error
            return result
        raise WorkerError(
            f"a worker process died {_ATTEMPTS} times on one task. Memory may have run out: use "
            'fewer jobs. A script that uses jobs needs if __name__ == "__main__".'
        )

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for worker in list(self._running):
            self._stop(worker)

    def _pipe_to(self, worker: int) -> Any:
        with self._lock:
            if self._closed:
                raise WorkerError("the workers have been stopped.")
            if worker not in self._running:
                context = multiprocessing.get_context("spawn")
                ours, theirs = context.Pipe()
                process = context.Process(target=_serve, args=(theirs,), daemon=True)
                process.start()
                theirs.close()
                self._running[worker] = process, ours
            return self._running[worker][1]

    def _stop(self, worker: int) -> None:
        with self._lock:
            if worker in self._running:
                process = self._running.pop(worker)[0]
                process.kill()
                process.join()


def _serve(pipe: Any) -> None:
    settle_in()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops its workers
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    while True:
        try:
            pipe.send_bytes(_answer(pipe.recv_bytes()))
        except (EOFError, OSError):
            return


def _answer(message: bytes) -> bytes:
    try:
        return cloudpickle.dumps((run_task(*pickle.loads(message)), None))
    except Exception as error:
        error.add_note(f"In a worker process:\n{traceback.format_exc()}")
        return cloudpickle.dumps((None, error))


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)

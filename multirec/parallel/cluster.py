"""Workers of a Dask cluster. They need multirec installed, and no shared file system."""

import pickle
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import cloudpickle

from multirec.errors import InputError, WorkerError
from multirec.parallel.task import run_task
from multirec.version import __version__

Result = TypeVar("Result")

_SECONDS_TO_CONNECT = 10


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                'a scheduler needs Dask. Install the extra: pip install ".[cluster]" in a clone.'
            ) from None
        self._lost = distributed.KilledWorker
        try:
            self._client = distributed.Client(
                address, timeout=_SECONDS_TO_CONNECT, set_as_default=False
            )
        except (OSError, ValueError) as error:
            problem = f"no Dask scheduler answers ({error}). Check the address, and that it runs."
            raise InputError.at(address, problem) from None

    def available(self, wanted: int) -> list[Hashable]:
        """Waits for a first worker, which a batch queue may be slow to start."""
        while not (workers := self._client.nthreads()):
            self._client.wait_for_workers(1)
        return sorted(workers)

    def call(self, worker: str, task: Callable[..., Result], arguments: Sequence[Any]) -> Result:
        future = self._client.submit(
            _run,
            cloudpickle.dumps((task, arguments)),
            __version__,
            pure=False,
            workers=[worker],
            allow_other_workers=True,
        )
        try:
            return future.result()
        except self._lost:
            problem = "Dask workers kept dying on one task. Give them more memory, and resume."
            raise WorkerError(problem) from None
        except Exception:
            if future.status == "error":
                raise
            raise WorkerError("the Dask scheduler was lost. Restart it, and resume.") from None

    def close(self) -> None:
        self._client.close()


def _run(message: bytes, version: str) -> Any:
    if version != __version__:
        raise InputError(f"a worker has multirec {__version__}, not {version}. Install the same.")
    return run_task(*pickle.loads(message))

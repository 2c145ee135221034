"""Settings for a process that is multirec's own: the command line's, or a worker's."""

import atexit
import gc
import os

_settled = False


def settle_in() -> None:
    """Call this before NumPy and JAX start, since they read their numbers of threads then.

    A model's arrays are too small to gain from threads, which only use CPU as they wait. Imports
    and tracing make many objects that last, so it pays to look for garbage less often.
    """
    global _settled
    _settled = True
    for name in ("NPROC", "OPENBLAS_NUM_THREADS"):  # XLA reads the first
        os.environ.setdefault(name, "1")
    gc.set_threshold(100_000, 20)
    atexit.register(gc.freeze)


def is_own_process() -> bool:
    return _settled

"""The cost of a command, its worker processes included."""

import os
import subprocess
import time
from contextlib import suppress
from typing import NamedTuple

import psutil


class Cost(NamedTuple):
    wall: float
    cpu: float
    gigabytes: float
    status: int

    def cells(self):
        return f"{self.wall:.1f} | {self.cpu:.1f} | {self.gigabytes:.2f} | {self.status}"


def measured(command, environment=None, folder=None, watch=None):
    """`watch` is called with the process ten times a second."""
    before, started, peak = os.times(), time.perf_counter(), 0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with psutil.Popen(command, env=environment, cwd=folder, **quiet) as process:
        while True:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
                if watch:
                    watch(process)
            with suppress(psutil.TimeoutExpired):
                status = process.wait(0.1)
                break
    wall, after = time.perf_counter() - started, os.times()
    cpu = (
        after.children_user + after.children_system - before.children_user - before.children_system
    )
    return Cost(wall, cpu, peak / 1e9, status)

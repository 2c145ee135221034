"""Dask clusters that have no workers, or whose workers are paused. All run in this process."""

import os
import socket

import distributed
import pytest
from distributed.core import Status

from multirec.errors import InputError, WorkerError
from multirec.parallel import cluster as module
from multirec.parallel.executor import executor


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(module, "_SECONDS_BETWEEN_LOOKS", 0.05)
    monkeypatch.setattr(module, "_SECONDS_PAUSED", 0.3)


def local(workers):
    return distributed.LocalCluster(
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address="127.0.0.1:0",
        processes=False,
        n_workers=workers,
        threads_per_worker=1,
        memory_limit=0,
    )


def pause(cluster, worker):
    async def act():
        worker.status = Status.paused

    cluster.sync(act)


def test_an_adaptive_cluster_is_asked_for_a_first_worker(monkeypatch):
    monkeypatch.delenv("NPROC", raising=False)
    with local(0) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=100)
        with executor(scheduler=cluster.scheduler_address) as pool:
            assert pool.map(pow, [(2, 3), (3, 2)]) == [8, 9]
    assert "NPROC" not in os.environ


def test_work_leaves_a_paused_worker_and_stops_with_a_message_when_all_are(caplog):
    with local(2) as cluster, executor(scheduler=cluster.scheduler_address) as pool:
        first, second = cluster.workers.values()
        pause(cluster, first)
        assert pool._workers.call(first.address, pow, (2, 3)) == 8
        pause(cluster, second)
        for _ in range(2):  # whether or not the scheduler knew when the task was sent
            with pytest.raises(WorkerError, match=r"paused every worker.*higher memory limit"):
                pool.map(pow, [(2, 3)])
    assert "short of memory" in caplog.text


def test_a_tasks_own_timeout_comes_back_and_a_lost_scheduler_is_named():
    def late():
        raise TimeoutError("of the task")

    with local(1) as cluster, executor(scheduler=cluster.scheduler_address) as pool:
        with pytest.raises(TimeoutError, match="of the task"):
            pool.map(late, [()])
        cluster.close()
        with pytest.raises(WorkerError, match="scheduler was lost"):
            pool.map(pow, [(2, 3)])


def test_tls_without_certificates_says_what_to_configure(monkeypatch):
    monkeypatch.setattr(module, "_SECONDS_TO_CONNECT", 1)
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tls://127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(InputError, match=r"distributed\.comm\.tls"), executor(None, address):
            pass

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import distributed
import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose

import multirec
from multirec.errors import WorkerError
from multirec.parallel.executor import executor
from multirec.simulation.summaries import simulate_summaries


def region(log=None, fatal=None):
    """Stocks of a class that no worker can import. They note who works on them, and the first can
    take its worker down, once, in the middle of a refit."""

    class Watched(multirec.SummaryStock):
        def objective(self, x):
            if log:
                with (log / self.name).open("a") as file:
                    file.write(f"{os.getpid()}\n")
            if fatal and self.name == "simulated_1" and abs(x).max() > 0.1 and not fatal.exists():
                fatal.touch()
                os._exit(1)
            return super().objective(x)

    stocks = simulate_summaries([0.8, -0.7, 0.6, 0.7, 0.7], years=(1990, 2005)).stocks
    return [Watched(stock.name, **stock.inputs()) for stock in stocks]


def fit(stocks, **options):
    return multirec.fit(stocks[:4], focal=stocks[4:], **options)


def assert_agree(run, expected):
    assert run.converged
    for name in ("index", "deviations"):
        found, wanted = (r.tables[name].select_dtypes(float) for r in (run, expected))
        assert_allclose(found, wanted, atol=1e-9)


@pytest.fixture(scope="module")
def scheduler():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(params=["jobs", "scheduler"])
def workers(request):
    return (
        {"jobs": 2}
        if request.param == "jobs"
        else {"scheduler": request.getfixturevalue("scheduler")}
    )


@pytest.mark.parametrize("method", ["penalized", "marginal"])
def test_workers_agree_with_one_process_and_keep_their_stocks(workers, method, tmp_path):
    assert_agree(fit(region(tmp_path), method=method, **workers), fit(region(), method=method))
    homes = [set(log.read_text().split()) for log in tmp_path.iterdir()]
    assert [len(home) for home in homes] == [1] * 5
    assert len(set.union(*homes) - {str(os.getpid())}) == 2


def test_a_killed_worker_costs_only_its_unfinished_work(workers, tmp_path):
    steps, expected_steps = [], []
    run = fit(region(fatal=tmp_path / "died"), progress=steps.append, **workers)
    assert (tmp_path / "died").exists()
    assert_agree(run, fit(region(), progress=expected_steps.append))
    assert steps == expected_steps


def test_results_come_in_order_and_errors_come_back(workers):
    with executor(**workers) as pool:
        assert pool.map(pow, [(n, 2) for n in range(9)]) == [n * n for n in range(9)]
        with pytest.raises(ZeroDivisionError):
            pool.map(divmod, [(1, 1), (1, 0)])


def test_a_task_that_always_kills_its_worker_ends_in_a_clear_error():
    with executor(2) as pool, pytest.raises(WorkerError, match="died 3 times"):
        pool.map(os._exit, [(1,)])


def test_bad_options_are_refused():
    for options in ({"jobs": 0}, {"jobs": 2, "scheduler": "x"}, {"scheduler": "nonsense://"}):
        with pytest.raises(multirec.InputError):
            fit(region(), **options)


SLOW = """
import pathlib, sys, time
import multirec
from multirec.simulation.summaries import simulate_summaries

class Slow(multirec.SummaryStock):
    def objective(self, x):
        if abs(x).max() > 0.1:  # only the link moves it this far
            pathlib.Path(sys.argv[1], "busy").touch()
            time.sleep(300)
        return super().objective(x)

stocks = [Slow(s.name, **s.inputs()) for s in simulate_summaries([0.8] * 3).stocks]
multirec.fit(stocks, sys.argv[1], jobs=2)
"""


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("how", ["ctrl-c", "kill"])
def test_stopping_a_run_leaves_no_process_and_can_be_resumed(tmp_path, how):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + SLOW
    command = [sys.executable, "-c", script, tmp_path]
    with subprocess.Popen(command, env=environment, start_new_session=True) as process:
        while not (tmp_path / "busy").exists():
            assert process.poll() is None
            time.sleep(0.1)
        children = psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, signal.SIGINT) if how == "ctrl-c" else process.kill()
    left = psutil.wait_procs(children, timeout=5)[1]
    assert len(children) >= 2
    assert [child for child in left if child.status() != psutil.STATUS_ZOMBIE] == []

    stocks, steps = simulate_summaries([0.8] * 3).stocks, []
    same = [type("Slow", (multirec.SummaryStock,), {})(s.name, **s.inputs()) for s in stocks]
    run = multirec.fit(same, tmp_path, resume=True, progress=steps.append)
    assert steps[0].startswith("Round 1")
    assert np.array_equal(run.index, multirec.fit(stocks).index)

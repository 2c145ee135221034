"""multirec computes in float64 under any settings, leaves them alone, and keeps its own cache."""

import os
import subprocess
import sys
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from counting import count_region
from pandas.testing import assert_frame_equal
from small_stock import small_stock

import multirec
from multirec.model import xla
from multirec.model.precision import float64
from multirec.model.xla import program


@pytest.fixture
def x64_off():
    """Fails if anything is traced in float32."""
    places, watching = [], [True]

    def note(event, *_, **__):
        if watching and "jaxpr_trace" in event and not jax.config.jax_enable_x64:
            places.append("".join(traceback.format_stack()))

    jax.monitoring.register_event_duration_secs_listener(note)
    jax.config.update("jax_enable_x64", False)
    yield
    watching.clear()
    still_off = not jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    assert still_off and not places, places[:1]


def test_a_model_is_simulated_fitted_and_projected_as_with_x64(request):
    def work():
        spec, _ = multirec.simulate_observations(small_stock(), {"log_r0": 8.5}, seed=1)
        run = multirec.assess(multirec.AgeStructuredStock(spec))
        return multirec.diagnose(multirec.project(run, years=2, runs=20)).tables

    expected = work()
    request.getfixturevalue("x64_off")
    with ThreadPoolExecutor(1) as thread:
        for name, table in thread.submit(work).result().items():
            assert_frame_equal(table, expected[name], rtol=1e-11, atol=1e-13)


def test_a_users_own_stock_is_sampled_in_float64(x64_off):
    stock, seen = count_region(1)[0], []
    run, objective = multirec.assess(stock), stock.objective
    stock.objective = lambda x: seen.append(x) or objective(x)
    data = multirec.sample(run, chains=2, draws=20, warmup=20, max_depth=3)
    for values in (seen[-1], data.posterior[f"{stock.name}.parameters"].values):
        assert (values != values.astype(np.float32)).all()


SCRIPT = """
import os, sys, jax, numpy as np
jax.config.update("jax_compilation_cache_dir", sys.argv[1])
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
before = dict(jax.config.values), dict(os.environ)
from multirec import AgeStructuredStock
from multirec.model.plans import Lookup
from multirec.model.programs import Programs
function = lambda x, plan: jax.numpy.linalg.cholesky(np.eye(2) * plan(x))[1, 1]
print(float(Programs(Lookup(np.array(1)))(function, np.array([5.0, 2.0]))))
assert before == (dict(jax.config.values), dict(os.environ))
"""


def test_the_users_settings_and_cache_are_left_alone_and_ours_lasts(tmp_path):
    ours, theirs, written = tmp_path / "ours", tmp_path / "theirs", []
    environment = os.environ | {
        "MULTIREC_CACHE": str(ours),
        "PYTHONPATH": str(Path(__file__).parents[2]),
    }
    for _ in range(2):
        command = [sys.executable, "-c", SCRIPT, theirs]
        assert float(subprocess.check_output(command, env=environment)) == 2**0.5
        written.append([path.stat().st_ino for path in ours.iterdir()])
    assert written[0] == written[1] != [] and not list(theirs.glob("*"))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MULTIREC_CACHE", str(tmp_path))
    return tmp_path


@float64()
def call(function, *numbers):
    arrays = [np.array(float(number)) for number in numbers]
    xla._loaded.clear()
    return float(program(function, *arrays)(*arrays))


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + b[:99:-1]])
def test_a_damaged_entry_is_repaired(folder, monkeypatch, damage):
    call(jnp.exp, 1)
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert call(jnp.exp, 1) == pytest.approx(np.e, rel=1e-15)
    monkeypatch.setattr(jax.stages.Lowered, "compile", None)
    assert call(jnp.exp, 1) == pytest.approx(np.e, rel=1e-15)


def test_programs_that_differ_in_an_argument_or_a_constant_are_not_confused(folder):
    assert [call(lambda a, b: -a, 1, 2), call(lambda a, b: -b, 1, 2)] == [-1, -2]
    for middle in (0, 1):
        weights = np.arange(9999.0)
        weights[5000] += middle
        assert call(lambda a, w=weights: jnp.sum(a * w), 1) == weights.sum()


def test_the_longest_unused_entries_make_room_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setenv("MULTIREC_CACHE_MB", "1")
    call(jnp.exp, 1)
    (used,) = folder.iterdir()
    os.utime(used, (1, 1))
    for age, name in enumerate(["notes.txt", "old.multirec", "new.multirec"], 2):
        (folder / name).write_bytes(bytes(600_000))
        os.utime(folder / name, (age, age))
    call(jnp.exp, 1)
    call(jnp.log, 1)
    names = {path.name for path in folder.iterdir()}
    assert len(names) == 4 and names > {used.name, "notes.txt", "new.multirec"}


def test_a_cache_that_is_off_or_cannot_be_written_costs_only_time(folder, monkeypatch):
    monkeypatch.setenv("MULTIREC_CACHE_MB", "0")
    assert call(jnp.cosh, 0) == 1 and not list(folder.iterdir())
    monkeypatch.setenv("MULTIREC_CACHE_MB", "1GB")
    with pytest.raises(multirec.InputError, match="MULTIREC_CACHE_MB"):
        call(jnp.sin, 0)
    monkeypatch.delenv("MULTIREC_CACHE_MB")
    (folder / "file").touch()
    monkeypatch.setenv("MULTIREC_CACHE", str(folder / "file"))
    assert call(jnp.cos, 0) == 1

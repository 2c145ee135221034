import errno
import os
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
from counting import count_region
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import multirec
from multirec import InputError
from multirec.simulation.summaries import simulate_summaries
from multirec.store.folder import claimed
from multirec.store.tree import digest, read_tree, write_tree

# Dies without any clean-up, with the nth checkpoint half on disk.
KILLED = """
import os, sys
import multirec
from counting import count_region

calls = []

def die(descriptor):
    calls.append(descriptor)
    if len(calls) == int(sys.argv[2]):
        os.ftruncate(descriptor, os.fstat(descriptor).st_size // 2)
        os._exit(9)

os.fsync = die
stocks = count_region(3, mean=4)
multirec.fit(stocks[:3], sys.argv[1], focal=stocks[3:])
"""


def fit(out=None, **options):
    stocks = count_region(3, mean=4)
    return multirec.fit(stocks[:3], out, focal=stocks[3:], **options)


def assert_same(run, expected):
    assert (run.summary, run.warnings) == (expected.summary, expected.warnings)
    assert list(run.tables) == list(expected.tables)
    for name, table in expected.tables.items():
        assert_frame_equal(run.tables[name], table, atol=1e-9, rtol=0, check_dtype=False)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A run, its folder, and a copy of every checkpoint on the way."""
    out, checkpoints = tmp_path_factory.mktemp("run"), []

    def keep(_):
        if (out / "run.h5").exists():
            checkpoints.append((out / "run.h5").read_bytes())

    return fit(out, progress=keep), out, checkpoints


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished[1], tmp_path / "run")


def test_a_run_loads_whole(finished):
    assert_same(multirec.load(finished[1]), finished[0])


def test_resuming_from_every_checkpoint_gives_the_same_run(finished, tmp_path, monkeypatch):
    run, _, checkpoints = finished
    monkeypatch.setattr("multirec.api.output.Output.checkpoint", lambda *a, **k: None)
    monkeypatch.setattr("multirec.api.output.Output.finish", lambda *a: None)
    assert len(checkpoints) > run.summary["rounds"] > 3
    for k, checkpoint in enumerate(checkpoints):
        (tmp_path / "run.h5").write_bytes(checkpoint)
        steps = []
        assert_same(fit(tmp_path, resume=True, progress=steps.append), run)
        assert len(steps) == len(checkpoints) - k - 1  # nothing is done twice


@pytest.mark.parametrize("write", [1, 4, -1])
def test_a_process_killed_mid_write_resumes_to_the_same_run(finished, tmp_path, write):
    write = write if write > 0 else len(finished[2]) + 3  # among the final tables
    paths = os.pathsep.join(sys.path)
    command = [sys.executable, "-c", KILLED, tmp_path, str(write)]
    assert subprocess.run(command, env=os.environ | {"PYTHONPATH": paths}).returncode == 9
    assert list(tmp_path.glob(".*.partial"))
    assert_same(fit(tmp_path, resume=True), finished[0])
    assert set(contents(tmp_path)) == set(contents(finished[1]))


def test_a_run_that_ran_out_of_rounds_resumes_with_more(finished, tmp_path):
    assert not fit(tmp_path, max_rounds=2).converged
    assert_same(fit(tmp_path, resume=True), finished[0])


def test_an_unfinished_run_says_to_resume(finished, tmp_path):
    (tmp_path / "run.h5").write_bytes(finished[2][1])
    with pytest.raises(InputError, match="has not finished"):
        multirec.load(tmp_path)


def test_a_full_disk_leaves_the_last_run_whole(folder, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = contents(folder)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        fit(folder, overwrite=True, tau_bar=0.3)
    assert contents(folder) == before


def test_changed_inputs_are_named_and_nothing_is_lost(folder):
    before, stocks = contents(folder), count_region(3, mean=4)
    stocks[1].counts[2] += 1
    with pytest.raises(InputError) as error:
        multirec.fit(stocks[:3], folder, tau_bar=0.3, signs={"counts_0": 1}, resume=True)
    for words in (
        "tau_bar was not set and is 0.3",
        '"counts_3" was removed',
        '"counts_0" differs in its sign',
        '"counts_1" differs in its objective',
    ):
        assert words in str(error.value)
    assert contents(folder) == before


def test_a_run_is_replaced_only_when_asked(folder):
    before = contents(folder)
    with pytest.raises(InputError, match="--overwrite"):
        fit(folder)
    with claimed(folder, may_replace=True), pytest.raises(InputError, match="another run"):
        fit(folder, overwrite=True)
    assert contents(folder) == before
    (folder / "notes.csv").write_text("mine")
    multirec.load(folder).borrow(count_region(1)[0], out=folder, overwrite=True)
    assert (folder / "notes.csv").exists()
    assert not (folder / "optima.csv").exists()


def test_a_newer_format_is_refused(folder):
    with h5py.File(folder / "run.h5", "r+") as file:
        file.attrs["format_version"] = 99
    for action in (lambda: multirec.load(folder), lambda: fit(folder, resume=True)):
        with pytest.raises(InputError, match=r"run.h5.*newer format 99.*Upgrade"):
            action()


def test_damage_anywhere_is_refused_or_harmless(finished, tmp_path):
    whole, refused = (finished[1] / "run.h5").read_bytes(), 0
    for start in np.linspace(0, len(whole) - 8, 30).astype(int):
        for damaged in (whole[:start], whole[:start] + b"\x55" * 8 + whole[start + 8 :]):
            (tmp_path / "run.h5").write_bytes(damaged)
            try:
                assert_same(multirec.load(tmp_path), finished[0])
            except InputError as error:
                refused += "damaged" in str(error)
    assert refused > 45


def test_names_stay_text(tmp_path):
    names = ["=1+1", "../a/b", "<script>", "Sébaste"]
    run = multirec.fit(simulate_summaries([0.8] * 4, names=names).stocks, tmp_path / "run")
    loaded = multirec.load(tmp_path / "run")
    assert list(loaded.links["stock"]) == names
    assert_allclose(loaded.index, run.index)
    assert "\n'=1+1," in (tmp_path / "run/links.csv").read_text(encoding="utf-8")
    assert "<script>" not in (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


TEXT = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=8)
LEAVES = TEXT | st.booleans() | st.floats() | st.integers(-(2**40), 2**40)
TREES = st.recursive(LEAVES, lambda inner: st.lists(inner) | st.dictionaries(TEXT, inner))


@given(st.dictionaries(TEXT, TREES, max_size=4))
def test_any_tree_survives_hdf5(tree):
    with h5py.File("memory", "w", driver="core", backing_store=False) as file:
        write_tree(file, tree)
        assert digest(read_tree(file)) == digest(tree)

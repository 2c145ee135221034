"""Sizes beyond the stated limits, and what a name or a run file must not be able to do."""

import csv
import gzip
import io
import os
import pickle
import tracemalloc
import zipfile
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from native_stocks import every_table
from small_model import write_model

import multirec
from multirec import InputError, SummaryStock
from multirec.api.run import unwrapped
from multirec.atomic import write_atomically
from multirec.formats import tables
from multirec.formats.native import read_config, write_config
from multirec.formats.region import read_region
from multirec.formats.ss3_input import read_model
from multirec.formats.tables import read_table
from multirec.formats.text import MAX_BYTES, read_text
from multirec.inference.results import Results
from multirec.spec.base import MAX_STOCKS
from multirec.store.folder import as_csv, write_tables
from multirec.store.runfile import read_record, write_record

MIB = 2**20


@contextmanager
def refused_unread(words):
    """The block must raise an error with these words, and take little memory on the way."""
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=words):
            yield
        assert tracemalloc.get_traced_memory()[1] < MAX_BYTES / 10
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("section", "text", "words"),
    [
        ("years", "2001 999999999\n", "the last year .* to 3000"),
        ("max_age", "100000000\n", "the last age .* to 500"),
        ("areas", "100000\n", "the number of areas .* to 50"),
        ("fleets", "100000000\n", "the number of fleets .* to 500"),
        ("population_bins", "2 1e-7 8 72\n", "2 to 1000 population length bins"),
        ("length_bins", "100000000\n", "the number of length bins .* to 1000"),
        ("age_bins", "100000000\n", "the number of age bins .* to 1000"),
    ],
)
def test_stock_synthesis_dimensions(tmp_path, section, text, words):
    write_model(tmp_path, **{section: text})
    with refused_unread(words):
        read_model(tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("2005]", "999999999]", "limit is 1000 years"),
        ("max_age = 6", "max_age = 100000000", "less than or equal to 500"),
        ("by = 2.5", "by = 1e-7", "at most 1000"),
        ("[[fleets]]", '[[fleets]]\nname = "a"\n' * 500 + "[[fleets]]", "at most 500"),
    ],
    ids=["years", "ages", "bins", "fleets"],
)
def test_stock_file_dimensions(tmp_path, old, new, words):
    path = write_config(every_table(), tmp_path)
    path.write_text(path.read_text("utf-8").replace(old, new, 1), "utf-8")
    with refused_unread(words):
        read_config(path)


def test_the_years_of_a_summary(tmp_path):
    rows = "".join(f"{year},0.1,0.2\n" for year in (2001, 2002, 20030, 2004))
    (tmp_path / "cod.csv").write_text("year,deviation,se\n" + rows)
    with refused_unread("line 4.*20030.*limit is a span of 1000 years"):
        SummaryStock.from_csv(tmp_path / "cod.csv", sigma_r=0.6)
    many = np.arange(100_000)
    with refused_unread("limit is .* years"):
        SummaryStock("cod", years=many, deviations=0 * many, se=1 + 0 * many, sigma_r=0.6)


def test_the_number_of_stocks(tmp_path):
    stock = '[[stock]]\nname = "a"\nss3 = "never read"\n'
    (tmp_path / "region.toml").write_text(stock * (MAX_STOCKS + 1))
    with refused_unread(f"{MAX_STOCKS}"):
        read_region(tmp_path / "region.toml")


def test_the_size_of_a_file_packed_or_not(tmp_path):
    (tmp_path / "packed.csv.gz").write_bytes(gzip.compress(b"1" * MIB) * (MAX_BYTES // MIB + 1))
    with (tmp_path / "plain.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    for name in ("packed.csv.gz", "plain.csv"):
        with refused_unread("more than the limit of 100 MiB"):
            read_text(tmp_path / name)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no named pipes")
def test_a_pipe_is_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "catch.csv")
    with pytest.raises(InputError, match="a device or a pipe"):
        read_text(tmp_path / "catch.csv")


def test_the_cells_of_a_table(tmp_path, monkeypatch):
    path = tmp_path / "t.csv"
    path.write_text("year," + ",".join(map(str, range(tables.MAX_COLUMNS))))
    with pytest.raises(InputError, match="limit is 10,000 columns"):
        read_table(path, ["year"])
    monkeypatch.setattr(tables, "MAX_CELLS", 1000)
    for text in ("year,a\n" + "1,2\n" * 600, "year,a,b,c\n" + "1\n" * 300):
        path.write_text(text)
        with pytest.raises(InputError, match="limit is 1,000 cells"):
            read_table(path, ["year"])


def test_the_size_of_a_workbook(tmp_path):
    book, path = pytest.importorskip("openpyxl").Workbook(), tmp_path / "t.xlsx"
    book.active["XFD1048576"] = 1
    book.save(path)
    with refused_unread("spans more than 5,000,000 cells"):
        read_table(path, ["year"])
    book.active.merged_cells.add("A1:B2")
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as copy:
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(b"A1:B2", b"A1:XFD1048575"))
    with refused_unread("cells are merged"):
        read_table(path, ["year"])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        copy.writestr("xl/more.xml", bytes(MAX_BYTES))
    with refused_unread("unpacks to more than the limit of 100 MiB"):
        read_table(path, ["year"])


NAMES = ["=1+1", " @SUM(A1)", "a;-2+3", "../../x", "/run/results", ".", "$x_1$ <b>", "NA"]


@pytest.fixture(scope="module")
def run():
    loadings = [0.8] * len(NAMES)
    stocks = multirec.simulate_summaries(loadings, years=(2001, 2012), names=NAMES).stocks
    return multirec.fit(stocks, method="marginal")


@pytest.fixture
def run_file(run, tmp_path):
    write_record(tmp_path / "run.h5", run._record)
    return tmp_path / "run.h5"


def test_names_are_never_formulas_or_paths(run, run_file, tmp_path):
    loaded = multirec.load(run_file)
    assert list(loaded.links["stock"]) == list(loaded._record.state.singles) == NAMES
    with h5py.File(run_file) as file:
        assert (list(file), len(file["run/state/singles"])) == (["run"], len(NAMES))
    by_stock = pd.DataFrame([[-1.5] * len(NAMES)], columns=NAMES)
    for table in (*loaded.tables.values(), by_stock):
        for delimiter in ",;":
            cells = [
                c
                for row in csv.reader(io.StringIO(as_csv(table)), delimiter=delimiter)
                for c in row
            ]
            assert not [c for c in cells if c.strip().startswith(("=", "@", "-2+"))]
    assert "\n-1.5," in as_csv(by_stock)
    with pytest.raises(InputError, match="cannot name a table"):
        write_tables(tmp_path, Results({}, {"../index": run.index}))


@pytest.mark.parametrize("name", ["a\0", "a\nb", "\ud800", "x" * 70_000], ids=range(4))
def test_a_name_that_cannot_be_stored_or_shown_is_refused(name):
    stocks = multirec.simulate_summaries([0.8] * 3, names=[name, "b", "c"]).stocks
    with pytest.raises(InputError, match="name"):
        multirec.fit(stocks)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def virtual(group, other):
    layout = h5py.VirtualLayout((3,), float)
    layout[:] = h5py.VirtualSource(str(other), "x", (3,))
    group.create_virtual_dataset("more", layout)


def nested_twice(group, _):
    for _ in range(60):
        group["b"] = group.create_group("a")
        group = group["a"]


ADDITIONS = {
    "points outside": lambda g, other: g.update(more=h5py.ExternalLink(str(other), "x")),
    "points outside the": lambda g, _: g.update(more=h5py.SoftLink("/run")),
    "points outside the file": virtual,
    "more points": lambda g, f: g.create_dataset("more", (3,), "u1", external=[(str(f), 0, 3)]),
    "in it twice": nested_twice,
    "plug-in": lambda g, _: g.create_dataset(
        "more", (3,), float, compression=32999, allow_unknown_filter=True
    ),
    "neither numbers": lambda g, f: g.update(more=np.void(pickle.dumps(Trap(f.with_name("ran"))))),
    "unpacks to more": lambda g, _: g.create_dataset("more", (10**9,), float, compression="gzip"),
}


@pytest.mark.parametrize("words", ADDITIONS)
def test_a_run_file_is_only_ever_read_as_its_own_numbers_and_text(run_file, tmp_path, words):
    with h5py.File(tmp_path / "other.h5", "w") as other:
        other["x"] = np.ones(3)
    with h5py.File(run_file, "r+") as file:
        ADDITIONS[words](file["run"], tmp_path / "other.h5")
    with refused_unread(words):
        multirec.load(run_file)
    assert not (tmp_path / "ran").exists()


def test_a_run_file_cannot_name_code_to_run(run, run_file):
    record = read_record(run_file)
    record.inputs["stocks"][0]["kind"] = "os.system"
    write_record(run_file, record)
    assert "cannot rebuild" in unwrapped(multirec.load(run_file)).stocks.lost[NAMES[0]]


def test_a_disk_that_fills_midway_leaves_the_last_checkpoint(run_file):
    resource, before = pytest.importorskip("resource"), run_file.read_bytes()
    changed = read_record(run_file)
    changed.name += " again"  # an unchanged file is not written
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, limits[1]))
    try:
        with pytest.raises(InputError, match="left as it was"):
            write_record(run_file, changed)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.read_bytes() for path in run_file.parent.iterdir()] == [before]


def test_a_file_that_windows_holds_for_a_moment_is_still_replaced(tmp_path, monkeypatch):
    refusals, replace = [PermissionError(13, "in use")], Path.replace

    def held(source, target):
        if refusals:
            raise refusals.pop()
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", held)
    write_atomically(tmp_path / "index.csv", "new")
    assert (tmp_path / "index.csv").read_text() == "new"

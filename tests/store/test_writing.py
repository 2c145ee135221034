"""No command loses a file or leaves half of one, and each gives advice that it can follow."""

import errno
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import typer
from small_stock import small_stock
from typer.testing import CliRunner

import multirec
from multirec import InputError
from multirec.api.example import example_region, write_example
from multirec.cli.app import app
from multirec.formats.native import write_config
from multirec.report.verdict import verdict
from multirec.report.view import View
from multirec.store.copies import write_copy
from multirec.store.folder import claimed


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr("multirec.report.page.render", lambda *_, **__: "page")
    monkeypatch.setattr("multirec.atomic.time.sleep", lambda _: None)


@pytest.fixture
def held(monkeypatch):
    """Names of files that can be neither replaced nor removed, as when Excel has them open."""
    names = set()

    def refusing(action):
        def guarded(*paths, **options):
            if Path(paths[-1]).name in names:
                raise PermissionError(errno.EACCES, "Permission denied")
            return action(*paths, **options)

        return guarded

    for name in ("replace", "unlink"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    return names


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def fit(out, **options):
    stocks = multirec.simulate_summaries([0.8, 0.7, -0.6], years=(1990, 2005)).stocks
    return multirec.fit(stocks, out, **options)


def test_project_with_a_table_open_in_excel(tmp_path, held):
    multirec.assess(multirec.AgeStructuredStock(small_stock()), tmp_path, fit=False)
    tables = {path: path.stat().st_ino for path in tmp_path.glob("*.csv")}
    held.add("series.csv")
    run = multirec.project(tmp_path, years=2, runs=20)
    assert {path: path.stat().st_ino for path in tables} == tables

    before = {path: path.read_bytes() for path in tmp_path.glob("*.csv")}
    held.add("projection_risk.csv")
    with pytest.raises(InputError, match=r"projection_risk\.csv.*close any program") as error:
        multirec.project(tmp_path, years=3, runs=20)
    assert "resume" not in str(error.value)
    assert {path: path.read_bytes() for path in tmp_path.glob("*.csv")} == before
    assert "projection.csv" in (tmp_path / "UNFINISHED.txt").read_text()
    held.clear()
    again = multirec.project(tmp_path, years=3, runs=20)
    assert pd.read_csv(tmp_path / "projection.csv")["year"].max() == 2023
    assert not [*tmp_path.glob("UNFINISHED*"), *tmp_path.glob(".*.partial")]

    # Its warnings are kept once, and reach the verdict
    assert again.warnings == multirec.load(tmp_path).warnings
    assert len(again.warnings) == len(set(again.warnings)) == len(run.warnings)
    view = View(again._record, again.tables)
    assert any(re.match("Projections: .*not fitted", line) for line in verdict(view).worries)
    again.warnings.clear()  # as the first release stored it
    assert any("projections raised warnings" in line for line in verdict(view).worries)


def test_an_overwritten_run_keeps_its_files_until_the_new_one_is_whole(tmp_path):
    def interrupt(line):
        if line.startswith("Round"):
            raise KeyboardInterrupt

    fit(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.glob("*.csv")}
    with pytest.raises(KeyboardInterrupt):
        fit(tmp_path, method="marginal", overwrite=True, progress=interrupt)
    assert {path: path.read_bytes() for path in tmp_path.glob("*.csv")} == before
    assert "optima.csv" in (tmp_path / "UNFINISHED.txt").read_text()
    run = fit(tmp_path, method="marginal", resume=True)
    assert {path.stem for path in tmp_path.glob("*.csv")} == set(run.tables)
    assert "optima" not in run.tables and not (tmp_path / "UNFINISHED.txt").exists()


WRITERS = {
    "convert": lambda out: write_config(small_stock(), out, overwrite=True),
    "init": write_example,
    "export": lambda out: write_copy(out, {"starter.ss": b"a", "data.ss": b"b"}, pd.DataFrame()),
}


@pytest.mark.parametrize("command", WRITERS)
@pytest.mark.parametrize("over", [False, True])
def test_a_full_disk_leaves_all_as_it_was(tmp_path, monkeypatch, command, over):
    out, room = tmp_path / "new" / "out", [1, 2]

    def sync(_):
        if not room:
            raise OSError(errno.ENOSPC, "No space left on device")
        room.pop()

    if over and command != "init":
        WRITERS[command](out)
        for path in out.iterdir():
            path.write_text("earlier")
    before = contents(tmp_path)
    monkeypatch.setattr(os, "fsync", sync)
    with pytest.raises(InputError, match="No space left"):
        WRITERS[command](out)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("code", ["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def test_a_file_system_without_locks(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(getattr(errno, code), "no locks")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        (tmp_path / ".writer").write_text(f"{ended.pid} {socket.gethostname()}")
    assert fit(tmp_path).converged and multirec.load(tmp_path).converged
    with claimed(tmp_path, True), pytest.raises(InputError, match=r"another run.*\.writer"):
        fit(tmp_path, overwrite=True)
    assert not (tmp_path / ".writer").exists()


def test_a_name_with_a_slash_goes_to_netcdf(tmp_path):
    import arviz

    names = ["cod 4/7d", "cod 4_7d", "ling"]
    stocks = multirec.simulate_summaries([0.8] * 3, years=(1990, 1999), names=names).stocks
    run = multirec.fit(stocks, method="marginal")
    data = multirec.sample(run, chains=2, draws=20, warmup=20, max_depth=3)
    back = arviz.from_netcdf(data.to_netcdf(str(tmp_path / "draws.nc"))).posterior
    for name, stored in zip(names, ["_cod 4_7d", "cod 4_7d", "ling"], strict=True):
        row = run.posterior.query(f"stock == '{name}' and quantity == 'loading'")
        assert float(back[f"{stored}.loading"].mean()) == pytest.approx(row["mean"].item())


def test_only_a_fit_is_advised_to_resume(tmp_path, held):
    run = fit(tmp_path)
    held.add("run.h5")
    stock = multirec.simulate_summaries([0.8] * 3).stocks[0]
    for overwrite in (False, True):
        with pytest.raises(InputError, match="--resume"):
            fit(tmp_path, overwrite=overwrite, method="marginal")
        for command in (multirec.assess, run.borrow):
            with pytest.raises(InputError) as error:
                command(stock, out=tmp_path, overwrite=overwrite)
            assert "resume" not in str(error.value)


@pytest.mark.parametrize("name", ["fit", "assess", "project", "sample", "diagnose"])
def test_an_interrupted_command_names_only_its_own_flags(name, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setitem(vars(multirec), name, interrupt)
    flags = {f for p in typer.main.get_command(app).commands[name].params for f in p.opts}
    out = ["--out", "run"] * (name in ("fit", "assess"))
    result = CliRunner().invoke(app, [name, str(example_region()), *out])
    assert result.exit_code == 130
    assert set(re.findall(r"--\w+", result.output)) == flags & {"--resume"}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[[stock]]\nname = "a"\nss3 = "a"\n' * 2001, "2001, and the limit is 2000 stocks.*Split"),
        ("stock = [1]", "1 is not allowed: should be a table of keys"),
        ("stock = []\n[index]\nyears = [1, 2, 3]", "there are 3 entries, and the limit is 2"),
    ],
    ids=["stocks", "table", "years"],
)
def test_a_region_file_is_refused_in_plain_words(tmp_path, text, words):
    (tmp_path / "region.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        multirec.fit(tmp_path / "region.toml")


def test_warnings_on_covariates_are_kept_until_they_no_longer_hold():
    run = fit(None, method="marginal")
    table = pd.DataFrame({"year": range(1990, 2006), "sst": [0, 3, 1, 2] * 4})
    for converged in (False, False, True):
        run.summary["converged"] = converged
        multirec.covariates(run, table, replicates=19)
        assert sum(w.startswith("Covariates of the index") for w in run.warnings) == 1 - converged

"""The output folder: who may write to it, and the files that go beside run.h5."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
from filelock import FileLock, Timeout

from multirec.errors import InputError
from multirec.linking.results import Results
from multirec.store.atomic import write_atomically
from multirec.store.runfile import read_record

RUN_FILE = "run.h5"
REPORT_FILE = "report.html"
_ALWAYS_OURS = (RUN_FILE, REPORT_FILE, "summary.json")
# A spreadsheet may also start a cell after a semicolon or a tab
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=\s*[=+\-@])")
_TABLES = ("index", "links", "deviations", "series", "likelihood", "parameters")


@contextmanager
def claimed(folder: Path, may_replace: bool) -> Iterator[None]:
    """Hold the folder for one run. Earlier output is refused unless it may be replaced."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / ".lock", blocking=False)
        lock.acquire()
    except Timeout:
        problem = "another run is writing here. Wait for it, or choose another folder."
        raise InputError.at(folder, problem) from None
    except OSError as error:
        problem = f"no output can be written here ({error.strerror}). Choose another folder."
        raise InputError.at(folder, problem) from None
    try:
        earlier = [path for path in _usual_files(folder) if path.exists()]
        if earlier and not may_replace:
            raise InputError.at(
                earlier[0],
                "this exists already. Choose another folder, add --overwrite to replace the run, "
                "or, for a fit, add --resume to continue it.",
            )
        yield
    finally:
        lock.release()


def earlier_outputs(folder: Path) -> list[Path]:
    """The files beside run.h5 that a new run would leave out of date."""
    paths = _usual_files(folder)[1:]
    with suppress(InputError):
        results = read_record(folder / RUN_FILE).results
        names = [name for name in (results.tables if results else ()) if name.isidentifier()]
        paths += [folder / f"{name}.csv" for name in names]
    return paths


def write_tables(folder: Path, results: Results) -> None:
    """summary.json comes last, so where it stands the tables are whole."""
    for name in (name for name in results.tables if not name.isidentifier()):
        raise InputError.at(folder, f"{name!r} cannot name a table. Use letters, digits and _.")
    for name, table in results.tables.items():
        write_atomically(folder / f"{name}.csv", as_csv(table))
    summary = {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in results.summary.items()
    }
    text = json.dumps(summary | {"warnings": results.warnings}, indent=2)
    write_atomically(folder / "summary.json", text + "\n")


def as_csv(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def guarded(cell: object) -> object:
        return _FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell

    table = table.copy()
    for i, kind in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(kind):
            table.isetitem(i, table.iloc[:, i].astype(object).map(guarded))
    return table.rename(columns=guarded).to_csv(index=False, lineterminator="\n")


def _usual_files(folder: Path) -> list[Path]:
    return [folder / name for name in (*_ALWAYS_OURS, *(f"{table}.csv" for table in _TABLES))]

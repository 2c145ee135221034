"""The output folder: who may write to it, and the files that go beside run.h5."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd

from multirec.atomic import write_together
from multirec.errors import InputError, WriteError
from multirec.inference.results import Results
from multirec.store.lock import locked
from multirec.store.runfile import read_record

RUN_FILE = "run.h5"
REPORT_FILE = "report.html"
UNFINISHED_FILE = "UNFINISHED.txt"
_UNFINISHED = "A command has not finished here, so these files may be older than run.h5:"
_ALWAYS_OURS = (RUN_FILE, REPORT_FILE, "summary.json")
# A spreadsheet may also start a cell after a semicolon or a tab
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=\s*[=+\-@])")
_TABLES = ("index", "links", "deviations", "series", "likelihood", "parameters")


@contextmanager
def claimed(folder: Path, may_replace: bool, resumable: bool = False) -> Iterator[None]:
    """Hold the folder for one run. Earlier output is refused unless it may be replaced."""
    with ExitStack() as held:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            held.enter_context(locked(folder))
        except OSError as error:
            problem = f"no output can be written here ({error.strerror}). Choose another folder."
            raise InputError.at(folder, problem) from None
        earlier = [path for path in _usual_files(folder) if path.exists()]
        if earlier and not may_replace:
            resume = ", or --resume to continue it" * resumable
            raise InputError.at(
                earlier[0],
                "this exists already. Choose another folder, or add --overwrite to replace the "
                f"run{resume}.",
            )
        yield


def earlier_outputs(folder: Path) -> list[Path]:
    """The files beside run.h5 that a new run would leave out of date."""
    names: list[str] = []
    with suppress(InputError):
        results = read_record(folder / RUN_FILE).results
        names += results.tables if results else ()
    with suppress(OSError, ValueError):
        names += re.findall(r"^(\w+)\.csv$", (folder / UNFINISHED_FILE).read_text("utf-8"), re.M)
    tables = [folder / f"{name}.csv" for name in names if name.isidentifier()]
    return [path for path in dict.fromkeys(_usual_files(folder)[1:] + tables) if path.exists()]


def unfinished_notice(earlier: list[Path]) -> str:
    """It warns a reader, and tells the command that finishes the run which files are ours."""
    return "".join(f"{line}\n" for line in [_UNFINISHED, *(path.name for path in earlier)])


def remove(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise WriteError.at(
            path,
            f"it is out of date, and cannot be removed ({error.strerror}). Close any program that "
            "has it open, and run the command again.",
        ) from None


def write_tables(folder: Path, results: Results) -> list[Path]:
    """Write all of them or none, and return their paths. summary.json comes last."""
    for name in (name for name in results.tables if not name.isidentifier()):
        raise InputError.at(folder, f"{name!r} cannot name a table. Use letters, digits and _.")
    files = {folder / f"{name}.csv": as_csv(table) for name, table in results.tables.items()}
    summary = {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in results.summary.items()
    }
    text = json.dumps(summary | {"warnings": results.warnings}, indent=2)
    files[folder / "summary.json"] = text + "\n"
    write_together(files)
    return list(files)


def as_csv(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def guarded(cell: object) -> object:
        return _FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell

    table = table.copy()
    for i, kind in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(kind):
            codes, cells = pd.factorize(table.iloc[:, i])
            table.isetitem(i, np.array([*map(guarded, cells), None], object)[codes])
    return table.rename(columns=guarded).to_csv(index=False, lineterminator="\n")


def _usual_files(folder: Path) -> list[Path]:
    return [folder / name for name in (*_ALWAYS_OURS, *(f"{table}.csv" for table in _TABLES))]

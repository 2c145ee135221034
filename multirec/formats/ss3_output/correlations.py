"""Correlations between estimates, from covar.sso or from ADMB's .cor file."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from multirec.arrays import Matrix
from multirec.errors import InputError
from multirec.formats.ss3_output.listing import DEVIATION, Listing, modern_label
from multirec.formats.text import MAX_OUTPUT_BYTES, read_text

_RERUN = "Copy it again, or rerun Stock Synthesis with its Hessian (without -nohess)."
# ADMB names the vector that an estimate belongs to, where Stock Synthesis names each year.
_ADMB_VECTORS = {
    r"recdev(_early|1|2)?|(Fcast|fore)_recruitments": DEVIATION.pattern,
    r"(SSB|SPB|spbio)_std": r"SSB_(-?\d+|Virgin)",
    r"recr_std": r"Recr_(-?\d+|Virgin)",
}


def read_covar(path: Path, listing: Listing, labels: Sequence[str]) -> Matrix:
    """The correlation matrix of `labels`. The file has one line for each pair of estimates."""
    text = read_text(path, MAX_OUTPUT_BYTES)
    header = re.search(r"^ *\d+ +(\d{1,9})\s*\n *active-i .*\n", text, re.MULTILINE)
    if not header:
        raise InputError.at(path, f'there is no header starting with "active-i". {_RERUN}')
    first_line = text.count("\n", 0, header.end()) + 1
    lines = text[header.end() :].rstrip().split("\n")
    if lines[0].startswith("Variances are 0"):
        problem = f"it holds no variances, so the Hessian failed or was skipped. {_RERUN}"
        raise InputError.at(path, problem, line=first_line)
    size = int(header[1])
    if len(lines) != size * (size + 1) // 2:
        problem = (
            f"the file is cut short or damaged: {size} estimates need {size * (size + 1) // 2} "
            f"lines, and it has {len(lines)}. {_RERUN}"
        )
        raise InputError.at(path, problem, line=first_line + len(lines) - 1)

    def value_at(offset: int, *expected: str) -> float:
        words = lines[offset].split()
        if [modern_label(word) for word in words[-3:-1]] != list(expected):
            problem = f"this line should be that of {' '.join(expected)}. {_RERUN}"
            raise InputError.at(path, problem, line=first_line + offset)
        return _number(path, first_line + offset, words[-1])

    # Each estimate has a block: its standard error, then its correlation with each earlier one.
    starts = [row * (row + 1) // 2 for row in range(size)]
    names = [modern_label("".join(lines[start].split()[6:7])) for start in starts]
    rows = {name: row for row, name in enumerate(names)}
    correlations = np.eye(len(labels))
    for i, label in enumerate(labels):
        if label not in rows:
            raise _another_run(path, None, listing, f"it lacks {label}")
        start = starts[rows[label]]
        se = value_at(start, label, "_")
        _check_same_run(path, first_line + start, listing, label, se=se)
        for j in range(i):
            low, high = sorted((rows[label], rows[labels[j]]))
            value = value_at(starts[high] + 1 + low, names[high], names[low])
            correlations[i, j] = correlations[j, i] = value
    return correlations


def read_cor(path: Path, listing: Listing, labels: Sequence[str]) -> Matrix:
    """The correlation matrix of `labels`. The file has one row of a lower triangle a line."""
    lines = [
        (n, line.split()) for n, line in enumerate(read_text(path, MAX_OUTPUT_BYTES).split("\n"), 1)
    ]
    lines = [(n, words) for n, words in lines if words]
    start = next((i for i, (_, words) in enumerate(lines[:5]) if words[0] == "index"), None)
    if start is None or not re.fullmatch("[0-9]{1,9}", lines[start][1][-1]):
        raise InputError.at(path, f'there is no whole header starting with "index". {_RERUN}')
    size, rows = int(lines[start][1][-1]), lines[start + 1 :]
    for count, (line, words) in enumerate(rows, 1):
        if len(words) != 4 + count or (count == len(rows) and count != size):
            problem = f"the file is cut short or damaged at row {count} of {size}. {_RERUN}"
            raise InputError.at(path, problem, line=line)

    row_of: dict[str, int] = {}
    curve = {r"SR_?parm": r"SR_.*"} if any(label.startswith("SR_") for label in labels) else {}
    for vector, pattern in (_ADMB_VECTORS | curve).items():
        found = [i for i, (_, w) in enumerate(rows) if re.fullmatch(rf"({vector})(\[.*)?", w[1])]
        names = [
            label
            for label, estimate in listing.estimates.items()
            if estimate.estimated and re.fullmatch(pattern, label)
        ]
        if names and names[0].endswith("_Virgin"):
            found[1:2] = []  # the initial equilibrium, which the listing leaves out
        if len(found) != len(names):
            evidence = f"it has {len(found)} rows where {len(names)} belong to {names[:1]}"
            raise _another_run(path, None, listing, evidence)
        row_of.update(zip(names, found, strict=True))

    correlations = np.eye(len(labels))
    for i, label in enumerate(labels):
        line, words = rows[row_of[label]]
        value, se = (_number(path, line, word) for word in words[2:4])
        _check_same_run(path, line, listing, label, value=value, se=se)
        for j in range(i):
            low, high = sorted((row_of[label], row_of[labels[j]]))
            line, words = rows[high]
            correlations[i, j] = correlations[j, i] = _number(path, line, words[4 + low])
    return correlations


def _number(path: Path, line: int, word: str) -> float:
    try:
        if math.isfinite(float(word)):
            return float(word)
    except ValueError:
        pass
    raise InputError.at(path, f'"{word}" should be a number. {_RERUN}', line=line)


def _check_same_run(path: Path, line: int, listing: Listing, label: str, **found: float) -> None:
    for what, number in found.items():
        listed = getattr(listing.estimates[label], what)
        if not math.isclose(number, listed, rel_tol=1e-3, abs_tol=1e-6):
            evidence = f"the {what} of {label} is {number:g} here and {listed:g} there"
            raise _another_run(path, line, listing, evidence)


def _another_run(path: Path, line: int | None, listing: Listing, evidence: str) -> InputError:
    return InputError.at(
        path,
        f"this file is not from the same run as {listing.path.name}: {evidence}. "
        "Rerun Stock Synthesis with its Hessian, so that it writes both.",
        line=line,
    )

"""Estimates and standard errors, as listed in Report.sso or ss_summary.sso."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from multirec.errors import InputError
from multirec.formats.text import MAX_OUTPUT_BYTES, find_file, read_text

DEVIATION = re.compile(r"(?:(?:Early|Main|Late)_(?:RecrDev|(InitAge))|(ForeRecr))_(-?\d{1,9})")
DERIVED = re.compile(r"(SSB|Recr|Bratio)_(-?\d{1,9}|Virgin)")
# Tables near the end of a report, by the number that versions from 3.30.15 give them.
_LATE_TABLES = (35, 40, 43, 53, 59)
_SURVIVAL_CURVE = 7
_RERUN = "Copy it again, or rerun Stock Synthesis to its end."

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class ListedParameter:
    value: float
    se: float
    line: int
    estimated: bool = True


@dataclass
class Listing:
    """The estimates that linking needs, by label, in the order of the file."""

    path: Path
    estimates: dict[str, ListedParameter] = field(default_factory=dict)
    start_year: int | None = None
    end_year: int | None = None
    depletion_basis: str = ""
    gradient: float | None = None
    penalty_weight: float = 1.0
    bias_adjustment: dict[int, float] = field(default_factory=dict)
    # log(recruits / stock-recruit curve), which is not the parameter in every model
    residuals: dict[int, float] = field(default_factory=dict)
    on_curve: dict[int, float] = field(default_factory=dict)  # its recruits, in the model's years
    curve: int = 0  # the spawner-recruit option
    from_unfished: bool = False
    months: float | None = None  # in each of the model's years
    months_place: tuple[Path, int] | None = None

    def number(self, row: Row, column: int) -> float:
        line, words = row
        try:
            value = float(words[column])
        except (IndexError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            raise InputError.at(
                self.path,
                f'item {column + 1} of "{" ".join(words)[:60]}" should be a number. '
                "Check that Stock Synthesis converged and that the file is as it wrote it.",
                line=line,
            )
        return value

    def add(self, row: Row, label: int, se: int, estimated: bool = True) -> None:
        """Keep the row if linking needs it. `label` and `se` are column numbers."""
        name = modern_label(row[1][label])
        if DEVIATION.fullmatch(name) or DERIVED.fullmatch(name) or name.startswith("SR_"):
            error = self.number(row, se) if estimated else 0.0
            self.estimates[name] = ListedParameter(
                self.number(row, label + 1), error, row[0], estimated
            )


def modern_label(label: str) -> str:
    return "SSB_" + label[4:] if label.startswith("SPB_") else label


def read_report(path: Path) -> Listing:
    text = _unindented(path)
    listing = Listing(path)
    _check_whole(path, text)
    _read_months(listing, text)

    header, rows = _table(path, text, "PARAMETERS", "num")
    if not {"active_cnt", "parm_stdev"} <= set(header):
        problem = "PARAMETERS lacks Active_Cnt or Parm_StDev. Use version 3.20 or later."
        raise InputError.at(path, problem)
    active, se = header.index("active_cnt"), header.index("parm_stdev")
    for row in rows:
        if row[1][0].isdigit() and len(row[1]) > active:
            listing.add(row, 1, se, estimated=row[1][active].isdigit())

    for row in _table(path, text, "DERIVED_QUANTITIES", "label")[1]:
        listing.add(row, 0, 2)

    header, rows = _table(path, text, "TIME_SERIES", "area")
    years = [int(listing.number(row, 1)) for row in rows if row[1][2:3] == ["TIME"]]
    if years:
        listing.start_year, listing.end_year = min(years), max(years)

    for row in _table(path, text, "SPAWN_RECRUIT", "yr|year")[1]:
        if row[1][8:9] and row[1][8] in ("Init_age", "Early", "Main", "Late"):
            year = int(listing.number(row, 0))
            listing.residuals[year] = listing.number(row, 6)
            listing.bias_adjustment[year] = listing.number(row, 7)
            if row[1][8] != "Init_age":
                listing.on_curve[year] = listing.number(row, 2)
    curve = re.search(r"\nSPAWN_RECRUIT\b.*?(?:Function: *|\n)(\d{1,9})\s", text)
    listing.curve = int(curve[1]) if curve else 0
    listing.from_unfished = bool(re.search(r"\sRecDev_method: *[34]\b", text))
    # The survival curve has the deviation inside it, so the `dev` column need not show it
    if listing.curve == _SURVIVAL_CURVE and not listing.from_unfished:
        listing.residuals.clear()

    listing.depletion_basis = _after(text, r"B_ratio_denominator:")
    listing.gradient = _optional_number(_after(text, r"Convergence_Level:"))
    weight = _optional_number(_after(text, r"Recruitment +\S+ "))
    listing.penalty_weight = 1.0 if weight is None else weight
    return listing


def read_ss_summary(path: Path) -> Listing:
    text = _unindented(path)
    listing = Listing(path)
    _read_months(listing, text)
    for heading in ("#_PARAMETERS", "#_Derived_Quantities", "#_Mgmt_Quantity"):
        if f"\n{heading}" not in text:
            raise _cut_short(path, text, f"it has no {heading} section")
    parameters, derived = text.index("\n#_PARAMETERS"), text.index("\n#_Derived_Quantities")
    for row in _rows(text, parameters, derived):
        listing.add(row, 0, 2, estimated=row[1][3:4] == ["Act"])
    for row in _rows(text, derived, len(text)):
        listing.add(row, 0, 2)
    years = [int(year) for year in re.findall(r"^TotBio_(-?\d{1,9}) ", text, re.MULTILINE)]
    if years and f"\nTotCatch_{max(years)} " not in text:
        raise _cut_short(path, text, "its last table is incomplete")
    forecast = [int(label[9:]) for label in listing.estimates if label.startswith("ForeRecr_")]
    listing.start_year = min(years, default=None)
    listing.end_year = min(forecast) - 1 if forecast else max(years, default=None)
    listing.depletion_basis = _after(text, r"#_Depletion Basis=")
    return listing


def _unindented(path: Path) -> str:
    """Versions differ in which headings and rows start with a space."""
    return re.sub(r"\n[ \t]+", "\n", read_text(path, MAX_OUTPUT_BYTES))


def _read_months(listing: Listing, text: str) -> None:
    """A model whose one season is shorter than a year numbers its seasons as if they were years.

    Where the listing does not give the seasons' length, the run's echo of its data file does.
    """
    path = listing.path
    found, months_in_unit = re.search(r"rescaled_to_sum_to: *([\d.]+)", text), 12
    echoes = (find_file(path.parent, name) for name in ("data_echo.ss_new", "data.ss_new"))
    if not found and (echo := next(filter(None, echoes), None)):
        path, text, months_in_unit = echo, _unindented(echo), 1
        found = re.search(r"^([\d. \t]+)#_months/season", text, re.MULTILINE)
    if found:
        months = months_in_unit * sum(_optional_number(word) or 0 for word in found[1].split())
        listing.months = round(months, 3) or None
        listing.months_place = path, text.count("\n", 0, found.start()) + 1


def _check_whole(path: Path, text: str) -> None:
    """A run that stopped while writing its report may also have left an older covar.sso."""
    last_line = text[text.rfind("\n") + 1 :].strip()
    if last_line and not last_line.startswith(("#", "Note")):
        raise _cut_short(path, text, "it stops in the middle of a line")
    for number in _LATE_TABLES:
        listed = re.search(rf"\nY +(\S+) report:{number}\b", text)
        if listed and f"\n{listed[1]} report:{number}" not in text:
            raise _cut_short(path, text, f"it lists {listed[1]} but does not hold it")
    if "\nX Dynamic_Bzero" in text:  # the older list of tables
        detailed = "\nNUMBERS_AT_AGE" in text
        if ("Z calculat" if detailed else "\nINDEX_2") not in text:
            raise _cut_short(path, text, "its last tables are missing")


def _cut_short(path: Path, text: str, evidence: str) -> InputError:
    problem = f"the file is cut short, or is not Stock Synthesis's: {evidence}. {_RERUN}"
    return InputError.at(path, problem, line=text.count("\n") + 1)


def _table(path: Path, text: str, name: str, first_column: str) -> tuple[list[str], list[Row]]:
    """The header, in lower case, and the rows of a table, which ends at an empty line."""
    heading = re.search(rf"\n{name}\b", text)
    pattern = re.compile(rf"\n *(?:{first_column}) .*", re.IGNORECASE)
    header = heading and pattern.search(text, heading.end())
    if not header:
        raise InputError.at(
            path,
            f"there is no {name} table. If the file is cut short, copy it again. Otherwise rerun "
            "Stock Synthesis with detailed output switched on in starter.ss.",
        )
    end = re.compile(r"\n[ \t]*\n").search(text, header.end())
    if not end:
        raise _cut_short(path, text, f"it stops inside {name}")
    return header[0].lower().split(), _rows(text, header.end(), end.start())


def _rows(text: str, start: int, end: int) -> list[Row]:
    lines = enumerate(text[start:end].split("\n"), text.count("\n", 0, start) + 1)
    return [(number, line.split()) for number, line in lines if line.strip()]


def _after(text: str, label: str) -> str:
    found = re.search(rf"\n{label} *(\S+)", text)
    return found[1] if found else ""


def _optional_number(word: str) -> float | None:
    try:
        return float(word)
    except ValueError:
        return None

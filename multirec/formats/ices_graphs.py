"""A download of ICES's Stock Assessment Graphs: a row for each assessment and year."""

import re
from collections import defaultdict
from collections.abc import Sequence
from statistics import NormalDist, mode

import numpy as np

from multirec.formats.tables import Row, Table, is_missing, is_number

AGE = "recruitmentage"
COLUMNS = {"year": "year", "spawners": "stocksize", "recruits": "recruitment"}
_STOCK = ("fishstock", "stockkeylabel")
_DEFINITION = "confidenceintervaldefinition"
_USED = re.compile(
    r"fishstock|stockkeylabel|assessment(key|year|component)|purpose|year|recruitmentage"
    rf"|(low_|high_)?(recruitment|stocksize)|{_DEFINITION}"
)
_NUMERIC = re.compile(
    r"assessment(key|year)|stock(databaseid|key)|year|recruitmentage|(official)?landings|catches"
    r"|(low_|high_)?(recruitment|tbiomass|stocksize|fishingpressure)|discards|ibc|f_\w+"
    r"|[fb](lim|pa|management)|f(upper|lower)\w+|fmsy|msybtrigger|custom(refpointvalue)?\d+"
)
IN_DOUBT = "(in doubt)"  # an unused cell that a stray comma may have shifted
_MOST_STRAY_COMMAS = 5


def is_download(header: Sequence[str]) -> bool:
    return set(COLUMNS.values()) <= set(header) and any(name in header for name in _STOCK)


def stock_names(table: Table) -> tuple[str, list[str]]:
    """The column of names, and each row's. A component that is assessed apart is a stock."""
    column = next(name for name in _STOCK if name in table.header)
    pairs = zip(table.texts(column), _texts(table, "assessmentcomponent"), strict=True)
    return column, [f"{stock} {part}" if stock and part else stock for stock, part in pairs]


def mended(header: list[str], rows: list[Row]) -> tuple[list[Row], list[str]]:
    """The rows, and warnings. ICES does not quote text, so a comma in it shifts the cells after it.

    A shifted row is kept if every way of joining its cells that suits the columns gives the same
    values in those that are used.
    """
    published = header.index("published") if "published" in header else len(header)
    stock = next(header.index(name) for name in _STOCK if name in header)
    kept, lost = [], defaultdict(list)
    for line, cells in rows:
        fits = len(cells) <= len(header)
        if fits and all(_suits(n, cell) for n, cell in zip(header, cells, strict=False) if cell):
            kept.append((line, cells))
            continue
        readings = _readings(header, cells)
        sure = [next(iter(texts)) if len(texts) == 1 else None for texts in readings]
        if all(
            t is not None for t, name in zip(sure, header, strict=True) if _USED.fullmatch(name)
        ):
            kept.append((line, [IN_DOUBT if text is None else text for text in sure]))
        elif fits and not any(readings) and _is_flag("".join(cells[published : published + 1])):
            kept.append((line, cells))  # it is not shifted, but has a word in place of a number
        else:
            lost["".join(cells[stock : stock + 1]) or "no stock"].append(line)
    where = "; ".join(
        f"{len(lines)} of {name}, from line {lines[0]}" for name, lines in lost.items()
    )
    warning = (
        f"rows whose cells do not suit their columns are left out: {where}. Look there for a stray "
        "comma, and remove it."
    )
    return kept, [warning] if lost else []


def _is_flag(text: str) -> bool:
    return text.lower() in ("true", "false")


def _suits(column: str, text: str) -> bool:
    if is_missing(text):
        return True
    if _NUMERIC.fullmatch(column):
        return is_number(text)
    return not (column.startswith("custom") and _is_flag(text))  # Published, shifted


def _readings(header: list[str], cells: list[str]) -> list[set[str | None]]:
    """What each column may hold, over all ways of joining cells. None is a number split in two."""
    cells = cells + [""] * (len(header) + _MOST_STRAY_COMMAS - len(cells))
    steps: list[list[tuple[int, int, str | None]]] = []  # the shift before and after, and the text
    shifts = {0}
    for i, column in enumerate(header):
        steps.append([])
        for before in shifts:
            for after in range(before, _MOST_STRAY_COMMAS + 1):
                pieces = cells[i + before : i + after + 1]
                if len(pieces) == 1:
                    if _suits(column, pieces[0]):
                        steps[-1].append((before, after, pieces[0]))
                elif not all(pieces) or column == "published" or any(map(_is_flag, pieces)):
                    break
                elif _NUMERIC.fullmatch(column):
                    if all(map(is_number, pieces)):
                        steps[-1].append((before, after, None))
                elif not is_number(pieces[0]):
                    steps[-1].append((before, after, ", ".join(pieces)))
        shifts = {after for _, after, _ in steps[-1]}
    shifts = {shift for shift in shifts if not any(cells[len(header) + shift :])}
    readings, fewest = [], min(shifts, default=None)
    for step in reversed(steps):
        readings.append({text for _, after, text in step if after in shifts})
        shifts = {before for before, after, _ in step if after in shifts}
    if header[-1] == _DEFINITION and fewest is not None:
        # Empty cells at the end of a row go unseen, so they are no sign of further commas
        readings[0] = {cells[len(header) - 1 + fewest]}
    return readings[::-1]


def one_assessment(table: Table) -> tuple[Table, list[str]]:
    """Of one stock's rows, those of its newest assessment for advice, and warnings."""
    purposes = np.array([text.lower() for text in _texts(table, "purpose")])
    years, keys = (np.nan_to_num(_numbers(table, f"assessment{c}")) for c in ("year", "key"))
    for key in set(keys) - {0}:  # rows with one key are one assessment, whatever else they say
        own = np.flatnonzero(keys == key)
        purposes[own], years[own] = mode(purposes[own]), mode(years[own])
    ranks = [
        (purpose in ("advice", ""), year, key, purpose)
        for purpose, year, key in zip(purposes, years, keys, strict=True)
    ]
    best, warnings = max(ranks), []
    if not best[0]:
        warnings.append(f'its assessment has the purpose "{best[3]}", and is not one for advice.')
    if len(rivals := sorted({rank[2] for rank in ranks if rank[:2] == best[:2]})) > 1:
        warnings.append(
            f"of its assessments {', '.join(f'{key:.0f}' for key in rivals)}, the last is used. "
            "To use another, give its AssessmentKey in where."
        )
    return table.part(
        [r for r, rank in zip(table.rows, ranks, strict=True) if rank == best]
    ), warnings


def limits(table: Table) -> dict[str, str]:
    """The columns of limits that one assessment fills in, by their keys in `columns`."""
    found: dict[str, str] = {}
    for key in ("recruits", "spawners"):
        pair = {f"{key}_{end}": f"{end}_{COLUMNS[key]}" for end in ("low", "high")}
        if all(any(_texts(table, column)) for column in pair.values()):
            found |= pair
    return found


def assumed(table: Table) -> np.ndarray:
    """The rows of one assessment whose recruitment is a forecast or an assumption.

    These are the assessment's own year and later ones, and any last years before them that lack
    the limits that others have. With no limits, they are last years that repeat one value.
    """
    years, recruits = table.integers("year"), _numbers(table, "recruitment")
    found = years >= _numbers(table, "assessmentyear")
    width = _numbers(table, "high_recruitment") - _numbers(table, "low_recruitment")
    if (width > 0).any():
        return found | (years > years[width > 0].max())
    if len(given := np.flatnonzero(~np.isnan(recruits))):
        differs = given[recruits[given] != recruits[given[np.argmax(years[given])]]]
        last = years > years[differs].max(initial=years.min() - 1)
        if last[given].sum() > 1:
            return found | last
    return found


def limit_width(table: Table) -> tuple[float | None, list[str]]:
    """How many standard errors one assessment's limits lie from its estimates, and warnings."""
    given = next(filter(None, _texts(table, _DEFINITION)), "")
    text = "".join(given.lower().split()).replace(",", ".")
    if match := re.fullmatch(r"(?:(\d+\.?\d*)[*x]?)?s[de]", text):
        return float(match[1] or 1), []
    if match := re.fullmatch(r"(\d*\.?\d+)%?(ci)?", text):
        level = float(match[1]) / (100 if float(match[1]) > 1 else 1)
        if 0.5 <= level < 1:
            return NormalDist().inv_cdf((1 + level) / 2), []
    stated = f'defined as "{given}"' if given else "not defined"
    return None, [f"its limits are {stated}, and are taken as 95% limits."]


def cautions(table: Table, age: int, by_stock: bool) -> list[str]:
    """What one assessment's descriptions say against reading it as spawners and recruits.

    `age` is the recruit age in use, which the user may have given `by_stock`.
    """
    size, recruits = (
        next(filter(None, _texts(table, f"{column}description")), "")
        for column in ("stocksize", "recruitment")
    )
    found = []
    if size and not re.search(r"ssb|spawn", size, re.IGNORECASE):
        found.append(f'its stock size is "{size}", which is taken as proportional to spawners.')
    stated = next(filter(is_number, _texts(table, AGE)), str(age))
    if float(stated.replace(",", ".")) != age:
        if not by_stock:
            found.append(f"its recruit_age is given as {age}, but its RecruitmentAge is {stated}.")
    elif re.search(r"\bwr\b|winter.ring", recruits, re.IGNORECASE):
        found.append(
            "its ages are in winter rings. If it spawns in autumn, its recruit_age is one more "
            "than its RecruitmentAge: give that by stock."
        )
    return found


def _texts(table: Table, column: str) -> list[str]:
    texts = table.texts(column) if column in table.header else [""] * len(table)
    return ["" if is_missing(text) or text == IN_DOUBT else text for text in texts]


def _numbers(table: Table, column: str) -> np.ndarray:
    absent = column not in table.header
    return np.full(len(table), np.nan) if absent else table.numbers(column, missing=True)

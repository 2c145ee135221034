"""forecast.ss: the control rule, the caps, the allocation and the given catches."""

from multirec.formats.ss3_input.frame import Frame
from multirec.formats.ss3_input.tokens import Content, Tokens

# What falls with spawning output, and what the buffer multiplies
_RULES = {1: ("catch", "f"), 2: ("f", "f"), 3: ("catch", "catch"), 4: ("f", "catch")}
_ANCHORS = {1: "virgin", 2: "unfished", 3: "msy"}
_BASES = {2: "dead", 3: "retained", 5: "dead_numbers", 6: "retained_numbers"}
_GIVEN = {2: "dead", 3: "retained", 99: "f"}
_BY_ROW = -1


def read_rule(file: Tokens, frame: Frame, years: int) -> Content:
    """With no rule there is no buffer either. A negative top is spawning output at MSY."""
    code, top = file.numbers(2, "the control rule")
    cutoff = file.number("the control rule's cutoff")
    closure = file.number("the control rule's protection level") if cutoff < 0 else 0
    buffer, by_year = file.number("the control rule's buffer"), dict[int, float]()
    first, last = frame.years[1] + 1, frame.years[1] + years
    while buffer < 0 and (row := file.numbers(2, "the buffers by year"))[0] >= 0:
        start = min(max(int(row[0]), first), last)
        by_year = {year: value for year, value in by_year.items() if year < start} | {start: row[1]}
    if int(code) not in _RULES:
        return {"unsupported": [f"control rule {code:g} (write 0 to 4)"] * bool(int(code))}
    lowers, buffer_on = _RULES[int(code)]
    rule = {"lowers": lowers, "top": top, "cutoff": abs(cutoff), "smooth": True}
    rule |= {"top": 1.0, "anchor": "msy"} if top < 0 else {}
    return {
        "rule": rule | ({"closure": closure} if closure > 0 else {}),
        "buffer": buffer if buffer >= 0 else 1.0 if first in by_year else 0.0,
        "buffers": [{"year": year, "value": value} for year, value in by_year.items()],
        "buffer_on": buffer_on,
        "unsupported": [],
    }


def read_catches(
    file: Tokens, frame: Frame, years: int, found: Content, unsupported: list[str]
) -> None:
    """Add the rest of the file to `found`. What was read before an error stays there."""
    anchor, start, error, *_ = file.numbers(6, "the caps, implementation error and rebuilder")
    if (rule := found.get("rule")) and "anchor" not in rule:
        rule["anchor"] = _ANCHORS.get(int(anchor), "unfished")
        unsupported += [f"the control rule's anchor {anchor:g} (write 1, 2 or 3)"] * (anchor >= 4)
    listed = file.integer("the relative F option", 1, 2) == 2
    basis = file.number("the catch basis")
    found["allocation"] = _relative_f(file, frame) if listed else {}
    found["catch_basis"] = _meaning(file, basis, _BASES, "the catch basis")
    found["implementation_sd"] = max(error, 0)
    caps = {_fishing(file, frame, number): cap for number, cap in file.rows(2, "the fleets' caps")}
    found["fleet_caps"] = {name: cap for name, cap in caps.items() if cap > 0}
    by_area = {
        file.whole(area, "the area", 1, frame.areas): cap
        for area, cap in file.rows(2, "the areas' caps")
    }
    found["area_caps"] = [{"area": area, "catch": cap} for area, cap in by_area.items() if cap > 0]
    found |= _shares(file, frame)
    if any(found[key] for key in ("fleet_caps", "area_caps", "groups")):
        found["limits_from"] = int(start)
    found["catches"] = _given(file, frame, years)
    for row in found["catches"]:
        row["adjusted"] = found.get("buffer_on") == "catch" or "limits_from" in found
    file.end()


def _meaning(file: Tokens, code: float, options: dict[int, str], what: str) -> str:
    if int(code) not in options:
        file.fail(f"{what} {code:g} is not followed. Write one of {', '.join(map(str, options))}.")
    return options[int(code)]


def _fishing(file: Tokens, frame: Frame, number: float) -> str:
    if (fleet := frame.fleet(file, number))["kind"] not in ("fishery", "bycatch"):
        file.fail(f'"{fleet["name"]}" does not fish. Remove its row.')
    return fleet["name"]


def _relative_f(file: Tokens, frame: Frame) -> Content:
    shares: dict[str, list[float]] = {}
    for season, number, f in file.rows(3, "the relative F"):
        if (fleet := frame.fleet(file, number))["kind"] in ("fishery", "bycatch"):
            own = shares.setdefault(fleet["name"], [0.0] * frame.n_seasons)
            own[file.whole(season, "the season", 1, frame.n_seasons) - 1] = f
    every = [f for own in shares.values() for f in own]
    if not any(every) or min(every) < 0:
        file.fail("the relative F must be positive.")
    return {name: own if len(own) > 1 else own[0] for name, own in shares.items()}


def _shares(file: Tokens, frame: Frame) -> Content:
    """A row of shares holds from its year on, in place of the earlier rows."""
    members = {
        _fishing(file, frame, number): file.whole(group, "the group", high=len(frame.fleets))
        for number, group in file.rows(2, "the allocation groups")
    }
    numbers = range(1, max(members.values(), default=0) + 1)
    groups = {f"group {i}": [name for name, own in members.items() if own == i] for i in numbers}
    by_year: dict[int, list[float]] = {}
    for year, *shares in file.rows(len(groups) + 1, "the groups' shares") if groups else ():
        by_year = {y: row for y, row in by_year.items() if y < year} | {int(year): shares}
    if groups and not by_year:
        file.fail("there are allocation groups, but no shares. Add a row of them.")
    rows = [
        {"year": y, "shares": dict(zip(groups, row, strict=True))} for y, row in by_year.items()
    ]
    return {"groups": groups, "catch_shares": rows}


def _given(file: Tokens, frame: Frame, years: int) -> list[Content]:
    """Rows outside the forecast's years, of surveys, or with a catch of -1 have no effect."""
    code, rows = file.integer("the basis of the given catches"), {}
    for year, season, number, amount, *own in file.rows(4 + (code == _BY_ROW), "the given catches"):
        if not 0 < year - frame.years[1] <= years:
            continue
        if (fleet := frame.fleet(file, number))["kind"] not in ("fishery", "bycatch"):
            continue
        basis = _meaning(file, own[0] if own else code, _GIVEN, "the given catches' basis")
        row = {"year": int(year), "fleet": fleet["name"]}
        season = file.whole(season, "the season", 1, frame.n_seasons)
        row |= {"season": season} if frame.n_seasons > 1 else {}
        row |= {"f": amount} if basis == "f" else {"catch": amount, "basis": basis}
        rows[year, season, number] = row if amount > -1 else None
    return [row for row in rows.values() if row]

"""The control file's section on fishing mortality."""

from itertools import product

from multirec.formats.ss3_input.frame import Frame
from multirec.formats.ss3_input.parameters import Book
from multirec.formats.ss3_input.tokens import END_OF_LIST, Content, Tokens

_HYBRID_PHASE = 99
_UNCHANGED = -999


def read_fishing(book: Book, data_file: Tokens) -> None:
    file, frame = book.file, book.frame
    f, year = file.number("the ballpark F"), file.integer("the ballpark year")
    method = file.option({1: 1, 2: 2, 3: 3, 4: 4}, "F method")
    fishing = frame.spec["fishing"] = {"method": {1: "pope", 2: "estimated"}.get(method, "hybrid")}
    if method in (1, 3) and any(fleet["kind"] == "bycatch" for fleet in frame.fleets):
        file.fail("a bycatch fleet needs F method 2 or 4.")
    fishing["max_f"] = file.number("the maximum F")
    frame.lines["fishing",] = file.line
    if method == 1 and fishing["max_f"] >= 1:
        file.fail("under F method 1 the maximum F is a harvest rate, and must be below 1.")
    if year >= frame.years[0]:
        fishing["ballpark"] = {"year": min(year, frame.last_fitted_year), "f": f}
    settings, details = _settings(book, method, fishing)
    _initial_f(book)
    order = [fleet["name"] for fleet in frame.fleets]
    rows = [frame.catch[k] for k in sorted(frame.catch, key=lambda k: (order.index(k[0]), *k[1:]))]
    if method in (2, 4):
        _rates(book, rows, settings, details)
    for row in rows:
        line = row.pop("line")
        if not row["se"] and method != 1:
            data_file.fail("the catch's standard error is 0. Give a small one, such as 0.01.", line)
        row["se"] = row["se"] or 0.01
    frame.data["catch"] = rows


def _initial_f(book: Book) -> None:
    """There is a line for each equilibrium catch, season by season. A negative catch is none."""
    frame = book.frame
    for season, fleet in product(range(1, frame.n_seasons + 1), frame.fleets):
        if not (given := frame.initial_catch.get((fleet["name"], season))):
            continue
        when = f" in season {season}" * (frame.n_seasons > 1)
        line = book.read("init_F", f"{fleet['name']} initial F{when}", 7)
        if given["catch"] < 0:
            line.content |= {"value": 0.0, "phase": None}
        elif frame.n_seasons > 1:
            initial = given | {"season": season, "f": line.use()}
            fleet.setdefault("initial_seasons", []).append(initial)
        else:
            fleet |= {"initial_catch": given["catch"], "initial_catch_se": given["se"]}
            fleet["initial_f"] = line.use()


def _settings(
    book: Book, method: int, fishing: Content
) -> tuple[dict[str, list[float]], list[list[float]]]:
    """Each fleet's starting F and phase, and the rows that override them."""
    file, frame = book.file, book.frame
    settings = {fleet["name"]: [0.05, _HYBRID_PHASE] for fleet in frame.fleets}
    details = []
    if method == 2:
        start = [_starting_f(file, file.number("the starting F")), file.integer("the phase of F")]
        settings = dict.fromkeys(settings, start)
        count = file.count("the number of detailed F rows", 10**6)
        details = [
            _detail(file, frame, file.numbers(6, "the detailed F rows")) for _ in range(count)
        ]
    row = [END_OF_LIST * 1.0]
    while method == 4 and (row := file.numbers(3, "the fleets' F settings"))[0] >= 0:
        if 1 <= row[0] < len(frame.fleets) + 1:
            start = [_starting_f(file, row[1]), file.whole(row[2], "the phase of F")]
            settings[frame.fleet(file, row[0])["name"]] = start
        else:
            file.warn(f"there is no fleet {row[0]:g}, so these F settings have no effect.")
    if method >= 3:
        fishing["iterations"] = file.integer("the number of F iterations", 1, 50)
    if row[0] == END_OF_LIST + 1:
        while (row := file.numbers(6, "the detailed F rows"))[0] >= 0:
            details.append(_detail(file, frame, row))
    return settings, details


def _starting_f(file: Tokens, f: float) -> float:
    if f < 0:
        file.fail(f"the starting F is {f:g}. It cannot be negative.")
    return f


def _detail(file: Tokens, frame: Frame, row: list[float]) -> list[float]:
    number, year, season, f, se, phase = row
    number = file.whole(number, "the fleet", 1, len(frame.fleets))
    year, phase = file.whole(year, "the year"), file.whole(phase, "the phase of F")
    return [number, year, season, _starting_f(file, f), se, phase]


def _rates(
    book: Book, rows: list[Content], settings: dict[str, list[float]], details: list[list[float]]
) -> None:
    """A detailed row's F is for its season, but its se and phase are for the whole year."""
    frame = book.frame
    phases = {}
    bycatch = {fleet["name"] for fleet in frame.fleets if fleet["kind"] == "bycatch"}
    for row in rows:
        row["f"], phase = settings[row["fleet"]]
        phase = 1 if row["fleet"] in bycatch else phase
        phases[row["fleet"], row["year"], row["season"]] = phase or _HYBRID_PHASE
    for number, year, season, f, se, phase in details:
        name = frame.fleet(book.file, number)["name"]
        for key, row in frame.catch.items():
            if key[0] == name and (key[1] == year or 0 <= -year <= key[1]):
                row |= {"f": f} if season == key[2] or frame.n_seasons == 1 else {}
                row |= {} if se == _UNCHANGED else {"se": abs(se)}
                phases[key] = phases[key] if phase == _UNCHANGED else phase
    for row, f in zip(rows, book.values("F_rate", [row["f"] for row in rows]), strict=True):
        phase, row["f"] = phases[row["fleet"], row["year"], row["season"]], f
        if 0 <= phase <= min(book.starter.last_phase, _HYBRID_PHASE - 1):
            row["f_method"] = "estimated"
        elif phase < 0 or (phase < _HYBRID_PHASE and (book.par or phase <= 1)):
            row["f_method"] = "fixed"
        else:
            row |= {"f_method": "hybrid", "f": None}
        if row["f_method"] == frame.spec["fishing"]["method"]:
            del row["f_method"]

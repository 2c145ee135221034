"""The control file's sections on fishing mortality and catchability."""

from multirec.formats.ss3_input.frame import Frame
from multirec.formats.ss3_input.parameters import Book, Line
from multirec.formats.ss3_input.tokens import END_OF_LIST, Content, Tokens

_HYBRID_PHASE = 99
_UNCHANGED = -999
_LINK_PARAMETERS = {
    1: [],
    2: [],
    3: ["power"],
    4: ["mirror_offset"],
    5: ["offset"],
    6: ["offset", "power"],
}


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
    for fleet in frame.fleets:
        if "initial_catch" in fleet:
            line = book.read("init_F", f"{fleet['name']} initial F", 7)
            if fleet["initial_catch"] > 0:
                fleet["initial_f"] = line.use()
            else:
                del fleet["initial_catch"], fleet["initial_catch_se"]
                line.content |= {"value": 0.0, "phase": None}
    order = [fleet["name"] for fleet in frame.fleets]
    rows = [
        frame.catch[key] for key in sorted(frame.catch, key=lambda k: (order.index(k[0]), k[1]))
    ]
    if method in (2, 4):
        _rates(book, rows, settings, details)
    for row in rows:
        line = row.pop("line")
        if not row["se"] and method != 1:
            data_file.fail("the catch's standard error is 0. Give a small one, such as 0.01.", line)
        row["se"] = row["se"] or 0.01
    frame.data["catch"] = rows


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
    frame = book.frame
    phases = {}
    bycatch = {fleet["name"] for fleet in frame.fleets if fleet["kind"] == "bycatch"}
    for row in rows:
        row["f"], phase = settings[row["fleet"]]
        phase = 1 if row["fleet"] in bycatch else phase
        phases[row["fleet"], row["year"]] = phase or _HYBRID_PHASE
    for number, year, _, f, se, phase in details:
        name = frame.fleet(book.file, number)["name"]
        for key, row in frame.catch.items():
            if key[0] == name and (key[1] == year or 0 <= -year <= key[1]):
                row |= {"f": f} if se == _UNCHANGED else {"f": f, "se": abs(se)}
                phases[key] = phases[key] if phase == _UNCHANGED else phase
    for row, f in zip(rows, book.values("F_rate", [row["f"] for row in rows]), strict=True):
        phase, row["f"] = phases[row["fleet"], row["year"]], f
        if 0 <= phase <= min(book.starter.last_phase, _HYBRID_PHASE - 1):
            row["f_method"] = "estimated"
        elif phase < 0 or (phase < _HYBRID_PHASE and (book.par or phase <= 1)):
            row["f_method"] = "fixed"
        else:
            row |= {"f_method": "hybrid", "f": None}
        if row["f_method"] == frame.spec["fishing"]["method"]:
            del row["f_method"]


def _mirrored(file: Tokens, frame: Frame, number: int, fleet: Content, lines: list[Line]) -> str:
    """The name of the fleet whose q this one takes. `lines` are those of the earlier fleets' q."""
    source = frame.fleet(file, number)
    q = next((line for line in lines if line.content is source.get("index", {}).get("q")), None)
    if q is None:
        file.fail(f"fleet {number} is not an earlier fleet with an index, so has no q to mirror.")
    if source["index"]["floating"] or q.varies:
        cure = f'Give "{fleet["name"]}" a q of its own.'
        file.refuse("a mirror of a q that floats or varies in time", cure=cure)
    return source["name"]


def read_catchability(book: Book) -> int:
    """Fill in the fleets' indices. Return 1 if a depletion index delays every phase, else 0."""
    file, frame = book.file, book.frame
    setups = {}
    while (row := file.numbers(6, "the catchability settings"))[0] >= 1:
        name = frame.fleet(file, row[0])["name"]
        if name not in frame.with_index:
            file.fail(f'"{name}" has catchability settings but no index. Remove this line.')
        setups[name] = (file.wholes(row[1:], "a catchability setting"), file.line)
    if missing := sorted(frame.with_index - set(setups)):
        file.fail(f"{', '.join(missing)} has an index but no catchability settings. Add a line.")
    delay, varying = 0, list[Line]()
    for fleet in (fleet for fleet in frame.fleets if fleet["name"] in setups):
        name, index = fleet["name"], fleet["index"]
        (link, info, extra_sd, corrected, floating), file.line = setups[name]
        frame.lines[name, "index"] = file.line
        if link not in _LINK_PARAMETERS:
            problem = f"the catchability link {link} is none of 1 to 6."
            file.warn(f"{problem} As in Stock Synthesis, it is read as 1.")
        names = _LINK_PARAMETERS.get(link, [])
        if floating < 0:
            file.refuse("a negative switch for a floating q", cure="Set it to 0 or 1.")
        if index["quantity"] == "depletion":
            if info == 1:
                file.refuse("fitting R0 alone to a depletion index (link information 1)")
            delay, floating = int(info <= 0), 0
        if floating and index["error"] == "normal":
            file.fail(f'the q of "{name}" cannot float under a normal error. Estimate it.')
        if link in (2, 4) and floating:
            file.warn("a floating q mirrors no other, as in Stock Synthesis.")
        elif link in (2, 4):
            index["mirror"] = _mirrored(file, frame, info, fleet, varying)
        q = book.read("Q_parm", f"{name} q")
        if floating > 0 or index["quantity"] == "depletion":
            q.content["phase"] = None
        index |= {"q": q.use(), "floating": floating > 0}
        index["floating_bias_correction"] = floating > 0 and corrected != 0
        varying.append(q)
        for parameter in names + ["extra_sd"] * (extra_sd > 0):
            line = book.read("Q_parm", f"{name} {parameter}")
            book.ignore_variation(line)
            if parameter == "extra_sd" or floating <= 0:
                index[parameter] = line.use()
            else:
                file.warn(
                    f"a floating q has no {parameter.replace('_', ' ')}, as in Stock Synthesis."
                )
    book.read_variation(varying)
    return delay

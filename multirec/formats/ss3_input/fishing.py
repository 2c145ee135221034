"""The control file's sections on fishing mortality and catchability."""

from multirec.formats.ss3_input.parameters import Book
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
    if year >= frame.years[0]:
        fishing["ballpark"] = {"year": min(year, frame.last_fitted_year), "f": f}
    settings, details = _settings(book, method, fishing)
    for fleet in frame.fleets:
        if "initial_catch" in fleet:
            fleet["initial_f"] = book.read("init_F", f"{fleet['name']} initial F", 7).use()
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
        settings = dict.fromkeys(settings, file.numbers(2, "the starting F and its phase"))
        count = file.integer("the number of detailed F rows", 0, 10**6)
        details = [file.numbers(6, "the detailed F rows") for _ in range(count)]
    row = [END_OF_LIST * 1.0]
    while method == 4 and (row := file.numbers(3, "the fleets' F settings"))[0] >= 0:
        settings[frame.fleet(file, row[0])["name"]] = row[1:]
    if method >= 3:
        fishing["iterations"] = file.integer("the number of F iterations", 1, 50)
    if row[0] == END_OF_LIST + 1:
        while (row := file.numbers(6, "the detailed F rows"))[0] >= 0:
            details.append(row)
    return settings, details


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


def read_catchability(book: Book) -> int:
    """Fill in the fleets' indices. Return 1 if a depletion index delays every phase, else 0."""
    file, frame = book.file, book.frame
    setups = {}
    while (row := file.numbers(6, "the catchability settings"))[0] > 0:
        name = frame.fleet(file, row[0])["name"]
        if name not in frame.with_index:
            file.fail(f'"{name}" has catchability settings but no index. Remove this line.')
        setups[name] = (row[1:], file.line)
    if missing := sorted(frame.with_index - set(setups)):
        file.fail(f"{', '.join(missing)} has an index but no catchability settings. Add a line.")
    delay, varying = 0, []
    for fleet in (fleet for fleet in frame.fleets if fleet["name"] in setups):
        name, index = fleet["name"], fleet["index"]
        (link, info, extra_sd, corrected, floating), file.line = setups[name]
        names = file.choose(link, _LINK_PARAMETERS, "catchability link")
        if index["quantity"] == "depletion":
            if info == 1:
                file.refuse("fitting R0 alone to a depletion index (link information 1)")
            delay, floating = int(info == 0), 0
        if link in (2, 4):
            if floating:
                file.refuse("a mirrored q that also floats", cure="Switch one of them off.")
            index["mirror"] = frame.fleet(file, info)["name"]
        q = book.read("Q_parm", f"{name} q")
        if floating > 0 or index["quantity"] == "depletion":
            q.content["phase"] = None
        index |= {"q": q.use(), "floating": floating > 0}
        index["floating_bias_correction"] = floating > 0 and corrected != 0
        varying.append(q)
        for parameter in names + ["extra_sd"] * (extra_sd > 0):
            line = book.constant(book.read("Q_parm", f"{name} {parameter}"))
            if parameter == "extra_sd" or floating <= 0:
                index[parameter] = line.use()
            else:
                file.warn(f"a floating q has no {parameter}, as in Stock Synthesis.")
    book.read_variation(varying)
    return delay

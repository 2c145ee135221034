"""The control file's growth patterns, platoons, movement, hermaphroditism and seasonal effects."""

from multirec.formats.ss3_input.frame import Frame
from multirec.formats.ss3_input.parameters import Book, Line
from multirec.formats.ss3_input.tokens import Content, Tokens

_MOST_PATTERNS = 50
_USUAL_PLATOONS = {3: [0.15, 0.70, 0.15], 5: [0.031, 0.237, 0.464, 0.237, 0.031]}
_AS_FIRST, _AS_YOUNG = -9999, -9998
_SEASONAL = (
    "female_weight_scale",
    "female_weight_exponent",
    "maturity_midpoint",
    "maturity_slope",
    "fecundity_a",
    "fecundity_b",
    "male_weight_scale",
    "male_weight_exponent",
    "length_young",
    "k",
)


def read_morphs(file: Tokens, frame: Frame) -> None:
    """A negative sd ratio says that a parameter line follows."""
    frame.patterns = file.integer("the number of growth patterns", 1, _MOST_PATTERNS)
    frame.platoons = file.option({1: 1, 3: 3, 5: 5}, "number of platoons")
    if frame.platoons == 1:
        return
    if frame.empirical:
        file.refuse("platoons with wtatage.ss", cure="It has no rows for them. Use one platoon.")
    ratio = file.number("the platoons' sd ratio")
    shares = file.numbers(frame.platoons, "the platoons' shares")
    frame.lines["platoons",] = file.line
    shares = _USUAL_PLATOONS[frame.platoons] if shares[0] < 0 else shares
    frame.spec["platoons"] = {"shares": [s / (sum(shares) or 1) for s in shares], "sd_ratio": ratio}


def read_platoon_ratio(book: Book) -> None:
    if (platoons := book.frame.spec.get("platoons")) and platoons["sd_ratio"] < 0:
        platoons["sd_ratio"] = book.constant(book.read("MGparm", "platoon sd ratio")).use()


def read_movement(file: Tokens, frame: Frame) -> None:
    if frame.areas == 1 or not (count := file.count("the number of movement definitions", 10**5)):
        return
    first_age, rates = file.number("the first age that moves"), []
    frame.lines["movement",] = file.line
    for _ in range(count):
        season, pattern, start, end, young, old = file.numbers(6, "the movement definitions")
        season = file.whole(season, "the season of a movement", 1, frame.n_seasons)
        pattern = file.whole(pattern, "the growth pattern of a movement", 1, frame.patterns)
        rates.append(
            {
                "from_area": file.whole(start, "the area that fish leave", 1, frame.areas),
                "to_area": file.whole(end, "the area that fish enter", 1, frame.areas),
                "season": season if frame.n_seasons > 1 else None,
                "pattern": pattern if frame.patterns > 1 else None,
                "ages": (young, max(young, old)),
            }
        )
    frame.spec["movement"] = {"first_age": max(first_age, 0), "rates": rates}


def read_movement_rates(book: Book) -> None:
    def is_code(line: Line, code: int) -> bool:
        if line.value == code:
            book.constant(line)
        return line.value == code

    for number, rate in enumerate(book.frame.spec.get("movement", {}).get("rates", ()), start=1):
        for age in ("young", "old"):
            line = book.read("MGparm", f"movement {number} {age}")
            if age == "old" and is_code(line, _AS_YOUNG):
                del rate["ages"]
            else:
                rate[age] = "first" if number > 1 and is_code(line, _AS_FIRST) else line.use()


def read_sex_change(file: Tokens, frame: Frame) -> None:
    """The season's first decimal is the first age that changes sex."""
    to = file.option({0: None, 1: "male", -1: "female"}, "hermaphroditism option")
    if not to:
        return
    frame.lines["sex_change",] = file.line
    code = file.number("the season of sex change")
    if int(code) != -1 and not 1 <= int(code) <= frame.n_seasons:
        file.fail(f"the season of sex change is {code:g}. Give a season, or -1 for all.")
    frame.spec["sex_change"] = {
        "to": to,
        "season": int(code) if code > 0 and frame.n_seasons > 1 else None,
        "first_age": int(10 * (abs(code) % 1) + 1e-6),
        "male_share": max(file.number("the males' share in spawning output"), 0),
    }


def read_sex_change_curve(book: Book) -> list[Line]:
    if not (change := book.frame.spec.get("sex_change")):
        return []
    lines = {key: book.read("MGparm", f"sex change {key}") for key in ("midpoint", "sd", "maximum")}
    change |= {key: line.use() for key, line in lines.items()}
    return list(lines.values())


def read_seasonal_effects(book: Book) -> None:
    """Stock Synthesis reads ten kinds, and applies those on weight and on k."""
    file, frame = book.file, book.frame
    switches = {key: file.integer("a seasonal effect") for key in _SEASONAL}
    frame.lines["seasonal_effects",] = line = file.line
    if sum(switches.values()) <= 0:
        return
    if frame.calendar.seasons_as_years and switches["k"] <= 0:
        file.refuse("seasonal effects with seasons as years", cure="Switch them off.")
    if frame.spec["growth"]["form"] == "cessation" and switches["k"] > 0:
        file.refuse("seasonal effects on the k of cessation growth")
    effects: Content = {}
    for key in (key for key, on in switches.items() if on > 0):
        label = key.replace("_", " ")
        lines = [
            book.read("MGparm", f"{label} in season {season + 1}", 7)
            for season in range(frame.n_seasons)
        ]
        if key == "k" or key.startswith(("female", "male")[: frame.sexes]):
            effects[key] = [each.use() for each in lines]
        elif any(each.value or each.estimated for each in lines):
            problem = f"the seasonal effects on {label} do nothing, as in Stock Synthesis."
            file.warn(problem, line, label)
    frame.spec["seasonal_effects"] = effects or None

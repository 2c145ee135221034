"""Tag releases and recaptures in the data file, and their parameters in the control file."""

from collections import Counter

from multirec.formats.ss3_input.frame import Frame
from multirec.formats.ss3_input.parameters import Book, Line
from multirec.formats.ss3_input.tokens import Content, Tokens
from multirec.spec.base import MAX_YEARS
from multirec.spec.tags import BY_FLEET, BY_RELEASE, RETURNS_TAGS

_SEXES = {0: "combined", 1: "female", 2: "male"}
# This phase takes the parameter before. One below it takes the parameter with that number.
_AS_BEFORE = -1000
_LEAST_OVERDISPERSION = 1.001
_GENERATED: dict[str, list[float]] = {
    "initial_loss_logit": [-10, 10, -7, -7, 0.001, 1],
    "chronic_loss_logit": [-10, 10, -7, -7, 0.001, 1],
    "overdispersion": [1, 10, 2, 2, 0.001, 1],
    "reporting_logit": [-10, 10, 7, 7, 0.001, 1],
    "reporting_decay": [-4, 0, 0, 0, 2, 6],
}


def read_tags(file: Tokens, frame: Frame) -> None:
    if not (option := file.count("the switch for tag recaptures")):
        return
    groups = file.integer("the number of tag groups", 1, 10**5)
    events = file.integer("the number of recapture events", 0, 10**7)
    mixing = file.integer("the tags' mixing period", 0, MAX_YEARS)
    pooled = file.integer("the periods for which tags are tracked", mixing, MAX_YEARS)
    fewest = file.integer("the least number of recaptures") if option == 2 else 0
    unit = "mixing_seasons" if frame.n_seasons > 1 else "mixing_years"
    frame.spec["tags"] = {unit: mixing, "pooled_from": pooled, "parameters": {}}
    if frame.last_fitted_year < frame.years[1]:
        file.warn("as in Stock Synthesis, tags are fitted after the retrospective year too.")
    frame.releases = [_release(file, frame, number) for number in range(1, groups + 1)]
    recaptures = [row for _ in range(events) if (row := _recapture(file, frame))]
    releases, returned = {row["group"]: row for row in frame.releases}, Counter[str]()
    for row in recaptures:
        if _lapse(frame, releases[row["group"]], row) >= mixing:
            returned[row["group"]] += int(row["recaptured"])
    for release in frame.releases:
        release["fit"] = returned[release["group"]] >= fewest
    frame.data["tag_releases"] = [row for row in frame.releases if row["year"] <= frame.years[1]]
    frame.data["tag_recaptures"] = recaptures


def _lapse(frame: Frame, release: Content, recapture: Content) -> int:
    """The seasons from one to the other."""
    years = recapture["year"] - release["year"]
    return years * frame.n_seasons + recapture["season"] - release["season"]


def _release(file: Tokens, frame: Frame, number: int) -> Content:
    _, area, year, season, _, sex, age, released = file.numbers(8, "the tag releases")
    if released <= 0:
        file.fail(f"the number released is {released:g}, but must be above 0.")
    return {
        "group": str(number),
        "year": file.whole(year, "the year of release", frame.years[0], 9999),
        "season": file.whole(season, "the season of release", 1, frame.n_seasons),
        "area": file.whole(area, "the area of release", 1, frame.areas),
        "sex": _SEXES[file.whole(sex, "the sex of the tagged fish", 0, frame.sexes)],
        "age": file.whole(age, "the age at release", 0, frame.max_age),
        "released": released,
    }


def _recapture(file: Tokens, frame: Frame) -> Content | None:
    group, year, season, number, recaptured = file.numbers(5, "the tag recaptures")
    release = frame.releases[file.whole(group, "the tag group", 1, len(frame.releases)) - 1]
    year, fleet = file.whole(year, "the year of recapture"), frame.fleet(file, number)
    season = file.whole(season, "the season of recapture", 1, frame.n_seasons)
    content = {"group": release["group"], "year": year, "season": season, "fleet": fleet["name"]}
    if _lapse(frame, release, content) < 0 or recaptured < 0:
        file.fail("this recapture is negative, or comes before its release. Correct it.")
    if year > frame.years[1] and recaptured:
        file.warn(
            "recaptures after the last year are left out. Stock Synthesis fits them as if the "
            "model could not explain them, so its objective is higher."
        )
    if year > frame.years[1] or not recaptured:
        return None
    if fleet["kind"] not in RETURNS_TAGS:
        file.fail(
            f'"{fleet["name"]}" has no catch, so it cannot return any tags. Give them to another '
            "fleet, or delete the row."
        )
    return content | {"recaptured": recaptured}


def read_tag_parameters(book: Book) -> None:
    """Each release and fishery gets its own line, or the one that its phase points to."""
    file, frame = book.file, book.frame
    given = file.integer("the switch for tag parameters")
    if not frame.releases:
        return
    file.whole(given, "the switch for tag parameters", 0, 1)
    fleets = [fleet for fleet in frame.fleets if fleet["kind"] in RETURNS_TAGS]
    if fleets != frame.fleets[: len(fleets)]:
        file.warn(
            "a survey is listed before a fishery. Stock Synthesis then gives the tag reporting "
            "rates to the wrong fleets, and multirec does not, so their objectives differ."
        )
    if not frame.spec.get("movement"):
        _require_own_area(file, frame)
    change = frame.spec.get("sex_change")
    if change and any(row["sex"] not in ("combined", change["to"]) for row in frame.releases):
        frame.spec["tags"]["lost_on_sex_change"] = True
        file.warn("as in Stock Synthesis, tags of one sex are not returned once it has changed.")
    owners: dict[str, list[Content]] = dict.fromkeys(BY_RELEASE, frame.releases)
    owners |= {role: [fleet.setdefault("tags", {}) for fleet in fleets] for role in BY_FLEET}
    lines = {
        role: [_line(book, role, i, bool(given)) for i in range(1, len(each) + 1)]
        for role, each in owners.items()
    }
    every = [line for each in lines.values() for line in each]
    sources: dict[str, list[Line]] = {role: [] for role in owners}
    for role, each in owners.items():
        # Numbers count within the role for a release, but among all tag parameters for a fleet.
        numbered = lines[role] if role in BY_RELEASE else every
        chosen = lines[role][0] if role == "overdispersion" else None
        for owner, line in zip(each, lines[role], strict=True):
            if role != "overdispersion" or owner["fit"]:
                chosen = _source(file, line, chosen, numbered, lines[role])
            sources[role].append(chosen or line)
    _assign(frame.spec["tags"], owners, sources)


def _require_own_area(file: Tokens, frame: Frame) -> None:
    areas = {fleet["name"]: fleet["area"] for fleet in frame.fleets}
    for row in frame.data["tag_recaptures"]:
        if (area := frame.releases[int(row["group"]) - 1]["area"]) != areas[row["fleet"]]:
            file.fail(
                f'"{row["fleet"]}" returned tags of group {row["group"]} in {row["year"]}, but it '
                f"has no catch in area {area}, where they were released, and fish do not move. "
                "Add movement, or delete that recapture from the data file."
            )


def _assign(
    tags: Content, owners: dict[str, list[Content]], sources: dict[str, list[Line]]
) -> None:
    """A line that serves a whole role, and nothing else, becomes its common parameter."""
    uses = Counter(line.label for lines in sources.values() for line in lines)
    for role, lines in sources.items():
        if len({line.label for line in lines}) == 1 and uses[lines[0].label] == len(lines):
            tags[role] = lines[0].use()
            continue
        for owner, line in zip(owners[role], lines, strict=True):
            owner[role], tags["parameters"][line.label] = line.label, line.use()


def _line(book: Book, role: str, number: int, given: bool) -> Line:
    file, label = book.file, f"{role}_{number}"
    numbers = [*_GENERATED[role], -4.0 if number == 1 else _AS_BEFORE]
    if given:
        numbers = file.numbers(14, f"the parameter {label}")
        if any(numbers[i] for i in (7, 8, 12)):
            file.warn(f"{label} does not vary in time, as in Stock Synthesis.", about=label)
    lower, upper, value, mean, sd, prior, phase = numbers[:7]
    if role == "overdispersion" and min(lower, value) < 1:
        file.warn(f"as in Stock Synthesis, {label} is kept above 1.", about=label)
        lower, value = (x if x >= 1 else _LEAST_OVERDISPERSION for x in (lower, value))
    return book.add("TG_parm", label, [lower, upper, value, mean, sd, prior * (sd > 0), phase])


def _source(
    file: Tokens, line: Line, before: Line | None, numbered: list[Line], alike: list[Line]
) -> Line:
    number = _AS_BEFORE - int(line.numbers[6])
    if number < 0:
        return line
    source = before if number == 0 else numbered[number - 1] if number <= len(numbered) else None
    if source is None:
        problem = f"the phase of {line.label} points to a parameter that does not exist."
        file.fail(f"{problem} Give it a phase above {_AS_BEFORE}.", line.line)
    if number and not any(source is other for other in alike):
        file.warn(
            f"as in Stock Synthesis, this phase makes {line.label} {source.label}.",
            line.line,
            line.label,
        )
    return source

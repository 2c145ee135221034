"""The control file's settlement events, and the parameters that share out the recruits."""

import math

from multirec.formats.ss3_input.frame import Frame
from multirec.formats.ss3_input.parameters import Book
from multirec.formats.ss3_input.tokens import Content, Tokens

_MAIN_EFFECTS, _BY_EVENT, _SINGLE = 2, 3, 4


def read_settlement(file: Tokens, frame: Frame) -> tuple[int, Content]:
    """The method of sharing, and the first time of settlement."""
    methods = {method: method for method in (_MAIN_EFFECTS, _BY_EVENT, _SINGLE)}
    method = file.option(methods, "recruitment distribution method")
    file.number("the spawner-recruit area option")
    count = file.integer("the number of settlement events", 1, 10_000)
    if method == _SINGLE and count > 1:
        file.fail("method 4 is for one settlement event. Use method 3, with a parameter for each.")
    if file.integer("the settlement interaction switch") == 1 and method == _MAIN_EFFECTS:
        cure = "Stock Synthesis reads no parameters for them. Use method 3."
        file.refuse("interactions in the recruitment distribution", cure=cure)
    frame.lines["settlements",] = file.line
    frame.settlements = [_event(file, frame, method) for _ in range(count)]
    time = frame.settlement_times[0]
    return method, {"month": time.month, "age": time.age}


def _event(file: Tokens, frame: Frame, method: int) -> tuple[int, float, int, int]:
    pattern, month, area, age = file.numbers(4, "the settlement events")
    if not 1 <= month < 13:
        file.fail(f"the month of a settlement is {month:g}. Give 1 or more, and less than 13.")
    if month != 1 and frame.calendar.seasons_as_years:
        cure = "Stock Synthesis mixes two units of time there. Set it to 1, as its manual advises."
        file.refuse("a month of settlement other than 1, with seasons as years", cure=cure)
    event = (
        file.whole(pattern, "the growth pattern of a settlement", 1, frame.patterns),
        _as_rounded(frame, month),
        file.whole(area, "the area of a settlement", 1, frame.areas),
        file.whole(age, "the age of a settlement", 0, frame.max_age - 1),
    )
    if method == _SINGLE and (event[0], event[2]) != (1, 1):
        file.fail("method 4 settles growth pattern 1 in area 1. Use method 3 for any other.")
    frame.settlements = [event]
    time, spawning = frame.settlement_times[0], frame.calendar.moment(frame.spec["spawning_month"])
    if not time.lag and time.season == spawning.season and spawning.time > 0:
        file.fail(
            "fish that spawn after a season has begun cannot settle in that season. Set the age to "
            "1, or settle them in a later season."
        )
    return event


def _as_rounded(frame: Frame, month: float) -> float:
    """Stock Synthesis can round the first instant of a season into the season before."""
    calendar, spawning = frame.calendar, frame.spec["spawning_month"]
    first = calendar.moment(spawning).season if month >= spawning else 0
    season = calendar.moment(month).season
    start = sum(calendar.durations[first:season], calendar.starts[first])
    return month - 1e-6 if season > first and start > (month - 1) / 12 else month


def _is_plain(frame: Frame) -> bool:
    """Whether one growth pattern settles at one time, by age 1, and once in every area."""
    areas = sorted(area for _, _, area, _ in frame.settlements)
    one_time = len(frame.settlement_times) == 1 and frame.settlement_times[0].lag <= 1
    return one_time and frame.patterns == 1 and areas == list(range(1, frame.areas + 1))


def read_distribution(book: Book, method: int) -> Content:
    """Of two events that are the same, the later holds. A logit that all events share is idle."""
    frame, content = book.frame, {}
    keys = ("pattern", "month", "area", "age")
    events: dict[tuple, Content] = {e: dict(zip(keys, e, strict=True)) for e in frame.settlements}
    if method == _MAIN_EFFECTS:
        for key, word, count, column in (
            ("pattern_logits", "of growth pattern", frame.patterns, [0]),
            ("area_logits", "in area", frame.areas, [2]),
            ("time_logits", "at time", len(frame.settlement_times), [1, 3]),
        ):
            lines = [book.read("MGparm", f"recruitment {word} {i + 1}") for i in range(count)]
            if len({tuple(event[i] for i in column) for event in events}) > 1:
                content[key] = [line.use() for line in lines]
    elif method == _BY_EVENT:
        own = {}
        for number, event in enumerate(frame.settlements, 1):
            place = f"in area {event[2]}" if _is_plain(frame) else f"at settlement {number}"
            own[event] = book.read("MGparm", f"recruitment {place}")
        if len(events) > 1 and _is_plain(frame):
            content["area_logits"] = [own[e].use() for e in sorted(events, key=lambda e: e[2])]
        elif len(events) > 1:
            for event, line in own.items():
                events[event]["logit"] = line.use()
    if not _is_plain(frame):
        frame.spec["settlements"] = list(events.values())
    return content


def weigh_single_sex(book: Book, recruitment: Content) -> None:
    """With one sex, Stock Synthesis weighs each growth pattern's share by its fraction female."""
    frame = book.frame
    lines = [line for line in book.lines if "fraction female" in line.label][: frame.patterns]
    if frame.sexes == 2 or len({pattern for pattern, *_ in frame.settlements}) == 1:
        return
    for line in (line for line in lines if line.varies or line.estimated):
        feature = "a fraction female that is estimated or varies, with one sex and growth patterns"
        book.file.refuse(feature, line.line, "Fix it, and vary the shares of recruits instead.")
    if len({line.value for line in lines}) > 1:
        logits = [{"value": math.log(max(line.value, 1e-300))} for line in lines]
        if "pattern_logits" not in recruitment:
            recruitment["pattern_logits"] = logits
            return
        for event in frame.spec["settlements"]:
            event["logit"] = dict(logits[event["pattern"] - 1])

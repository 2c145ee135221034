"""The control file's settlement events, and the parameters that share out the recruits."""

from multirec.formats.ss3_input.frame import Frame
from multirec.formats.ss3_input.parameters import Book
from multirec.formats.ss3_input.tokens import Content, Tokens


def read_settlement(file: Tokens, frame: Frame) -> tuple[tuple[int, list[int]], Content]:
    method = file.option({2: 2, 3: 3, 4: 4}, "recruitment distribution method")
    file.number("the spawner-recruit area option")
    count = file.integer("the number of settlement events", 1, 10_000)
    if file.integer("the settlement interaction switch") == 1 and method == 2:
        file.refuse("interactions in the recruitment distribution")
    events = [file.numbers(4, "the settlement events") for _ in range(count)]
    for event in events:
        event[2:] = file.wholes(event[2:], "the area or age of settlement")
    _, month, _, age = events[0]
    if any((event[1], event[3]) != (month, age) for event in events):
        file.refuse("several settlement times")
    if not 1 <= month < 13 or age not in (0, 1):
        file.refuse(f"settlement at age {age:g} in month {month:g}")
    if frame.spec["spawning_month"] > 1 and not age and month >= frame.spec["spawning_month"]:
        file.fail("fish that spawn after month 1 cannot settle in the same year. Set the age to 1.")
    areas = [int(event[2]) for event in events]
    if sorted(areas) != list(range(1, frame.areas + 1)) or (method == 4 and count > 1):
        file.refuse("areas without exactly one settlement event and its parameter")
    return (method, areas), {"month": month, "age": int(age)}


def read_distribution(book: Book, events: tuple[int, list[int]]) -> Content:
    method, areas = events
    if method == 4:
        return {}
    if method == 2:
        book.read("MGparm", "recruitment by growth pattern")
        areas = sorted(areas)
    lines = {area: book.read("MGparm", f"recruitment in area {area}") for area in areas}
    if method == 2:
        book.read("MGparm", "recruitment by month")
    return {"area_logits": [lines[area].use() for area in sorted(areas)]} if len(areas) > 1 else {}

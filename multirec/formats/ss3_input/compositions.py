"""The length, age and size-at-age sections of the data file."""

import math
from itertools import pairwise

from multirec.formats.ss3_input.frame import Frame
from multirec.formats.ss3_input.tokens import Content, Tokens
from multirec.spec import AgeingError
from multirec.spec.base import MAX_BINS

PARTS = {0: "all", 1: "discarded", 2: "retained"}
_SEXES = {0: "combined", 1: "female", 2: "male", 3: "both"}
_NEXT_TO_NOTHING = 1e-30
_LIKELIHOODS = {0: "multinomial", 1: "dirichlet", 2: "dirichlet_saturating"}


def read_lengths(file: Tokens, frame: Frame) -> None:
    population = _population_bins(file)
    line = file.line
    layout = min(file.count("the switch for length compositions"), 2)
    options = _length_options(file, frame, layout)
    bins = _bins(file, "length bins", 2) if layout else []
    frame.bins = list(population or bins)
    if len(frame.bins) < 2:
        file.fail("the population takes the data's length bins, but there are none.", line)
    frame.bins[0] = frame.bins[0] or 0.001
    frame.spec["length_bins"], frame.data["length_bins"] = frame.bins, bins
    if not layout:
        return
    _check_nesting(file, frame, bins)
    fitted: dict[str, set[str]] = {fleet["name"]: set() for fleet in frame.fleets}
    for row in file.rows(6 + frame.sexes * len(bins), "the length compositions"):
        if head := frame.observation(file, row, "lengths"):
            head |= sample(file, frame, row[3], row[4], row[5], row[6:])
            frame.add(file, "lengths", head)
            fitted[head["fleet"]] |= {head["part"]} if head["fit"] else set()
    for fleet in (fleet for fleet in frame.fleets if fitted[fleet["name"]]):
        by_part = {part: options[fleet["name"], part] for part in PARTS.values()}
        fleet["lengths"] = _by_part(file, frame, fleet, by_part, fitted[fleet["name"]])


def _by_part(
    file: Tokens, frame: Frame, fleet: Content, options: dict[str, Content], fitted: set[str]
) -> Content:
    """A fleet's length settings, with those of any part of its catch that differs.

    Stock Synthesis takes the least sample size and the likelihood's constant from the whole catch.
    """
    whole, name, bins = options["all"], f'"{fleet["name"]}"', len(frame.data["length_bins"])
    mixed = "overdispersion" in whole
    least = {"minimum_sample_size": 0.0 if mixed else whole["minimum_sample_size"]}
    used = {
        part: usable(file, each | least, name, "length", bins)
        for part, each in options.items()
        if part in fitted
    }
    usual = next(iter(used.values()))
    if any(("overdispersion" in each) != mixed for each in used.values()):
        frame.data["compositions_like_stock_synthesis"] = True
        usual = usable(file, whole | least, name, "length", bins)
    return usual | {part: each for part, each in used.items() if each != usual}


def _population_bins(file: Tokens) -> list[float]:
    method = file.integer("the population length bin method", 1, 3)
    if method != 2:
        return _bins(file, "population length bins", 2) if method == 3 else []
    width, smallest, largest = (file.number("the population length bins") for _ in range(3))
    if width <= 0 or not 1 <= (largest - smallest) / width < MAX_BINS:
        file.fail(f"the bin width and range must give 2 to {MAX_BINS} population length bins.")
    return [round(smallest + i * width, 10) for i in range(int((largest - smallest) / width + 1))]


def _bins(file: Tokens, what: str, fewest: int) -> list[float]:
    count = file.whole(
        file.count(f"the number of {what}"), f"the number of {what}", fewest, MAX_BINS
    )
    bins = file.numbers(count, f"the {what}")
    if any(a >= b for a, b in pairwise(bins)):
        file.fail(f"the {what} must rise. Check them, and their number.")
    return bins


def _check_nesting(file: Tokens, frame: Frame, bins: list[float]) -> None:
    if bins[-1] > (population := frame.bins)[-1]:
        file.fail("the length bins go beyond the population's. Extend the population's.")
    inner = [sum(low < edge <= high for edge in bins[1:]) for low, high in pairwise(population)]
    if max(inner) > 1 or not any(math.isclose(bins[1], edge) for edge in population[1:]):
        frame.data["compositions_like_stock_synthesis"] = True
        file.warn(
            "these length bins are finer than the population's, or the first ends inside one of "
            "those. As in Stock Synthesis, some fish then go to the wrong bin or to none. Make "
            "every length bin's edge an edge of the population's bins."
        )


def _length_options(file: Tokens, frame: Frame, layout: int) -> dict[tuple[str, str], Content]:
    default = {"tail": 0.0, "added": 0.0, "minimum_sample_size": 0.001, "line": file.line}
    table = {(fleet["name"], part): default for fleet in frame.fleets for part in PARTS.values()}
    if layout == 1:
        for fleet in frame.fleets:
            options = _options(file, frame, file.numbers(7, "the length composition settings"))
            table |= {(fleet["name"], part): options for part in PARTS.values()}
    for number, part, *row in file.rows(9, "the length settings") if layout == 2 else ():
        first, options = frame.fleet(file, abs(number)), _options(file, frame, row)
        fleets = frame.fleets[int(-number) - 1 :] if number < 0 else [first]
        parts = PARTS.values() if number < 0 else [file.choose(part, PARTS, "partition")]
        table |= {(fleet["name"], name): options for fleet in fleets for name in parts}
    return {key: with_overdispersion(file, frame, options) for key, options in table.items()}


def _options(file: Tokens, frame: Frame, row: list[float]) -> Content:
    tail, added, unsexed, pooled, likelihood, parameter, minimum = row
    unsexed, pooled = file.wholes((unsexed, pooled), "a number of bins to combine")
    return likelihood_of(file, likelihood, parameter) | {
        "tail": tail if tail >= 0 else None,
        "added": added,
        "unsexed_bins": max(unsexed, 0) if frame.sexes == 2 else 0,
        "pooled_bins": max(pooled, 0),
        "minimum_sample_size": max(minimum, 0.001),
    }


def likelihood_of(file: Tokens, code: float, parameter: float) -> Content:
    code = file.whole(code, "the composition error type")
    likelihood = file.choose(code, _LIKELIHOODS, "composition error type")
    number = file.whole(max(parameter, 0), "the Dirichlet parameter's number")
    if code and not number:
        file.fail("a Dirichlet error needs a parameter's number. Give one in the next column.")
    return {"likelihood": likelihood, "number": number, "line": file.line}


def with_overdispersion(file: Tokens, frame: Frame, options: Content) -> Content:
    """Name the parameter of these settings. One with the next number is added to the model's."""
    options, known = dict(options), frame.overdispersion
    if (number := options.pop("number", 0)) > len(known) + 1:
        problem = f"the Dirichlet parameter's number is {number}, but the next is {len(known) + 1}."
        file.fail(f"{problem} Number them in the order of the fleets.", options["line"])
    if number > len(known):
        known.append(f"log_theta_{number}")
    mixed = options.get("likelihood", "multinomial") != "multinomial"
    return options | ({"overdispersion": known[number - 1]} if mixed else {})


def usable(file: Tokens, options: Content, name: str, kind: str, bins: int) -> Content:
    """Check the settings of samples that are fitted. `name` is their fleet's or method's."""
    options = options | {"unsexed_bins": min(options.get("unsexed_bins", 0), bins)}
    line = options.pop("line")
    if options["added"] < 0:
        file.fail(f"{name} adds a negative constant to its {kind} compositions. Raise it.", line)
    if options.get("pooled_bins", 0) >= bins:
        file.fail(f"{name} compresses all of its {bins} {kind} bins, or more. Lower that.", line)
    if not options["added"]:
        options["added"] = _NEXT_TO_NOTHING
        problem = f"{name} adds no constant to its {kind} compositions."
        file.warn(f"{problem} Stock Synthesis fails on an empty bin without one.", line, name)
    return options


def sample(
    file: Tokens, frame: Frame, sex: float, part: float, size: float, values: list[float]
) -> Content:
    name = file.choose(sex, _SEXES, "sex code")
    if frame.sexes == 1:
        name = name if name == "male" else "combined"
    elif name != "both":
        half = len(values) // 2
        values = values[half:] if name == "male" else values[:half]
    part_name = file.choose(part, PARTS, "partition")
    return {"sex": name, "part": part_name, "sample_size": size, "values": values}


def read_ages(file: Tokens, frame: Frame) -> None:
    bins = frame.data["age_bins"] = _bins(file, "age bins", 0)
    width, errors = frame.sexes * len(bins), 0
    if bins:
        errors = _ageing_errors(file, frame)
        options = {
            fleet["name"]: with_overdispersion(
                file, frame, _options(file, frame, file.numbers(7, "the age composition settings"))
            )
            for fleet in frame.fleets
        }
        method = file.integer("the length bin method for ages")
        for row in file.rows(9 + width, "the age compositions"):
            if head := frame.observation(file, row, "ages"):
                head |= sample(file, frame, row[3], row[4], row[8], row[9:])
                head["ageing_error"] = str(file.whole(row[5], "the ageing error", 1, errors))
                frame.add(file, "ages", head | _length_range(file, frame, method, row[6], row[7]))
                if head["fit"]:
                    own = usable(
                        file, options[head["fleet"]], f'"{head["fleet"]}"', "age", len(bins)
                    )
                    frame.fleet(file, row[2])["ages"] = own
    if not file.switch("the switch for mean size at age"):
        return
    for row in file.rows(7 + 2 * width, "the mean sizes at age"):
        if head := frame.observation(file, row, "sizes_at_age"):
            head |= {
                "sex": "both" if frame.sexes == 2 else "female",
                "part": file.choose(row[4], PARTS, "partition"),
                "quantity": "length" if row[5] > 0 else "weight",
                "ageing_error": str(file.whole(abs(row[5]), "the ageing error", 1, errors)),
                "values": [max(value, 0.0) for value in row[7 : 7 + width]],
                "counts": [max(value, 0.0) for value in row[7 + width :]],
            }
            if "period" in head and not head["fit"]:
                head["period_weight"] = row[6]
            frame.add(file, "sizes_at_age", head)


def _ageing_errors(file: Tokens, frame: Frame) -> int:
    count = file.integer("the number of ageing error definitions", 0, 10_000)
    errors = frame.spec["ageing_errors"] = {}
    for name in map(str, range(1, count + 1)):
        mean = file.numbers(frame.max_age + 1, "the ageing error means")
        sd = file.numbers(frame.max_age + 1, "the ageing error sds")
        if sd[0] < 0:
            if frame.parametric_ageing:
                file.fail("only one ageing error can come from parameters (a negative sd).")
            frame.parametric_ageing = name
            continue
        mean = [age + 0.5 if value <= -1 else value for age, value in enumerate(mean)]
        content = {"mean": mean, "sd": [value or 1e-12 for value in sd]}
        errors[name] = file.valid(AgeingError, content, f"ageing error {name}")
    return count


def _length_range(file: Tokens, frame: Frame, method: float, low: float, high: float) -> Content:
    """A conditional row's range, which is given as population bins, data bins or lengths."""
    population = frame.bins
    listed = file.choose(
        method, {1: population, 2: frame.data["length_bins"], 3: None}, "length bin method"
    )
    if listed is None:
        low = population[0] if low <= 0 else low
        high = population[-1] if high <= 0 or high > population[-1] else high
    else:
        low = listed[file.whole(max(low, 1), "the first length bin", 1, len(listed)) - 1]
        high = listed[
            file.whole(high, "the last length bin") - 1 if 1 <= high <= len(listed) else -1
        ]
    edges = []
    for length in (low, high):
        matches = [edge for edge in population if math.isclose(edge, length or 0.001)]
        if not matches:
            file.fail(f"{length:g} is not the lower edge of a population length bin.")
        edges.append(matches[0])
    if edges == [population[0], population[-1]]:
        return {}
    return {"length_from": edges[0], "length_to": edges[1]}

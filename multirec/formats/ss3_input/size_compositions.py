"""The data file's generalized size compositions and morph compositions."""

from itertools import pairwise

from multirec.formats.ss3_input.compositions import (
    likelihood_of,
    sample,
    usable,
    with_overdispersion,
)
from multirec.formats.ss3_input.frame import Frame
from multirec.formats.ss3_input.slips import Slip, note
from multirec.formats.ss3_input.tokens import Content, Tokens
from multirec.spec import Specification, named_parameters
from multirec.spec.base import MAX_BINS
from multirec.spec.compositions import SizeMethod

_WITH_LIKELIHOODS = -1
_MOST_METHODS, _MOST_ROWS = 1000, 10**6
_SHARES_OF = {1: "biomass", 2: "numbers"}
_UNITS = {1: "kg", 2: "lb", 3: "cm", 4: "in"}


def read_size_compositions(file: Tokens, frame: Frame) -> None:
    switch = file.integer("the switch for generalized size compositions", high=_MOST_METHODS)
    count = file.count("the number of size methods", _MOST_METHODS) if switch < 0 else switch
    if not count:
        return
    names = [str(number) for number in range(1, count + 1)]
    sizes = [file.integer("the number of a size method's bins", 2, MAX_BINS) for _ in names]
    methods: list[Content] = [{"of": file.option(_SHARES_OF, "size method's unit")} for _ in names]
    for method in methods:
        method["unit"] = file.option(_UNITS, "size method's scale")
        if method["of"] == "biomass" and method["unit"] in ("cm", "in"):
            file.fail("biomass (unit 1) needs bins of weight (scale 1 or 2). Change one of them.")
    for method in methods:
        method |= {"added": file.number("the constant added to a size method"), "line": file.line}
    rows = [file.integer("the number of a size method's rows", 0, _MOST_ROWS) for _ in names]
    if switch == _WITH_LIKELIHOODS:
        codes = [file.integer("a size method's error type") for _ in names]
        for method, code in zip(methods, codes, strict=True):
            number = file.integer("a size method's Dirichlet parameter")
            method |= with_overdispersion(file, frame, likelihood_of(file, code, number))
    frame.data |= {"size_methods": {}, "compositions_like_stock_synthesis": True}
    for name, method, size in zip(names, methods, sizes, strict=True):
        first, *others = file.numbers(size, f"the bins of size method {name}")
        method |= {"bins": [abs(first), *others], "weights": {}}
        method["small_fish"] = "first_bin" if first < 0 else "left_out"
        content = frame.data["size_methods"][name] = usable(
            file, method, f"method {name}", "size", size
        )
        _check_bins(file, frame, file.valid(SizeMethod, content, f"size method {name}"))
    for name, size, number in zip(names, sizes, rows, strict=True):
        for _ in range(number):
            given, *row = file.numbers(7 + frame.sexes * size, "the size compositions")
            if given != int(name):
                problem = f"this row should be of size method {name}, but starts with {given:g}."
                file.fail(f"{problem} Check the numbers of rows and of bins.")
            if head := frame.observation(file, row, "size_compositions"):
                head |= sample(file, frame, row[3], row[4], row[5], row[6:])
                frame.add(file, "size_compositions", head | {"method": name})


def _check_bins(file: Tokens, frame: Frame, method: SizeMethod) -> None:
    """Bins of weight cannot be compared with the population's until the weights are read."""
    if method.by_weight:
        return
    if (edges := method.edges)[-1] > frame.bins[-1]:
        file.fail("these size bins go beyond the population's length bins. Extend those.")
    inner = (sum(low < edge <= high for edge in edges[1:]) for low, high in pairwise(frame.bins))
    if max(inner) > 1 or edges[1] <= frame.bins[0]:
        file.warn(
            "these size bins are finer than the population's, or start below them. As in Stock "
            "Synthesis, some fish then go to the wrong bin. Widen them."
        )


def warn_of_differences(file: Tokens, frame: Frame, spec: Specification) -> None:
    """Where Stock Synthesis is at fault in these data, and multirec does not follow it."""
    last = spec.n_patterns - 1, len(spec.settlement_times) - 1
    morphs = any(table == "morph_compositions" for table, *_ in frame.rows)
    if morphs and spec.groups[-1][1:3] != last:
        problem = (
            "the last growth pattern has no recruits at the last time of settlement. Stock "
            "Synthesis then fits morph compositions to numbers, not shares, so its fit differs."
        )
        note(Slip(file.path, problem))
    by_weight = any(method.by_weight for method in spec.data.size_methods.values())
    scalars = [scalar for _, scalar in named_parameters(spec.weight)] if spec.weight else []
    if by_weight and any(each.phase or getattr(each, "varies", False) for each in scalars):
        problem = (
            "size compositions have bins of weight, and weight at length is estimated or varies. "
            "Stock Synthesis does not keep the bins in step with it, so its objective can differ."
        )
        note(Slip(file.path, problem))


def weigh_sizes(file: Tokens, frame: Frame, fleet: int, method: float, weight: float) -> None:
    """Set the lambda of one fleet's samples by one method."""
    own = frame.data.get("size_methods", {}).get(str(file.whole(method, "a lambda's size method")))
    if own and 1 <= fleet <= len(frame.fleets):
        own["weights"][frame.fleets[fleet - 1]["name"]] = weight
    else:
        file.warn(f"fleet {fleet} has no size method {method:g}, so this lambda has no effect.")


def read_morphs(file: Tokens, frame: Frame) -> None:
    """The samples are of the retained fish of both sexes."""
    if not file.integer("the switch for morph compositions"):
        return
    count = file.count("the number of morph compositions", _MOST_ROWS)
    patterns = file.integer("the number of morphs", 1, MAX_BINS)
    options = {"added": file.number("the constant added to morph compositions"), "line": file.line}
    for _ in range(count):
        row = file.numbers(5 + patterns, "the morph compositions")
        if head := frame.observation(file, row, "morph_compositions"):
            if row[1] < 0:
                file.fail("morph compositions have no super-periods. Give a month above 0.")
            head |= {"part": "retained", "sample_size": row[4], "values": row[5:]}
            frame.add(file, "morph_compositions", head)
            own = usable(file, options, f'"{head["fleet"]}"', "morph", patterns)
            frame.fleet(file, abs(row[2]))["morph_compositions"] = own

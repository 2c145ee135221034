"""The control file's section on catchability."""

from dataclasses import replace

from multirec.formats.ss3_input.parameters import Book, Line
from multirec.formats.ss3_input.tokens import Content
from multirec.spec import FleetWeights, Parameter, Specification, named_parameters

_LINK_PARAMETERS = {
    1: [],
    2: [],
    3: ["power"],
    4: ["mirror_offset"],
    5: ["offset"],
    6: ["offset", "power"],
}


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
    depletion, option, lines = {}, 2, dict[str, Line]()
    for fleet in (fleet for fleet in frame.fleets if fleet["name"] in setups):
        settings, file.line = setups[fleet["name"]]
        frame.lines[fleet["name"], "index"] = file.line
        if fleet["index"]["quantity"] == "depletion":
            depletion, option = fleet, settings[1]
        lines[fleet["name"]] = _read_index(book, fleet, settings, lines)
    book.read_variation(list(lines.values()))
    if option == 1:
        _fit_r0_alone(book, depletion)
    return int(option < 2)


def _read_index(book: Book, fleet: Content, settings: list[int], earlier: dict[str, Line]) -> Line:
    """Read a fleet's lines, and return that of its q. `earlier` are those of the fleets before."""
    file, name, index = book.file, fleet["name"], fleet["index"]
    link, info, extra_sd, corrected, floating = settings
    if link not in _LINK_PARAMETERS:
        problem = f"the catchability link {link} is none of 1 to 6."
        file.warn(f"{problem} As in Stock Synthesis, it is read as 1.")
    if floating < 0:
        file.refuse("a negative switch for a floating q", cure="Set it to 0 or 1.")
    floating = floating > 0 and index["quantity"] != "depletion"
    if floating and index["error"] == "normal":
        file.fail(f'the q of "{name}" cannot float under a normal error. Estimate it.')
    counts_males = (book.frame.spec.get("sex_change") or {}).get("male_share")
    if (
        index["quantity"] in ("spawning_output", "depletion")
        and counts_males
        and book.frame.areas > 1
    ):
        cure = "Stock Synthesis leaves the males out of it. Use an index of biomass."
        file.refuse("an index of one area's spawning output, where males count in that", cure=cure)
    if index["quantity"] in ("spawning_output", "depletion") and _before_spawning(book, name):
        file.warn(
            f'"{name}" indexes an area before the season of spawning. While it fits, Stock '
            "Synthesis takes that year's spawning output from its previous step, and multirec the "
            "present one, so their estimates can differ."
        )
    if index["quantity"] == "parameter_deviation":
        # It is named once the specification stands
        book.frame.indexed[name], index["quantity"] = info, "recruitment_deviation"
    if link in (2, 4) and floating:
        file.warn("a floating q mirrors no other, as in Stock Synthesis.")
    elif link in (2, 4):
        index |= _mirror(book, info, earlier)
    q = book.read("Q_parm", f"{name} q")
    if floating or index["quantity"] == "depletion":
        q.content["phase"] = None
    index |= {"q": q.use(), "floating": floating}
    index["floating_bias_correction"] = floating and corrected != 0
    for parameter in _LINK_PARAMETERS.get(link, []) + ["extra_sd"] * (extra_sd > 0):
        line = book.ignore_variation(book.read("Q_parm", f"{name} {parameter}"))
        if parameter == "extra_sd" or not floating:
            index[parameter] = line.use()
        else:
            file.warn(f"a floating q has no {parameter.replace('_', ' ')}, as in Stock Synthesis.")
    return q


def _before_spawning(book: Book, name: str) -> bool:
    """Whether a fleet has an index of one of several areas, before the season of spawning."""
    frame, moment = book.frame, book.frame.calendar.moment
    rows = (row for table, _, row in frame.rows if (table, row["fleet"]) == ("indices", name))
    seasons = (moment(row.get("month"), row.get("season")).season for row in rows)
    return frame.areas > 1 and any(s < moment(frame.spec["spawning_month"]).season for s in seasons)


def _mirror(book: Book, number: int, earlier: dict[str, Line]) -> Content:
    file, frame = book.file, book.frame
    source = frame.fleet(file, number)
    if (name := source["name"]) not in earlier:
        file.fail(f"fleet {number} is not an earlier fleet with an index, so has no q to mirror.")
    if source["index"]["floating"]:
        file.warn(
            f'the q of "{name}" floats. While it fits, Stock Synthesis mirrors the q of its '
            "previous step, and multirec the present one, so their estimates can differ."
        )
    if not earlier[name].varies or source["index"]["floating"] or "mirror" in source["index"]:
        return {"mirror": name}
    years = [r["year"] for table, _, r in frame.rows if table == "indices" and r["fleet"] == name]
    if not years:
        file.fail(f'"{name}" has no index in the model\'s years, so has no q to mirror.')
    file.warn(
        f'the q of "{name}" varies in time. As in Stock Synthesis, its mirror has the q of '
        f"{years[0]} in every year."
    )
    return {"mirror": name, "mirror_year": years[0]}


def _fit_r0_alone(book: Book, indexed: Content) -> None:
    """End with the first phase, in which only the catches and the depletion index count."""
    frame = book.frame
    method = frame.spec["fishing"]["method"]
    if any(row.get("f_method", method) == "estimated" for row in frame.data["catch"]):
        cure = "Use the hybrid F method."
        book.file.refuse("fitting R0 alone to a depletion index, with F as parameters", cure=cure)
    book.starter = replace(book.starter, last_phase=0)  # R0 gets its phase apart from the rest
    frame.spec["weights"] |= {"recruitment": 0.0, "f_ballpark": 0.0}
    for fleet in frame.fleets:
        kept = ("catch", "indices") if fleet is indexed else ("catch",)
        fleet["weights"] |= {term: 0.0 for term in FleetWeights.model_fields if term not in kept}
    for release in frame.releases:
        release |= {"total_weight": 0.0, "fleet_weight": 0.0}


def with_indexed_deviations(spec: Specification, book: Book) -> Specification:
    """Name the parameter of each index of deviations, of which the control file gives a number.

    It counts the parameters that have deviations. Equal parameters are told apart by their order.
    """
    if not book.frame.indexed:
        return spec
    lines = [line for line in book.lines if "deviations" in line.content]
    varying = [Parameter.model_validate(line.content) for line in lines]
    fleets = list(spec.fleets)
    for i, fleet in enumerate(fleets):
        if (number := book.frame.indexed.get(fleet.name)) is None:
            continue
        if not 1 <= number <= len(varying):
            book.file.fail(
                f'the index of "{fleet.name}" is of deviation vector {number}, but {len(varying)} '
                "parameters have deviations. Give the number of one as the link information.",
                book.frame.lines[fleet.name, "index"],
            )
        wanted = varying[number - 1]
        names = [name for name, each in named_parameters(spec) if each == wanted]
        name = names[varying[: number - 1].count(wanted)]
        index = fleet.index.model_copy(
            update={"quantity": "parameter_deviation", "parameter": name}
        )
        fleets[i] = fleet.model_copy(update={"index": index})
    return spec.model_copy(update={"fleets": fleets})

"""The control file's section on semi-parametric (2D AR) selectivity."""

from multirec.formats.ss3_input.parameters import Book

_EXTENSIONS = {0: False, 1: True, 3: "mean"}
# The penalty's constant counts the years that have one of these
_COUNTED = ("indices", "lengths", "ages", "size_compositions")


def read_semi_parametric(book: Book) -> None:
    file = book.file
    if file.switch("the switch for semi-parametric selectivity"):
        while (row := file.numbers(11, "the semi-parametric selectivity settings"))[0] >= 0:
            _semi_parametric(book, file.wholes(row, "a semi-parametric selectivity setting"))


def _semi_parametric(book: Book, row: list[int]) -> None:
    file, frame = book.file, book.frame
    fleet, axis = (
        frame.fleet(file, row[0]),
        file.choose(row[7], {1: "length", 2: "age"}, "2D AR axis"),
    )
    curve, sizes = (
        fleet[f"{axis}_selectivity"],
        frame.bins if axis == "length" else range(frame.max_age + 1),
    )
    first = file.whole(row[1], "the first year", frame.years[0], book.horizon)
    years = range(first, file.whole(row[2], "the last year", first, book.horizon) + 1)
    shift = int(axis == "length")
    low = file.whole(row[3], "the first age or bin", shift, len(sizes) - 1 + shift)
    count = file.whole(row[4], "the last age or bin", low, len(sizes) - 1 + shift) - low + 1
    if "deviations" in curve:
        file.refuse("semi-parametric (2D AR) selectivity twice for one fleet and axis")
    if curve.get("form") == "mirror":
        file.warn(
            "while it fits, Stock Synthesis updates a mirror's deviations only in years when the "
            "mirrored curve changes. multirec does so in every year, so their estimates can differ."
        )
    before, after = (file.choose(code, _EXTENSIONS, "2D AR extension") for code in row[9:])
    given = min(max(row[5] - low + 1, 1), count)
    sds = [book.read("selparm", f"{fleet['name']} {axis} sigma {i + 1}", 7) for i in range(given)]
    for sd in sds:
        if sd.estimated or sd.value <= 0:
            file.refuse(
                "a sigma of semi-parametric selectivity that is estimated, or not positive", sd.line
            )
    rho = [
        book.read("selparm", f"{fleet['name']} {axis} rho {i}", 7) for i in (1, 2) if row[6] == 1
    ]
    for line in rho:
        line.content["phase"] = None
        line.content.pop("soft_bounds", None)
        if line.value and given > 1:
            file.refuse("autocorrelation with several sigmas in semi-parametric selectivity")
    values = [book.values("parm_dev", [0.0] * count) for _ in years]
    sampled = {r["year"] for table, _, r in frame.rows if table in _COUNTED}
    content = {
        "years": (first, years[-1]),
        "first_size": sizes[low - shift],
        "sd": [sds[min(i, given - 1)].value for i in range(count)],
        "values": values if any(map(any, values)) else None,
        "autocorrelation": [line.value for line in rho] or (0, 0),
        "before": before,
        "after": after,
        "counted_years": len(sampled.intersection(years)),
    }
    curve["deviations"] = book.set_phase(content, row[8])

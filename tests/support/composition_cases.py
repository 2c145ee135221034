"""Variants of the small model with every kind of composition, and of ageing error."""

from option_cases import CONTROL, DATA, DEVIATION, RETENTION, discards
from small_model import AGES, LOGISTIC, YEARS, ages, counts, end, fixed, lengths, long, row, short

RETAINING = {
    "length_types": "1 1 0 0\n0 0 0 0\n1 0 0 0\n",
    "trawl_length": LOGISTIC + RETENTION,
}


def size_compositions(methods, likelihoods="", sexes=2, months=(7,)):
    """A method is its unit, scale, constant and bins. Each has a row of every sex and part, one
    before the model, one unfitted, and a super-period."""
    heads = [
        (1995, 7, 1, 3, 0, 20),
        *((2003 + i, m, 1, i if sexes == 2 else 0, i % 3, 30) for i in range(4) for m in months),
        (2005, 3, 3, 0, 0, 25),
        (2006, 3, -3, 0, 0, 25),
        (2008, -7, -1, 0, 2, 0.5),
        (2009, 7, 1, 0, 2, 50),
        (2012, -7, -1, 0, 2, 2),
    ]
    text = row(-1, len(methods)) if likelihoods else row(len(methods))
    text += row(*(len(method[3]) for method in methods))
    text += "".join(row(*(method[i] for method in methods)) for i in range(3))
    text += row(*[len(heads)] * len(methods)) + likelihoods
    text += "".join(row(*method[3]) for method in methods)
    for number, (*_, bins) in enumerate(methods, start=1):
        for head in heads:
            values = (v for sex in range(sexes) for v in counts(head[0] + sex, len(bins)))
            text += row(number, *head, *values)
    return text


def sizes_at_age(year, month, fleet, weight=1, error=2):
    means = [20, 28, 35, 42, 50, 21, 29, 34, 0, 47]
    return row(year, month, fleet, 3, 0, error, weight, *means, *counts(year, 10))


BY_LENGTH = [(2, 3, 1e-3, [20, 26, 33, 44, 60]), (2, 4, 1e-4, [-9, 12, 15, 19, 22, 25])]
BY_WEIGHT = [
    (2, 1, 1e-3, [0.1, 0.3, 0.7, 1.2, 2]),
    (1, 2, 1e-3, [-0.3, 1, 2, 3.5]),
    (1, 1, 1e-4, [0.2, 0.5, 1, 1.6, 2.4]),
]
AGEING = {
    "ageing_errors": "2" + DATA["ageing_errors"][1:] + row(*[-1] * AGES) * 2,
    "ages": DATA["ages"]
    + "".join(ages(y, 2).replace(" 0 1 -1 ", " 0 2 -1 ") for y in (2003, 2006, 2010, 2014)),
}
# Two seasons, two areas, and two growth patterns of three platoons that differ in weight
STRUCTURE = {
    "seasons": "2 4 8\n",
    "areas": "2\n",
    "fleets": DATA["fleets"].replace("1 -1 1 2 0 line", "1 -1 2 2 0 line"),
    "catch": "".join(row(y, 0, 1, 90 + 9 * (y - 2001), 0.05) + row(y, 2, 2, 9, 0.1) for y in YEARS),
    "morphs": "2 3 0.7 -1 0 0\n",
    "settlement": "3 1 4 0\n1 1 1 0\n1 1 2 0\n2 7 1 0\n2 7 2 0\n2 1\n2 1 1 2 2 6\n1 2 2 1 1 5\n",
    "fecundity": CONTROL["fecundity"]
    + fixed(0.2, 16, 60, 0.25, 0.1, 0.1, 2e-5, 2.9, 40, -0.3, 1, 0),
    "male_weight": CONTROL["male_weight"] + fixed(0.22, 17, 52, 0.3, 0.1, 0.1, 1e-5, 3.1),
    "apportionment": fixed(0, -0.8, -1.2, -0.3),
    "more_biology": long(-1, -5, 5, 3) + fixed(-2, -1.5, -1),
    "fraction_female": CONTROL["fraction_female"] + long(0.55, 0.01, 0.99),
}
CASES = {
    "seasons, areas and morphs": RETAINING
    | STRUCTURE
    | {
        "indices": DATA["indices"] + "2005 2 3 2500 0.2\n2006 11.5 3 2400 0.2\n",
        "discards": discards((1, 2, -2, 0.1)),
        "mean_sizes": "1 30\n2004 2 1 2 2 0.9 0.2\n2004 1008 1 1 1 25 0.2\n2007 5 3 0 2 0.7 0.2\n"
        + end(7),
        "lengths": DATA["lengths"] + lengths(2004, 1, 0, 1, 3) + lengths(2006, 3, 2, 0, 10),
        "ages": DATA["ages"] + ages(2004, 2, 0, 0, month=2) + ages(2006, 3, 3, 0, 8, 24, 6),
        "sizes_at_age": "1\n"
        + sizes_at_age(2003, 3, 3, error=1)
        + sizes_at_age(2005, 9, 1, error=1)
        + end(27),
        "size_frequencies": size_compositions([BY_LENGTH[0], BY_WEIGHT[2]], months=(2, 9)),
        "data_end": "1 4 2 0.01\n2003 2 1 0 30 4 6\n2003 8 1 0 30 7 2\n2008 7 3 0 20 9 1\n"
        "2009 7 -2 0 20 1 9\n0\n999\n",
        "lambdas": "1 1\n14 1 1 0.7 1\n" + end(5),
    },
    "sizes by weight": RETAINING
    | {
        "size_frequencies": size_compositions(BY_WEIGHT, "0 1 2\n0 1 2\n"),
        "female_weight": long(1e-5, 1e-6, 1e-4) + long(3, 2.5, 3.5, 2),
        "more_selectivity": fixed(0.5) + long(3, -5, 10, 2),
        "adjustments": "7 1 0.8\n" + end(3),
        "lambdas": "1 1\n6 1 1 0.5 3\n6 3 1 0 1\n" + end(5),
    },
    "split bins, partitions, ageing curves": RETAINING
    | AGEING
    | {
        "size_frequencies": size_compositions(BY_LENGTH),
        "length_options": "2\n-1 0 -1 0.001 0 0 0 0 35\n1 1 0.03 0.01 2 0 0 0 1\n"
        "1 2 -1 0.002 0 1 1 1 1\n" + end(9),
        "length_bins": "6\n16 22 33 41 48 56\n",
        "lengths": DATA["lengths"] + lengths(2004, 1, 3, 1) + lengths(2006, 1, 0, 2),
        "more_selectivity": fixed(0.5),
        "more_biology": fixed(1.5)
        + long(0.1, -2, 2, 2, block="1 2")
        + long(-0.8, -3, 3, 2)
        + long(0.2, -1, 1, 2)
        + long(0.3, 0.1, 2, 2, devs="1 2004 2012 3")
        + long(1.1, 0.1, 3, 2)
        + fixed(0),
        "biology_variation": short(0.4, -2, 2, 2) + short(-0.2, -2, 2, 2) + DEVIATION,
        "sizes_at_age": "1\n"
        + sizes_at_age(2003, 7, 3)
        + sizes_at_age(2004, -7, -1, 0.4)
        + sizes_at_age(2007, 7, 1)
        + sizes_at_age(2010, -7, -1, 2)
        + end(27),
    },
}

"""Variants of the small model with tags, in the options that the reference assessment lacks."""

from option_cases import CASES
from small_model import end, long, row

# group, area, year, season, placeholder, sex, age, number
RELEASES = [(1, 1, 2002, 1, 0, 0, 2, 400), (2, 1, 2005, 1, 0, 1, 9, 250)]
RELEASES += [(3, 1, 2008, 1, 0, 2, 3, 30), (4, 1, 2013, 1, 0, 0, 4, 500)]
# group, year, season, fleet, number
RECAPTURES = [(1, 2002, 1, 1, 9), (1, 2003, 1, 1, 5), (1, 2003, 1, 2, 2), (1, 2006, 1, 1, 3)]
RECAPTURES += [(1, 2009, 1, 1, 1), (1, 2011, 1, 1, 1), (2, 2006, 1, 1, 6), (2, 2006, 1, 2, 1.5)]
RECAPTURES += [(3, 2009, 1, 1, 1), (4, 2014, 1, 1, 12), (4, 2015, 1, 2, 4), (4, 2014, 1, 1, 2)]


def tags(settings="1 4 12 1 4", releases=RELEASES, recaptures=RECAPTURES):
    return f"{settings}\n" + "".join(row(*each) for each in releases + recaptures)


def lines(*pairs, lower=-10):
    return "".join(long(value, lower, 10, phase, "1.5 4 6") for value, phase in pairs)


def parameters(reporting=((0.8, 2), (-0.3, 3))):
    initial = lines((-2, 2), (0, -1000), (-1, -1), (0, -1001))
    chronic = lines((-3, -1), (-2, 3), (0, -1002), (0, -1000))
    overdispersion = lines((1.5, 2), (1.2, -1000), (4, -1), (3, -1000), lower=1)
    decay = lines((-0.1, 3), (0, -1000))
    return "1\n" + initial + chronic + overdispersion + lines(*reporting) + decay


TAG_CASES = {
    "mirrors, lambdas, a least number, retention": CASES["retention and discards"]
    | {
        "tags": tags("2 4 12 1 4 2"),
        "tag_parameters": parameters(((0.8, 2), (0, -1013))),
        "lambdas": "1 1\n15 1 1 0.5 1\n16 4 1 2 1\n" + end(5),
    },
    "generated lines, pope": {
        "tags": tags("1 4 12 0 6"),
        "f_method": "1 0.9\n",
        "prior_switches": "1 1\n",
    },
}

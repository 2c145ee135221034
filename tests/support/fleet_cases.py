"""Variants of the small model with the rarer options of fleets, and with fleets by season."""

from option_cases import DEVIATION, DISCARD_MORTALITY, DOUBLE_NORMAL, RETENTION, discards, index
from small_model import LOGISTIC, SECTIONS, YEARS, end, fixed, free, long, row, short
from tag_cases import parameters, tags

CONTROL = SECTIONS["control.ss"]
INDICES = SECTIONS["data.ss"]["indices"]
IN_BLOCKS = "1 2"  # 2005 to 2008, and 2009 to 2012
DOGLEG = fixed(4, 0, -0.3, 0.2)


def code(value):
    return short(value, -2000, 2000)


FLEET_CASES = {
    "patterns 8, 13, 16, 18, 22 and 23": {
        "length_types": "8 0 0 0\n22 0 0 0\n23 0 0 0\n",
        "age_types": "113 0 0 0\n18 0 0 0\n116 0 0 0\n",
        "trawl_length": free(38, 0.01, 0.4, -1.2, -0.5, 0.3, -1.5, 6) + free(36, -1, 4.5, 5),
        "survey_length": DOUBLE_NORMAL + free(-3, 1.3),
        "trawl_age": free(3.4, 0.05, 0.2, 1.5, 0.5, -0.2, 0.8, 2.3),
        "line_age": free(4.2, 0.02, 0.3, 1.2, -0.5, 0.1, 0.9, 1.5) + free(-0.6, 1.4),
    },
    "patterns 2, 21, 44 and 45, a level end, a dogleg on a mirror": {
        "length_types": "21 0 0 3\n2 0 3 0\n8 0 0 1\n",
        "age_types": "44 0 0 4\n45 0 0 3\n15 0 2 1\n",
        "trawl_length": fixed(18, 37, 57)
        + free(0.1, 1, 0.6)
        + DOUBLE_NORMAL
        + free(-3, 0.5, 2, 0.2, -0.3, 0.4, 0.7),
        "survey_length": free(30, 0.01, 0.4, -1.2, 0.5, 0.3, -1.5, 6),
        "trawl_age": fixed(1, 3, 4)
        + free(-0.2, 1.5)
        + fixed(-999)
        + free(0.3, -0.2)
        + fixed(-1000, 0.8, -999, -1000),
        "line_age": fixed(2, 4, 5) + free(-0.1, -8, -4, 1) + fixed(-1000, -6, -999) + DOGLEG,
    },
    "generated knots, codes in blocks, mirrors with discards and deviations": {
        "length_types": "27 2 0 4\n6 -1 0 6\n15 0 0 1\n",
        "age_types": "17 0 0 4\n20 0 0 0\n27 0 0 3\n",
        "length_options": "1\n" + "0.05 0.01 0 0 0 0 1\n" * 3,
        "trawl_length": fixed(2, *[0] * 10) + RETENTION + DISCARD_MORTALITY,
        "survey_length": fixed(18, 54) + free(-3, -2, -1, 0, -0.5, -2),
        "trawl_age": fixed(-1000, 0, 0.6) + long(0.2, -2000, 9, block=IN_BLOCKS) + fixed(-999),
        "line_age": free(4, -1, 1, 2)
        + long(-2, -2000, 9, block=IN_BLOCKS)
        + long(-999, -2000, 9, block=IN_BLOCKS)
        + fixed(11, 0.2, -0.05, 0, 0, 0)
        + free(-1, 0, -0.3),
        "more_selectivity": "".join(map(code, (-999, 0.4, -3, -1000, 0.5, -999))),
        "semi_parametric": "1\n3 2004 2008 6 9 7 0 1 3 3 3\n" + short(0.5) + short(0.8) + end(11),
        "discards": discards((1, 1, 5, 12), (2, 2, 0, 0.2)),
    },
    "an index of deviations, a mirror of a varying q, mirrored discard mortality": {
        "length_types": "0 0 0 0\n0 0 0 0\n1 0 0 0\n",
        "age_types": "12 2 0 0\n12 -1 0 0\n10 0 0 0\n",
        "trawl_length": "",
        "trawl_age": long(2, 0, 8, 2, devs="2 2004 2011 3")
        + fixed(1.5, 2.5, 0.5, 3, 0.2, 1, 0.4, 0.3, 0),
        "more_selectivity": DEVIATION,
        "index_units": "1 1 0 0\n2 0 0 0\n3 35 -1 0\n",
        "indices": index(1, 2500) + index(2, 900) + index(3, 0.4),
        "q_setup": "1 1 0 0 0 0\n2 4 1 0 0 0\n3 5 2 0 0 0\n" + end(6),
        "q": long(0.1, -5, 5, 1, devs="2 2002 2010 3")
        + fixed(0)
        + free(-0.4, 0.8, 0.1)
        + DEVIATION,
    },
    "a mirror of a floating q": {
        "index_units": "1 1 0 0\n2 0 0 0\n3 1 0 0\n",
        "indices": index(1, 2500) + INDICES,
        "q_setup": "1 1 0 0 0 1\n3 4 1 0 0 0\n" + end(6),
        "q": fixed(0, 0) + free(-0.2),
    },
    "r0 alone": {
        "index_units": "1 1 0 0\n2 34 0 0\n3 1 0 0\n",
        "indices": row(YEARS[-1], 1, 2, 0.4, 0.05) + INDICES,
        "q_setup": "2 1 1 0 0 0\n3 1 0 0 0 1\n" + end(6),
        "q": fixed(0, 0),
    },
}


def in_both_seasons(fleet, value):
    return "".join(
        row(y, m, fleet, value * (1 + y * m % 5 / 10), 0.3) for y in YEARS[::2] for m in (3, 9)
    )


# Seasons of four and eight months, with spawning at the start of the second
SEASONS = {
    "seasons": "2 4 8\n",
    "spawning_month": "5\n",
    "settlement": "4 1 1 0\n1 5 1 0\n",
    "initial_catch": "-999 1 1 20 0.2\n-999 2 1 60 0.1\n-999 2 2 5 0.3\n",
    "initial_f": short(0.06, 0.001, 0.8, 1) + short(0.04, 0.001, 0.8, 1) + short(0.01, 0, 1),
    "catch": "".join(
        row(y, 1, 1, 30 + y % 7, 0.05) + row(y, 2, 1, 90, 0.05) + row(y, 2, 2, 20 * (y % 3), 0.1)
        for y in YEARS
    ),
    "length_types": "1 2 0 0\n0 0 0 0\n1 0 0 0\n",
    "trawl_length": LOGISTIC + RETENTION + DISCARD_MORTALITY,
    "discards": "1\n1 1 -1\n2003 2 1 3 1\n2003 9 1 8 2\n2007 2 1 4 1\n" + end(5),
    "index_units": "1 2 0 0\n2 33 0 0\n3 1 0 0\n",
    "indices": in_both_seasons(1, 0.1) + in_both_seasons(2, 2000) + in_both_seasons(3, 2500),
    "q_setup": "".join(row(fleet, 1, 0, 0, 0, 0) for fleet in (1, 2, 3)) + end(6),
    "q": free(0.1, -0.1, 0),
}
# group, area, year, season, placeholder, sex, age, number
_RELEASES = [(1, 1, 2002, 2, 0, 0, 2, 400), (2, 2, 2005, 1, 0, 1, 9, 250)]
_RELEASES += [(3, 1, 2008, 2, 0, 2, 3, 30), (4, 2, 2014, 1, 0, 0, 4, 500)]
# group, year, season, fleet, number
_RECAPTURES = [(1, 2002, 2, 1, 9), (1, 2003, 1, 1, 5), (1, 2003, 2, 2, 2), (1, 2009, 1, 1, 3)]
_RECAPTURES += [(2, 2005, 2, 2, 6), (2, 2006, 1, 1, 1), (3, 2009, 2, 1, 1), (4, 2015, 2, 1, 4)]
_FEMALE = "".join(
    CONTROL[key] for key in ("female_spread", "female_weight", "maturity", "fecundity")
)
_MALE = "".join(CONTROL[f"male_{key}"] for key in ("spread", "weight"))
SEASONAL_CASES = {
    "tags with movement, growth patterns and a change of sex": SEASONS
    | {
        "areas": "2\n",
        "fleets": "3\n1 -1 1 1 0 trawl\n1 -1 2 2 0 line\n3 1 1 2 0 survey\n",
        "morphs": "2 1\n",
        "settlement": "3 1 4 0\n1 5 1 0\n1 5 2 0\n2 5 1 0\n2 5 2 0\n"
        "3 1\n1 1 1 2 2 7\n2 1 2 1 2 7\n2 2 1 2 1 5\n",
        "hermaphroditism": "1 -1 0\n",
        "fecundity": CONTROL["fecundity"] + fixed(0.2, 16, 60, 0.25) + _FEMALE,
        "male_weight": CONTROL["male_weight"] + fixed(0.22, 17, 57, 0.3) + _MALE + fixed(5, 2, 0.3),
        "apportionment": fixed(0, -0.3, 0.2, -0.5),
        "more_biology": free(-1, -2, -1.5, -0.5, -2, -1),
        "fraction_female": fixed(0.7, 0.6),
        "tags": tags("1 4 8 1 5", _RELEASES, _RECAPTURES),
        "tag_parameters": parameters(),
    },
    "spawning output before its season, tags under pope": SEASONS
    | {
        "index_units": "1 1 0 0\n2 32 0 0\n3 1 0 0\n",
        "f_method": "1 0.9\n",
        "tags": tags("1 4 8 0 9", [(g, 1, *rest) for g, _, *rest in _RELEASES], _RECAPTURES),
    },
}

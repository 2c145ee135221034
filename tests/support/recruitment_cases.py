"""Variants of the small model for each curve, kind of deviation and way of sharing recruits."""

from option_cases import CONTROL, DEVIATION, ENVIRONMENT, INITIAL, index
from small_model import SECTIONS, end, fixed, long, short

DATA = SECTIONS["data.ss"]
VARYING_M = {
    "female_mortality": long(0.25, 0.05, 0.6, 3, devs="2 2001 2015 3"),
    "female_weight": long(1e-5, 0, 1, block="1 0") + fixed(3),
    "biology_variation": DEVIATION + short(0.2) + short(-0.1),
}
TWO_AREAS = {
    "areas": "2\n",
    "fleets": "3\n1 -1 1 1 0 trawl\n1 -1 2 2 0 line\n3 1 1 2 0 survey\n",
}
RHO = long(0.4, -0.9, 0.9, 4)


def cycle(*values, prior="0 1 0"):
    options = CONTROL["advanced"].replace("0 -5 5 19\n", f"{len(values)} -5 5 19\n@")
    return options.replace("@", "".join(long(value, -2, 2, 3, prior) for value in values))


CASES = {
    "hockey stick, cycle": {
        "curve": "5 1 0\n",
        "steepness": long(0.85, 0.1, 1, 3) + long(0.3, 0, 1, 3),
        "advanced": cycle(0.2, -0.1, -0.12, prior="0 0.5 6"),
        **INITIAL,
    },
    "ricker power, option 3": {
        "curve": "9 1 0\n",
        "steepness": long(1.2, 0.21, 3, 3) + long(1.6, 0.1, 3, 3),
        "deviations": "3 2003 2012 2\n",
        "advanced": CONTROL["advanced"].replace("1997 3", "1997 -3"),
        "forecast_recruitment": "3 3 2 0.9 0\n",
        **INITIAL,
    },
    "alpha-beta, option 4": {
        "prior_switches": "1 1\n",
        "curve": "10 1 0\n",
        "log_r0": long(7.6, 5, 12, -1, "7 1 6"),
        "steepness": long(0.7, 0.2, 1, -3, "0.72 0.15 2")
        + long(2.7, -5, 5, 1, block="1 1")
        + long(-5, -15, 0, 1),
        "regime": long(0, -5, 5, block="2 1"),
        "recruitment_variation": short(0.2, -2, 2, 2) + short(-0.2) + short(-0.1, -3, 3, 2),
        "deviations": "4 2003 2012 2\n",
        "lambdas": "1 1\n18 1 1 0.7 1\n" + end(5),
        **INITIAL,
    },
    "survival with a regime, option 4": {
        "curve": "7 0 0\n",
        "fecundity": fixed(10, 0),
        "steepness": long(0.5, 0, 1, 3) + fixed(1.4),
        "regime": long(0, -5, 5, block="1 1"),
        "designs": "1\n2\n2000 2000 2005 2008\n",
        "recruitment_variation": short(-0.3, -2, 2, 2) + short(0.4),
        "deviations": "4 2003 2012 2\n",
    },
    "curve and biology in time": {
        **VARYING_M,
        "log_r0": long(7.6, 5, 12, 1, block="1 1"),
        "recruitment_variation": short(0.3, -2, 2, 2) + short(-0.2),
    },
    "one area of two, late settlement": {
        **TWO_AREAS,
        "settlement": "3 1 2 0\n1 1 1 0\n1 7 1 0\n1 1\n1 1 1 2 2 6\n",
        "apportionment": fixed(0) + long(-0.5, -3, 3, 3),
        "more_biology": fixed(-1, -2),
    },
    "unbalanced cycle, plain hockey stick": {
        "curve": "5 1 0\n",
        "steepness": long(0.4, 0.1, 1, 3) + fixed(0),
        "advanced": cycle(0.2, -0.1, 0.3, 0, prior="0 0 0"),
        **INITIAL,
    },
    "ricker power unfished": {
        "curve": "9 1 0\n",
        "steepness": long(0.6, 0.21, 3, 3) + long(2, 0.1, 3, 3),
    },
    "option 3, autocorrelated": {"deviations": "3 2003 2012 2\n", "autocorrelation": RHO},
    "option 3, all fixed": {
        "deviations": "3 1999 2012 -2\n",
        "advanced": CONTROL["advanced"].replace("1997 3", "1997 -3"),
    },
    "option 3, indexed": {
        "deviations": "3 2003 2012 2\n",
        "index_units": "1 32 0 0\n2 31 0 0\n3 1 0 0\n",
        "indices": index(1, 2000) + index(2, 1) + DATA["indices"],
        "q_setup": "1 1 0 0 0 0\n2 1 0 0 0 0\n3 1 0 0 0 1\n" + end(6),
        "q": fixed(0.1, 0, 0),
        "lengths": "",
        "ages": "",
    },
    "two parameters of the curve in time": {
        "environment": ENVIRONMENT,
        "log_r0": long(7.6, 5, 12, 1, link=201),
        "steepness": long(0.7, 0.2, 1, 3, block="1 2"),
        "recruitment_variation": short(0.3) + short(0.5) + short(0.9),
    },
    "steepness by trend, and growth in time": {
        "female_growth": long(18, 5, 30, 2) + long(55, 40, 80, 2, block="1 2") + fixed(0.3),
        "biology_variation": short(60) + short(50),
        "steepness": long(0.7, 0.2, 1, 3, block="-2 0"),
        "recruitment_variation": short(0.5) + short(2008, 1990, 2020) + short(3),
    },
    "r0 before the first year, and biology in time": {
        **VARYING_M,
        **INITIAL,
        "curve": "3 1 0\n",
        "log_r0": long(7.6, 5, 12, 1, block="2 1"),
        "recruitment_variation": short(0.3, -2, 2, 2),
    },
    "main effects, three times": {
        **TWO_AREAS,
        "settlement": "2 1 4 0\n1 1 1 0\n1 7 2 0\n1 4 1 1\n1 1 2 0\n0\n",
        "apportionment": fixed(0.1, 0, -0.4, 0, 0.3) + long(-0.5, -3, 3, 3, devs="2 2003 2010 3"),
        "biology_variation": DEVIATION,
    },
    "a repeated event": {
        "settlement": "3 1 3 0\n1 1 1 0\n1 6 1 0\n1 1 1 0\n",
        "apportionment": fixed(2, 0, -1),
    },
    "settlement at age 2": {"settlement": "4 1 1 0\n1 1 1 2\n"},
    "two patterns of one sex": {
        "sexes": "1\n",
        "lengths": "",
        "ages": "",
        "lengths_end": end(12),
        "ages_end": end(14),
        "morphs": "2 1\n",
        "settlement": "3 1 2 0\n1 1 1 0\n2 1 1 0\n",
        "maturity_form": "1 1\n",
        "male_weight": fixed(1.2e-5, 2.95, 36, -0.3, 1, 0),
        "male_growth": fixed(16, 50, 0.35),
        "male_spread": fixed(0.1, 0.12),
        "apportionment": fixed(0, 0.4),
        "fraction_female": long(0.45, 0.01, 0.99) + long(0.7, 0.01, 0.99),
    },
}

"""Variants of the small model for each option of growth, mortality, movement and sex change."""

import warnings
from itertools import product

import numpy as np
from small_model import (
    AGES,
    GROWTH,
    SECTIONS,
    YEARS,
    end,
    fixed,
    lengths,
    long,
    row,
    short,
    write_model,
)

from multirec.errors import FitWarning
from multirec.formats.native import read_config, write_config
from multirec.formats.ss3_input import read_model
from multirec.stocks.age_structured import AgeStructuredStock

DATA, CONTROL = SECTIONS["data.ss"], SECTIONS["control.ss"]
DEVIATION = short(0.1, 0.01, 2) + short(0, -0.9, 0.9)
ENVIRONMENT = {"environment": "1\n" + "".join(row(y, 1, y % 5 / 4 - 0.5) for y in YEARS) + end(3)}
SEASONS = {
    "seasons": "3 3 4 5\n",
    "catch": "".join(
        row(y, 1 + y % 3, 1, 100 + 15 * (y - 2001), 0.05) + row(y, 3, 2, 20 * (y % 3), 0.1)
        for y in YEARS
    ),
    "lengths": "".join(lengths(y, 1, month=2) + lengths(y, 3, month=y % 11 + 1) for y in YEARS),
}
QUARTERS = {
    "seasons": "1 3\n",
    "female_mortality": long(1.0, 0.05, 2, 3),
    "male_mortality": fixed(1.2),
}
SETTLEMENTS = {"settlement": "3 1 2 0\n1 1 1 0\n1 9 1 0\n", "apportionment": fixed(0, -0.4)}
TWO_AREAS = {"areas": "2\n", "fleets": "3\n1 -1 1 1 0 trawl\n1 -1 2 2 0 line\n3 1 1 2 0 survey\n"}
M_BY_AGE = "".join(row(*(m + 0.5 / (1 + a) for a in range(AGES))) for m in (0.15, 0.2))


def varying_growth(*shape, k=0.3):
    """The young length has blocks, k follows a covariate, and so does each cohort's growth."""
    return ENVIRONMENT | {
        "female_growth": long(18, 5, 30, 2, block="1 2")
        + long(55, 40, 80, 2, block="1 1")
        + long(k, 0.05, 30, 2, link=101)
        + fixed(*shape),
        "male_growth": fixed(0, 50, 1.2 * k, *shape),
        "cohort_growth": long(1, 0.1, 3, link=201),
        "biology_variation": short(20) + short(16) + short(-6) + short(3) + short(0.4) + short(0.2),
    }


def second_pattern(female, male):
    """The lines of mortality and growth for its females, and for its males."""
    return {
        "morphs": "2 1\n",
        "settlement": "3 1 2 0\n1 1 1 0\n2 1 1 0\n",
        "apportionment": fixed(0, 0.3),
        "fecundity": fixed(1, 0, *female, 1.1e-5, 3, 33, -0.4, 1.2, 0.1),
        "male_weight": CONTROL["male_weight"] + fixed(*male, 1.3e-5, 2.9),
        "fraction_female": long(0.45, 0.01, 0.99) + long(0.6, 0.01, 0.99),
    }


def by_age(model, ages, male=(0, 0.9)):
    return {
        "growth_form": f"{model} 1 8 0.2 0 2\n{ages}\n",
        "female_growth": GROWTH + long(1.3, 0.1, 3, 3) + fixed(0.6),
        "male_growth": fixed(0, 50, 0.35, *male),
    }


def offsets(*multipliers):
    return {
        "offsets": "2\n",
        "male_mortality": fixed(0.1),
        "male_growth": fixed(0, -0.1, 0.15, *multipliers),
        "male_spread": fixed(0.1, -0.1),
    }


def seasonal(*values):
    return "".join(short(value, -2, 2, 3, "0 0.5 6") for value in values)


def weights(seasons, patterns, births):
    """wtatage.ss, in which every season, sex, pattern, birth season and fleet differs."""
    text = "10\n"
    for year, *codes, fleet in product(
        (-2001, -2009), seasons, (1, 2), patterns, births, range(-2, 4)
    ):
        scale = 0.2 + np.dot([0.02, 0.03, 0.05, -0.04], codes) + fleet / 100 + (year % 2001) / 1e4
        text += row(year, *codes, fleet, *(scale * (np.arange(AGES) + (fleet > -2))).round(5))
    return {"empirical": "1\n", "weights": text + end(17), "length_types": "0 0 0 0\n" * 3} | {
        "trawl_length": "",
        "survey_length": "",
    }


CASES = {
    "weights by pattern, with males that spawn": second_pattern(
        (0.3, 15, 48, 0.4, 0.1, 0.08), (0, 0, 45, 0, 0.13, 0.1)
    )
    | weights([1], [1, 2], [1])
    | {"hermaphroditism": "1 1.3 1\n", "apportionment": fixed(4, 2, 0.3, 0, 0.3)},
    "weights by season and settlement": SEASONS
    | weights([1, 2, 3], [1], [1, 2, 3])
    | {
        "spawning_month": "4\n",
        "settlement": "3 1 3 0\n1 4 1 0\n1 9 1 0\n1 2 1 1\n",
        "apportionment": fixed(0, -0.4, 0.2),
    },
    "seasonal k in time, late spawning, old recruits": varying_growth()
    | SEASONS
    | {
        "subseasons": "4\n",
        "spawning_month": "6\n",
        "settlement": "4 1 1 0\n1 5 1 1\n",
        "growth_form": "1 -0.5 8 0.3 0\n",
        "variability": "0.1 1\n",
        "seasonal": "0 1 0 0 0 0 1 0 0 1\n" + seasonal(0.01, 0, -0.01, 0.1, 0, 0.2, -0.5, 0.4, 0.1),
    },
    "k at older ages": by_age(3, "2 5") | {"settlement": "4 1 1 0\n1 4 1 0\n"},
    "k at younger ages, offsets, lorenzen": by_age(4, "5 2")
    | offsets(1.1, 0.8)
    | {"mortality_form": "2 4\n"},
    "k at single ages, offsets": by_age(5, "10 0") | offsets(1.1, 0.8),
    "k by age in quarters": by_age(5, "4 3")
    | QUARTERS
    | {"female_growth": fixed(18, 55, 1.1, 1.3, 0.6), "male_growth": fixed(0, 50, 1.3, 0, 0.9)},
    "k by age in time and by season": by_age(3, "2 5")
    | SEASONS
    | {
        "female_growth": GROWTH + long(1.3, 0.1, 3, 3, block="1 2") + fixed(0.6),
        "biology_variation": short(0.8) + short(1.6),
    },
    "richards in time": varying_growth(0.7) | {"growth_form": "2 1.2 8 0.2 0\n"},
    "richards in time and by season": varying_growth(1.4)
    | SEASONS
    | {"growth_form": "2 0.4 999 -998 0\n"},
    "cessation in time": varying_growth(1.5, k=8) | {"growth_form": "8 0 999 0.2 0\n"},
    "cessation in time and by season": varying_growth(1.5, k=8)
    | SEASONS
    | {"growth_form": "8 0 999 -997 0\n", "settlement": "4 1 1 0\n1 5 1 0\n"},
    "cessation in quarters": QUARTERS
    | {
        "growth_form": "8 0 999 -999 0\n",
        "female_growth": fixed(18, 55, 30, 1.5),
        "male_growth": fixed(0, 50, 32, 0),
    },
    "growth in time, from two settlements": varying_growth() | SEASONS | SETTLEMENTS,
    "seasonal effects, breakpoints": SEASONS
    | SETTLEMENTS
    | {
        "spawning_month": "4\n",
        "settlement": "3 1 2 0\n1 5 1 0\n1 9 1 0\n",
        "mortality_form": "1 2 0.5 4\n",
        "female_mortality": fixed(0.6, 0.2),
        "male_mortality": fixed(0, 0.3),
        "seasonal": "1 0 0 0 0 0 0 1 0 1\n"
        + seasonal(0.1, -0.1, 0.05, 0.01, 0, -0.02, -0.5, 0.4, 0.1),
    },
    "mortality between ages, by season": SEASONS
    | SETTLEMENTS
    | {"mortality_form": "4\n" + M_BY_AGE, "female_mortality": "", "male_mortality": ""},
    "lorenzen by season, platoons": SEASONS
    | SETTLEMENTS
    | {"mortality_form": "2 4\n", "morphs": "1 3 0.7 0.2 0.5 0.4\n"},
    "lorenzen and growth in time": varying_growth()
    | {
        "mortality_form": "2 4\n",
        "female_mortality": long(0.25, 0.05, 0.6, 3, block="1 2"),
        "biology_variation": short(0.3) + short(0.2) + varying_growth()["biology_variation"],
    },
    "growth with a covariate that starts at 0": varying_growth()
    | {
        "environment": "1\n" + "".join(row(y, 1, max(y - 2008, 0) / 9) for y in YEARS) + end(3),
        "growth_form": "1 1 8 -997 0\n",
    },
    "density dependence is idle": {
        "female_mortality": long(0.25, 0.05, 0.6, 3, link=-101),
        "biology_variation": short(0.8, -2, 2, 3, "0 1 6"),
        "trawl_length": long(35, 10, 70, 2, link=-204) + long(9, 1, 30, 2),
        "more_selectivity": short(9),
    },
    "mortality by maturity": SEASONS
    | {
        "mortality_form": "5 1\n",
        "female_mortality": fixed(0.2, -1.5, 30) + long(0.3, 0.1, 1, 3),
        "male_mortality": fixed(0, -1.2, 0, 0.4),
    },
    "mortality by its own maturity, offsets": offsets()
    | {
        "mortality_form": "5 3\n",
        "female_mortality": fixed(0.2, -1.5, 30, 0.3, 35, -0.2),
        "male_mortality": fixed(0.1, -0.2, 0.1, 0.2, -0.1, 0.3),
    },
    "mortality by maturity in time": varying_growth()
    | {
        "mortality_form": "5 1\n",
        "female_mortality": fixed(0.2, -1.5, 30, 0.3),
        "male_mortality": fixed(0, 0, 0, 0.4),
    },
    "five platoons, an estimated ratio, growth in time": varying_growth()
    | {"morphs": "1 5 -0.5 -1 1 1 1 1\n", "more_biology": long(0.8, 0.1, 2, 3)},
    "patterns that share values": second_pattern(
        (-1, 15, 48, 0.4, 0, 0.08), (0, 0, 45, 0, 0.13, 0)
    ),
    "patterns as offsets of offsets": second_pattern(
        (0.1, -0.2, -0.1, -0.1, 0.2, 0.1, -0.3), (0.2, 0.1, 0.1, -0.15, 0.1, -0.1, 0.2)
    )
    | offsets()
    | {
        "offsets": "3\n",
        "mortality_form": "1 2 1 5\n",
        "female_mortality": fixed(0.4, -0.5),
        "female_spread": fixed(0.15, -0.3),
        "male_mortality": fixed(0.1, -0.3),
        "maturity_form": "3\n" + row(0, 0.1, 0.5, *[1] * 8) + row(0, 0, 0.2, 0.6, *[1] * 7) + "1\n",
    },
    "females become males, in every season": SEASONS
    | {
        "hermaphroditism": "1 -1.2 0.5\n",
        "apportionment": long(4, 1, 9, 3, block="1 2") + fixed(2, 0.3),
        "biology_variation": short(6) + short(3),
    },
    "males become females, and move": TWO_AREAS
    | {
        "hermaphroditism": "-1 1 0\n",
        "settlement": "3 1 2 0\n1 1 1 0\n1 1 2 0\n2 1.2\n1 1 1 2 2 6\n1 1 2 1 3 3\n",
        "apportionment": fixed(4, 2, 0.3, 0, 0.2),
        "more_biology": long(-2, -9, 9, 3, block="1 1") + fixed(-0.5, -1, -1.5),
        "biology_variation": short(0.7) + short(-1),
    },
    "movement by season and pattern": second_pattern(
        (0.3, 15, 48, 0.4, 0.1, 0.08), (0, 0, 45, 0, 0.13, 0.1)
    )
    | SEASONS
    | TWO_AREAS
    | {
        "settlement": "3 1 4 0\n1 1 1 0\n2 5 2 0\n1 1 2 0\n2 5 1 0\n5 0.6\n"
        "1 1 1 2 1 5\n3 1 2 1 0 9\n2 2 2 1 2 4\n2 2 2 2 2 4\n3 2 1 2 2 4\n",
        "apportionment": fixed(0, 0.3, -1, -2),
        "more_biology": long(-1, -9, 9, 3)
        + fixed(0.5, 0.3)
        + long(-9998, -9999, 9)
        + long(-9999, -9999, 9) * 2
        + fixed(0.2, -0.4, 1, 0),
    },
}

# Stock Synthesis 3.30.25 at the control file's values: ss3 -maxfn 0 -phase 50 -nohess
OBJECTIVES = {
    "k at older ages": 424.030079266008,
    "k at younger ages, offsets, lorenzen": 310.333140292869,
    "k at single ages, offsets": 296.892585196278,
    "k by age in quarters": 279.799740809519,
    "k by age in time and by season": 711.835609648374,
    "richards in time": 290.231105868981,
    "richards in time and by season": 432.795877204927,
    "cessation in time": 363.996732796958,
    "cessation in time and by season": 566.440151545692,
    "cessation in quarters": 296.657450961237,
    "growth in time, from two settlements": 494.186753325865,
    "growth with a covariate that starts at 0": 298.498086618402,
    "seasonal effects, breakpoints": 518.031225128072,
    "seasonal k in time, late spawning, old recruits": 786.754226592795,
    "weights by pattern, with males that spawn": 486.926078366223,
    "weights by season and settlement": 830.956820339172,
    "mortality between ages, by season": 521.811591902949,
    "lorenzen by season, platoons": 550.661538198762,
    "mortality by maturity": 475.033531473581,
    "mortality by its own maturity, offsets": 265.958086561560,
    "five platoons, an estimated ratio, growth in time": 296.403205698946,
    "patterns that share values": 266.988029913442,
    "patterns as offsets of offsets": 277.638309120671,
    "females become males, in every season": 599.555032400293,
    "males become females, and move": 311.740936239980,
    "movement by season and pattern": 484.170379713614,
    "density dependence is idle": 289.558837801767,
}
# Its first evaluation of these has no lengths for M, and gives no number. So these are the females'
# M in 2009, at ages 0, 2, 4, 6 and 8, from the report that it writes afterwards.
MORTALITY = {
    "lorenzen and growth in time": [0.497884, 0.244512, 0.211556, 0.185175, 0.178189],
    "mortality by maturity in time": [0.790569, 0.19791, 0.25516, 0.293094, 0.296455],
}
LIMIT = 1e-6


def gap(folder, name):
    """How far a case is from Stock Synthesis, after a round trip through a stock file."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        spec = read_model(write_model(folder / "ss3", **CASES[name]))
        again = read_config(write_config(spec, folder / "own"))
        assert again == spec
        stock = AgeStructuredStock(name="case", spec=again)
    start = stock.parameters.start
    if name in MORTALITY:
        mortality = stock.model.population(start).biology.mortality[2009 - YEARS[0], 0]
        return abs(mortality[:10:2] - MORTALITY[name]).max()
    return abs(sum(stock.model.values(start)[0].values()) - OBJECTIVES[name])

"""Variants of the small model that use the options that the reference assessments do not."""

from small_model import (
    AGES,
    GROWTH,
    LOGISTIC,
    SECTIONS,
    YEARS,
    ages,
    end,
    fixed,
    free,
    lengths,
    long,
    row,
    short,
)

DATA, CONTROL = SECTIONS["data.ss"], SECTIONS["control.ss"]
ENVIRONMENT = (
    "2\n-1 2 0\n"
    + "".join(row(y, 1, y * 13 % 7 / 5 - 0.6) + row(y, 2, y * 5 % 9) for y in YEARS[2:-2])
    + end(3)
)
DEVIATION = short(0.2, 0.01, 2) + short(0.4, -0.9, 0.9)
RETENTION = free(28, 4, 2) + fixed(3)
DISCARD_MORTALITY = fixed(20, 5, 0.4, 2)
DOUBLE_NORMAL = free(36, -1.5, 4.5, 5)
INITIAL = {"initial_catch": "-999 1 1 80 0.2\n", "initial_f": short(0.06, 0.001, 0.8, 1)}


def discards(*fleets):
    rows = "".join(row(y, 7, f, v, 0.3) for f, _, _, v in fleets for y in (2003, 2006, 2009))
    return row(len(fleets)) + "".join(row(*fleet[:3]) for fleet in fleets) + rows + end(5)


def index(fleet, value):
    return "".join(row(y, 7, fleet, round(value * (1 + y % 5 / 10), 4), 0.25) for y in YEARS[2::2])


def weights():
    """Each kind of row changes in 2008, and the fleets' rows fill forward."""
    text = "8\n"
    for fleet in range(-2, 4):
        for sex in (1, 2):
            for year, scale in ((-1990, 1.0), (-2008, 0.9)):
                values = [
                    round(scale * (0.2 * a + 0.02 * (fleet + sex + 1) * a**0.5), 4)
                    for a in range(9)
                ]
                text += row(year, 1, sex, 1, 1, fleet, *values)
    return text + end(15)


CASES = {
    "base": {},
    "lorenzen, richards, offsets, ricker": {
        "mortality_form": "2 4\n",
        "growth_form": "2 1.5 9 0.3 0\n",
        "variability": "0.1 1\n",
        "offsets": "3\n",
        "female_growth": GROWTH + fixed(0.7),
        "female_spread": fixed(0.15, -0.4),
        "male_mortality": fixed(0.1),
        "male_growth": fixed(0.05, -0.1, 0.1, 0.2),
        "male_spread": fixed(0.1, -0.3),
        "maturity_form": "2 2\n",
        "maturity": fixed(3.5, -1.2),
        "fecundity_form": "3\n",
        "fecundity": fixed(0.8, 1.2),
        "curve": "2 1 0\n",
        "steepness": long(0.9, 0.1, 3, 3, "1 0.4 5"),
        "ballpark": "0.2 2010\n",
        **INITIAL,
    },
    "late spawning, mortality by age, shepherd, pope": {
        "subseasons": "4\n",
        "spawning_month": "4.5\n",
        "settlement": "4 1 1 0\n1 1 1 1\n",
        "mortality_form": "3\n" + row(*(0.5 - a / 40 for a in range(AGES))) + row(*[0.3] * AGES),
        "female_mortality": "",
        "male_mortality": "",
        "growth_form": "1 0 999 -998 0\n",
        "variability": "0 4\n",
        "maturity_form": "3\n" + row(*(min(a / 5, 1) for a in range(AGES))) + "1\n",
        "fecundity_form": "5\n",
        "fecundity": fixed(-0.2, 1.5),
        "curve": "8 1 0\n",
        "steepness": CONTROL["steepness"] + fixed(1.3),
        "f_method": "1 0.9\n",
        **INITIAL,
    },
    "late settlement, breakpoints, autocorrelation, regime": {
        "subseasons": "6\n",
        "settlement": "4 1 1 0\n1 4 1 0\n",
        "mortality_form": "1 2\n2 6.5\n",
        "offsets": "2\n",
        "female_mortality": CONTROL["female_mortality"] + fixed(0.18),
        "male_mortality": fixed(0.1, -0.1),
        "male_growth": fixed(0.05, -0.1, 0.1),
        "male_spread": fixed(0.1, -0.3),
        "maturity_form": "4\n" + row(*(a / 5 for a in range(AGES))) + "1\n",
        "curve": "6 0 0\n",
        "regime": long(0, -5, 5, block="2 1"),
        "autocorrelation": long(0.3, -0.9, 0.9, 4),
        "recruitment_variation": short(-0.2, -3, 3, 2),
        "deviations": "1 2003 2012 2\n",
        "advanced": CONTROL["advanced"].replace(" 19\n", " 18\n")[:-1].rpartition("\n")[0] + "\n",
        "forecast_recruitment": "3 3 4 0.9 0\n",
        "lengths": DATA["lengths"] + lengths(2004, 3, month=2) + lengths(2004, 1, month=1011.5),
        "ages": DATA["ages"] + ages(2004, 3, month=2.5),
    },
    "variation in time": {
        "environment": ENVIRONMENT,
        "female_mortality": long(0.25, 0.05, 0.6, 3, block="-1 0"),
        "female_weight": long(1e-5, 0, 1, link=101) + fixed(3),
        "maturity": long(38, 20, 60, block="1 3") + fixed(-0.3),
        "male_mortality": long(0.3, 0.05, 0.6, link=302),
        "biology_variation": short(0.3, phase=4, lower=-4, upper=4)
        + short(0.1)
        + short(3)
        + short(0.1)
        + short(2)
        + short(-3)
        + short(0.2),
        "regime": long(0, -5, 5, link=202),
        "recruitment_variation": short(0.2, -3, 3, 2),
        "q_setup": "3 1 0 1 0 0\n" + end(6),
        "q": long(0.1, -5, 5, 1, devs="23 2004 2010 3") + long(0.05, 0, 1, 3) + DEVIATION,
        "trawl_length": long(35, 10, 70, 2, link=401, block="1 0")
        + long(9, 1, 30, 2, devs="5 2003 2020 3"),
        "survey_length": long(25, 10, 70, 2, block="-3 0")
        + long(12, 1, 30, 2, devs="12 2001 2015 3"),
        "line_age": long(3, 0, 8, 2, devs="4 2002 2012 3")
        + long(1.5, 0.1, 5, devs="6 2002 2012 -3"),
        "more_selectivity": short(0.1, -1, 1, 3)
        + short(-0.1)
        + short(0.3) * 2
        + DEVIATION
        + short(0.4, 0, 1)
        + short(0.6, 0, 1)
        + short(2)
        + DEVIATION * 3,
    },
    "growth in time": {
        "female_growth": long(18, 5, 30, 2, block="1 1")
        + long(55, 40, 80, 2, block="1 2")
        + long(0.3, 0.05, 1, 2, devs="1 2007 2012 3"),
        "cohort_growth": long(1, 0.1, 10, block="1 2"),
        "biology_variation": short(2)
        + short(-1)
        + short(48)
        + short(60)
        + DEVIATION
        + short(1.1)
        + short(0.9),
    },
    "estimated f, bycatch, catch multiplier": {
        "fleets": "3\n1 -1 1 1 1 trawl\n2 -1 1 2 0 line\n3 1 1 2 0 survey\n2 1 1 0 0 0\n",
        "more_biology": long(1.1, 0.5, 2, block="1 2"),
        "biology_variation": short(0.9) + short(1.2),
        "f_method": "2 3\n0.08 1 1\n1 2005 1 0.12 0.2 1\n",
        "length_types": "1 0 0 0\n0 3 0 0\n1 0 0 0\n",
        "discards": discards((2, 3, -2, 30)),
        "index_units": "1 0 0 0\n2 2 0 0\n3 1 0 0\n",
        "indices": index(2, 0.1).replace("2007 7", "-2007 7").replace("2013 7", "-2013 7")
        + DATA["indices"],
        "q_setup": "2 1 0 0 0 0\n3 1 0 0 1 1\n" + end(6),
        "q": fixed(0.1, 0),
    },
    "f by fleet, two areas, retrospective": {
        "areas": "2\n",
        "fleets": "3\n1 -1 1 1 0 trawl\n1 -1 2 2 0 line\n3 1 2 2 0 survey\n",
        "settlement": "3 1 2 0\n1 1 2 0\n1 1 1 0\n0\n",
        "apportionment": long(-0.4, -5, 5, 2, block="1 1") + fixed(0),
        "biology_variation": short(0.3) + short(-0.2),
        "f_method": "4 3\n1 0.1 1\n2 0.05 99\n-9999 1 1\n3\n",
        "retrospective": "-2\n",
        "forecast_recruitment": "3 3 2 0.8 0\n",
        "index_units": "1 30 0 0\n2 0 0 0\n3 1 0 0\n",
        "indices": index(1, 900) + DATA["indices"],
        "lengths": lengths(2005, 3) + lengths(2014, 3) + lengths(2012, 2),
        "ages": ages(2005, 3),
        "q_setup": "1 1 0 0 0 1\n3 1 0 0 0 1\n" + end(6),
        "q": fixed(0, 0),
    },
    "retention and discards": {
        "length_types": "24 4 4 0\n5 0 0 1\n9 0 2 0\n",
        "age_types": "0 0 0 0\n20 0 3 0\n10 0 0 0\n",
        "trawl_length": DOUBLE_NORMAL
        + fixed(-1003, -1014)
        + RETENTION
        + fixed(58, 4, -2)
        + DISCARD_MORTALITY
        + fixed(2, 0.3, -0.2, 0.1, 0.8)
        + fixed(4, 14),
        "survey_length": fixed(24, 0.3, 30, 0.2, 2, 1) + fixed(40, 0.1, -0.2, -0.5),
        "line_age": free(3.5, -1, 1, 2, -2, -1) + fixed(0.5, 0.2, -0.3, 0.4, 0.9),
        "discards": discards((1, 2, -3, 0.15)),
        "mean_sizes": "1 20\n2004 7 1 1 2 0.3 0.2\n2005 7 1 2 1 44 0.1\n2006 7 3 0 2 0.9 0.2\n"
        + end(7),
        "lengths": DATA["lengths"] + lengths(2004, 1, 0, 1) + lengths(2004, 1, 2, 2),
        "ages": DATA["ages"] + ages(2004, 1, 0, 1) + ages(2004, 1, 2, 2, 24, 48),
        "sizes_at_age": "1\n"
        + "".join(
            row(2006, 7, 1, 3, 2, error, 1, *values * 2, *[5, 0, 8, 9, 4] * 2)
            for error, values in ((1, [25, 33, 40, 48, 54]), (-1, [0.2, 0.4, 0.7, 1.1, 1.5]))
        )
        + end(27),
        "adjustments": "1 3 0.05\n2 1 0.02\n3 1 0.03\n4 1 0.5\n5 3 0.01\n6 1 0.7\n" + end(3),
    },
    "more curves": {
        "length_types": "42 1 0 4\n6 -1 0 4\n25 0 0 0\n",
        "age_types": "41 0 0 -7\n14 0 1 0\n226 0 0 0\n",
        "trawl_length": fixed(7, 10, 10)
        + free(0.2, -0.02)
        + fixed(17, 30, 42, 59)
        + free(-3, -1, 0, -0.4)
        + fixed(28, 4)
        + long(0.9, 0, 1, 3)
        + fixed(0)
        + fixed(18, 54)
        + free(-3, -1, 0, -0.5),
        "survey_length": fixed(0.2, 0.4, 0.1),
        "trawl_age": fixed(3, 5, -1000)
        + free(0.5, 0.8)
        + fixed(-999)
        + free(0.1, -0.1)
        + fixed(-999, 0),
        "line_age": free(-8, -6, -3, 0, 1)
        + fixed(*[-999] * 6)
        + fixed(4, 0, -0.3, 0.2)
        + fixed(0.8, 0.3, 0.1),
        "discards": discards((1, 1, 5, 12), (2, 2, 0, 0.2)),
    },
    "composition options, kinds of index": {
        "length_options": "2\n-1 0 0.03 0.002 2 0 0 0 1\n1 0 0 0.001 0 2 1 1 1\n" + end(9),
        "age_options": "0 0.01 2 1 2 2 1\n-1 0.001 0 0 0 0 1\n0.05 0.001 0 0 1 1 1\n",
        "length_bin_method": "2\n",
        "ages": ages(2005, 1) + ages(2008, 1, 0) + ages(2008, 3, 2, 0, 3, 4),
        "more_selectivity": long(0.5, -5, 10, 3, "0 1.8 6") + long(3, -5, 10, 3),
        "ageing_errors": "1\n" + row(*[-1] * AGES) * 2,
        "more_biology": fixed(1, 0.1, -0.5, 0, 0.3, 1.4, 0.2),
        "index_units": "1 1 4 0\n2 36 -1 0\n3 0 1 0\n",
        "indices": "2001 7 1 2100 0.2\n" + index(1, 2000) + index(2, -0.2) + DATA["indices"],
        "q_setup": "1 3 0 0 0 0\n2 5 0 1 0 0\n3 4 1 0 0 0\n" + end(6),
        "q": free(-0.5, 0.1, 0.8, 0.05) + fixed(0.1, 0, 0.4),
        "prior_switches": "1 1\n",
        "fecundity": long(1, 0.1, 3, prior="0.1 0.5 4") + long(0, -1, 2, prior="0 0.5 1"),
        "lambdas": "5 1\n4 1 1 0.2 1\n4 1 3 0.6 1\n10 1 2 0.9 1\n11 1 1 0.5 1\n5 3 5 2 1\n"
        + end(5),
    },
    "empirical weights, retention by age": {
        "empirical": "1\n",
        "weights": weights(),
        "maturity_form": "5 1\n",
        "length_types": "0 0 0 0\n0 0 0 0\n1 0 0 0\n",
        "age_types": "112 2 0 0\n19 0 0 0\n15 0 0 1\n",
        "trawl_length": "",
        "more_selectivity": DEVIATION,
        "trawl_age": long(2.5, 0, 6, 2, devs="2 2001 2015 3")
        + free(1.5)
        + fixed(2, 0.7, 3, 0.5)
        + fixed(1, 1, 0.3, 0),
        "line_age": fixed(2, 1.5, 7, 0.8, 1, 0),
        "discards": discards((1, 2, -1, 0.1)),
        "lengths": DATA["lengths"] + lengths(2004, 1, 3, 1),
        "curve": "4 0 0\n",
        "benchmarks": "0 2 0.4 0.4\n0 0 0 0 0 0 0 0 0 0\n1\n",
        "forecast": "-1\n",
        "forecast_recruitment": "",
        "forecast_end": "",
        "advanced": "0\n",
    },
    "cessation, survival, periods, deviations by age": {
        "growth_form": "8 0 999 -999 0\n",
        "female_growth": free(15, 58, 11) + fixed(0.9),
        "male_growth": fixed(0, 52, 0, 0),
        "fecundity_form": "4\n",
        "fecundity": fixed(-4, 0.2),
        "curve": "7 1 0\n",
        "steepness": long(0.6, 0, 1, 3) + fixed(1.4),
        "length_types": "1 1 0 0\n0 0 0 0\n1 0 0 0\n",
        "trawl_length": LOGISTIC + RETENTION,
        "discards": "1\n1 2 -1\n2003 -7 1 0.1 0.05\n2004 7 -1 0 0.5\n2005 -7 -1 0 2\n" + end(5),
        "indices": "2003 -7 -3 1 0.5\n2004 -7 3 3000 0.2\n2010 7 3 2500 0.2\n",
        "q_setup": "3 1 0 0 0 0\n" + end(6),
        "lengths": lengths(2003, 1, month=-7) + lengths(2004, -1, 0, month=-7) + lengths(2008, 3),
        "ages": ages(2005, -3, month=-7) + ages(2006, 3, 1) + ages(2007, -3, month=-7),
        "adjustments": "4 1 0.1\n" + end(3),
        "semi_parametric": "1\n2 2005 2012 2 5 3 0 2 3 0 1\n"
        + short(0.5)
        + short(0.3)
        + "1 2003 2006 6 8 1 1 1 3 1 0\n"
        + short(0.4)
        + short(0.5)
        + short(0.2)
        + end(11),
        **INITIAL,
    },
    "mean lorenzen, females only": {
        "sexes": "-1\n",
        "spawning_month": "9\n",
        "curve": "3 1 0\n",
        **INITIAL,
        "mortality_form": "6 3 8\n",
        **dict.fromkeys(("male_mortality", "male_growth", "male_spread", "male_weight"), ""),
        "lengths": "2005 7 1 0 0 40 1 5 9 7 3 1\n2009 7 3 1 0 40 4 8 9 5 3 0\n",
        "lengths_end": end(12),
        "ages": "2005 7 1 0 0 1 -1 -1 30 2 6 9 5 1\n",
        "ages_end": end(14),
    },
    "special values by age": {
        "age_types": "220 0 0 0\n20 0 0 0\n27 0 2 3\n",
        "trawl_age": free(3.5, -1, 1, 2, -2, -1),
        "line_age": free(3.5, -1, 1, 2)
        + fixed(-1002, -1008)
        + fixed(0, 0.3, -0.1, 1, 4, 7, -2, 0, -0.5)
        + fixed(3, 0, 0.2, -0.1),
    },
    "growth with a covariate": {
        "environment": ENVIRONMENT,
        "growth_form": "1 0.3 999 -998 0\n",
        "subseasons": "4\n",
        "mortality_form": "2 4\n",
        "female_growth": long(12, 5, 30, 2, devs="2 2001 2015 3")
        + long(55, 40, 80, 2)
        + long(0.3, 0.05, 1, 2, link=101),
        "biology_variation": DEVIATION + short(0.2),
        "male_growth": fixed(0, 50, 0),
        "lengths": DATA["lengths"] + lengths(2006, 3, month=11),
    },
    "interpolated mortality, recruit indices": {
        "settlement": "2 1 1 0\n1 5 1 0\n",
        "apportionment": fixed(0, 0, 0),
        "mortality_form": "4\n" + row(*(0.5 - a / 40 for a in range(AGES))) * 2,
        "female_mortality": "",
        "male_mortality": "",
        "index_units": "1 33 0 0\n2 31 0 0\n3 1 0 0\n",
        "indices": index(1, 2000) + index(2, 1) + DATA["indices"],
        "q_setup": "1 6 0 0 0 0\n2 2 1 0 0 0\n3 1 0 0 0 1\n" + end(6),
        "q": fixed(0.1, 5, 0.05, 0, 0),
        "lengths": lengths(2005, 3),
        "ages": ages(2005, 3),
    },
    "crash under pope": {"f_method": "1 0.9\n", "log_r0": long(6.2, 5, 12, 1)},
    "generated lines, changing r0, bias in all years": {
        "generation": "1\n0 2 0 0 2\n",
        "trawl_length": long(35, 10, 70, 2, block="1 1") + long(9, 1, 30, 2, block="1 0"),
        "more_selectivity": short(3, -5, 5, 3) + short(0, -12345) * 3,
        "log_r0": long(7.6, 5, 12, 1, block="1 1"),
        "recruitment_variation": short(0.3, -2, 2, 2) + short(0, -12345),
        "advanced": CONTROL["advanced"].replace("0.8", "-1", 1).replace("3 0 1", "-3 0 0.5"),
        "survey_length": LOGISTIC,
    },
}

"""Variants of the small model, which between them use every option of forecast.ss."""

from small_model import SECTIONS, YEARS, fixed, long, row, short
from structure_cases import CASES as STRUCTURES

END = "-9999 -1\n"
LISTED = "-12345\n{}-9999 0 0 0\n"
BLOCKS = {  # selectivity and M in blocks, one of which runs on into the forecast
    "designs": "2\n2 2\n2005 2008 2013 2015\n2009 2012 2014 2017\n",
    "trawl_length": long(35, 10, 70, 2, block="2 2") + long(9, 1, 30, 2),
    "line_age": long(3, 0, 8, 2, block="1 1") + long(1.5, 0.1, 5),
    "more_selectivity": short(30) + short(42) + short(1) + short(-1),
    "female_mortality": long(0.25, 0.05, 0.6, 3, block="2 2"),
    "biology_variation": short(0.2) + short(0.33),
}
GROWING = {
    "designs": BLOCKS["designs"],
    "female_growth": long(18, 5, 30, 2) + long(55, 40, 80, 2, block="2 2") + long(0.3, 0.05, 1, 2),
    "biology_variation": short(51) + short(60),
}
DISCARDS = {
    "length_types": "1 2 0 0\n0 0 0 0\n1 0 0 0\n",
    "trawl_length": SECTIONS["control.ss"]["trawl_length"]
    + "".join(long(value) for value in (38, 3, 2, 0, 10, 2, 0.4, 0)),
}
DEVIATIONS = "".join(row(year, round((year * 37 % 11 - 5) / 10, 1)) for year in range(1997, 2020))
WITH_DEVIATIONS = {"advanced": "1\n1997 3 0 1\n1998 2004 2010 2015 0.8\n0 -5 5 23\n" + DEVIATIONS}


def bycatch(settings):
    return {
        "fleets": f"3\n1 -1 1 1 0 trawl\n2 -1 1 2 0 line\n3 1 1 2 0 survey\n2 {settings} 0\n",
        "catch": "".join(
            row(y, 1, 1, 100 + 15 * (y - 2001), 0.05) + row(y, 1, 2, 30, 0.1) for y in YEARS
        ),
        "f_method": "4 3\n1 0.1 99\n2 0.07 1\n-9999 1 1\n3\n",
    }


def forecast(
    f="1 4 1",
    years="-3 0 -3 0 2003 2010 0",
    rule="1 0.9 0.1 0.8",
    loops="3 3 0 1 0",
    limits="2030 0 0 -1 -1 1 2",
    caps=END * 3,
    given="2\n-9999 0 0 0",
    targets="1 2 0.4 0.4",
    averaged="0 0 -5 0 -2 0 0 0 0 0 1",
):
    return {
        "benchmarks": f"{targets}\n{averaged}\n",
        "forecast": f"{f}\n{years}\n{rule}\n",
        "forecast_recruitment": f"{loops}\n",
        "forecast_end": f"{limits}\n{caps}{given}\n999\n",
    }


# These share the small model's shape
ALIKE = {
    "the catch falls, with a buffer on F": forecast(),
    "F falls, with a buffer on the catch": forecast(rule="4 0.9 0.2 0.7", f="2 4 1"),
    "buffers by year, on given catches too": forecast(
        rule="3 0.9 0.1 -1 2017 0.9 2019 0.6 2016 0.95 2018 0.8 -9999 0",
        given="2\n2016 1 1 150\n2016 1 2 20\n2017 1 2 0\n-9999 0 0 0",
    ),
    "a closure, and the virgin anchor": forecast(rule="2 0.9 -0.1 0.6 1", loops="3 3 0 1 1"),
    "the top at MSY": forecast(rule="1 -1 0.1 1", f="5 4 1.5"),
    "a target depletion": forecast(f="3 4 1", rule="0 0.4 0.1 0.5"),
    "recent F": forecast(f="4 4 1"),
    "caps": forecast(limits="2017 0 0 -1 -1 1 2", caps=f"1 100\n{END}1 130\n{END}{END}"),
    "shares, in numbers": forecast(
        limits="2016 0 0 -1 -1 1 5",
        caps=f"{END}{END}1 1\n2 2\n{END}2016 0.7 0.3\n2018 1 1\n-9999 1 1\n",
    ),
    "given relative F": forecast(
        limits="2030 0 0 -1 -1 2 2\n1 1 0.2\n1 2 0.6\n-9999 0 0", averaged="0 " * 10 + "2"
    ),
    "a given F and too large a catch": forecast(
        given="-1\n2016 1 1 0.5 99\n2017 1 2 30 3\n2019 1 1 1e5 2\n-9999 0 0 0 0"
    ),
    "deviations after the catches are set": forecast() | WITH_DEVIATIONS,
    "deviations before the catches are set": forecast(loops="3 1 0 1 0") | WITH_DEVIATIONS,
    "two loops": forecast(loops="2 3 0 1 0", rule="3 0.9 0.1 0.8") | WITH_DEVIATIONS,
    "one loop": forecast(loops="1 1 0 1 0", given="2\n2016 1 1 50\n-9999 0 0 0") | WITH_DEVIATIONS,
}
CASES = ALIKE | {
    "one year at recent F": {"forecast": "0\n999\n"},
    "no benchmarks": forecast(f="4 4 1", targets="0 0 0.4 0.4", loops="3 3 0 1 1"),
    "no benchmarks, and their anchor": forecast(f="5 4 0.3", targets="0 0 0.4 0.4"),
    "F0.1": forecast(f="3 4 1", targets="2 2 0.4 0.4"),
    "MSY at an F of 1": forecast(f="2 4 1", targets="1 4 0.4 0.4"),
    "profit": forecast(f="2 4 1", targets="1 5 4\n1 300 2 1\n2 900 3 1\n-9999 0 0 0\n0.4 0.4"),
    "retained MSY": forecast(f="2 4 1", targets="1 5 3\n-9999 0 0 0\n0.4 0.4") | DISCARDS,
    "F above the cap": forecast(f="5 4 3.1"),
    "a multiple of the curve": forecast(loops="3 3 1 0.6 0"),
    "a multiple of unfished recruitment": forecast(loops="3 3 2 0.6 0") | WITH_DEVIATIONS,
    "mean recruitment": forecast(loops="3 3 4 1.3 0") | WITH_DEVIATIONS,
    "full bias adjustment": forecast()
    | {"advanced": WITH_DEVIATIONS["advanced"].replace("2015 0.8", "2015 -1")},
    "retained catches, capped": DISCARDS
    | forecast(
        limits="2017 0 0 -1 -1 1 3", caps=f"1 80\n{END * 3}", given="3\n2016 1 1 90\n-9999 0 0 0"
    ),
    "Pope's method": forecast(given="2\n2016 1 1 150\n-9999 0 0 0") | {"f_method": "1 0.9\n"},
    "mean selectivity in blocks": forecast(years="-8 0 -3 0 2003 2010 0") | BLOCKS,
    "selectivity that follows its blocks": forecast(years="0 0 -3 0 2003 2010 1") | BLOCKS,
    "mean M": forecast(years=LISTED.format("1 1 2008 0\n10 1 -4 0\n11 1 -1 0\n")) | BLOCKS,
    "growth in blocks": forecast() | GROWING,
    "benchmarks over growth that varies": forecast(averaged="-999 0 0 0 0 0 0 0 0 0 1") | GROWING,
    "a target on the virgin stock": forecast(f="3 4 1", averaged="-3 0 0 0 0 0 0 0 0 0 1")
    | BLOCKS
    | {"starter_end": "0 0 -1 1 3.30\n"},
    "a trend in M": forecast()
    | {
        "female_mortality": long(0.25, 0.05, 0.6, 3, block="-2 0"),
        "biology_variation": short(0.35) + short(2014, 1990, 2030) + short(4),
    },
    "a regime and R0 in blocks": forecast()
    | {
        "designs": "3\n1 2 2\n2000 2000\n2009 2012 2014 2017\n2005 2008 2012 -2\n",
        "log_r0": long(7.6, 5, 12, 1, block="3 1"),
        "regime": long(0, block="2 1"),
        "recruitment_variation": short(0.1) + short(-0.3) + short(0.2) + short(0.4),
    },
    "R0 in a block that ends, and M that varies": forecast(averaged="-9 0 0 0 0 0 0 0 0 0 1")
    | BLOCKS
    | {
        "log_r0": long(7.6, 5, 12, 1, block="1 1"),
        "recruitment_variation": short(0.1) + short(-0.3),
        "starter_end": "0 0 -1 1 3.30\n",
    },
    "mature at birth": forecast() | {"maturity_form": "1 0\n", "maturity": long(15) + long(-0.1)},
    "a fleet near the cap": forecast(given="-1\n2016 1 1 2.8 99\n-9999 0 0 0 0"),
    "bycatch at a given F, outside the yield": forecast(f="2 4 1", rule="3 0.9 0.1 0.8")
    | bycatch("2 2 0.05 0"),
    "bycatch at its mean F": forecast() | bycatch("1 3 2005 2010"),
    "spawning in mid-year": forecast() | WITH_DEVIATIONS | {"spawning_month": "7\n"},
    "given catches by season": STRUCTURES["seasons with initial F"]
    | forecast(
        limits="2017 0 0 -1 -1 2 2\n1 1 0.2\n3 1 0.3\n2 2 0.4\n-9999 0 0",
        caps=f"1 100\n{END * 3}",
        given="2\n2016 2 1 60\n2016 1 2 10\n-9999 0 0 0",
    ),
}
# With several settlements, Stock Synthesis's forecast and benchmarks give them all the last one's
# CV at age, which its fit does not. One CV for all ages keeps that out of the comparison.
ONE_CV = {"female_spread": fixed(0.12, 0.12), "male_spread": fixed(0.12, 0.12)}
AVERAGED = forecast(averaged="-4 0 -4 0 -4 0 -6 0 0 0 1")
CASES |= {name: case | AVERAGED | ONE_CV for name, case in STRUCTURES.items()}

# Where Stock Synthesis disagrees with itself. docs/advice.md explains these.
KNOWN = {
    "F0.1": "its search for F0.1 swings about the answer",
    "a fleet near the cap": "its search for F stops early near the cap",
    "movement that varies": "it sets and takes the catch under different movement",
    "movement and sex change by season": "it moves waiting recruits again in each of its passes",
}

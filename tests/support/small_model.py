"""A small made-up Stock Synthesis model, whose sections a test can replace by name."""

from pathlib import Path

AGES = 11
YEARS = range(2001, 2016)


def short(value, lower=-20, upper=100, phase=-1, prior="0 1 0"):
    return f"{lower} {upper} {value} {prior} {phase}\n"


def long(value, lower=-20, upper=100, phase=-1, prior="0 1 0", link=0, devs="0 0 0 0", block="0 0"):
    return f"{short(value, lower, upper, phase, prior)[:-1]} {link} {devs} {block}\n"


def fixed(*values):
    return "".join(long(value, -2000, 2000) for value in values)


def free(*values, phase=2):
    return "".join(long(value, value - 10, value + 10, phase) for value in values)


def row(*values):
    return " ".join(str(value) for value in values) + "\n"


def end(width):
    return row(-9999, *[0] * (width - 1))


def counts(seed, size):
    """Lumpy counts with empty tails."""
    return [0, *((seed * 7 + i * i * 3) % 11 + 1 for i in range(size - 2)), seed % 2]


def lengths(year, fleet, sex=3, part=0, month=7):
    return row(year, month, fleet, sex, part, 40, *counts(year, 6), *counts(year + fleet, 6))


def ages(year, fleet, sex=3, part=0, low=-1, high=-1, month=7):
    values = *counts(year + 1, 5), *counts(year + fleet, 5)
    return row(year, month, fleet, sex, part, 1, low, high, 25, *values)


LOGISTIC = long(35, 10, 70, 2) + long(9, 1, 30, 2)
GROWTH = long(18, 5, 30, 2) + long(55, 40, 80, 2) + long(0.3, 0.05, 1, 2)
RECRUIT_DEVIATIONS = "".join(
    row(year, round((year * 37 % 11 - 5) / 10, 1)) for year in range(1997, 2016)
)
SECTIONS = {
    "starter.ss": {
        "files": "data.ss\ncontrol.ss\n",
        "read_par": "0\n",
        "display": "0 1 0 0 0\n",
        "prior_switches": "0 1\n",
        "last_phase": "0 10\n",
        "mcmc": "0 1 0 -1 -2 0 0.0001\n",
        "retrospective": "0\n",
        "summaries": "1 1 1 4\n",
        "f_units": "1 0\n",
        "starter_end": "0 0 -1 3.30\n",
    },
    "forecast.ss": {
        "benchmarks": "1 2 0.4 0.4\n0 0 0 0 0 0 0 0 0 0\n1\n",
        "forecast": "1 2 1\n0 0 0 0 2003 2010 0\n1 0.4 0.1 1\n",
        "forecast_recruitment": "3 3 0 1 0\n",
        "forecast_end": "2030 0 0 -1 -1 1 2\n-9999 -1\n-9999 -1\n-9999 -1\n2\n-9999 0 0 0\n999\n",
    },
    "data.ss": {
        "years": "2001 2015\n",
        "seasons": "1 12\n",
        "subseasons": "2\n",
        "spawning_month": "1\n",
        "sexes": "2\n",
        "max_age": "10\n",
        "areas": "1\n",
        "fleets": "3\n1 -1 1 1 0 trawl\n1 -1 1 2 0 line\n3 1 1 2 0 survey\n",
        "initial_catch": "",
        "catch": "".join(
            row(y, 1, 1, 100 + 15 * (y - 2001), 0.05) + row(y, 1, 2, 20 * (y % 3), 0.1)
            for y in YEARS
        ),
        "catch_end": end(5),
        "index_units": "1 0 0 0\n2 0 0 0\n3 1 0 0\n",
        "indices": "".join(row(y, 7, 3, 3000 - 80 * (y - 2001) + y % 4 * 150, 0.2) for y in YEARS),
        "indices_end": end(5),
        "discards": "0\n",
        "mean_sizes": "0\n",
        "population_bins": "2 4 8 72\n",
        "length_options": "1\n" + "-1 0.001 0 0 0 0 1\n" * 3,
        "length_bins": "6\n16 24 32 40 48 56\n",
        "lengths": "".join(lengths(y, 1) + lengths(y, 3) for y in YEARS[::2]) + lengths(2012, 2),
        "lengths_end": end(18),
        "age_bins": "5\n1 2 3 5 8\n",
        "ageing_errors": "1\n" + row(*[-1] * AGES) + row(*(0.2 + age / 10 for age in range(AGES))),
        "age_options": "-1 0.001 0 0 0 0 1\n" * 3,
        "length_bin_method": "3\n",
        "ages": "".join(ages(y, 1) + ages(y, 3, 1, 0, 32, 40) for y in YEARS[1::3]),
        "ages_end": end(19),
        "sizes_at_age": "0\n",
        "environment": "0\n",
        "size_frequencies": "0\n",
        "tags": "0\n",
        "data_end": "0 0\n999\n",
    },
    "control.ss": {
        "empirical": "0\n",
        "morphs": "1 1\n",
        "settlement": "4 1 1 0\n1 1 1 0\n",
        "designs": "2\n2 1\n2005 2008 2009 2012\n2000 2000\n",
        "generation": "1\n1 1 1 1 1\n",
        "mortality_form": "0\n",
        "growth_form": "1 1 8 -999 0\n",
        "variability": "0 0\n",
        "maturity_form": "1 1\n",
        "fecundity_form": "1\n",
        "hermaphroditism": "0\n",
        "offsets": "1\n",
        "female_mortality": long(0.25, 0.05, 0.6, 3, "-1.5 0.4 3"),
        "female_growth": GROWTH,
        "female_spread": fixed(0.15, 0.1),
        "female_weight": fixed(1e-5, 3),
        "maturity": fixed(38, -0.3),
        "fecundity": fixed(1, 0),
        "male_mortality": fixed(0.3),
        "male_growth": fixed(0, 50, 0.35),
        "male_spread": fixed(0, 0.12),
        "male_weight": fixed(1.2e-5, 2.95),
        "apportionment": "",
        "cohort_growth": fixed(1),
        "more_biology": "",
        "fraction_female": long(0.45, 0.01, 0.99),
        "biology_variation": "",
        "seasonal": row(*[0] * 10),
        "curve": "3 0 0\n",
        "log_r0": long(7.6, 5, 12, 1),
        "steepness": long(0.7, 0.2, 1, 3, "0.72 0.15 2"),
        "sigma_r": long(0.5, 0.1, 2),
        "regime": fixed(0),
        "autocorrelation": fixed(0),
        "recruitment_variation": "",
        "deviations": "2 2003 2012 2\n",
        "advanced": "1\n1997 3 0 1\n1998 2004 2010 2015 0.8\n0 -5 5 19\n" + RECRUIT_DEVIATIONS,
        "ballpark": "0.2 -2001\n",
        "f_method": "3 3 4\n",
        "initial_f": "",
        "q_setup": "3 1 0 0 0 1\n" + end(6),
        "q": fixed(0),
        "length_types": "1 0 0 0\n0 0 0 0\n1 0 0 0\n",
        "age_types": "0 0 0 0\n12 0 0 0\n10 0 0 0\n",
        "trawl_length": LOGISTIC,
        "survey_length": long(25, 10, 70, 2) + long(12, 1, 30, 2),
        "trawl_age": "",
        "line_age": long(3, 0, 8, 2) + long(1.5, 0.1, 5),
        "more_selectivity": "",
        "semi_parametric": "0\n",
        "tag_parameters": "0\n",
        "adjustments": end(3),
        "lambdas": "1 1\n" + end(5),
        "control_end": "0\n999\n",
    },
}


def write_model(folder: Path, weights: str | None = None, **changes: str) -> Path:
    """Write the model's files. `weights` is the text of wtatage.ss."""
    assert set(changes) <= {name for sections in SECTIONS.values() for name in sections}
    folder.mkdir(parents=True, exist_ok=True)
    for file, sections in SECTIONS.items():
        text = "".join(f"# {name}\n{changes.get(name, given)}" for name, given in sections.items())
        (folder / file).write_text(text)
    if weights:
        (folder / "wtatage.ss").write_text(weights)
    return folder


def par_text(selectivity=(30, 8, 25, 12, 3, 1.5)):
    biology = [0.21, 18, 55, 0.3, 0.15, 0.1, 1e-5, 3, 38, -0.3, 1, 0, 0.3, 0, 50, 0.35, 0, 0.12]
    groups = {
        "MGparm": [*biology, 1.2e-5, 2.95, 1, 0.45],
        "SR_parm": [7.9, 0.7, 0.5, 0, 0],
        "Q_parm": [0],
        "selparm": selectivity,
    }
    text = "".join(f"# {g}[{i + 1}]:\n{v}\n" for g in groups for i, v in enumerate(groups[g]))
    vectors = {"recdev_early": " 0.1" * 6, "recdev2": " 0.2" * 10, "Fcast_recruitments": " 0.3" * 5}
    return text + "".join(f"# {name}:\n{values}\n" for name, values in vectors.items())

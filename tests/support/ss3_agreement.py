"""How far multirec's numbers are from those in Stock Synthesis's ss3.par and ss_summary.sso."""

import re
from itertools import takewhile
from typing import NamedTuple

import numpy as np

COMPONENTS = {
    "Catch": "catch",
    "Equil_catch": "initial_catch",
    "Survey": "indices",
    "Discard": "discards",
    "Mean_body_wt": "mean_sizes",
    "Length_comp": "lengths",
    "Age_comp": "ages",
    "Size_at_age": "sizes_at_age",
    "Gen_Size_Comp": "size_compositions",
    "Morphcomp": "morph_compositions",
    "Tag_Data_1": "tag_fleets",
    "Tag_Data_2": "tag_totals",
    "Recruitment": "recruitment",
    "InitEQ_regime": "initial_regime",
    "Forecast_Recruitment": "late_recruitment",
    "Parm_priors": "priors",
    "Parm_softbounds": "soft_bounds",
    "Parm_devs": "parameter_deviations",
    "F_Ballpark": "f_ballpark",
    "Crash_Pen": "crash_penalty",
}
LIMITS = {"objective": 0.01, "component": 0.01, "spawning output": 1e-4, "recruits": 1e-4}


def summary(outputs):
    """The words after each label of ss_summary.sso."""
    lines = (outputs / "ss_summary.sso").read_text(errors="replace").splitlines()
    return {words[0]: words[1:] for words in map(str.split, lines) if words}


def objective_of(outputs):
    return float(re.search(r"value = *(\S+)", (outputs / "ss3.par").read_text())[1])


def _rounding(printed):
    return 0.5 * 10 ** (np.floor(np.log10(abs(printed))) - 5) if printed else 0.0


def contradiction(outputs):
    """The two objectives of a run, if its reports are not of the one that it minimised."""
    minimised, reported = objective_of(outputs), float(summary(outputs)["TOTAL_LogL"][0])
    differ = abs(minimised - reported) > _rounding(reported) + LIMITS["objective"]
    return f"{minimised:.2f} in ss3.par, {reported:g} in ss_summary.sso" if differ else ""


def biology_labels(outputs):
    """The label of each MGparm of the par file."""
    text = (outputs / "ss_summary.sso").read_text(errors="replace")
    lines = text.partition("#_BIOLOGY")[2].splitlines()[1:]
    return [line.split()[0] for line in takewhile(lambda line: line[0] != "#", lines)]


class Pair(NamedTuple):
    label: str
    ours: float
    theirs: float
    gap: float


def pairs(stock, outputs):
    """Both programs' numbers under each key of LIMITS, at the stock's starting values.

    A component's gap is what its six printed digits cannot explain. Yearly gaps are relative.
    """
    theirs, total = summary(outputs), objective_of(outputs)
    terms, series = stock.model.values(stock.parameters.start)
    ours = sum(terms.values())
    found = {"objective": [Pair("total", ours, total, abs(ours - total))], "component": []}
    for label, term in COMPONENTS.items():
        own, printed = terms.get(term, 0.0), float(theirs.get(label, [0])[0])
        gap = np.maximum(abs(own - printed) - _rounding(printed), 0)
        found["component"].append(Pair(term, own, printed, float(gap)))
    for key, name, label in (("spawning output", "ssb", "SSB"), ("recruits", "recruits", "Recr")):
        born = series[name]
        if name == "recruits" and any(time.lag for time in stock.spec.settlement_times):
            born = stock.model.population(stock.parameters.start).recruits
        found[key] = []
        for year, own in enumerate(born, stock.spec.years[0]):
            if words := theirs.get(f"{label}_{year}"):
                printed = float(words[0])
                gap = abs(own - printed) / max(abs(printed), 1e-300)
                found[key].append(Pair(str(year), float(own), printed, float(gap)))
        assert found[key], f"{outputs} lists no {label}"
    return found


def worst(found):
    """The pair with the largest gap under each key. One that is not a number counts as largest."""
    return {key: own[np.argmax([pair.gap for pair in own])] for key, own in found.items()}


def misses(found):
    return {key: pair for key, pair in worst(found).items() if not pair.gap <= LIMITS[key]}

"""How far a model's yearly series and tables are from those in Stock Synthesis's Report.sso."""

import gzip
import re

import numpy as np
import pandas as pd

from multirec.model.population.series import by_name, series
from multirec.model.precision import float64
from multirec.report.fit_tables import fit_tables

QUANTITIES = (
    *("total_biomass", "summary_biomass", "f", "spr", "fishing_intensity", "retained", "dead"),
    *("dead_numbers", "fleet_f", "numbers", "likelihood"),
)
_TERMS = {"Surv_like": "indices", "Length_like": "lengths", "Age_like": "ages"}
_TERMS |= {"Catch_like": "catch", "Disc_like": "discards"}


def _table(text, title, first_column):
    part = text[re.search(rf"^{title} report:", text, re.M).start() :]
    lines = part[re.search(rf"^{first_column} ", part, re.M | re.I).start() :].split("\n\n")[0]
    header, *rows = (line.split() for line in lines.splitlines())
    frame = pd.DataFrame([row[: len(header)] for row in rows if len(row) > 5], columns=header)
    frame = frame.loc[:, ~frame.columns.duplicated()]
    words = ("Era", "Beg/Mid", "Fleet_Name")
    return frame.apply(lambda c: c if c.name in words else pd.to_numeric(c, errors="coerce"))


def _gap(ours, theirs):
    ours, theirs = np.asarray(ours, float), np.asarray(theirs, float)
    assert ours.shape == theirs.shape and ours.size
    return float(np.max(abs(ours - theirs) / (abs(theirs) + 1e-4 * abs(theirs).max() + 1e-9)))


def gaps(stock, outputs):
    """The largest relative gap of each quantity that the report has, at the starting values."""
    path = next(outputs.glob("Report.sso*"))
    content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    text, model, x = content.decode(errors="replace"), stock.model, stock.parameters.start
    tables, (first, last) = fit_tables(stock, x), model.spec.years
    with float64():
        yearly = by_name(
            np.array(series(model.population(x), model.plan.series)), model.spec, False
        )

    def table(title, first_column, year="Yr"):
        found = _table(text, title, first_column)
        return found[found[year].between(first, last)]

    start = table("TIME_SERIES", "Area").query("Seas == 1").groupby("Yr")
    found = {
        "total_biomass": _gap(yearly["total_biomass"], start["Bio_all"].sum()),
        "summary_biomass": _gap(yearly["summary_biomass"], start["Bio_smry"].sum()),
        "spr": _gap(tables["exploitation"]["spr"], table("SPR_SERIES", "Yr")["SPR"]),
    }
    own = tables["exploitation"].set_index("year").assign(f=yearly["f"])
    for name, label, basis in (
        ("f", "F", r"F_(std|report)_basis: *_?abs"),
        ("fishing_intensity", "SPRratio", r"SPR_std_report_basis: *\(1-SPR\)/\(1-SPR_\d+%"),
    ):
        listed = dict(re.findall(rf"^{label}_(\d+) (\S+)", text, re.M))
        years = [year for year in map(int, listed) if first <= year <= last]
        if years and re.search(basis, text):
            found[name] = _gap(own[name][years], [listed[str(year)] for year in years])
    catches = table("CATCH", "Fleet")
    names = [model.spec.fleets[int(number) - 1].name for number in catches["Fleet"]]
    catches = catches.assign(fleet=names, year=catches["Yr"], season=catches["Seas"])
    both = tables["catches"].merge(catches, on=["fleet", "year", "season"])
    pairs = ("retained", "ret_bio"), ("dead", "dead_bio"), ("dead_numbers", "dead_num"), ("f", "F")
    found |= {{"f": "fleet_f"}.get(a, a): _gap(both[a], both[b]) for a, b in pairs}
    numbers = table("NUMBERS_AT_AGE", "Area").query("Seas == 1 and `Beg/Mid` == 'B'")
    ages = [str(age) for age in range(model.spec.max_age + 1)]
    theirs = numbers.groupby(["Yr", "Area", "Sex"])[ages].sum().to_numpy().ravel()
    found["numbers"] = _gap(tables["numbers_at_age"]["numbers"], theirs)
    terms = tables["likelihood_by_fleet"].set_index(["component", "fleet"])["value"]
    ours, theirs = [], []
    for label, term in _TERMS.items():
        rows = (rf"^{label.replace('like', kind)}:? +\S+ (.*)" for kind in ("like", "lambda"))
        if all(lines := [re.search(row, text, re.M) for row in rows]):
            theirs += list(np.prod([np.array(line[1].split(), float) for line in lines], axis=0))
            ours += [terms.get((term, fleet.name), 0.0) for fleet in model.spec.fleets]
    return found | {"likelihood": _gap(ours, theirs)}

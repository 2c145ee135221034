"""Catch advice: its assumptions, its tables and its figure, for each stock and for a region."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from multirec.report import amounts, style
from multirec.report.drawing.figure import Figure
from multirec.report.headings import capitalised
from multirec.report.section import ADVICE, Chart, Section, Table
from multirec.report.targets import draw_levels, levels
from multirec.report.units import TONNES, Quantities
from multirec.report.view import View
from multirec.report.words import percent, rounded

Tables = Iterator[tuple[str, Table]]

_BASES = {"single": ("Alone", style.ALONE, "--"), "linked": ("Linked", style.LINKED, "-")}
_CHANGES = {
    "ssb_change": "Spawning biomass",
    "catch_change": "Catch",
    "tac_change": "Against the TAC",
    "advice_change": "Against last advice",
}
_MOST_NAMED = 5
_YEARS_BEFORE = 20


def sections(view: View) -> Iterator[Section]:
    advised = view.by_stock("advice")
    if len(advised) > 1:
        title = "The first year whose catch is not already set (advice.csv)"
        finding = "Each stock's part of the page has its assumptions and its later years."
        yield Section(ADVICE, [finding], tables={title: _overview(view)})
    for stock, rows in advised.items():
        about = view.quantities(stock)
        tables = [
            *_assumptions(view, stock),
            *_by_year(rows, about),
            *_borrowing(view.of("advice_borrowing", stock), about),
            *_options(view.of("catch_options", stock), about),
            *_by_fleet(view.as_advised("advice_fleets", stock)),
            *_decision(view.as_advised("advice_decision", stock), about),
        ]
        caption = (
            "The last years of the assessment, and the forecast if the advised catch is taken."
        )
        caption += " Bands are 95% intervals." * bool((rows["ssb_se"] > 0).any())
        chart = Chart("advice", "Catch advice", caption, partial(_forecast, view, stock), stock)
        findings = [_sentence(rows, "The advised catch"), *_skill(view, stock)]
        yield Section(ADVICE, findings, [chart], dict(tables), stock=stock)


def in_words(view: View) -> Iterator[str]:
    """The sentences of the verdict."""
    advised = view.by_stock("advice")
    for stock in view.pick(list(advised), _MOST_NAMED):
        opening = f"For {stock}, the advised catch" if view.linked else "The advised catch"
        yield _sentence(advised[stock], opening)
    if len(advised) > _MOST_NAMED:
        yield f'The section "{ADVICE}" has all {len(advised)} stocks.'


def _by_basis(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {basis: own for basis in _BASES if len(own := rows[rows["basis"] == basis])}


def _given(rows: pd.DataFrame) -> np.ndarray:
    return rows["fixed"].eq(True).to_numpy() if "fixed" in rows else np.zeros(len(rows), bool)


def _first_open(rows: pd.DataFrame) -> pd.Series:
    """The row of the first year whose catch is advised, and not given or assumed."""
    advised = rows[rows["ofl"].notna() & ~_given(rows)]
    return (advised if len(advised) else rows).iloc[0]


def _sentence(rows: pd.DataFrame, opening: str) -> str:
    first = {basis: _first_open(own) for basis, own in _by_basis(rows).items()}
    row = next(iter(first.values()))
    if _given(rows).all():
        opening = opening.replace("advised catch", "catch is given in every year. That")
    line = f"{opening} for {row['year']} is {rounded(row['catch'])} tonnes"
    if len(first) > 1:
        return f"{line} alone, and {rounded(first['linked']['catch'])} linked."
    has_limit = np.isfinite(row.get("abc", np.nan))
    return line + f", against an OFL of {rounded(row['ofl'])}" * bool(has_limit) + "."


def _overview(view: View) -> Table:
    rows = []
    for stock, advice in view.by_stock("advice").items():
        first = {basis: _first_open(own) for basis, own in _by_basis(advice).items()}
        alone, linked = (first[b]["catch"] if b in first else np.nan for b in _BASES)
        change = f"{linked / alone - 1:+.1%}" if alone > 0 and linked >= 0 else ""
        catches = amounts.written([alone, linked])
        year, (skill, verdict) = next(iter(first.values()))["year"], _held_out(view, stock)
        rows.append((stock, verdict, str(year), *catches, change, skill))
    titles = "Stock", "Borrowing", "Year", "Catch alone\ntonnes", "Catch linked\ntonnes", "Change"
    return Table(pd.DataFrame(rows, columns=[*titles, "Held-out skill"]), labels=2)


def _held_out(view: View, stock: str) -> tuple[str, str]:
    rows = view.of("advice_borrowing", stock)
    if not len(rows) or np.isnan(rows["skill"].iloc[0]):
        return "", ""
    return percent(rows["skill"].iloc[0]), str(rows["verdict"].iloc[0])


def _skill(view: View, stock: str) -> Iterator[str]:
    skill, verdict = _held_out(view, stock)
    if skill:
        yield (
            f"On years hidden from this stock, the link's skill is {skill}, and the verdict on "
            f'borrowing is "{verdict}".'
        )


def _assumptions(view: View, stock: str) -> Tables:
    if len(rows := view.as_advised("advice_assumptions", stock)):
        cells = {"Assumption": rows["item"].map(capitalised), "Taken as": rows["value"]}
        yield (
            "What the advice assumes (advice_assumptions.csv)",
            Table(pd.DataFrame(cells), 2, first=True),
        )
    if len(notes := view.of("advice_notes", stock)):
        notes = notes.drop_duplicates("note")
        cells = {"Warning": notes["note"].map(capitalised)}
        yield "Warnings (advice_notes.csv)", Table(pd.DataFrame(cells), 1, first=True)


def _by_year(rows: pd.DataFrame, about: Quantities) -> Tables:
    bases = _by_basis(rows)
    by_rule = "abc" in rows and rows["abc"].notna().any()
    for basis, own in bases.items():
        shown = {
            "ofl": ("OFL" if by_rule else "Catch at Fmsy", TONNES),
            "buffer": ("Buffer", None),
            "abc": ("ABC", TONNES),
            "catch": ("Catch", TONNES),
            **{n: (about.title(n), about.unit(n)) for n in ("summary_biomass", "ssb", "depletion")},
            "f": (about.title("f"), None),
        }
        if not by_rule:
            del shown["depletion"]
        years = own["year"].astype(str) + np.where(_given(own), "\ncatch given", "")
        columns = [amounts.labels("Year", years)]
        for name, (title, unit) in shown.items():
            if name in own:
                se = own.get(f"{name}_se") if name in ("ofl", "ssb", "depletion") else None
                columns.append(amounts.column(title, own[name], unit, se))
        which = {"single": " for the stock alone", "linked": " with the link"}[basis]
        title = "Advice" + which * (len(bases) > 1)
        title += ", with 95% intervals" * bool((own["ssb_se"] > 0).any())
        yield f"{title} (advice.csv)", Table(amounts.joined(columns), 1, first=True)


def _borrowing(rows: pd.DataFrame, about: Quantities) -> Tables:
    if not len(rows):
        return
    years, titles = (
        rows["year"].unique(),
        {"ofl": "OFL", "catch": "Catch", "ssb": about.title("ssb")},
    )
    columns = [amounts.labels("Year", years)]
    for quantity, own in rows.groupby("quantity", sort=False):
        own, title = own.set_index("year").reindex(years), titles.get(str(quantity), str(quantity))
        unit = about.unit("ssb") if quantity == "ssb" else TONNES
        per, name = unit.suited(largest := own[["single", "linked"]].max().max())
        for basis, (label, *_) in _BASES.items():
            cells = amounts.written(own[basis] / per, largest / per)
            columns.append({f"{title}\n{label.lower()}, {name}": cells})
        columns.append({f"{title}\nchange": _signed(own["change"])})
    title = "How much borrowing changes the advice (advice_borrowing.csv)"
    yield title, Table(amounts.joined(columns), labels=1)


def _signed(changes: pd.Series) -> list[str]:
    return [f"{round(c, 1) + 0.0:+.1f}%" if np.isfinite(c) else "" for c in changes.tolist()]


def _options(rows: pd.DataFrame, about: Quantities) -> Tables:
    bases = _by_basis(rows) if len(rows) else {}
    for basis, own in bases.items():
        year = own["year"].iloc[0]
        columns = [amounts.labels("Option", own["option"].map(capitalised))]
        parts = ("catch", "landings", "discards") if own["discards"].max() > 0 else ("catch",)
        columns += [amounts.column(name.capitalize(), own[name], TONNES) for name in parts]
        columns.append(amounts.column("F", own["f"]))
        title = f"Spawning biomass in {year + 1}"
        columns.append(amounts.column(title, own["ssb_next"], about.unit("ssb")))
        columns += [{f"{title}\nchange": _signed(own[name])} for name, title in _CHANGES.items()]
        risks = [percent(risk) if np.isfinite(risk) else "" for risk in own["below_blim"]]
        columns.append({f"Chance below Blim\nin {year + 1}": risks})
        title = f"Catch options for {year}" + f", {_BASES[basis][0].lower()}" * (len(bases) > 1)
        yield f"{title} (catch_options.csv)", Table(amounts.joined(columns), 1, first=True)


def _linked(rows: pd.DataFrame) -> str:
    return ", with the link" * bool((rows["basis"] == "linked").any())


def _by_fleet(rows: pd.DataFrame) -> Tables:
    if not len(rows) or rows["fleet"][rows["catch"] > 0].nunique() < 2:
        return
    largest, fleets = rows["catch"].max() / 10, rows["fleet"][rows["catch"] > 0].unique()
    columns = [amounts.labels("Fleet", fleets)]
    for year, own in list(rows.groupby("year"))[:12]:
        catches = own.groupby("fleet")["catch"].sum().reindex(fleets)
        columns.append({str(year): amounts.written(catches, largest)})
    title = f"The catch by fleet{_linked(rows)}, in tonnes (advice_fleets.csv)"
    yield title, Table(amounts.joined(columns), labels=1)


def _decision(rows: pd.DataFrame, about: Quantities) -> Tables:
    if not len(rows):
        return
    states = {s: own.set_index(["stream", "year"]) for s, own in rows.groupby("state", sort=False)}
    base = states.get("base", next(iter(states.values())))
    streams, years = (pd.Series(base.index.get_level_values(k)) for k in range(2))
    names = streams.map(capitalised).where(streams != streams.shift(), "")
    columns = [amounts.labels("Catch stream", names), amounts.labels("Year", years)]
    columns.append(amounts.column("Catch", base["catch"], TONNES))
    per, unit = about.unit("ssb").suited(largest := rows["ssb"].max())
    for state, own in states.items():
        own, chance = own.reindex(base.index), own["probability"].iloc[0]
        title = f"{str(state).capitalize()} state" + f" ({chance:.3g})" * bool(chance > 0)
        short = np.where(own["catch"] < 0.99 * base["catch"], "*", "")
        ssb = np.char.add(short, amounts.written(own["ssb"] / per, largest / per))
        columns.append({f"{title}\nspawning output, {unit}": ssb.tolist()})
        columns.append({f"{title}\ndepletion": amounts.written(own["depletion"], 0.5)})
    frame = amounts.joined(columns)
    title = f"Decision table{_linked(rows)}, with each state's probability (advice_decision.csv)"
    if any("*" in cell for cell in frame.to_numpy()[:, 3:].ravel()):
        title += ". A star marks a year in which that state cannot yield the catch"
    yield title, Table(frame, labels=2)


def _forecast(view: View, stock: str) -> Figure:
    about, bases = view.quantities(stock), _by_basis(view.of("advice", stock))
    lines, first = levels(view, stock), view.of("advice", stock)["year"].min()
    name = lines[0].quantity if lines else "ssb"
    figure, (catch, status) = style.panels(["Catch", about.title(name)], "Year", ["", ""])
    for axes, table, column in (catch, "exploitation", "catch"), (status, "series", name):
        if len(past := view.of(table, stock)) and not about.is_dated:
            past = past[past["year"].between(first - _YEARS_BEFORE, first)]
            calibrated = view.penalized and f"calibrated_{column}" in past
            values = past[f"calibrated_{column}" if calibrated else column]
            axes.plot(past["year"], values, linewidth=1.0, label="Assessment")
    for basis, own in bases.items():
        label, colour, dashes = _BASES[basis] if len(bases) > 1 else ("Advice", style.BLUE, "-")
        look: dict[str, Any] = {"linestyle": dashes, "marker": "o", "markersize": 2.5}
        look["positive"] = True
        style.band(catch, own["year"], own["catch"], None, colour, label, **look)
        style.band(status, own["year"], own[name], own.get(f"{name}_se"), colour, label, **look)
        if "abc" in own and own["abc"].notna().any():
            label = "OFL" + f", {label.lower()}" * (len(bases) > 1)
            catch.plot(own["year"], own["ofl"], "_", color=colour, markersize=5, label=label)
    draw_levels(status, lines, name)
    for axes, unit in (catch, TONNES), (status, about.unit(name)):
        axes.set_ylim(bottom=0)
        unit.put_on(axes.y, axes.get_ylim()[1])
    style.legend(figure)
    return figure

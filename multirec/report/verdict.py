"""The opening of the report: whether the fit converged, whom borrowing helps, and what is shared.

The figures on coverage are those of docs/choosing-a-method.md.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from multirec.report import advice, latest, lending, skill
from multirec.report.gains import standard_errors
from multirec.report.index import by_factor
from multirec.report.style import Z95
from multirec.report.synchrony import share_by_chance
from multirec.report.targets import levels
from multirec.report.trajectories import last_value, quantities
from multirec.report.units import TONNES
from multirec.report.view import View
from multirec.report.words import counted, listing, merged

_LEVEL = 0.05
_WORTH_NAMING = 0.05  # a relative change in the standard error
_FAR = 0.2  # a relative change in spawning output
_NEVER_UNFISHED = 0.5
_MOST_FACTORS = 4
_PENALIZED = (
    "The penalized link's intervals are too narrow. In simulations its 95% intervals held a "
    "data-poor stock's true deviations a quarter to a half of the time, and the true index at "
    "most two thirds of the time."
)
_UNRELATED = (
    "A focal stock gains only if it truly follows the index, which its own data may be too poor "
    "to show. If it does not, borrowing makes its estimates worse. Where you have reason to doubt "
    "it, give it a loading_prior near 0."
)


@dataclass(frozen=True)
class Verdict:
    """`state` is "good", "bad" or "open". `answers` are sentences, by question."""

    state: str
    headline: str
    detail: str
    answers: dict[str, list[str]]
    worries: list[str]


def verdict(view: View, worries: Sequence[str] = ()) -> Verdict:
    """`worries` come from the report's sections."""
    summary = view.summary
    if summary["converged"]:
        state, headline = "good", "The fit converged."
    elif view.fitted:
        state, headline = "bad", "The fit did not converge. Do not rely on its numbers."
    else:
        state, headline = "open", "The model was evaluated at its starting values, and not fitted."
    detail = (
        f"The objective is {summary['objective']:.3f}, and the largest gradient is "
        f"{summary['max_gradient']:.1e}."
    )
    if view.linked:
        answers = {
            "Whom does borrowing help?": list(skill.whom_it_helps(view)),
            "What is shared?": list(_shared(view)),
            "What does the link change?": [*_gains(view), *latest.in_words(view)],
        }
    else:
        answers = {"Where does the stock stand?": list(_standing(view))} if view.fitted else {}
        answers["What is shared?"] = ["Nothing: this is one stock alone, with no shared index."]
    answers = {"What catch is advised?": list(advice.in_words(view))} | answers
    every = merged(dict.fromkeys([*_cautions(view), *worries, *view.warnings]), view.stocks)
    of_a_stock = tuple(f"{name}: " for name in [*view.stocks, "Calibrated fit"])
    every.sort(key=lambda worry: ("did not converge" not in worry, worry.startswith(of_a_stock)))
    return Verdict(state, headline, detail, {q: a for q, a in answers.items() if a}, every)


def describe(view: View) -> str:
    """What kind of run this is."""
    if not view.linked:
        return "One stock, assessed alone"
    years = view.tables["index"]["year"]
    index = f"{view.summary['method']} link, index for {years.min()}-{years.max()}"
    if not view.auxiliary:
        return f"{listing(view.focal)} borrows from this region: {index}"
    focal = f" and {counted(len(view.focal), 'focal stock')}" if view.focal else ""
    return f"{counted(len(view.auxiliary), 'auxiliary stock')}{focal}: {index}"


def _p_value(view: View) -> float | None:
    test = view.tables.get("sharing_test")
    return None if test is None else float(test["p_value"].iloc[0])


def _shared(view: View) -> Iterator[str]:
    p_value = _p_value(view)
    if not view.auxiliary:
        yield "The index comes from an earlier run, whose report says how far to trust it."
    elif p_value is None:
        yield (
            "Sharing has not been tested, and an index is estimated even when nothing is shared. "
            "Run multirec sharing to test it."
        )
    elif p_value <= _LEVEL:
        yield f"The stocks share more than chance would give (p = {p_value:.2g})."
    else:
        yield f"The stocks share no more than chance could give (p = {p_value:.2g})."
    yield from lending.ways_in_words(view)
    if "pca_variance" in view.tables:
        yield (
            f"One pattern carries {view.tables['pca_variance']['share'].iloc[0]:.0%} of the "
            f"variance in the {len(view.auxiliary)} auxiliary stocks' deviations. Chance alone "
            f"would give it about {share_by_chance(view):.0%}."
        )
    cohorts = extreme_cohorts(view)
    ties = view.tables["links"] if view.calibrated_links is None else view.calibrated_links
    links = by_factor(ties)
    for factor, sentence in list(cohorts.items())[:_MOST_FACTORS]:
        yield " ".join([sentence, *(_followers(links[factor]) if factor in links else ())])
    if len(cohorts) > _MOST_FACTORS:
        yield f"The figures show all {len(cohorts)} indices."
    if "shared" in view.tables:
        yield (
            f"The stocks also share a distribution of {listing(view.tables['shared']['name'])}, "
            "so what changes from alone to linked is not due to the index only."
        )


def extreme_cohorts(view: View) -> dict[str, str]:
    """A sentence for each factor. A penalized run's is of its calibrated index, if it has one."""
    table, name, found = view.tables["index"], "The index", {}
    if view.calibrated_index is not None:
        table, name = view.calibrated_index, "The calibrated index"
    for factor, index in by_factor(table).items():
        years = index.sort_values("index")["year"].tolist()
        count = min(3, len(years) // 2)
        found[factor] = (
            f"{f'{name} of {factor}' if factor else name} is highest for the cohorts of "
            f"{listing(years[::-1][:count])}, and lowest for {listing(years[:count])}."
        )
    return found


def _followers(links: pd.DataFrame) -> Iterator[str]:
    if "loading" not in links:
        kinds = {
            "The sign is positive for": links["sign"] > 0,
            "The sign is negative for": links["sign"] < 0,
        }
    else:
        clear = links["loading"].abs() > Z95 * links["loading_se"]
        kinds = {
            "The loading is clearly positive for": clear & (links["loading"] > 0),
            "The loading is clearly negative for": clear & (links["loading"] < 0),
            "The data leave the loading's sign open for": ~clear,
        }
    for opening, which in kinds.items():
        if which.any():
            who = (
                "every stock"
                if which.all() and len(links) > 1
                else listing(links["stock"][which], 10)
            )
            yield f"{opening} {who}."


def _gains(view: View) -> Iterator[str]:
    errors = standard_errors(view)
    if not view.summary["converged"] or errors["linked"].isna().all():
        yield "That cannot be said until the fit converges."
        return
    if (_p_value(view) or 0) > _LEVEL:
        yield "With no evidence of sharing, narrower intervals may be an illusion."
    errors["size"] = errors["change"].abs()
    change = errors.sort_values(["role", "size"], ascending=False)["change"].dropna()
    fall, rise = change[change <= -_WORTH_NAMING], change[change >= _WORTH_NAMING]
    fit = "the calibrated fit" if view.penalized else "the link"
    subject = "the standard error of the recruitment deviations"
    if len(fall):
        amounts = listing(f"{-share:.0%} for {name}" for name, share in fall.items())
        yield f"On average over the index's years, {fit} cuts {subject} by {amounts}."
    if len(rise):
        amounts = listing(f"{share:.0%} for {name}" for name, share in rise.items())
        yield f"{fit.capitalize()} raises {subject} by {amounts}."
    if len(little := change.index.difference([*fall.index, *rise.index], sort=False)):
        who = listing(little) if len(little) <= 8 else counted(len(little), "stock")
        yield f"For {who}, {fit} changes {subject} by less than {_WORTH_NAMING:.0%}."
    if len(fall) and view.averaged:
        yield "A stock's own autocorrelation also narrows its intervals, and is not borrowing."
    if view.penalized and errors["change"][view.auxiliary].isna().any():
        yield (
            "This run has no calibrated results for its auxiliary stocks, and the penalized link "
            f"narrows their intervals too far. Fit with {_sound_method(view)} to see their gains."
        )
    yield from _depletion(view, view.pick(view.focal, 3))


def _sound_method(view: View) -> str:
    """The averaged link takes no shared parameters."""
    return 'method = "marginal"' if "shared" in view.tables else 'method = "averaged"'


def _depletion(view: View, names: Sequence[str]) -> Iterator[str]:
    """Surer deviations need not mean a surer status, so say what becomes of it."""
    series = view.tables["series"]
    for name in names:
        found = quantities(series[series["stock"] == name], linked=True).get("depletion", [])
        if len(found) > 1 + view.penalized:
            alone, linked = (last_value(found[end], "depletion") for end in (0, -1))
            yield (
                f"The depletion of {name} in {found[0].year.iloc[-1]} is {alone} alone, and "
                f"{linked} {'calibrated' if view.penalized else 'linked'}."
            )


def _standing(view: View) -> Iterator[str]:
    found = quantities(view.tables["series"], linked=False)
    about = view.quantities(stock := next(iter(view.stocks)))
    order = ("ssb", "f", "depletion") if about.is_ices else ("depletion", "ssb", "f")
    for name in (name for name in order if name in found):
        (estimate,) = found[name]
        unit = f" {about.unit(name).names[0]}" * (about.unit(name) == TONNES)
        value = last_value(estimate, name)
        sides = listing(
            f"{'below' if estimate.value.iloc[-1] < level.value else 'above'} {level.in_words}"
            for level in levels(view, stock)
            if level.quantity == name
        )
        line = f"{about.title(name)} in {estimate.year.iloc[-1]} is {value}{unit}"
        yield f"{line}, which is {sides}." if sides else f"{line}."
    if "depletion" in found and (highest := found["depletion"][0].value.max()) < _NEVER_UNFISHED:
        yield (
            f"At its highest the stock is {highest:.0%} of its unfished level. That level, and "
            "so depletion, is an extrapolation."
        )
    if any((found[name][0].se.iloc[-1] > 0) for name in ("depletion", "ssb", "f") if name in found):
        yield "Ranges are 95% intervals, which take the model and its fixed parameters as right."


def _cautions(view: View) -> Iterator[str]:
    if (p_value := _p_value(view) or 0) > _LEVEL:
        yield f"The test finds no sharing (p = {p_value:.2g}), so the index may be noise."
    if view.penalized:
        columns = "the calibrated columns, or " * ("calibrated" in view.in_index)
        yield f"{_PENALIZED} Wherever intervals matter, use {columns}{_sound_method(view)}."
    links = {"calibrated_ssb": "The calibrated link", "ssb": "The paper's link"}
    for column, link in (links if view.penalized else {"ssb": "The link"}).items():
        if moved := _moved(view, column):
            yield (
                f"{link} moves the last year's spawning output by {listing(moved)}. Advice would "
                "rest on the link there, so find out why before you use it."
            )
    if view.focal:
        yield _UNRELATED
    kept = any(warning.startswith("Projections: ") for warning in view.warnings)
    if len(view.tables.get("projection_notes", ())) and not kept:  # as multirec 0.1 stored them
        yield "The projections raised warnings, which their section lists."


def _moved(view: View, column: str) -> list[str]:
    """The stocks whose spawning output the link changes much, the most changed first."""
    series = view.tables["series"]
    if not view.linked or not {"single_ssb", column} <= set(series):
        return []
    last = series[(series[column] > 0) & (series["single_ssb"] > 0)].groupby("stock").tail(1)
    change = (last[column] / last["single_ssb"] - 1).set_axis(last["stock"])
    change = change[change.abs() >= _FAR].sort_values(key=abs, ascending=False)
    return [f"{share:+.0%} for {name}" for name, share in change.items()]

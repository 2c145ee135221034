"""`multirec advise`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import multirec
from multirec.cli.console import NOT_CONVERGED, say, show_table, warn, working
from multirec.cli.options import JobsIfAsked, RunFolder, Scheduler

if TYPE_CHECKING:
    import pandas as pd

    from multirec import Run

commands = typer.Typer()
_BASES = {"single": "alone", "linked": "with the link"}
_ADVICE = ["year", "ofl", "ofl_se", "abc", "catch", "ssb", "ssb_se", "depletion", "f"]
_OPTIONS = ["option", "catch", "landings", "f", "ssb_next", "ssb_change", "catch_change"]
_OPTIONS += ["tac_change", "advice_change", "below_blim"]
_MOST_IN_FULL = 3  # stocks


@commands.command()
def advise(
    run: RunFolder,
    settings: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML file of changes to the settings.")
    ] = None,
    stock: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this stock. May be repeated.")
    ] = None,
    years: Annotated[int | None, typer.Option(metavar="N", help="Years to forecast.")] = None,
    catches: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The catches since the assessment.")
    ] = None,
    p_star: Annotated[
        float | None, typer.Option(metavar="P", help="Set the buffer from this P*, such as 0.45.")
    ] = None,
    sigma: Annotated[
        float | None, typer.Option(metavar="SD", help="The sigma of that buffer: 0.5.")
    ] = None,
    ices: Annotated[bool, typer.Option("--ices", help="Give ICES's catch options.")] = False,
    jobs: JobsIfAsked = None,
    scheduler: Scheduler = None,
) -> None:
    """Give catch advice: by default by each stock's own forecast settings."""
    from multirec.api.advising import note_lines

    with working() as progress:
        done = multirec.advise(
            run,
            settings,
            stocks=stock or None,
            years=years,
            catches=catches,
            p_star=p_star,
            sigma=sigma,
            ices=ices,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    names = done.tables["advice"]["stock"].unique()
    for name in names:
        _show(done, name, in_full=len(names) <= _MOST_IN_FULL)
    warn(note_lines(done))
    say(f"Results are in {run}: advice.csv, the other advice_*.csv, and report.html.")
    if done.summary.get("fitted", True) and not done.converged:
        raise typer.Exit(NOT_CONVERGED)


def _show(run: "Run", stock: str, in_full: bool) -> None:
    """The assumptions, then the tables. With the link, the details are those of that basis."""

    def rows(table: str, basis: str | None = None) -> "pd.DataFrame":
        found = run.tables.get(table, run.tables["advice"][:0])
        return found[(found["stock"] == stock) & (found["basis"] == basis if basis else True)]

    bases = rows("advice")["basis"].unique()
    say(f"{stock}: what the advice assumes", style="bold")
    for item, value in rows("advice_assumptions", bases[-1])[["item", "value"]].to_numpy():
        say(f"  {item}: {value}.")
    for basis in bases:
        say(
            f"{stock}: advice, {_BASES[basis]}" if len(bases) > 1 else f"{stock}: advice",
            style="bold",
        )
        show_table(_columns(rows("advice", basis), _ADVICE))
    if len(options := rows("catch_options", bases[-1])):
        say(
            f"{stock}: catch options for {options['year'].iloc[0]}, with changes in per cent",
            style="bold",
        )
        show_table(_columns(options, _OPTIONS))
    if len(borrowed := rows("advice_borrowing")):
        _show_borrowing(stock, borrowed)
    if in_full and (decision := rows("advice_decision", bases[-1])).get("state") is not None:
        _show_decision(stock, decision)


def _columns(table: "pd.DataFrame", wanted: list[str]) -> "pd.DataFrame":
    return table[[name for name in wanted if name in table]].dropna(axis="columns", how="all")


def _show_borrowing(stock: str, borrowed: "pd.DataFrame") -> None:
    say(f"{stock}: the change from borrowing, in per cent", style="bold")
    changes = borrowed.pivot(index="year", columns="quantity", values="change")
    show_table(changes[borrowed["quantity"].unique()].reset_index())
    skill, se, verdict = borrowed[["skill", "skill_se", "verdict"]].iloc[0]
    known = f"{skill:.2f}, with a standard error of {se:.2f} ({verdict})"
    say(f"Its held-out skill is {known if skill == skill else 'unknown'}.")


def _show_decision(stock: str, decision: "pd.DataFrame") -> None:
    """Its last year, if there is anything to compare."""
    last = decision[decision["year"] == decision["year"].max()]
    if len(last) > 1:
        say(f"{stock}: depletion in {last['year'].iloc[0]}, in each state of nature", style="bold")
        table = last.pivot(index="stream", columns="state", values="depletion")
        table = table.loc[last["stream"].unique(), last["state"].unique()]
        mean = decision[decision["state"] == "base"].groupby("stream")["catch"].mean()
        show_table(table.assign(mean_catch=mean).reset_index())

"""`multirec project`."""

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


@commands.command()
def project(
    run: RunFolder,
    scenarios: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML file of scenarios and settings.")
    ] = None,
    years: Annotated[int | None, typer.Option(metavar="N", help="Years to project: 10.")] = None,
    runs: Annotated[int | None, typer.Option(metavar="N", help="Random runs: 1000.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="The random seed: 0.")] = None,
    stock: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this stock. May be repeated.")
    ] = None,
    uncertainty: Annotated[
        bool | None, typer.Option(help="Draw parameters and starting numbers, as by default.")
    ] = None,
    mcmc: Annotated[
        bool, typer.Option("--mcmc", help="Use the draws that multirec sample made.")
    ] = False,
    risk: Annotated[
        float | None, typer.Option(metavar="P", help="Find the F that gives this risk: 0.05.")
    ] = None,
    hindcast: Annotated[
        list[int] | None,
        typer.Option(metavar="N", help="Refit and project from N years back. May be repeated."),
    ] = None,
    jobs: JobsIfAsked = None,
    scheduler: Scheduler = None,
) -> None:
    """Find reference points, and project the stocks: by default ten years at recent F."""
    from multirec.api.projecting import note_lines

    with working() as progress:
        done = multirec.project(
            run,
            scenarios,
            years=years,
            runs=runs,
            seed=seed,
            stocks=stock or None,
            uncertainty=uncertainty,
            mcmc=mcmc or None,
            risk=risk,
            hindcast=hindcast or None,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    _show(done)
    warn(note_lines(done))
    say(f"Results are in {run}: reference_points.csv, projection.csv and report.html.")
    if done.summary.get("fitted", True) and not done.converged:
        raise typer.Exit(NOT_CONVERGED)


def _show(run: "Run") -> None:
    points = run.reference_points.pivot(index="stock", columns="name", values="value")
    about = run.projection_stocks.query("projected")[["stock", "f_measure"]]
    shown = about.join(points[["msy", "ssb_msy", "f_msy", "f_spr"]], on="stock")
    say("Reference points", style="bold")
    show_table(
        shown[["stock", *shown.columns[2:], "f_measure"]].rename(columns={"f_measure": "F is"})
    )
    say("Assumptions", style="bold")
    for stock, item, value in run.tables["projection_assumptions"].itertuples(index=False):
        say(f"{stock}, {item}: {value}.")

    def at_the_end(table: "pd.DataFrame") -> "pd.DataFrame":
        """A stock whose model counts quarters as years has a last year of its own."""
        return table[table["year"] == table.groupby("stock")["year"].transform("max")]

    last, keys = at_the_end(run.projection), ["stock", "scenario"]
    year = " and ".join(map(str, last["year"].unique()))
    medians = last.pivot(index=keys, columns="quantity", values="q50")
    risks = at_the_end(run.projection_risk)
    say(f"Medians in {year}, and the probability of being below the limit", style="bold")
    closing = risks.join(medians, on=keys)
    show_table(closing[[*keys, "ssb", "depletion", "catch", "f", "below_limit"]])
    if "projection_skill" in run.tables:
        say("Hindcasts", style="bold")
        show_table(run.projection_skill)

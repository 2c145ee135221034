"""`multirec diagnose` and `multirec compare`."""

from pathlib import Path
from typing import Annotated

import typer

import multirec
from multirec.atomic import write_atomically
from multirec.cli.console import held_warnings, say, show_table, warn, working
from multirec.cli.options import Jobs, RunFolder, Scheduler

commands = typer.Typer()

_STYLES = {"worry": "yellow", "failed": "red"}
_MOST_VALUES = 200


@commands.command()
def diagnose(
    run: RunFolder,
    retro: Annotated[
        int,
        typer.Option(metavar="N", help="Peel N years: Mohn's rho, hindcasts, the link's worth."),
    ] = 0,
    jitter: Annotated[int, typer.Option(metavar="N", help="Fit from N jittered starts.")] = 0,
    profile: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[=FROM:TO:COUNT]", help="Profile a parameter. May be repeated."),
    ] = None,
    sensitivity: Annotated[
        bool, typer.Option("--sensitivity", help="Drop and down-weight each data source.")
    ] = False,
    weight: Annotated[
        list[float] | None,
        typer.Option(metavar="W", help="A weight for --sensitivity, in place of 0 and 0.25."),
    ] = None,
    bootstrap: Annotated[
        int, typer.Option(metavar="N", help="Simulate N data sets from the fit, and refit them.")
    ] = 0,
    reweight: Annotated[
        str | None, typer.Option(metavar="METHOD", help="francis or mcallister-ianelli.")
    ] = None,
    stock: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Check this stock. May be repeated.")
    ] = None,
    cohorts: Annotated[
        int, typer.Option(metavar="N", help="The latest cohorts that a linked peel is scored on.")
    ] = 5,
    spread: Annotated[float, typer.Option(help="How far jitter moves a parameter.")] = 0.1,
    seed: int = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the reweighted model: RUN/reweighted.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the reweighted model.")
    ] = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Run the checks that reviewers ask for. With no options: residuals and confounding.

    After an interruption, the same command goes on from the refits that had finished.
    """
    with working("The same command goes on from the refits that had finished.") as progress:
        result = multirec.diagnose(
            run,
            retro=retro,
            jitter=jitter,
            profile=dict(map(_grid, profile or ())),
            sensitivity=weight or sensitivity,
            bootstrap=bootstrap,
            reweight=reweight,
            stocks=stock,
            cohorts=cohorts,
            spread=spread,
            seed=seed,
            out=out,
            overwrite=overwrite,
            jobs="auto" if jobs is None else jobs,
            scheduler=scheduler,
            progress=progress,
        )
    for check, findings in result.diagnostics.groupby("check", sort=False):
        say(f"\n{check[0].upper()}{check[1:]}", style="bold")
        for row in findings.itertuples():
            say(f"{row.verdict:8}{row.stock}: {row.message}", style=_STYLES.get(row.verdict))
    say(f"\nResults are in {run}. Start with report.html.")


@commands.command()
def compare(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Runs on the same data.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the table to this new CSV file.")
    ] = None,
) -> None:
    """Rank fits to the same data by AIC, AICc and BIC."""
    from multirec.store.folder import as_csv

    with working(), held_warnings() as raised:
        if out and out.exists():
            raise multirec.InputError.at(out, "this exists already. Choose another --out.")
        table = multirec.compare(runs)
        if out:
            write_atomically(out, as_csv(table))
    shown = table.filter(regex="^(run|objective|parameters|delta_.*)$")
    show_table(shown.rename(columns=lambda name: name.replace("_", " ")))
    warn(raised)


def _grid(text: str) -> tuple[str, list[float] | None]:
    name, given, grid = text.partition("=")
    if not given:
        return name, None
    try:
        first, last, steps = grid.split(":")
        start, end, count = float(first), float(last), int(steps)
    except ValueError:
        count = 0
    if not 3 <= count <= _MOST_VALUES:
        cure = f"Write NAME, or NAME=FROM:TO:COUNT with 3 to {_MOST_VALUES} values."
        raise multirec.InputError(f'--profile "{text}" is not understood. {cure}')
    return name, [round(start + (end - start) * i / (count - 1), 12) for i in range(count)]

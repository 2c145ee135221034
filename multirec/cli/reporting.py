"""`multirec report`."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from multirec.cli.console import FAILED, say, warn, working
from multirec.cli.options import Jobs, RunFolder, Scheduler
from multirec.report import ReportWarning

commands = typer.Typer()


@commands.command()
def report(
    run: RunFolder,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The page, in place of RUN/report.html.")
    ] = None,
    figures: Annotated[
        list[str] | None,
        typer.Option(metavar="FORMAT", help="Also write each figure: png, svg or pdf. Repeatable."),
    ] = None,
    stock: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this stock gets its own figures. Repeatable."),
    ] = None,
    all_stocks: Annotated[
        bool, typer.Option("--all-stocks", help="Show every stock in full, however many.")
    ] = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Draw a run's report again, and write its figures as files."""
    from multirec.api.reporting import write_report

    with working() as progress, warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", ReportWarning)
        page = write_report(
            run,
            out,
            stocks=stock or (),
            all_stocks=all_stocks,
            figures=[form.strip() for forms in figures or () for form in forms.split(",")],
            jobs="auto" if jobs is None else jobs,
            scheduler=scheduler,
            progress=progress,
        )
    failures = {str(each.message): None for each in raised if each.category is ReportWarning}
    warn(failures)
    say(f"Wrote {page}" + (f", and the figures in {page.parent / 'figures'}." if figures else "."))
    if failures:
        raise typer.Exit(FAILED)

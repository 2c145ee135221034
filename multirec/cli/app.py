"""Commands and their arguments."""

from pathlib import Path
from typing import Annotated

import typer

import multirec
from multirec.cli import (
    advising,
    covariates,
    diagnosing,
    exporting,
    projecting,
    reporting,
    sampling,
    stock_recruit,
)
from multirec.cli.console import conclude, held_warnings, say, show_sharing, warn, working
from multirec.cli.options import Jobs, Out, Overwrite, Resume, RunFolder, Scheduler, Stock

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"multirec {multirec.__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Link fish stock assessments through a shared index of cohort strength.

    Exit status: 0 done, 2 bad input, 3 did not converge (outputs are still written).
    """


@app.command()
def demo(
    out: Out = Path("demo"), resume: Resume = False, overwrite: Overwrite = False, jobs: Jobs = None
) -> None:
    """Fit the packaged, simulated region."""
    from multirec.api.example import example_region

    fit(example_region(), out, resume=resume, overwrite=overwrite, jobs=jobs)


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Write the simulated region's files, to edit."""
    from multirec.api.example import write_example

    with working():
        region = write_example(folder)
    say(f"Wrote a simulated region. Fit it with: multirec fit {region} --out run")


@app.command()
def check(path: Annotated[Path, typer.Argument(help="A region file, or a stock.")]) -> None:
    """Validate a region or a stock, and fit nothing."""
    from multirec.api.checking import check_path

    with working():
        lines = check_path(path)
    say("\n".join(lines))


@app.command()
def fit(
    region: Annotated[Path, typer.Argument(metavar="REGION", help="A region file.")],
    out: Out,
    method: Annotated[str | None, typer.Option(help="Override the file's method.")] = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit a region's stocks jointly, then let its focal stocks borrow."""
    with working("The fit goes on with --resume.") as progress:
        run = multirec.fit(
            region,
            out,
            method=method,
            jobs="auto" if jobs is None else jobs,
            scheduler=scheduler,
            resume=resume,
            overwrite=overwrite,
            progress=progress,
        )
    conclude(run, out)


@app.command()
def borrow(
    run: RunFolder,
    stock: Stock,
    out: Out,
    sign: Annotated[int | None, typer.Option(help="Pin the stock's sign: 1 or -1.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Let a further stock borrow from a finished run."""
    with working() as progress:
        if out.resolve() in (run.resolve(), (run / "..").resolve() if run.is_file() else None):
            raise multirec.InputError.at(out, "this is the run that lends. Choose another --out.")
        lender = multirec.load(run)
        result = lender.borrow(stock, sign=sign, out=out, overwrite=overwrite, progress=progress)
    conclude(result, out)


@app.command()
def assess(
    stock: Stock,
    out: Out,
    par: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start from a Stock Synthesis par file.")
    ] = None,
    no_fit: Annotated[
        bool, typer.Option("--no-fit", help="Only evaluate the model at its starting values.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Fit one stock alone."""
    with working() as progress:
        progress(f"Assessing {stock}")
        run = multirec.assess(stock, out, par=par, fit=not no_fit, overwrite=overwrite)
    conclude(run, out)


@app.command()
def convert(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Stock Synthesis or Lowestoft inputs.")
    ],
    out: Out,
    par: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take the values from this par file.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace existing files.")] = False,
) -> None:
    """Rewrite a model as TOML and tables."""
    with working(), held_warnings() as raised:
        written = multirec.convert(folder, out, par=par, overwrite=overwrite)
    warn(raised)
    say(f"Wrote {written} and its tables.")


@app.command()
def sharing(
    run: RunFolder,
    replicates: Annotated[int, typer.Option(help="The most bootstrap draws.")] = 999,
    factors: Annotated[int, typer.Option(min=1, help="The most factors to compare.")] = 3,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    traits: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Traits for the averaged link's skill.")
    ] = None,
) -> None:
    """Test whether anything is shared, leave each stock out, and score the links' skill."""
    from multirec.api.sharing import add_sharing

    with working() as progress:
        add_sharing(run, replicates, factors, seed, progress, traits)
        done = multirec.load(run)
    show_sharing(done)


_LATER = covariates, stock_recruit, projecting, advising, diagnosing, sampling, reporting, exporting
for module in _LATER:
    app.add_typer(module.commands)

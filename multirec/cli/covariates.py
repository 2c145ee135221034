"""`multirec covariates`."""

import re
from pathlib import Path
from typing import Annotated

import typer

import multirec
from multirec.cli.console import held_warnings, say, show_table, warn, working
from multirec.cli.options import Jobs, RunFolder, Scheduler

commands = typer.Typer()


@commands.command()
def covariates(
    run: RunFolder,
    table: Annotated[
        Path | None,
        typer.Argument(
            metavar="[TABLE]", help="Candidates by year or month. Default: the model's."
        ),
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(help="A candidate. Repeat for more. Default: every column.")
    ] = None,
    se: Annotated[str | None, typer.Option(metavar="COLUMN", help="Standard errors.")] = None,
    months: Annotated[
        str | None, typer.Option(metavar="12,1,2", help="The season of a monthly table.")
    ] = None,
    lags: Annotated[str, typer.Option(metavar="0,1,2", help="Years before the effect.")] = "0",
    stock: Annotated[
        str | None, typer.Option(metavar="NAME", help="Test inside this stock, not the index.")
    ] = None,
    on: Annotated[
        str | None,
        typer.Option(help="recruitment, catchability, natural_mortality, growth or a parameter."),
    ] = None,
    fleet: Annotated[str | None, typer.Option(help="Whose catchability.")] = None,
    form: Annotated[str | None, typer.Option(help="linear, polynomial or regime.")] = None,
    degree: Annotated[int | None, typer.Option(help="Of a polynomial. Default: 2.")] = None,
    sd: Annotated[float | None, typer.Option(help="Of a parameter's process error.")] = None,
    scaling: Annotated[str | None, typer.Option(help="all, covariates or none.")] = None,
    years: Annotated[
        tuple[int, int] | None, typer.Option(metavar="FIRST LAST", help="When the effect acts.")
    ] = None,
    together: Annotated[
        bool, typer.Option("--together", help="Put all candidates into one model.")
    ] = False,
    replicates: Annotated[
        int | None, typer.Option(help="Random series. Default: 999 for an index, 99 for a stock.")
    ] = None,
    seed: int = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Screen covariates against the index, or test them inside a stock."""
    with working() as progress, held_warnings() as raised:
        done = multirec.covariates(
            run,
            table,
            columns=column,
            se=se,
            months=None if months is None else whole_numbers(months, "--months"),
            lags=whole_numbers(lags, "--lags"),
            stock=stock,
            together=together,
            replicates=replicates,
            seed=seed,
            jobs="auto" if jobs is None else jobs,
            scheduler=scheduler,
            progress=progress,
            **{"on": on, "fleet": fleet, "form": form, "degree": degree},
            **{"sd": sd, "scaling": scaling, "years": years},
        )
    from multirec.api.run import unwrapped

    if stock is None and unwrapped(done).command == "fit":
        shown = ["covariate", "lag", "factor", "slope", "se", "likelihood_ratio"]
        show_table(done.index_screening.filter([*shown, "p_random", "p_corrected"]))
    else:
        models, slopes = (
            t[t["stock"] == stock] if stock else t
            for t in (done.covariate_models, done.covariate_slopes)
        )
        show_table(models.filter(regex="^(trial|model|aic|likelihood_ratio|p_.*)$"))
        say("\nEstimates, with 95% intervals", style="bold")
        show_table(slopes.filter(["trial", "model", "parameter", "estimate", "lower", "upper"]))
    warn(raised)
    say(f"Results are in {run}, with figures in report.html.")


def whole_numbers(text: str, option: str) -> list[int]:
    """ "0,1,2", or "0-2"."""
    numbers: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*(-?\d{1,3})(?:-(\d{1,3}))?\s*", part)
        if not found or int(found[2] or found[1]) < int(found[1]):
            raise multirec.InputError(f'{option} is "{text}". Give numbers, as in 1,2,3 or 1-3.')
        numbers += range(int(found[1]), int(found[2] or found[1]) + 1)
    return numbers

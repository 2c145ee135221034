"""`multirec stock-recruit`."""

from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import multirec
from multirec.cli.console import held_warnings, say, show_table, warn, working
from multirec.cli.options import Overwrite

if TYPE_CHECKING:
    from multirec import Run

commands = typer.Typer()


def _column(what: str) -> Any:
    return typer.Option(metavar="COLUMN", help=f"The table's column of {what}.")


@commands.command("stock-recruit")
def stock_recruit(
    data: Annotated[
        Path, typer.Argument(metavar="DATA", help="A table with a row a year, or a run's folder.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for a table's results.")
    ] = None,
    year: Annotated[str | None, _column("years")] = None,
    spawners: Annotated[str | None, _column("spawners")] = None,
    recruits: Annotated[str | None, _column("recruits")] = None,
    recruit_age: Annotated[
        int | None, typer.Option(metavar="N", help="Years from spawners to their recruits.")
    ] = None,
    name: Annotated[
        str | None, typer.Option(help="Name a table's stock, or choose one stock of a run.")
    ] = None,
    years: Annotated[
        tuple[int, int] | None, typer.Option(metavar="FIRST LAST", help="The year classes to use.")
    ] = None,
    covariate: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="A covariate. Repeat for more.")
    ] = None,
    covariates: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The covariates' table, if not DATA.")
    ] = None,
    lag: Annotated[
        list[int] | None,
        typer.Option(metavar="N", help="Years before birth: once, or once for each covariate."),
    ] = None,
    months: Annotated[
        str | None, typer.Option(metavar="12,1,2", help="The season of a monthly table.")
    ] = None,
    basis_size: Annotated[int, typer.Option(help="The most functions in a smooth.")] = 10,
    overwrite: Overwrite = False,
) -> None:
    """Compare stock-recruit curves, test for depensation, and estimate covariates' effects."""
    named = {"year": year, "spawners": spawners, "recruits": recruits}
    with working() as progress, held_warnings() as raised:
        if out is None and data.is_file() and data.suffix != ".h5":
            raise multirec.InputError.at(data, "a table's results need a folder. Add --out DIR.")
        progress("Fitting the curves")
        run = multirec.stock_recruit_analysis(
            data,
            out,
            columns={key: column for key, column in named.items() if column} or None,
            recruit_age=recruit_age,
            name=name,
            years=years,
            covariates=_entries(covariate or [], covariates, lag or [], months),
            covariate_table=covariates,
            basis_size=basis_size,
            overwrite=overwrite,
        )
    _show(run)
    warn(raised)
    say(f"Results are in {out or data}: stock_recruit_*.csv, and the figures in report.html.")


def _entries(
    columns: list[str], table: Path | None, lags: list[int], months: str | None
) -> list[dict[str, Any]]:
    if not columns and table is None and (lags or months):
        raise multirec.InputError("--lag and --months need a covariate. Add --covariate.")
    if len(lags) > 1 and len(lags) != len(columns):
        raise multirec.InputError("give --lag once, or once for each --covariate.")
    if not columns and not lags and months is None:
        return []
    try:
        season = None if months is None else [int(month) for month in months.split(",")]
    except ValueError:
        raise multirec.InputError(f'--months is "{months}". Give numbers, as in 12,1,2.') from None
    chosen: list[Any] = columns or [None]
    pairs = zip(chosen, lags, strict=True) if len(lags) > 1 else product(chosen, lags or [0])
    return [{"column": column, "lag": lag, "months": season} for column, lag in pairs]


def _show(run: "Run") -> None:
    """Every model of one stock, or the best of each of several."""
    models, estimates = run.stock_recruit_models, run.stock_recruit_parameters
    best = models.drop_duplicates("stock")
    shown = ["model", "parameters", "sigma", "aic", "delta_aicc", "weight"]
    tests = run.stock_recruit_tests.drop(columns=["df1", "df2"])
    tests["p_value"] = tests["p_value"].map("{:.2g}".format)
    if len(best) > 1:
        show_table(best[["stock", "year_classes", *shown[:3], "weight"]])
    else:
        years = run.stock_recruit_residuals["year"]
        span = f"{years.nunique()} year classes, {years.min()}-{years.max()}"
        say(f"{best['stock'].iloc[0]}: {span}", style="bold")
        show_table(models[shown])
        say(f"\nEstimates of {best['model'].iloc[0]}", style="bold")
        own = estimates[estimates["model"] == best["model"].iloc[0]]
        digits = own[["estimate", "se"]].map(lambda value: f"{value:.6g}", na_action="ignore")
        show_table(own[["parameter"]].join(digits))
        tests = tests.drop(columns="stock")
    say("\nTests", style="bold")
    show_table(tests)

"""`multirec sample`."""

from typing import Annotated

import typer

import multirec
from multirec.cli.console import NOT_CONVERGED, say, show_table, warn, working
from multirec.cli.options import Jobs, RunFolder, Scheduler

commands = typer.Typer()


@commands.command()
def sample(
    run: RunFolder,
    chains: Annotated[int, typer.Option(metavar="N", help="How many chains.")] = 4,
    draws: Annotated[int, typer.Option(metavar="N", help="Draws from each chain.")] = 1000,
    warmup: Annotated[int, typer.Option(metavar="N", help="Tuning iterations before them.")] = 500,
    target_accept: Annotated[float, typer.Option(help="Raise this after divergences.")] = 0.9,
    max_depth: Annotated[int, typer.Option(metavar="N", help="Under 2^N steps a draw.")] = 10,
    thin: Annotated[int, typer.Option(metavar="N", help="Store one draw in N.")] = 1,
    seed: int = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Draw from the posterior of a stock or a marginal region, by NUTS."""
    with working() as progress:
        multirec.sample(
            run,
            chains=chains,
            draws=draws,
            warmup=warmup,
            target_accept=target_accept,
            max_depth=max_depth,
            thin=thin,
            seed=seed,
            jobs="auto" if jobs is None else jobs,
            scheduler=scheduler,
            progress=progress,
        )
        result = multirec.load(run)
    passed, posterior = result.summary["mcmc_converged"], result.posterior
    verdict = "passed their checks" if passed else "FAILED their checks"
    say(f"{result.name}: {chains} chains of {draws} draws {verdict}", style="bold")
    show_table(result.posterior_checks)
    wanted = ["loading"] if "links" in result.tables else ["ssb", "recruits", "depletion", "f"]
    shown = posterior[posterior["quantity"].isin(wanted)]
    if "links" not in result.tables:
        shown = shown.drop_duplicates("quantity", keep="last")
    if len(shown):
        say("")
        show_table(shown[["stock", "quantity", "name", "q025", "q50", "q975", "r_hat"]])
    warn(warning for warning in result.warnings if warning.startswith("MCMC"))
    say(f"Results are in {run}: posterior*.csv, and the figures in report.html.")
    if not passed:
        raise typer.Exit(NOT_CONVERGED)

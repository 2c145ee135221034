"""`multirec export`."""

from pathlib import Path
from typing import Annotated

import typer

import multirec
from multirec.cli.console import held_warnings, say, show_table, warn, working
from multirec.cli.options import RunFolder

commands = typer.Typer()
_SHOWN = {
    "stock": "stock",
    "link_effect": "link effect",
    "gap": "gap",
    "largest_gap": "largest gap",
    "largest_gap_in_se": "in SEs",
    "se_ratio": "SE ratio",
}


@commands.command()
def export(
    run: RunFolder,
    model: Annotated[
        Path | None,
        typer.Argument(
            metavar="[MODEL]",
            help="The region file, or one model's folder. The default is a region file nearby.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write. The default is RUN/export.")
    ] = None,
    stock: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this stock. May be repeated.")
    ] = None,
    calibrated: Annotated[
        bool, typer.Option("--calibrated", help="Give a focal stock its calibrated deviations.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace earlier copies.")] = False,
) -> None:
    """Copy Stock Synthesis models, with the index added as a survey."""
    with working() as progress, held_warnings() as raised:
        copies = multirec.export(
            run,
            model,
            out,
            stocks=stock or (),
            calibrated=calibrated,
            overwrite=overwrite,
            progress=progress,
        )
    for copy in copies.itertuples():
        also = f" As in the run, {copy.changes}." if copy.changes else ""
        say(f"Wrote {copy.stock} to {copy.folder}, with a survey of {copy.years} years.{also}")
    say("\nHow near each copy is expected to come to the linked deviations:", style="bold")
    show_table(copies[list(_SHOWN)].rename(columns=_SHOWN))
    say(
        "The link effect is linked less single, and the gap is the copy less linked, each as a\n"
        "root mean square. The SE ratio is the copy's standard errors over the linked ones."
    )
    warn(raised)

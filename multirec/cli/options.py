"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the run in that folder.")]
Resume = Annotated[bool, typer.Option("--resume", help="Continue from the last checkpoint.")]
Jobs = Annotated[
    int | None, typer.Option(metavar="N", help="Worker processes. The default is one a core.")
]
JobsIfAsked = Annotated[
    int | None, typer.Option(metavar="N", help="Worker processes. The default is none.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use the workers of this Dask scheduler.")
]
RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="The output folder of a run.")]
Stock = Annotated[Path, typer.Argument(metavar="STOCK", help="A stock's TOML file or folder.")]

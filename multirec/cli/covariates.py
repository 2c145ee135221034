"""`multirec covariates`."""

import typer

commands = typer.Typer()

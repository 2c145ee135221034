"""`multirec sample`."""

import typer

commands = typer.Typer()

"""`multirec project`."""

import typer

commands = typer.Typer()

"""`multirec stock-recruit`."""

import typer

commands = typer.Typer()

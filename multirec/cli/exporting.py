"""`multirec export`."""

import typer

commands = typer.Typer()

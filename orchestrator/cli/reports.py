"""Commands that report on run directories."""

import typer

commands = typer.Typer()

"""Commands that prepare machines."""

import typer

commands = typer.Typer()

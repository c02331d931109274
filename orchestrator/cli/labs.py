"""Commands that start, inspect and stop labs."""

import typer

commands = typer.Typer()

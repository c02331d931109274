"""Commands that place requests and study the methods."""

import typer

commands = typer.Typer()

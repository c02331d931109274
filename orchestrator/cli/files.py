"""Commands that write and check input files."""

import typer

commands = typer.Typer()

"""Commands that break and measure labs."""

import typer

commands = typer.Typer()

"""The `netform` command."""

import click


@click.group()
def main() -> None:
    """Transport networks and the p-Laplace equation, on Firedrake."""


@main.command()
def setup() -> None:
    """Build Firedrake into this Python environment."""
    from .stack import setup

    setup(click.echo)

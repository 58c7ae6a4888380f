"""`mcuq plan`."""

import click


@click.command(hidden=True)
def plan() -> None:
    raise click.UsageError("not available yet")

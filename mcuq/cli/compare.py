"""`mcuq compare`."""

import click


@click.command(hidden=True)
def compare() -> None:
    raise click.UsageError("not available yet")

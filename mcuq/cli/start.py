"""`mcuq new`, `mcuq examples` and `mcuq schema`."""

import click

new = click.Command("new", hidden=True)
examples = click.Command("examples", hidden=True)
schema = click.Command("schema", hidden=True)

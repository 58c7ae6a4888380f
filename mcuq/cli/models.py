"""`mcuq models`."""

import click

from mcuq.cli.options import json_option, plugin_option, print_json


@click.command()
@click.argument("words", nargs=-1)
@plugin_option
@json_option
def models(words: tuple[str, ...], plugins: tuple[str, ...], as_json: bool) -> None:
    """List the registered models, or search them for WORDS."""
    from mcuq import registry
    from mcuq.report.console import terminal
    from mcuq.report.models import describe_model, print_models

    for plugin in plugins:
        registry.load_plugin(plugin)
    described = [describe_model(entry) for entry in registry.search(words)]
    if as_json:
        print_json({"format": 1, "models": described})
    else:
        print_models(terminal(), described, words)

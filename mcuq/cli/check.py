"""`mcuq check`."""

import click

from mcuq.cli.options import open_study, print_json, study_options


@click.command()
@study_options
def check(path: str, variant: str | None, plugins: tuple[str, ...], as_json: bool) -> None:
    """Validate a study, and show how it was understood."""
    understood = open_study(path, plugins, variant).check()
    if as_json:
        print_json(understood.to_dict())
        return
    from mcuq.report.check import print_understanding
    from mcuq.report.console import terminal

    print_understanding(terminal(), understood)

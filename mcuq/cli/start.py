"""`mcuq new`, `mcuq examples` and `mcuq schema`."""

import json
from dataclasses import asdict
from pathlib import Path

import click

from mcuq.base.messages import StudyError
from mcuq.cli.options import json_option, print_json


@click.command()
@click.argument("data", required=False, type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default=Path("study.toml"),
    metavar="PATH",
    help="A new .toml file, or a folder for study.toml. Default: study.toml.",
)
@click.option(
    "--set", "pairs", multiple=True, metavar="KEY=VALUE", help="A setting of the table, such as sheet=Runs. Repeatable."
)
@click.option("--table", is_flag=True, help="Read a workbook as a plain table, not as the model. --set does so too.")
def new(data: Path | None, out: Path, pairs: tuple[str, ...], table: bool) -> None:
    """Write a first study, for DATA: a data file, a folder of logs, or a workbook with formulas."""
    from mcuq.report.console import paragraph, printable, terminal
    from mcuq.start.choice import first_study
    from mcuq.start.draft import read_settings
    from mcuq.start.texts import plain_study
    from mcuq.start.writing import create_files

    if data is None and pairs:
        raise StudyError("a setting is for a data file. Name one, as in `mcuq new runs.csv`.", "--set")
    target = out if out.suffix.lower() == ".toml" else out / "study.toml"
    text, notes = (plain_study(), []) if data is None else first_study(data, target.parent, read_settings(pairs), table)
    create_files({target: text.encode(errors="replace")})
    guessed = "uncertainties" if "\n[workbook]\n" in text else "uncertainties and equations"
    click.echo(printable(f"Wrote {target}. Its {guessed} are placeholders: put in your own."))
    for note in notes:
        paragraph(terminal(), note, "!", "yellow")
    _next(target)


@click.command()
@click.argument("name", required=False)
@click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="Where to copy it. Default: ./NAME.")
@json_option
def examples(name: str | None, out: Path | None, as_json: bool) -> None:
    """List the shipped studies, or copy the one called NAME."""
    from mcuq.report.console import printable, table, terminal
    from mcuq.start.examples import copy_example, list_examples

    if name is not None:
        study = copy_example(name, out)
        if as_json:
            print_json({"format": 1, "study": str(study)})
            return
        click.echo(printable(f"Copied {name} to {study.parent}."))
        _next(study)
    elif out is not None:
        raise StudyError("name the example to copy, as in `mcuq examples swirl`.", "--out")
    elif as_json:
        print_json({"format": 1, "examples": [asdict(example) for example in list_examples()]})
    else:
        rows = (
            [example.name * (at == 0), file, title]
            for example in list_examples()
            for at, (file, title) in enumerate(example.studies.items())
        )
        table(terminal(), ["name", "study", "title"], rows, (0, 1, 2))
        click.echo("\n`mcuq examples NAME` copies one into the folder NAME.")


@click.command()
def schema() -> None:
    """Print a JSON Schema of the study file, for editors."""
    from mcuq.start.schema import study_schema

    click.echo(json.dumps(study_schema(), indent=2))


def _next(study: Path) -> None:
    from mcuq.report.console import printable, shell_path

    click.echo(printable(f"Next: mcuq run {shell_path(study)} --out report"))

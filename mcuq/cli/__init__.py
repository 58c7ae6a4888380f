"""The `mcuq` command. Its modules import the engine only when they run, so that `--help` starts at once."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence

import click

from mcuq.base.messages import StudyError
from mcuq.base.version import __version__
from mcuq.cli.check import check
from mcuq.cli.compare import compare
from mcuq.cli.models import models
from mcuq.cli.plan import plan
from mcuq.cli.run import run
from mcuq.cli.start import examples, new, schema

_OBJECTS_PER_COLLECTION = 20_000  # Python's 700 has it search the imported libraries for garbage again and again


@click.group(
    commands=[run, check, compare, plan, new, examples, models, schema],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="mcuq")
def cli() -> None:
    """Uncertainty of a measurement campaign, by linear propagation and Monte Carlo.

    STUDY is a TOML file, or a folder with study.toml. Exit status: 0 done, 2 bad input, 1 anything else.
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    _keep_every_sign()
    if arguments is None:  # the process is the command's own
        _collect_seldom()
    try:
        return int(cli.main(arguments, "mcuq", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except StudyError as error:
        return _fail(str(error), 2)
    except (click.Abort, KeyboardInterrupt):
        return _fail("Interrupted. No results were written.", 1)
    except MemoryError:
        return _fail("Out of memory. Ask for fewer outputs, or use fewer workers.", 1)
    except Exception as error:
        from mcuq.parallel.pools import WorkerError

        if os.environ.get("MCUQ_DEBUG"):
            raise
        if isinstance(error, WorkerError):
            return _fail(f"mcuq stopped: {error}", 1)
        return _fail(f"mcuq stopped: {type(error).__name__}: {error}\nSet MCUQ_DEBUG=1 to see where.", 1)


def _collect_seldom() -> None:
    """Spare the garbage collector most of its passes, and the last one at the exit, when all memory is freed anyway."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)


def _keep_every_sign() -> None:
    """Files and pipes get UTF-8: Windows would give them a code page, in which α and ṁ would both become "?".

    A terminal keeps its encoding, and shows the code of a sign that it lacks.
    """
    for output in (sys.stdout, sys.stderr):
        if hasattr(output, "reconfigure"):
            output.reconfigure(encoding=None if output.isatty() else "utf-8", errors="backslashreplace")


def _fail(message: str, status: int) -> int:
    from mcuq.report.console import printable

    click.echo(printable(message), err=True)
    return status

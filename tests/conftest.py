from pathlib import Path

import pytest
from hypothesis import settings

from mcuq.cli import main

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def studies():
    return ROOT / "studies"


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party data, which the repository does not hold."""
    if not SHARED.is_dir():
        pytest.skip("third-party data in ../shared is absent")
    return SHARED


@pytest.fixture
def command(capsys):
    """Run `mcuq ...` in this process; returns (exit status, standard output, standard error)."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run

"""How a method is asked to run."""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from mcuq.backends import Backends
from mcuq.parallel.workers import Workers
from mcuq.study.reader import plain
from mcuq.study.schema import Settings
from mcuq.study.validation import validate_section

Reporter = Callable[[str, int, int], None]  # (what is being done, how much is done, of how much at most)
_SEEDS = 2**31  # a new seed is short enough to be typed again


@dataclass(frozen=True)
class Request:
    """The study's settings with the caller's on top, and a seed for certain."""

    settings: Settings
    seed: int
    workers: Workers
    progress: Reporter | None = None
    backends: Backends = field(default_factory=Backends)


def make_request(
    written: Mapping[str, Any],
    stated: Mapping[str, Any],
    workers: int | Workers | None,
    progress: Reporter | None,
    evaluator: str | None = None,
) -> Request:
    """The settings `written` in a study, with those `stated` by the caller on top where they are not None."""
    overrides = plain({name: value for name, value in stated.items() if value is not None})
    settings = validate_section(Settings, {**written, **overrides})
    workers = workers if isinstance(workers, Workers) else Workers(workers)
    return Request(settings, seed_or_new(settings.seed), workers, progress, Backends(evaluator))


def seed_or_new(seed: int | None) -> int:
    return secrets.randbelow(_SEEDS) if seed is None else seed

"""Finding a registered model or regression."""

from collections.abc import Iterable

from mcuq.base.messages import StudyError, listing
from mcuq.registry import entries
from mcuq.registry.entries import Model, Regression
from mcuq.registry.plugins import LATER_MODELS, load_installed


def registered() -> dict[str, Model | Regression]:
    """Every model and regression, by name."""
    load_installed()
    return dict(sorted(entries.REGISTERED.items()))


def search(words: Iterable[str]) -> list[Model | Regression]:
    """The entry of this very name, or those whose name, arguments, description or citation hold all the words."""
    known = registered()
    words = list(words)
    if len(words) == 1 and words[0] in known:
        return [known[words[0]]]
    texts = {
        name: " ".join([name, *entry.units, entry.doc, entry.citation]).casefold() for name, entry in known.items()
    }
    return [known[name] for name, text in texts.items() if all(word.casefold() in text for word in words)]


def find(name: str) -> Model | Regression | None:
    """The entry of this name. The prefix may be left out where only one entry fits."""
    known = registered()
    if name in known:
        return known[name]
    # Models that came after the first release need their prefix, so that no short name changes its meaning.
    matches = [full for full in known if full.endswith(f".{name}") and not _is_from(known[full], LATER_MODELS)]
    # A user's model takes precedence over a shipped one of the same short name.
    candidates = [full for full in matches if not is_shipped(known[full])] or matches
    if len(candidates) > 1:
        raise StudyError(f'"{name}" could be any of {listing(candidates)}. Write the full name.')
    return known[candidates[0]] if candidates else None


def is_shipped(entry: Model | Regression) -> bool:
    return _is_from(entry, "mcuq_models") or _is_from(entry, LATER_MODELS)


def _is_from(entry: Model | Regression, package: str) -> bool:
    return isinstance(entry, Model) and entry.function.__module__.startswith(f"{package}.")

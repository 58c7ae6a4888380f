"""Reading a fit's section: its x, their names in a formula, and a registered regression written out."""

import re

from mcuq import registry
from mcuq.base.messages import StudyError, listing, suggest
from mcuq.expressions.syntax import NAME
from mcuq.registry import Regression
from mcuq.study.schema import FitSection

_BUILT_IN = ("line", "polynomial", "power_law")


NAMED_WEIGHTS = (None, "none", "uncertainty", "relative")


def x_texts(section: FitSection) -> list[str]:
    x = section.x
    return [x] if isinstance(x, str) else list(x.values() if isinstance(x, dict) else x)


def x_aliases(section: FitSection, regression: Regression | None = None) -> dict[str, int]:
    """The names by which a formula may call each x."""
    texts = x_texts(section)
    aliases = {"x": 0} if len(texts) == 1 else {f"x{k + 1}": k for k in range(len(texts))}
    own = regression.units if regression else section.x if isinstance(section.x, dict) else texts
    named = {name.strip(): k for k, name in enumerate(own) if re.fullmatch(NAME, name.strip())}
    return {name: k for name, k in (aliases | named).items() if name not in section.start}


def resolve(section: FitSection) -> tuple[FitSection, Regression | None]:
    """The section with a registered regression written out."""
    if (section.model is None) == (section.formula is None):
        raise StudyError(f"give either model ({listing(_BUILT_IN)} or a registered regression) or formula.")
    if not x_texts(section):
        raise StudyError("x names no quantity.")
    if section.model is None or section.model in _BUILT_IN:
        return section, None
    entry = registry.find(section.model)
    if not isinstance(entry, Regression):
        known = [name for name, item in registry.registered().items() if isinstance(item, Regression)]
        raise StudyError(f'there is no regression "{section.model}".{suggest(section.model, [*_BUILT_IN, *known])}')
    named = section.x if isinstance(section.x, dict) else dict(zip(entry.units, x_texts(section), strict=False))
    if set(named) != set(entry.units) or len(x_texts(section)) != len(entry.units):
        raise StudyError(f"{entry.name} takes as x: {listing(entry.units)}.")
    settings = {"x_unit": list(entry.units.values()), "y_unit": entry.returns, **entry.settings}
    settings |= section.model_dump(exclude={"model", "start"}, exclude_unset=True)
    settings |= {"x": [named[name] for name in entry.units], "start": {**settings.get("start", {}), **section.start}}
    return FitSection.model_validate(settings), entry

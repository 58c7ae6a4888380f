"""The order in which a study's equations and fits can be compiled."""

import re
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from mcuq.base.messages import StudyError, located
from mcuq.compiler.amount_expressions import expressions_in as amounts_in
from mcuq.compiler.inputs import instruments_of
from mcuq.compiler.program import needs
from mcuq.expressions.syntax import NAME, Expression, parse
from mcuq.fitting.section import NAMED_WEIGHTS, x_aliases, x_texts
from mcuq.fitting.starts import expressions_in
from mcuq.study.schema import EquationSection, ErrorSection, FitSection, InputSection, InstrumentSection, StudyFile


class Order:
    """`steps` are keys such as "equations.W", each after those that it uses.

    `uses` says what the value of each key rests on. `rests_on` adds what the sizes of an input's errors name.
    """

    def __init__(self, study: StudyFile) -> None:
        self.keys = _declared(study)
        self.sections: dict[str, EquationSection] = {}
        self.trees: dict[str, Expression] = {}
        self.uses: dict[str, tuple[str, ...]] = {f"inputs.{name}": () for name in study.inputs}
        for name, stated in study.equations.items():
            with located(f"equations.{name}"):
                self._equation(name, stated)
        for name, fit in study.fits.items():
            with located(f"fits.{name}"):
                self._fit(name, fit)
        self.inner = {name: self._inner(name) for name, section in self.sections.items() if section.solve is not None}
        for name, inner in self.inner.items():
            # An implicit equation takes in its inner equations, so it uses whatever they use from outside the loop.
            key = f"equations.{name}"
            loop = [key, *(f"equations.{step}" for step in inner)]
            self.uses[key] = tuple(dict.fromkeys(used for step in loop for used in self.uses[step] if used not in loop))
        self.steps = [key for key in _sorted(self.uses) if not key.startswith("inputs.")]
        self.rests_on = self.uses | {f"inputs.{name}": self._named_by_errors(study, name) for name in study.inputs}
        _sorted(self.rests_on)  # refuses an error that needs itself

    def used_by(self, *trees: Expression, but: frozenset[str] = frozenset()) -> tuple[str, ...]:
        """The keys of what these expressions name, apart from the names in `but`."""
        keys = (self._key_of(branch, but) for tree in trees for branch in tree.walk())
        return tuple(dict.fromkeys(key for key in keys if key))

    def _named_by_errors(self, study: StudyFile, name: str) -> tuple[str, ...]:
        """The keys that the expressions in an input's errors name. Its own name stands for its bare reading there."""
        entry = study.inputs[name]
        sections: dict[str, ErrorSection] = {}
        owners: dict[str, InputSection | InstrumentSection] = {f"inputs.{name}": entry}
        for instrument in instruments_of(entry):
            if instrument in study.instruments:
                owners[f"instruments.{instrument}"] = study.instruments[instrument]
        for key, owner in owners.items():
            sections |= {key: owner, **{f"{key}.errors.{label}": error for label, error in owner.errors.items()}}
        trees = []
        for key, section in sections.items():
            for form, stated in amounts_in(section):
                with located(f"{key}.{form}"):
                    trees.append(parse(stated.expression))
        return self.used_by(*trees, but=frozenset([name]))

    def _key_of(self, tree: Expression, hidden: frozenset[str]) -> str:
        """The key of what the top of a tree names, or nothing. Only a fit can be called, or have a dotted part."""
        name, dot, _ = str(tree.value).partition(".")
        key = "" if name in hidden else self.keys.get(name, "")
        is_fit = key.startswith("fits.")
        if tree.kind == "name" and (is_fit or not dot):
            return key
        if tree.kind == "call" and is_fit and not dot:
            return key
        return ""

    def _equation(self, name: str, stated: str | EquationSection) -> None:
        section = EquationSection.model_validate({"expression": stated}) if isinstance(stated, str) else stated
        if (section.expression is None) == (section.solve is None):
            raise StudyError("give either expression or solve.")
        if section.solve is None and (section.start is not None or section.bracket is not None):
            raise StudyError("start and bracket go with solve.")
        self.sections[name] = section
        self.trees[name] = parse(section.solve or section.expression or "", equation=section.solve is not None)
        guesses = [parse(text) for text in (section.start, *(section.bracket or ())) if isinstance(text, str)]
        self.uses[f"equations.{name}"] = self.used_by(self.trees[name], *guesses)

    def _fit(self, name: str, fit: FitSection) -> None:
        texts = [fit.y, *x_texts(fit), *expressions_in(fit)]
        if fit.where is not None:
            texts.append(fit.where)
        if fit.weights not in NAMED_WEIGHTS:
            texts.append(str(fit.weights))
        formula: tuple[str, ...] = ()
        if fit.formula:  # in which the parameters and the x values hide the study's names
            formula = self.used_by(parse(fit.formula), but=frozenset([*fit.start, *x_aliases(fit)]))
        self.uses[f"fits.{name}"] = tuple(dict.fromkeys([*self.used_by(*map(parse, texts)), *formula]))

    def _inner(self, name: str) -> list[str]:
        """The explicit equations that lead from an unknown to its own equation, in their order."""
        unknown = f"equations.{name}"
        explicit = {f"equations.{other}" for other, section in self.sections.items() if section.solve is None}
        uses = {key: used for key, used in self.uses.items() if key in explicit}
        _, *behind_residual = needs(uses | {unknown: self.uses[unknown]}, unknown)
        between = [key for key in behind_residual if unknown in needs(uses, key)]
        ordered = _sorted({key: tuple(used for used in uses[key] if used in between) for key in between})
        return [key.partition(".")[2] for key in ordered]


def _declared(study: StudyFile) -> dict[str, str]:
    """The key of each name that the study declares."""
    keys: dict[str, str] = {}
    for table in ("inputs", "equations", "fits"):
        for name in getattr(study, table):
            if not re.fullmatch(NAME, name) or name in ("and", "or"):
                raise StudyError("a name has letters, digits and _ only, and starts with no digit.", f"{table}.{name}")
            if keys.setdefault(name, f"{table}.{name}") != f"{table}.{name}":
                raise StudyError(f"{keys[name]} has this name too. Rename one.", f"{table}.{name}")
    return keys


def _sorted(uses: Mapping[str, tuple[str, ...]]) -> list[str]:
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        if inputs := [key for key in cycle if key.startswith("inputs.")]:
            start = cycle.index(inputs[0])
            path = " needs ".join(key.partition(".")[2] for key in [*cycle[start:-1], *cycle[: start + 1]])
            raise StudyError(
                f"these form a cycle: the error of {path}. An error's expression may name the input's own reading, "
                "columns, and whatever does not need this error. Write it in those.",
                inputs[0],
            ) from None
        path = " needs ".join(key.partition(".")[2] for key in cycle)
        raise StudyError(
            f'these form a cycle: {path}. For an implicit equation in one unknown, write x = {{ solve = "..." }}.',
            cycle[0],
        ) from None

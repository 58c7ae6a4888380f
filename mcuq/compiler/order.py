"""The order in which a study's equations and fits can be compiled."""

import re
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from mcuq.base.messages import StudyError, listing, located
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
        on_cells = tuple(Expression("name", name) for name, entry in study.inputs.items() if entry.cells is not None)
        for name in _cell_outputs(study):  # its tree only lists what it may use
            self.trees[name] = Expression("list", args=on_cells)
            self.uses[f"equations.{name}"] = self.used_by(self.trees[name])
        for name, stated in study.equations.items():
            with located(f"equations.{name}"):
                self._equation(name, stated)
        for name, fit in study.fits.items():
            with located(f"fits.{name}"):
                self._fit(name, fit)
        self.systems = self._systems()
        loops = {name: self.systems.get(name, (name,)) for name, section in self.sections.items() if section.solve}
        self.inner = {name: self._inner(unknowns) for name, unknowns in loops.items()}
        self.uses |= {f"equations.{name}": self._outside(name, unknowns) for name, unknowns in loops.items()}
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
        named = [*self.used_by(self.trees[name]), *self._guessed_from(section)]
        self.uses[f"equations.{name}"] = tuple(dict.fromkeys(named))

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

    def _systems(self) -> dict[str, tuple[str, ...]]:
        """For each unknown whose equation needs others that need it in turn: all of them, in the study's order."""
        unknowns = [name for name, section in self.sections.items() if section.solve]
        if len(unknowns) < 2:
            return {}
        uses = {f"equations.{name}": self.used_by(tree) for name, tree in self.trees.items()}
        reached = {name: set(needs(uses, f"equations.{name}")) for name in unknowns}
        # Two unknowns need each other just if they reach the same keys, since each reaches its own.
        systems = {name: tuple(other for other in unknowns if reached[other] == reached[name]) for name in unknowns}
        return {name: system for name, system in systems.items() if len(system) > 1}

    def _inner(self, names: tuple[str, ...]) -> list[str]:
        """The explicit equations that lead from these unknowns to their own equations, in their order."""
        unknowns = [f"equations.{name}" for name in names]
        explicit = {f"equations.{other}" for other, section in self.sections.items() if section.solve is None}
        uses = {key: used for key, used in self.uses.items() if key in explicit}
        _, *behind_residuals = needs(uses | {"": tuple(used for key in unknowns for used in self.uses[key])}, "")
        between = [key for key in behind_residuals if key in explicit and set(unknowns) & set(needs(uses, key))]
        ordered = _sorted({key: tuple(used for used in uses[key] if used in between) for key in between})
        return [key.partition(".")[2] for key in ordered]

    def _outside(self, name: str, unknowns: tuple[str, ...]) -> tuple[str, ...]:
        """An implicit equation takes in its inner equations, so it uses whatever they use from outside the loop.

        A system is solved at its first unknown, which the others therefore use.
        """
        loop = [f"equations.{step}" for step in (*unknowns, *self.inner[name])]
        if len(unknowns) > 1 and (named := [key for key in self._guessed_from(self.sections[name]) if key in loop]):
            raise StudyError(
                f"its start or bracket names {named[0].partition('.')[2]}, which is not known until the equations of "
                f"{listing(unknowns)} are solved together. Write it in inputs or numbers.",
                f"equations.{name}",
            )
        outside = tuple(dict.fromkeys(used for step in loop for used in self.uses[step] if used not in loop))
        return outside if name == unknowns[0] else (loop[0], *outside)

    def _guessed_from(self, section: EquationSection) -> tuple[str, ...]:
        """The keys that a start and a bracket name."""
        guesses = (section.start, *(section.bracket or ()))
        return self.used_by(*(parse(text) for text in guesses if isinstance(text, str)))


def _declared(study: StudyFile) -> dict[str, str]:
    """The key of each name that the study declares."""
    keys: dict[str, str] = {}
    for table in ("inputs", "equations", "fits"):
        for name in getattr(study, table):
            if not re.fullmatch(NAME, name) or name in ("and", "or"):
                raise StudyError("a name has letters, digits and _ only, and starts with no digit.", f"{table}.{name}")
            if keys.setdefault(name, f"{table}.{name}") != f"{table}.{name}":
                raise StudyError(f"{keys[name]} has this name too. Rename one.", f"{table}.{name}")
    for name in _cell_outputs(study):
        if not re.fullmatch(NAME, name) or name in ("and", "or"):
            raise StudyError("a name has letters, digits and _ only, and starts with no digit.", f"outputs.{name}")
        if name in keys:
            raise StudyError(f"{keys[name]} has this name too. Rename one.", f"outputs.{name}")
        keys[name] = f"equations.{name}"
    return keys


def _cell_outputs(study: StudyFile) -> list[str]:
    """The outputs that a workbook calculates. They count as equations, since others may name them."""
    return [name for name, section in study.outputs.items() if section.cells is not None]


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
        raise StudyError(f"these form a cycle: {path}. {_way_out(cycle)}", cycle[0]) from None


def _way_out(cycle: list[str]) -> str:
    if any(key.startswith("fits.") for key in cycle):
        return "A fit cannot be solved together with an equation that it needs."
    name = cycle[0].partition(".")[2]
    return (
        f'To solve them together, write one as {name} = {{ solve = "{name} = ...", start = ... }}, with its present '
        "expression after the equals sign. A start or a bracket cannot need its own unknown."
    )

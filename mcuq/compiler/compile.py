"""From a validated study and its tables to a Program."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mcuq.base.messages import Notice, listing
from mcuq.compiler.cell_checks import of_workbook
from mcuq.compiler.cell_steps import CellCompiler, CellSteps
from mcuq.compiler.data import Columns, Data, label_columns
from mcuq.compiler.equations import equation
from mcuq.compiler.hooks import NO_HOOKS, Hooks
from mcuq.compiler.inputs import Input, InputCompiler, instruments_of
from mcuq.compiler.long_outputs import listed
from mcuq.compiler.order import Order
from mcuq.compiler.outputs import Outputs
from mcuq.compiler.program import Output, Program, needs
from mcuq.compiler.surrogates import fit_surrogates
from mcuq.compiler.systems import solve_system
from mcuq.compiler.workbook import sheet_model
from mcuq.expressions.context import Context
from mcuq.expressions.costly import review_uses
from mcuq.expressions.mean_checks import check_means
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.scope import Scope
from mcuq.fitting.fit import Fit
from mcuq.sheets import Book
from mcuq.study.schema import StudyFile


@dataclass(frozen=True)
class Part:
    """A part of a study: outputs or expressions to report, and further keys of the study file to compile."""

    outputs: Sequence[str] = ()
    keys: Sequence[str] = ()


class Compiler:
    """Settles names, keys and units, and builds the graph. One study can be compiled many times, on other tables."""

    def __init__(self, study: StudyFile, book: Book | None = None) -> None:
        self.study = study
        self.order = Order(study)
        self.outputs = Outputs(study, self.order)
        self.labels = label_columns(study)
        self.workbook = sheet_model(book, study)
        self._has_compiled = False

    def needed(self, part: Part) -> list[str]:
        """The keys of the study file that a part rests on."""
        start = (*self.outputs.uses(part.outputs), *part.keys)
        rests_on = {**self.order.rests_on, "": start}
        for key, result in self.workbook.results.items() if self.workbook else ():
            rests_on[key] += tuple(f"inputs.{name}" for name in result.inputs)
        _, *keys = needs(rests_on, "")  # the empty key stands for the part itself
        return keys

    def compile(self, tables: Mapping[str, Columns], hooks: Hooks = NO_HOOKS, part: Part | None = None) -> Program:
        """The whole study, of which every equation is checked, needed or not; or just what a part of it needs."""
        is_first, self._has_compiled = not self._has_compiled, True
        if is_first and hooks is not NO_HOOKS and self.study.workbook and self.study.workbook.scatter:
            self.compile(tables)  # the scatter about a workbook's lines is that of the study as written
        needed = set(self.order.uses if part is None else self.needed(part))
        study = self.study if part is None else self._with_inputs(needed)
        with np.errstate(all="ignore"):
            data = Data(tables, self.labels, self.workbook)
            scope, inputs, fits, cells = self._build(study, needed, data, hooks, {}, checked=part is None)
            outputs = self._make_outputs(scope, fits, part)
            if part is None:  # a plan compiles its parts many times
                review_uses(scope.context)
                fit_surrogates(scope.context, [output.node for output in outputs])
        uses = self._uses(inputs, outputs)
        for key, used in cells.uses.items():
            uses[key] = (*uses[key], *used) if key.startswith("inputs.") else used
        if part is None:
            with np.errstate(all="ignore"):
                check_means(scope.context, {f"outputs.{output.name}": output.node for output in outputs}, uses)
        notices = [notice for table in tables.values() for notice in table.notices]
        sizes = {key: used for key, used in self.order.rests_on.items() if key.startswith("inputs.")}
        with_sizes = {key: (*used, *sizes.get(key, ())) for key, used in uses.items()}
        if self.workbook and part is None:
            reached = {key for output in outputs for key in needs(with_sizes, f"outputs.{output.name}")}
            notices += of_workbook(self.workbook, reached)
        notices += _notices(scope.context, with_sizes, [output.name for output in outputs])
        return Program(
            scope,
            study.settings,
            inputs,
            scope.quantities,
            fits,
            tuple(outputs),
            uses,
            tuple(notices),
            cells=cells.quantities,
        )

    def _build(
        self,
        study: StudyFile,
        needed: Collection[str],
        data: Data,
        hooks: Hooks,
        apart: dict[frozenset[str], Scope],
        checked: bool = False,
    ) -> tuple[Scope, dict[str, Input], dict[str, Fit], CellSteps]:
        """A new graph, of this study's inputs and of the equations and fits that are needed.

        `apart` keeps the graphs that were built for the expressions in errors, by the keys that each holds.
        """

        def scope_of_errors(name: str) -> Scope:
            keys = frozenset(needs(self.order.rests_on, f"inputs.{name}")[1:])
            if keys not in apart:
                apart[keys], *_ = self._build(self._with_only(keys), keys, data, hooks, apart)
            return apart[keys]

        context = Context(study.settings.student_t)
        context.epoch = data.epoch
        fits: dict[str, Fit] = {}
        inputs = InputCompiler(context, data, study, hooks, scope_of_errors).compile()
        scope = Scope(context, {name: entry.quantity for name, entry in inputs.items()}, fits, function=study.function)
        solved: dict[str, Quantity] = {}  # the unknowns of systems
        cells = CellSteps()
        if self.workbook:
            cells = CellCompiler(self.workbook, scope, inputs, hooks, checked).compile(needed)
        for key in (key for key in self.order.steps if key in needed and key not in cells.uses):
            name = key.partition(".")[2]
            with context.at(key):
                if name in study.fits:
                    fits[name] = hooks.fit(scope, name, study.fits[name])
                elif name in self.order.systems:
                    if name not in solved:
                        solved |= solve_system(scope, self.order, self.order.systems[name])
                    scope.quantities[name] = hooks.quantity(context, key, solved[name])
                else:
                    scope.quantities[name] = hooks.quantity(context, key, equation(scope, self.order, name))
        return scope, inputs, fits, cells

    def _with_only(self, keys: Collection[str]) -> StudyFile:
        """The study with just these inputs, their instruments, and the correlations among their sources."""
        study = self.study
        inputs = {name: section for name, section in study.inputs.items() if f"inputs.{name}" in keys}
        used = {name for section in inputs.values() for name in instruments_of(section)}
        instruments = {name: section for name, section in study.instruments.items() if name in used}
        correlations = []
        for section in study.correlations:
            between = [source for source in section.between if source.partition(".")[0] in {*inputs, *instruments}]
            correlations.append(section.model_copy(update={"between": between}))
        return study.model_copy(update={"inputs": inputs, "instruments": instruments, "correlations": correlations})

    def _make_outputs(self, scope: Scope, fits: Mapping[str, Fit], part: Part | None) -> list[Output]:
        texts = (
            listed(scope, self.study, self.outputs.default_names(fits))
            if part is None
            else list(dict.fromkeys(part.outputs))
        )
        outputs = []
        for text in texts:
            # An expression that a method asks for has no key in the study file; the method says where it stands.
            is_named = part is None or text in self.study.outputs or text in self.order.keys
            with scope.context.at(f"outputs.{text}" if is_named else ""):
                outputs.append(self.outputs.make(scope, text))
        return outputs

    def _with_inputs(self, needed: Collection[str]) -> StudyFile:
        """The study with only the inputs that are needed, and without the instruments that only the others use."""
        study = self.study
        if study.correlations:  # they may name any source
            return study
        inputs = {name: section for name, section in study.inputs.items() if f"inputs.{name}" in needed}
        left_out = {name for section in study.inputs.values() for name in instruments_of(section)}
        left_out -= {name for section in inputs.values() for name in instruments_of(section)}
        instruments = {name: section for name, section in study.instruments.items() if name not in left_out}
        return study.model_copy(update={"inputs": inputs, "instruments": instruments})

    def _uses(self, inputs: Mapping[str, Input], outputs: Sequence[Output]) -> dict[str, tuple[str, ...]]:
        """What each key of the study file names directly."""
        uses = self.order.uses | {f"outputs.{output.name}": self.outputs.uses([output.name]) for output in outputs}
        for name, entry in inputs.items():
            instruments = (_section_of(use.key) for use in entry.errors if use.key.startswith("instruments."))
            uses[f"inputs.{name}"] = tuple(dict.fromkeys(instruments))
        return uses


def _section_of(key: str) -> str:
    """Such as "inputs.T" for "inputs.T.errors.drift"."""
    return ".".join(key.split(".")[:2])


def _notices(context: Context, uses: Mapping[str, tuple[str, ...]], outputs: list[str]) -> list[Notice]:
    """The warnings, but for those about equations that no output needs."""
    needed = {name: set(needs(uses, f"outputs.{name}")) for name in outputs}
    notices = []
    for key, code, message in context.warnings:
        section = key if key in uses else _section_of(key)
        concerned = tuple(name for name in outputs if section in needed[name])
        if concerned or section not in uses:
            notices.append(Notice(code, f"{key}: {message}" if key else message, concerned))
    for copula in context.copulas:
        if len({id(source.estimate) for source in copula.sources}) > 1:
            names = listing(source.name for source in copula.sources)
            message = f"{names} are correlated but differ in degrees of freedom, so the effective dof is approximate."
            notices.append(Notice("correlated_dof", message))
    return notices

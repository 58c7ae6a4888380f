"""The study as the planner takes it: with its runs in one table, or a stand-in for them where none are made yet."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mcuq.base.messages import Notice, StudyError, listing, located, suggest
from mcuq.compiler.data import label_columns, number_columns
from mcuq.compiler.order import Order
from mcuq.compiler.program import needs
from mcuq.compiler.statement import FORMS
from mcuq.expressions.syntax import parse
from mcuq.fitting.section import resolve, x_texts
from mcuq.methods.plan.runs import Runs
from mcuq.registry import load_plugin
from mcuq.study.plan_schema import PlanSection
from mcuq.study.reader import expand, find_study, read_document, validate
from mcuq.study.schema import InputSection, InstrumentSection, StudyFile
from mcuq.study.variants import apply_variant, files_of_variants
from mcuq.tables import Table, read_table
from mcuq.tables.patterns import find_files
from mcuq.units.stated import split_number
from mcuq.units.unit import parse_unit


@dataclass(frozen=True)
class Draft:
    """A study that need not compile, since it may have no data yet."""

    document: Mapping[str, Any]
    folder: Path = Path()
    file: Path | None = None
    plugins: tuple[Path, ...] = ()
    variant: str | None = None
    tables: Mapping[str, Table] = field(default_factory=dict)  # those that are read already
    spared: tuple[Path, ...] = ()  # the data of the study that this is a variant of, and of its other variants

    @classmethod
    def read(cls, path: str | Path, plugins: Iterable[str | Path] = (), variant: str | None = None) -> "Draft":
        files = tuple(map(Path, plugins))
        for plugin in files:
            load_plugin(plugin)
        file, spared = find_study(path), list[Path]()
        with located(file=str(file)):
            document = read_document(file)
            if variant is not None:
                validate(document)
                as_written = {**document, "variants": {"": {}}}
                spared = [*files_of_variants(document, file.parent), *files_of_variants(as_written, file.parent)]
                document = apply_variant(document, variant)
        return cls(document, file.parent, file, files, variant, spared=tuple(spared))


class Subject:
    """`runs` is the table that plans add to. Without data it holds one typical run for each group.

    `edits` are the changes that the study file needs before it can read a run sheet.
    """

    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.spec = validate(draft.document)
        self.plan = self.spec.plan or PlanSection.model_validate({})
        self.notices: list[Notice] = []
        self.edits: list[str] = []
        self.runs: Runs | None = None
        self.measured = True
        self.untyped: dict[str, str] = {}  # columns that have no typical reading, and their inputs
        self.settled: set[str] = set()  # those of them that a design fixes
        self._document = expand(draft.document)
        self._order = Order(self.spec)
        self.tables, absent = self._read_tables()
        self.notices += [notice for table in self.tables.values() for notice in table.notices]
        if (named := self.plan.data) is not None and self.spec.data and named not in self.spec.data:
            raise StudyError(f'there is no table "{named}".{suggest(named, self.spec.data)}', "plan.data")
        design, budget = self.plan.design, self.plan.budget
        adds_runs = design is not None or (budget is not None and any(o.runs for o in budget.options.values()))
        feeding = self._feeding() if adds_runs else []
        has_rows = any(_columns(self.spec, name) for name in feeding)
        lists = [name for name in feeding if isinstance(self.spec.inputs[name].value, list | dict)]
        if not self.spec.data and any(_columns(self.spec, name) for name in self.spec.inputs):
            absent = ["runs"] if design or self.plan.typical else []
        if absent:
            self._stand_in(absent[0])
        elif has_rows:
            self._take_table(feeding)
        elif lists:
            self._gather_lists(lists)
        elif design is not None:
            self._stand_in(self._free_name())
        if self.measured and self.plan.typical:
            self.notices.append(Notice("unused", "plan.typical is not used, since the study has its readings."))

    @property
    def files(self) -> tuple[Path, ...]:
        data = (file for table in self.tables.values() for file in table.files)
        return tuple(dict.fromkeys([*filter(None, [self.draft.file]), *data, *self.draft.plugins]))

    @property
    def protected(self) -> tuple[Path, ...]:
        """These files, and the data of the study as written and of all its variants."""
        draft = self.draft
        return tuple(dict.fromkeys([*self.files, *draft.spared, *files_of_variants(draft.document, draft.folder)]))

    @property
    def factors(self) -> list[str]:
        """The expressions that the design sets."""
        design = self.plan.design
        if design is None:
            return []
        if design.fit is None:
            if not isinstance(design.range, dict) or design.layout == "optimal":
                raise StudyError(
                    "name the fit to design for. Without one, choose a layout and give range by input, as in "
                    'layout = "factorial", range = { speed = [1, 5] }.',
                    "plan.design.fit",
                )
            return list(design.range)
        if design.fit not in self.spec.fits:
            raise StudyError(f'there is no fit "{design.fit}".{suggest(design.fit, self.spec.fits)}', "plan.design.fit")
        with located(f"fits.{design.fit}"):
            return x_texts(resolve(self.spec.fits[design.fit])[0])

    def inputs_of(self, *texts: str) -> list[str]:
        """The inputs that these expressions rest on, but for those behind a fit."""
        uses = {key: used for key, used in self._order.uses.items() if not key.startswith("fits.")}
        found = needs(uses | {"": self._order.used_by(*map(parse, texts))}, "")
        return [key.partition(".")[2] for key in found if key.startswith("inputs.")]

    def require_typical(self, inputs: Iterable[str], planned: bool) -> None:
        """Refuse inputs whose readings nothing gives. In `planned` runs, the design gives some."""
        lacking = {name for column, name in self.untyped.items() if not (planned and column in self.settled)}
        if names := [name for name in inputs if name in lacking]:
            raise StudyError(
                f"there are no data, so give a typical reading of {listing(names)}, as in {names[0]} = 1.5.",
                "plan.typical",
            )

    def _axes(self) -> list[str]:
        design = self.plan.design
        return [*self.factors, *([self.spec.fits[design.fit].y] if design and design.fit else [])]

    def _feeding(self) -> list[str]:
        with located("plan.design"):
            return self.inputs_of(*self._axes()) if self.plan.design else list(self.spec.inputs)

    def _read_tables(self) -> tuple[dict[str, Table], list[str]]:
        tables, absent = dict(self.draft.tables), list[str]()
        for name, section in self.spec.data.items():
            if name in tables:
                continue
            with located(f"data.{name}"):
                may_lack = (self.plan.design or self.plan.typical) and self.plan.data in (None, name) and not absent
                if may_lack and not _exists(section.file, self.draft.folder):
                    absent.append(name)
                    continue
                try:
                    tables[name] = read_table(section, self.draft.folder, number_columns(self.spec, name))
                except StudyError as error:
                    if not _exists(section.file, self.draft.folder):
                        error.problem += " To plan before there are data, add [plan.typical] or [plan.design]."
                    raise
        return tables, absent

    def _free_name(self) -> str:
        return next(name for name in ("runs", "planned", "planned_runs") if name not in self.spec.data)

    def _take_table(self, feeding: Sequence[str]) -> None:
        name = self.plan.data
        if name is not None and name not in self.tables:
            raise StudyError(f'there is no table "{name}".{suggest(name, self.tables)}', "plan.data")
        holders = [
            table
            for table in self.tables
            if any(self._is_in(each, table) and self.spec.inputs[each].keys is None for each in feeding)
        ]
        if name is None and len(holders) > 1:
            raise StudyError(f'say which table holds the runs, as in data = "{holders[0]}".', "plan.data")
        if name := name or next(iter(holders), None):
            labels = {*label_columns(self.spec), *self.plan.where}
            with located(f"data.{name}"):
                self.runs = Runs.of(name, self.tables[name], number_columns(self.spec, name), labels)

    def _is_in(self, name: str, table: str) -> bool:
        columns = _columns(self.spec, name)
        return bool(columns) and self.spec.inputs[name].data in (None, table) and self.tables[table].has(columns[0])

    def _gather_lists(self, names: Sequence[str]) -> None:
        """Make a table of the lists that run along one key."""
        keys = {self.spec.inputs[name].along for name in names}
        key, table = self.spec.inputs[names[0]].along, self._free_name()
        if len(keys) > 1 or key is None:
            raise StudyError("to add runs, the lists must run along one key. Put the runs in a data file.", "plan")
        tags: list[Any] = []
        values: dict[str, Any] = {}
        for name, entry in self._document["inputs"].items():
            if entry.get("along") != key or not isinstance(entry.get("value"), list | dict):
                continue
            listed = entry.pop("value")
            own = list(listed) if isinstance(listed, dict) else entry.pop("labels", list(range(1, len(listed) + 1)))
            tags = tags or own
            if list(map(str, own)) != list(map(str, tags)) or len(own) != len(listed):
                raise StudyError(f"to add runs, every list along {key} needs the same labels.", f"inputs.{name}")
            values[name] = list(listed.values()) if isinstance(listed, dict) else listed
            del entry["along"]
            entry |= {"column": name, "data": table}
            for label, error in {"": entry, **entry.get("errors", {})}.items():
                for form in (form for form in FORMS[:3] if isinstance(error.get(form), list)):
                    if any(isinstance(size, str) for size in error[form]) or len(error[form]) != len(tags):
                        raise StudyError(f"to add runs, {form} must list one plain number a run.", f"inputs.{name}")
                    column = "_".join(filter(None, [form, name, label]))
                    values[column], error[form] = error[form], {"column": column}
                    self.edits.append(f'give inputs.{name} {form} = {{ column = "{column}" }} for its list')
            self.edits.append(f'give inputs.{name} column = "{name}" in place of value and along')
        self._declare(table, [key])
        arrays = {column: np.array(listed, dtype=float) for column, listed in values.items()}
        units = {name: self.spec.inputs[name].unit for name in values if name in self.spec.inputs}
        count = len(tags)
        labels = {key: np.array(tags, dtype=object)}
        self.runs = Runs(table, (key,), labels, arrays, units, np.arange(count), np.zeros(count, dtype=bool))

    def _declare(self, table: str, keys: list[str] | None) -> None:
        """Take the changed document, with this table in it."""
        if table not in self.spec.data:
            self._document.setdefault("data", {})[table] = {"keys": keys} if keys else {}
            listed = f", keys = [{listing(f'{chr(34)}{key}{chr(34)}' for key in keys)}]" if keys else ""
            self.edits.insert(0, f'add [data.{table}] with file = "run_sheet.csv"{listed}')
        self.spec = validate(self._document)

    def _stand_in(self, table: str) -> None:
        """One typical run for each group."""
        self.measured = False
        typical = dict(self.plan.typical)
        for name in set(typical) - set(self.spec.inputs):
            raise StudyError(f'there is no input "{name}".{suggest(name, self.spec.inputs)}', "plan.typical")
        single = [name for name in self.spec.inputs if isinstance(self.spec.inputs[name].value, float | str)]
        read = {name for name in single if name in typical}
        for text in self._axes():
            own = self.inputs_of(text)
            if not any(_columns(self.spec, name) or name in read for name in own):
                uncertain = [name for name in own if name in single and _has_errors(self.spec, name)]
                if len(own if len(own) == 1 else uncertain) != 1:
                    raise StudyError(
                        f"say which of {listing(own) or 'the inputs'} each run reads for {text}: give each such input "
                        "a typical reading here, or a column in place of its value.",
                        "plan.typical",
                    )
                read.add((uncertain or own)[0])
        for name in sorted(read):
            entry = self._document["inputs"][name]
            typical.setdefault(name, entry.pop("value", 1.0))
            entry.pop("value", None)
            entry |= {"column": name, "data": table}
            if isinstance(value := self.spec.inputs[name].value, str) and (unit := split_number(value)[1]):
                entry.setdefault("unit", unit)
            self.edits.append(f'give inputs.{name} column = "{name}" in place of its value')
        self._declare(table, None)
        self._typical_runs(table, typical)
        file = self.spec.data[table].file
        cause = f'"{file}" does not exist' if file else "the study has no runs"
        self.notices.append(Notice("no_data", f"{cause}, so every figure rests on assumed readings and errors."))

    def _typical_runs(self, table: str, typical: Mapping[str, float | str]) -> None:
        section = self.spec.data[table]
        keys = tuple(section.keys or ["row"])
        choices = {key: each if isinstance(each, list) else [each] for key, each in self.plan.where.items()}
        for key in {key for fit in self.spec.fits.values() for key in fit.by} - set(choices):
            raise StudyError(
                f'without data, name the groups here, as in where = {{ {key} = ["a", "b"] }}.', "plan.where"
            )
        groups = list(itertools.product(*choices.values()))
        if not groups:
            raise StudyError("needs at least one label.", "plan.where")
        count = len(groups)
        tags = {key: np.array([group[i] for group in groups], dtype=object) for i, key in enumerate(choices)}
        tags |= {key: np.arange(1, count + 1).astype(object) for key in keys if key not in tags}
        entries: list[InputSection | InstrumentSection] = [*self.spec.inputs.values(), *self.spec.instruments.values()]
        elsewhere = [*self.tables.values()]
        for error in (error for entry in entries for error in (entry, *entry.errors.values())):
            for key in set(error.per or ()) - set(tags) - {entry.along for entry in self.spec.inputs.values()}:
                if not any(other.has(key) for other in elsewhere):
                    tags[key] = np.ones(count, dtype=int).astype(object)  # such as one day for all runs
        values, units = {}, dict[str, str | None]()
        for name, entry in self.spec.inputs.items():
            for column in _columns(self.spec, name):
                if entry.data == table or (entry.data is None and not any(other.has(column) for other in elsewhere)):
                    with located(f"plan.typical.{name}"):
                        number, units[column] = _reading(typical.get(name, 1.0), section.units.get(column, entry.unit))
                    values[column] = np.full(count, number)
                    self.untyped |= {} if name in typical else {column: name}
        self.runs = Runs(table, keys, tags, values, units, np.full(count, -1), np.zeros(count, dtype=bool))


def _reading(stated: float | str, unit: str | None) -> tuple[float, str | None]:
    """A typical reading as a number in the column's unit, which is its own where the study gives none."""
    number, own = split_number(stated) if isinstance(stated, str) else (stated, "")
    if not own or unit is None:
        return number, own or unit
    given, wanted = parse_unit(own), parse_unit(unit)
    if not given.matches(wanted):
        raise StudyError(f"this is {given.described}, but the input is {wanted.described}.")
    return (number * given.factor + given.offset - wanted.offset) / wanted.factor, unit


def _columns(spec: StudyFile, name: str) -> list[str]:
    section = spec.inputs[name]
    return section.columns or ([section.column] if section.column else [])


def _has_errors(spec: StudyFile, name: str) -> bool:
    section = spec.inputs[name]
    return bool(section.errors or section.instrument or any(getattr(section, form) is not None for form in FORMS))


def _exists(file: str | None, folder: Path) -> bool:
    if not file:
        return False
    if not set(file) & set("*{"):
        return (folder / file).exists()
    try:
        return bool(find_files(file, folder))
    except StudyError:
        return False

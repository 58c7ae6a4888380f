"""The experiment to be planned: a study with its runs in one table, or a stand-in for them where none are made yet."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from mcuq.base.messages import Notice, StudyError, listing, located, suggest
from mcuq.compiler.data import label_columns, number_columns
from mcuq.compiler.order import Order
from mcuq.compiler.program import needs
from mcuq.expressions.syntax import parse
from mcuq.fitting.section import resolve, x_texts
from mcuq.methods.plan.draft import Draft
from mcuq.methods.plan.listed_runs import gather_lists
from mcuq.methods.plan.runs import Runs
from mcuq.methods.plan.sections import columns_of, names_in
from mcuq.methods.plan.typical_runs import PLACEHOLDER, inputs_read_each_run, typical_runs
from mcuq.sheets import read_workbook_of
from mcuq.study.plan_schema import PlanSection
from mcuq.study.reader import expand, validate
from mcuq.study.variants import files_of_variants
from mcuq.tables import Table, read_table
from mcuq.tables.epochs import on_one_clock
from mcuq.tables.patterns import find_files
from mcuq.units.stated import split_number


class Experiment:
    """A validated study and its tables.

    `runs` is the table that plans add to. Where the study is not `measured`, it holds one typical run for each group.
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
        self.without_typical: dict[str, str] = {}  # the columns that have no typical reading, and their inputs
        self.set_by_design: set[str] = set()  # the columns whose readings a design fixes
        self._document = expand(draft.document)
        self._order = Order(self.spec)
        self.book = read_workbook_of(self.spec, draft.folder)
        self.tables, absent = self._read_tables()
        self.notices += [notice for table in self.tables.values() for notice in table.notices]
        named = self.plan.data
        if named is not None and self.spec.data and named not in self.spec.data:
            raise StudyError(f'there is no table "{named}".{suggest(named, self.spec.data)}', "plan.data")
        self._find_runs(absent)
        if self.measured and self.plan.typical:
            self.notices.append(Notice("unused", "plan.typical is not used, since the study has its readings."))

    @property
    def files(self) -> tuple[Path, ...]:
        """The study file, its data files and its plugins."""
        study_file = [self.draft.file] if self.draft.file else []
        data = (file for table in self.tables.values() for file in table.files)
        workbook = [self.book.path] if self.book else []
        return tuple(dict.fromkeys([*study_file, *data, *workbook, *self.draft.plugins]))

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
        return names_in("inputs", needs(uses | {"": self._order.used_by(*map(parse, texts))}, ""))

    def require_typical(self, inputs: Iterable[str], planned: bool) -> None:
        """Refuse inputs whose readings nothing gives. In `planned` runs, the design gives some."""
        given = self.set_by_design if planned else set()
        lacking = {name for column, name in self.without_typical.items() if column not in given}
        if names := [name for name in inputs if name in lacking]:
            raise StudyError(
                f"there are no data, so give a typical reading of {listing(names)}, as in {names[0]} = 1.5.",
                "plan.typical",
            )

    def _axes(self) -> list[str]:
        """The expressions of the design's factors, and of its fit's y."""
        design = self.plan.design
        axes = list(self.factors)
        if design and design.fit:
            axes.append(self.spec.fits[design.fit].y)
        return axes

    def _inputs_of_new_runs(self) -> list[str]:
        """The inputs that new runs would read. There are none if the plan adds no runs."""
        if self.plan.design is not None:
            with located("plan.design"):
                return self.inputs_of(*self._axes())
        budget = self.plan.budget
        if budget is not None and any(option.runs for option in budget.options.values()):
            return list(self.spec.inputs)
        return []

    def _read_tables(self) -> tuple[dict[str, Table], str | None]:
        """The tables that have data, and the name of the one that is still to be measured, if there is one."""
        tables = dict(self.draft.tables)
        absent = None
        can_stand_in = bool(self.plan.design or self.plan.typical)
        for name, section in self.spec.data.items():
            if name in tables:
                continue
            with located(f"data.{name}"):
                may_be_absent = can_stand_in and self.plan.data in (None, name) and absent is None
                if may_be_absent and not _exists(section.file, self.draft.folder):
                    absent = name
                    continue
                try:
                    tables[name] = read_table(section, self.draft.folder, number_columns(self.spec, name))
                except StudyError as error:
                    if not _exists(section.file, self.draft.folder):
                        error.problem += " To plan before there are data, add [plan.typical] or [plan.design]."
                    raise
        return on_one_clock(tables), absent

    def _find_runs(self, absent: str | None) -> None:
        """Take the runs from a table or from the study's lists, or else make a stand-in where the plan needs one."""
        sections = self.spec.inputs
        inputs = self._inputs_of_new_runs()
        lists = [name for name in inputs if isinstance(sections[name].value, list | dict)]
        reads_undeclared_table = not self.spec.data and any(map(columns_of, sections.values()))
        if reads_undeclared_table and (self.plan.design or self.plan.typical):
            absent = "runs"
        if absent is not None:
            self._stand_in(absent)
        elif any(columns_of(sections[name]) for name in inputs):
            self._take_table(inputs)
        elif lists:
            self._take_lists(lists)
        elif self.plan.design is not None:
            self._stand_in(self._free_name())

    def _free_name(self) -> str:
        """A name for a table that the study does not have."""
        return next(name for name in ("runs", "planned", "planned_runs") if name not in self.spec.data)

    def _take_table(self, inputs: Sequence[str]) -> None:
        """Take the table that plan.data names, or else the only one in which these inputs change from row to row."""
        name = self.plan.data
        if name is not None and name not in self.tables:
            raise StudyError(f'there is no table "{name}".{suggest(name, self.tables)}', "plan.data")
        holders = [table for table in self.tables if any(self._is_read_each_row(each, table) for each in inputs)]
        if name is None and len(holders) > 1:
            raise StudyError(f'say which table holds the runs, as in data = "{holders[0]}".', "plan.data")
        name = name or next(iter(holders), None)
        if name:
            labels = {*label_columns(self.spec), *self.plan.where}
            with located(f"data.{name}"):
                self.runs = Runs.of(name, self.tables[name], number_columns(self.spec, name), labels)

    def _is_read_each_row(self, name: str, table: str) -> bool:
        section = self.spec.inputs[name]
        columns = columns_of(section)
        is_in_table = bool(columns) and section.data in (None, table) and self.tables[table].has(columns[0])
        return is_in_table and section.keys is None

    def _take_lists(self, names: Sequence[str]) -> None:
        """Make a table of these inputs' lists, and of all others along the same key."""
        key = self.spec.inputs[names[0]].along
        if key is None or any(self.spec.inputs[name].along != key for name in names):
            raise StudyError("to add runs, the lists must run along one key. Put the runs in a data file.", "plan")
        table = self._free_name()
        self.runs, edits = gather_lists(self._document["inputs"], self.spec, key, table)
        self.edits += edits
        self._declare(table, key)

    def _declare(self, table: str, key: str | None = None) -> None:
        """Add this table to the changed document if it lacks it, and take that document for the study."""
        if table not in self.spec.data:
            self._document.setdefault("data", {})[table] = {"keys": [key]} if key else {}
            keys = f', keys = ["{key}"]' if key else ""
            self.edits.insert(0, f'add [data.{table}] with file = "run_sheet.csv"{keys}')
        self.spec = validate(self._document)

    def _stand_in(self, table: str) -> None:
        """Take one typical run for each group in place of this table."""
        self.measured = False
        typical = dict(self.plan.typical)
        for name in set(typical) - set(self.spec.inputs):
            raise StudyError(f'there is no input "{name}".{suggest(name, self.spec.inputs)}', "plan.typical")
        axes = {text: self.inputs_of(text) for text in self._axes()}
        for name in sorted(inputs_read_each_run(self.spec, typical, axes)):
            entry = self._document["inputs"][name]
            typical.setdefault(name, entry.pop("value", PLACEHOLDER))
            entry |= {"column": name, "data": table}
            value = self.spec.inputs[name].value
            if isinstance(value, str) and (unit := split_number(value)[1]):
                entry.setdefault("unit", unit)
            self.edits.append(f'give inputs.{name} column = "{name}" in place of its value')
        self._declare(table)
        self.runs, self.without_typical = typical_runs(self.spec, self.plan, table, typical, self.tables.values())
        file = self.spec.data[table].file
        cause = f'"{file}" does not exist' if file else "the study has no runs"
        self.notices.append(Notice("no_data", f"{cause}, so every figure rests on assumed readings and errors."))


def _exists(file: str | None, folder: Path) -> bool:
    """Whether there is a file of this name, or any that matches this pattern."""
    if not file:
        return False
    if not set(file) & set("*{"):
        return (folder / file).exists()
    try:
        return bool(find_files(file, folder))
    except StudyError:
        return False

"""Where a study's settings and its data file disagree in a way that may be meant."""

from collections.abc import Collection, Iterator, Sequence

from mcuq.base.messages import Notice, listing
from mcuq.tables.cells import clean
from mcuq.tables.columns import FileColumns
from mcuq.tables.headers import DIMENSIONLESS, Header, is_unclear, is_unit, same_unit, unit_problem, unit_text
from mcuq.tables.loose_units import header_unit, loose_units, named_columns, surest
from mcuq.tables.section import DataSection
from mcuq.tables.unit_hints import scale_in

_LONGEST_SYMBOL = 2  # a name of more letters is a word
_CHANGED_BY_CAPITALS = ("S", "MS", "MV", "MA", "MW")  # what s, ms, mV, mA and mW become


def setting_notices(
    name: str, files: Sequence[FileColumns], section: DataSection, used: Collection[str]
) -> Iterator[Notice]:
    """The notices of the table called `name`. Its first file speaks for the headers of all."""
    yield from _unused_renames(name, files, section)
    first = files[0]
    yield from _overridden_units(name, first, section)
    beside = [header.name for header in first.region.headers]
    settled = {index for column in section.units for index in named_columns(clean(column), first.region.headers)}
    for column in sorted(used):
        matches = named_columns(clean(column), first.region.headers)
        if len(matches) == 1:
            header = first.columns[matches[0]].header
            unit = header_unit(header, clean(column), beside)
            yield from _header_notices(name, column, header._replace(unit=unit))
            if matches[0] not in settled:
                yield from _scaled_header(name, column, header, beside)


def _scaled_header(name: str, column: str, header: Header, beside: Collection[str]) -> Iterator[Notice]:
    """A power of ten beside a unit that is read, as in `d x 10^-3 (m)`. Writers mean it in either direction."""
    loose = surest(loose_units(header.name, beside))
    unit = header.unit or (loose.text if loose else None)
    if unit and not unit_problem(unit) and (scale := scale_in(header.name)):
        yield Notice(
            "unit_unread",
            f'{name}: the header "{header.written}" has the factor "{scale}", which is not applied. State the unit '
            f'that the numbers are in, as units = {{ "{column}" = "..." }} on the table.',
        )


def _unused_renames(name: str, files: Sequence[FileColumns], section: DataSection) -> Iterator[Notice]:
    renamed = set().union(*(file.renamed for file in files))
    for column, mapping in section.rename.items():
        if unused := [f'"{old}"' for old in mapping if (column, old) not in renamed]:
            yield Notice("unused_rename", f'rename: column "{column}" of {name} has no label {listing(unused)}.')


def _overridden_units(name: str, file: FileColumns, section: DataSection) -> Iterator[Notice]:
    for column, text in section.units.items():
        unit = unit_text(clean(text)) or DIMENSIONLESS
        for index in named_columns(clean(column), file.region.headers):
            stated = file.stated_units[index]
            # Undoing capitals, or settling a unit with several meanings, overrides nothing.
            if not stated or stated == unit.upper() or is_unclear(stated):
                continue
            if not same_unit(stated, unit) and (stated == DIMENSIONLESS or is_unit(stated)):
                yield Notice(
                    "unit_overridden",
                    f'{name} gives "{column}" in "{stated}", but units says "{unit}". The numbers are read as '
                    f'"{unit}", with no conversion.',
                )


def _header_notices(name: str, column: str, header: Header) -> Iterator[Notice]:
    """The doubts about the header that the study's `column` is matched with."""
    # In a symbol, letter case is meaning: t is not T.
    if len(column) <= _LONGEST_SYMBOL and header.name != column and header.name.casefold() == column.casefold():
        yield Notice("column_case", f'{name} has no column "{column}", so "{header.name}" is read in its place.')
    capitals = len(header.name) > _LONGEST_SYMBOL and (header.written.isupper() or header.written.istitle())
    if capitals and header.unit in _CHANGED_BY_CAPITALS:
        yield Notice(
            "unit_case",
            f'{name}: the header "{header.written}" is capitalised, but letter case matters in a unit: S is the '
            f'siemens and M is mega. Set units = {{ "{column}" = "..." }} if "{header.unit}" is not meant.',
        )
    # The compiler refuses such a header unless the input states a unit, which may not be the file's.
    if header.unit and unit_problem(header.unit):
        yield Notice(
            "unit_unread",
            f'{name} gives "{column}" in "{header.unit}", which cannot be read as one unit, so the numbers are '
            f'taken in the input\'s unit, with no conversion. To confirm, set units = {{ "{column}" = "..." }}.',
        )

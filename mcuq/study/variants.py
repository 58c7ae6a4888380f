"""Variants: a study with some of its choices overridden."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mcuq.base.messages import StudyError, listing, suggest
from mcuq.study.reader import expand, plain
from mcuq.study.schema import VALUE_KEYS
from mcuq.tables.patterns import find_files

_VARIANT_KEYS = ("after", "title", "description", "remove")  # these describe the variant, and override nothing
# Stating one of a family takes the place of the others.
_FAMILIES = (
    {"u", "U", "half_width", "limits", "resolution", "readings"},
    set(VALUE_KEYS),
    {"typed", "typed_at"},
    {"k", "confidence"},
    {"model", "formula"},
    {"expression", "solve"},
)
# Keys that mean nothing once the key that they go with is replaced.
_FOLLOWERS = {"U": ("k", "confidence"), "formula": ("start",), "model": ("degree",)}
_DEFINING_TABLES = ("inputs", "instruments", "equations", "fits")
_DEFINITION_DEPTHS = (2, 4)  # as of inputs.x and of inputs.x.errors.gain


def lineage(variants: Mapping[str, Mapping[str, Any]], name: str) -> list[str]:
    """The variants that lead to this one, itself last."""
    chain = [name]
    while True:
        if chain[0] not in variants:
            key = f"variants.{chain[1]}.after" if len(chain) > 1 else "variants"
            raise StudyError(f'there is no variant "{chain[0]}".{suggest(chain[0], variants)}', key)
        after = variants[chain[0]].get("after")
        if after is None:
            return chain
        if not isinstance(after, str):
            raise StudyError("must be the name of one variant.", f"variants.{chain[0]}.after")
        if after in chain:
            raise StudyError(f"{listing(chain)} come after each other in a circle.", f"variants.{name}.after")
        chain.insert(0, after)


@contextmanager
def within_variant(name: str) -> Iterator[None]:
    """Say of a StudyError raised inside that it is this variant's."""
    try:
        yield
    except StudyError as error:
        error.key = ": ".join(filter(None, [f"variants.{name}", error.key]))
        raise


def apply_variant(document: Mapping[str, Any], name: str) -> dict[str, Any]:
    """The document as this variant has it, with no variants of its own."""
    result = expand(document)
    variants = result.pop("variants", {})
    for step in lineage(variants, name):
        removals = variants[step].get("remove", [])
        if not isinstance(removals, list):
            raise StudyError('must be a list of keys, such as ["inputs.x.u"].', f"variants.{step}.remove")
        for path in removals:
            if not _remove(result, str(path)):
                raise StudyError(f'the study has no key "{path}".', f"variants.{step}.remove")
        result = override(result, {key: value for key, value in variants[step].items() if key not in _VARIANT_KEYS})
    return result


def files_of_variants(document: Mapping[str, Any], folder: Path) -> Iterator[Path]:
    """The data files that the variants name, whether or not they compile."""
    for name in document.get("variants", {}):
        with suppress(StudyError, AttributeError):
            variant = apply_variant(document, name)
            if "workbook" in variant:
                yield folder / str(variant["workbook"].get("file"))
            for table in variant.get("data", {}).values():
                with suppress(StudyError):
                    yield from (match.path for match in find_files(str(table.get("file")), folder))


def override(document: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Merge changes into a document: tables key by key, anything else whole."""
    return _merge(expand(document), expand(changes), ())


def _merge(base: dict[str, Any], changes: dict[str, Any], path: tuple[str, ...]) -> dict[str, Any]:
    """Merge the table at `path`. Within a definition, a table such as `u = { column = "sd" }` is one value."""
    is_definition = len(path) in _DEFINITION_DEPTHS and path[0] in _DEFINING_TABLES
    merged = _without_replaced(base, changes) if is_definition else dict(base)
    for key, value in changes.items():
        is_one_value = is_definition and key != "errors"
        if isinstance(value, dict) and isinstance(merged.get(key), dict) and not is_one_value:
            merged[key] = _merge(merged[key], value, (*path, key))
        else:
            merged[key] = plain(value)
    return merged


def _without_replaced(definition: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A definition without the keys whose place the changes take, as `u` takes that of `U` and its `k`."""
    kept = dict(definition)
    for family in _FAMILIES:
        if family.isdisjoint(changes):
            continue
        for key in (family - set(changes)) & set(kept):
            for stale in (key, *_FOLLOWERS.get(key, ())):
                kept.pop(stale, None)
    return kept


def _remove(table: Any, path: str) -> bool:
    """Delete the key at a dotted path, and say whether it was there. A key may itself hold dots."""
    if not isinstance(table, dict):
        return False
    if path in table:
        del table[path]
        return True
    head, _, rest = path.partition(".")
    return _remove(table.get(head), rest)

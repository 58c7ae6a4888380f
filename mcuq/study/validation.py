"""Checking one table of a study against its schema, with one plain message in place of pydantic's many."""

import types
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, ValidationError

from mcuq.base.messages import StudyError, suggest

_DISTRIBUTION_PARAMETERS = ("mu", "sigma", "beta", "d", "a", "b", "loc", "scale")
_SHOWN_CHARACTERS = 80  # of a value that is refused

S = typing.TypeVar("S", bound=BaseModel)


@dataclass(frozen=True)
class _Complaint:
    """One of pydantic's errors. It gives one for each member of a union that a value fails."""

    path: list[str]  # the keys that lead to the value
    section: type[BaseModel]  # the schema that holds the last key
    kind: str
    message: str
    value: Any

    @property
    def is_unknown_key(self) -> bool:
        return self.kind == "extra_forbidden"


def validate_section(schema: type[S], table: Mapping[str, Any], key: str = "") -> S:
    """Check one table against its schema; `key` is where it stands in the study file."""
    try:
        return schema.model_validate(table)
    except ValidationError as error:
        complaints = []
        for detail in error.errors():
            path, section = _follow(schema, detail["loc"])
            complaints.append(_Complaint(path, section, detail["type"], detail["msg"], detail["input"]))
        chosen = _most_telling(complaints)
        messages = [complaint.message for complaint in complaints if complaint.path == chosen.path]
        raise StudyError(_explain(chosen, messages), ".".join(filter(None, [key, *chosen.path]))) from None


def _most_telling(complaints: list[_Complaint]) -> _Complaint:
    """An unknown key comes first, since a misspelt key also shows as a missing one.

    Otherwise it is the deepest complaint under the first: of a union's, that one is about the form that was meant.
    """
    start = complaints[0].path
    rivals = [rival for rival in complaints if rival.is_unknown_key or rival.path[: len(start)] == start]
    return max(rivals, key=lambda rival: (rival.is_unknown_key, len(rival.path)))


def _members(annotation: Any) -> list[Any]:
    """The types that an annotation allows, with its unions flattened."""
    origin = typing.get_origin(annotation)
    if origin is typing.Annotated:
        return _members(typing.get_args(annotation)[0])
    if origin in (typing.Union, types.UnionType):
        return [member for argument in typing.get_args(annotation) for member in _members(argument)]
    return [annotation]


def _tagged_member(members: list[Any], tag: str) -> Any:
    """The member of a union that a step of a pydantic location names."""
    for member in members:
        if tag.startswith(getattr(typing.get_origin(member) or member, "__name__", "?")):
            return member
    return Any


def _follow(schema: type[BaseModel], location: tuple[int | str, ...]) -> tuple[list[str], type[BaseModel]]:
    """The keys of a pydantic location without its union tags, and the section that holds the last."""
    path: list[str] = []
    section = schema
    expected: Any = schema
    for step in location:
        members = [member for member in _members(expected) if member is not type(None)]
        if len(members) > 1:
            expected = _tagged_member(members, str(step))
            continue
        expected = members[0]
        path.append(str(step + 1) if isinstance(step, int) else step)  # users count from 1
        if isinstance(expected, type) and issubclass(expected, BaseModel):
            section = expected
            field = section.model_fields.get(str(step))
            expected = field.annotation if field else Any
        else:
            expected = (typing.get_args(expected) or [Any])[-1]  # the items of a list, or the values of a dict
    return path, section


def _explain(complaint: _Complaint, messages: list[str]) -> str:
    """What is wrong, and what would be right. `messages` are all of pydantic's about the same key."""
    fields = complaint.section.model_fields
    if complaint.is_unknown_key:
        key = complaint.path[-1]
        if "parameters" in fields and key in _DISTRIBUTION_PARAMETERS:
            return f"unknown key. A parameter of dist goes in parameters = {{ {key} = ... }}; an error's size is u."
        return f"unknown key.{suggest(key, fields)}"
    field = fields.get(complaint.path[-1]) if complaint.path else None
    meaning = f" ({field.description})" if field and field.description else ""
    if complaint.kind == "missing":
        return f"this key is needed{meaning}."
    if complaint.kind == "value_error":
        return complaint.message.removeprefix("Value error, ")
    got = repr(complaint.value)[:_SHOWN_CHARACTERS]
    first = messages[0]
    if not first.startswith("Input should be"):
        return f"{first[0].lower()}{first[1:]}; got {got}{meaning}."
    wanted = dict.fromkeys(map(_in_toml_terms, messages))
    return f"must be {' or '.join(wanted)}, but is {got}{meaning}."


def _in_toml_terms(message: str) -> str:
    """What a message of the form "Input should be ..." asks for."""
    wanted = message.removeprefix("Input should be ").replace("a valid ", "a ").replace("a integer", "an integer")
    return "a table" if "dictionary" in wanted else wanted.replace("a string", "text in quotes")

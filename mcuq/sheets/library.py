"""The table of a spreadsheet's functions. Each declares what its arguments are to be, with a letter for each.

| n | a number                                                            |
| t | a text                                                              |
| v | any single value but an error value, which becomes the result       |
| e | any single value                                                    |
| g | a Grid: a range, or an expression that is calculated for all cells  |
| r | as it comes: a single value, a Grid, or an Area that is still unread |
| a | the same, but an expression is calculated for all cells             |
| l | the Tree, which the function evaluates if it needs it               |

Given arrays for single values, a function is applied entry by entry. A closing * repeats the last letter. The one
letter N stands for all the arguments as one list of numbers, read as SUM reads them. After an opening @, the function
first gets the `Evaluation` of its cell.
"""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

_F = TypeVar("_F", bound=Callable[..., Any])


class SheetFunction(NamedTuple):
    call: Callable[..., Any]
    kinds: str
    takes_evaluation: bool
    fewest: int  # arguments

    def kind(self, position: int) -> str:
        """The letter of an argument, or "" if the function has none there."""
        letters = self.kinds.rstrip("*")
        repeats = self.kinds.endswith("*") or letters == "N"
        return letters[-1] if repeats and position >= len(letters) else letters[position : position + 1]


FUNCTIONS: dict[str, SheetFunction] = {}


def function(names: str, kinds: str) -> Callable[[_F], _F]:
    """Enter a function under these names, which spaces separate."""

    def enter(call: _F) -> _F:
        parameters = inspect.signature(call).parameters.values()
        required = sum(each.default is each.empty and each.kind is each.POSITIONAL_OR_KEYWORD for each in parameters)
        takes_evaluation = kinds.startswith("@")
        entry = SheetFunction(call, kinds.removeprefix("@"), takes_evaluation, required - takes_evaluation)
        FUNCTIONS.update(dict.fromkeys(names.split(), entry))
        return call

    return enter

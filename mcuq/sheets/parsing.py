"""From the text of a formula to its tree, with a spreadsheet's order of operations."""

import re
from collections.abc import Callable
from typing import Any

from mcuq.sheets.trees import Fault, Tree, unsupported

# How tightly each operator binds (ECMA-376, part 1, 18.17.2.2). All associate to the left, so 2^3^2 is 64.
# A sign and a percent sign bind more tightly than any of them, so -2^2 is 4.
_BINDING = {**dict.fromkeys(("=", "<>", "<", "<=", ">", ">="), 1), "&": 2, "+": 3, "-": 3, "*": 4, "/": 4, "^": 5}
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_PREFIXES = re.compile(r"^(_XLFN\.|_XLWS\.)+")
_DEEPEST = 200  # steps within steps. A tree is evaluated by recursion, for which Python allows 1,000 calls


class _UnreadableError(Exception):
    """Says why, in words that follow "it"."""


def parse(text: str, resolve: Callable[[str], Tree], is_typed: bool = True) -> Tree:
    """The tree of a formula. `resolve` gives that of an address or a name. A defined name's numbers are not typed."""
    from openpyxl.formula.tokenizer import Tokenizer, TokenizerError

    try:
        tokens = Tokenizer("=" + text.removeprefix("=").replace("\r\n", "\n")).items
        return _Parser(tokens, resolve, is_typed).formula()
    except _UnreadableError as error:
        return unsupported(str(error))
    except (TokenizerError, IndexError, RecursionError):  # the tokenizer raises the second for a stray bracket
        return unsupported("cannot be read as a formula")


class _Parser:
    def __init__(self, tokens: list[Any], resolve: Callable[[str], Tree], is_typed: bool) -> None:
        self.tokens = [token for token in reversed(tokens) if token.type != "WHITE-SPACE"]  # the next one is last
        self.resolve = resolve
        self.is_typed = is_typed
        self.numbers = 0

    def formula(self) -> Tree:
        is_long = len(self.tokens) > _DEEPEST
        tree = self._expression()
        if self.tokens:
            raise self._stray()
        if is_long and _depth(tree) > _DEEPEST:
            raise _UnreadableError(f"chains more than {_DEEPEST} operations")
        return tree

    def _stray(self) -> _UnreadableError:
        if self._next_is("OPERAND") or (self.tokens and self.tokens[-1].value == ","):
            return _UnreadableError("takes the union or the intersection of ranges")
        return _UnreadableError("cannot be read as a formula")

    def _next_is(self, kind: str) -> bool:
        return bool(self.tokens) and self.tokens[-1].type == kind

    def _expression(self, weakest: int = 1) -> Tree:
        left = self._signed()
        while self._next_is("OPERATOR-INFIX") and _BINDING.get(self.tokens[-1].value, 0) >= weakest:
            operator = self.tokens.pop().value
            left = Tree("operator", operator, (left, self._expression(_BINDING[operator] + 1)))
        return left

    def _signed(self) -> Tree:
        if self._next_is("OPERATOR-PREFIX"):
            is_minus = self.tokens.pop().value == "-"
            return Tree("operator", "negate", (self._signed(),)) if is_minus else self._signed()
        tree = self._operand()
        while self.tokens and self.tokens[-1].value.startswith(":"):  # as in INDEX(A:A, 2):A9
            self.tokens[-1].value = self.tokens[-1].value[1:]
            tree = Tree("operator", ":", (tree, self._operand()))
        while self._next_is("OPERATOR-POSTFIX"):
            self.tokens.pop()
            tree = Tree("operator", "%", (tree,))
        return tree

    def _operand(self) -> Tree:
        token = self.tokens.pop()
        if token.type == "OPERAND":
            return self._value(token)
        if token.subtype != "OPEN":
            raise _UnreadableError("cannot be read as a formula")
        if token.type == "PAREN":
            tree = self._expression()
            if not self._next_is("PAREN") or self.tokens[-1].subtype != "CLOSE":
                raise self._stray()
            self.tokens.pop()
            return tree
        rows = self._entries()
        entries = tuple(entry for row in rows for entry in row)
        if token.type == "ARRAY":
            if not entries or len({len(row) for row in rows}) > 1:
                raise _UnreadableError("has an array whose rows differ in length")
            return Tree("array", len(rows[0]), entries)
        start, colon, name = token.value[:-1].rpartition(":")  # as in A2:INDEX(A:A, 9)
        call = Tree("call", _PREFIXES.sub("", name.upper()), entries)
        if "[" in name:
            return unsupported("links to another workbook")
        return Tree("operator", ":", (self.resolve(start), call)) if colon else call

    def _entries(self) -> list[list[Tree]]:
        """The arguments of a call or the rows of an array, up to and with the closing bracket."""
        rows: list[list[Tree]] = [[]]
        if self.tokens[-1].subtype == "CLOSE":
            self.tokens.pop()
            return rows
        while True:
            is_empty = self._next_is("SEP") or self.tokens[-1].subtype == "CLOSE"
            rows[-1].append(Tree("constant", None) if is_empty else self._expression())
            if not self._next_is("SEP") and self.tokens[-1].subtype != "CLOSE":
                raise self._stray()
            token = self.tokens.pop()
            if token.subtype == "CLOSE":
                return rows
            if token.subtype == "ROW":
                rows.append([])

    def _value(self, token: Any) -> Tree:
        text = token.value
        if token.subtype == "TEXT":
            return Tree("constant", text[1:-1].replace('""', '"'))
        if token.subtype == "ERROR" or text.endswith("#REF!"):
            return Tree("constant", Fault(text[text.rindex("#") :]))
        if text.upper() in ("TRUE", "FALSE"):
            return Tree("constant", text.upper() == "TRUE")
        if _NUMBER.fullmatch(text):
            self.numbers += 1
            return Tree("number", float(text), place=self.numbers if self.is_typed else 0)
        return self.resolve(text)


def _depth(tree: Tree) -> int:
    depth = 0
    level = [tree]
    while level := [arg for branch in level for arg in branch.args]:
        depth += 1
    return depth

"""The expression language: text in, a tree out. Nothing here or after it calls `eval`.

Python's own parser would refuse a quantity named `lambda` and give `^` the wrong precedence.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from mcuq.base.messages import StudyError

MAX_LENGTH = 10_000
MAX_DEPTH = 150


@dataclass(frozen=True)
class Expression:
    """`kind` is number, text, name, list, call, attribute, negate, or a binary operator."""

    kind: str
    value: float | str = ""
    args: tuple["Expression", ...] = ()
    keywords: tuple[tuple[str, "Expression"], ...] = ()
    text: str = ""
    depth: int = 1

    def walk(self) -> Iterator["Expression"]:
        yield self
        for part in (*self.args, *(value for _, value in self.keywords)):
            yield from part.walk()

    def names(self) -> set[str]:
        """The names that it reads or calls; `fan.b` counts as `fan`."""
        return {str(part.value).partition(".")[0] for part in self.walk() if part.kind in ("name", "call")}


NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME}(?:\.{NAME})*)
    |(?P<text>'[^']*'|"[^"]*")|(?P<sign>\*\*|<=|>=|==|!=|[-+*/^<>=(),.\[\]−×·])|(?P<other>\S))""",
    re.VERBOSE,
)
_SPELLINGS = {"^": "**", "−": "-", "×": "*", "·": "*"}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_BINDING = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 3), "+": 4, "-": 4, "*": 5, "/": 5, "**": 7}
_NEGATION = 6


def parse(text: str, *, equation: bool = False) -> Expression:
    """The tree of an expression. As an `equation`, "a = b" is read as a - b."""
    if len(text) > MAX_LENGTH:
        raise StudyError(f"an expression may have {MAX_LENGTH} characters. Split it into several equations.")
    parser = _Parser(text)
    tree = parser.expression()
    if equation and parser.accept("="):
        tree = parser.node(0, "-", args=(tree, parser.expression()))
    elif equation and tree.kind == "==":
        tree = parser.node(0, "-", args=tree.args)
    if parser.kind != "end":
        raise parser.unexpected("an operator")
    return tree


class _Parser:
    """Precedence climbing over a list of (kind, text, start, end)."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = []
        for match in _TOKEN.finditer(text.rstrip()):
            kind = str(match.lastgroup)
            self.tokens.append((kind, _SPELLINGS.get(match[kind], match[kind]), *match.span(kind)))
        self.tokens.append(("end", "", len(text), len(text)))
        self.at = self.nesting = self.repeated = 0

    @property
    def kind(self) -> str:
        return self.tokens[self.at][0]

    @property
    def word(self) -> str:
        return self.tokens[self.at][1]

    def accept(self, sign: str) -> bool:
        found = self.kind == "sign" and self.word == sign
        self.at += found
        return found

    def unexpected(self, wanted: str) -> StudyError:
        got = "the end" if self.kind == "end" else f'"{self.word[:30]}" at character {self.tokens[self.at][2] + 1}'
        hint = {",": " The decimal mark is a point.", "=": " Compare with ==; an implicit equation goes under solve."}
        extra = " Write a product with *." if self.kind in ("name", "number") or self.word == "(" else ""
        return StudyError(f'expected {wanted} but found {got} in "{self.text[:200]}".{hint.get(self.word, extra)}')

    def node(
        self,
        first: int,
        kind: str,
        value: float | str = "",
        args: tuple[Expression, ...] = (),
        keywords: tuple[tuple[str, Expression], ...] = (),
    ) -> Expression:
        depth = 1 + max((part.depth for part in (*args, *(item for _, item in keywords))), default=0)
        self.limit(depth)
        text = self.text[self.tokens[first][2] : self.tokens[self.at - 1][3]]
        return Expression(kind, value, args, keywords, text, depth)

    @staticmethod
    def limit(depth: int) -> None:
        if depth > MAX_DEPTH:
            raise StudyError(f"an expression may be {MAX_DEPTH} operations deep. Split it into several equations.")

    def expression(self, floor: int = 0) -> Expression:
        self.nesting += 1
        self.limit(self.nesting)
        first, compared = self.at, None
        left = self.operand()
        while self.kind in ("sign", "name") and _BINDING.get(self.word, 0) > floor:
            operator = self.word
            self.at += 1
            right = self.expression(_BINDING[operator] - (operator == "**"))
            if operator in COMPARISONS and compared is not None:  # a < b < c
                # b stands in the tree twice, so such chains within each other would double its size at every level.
                self.repeated += sum(1 for _ in compared.walk())
                if self.repeated > MAX_LENGTH:
                    raise StudyError("too many chains such as a < b < c are nested. Split this into several equations.")
                left = self.node(first, "and", args=(left, self.node(first, operator, args=(compared, right))))
            else:
                left = self.node(first, operator, args=(left, right))
            compared = right if operator in COMPARISONS else None
        self.nesting -= 1
        return left

    def operand(self) -> Expression:
        first, kind, word = self.at, self.kind, self.word
        if self.accept("-"):
            return self.node(first, "negate", args=(self.expression(_NEGATION),))
        if self.accept("+"):
            return self.expression(_NEGATION)
        if self.accept("("):
            inner = self.expression()
            if not self.accept(")"):
                raise self.unexpected('")"')
            return inner
        if self.accept("["):
            items, keywords = self.arguments("]")
            if keywords:
                raise StudyError("a list holds plain items, such as ['a', 'b'].")
            return self.node(first, "list", args=items)
        if kind not in ("number", "text", "name"):
            raise self.unexpected("a number, a name or a bracket")
        self.at += 1
        if kind == "number":
            if float(word) == float("inf"):
                raise StudyError(f"the number {word[:30]} is too large.")
            return self.node(first, "number", float(word))
        if kind == "text":
            return self.node(first, "text", word[1:-1])
        if not self.accept("("):
            return self.node(first, "name", word)
        call = self.node(first, "call", word, *self.arguments(")"))
        if not self.accept("."):
            return call
        if self.kind != "name":
            raise self.unexpected("the name of a result")
        self.at += 1
        return self.node(first, "attribute", self.tokens[self.at - 1][1], (call,))

    def arguments(self, closing: str) -> tuple[tuple[Expression, ...], tuple[tuple[str, Expression], ...]]:
        args: list[Expression] = []
        keywords: dict[str, Expression] = {}
        while not self.accept(closing):
            if self.kind in ("name", "text") and self.tokens[self.at + 1][1] == "=":
                name = self.word.strip("'\"")
                if name in keywords:
                    raise StudyError(f'the argument "{name}" is given twice.')
                self.at += 2
                keywords[name] = self.expression()
            elif keywords:
                raise self.unexpected("a named argument")
            else:
                args.append(self.expression())
            if not self.accept(",") and self.word != closing:
                raise self.unexpected(f'"," or "{closing}"')
        return tuple(args), tuple(keywords.items())

"""The expression language: text in, a tree out. Nothing here or after it calls `eval`.

Python's own parser would refuse a quantity named `lambda` and give `^` the wrong precedence.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from mcuq.base.messages import StudyError

MAX_LENGTH = 10_000
MAX_DEPTH = 150  # the parser and the compiler recurse, and must stay within Python's limit on that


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
        for branch in (*self.args, *(value for _, value in self.keywords)):
            yield from branch.walk()

    def names(self) -> set[str]:
        """The names that it reads or calls; `fan.b` counts as `fan`."""
        return {str(branch.value).partition(".")[0] for branch in self.walk() if branch.kind in ("name", "call")}


NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME}(?:\.{NAME})*)
    |(?P<text>'[^']*'|"[^"]*")|(?P<sign>\*\*|<=|>=|==|!=|[-+*/^<>=(),.\[\]−×·])|(?P<other>\S))""",
    re.VERBOSE,
)
_SPELLINGS = {"^": "**", "−": "-", "×": "*", "·": "*"}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# A higher number binds more tightly. Negation lies between products and powers, so -x**2 is -(x**2).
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


class _Token(NamedTuple):
    kind: str  # a group of _TOKEN, or "end"
    word: str
    start: int  # its place in the text
    end: int


def _tokens(text: str) -> list[_Token]:
    tokens = []
    for match in _TOKEN.finditer(text.rstrip()):
        kind = str(match.lastgroup)
        tokens.append(_Token(kind, _SPELLINGS.get(match[kind], match[kind]), *match.span(kind)))
    return [*tokens, _Token("end", "", len(text), len(text))]


class _Parser:
    """Precedence climbing over the tokens. `kind` and `word` are those of the next token."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = _tokens(text)
        self.at = 0  # the next token
        self.nesting = 0
        self.repeated = 0  # the size of the branches that chained comparisons have put in the tree twice

    @property
    def kind(self) -> str:
        return self.tokens[self.at].kind

    @property
    def word(self) -> str:
        return self.tokens[self.at].word

    def accept(self, sign: str) -> bool:
        """Pass over the next token if it is this sign."""
        if self.kind != "sign" or self.word != sign:
            return False
        self.at += 1
        return True

    def unexpected(self, wanted: str) -> StudyError:
        token = self.tokens[self.at]
        got = "the end" if token.kind == "end" else f'"{token.word[:30]}" at character {token.start + 1}'
        hint = ""
        if token.word == ",":
            hint = " The decimal mark is a point."
        elif token.word == "=":
            hint = " Compare with ==; an implicit equation goes under solve."
        elif token.kind in ("name", "number") or token.word == "(":
            hint = " Write a product with *."
        return StudyError(f'expected {wanted} but found {got} in "{self.text[:200]}".{hint}')

    def node(
        self,
        first: int,
        kind: str,
        value: float | str = "",
        args: tuple[Expression, ...] = (),
        keywords: tuple[tuple[str, Expression], ...] = (),
    ) -> Expression:
        """The tree whose text runs from the token `first` to the last that was read."""
        depth = 1 + max((branch.depth for branch in (*args, *(item for _, item in keywords))), default=0)
        self.limit(depth)
        text = self.text[self.tokens[first].start : self.tokens[self.at - 1].end]
        return Expression(kind, value, args, keywords, text, depth)

    @staticmethod
    def limit(depth: int) -> None:
        if depth > MAX_DEPTH:
            raise StudyError(f"an expression may be {MAX_DEPTH} operations deep. Split it into several equations.")

    def expression(self, floor: int = 0) -> Expression:
        """Read operands for as long as the operators between them bind more tightly than `floor`."""
        self.nesting += 1
        self.limit(self.nesting)
        first = self.at
        compared = None  # the right side of a comparison that was just read
        left = self.operand()
        while self.kind in ("sign", "name") and _BINDING.get(self.word, 0) > floor:
            operator = self.word
            self.at += 1
            binding = _BINDING[operator]
            right = self.expression(binding - 1 if operator == "**" else binding)  # powers group from the right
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
        first = self.at
        kind = self.kind
        word = self.word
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
        return self.node(first, "attribute", self.tokens[self.at - 1].word, (call,))

    def arguments(self, closing: str) -> tuple[tuple[Expression, ...], tuple[tuple[str, Expression], ...]]:
        """The plain and the named arguments, up to the closing bracket."""
        args: list[Expression] = []
        keywords: dict[str, Expression] = {}
        while not self.accept(closing):
            if self.kind in ("name", "text") and self.tokens[self.at + 1].word == "=":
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

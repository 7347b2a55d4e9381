"""R's expression grammar: text in, a tree of nodes out."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Literal, NamedTuple, NoReturn

from ..errors import RecurrentError

MAX_CHARACTERS = 20_000
MAX_BRACKETS = 50
MAX_DEPTH = 160  # of operators within operators; keeps every walk of the tree clear of Python's recursion limit

_LETTER = r"A-Za-z_\u00aa-\u00d6\u00d8-\u00f6\u00f8-\u1fff\u2070-\u218f\u3001-\U0010ffff"
_TOKEN = re.compile(
    rf"""(?P<space>\s+|\#[^\n]*)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
    |(?:[A-Za-z][A-Za-z0-9.]*:::?)?(?P<name>[.{_LETTER}][.0-9{_LETTER}]*)
    |(?P<quoted>`(?:[^`\\]|\\.)+`)
    |(?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<symbol>%[\w/*]*%|\*\*|//|&&|\|\||[<>=!]=|[-+*/^:<>=!&|~,$()\[\]{{}}])""",
    re.VERBOSE | re.DOTALL,
)
_SYNONYMS = {"**": "^", "//": "%/%", "&&": "&", "||": "|", "and": "&", "or": "|", "not": "!"}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}
_PREFIX = {"~": 1, "!": 4, "+": 10, "-": 10}
_INFIX = {"~": 1, "|": 2, "&": 3, "+": 6, "-": 6, "*": 7, "/": 7, "%in%": 8, "%%": 8, "%/%": 8, ":": 9, "^": 11}
_INFIX |= dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), 5) | dict.fromkeys(("%to%", "%2%"), 8)

Kind = Literal["number", "string", "name", "call", "group", "prefix", "infix"]


@dataclass(frozen=True)
class Node:
    """A piece of an expression. Two nodes are equal when they differ only in spacing and quoting.

    `value` is the literal, name, function or prefix operator. `tags` holds a call's argument names ("" for a
    positional one) or the operators between the operands of an infix node: a run of operators of one precedence is
    one flat node, so that a sum of a thousand terms is not a thousand levels deep.
    """

    key: str
    kind: Kind = field(compare=False)
    value: str = field(compare=False)
    args: tuple["Node", ...] = field(compare=False, repr=False)
    tags: tuple[str, ...] = field(compare=False)
    text: str = field(compare=False)
    depth: int = field(compare=False)

    @property
    def label(self) -> str:
        """The text as typed, on one line; a lone name loses its backticks."""
        return self.value if self.kind == "name" else re.sub(r"\s*\n\s*", " ", self.text)

    def calls(self, *functions: str) -> bool:
        return self.kind == "call" and self.value in functions

    def joins(self, operator: str) -> bool:
        return self.kind == "infix" and self.tags[0] == operator

    def walk(self) -> Iterator["Node"]:
        yield self
        for arg in self.args:
            yield from arg.walk()

    def __reduce__(self) -> tuple[Any, ...]:
        return (parse, (self.text,)) if self.args else (_node, (self.kind, self.value, self.text))


def _node(kind: Kind, value: str, text: str, args: Sequence[Node] = (), tags: Sequence[str] = ()) -> Node:
    depth = 1 + max((arg.depth for arg in args), default=0)
    _check_depth(depth)
    key = f"{kind}{value!r}{list(tags)}({','.join(arg.key for arg in args)})"
    return Node(key, kind, value, tuple(args), tuple(tags), text, depth)


def _check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise RecurrentError(
            f"The formula nests operators beyond the limit of {MAX_DEPTH} levels. Compute part of it as a column."
        )


def name_node(name: str) -> Node:
    """The node that reads one column."""
    return _node("name", name, f"`{name}`")


@lru_cache(maxsize=512)
def parse(text: str) -> Node:
    """The tree of one R expression or formula."""
    if len(text) > MAX_CHARACTERS:
        raise RecurrentError(
            f"The formula has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}. "
            "Select the columns in the table and write `~ .`."
        )
    parser = _Parser(text)
    tree = parser.expression(0)
    parser.expect("end")
    return tree


class _Token(NamedTuple):
    kind: str  # "number", "name", "string", "end", or the symbol itself
    value: str
    start: int
    end: int


def _fail(text: str, position: int, problem: str) -> NoReturn:
    start = max(position - 60, 0)
    excerpt = re.sub(r"\s", " ", text[start : position + 40])
    raise RecurrentError(f"Cannot read the formula: {problem}.\n    {excerpt}\n    {' ' * (position - start)}^")


def _unquote(text: str) -> str:
    def unescape(match: re.Match[str]) -> str:
        code = match[1]
        return chr(int(code[1:], 16)) if len(code) > 1 else _ESCAPES.get(code, code)

    return re.sub(r"\\(u[0-9a-fA-F]{4}|.)", unescape, text[1:-1], flags=re.DOTALL)


def _tokens(text: str) -> Iterator[_Token]:
    position = brackets = 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            found = text[position]
            if found in "\"'`":
                _fail(text, position, f"the quote {found} is never closed")
            _fail(text, position, "R's remainder is written %%" if found == "%" else f"{found!r} has no meaning here")
        kind, position = str(match.lastgroup), match.end()
        value = match[kind]
        if kind == "symbol" or (kind == "name" and value in _SYNONYMS):
            kind = _SYNONYMS.get(value, value)
        elif kind in ("quoted", "string"):
            kind, value = "name" if kind == "quoted" else kind, _unquote(value)
        brackets += (kind in _CLOSERS) - (kind in _CLOSERS.values())
        if brackets > MAX_BRACKETS:
            _fail(text, match.start(), f"it has more than the limit of {MAX_BRACKETS} nested brackets")
        if kind != "space":
            yield _Token(kind, value, match.start(), position)
    yield _Token("end", "", len(text), len(text))


class _Parser:
    """Precedence climbing over the tokens."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = list(_tokens(text))
        self.position = 0
        self.depth = 0

    @property
    def ahead(self) -> _Token:
        return self.tokens[self.position]

    def take(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def since(self, start: int) -> str:
        return self.text[start : self.tokens[self.position - 1].end]

    def expect(self, kind: str) -> None:
        token = self.take()
        if token.kind != kind:
            self.refuse(token, f"a closing {kind} is missing")

    def refuse(self, token: _Token, at_end: str) -> NoReturn:
        problem = {
            "end": at_end,
            "=": "`=` only names an argument; compare with `==`",
            "$": "`$` is not supported; write the column's name alone, as in `age` for `data$age`",
            "[": "indexing with `[` is not supported; compute the value beforehand",
        }.get(token.kind, f"unexpected `{self.text[token.start : token.end]}`")
        if token.kind in ("name", "number", "string"):
            problem += "; an operator is missing, or a column's name needs backticks, as in `my column`"
        elif token.kind.startswith("%") and token.kind not in _INFIX:
            problem = f"the operator {token.kind} is not supported; %in%, %% and %/% are"
        _fail(self.text, token.start, problem)

    def expression(self, floor: int) -> Node:
        """The longest expression whose operators bind more tightly than `floor`."""
        self.depth += 1
        _check_depth(self.depth)
        start, left = self.ahead.start, self.operand()
        while (power := _INFIX.get(self.ahead.kind, 0)) > floor:
            operands, operators = [left], []
            while _INFIX.get(self.ahead.kind) == power:
                operators.append(self.take().kind)
                operands.append(self.expression(power - (operators[-1] == "^")))  # ^ groups to the right
            if power == _INFIX["<"] and len(operators) > 1:
                _fail(self.text, start, "comparisons cannot be chained; write `a < x & x < b`")
            left = _node("infix", "", self.since(start), operands, operators)
        self.depth -= 1
        return left

    def operand(self) -> Node:
        token = self.take()
        if token.kind in _PREFIX:
            inner = self.expression(_PREFIX[token.kind])
            return _node("prefix", token.kind, self.since(token.start), [inner])
        if token.kind in ("(", "{"):
            inner = self.expression(0)
            self.expect(_CLOSERS[token.kind])
            if token.kind == "{":
                return _node("call", "I", self.since(token.start), [inner], [""])
            return _node("group", "", self.since(token.start), [inner])
        if token.kind == "[":
            return self.call("c", token.start, "]")
        if token.kind == "name" and self.ahead.kind == "(":
            self.take()
            return self.call(token.value, token.start, ")")
        if token.kind == "name":
            return _node("name", token.value, self.since(token.start))
        if token.kind == "number":
            return _node("number", repr(float(token.value.rstrip("L"))), token.value)
        if token.kind == "string":
            return _node("string", token.value, self.since(token.start))
        self.refuse(token, "it ends where a term should follow")

    def call(self, function: str, start: int, closer: str) -> Node:
        args, tags = [], []
        while self.ahead.kind not in (closer, "end"):
            named = self.ahead.kind in ("name", "string") and self.tokens[self.position + 1].kind == "="
            tags.append(self.ahead.value if named else "")
            self.position += 2 * named
            args.append(self.expression(0))
            if self.ahead.kind != ",":
                break
            self.take()
        self.expect(closer)
        return _node("call", function, self.since(start), args, tags)


def match_arguments(node: Node, parameters: Sequence[str], *, variadic: bool = False) -> list[str]:
    """The parameter that each argument of a call fills, by R's rules: name, then abbreviation, then position.

    A variadic function's parameters are reached by full name only; its other arguments get "".
    """
    matched = []
    for tag in node.tags:
        name = tag.replace(".", "_").lower()
        found = (
            [name] if name in parameters else [p for p in parameters if name and p.startswith(name) and not variadic]
        )
        if tag and not variadic and len(found) != 1:
            known = ", ".join(parameter.replace("_", ".") for parameter in parameters) or "none"
            raise RecurrentError(f"In `{node.label}`: there is no argument `{tag}`. The arguments are: {known}.")
        if found and found[0] in matched:
            raise RecurrentError(f"In `{node.label}`: the argument `{tag}` is given twice.")
        matched.append(found[0] if found else "")
    if variadic:
        return matched
    if len(matched) > len(parameters):
        raise RecurrentError(f"In `{node.label}`: too many arguments; {node.value}() takes at most {len(parameters)}.")
    free = (parameter for parameter in parameters if parameter not in matched)
    return [name or next(free) for name in matched]

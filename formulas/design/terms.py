"""R's term algebra: which variables a formula names, and which products of them are its terms.

A term is a set of variables, held as a bit mask over the variables in order of first appearance.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache, reduce
from operator import or_

from ..errors import RecurrentError
from ..language.grammar import Node, match_arguments, name_node, parse

MAX_COLUMNS = 2_000
_MAX_PRODUCTS = 5_000_000
FRAILTIES = ("frailty", "frailty.gamma", "frailty.gaussian", "frailty.t")
SPECIALS = ("cluster", "strata", "offset", *FRAILTIES)


@dataclass(frozen=True)
class Term:
    """A product of variables. `margins` says of each whether the model holds the term without it, as R decides it."""

    label: str
    variables: tuple[Node, ...]
    margins: tuple[bool, ...]


@dataclass(frozen=True)
class Layout:
    """The right-hand side of a formula, sorted by role. `removed` variables are named but in no term."""

    terms: tuple[Term, ...]
    has_intercept: bool
    cluster: Node | None
    strata: tuple[Node, ...]
    offsets: tuple[Node, ...]
    removed: tuple[Node, ...]
    frailty: Node | None


@dataclass(frozen=True)
class Sides:
    """A formula split at `~`. `reserved` names the columns that `.` leaves out; it is None without a `.`."""

    left: Node | None
    right: Node
    reserved: frozenset[str] | None


@lru_cache(maxsize=512)
def split(formula: str) -> Sides:
    tree, left = parse(formula), None
    right = tree
    if tree.joins("~") or (tree.kind == "prefix" and tree.value == "~"):
        left, right = tree.args[0] if tree.kind == "infix" else None, tree.args[-1]
    if sum(node.tags.count("~") + (node.kind == "prefix" and node.value == "~") for node in tree.walk()) > (
        right is not tree
    ):
        raise RecurrentError("A formula has one `~`, between the response and the terms. R's negation is `!`.")
    if left is not None and left.calls("Surv_CNSR"):  # with its defaults written out
        given = dict(zip(match_arguments(left, ("aval", "cnsr")), (arg.text for arg in left.args), strict=True))
        left = parse(f"Surv_CNSR({given.get('aval', 'AVAL')}, {given.get('cnsr', 'CNSR')})")
    if not any(node.kind == "name" and node.value == "." for node in right.walk()):
        return Sides(left, right, None)
    taken = [node for node in right.walk() if node.calls(*SPECIALS)] + ([left] if left else [])
    nodes = [node for root in taken for node in root.walk()]
    names = [node for node in nodes if node.kind == "name"] + [a for n in nodes if n.calls("Q") for a in n.args]
    return Sides(left, right, frozenset(node.value for node in names))


@lru_cache(maxsize=512)
def lay_out(formula: str, dot: tuple[str, ...]) -> Layout:
    """Expand a formula's right-hand side, with `dot` as the columns that `.` stands for."""
    algebra = _Algebra(dot)
    masks = sorted(algebra.right_side(split(formula).right), key=int.bit_count)
    nodes = list(algebra.variables)
    rank = _ranks(nodes, masks)
    terms = []
    for position, mask in enumerate(masks):
        members = sorted(_members(mask), key=rank.__getitem__)
        variables = tuple(nodes[i] for i in members)
        if len(variables) == 1 and variables[0].calls(*SPECIALS):
            continue
        label = ":".join(node.label for node in variables)
        if any(node.calls("cluster", "offset") for node in variables):
            raise RecurrentError(f"cluster() and offset() cannot be part of an interaction, as in `{label}`.")
        if any(node.calls(*FRAILTIES) for node in variables):
            raise RecurrentError(f"frailty() cannot be part of an interaction, as in `{label}`. Add it on its own.")
        rests = [mask ^ (1 << i) for i in members]
        margins = tuple(not rest or any(rest & term == rest for term in masks[:position]) for rest in rests)
        terms.append(Term(label, variables, margins))
    used = dict.fromkeys(nodes[i] for i in _members(reduce(or_, masks, 0)))
    clusters, strata, offsets = (tuple(node for node in used if node.calls(name)) for name in SPECIALS[:3])
    frailties = [node for node in used if node.calls(*FRAILTIES)]
    if len(frailties) > 1:
        raise RecurrentError("A formula takes one frailty(). Put the other grouping in strata(), or among the terms.")
    if len(clusters) > 1:
        raise RecurrentError(
            "A formula takes one cluster(). For subjects within centres, write cluster(centre) and pass id=."
        )
    removed = tuple(node for node in nodes if node not in used and not node.calls(*SPECIALS))
    cluster, frailty = next(iter(clusters), None), next(iter(frailties), None)
    return Layout(tuple(terms), algebra.intercept, cluster, strata, offsets, removed, frailty)


def _ranks(nodes: list[Node], masks: list[int]) -> dict[int, int]:
    """The order of the variables within an interaction: that of their first appearance.

    Where coxph takes out cluster(), or strata() that interact with nothing, appearance counts in the sorted terms
    rather than in the text, so that `a:b + b + cluster(id)` has the term b:a.
    """
    roles = {(nodes[i].value, mask.bit_count() > 1) for mask in masks for i in _members(mask) if nodes[i].args}
    if ("cluster", False) in roles or (("strata", False) in roles and ("strata", True) not in roles):
        return {i: rank for rank, i in enumerate(dict.fromkeys(i for mask in masks for i in _members(mask)))}
    return {i: i for i in range(len(nodes))}


def _members(mask: int) -> list[int]:
    members = []
    while mask:
        members.append((mask & -mask).bit_length() - 1)
        mask &= mask - 1
    return members


def _too_many() -> RecurrentError:
    return RecurrentError(
        f"The formula expands to more terms than the limit of {MAX_COLUMNS:,} design columns allows. "
        "Use fewer variables or interactions of lower order."
    )


def _distinct(terms: Iterable[int]) -> list[int]:
    seen: dict[int, None] = {}
    for term in terms:
        seen[term] = None
        if len(seen) > MAX_COLUMNS + 50:  # room for specials, which take no column; the design counts exactly
            raise _too_many()
    return list(seen)


class _Algebra:
    def __init__(self, dot: tuple[str, ...]) -> None:
        self.dot = dot
        self.variables: dict[Node, int] = {}
        self.intercept = True
        self.products = 0

    def right_side(self, node: Node) -> list[int]:
        first, *others = node.args if node.joins("|") else (node,)
        terms = self.expand(first, True)
        for part in others:
            added = self.expand(part, True)
            specials = sum(bit for variable, bit in self.variables.items() if variable.calls(*SPECIALS))
            if not all(term & specials for term in added):
                raise RecurrentError(
                    f"Only cluster(), strata() and offset() may follow `|`, not `{part.label}`. "
                    "Name the subject with `| cluster(id)`; write a logical or as `I(a | b)`."
                )
            terms = _distinct(terms + added)
        return terms

    def expand(self, node: Node, adding: bool) -> list[int]:
        """The terms of a node. `adding` is false under a minus sign, which swaps the meanings of 1 and 0."""
        if node.kind == "group":
            return self.expand(node.args[0], adding)
        if node.kind == "number" and float(node.value) in (0, 1):
            self.intercept = adding == bool(float(node.value))
            return []
        if node.kind in ("number", "string"):
            raise RecurrentError(
                f"{node.label} is not a term. Put arithmetic inside I(), as in `I(age / 10)`, "
                "and an unusual column name inside backticks."
            )
        if node.kind == "prefix" and node.value in "+-":
            terms = self.expand(node.args[0], adding == (node.value == "+"))
            return terms if node.value == "+" else []
        if node.joins("^"):
            return self.power(node, adding)
        if node.kind == "infix" and {"+", "-", "*", "/", ":", "%in%"}.issuperset(node.tags):
            terms = self.expand(node.args[0], adding)
            for operator, operand in zip(node.tags, node.args[1:], strict=True):
                terms = self.combine(operator, terms, self.expand(operand, adding != (operator == "-")))
            return terms
        if node.joins("|") and node.args[0].kind == "number":
            raise RecurrentError(
                f"Random effects such as `({node.label})` are not supported. "
                "Use cluster() for robust errors, or negbin() for a gamma frailty, which in coxph is frailty(group)."
            )
        if node.kind == "name" and node.value == ".":
            return _distinct(self.variable(name_node(name)) for name in self.dot)
        return [self.variable(node)]

    def variable(self, node: Node) -> int:
        return self.variables.setdefault(node, 1 << len(self.variables))

    def combine(self, operator: str, left: list[int], right: list[int]) -> list[int]:
        if operator == "+":
            return _distinct(left + right)
        if operator == "-":
            dropped = set(right)
            return [term for term in left if term not in dropped]
        if operator == ":":
            return self.cross(left, right)
        if operator == "*":
            return _distinct(left + right + self.cross(left, right))
        if operator == "/":
            return _distinct(left + self.cross([reduce(or_, left, 0)], right))
        return self.cross(left, [reduce(or_, right, 0)])

    def cross(self, left: list[int], right: list[int]) -> list[int]:
        self.products += len(left) * len(right)
        if self.products > _MAX_PRODUCTS:
            raise _too_many()
        return _distinct(a | b for a in left for b in right)

    def power(self, node: Node, adding: bool) -> list[int]:
        base, exponent = node.args
        order = float(exponent.value) if exponent.kind == "number" else 0.0
        if order < 1 or not order.is_integer():
            raise RecurrentError(
                f"In `{node.label}`, ^ crosses terms and needs a positive whole number. "
                f"For a power, write `I({node.label})`."
            )
        terms = crossed = self.expand(base, adding)
        for _ in range(min(int(order) - 1, len(terms))):
            crossed, previous = self.cross(terms, crossed), crossed
            if crossed == previous:
                break
        return crossed

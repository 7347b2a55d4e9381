"""R's keywords in calls and methods: a few are taken as they are, and the rest are answered with ours."""

import inspect
import re
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from recurrent.formulas import RecurrentError, Response

from .arguments import as_column
from .r_names import ACCEPTED, EXACT_TIES, KEYWORDS, ONLY_IN, UNCLUSTERED, VALUES, advice
from .tables import as_table

F = TypeVar("F", bound=Callable[..., Any])


def with_r_keywords(call: F) -> F:
    """The call with the same signature, knowing R's keywords. One that takes any keyword is left as it is."""
    code = inspect.unwrap(call).__code__
    if code.co_flags & inspect.CO_VARKEYWORDS or hasattr(call, "_knows_r"):
        return call
    parameters = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    plain = frozenset(parameters) - {"ties"}
    has_formula = parameters[:1] == ("formula",)

    @wraps(call)
    def run(*arguments: Any, **options: Any) -> Any:
        formula = (arguments[0] if arguments else options.get("formula")) if has_formula else None
        recurs = isinstance(formula, str) and "Recur" in formula
        if plain.issuperset(options) and not recurs:
            return call(*arguments, **options)
        placed = dict(zip(parameters[: code.co_argcount], arguments, strict=False))
        given = _translate(call.__name__, parameters, placed, options)
        if recurs:
            given = _with_recur_roles(call.__name__, parameters, given)
        leading = [given.pop(name) for name in placed]
        return call(*leading, *arguments[len(placed) :], **given)

    vars(run)["_knows_r"] = True
    return cast(F, run)


def _translate(call: str, parameters: tuple[str, ...], placed: dict[str, Any], named: dict[str, Any]) -> dict[str, Any]:
    """All the arguments, by our names."""
    given, foreign = dict(placed), dict[str, Any]()
    for name, value in named.items():
        if name in placed:
            raise TypeError(f"{call}() got multiple values for argument {name!r}")
        (given if name in parameters else foreign)[name] = value
    for name, value in foreign.items():
        ours = _our_name(call, name, parameters, given)
        if ours is None:
            spelt = name.replace(".", "_")
            remedy = f". Write `{spelt}=`." if spelt in parameters else advice(name, KEYWORDS, parameters.__contains__)
            if not remedy:
                return given | {name: value}  # for Python's own error
            raise TypeError(f"{call}() got an unexpected keyword argument {name!r}{remedy}")
        if name == "cluster":
            continue
        if ours in given:
            raise TypeError(f"{call}() got both {ours}= and {name}=, which is R's name for it. Give one of them.")
        given[ours] = _our_value(value, VALUES.get((call, name), {}))
    if isinstance(given.get("ties"), str) and given["ties"] == "exact":
        raise RecurrentError(EXACT_TIES)
    return given if foreign.get("cluster") is None else _with_cluster(call, given, foreign["cluster"])


def _our_name(call: str, name: str, parameters: tuple[str, ...], given: dict[str, Any]) -> str | None:
    from_fit = not isinstance(given.get("formula", ""), str)  # as in survfit(fit, newdata=)
    if name == "cluster" and call in UNCLUSTERED:
        return None
    if call == "survfit" and from_fit != (name == "newdata"):
        return None
    fitting = (ours for ours in ACCEPTED.get(name, ()) if call in ONLY_IN.get((name, ours), (call,)))
    return next((ours for ours in fitting if ours in parameters), None)


def _our_value(value: Any, values: dict[str, str]) -> Any:
    """Ours for one of R's values, whole or abbreviated. Anything else is for the call to judge."""
    if not isinstance(value, str):
        return value
    matches = [value] if value in values else [whole for whole in values if whole.startswith(value)]
    return values[matches[0]] if len(matches) == 1 else value


def _with_cluster(call: str, given: dict[str, Any], cluster: Any) -> dict[str, Any]:
    """Move `cluster=` into the formula. Values, as against a column's name, join a copy of the table."""
    if not isinstance(given.get("formula"), str) or "data" not in given:
        return given  # the call will object
    if "cluster" in Response.roles(formula := given["formula"]):
        raise TypeError(f"{call}() got both cluster= and cluster() in the formula. Give one of them.")
    if not isinstance(cluster, str):
        table, name = as_table(given["data"]), "cluster"
        while name in table.columns or name in formula:
            name += "_"
        given, cluster = given | {"data": table.assign(**{name: as_column(cluster, table, "cluster")})}, name
    if not re.fullmatch(r"[A-Za-z][\w.]*", cluster, re.ASCII):
        cluster = "`" + re.sub(r"([`\\])", r"\\\1", cluster) + "`"
    return given | {"formula": _add_cluster(formula, cluster)}


def _add_cluster(formula: str, cluster: str) -> str:
    gap = "\n" if "#" in formula else " "  # a comment runs to the end of its line
    return f"{formula.rstrip()}{gap}+ cluster({cluster})"


def _with_recur_roles(call: str, parameters: tuple[str, ...], given: dict[str, Any]) -> dict[str, Any]:
    """Recur() holds the subject and the terminal event, which the calls look for in cluster(), id= and terminal=."""
    roles, implied = Response.roles(given["formula"]), {}
    if "id" in roles and call not in UNCLUSTERED and given.get("id") is None:
        if "cluster" not in roles:
            implied["formula"] = _add_cluster(given["formula"], roles["id"])
        elif roles["cluster"] != roles["id"] and "id" in parameters:
            implied["id"] = roles["id"].strip("`")
    if "terminal" in roles and "terminal" in parameters and given.get("terminal") is None:
        implied["terminal"] = roles["terminal"]
    return given | implied

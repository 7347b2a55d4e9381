"""Seeded random formulas and oversized ones: the outcome is a sound design or a RecurrentError."""

import random

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from formulas.language.registry import FUNCTIONS
from recurrent.formulas import RecurrentError, evaluate, evaluate_expression

pytestmark = pytest.mark.filterwarnings("ignore::recurrent.RecurrentWarning")

TABLE = pd.DataFrame(
    {
        "t": np.arange(1.0, 13),
        "n": [3, -1, 0, 2, 2, 5, 1, 0, 7, 4, -2, 1],
        "x.y": [0.5, np.nan, 2, -1, 1e3, 0, 3, 1, 2.5, 4, 6, -3],
        "g": ["a", "B", "c", None] * 3,
        "f": pd.Categorical(["lo", "hi", "mid"] * 4, ["lo", "no", "mid", "hi"], ordered=True),
        "b": [True, False] * 6,
        "d": pd.date_range("2020-01-01", periods=12),
        "none": np.nan,
    }
)
ATOMS = [
    *TABLE.columns,
    *TABLE.columns,
    "0",
    "1",
    "2",
    "3L",
    "-1",
    ".5",
    "1e308",
    "TRUE",
    "NA",
    "NULL",
    "Inf",
    "'a'",
    "''",
]
ATOMS += ["c(1, 3, 9)", "c('a', 'c')", "1:3", ".", "Sum", "unknown"]
OPERATORS = ["+", "+", "-", "*", "/", ":", "^", "%in%", "%%", "%/%", "==", ">", "<=", "&", "|"]
CALLS = [*FUNCTIONS, *["strata", "cluster", "offset", "I", "factor", "ifelse"] * 4, "Q", "np.log", "np.where", "n.clip"]


def expression(rng, depth):
    draw = rng.random()
    if depth == 0 or draw < 0.3:
        return rng.choice(ATOMS)
    if draw < 0.5:
        return f"{expression(rng, depth - 1)} {rng.choice(OPERATORS)} {expression(rng, depth - 1)}"
    if draw < 0.55:
        return f"{rng.choice(['-', '!', ''])}({expression(rng, depth - 1)})"
    name = rng.choice(CALLS)
    tags = ["", "", *(f"{p} = " for p in FUNCTIONS[name].parameters[1:])] if name in FUNCTIONS else [""]
    others = [rng.choice(tags) + expression(rng, depth - 1) for _ in range(rng.choice([0, 0, 1, 1, 2]))]
    return f"{name}({', '.join([expression(rng, depth - 1), *others])})"


def damaged(rng, text):
    at = rng.randrange(len(text))
    return text[:at] + rng.choice(["", *"()[]{}`'\"~|,=%$\\#é\0\n:."]) + text[at + rng.randrange(2) :]


def is_accepted(formula):
    try:
        frame = evaluate(formula, TABLE)
        rows = np.flatnonzero(~np.any([np.zeros(len(TABLE), dtype=bool), *frame.missing.values()], axis=0))
        design = frame.design(rows)
    except RecurrentError:
        return False
    assert design.matrix.shape == (len(rows), len(design.names)), formula
    assert np.isfinite(design.matrix).all(), formula
    assert_allclose(design.spec.transform(TABLE.iloc[rows[:2]]).matrix, design.matrix[:2], atol=1e-9, err_msg=formula)
    return True


@pytest.mark.parametrize("seed", range(4))
def test_random_formulas(seed):
    rng, accepted = random.Random(seed), 0
    for _ in range(500):
        response = rng.choice(["t, b"] * 5 + [expression(rng, 2)])
        formula = f"Surv({response}) ~ {expression(rng, rng.randint(1, 3))}"
        accepted += is_accepted(damaged(rng, formula) if rng.random() < 0.2 else formula)
    assert accepted > 50


def test_brackets_are_needed_only_where_precedence_says():
    """Random trees, printed with the fewest brackets that R's precedence allows, against their value in NumPy."""
    rng = random.Random(0)
    binary = {"|": (1, np.logical_or), "&": (2, np.logical_and), ">": (4, np.greater), "==": (4, np.equal)}
    binary |= {"+": (5, np.add), "-": (5, np.subtract), "*": (6, np.multiply)}

    def within(part, needed):
        return part[0] if part[1] >= needed else f"({part[0]})"

    def tree(depth):
        if depth == 0:
            name = rng.choice(["t", "n", "b", "2"])
            return name, 10, np.full(12, 2.0) if name == "2" else TABLE[name].to_numpy(float)
        a, b, symbol = tree(depth - 1), tree(rng.randrange(depth)), rng.choice([*binary, "!", "minus", "^", "%%"])
        if symbol in binary:
            rank, apply = binary[symbol]
            return f"{within(a, rank + (rank == 4))} {symbol} {within(b, rank + 1)}", rank, apply(a[2], b[2]) * 1.0
        return {
            "!": (f"!{within(a, 3)}", 3, (a[2] == 0) * 1.0),
            "minus": (f"-{within(a, 8)}", 8, -a[2]),
            "%%": (f"{within(a, 7)} %% 3", 7, a[2] % 3),
            "^": (f"{within(a, 10)}^2", 9, a[2] ** 2),
        }[symbol]

    for _ in range(300):
        text, _, expected = tree(4)
        assert_allclose(evaluate_expression(text, TABLE).to_numpy(float), expected, err_msg=text)


WIDE = pd.DataFrame(np.arange(6000.0).reshape(2, -1)).add_prefix("x")


@pytest.mark.parametrize(
    "rhs",
    [
        "x1" + " " * 20_000,
        "(" * 51 + "x1" + ")" * 51,
        "-" * 5000 + "x1",
        "I(x1" + "^2" * 5000 + ")",
        "I(" + "(" * 45 + "x1" + ":1 %% 2 * 2 + 1 > 0 & 1 | 1)" * 45 + ")",
        ".",
        "*".join(f"x{j}" for j in range(40)),
        "(" + "+".join(f"x{j}" for j in range(100)) + ")^100",
        ":".join(f"poly(x{j}, 40, raw = TRUE)" for j in range(2)) + " * bs(x2, df = 9)",
        "bs(x1, df = 1e9)",
        "bs(x1, df = 1500) + bs(x2, df = 1500)",
        "poly(x1, 1e9)",
        "I(x1 %in% 1:1e12)",
    ],
    ids=lambda rhs: rhs[:20],
)
def test_oversized_formulas_are_refused(rhs):
    with pytest.raises(RecurrentError, match="limit"):
        evaluate(rhs, WIDE, response=False).design()


def test_a_factor_of_ids_is_refused_before_the_matrix_is_made():
    with pytest.raises(RecurrentError, match=r"199,999 columns.*factor\(id\)"):
        evaluate("factor(id)", {"id": np.arange(200_000)}, response=False).design()


def test_formulas_at_the_limits_work():
    assert len(evaluate("+".join(WIDE.columns[:2000]), WIDE, response=False).design().names) == 2000
    assert evaluate("abs(" * 50 + "x1" + ")" * 50, WIDE, response=False).design().matrix[0, 0] == 1
    assert evaluate("I(" + "+".join(["x1"] * 5000) + ")", WIDE, response=False).design().matrix[0, 0] == 5000
    assert evaluate("(x1 + x2)^1000000000", WIDE, response=False).terms == ("x1", "x2", "x1:x2")

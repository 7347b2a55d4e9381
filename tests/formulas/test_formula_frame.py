"""The model frame, its design and the specification for new rows, on a table small enough to check by eye."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from recurrent.formulas import RecurrentError, RecurrentWarning, evaluate, evaluate_expression


@pytest.fixture
def table():
    columns = {
        "id": [1, 1, 2, 3, 4, 4],
        "start": [0, 2, 0, 0, 0, 1],
        "stop": [2, 5, 4, 3, 1, 6],
        "status": [1, 0, 2, 1, 1, 0],
        "arm": ["b", "b", "a", "C", "a", "a"],
        "age": [10, 20, 30, 40, 50, 60],
        "dose": [0, 1, np.nan, 4, 2, 1],
        "k": [1, 2, 1, 1, 1, 2],
    }
    made = pd.DataFrame(columns, index=list("uvwxyz"))
    original = made.copy()
    yield made
    pd.testing.assert_frame_equal(made, original)


def design(rhs, table, rows=None, **options):
    return evaluate(rhs, table, response=False).design(None if rows is None else np.array(rows), **options)


@pytest.mark.parametrize(
    "rhs",
    [
        "arm + age + cluster(id) + strata(k)",
        "arm + age | cluster(id) + strata(k)",
        "survival::strata(k) + arm +\n  age  # years\n | survival::cluster(id)",
        "arm + `age` | strata(k) | cluster(id)",
        ". - dose | cluster(id) + strata(k)",
    ],
)
def test_specials_on_either_side_of_the_bar(rhs, table):
    frame = evaluate(f"Surv(start, stop, status) ~ {rhs}", table)
    assert frame.terms == frame.columns == ("arm", "age")
    assert frame.cluster.codes.tolist() == [0, 0, 1, 2, 3, 3]
    assert frame.strata.levels.tolist() == [1, 2]
    assert (frame.offset, frame.missing) == (None, {})


@pytest.mark.parametrize(
    ("left", "start", "stop", "status"),
    [
        ("Surv(stop)", None, 4, 1),
        ("Surv(stop - start, status == 1)", None, 4, False),
        ("survival::Surv(event = status, stop, type = 'right')", None, 4, 2),
        ("Surv(time2 = stop, time = start, event = arm)", 0, 4, "a"),
        ("Surv(0, stop / 2, 1)", 0, 2, 1),
        ("Surv(start, stop, status %in% 1:2, origin = -age)", 30, 34, True),
    ],
)
def test_response(left, start, stop, status, table):
    found = evaluate(f"{left} ~ 1", table).response
    assert (None if found.start is None else found.start[2], found.stop[2], found.status["w"]) == (start, stop, status)


def test_missing_values_are_listed_by_the_text_typed(table):
    gaps = table.assign(arm=["b", "", "a", "C", "a", "a"], id=[None, 1, 2, 3, 4, 4])
    frame = evaluate("Surv(stop, arm) ~ sqrt(dose) + age + offset(dose/2) + strata(dose > 1) + cluster(id)", gaps)
    found = {name: np.flatnonzero(mask).tolist() for name, mask in frame.missing.items()}
    assert found == {"arm": [1], "sqrt(dose)": [2], "dose/2": [2], "dose > 1": [2], "id": [0]}


def test_several_strata_and_groups_are_crossed(table):
    frame = evaluate("~ k * arm + strata(k) + strata(old = age > 30, k)", table, response=False)
    assert frame.strata.levels.tolist() == ["k=1, old=False", "k=1, old=True", "k=2, old=False", "k=2, old=True"]
    assert frame.strata.codes.tolist() == [0, 2, 0, 1, 1, 3]
    assert frame.groups().levels.tolist() == ["k=1, arm=a", "k=1, arm=b", "k=1, arm=C", "k=2, arm=a", "k=2, arm=b"]
    assert evaluate("~ 1", table, response=False).groups() is None


def test_dot_extra_and_exclude(table):
    frame = evaluate(
        "Surv(stop - start, status) ~ . + n + offset(log(k))", table, extra={"n": np.arange(6)}, exclude=["id"]
    )
    assert frame.terms == ("arm", "age", "dose", "n")
    assert_allclose(frame.offset, np.log(table["k"]))
    odd = pd.DataFrame({0: [1, 2], "a `b`": [3, 5], "TRUE": [7, 9]})
    spec = pickle.loads(pickle.dumps(design(".", odd[[0, "a `b`"]]).spec))
    assert spec.names == ["0", "a `b`"]
    assert_array_equal(spec.transform(odd).matrix, [[1, 3], [2, 5]])
    assert_array_equal(design(".", odd).matrix, odd)


def test_names_and_terms(table):
    found = design("arm * I(age^2) + poly(age, 2) + I(k > 1) + age:strata(k)", table)
    assert found.names == [
        *("arm[T.b]", "arm[T.C]", "I(age^2)", "poly(age, 2)[1]", "poly(age, 2)[2]", "I(k > 1)"),
        *("arm[T.b]:I(age^2)", "arm[T.C]:I(age^2)", "age:strata(k)[1]", "age:strata(k)[2]"),
    ]
    assert found.spec.terms["arm:I(age^2)"] == [6, 7]
    assert found.spec.term_variables["age:strata(k)"] == ("age", "k")
    assert found.spec.reference_levels == {"arm": "a"}
    assert found.matrix.flags.f_contiguous


def test_rows_repeat_and_unused_levels_go(table):
    found = design("arm + age", table, [3, 0, 3], intercept=True)
    assert found.names == ["Intercept", "arm[T.C]", "age"]
    assert_array_equal(found.matrix, [[1, 1, 40], [1, 0, 10], [1, 1, 40]])
    assert found.spec.terms == {"arm": [1], "age": [2]}
    assert design("1", table).matrix.shape == (6, 0)
    assert design("arm - 1", table).names == ["arm[T.b]", "arm[T.C]"]
    assert design("arm - 1", table, intercept=True).names == ["arm[a]", "arm[b]", "arm[C]"]


@pytest.mark.parametrize("rhs", ["log(dose)", "offset(log(dose))"])
def test_infinite_values_matter_only_in_the_rows_used(rhs, table):
    assert len(design(rhs, table, [1, 3]).matrix) == 2
    with pytest.raises(RecurrentError, match=r"'log\(dose\)' is infinite in row u"):
        design(rhs, table, [0, 1])


@pytest.mark.parametrize(
    "rhs", ["sqrt(age - 15)", "cut(age, c(10, 30, 60))", "factor(age, 2:6 * 10)", "I(0 / (age - 10))"]
)
def test_values_lost_in_a_transformation_draw_a_warning(rhs, table):
    with pytest.warns(RecurrentWarning, match="no value in row u"):
        assert np.flatnonzero(evaluate(rhs, table, response=False).missing[rhs]).tolist() == [0]
    assert not evaluate(f"ifelse(age > 10, {rhs}, 0)", table, response=False).missing


def test_names_of_the_calling_code_are_frozen(table):
    limit, arms, age, score = 25, ["a", "C"], "hidden by the column", np.arange(6.0)  # noqa: F841

    def shrink(x, by):
        x /= by
        return x + limit * 0

    spec = (
        evaluate("Surv(stop) ~ I(age > limit) + I(arm %in% arms) + shrink(age, by = 10) + score", table).design().spec
    )
    arms.clear()
    spec = pickle.loads(pickle.dumps(spec))
    assert_array_equal(spec.transform({"age": [30], "arm": ["C"], "score": [7]}).matrix, [[1, 1, 3, 7]])
    with pytest.raises(RecurrentError, match="no column 'score'"):
        spec.transform(table)


@pytest.mark.parametrize("formula", ["Surv(stop, event) ~ 1", "Surv(stop) ~ log(event)", "Surv(stop) ~ offset(event)"])
def test_a_constant_does_not_stand_in_for_a_missing_column(formula, table):
    event = 1  # noqa: F841
    with pytest.raises(RecurrentError, match="no column 'event'"):
        evaluate(formula, table)


def test_new_rows(table):
    frame = evaluate(
        "Surv(stop, status) ~ arm + I(age - mean(age)) + offset(age / 10) | strata(k) + cluster(id)", table
    )
    spec = frame.design().spec
    new = pd.DataFrame({"arm": pd.Categorical(["C", "a"], ["x", "C", "a"]), "age": [36, 30], "k": [2.0, 2.0]})
    found = spec.transform(new)
    assert_array_equal(found.matrix, [[0, 1, 1], [0, 0, -5]])
    assert_array_equal(found.offset, [3.6, 3])
    assert (found.strata.codes.tolist(), found.strata.levels.tolist()) == ([1, 1], [1, 2])
    assert spec.transform(new.drop(columns="k")).strata is None
    assert spec.transform(new.assign(k=9), strata=False).strata is None
    for change, message in [
        ({"arm": ["a", "other"]}, r"'arm'.*'other' \(row 1\).*'a', 'b', 'C'"),
        ({"k": 9}, r"'k'.*'9'"),
        ({"k": [1, None]}, "'k' is missing in row 1"),
        ({"age": [None, 1]}, "age.* is missing in row 0"),
        ({"age": "old"}, "'age' holds text"),
    ]:
        with pytest.raises(RecurrentError, match=message):
            spec.transform(new.assign(**change))


def test_a_categorical_shared_with_the_response_keeps_its_codes(table):
    graded = table.assign(arm=pd.Categorical(table["arm"], ["C", "b", "a"]))
    spec = evaluate("Surv(stop, arm == 'a') ~ as.numeric(arm)", graded).design().spec
    assert_array_equal(spec.transform({"arm": ["a", "b"]}).matrix, [[3], [2]])


def test_the_specification_holds_no_rows():
    rng = np.random.default_rng(0)
    big = {
        "t": rng.random(9999),
        "x": rng.random(9999),
        "g": pd.Categorical(rng.integers(3, size=9999)),
        "id": range(9999),
    }
    frame = evaluate("Surv(t) ~ ns(x, 3) + poly(x, 2) + cr(t, 3) + relevel(g, 2) + cluster(factor(id))", big)
    assert len(pickle.dumps(frame.design().spec)) < 8000


def test_expression(table):
    assert evaluate_expression("age > 30 and not arm == 'C'", table).tolist() == [False] * 4 + [True] * 2
    assert evaluate_expression("dose > 1", table).isna().tolist() == [False, False, True, False, False, False]
    assert evaluate_expression("k", table).index.equals(table.index)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(stop, status) ~ agee", "'agee'.*Did you mean 'age'"),
        ("Surv(stop, status) ~ . - agee", "'agee'"),
        ("Surv(stop, status) ~ lgo(age)", r"Did you mean log\(\)"),
        ("Surv(stop, status) ~ tt(age)", r"tt\(\) is not supported.*surv_split"),
        ("Surv(stop, status) ~ pspline(age, df = 4)", r"pspline\(\).*ns\("),
        ("Surv(stop, status) ~ frailty(id)", "frailty.*negbin"),
        ("Surv(stop, status) ~ age + (1 | id)", "Random effects"),
        ("Surv(start, stop, type = 'interval2') ~ age", "interval censoring"),
        ("Surv(stop, status, type = 'left') ~ age", "left censoring"),
        ("Surv(stop, status, type = 'counting') ~ age", "does not fit"),
        ("Surv(stop, status = k) ~ age", "no argument `status`.*event"),
        ("stop ~ age", "Surv"),
        ("age + arm", "no response"),
        ("Surv(stop, status) ~ age ~ arm", "one `~`"),
        ("Surv(stop, status) ~ age | id", r"cluster\(id\)"),
        ("Surv(stop, status) ~ cluster(id) + cluster(k)", "one cluster"),
        ("Surv(stop, status) ~ age * cluster(id)", "interaction"),
        ("Surv(stop, status) ~ log(age", r"closing \)"),
        ("Surv(stop, status) ~ age +", "ends"),
        ("Surv(stop, status) ~ my age", "backticks"),
        ("Surv(stop, status) ~ data$age", r"`\$`"),
        ("Surv(stop, status) ~ age / 10", r"I\(age / 10\)"),
        ("Surv(stop, status) ~ age^0.5", r"I\(age\^0.5\)"),
        ("Surv(stop, status) ~ I(1 < age < 5)", "chained"),
        ("Surv(stop, status) ~ I(arm == c('a', 'b'))", "%in%"),
        ("Surv(stop, status) ~ log(arm)", "'arm' holds text"),
        ("Surv(stop, status) ~ I(arm > 5)", "'arm' holds text"),
        ("Surv(stop, status) ~ mean(age)", "one value for each"),
        ("Surv(stop, status) ~ relevel(arm, 'z')", "'z' is not a level"),
        ("Surv(stop, status) ~ C(arm, Treatment('z'))", "reference level 'z'"),
        ("Surv(stop, status) ~ poly(k, 2)", "distinct values"),
        ("Surv(stop, status) ~ scale(0 * age)", "constant"),
        ("Surv(stop, status) ~ factor(age > 0)", "only one level"),
        ("Surv(stop, status) ~ as.Date(age)", "dates"),
        ("Surv(stop, status) ~ dose", "'dose' is missing in row w"),
        ("Surv(stop, status) ~ I(age * 1e200):I(k * 1e200)", "infinite"),
    ],
)
def test_refusals_name_the_cause(formula, message, table):
    with pytest.raises(RecurrentError, match=message):
        evaluate(formula, table).design()


def test_swapped_arguments(table):
    with pytest.raises(RecurrentError, match="swapped"):
        evaluate(table, "Surv(stop) ~ age")

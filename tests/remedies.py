"""A mistake, the advice that it draws, and the calls that take that advice."""

import re
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import recurrent as rc


def calls(function, *usual, **options):
    """A maker of deferred calls, in which leading arguments and options replace the usual ones."""
    return lambda *given, **changes: partial(function, *given, *usual[len(given) :], **options | changes)


def error(advice, mistake, *remedies, same=None):
    """`advice` is words of the message, with " ... " for any left out. Each remedy must give what `same` gives."""
    return pytest.param((rc.RecurrentError, advice, mistake, remedies, same), id=advice[:60])


def warning(advice, mistake, *remedies, same=None):
    return pytest.param((rc.RecurrentWarning, advice, mistake, remedies, same), id=advice[:60])


def numbers(result):
    """The estimates and standard errors of a result, or else all the numbers in it."""
    if isinstance(result, list):
        return np.concatenate([numbers(part) for part in result])
    if hasattr(result, "get_children"):
        return np.ravel(result.dataLim.get_points())
    if hasattr(result, "n_sims"):
        return result.estimates["estimate"].fillna(result.estimates["p_value"]).to_numpy()  # a test has no estimate
    if hasattr(result, "effective_sample_size"):
        return result.values.to_numpy()
    table = result.tidy() if hasattr(result, "tidy") else result
    if isinstance(table, pd.DataFrame):
        table = table[[name for name in ("estimate", "std_error") if name in table]] if "estimate" in table else table
        table = table.select_dtypes("number")
    return np.ravel(np.asarray(table, dtype=float))


def heard(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rc.RecurrentWarning)
        result = call()
    return result, [str(one.message) for one in caught if one.category is rc.RecurrentWarning]


def follow(case):
    """Make the mistake, then take each remedy. Warnings about other matters are let pass."""
    kind, advice, mistake, remedies, same = case
    pattern = re.compile(".*".join(map(re.escape, advice.split(" ... "))), re.DOTALL)
    if kind is rc.RecurrentError:
        with pytest.raises(kind, match=pattern):
            heard(mistake)
    else:
        said = heard(mistake)[1]
        assert any(map(pattern.search, said)), said
    assert remedies
    expected = None if same is None else numbers(heard(same)[0])
    for number, remedy in enumerate(remedies, 1):
        result, said = heard(remedy)
        assert not any(map(pattern.search, said)), f"remedy {number}: {said}"
        found = numbers(result)
        assert found.size, f"remedy {number} gives no numbers"
        assert np.isfinite(found).all(), f"remedy {number}: {found}"
        if expected is not None:
            assert_allclose(found, expected, rtol=1e-6, atol=1e-9, err_msg=f"remedy {number}")

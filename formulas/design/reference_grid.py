"""The design row of a least-squares mean: covariates at their means, averaged over the levels of factors."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
import pandas as pd

from ..language.columns import Floats, as_number, content
from ..language.grammar import Node
from .model_matrix import Coding, Values, fill


def at_means(table: pd.DataFrame, columns: Sequence[str], weight: Floats) -> pd.DataFrame:
    """The table with those of these columns that hold numbers or durations at their weighted means."""
    table = table.copy(deep=False)
    for name in table.columns:
        if str(name) in columns and (holds := content(table[name])) in ("number", "duration"):
            mean = float(np.average(as_number(table[name], str(name)), weights=weight))
            table[name] = mean if holds == "number" else pd.Timedelta(days=mean)
    return table


def balanced_row(
    terms: Sequence[Sequence[Coding]], values: Mapping[Node, Values], weight: Floats, ones: bool
) -> Floats:
    """The mean of each term's columns over every combination of the levels that its factors have in `values`."""
    row = [np.ones(int(ones))]
    for codings in terms:
        factors = [coding.node for coding in codings if values[coding.node].labels is not None]
        grid = np.array(list(product(*(np.unique(values[node].data) for node in factors))), dtype=np.int64)
        cells = {node: Values(grid[:, j], labels=values[node].labels) for j, node in enumerate(factors)}
        for node in (coding.node for coding in codings if coding.node not in factors):
            mean = np.average(values[node].data, axis=0, weights=weight)
            cells[node] = Values(np.repeat(np.asarray(mean)[None], len(grid), axis=0))
        row.append(fill([codings], cells, pd.RangeIndex(len(grid)), None, False).mean(axis=0))
    return np.concatenate(row)

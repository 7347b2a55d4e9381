"""`to_docx`: results, tables and figures in one Word document."""

from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.presentation.summary import Summary
from recurrent._core.presentation.tables import Table
from recurrent._core.presentation.word import Document
from recurrent._core.results.base import Result
from recurrent.formulas import RecurrentError


def to_docx(path: Any, items: Any) -> None:
    """Write results, tables, figures and headings to one Word document. Needs the `word` extra.

    Parameters
    ----------
    path
        A file name that ends in .docx, or a binary file. An existing file is replaced.
    items
        A list, in the order of the document, of results, summaries, data frames, matplotlib figures or axes (for their
        whole figure), and text, which becomes a heading. A dict puts each key as a heading over its value.
    """
    document = Document()
    _add(document, items)
    document.save(path)


def _add(document: Document, item: Any) -> None:
    if isinstance(item, str):
        document.heading(item)
    elif isinstance(item, Result | Summary):
        document.report(item.summary() if isinstance(item, Result) else item)
    elif isinstance(item, pd.DataFrame | pd.Series):
        document.table(_as_shown(item.to_frame(item.name or "") if isinstance(item, pd.Series) else item))
    elif isinstance(item, dict):
        _add(document, [[str(heading), part] for heading, part in item.items()])
    elif (figure := _figure(item)) is not None:
        document.figure(figure)
    elif isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.dtype == object):
        previous = None
        for part in item.flat if isinstance(item, np.ndarray) else item:
            figure = _figure(part)
            if figure is None or figure is not previous:  # a figure's panels show it once
                _add(document, part)
            previous = figure
    else:
        raise RecurrentError(
            f"to_docx(path, items) takes results, summaries, pandas tables, figures, axes and headings, not a "
            f"{type(item).__name__}. Put other numbers in a pandas DataFrame."
        )


def _figure(item: Any) -> Any:
    """The figure that this is or belongs to, told without importing matplotlib."""
    if not any(kind.__module__.startswith("matplotlib.") for kind in type(item).__mro__):
        return None
    whole = getattr(getattr(item, "figure", None), "figure", None)  # a subfigure may lie between
    return whole if hasattr(whole, "savefig") else None


def _as_shown(frame: pd.DataFrame) -> Table:
    """The index is shown unless it only numbers the rows."""
    index, columns = frame.index, list(frame.items())
    if index.names != [None] or index.dtype.kind not in "iu":
        columns[:0] = [
            (name or "", index.get_level_values(k).map(str).to_series()) for k, name in enumerate(index.names)
        ]
    names = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name, _ in columns]
    plain = {j: _plain(values) for j, (_, values) in enumerate(columns)}
    return Table(pd.DataFrame(plain).set_axis(names, axis=1), missing="")


def _plain(values: pd.Series) -> Any:
    """Numbers as they are, and anything else as text that is blank where missing."""
    if values.dtype.kind in "fiu":
        return values.array
    return np.where(values.isna().to_numpy(), "", values.astype(str).to_numpy(dtype=object))

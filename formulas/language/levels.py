"""Factors: integer codes with levels in R's order."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import RecurrentError, name_rows, warn
from .collation import text_order
from .columns import content, decoded, list_some, refuse_infinite

Codes = NDArray[np.int64]
_SHORT, _FEW = 2_000, 30  # rows and labels, for which pandas' overhead is most of the work


@dataclass(frozen=True, eq=False)
class Factor:
    """A variable of categories.

    Attributes
    ----------
    name : str
        The variable as the user wrote it.
    codes : numpy.ndarray
        Each row's position in `levels`, or -1 where it is missing.
    levels : pandas.Index
        The distinct values, in R's order.
    """

    name: str
    codes: Codes
    levels: pd.Index


def label(value: Any) -> str:
    """A value as R prints it in a level's name: 2.0 is "2"."""
    if isinstance(value, float | np.floating):
        x = float(value)
        return str(int(x)) if x.is_integer() and abs(x) < 1e17 else f"{x:.15g}"
    return decoded(value) if isinstance(value, bytes) else str(value)


def labels_of(levels: pd.Index) -> list[str]:
    return [
        label(value) for value in (levels.astype(str).astype(float) if levels.dtype == np.float32 else levels).tolist()
    ]


def recode(codes: Codes, new: Sequence[int] | Codes) -> Codes:
    """Replace each code k by new[k], keeping -1."""
    return np.append(np.asarray(new, dtype=np.int64), -1)[codes]


def positions(labels: Sequence[str], among: Sequence[str]) -> Codes:
    """Each label's position among others, or -1."""
    known = {name: position for position, name in enumerate(among)}
    return np.array([known.get(name, -1) for name in labels], dtype=np.int64)


def keep_levels(codes: Codes, levels: pd.Index, kept: Sequence[int] | Codes) -> tuple[Codes, pd.Index]:
    """Keep the levels at these positions, in this order; the others become missing."""
    kept = np.asarray(kept, dtype=np.int64)
    new = np.full(len(levels) + 1, -1, dtype=np.int64)
    new[kept] = np.arange(len(kept))
    return new[codes], levels.take(kept)


def drop_unused(codes: Codes, levels: pd.Index) -> tuple[Codes, pd.Index]:
    used = np.zeros(len(levels) + 1, dtype=bool)
    used[codes] = True
    return (codes, levels) if used[:-1].all() else keep_levels(codes, levels, np.flatnonzero(used[:-1]))


def as_factor(values: pd.Series, name: str) -> Factor:
    """A column as a factor, without unused levels. Blank text is missing; near-identical labels draw a warning."""
    codes, levels = encode(values, name)
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes, levels = drop_unused(codes, levels)
    return Factor(name, codes, levels)


def encode(values: pd.Series, name: str, *, quiet: bool = False) -> tuple[Codes, pd.Index]:
    """Codes and levels of any column. A categorical keeps its order and its unused levels."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes, levels = values.array.codes.astype(np.int64), values.dtype.categories
        if levels.inferred_type not in ("string", "bytes"):
            return codes, levels
        return _tidy_text(codes, levels, name, values.index, sort=False, quiet=quiet)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iu" and len(values):
        ids = values.to_numpy()
        if (ids[1:] >= ids[:-1]).all():
            bounds = np.concatenate(([True], ids[1:] != ids[:-1], [True])).nonzero()[0]
            codes = np.arange(len(bounds) - 1).repeat(bounds[1:] - bounds[:-1])
            return codes, pd.Index(ids[bounds[:-1]], copy=False)
    is_text = content(values) == "text"
    if is_text and len(values) < _SHORT and (found := _few_labels(values)):
        return _tidy_text(*found, name, values.index, sort=False, quiet=quiet)
    try:
        codes, levels = pd.factorize(values, sort=not is_text)
    except (TypeError, NotImplementedError):
        raise RecurrentError(f"{name!r} holds values that cannot be sorted into groups. Use text or numbers.") from None
    codes = codes.astype(np.int64, copy=False)
    if is_text:
        return _tidy_text(codes, levels, name, values.index, sort=True, quiet=quiet)
    levels = levels.infer_objects() if levels.dtype == object else levels
    return _tidy_floats(codes, levels, name, values.index) if levels.dtype.kind == "f" else (codes, levels)


def _few_labels(values: pd.Series) -> tuple[Codes, pd.Index] | None:
    """Codes and sorted levels, if the column holds a few ASCII labels and nothing else."""
    items = np.asarray(values.array).tolist()
    if set(map(type, items)) != {str} or len(labels := list(set(items))) > _FEW or not "".join(labels).isascii():
        return None
    code_of = {labels[position]: code for code, position in enumerate(text_order(labels).tolist())}
    return np.fromiter(map(code_of.__getitem__, items), np.int64, len(items)), index_of(list(code_of), values.dtype)


def index_of(labels: Sequence[str], dtype: Any = object) -> pd.Index:
    """An index of a few labels. Making one takes as long as a small fit's arithmetic, so the latest are kept."""
    return _index_of(tuple(labels), dtype).view()


@lru_cache(maxsize=32)
def _index_of(labels: tuple[str, ...], dtype: Any) -> pd.Index:
    return pd.Index(list(labels), dtype=dtype)


def _merge_alike(codes: Codes, levels: pd.Index, labels: list[str]) -> tuple[Codes, pd.Index]:
    """Levels that print alike are one level, as in R: 0.1 + 0.2 and 0.3, or 1 and "1"."""
    merged = pd.factorize(np.array(labels, dtype=object))[0]
    return recode(codes, merged), levels.take(np.unique(merged, return_index=True)[1])


def _tidy_floats(codes: Codes, levels: pd.Index, name: str, index: pd.Index) -> tuple[Codes, pd.Index]:
    numbers = levels.to_numpy(dtype=np.float64, na_value=np.nan)
    if not np.isfinite(numbers).all():
        refuse_infinite(np.append(np.isinf(numbers), False)[codes], name, index)
        codes, levels = keep_levels(codes, levels, np.flatnonzero(np.isfinite(numbers)))  # Arrow's NaN is not null
    elif np.any(np.diff(numbers / 2) < 1e-14 * np.abs(numbers[1:])):
        codes, levels = _merge_alike(codes, levels, labels_of(levels))
    return codes, levels


def _tidy_text(
    codes: Codes, levels: pd.Index, name: str, index: pd.Index, *, sort: bool, quiet: bool
) -> tuple[Codes, pd.Index]:
    is_text = levels.inferred_type == "string"
    labels = levels.tolist() if is_text else labels_of(levels)
    if not is_text or not unicodedata.is_normalized("NFC", "\n".join(labels)):  # é is one letter, or e and an accent
        labels = [unicodedata.normalize("NFC", text) for text in labels]
        spelt = [text if isinstance(value, str | bytes) else value for text, value in zip(labels, levels, strict=True)]
        codes, levels = _merge_alike(codes, pd.Index(spelt, dtype=object), labels)
        labels = labels_of(levels)
    order = text_order(labels) if sort else np.arange(len(labels))
    if not _are_plain(labels):
        bare = [_bare(text) for text in labels]
        order = order[np.array(list(map(bool, bare)), dtype=bool)[order]]
        if not quiet and len(set(bare) - {""}) < len(order):
            _warn_of_twins(codes, labels, bare, name, index)
    unchanged = len(order) == len(labels) and (not sort or (order[1:] > order[:-1]).all())
    return (codes, levels) if unchanged else keep_levels(codes, levels, order)


def _are_plain(labels: list[str]) -> bool:
    """Whether, as with most ids, no two labels can have one `_bare` form, and none is blank."""
    joined = "\0".join(labels) + "\0"
    if not joined.isascii() or ".\0" in joined or not all(labels) or len(joined.split(maxsplit=1)[0]) < len(joined):
        return False
    return joined in (joined.lower(), joined.upper()) or len(set(joined.lower().split("\0"))) > len(labels)


def _bare(text: str) -> str:
    """A label without what typing and word processors vary: case, spaces, width, apostrophes and a full stop."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2019", "'")
    text = "".join(text.casefold().split())
    return text.rstrip(".") or text


def _warn_of_twins(codes: Codes, labels: list[str], bare: list[str], name: str, index: pd.Index) -> None:
    counts = np.bincount(codes + 1, minlength=len(labels) + 1)[1:]
    spellings: dict[str, list[int]] = {}
    for position in np.flatnonzero(counts).tolist():
        spellings.setdefault(bare[position], []).append(position)
    twins = next((found for key, found in spellings.items() if key and len(found) > 1), None)
    if twins:
        rarest = min(twins, key=lambda position: counts[position])
        warn(
            f"{name!r} has labels that differ only in case or spaces, or in punctuation: "
            f"{list_some([labels[i] for i in twins])} "
            f"({labels[rarest]!r} is in {name_rows(index, codes == rarest)}). They are kept apart; "
            "if they mean the same, spell them alike."
        )


def combinations(factors: Sequence[Factor]) -> tuple[Codes, list[list[str]]]:
    """Codes of the combinations that occur, the first factor varying slowest, and each factor's label in each."""
    present = np.flatnonzero(np.all([factor.codes >= 0 for factor in factors], axis=0))
    combined = np.zeros(len(present), dtype=np.int64)
    for factor in factors:  # renumbering after each factor keeps the product of level counts from overflowing
        combined, found = pd.factorize(combined * len(factor.levels) + factor.codes[present], sort=True)
    example = np.empty(len(found), dtype=np.int64)
    example[combined] = present
    codes = np.full(len(factors[0].codes), -1, dtype=np.int64)
    codes[present] = combined
    return codes, [labels_of(factor.levels.take(factor.codes[example])) for factor in factors]


def cross(factors: Sequence[Factor]) -> Factor:
    """Several factors as one, labelled like "enum=1, rx=2". A single factor is returned as it is."""
    if len(factors) == 1:
        return factors[0]
    codes, labels = combinations(factors)
    named = [[f"{factor.name}={text}" for text in texts] for factor, texts in zip(factors, labels, strict=True)]
    levels = pd.Index([", ".join(parts) for parts in zip(*named, strict=True)])
    return Factor(", ".join(factor.name for factor in factors), codes, levels)


def conform(factor: Factor, fitted: Sequence[str], index: pd.Index) -> Codes:
    """A factor's codes among the levels of a fit. A level that the fit did not see is an error."""
    labels = labels_of(factor.levels)
    codes = recode(factor.codes, positions(labels, fitted))
    unseen = (codes < 0) & (factor.codes >= 0)
    if unseen.any():
        found = [labels[code] for code in np.unique(factor.codes[unseen])]
        raise RecurrentError(
            f"{factor.name!r} has a level that the fit did not see: {list_some(found)} ({name_rows(index, unseen)}). "
            f"Use the fitted levels: {list_some(fitted, 10)}."
        )
    return codes

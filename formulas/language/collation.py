"""The order in which R sorts text in an English locale: by letter, then by accent, then lower case first."""

import string
import unicodedata
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Spaces and punctuation count, and come before digits, in the order of the Unicode collation algorithm.
_ORDER = "\t\n\v\f\r _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$" + string.digits + string.ascii_lowercase
_RANKS = str.maketrans(_ORDER, "".join(chr(rank) for rank in range(32, 32 + len(_ORDER))))
_MANY, _LONGEST = 1_000, 64
_LAST = "\U0010ffff"
_LOOKALIKES = {"ø": "o", "æ": "ae", "œ": "oe", "ł": "l", "đ": "d", "ð": "d", "\u2019": "'", "±": "+" + _LAST}
_LOOKALIKES |= {"\u2013": "-" + _LAST, "\u2014": "-" + _LAST}


def _base_letters(label: str) -> str:
    letters = []
    for letter in unicodedata.normalize("NFKD", label.casefold()):
        if letter in _LOOKALIKES:
            letters.append(_LOOKALIKES[letter])
        elif letter.isascii() or letter.isalnum():
            letters.append(letter)
        elif not unicodedata.combining(letter):
            letters.append("~" + letter)  # other symbols, such as ≥, follow the ASCII ones
    return "".join(letters)


def text_order(labels: list[str]) -> NDArray[np.intp]:
    """The positions of the labels in sorted order."""
    joined = "\0".join(labels)
    if joined.isascii() and joined.count("\0") == len(labels) - 1:  # one pass over all ids at once
        ranked = joined.lower().translate(_RANKS)
        if len(labels) > _MANY and (order := _order_as_numbers(ranked)) is not None:
            return order
        keys: list[Any] = ranked.split("\0")
    else:
        keys = [_base_letters(label).translate(_RANKS) for label in labels]
    if len(set(keys)) < len(keys):
        pairs = zip(keys, labels, strict=True)
        keys = [(key, unicodedata.normalize("NFD", label.casefold()), label.swapcase()) for key, label in pairs]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)


def _order_as_numbers(joined: str) -> NDArray[np.intp] | None:
    """The order of ASCII keys, read eight letters at a time as integers. None if one is long or two are equal."""
    letters = np.frombuffer(joined.encode(), dtype=np.uint8)
    lengths = np.diff(np.flatnonzero(letters == 0), prepend=-1, append=len(letters)) - 1
    width = -(-int(lengths.max()) // 8) * 8
    if width > _LONGEST:
        return None
    padded = np.zeros((len(lengths), width), dtype=np.uint8)
    padded[np.arange(width, dtype=np.uint8) < lengths.astype(np.uint8)[:, None]] = letters[letters > 0]
    words = [word for word in padded.view(">u8").T.astype(np.uint64, order="C") if (word != word[0]).any()]
    if not words:
        return None
    order = np.argsort(words[0]) if len(words) == 1 else np.lexsort(words[::-1])
    return order if np.any([np.diff(word[order]) for word in words], axis=0).all() else None

"""The order in which R sorts text in an English locale: by letter, then by accent, then lower case first."""

import string
import unicodedata

# Spaces and punctuation count, and come before digits, in the order of the Unicode collation algorithm.
_ORDER = "\t\n\v\f\r _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$" + string.digits + string.ascii_lowercase
_RANKS = str.maketrans(_ORDER, "".join(chr(rank) for rank in range(32, 32 + len(_ORDER))))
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


def text_order(labels: list[str]) -> list[int]:
    """The positions of the labels in sorted order."""
    joined = "\0".join(labels)
    if joined.isascii() and joined.count("\0") == len(labels) - 1:  # one pass over all ids at once
        keys = joined.lower().translate(_RANKS).split("\0")
    else:
        keys = [_base_letters(label).translate(_RANKS) for label in labels]
    if len(set(keys)) == len(keys):
        return sorted(range(len(keys)), key=keys.__getitem__)
    accents = [unicodedata.normalize("NFD", label.casefold()) for label in labels]
    return sorted(range(len(keys)), key=lambda i: (keys[i], accents[i], labels[i].swapcase()))

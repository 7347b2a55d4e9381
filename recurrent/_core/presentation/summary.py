"""A report, and its text, HTML and LaTeX."""

import html
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import Any

import pandas as pd

from .latex import escape, with_stand_ins
from .tables import Table
from .word import write_report

Facts = Sequence[tuple[str, str]]
_WIDTH = 100
# No colour is fixed, so that light and dark themes both work.
_RULE = "1px solid rgba(128,128,128,.6)"
_TABLE = "border-collapse:collapse;border:none;margin:.6em 0;width:auto;color:inherit;font-variant-numeric:tabular-nums"
_CELL = "padding:.2em .7em;border:none;background:none;vertical-align:top"


class Summary:
    """What was computed and what came out. It prints as text, and shows as tables in a notebook."""

    def __init__(
        self,
        title: str,
        facts: Facts = (),
        tables: Sequence[Table] = (),
        notes: Sequence[str] = (),
        tidy: pd.DataFrame | None = None,
    ) -> None:
        self._title, self._facts, self._notes = title, list(facts), list(notes)
        self._tables = [table for table in tables if len(table.frame)]
        self._tidy = tidy if tidy is not None else tables[0].frame if tables else pd.DataFrame()

    def tidy(self) -> pd.DataFrame:
        """The estimates as a data frame, unrounded."""
        return self._tidy.copy()

    def __repr__(self) -> str:
        indent = max((len(label) for label, _ in self._facts), default=0) + 2
        facts = [_wrap(text, f"{label}:".ljust(indent), " " * indent) for label, text in self._facts]
        blocks = ["\n".join([self._title, *facts]), *map(_text_table, self._tables)]
        notes = "\n".join(_wrap(note, "", "  ") for note in self._notes)
        return "\n\n".join([*blocks, notes] if notes else blocks)

    def to_html(self) -> str:
        """The report as an HTML fragment that takes its colours from the page."""
        parts = [f'<div style="font-weight:600;font-size:1.1em">{_html(self._title)}</div>']
        if self._facts:
            cell = f'<td style="{_CELL};text-align:left'
            rows = [
                f'{cell};white-space:nowrap;opacity:.7">{_html(label)}</td>{cell}">{_html(text)}</td>'
                for label, text in self._facts
            ]
            parts.append(f'<table style="{_TABLE}">{"".join(map(_html_row, rows))}</table>')
        parts += map(_html_table, self._tables)
        parts += [f'<div style="margin:.3em 0;max-width:60em">{_html(note)}</div>' for note in self._notes]
        return f'<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">{"".join(parts)}</div>'

    def to_docx(self, path: Any) -> None:
        """Write the report to a Word document, whose name ends in .docx. Needs the `word` extra."""
        write_report(path, self)

    def to_latex(self) -> str:
        """The report as LaTeX that needs no package."""
        facts = [rf"{escape(label)}: {escape(text)}" for label, text in self._facts]
        head = "\\\\\n".join([rf"\textbf{{{escape(self._title)}}}", *facts])
        blocks = [head, *map(_latex_table, self._tables), *map(escape, self._notes)]
        return with_stand_ins("\n\n\\medskip\n".join(rf"\noindent {block}" for block in blocks) + "\n")

    def _repr_html_(self) -> str:
        return self.to_html()


def _wrap(text: str, first: str, later: str) -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=first, subsequent_indent=later, break_long_words=False, break_on_hyphens=False
    )


def _width(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def _text_table(table: Table) -> str:
    rows, numeric = [tuple(table.header()), *table.rows()], table.is_numeric()
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def pad(cell: str, width: int, right: bool) -> str:
        space = " " * (width - _width(cell))
        return space + cell if right else cell + space

    lines = ["  ".join(map(pad, row, widths, numeric)).rstrip() for row in rows]
    return "\n".join([table.caption, *lines] if table.caption else lines)


def _html(text: str) -> str:
    # A dollar sign in an element of its own cannot open a formula.
    return html.escape(text).replace("$", "<span>$</span>")


def _html_row(cells: str, style: str = "") -> str:
    return f'<tr style="background:none;{style}">{cells}</tr>'


def _html_table(table: Table) -> str:
    sides = ["right" if numeric else "left" for numeric in table.is_numeric()]

    def cells(tag: str, row: Sequence[str]) -> str:
        pairs = zip(row, sides, strict=True)
        return "".join(
            f'<{tag} style="{_CELL};white-space:pre;text-align:{side}">{_html(c)}</{tag}>' for c, side in pairs
        )

    caption = f'<div style="margin-top:.8em;font-weight:600">{_html(table.caption)}</div>' if table.caption else ""
    head = _html_row(cells("th", table.header()), f"border-top:{_RULE};border-bottom:{_RULE}")
    body = "".join(_html_row(cells("td", row)) for row in table.rows())
    return f'{caption}<table style="{_TABLE};border-bottom:{_RULE}"><thead>{head}</thead><tbody>{body}</tbody></table>'


def _latex_table(table: Table) -> str:
    numeric = table.is_numeric()

    def line(row: Sequence[str], numbers: Sequence[bool]) -> str:
        cells = [
            escape(cell).replace("-", "$-$") if number else escape(cell)
            for cell, number in zip(row, numbers, strict=True)
        ]
        return " & ".join(cells) + r" \\"

    lines = [rf"\begin{{tabular}}{{{''.join('r' if right else 'l' for right in numeric)}}}", r"\hline"]
    lines += [line(table.header(), [False] * len(numeric)), r"\hline", *(line(row, numeric) for row in table.rows())]
    caption = [escape(table.caption) + r"\\*[2pt]"] if table.caption else []
    return "\n".join([*caption, *lines, r"\hline", r"\end{tabular}"])

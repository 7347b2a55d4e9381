"""Reports as a Word document, in the plain style of a study report."""

import io
import os
import re
import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

from recurrent.formulas import RecurrentError

from ..data.extras import require
from .tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Lengths are in points. The text fits both A4 and US Letter.
_PAGE, _MARGIN, _WIDTH, _HEIGHT = (595.3, 841.9), 62.6, 470.0, 620.0
_FONT, _SIZES, _PADDING = "Times New Roman", (9.0, 8.5, 8.0, 7.5), 3.5
_LONGEST_WORD, _LONGEST_LINE = 12.0, 17.0  # in ems; longer text gives way when a table is too wide
_BOLD = 1.12  # how much wider a heading is
_ROWS_KEPT_TOGETHER = 30
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class _Report(Protocol):
    """The parts of a `Summary`."""

    _title: str
    _facts: list[tuple[str, str]]
    _tables: list[Table]
    _notes: list[str]


def write_report(path: Any, summary: _Report) -> None:
    document = Document()
    document.report(summary)
    document.save(path)


class Document:
    """A document that grows by headings, reports, tables and figures."""

    def __init__(self) -> None:
        self._file = require("docx", "word").Document()
        self._xml, shared = require("docx.oxml", "word"), require("docx.shared", "word")
        self._points = shared.Pt
        page, about = self._file.sections[0], self._file.core_properties
        page.page_width, page.page_height = map(self._points, _PAGE)
        page.left_margin = page.right_margin = self._points(_MARGIN)
        page.top_margin = page.bottom_margin = self._points(_MARGIN)
        about.author = about.comments = ""
        for name in ("Table Text", "Table Note"):
            self._file.styles.add_style(name, 1).base_style = self._file.styles["Normal"]
        sizes = {"Normal": (10, 0, 6), "Heading 1": (13, 18, 4), "Heading 2": (11, 12, 4), "Caption": (9.5, 9, 3)}
        for name, (size, before, after) in (sizes | {"Table Text": (9, 1, 1), "Table Note": (8.5, 4, 0)}).items():
            style = self._file.styles[name]
            style.element.get_or_add_rPr()._remove_rFonts()  # the theme's font would override ours
            style.font.name, style.font.size, style.font.color.rgb = _FONT, self._points(size), shared.RGBColor(0, 0, 0)
            spacing = style.paragraph_format
            spacing.space_before, spacing.space_after = self._points(before), self._points(after)
            spacing.line_spacing = 1

    def heading(self, text: str) -> None:
        self._file.add_paragraph(_legible(text), "Heading 1")

    def report(self, summary: _Report) -> None:
        title, facts, tables, notes = summary._title, summary._facts, summary._tables, summary._notes
        self._file.add_paragraph(_legible(title), "Heading 2")
        indent = min(9 * max((_ems(label) for label, _ in facts), default=0) + 12, _WIDTH / 3)
        for label, text in facts:
            layout = self._file.add_paragraph(_legible(f"{label}:\t{text}"), "Table Text").paragraph_format
            layout.left_indent, layout.first_line_indent = self._points(indent), self._points(-indent)
            layout.tab_stops.add_tab_stop(self._points(indent))
            layout.keep_with_next = bool(tables)
        for table in tables:
            self.table(table)
        if tables and notes:  # a table's notes start on its page
            for cell in self._file.tables[-1].rows[-1].cells:
                cell.paragraphs[0].paragraph_format.keep_with_next = True
        for note in notes:
            self._file.add_paragraph(_legible(note), "Table Note")

    def table(self, table: Table) -> None:
        """A table too wide for the smallest type continues below, with its first column repeated."""
        rows = [[_legible(cell) for cell in row] for row in (table.header(), *table.rows())]
        columns, numeric = list(zip(*rows, strict=True)), table.is_numeric()
        least = [_least_width(column, right) for column, right in zip(columns, numeric, strict=True)]
        for number, block in enumerate(_blocks(least)):
            caption = f"{table.caption} (continued)".strip() if number else table.caption
            line = self._file.add_paragraph(_legible(caption), "Caption" if caption else "Table Text")
            line.paragraph_format.keep_with_next = True
            self._grid([columns[j] for j in block], [numeric[j] for j in block], [least[j] for j in block])

    def _grid(self, columns: list[tuple[str, ...]], numeric: list[bool], least: list[float]) -> None:
        size = next((size for size in _SIZES if _span(least, size) <= _WIDTH), _SIZES[-1])
        widths = _share(least, [max([_BOLD * _ems(head), *map(_ems, body)]) for head, *body in columns], size)
        grid, n_rows = self._file.add_table(0, len(columns)), len(columns[0])
        grid.autofit = False
        margins = self._element("tblCellMar")
        margins.extend(self._element(side, w=int(20 * _PADDING), type="dxa") for side in ("left", "right"))
        grid._tbl.tblPr.insert_element_before(margins, "w:tblLook")
        for column, width in zip(grid.columns, widths, strict=True):
            column.width = self._points(width)
        style = self._file.styles["Table Text"].style_id
        for i, texts in enumerate(zip(*columns, strict=True)):
            row = grid.add_row()
            row._tr.get_or_add_trPr().extend(map(self._element, ["cantSplit", *["tblHeader"] * (i == 0)]))
            rules = ["top"] * (i == 0) + ["bottom"] * (i in (0, n_rows - 1))
            for cell, text, right in zip(row.cells, texts, numeric, strict=True):
                if rules:
                    borders = self._element("tcBorders")
                    borders.extend(self._element(side, val="single", sz=6, color="000000") for side in rules)
                    cell._tc.get_or_add_tcPr().append(borders)
                paragraph = cell.paragraphs[0]
                paragraph._p.style = style  # by id, since python-docx searches every style for a name
                paragraph.alignment = 2 if right else 0
                paragraph.paragraph_format.keep_with_next = i == 0 or i + 1 < n_rows <= _ROWS_KEPT_TOGETHER
                font = paragraph.add_run(text).font
                font.size = self._points(size)
                if i == 0:
                    font.bold, cell.vertical_alignment = True, 3  # at the bottom

    def _element(self, tag: str, **attributes: object) -> Any:
        named = {self._xml.ns.qn(f"w:{name}"): str(value) for name, value in attributes.items()}
        return self._xml.OxmlElement(f"w:{tag}", named)

    def figure(self, figure: "Figure") -> None:
        """A picture at 300 dots an inch, shrunk to the page if need be."""
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=300, bbox_inches="tight")
        paragraph = self._file.add_paragraph()
        paragraph.paragraph_format.space_before = self._points(10)
        picture = paragraph.add_run().add_picture(image)
        scale = min(1, self._points(_WIDTH) / picture.width, self._points(_HEIGHT) / picture.height)
        picture.width, picture.height = int(picture.width * scale), int(picture.height * scale)

    def save(self, path: Any) -> None:
        if isinstance(path, str | os.PathLike):
            path = os.path.expanduser(os.fspath(path))
            if not path.lower().endswith(".docx"):
                raise RecurrentError(f"Word opens the file only if its name ends in .docx, and {path!r} does not.")
            if not os.path.isdir(folder := os.path.dirname(path) or "."):
                raise RecurrentError(f"The folder {folder!r} does not exist. Create it, or give another path.")
        elif not hasattr(path, "write"):
            raise RecurrentError(f"to_docx takes a path first, such as 'report.docx', not a {type(path).__name__}.")
        self._file.save(path)


def _legible(text: str) -> str:
    """A character that a document cannot hold shows as its escape."""
    return _NOT_XML.sub(lambda found: ascii(found.group())[1:-1], text)


def _ems(text: str) -> float:
    """The width of some text in units of the type's size, with room for the wider font that stands in on Linux."""
    wide = (c in "%@MWm<>=+≤≥" or unicodedata.east_asian_width(c) in "WF" for c in text)
    return sum(
        1.0 if is_wide else 0.78 if c.isupper() else 0.38 if c in " .,:;()[]-/fijlt" else 0.65
        for c, is_wide in zip(text, wide, strict=True)
    )


def _least_width(column: tuple[str, ...], numeric: bool) -> float:
    """Headings break between words, and long text does; a number never breaks."""
    head = min(_BOLD * max(map(_ems, column[0].split()), default=1), _LONGEST_WORD)
    body = max(map(_ems, column[1:]), default=0)
    return max(head, body if numeric else min(body, _LONGEST_LINE))


def _span(ems: Sequence[float], size: float) -> float:
    return sum(ems) * size + 2 * _PADDING * len(ems)


def _blocks(least: list[float]) -> list[list[int]]:
    """Runs of columns that fit the page, each starting with the first."""
    blocks = [[0]] if least else []
    for j in range(1, len(least)):
        if len(blocks[-1]) > 1 and _span([least[k] for k in (*blocks[-1], j)], _SIZES[-1]) > _WIDTH:
            blocks.append([0])
        blocks[-1].append(j)
    return blocks


def _share(least: list[float], full: list[float], size: float) -> list[float]:
    """Widths that fill the page. Spare room goes first to the columns that would wrap, and then to all alike."""
    spare = _WIDTH - _span(least, size)
    wanted = [max(most - need, 0) * size for need, most in zip(least, full, strict=True)]
    granted = min(1, max(spare, 0) / sum(wanted)) if any(wanted) else 0
    rest = (spare - granted * sum(wanted)) / len(least)
    return [need * size + 2 * _PADDING + granted * more + rest for need, more in zip(least, wanted, strict=True)]

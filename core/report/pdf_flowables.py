"""The blocks of a report as flowables, the pieces that ReportLab's Platypus lays out on pages. Lengths are points."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from html import escape
from typing import Any

import numpy as np
from reportlab import platypus
from reportlab.lib.colors import HexColor
from reportlab.lib.enums import TA_RIGHT
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import inch
from reportlab.pdfbase.pdfmetrics import registerFont, stringWidth
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.platypus import CondPageBreak, Flowable, HRFlowable, KeepTogether, Paragraph

from focalis.core.report.blocks import WIDTH_IN, Block, KeyFigures, Note, Picture, Report, Section, Table, Text
from focalis.core.report.font import font_file, printable
from focalis.core.report.style import ACCENT, INK, MUTED, RULE, TINT

FRAME_WIDTH = WIDTH_IN * inch
FRAME_HEIGHT = 746.0

_REGULAR, _BOLD, _ITALIC = "DejaVuSans", "DejaVuSans-Bold", "DejaVuSans-Oblique"
registerFont(TTFont(_REGULAR, font_file()))
registerFont(TTFont(_BOLD, font_file(bold=True)))
registerFont(TTFont(_ITALIC, font_file(italic=True)))

_BLOCK_GAP = 8.0
_CELL_PADDING = 5.0
_TILE_GAP, _TILE_PADDING = 6.0, 7.0
_MIN_ROWS_ON_PAGE = 3
_MAX_UNBROKEN_TEXT_HEIGHT = 115.0  # eight lines

_BODY = ParagraphStyle(
    "body", fontName=_REGULAR, fontSize=9, leading=13, textColor=HexColor(INK), spaceAfter=_BLOCK_GAP
)
_TITLE = ParagraphStyle("title", _BODY, fontName=_BOLD, fontSize=20, leading=27, spaceAfter=2)
_BYLINE = ParagraphStyle("byline", _BODY, textColor=HexColor(MUTED))
_HEADING = ParagraphStyle(
    "heading",
    _BODY,
    fontName=_BOLD,
    fontSize=12.5,
    leading=18,
    textColor=HexColor(ACCENT),
    spaceBefore=18,
    spaceAfter=0,
)
_NOTE = ParagraphStyle("note", _BODY, fontName=_ITALIC, textColor=HexColor(MUTED))
_TABLE_TITLE = ParagraphStyle("table title", _BODY, fontName=_BOLD, spaceBefore=11, spaceAfter=2)
_CELL = ParagraphStyle("cell", _BODY, fontSize=7.5, leading=10)
CAPTION = ParagraphStyle("caption", _BODY, fontSize=7.5, leading=11, textColor=HexColor(MUTED))


class PictureSpace(Flowable):
    """A blank space of the size of a picture, which calls `on_placed` once its place is known.

    `page_index` then counts from 0, and `lower_left` is measured from the lower left corner of that page.
    """

    page_index: int
    lower_left: tuple[float, float]

    def __init__(self, picture: Picture, on_placed: Callable[["PictureSpace"], None]) -> None:
        super().__init__()
        self.picture = picture
        self.width = FRAME_WIDTH
        self.height = picture.height_in * inch
        self._on_placed = on_placed

    def draw(self) -> None:
        self.page_index = self.canv.getPageNumber() - 1
        self.lower_left = self.canv.absolutePosition(0, 0)
        self._on_placed(self)


def report_flowables(report: Report, on_placed: Callable[[PictureSpace], None]) -> list[Flowable]:
    """Return the flowables of the whole report. `on_placed` is called as each picture's space is put on a page."""
    flowables: list[Flowable] = [_paragraph(report.title, _TITLE), _paragraph(report.byline, _BYLINE)]
    for number, section in enumerate(report.sections, 1):
        flowables += _section(number, section, on_placed)
    return flowables


def _paragraph(text: str, style: ParagraphStyle) -> Paragraph:
    """Return the text as a paragraph, taken literally.

    Every paragraph must be made here: Paragraph parses its text as XML, whose tags can load files and make links.
    """
    return Paragraph(escape(printable(text), quote=False), style)


def _section(number: int, section: Section, on_placed: Callable[[PictureSpace], None]) -> list[Flowable]:
    """Return a section's flowables. Its heading, and a text that introduces a picture, stay with what follows them."""
    heading: list[Flowable] = [
        _paragraph(f"{number} {section.title}", _HEADING),
        HRFlowable(width="100%", thickness=0.6, color=RULE, spaceBefore=0, spaceAfter=_BLOCK_GAP),
    ]
    first, *others = section.blocks
    if isinstance(first, Text) and others and isinstance(others[0], Picture):
        heading.append(_paragraph(first.text, _BODY))
        first = others.pop(0)
    return [*_block(first, heading, on_placed), *(one for block in others for one in _block(block, [], on_placed))]


def _block(block: Block, heading: list[Flowable], on_placed: Callable[[PictureSpace], None]) -> list[Flowable]:
    """Return `heading` and the block's flowables, arranged so that no page break comes between the two."""
    match block:
        case Text() | Note():
            paragraph = _paragraph(block.text, _NOTE if isinstance(block, Note) else _BODY)
            if _height(paragraph) <= _MAX_UNBROKEN_TEXT_HEIGHT:
                return [KeepTogether([*heading, paragraph])]
            return [CondPageBreak(_MAX_UNBROKEN_TEXT_HEIGHT), *heading, paragraph]
        case KeyFigures():
            return [KeepTogether([*heading, _key_figures(block)])]
        case Picture():
            return [KeepTogether([*heading, PictureSpace(block, on_placed), _paragraph(block.caption, CAPTION)])]
        case Table():
            return _breakable_table(
                block, [*heading, _paragraph(block.title, _TABLE_TITLE)] if block.title else heading
            )


def _breakable_table(block: Table, heading: list[Flowable]) -> list[Flowable]:
    """Return `heading` and a table that leaves at least `_MIN_ROWS_ON_PAGE` on its first and on its last page.

    KeepTogether would move the whole of a long table to a new page. Rows that need over half a page may be parted.
    """
    widths = _column_widths(block)
    table = _table(block, widths)
    # Splitting in a row ignores NOSPLIT, and would repeat the header in the space that is left at the foot of a page.
    table.splitInRow = any(_height(_table(replace(block, rows=[row]), widths)) > FRAME_HEIGHT / 2 for row in block.rows)
    count = _MIN_ROWS_ON_PAGE if len(block.rows) >= 2 * _MIN_ROWS_ON_PAGE else len(block.rows)
    start, end = (_table(replace(block, rows=rows), widths) for rows in (block.rows[:count], block.rows[-count:]))
    if _height(end) < FRAME_HEIGHT / 2:
        table.setStyle([("NOSPLIT", (0, len(block.rows) + 1 - count), (-1, len(block.rows)))])
    return [CondPageBreak(min(sum(map(_height, [*heading, start])), FRAME_HEIGHT / 2)), *heading, table]


def _height(flowable: Flowable) -> float:
    return flowable.getSpaceBefore() + flowable.wrap(FRAME_WIDTH, FRAME_HEIGHT)[1] + flowable.getSpaceAfter()


def _key_figures(block: KeyFigures) -> Flowable:
    """Return a row of shaded tiles, each with a value above its label. The values shrink until the widest one fits."""
    tile_width = (FRAME_WIDTH + _TILE_GAP) / max(len(block.values), 4) - _TILE_GAP
    room = tile_width - 2 * _TILE_PADDING
    font_size = min(13, *(room / stringWidth(value, _BOLD, 1) for value, _ in block.values))
    widths = ([tile_width, _TILE_GAP] * len(block.values))[:-1]
    rows = [[cell for text in texts for cell in (text, "")][:-1] for texts in zip(*block.values, strict=True)]
    style: list[Any] = [
        ("FONT", (0, 0), (-1, 0), _BOLD, font_size),
        ("FONT", (0, 1), (-1, 1), _REGULAR, CAPTION.fontSize),
        ("TEXTCOLOR", (0, 0), (-1, 0), INK),
        ("TEXTCOLOR", (0, 1), (-1, 1), MUTED),
        ("VALIGN", (0, 1), (-1, 1), "TOP"),
        ("LEFTPADDING", (0, 0), (-1, -1), _TILE_PADDING),
        ("COLBACKGROUNDS", (0, 0), (-1, -1), [TINT, None]),
    ]
    return platypus.Table(rows, widths, [26, 20], style, hAlign="LEFT", spaceAfter=_BLOCK_GAP)


def _table(table: Table, widths: Sequence[float]) -> platypus.Table:
    """Return a table that can break over pages, and that repeats its header on each."""

    def paragraphs(cells: Sequence[str], font: str) -> list[Paragraph]:
        left = ParagraphStyle("text cell", _CELL, fontName=font)
        right = ParagraphStyle("number cell", left, alignment=TA_RIGHT)
        return [
            _paragraph(cell, left if name in table.text_columns else right)
            for name, cell in zip(table.header, cells, strict=True)
        ]

    rows = [paragraphs(table.header, _BOLD), *(paragraphs(row, _REGULAR) for row in table.rows)]
    everywhere = ((0, 0), (-1, -1))
    style: list[Any] = [
        ("FONT", *everywhere, _REGULAR),
        ("VALIGN", *everywhere, "TOP"),
        *((side, *everywhere, _CELL_PADDING) for side in ("LEFTPADDING", "RIGHTPADDING")),
        *((side, *everywhere, 2) for side in ("TOPPADDING", "BOTTOMPADDING")),
        ("BACKGROUND", (0, 0), (-1, 0), TINT),
        ("LINEBELOW", (0, 1), (-1, -1), 0.4, RULE),
    ]
    return platypus.Table(rows, widths, style=style, repeatRows=1, spaceAfter=_BLOCK_GAP)


def _column_widths(table: Table) -> list[float]:
    """Return widths that fill the frame, padding included.

    Where the text is too wide, the header wraps first, and then the widest columns do. Narrow columns, such as
    those of numbers and times, thus stay on one line.
    """

    def widest(texts: Sequence[str], font: str) -> float:
        return max(stringWidth(printable(text), font, _CELL.fontSize) for text in texts) + 0.01  # against rounding

    room = FRAME_WIDTH - 2 * _CELL_PADDING * len(table.header)
    cells = [widest(column, _REGULAR) for column in zip(*table.rows, strict=True)]
    widths = np.maximum(cells, [widest([name], _BOLD) for name in table.header])
    if widths.sum() > room:
        widths = np.maximum(cells, [widest(name.split(), _BOLD) for name in table.header])
    if widths.sum() > room:
        ascending = np.sort(widths)
        max_width = ((room - ascending.cumsum() + ascending) / np.arange(len(widths), 0, -1)).max()
        widths = np.minimum(widths, max_width)
    return (widths + (FRAME_WIDTH - widths.sum()) / len(widths)).tolist()

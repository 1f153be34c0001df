"""A table as a Word or an Excel file."""

import io
import re
from collections.abc import Callable
from typing import Any

from ..core import maths
from ..core.digits import MINUS
from .cell_grid import Cell, CellGrid, Row, place_cells
from .escaping import one_line
from .markup import PAPER

_TEXT_WIDTH = 468  # points, between one-inch margins
_WORD_STUB = 24
_SCRIPTS = {"_": "subscript", "^": "superscript"}


def _rows_with_rules(sheet: CellGrid) -> list[tuple[Row, bool]]:
    """Each row, and whether a rule runs above it."""
    return [(row, not k) for block in (sheet.head, *sheet.blocks) for k, row in enumerate(block)]


def _side(sheet: CellGrid, at: int, cell: Cell) -> str:
    if at and (sheet.step == 1 or cell.span > 1):
        return "center"
    return "right" if at % 2 else "left"


def _write(paragraph: Any, text: str) -> list[Any]:
    """Add the text to a Word paragraph, and return its runs."""
    added = []
    for run in maths.runs(one_line(text)):
        added.append(own := paragraph.add_run(run.text))
        own.italic = run.italic or None
        if run.script:
            setattr(own.font, _SCRIPTS[run.script], True)
    return added


def _word_panel(document: Any, panel: CellGrid) -> None:
    from docx.enum.table import WD_TABLE_ALIGNMENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn
    from docx.shared import Pt

    stub, *needs = panel.widths()
    needs.insert(0, min(stub, _WORD_STUB))
    # As wide as the title and the notes, which also suits a reader who gets a wider font.
    letter = (_TEXT_WIDTH - 12 * len(needs)) / sum(needs)
    widths = [Pt(letter * need + 12) for need in needs]
    grid = document.add_table(0, len(widths))
    grid.alignment, grid.autofit = WD_TABLE_ALIGNMENT.CENTER, False
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = width
    rows = _rows_with_rules(panel)
    for k, (row, above) in enumerate(rows):
        line = grid.add_row()
        boxes = line.cells
        if k < len(panel.head):
            line._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
        rules = {"top": "4" if k else "8"} if above else {}
        rules |= {"bottom": "8"} if k == len(rows) - 1 else {}
        for at, cell in place_cells(row):
            box = boxes[at].merge(boxes[at + cell.span - 1]) if cell.span > 1 else boxes[at]
            paragraph = box.paragraphs[0]
            paragraph.alignment = getattr(WD_ALIGN_PARAGRAPH, _side(panel, at, cell).upper())
            _write(paragraph, cell.text + cell.stars)
            if rules:
                borders = OxmlElement("w:tcBorders")
                for edge, size in rules.items():
                    kind = {qn("w:val"): "single", qn("w:sz"): size}
                    borders.append(OxmlElement(f"w:{edge}", kind))
                box._tc.get_or_add_tcPr().append(borders)
    document.add_paragraph()


def word(sheet: CellGrid) -> bytes:
    from docx import Document
    from docx.shared import Inches, Pt

    document = Document()
    document.core_properties.author = document.core_properties.comments = ""
    document.sections[0].left_margin = document.sections[0].right_margin = Inches(1)
    style: Any = document.styles["Normal"]
    style.font.name, style.font.size = "Times New Roman", Pt(9)
    style.paragraph_format.space_after = style.paragraph_format.space_before = Pt(1)
    style.paragraph_format.line_spacing = 1
    if sheet.title:
        title = document.add_paragraph()
        for run in _write(title, sheet.title):
            run.bold = True
        title.paragraph_format.space_after = Pt(6)
    for panel in sheet.panels(PAPER - 4, _WORD_STUB):
        _word_panel(document, panel)
    for note in sheet.notes:
        for run in _write(document.add_paragraph(), note):
            run.font.size = Pt(8)
    document.save(file := io.BytesIO())
    return file.getvalue()


def _number_format(cell: Cell) -> str:
    """The format under which a spreadsheet shows the cell's full number as the cell's text."""
    digits = re.search(r"\.(\d+)", cell.text)
    shape = "." + "0" * len(digits[1]) if digits else ""
    shape = f"0{shape}E+00" if "e" in cell.text else f"#,##0{shape}"
    if cell.text.startswith("("):
        return f'"("{shape}")"'
    shape += f'"{cell.stars}"' * bool(cell.stars)
    return f'{shape};"{MINUS}"{shape}' if cell.text.startswith(MINUS) else f"{shape};{shape}"


def _excel_text(text: str) -> Any:
    from openpyxl.cell.rich_text import CellRichText, TextBlock
    from openpyxl.cell.text import InlineFont

    if not maths.has_maths(text):
        return one_line(text)
    # A run of spaces alone would be written in a way that Excel takes for a broken file.
    return CellRichText(
        [
            TextBlock(
                InlineFont(i=run.italic, vertAlign=_SCRIPTS.get(run.script)),
                run.text if run.text.strip() else "\u00a0",
            )
            for run in maths.runs(one_line(text))
        ]
    )


def excel(sheet: CellGrid) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Border, Font, Side
    from openpyxl.utils import get_column_letter

    book = Workbook()
    book.properties.creator = ""
    page = book.active
    widths = [min(width, 60) + 3 for width in sheet.widths()]

    def put(line: int, at: int, cell: Cell) -> Any:
        box = page.cell(line, at + 1)
        if cell.number is not None:
            box.value, box.number_format = cell.number, _number_format(cell)
        elif cell.text:
            # Text stays text, also after someone edits the cell.
            box.value = _excel_text(cell.text)
            box.data_type, box.number_format = "s", "@"
        if cell.span > 1:
            page.merge_cells(None, line, at + 1, line, at + cell.span)
        return box

    if sheet.title:
        put(1, 0, Cell(sheet.title)).font = Font(name="Calibri", bold=True)
    rule, first = Border(top=Side("thin")), 2 if sheet.title else 1
    sides = {side: Alignment(horizontal=side) for side in ("left", "center", "right")}
    indented = Alignment(horizontal="left", indent=1)
    rows = [*_rows_with_rules(sheet), ((), True)]
    for line, (row, above) in enumerate(rows, first):
        for at, cell in place_cells(row):
            side = _side(sheet, at, cell)
            put(line, at, cell).alignment = indented if at and side == "left" else sides[side]
        for at in range(len(widths) * above):
            page.cell(line, at + 1).border = rule
    for line, note in enumerate(sheet.notes, first + len(rows)):
        box = put(line, 0, Cell(note, span=len(widths)))
        box.alignment, box.number_format = Alignment(wrap_text=True, vertical="top"), "General"
        page.row_dimensions[line].height = 15 * (1 + len(note) // sum(widths))
    for at, width in enumerate(widths, 1):
        page.column_dimensions[get_column_letter(at)].width = width
    page.freeze_panes = f"B{first + len(sheet.head)}"
    page.sheet_properties.pageSetUpPr.fitToPage, page.page_setup.fitToHeight = True, 0
    book.save(file := io.BytesIO())
    return file.getvalue()


WRITERS: dict[str, Callable[[CellGrid], bytes]] = {"docx": word, "xlsx": excel}

"""A table as LaTeX, Typst, Markdown, HTML or plain text."""

import shutil
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from html import escape

from . import escaping
from .cell_grid import STUB, Cell, CellGrid, Row, place_cells

PAPER = 108
"""The characters that fit across a page in small type."""
_LONG = 42
"""The rows that fit down one."""


def _latex_row(row: Row) -> str:
    def cell(each: Cell) -> str:
        text = escaping.latex(each.text) + f"\\rlap{{$^{{{each.stars}}}$}}" * bool(each.stars)
        return f"\\multicolumn{{{each.span}}}{{c}}{{{text}}}" if each.span > 1 else text

    return " & ".join(map(cell, row)) + r" \\"


def _latex_panel(panel: CellGrid, long: bool, caption: str) -> list[str]:
    widths = panel.widths()
    stub = "l" if widths[0] <= STUB else f"p{{{STUB // 2}em}}"
    # Stars take no width, so that figures line up, and hang into a wider gap.
    shape = stub + "".join(
        "rl" if panel.step == 2 else "c" + r"@{\hspace{2em}}" * any(cell.stars for cell in column)
        for column in list(zip(*panel.rows, strict=True))[1 :: panel.step]
    )
    head = [r"\toprule", *map(_latex_row, panel.head), r"\midrule"]
    body = "\n\\midrule\n".join("\n".join(map(_latex_row, block)) for block in panel.blocks)
    if not long:
        return [f"\\begin{{tabular}}{{{shape}}}", *head, body, r"\bottomrule", r"\end{tabular}"]
    first = [caption + r" \\", *head, r"\endfirsthead"] if caption else []
    # An unprinted row of the longest cells lines the headings up on the first pass.
    longest = (max(own, key=lambda cell: cell.width) for own in zip(*panel.rows, strict=True))
    sample = _latex_row(tuple(longest)).removesuffix(r"\\") + r"\kill"
    lines = [sample, *first, *head, r"\endhead", body, r"\bottomrule"]
    # A longtable takes a table number even when it has no caption.
    again = [] if caption else [r"\addtocounter{table}{-1}"]
    return [f"\\begin{{longtable}}{{{shape}}}", *lines, r"\end{longtable}", *again]


def latex(sheet: CellGrid) -> str:
    panels = list(sheet.panels(PAPER))
    long = sum(len(each.rows) + len(each.head) for each in panels) > _LONG
    # Without a caption a table has no number for its label to refer to.
    caption = f"\\caption{{{escaping.latex(sheet.title)}}}" * bool(sheet.title or sheet.label)
    caption += f"\\label{{{sheet.label}}}" * bool(sheet.label)
    lines = [f"% Needs \\usepackage{{booktabs{',longtable' * long}}}"]
    share = max(sum(width + 3 for width in each.widths()) for each in panels) / PAPER
    wide = share > 0.75
    size = r"\footnotesize\setlength{\tabcolsep}{4pt}" if wide else r"\small"
    lines += [r"\begingroup", size] if long else [r"\begin{table}[htbp]", r"\centering", size]
    lines += [caption, r"\smallskip"] if caption and not long else []
    for k, panel in enumerate(panels):
        lines += [*_latex_panel(panel, long, "" if k else caption), r"\par\medskip"]
    if sheet.notes:
        width = "" if long or wide else f"{max(share + 0.1, 0.6):.2f}"  # about the table's own
        lines += [rf"\noindent\begin{{minipage}}{{{width}\linewidth}}\footnotesize"]
        lines += [r"\textit{Notes:}", *map(escaping.latex, sheet.notes), r"\end{minipage}"]
    return "\n".join([*lines, r"\par\endgroup" if long else r"\end{table}", ""])


def _typst_row(row: Row) -> str:
    def cell(each: Cell) -> str:
        text = escaping.typst(each.text + each.stars)
        return f"table.cell(colspan: {each.span}, align: center, {text})" if each.span > 1 else text

    return "      " + ", ".join(map(cell, row)) + ","


def typst(sheet: CellGrid) -> str:
    lines = ["#[", "#show figure: set block(breakable: true)"]
    lines += ["#set figure.caption(position: top)", "#show figure.caption: set block(sticky: true)"]
    lines += ["#figure(", "  kind: table,"]
    lines += [f"  caption: {escaping.typst(sheet.title)},"] if sheet.title else []
    lines += ["  {", "    set text(size: 0.9em)"]
    thick, thin = (f"      table.hline(stroke: {size}pt)," for size in (0.8, 0.4))
    for panel in sheet.panels(PAPER):
        count = len(panel.rows[0])
        sides = ("right, left, " if panel.step == 2 else "center, ") * ((count - 1) // panel.step)
        lines += ["    table(", f"      columns: {count}, align: (left, {sides[:-2]}),"]
        lines += ["      stroke: none, inset: (x: 0.6em, y: 0.35em),", "      table.header("]
        lines += [thick, *map(_typst_row, panel.head), thin, "      ),"]
        lines += [f"\n{thin}\n".join("\n".join(map(_typst_row, block)) for block in panel.blocks)]
        lines += [thick, "    )"]
    lines += [
        f"    block(width: 100%, above: 0.7em, align(left, text(size: 0.9em, {note})))"
        for note in map(escaping.typst, sheet.notes)
    ]
    return "\n".join([*lines, "  },", ")" + f" <{sheet.label}>" * bool(sheet.label), "]", ""])


def markdown(sheet: CellGrid) -> str:
    count = len(sheet.rows[0])
    headings: list[list[str]] = [[] for _ in range(count)]
    for row in sheet.head:
        for at, cell in place_cells(row):
            headings[at] += [cell.text] * bool(cell.text)
    head = [", ".join(parts).replace("), ", ") ", 1) for parts in headings]
    texts = [head, *([cell.text + cell.stars for cell in row] for row in sheet.rows)]
    rows = [[escaping.markdown(text) for text in row] for row in texts]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, [":" + "-" * (w - 2) + (":" if k else "-") for k, w in enumerate(widths)])
    grid = "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)
    title = [f"**{escaping.markdown(sheet.title.strip())}**"] if sheet.title else []
    return "\n\n".join([*title, grid, *map(escaping.markdown_paragraph, sheet.notes)]) + "\n"


STYLE = """
.hatband-table table{border-collapse:collapse;margin:0 0 .8em;font-variant-numeric:tabular-nums;
border-top:1.5px solid;border-bottom:1.5px solid}
.hatband-table th,.hatband-table td{padding:.15em .9em;text-align:center;font-weight:400}
.hatband-table td:not(.long){white-space:nowrap}
.hatband-table tr>:first-child{text-align:left;padding-left:0}
.hatband-table tbody{border-top:1px solid}
.hatband-table .paired td:nth-child(even){text-align:right;padding-right:0}
.hatband-table .paired td:nth-child(odd){text-align:left}
.hatband-table :is(sup,sub){line-height:0}
.hatband-table figcaption{font-weight:600;margin-bottom:.5em}
.hatband-table p{font-size:.85em;margin:.3em 0;max-width:50em}
.hatband-table div{overflow-x:auto}
"""


def _html_row(row: Row, heading: bool) -> str:
    cells = []
    for k, cell in enumerate(row):
        text = escaping.html(cell.text) + f"<sup>{cell.stars}</sup>" * bool(cell.stars)
        span = f' colspan="{cell.span}"' * (cell.span > 1)
        scope = "col" if heading else "" if k else "row"
        opening = f'th scope="{scope}"' if scope and text else "td"
        opening += ' class="long"' * (opening == "td" and cell.width > 20)
        cells.append(f"<{opening}{span}>{text}</{opening[:2]}>")
    return f"<tr>{''.join(cells)}</tr>\n"


def _html_panels(panels: Iterable[CellGrid], kind: str) -> Iterator[str]:
    for panel in panels:
        yield f'<div class="{kind}{" paired" * (panel.step == 2)}" tabindex="0"><table><thead>'
        yield from (_html_row(row, True) for row in panel.head)
        yield "</thead>"
        for block in panel.blocks:
            yield from ("<tbody>", *(_html_row(row, False) for row in block), "</tbody>")
        yield "</table></div>"


def html_figure(sheet: CellGrid, rooms: Mapping[str, tuple[int, int]]) -> str:
    """The table without its style sheet, cut into panels once for each class in `rooms`."""
    parts = ['<figure class="hatband-table"' + f' id="{sheet.label}"' * bool(sheet.label) + ">"]
    parts += [f"<figcaption>{escaping.html(sheet.title)}</figcaption>"] if sheet.title else []
    for kind, room in rooms.items():
        parts += _html_panels(sheet.panels(*room), kind)
    return "".join(
        [*parts, *(f"<p>{escaping.html(note)}</p>\n" for note in sheet.notes), "</figure>\n"]
    )


def html(sheet: CellGrid) -> str:
    return f"<style>{STYLE}</style>\n{html_figure(sheet, {'panel': (140, STUB)})}"


def html_page(sheet: CellGrid) -> str:
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f"<title>{escape(escaping.plain(sheet.title) or 'Table')}</title>\n{html(sheet)}</html>\n"
    )


def plain(sheet: CellGrid) -> str:
    room = shutil.get_terminal_size((100, 24)).columns
    lines = [escaping.plain(sheet.title)] if sheet.title else []
    for panel in sheet.panels(room, room):
        widths = [width + 3 for width in panel.widths()]

        def line(row: Row, widths: list[int] = widths) -> str:
            texts = (
                (str.center if at else str.ljust)(
                    escaping.plain(cell.text) + cell.stars, sum(widths[at : at + cell.span])
                )
                for at, cell in place_cells(row)
            )
            return "".join(texts).rstrip()

        for block in (panel.head, *panel.blocks):
            lines += ["-" * sum(widths), *map(line, block)]
        lines += ["-" * sum(widths)]
    notes = (textwrap.fill(escaping.plain(note), min(room, 100)) for note in sheet.notes)
    return "\n".join([*lines, *notes])


WRITERS: dict[str, Callable[[CellGrid], str]] = {
    "tex": latex,
    "html": html,
    "md": markdown,
    "typ": typst,
}

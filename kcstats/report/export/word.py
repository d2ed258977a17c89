"""A Word document with real styles, numbered captions and tables, which its reader can go on with.

A table of many rows goes to the appendix, so that the conclusions stay together.
"""

import hashlib
import io
import re
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from xml.sax.saxutils import escape

import docx
import numpy as np
from docx.document import Document
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.shared import Emu
from docx.text.paragraph import Paragraph

from kcstats.base.terminal import printable
from kcstats.report.charts.frames import FONT, frame_of, text_width
from kcstats.report.charts.model import Chart
from kcstats.report.charts.plots import plot, png
from kcstats.report.export.word_styles import CELL_STYLES, TABLE_POINTS, TEXT_WIDTH, styled_document
from kcstats.report.listings import PROSE_HEADINGS, Listing, Marked
from kcstats.report.symbols import stretches

FIGURE_WIDTH = 700  # pixels, which are set to the width of the text
_FIGURE_HEIGHT = 860  # the most that leaves a page room for a heading and a caption
_ROWS_IN_PLACE = 24
_CELL_PADDING = 170  # in twentieths of a point, like all of Word's widths
_MOST_AIR = 800  # added to a column, so that the eye can still cross a row
_W = nsdecls("w")


def _legal(text: str) -> str:
    """XML has no way to write most control characters."""
    return re.sub(r"[\ud800-\udfff\ufffe\uffff]", "\ufffd", printable(text))


def _run(text: str, properties: str = "") -> str:
    return (
        f'<w:r {_W}><w:rPr>{properties}</w:rPr><w:t xml:space="preserve">{escape(_legal(text))}</w:t></w:r>'
    )


def _runs(text: str) -> list[str]:
    """Our own prose, with its subscripts lowered."""
    return [_run(part.text, '<w:vertAlign w:val="subscript"/>' * part.lowered) for part in stretches(text)]


def _field(instruction: str, shown: str) -> list[str]:
    """A number that Word keeps up to date."""
    begin, middle, end = (
        f'<w:r {_W}><w:fldChar w:fldCharType="{kind}"/></w:r>' for kind in ("begin", "separate", "end")
    )
    code = f'<w:r {_W}><w:instrText xml:space="preserve"> {instruction} </w:instrText></w:r>'
    return [begin, code, middle, _run(shown), end]


def _append(paragraph: Paragraph, parts: Iterable[str]) -> None:
    paragraph._p.extend(parse_xml(part) for part in parts)


def _column_widths(table: Listing, lines: list[list[Marked]]) -> list[int]:
    """Numbers never break. The columns that may, share what is left."""

    def width(texts: Iterable[str]) -> float:
        return max(map(text_width, texts), default=0) * 20 * TABLE_POINTS / FONT + _CELL_PADDING

    least, wanted = [], []
    for index, heading in enumerate(table.header):
        texts = {line[index].text for line in lines}
        breaks = index < table.labels or heading in PROSE_HEADINGS
        words = {word[:16] for text in texts for word in text.split(" ")} if breaks else texts
        bold = any(line[index].style in CELL_STYLES for line in lines)
        least.append(max(width(words) * (1.1 if bold else 1), 1.1 * width(heading.split())))
        wanted.append(max(least[-1], min(width(texts) * (1.25 if heading in PROSE_HEADINGS else 1), 4200)))
    spare = np.subtract(wanted, least)
    share = np.clip((TEXT_WIDTH - sum(least)) / max(spare.sum(), 1), 0, 1)
    widths = least + share * spare
    widths += np.clip((TEXT_WIDTH - widths.sum()) / len(widths), 0, _MOST_AIR)
    return list((widths * min(TEXT_WIDTH / widths.sum(), 1)).astype(int).tolist())


def _cell(runs: str, width: int, style: str, *, keep: bool, fill: str = "") -> str:
    shading = f'<w:shd w:val="clear" w:color="auto" w:fill="{fill}"/>' if fill else ""
    properties = f'<w:pStyle w:val="{style}"/>' + "<w:keepNext/>" * keep
    return (
        f'<w:tc><w:tcPr><w:tcW w:w="{width}" w:type="dxa"/>{shading}</w:tcPr>'
        f"<w:p><w:pPr>{properties}</w:pPr>{runs}</w:p></w:tc>"
    )


def _table_xml(table: Listing) -> str:
    """Built as text, since python-docx takes seconds over a thousand cells."""
    lines = list(table.lines())
    widths = _column_widths(table, lines)
    styles = ["TableRemark" if heading in PROSE_HEADINGS else "TableNumber" for heading in table.header]
    styles[: table.labels] = ["TableText"] * table.labels
    headings = "".join(
        _cell("".join(_runs(heading)), width, style, keep=True)
        for heading, width, style in zip(table.header, widths, styles, strict=True)
    )
    rows = [f"<w:tr><w:trPr><w:cantSplit/><w:tblHeader/></w:trPr>{headings}</w:tr>"]
    for number, line in enumerate(lines, 1):
        keep = number < len(lines) <= _ROWS_IN_PLACE  # a short table stays on one page
        cells = []
        for cell, width, style in zip(line, widths, styles, strict=True):
            look = CELL_STYLES.get(cell.style)
            run = _run(cell.text, '<w:rStyle w:val="Strong"/>' if look and look.strong else "")
            cells.append(_cell(run, width, style, keep=keep, fill=look.fill if look else ""))
        rows.append(f"<w:tr><w:trPr><w:cantSplit/></w:trPr>{''.join(cells)}</w:tr>")
    grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    return (
        f'<w:tbl {_W}><w:tblPr><w:tblStyle w:val="ReportTable"/><w:tblW w:w="{sum(widths)}" w:type="dxa"/>'
        '<w:tblLayout w:type="fixed"/><w:tblLook w:val="0420" w:firstRow="1"/></w:tblPr>'
        f"<w:tblGrid>{grid}</w:tblGrid>{''.join(rows)}</w:tbl>"
    )


def _digest(document: Document) -> str:
    return f"kcstats export {hashlib.sha256(document.part.blob).hexdigest()}"


def is_untouched_export(file: Path) -> bool:
    """Whether kcstats wrote the document, and nobody has saved it since. Only then may it be replaced."""
    try:
        document = docx.Document(str(file))
    except Exception:  # whatever cannot be read is not ours
        return False
    return str(document.core_properties.identifier) == _digest(document)


class WordDocument:
    """Written from top to bottom."""

    def __init__(self, title: str, running_head: str, status: str = "") -> None:
        self._document = styled_document()
        self._counts = {"Figure": 0, "Table": 0, "Appendix": 0}
        self._appended: list[tuple[Listing, int]] = []
        self._bookmarks = 0

        about = self._document.core_properties
        about.title, about.content_status = _legal(title)[:255], status
        about.author = about.last_modified_by = "kcstats"
        about.comments = ""
        about.created = about.modified = datetime.now(UTC)
        section = self._document.sections[0]
        _append(section.header.paragraphs[0], [_run(running_head)])
        _append(section.footer.paragraphs[0], _field("PAGE", "1"))

    def paragraph(self, text: str, style: str = "Body Text", *, lead: str = "") -> Paragraph:
        """`lead` opens it in bold."""
        paragraph = self._document.add_paragraph(style=style)
        if lead:
            paragraph.add_run(f"{_legal(lead)} ", "Strong")
        _append(paragraph, _runs(text))
        return paragraph

    def heading(self, text: str, level: int = 1) -> None:
        self.paragraph(text, f"Heading {level}")

    def code(self, lines: Iterable[str]) -> None:
        """Text to be copied as it stands."""
        for line in lines:
            _append(self._document.add_paragraph(style="Code"), [_run(line)])

    def _next(self, sequence: str) -> int:
        self._counts[sequence] += 1
        return self._counts[sequence]

    def _caption(self, sequence: str, number: int, text: str) -> Paragraph:
        """Its number is a bookmark, which cross-references follow."""
        self._bookmarks += 1
        paragraph = self._document.add_paragraph(style="Caption")
        parts = [
            f'<w:bookmarkStart {_W} w:id="{self._bookmarks}" w:name="_Ref{sequence}{number}"/>',
            _run("Table A" if sequence == "Appendix" else f"{sequence} "),
            *_field(rf"SEQ {sequence} \* ARABIC", str(number)),
            f'<w:bookmarkEnd {_W} w:id="{self._bookmarks}"/>',
        ]
        _append(paragraph, [*parts, *_runs(f". {text}")])
        return paragraph

    def figure(self, chart: Chart | None) -> None:
        """A tall chart becomes several figures."""
        if chart is None:
            return
        width = FIGURE_WIDTH / min(chart.columns, len(chart.panels))
        tallest = max(frame_of(panel, width).height for panel in chart.panels)
        for part in chart.in_parts(max(1, int(_FIGURE_HEIGHT // tallest))):
            drawn = plot(part, FIGURE_WIDTH)
            shape = drawn.get_figheight() / drawn.get_figwidth()
            shrunk = min(1, (_FIGURE_HEIGHT + 70) / (shape * FIGURE_WIDTH))
            run = self._document.add_paragraph(style="Figure").add_run()
            picture = run.add_picture(io.BytesIO(png(drawn)), width=Emu(round(635 * TEXT_WIDTH * shrunk)))
            picture._inline.attrib.update(dict.fromkeys(("distT", "distB", "distL", "distR"), "0"))
            picture._inline.docPr.set("descr", _legal(chart.caption))
            self._caption("Figure", self._next("Figure"), part.caption)

    def _set_table(self, table: Listing, sequence: str, number: int) -> None:
        caption = self._caption(sequence, number, table.caption)
        caption.paragraph_format.keep_with_next = True
        caption._p.addnext(parse_xml(_table_xml(table)))
        self._document.add_paragraph(style="Table Text")  # Word would join a table to the next one

    def table(self, table: Listing, subject: str) -> None:
        """`subject` completes 'Table A1 in the appendix gives ...', should the table go there."""
        if len(table.rows) > _ROWS_IN_PLACE:
            number = self._next("Appendix")
            self._appended.append((replace(table, grouped=False), number))  # a page may begin at any row
            reference = _field(rf"REF _RefAppendix{number} \h", f"Table A{number}")
            _append(self.paragraph(""), [*reference, *_runs(f" in the appendix gives {subject}.")])
        elif table.rows:
            self._set_table(table, "Table", self._next("Table"))

    def finish(self) -> bytes:
        """Adds the appendix, and returns the file's content."""
        if self._appended:
            self.paragraph("Appendix: tables", "Appendix Heading")
        for table, number in self._appended:
            self._set_table(table, "Appendix", number)
        # The digest is of the document as it is read back, which spells its XML in another way.
        written = io.BytesIO()
        self._document.save(written)
        document = docx.Document(written)
        document.core_properties.identifier = _digest(document)
        document.save(content := io.BytesIO())
        return content.getvalue()

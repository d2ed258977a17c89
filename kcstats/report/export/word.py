"""Build a Word document with real styles, numbered captions and tables, so that a pilot can go on editing.

This module knows Word's XML, and nothing about comparisons. In that XML a *run* is a piece of text with one
look, and a *field* is a number that Word keeps up to date.
"""

import hashlib
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from xml.sax.saxutils import escape

import docx
import numpy as np
from docx.document import Document
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Mm, Twips
from docx.text.paragraph import Paragraph

from kcstats.base.terminal import printable
from kcstats.report.charts.layout import FONT_SIZE, layout_of, text_width
from kcstats.report.charts.model import Chart
from kcstats.report.charts.plots import plot, png
from kcstats.report.listings import Cell, Listing
from kcstats.report.wording import joined, split_at_subscripts

FIGURE_WIDTH = 700  # in pixels; a figure is then scaled to the width of the text
_FIGURE_HEIGHT = 860  # a higher figure would leave its page no room for a heading and a caption
_ROWS_IN_PLACE = 24  # a longer table goes to the appendix
_TABLE_POINTS = 8.5  # the size of the text in tables

# Word measures widths in twentieths of a point.
_TEXT_WIDTH = 9400
_CELL_PADDING = 170
_MOST_EXTRA_WIDTH = 800  # of a column; with more, a reader could not follow a row

_W = nsdecls("w")
_NAVY, _GREY = "17375E", "566272"
_HEADING_NUMBERS = 90  # an identifier that the template of python-docx does not use
_CELL_FILLS = {"fail": "FCE3D8", "inconclusive": "FCF3D4"}  # by the style of the cell
_BOLD_CELLS = {"fail", "bold"}


@dataclass(frozen=True)
class _ParagraphStyle:
    """A style of paragraphs. Its size and its spaces are in points."""

    name: str
    size: float = 10.5
    before: float = 0
    after: float = 0
    colour: str = "auto"
    bold: bool = False
    font: str = "Arial"
    keep_with_next: bool = False
    new_page: bool = False
    numbered: bool = False
    bar: str = ""  # the colour of a bar at its left
    indent: float = 0
    align: str = "left"
    outline: int | None = None  # the level of a heading, counted from 0

    def xml(self) -> str:
        """Return the definition of the style. Word needs the properties in this order."""
        paragraph = ""
        if self.keep_with_next:
            paragraph += "<w:keepNext/><w:keepLines/>"
        if self.new_page:
            paragraph += "<w:pageBreakBefore/>"
        paragraph += "<w:widowControl/>"
        if self.numbered:
            level = f'<w:ilvl w:val="{self.outline}"/>'
            paragraph += f'<w:numPr>{level}<w:numId w:val="{_HEADING_NUMBERS}"/></w:numPr>'
        if self.bar:
            paragraph += (
                f'<w:pBdr><w:left w:val="single" w:sz="24" w:space="8" w:color="{self.bar}"/></w:pBdr>'
            )
        paragraph += (
            f'<w:spacing w:before="{20 * self.before:.0f}" w:after="{20 * self.after:.0f}" '
            f'w:line="{264 if self.size >= 10 else 240}" w:lineRule="auto"/>'
        )
        if self.indent:
            paragraph += f'<w:ind w:left="{20 * self.indent:.0f}"/>'
        paragraph += f'<w:jc w:val="{self.align}"/>'
        next_style = ""
        if self.outline is not None:
            paragraph += f'<w:outlineLvl w:val="{self.outline}"/>'
            next_style = '<w:next w:val="BodyText"/>'

        text = f'<w:rFonts w:ascii="{self.font}" w:hAnsi="{self.font}" w:cs="{self.font}"/>'
        if self.bold:
            text += "<w:b/>"
        text += f'<w:color w:val="{self.colour}"/><w:sz w:val="{2 * self.size:.0f}"/>'
        # Word stores the names of these built-in styles in lower case.
        name = self.name.lower() if self.name.startswith(("Head", "Caption", "Footer")) else self.name
        return (
            f'<w:style {_W} w:type="paragraph" w:styleId="{self.name.replace(" ", "")}">'
            f'<w:name w:val="{name}"/><w:basedOn w:val="Normal"/>{next_style}<w:qFormat/>'
            f"<w:pPr>{paragraph}</w:pPr><w:rPr>{text}</w:rPr></w:style>"
        )


_PARAGRAPH_STYLES = (
    _ParagraphStyle("Title", 22, after=4, colour=_NAVY, bold=True),
    _ParagraphStyle("Subtitle", 12, after=10, colour=_GREY),
    _ParagraphStyle("Heading 1", 14, 18, 6, _NAVY, bold=True, keep_with_next=True, numbered=True, outline=0),
    _ParagraphStyle(
        "Heading 2", 11.5, 12, 4, _NAVY, bold=True, keep_with_next=True, numbered=True, outline=1
    ),
    _ParagraphStyle(
        "Appendix Heading", 14, 0, 6, _NAVY, bold=True, keep_with_next=True, new_page=True, outline=0
    ),
    _ParagraphStyle("Body Text", 10, after=7),
    _ParagraphStyle("Conclusion", 11, 4, 10, bar=_NAVY, indent=11),
    _ParagraphStyle("Notice", 10, 4, 10, "9A2F05", bar="C2410C", indent=11),
    _ParagraphStyle("Figure", 9, 6, keep_with_next=True, align="center"),
    _ParagraphStyle("Caption", 9, 8, 7, "333C48"),
    _ParagraphStyle("Table Text", _TABLE_POINTS, 1.5, 1.5),
    _ParagraphStyle("Table Remark", _TABLE_POINTS, 1.5, 1.5, indent=6),
    _ParagraphStyle("Table Number", _TABLE_POINTS, 1.5, 1.5, align="right"),
    _ParagraphStyle("Code", 8.5, font="Courier New"),
    _ParagraphStyle("Header", 9, colour=_GREY, align="right"),
    _ParagraphStyle("Footer", 9, colour=_GREY, align="center"),
)
_TABLE_STYLE = f"""<w:style {_W} w:type="table" w:customStyle="1" w:styleId="ReportTable">
<w:name w:val="Report Table"/><w:basedOn w:val="TableNormal"/>
<w:tblPr><w:tblBorders>
<w:top w:val="single" w:sz="8" w:color="{_NAVY}"/><w:bottom w:val="single" w:sz="8" w:color="{_NAVY}"/>
<w:insideH w:val="single" w:sz="2" w:color="DFE4EA"/></w:tblBorders>
<w:tblCellMar><w:left w:w="70" w:type="dxa"/><w:right w:w="70" w:type="dxa"/></w:tblCellMar></w:tblPr>
<w:tblStylePr w:type="firstRow"><w:rPr><w:b/></w:rPr><w:tcPr>
<w:tcBorders><w:bottom w:val="single" w:sz="4" w:color="{_NAVY}"/></w:tcBorders>
<w:shd w:val="clear" w:color="auto" w:fill="F2F6FB"/>
<w:vAlign w:val="bottom"/></w:tcPr></w:tblStylePr></w:style>"""


def _number_headings(document: Document) -> None:
    """Let Word number the headings as 1, 2 and 2.1."""
    levels = "".join(
        f'<w:lvl w:ilvl="{level}"><w:start w:val="1"/><w:numFmt w:val="decimal"/>'
        f'<w:pStyle w:val="Heading{level + 1}"/><w:lvlText w:val="{pattern}"/>'
        '<w:pPr><w:ind w:left="500" w:hanging="500"/></w:pPr></w:lvl>'
        for level, pattern in enumerate(("%1", "%1.%2"))
    )
    numbering = document.part.numbering_part.element
    numbering.insert(
        0, parse_xml(f'<w:abstractNum {_W} w:abstractNumId="{_HEADING_NUMBERS}">{levels}</w:abstractNum>')
    )
    numbering.append(
        parse_xml(
            f'<w:num {_W} w:numId="{_HEADING_NUMBERS}"><w:abstractNumId w:val="{_HEADING_NUMBERS}"/></w:num>'
        )
    )


def _styled_document() -> Document:
    """Return an empty document on A4 paper, in British English, with the styles of a report."""
    document = docx.Document()
    section = document.sections[0]
    section.page_width, section.page_height = Mm(210), Mm(297)
    section.left_margin = section.right_margin = Twips((Mm(210).twips - _TEXT_WIDTH) // 2)
    section.top_margin = section.bottom_margin = Mm(22)

    styles = document.styles.element
    for style in map(parse_xml, (*(each.xml() for each in _PARAGRAPH_STYLES), _TABLE_STYLE)):
        if (built_in := styles.get_by_id(style.get(qn("w:styleId")))) is not None:
            styles.remove(built_in)
        styles.append(style)
    for language in styles.iter(qn("w:lang")):
        language.set(qn("w:val"), "en-GB")
    _number_headings(document)

    # The library's template has a preview of another document, and asks Word to behave as an old version.
    package = document.part.package
    for identifier, relation in list(package.rels.items()):
        if relation.reltype.endswith("/thumbnail"):
            del package.rels[identifier]
    for setting in document.settings.element.iter(qn("w:compatSetting")):
        if setting.get(qn("w:name")) == "compatibilityMode":
            setting.set(qn("w:val"), "15")
    return document


def _legal(text: str) -> str:
    """Return the text without the characters that XML cannot hold."""
    return re.sub(r"[\ud800-\udfff\ufffe\uffff]", "\ufffd", printable(text))


def _run(text: str, properties: str = "") -> str:
    content = escape(_legal(text))
    return f'<w:r {_W}><w:rPr>{properties}</w:rPr><w:t xml:space="preserve">{content}</w:t></w:r>'


def _runs(text: str) -> list[str]:
    """Return the runs of a text, with its subscripts lowered."""
    runs = []
    for index, part in enumerate(split_at_subscripts(text)):
        if part:
            runs.append(_run(part, '<w:vertAlign w:val="subscript"/>' if index % 2 else ""))
    return runs


def _field(instruction: str, shown: str) -> list[str]:
    """Return the runs of a field. `shown` is its text until Word updates it."""
    begin, middle, end = (
        f'<w:r {_W}><w:fldChar w:fldCharType="{kind}"/></w:r>' for kind in ("begin", "separate", "end")
    )
    code = f'<w:r {_W}><w:instrText xml:space="preserve"> {instruction} </w:instrText></w:r>'
    return [begin, code, middle, _run(shown), end]


def _append(paragraph: Paragraph, parts: Iterable[str]) -> None:
    paragraph._p.extend(parse_xml(part) for part in parts)


def _column_widths(table: Listing, lines: list[list[Cell]]) -> list[int]:
    """Return the width of each column. Numbers never break, so columns of text share the rest."""

    def width(texts: Iterable[str]) -> float:
        return max(map(text_width, texts), default=0) * 20 * _TABLE_POINTS / FONT_SIZE + _CELL_PADDING

    least, wanted = [], []
    for index, heading in enumerate(table.header):
        texts = {line[index].text for line in lines}
        unbroken = texts
        if index < table.labels or index in table.text_columns:
            unbroken = {word[:16] for text in texts for word in text.split(" ")}
        has_bold = any(line[index].style in _BOLD_CELLS for line in lines)
        least.append(max(width(unbroken) * (1.1 if has_bold else 1), 1.1 * width(heading.split())))
        on_one_line = width(texts) * (1.25 if index in table.text_columns else 1)
        wanted.append(max(least[-1], min(on_one_line, 4200)))

    # Each column gets its least width, and then the same share of what it wants beyond that.
    beyond = np.subtract(wanted, least)
    share = np.clip((_TEXT_WIDTH - sum(least)) / max(beyond.sum(), 1), 0, 1)
    widths = least + share * beyond
    widths += np.clip((_TEXT_WIDTH - widths.sum()) / len(widths), 0, _MOST_EXTRA_WIDTH)
    widths *= min(_TEXT_WIDTH / widths.sum(), 1)
    return [int(each) for each in widths]


def _cell(runs: str, width: int, style: str, *, keep: bool, fill: str = "") -> str:
    """Return the XML of a cell. `keep` keeps its row on the same page as the next row."""
    shading = f'<w:shd w:val="clear" w:color="auto" w:fill="{fill}"/>' if fill else ""
    properties = f'<w:pStyle w:val="{style}"/>'
    if keep:
        properties += "<w:keepNext/>"
    return (
        f'<w:tc><w:tcPr><w:tcW w:w="{width}" w:type="dxa"/>{shading}</w:tcPr>'
        f"<w:p><w:pPr>{properties}</w:pPr>{runs}</w:p></w:tc>"
    )


def _table_xml(table: Listing) -> str:
    """Return the XML of a table. python-docx would take seconds to build one of a thousand cells."""
    lines = list(table.lines())
    widths = _column_widths(table, lines)
    styles = ["TableRemark" if index in table.text_columns else "TableNumber" for index in range(len(widths))]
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
            run = _run(cell.text, '<w:rStyle w:val="Strong"/>' if cell.style in _BOLD_CELLS else "")
            cells.append(_cell(run, width, style, keep=keep, fill=_CELL_FILLS.get(cell.style, "")))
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
    """Return whether kcstats wrote the document, and nobody has saved it since."""
    try:
        document = docx.Document(str(file))
    except Exception:  # a file that cannot be read is not our export
        return False
    return str(document.core_properties.identifier) == _digest(document)


class WordDocument:
    """A document that is written from top to bottom."""

    def __init__(self, title: str, running_head: str, status: str = "") -> None:
        self._document = _styled_document()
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

    def paragraph(self, *sentences: str, style: str = "Body Text", lead: str = "") -> Paragraph:
        """Add a paragraph of these sentences. It begins with `lead` in bold."""
        paragraph = self._document.add_paragraph(style=style)
        if lead:
            paragraph.add_run(f"{_legal(lead)} ", "Strong")
        _append(paragraph, _runs(joined(*sentences, separator=" ")))
        return paragraph

    def heading(self, text: str, level: int = 1) -> None:
        """Add a numbered heading."""
        self.paragraph(text, style=f"Heading {level}")

    def code(self, lines: Iterable[str]) -> None:
        """Add lines that a reader can copy as they stand."""
        for line in lines:
            _append(self._document.add_paragraph(style="Code"), [_run(line)])

    def _next_number(self, sequence: str) -> int:
        self._counts[sequence] += 1
        return self._counts[sequence]

    def _caption(self, sequence: str, number: int, text: str) -> Paragraph:
        """Add a caption. Its number is a bookmark, so that cross-references follow it."""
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
        """Add a chart with its caption. A tall chart becomes several figures, and None adds nothing."""
        if chart is None:
            return
        width = FIGURE_WIDTH / min(chart.columns, len(chart.panels))
        tallest = max(layout_of(panel, width).height for panel in chart.panels)
        for part in chart.in_parts(max(1, int(_FIGURE_HEIGHT // tallest))):
            drawn = plot(part, FIGURE_WIDTH)
            height = FIGURE_WIDTH * drawn.get_figheight() / drawn.get_figwidth()
            scale = min(1, (_FIGURE_HEIGHT + 70) / height)
            run = self._document.add_paragraph(style="Figure").add_run()
            picture = run.add_picture(io.BytesIO(png(drawn)), width=Twips(round(_TEXT_WIDTH * scale)))
            picture._inline.attrib.update(dict.fromkeys(("distT", "distB", "distL", "distR"), "0"))
            picture._inline.docPr.set("descr", _legal(chart.caption))
            self._caption("Figure", self._next_number("Figure"), part.caption)

    def _write_table(self, table: Listing, sequence: str, number: int) -> None:
        caption = self._caption(sequence, number, table.caption)
        caption.paragraph_format.keep_with_next = True
        caption._p.addnext(parse_xml(_table_xml(table)))
        self._document.add_paragraph(style="Table Text")  # Word would join a table to the next one

    def table(self, table: Listing, subject: str) -> None:
        """Add a table with its caption. A table without rows adds nothing.

        A long table goes to the appendix. In its place stands 'Table A1 in the appendix gives `subject`.'
        """
        if table.omitted:
            note = (
                f"It shows the {len(table.rows):,} of {len(table.rows) + table.omitted:,} rows with the "
                "largest |En|. The workbook has all the numbers."
            )
            table = replace(table, caption=f"{table.caption} {note}")
        if len(table.rows) > _ROWS_IN_PLACE:
            number = self._next_number("Appendix")
            self._appended.append((replace(table, grouped=False), number))  # a page may begin at any row
            reference = _field(rf"REF _RefAppendix{number} \h", f"Table A{number}")
            _append(self.paragraph(""), [*reference, *_runs(f" in the appendix gives {subject}.")])
        elif table.rows:
            self._write_table(table, "Table", self._next_number("Table"))

    def appendix(self, title: str) -> None:
        """Begin a part of the appendix, on a new page."""
        self.paragraph(f"Appendix: {title}", style="Appendix Heading")

    def finish(self) -> bytes:
        """Add the long tables, and return the content of the file."""
        if self._appended:
            self.appendix("tables")
        for table, number in self._appended:
            self._write_table(table, "Appendix", number)
        # Reading a document changes the spelling of its XML, so the digest is taken after reading it back.
        written = io.BytesIO()
        self._document.save(written)
        document = docx.Document(written)
        document.core_properties.identifier = _digest(document)
        content = io.BytesIO()
        document.save(content)
        return content.getvalue()

"""The page and the styles of a Word report. Changing a style in Word changes the whole document."""

from dataclasses import dataclass

import docx
from docx.document import Document
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Mm, Twips

TEXT_WIDTH = 9400  # in twentieths of a point
TABLE_POINTS = 8.5
_W = nsdecls("w")
_NAVY, _GREY = "17375E", "566272"
_HEADING_NUMBERS = 90  # an identifier that the library's template leaves free


@dataclass(frozen=True)
class CellStyle:
    fill: str = ""
    strong: bool = False


CELL_STYLES = {
    "fail": CellStyle("FCE3D8", strong=True),
    "inconclusive": CellStyle("FCF3D4"),
    "raised": CellStyle(strong=True),
}


@dataclass(frozen=True)
class _ParagraphStyle:
    """Sizes and spaces are in points."""

    name: str
    size: float = 10.5
    before: float = 0
    after: float = 0
    colour: str = "auto"
    bold: bool = False
    font: str = ""
    keep_with_next: bool = False
    new_page: bool = False
    numbered: bool = False
    box: str = ""  # the colour of a bar at its left
    indent: float = 0
    align: str = "left"
    outline: int | None = None

    def xml(self) -> str:
        """Word insists on this order of the properties."""
        paragraph = (
            "<w:keepNext/><w:keepLines/>" * self.keep_with_next + "<w:pageBreakBefore/>" * self.new_page
        )
        paragraph += "<w:widowControl/>"
        if self.numbered:
            paragraph += (
                f'<w:numPr><w:ilvl w:val="{self.outline}"/><w:numId w:val="{_HEADING_NUMBERS}"/></w:numPr>'
            )
        if self.box:
            paragraph += (
                f'<w:pBdr><w:left w:val="single" w:sz="24" w:space="8" w:color="{self.box}"/></w:pBdr>'
            )
        paragraph += (
            f'<w:spacing w:before="{20 * self.before:.0f}" w:after="{20 * self.after:.0f}" '
            f'w:line="{264 if self.size >= 10 else 240}" w:lineRule="auto"/>'
        )
        paragraph += (
            f'<w:ind w:left="{20 * self.indent:.0f}"/>' * bool(self.indent) + f'<w:jc w:val="{self.align}"/>'
        )
        if self.outline is not None:
            paragraph += f'<w:outlineLvl w:val="{self.outline}"/>'
        font = self.font or "Arial"
        text = (
            f'<w:rFonts w:ascii="{font}" w:hAnsi="{font}" w:cs="{font}"/>{"<w:b/>" * self.bold}'
            f'<w:color w:val="{self.colour}"/><w:sz w:val="{2 * self.size:.0f}"/>'
        )
        # Word stores the names of these built-in styles in lower case.
        name = self.name.lower() if self.name.startswith(("Head", "Caption", "Footer")) else self.name
        following = '<w:next w:val="BodyText"/>' * (self.outline is not None)
        return (
            f'<w:style {_W} w:type="paragraph" w:styleId="{self.name.replace(" ", "")}">'
            f'<w:name w:val="{name}"/><w:basedOn w:val="Normal"/>{following}<w:qFormat/>'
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
    _ParagraphStyle("Conclusion", 11, 4, 10, box=_NAVY, indent=11),
    _ParagraphStyle("Notice", 10, 4, 10, "9A2F05", box="C2410C", indent=11),
    _ParagraphStyle("Figure", 9, 6, keep_with_next=True, align="center"),
    _ParagraphStyle("Caption", 9, 8, 7, "333C48"),
    _ParagraphStyle("Table Text", TABLE_POINTS, 1.5, 1.5),
    _ParagraphStyle("Table Remark", TABLE_POINTS, 1.5, 1.5, indent=6),
    _ParagraphStyle("Table Number", TABLE_POINTS, 1.5, 1.5, align="right"),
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


def styled_document() -> Document:
    """An empty document on A4 paper, in British English."""
    document = docx.Document()
    section = document.sections[0]
    section.page_width, section.page_height = Mm(210), Mm(297)
    section.left_margin = section.right_margin = Twips((Mm(210).twips - TEXT_WIDTH) // 2)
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

"""Fill the templates of the pages, and give each page its file name.

Templates escape every text that they are given, and raise an error for a name that they are not given.
"""

import hashlib
import re
from dataclasses import dataclass, replace
from functools import cache
from html import escape
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from kcstats.base.messages import listed
from kcstats.base.progress import counted
from kcstats.base.version import __version__
from kcstats.config.resources import code_digest
from kcstats.report import wording
from kcstats.report.charts.svg import figure
from kcstats.report.listings import Cell, Listing
from kcstats.stats.criteria import CRITERIA

_TEMPLATES = Path(__file__).parent / "templates"
_LONGEST_UNBROKEN = 40  # a cell with more characters may break into lines
_MEANINGS = {term.casefold(): meaning for term, meaning in wording.TERMS.items()}


def file_name(name: str, within: str = "") -> str:
    """Return a file name for the page of a comparison, family or lab, which is safe on any system.

    It ends in a hash, so that names that differ only in case or punctuation get different files.
    """
    readable = re.sub(r"[^A-Za-z0-9._-]+|\.{2,}", "-", f"{name} {within}".rstrip()).strip(".-")[:60]
    readable = re.sub(r"(?i)^(con|prn|aux|nul|com\d|lpt\d)\.", r"\1-", readable)  # devices on Windows
    identity = f"{name}\0{within}" if within else name
    return f"{readable or 'page'}-{hashlib.sha256(identity.encode()).hexdigest()[:10]}.html"


@dataclass(frozen=True)
class PageLinks:
    """The addresses of other pages, as seen from one page. The address of a page that is not drawn is ''."""

    comparisons: frozenset[str] = frozenset()
    families: frozenset[str] = frozenset()
    root: str = "../"
    anonymous: frozenset[str] = frozenset()  # the comparisons whose labs have pages of their own

    def comparison(self, name: str) -> str:
        """Return the address of a comparison's page."""
        return f"{self.root}comparisons/{file_name(name)}" if name in self.comparisons else ""

    def comparison_cell(self, name: str) -> Cell:
        """Return a cell with the name of a comparison, which leads to its page."""
        return Cell(name, link=self.comparison(name))

    def family(self, name: str) -> str:
        """Return the address of a family's page."""
        return f"{self.root}families/{file_name(name)}" if name in self.families else ""

    def lab(self, name: str, within: str = "") -> str:
        """Return the address of a lab's page. For an anonymous lab, `within` names its comparison."""
        return f"{self.root}labs/{file_name(name, within)}"

    def lab_cell(self, name: str, comparison: str) -> Cell:
        """Return a cell with the name of a lab in a comparison. The lab has a page if the comparison has."""
        if comparison not in self.comparisons:
            return Cell(name)
        return Cell(name, link=self.lab(name, comparison if comparison in self.anonymous else ""))


def _cell_html(cell: Cell) -> str:
    classes = cell.style
    if cell.is_text:
        classes += " text"
    is_value = "±" in cell.text and not cell.is_text  # a value stays on one line with its uncertainty
    if len(cell.text) > _LONGEST_UNBROKEN and not is_value:
        classes += " wide"
    content = escape(cell.text)
    if cell.link:
        content = f'<a href="{escape(cell.link)}">{content}</a>'
    return f'<td class="{classes.strip()}">{content}</td>' if classes else f"<td>{content}</td>"


def _table_body(table: Listing, sortable: bool) -> Markup:
    """Return the rows of a table as HTML. A loop in a template would take five times as long."""
    if sortable:  # a row that is moved or found by a search must name its own group
        table = replace(table, grouped=False)
    rows = [f"<tr>{''.join(map(_cell_html, line))}</tr>" for line in table.lines()]
    return Markup("\n".join(rows))


def _meaning(heading: str) -> str:
    """Return what the heading of a column means, if it is a criterion or a term of the glossary."""
    questions = {criterion.name: criterion.question for criterion in CRITERIA}
    return questions.get(heading) or _MEANINGS.get(heading.casefold(), "")


def _term(name: str, text: str | None = None) -> Markup:
    """Return a term that shows its meaning under the pointer, and leads to its entry in the glossary."""
    link = Markup('<a class="term" href="#term-{}" title="{}">{}</a>')
    number = list(wording.TERMS).index(name)
    return link.format(number, wording.TERMS[name], wording.subscripted(text or name))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals |= {
        "version": __version__,
        "counted": counted,
        "listed": listed,
        "table_body": _table_body,
        "figure": figure,
        "term": _term,
        "meaning": _meaning,
        "wording": wording,
        "CRITERIA": CRITERIA,
    }
    environment.filters["symbols"] = wording.subscripted
    return environment


@cache
def design_digest() -> str:
    """Return a hash of the templates and the code. It changes if the same data may be drawn differently."""
    templates = b"".join(path.read_bytes() for path in sorted(_TEMPLATES.iterdir()))
    return hashlib.sha256(templates + code_digest().encode()).hexdigest()


def render(template: str, **context: Any) -> str:
    """Return the HTML of a page."""
    return _environment().get_template(template).render(context)

"""Pages and their file names. Templates escape everything that they are given."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from html import escape
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from kcstats.base.progress import counted
from kcstats.base.version import __version__
from kcstats.config.resources import code_digest
from kcstats.report import wording
from kcstats.report.charts.svg import figure
from kcstats.report.listings import PROSE_HEADINGS, Listing, Marked
from kcstats.report.symbols import subscripted
from kcstats.stats.criteria import CRITERIA

_TEMPLATES = Path(__file__).parent / "templates"
_LONGEST_UNBROKEN = 40  # characters in a cell
_MEANINGS = {term.casefold(): meaning for term, meaning in wording.TERMS.items()}


def file_name(name: str, within: str = "") -> str:
    """Safe on any system, and distinct even for names that differ only in case or punctuation."""
    readable = re.sub(r"[^A-Za-z0-9._-]+|\.{2,}", "-", f"{name} {within}".rstrip()).strip(".-")[:60]
    readable = re.sub(r"(?i)^(con|prn|aux|nul|com\d|lpt\d)\.", r"\1-", readable)  # devices on Windows
    identity = f"{name}\0{within}" if within else name
    return f"{readable or 'page'}-{hashlib.sha256(identity.encode()).hexdigest()[:10]}.html"


@dataclass(frozen=True)
class Addresses:
    """The addresses of other pages, as seen from one page. A page that is not drawn has none."""

    comparisons: frozenset[str] = frozenset()
    families: frozenset[str] = frozenset()
    root: str = "../"

    def comparison(self, name: str) -> str:
        return f"{self.root}comparisons/{file_name(name)}" if name in self.comparisons else ""

    def family(self, name: str) -> str:
        return f"{self.root}families/{file_name(name)}" if name in self.families else ""

    def lab(self, name: str, within: str = "") -> str:
        """`within` names the anonymous comparison outside which the lab's name means nothing."""
        return f"{self.root}labs/{file_name(name, within)}"


def _cells(header: Sequence[str], line: list[Marked]) -> Iterator[str]:
    for heading, cell in zip(header, line, strict=True):
        style = f"t {cell.style}".strip() if heading in PROSE_HEADINGS and cell.text else cell.style
        if len(cell.text) > _LONGEST_UNBROKEN and "±" not in cell.text:
            style = f"{style} wide".strip()
        content = f'<a href="{escape(cell.link)}">{escape(cell.text)}</a>' if cell.link else escape(cell.text)
        yield f'<td class="{style}">{content}</td>' if style else f"<td>{content}</td>"


def _body(table: Listing) -> Markup:
    """A table's rows. A template takes five times as long over this many cells."""
    return Markup("\n".join(f"<tr>{''.join(_cells(table.header, line))}</tr>" for line in table.lines()))


def _meaning(heading: str) -> str:
    """What a column's heading means, if it is a term or a criterion."""
    questions = {criterion.name: criterion.question for criterion in CRITERIA}
    return questions.get(heading) or _MEANINGS.get(heading.casefold(), "")


def _term(name: str, text: str | None = None) -> Markup:
    """A term that shows its meaning under the pointer, and leads to its entry at the foot of the page."""
    link = Markup('<a class="term" href="#term-{}" title="{}">{}</a>')
    return link.format(list(wording.TERMS).index(name), wording.TERMS[name], subscripted(text or name))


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
        "body": _body,
        "figure": figure,
        "term": _term,
        "meaning": _meaning,
        "wording": wording,
        "PROSE_HEADINGS": PROSE_HEADINGS,
    }
    environment.filters["symbols"] = subscripted
    return environment


@cache
def design_digest() -> str:
    """Changes whenever the same data would be drawn differently."""
    templates = b"".join(path.read_bytes() for path in sorted(_TEMPLATES.iterdir()))
    return hashlib.sha256(templates + code_digest().encode()).hexdigest()


def render(template: str, **context: Any) -> str:
    """A page's text."""
    return _environment().get_template(template).render(context)

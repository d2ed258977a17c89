"""Pages, tables and file names. Templates escape everything that they are given."""

import hashlib
import re
from collections.abc import Iterable, Sequence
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
from kcstats.stats.criteria import CRITERIA
from kcstats.stats.outcomes import VERDICTS

_TEMPLATES = Path(__file__).parent / "templates"
SIGNS = "✓✗?–"  # in the order of VERDICTS
CRITERION_NAMES = [criterion.name for criterion in CRITERIA]


@dataclass(frozen=True, slots=True)
class Cell:
    text: str
    style: str = ""
    link: str = ""


@dataclass(frozen=True)
class Sheet:
    """A table for a page. The first `labels` columns are text, and the rest are numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]
    labels: int = 1
    omitted: int = 0
    caption: str = ""


def sheet(
    header: Sequence[str],
    rows: Iterable[Sequence[Any]],
    labels: int = 1,
    omitted: int = 0,
    caption: str = "",
) -> Sheet:
    """Columns that are empty throughout are left out."""
    rows = list(rows)
    used = [i for i in range(len(header)) if any(getattr(row[i], "text", row[i]) for row in rows)]
    kept = [[row[i] for i in used] for row in rows]
    return Sheet([header[i] for i in used], kept, sum(i < labels for i in used), max(omitted, 0), caption)


def verdict_cell(verdict: str | None, *, spelt: bool = True) -> Cell:
    if verdict is None:
        return Cell("")
    sign = SIGNS[VERDICTS.index(verdict)]
    return Cell(f"{sign} {verdict.replace('_', ' ')}" if spelt else sign, verdict)


def count_cell(n: int, verdict: str) -> Cell:
    return Cell(f"{n:,}", verdict if n and verdict != "pass" else "")


def fixed(value: float | None, decimals: int = 2) -> str:
    return "" if value is None else f"{round(value, decimals) + 0:.{decimals}f}"


def percent(value: float | None, decimals: int = 0) -> str:
    return "" if value is None else f"{100 * value:.{decimals}f} %"


def file_name(name: str) -> str:
    """Safe on any system, and distinct even for names that differ only in case or punctuation."""
    readable = re.sub(r"[^A-Za-z0-9._-]+|\.{2,}", "-", name).strip(".-")[:60]
    readable = re.sub(r"(?i)^(con|prn|aux|nul|com\d|lpt\d)\.", r"\1-", readable)  # devices on Windows
    return f"{readable or 'page'}-{hashlib.sha256(name.encode()).hexdigest()[:10]}.html"


def _body(table: Sheet) -> Markup:
    """A table's rows. A template takes five times as long over this many cells."""
    lines = []
    for row in table.rows:
        cells = []
        for index, cell in enumerate(row):
            text, style, link = (
                (cell, "", "") if isinstance(cell, str) else (cell.text, cell.style, cell.link)
            )
            style = f"t {style}" if index < table.labels else style
            content = f'<a href="{escape(link)}">{escape(text)}</a>' if link else escape(text)
            cells.append(f'<td class="{style.strip()}">{content}</td>' if style else f"<td>{content}</td>")
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return Markup("\n".join(lines))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"version": __version__, "counted": counted, "body": _body}
    return environment


@cache
def design_digest() -> str:
    """Changes whenever the same data would be drawn differently."""
    templates = b"".join(path.read_bytes() for path in sorted(_TEMPLATES.iterdir()))
    return hashlib.sha256(templates + code_digest().encode()).hexdigest()


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(context)

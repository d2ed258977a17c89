"""What MkDocs needs to show pages that are written as plain, GitHub-flavoured Markdown.

Whatever is logged here as a warning fails a strict build.
"""

import html
import logging
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

import kcstats
from kcstats import figures, stats

ROOT = Path(__file__).parent.parent.parent
_OUTSIDE_LINK = re.compile(r"\]\(\.\./([^)#]+)")
_EQUATION = re.compile(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>')
# These pages name nearly everything and explain little, so the search shows them last.
_LISTS_OF_NAMES = ("python-reference.md", "tables.md", "upgrading.md", "config-default.toml.md")
_log = logging.getLogger("mkdocs.hooks")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the Python reference, and a page for each file outside docs/ that a page links to."""
    outside = {path for page in files.documentation_pages() for path in _linked_outside(page.content_string)}
    for path in sorted(outside):
        page = File.generated(
            config, _page_for(path), content=_as_page(path), inclusion=InclusionLevel.NOT_IN_NAV
        )
        files.append(page)
    files.append(File.generated(config, "python-reference.md", content=_python_reference()))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Point links at those pages, and turn a fence's note for the tests into its title, or drop it."""
    markdown = _OUTSIDE_LINK.sub(lambda link: f"]({_page_for(link[1])}", markdown)
    markdown = re.sub(r"(?m)^(```\w+) file=(\S+).*$", r'\1 title="\2"', markdown)
    return re.sub(r"(?m)^(```\w+) (?!title=).*$", r"\1", markdown)


def on_page_content(content: str, page: Page, config: MkDocsConfig, **_: object) -> str:
    """Typeset the equations, and prepare the page for the search."""
    if page.file.src_uri in _LISTS_OF_NAMES:
        page.meta["search"] = {"boost": 0.05}
    return _with_search_words(_with_equations(content, page), page, config)


def _with_search_words(content: str, page: Page, config: MkDocsConfig) -> str:
    """Add the words of `search_words` in mkdocs.yml to their headings. Only the search shows them."""
    for anchor, words in config.extra["search_words"].get(page.file.src_uri, {}).items():
        heading = rf'(<h\d id="{anchor}">.*?)(<a class="headerlink")'
        content, found = re.subn(heading, rf"\1<span hidden> ({words})</span>\2", content)
        if not found:
            _log.warning("%s has no heading #%s, which search_words names", page.file.src_uri, anchor)
    return content


def _with_equations(content: str, page: Page) -> str:
    """Typeset the equations as MathML, which browsers draw without a script or a font of ours."""

    def typeset(equation: re.Match[str]) -> str:
        tag, latex = equation[1], html.unescape(equation[2])
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        if unknown := re.search(r">(\\[a-zA-Z]+)<", mathml):
            _log.warning("%s: %s cannot be typeset, in %s", page.file.src_uri, unknown[1], latex)
        return f'<{tag} class="arithmatex">{mathml}</{tag}>'

    return _EQUATION.sub(typeset, content)


def _linked_outside(markdown: str) -> list[str]:
    return [path for path in _OUTSIDE_LINK.findall(markdown) if (ROOT / path).is_file()]


def _page_for(path: str) -> str:
    return path.replace("/", "-").removesuffix(".md") + ".md"


def _as_page(path: str) -> str:
    text = (ROOT / path).read_text(encoding="utf-8")
    if path.endswith(".md"):
        return re.sub(r"\]\((\.\./)?docs/", "](", text)
    return f"# {path}\n\n````{Path(path).suffix.removeprefix('.')}\n{text}````\n"


def _python_reference() -> str:
    lines = [
        "# Python reference",
        "Every public name, from its docstring. [Python](python.md) introduces them, and "
        "[methods](methods.md#notation) has the notation.",
    ]
    for module in (kcstats, stats, figures):
        lines.append(f"## {module.__name__}")
        names = [name for name in module.__all__ if not name.startswith("_")]
        for name in sorted(names, key=lambda name: (name[0].isupper(), name)):
            member = getattr(module, name)
            lines.append(f"::: {member.__module__}.{member.__name__}")
    return "\n\n".join(lines)

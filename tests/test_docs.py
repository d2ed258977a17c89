"""The docs' examples run, and nothing public is undocumented.

A fence with `file=NAME` is written there.
In a `console` fence each command runs, and must print the lines under it.
"""

import inspect
import re
import shlex
import tomllib
from pathlib import Path
from typing import get_args

import pytest

import kcstats
from kcstats import figures, stats
from kcstats.cli.app import app
from kcstats.cli.commands.studies import StudyName
from kcstats.config import settings
from kcstats.config.manifest import Layout, Manifest
from kcstats.config.simulation import Simulation
from kcstats.config.thresholds import Thresholds
from kcstats.ingest.layout.vocabulary import COLUMNS
from kcstats.stats.options import Method, ReferenceUncertainty
from kcstats.store.queries import named_queries
from kcstats.tables.__main__ import page as tables_page
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(*names):
    return "\n".join((ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8") for name in names)


def fences(page):
    return re.findall(r"(?ms)^```(\w+) ?([^\n]*)\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", [page for page in PAGES if fences(page)], ids=lambda page: page.name)
def test_examples(page, archive, monkeypatch):
    monkeypatch.chdir(archive.root)
    namespace = {}
    for language, note, body in fences(page):
        if note.startswith("file="):
            path = Path(note.removeprefix("file="))
            path.parent.mkdir(exist_ok=True)
            path.write_text(body, encoding="utf-8")
        elif language == "console":
            for session in body.split("$ kcstats ")[1:]:
                command, *expected = session.splitlines()
                done = archive.command(
                    *shlex.split(command), *["--direct"] * (command == "demo"), workspace=False
                )
                assert done.status == 2 * any(line.startswith("error") for line in expected), done.err
                for line in expected:
                    assert " ".join(line.split()) in " ".join(done.out.split()), done.out
        elif language == "sh":  # too slow or too lasting to run, so they are only parsed
            for command in re.findall(r"(?m)^kcstats ([^#\n]*)", body):
                assert app.parse_args(shlex.split(command), exit_on_error=False)
        elif language == "sql":
            assert archive.command("query", body, "--format", "csv").out.count("\n") > 1
        elif language == "toml":
            assert settings.load_configuration(tomllib.loads(body)).scenarios
        elif note != "no-test":
            exec(body, namespace)


def undocumented(names, text):
    return [
        name for name in names if not re.search(rf"`(?:[^`\n]*\W)?{re.escape(name)}(?:\W[^`\n]*)?`", text)
    ]


def test_every_command_and_flag():
    commands = [name for name in app if not name.startswith("-")]
    assert len(commands) >= 12
    for name in commands:
        (row,) = re.findall(rf"(?m)^\| `kcstats {name} .*", text_of("commands"))
        parameters = inspect.signature(app[name].default_command).parameters.values()
        flags = {f"--{p.name.replace('_', '-')}" for p in parameters if p.kind is p.KEYWORD_ONLY} - {
            "--workspace"
        }
        assert set(re.findall(r"--[a-z-]+", row)) == flags


def test_every_setting_column_and_name():
    def keys(*models):
        return [key for model in models for key in model.model_fields]

    assert not undocumented(
        keys(settings.Configuration, settings.Scenario, Thresholds), text_of("configuration")
    )
    assert not undocumented(keys(Manifest, Layout), text_of("input", "configuration"))
    assert not undocumented([*keys(Simulation), *get_args(StudyName)], text_of("studies"))
    assert not undocumented(
        [*COLUMNS, *(name for names in COLUMNS.values() for name in names)],
        text_of("input", "cmcs", "commands"),
    )
    assert not undocumented([*get_args(Method), *get_args(ReferenceUncertainty)], text_of("methods"))
    assert not undocumented(named_queries(), text_of("sql"))
    assert not undocumented([*kcstats.__all__, *stats.__all__, *figures.__all__], text_of("python"))


def test_the_tables_page_is_current():
    assert text_of("tables").strip() == tables_page().strip(), (
        "Run: python -m kcstats.tables > docs/tables.md"
    )


def test_the_commented_defaults_are_the_defaults():
    shipped = settings.load_configuration()
    assert shipped.thresholds.model_dump() == Thresholds().model_dump()
    assert shipped.simulation.model_dump() == Simulation().model_dump()


def test_the_tests_that_the_methods_page_names_exist():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    assert not [
        name for name in re.findall(r"`(test_\w+)`", text_of("methods")) if f"def {name}(" not in source
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for path, anchor in re.findall(r"\]\((?!https)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]

"""The docs' examples run, and nothing public is undocumented.

A fence with `file=NAME` is written there.
In a `console` fence each command runs, and must print the lines under it.
A `text` fence, or one marked `no-test`, is only shown.
"""

import inspect
import io
import re
import shlex
import shutil
import tomllib
from contextlib import redirect_stdout
from pathlib import Path
from typing import get_args

import pytest

import kcstats
from kcstats import figures, stats
from kcstats.cli.commands import app
from kcstats.cli.main import execute
from kcstats.config import settings
from kcstats.config.manifest import FileLayout, Manifest
from kcstats.config.simulation import Simulation
from kcstats.config.studies import STUDIES
from kcstats.config.thresholds import Thresholds
from kcstats.ingest.layout.vocabulary import COLUMNS
from kcstats.stats.methods import METHODS
from kcstats.stats.options import ReferenceUncertainty
from kcstats.store.queries import named_queries
from kcstats.tables.__main__ import page as tables_page
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A mention on these is no documentation: they tell a story, or list names for another purpose.
NOT_REFERENCE = {"README", "index", "tutorial", "reviewing", "studying", "criteria", "choosing"}
NOT_REFERENCE |= {"tables", "python", "architecture", "validation", "performance"}
REFERENCE = [page.stem for page in PAGES if page.stem not in NOT_REFERENCE]


def text_of(*names):
    return "\n".join((ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8") for name in names)


def fences(page):
    return re.findall(r"(?ms)^```(\w+) ?([^\n]*)\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def demo_workspace(tmp_path_factory):
    """Several pages start from the demo, which takes seconds, so it runs once."""
    workspace = tmp_path_factory.mktemp("demo") / "workspace"
    with redirect_stdout(io.StringIO()):
        assert execute(["demo", "--direct", "--workspace", str(workspace)]) == 0
    return workspace


def run_console(body, archive, request):
    for session in body.split("$ kcstats ")[1:]:
        command, *expected = session.splitlines()
        if command == "demo" and not expected and not archive.workspace.exists():
            shutil.copytree(request.getfixturevalue("demo_workspace"), archive.workspace)
            continue
        done = archive.command(*shlex.split(command), *["--direct"] * (command == "demo"), workspace=False)
        assert done.status == 2 * any(line.startswith("error") for line in expected), done.err
        for line in expected:
            assert " ".join(line.split()) in " ".join(done.out.split()), done.out


@pytest.mark.parametrize("page", [page for page in PAGES if fences(page)], ids=lambda page: page.name)
def test_examples(page, archive, monkeypatch, request):
    monkeypatch.chdir(archive.root)
    namespace = {}
    for language, note, body in fences(page):
        if note.startswith("file="):
            path = Path(note.removeprefix("file="))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(body, encoding="utf-8")
        elif language == "text" or note == "no-test":
            continue
        elif language == "console":
            run_console(body, archive, request)
        elif language == "sh":  # too slow or too lasting to run, so they are only parsed
            for command in re.findall(r"(?m)^kcstats ([^#>\n]*)", body):
                assert app.parse_args(shlex.split(command), exit_on_error=False)
        elif language == "sql":
            assert archive.command("query", body, "--format", "csv").out.count("\n") > 1
        elif language == "toml":
            assert settings.load_configuration(tomllib.loads(body)).scenarios
        else:
            assert language == "python"
            exec(body, namespace)


def undocumented(names, text):
    in_code = "\n".join(re.findall(r"`([^`\n]+)`", text))
    return [name for name in names if not re.search(rf"(?<!\w){re.escape(name)}(?!\w)", in_code)]


def test_every_command_and_flag():
    commands = [name for name in app if not name.startswith("-")]
    assert len(commands) >= 12
    for name in commands:
        usages = re.findall(rf"(?m)^\| `kcstats {name}\b([^`]*)`", text_of("commands"))
        parameters = inspect.signature(app[name].default_command).parameters.values()
        flags = {f"--{p.name.replace('_', '-')}" for p in parameters if p.kind is p.KEYWORD_ONLY}
        assert usages, name
        assert set(re.findall(r"--[a-z-]+", " ".join(usages))) == flags - {"--workspace"}, name


def test_every_setting_column_and_name():
    models = (settings.Configuration, settings.Scenario, Thresholds, Manifest, FileLayout, Simulation)
    names = [
        *(key for model in models for key in model.model_fields),
        *STUDIES,
        *COLUMNS,
        *(name for names in COLUMNS.values() for name in names),
        *METHODS,
        *get_args(ReferenceUncertainty),
        *named_queries(),
    ]
    assert not undocumented(names, text_of(*REFERENCE))
    assert not undocumented([*kcstats.__all__, *stats.__all__, *figures.__all__], text_of("python"))


def test_the_citation_is_of_this_version():
    assert f"\nversion: {kcstats.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_the_tables_page_is_current():
    assert text_of("tables").strip() == tables_page().strip(), (
        "Run: python -m kcstats.tables > docs/tables.md"
    )


def test_the_commented_defaults_are_the_defaults():
    shipped = settings.load_configuration()
    assert shipped.thresholds.model_dump() == Thresholds().model_dump()
    assert shipped.simulation.model_dump() == Simulation().model_dump()


def test_the_tests_that_the_pages_name_exist():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    named = re.findall(r"`(test_\w+)`", text_of("validation", *REFERENCE))
    assert named
    assert not [name for name in named if f"def {name}(" not in source]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for path, anchor in re.findall(r"\]\((?!https)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]

"""A stage is done again when something that it depends on has changed, and only then."""

import json
import shutil
import sys
from importlib import metadata

import grimp
import pytest

from kcstats.config import resources
from kcstats.config.settings import load_configuration
from kcstats.ingest.discover import discover
from kcstats.pipeline.build import Builder
from kcstats.pipeline.check import check
from kcstats.pipeline.stages import STAGES
from kcstats.store.lake import Lake
from kcstats.tables.inputs import PROBLEMS
from tests.support import FAILING, ROOT, THREE_LABS

FILES = {"c.csv": THREE_LABS, "c.cmcs.csv": "cmc_id,lab,claim\nX,A,1\n"}
SCENARIOS = {"first": {}, "second": {"reference": "mean"}}


def build(folder, lake, **config):
    builder = Builder(Lake(lake), load_configuration({"scenarios": SCENARIOS} | config).resolved())
    builder.build(discover([folder]))


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    root = tmp_path_factory.mktemp("built")
    (root / "input").mkdir()
    for name, text in FILES.items():
        (root / "input" / name).write_text(text)
    build(root / "input", root / "lake")
    return root


@pytest.fixture
def redone(built, archive, steps):
    """The stages that a further run does, each with its scenario if it has one."""
    shutil.copytree(built / "lake", archive.root / "lake")

    def forget_the_code():
        resources.code_of.cache_clear()
        resources._version.cache_clear()

    def again(files=FILES, **config):
        forget_the_code()
        build(archive.write(files), archive.root / "lake", **config)
        return {" ".join([step.stage, *step.label.split(" under ")[1:]]) for step in steps}

    yield again
    forget_the_code()


READING = {"ingest", "suggest_forms"}
ANALYSIS = {"survey", "analyse first", "analyse second"}
OF_CLAIMS = {"register", "match", "miss", "weigh first", "weigh second", "judge first", "judge second"}


@pytest.mark.parametrize(
    ("edited", "expected"),
    [
        ("report/site.py", set()),
        ("studies/run.py", set()),
        ("stats/planning.py", set()),
        ("stats/linear/links.py", ANALYSIS),
        ("analysis/assessment.py", ANALYSIS),
        ("cmc/verdicts.py", OF_CLAIMS),
        ("ingest/intake.py", READING),  # its tables come out the same
        ("stats/criteria.py", READING | ANALYSIS | OF_CLAIMS),
    ],
)
def test_a_comment_in_the_code(redone, monkeypatch, edited, expected):
    text, path = resources._text, ROOT / "kcstats" / edited
    assert path.exists()
    monkeypatch.setattr(resources, "_text", lambda each: text(each) + "# a comment\n" * (each == path))
    assert redone() == expected


@pytest.mark.parametrize(
    ("library", "expected"),
    [("matplotlib", set()), ("xlrd", READING), ("scipy", READING | ANALYSIS | OF_CLAIMS)],
)
def test_another_version_of_a_library(redone, monkeypatch, library, expected):
    version = metadata.version
    monkeypatch.setattr(metadata, "version", lambda name: "99" if name == library else version(name))
    assert redone() == expected


@pytest.mark.parametrize(
    ("scenarios", "expected"),
    [
        (dict(reversed(SCENARIOS.items())), {"survey"}),
        (
            SCENARIOS | {"third": {"reference": "reml"}},
            {"survey", "analyse third", "weigh third", "judge third"},
        ),
        (
            SCENARIOS | {"second": {"reference": "lab", "reference_lab": "A"}},
            {"survey", "analyse second", "weigh second", "judge second"},
        ),
        (SCENARIOS | {"first": {"thresholds": {"tolerated_share": 0.2}}}, {"survey", "judge first"}),
        (
            SCENARIOS | {"third": {"drift": "linear"}},
            READING | {"survey", "analyse third", "weigh third", "judge third"},
        ),
    ],
)
def test_one_scenario_leaves_the_others_alone(redone, scenarios, expected):
    assert redone(scenarios=scenarios) == expected


def test_an_edited_claim_analyses_nothing_again(redone):
    assert redone(FILES | {"c.cmcs.csv": "cmc_id,lab,claim\nX,A,2\n"}).isdisjoint(ANALYSIS)


def test_an_edited_result_does_not_compile_the_register_again(redone):
    assert redone(FILES | {"c.csv": FAILING}) == READING | ANALYSIS | OF_CLAIMS - {"register", "miss"}


def test_the_import_lines_show_all_that_a_stage_runs_on():
    graph = grimp.build_graph("kcstats", include_external_packages=True, cache_dir=None)
    for source in {stage.source for stage in STAGES.values()}:
        code, modules = resources.code_of(source), {source, *graph.find_upstream_modules(source)}
        ours = {module for module in modules if module.startswith("kcstats")}
        assert {path for path in code.files if path.suffix == ".py"} == set(map(resources._file_of, ours))
        assert modules - ours - sys.stdlib_module_names <= code.libraries.keys()
        assert not [path for path in code.files if "import_module" in path.read_text(encoding="utf-8")]


def test_a_run_records_its_code_and_libraries(shipped):
    ((digest, libraries),) = shipped.ask("SELECT code_digest, libraries FROM runs")
    assert digest == resources.code_digest()
    for name in ("duckdb", "numpy", "polars", "scipy"):
        assert json.loads(libraries)[name] == metadata.version(name)


def test_check_gives_every_problem_of_a_run(archive, small_batches, monkeypatch):
    monkeypatch.setattr("kcstats.pipeline.check._LARGE_BYTES", 0)
    done = archive.run(
        {
            "a.csv": THREE_LABS,
            "a.cmcs.csv": "cmc_id,lab,claim,claim_unit,comparison\n"
            "X,A,1,mg,a\nY,Z,1,,a\nZ,A,1,,gone\nY,B,1,,a\n",
            "bad.csv": "lab,value,u\nA,1,0\n",
            "parent-comparison.csv": THREE_LABS,
            "y.csv": THREE_LABS,
            "y.toml": 'linked_to = "a"',
            "z.csv": THREE_LABS,
            "z.toml": 'linked_to = "parent-comparisno"',
        }
    )
    checked = check([str(archive.input)], load_configuration())[PROBLEMS.name].rows()
    assert done.status == 1
    assert sorted(checked, key=repr) == sorted(archive.ask("FROM problems"), key=repr)
    assert len(checked) == len(set(checked))
    for words in ("no unit", "'gone'", "linking labs A, B and C", "Did you mean 'parent-comparison'"):
        assert any(words in row[-1] for row in checked), words

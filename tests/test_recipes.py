"""The recipes of docs/architecture.md, applied word for word to a copy of the source."""

import ast
import json
import os
import re
import shutil
import subprocess
import sys
import textwrap

import pytest

from kcstats.cli.main import execute
from tests.support import ROOT, ask

pytestmark = pytest.mark.xdist_group("recipes")

RESULTS = "lab,value,u\nA,0,1\nB,3,2\nC,{},4\n"
CONFIG = '[scenarios.toy]\nreference = "inverse_u_mean"\n[scenarios.declared]\nthresholds = { z = 10 }\n'
COMMANDS = """
import json, sys
from kcstats.cli.main import execute
sys.exit(max(map(execute, json.loads(sys.argv[1]))))
"""


def name_defined_by(statement):
    if isinstance(statement, ast.Assign):
        return getattr(statement.targets[0], "id", None)
    return getattr(statement, "name", None)


def apply_recipes(checkout):
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    blocks = re.findall(r"(?ms)^```python no-test\n# (\S+), (before|at the end of) (\w+)\n(.*?)^```", page)
    assert len(blocks) == page.count("```python no-test")
    for name, where, variable, code in blocks:
        source = (checkout / name).read_text(encoding="utf-8")
        (node,) = (node for node in ast.parse(source).body if name_defined_by(node) == variable)
        lines = source.splitlines(keepends=True)
        if where == "before":
            lines.insert(node.lineno - 1, code)
        elif isinstance(node, ast.ClassDef):
            lines.insert(node.end_lineno, textwrap.indent(code, "    "))
        else:
            lines.insert(node.end_lineno - 1, code.rstrip() + ",\n")
        (checkout / name).write_text("".join(lines), encoding="utf-8")


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """A workspace that today's code began, and the extended code went on with."""
    root = tmp_path_factory.mktemp("recipes")
    for folder in ("kcstats", "flows", "config"):
        shutil.copytree(ROOT / folder, root / folder)
    apply_recipes(root)
    (root / "toy.toml").write_text(CONFIG, encoding="utf-8")
    archive, place = root / "archive", ["--workspace", str(root / "workspace")]
    assert execute(["simulate", str(archive), "--comparisons", "2"]) == 0
    (archive / "c.csv").write_text(RESULTS.format(1), encoding="utf-8")
    (archive / "c.cmcs.csv").write_text("cmc_id,lab,claim\nX,C,8\n", encoding="utf-8")
    assert execute(["run", str(archive), "--direct", *place]) == 0
    (archive / "b.bench").write_text("BENCH 1\nA = 1 0.5\nB = 2 0.5\nC = 9 0.5\n", encoding="utf-8")
    edited = shutil.copytree(archive, root / "edited")
    (edited / "c.csv").write_text(RESULTS.format(22), encoding="utf-8")

    commands = [
        ["report", "c"],  # on the database that knows neither
        *(["run", str(folder), "--direct", "--config", "toy.toml"] for folder in (archive, edited)),
        *(
            ["study", name, "--direct"]
            for name in ("parameter-space", "operating-characteristics", "thresholds", "agreement")
        ),
        ["query", "scenario-differences"],
        ["report", "c"],
        ["export", "c.xlsx", "c"],
    ]
    done = subprocess.run(
        [sys.executable, "-c", COMMANDS, json.dumps([command + place for command in commands])],
        cwd=root,
        env=os.environ | {"PYTHONPATH": str(root)},
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return root / "workspace"


USES_OF_THE_OPTION = """
import json, pathlib, kcstats
from kcstats import stats

table = {"lab": ["A", "B"], "value": [0, 9], "u": [1, 2]}
pathlib.Path("o.csv").write_text("lab,value,u\\nA,0,1\\nB,9,2\\n")
pathlib.Path("o.toml").write_text('reference = "inverse_u_mean"\\n[[points]]\\nweight_power = 3')
scenario = {"reference": "inverse_u_mean", "weight_power": 3}
evaluations = {
    "keyword": kcstats.evaluate(table, **scenario),
    "scenario": kcstats.evaluate(table, {"scenarios": {"toy": scenario}}),
    "manifest": kcstats.evaluate("o.csv", reference="declared"),
}
found = {place: each.reference_values["x_ref"].item() for place, each in evaluations.items()}
found["arrays"] = stats.reference_value([0, 9], [1, 2], method="inverse_u_mean", weight_power=3).x_ref
try:
    kcstats.evaluate(table, reference="inverse_u_mean", weight_power=-1)
except kcstats.InputError as error:
    found["refusal"] = str(error)
print(json.dumps(found))
"""


def test_the_option_can_be_stated_in_every_place(extended):
    root = extended.parent
    environment = os.environ | {"PYTHONPATH": str(root)}
    printed = subprocess.check_output([sys.executable, "-c", USES_OF_THE_OPTION], cwd=root, env=environment)
    found = json.loads(printed)
    assert found.pop("refusal") == "weight_power: This must be above 0, not -1."
    # The weights 1 and 1/8 give x_ref = 9 · (1/8) / (9/8) = 1.
    assert found == pytest.approx({"keyword": 1, "scenario": 1, "manifest": 1, "arrays": 1})


USE_OF_THE_GROUP_METHOD = """
import json, pathlib, kcstats

folder = pathlib.Path("family")
folder.mkdir()
(folder / "key.csv").write_text("point,lab,value,u\\n1,A,0,1\\n1,B,2,2\\n2,A,1,1\\n2,B,5,2\\n")
(folder / "key.toml").write_text('reference = "overall_mean"\\nlab_correlation = 0.5')
(folder / "region.csv").write_text("point,lab,value,u\\n1,A,10,1\\n1,N,11,1\\n")
(folder / "region.toml").write_text('linked_to = "key"\\nlab_correlation = 0.5')
found = kcstats.evaluate(folder, reference="declared").reference_values
print(json.dumps({row["comparison"]: row for row in found.filter(point="1").to_dicts()}))
"""


def test_a_method_of_groups_needs_only_its_design(extended):
    root = extended.parent
    command = [sys.executable, "-c", USE_OF_THE_GROUP_METHOD]
    found = json.loads(subprocess.check_output(command, cwd=root, env=os.environ | {"PYTHONPATH": str(root)}))
    assert found["key"]["x_ref"] == pytest.approx(2)
    # The sum of a lab's two results has the variance 2·u²·(1 + r), which is 3 for A and 12 for B.
    assert found["key"]["u_ref"] ** 2 == pytest.approx((3 + 12) / 16)
    # A was 2 below the parent's reference value, so its 10 stands for 12.
    assert found["region"]["x_ref"] == pytest.approx(12)


def test_both_are_in_sql(extended):
    database, of_c = extended / "kcstats.duckdb", "scenario = 'toy' AND comparison = 'c' AND lab = 'C'"
    # Weights of 4/7, 2/7 and 1/7 give x_ref = (6 + 22)/7 = 4, so d = 18 and z = 18/4.
    assert ask(database, f"SELECT d, z_score FROM equivalence WHERE {of_c}") == [pytest.approx((18, 4.5))]
    ((verdict, *numbers),) = ask(
        database,
        f"SELECT verdict, statistic, threshold, min_claim FROM verdicts WHERE {of_c} AND criterion = 'Z'",
    )
    assert verdict == "fail"
    assert numbers == pytest.approx([4.5, 3, 2 * 18 / 3])
    claims = "SELECT scenario, verdict FROM cmc_verdicts WHERE cmc_id = 'X' AND criterion = 'Z' ORDER BY ALL"
    assert ask(database, claims) == [("declared", "pass"), ("toy", "fail")]


def test_both_are_in_the_history(extended):
    for table, key in (
        ("verdict_changes", "comparison = 'c' AND lab = 'C'"),
        ("cmc_verdict_changes", "cmc_id = 'X'"),
    ):
        changes = f"""
            SELECT run_id, old_verdict, new_verdict FROM {table}
            WHERE scenario = 'toy' AND criterion = 'Z' AND {key} ORDER BY ALL"""
        assert ask(extended / "kcstats.duckdb", changes) == [(2, None, "pass"), (3, "pass", "fail")]


@pytest.mark.parametrize(
    "rows",
    [
        "study_parameter_space WHERE criterion = 'Z' AND verdict = 'fail'",
        "study_operating_characteristics WHERE criterion = 'Z' AND scenario = 'toy' AND rate IS NOT NULL",
        "study_thresholds WHERE criterion = 'Z' AND scenario = 'toy' AND rate > 0",
        "study_agreement WHERE within = 'toy' AND 'Z' IN (one, other) AND n > 0",
    ],
)
def test_both_are_in_the_studies(extended, rows):
    assert ask(extended / "kcstats.duckdb", f"SELECT count(*) > 0 FROM {rows}") == [(True,)]


def test_both_are_in_the_report(extended):
    pages = [page.read_text(encoding="utf-8") for page in (extended / "reports").rglob("*.html")]
    assert any("The mean with weights of 1/u." in page and "Is the deviation small" in page for page in pages)


def test_the_new_format_is_read_and_evaluated_as_it_declares(extended):
    median = "SELECT x_ref FROM reference_values WHERE scenario = 'declared' AND comparison = 'b'"
    assert ask(extended / "kcstats.duckdb", median) == [(2,)]

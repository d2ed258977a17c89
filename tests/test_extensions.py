"""A user's own reference methods and criteria. The expected values are worked out by hand."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest

import kcstats
from kcstats.cli.main import execute
from kcstats.config.settings import load_configuration
from kcstats.pipeline import jobs
from kcstats.report import site
from kcstats.store.workspace import Workspace

TABLE = {
    "lab": ["A", "B", "C"],
    "value": [10.0, 11.0, 30.0],
    "u_base": [1.0, 2.0, 1.0],
    "u_repeat": [4.0, 0.0, 0.0],
    "u_ts": [3.0, 0.0, 0.0],
}
GIVEN = {"reference": "given", "references": {"x_ref": [10.5], "u_ref": [0.5]}}
MINE = '''\
import numpy as np
import kcstats

@kcstats.reference_method
def inverse_u(x, u):
    return 1 / u

@kcstats.criterion(at_most=2, otherwise="inconclusive")
def steady(result):
    """Were the <standard> and the lab's readings steady?"""
    return np.hypot(result.u_ts, result.u_repeat) / result.u_base
'''


@kcstats.reference_method
def inverse_u(x, u):
    return 1 / u


@kcstats.criterion(at_most=2, otherwise="inconclusive")
def steady(result):
    return np.hypot(result.u_ts, result.u_repeat) / result.u_base


def named(name, function):
    function.__name__ = name
    return function


def verdicts_under(function, table=TABLE, more=None, **rule):
    own = kcstats.criterion(**rule)(named("mine", function))
    found = kcstats.evaluate(table, extensions=[own], **(more or GIVEN))
    return found.verdicts.filter(criterion="mine").sort("lab")


def reference_under(function, table=TABLE):
    own = kcstats.reference_method(named("mine", function))
    return kcstats.evaluate(table, extensions=[own], reference="mine")


def test_a_method_gets_the_included_results_and_its_weights_are_propagated():
    table = {"lab": list("ABC"), "value": [0, 4, 99], "u": [1, 3, 1], "included": [True, True, False]}
    found = kcstats.evaluate(table, extensions=[inverse_u], reference="inverse_u")
    assert found.equivalence["weight"].to_list() == pytest.approx([0.75, 0.25, 0])
    assert found.reference_values["x_ref"].item() == pytest.approx(1)
    assert found.reference_values["u_ref"].item() ** 2 == pytest.approx(2 * 0.75**2)
    assert found.equivalence["u_d"][0] ** 2 == pytest.approx(0.25**2 * (1 + 9))


def test_a_method_sees_the_whole_value_of_a_result_with_many_digits():
    seen = []
    table = {"lab": ["A", "B"], "value": ["429228004229873.01", "429228004229873.03"], "u": [0.01, 0.01]}
    reference_under(lambda x, u: seen.append(x) or 1 / u, table)
    assert seen[0] == pytest.approx(429228004229873.0)


@pytest.mark.parametrize("weights", [[1, -1, 1], [1, np.nan, 1], [1, np.inf, 1], [0, 0, 0], [-1, -1, -1]])
def test_bad_weights_give_no_verdict(weights):
    found = reference_under(lambda x, u: np.ones_like(x) * weights)
    assert set(found.verdicts["verdict"]) == {"not_assessed"}
    assert "negative or not finite" in found.reference_values["reason"].item()


def test_a_method_that_mixes_points_is_refused():
    table = {"point": [1, 1, 2, 2], "lab": list("ABAB"), "value": [1, 2, 50, 70], "u": [1] * 4}
    with pytest.raises(kcstats.InputError, match="axis=1"):
        reference_under(lambda x, u: 1 / (1 + abs(x - np.median(x))), table)


def test_a_criterion_gives_verdicts_and_smallest_claims():
    found = kcstats.evaluate(TABLE, extensions=[steady], **GIVEN)
    verdicts = found.verdicts.filter(criterion="steady")
    assert verdicts["verdict"].to_list() == ["inconclusive", "pass", "fail"]
    assert found.equivalence["steady"].to_list() == pytest.approx([5, 0, 0])
    # A needs u_base = 5/2. C needs u_base² + 0.5² = (19.5/2)², in order to pass criterion A.
    assert verdicts["min_claim"].to_list() == pytest.approx([5, 4, np.sqrt(19.5**2 - 1)])


def test_a_copy_of_a_built_in_criterion_agrees_with_it_on_results_and_claims():
    copies = {
        "A": kcstats.criterion(at_most=1)(named("copy_a", lambda r: abs(r.en))),
        "B": kcstats.criterion(at_most=2, otherwise="inconclusive")(named("copy_b", lambda r: r.ratio)),
        "C": kcstats.criterion(at_most=0.6, otherwise="inconclusive")(
            named("copy_c", lambda r: r.power_loss)
        ),
        "D": kcstats.criterion(at_least=0.35, otherwise="inconclusive")(
            named("Copy_D", lambda r: r.p_content)
        ),
    }
    table = TABLE | {"value": [10.0, 11.0, 17.0], "u_base": [1.0, 2.0, 0.3]}
    cmcs = {"cmc_id": list("uvwxyz"), "lab": list("AABBCC"), "claim": [2, 9, 1, 9, 1, 40]}
    found = kcstats.evaluate(table, cmcs=cmcs, extensions=list(copies.values()), reference="weighted_mean")
    for name, copy in copies.items():
        for rows in (found.verdicts, found.cmc_evidence):
            theirs, ours = rows.filter(criterion=name), rows.filter(criterion=copy.name)
            assert ours["verdict"].to_list() == theirs["verdict"].to_list(), name
            assert ours["min_claim"].to_list() == pytest.approx(theirs["min_claim"].to_list(), rel=1e-6), name
        theirs, ours = (
            found.cmc_verdicts.filter(criterion=name),
            found.cmc_verdicts.filter(criterion=copy.name),
        )
        assert ours["verdict"].to_list() == theirs["verdict"].to_list(), name


def test_the_statistic_keeps_its_sign():
    verdicts = verdicts_under(lambda result: result.d, at_least=-0.25)
    assert verdicts["statistic"].to_list() == [-0.5, 0.5, 19.5]
    assert verdicts["verdict"].to_list() == ["fail", "pass", "pass"]


def test_a_negative_threshold_is_met_by_its_own_value():
    assert verdicts_under(lambda result: result.d, at_most=-0.5)["verdict"][0] == "pass"


def test_a_failure_stands_if_no_claim_would_pass():
    own = kcstats.criterion(at_most=1)(named("mine", lambda result: abs(result.d)))
    cmcs = {"cmc_id": ["X"], "lab": ["C"], "claim": [1000]}
    found = kcstats.evaluate(TABLE, cmcs=cmcs, extensions=[own], **GIVEN)
    assert found.verdicts.filter(criterion="mine", lab="C").select("verdict", "min_claim").row(0) == (
        "fail",
        None,
    )
    assert found.cmc_verdicts.filter(criterion="mine")["verdict"].item() == "fail"


@pytest.mark.parametrize("dated", [{}, {"date": ["2020-01-01"] * 4}], ids=["undated", "dated"])
def test_no_claim_is_proposed_if_one_result_passes_with_none(dated):
    # At point 1, u_base = 5 would pass. At point 2, the statistic stays above 10.
    own = kcstats.criterion(at_most=1)(named("mine", lambda r: abs(r.d) / r.u_base + 10 * (r.d > 7)))
    table = {"point": [1, 1, 2, 2], "lab": list("ABAB"), "value": [0, 10, 0, 20], "u": [1] * 4} | dated
    cmcs = {"cmc_id": ["X", "Y"], "lab": ["A", "B"], "claim": [2, 2]}
    found = kcstats.evaluate(table, cmcs=cmcs, extensions=[own], reference="mean")
    assert found.cmc_verdicts.filter(criterion="mine")["claim_factor"].to_list() == [pytest.approx(10), None]


def test_a_threshold_is_set_by_the_name_of_its_criterion():
    found = kcstats.evaluate(TABLE, extensions=[steady], thresholds={"steady": 6}, **GIVEN)
    assert found.verdicts.filter(criterion="steady", lab="A")["verdict"].item() == "pass"
    assert found.scenarios["steady_threshold"].item() == 6


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_statistic_that_is_not_finite_gives_no_verdict(bad):
    verdicts = verdicts_under(lambda result: np.where(result.d > 1, bad, 0), at_most=1)
    assert verdicts["verdict"].to_list() == ["pass", "pass", "not_assessed"]


def test_a_criterion_that_lacks_u_ts_says_so():
    table = {name: column for name, column in TABLE.items() if name != "u_ts"}
    assert "no u_ts is stated" in verdicts_under(lambda result: result.u_ts, table, at_most=1)["reason"][0]


def test_a_published_degree_of_equivalence_gives_no_u_base():
    table, published = {"lab": ["A", "B"], "value": [1, 9], "u": [1, 1]}, {"reference": "published"}
    of_base = verdicts_under(lambda result: result.d / result.u_base, table, published, at_most=2)
    assert set(of_base["verdict"]) == {"not_assessed"}
    of_d = verdicts_under(lambda result: result.d / result.u_d, table, published, at_most=2)
    assert of_d["verdict"].to_list() == ["pass", "fail"]


def test_a_criterion_cannot_change_what_others_judge():
    def overwrite(result):
        result.d[:] = 0
        return result.d

    assert verdicts_under(overwrite, at_most=1)["statistic"].to_list() == [-0.5, 0.5, 19.5]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda result: 1.0, r"shape \(\)"),
        (lambda result: result.d[:, None], r"shape \(3, 1\)"),
        (lambda result: result.d > 0, "must return real numbers"),
        (lambda result: None, "must return real numbers"),
        (lambda result: result.d - result.d.mean(), "judged alone"),
        (lambda result: result.u_bas, r"test_extensions.py, line \d+.*Did you mean 'u_base'"),
    ],
)
def test_a_wrong_criterion_is_the_users_error(function, message):
    with pytest.raises(kcstats.InputError, match=f"Your extension 'mine'.*{message}"):
        verdicts_under(function, at_most=1)


@pytest.mark.parametrize("name", ["b", "en", "mean", "reach", "select", "Lab", "u_d", "x'; --", "<lambda>"])
def test_a_name_that_is_taken_or_unsafe_is_refused(name):
    with pytest.raises(kcstats.InputError, match="name"):
        kcstats.evaluate(
            TABLE, extensions=[kcstats.criterion(at_most=1)(named(name, lambda result: result.d))]
        )


@pytest.mark.parametrize("extensions", [[steady, steady], [len], steady, "mine.py", ["absent.py"]])
def test_a_wrong_list_of_extensions_is_refused(extensions):
    with pytest.raises(kcstats.InputError):
        kcstats.evaluate(TABLE, extensions=extensions)


@pytest.mark.parametrize(
    "rule", [{}, {"at_most": 1, "at_least": 0}, {"at_most": np.nan}, {"at_most": 1, "otherwise": "pass"}]
)
def test_a_wrong_rule_is_refused(rule):
    with pytest.raises(kcstats.InputError):
        kcstats.criterion(**rule)


def test_evaluations_do_not_see_each_others_extensions():
    with_own = kcstats.evaluate(TABLE, extensions=[steady, inverse_u])
    without = kcstats.evaluate(TABLE)
    assert "steady" in with_own.verdicts["criterion"]
    assert "steady" not in without.verdicts["criterion"]
    assert "steady" not in without.equivalence.columns
    with pytest.raises(kcstats.InputError, match="no method 'inverse_u'"):
        kcstats.evaluate(TABLE, reference="inverse_u")
    with pytest.raises(kcstats.InputError, match="Unknown key 'steady'"):
        kcstats.evaluate(TABLE, thresholds={"steady": 1})


def test_a_function_can_be_defined_again():
    assert verdicts_under(lambda result: result.u_base, at_most=5)["statistic"][1] == 2
    assert verdicts_under(lambda result: 2 * result.u_base, at_most=5)["statistic"][1] == 4


def test_an_evaluation_with_extensions_can_be_pickled_and_shown():
    found = pickle.loads(pickle.dumps(kcstats.evaluate(TABLE, extensions=[steady], **GIVEN)))
    assert "<td>steady</td><td>1</td><td>1</td><td>1</td><td>0</td>" in found._repr_html_()
    assert kcstats.figures.equivalence(found)._repr_png_().startswith(b"\x89PNG")


def test_no_module_reads_the_criteria_or_methods_on_import():
    """A module that did would miss a user's own, or keep those of whichever call imported it first."""
    code = """
import importlib, pkgutil, kcstats
from kcstats.stats import criteria, methods
criteria.in_use = methods.in_use = None
for module in pkgutil.walk_packages(kcstats.__path__, "kcstats."):
    if "__main__" not in module.name and "flows" not in module.name:
        importlib.import_module(module.name)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A folder with an archive, and with a configuration that names a file of extensions beside it."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()
    (tmp_path / "own").mkdir()
    (tmp_path / "in/c.csv").write_text(
        "lab,value,u_base,u_repeat,u_ts\nA,10,1,4,3\nB,11,2,0,0\nC,10,1,0,0\nD,10.5,1,0,0\n"
    )
    (tmp_path / "in/c.cmcs.csv").write_text("cmc_id,lab,claim\nX,A,3\n")
    (tmp_path / "own/mine.py").write_text(MINE)
    (tmp_path / "own/c.toml").write_text(
        'extensions = ["mine.py"]\n[scenarios.mine]\nreference = "inverse_u"\n[scenarios.declared]\n'
    )
    return tmp_path


RUN = ["run", "in", "--config", "own/c.toml", "--direct"]


def answer(query):
    with Workspace("workspace").open() as connection:
        return connection.sql(query).fetchall()


def test_a_workspace_is_read_without_the_users_file(project, capsys):
    assert execute(RUN) == 0
    (project / "own/mine.py").write_text("raise SystemExit('The file was run.')")
    for command in (
        ["query", "scenario-differences"],
        ["query", "moved-by-parent"],
        ["report"],
        ["export", "c.xlsx", "c"],
        ["export", "c.docx", "c"],
        ["digest"],
        ["audit"],
        ["rebuild", "1", "old.duckdb"],
        ["study", "agreement", "--direct"],
        ["study", "parameter-space", "--direct"],
    ):
        assert execute(command) == 0, command
    assert "leaves out the extensions inverse_u, steady" in capsys.readouterr().err
    assert answer("SELECT DISTINCT verdict FROM cmc_verdicts WHERE criterion = 'steady'") == [
        ("inconclusive",)
    ]
    assert answer("FROM study_agreement WHERE other = 'steady'")
    (page,) = (project / "workspace/reports/comparisons").glob("*.html")
    assert "Were the &lt;standard&gt;" in page.read_text(encoding="utf-8")


def test_an_edit_runs_the_analysis_again_and_enters_the_history(project, capsys):
    changes = (
        "SELECT DISTINCT criterion, old_verdict, new_verdict FROM verdict_changes WHERE lab = 'A' AND run_id"
    )
    assert execute(RUN) == 0
    (project / "own/mine.py").write_text(MINE.replace("/ result.u_base", "/ result.u_base / 3"))
    assert execute(RUN) == 0
    assert answer(f"{changes} = 2") == [("steady", "inconclusive", "pass")]
    capsys.readouterr()
    assert execute(["digest"]) == 0
    assert "steady" in capsys.readouterr().out

    assert execute(["run", "in", "--direct"]) == 0
    assert answer(f"{changes} = 3 AND criterion = 'steady'") == [("steady", "pass", None)]
    assert execute(["digest"]) == 0
    assert execute(["report"]) == 0


@pytest.mark.parametrize("command", [RUN, ["check", "in", "--config", "own/c.toml"]], ids=["run", "check"])
@pytest.mark.parametrize(
    ("right", "wrong", "line"),
    [("1 / u", "1 / v", 6), ("1 / u", "1 /", 6), ("import numpy", "import nompy", 1), ("u_ts", "uts", 11)],
)
def test_an_error_in_the_file_is_reported_with_its_line(project, capsys, command, right, wrong, line):
    (project / "own/mine.py").write_text(MINE.replace(right, wrong))
    assert execute(command) != 0
    printed = capsys.readouterr().err
    assert f"mine.py, line {line}." in printed
    assert "Traceback" not in printed
    assert not (project / "workspace/kcstats.duckdb").exists()


def test_a_manifest_may_choose_a_method_but_cannot_load_code(project):
    (project / "in/c.toml").write_text('reference = "inverse_u"')
    assert set(kcstats.evaluate("in", "own/c.toml").reference_values["method"]) == {"inverse_u"}
    (project / "in/c.toml").write_text('extensions = ["../own/mine.py"]')
    with pytest.warns(UserWarning, match="Unknown key 'extensions'"):
        assert kcstats.evaluate("in").results.is_empty()


def test_a_manifest_may_set_the_threshold_of_a_users_criterion(project):
    (project / "in/d.csv").write_bytes((project / "in/c.csv").read_bytes())
    (project / "in/d.toml").write_text("[thresholds]\nsteady = 4")
    verdicts = kcstats.evaluate("in", "own/c.toml").verdicts.filter(
        scenario="mine", criterion="steady", lab="A"
    )
    assert verdicts["threshold"].to_list() == [2, 4]
    # The statistic is 5/u_base.
    assert verdicts["min_claim"].to_list() == pytest.approx([2 * 5 / 2, 2 * 5 / 4])


def test_a_stored_name_that_is_unsafe_is_refused(project):
    settings = json.loads(json.dumps(load_configuration("own/c.toml").resolved()))
    settings["extensions"][1]["name"] = "x; DROP TABLE y"
    with pytest.raises(kcstats.InputError, match="cannot be named"):
        kcstats.stats.extensions.described_in(settings)


def test_the_studies_of_a_simulation_include_a_criterion_with_a_negative_threshold(project):
    low = "@kcstats.criterion(at_least=-2)\ndef not_low(result):\n    return result.d / result.u_d\n"
    (project / "own/mine.py").write_text(MINE + low)
    config = ["--config", "own/c.toml"]
    assert execute(["simulate", "like", "--like", "in/c.csv", "--comparisons", "150", *config]) == 0
    assert execute(["run", "like", "--direct", *config]) == 0
    assert execute(["study", "thresholds", "--direct"]) == 0
    assert answer("FROM study_thresholds WHERE criterion = 'not_low' AND threshold = -4")
    assert answer("FROM study_holding_thresholds WHERE criterion = 'not_low'")


def test_worker_processes_need_no_file(project):
    sent = pickle.dumps(load_configuration("own/c.toml").extensions)
    (project / "own/mine.py").unlink()
    assert pickle.loads(sent)[0](None, 4) == 0.25


@pytest.mark.skipif(jobs.WORKERS < 2, reason="Pages are drawn in this process.")
def test_pages_that_workers_draw_show_the_criterion(project, monkeypatch):
    monkeypatch.setattr(site, "_WORTH_A_POOL", 1)
    assert execute(RUN) == 0
    assert execute(["report"]) == 0
    (page,) = (project / "workspace/reports/comparisons").glob("*.html")
    assert "criterion steady" in page.read_text(encoding="utf-8")

"""No option is ignored in silence, and no table or report says that an unused one was used."""

import json

import pytest

from kcstats.pipeline import build
from kcstats.stats.options import OPTIONS, options_in
from tests.families.support import Comparison, column, evaluated, invented

# A value other than its default for each option, apart from those that choose the kind of evaluation.
VALUES = {
    "reference_lab": "A",
    "reference_uncertainty": "zero",
    "median_uncertainty": "plain",
    "prior": "nist",
    "cutoff": 0.3,
    "draws": 2000,
    "tau_in_doe": True,
    "student_t": True,
    "ignore_transfer": True,
    "degree": 1,
    "curve_scale": "log",
    "intercept": False,
    "lab_correlation": 0.5,
    "linking_labs": ["A"],
    "link_scale": "relative",
    "link_weights": "equal",
    "link_points": {"1": "2"},
    "published_reference": "independent",
}
# These can be used without any change in the figures below. Other tests cover them.
NOT_TRIED = {"alpha", "drift", "unlinked_points", "linked_to", "against", "against_scale", "is_quantity"}
KINDS = {
    "weighted mean": {},
    "median": {"reference": "median"},
    "joint": {"reference": "joint"},
    "curve": {"reference": "curve"},
    "link": {"linked_to": "key"},
    "loops": {"linked_to": "key", "reference": "joint"},
    "published": {"reference": "published"},
}
POINTS = ("1", "2", "3", "4")
ROWS = invented(2, "ABCD", ("east", "west"), POINTS, dof=5)


def warnings_of(found, comparison):
    unused = found.problems.filter(found.problems["message"].str.contains("does not use"))
    return " ".join(column(unused, "message", comparison=comparison, severity="warning"))


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    comparisons = {"key": Comparison(invented(1, "ABC", points=POINTS))}
    for kind, manifest in KINDS.items():
        comparisons[kind] = Comparison(ROWS, manifest)
        comparisons[f"{kind} with weight"] = Comparison([row | {"weight": 1} for row in ROWS], manifest)
        for name, value in VALUES.items():
            comparisons[f"{kind} with {name}"] = Comparison(ROWS, manifest | {name: value})
    return evaluated(tmp_path_factory.mktemp("options"), comparisons)


def test_every_option_of_a_manifest_is_tried():
    assert {*VALUES, *NOT_TRIED} == set(options_in("manifest"))


@pytest.mark.parametrize("kind", KINDS)
def test_an_option_gets_a_warning_exactly_if_it_changes_no_figure(found, kind):
    def figures(comparison):
        return found.equivalence.filter(comparison=comparison).select("d", "u_d", "qdc").rows()

    for name in (*VALUES, "weight"):
        comparison = f"{kind} with {name}"
        has_effect = figures(comparison) != figures(kind)
        stored = column(found.reference_values, "options_used", comparison=comparison)
        assert (name in json.loads(stored[0])) == has_effect, name
        assert (name in warnings_of(found, comparison)) != has_effect, name


def test_the_method_of_a_linked_comparison_gets_a_warning_unless_a_scenario_evaluates_it_alone(tmp_path):
    comparisons = {
        "key": Comparison(ROWS),
        "child": Comparison(ROWS, {"linked_to": "key", "reference": "mean"}),
    }
    assert "declares reference, but" in warnings_of(evaluated(tmp_path, comparisons, None), "child")
    with_alone = {"scenarios": {"declared": {}, "alone": {"link": False}}}
    assert not warnings_of(evaluated(tmp_path, comparisons, with_alone), "child")


def test_an_option_that_one_scenario_or_one_point_uses_gets_no_warning(tmp_path):
    manifest = {"cutoff": 0.3, "points": [{"point": "1", "reference": "median"}]}
    found = evaluated(tmp_path, {"c": Comparison(ROWS, manifest)}, None)
    assert not warnings_of(found, "c")
    used = found.reference_values.filter(options_used='{"cutoff": 0.3}')
    assert set(used["scenario"]) == {"declared"}
    assert set(used["point"]) == {"2", "3", "4"}


def test_an_option_of_one_entry_and_an_overruled_column_get_warnings(tmp_path):
    manifest = {"cutoff": 0.3, "points": [{"point": "1", "reference": "median", "cutoff": 0.2}]}
    found = evaluated(tmp_path, {"c": Comparison([row | {"weight": 1} for row in ROWS], manifest)})
    assert "cutoff, but its evaluation does not use that. The method median" in warnings_of(found, "c")
    assert "`weight`. It is overruled by cutoff" in warnings_of(found, "c")


def test_an_option_of_a_scenario_gets_a_warning_where_not_even_a_parent_uses_it(tmp_path):
    comparisons = {name: Comparison(ROWS, KINDS[name]) for name in ("joint", "link", "published")}
    found = evaluated(
        tmp_path, comparisons | {"key": Comparison(ROWS)}, {"scenarios": {"cut": {"cutoff": 0.3}}}
    )
    of_joint, of_published = sorted(each for each in found.problems["message"] if "scenario" in each)
    assert "The scenario 'cut' states cutoff, but its evaluation of joint does not" in of_joint
    assert "its evaluation of published does not use that. Published degrees" in of_published


def test_an_option_of_a_scenario_gets_one_warning_for_an_archive_of_many_batches(archive, monkeypatch):
    monkeypatch.setattr(build, "cut", lambda bundles, ties: [(bundle,) for bundle in bundles])
    files = {f"c{number}.csv": "lab,value,u\nA,1,0.1\nB,1.1,0.3\n" for number in range(8)}
    config = archive.root / "config.toml"
    config.write_text('[scenarios.plain]\nreference = "mean"\ncutoff = 0.3\n', encoding="utf-8")
    printed = archive.command("check", archive.write(files), "--config", config, workspace=False).out
    assert printed.count("states cutoff") == 1
    assert "warning: The scenario 'plain' states cutoff" in printed
    assert "c0, c1, c2, c3, c4 and 3 more comparisons" in printed


def test_the_warning_of_student_t_says_that_pairs_of_labs_use_it(found):
    assert "`bilateral`, use Student's t" in warnings_of(found, "joint with student_t")
    with_t = column(found.bilateral, "qde95", comparison="joint with student_t")
    assert sum(with_t) > sum(column(found.bilateral, "qde95", comparison="joint"))


def test_a_value_that_only_switches_an_option_off_gets_no_warning(tmp_path):
    manifest = {name: option.off for name, option in OPTIONS.items() if option.off is not None}
    assert not warnings_of(evaluated(tmp_path, {"c": Comparison(ROWS, manifest | KINDS["joint"])}), "c")


def test_check_warns_and_the_report_names_only_the_options_that_were_used(archive):
    files = {
        "c.csv": "artefact,lab,value,u\na,A,1,0.1\na,B,1.1,0.3\nb,A,2,0.1\nb,C,2.1,0.3\n",
        "c.toml": 'reference = "joint"\nlab_correlation = 0.5\ncutoff = 0.35\ndrift = "none"\n',
    }
    assert "declares cutoff, but" in archive.command("check", archive.write(files), workspace=False).out
    assert archive.run().status == 0
    assert archive.command("report").status == 0
    pages = " ".join(path.read_text(encoding="utf-8") for path in archive.workspace.rglob("*.html"))
    assert "The evaluation uses lab_correlation = 0.5." in pages

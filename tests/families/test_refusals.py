"""Layouts that are not covered say so at the point, and `problems` tells what the input shows."""

import pytest

from kcstats.analysis.survey import survey
from kcstats.base.messages import Message
from kcstats.config.settings import load_configuration
from kcstats.stats.outcomes import GROUP_LIMIT, Outcome
from kcstats.tables.frames import empty
from kcstats.tables.inputs import CALIBRATIONS, GIVEN
from tests.families.support import Comparison, column, evaluated, invented, results, write
from tests.support import Read

THREE = "lab,value,u A,1.0,0.1 B,1.1,0.1 C,0.9,0.2"
CURVE = {"reference": "curve", "degree": 1, "lab_correlation": 0}


def child(text, parent="key", **manifest):
    return Comparison(results(text), {"linked_to": parent, "lab_correlation": 0.5} | manifest)


def _pair(artefact, correlation):
    return {"artefact": artefact, "lab": "A", "other_lab": "B", "correlation": correlation}


COMPARISONS = {
    "key": Comparison(results("lab,value,u,unit,included A,1,0.1,g,1 B,1.1,0.1,g,1 X,1.2,0.1,g,0")),
    "refused": Comparison(results("lab,value,u A,1,-1 B,1,1")),
    "hidden": Comparison(results(THREE), {"anonymous": True}),
    "published": Comparison(results(THREE), {"reference": "published"}),
    "flat": Comparison(results("lab,value,u A,1,0.1 B,1,0.1 C,1,0.1"), {"reference": "median"}),
    "two-points": Comparison(invented(1, "AB")),
    "steady": Comparison(results("lab,value,u,u_random A,1,0.1,0 B,1.1,0.1,0.05")),
    "orphan": child(THREE, "kye"),
    "of-orphan": child(THREE, "orphan"),
    "of-refused": child(THREE, "refused"),
    "egg": child(THREE, "hen"),
    "hen": child(THREE, "egg"),
    "itself": child(THREE, "itself"),
    "of-hidden": child(THREE, "hidden"),
    "anonymous": child(THREE, anonymous=True),
    "of-flat": child(THREE, "flat"),
    "elsewhere": child("point,lab,value,u 1,A,1,0.1 1,B,1,0.1 7,A,1,0.1", "two-points"),
    "loop": child("artefact,lab,value,u,unit in,A,1,0.1,g in,N,1,0.1,g out,N,2,0.1,g out,X,2,0.1,g"),
    "named": child("lab,value,u,unit A,1,0.1,g X,1,0.1,g N,1,0.1,g", linking_labs=["x", "Z"]),
    "discrepant": child("lab,value,u,unit A,1,0.1,g B,3,0.1,g N,1,0.1,g"),
    "volts": child("lab,value,u,unit A,1,0.1,V B,1,0.1,V"),
    "bare": child(THREE),
    "no-ratio": child(THREE, "published", link_scale="relative"),
    "copy": child("lab,value,u,u_random A,1,0.1,0 B,1,0.1,0.05", "steady"),
    "twins": child("lab,entry,value,u,unit A,1,1,1e-12,g A,2,1,1e-12,g A,3,1,1e-12,g B,,1,1e-3,g"),
    "parentless": Comparison(results(THREE), {"linking_labs": ["A"]}),
    "finished": Comparison(results(THREE), {"linked_to": "key", "reference": "published"}),
    "silent": Comparison(results("lab,value,u,unit A,1,0.1,g B,1,0.1,g"), {"linked_to": "key"}),
    "options": child("lab,value,u,unit A,1,0.1,g B,1,0.1,g", student_t=True, reference="curve"),
    "singular": Comparison(
        results("artefact,lab,value,u,u_random a,A,1,1,1 a,B,1,1,0 b,A,1,1,1 b,B,2,1,0"),
        {"reference": "joint"},
    ),
    "impossible": Comparison(
        results("artefact,lab,value,u a,A,1,1 a,B,1,1 b,A,1,1 b,B,2,1"),
        {"reference": "joint", "lab_correlation": 0.5},
        {"correlations": [_pair("a", 0.95), _pair("b", -0.95)]},
    ),
    "mixed": Comparison(results("artefact,lab,value,u,unit a,A,1,1,g b,A,1,1,V"), {"reference": "joint"}),
    "unused": Comparison(
        results("artefact,lab,value,u,included a,A,1,1,1 a,B,2,1,1 b,C,1,1,0"), {"reference": "joint"}
    ),
    "huge": Comparison(
        [{"point": number, "lab": f"L{number}", "value": 1, "u": 1} for number in range(GROUP_LIMIT + 1)],
        CURVE,
    ),
    "short": Comparison(results("point,lab,value,u 1,A,1,1 1,B,2,1"), CURVE),
    "ends": Comparison(
        results(
            "point,lab,value,u,included 0,A,1,1,1 0,B,1,1,1 4,A,1,1,1 4,B,2,1,1 "
            "5,C,1,1,0 5.1,C,1,1,0 low,C,1,1,1"
        ),
        CURVE,
    ),
    "negative": Comparison(
        results("point,lab,value,u -1,A,1,1 1,A,1,1 2,B,2,1"), CURVE | {"curve_scale": "log"}
    ),
    "unsure-curve": Comparison(invented(2, "AB"), {"reference": "curve", "degree": 1}),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write(tmp_path_factory.mktemp("refusals"), COMPARISONS)


@pytest.fixture(scope="module")
def found(folder):
    with pytest.warns(UserWarning, match="refused"):
        return evaluated(folder, {})


@pytest.mark.parametrize(
    ("where", "outcome", "words"),
    [
        ({"comparison": "orphan"}, Outcome.PARENT_MISSING, "'kye' is missing"),
        ({"comparison": "of-orphan"}, Outcome.PARENT_NOT_ASSESSED, "'orphan'"),
        ({"comparison": "of-refused"}, Outcome.PARENT_REFUSED, "'refused' was refused"),
        ({"comparison": "hen"}, Outcome.LINK_CYCLE, "links of egg and hen form a cycle"),
        ({"comparison": "itself"}, Outcome.LINK_CYCLE, "links of itself form a cycle"),
        ({"comparison": "of-hidden"}, Outcome.LINK_ANONYMOUS, "anonymous"),
        ({"comparison": "anonymous"}, Outcome.LINK_ANONYMOUS, "anonymous"),
        ({"comparison": "of-flat"}, Outcome.PARENT_NOT_ASSESSED, "no reference value"),
        ({"comparison": "elsewhere", "point": "7"}, Outcome.NO_PARENT_POINT, "no point"),
        ({"comparison": "loop", "artefact": "out"}, Outcome.NO_LINKING_RESULT, 'needs reference = "joint"'),
        ({"comparison": "discrepant"}, Outcome.LINK_DISCREPANT, "linking labs A and B disagree"),
        ({"comparison": "volts"}, Outcome.MIXED_UNITS, "units"),
        ({"comparison": "no-ratio"}, Outcome.NO_RATIO, "relative unit"),
        ({"comparison": "copy"}, Outcome.NOT_DEFINITE, "lab A"),
        ({"comparison": "twins"}, Outcome.NOT_FINITE, "no finite"),
        ({"comparison": "singular"}, Outcome.NOT_DEFINITE, "lab B"),
        ({"comparison": "impossible"}, Outcome.NOT_DEFINITE, "pair A and B"),
        ({"comparison": "mixed"}, Outcome.MIXED_UNITS, "units"),
        ({"comparison": "unused", "artefact": "b"}, Outcome.NONE_INCLUDED, "included"),
        ({"comparison": "huge"}, Outcome.GROUP_TOO_LARGE, str(GROUP_LIMIT)),
        ({"comparison": "short"}, Outcome.TOO_FEW_ABSCISSAE, "degree"),
        ({"comparison": "ends", "point": "5.1"}, Outcome.OUTSIDE_CURVE, "quarter"),
        ({"comparison": "ends", "point": "low"}, Outcome.NO_ABSCISSA, "abscissa"),
        ({"comparison": "negative", "point": "-1"}, Outcome.NO_ABSCISSA, "positive"),
    ],
    ids=lambda value: " ".join(value.values()) if isinstance(value, dict) else "",
)
def test_a_point_without_a_reference_value_says_why(found, where, outcome, words):
    assert set(column(found.reference_values, "x_ref", **where)) == {None}
    assert all(words in reason for reason in column(found.reference_values, "reason", **where))
    assert set(found.verdicts.filter(**where).select("verdict", "reason").rows()) == {
        ("not_assessed", outcome.reason)
    }


@pytest.mark.parametrize(
    "where",
    [
        {"comparison": "elsewhere", "point": "1"},
        {"comparison": "loop", "artefact": "in", "lab": "N"},
        {"comparison": "unused", "artefact": "a"},
        {"comparison": "ends", "point": "5"},
        {"comparison": "named", "lab": "A"},
    ],
)
def test_the_points_beside_a_refused_one_are_assessed(found, where):
    assert set(column(found.verdicts, "verdict", criterion="A", **where)) == {"pass"}


@pytest.mark.parametrize("name", ["hen", "of-flat", "volts", "copy", "singular", "mixed", "huge", "short"])
def test_a_batch_in_which_nothing_is_assessed_gives_the_same_reasons(tmp_path, found, name):
    names = {name, COMPARISONS[name].manifest.get("linked_to", name)}
    alone = evaluated(tmp_path, {each: COMPARISONS[each] for each in names})
    reasons = column(found.reference_values, "reason", comparison=name)
    assert column(alone.reference_values, "reason", comparison=name) == reasons


def test_a_sole_linking_lab_is_alone_and_repeats_its_degree_of_equivalence(found):
    assert set(column(found.verdicts, "reason", comparison="named", lab="X")) == {Outcome.ALONE.reason}
    assert column(found.equivalence, "en", comparison="named", lab="X") == [None]
    for name in ("key", "named"):
        (row,) = found.family_equivalence.filter(comparison=name, lab="X").to_dicts()
        assert row["d"] == pytest.approx(0.15)
        assert row["u_d"] ** 2 == pytest.approx(0.015)


def test_the_labs_in_a_reason_can_be_replaced_without_reading_its_text(found):
    stored = "SELECT reason_data FROM _store.reference_values WHERE comparison = 'discrepant'"
    reason = Message.from_json(found.sql(stored).item())
    assert "labs L01 and L02 disagree" in str(reason.replace_texts({"A": "L02", "B": "L01"}.get, str))


def test_a_lab_links_under_any_spelling_of_its_name(tmp_path):
    key = Comparison(results("lab,value,u TÜBİTAK,1,0.1 B,1.2,0.1"))
    region = child("lab,value,u Tübitak,5,0.1 N,5,0.1", linking_labs=["tu\u0308bitak"])
    found = evaluated(tmp_path, {"key": key, "region": region})
    assert column(found.reference_values, "x_ref", comparison="region") == pytest.approx([5.1])


def test_options_that_do_not_apply_are_named(found):
    (reason,) = column(found.reference_values, "reason", comparison="options")
    assert "student_t does not apply" in reason
    assert "linked by itself" in reason


@pytest.fixture(scope="module")
def problems(folder):
    configuration = load_configuration({"scenarios": {"declared": {}, "alone": {"link": False}, "again": {}}})
    no_companions = {table.name: empty(table) for table in (GIVEN, CALIBRATIONS)}
    return survey(no_companions | Read(folder).frames, configuration)["problems"]


@pytest.mark.parametrize(
    ("name", "severity", "words"),
    [
        ("orphan", "warning", "Did you mean 'key'?"),
        ("of-refused", "warning", "was refused"),
        ("egg", "warning", "cycle"),
        ("elsewhere", "warning", "unmatched points, which are not assessed: 7."),
        ("loop", "warning", "no linking lab at some points, which are not assessed: out."),
        ("named", "warning", "cannot use Z of linking_labs"),
        ("named", "note", "linking labs X."),
        ("discrepant", "note", "linking labs A and B."),
        ("volts", "warning", "cannot convert 'g' into 'V'"),
        ("parentless", "warning", "Name the parent"),
        ("finished", "warning", "not linked again"),
        ("bare", "warning", "takes both to be in 'g'"),
    ],
)
def test_each_problem_is_told_once(problems, name, severity, words):
    (message,) = column(problems, "message", comparison=name, severity=severity, path=f"{name}.csv")
    assert words in message


def test_combining_results_without_a_stated_correlation_gets_a_warning(problems):
    warned = problems.filter(problems["message"].str.contains("lab_correlation"))
    assert set(warned["comparison"]) == {"silent", "mixed", "unsure-curve"}


def test_a_claim_is_judged_through_a_link_and_loses_its_evidence_with_it(tmp_path):
    rows = results("lab,value,u,unit,quantity A,1,0.1,g,mass B,1.1,0.1,g,mass N,1,0.1,g,mass M,3,0.1,g,mass")
    verdicts = {}
    for parent in ("key", "missing"):
        cmcs = results("cmc_id,lab,quantity,claim,unit n,N,mass,0.2,g m,M,mass,0.2,g")
        region = Comparison(rows, {"linked_to": parent}, {"cmcs": cmcs})
        found = evaluated(tmp_path / parent, {"key": COMPARISONS["key"], "region": region})
        verdicts[parent] = dict(found.cmc_verdicts.filter(criterion="A").select("cmc_id", "verdict").rows())
    assert verdicts["key"] == {"n": "pass", "m": "fail"}
    assert set(verdicts["missing"].values()) <= {"inconclusive", "not_assessed"}

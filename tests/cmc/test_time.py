"""Superseded, withdrawn and outdated results, and how much of a range was tested."""

import numpy as np
import pytest

import kcstats
from tests.support import ask, current_tables

pytestmark = pytest.mark.filterwarnings("ignore:Some input was refused")

RANGED = "cmc_id,lab,claim,quantity,range_min,range_max,range_unit\nX,T,2,mass"
REGISTER = "cmc_id,lab,claim,quantity\nX,T,2,mass\n"


def comparison(year, values, u=1, **columns):
    """Return a table in which T has these values, by point. Three labs with u = 0.1 agree on 0."""
    shared = {"date": year or "", "quantity": "mass"} | columns
    status = shared.pop("status", "")
    lines = [",".join(["point", "lab", "value", "u", "status", *shared])]
    for point, value in values.items():
        rows = [("T", value, u, status), *((lab, 0, 0.1, "") for lab in "ABC")]
        lines += [",".join(map(str, [point, *row, *shared.values()])) for row in rows]
    return "\n".join(lines) + "\n"


def evaluate(archive, files, **thresholds):
    folder = archive.write({"r.cmcs.csv": REGISTER} | files)
    return kcstats.evaluate(folder, {"bilateral": False}, reference="declared", thresholds=thresholds)


def under_a(evaluation):
    return evaluation.cmc_verdicts.filter(criterion="A").row(0, named=True)


OLD_FAILURE = comparison(1999, {10: 6})


@pytest.mark.parametrize(
    ("new", "thresholds", "is_superseded"),
    [
        pytest.param(comparison(2001, {10: 0}), {}, True, id="two years later"),
        pytest.param(comparison(2000, {10: 0}), {}, False, id="one year later"),
        pytest.param(comparison(2000, {10: 0}), {"supersede_years": 1}, True, id="one year is set"),
        pytest.param(comparison(None, {10: 0}), {}, False, id="undated"),
        pytest.param(comparison(2024, {10: 0}), {"supersede": False}, False, id="turned off"),
        pytest.param(comparison(2024, {10: 0}, condition="hot"), {}, False, id="another condition"),
        pytest.param(comparison(2024, {10: 0}, analyte="Zn"), {}, False, id="another analyte"),
        pytest.param(comparison(2024, {10: 0}, u=1.06), {}, False, id="claim below 2 u_base"),
        pytest.param(comparison(2024, {10: 0}, u_ts=2.3), {}, True, id="could see the error"),
        pytest.param(comparison(2024, {10: 0}, u_ts=2.6), {}, False, id="blunt"),
        pytest.param(comparison(2024, {10: 0}, status="withdrawn"), {}, False, id="withdrawn"),
        pytest.param(comparison(2024, {1: 0, 9.6: 0}), {}, True, id="within the margin"),
        pytest.param(comparison(2024, {1: 0, 9.5: 0}), {}, False, id="beyond the margin"),
        pytest.param(comparison(2024, {1: 0, 9.5: 0}), {"span_margin": 0.1}, True, id="a wider margin"),
    ],
)
def test_what_supersedes_an_old_failure(archive, new, thresholds, is_superseded):
    found = under_a(evaluate(archive, {"old.csv": OLD_FAILURE, "new.csv": new}, **thresholds))
    assert found["n_superseded"] == int(is_superseded)
    assert found["verdict"] == ("pass" if is_superseded else "fail")


def test_two_comparisons_do_not_span_a_place_together(archive):
    files = {
        "old.csv": OLD_FAILURE,
        "low.csv": comparison(2024, {1: 0}),
        "high.csv": comparison(2024, {99: 0}),
    }
    assert under_a(evaluate(archive, files))["verdict"] == "fail"


def test_only_the_sharp_results_of_a_comparison_span_a_place(archive):
    sharp, blunt = comparison(2024, {1: 0}, u_ts=0), comparison(2024, {99: 0}, u_ts=9)
    files = {"old.csv": OLD_FAILURE, "new.csv": sharp + blunt.partition("\n")[2]}
    assert under_a(evaluate(archive, files))["verdict"] == "fail"


@pytest.mark.parametrize(("u_ts", "verdict"), [(0, "pass"), (0.01, "fail")])
def test_places_and_errors_are_compared_across_units(archive, u_ts, verdict):
    new = "point,nominal_unit,lab,value,u,u_ts,unit,date,quantity\n" + "".join(
        f"0.01,kg,{lab},0,0.001,{u_ts},g,2024,mass\n" for lab in "TABC"
    )
    files = {
        "old.csv": comparison(1999, {10: 6}, unit="mg", nominal_unit="g"),
        "new.csv": new,
        "r.cmcs.csv": "cmc_id,lab,claim,claim_unit,quantity\nX,T,2,mg,mass\n",
    }
    assert under_a(evaluate(archive, files))["verdict"] == verdict


def at_level(year, point, level, error=0):
    """Return a table in which T is off by the error, at a point whose x_ref is near the level."""
    rows = [("T", level + error, 1), ("A", level, 0.01), ("B", level, 0.01)]
    return "point,lab,value,u,unit,date,quantity\n" + "".join(
        f"{point},{lab},{value},{u},V,{year},mass\n" for lab, value, u in rows
    )


@pytest.mark.parametrize(
    ("claim", "old_point", "new_point", "new_level", "verdict"),
    [
        ("1,1000,V", "a", "b", 190, "pass"),
        ("1,1000,V", "a", "b", 210, "fail"),
        (",,", "a", "a", 900, "pass"),
        (",,", "a", "b", 100, "fail"),
        ("1,1000,V", "1 MHz", "1000 kHz", 100, "pass"),
        ("1,1000,V", "1 MHz", "1 kHz", 100, "fail"),
    ],
)
def test_the_span_where_the_point_is_not_the_place(archive, claim, old_point, new_point, new_level, verdict):
    files = {
        "old.csv": at_level(1999, old_point, 100, error=6),
        "new.csv": at_level(2024, new_point, new_level),
        "r.cmcs.csv": f"{RANGED},{claim}\n",
    }
    assert under_a(evaluate(archive, files))["verdict"] == verdict


def test_the_views_say_which_results_are_no_evidence(archive):
    files = {
        "old.csv": OLD_FAILURE,
        "new.csv": comparison(None, {10: 0}),
        "new.toml": "year = 2024\n",
        "taken-back.csv": comparison(2020, {50: 0}, status="withdrawn"),
    }
    found = evaluate(archive, files)
    assert found.cmc_matching.select("comparison", "taken", "reason").rows() == [
        ("new", True, "The result is of the quantity of the claim."),
        ("old", False, "The result is superseded by new (2024)."),
        ("taken-back", False, "The result does not count, because it is withdrawn."),
    ]
    assert found.cmc_evidence.select("comparison", "year").unique().rows() == [("new", 2024)]
    assert under_a(found)["last_tested"] == 2024


@pytest.mark.parametrize(
    ("status", "thresholds"), [("withdrawn", {}), ("outdated", {}), ("", {"evidence_since": 2005})]
)
@pytest.mark.parametrize(
    ("old_value", "new_points", "verdict"),
    [(6, [99], "inconclusive"), (6, [10], "pass"), (0, [99], "pass"), (0, [], "not_assessed")],
)
def test_a_dropped_failure_is_missing_until_superseded(
    archive, status, thresholds, old_value, new_points, verdict
):
    files = {"old.csv": comparison(1999, {10: old_value}, status=status)}
    if new_points:
        files["new.csv"] = comparison(2024, dict.fromkeys(new_points, 0))
    assert under_a(evaluate(archive, files, **thresholds))["verdict"] == verdict


@pytest.mark.parametrize(("withdrawn_in", "verdict"), [(2020, "inconclusive"), (2000, "pass")])
def test_only_a_later_entry_replaces_a_withdrawn_failure(archive, withdrawn_in, verdict):
    table = comparison(2010, {10: 0}) + f"10,T,6,1,withdrawn,{withdrawn_in},mass\n"
    assert under_a(evaluate(archive, {"k.csv": table}))["verdict"] == verdict


def test_a_dropped_failure_bars_a_pass_under_a_criterion_that_could_not_judge_it(archive):
    files = {
        "old.csv": comparison(1999, {10: 6}, status="outdated"),
        "new.csv": comparison(2024, {99: 0}, u_ts=0),
    }
    assert set(evaluate(archive, files).cmc_verdicts["verdict"]) == {"inconclusive"}


@pytest.mark.parametrize(
    ("year", "thresholds", "verdict"),
    [
        (2020, {}, "inconclusive"),
        (None, {}, "inconclusive"),
        (2019, {}, "pass"),
        (2019, {"recent_years": 6}, "inconclusive"),
        (2024, {"recent_years": 0}, "pass"),
        (2024, {"few_results": 0}, "pass"),
    ],
)
def test_passes_elsewhere_do_not_outvote_a_recent_miss(archive, year, thresholds, verdict):
    files = {
        "many.csv": comparison(2024, dict.fromkeys(range(100, 120), 0)),
        "few.csv": comparison(year, {1: 2.5, 2: 0}),
    }
    assert under_a(evaluate(archive, files, **thresholds))["verdict"] == verdict


LOSSES = {
    "unreadable": lambda text: b"\0\1\2",
    "empty": lambda text: "",
    "a bad number": lambda text: text.replace(",0.1,", ",oops,", 1),
    "cut": lambda text: text[: text.rindex(",0.1")],
    "no date": lambda text: text.replace(",2024,", ",,").replace(",1999,", ",,"),
    "withdrawn": lambda text: text.replace(",1,,", ",1,withdrawn,"),
    "outdated": lambda text: text.replace(",1,,", ",1,outdated,"),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_no_loss_in_an_old_or_a_new_comparison_makes_a_pass(archive, loss):
    """Each of 40 labs has its own errors in 1999 and 2024, so many histories are tried in one run."""
    random = np.random.default_rng(1)
    labs = [f"L{number}" for number in range(40)]
    files = {"r.cmcs.csv": "cmc_id,lab,claim,quantity\n" + "".join(f"{lab},{lab},2,mass\n" for lab in labs)}
    for year in (1999, 2024):
        files[f"{year}.csv"] = "point,lab,value,u,status,date,quantity\n" + "".join(
            f"{random.choice([1, 10])},{lab},{random.choice([0, 0, 2.5, -6])},1,,{year},mass\n"
            for lab in labs
        )
        files[f"{year}.csv"] += f"1,R,0,0.1,,{year},mass\n10,R,0,0.1,,{year},mass\n"
        files[f"{year}.toml"] = 'reference = "lab"\nreference_lab = "R"\n'

    def passing(changed):
        verdicts = evaluate(archive, files | changed).cmc_verdicts
        return set(verdicts.filter(verdict="pass").select("cmc_id", "criterion").rows())

    before = passing({})
    assert 0 < sum(criterion == "A" for _, criterion in before) < len(labs)
    for name in ("1999.csv", "2024.csv"):
        assert passing({name: LOSSES[loss](files[name])}) <= before


def test_a_blunt_comparison_does_not_erase_a_result_that_lost_its_reference(archive):
    files = {
        "old.csv": comparison(1999, {10: 6, 20: 0}),
        "old.references.csv": "point,x_ref,u_ref\n20,0,0.1\n",
        "new.csv": comparison(2024, {10: 0, 20: 0}, u_ts=9),
    }
    assert under_a(evaluate(archive, files))["verdict"] == "inconclusive"


@pytest.mark.parametrize(
    ("new", "verdict", "words"),
    [
        (comparison(2024, {10: "oops"}), "inconclusive", "The comparison 'new' was refused."),
        (b"\0\1\2", "inconclusive", "The comparison 'new' was refused"),
        (comparison(2024, {10: ""}), "pass", "The comparison new lists the lab, but has no value of it."),
    ],
)
def test_an_older_pass_names_the_newer_comparison_that_was_lost(archive, new, verdict, words):
    found = under_a(evaluate(archive, {"old.csv": comparison(1999, {10: 0}), "new.csv": new}))
    assert found["verdict"] == verdict
    assert words in found["reason"]


@pytest.mark.parametrize(("range_max", "is_named"), [(99, True), (15, False)])
def test_a_pass_names_a_blank_value_in_its_range(archive, range_max, is_named):
    files = {"k.csv": comparison(2024, {10: 0, 20: ""}), "r.cmcs.csv": f"{RANGED},10,{range_max},"}
    found = under_a(evaluate(archive, files))
    assert found["verdict"] == "pass"
    assert ("without a value, at the point '20'" in (found["reason"] or "")) == is_named


def test_a_pass_names_a_blank_entry_that_follows_the_one_it_rests_on(archive):
    found = under_a(evaluate(archive, {"k.csv": comparison(2001, {10: 0}) + "10,T,,1,,2010,mass\n"}))
    assert "without a value, at the point '10'" in found["reason"]


def test_a_pass_says_that_a_lost_date_may_have_raised_its_allowance(archive):
    # Four results allow one miss, and twelve allow two. With the forty old results, five are allowed.
    four = {1: 2.1, 14: 0, 27: 0, 40: 0}
    old = dict.fromkeys(range(1, 41), 0)
    files = {
        "old.csv": comparison(1999, old),
        "a.csv": comparison(2024, four),
        "b.csv": comparison(2024, four),
        "c.csv": comparison(2024, four),
    }
    assert under_a(evaluate(archive, files))["verdict"] == "inconclusive"
    found = under_a(evaluate(archive, files | {"old.csv": comparison(None, old)}))
    assert found["verdict"] == "pass"
    assert "Some results have no date" in found["reason"]


def test_an_old_failure_names_the_newer_comparison_that_was_lost(archive):
    found = under_a(evaluate(archive, {"old.csv": OLD_FAILURE, "new.csv": comparison(2024, {10: "oops"})}))
    assert found["verdict"] == "fail"
    assert found["reason"].endswith("The comparison 'new' was refused.")


def test_superseding_across_batches_gives_the_same_in_a_later_run(archive, small_batches):
    padding = dict.fromkeys(range(100, 220), 0)
    files = {
        "r.cmcs.csv": REGISTER,
        "a-old.csv": comparison(1999, {10: 6} | padding),
        "z-new.csv": OLD_FAILURE,
    }
    question = (
        "SELECT verdict, n_superseded FROM cmc_verdicts WHERE scenario = 'declared' AND criterion = 'A'"
    )
    archive.run(files)
    assert ask(archive.database, question) == [("fail", 0)]

    archive.run({"z-new.csv": comparison(2024, {1: 0} | padding)})
    assert ask(archive.database, "SELECT count(DISTINCT batch) FROM _store.results") == [(2,)]
    assert ask(archive.database, question) == [("pass", 121)]
    clean = archive.root / "clean"
    archive.command("run", archive.input, "--direct", "--workspace", clean, workspace=False)
    assert current_tables(archive.database) == current_tables(clean / "kcstats.duckdb")


def test_the_summary_counts_current_results(archive):
    done = archive.run({"k.csv": comparison(1999, {10: 6}, status="outdated")})
    assert ["A", "3", "0", "0", "0"] in [line.split() for line in done.out.splitlines()]
    assert "not counted: 1 outdated" in done.out


@pytest.mark.parametrize(
    ("limits", "unit", "points", "is_whole"),
    [
        ("1,1000", "mm", [10, 100], True),
        ("1,1000", "mm", [11, 100], False),
        ("-1000,-1", "mm", [-100, -10], True),
        ("0,100", "mm", [50], True),
        ("0,100", "mm", [51], False),
        ("-100,100", "mm", [-10, 10], True),
        ("100,500", "K", [120, 290], False),
        ("100,500", "K", [120, 300], True),
        ("20,100", "dB", [30], False),
        ("1,", "mm", [1, 1000], False),
        (",", "mm", [1], None),
    ],
)
def test_whether_the_whole_range_was_tested(archive, limits, unit, points, is_whole):
    files = {
        "k.csv": comparison(2024, dict.fromkeys(points, 0), nominal_unit=unit),
        "r.cmcs.csv": f"{RANGED},{limits},{unit}\n",
    }
    found = under_a(evaluate(archive, files))
    assert found["verdict"] == "pass"
    assert found["whole_range"] is is_whole
    if is_whole is False:
        assert f"{max(points)} {unit}, and not over its whole range" in found["reason"]
    else:
        assert found["reason"] is None

"""The pilots' recipes: what they store, what they refuse, and how they work with the other features."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import kcstats
from kcstats import stats
from kcstats.base.errors import InputError
from tests.families.support import Comparison, column, evaluated, invented, results, write

KEY = Comparison(results("point,lab,value,u 1,A,0.2,0.1 1,B,-0.2,0.1 2,A,0,0.1 2,B,0,0.1"))
LINK = {"linked_to": "key", "lab_correlation": 0}


def messages(found, severity):
    return " ".join(column(found.problems, "message", severity=severity))


def test_the_estimates_of_a_link_are_stored_with_their_stated_weights(tmp_path):
    rows = results("point,lab,value,u 1,OLD,5.3,0.1 1,B,4.7,0.1 1,N,5,0.1")
    child = Comparison(rows, LINK | {"link_weights": {"OLD": 3, "b": 1}})
    config = {"scenarios": {"declared": {}}, "aliases": {"OLD": "A"}}
    found = evaluated(tmp_path, {"key": KEY, "child": child}, config)
    estimates = found.link_estimates
    assert column(estimates, "lab") == ["A", "B"]
    assert column(estimates, "parent_d") == approx([0.2, -0.2])
    assert column(estimates, "estimate") == approx([5.1, 4.9])
    assert column(estimates, "u_estimate") == approx([0.02**0.5] * 2)
    assert column(estimates, "weight") == approx([0.75, 0.25])
    assert column(found.reference_values, "x_ref", comparison="child") == approx([5.05])


def test_a_child_with_loops_keeps_its_joint_fit_under_every_scenario(tmp_path):
    rows = invented(1, "PAB", ("east",)) + invented(2, "PMN", ("west",), size=101)
    child = Comparison(rows, {"linked_to": "key", "reference": "joint", "lab_correlation": 0.6})
    config = {"scenarios": {"declared": {}, "median": {"reference": "mean"}, "alone": {"link": False}}}
    found = evaluated(tmp_path, {"key": KEY, "child": child}, config)
    alone = found.reference_values.filter(scenario="alone", comparison="child")
    for scenario in ("declared", "median"):
        regional = found.linked_points.filter(scenario=scenario)
        for name in ("x_ref", "u_ref", "chi2", "p_value"):
            assert column(regional, f"regional_{name}") == approx(column(alone, name))
        assert set(regional["regional_dof"]) == {4}
        assert set(column(found.link_estimates, "lab", scenario=scenario, artefact="west")) == {"A", "B"}
    assert not messages(found, "warning")


def test_in_loops_the_smallest_claim_allows_for_the_weight_of_a_lab_that_does_not_link(tmp_path):
    rows = invented(1, "PAB", ("east",), ("1",)) + invented(2, "PMN", ("west",), ("1",))
    rows[-1]["value"] += 2
    child = Comparison(rows, {"linked_to": "key", "reference": "joint", "lab_correlation": 0.6})
    found = evaluated(tmp_path, {"key": KEY, "child": child})
    d, u_d, weight = found.equivalence.filter(lab="N").select("d", "u_d", "weight").row(0)
    assert weight > 0.1
    assert column(found.verdicts, "u_extra", lab="N", criterion="A") == approx(
        [(d**2 / 4 - u_d**2) ** 0.5 / (1 - weight)]
    )


def test_loops_in_different_units_give_the_same_verdicts(tmp_path):
    east, west = invented(1, "PAB", ("east",), unit="g"), invented(2, "PMN", ("west",), unit="g")
    numbers = ("value", "u_base", "u_repeat", "u_ts")
    in_mg = [row | {name: 1000 * row[name] for name in numbers} | {"unit": "mg"} for row in west]
    manifest = {"linked_to": "key", "reference": "joint", "lab_correlation": 0.6}
    children = {"same": Comparison(east + west, manifest), "mixed": Comparison(east + in_mg, manifest)}
    found = evaluated(tmp_path, {"key": Comparison(invented(3, "ABC", unit="g"))} | children).equivalence
    for name in ("en", "weight", "power_loss"):
        assert column(found, name, comparison="mixed") == approx(column(found, name, comparison="same"))


def test_an_unlinked_point_and_its_descendants_are_marked_as_off_the_scale(tmp_path):
    rows = results("point,lab,value,u 1,A,5,0.1 1,N,5,0.1 7,A,8,0.1 7,N,8.2,0.3")
    comparisons = {
        "key": KEY,
        "child": Comparison(rows, LINK | {"unlinked_points": "own", "reference": "mean"}),
        "grandchild": Comparison(rows, LINK | {"linked_to": "child"}),
    }
    found = evaluated(tmp_path, comparisons)
    assert found.linked_points.select("comparison", "parent_point", "unlinked", "on_family_scale").rows() == [
        ("child", "1", False, True),
        ("child", None, True, False),
        ("grandchild", "1", False, True),
        ("grandchild", "7", False, False),
    ]
    assert set(column(found.family_equivalence, "point", on_family_scale=False)) == {"7"}
    own = found.reference_values.filter(comparison="child", point="7")
    assert own["x_ref"].item() == approx(8.1)
    assert "not on the parent's scale" in own["reason"].item()
    assert column(found.family_members, "n_linked", comparison="child") == [1]
    assert not messages(found, "warning")


@pytest.mark.parametrize(
    ("text", "manifest"),
    [
        pytest.param("point,lab,value,u 1,A,5,0.1 1,B,9,0.1 1,N,5,0.1", {}, id="labs that disagree"),
        pytest.param("point,lab,value,u 1,M,5,0.1 1,N,5,0.1", {}, id="no linking lab"),
        pytest.param("point,lab,value,u 7,A,5,0.1 7,N,5,0.1", {"linked_to": "lost"}, id="no parent"),
        pytest.param("point,lab,value,u 7,A,5,0.1 7,N,5,0.1", {"link_points": {"7": "9"}}, id="a typo"),
    ],
)
def test_a_link_that_fails_is_never_replaced(tmp_path, text, manifest):
    child = Comparison(results(text), LINK | {"unlinked_points": "own"} | manifest)
    found = evaluated(tmp_path, {"key": KEY, "child": child})
    assert column(found.reference_values, "x_ref", comparison="child") == [None]


def test_link_points_may_be_spelt_otherwise_and_unknown_ones_get_a_warning(tmp_path):
    parent = Comparison([row | {"point": f"{row['point']} kHz"} for row in KEY.rows])
    rows = [row | {"point": "0.9 kHz"} for row in results("lab,value,u A,5.2,0.1 B,4.8,0.1")]
    child = Comparison(rows, LINK | {"link_points": {"900 Hz": "1000 Hz", "3 kHz": "2 kHz"}})
    found = evaluated(tmp_path, {"key": parent, "child": child})
    assert column(found.linked_points, "parent_point") == ["1 kHz"]
    assert "names the point '3 kHz' in link_points, but 'child' has no such point" in messages(
        found, "warning"
    )


def _published(rows, **columns):
    """Return the table that a report would publish for a weighted mean, calculated here with numpy."""
    x, u, u_ts = (np.array([row[name] for row in rows]) for name in ("value", "u", "u_ts"))
    included = np.array([row["included"] for row in rows])
    weights = included / (u**2 + u_ts**2)
    x_ref, u_ref = weights @ x / weights.sum(), weights.sum() ** -0.5
    u_d = np.sqrt(u**2 + u_ts**2 + np.where(included, -1, 1) * u_ref**2)
    return [
        row | {"value": row["value"] - x_ref, "u": each, "u_ref": u_ref} | columns
        for row, each in zip(rows, u_d, strict=True)
    ]


RAW = [
    {"lab": lab, "value": value, "u": u, "u_ts": 0.05, "included": lab != "D", "unit": "g", "nominal": 100}
    for lab, value, u in (("A", 100.1, 0.1), ("B", 99.8, 0.2), ("C", 100.3, 0.3), ("D", 100.9, 0.2))
]
OF_MEAN = {"reference": "published", "published_reference": "weighted_mean"}


def test_a_published_table_with_a_column_u_ref_gives_what_its_raw_results_give(tmp_path):
    child = [row | {"unit": "g"} for row in invented(4, "ABDN", points=("1",), u_random=0.05)]
    claims = results("cmc_id,lab,comparison,claim,unit a,A,key,0.2,g d,D,key,0.4,g n,N,child,0.6,g")
    config = {"scenarios": {"declared": {}}}
    found = {}
    for name, key in (("raw", Comparison(RAW)), ("published", Comparison(_published(RAW), OF_MEAN))):
        linked = Comparison(child, {"linked_to": "key", "lab_correlation": 0.7})
        folder = write(tmp_path / name, {"key": key, "child": linked})
        found[name] = kcstats.evaluate(folder, config, cmcs=pl.DataFrame(claims))
    assert not messages(found["published"], "warning")
    for table in ("equivalence", "verdicts", "corrections", "cmc_evidence"):
        raw, published = (
            getattr(each, table).drop("d_rel", "u_d_rel", strict=False) for each in found.values()
        )
        assert_frame_equal(published, raw, rel_tol=1e-8, abs_tol=1e-10)


def test_u_ref_in_the_manifest_is_used_and_a_column_that_differs_gets_a_warning(tmp_path):
    table = _published(RAW)
    manifest = OF_MEAN | {"points": [{"u_ref": table[0]["u_ref"]}]}
    comparisons = {
        "alone": Comparison(_published(RAW, u_ref=None), manifest),
        "beside": Comparison(_published(RAW, u_ref=0.01), manifest),
    }
    found = evaluated(tmp_path, comparisons)
    assert column(found.reference_values, "u_ref") == approx([table[0]["u_ref"]] * 2)
    assert column(found.problems, "comparison", severity="warning") == ["beside"]
    assert "u_ref of 0.01 is not used" in messages(found, "warning")


def test_no_scenario_changes_a_published_table(tmp_path):
    table = _published(RAW)
    scenario = {"reference": "median", "include": "all", "ignore_transfer": True}
    found = evaluated(tmp_path, {"key": Comparison(table, OF_MEAN)}, {"scenarios": {"other": scenario}})
    assert column(found.equivalence, "u_d") == approx([row["u"] for row in table])
    assert column(found.equivalence, "d") == approx([row["value"] for row in table])


def test_a_published_point_without_u_ref_stays_as_it_stands(tmp_path):
    table = _published(RAW, point="1") + _published(RAW, point="2", u_ref=None)
    found = evaluated(tmp_path, {"key": Comparison(table, OF_MEAN)})
    assert column(found.equivalence, "u_d") == approx([row["u"] for row in table])
    assert column(found.reference_values, "u_ref") == approx([table[0]["u_ref"], 0])
    assert "No u_ref is stated for this point" in messages(found, "warning")


def test_a_u_ref_that_leaves_a_lab_no_uncertainty_refuses_the_table(tmp_path):
    table = Comparison(_published(RAW), OF_MEAN | {"published_reference": "independent"})
    with pytest.warns(UserWarning, match="of A leaves no uncertainty of its own"):
        found = evaluated(tmp_path, {"a table": table, "key": Comparison(_published(RAW), OF_MEAN)})
    assert set(found.results["comparison"]) == {"key"}
    assert column(found.results, "u") == approx([row["u"] for row in RAW])


def test_weights_that_do_not_add_up_get_a_warning_and_keep_the_published_uncertainties(tmp_path):
    table = _published(RAW, u_ref=0.04)
    found = evaluated(tmp_path, {"key": Comparison(table, OF_MEAN)})
    assert "and not to 1" in messages(found, "warning")
    assert column(found.equivalence, "u_d") == approx([row["u"] for row in table])


@pytest.mark.parametrize(("unit", "size"), [("%", 1e-2), ("ppm", 1e-6), ("mGy/Gy", 1e-3), ("mg/kg", None)])
def test_a_relative_link_takes_a_published_degree_as_a_ratio(tmp_path, unit, size):
    table = Comparison(
        [{"lab": lab, "value": 2, "u": 1, "unit": unit} for lab in "AB"], {"reference": "published"}
    )
    child = Comparison(results("lab,value,u,unit A,50,1,V N,51,1,V"), LINK | {"link_scale": "relative"})
    found = evaluated(tmp_path, {"key": table, "child": child})
    (x_ref,) = column(found.reference_values, "x_ref", comparison="child")
    if size is None:  # The published value may be a difference of two contents.
        assert x_ref is None
        assert "not in a relative unit" in messages(found, "warning")
    else:
        assert x_ref == approx(50 / (1 + 2 * size), rel=1e-12)


@pytest.mark.parametrize(("intercept", "scale"), [(True, "linear"), (False, "linear"), (True, "log")])
def test_the_coefficients_of_a_curve_are_those_of_weighted_least_squares(intercept, scale):
    t, u = np.array([100.0, 150, 220, 300, 380, 400]), np.array([0.1, 0.2, 0.1, 0.3, 0.2, 0.1])
    x = 0.5 * t + 1e-4 * t**2 + np.array([0.1, -0.2, 0.05, 0.3, -0.1, 0])
    design = np.vander(np.log(t) if scale == "log" else t, 3, increasing=True)
    design[:, 0] *= intercept
    estimator = np.linalg.pinv(design / u[:, None])
    table = {"point": t, "lab": list("ABCDEF"), "value": x, "u": u}
    found = kcstats.evaluate(
        table, reference="curve", intercept=intercept, curve_scale=scale
    ).curve_coefficients
    in_arrays = stats.curve_fit(x, u, t, intercept=intercept, scale=scale)
    for coefficients, covariance in (
        (found["coefficient"].to_numpy(), np.array(found["covariances"].to_list())),
        (in_arrays.coefficients, in_arrays.covariance),
    ):
        assert coefficients == approx(estimator @ (x / u), rel=1e-7)
        assert covariance == approx(estimator @ estimator.T, rel=1e-7)


def test_few_honest_labs_fail_against_a_line_through_zero_with_uncertain_abscissae():
    random = np.random.default_rng(0)
    true_t = np.array([10.0, 14, 18, 22, 26, 28])
    t, x = true_t + random.normal(0, 0.05, (4000, 6)), 2 * true_t + random.normal(0, 0.1, (4000, 6))
    found = stats.curve_fit(x, 0.1, t, degree=1, intercept=False, u_t=0.05)
    assert np.mean(np.abs(found.en) > 1) == approx(0.0455, abs=0.005)


def test_evaluate_takes_the_tables_of_a_link_for_all_comparisons_or_by_comparison():
    rows = [row | {"comparison": "key"} for row in KEY.rows]
    rows += results("comparison,point,lab,value,u child,0.9,A,5.3,0.1 child,0.9,B,4.7,0.1")
    for keywords, expected in (
        ({"link_weights": {"A": 3, "B": 1}, "link_points": {0.9: 1}}, 5.05),
        ({"link_weights": {"child": {"A": 1}}, "link_points": {"child": {"0.9": "1"}}}, 5.1),
        ({"link_weights": {"child": "equal"}, "link_points": {"0.9": "1"}}, 5.0),
    ):
        found = kcstats.evaluate(pl.DataFrame(rows), linked_to="key", lab_correlation=0, **keywords)
        assert column(found.reference_values, "x_ref", comparison="child") == approx([expected])


def test_evaluate_joins_the_loops_of_a_child():
    rows = invented(1, "AB", comparison="key") + invented(2, "PA", ("east",), comparison="child")
    rows += invented(3, "PN", ("west",), comparison="child")
    found = kcstats.evaluate(pl.DataFrame(rows), linked_to="key", reference="joint", lab_correlation=0.5)
    assert found.reference_values["x_ref"].null_count() == 0


@pytest.mark.parametrize(
    ("manifest", "words"),
    [
        ('linked_to = ["K1", "K2"]', "only one parent"),
        ('linked_to = "K1"\nlink_points = { 0.9 = "1" }', "needs quotes"),
        ('linked_to = "K1"\nlink_weights = { A = 0 }', "must be above 0"),
        ('linked_to = "K1"\nlink_weights = "plain"', "'least_squares' or 'equal'"),
        ('linked_to = "K1"\nlink_weights = { A = 1, a = 2 }', "names a lab twice"),
        ('linked_to = "K1"\nlink_weights = { A = 1 }\nlinking_labs = ["B"]', "name different labs"),
        ('reference = "published"\n[[points]]\nreference = "mean"', "may state only u_ref"),
    ],
)
def test_a_wrong_recipe_is_refused(archive, manifest, words):
    assert archive.read({"c.csv": "lab,value,u\nA,1,0.1\nB,1,0.1\n", "c.toml": manifest}).says("error", words)


@pytest.mark.parametrize("cell", ["0.12+0.34j", "0.12 - 0.34i", "(1e-3+2e-3j)", "0.5+j0.1", "0.5∠30°"])
def test_a_complex_value_is_refused(cell):
    with pytest.raises(InputError, match="is a complex number"):
        kcstats.evaluate({"lab": ["A", "B"], "value": [cell, "0.1"], "u": [0.1, 0.1]})


@pytest.mark.parametrize(
    ("heading", "point", "expected"),
    [("point / Hz", "1125", ["1.125"]), ("point / Hz", "1.125", []), ("point", "1.125", ["1.125"])],
)
def test_points_meet_across_a_link_in_the_units_of_their_headings(archive, heading, point, expected):
    files = {
        "key.csv": "point / kHz,lab,value,u\n1.125,A,0.2,0.1\n1.125,B,-0.2,0.1\n2,A,0,0.1\n2,B,0,0.1\n",
        "child.csv": f"{heading},lab,value,u\n{point},A,5.2,0.1\n{point},N,4.8,0.1\n",
        "child.toml": 'linked_to = "key"\nlab_correlation = 0\n',
    }
    found = kcstats.evaluate(archive.write(files), config={"scenarios": {"declared": {}}})
    assert found.linked_points["parent_point"].drop_nulls().to_list() == expected


REGIONAL = results("lab,value,u A,5.0,0.1 B,5.1,0.1 M,5.0,0.2")
TO_KEY = {"linked_to": "key", "lab_correlation": 0.5}


def test_a_withdrawn_result_of_the_parent_does_not_link_even_if_its_lab_is_named(tmp_path):
    key = results("lab,value,u,status A,1.3,0.1,withdrawn B,1.0,0.1, D,1.0,0.1,")
    child = Comparison(REGIONAL, TO_KEY | {"link_weights": {"A": 3, "B": 1}})
    found = evaluated(tmp_path, {"key": Comparison(key), "child": child})
    assert column(found.link_estimates, "lab") == ["B"]
    assert column(found.reference_values, "x_ref", comparison="child") == pytest.approx([5.1])
    assert "lacks a linking result" in column(found.reference_values, "reason", comparison="child")[0]
    assert "cannot use A" in " ".join(found.problems["message"])


def test_a_withdrawn_result_is_not_averaged_with_an_excluded_one(tmp_path):
    key = results(
        "lab,entry,value,u,status,included A,1,9.0,0.1,withdrawn,true A,2,1.2,0.1,,false "
        "B,1,1.0,0.1,,true D,1,1.0,0.1,,true"
    )
    found = evaluated(tmp_path, {"key": Comparison(key), "child": Comparison(REGIONAL, TO_KEY)})
    assert column(found.family_equivalence, "d", comparison="key", lab="A") == pytest.approx([0.2])


@pytest.mark.parametrize(("stated", "is_warned"), [({}, True), ({"is_quantity": True}, False)])
def test_a_relative_link_of_errors_gets_a_warning(tmp_path, stated, is_warned):
    key = results("lab,value,u A,100.2,0.1 B,100.1,0.1")
    child = Comparison(
        [row | {"unit": "%"} for row in REGIONAL], TO_KEY | {"link_scale": "relative"} | stated
    )
    found = evaluated(tmp_path, {"key": Comparison(key), "child": child})
    assert ("ratios of the values in 'child'" in " ".join(found.problems["message"])) == is_warned


@pytest.mark.parametrize(("point", "is_warned"), [("500", True), ("100", False)])
def test_a_single_point_that_is_linked_in_spite_of_unlinked_points_gets_a_warning(tmp_path, point, is_warned):
    key = results("point,lab,value,u 100,A,1.0,0.1 100,B,1.1,0.1")
    child = Comparison([row | {"point": point} for row in REGIONAL], TO_KEY | {"unlinked_points": "own"})
    found = evaluated(tmp_path, {"key": Comparison(key), "child": child})
    assert ("always matched" in " ".join(found.problems["message"])) == is_warned

"""The figures of joint fits, curves and links, against calculations that share no code with them."""

import numpy as np
import polars as pl
import pytest
from scipy.optimize import least_squares

import kcstats
from kcstats import stats
from kcstats.stats.methods import METHODS
from tests.families.slow import Slow
from tests.families.support import Comparison, column, evaluated, invented, results
from tests.replay import expectations, mismatches
from tests.support import REPLAYS


def test_the_generated_cases_reproduce(archive):
    folder = REPLAYS / "families"
    assert (
        archive.command("run", folder / "input", "--config", folder / "config.toml", "--direct").status == 0
    )
    assert mismatches(archive.ask, expectations(folder)) == []


def _pair(lab, other_lab, correlation, artefact=""):
    return {
        "artefact": artefact,
        "point": "1",
        "lab": lab,
        "other_lab": other_lab,
        "correlation": correlation,
    }


def _tangled_family():
    """Return a family with stated pairs, second entries, mixed letter case, and an r that is inherited."""
    key = invented(1, "ABCD", ("east", "west"))
    key[3]["included"] = False
    region = invented(2, "aBCEF", ("north", "south"), size=300, u_random=0.08)
    region += invented(3, "B", ("north",), size=300, entry="second")
    follow_up = invented(4, "EFGH", size=7)
    for row in key + region + follow_up:
        row.setdefault("included", True)
        if row["lab"] in "CEG":
            row |= {"u_common": 0.06, "common_source": "prototype"}
        if row["lab"] in "DF":
            row["u_common"] = 0.05
    return {
        "loops": Comparison(
            key,
            {"reference": "joint", "lab_correlation": 0.4},
            {"correlations": [_pair("A", "B", 0.3, "east")]},
        ),
        "region": Comparison(
            region,
            {"linked_to": "loops", "link_scale": "relative"},
            {"correlations": [_pair("C", "E", -0.2, "south"), _pair("a", "C", 0.25, "south")]},
        ),
        "follow-up": Comparison(follow_up, {"linked_to": "region", "lab_correlation": 0.7}),
        "means": Comparison(
            invented(5, "ABC", ("one", "two")), {}, {"correlations": [_pair("A", "C", 0.4, "two")]}
        ),
        "lamps": Comparison(
            invented(13, "AB", "abcdefghijklmnopq", ("1",)) + invented(14, "C", "ab", ("1",))
        ),
        "of-lamps": Comparison(
            invented(15, "ABCN", "yz", ("1",)), {"linked_to": "lamps", "lab_correlation": 0.2}
        ),
        "second": Comparison(invented(6, "ABCP"), {"linked_to": "means"}),
        "third": Comparison(
            invented(7, "APQ", u_random=0.07), {"linked_to": "second", "lab_correlation": 0.5}
        ),
        "petals": Comparison(
            invented(16, "PAB", ("east",), ("1", "3"), u_random=0.07)
            + invented(17, "PQR", ("west",), ("1", "3"), u_random=0.07)
            + invented(18, "PCS", ("south",), ("1", "3"), u_random=0.07),
            {"linked_to": "means", "reference": "joint", "unlinked_points": "own"},
        ),
        "of-petals": Comparison(
            invented(19, "QST", ("x",), ("1", "3")) + invented(20, "TU", ("y",), ("1", "3")),
            {"linked_to": "petals", "reference": "joint", "link_scale": "relative", "lab_correlation": 0.6},
        ),
        "weighted": Comparison(
            invented(21, "ABCV", points=("1.1", "2", "7")) + invented(22, "A", points=("2",), entry="again"),
            {
                "linked_to": "means",
                "link_weights": {"A": 3, "B": 1},
                "link_points": {"1.1": "1"},
                "unlinked_points": "own",
                "lab_correlation": 0.3,
            },
        ),
        "of-weighted": Comparison(
            invented(23, "BVW", points=("2", "7")),
            {"linked_to": "weighted", "link_weights": "equal", "lab_correlation": 0.3},
        ),
    }


@pytest.fixture(scope="module")
def tangled(tmp_path_factory):
    family = _tangled_family()
    return evaluated(tmp_path_factory.mktemp("tangled"), family), Slow(family)


@pytest.mark.parametrize("name", [name for name in _tangled_family() if name not in ("means", "lamps")])
def test_a_tangled_family_agrees_with_explicit_matrices(tangled, name):
    found, slow = tangled
    rows = found.sql(f"""
        SELECT artefact, point, lab, entry, v.x_ref, u_ref, chi2, e.d, e.u_d, weight, power_loss,
            f.d AS combined_d, f.u_d AS combined_u_d
        FROM equivalence e JOIN reference_values v USING (comparison, artefact, point)
            JOIN family_equivalence f USING (comparison, point, lab)
        WHERE comparison = '{name}'""").to_dicts()
    expected = slow.figures(name)
    assert len(rows) == len(expected)
    for row in rows:
        has_own_fit = name == "weighted" and row["point"] == "7"
        figures = expected[tuple(row.pop(key) for key in ("artefact", "point", "lab", "entry"))]
        figures["power_loss"] = float(stats.power_loss(figures.pop("rho")))
        if has_own_fit:  # The fit of a single point defines the loss of power in another way.
            del row["power_loss"], figures["power_loss"]
        assert row == pytest.approx(figures, rel=1e-8, abs=1e-11)


@pytest.mark.parametrize("name", ["region", "third", "petals"])
def test_corrections_agree_with_explicit_matrices(tangled, name):
    found, slow = tangled
    covariance = slow.corrected_covariance(name)

    def place(row, lab):
        return slow.where(comparison=name, artefact=row["artefact"], point=row["point"], lab=row[lab])[0]

    alone = found.corrections.filter(comparison=name).to_dicts()
    pairs = found.correction_covariances.filter(comparison=name).to_dicts()
    assert len(pairs) >= len(alone) * 2 > 0
    for row in alone:
        assert row["u_after"] ** 2 == pytest.approx(covariance[place(row, "lab"), place(row, "lab")])
    for row in pairs:
        assert row["covariance"] == pytest.approx(covariance[place(row, "lab"), place(row, "other_lab")])


def test_family_members_lists_each_comparison_with_its_link(tangled):
    members = tangled[0].family_members.filter(~pl.col("comparison").str.contains("petals|weighted"))
    members = members.sort("family", "generation")
    assert members.select(
        "comparison", "family", "parent", "link_scale", "linking_labs", "n_linked"
    ).rows() == [
        ("lamps", "lamps", None, None, [], 0),
        ("of-lamps", "lamps", "lamps", "absolute", ["A", "B", "C"], 2),
        ("loops", "loops", None, None, [], 0),
        ("region", "loops", "loops", "relative", ["a", "B", "C"], 4),
        ("follow-up", "loops", "region", "absolute", ["E", "F"], 2),
        ("means", "means", None, None, [], 0),
        ("second", "means", "means", "absolute", ["A", "B", "C"], 2),
        ("third", "means", "second", "absolute", ["A", "P"], 2),
    ]
    labs = tangled[0].family_equivalence.filter(comparison="third", point="1")
    assert column(labs, "lab", linking=True) == ["A", "P"]
    assert column(labs, "d_rel") == pytest.approx((labs["d"] / labs["x_ref"]).to_list())


def test_published_degrees_of_equivalence_can_be_a_parent(tmp_path):
    """With r = 1/2, u²(y − D) is 0.03 for A and 0.12 for B, so the weights are 0.8 and 0.2."""
    found = evaluated(
        tmp_path,
        {
            "key": Comparison(
                results("lab,value,U,k,unit A,100,200,2,µg B,-200,400,2,µg C,900,100,2,µg"),
                {"reference": "published"},
            ),
            "region": Comparison(
                results("lab,value,u,unit A,5.3,0.2,mg B,4.9,0.4,mg N,5.5,0.3,mg"),
                {"linked_to": "key", "lab_correlation": 0.5},
            ),
        },
        {"scenarios": {"declared": {}, "median": {"reference": "median"}}},
    )
    for scenario in ("declared", "median"):
        (point,) = found.reference_values.filter(scenario=scenario, comparison="region").to_dicts()
        assert point["method"] == "linked"
        assert point["x_ref"] == pytest.approx(0.8 * 5.2 + 0.2 * 5.1)
        assert point["u_ref"] ** 2 == pytest.approx(0.024)
        assert point["chi2"] == pytest.approx(0.1**2 / 0.15)
        labs = found.family_equivalence.filter(scenario=scenario)
        assert column(labs, "d", comparison="key") == pytest.approx([100, -200, 900])
        assert column(labs, "u_d", comparison="key") == pytest.approx([100, 200, 50])
        assert column(labs, "u_d", lab="N") == pytest.approx([(0.09 + 0.024) ** 0.5])


def test_linear_drift_enters_a_joint_fit_and_a_link_as_it_does_a_point(tmp_path):
    """Against a parent of no uncertainty and D = 0, the link is the weighted mean too."""
    rows = results(
        "lab,value,u,date A,1.0,0.1,2020-01-10 B,1.3,0.2,2020-06-01 C,1.5,0.1,2020-12-01 D,1.2,0.1,2020-09-01"
    )
    pilot = {"pilot": results("date,value 2020-01-01,1.0 2020-05-01,1.3 2020-09-01,1.25 2020-12-31,1.5")}
    found = evaluated(
        tmp_path,
        {
            "alone": Comparison(rows, {"drift": "linear"}, pilot),
            "joint": Comparison(rows, {"drift": "linear", "reference": "joint"}, pilot),
            "linked": Comparison(rows, {"drift": "linear", "linked_to": "perfect"}, pilot),
            "perfect": Comparison(
                results("lab,value,u A,0,1e-9 B,0,1e-9 C,0,1e-9 D,0,1e-9"), {"reference": "published"}
            ),
        },
    ).equivalence
    for name in ("joint", "linked"):
        for figure in ("d", "u_d", "weight"):
            assert column(found, figure, comparison=name) == pytest.approx(
                column(found, figure, comparison="alone")
            )


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_a_curve_with_uncertain_abscissae_minimises_the_whole_chi_squared(scale):
    random = np.random.default_rng(8)
    t, labs = np.repeat([2.0, 3, 5, 7, 9], 2), list("AB" * 5)
    u, u_t = random.uniform(0.05, 0.2, 10), random.uniform(0.02, 0.1, 10)
    place, u_place = (np.log(t), u_t / t) if scale == "log" else (t, u_t)
    x = 1 + 2 * place + 0.3 * place**2 + random.normal(0, 0.2, 10)
    covariance = 0.5 * np.outer(u, u) * np.equal.outer(labs, labs) + 0.5 * np.diag(u**2)
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))

    def residuals(unknowns):
        tau = unknowns[3:]
        return np.r_[whitening @ (x - np.polyval(unknowns[2::-1], tau)), (place - tau) / u_place]

    best = least_squares(
        residuals, np.r_[1, 2, 0.3, place], jac="3-point", xtol=1e-14, ftol=1e-14, gtol=1e-14
    )
    curve = stats.curve_fit(x, u, t, scale=scale, u_t=u_t, labs=labs, lab_correlation=0.5)
    assert curve.chi2 == pytest.approx(2 * best.cost)
    assert curve.coefficients == pytest.approx(best.x[:3], rel=1e-5)
    assert curve.covariance == pytest.approx(np.linalg.inv(best.jac.T @ best.jac)[:3, :3], rel=1e-5)

    columns = {"abscissa": t, "u_abscissa": u_t, "lab": labs, "value": x, "u": u}
    found = kcstats.evaluate(columns, reference="curve", curve_scale=scale, lab_correlation=0.5)
    assert found.equivalence["en"].to_list() == pytest.approx(curve.en)
    drawn = found.curves.filter(found.curves["point"].is_null())
    design = np.vander(np.log(drawn["abscissa"]) if scale == "log" else drawn["abscissa"], 3, increasing=True)
    assert drawn["abscissa"][[0, -1]].to_list() == pytest.approx([2, 9])
    assert drawn["x_ref"].to_list() == pytest.approx(design @ best.x[:3], rel=1e-6)
    assert drawn["u_ref"].to_list() == pytest.approx(np.sqrt(np.diag(design @ curve.covariance @ design.T)))


def test_a_curve_as_a_parent_carries_the_errors_of_all_its_points(tmp_path):
    """A line through two points is each point's own mean, so the child cannot tell the two parents apart."""
    parent, child = invented(9, "ABC"), invented(10, "ABN")
    found = evaluated(
        tmp_path,
        {
            "line": Comparison(parent, {"reference": "curve", "degree": 1}),
            "means": Comparison(parent),
            "of-line": Comparison(child, {"linked_to": "line", "lab_correlation": 0.6}),
            "of-means": Comparison(child, {"linked_to": "means", "lab_correlation": 0.6}),
        },
    ).equivalence
    for figure in ("d", "u_d", "power_loss"):
        assert column(found, figure, comparison="of-line") == pytest.approx(
            column(found, figure, comparison="of-means")
        )


def test_a_scenario_may_override_the_correlation_and_the_exclusions(tmp_path):
    def family(r, included):
        key = invented(11, "ABC", points=("1",), included=True)
        key[0]["included"] = included
        manifest = {"linked_to": "key", "lab_correlation": r}
        return {"key": Comparison(key), "region": Comparison(invented(12, "ABCN", points=("1",)), manifest)}

    config = {"scenarios": {"what-if": {"lab_correlation": 0.9, "include": "all"}}}
    found = evaluated(tmp_path, family(0.1, False), config).equivalence
    expected = [each["u_d"] for each in Slow(family(0.9, True)).figures("region").values()]
    assert column(found, "u_d", comparison="region") == pytest.approx(expected)


def test_any_method_of_the_parent_moves_its_whole_family(tmp_path):
    """The linking labs and their weights stay, so each child's x_ref moves as the first ancestor's does."""
    key = invented(16, "ABCDEF", points=("1",))
    key[4]["value"] += 1.5
    family = {
        "key": Comparison(
            key, {"reference_lab": "B"}, {"references": results("point,x_ref,u_ref 1,100.1,0.1")}
        ),
        "region": Comparison(invented(17, "ABMN", points=("1",)), {"linked_to": "key"}),
        "follow-up": Comparison(invented(18, "MNZ", points=("1",)), {"linked_to": "region"}),
    }
    names = [name for name, method in METHODS.items() if not method.published and name != "curve"]
    found = evaluated(tmp_path, family, {"scenarios": {name: {"reference": name} for name in names}})
    x_ref = found.reference_values.pivot("comparison", index="scenario", values="x_ref")
    assert x_ref["key"].n_unique() > 5
    for child in ("region", "follow-up"):
        moved = (x_ref[child] - x_ref["key"]).to_list()
        assert moved == pytest.approx([moved[0]] * len(names), abs=1e-11)
    assert found.equivalence.filter(lab="Z")["u_d"].is_finite().sum() == len(names)

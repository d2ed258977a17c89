"""The public functions: their arguments, and their rate of false alarms on data of known truth."""

import numpy as np
import pytest

from kcstats import stats
from kcstats.stats.linear.fit import fit_linear
from tests.families.slow import Slow
from tests.families.support import Comparison, invented

REPEATS, R, U_TS = 10_000, 0.8, 0.3
U_OF = dict(zip("ABCDEFG", [1.0, 0.5, 2.0, 0.8, 1.5, 0.7, 1.0], strict=True))


def honest(labs, seed):
    """Return errors of labs whose uncertainties are right, and of which the share R persists."""
    random = np.random.default_rng(seed)
    u = np.array([U_OF[lab] for lab in labs])
    persistent = random.standard_normal((REPEATS, len(U_OF)))[:, [list(U_OF).index(lab) for lab in labs]]
    each_time, transfer = random.standard_normal((2, REPEATS, len(labs)))
    return u * (R**0.5 * persistent + (1 - R) ** 0.5 * each_time) + U_TS * transfer, u


def assert_honest(fit, truth):
    """Each result fails A at 4.55 %, within four standard errors, and u_ref and the test are as true."""
    assert np.mean(np.abs(fit.en) > 1, axis=0) == pytest.approx(0.0455, abs=0.0085)
    assert np.nanstd((fit.x_ref - truth) / fit.u_ref, axis=0) == pytest.approx(1, abs=0.03)
    assert np.mean(fit.p_value < 0.05) == pytest.approx(0.05, abs=0.009)


def test_honest_labs_in_two_loops():
    labs, loops = list("ABCDABEF"), ["east"] * 4 + ["west"] * 4
    errors, u = honest(labs, 1)
    truth = np.repeat([10.0, 20.0], 4)
    assert_honest(stats.joint_fit(truth + errors, u, loops, labs, lab_correlation=R, u_ts=U_TS), truth)


def test_honest_labs_on_a_curve():
    labs, t = list("ABC" * 3), np.array([1, 1.2, 1.1, 2, 2.5, 3, 4, 3.8, 4.1])
    errors, u = honest(labs, 2)
    truth = 3 + 2 * t - t**2
    assert_honest(stats.curve_fit(truth + errors, u, t, labs=labs, lab_correlation=R, u_ts=U_TS), truth)


@pytest.mark.parametrize("scale", ["absolute", "relative"])
def test_honest_labs_in_a_linked_comparison(scale):
    parent, child = list("ABCDE"), list("ABCFG")
    errors, u = honest(parent + child, 3)
    fit = stats.link_fit(
        *(1010 + errors[:, 5:], u[5:], child),
        *(1000 + errors[:, :5], u[:5], parent),
        scale=scale,
        lab_correlation=R,
        u_ts=U_TS,
        parent_u_ts=U_TS,
    )
    assert_honest(fit, 1010)
    assert 0 < np.mean(fit.outcome[:, 0] == stats.Outcome.LINK_DISCREPANT) < 0.0025


def test_the_functions_agree_with_explicit_matrices():
    loops, key, region = (
        invented(seed, labs, artefacts, ("1",), u_repeat=0.0)
        for seed, labs, artefacts in ((1, "ABC", ("b", "a")), (2, "CAB", ("",)), (3, "NbA", ("",)))
    )
    slow = Slow(
        {
            "loops": Comparison(loops, {"reference": "joint", "lab_correlation": 0.6}),
            "key": Comparison(key),
            "region": Comparison(
                region, {"linked_to": "key", "link_scale": "relative", "lab_correlation": 0.6}
            ),
        }
    )

    def of(rows, *names):
        return [[row[name] for row in rows] for name in names]

    u_ts = {name: of(rows, "u_ts")[0] for name, rows in (("loops", loops), ("key", key), ("region", region))}
    fits = {
        "loops": stats.joint_fit(
            *of(loops, "value", "u_base", "artefact", "lab"), u_ts=u_ts["loops"], lab_correlation=0.6
        ),
        "region": stats.link_fit(
            *of(region, "value", "u_base", "lab"),
            *of(key, "value", "u_base", "lab"),
            scale="relative",
            lab_correlation=0.6,
            u_ts=u_ts["region"],
            parent_u_ts=u_ts["key"],
        ),
    }
    for name, fit in fits.items():
        expected = list(slow.figures(name).values())
        for figure in ("x_ref", "u_ref", "d", "u_d", "weight"):
            assert getattr(fit, figure) == pytest.approx(of(expected, figure)[0])
        assert fit.chi2 == pytest.approx(expected[0]["chi2"])


def test_results_that_are_not_assessed_say_why():
    outcome = stats.Outcome
    joint = stats.joint_fit([1, 2, 3, 4], 1, list("aabc"), list("ABCD"), included=[1, 1, 1, 0])
    assert joint.outcome.tolist() == [0, 0, outcome.ALONE, outcome.NONE_INCLUDED]
    curve = stats.curve_fit([1, 1, 2, 2, 3, 4], 1, [1, 1, 2, 2, 4, 9], degree=1, included=[1] * 5 + [0])
    assert curve.outcome.tolist() == [0, 0, 0, 0, outcome.BEYOND_OTHERS, outcome.OUTSIDE_CURVE]
    linked = stats.link_fit([1, 2], 1, ["A", "B"], [1, 2], 1, ["A", "B"], linking_labs=["a"])
    assert linked.outcome.tolist() == [outcome.ALONE, 0]
    for fit in (joint, curve, linked):
        assert np.array_equal(np.isnan(fit.en), fit.outcome != 0)


def test_a_curve_that_does_not_settle_has_no_figures():
    """The corners of a near square, equally uncertain in both axes, favour hardly any direction."""
    fit = stats.curve_fit([0, 1, 0.002, 1.001], 0.1, [0, 0, 1, 1], degree=1, u_t=0.1)
    assert set(fit.outcome) == {stats.Outcome.NOT_CONVERGED}
    assert np.isnan([*fit.x_ref, *fit.coefficients]).all()


def test_a_fit_without_a_constant_term_has_weights_that_need_not_add_up_to_one():
    """A line through zero at t = 1 and 2 has the slope (x₁ + 2·x₂)/5, so h is 1/5 and 4/5 on the diagonal."""
    x, design, covariance = np.array([[1.0, 3.0]]), np.array([[[1.0], [2.0]]]), np.eye(2)[None]
    fit = fit_linear(x, design, covariance, included=np.ones((1, 2), dtype=bool))
    assert fit.coefficients.item() == pytest.approx(7 / 5)
    assert fit.deviations(np.array([[0, 1]]), covariance).rest[0] == pytest.approx([4 / 5, 1 / 5])


def test_stated_weights_move_the_fit_but_not_its_chi_squared():
    x, design, covariance = np.array([[0.0, 4.0]]), np.ones((1, 2, 1)), np.eye(2)[None]
    fit = fit_linear(x, design, covariance, np.ones((1, 2), dtype=bool), weights=np.array([[3.0, 1.0]]))
    assert fit.coefficients.item() == pytest.approx(1)
    assert fit.coefficient_covariance.item() == pytest.approx((9 + 1) / 16)
    assert fit.test.chi2.item() == pytest.approx(8)


def _link(**changes):
    given = {"x": [1, 2], "u": 1, "labs": ["A", "B"], "parent_x": [1], "parent_u": 1, "parent_labs": ["A"]}
    return stats.link_fit(**given | changes)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: stats.joint_fit([1, np.nan], 1, ["a", "a"], ["A", "B"]), "`x` must be finite"),
        (lambda: stats.joint_fit([1, 2], 0, ["a", "a"], ["A", "B"]), "`u` must be positive"),
        (lambda: stats.joint_fit([1, 2], [1, 1, 1], ["a", "a"], ["A", "B"]), "`u` has the shape"),
        (lambda: stats.joint_fit([1, 2], 1, ["a"], ["A", "B"]), "artefacts"),
        (lambda: stats.joint_fit([1, 2], 1, ["a", "a"], "AB"), "labs"),
        (lambda: stats.joint_fit([1, 2], 1, ["a", "a"], ["A", "B"], lab_correlation=1), "lab_correlation"),
        (lambda: stats.joint_fit([1, 2], 1, ["a", "a"], ["A", "B"], included=False), "no result"),
        (lambda: stats.joint_fit([1, 2], 1, ["a", "a"], ["A", "B"], included=["no", "yes"]), "included"),
        (lambda: stats.curve_fit(np.ones(2001), 1, np.arange(2001)), "limit of 2000"),
        (lambda: stats.curve_fit([1, 2, 3], 1, [1, 2, 2]), "3 distinct"),
        (lambda: stats.curve_fit([1, 2, 3], 1, [1, 2, 3], degree=1.5), "degree"),
        (lambda: stats.curve_fit([1, 2, 3], 1, [1, 2, 3], scale="Log"), "scale"),
        (lambda: stats.curve_fit([1, 2, 3], 1, [0, 2, 3], scale="log"), "`t` must be positive"),
        (lambda: stats.curve_fit([1, 2, 3], 1, [1, 2, 3], u_t=-1), "u_t"),
        (lambda: stats.curve_fit([1, 2, 3], 1, [1, 2, 3], lab_correlation=0.5), "needs `labs`"),
        (lambda: _link(scale="ratio"), "scale"),
        (lambda: _link(parent_labs=["Z"]), "in both"),
        (lambda: _link(linking_labs=["B"]), "'B' of `linking_labs`"),
        (lambda: _link(given=0), "pair"),
        (lambda: _link(given=(0, -1)), "given"),
        (lambda: _link(parent_x=[[1], [2]]), "same number"),
    ],
)
def test_a_meaningless_argument_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()

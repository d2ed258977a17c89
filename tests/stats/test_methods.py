import mpmath
import numpy as np
import pytest
from pytest import approx

from kcstats import stats
from tests.stats import slow


@pytest.mark.parametrize("correlated", [False, True])
def test_reml_finds_the_global_maximum(correlated):
    random, n = np.random.default_rng(7), 5
    u = np.exp(random.normal(0, 1.8, (300, n)))
    x = random.standard_t(1.5, u.shape) * u
    correlation = slow.random_correlation(random, n) if correlated else np.eye(n)
    tau = stats.reference_value(x, u, method="reml", correlation=correlation if correlated else None).tau
    grid, several_peaks = np.r_[0, np.geomspace(1e-7, 1e8, 1500)], 0
    for values, each, found in zip(x, u, tau, strict=True):
        deviance = slow.restricted_deviance(values, correlation * np.outer(each, each), np.r_[found**2, grid])
        assert deviance[0] <= deviance[1:].min() + 1e-7
        slope = np.diff(deviance[1:])
        several_peaks += (np.diff(np.sign(slope[np.abs(slope) > 1e-6])) < 0).any()
    assert several_peaks >= 10


def test_mandel_paule_and_dersimonian_laird_with_correlations_and_exclusions():
    random = np.random.default_rng(8)
    x, u, correlation = random.normal(0, 5, 7), random.uniform(0.5, 2, 7), slow.random_correlation(random, 7)
    included = np.array([1, 1, 0, 1, 1, 1, 0], dtype=bool)
    covariance = (correlation * np.outer(u, u))[np.ix_(included, included)]
    paule, laird = (
        stats.reference_value(x, u, method=method, correlation=correlation, included=included)
        for method in ("mandel_paule", "dersimonian_laird")
    )
    mean, variance, q = slow.least_squares(x[included], covariance + paule.tau**2 * np.eye(5))
    assert (paule.x_ref, paule.u_ref**2, 4) == approx((mean, variance, q), rel=1e-10)
    inverse = np.linalg.inv(covariance)
    trace = np.trace(inverse - np.outer(inverse.sum(0), inverse.sum(0)) / inverse.sum())
    assert laird.tau**2 == approx((slow.least_squares(x[included], covariance)[2] - 4) / trace, rel=1e-10)


@pytest.mark.parametrize("r", [None, 0.2])
def test_a_lab_with_all_the_weight_keeps_its_digits(r):
    x, u = [1e12 + 3, 1e12 + 1, 1e12 + 5.5], [1e-9, 1, 2]
    correlation = np.eye(3)
    correlation[1, 2] = correlation[2, 1] = r or 0
    with mpmath.workdps(60):
        covariance = mpmath.matrix(
            [[mpmath.mpf(u[i]) * u[j] * correlation[i, j] for j in range(3)] for i in range(3)]
        )
        pull = covariance**-1 * mpmath.ones(3, 1)
        d = x[0] - sum(p * value for p, value in zip(pull, x, strict=True)) / sum(pull)
        u_d = mpmath.sqrt(covariance[0, 0] - 1 / sum(pull))
    found = stats.degrees_of_equivalence(x, u, correlation=correlation if r else None)
    assert (found.d[0], found.u_d[0]) == approx((float(d), float(u_d)), rel=1e-9, abs=0)


def test_cutoff_and_set_weights():
    cut = stats.reference_value([0, 3, 6], [0.1, 1, 2], cutoff=1)
    assert (cut.x_ref, cut.u_ref) == approx((2, np.linalg.norm(np.array([0.1, 1, 0.5]) / 2.25)))
    given = stats.degrees_of_equivalence([0, 4], [1, 2], weights=[3, 1])
    assert given.d == approx([-1, 3])
    assert given.u_d == approx([0.25 * 5**0.5, 0.75 * 5**0.5])


def test_a_reference_lab_is_not_tested_itself():
    found = stats.degrees_of_equivalence([1, 4], [3, 4], method="lab", lab=0)
    assert found.u_d.tolist() == [0, 5]
    assert np.isnan(found.en[0])


def test_monte_carlo_median_against_order_statistics():
    # The median of three standard normals has the variance 1 − √3/π, and the covariance 1/3 with each.
    variance = 1 - 3**0.5 / np.pi
    reference = stats.reference_value([5, 5, 5], 1, method="monte_carlo_median")
    assert (reference.x_ref, reference.u_ref**2) == approx((5, variance), abs=0.008)
    assert stats.degrees_of_equivalence([5, 5, 5], 1, method="monte_carlo_median").u_d ** 2 == approx(
        [1 / 3 + variance] * 3, rel=0.02
    )


def test_monte_carlo_median_draws_correlated_results():
    found = stats.reference_value([0, 0], 1, method="monte_carlo_median", correlation=[[1, 0.8], [0.8, 1]])
    assert found.u_ref == approx(0.9**0.5, rel=0.01)


def test_corrections_against_the_explicit_jacobian():
    """CCM.FF-K5.a eq. 24 to 26, and its eq. 27 where that applies."""
    random, n = np.random.default_rng(9), 4
    u = random.uniform(1, 2, n)
    u_random = u * random.uniform(0.2, 0.9, n)
    for correlation, u_ts in ((np.eye(n), 0), (slow.random_correlation(random, n), 0.7)):
        own = correlation * np.outer(u, u)
        pull = np.linalg.solve(own + u_ts**2 * np.eye(n), np.ones(n))
        weights, lasting = pull / pull.sum(), own - np.diag(u_random**2)
        jacobian = np.hstack([weights - np.eye(n), np.eye(n)])
        expected = jacobian @ np.block([[own + u_ts**2 * np.eye(n), lasting], [lasting, own]]) @ jacobian.T
        assert stats.correction_covariance(
            u, u_random, weights, u_ts=u_ts, correlation=correlation
        ) == approx(expected)
    r, v_ref = 1 - (u_random / u) ** 2, 1 / (u**-2).sum()
    equation_27 = (r[:, None] + r - 1) * v_ref + np.diag(2 * (1 - r) * u**2)
    assert stats.correction_covariance(u, u_random, v_ref / u**2) == approx(equation_27)


def test_bilateral_arrays_and_consistency():
    arrays = stats.bilateral([0, 5], [3, 4])
    assert arrays.d[1, 0] == 5
    assert arrays.u_d[0, 1] == 5
    assert arrays.en[0, 1] == -0.5
    assert arrays.qdc[0, 1] < arrays.qdc[1, 0]
    assert stats.consistency([0, 5], [3, 4]).chi2 == approx(1)
    assert stats.en_total([0, 2]) == approx(0.1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"u": [1, 0]}, "positive"),
        ({"u": 1, "method": "remel"}, "Did you mean 'reml'"),
        ({"u": 1, "correlation": [[1, 1], [1, 1]]}, "positive definite"),
        ({"u": 1, "method": "lab"}, "needs the argument"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        stats.reference_value([1, 2], **arguments)

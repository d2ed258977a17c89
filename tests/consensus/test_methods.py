"""The simple methods, the bootstraps and the tree, against calculations straight from their definitions."""

from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy import stats as scipy_stats

from kcstats import stats
from kcstats.stats.arrays import reference_and_equivalence
from kcstats.stats.consensus.tree import leaf
from kcstats.stats.methods import METHODS
from tests.stats import slow

X = np.array([34.3, 32.9, 34.5, 32.4, 31.9, 35.8])
U = np.array([1.0, 0.7, 0.8, 0.3, 0.4, 0.4])
DOF = np.array([60, 4, 18, 2, 13, np.inf])
OWN_DISTRIBUTION = [name for name, method in METHODS.items() if "dof" in method.needs]


@pytest.mark.parametrize("correlated", [False, True])
def test_maximum_likelihood_finds_the_global_maximum(correlated):
    random, n = np.random.default_rng(7), 4
    u = np.exp(random.normal(0, 1.8, (150, n)))
    x = random.standard_t(1.5, u.shape) * u
    correlation = slow.random_correlation(random, n) if correlated else np.eye(n)
    found = stats.reference_value(
        x, u, method="maximum_likelihood", correlation=correlation if correlated else None
    )
    several_peaks = 0
    for values, each, tau in zip(x, u, found.tau, strict=True):
        t, covariance = np.r_[tau**2, 0, np.geomspace(1e-7, 1e8, 600)], correlation * np.outer(each, each)
        precision = np.linalg.inv(covariance + t[:, None, None] * np.eye(n)).sum(axis=(1, 2))
        deviance = slow.restricted_deviance(values, covariance, t) - np.log(precision)
        assert deviance[0] <= deviance[1:].min() + 1e-7
        slope = np.diff(deviance[1:])
        several_peaks += (np.diff(np.sign(slope[np.abs(slope) > 1e-6])) < 0).any()
    assert several_peaks >= 10


@pytest.mark.parametrize("n", [2, 4, 9, 30])
def test_algorithm_a_against_its_plain_iteration(n):
    x = np.random.default_rng(n).standard_t(1, (200, n))
    mean = np.median(x, axis=1, keepdims=True)
    s = 1.483 * np.median(np.abs(x - mean), axis=1, keepdims=True)
    for _ in range(1500):
        clipped = np.clip(x, mean - 1.5 * s, mean + 1.5 * s)
        mean, s = clipped.mean(axis=1, keepdims=True), 1.134 * clipped.std(axis=1, ddof=1, keepdims=True)
    found = stats.reference_value(x, 1, method="algorithm_a")
    assert found.x_ref == approx(mean[:, 0], abs=1e-7)
    assert found.u_ref == approx(1.25 * s[:, 0] / n**0.5, rel=1e-7)
    assert stats.reference_value([1, 1, 2], 1, method="algorithm_a").outcome == stats.Outcome.ZERO_MAD


def test_the_medians_uncertainties():
    found = [
        stats.reference_value([0, 1, 3, 5, 9], 1, method="median", median_uncertainty=choice).u_ref
        for choice in ("normal", "muller", "plain")
    ]
    assert found == approx([(np.pi / 10) ** 0.5 * 1.4826 * 2, 1.858, 1.4826 * 2 / 5**0.5])


def test_knapp_hartung_with_correlations():
    correlation = slow.random_correlation(np.random.default_rng(1), 6)
    covariance, options = (
        correlation * np.outer(U, U),
        {"correlation": correlation, "method": "maximum_likelihood"},
    )
    found = stats.reference_value(X, U, reference_uncertainty="knapp_hartung", **options)
    labs = stats.degrees_of_equivalence(X, U, reference_uncertainty="knapp_hartung", **options)
    _, variance, q = slow.least_squares(X, covariance + found.tau**2 * np.eye(6))
    assert q > 5
    assert found.u_ref**2 == approx(variance * q / 5)
    assert found.half_width95 == approx(2.570582 * found.u_ref)
    assert labs.u_d**2 == approx(U**2 - 2 * covariance @ labs.weight + found.u_ref**2)


def moments_fit(x, u):
    a = u**-2
    s1 = a.sum(-1, keepdims=True)
    q = (a * (x - (a * x).sum(-1, keepdims=True) / s1) ** 2).sum(-1, keepdims=True)
    c = s1 - (a * a).sum(-1, keepdims=True) / s1
    a = 1 / (u**2 + np.maximum((q - x.shape[-1] + 1) / c, 0))
    return (a * x).sum(-1) / a.sum(-1), q, c


@pytest.mark.parametrize("dark", [False, True])
def test_the_bootstrap_of_dersimonian_laird(dark):
    """Against 100,000 draws by the textbook's formulas. The product's 5,000 have an error of 1 to 2 %."""
    random, x, u, draws = np.random.default_rng(0), X[:5], U[:5], 100_000
    x_ref, q, c = moments_fit(x, u)
    s1, s2, s3 = ((u ** (-2 * r)).sum() for r in (1, 2, 3))
    t = (q - 4) / c
    v = 8 + 4 * c * t + 2 * (s2 - 2 * s3 / s1 + s2**2 / s1**2) * t**2
    tau2 = np.maximum(random.gamma(q**2 / v, v / q, (draws, 1)) - 4, 0) / c
    drawn_u = u * np.sqrt(DOF[:5] / random.chisquare(DOF[:5], (draws, 5)))
    with_dark, without = random.normal(x_ref, np.sqrt(u**2 + tau2)), random.normal(x_ref, u, (draws, 5))
    drawn = with_dark if dark else without
    means, refits = moments_fit(with_dark, drawn_u)[0], moments_fit(drawn, drawn_u)[0]
    excluded = refits - random.normal(x_ref, np.sqrt(U[5] ** 2 + dark * t), draws)
    d = np.column_stack([drawn - refits[:, None], excluded])

    options = {"method": "dersimonian_laird", "reference_uncertainty": "bootstrap", "dof": DOF}
    options["included"] = np.arange(6) < 5
    found, labs = (
        stats.reference_value(X, U, **options),
        stats.degrees_of_equivalence(X, U, tau_in_doe=dark, **options),
    )
    assert (found.x_ref, found.tau**2) == approx((x_ref, t[0]))
    assert (found.u_ref, found.half_width95) == approx(
        (means.std(), np.quantile(np.abs(means - x_ref), 0.95)), rel=0.05
    )
    assert labs.u_d == approx(d.std(axis=0), rel=0.05)
    assert labs.half_width95 == approx(np.quantile(np.abs(d), 0.95, axis=0), rel=0.05)
    assert labs.weight == approx(np.r_[1 / (u**2 + t) / (1 / (u**2 + t)).sum(), 0])


def test_the_weighted_median_splits_an_exact_half():
    x, u = [[1, 2, 4, 8], [1, 2, 4, 8], [1, 2, 4, 8]], [[0.3] * 4, [1, 1, 1, 0.1], [0.1, 1, 1, 0.1]]
    assert stats.reference_value(x, u, method="weighted_median").x_ref.tolist() == [3, 8, 3]


@pytest.mark.parametrize("n", [6, 40])
def test_the_bootstrap_of_the_weighted_median(n):
    random, draws = np.random.default_rng(n), 30_000
    x, u, dof = random.normal(size=n), random.uniform(0.7, 1.4, n), random.choice([2, 9], n)
    if n < 15:
        scale = 2**0.5 * (dof + 1) * u / random.chisquare(2 * dof + 2, (draws, n))
        drawn = random.laplace(x, scale)
    else:
        picks = random.integers(n, size=(draws, n))
        drawn, scale = x[picks], u[picks]
    medians = np.quantile(drawn, 0.5, axis=1, weights=scale**-2, method="inverted_cdf")
    found, labs = reference_and_equivalence(x, u, "weighted_median", dof=dof)
    assert found.x_ref == approx(np.quantile(x, 0.5, weights=u**-2, method="inverted_cdf"), abs=1e-15)
    assert np.mean(np.abs(medians - found.x_ref) <= found.u_ref + 1e-12) > 0.6827 - 0.02
    assert np.mean(np.abs(medians - found.x_ref) < found.u_ref - 1e-12) < 0.6827 + 0.02
    errors = (found.x_ref - medians)[:, None] + random.normal(0, u, (draws, n))
    assert labs.u_d == approx(errors.std(axis=0), rel=0.03)
    assert labs.half_width95 == approx(np.quantile(np.abs(errors), 0.95, axis=0), rel=0.03)


def test_a_weighted_median_that_never_moves_is_not_assessed():
    x, u = np.r_[np.arange(15), 7, 7], np.r_[np.ones(15), 0.01, 0.01]
    assert stats.reference_value(x, u, method="weighted_median").outcome == stats.Outcome.NO_SPREAD


SKEWED = np.array([2.01, 2.02, 2.04, 2.05, 2.07, 2.1, 2.12, 2.15, 2.6, 2.9, 3.3, 3.9, 4.2])
LEAVES = {
    "dersimonian_laird": (X, 3 * U),
    "weighted_median": (np.array([0, 0.04, -0.03, 0.07, -0.06, 0.02, 0.01, 2.9]), np.ones(8)),
    "hierarchical_gauss": (X, U),
    "hierarchical_laplace": (np.array([0, 0.4, -0.3, 0.7, -0.6, 0.2, 0.1, 19, -22]), np.ones(9)),
    "hierarchical_skew": (SKEWED, np.full(13, 0.06)),
}


def skewness(x):
    return abs(x.mean() - np.median(x)) / np.abs(x - np.median(x)).mean()


@pytest.mark.parametrize("name", LEAVES)
def test_each_leaf_of_the_tree(name):
    x, u = LEAVES[name]
    found, labs = reference_and_equivalence(x, u, "decision_tree")
    signs = product([-1, 1], repeat=len(x))
    as_skew = [skewness(sign * (x - x.mean())) >= skewness(x) * (1 - 1e-9) for sign in signs]
    assert found.tree.leaf == name
    assert found.tree.p_symmetry == np.mean(as_skew)
    assert found.tree.p_normal == approx(scipy_stats.shapiro((x - np.median(x)) / u).pvalue)
    direct = stats.reference_value(x, u, method=name)
    assert (found.x_ref, found.u_ref) == approx((direct.x_ref, direct.u_ref), rel=1e-12)
    bootstrap = {"reference_uncertainty": "bootstrap"} if name == "dersimonian_laird" else {}
    assert labs.u_d.tolist() == stats.degrees_of_equivalence(x, u, method=name, **bootstrap).u_d.tolist()


def test_the_symmetry_test_draws_signs_for_many_labs():
    random = np.random.default_rng(2)
    x = random.gamma(4, size=20)
    drawn = [skewness(sign * (x - x.mean())) for sign in random.choice([-1, 1], (4000, 20))]
    found = stats.reference_value(x, 5, method="decision_tree").tree.p_symmetry
    assert found == approx(np.mean(np.array(drawn) >= skewness(x)), abs=0.03)


def test_a_test_that_cannot_be_computed_does_not_reject():
    found = stats.reference_value([4, 4, 4], [1, 2, 2], method="decision_tree")
    assert found.tree.leaf == "dersimonian_laird"
    assert found.x_ref == 4
    assert found.u_ref == approx(1.5**-0.5)
    assert np.isnan([found.tree.p_normal, found.tree.p_symmetry]).all()
    assert leaf(0.05, None, np.nan) == "hierarchical_gauss"
    assert leaf(0.10, 0.001, 0.05) == "dersimonian_laird"


@pytest.mark.parametrize("method", [*OWN_DISTRIBUTION, "bootstrap"])
def test_three_independent_results_are_needed(method):
    options = {"method": method}
    if method == "bootstrap":
        options = {"method": "dersimonian_laird", "reference_uncertainty": method}
    correlation = np.tile(np.eye(4), (4, 1, 1))
    correlation[2:, 0, 3] = correlation[2:, 3, 0] = 0.5
    included = np.arange(4) < np.array([[0], [2], [3], [4]])
    found = stats.reference_value(
        np.tile(X[:4], (4, 1)), 1, included=included, correlation=correlation, **options
    )
    names = [stats.Outcome(outcome).name for outcome in found.outcome]
    assert names == ["NONE_INCLUDED", "NEEDS_THREE", "CORRELATED", "CORRELATED"]
    assert np.isnan(found.x_ref).all()


def figures(x, u, method, **options):
    found, labs = reference_and_equivalence(x, u, method, **options)
    return np.column_stack([found.u_ref, found.half_width95, labs.d, labs.u_d, labs.half_width95])


NEW = [*OWN_DISTRIBUTION, "maximum_likelihood", "algorithm_a"]


@pytest.mark.parametrize("method", [*NEW, "weighted_mean", "dersimonian_laird", "mandel_paule", "reml"])
def test_the_same_bits_in_any_batch(method):
    random, count = np.random.default_rng(4), 3 if method == "hierarchical_skew" else 37
    x, u = random.standard_t(3, (count, 9)), random.uniform(0.3, 1.5, (count, 9))
    whole = figures(x, u, method)
    for part in (slice(0, 1), slice(1, 3), slice(-1, None)):
        assert figures(x[part], u[part], method).tolist() == whole[part].tolist()


@pytest.mark.parametrize("method", NEW)
def test_the_figures_do_not_depend_on_unit_or_offset(method):
    x = np.round(X[None] * 64) / 64  # exact beside the offset
    options = {"dof": [np.inf] * 5 + [4]} if method in OWN_DISTRIBUTION else {}
    plain = figures(x, U, method, **options)
    assert figures(x + 1e12, U, method, **options) == approx(plain, rel=1e-9)
    for unit in (3e-58, 7e55):
        assert figures(x * unit, U * unit, method, **options) / unit == approx(plain, rel=1e-6)

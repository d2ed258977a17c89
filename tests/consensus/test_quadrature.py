"""The hierarchical models against a slow quadrature, within the accuracy that the manual states."""

import numpy as np
import pytest
from pytest import approx

from kcstats import stats
from kcstats.stats.arrays import reference_and_equivalence
from kcstats.stats.consensus import quadrature
from kcstats.stats.consensus.models import Laplace
from kcstats.stats.consensus.tree import portrait
from tests.consensus import slow

INF = np.inf
_random = np.random.default_rng(3)
_u = _random.uniform(0.5, 2, 100)
# x, u, dof, prior
CASES = {
    "three labs": ([0, 1, 7], [1, 0.5, 1.5], INF, "flat"),
    "a hundred labs": (_random.normal(size=100) * np.hypot(_u, 1), _u, INF, "flat"),
    "far outlier": ([0, 1, -0.5, 0.3, 0.8, -1.2, 3000], [1, 0.5, 1.5, 0.4, 1, 2, 1], INF, "flat"),
    "far beyond their u": ([0, 130, -90, 40, 310], [1, 0.5, 1.5, 0.4, 1], INF, "nist"),
    "unequal u": ([0, 0.002, 4, -9, 60, 1300], [0.003, 0.01, 5, 7, 70, 200], INF, "flat"),
    "no MAD": ([5, 5, 5, 5, 6, 3], [1, 2, 1, 1, 0.5, 1], INF, "flat"),
    "tiny dof": ([0, 1, -0.5, 2], [1, 0.5, 1.5, 0.4], [0.5, INF, INF, 1], "flat"),
    "outlier of few dof": (
        [40, 0, 1, -0.5, 0.3, 0.8],
        [1, 1, 0.5, 1.5, 0.4, 1],
        [3, 200] + [INF] * 4,
        "nist",
    ),
}


def assert_agrees(x, u, method, expected, tolerance, **options):
    found, labs = reference_and_equivalence(x, u, method, **options)
    assert (found.x_ref, found.u_ref, found.tau) == approx(
        (expected.x_ref, expected.u_ref, expected.tau), abs=tolerance * expected.u_ref
    )
    assert found.half_width95 == approx(expected.half_width95, rel=tolerance)
    compared = len(expected.u_d)
    assert labs.u_d[:compared] == approx(expected.u_d, rel=tolerance)
    assert labs.half_width95[:compared] == approx(expected.d_half_width95, rel=tolerance)


def arrays(x, u, dof):
    return np.broadcast_arrays(*(np.asarray(each, dtype=float) for each in (x, u, dof)))


@pytest.mark.parametrize("shape", ["gauss", "laplace"])
@pytest.mark.parametrize(
    ("name", "dark"), [*((name, False) for name in CASES), ("three labs", True), ("outlier of few dof", True)]
)
def test_against_a_slow_quadrature(name, shape, dark):
    *results, prior = CASES[name]
    x, u, dof = arrays(*results)
    expected = slow.symmetric(x, u, dof, shape, prior, dark, labs=[0] if dark else [0, 1])
    assert_agrees(x, u, f"hierarchical_{shape}", expected, 0.005, dof=dof, prior=prior, tau_in_doe=dark)


@pytest.mark.parametrize(
    ("results", "prior", "mu", "tau"),
    [
        (
            ([0, 1, 7], [1, 0.5, 1.5], INF),
            "flat",
            1 + np.sinh(np.linspace(-8, 8, 70)),
            0.7 * np.sinh(np.linspace(0, 8, 37)),
        ),
        (
            ([9, 0, 1, -0.5, 0.3], [1, 1, 0.5, 1.5, 0.4], [6, INF, INF, INF, INF]),
            "nist",
            0.5 + 0.6 * np.sinh(np.linspace(-4, 4.2, 40)),
            0.4 * np.sinh(np.linspace(0, 5.2, 21)),
        ),
    ],
)
def test_the_skew_model_against_a_slow_quadrature(results, prior, mu, tau):
    x, u, dof = arrays(*results)
    for dark, expected in zip((False, True), slow.skew(x, u, dof, mu, tau, prior, 200_000), strict=True):
        assert_agrees(x, u, "hierarchical_skew", expected, 0.02, dof=dof, prior=prior, tau_in_doe=dark)


def test_the_skew_model_mirrors_with_its_values():
    x = np.exp(np.random.default_rng(0).normal(size=30))
    up, down = (stats.reference_value(side * x, 0.2, method="hierarchical_skew") for side in (1, -1))
    assert (down.x_ref, down.u_ref, down.tau) == approx((-up.x_ref, up.u_ref, up.tau), abs=0.02 * up.u_ref)
    assert up.x_ref > np.median(x)


def test_a_spike_at_a_precise_pair_is_not_missed():
    """The pair agrees to 1e-4 and holds much of the mass, where the others would put no node."""
    x, u = np.array([2.0, 2.0001, 0, -1, 0.5, -0.3]), np.array([1e-4, 1e-4, 1, 1, 1, 1])
    expected = slow.symmetric(x, u, np.full(6, INF), "laplace", labs=[0])
    assert_agrees(x, u, "hierarchical_laplace", expected, 0.005)


def test_a_point_that_does_not_converge_is_not_assessed_and_costs_the_others_nothing(monkeypatch):
    x = [[0, 1, -0.5, 0.3, 0.8], [0, 130, -90, 40, 310]]  # the second has kinks, which need more nodes
    sound = stats.reference_value(x, 1, method="hierarchical_laplace")
    monkeypatch.setattr(quadrature, "MOST_PASSES", 1)
    found = stats.reference_value(x, 1, method="hierarchical_laplace")
    assert sound.outcome.tolist() == [0, 0]
    assert found.outcome.tolist() == [0, stats.Outcome.NOT_CONVERGED]
    assert found.x_ref[0] == sound.x_ref[0]
    assert np.isnan([found.x_ref[1], found.u_ref[1], found.tau[1], found.half_width95[1]]).all()


@pytest.mark.parametrize("shape", ["gauss", "laplace", "skew"])
def test_scales_that_no_grid_spans_are_not_assessed(shape):
    found = stats.reference_value([[0, 1e-300, 2e-300], [0, 1, 1e100]], 1, method=f"hierarchical_{shape}")
    assert found.outcome.tolist() == [stats.Outcome.NOT_CONVERGED] * 2


def test_the_checks_mend_a_first_grid_that_is_too_coarse(monkeypatch):
    x, u, *_ = CASES["far outlier"]
    fine = stats.reference_value(x, u, method="hierarchical_laplace")
    monkeypatch.setattr(Laplace, "coarseness", 5)
    found = stats.reference_value(x, u, method="hierarchical_laplace")
    assert (found.x_ref, found.u_ref) == approx((fine.x_ref, fine.u_ref), abs=0.005 * fine.u_ref)


@pytest.mark.parametrize("method", ["hierarchical_gauss", "hierarchical_laplace", "hierarchical_skew"])
def test_the_drawn_densities_have_the_stated_figures(method):
    x, u = 1000 + np.array([0, 13, -9, 4, 31, 8, 2, -3]), np.full(8, 5.0)
    found = portrait(x, u, method=method, key=("c", "", "", "1"))
    reference = stats.reference_value(x, u, method=method)
    assert found.x_ref == reference.x_ref
    assert found.u_ref == reference.u_ref
    assert found.tau == reference.tau

    def mass(curve, low, high):
        at = np.linspace(low, high, 500)
        return np.trapezoid(np.interp(at, curve.at, curve.density, left=0), at)

    width = found.half_width95
    assert mass(found.value, found.x_ref - width, found.x_ref + width) == approx(0.95, abs=0.005)
    assert mass(found.dark, 0, found.tau) == approx(0.5, abs=0.005)
    assert found.with_dark.u_d == approx(
        stats.degrees_of_equivalence(x, u, method=method, tau_in_doe=True).u_d
    )
    assert (found.with_dark.half_width95 > found.without_dark.half_width95).all()

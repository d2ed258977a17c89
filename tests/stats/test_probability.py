import mpmath
import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm, t

from kcstats import stats


@pytest.mark.parametrize("level", [0.001, 0.35, 0.5, 0.68, 0.95, 0.999999])
def test_qde_is_exact_to_1e_9(level):
    deviations = [0, 1e-4, 0.0333, 0.41, 1.777, 3.3, 8.9, 9.5, 1e4]
    with mpmath.workdps(40):
        for d, found in zip(deviations, stats.qde(deviations, 1, level=level), strict=True):
            exact = mpmath.findroot(
                lambda h, d=d: mpmath.ncdf(h - d) - mpmath.ncdf(-h - d) - level, (0, d + 6), solver="bisect"
            )
            assert found == approx(float(exact), rel=1e-9)


def test_no_spread_gives_all_half_or_nothing():
    assert stats.qdc([1, 2, -3], 0, 2).tolist() == [1, 0.5, 0]
    assert stats.qde(-3, 0) == 3


# Level and maximum error in %, as printed. At 0.95 the paper prints 0.5, but its own coefficients give 0.74.
TABLE_A1 = {
    0.995: "0.2",
    0.95: "0.74",
    0.9: "0.8",
    0.85: "1",
    0.8: "1",
    0.75: "2",
    0.7: "2",
    0.68: "3",
    0.65: "3",
    0.6: "4",
    0.55: "5",
    0.5: "6",
    0.45: "8",
    0.4: "11",
}


@pytest.mark.parametrize(("level", "printed"), TABLE_A1.items())
def test_steele_table_a1(level, printed):
    d = np.linspace(0, 6, 1201)
    worst = 100 * np.abs(stats.qde_approximation(d, 1, level=level) / stats.qde(d, 1, level=level) - 1).max()
    assert f"{worst:.{len(printed.partition('.')[2])}f}" == printed


def test_steele_equation_4_gives_his_table_2():
    assert stats.qde_approximation(-0.22, 0.23 / 2) == approx(0.41, abs=0.005)


def test_steele_two_equal_labs_reach_84_percent_at_most():
    assert stats.qdc(0, 2**0.5, 2) == approx(0.84, abs=0.005)


def test_student_t_inverts_its_own_mass():
    width = stats.qde([0.0, 1.5], 2.0, dof=[4, 7])
    assert width[0] == approx(2 * t.ppf(0.975, 4), rel=1e-9)
    assert t.cdf((width[1] - 1.5) / 2, 7) - t.cdf((-width[1] - 1.5) / 2, 7) == approx(0.95, abs=1e-10)


@pytest.mark.parametrize("rho", [1, 1.0001, 1.3, 5**0.5, 9, 1e3])
def test_power_loss_is_the_maximum_over_all_biases(rho):
    bias, z = np.linspace(0, 12, 600_001), norm.ppf(0.975)
    loss = norm.cdf(bias - z) + norm.cdf(-bias - z) - norm.cdf(bias / rho - z) - norm.cdf(-bias / rho - z)
    assert stats.power_loss(rho) == approx(loss.max(), abs=1e-9)


def test_levels_outside_their_range_are_refused():
    with pytest.raises(ValueError, match="between 0 and 1"):
        stats.qde(1, 1, level=95)
    with pytest.raises(ValueError, match=r"Table A\.1"):
        stats.qde_approximation(1, 1, level=0.99)

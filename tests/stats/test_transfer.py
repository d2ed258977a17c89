import numpy as np
import pytest
from pytest import approx
from scipy.stats import linregress

from kcstats import stats


def test_drift_is_s_from_five_calibrations_and_a_range_below():
    found = stats.drift([1, 2, 3, 4, 5, 10, 13, 11, 7], points=[0] * 5 + [1] * 3 + [2])
    assert found.u_random[:2] == approx([2.5**0.5, 3 / 12**0.5])
    assert np.isnan(found.u_random[2])


def test_the_drift_line_is_the_least_squares_one():
    times = np.array([0, 30, 70, 95, 140, 200.0]) + 19000
    values = 1e6 + 0.01 * times + np.random.default_rng(0).normal(0, 0.05, 6)
    found, expected = stats.drift(values, times=times), linregress(times, values)
    assert (found.slope[0], found.u_slope[0]) == approx((expected.slope, expected.stderr), rel=1e-6)


def simulated(truth, runs, facilities=4000):
    random, shape = np.random.default_rng(1), (facilities, 3, runs)
    facility, one, two = (random.normal(0, s, shape) for s in truth)
    group, point, _ = np.indices(shape)
    return stats.reproducibility(
        (facility + one + point).ravel(),
        (facility + two - point).ravel(),
        points=point.ravel(),
        groups=group.ravel(),
    )


@pytest.mark.parametrize("truth", [(1, 1, 1), (0.3, 1, 1.5), (2, 0.5, 1), (1, 0.2, 3)])
@pytest.mark.parametrize("runs", [4, 12])
def test_the_recommended_limits_cover_as_often_as_they_claim(truth, runs):
    found = simulated(truth, runs)
    assert (found.dof == 3 * runs - 3).all()
    assert ((found.lower <= truth) & (truth <= found.upper)).mean(axis=0) == approx([0.95] * 3, abs=0.015)


def test_the_reports_own_limits_cover_far_less():
    found = simulated((0.3, 1, 1.5), 12)
    assert ((found.chi2_lower[:, 0] <= 0.3) & (found.chi2_upper[:, 0] >= 0.3)).mean() < 0.5
    assert found.negative[:, 0].any()
    assert (found.s[found.negative] == 0).all()


def test_reproducibility_is_equations_9_and_10():
    one, two = np.random.default_rng(2).normal(size=(2, 30)) + np.random.default_rng(3).normal(size=30)
    facility = (np.var(one + two, ddof=1) - np.var(one - two, ddof=1)) / 4
    assert stats.reproducibility(one, two).s[0] ** 2 == approx(
        [facility, np.var(one, ddof=1) - facility, np.var(two, ddof=1) - facility]
    )


def test_plan_gives_table_2_of_the_k5a_report():
    found = stats.plan([0.075, 0.1], [0, 0.03])
    assert 2 * found.u_d == approx(np.array([[0.090, 0.160], [0.099, 0.165]]), abs=0.0005)
    assert 2 * found.u_ref[:, 0] == approx([0.120, 0.128], abs=0.0005)


def test_plan_gives_wrights_limits():
    found = stats.plan([1, 1], 2)
    assert found.power_loss[0, 0] == approx(0.5955, abs=5e-5)
    assert found.max_u_ts_b[0] == 2
    assert 2 < found.max_u_ts_c[0] < 2.05  # "about 0.6" at a ratio of 2
    assert 6 < found.max_u_ts_d[0] < 6.1  # inconclusive "for all ratios greater than 6"
    assert np.isnan(stats.plan([1, 1], u_repeat=5).max_u_ts_c).all()

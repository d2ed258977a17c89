import numpy as np
import polars as pl
import pytest

import kcstats
from kcstats import stats
from tests.stats import slow

METHOD = "largest_consistent_subset"


@pytest.mark.parametrize("kind", ["independent", "ties", "correlated"])
@pytest.mark.parametrize("n", [2, 3, 5, 8])
def test_equals_enumeration(n, kind):
    random, points = np.random.default_rng(n), 120
    u = np.exp(random.normal(0, 1, (points, n)))
    x = random.normal(size=(points, n)) * u + random.normal(0, 6, (points, n)) * (
        random.random((points, n)) < 0.5
    )
    if kind == "ties":
        x, u = random.integers(0, 9, (points, n)) * 1.0, random.choice([0.5, 1.0], (points, n))
    correlation = slow.random_correlation(random, n) if kind == "correlated" else np.eye(n)
    i, j = np.triu_indices(n, 1)
    results = pl.DataFrame(
        {
            "point": np.repeat(np.arange(points), n),
            "lab": list(range(n)) * points,
            "value": x.ravel(),
            "u": u.ravel(),
        }
    )
    pairs = pl.DataFrame({"lab": i, "other_lab": j, "r": correlation[i, j]}) if kind == "correlated" else None
    found = kcstats.evaluate(results, {"bilateral": False}, correlations=pairs, reference=METHOD)
    included = (
        found.equivalence.sort(pl.col("point").cast(int), "lab")["included"].to_numpy().reshape(points, n)
    )
    for point, row in enumerate(found.reference_values.iter_rows(named=True)):
        expected = slow.passing_subsets(x[point], correlation * np.outer(u[point], u[point]))
        assert np.flatnonzero(included[point]).tolist() == (expected[0] if expected else [])
        assert row["subset_tied"] == (len(expected) > 1)
        assert (row["reason"] == "no two results agree") == (not expected)


def test_finds_what_dropping_the_worst_lab_misses():
    # The precise pair pulls the mean its way, so the three that agree look worst at first.
    found = stats.reference_value([0, 0, 0, 10, 10], [1, 1, 1, 0.1, 0.1], method=METHOD)
    assert found.included.tolist() == [True, True, True, False, False]


def test_a_hundred_labs_half_discrepant():
    x = np.concatenate([np.linspace(-0.5, 0.5, 50), 40 * np.arange(1, 51)])
    found = stats.reference_value(x, np.random.default_rng(0).uniform(0.5, 2, 100), method=METHOD)
    assert found.included.tolist() == [True] * 50 + [False] * 50


def test_a_correlated_search_past_the_limit_costs_other_points_nothing():
    n = 40
    hopeless, easy = 30.0 * np.arange(n), np.r_[50.0, np.zeros(n - 1)]
    found = stats.reference_value([hopeless, easy], 1, method=METHOD, correlation=0.3 + 0.7 * np.eye(n))
    assert "limit of 100000 subsets" in stats.Outcome(found.outcome[0]).reason
    assert np.isnan(found.x_ref[0])
    assert (found.x_ref[1], found.included[1].sum()) == (0, n - 1)

import numpy as np
import polars as pl
import pytest

import kcstats
from kcstats import stats
from kcstats.stats import subset
from kcstats.stats.points import Points
from kcstats.stats.subset import consistent_subset_fit
from tests.stats import slow

METHOD = "largest_consistent_subset"


@pytest.mark.parametrize("kind", ["independent", "ties", "correlated"])
@pytest.mark.parametrize("n", [2, 3, 5, 8])
def test_the_subset_is_the_one_that_enumeration_finds(n, kind):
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
    assert found.x_ref[1] == 0
    assert found.included[1].sum() == n - 1


@pytest.mark.parametrize("ties", [False, True])
def test_screening_the_rankings_changes_nothing(ties, monkeypatch):
    random, shape = np.random.default_rng(5), (40, 24)
    x, u = random.standard_t(2, shape) * random.choice([2, 20], (40, 1)), np.exp(random.normal(0, 1, shape))
    if ties:
        x, u = np.round(x), random.choice([0.5, 1.0], shape)
    points, fits = Points(x, u**2, np.ones(shape, dtype=bool)), []
    for worth_screening in (0, np.inf):
        monkeypatch.setattr(subset, "_WORTH_SCREENING", worth_screening)
        with np.errstate(all="ignore"):
            fits.append(consistent_subset_fit(points, 0.05))
    assert (fits[0].included == fits[1].included).all()
    assert (fits[0].tied == fits[1].tied).all()
    assert 0 < fits[0].tied.sum() < len(x)


def test_many_discrepant_labs_beside_an_excluded_one():
    """So many labs that the rankings are screened. Only the first 30 agree, and one of those is excluded."""
    x = np.concatenate([np.linspace(-0.5, 0.5, 30), 50.0 * np.arange(1, 31)])
    u = np.linspace(1, 2, 60)
    found = stats.reference_value(x, u, method=METHOD, included=np.arange(60) != 7)
    assert np.flatnonzero(found.included).tolist() == [lab for lab in range(30) if lab != 7]


def test_a_thousand_discrepant_labs_need_few_rankings(monkeypatch):
    """Of about a million. The 40 that agree are hidden among the rest."""
    random, ranked, rank = np.random.default_rng(6), [], subset._best_of_rankings
    monkeypatch.setattr(subset, "_best_of_rankings", lambda *given: ranked.extend(given[2]) or rank(*given))
    x = 60.0 * np.arange(1000)
    x[::25] = 30_030 + random.uniform(-0.3, 0.3, 40)
    found = stats.reference_value(x, random.uniform(0.5, 2, 1000), method=METHOD)
    assert np.flatnonzero(found.included).tolist() == list(range(0, 1000, 25))
    assert 0 < len(ranked) < 2000

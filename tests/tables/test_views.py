"""What the views compute, against arbitrary-precision arithmetic."""

import duckdb
import mpmath
import polars as pl
import pytest

import kcstats
from kcstats.store.queries import named_queries
from kcstats.tables import normal
from kcstats.tables.expressions import Sql, select

H, D, S = Sql("h"), Sql("d"), Sql("s")


def computed(value, rows):
    cases = pl.DataFrame(rows, schema=dict.fromkeys("hds", pl.Float64), orient="row")
    with duckdb.connect() as connection:
        connection.register("cases", cases)
        return connection.sql(select({"answer": value}, "FROM cases")).pl()["answer"].to_list()


def mass(h, d, s):
    with mpmath.workdps(40):
        h, d, s = mpmath.mpf(h), abs(mpmath.mpf(d)), mpmath.mpf(s)
        return float(mpmath.ncdf((h - d) / s) - mpmath.ncdf((-h - d) / s))


def width(level, d, s):
    return s * float(mpmath.findroot(lambda h: mass(h, d / s, 1) - level, abs(d / s) + 1, tol=1e-26))


def test_the_mass_keeps_its_digits_far_into_the_tail():
    rows = [
        (h * s, d * s, s) for h in (0.05, 1, 2, 9) for d in (0, -0.3, 1, 2, 6, -25) for s in (1e-30, 1, 1e20)
    ]
    assert computed(normal.mass_within(H, D, S), rows) == pytest.approx(
        [mass(*row) for row in rows], rel=1e-10, abs=0
    )


@pytest.mark.parametrize("level", [0.68, 0.95])
def test_the_half_width(level):
    rows = [(0, d / 8 * s, s) for d in (*range(-5, 40), 1000) for s in (1e-12, 3)]
    assert computed(normal.half_width(level, D, S), rows) == pytest.approx(
        [width(level, d, s) for _, d, s in rows], rel=1e-10, abs=0
    )


def test_no_spread_and_no_number():
    rows = [(2, 1, 0), (2, -2, 0), (2, 3, 0), (2, None, 1), (2, 1, None), (2, 1e60, 1e-60)]
    assert computed(normal.mass_within(H, D, S), rows) == [1, 0.5, 0, None, None, 0]
    assert computed(normal.half_width(0.95, D, S), rows) == [1, 2, 3, None, None, 1e60]


def test_computed_and_stored_pairs_follow_one_formula():
    """Point 2 is point 1 with its shared part stated as a correlation, which makes its pairs stored ones."""
    results = {
        "point": [1, 1, 1, 2, 2, 2],
        "lab": ["A", "B", "C"] * 2,
        "value": [1.0, 1.9, -0.4] * 2,
        "u": [0.5, 0.4, 0.3] * 2,
        "u_ts": [0.1, 0.2, 0.0] * 2,
        "u_common": [0.3, 0.2, None, None, None, None],
    }
    stated = {"point": [2], "lab": ["A"], "other_lab": ["B"], "covariance": [0.06]}
    pairs = kcstats.evaluate(results, correlations=stated, reference="mean").bilateral
    assert pairs.height == 12
    u_d = (0.25 + 0.01 + 0.16 + 0.04 - 2 * 0.06) ** 0.5
    expected = (0.9, u_d, 0.45 / u_d, mass(0.8, 0.9, u_d), width(0.68, 0.9, u_d), width(0.95, 0.9, u_d))
    rows = pairs.filter(lab="B", other_lab="A").select("d", "u_d", "en", "qdc", "qde68", "qde95").rows()
    assert rows == [pytest.approx(expected, rel=1e-9)] * 2


def test_scenario_differences_are_those_of_the_verdicts(shipped):
    plain = """
        SELECT comparison, artefact, condition, point, lab, entry, criterion,
            string_agg(scenario || ': ' || verdict, ', ' ORDER BY position)
        FROM verdicts JOIN scenarios USING (scenario)
        GROUP BY ALL HAVING min(verdict) <> max(verdict) ORDER BY ALL"""
    expected = shipped.ask(plain)
    assert expected
    assert shipped.ask(named_queries()["scenario-differences"]) == expected

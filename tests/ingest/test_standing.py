"""The year and the standing of results."""

import json

import pytest

import kcstats

ENTRIES = """
    lab,date,value,u,Status
    A,1990,1,1,outdated
    A,2000,1,1,
    A,2001,1,1,
    B,1990,1,1,Outdated
    B,2020,4,1,Withdrawn
    C,2000,1,1,final
"""


def test_the_first_standing_that_holds_is_given(archive):
    found = kcstats.evaluate(archive.write({"c.csv": ENTRIES}), reference="declared")
    assert found.results.select("lab", "year", "standing").rows() == [
        ("A", 1990, "superseded"),
        ("A", 2000, "current"),
        ("A", 2001, "current"),
        ("B", 1990, "outdated"),
        ("B", 2020, "withdrawn"),
        ("C", 2000, "current"),
    ]
    assert not found.problems["message"].str.contains("(?i)withdrawn").any()
    assert json.loads(found.results["extra"][-1]) == {"Status": "final"}


@pytest.mark.parametrize("settings", [{}, {"include": "all"}, {"reference": "lab", "reference_lab": "B"}])
def test_a_withdrawn_result_never_enters_the_reference_value(archive, settings):
    found = kcstats.evaluate(archive.write({"c.csv": ENTRIES}), **{"reference": "mean"} | settings)
    assert found.reference_values["x_ref"].item() == pytest.approx(1)


def test_the_year_of_the_manifest_dates_only_undated_results(archive):
    files = {"c.csv": "lab,date,value,u\nA,2003-04-05,1,1\nB,,1,1\n", "c.toml": "year = 2001\n"}
    results = kcstats.evaluate(archive.write(files), reference="declared").results
    assert results.select("year", "entry").rows() == [(2003, "2003-04-05"), (2001, "")]


def test_a_year_in_the_future_gets_a_warning(archive):
    read = archive.read({"c.csv": "lab,value,u,date\nA,1,1,2014-03-01\nB,1,1,2104-03-01\n"})
    ((_, row, column, message),) = read.problems("warning")
    assert row == 3
    assert column == "date"
    assert "2104" in message

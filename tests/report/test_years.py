"""Pages count current results, show the others against time, and say what was reproduced."""

import pytest

# Old's result of 1990 fails, and its result of 2010 supersedes that one. Gone has no current result.
ONGOING = """lab,date,value,u,included,status
Old,1990,15,1,no,
Old,2010,10,1,yes,
New,2020,10,1,yes,
Gone,1995,10,1,yes,outdated
"""
DARK = "includes dark uncertainty, so even a large deviation may pass"


def page(archive, pattern):
    return next((archive.workspace / "reports").glob(pattern)).read_text(encoding="utf-8")


def test_pages_of_an_ongoing_comparison(archive):
    archive.run({"c.csv": ONGOING, "c.published.csv": "lab,x_ref,u_ref,d,U_d\n,10,0.58,,\nNew,,,3,1.6"})
    assert archive.command("report").status == 0
    for text in (page(archive, "index.html"), page(archive, "comparisons/c*")):
        assert "Of 2 current results" in text
        assert "none disagrees" in text
        assert "2 other results are not counted: 1 superseded and 1 outdated." in text
        assert "1 of 1 published reference value and 0 of 1 published degree" in text
        assert "d ± U of New" in text
    assert "Degrees of equivalence by year" in page(archive, "comparisons/c*")
    assert "The record by year" in page(archive, "labs/Old*")
    assert "No result is current." in page(archive, "labs/Gone*")


@pytest.mark.parametrize(("values", "passes"), [([0, 1000], True), ([0, 0, 0, 0, 0, 0, 1000], False)])
def test_dark_uncertainty_is_said_to_pass_a_discrepancy_only_where_it_does(archive, values, passes):
    rows = "".join(f"Lab {number},{value},1\n" for number, value in enumerate(values))
    done = archive.run({"c.csv": f"lab,value,u\n{rows}"}, 'scenarios.dark.reference = "mandel_paule"')
    archive.command("report")
    assert ("can pass any discrepancy" in done.out) is passes
    assert passes or "can pass any discrepancy" not in page(archive, "comparisons/c*")
    assert (DARK in page(archive, "comparisons/c*")) is passes

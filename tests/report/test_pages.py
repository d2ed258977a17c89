"""Tests of what the pages say and draw, for each kind of comparison."""

import html
import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from pytest import approx

from kcstats import figures
from kcstats.cli.main import execute
from kcstats.report import site
from kcstats.report.charts.layout import layout_of
from kcstats.report.charts.model import Axis, Bars, Chart, Line, Panel, Pen, Tick
from kcstats.report.charts.svg import WIDTH, figure
from kcstats.report.claims import fetch_claims
from kcstats.report.claims_chart import claims_chart
from kcstats.report.comparison.data import SourceFile
from kcstats.report.database import asking, rows_of
from kcstats.store.workspace import Workspace


@pytest.fixture(scope="module")
def pages(varied):
    """Drawn by worker processes, as a large archive's are."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(site, "_WORTH_A_POOL", 2)
        assert execute(["report", "--workspace", str(varied)]) == 0
    return varied / "reports"


def source(pages, pattern):
    (path,) = pages.glob(pattern)
    return path.read_text(encoding="utf-8").partition("<main>")[2]


def words(pages, pattern):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", source(pages, pattern))).split())


def test_every_page_opens_with_its_conclusion_and_a_figure(pages):
    for path in pages.rglob("*.html"):
        if path.name == "review.html":  # it is a list of things to do, and has no figure
            continue
        opening = source(path.parent, path.name).partition("<h2")[0]
        assert opening.index('class="conclusion') < opening.index("<figure"), path
        assert opening.count("<figure") == 1, path
        assert "<table" not in opening, path
        assert "<dl" not in opening, path


def test_the_index_shows_families_and_the_claims_that_changed(pages):
    index = words(pages, "index.html")
    assert "1 claim began to fail in run 2 on 20" in index
    assert re.search("DLT-1 DLT with DLT A, [^✓]* ✓ pass ✗ fail", index)
    assert "parent parent, child" in index


def test_labs_of_anonymous_comparisons_share_nothing(pages):
    assert len(list(pages.glob("labs/Lab-1-*"))) == 2
    one, two = (words(pages, f"labs/Lab-1-{name}-*") for name in ("one", "two"))
    assert "Of 1 result in 1 comparison, 1 disagrees" in one
    assert "Of 1 result in 1 comparison, none disagrees" in two
    assert "of-one" in one
    assert "of-one" not in two
    assert all(f"Lab 1 ({name})" in words(pages, "index.html") for name in ("one", "two"))


def test_a_claim_is_drawn_in_its_own_unit_at_k_2_against_the_smallest_claims(varied):
    with Workspace(varied).open() as connection:
        (panel,) = claims_chart(fetch_claims(asking(connection), ["DLT-1"], "with DLT").claims()).panels
    lines = {mark.pen.marker: mark for mark in panel.marks if isinstance(mark, Line)}
    assert lines[""].x[0] == 5
    assert lines[""].x[-1] == 25
    assert set(lines[""].y) == {2000}
    # At 10, d = 3.5 passes once u_d² = 0.75 has grown to (d/2)². The lab has the weight 0.25, so only the
    # share 0.75 of an added uncertainty shows in d. At 20 the stated 2·u_base passes.
    added_variance = (1.75**2 - 0.75) / 0.75**2
    assert (*lines["X"].x, *lines["X"].y) == approx((10, 2000 * np.sqrt(0.8**2 + added_variance)))
    assert (*lines["o"].x, *lines["o"].y) == approx((20, 1600))


def test_the_graph_of_a_family_is_in_one_unit_with_linking_labs_open(varied, pages):
    axes = figures.family_graph(varied, "child").axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == [
        *("Alphamet", "DLT", "Outsider"),
        *("Alphamet", "Newcomer"),
    ]
    markers = [line for line in axes.lines if line.get_linestyle() == "None" and len(line.get_ydata())]
    # Newcomer lies 3 mg above the linking lab, whose published D is 1 mg.
    assert [
        (line.get_marker(), line.get_markerfacecolor() == "white", *line.get_ydata()) for line in markers
    ] == [
        ("o", False, 1, -2, 9),
        ("s", False, approx(4)),
        ("s", True, approx(1)),
    ]
    family = words(pages, "families/parent-*")
    assert "linked by Alphamet" in family
    assert "Newcomer 0.0040 ± 0.00" in family
    assert "not linked to nowhere" in words(pages, "families/stray-*")


def test_published_degrees_of_equivalence_get_no_reference_of_ours(pages):
    parent = words(pages, "comparisons/parent-*")
    assert "no reference value is computed" in parent
    assert "Outsider 9.0 ± 2.0 mg 4.50" in parent
    assert "Birge ratio Consistent" not in parent
    assert "the lab's own reference ±2" not in parent


def test_a_curve_is_drawn_with_its_residuals(varied, pages):
    fitted, residuals = figures.reference_curve(varied, "line").axes
    x, y = fitted.lines[0].get_data()
    assert x[0] == 1
    assert x[-1] == 4
    assert y == approx(2 * x)
    markers = [line.get_ydata() for line in residuals.lines if line.get_linestyle() == "None"]
    assert np.concatenate(markers) == approx([0] * 6, abs=1e-9)
    assert "curve of degree 1" in words(pages, "comparisons/line-*")


def test_the_path_through_the_tree(pages):
    pcb = words(pages, "comparisons/pcb-*")
    assert re.search(
        r"Homogeneous\? no p < 0.001.* Symmetric\? yes p = .* Normal\? yes p = .* hierarchical Gauss", pcb
    )
    assert "The posterior distributions of the reference value and of the dark uncertainty" in pcb
    without_dark, with_dark = re.search(r"NRC 2.2 ± (\S+) 2.2 ± (\S+)", pcb).groups()
    assert float(without_dark) < 2.2 < float(with_dark)


def test_all_typed_digits_are_shown(pages):
    clock = words(pages, "comparisons/clock-*")
    assert "429228004229873.012 ± 0.020 Hz" in clock
    assert "429228004229873.030 ± 0.014 Hz" in clock


def test_the_map_shades_each_result_by_its_en(varied):
    axes = figures.en_map(varied, "flow").axes[0]
    d = [-1.5, -1.5, 3.5, -0.5, -0.25, -0.25, 0.75, -0.25]  # Č sorts after D
    numbers = [float(text.get_text().replace("−", "-").rstrip(" ?")) for text in axes.texts[:8]]
    assert numbers == approx(np.divide(d, 2 * np.sqrt(0.75)), abs=0.005)
    assert [len(boxes.get_paths()) for boxes in axes.collections] == [5, 2, 1]


def test_svg_puts_a_bar_where_its_numbers_say():
    bars = Bars([5], [1], [1], Pen("#123456", 7))
    panel = Panel([bars], Axis(low=0, high=10), Axis(low=-2, high=2), height=200)
    layout = layout_of(panel, WIDTH)
    x, start, end = re.search(r'#123456"[^>]* d="M(\d+) (\d+)V(\d+)"', figure(Chart([panel], ""))).groups()
    assert int(x) == layout.left + layout.x.length / 2
    assert int(start) == layout.top + 100
    assert int(end) == layout.top


def test_long_names_stay_distinct():
    names = [
        Tick(n, f"National Institute of {place} for Standards and Technology") for n, place in enumerate("AB")
    ]
    ticks = layout_of(Panel([], Axis(), Axis(names=names, low=-1, high=2)), WIDTH).y_ticks
    assert [tick.text for tick in ticks] == ["… A …", "… B …"]


def test_a_column_that_a_query_lacks_is_an_error():
    with pytest.raises(KeyError, match=r"SourceFile.*sha256"):
        rows_of(pl.DataFrame({"path": ["a.csv"]}), SourceFile)


def test_a_labs_page_says_when_and_where_a_claim_was_tested(archive):
    rows = "1,kg,mass,North,{},1,mg\n1,kg,mass,South,0,1,mg\n1,kg,mass,East,0,1,mg\n"
    results = "point,nominal_unit,quantity,lab,value,u,unit\n" + rows
    archive.run(
        {
            "old.csv": results.format(8),
            "old.toml": "year = 1999",
            "new.csv": results.format(0),
            "new.toml": "year = 2024",
            "register.cmcs.csv": "cmc_id,lab,quantity,claim,claim_unit,range_min,range_max,range_unit\n"
            "wide,North,mass,3,mg,0.001,1000,kg\n",
        }
    )
    archive.command("report")
    page = words(archive.workspace / "reports", "labs/North-*")
    assert "1 supported claim was tested over only a part of the range." in page
    assert "only 1 kg, last in 2024" in page
    assert re.search(
        r"Risk Superseded Action and reason .* % 1 Extend. .* The claim was tested only at 1 kg", page
    )
    assert "new 1 kg 2024" in page
    assert "old 1 kg" not in page


def test_a_claim_that_is_a_table_is_drawn_as_a_ratio(varied):
    with Workspace(varied).open() as connection:
        (claim,) = fetch_claims(asking(connection), ["DLT-1"], "with DLT").claims()
    table = replace(claim, cmc=replace(claim.cmc, form="table", claim=600, claim_at_max=8000))
    assert table.cmc.size_text == "a table, from 600 to 8000 g/s (k = 1)"
    (panel,) = claims_chart([table]).panels
    lines = {mark.pen.marker: mark for mark in panel.marks if isinstance(mark, Line)}
    assert set(lines[""].y) == {1}
    assert lines["o"].y == approx([1.6 / 2])  # the stated 2·u_base over the claim at that result

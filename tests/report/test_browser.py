"""Tests of the pages and the manual in Chromium: on a wide screen, on a phone and in print.

They share one browser and one site. Poppler reads the printed pages.
"""

import csv
import shutil
import subprocess
import sys

import matplotlib.image
import numpy as np
import pytest

from kcstats.cli.main import execute
from tests.report.conftest import FILES, HOSTILE
from tests.support import DATA, ROOT

pytestmark = pytest.mark.xdist_group("browser")

WIDE, PHONE = {"width": 1280, "height": 900}, {"width": 390, "height": 844}
METHODS = ["declared", "weighted_mean", "mean", "median", "largest_consistent_subset", "mandel_paule", "reml"]
LABS = ["TÜBİTAK UME", "Łódź", *(f"Lab {number}" for number in range(1, 23))]
SEARCHES = {
    "choosing.html": ["KCRV", "key comparison reference value", "outlier"],
    "cmcs.html": ["calibration and measurement capability"],
    "commands.html": ["exit code"],
    "families.html": ["linking"],
    "index.html": ["install"],
    "input.html": ["coverage factor", "expanded uncertainty", "degrees of freedom", "correlation", "DCC"],
    "methods.html": ["degree of equivalence", "normalized error", "En number", "chi-squared", "drift"],
    "operating.html": ["backup"],
    "quantities.html": ["decimal comma", "ppm"],
    "reports.html": ["Draft A", "anonymize"],
    "scheduling.html": ["cron", "nightly"],
}
# The size on the screen, in pixels, of the smallest text that can be seen in the first figure.
SMALLEST_LABEL = """() => Math.min(...[...document.querySelector("figure").querySelectorAll("text")]
    .filter(text => text.checkVisibility() && text.getBoundingClientRect().width)
    .map(text => parseFloat(getComputedStyle(text).fontSize) * text.ownerSVGElement.getScreenCTM().a))"""
# Type the words into the manual's search box, and wait for the message on what was found.
FIRST_PAGE_FOUND = """words => new Promise(answer => {
    const firstPage = () => document.querySelector(".md-search-result__link")?.pathname.split("/").pop();
    const observer = new MutationObserver(() => requestAnimationFrame(() => answer(firstPage())));
    observer.observe(document.querySelector(".md-search-result__meta"), {childList: true});
    const box = document.querySelector(".md-search__input");
    box.value = words;
    box.dispatchEvent(new KeyboardEvent("keyup"));
})"""
CELLS_OUTSIDE = """() => [...document.querySelectorAll("td:not(.arrays td)")]
    .filter(cell => cell.getBoundingClientRect().right > innerWidth).length"""


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("chromium is not on the PATH, so the pages are not tested in a browser")
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium, args=quiet) as launched,
    ):
        yield launched


@pytest.fixture(scope="module")
def only_tab(browser):
    return browser.new_page()


@pytest.fixture
def tab(only_tab):
    """The tests share a tab, since opening one takes longer than most of them."""
    only_tab.set_viewport_size(WIDE)
    return only_tab


@pytest.fixture(scope="module")
def site(browser, tmp_path_factory):
    """Pages of every kind, with seven scenarios, hostile names, a large comparison and a change."""
    root = tmp_path_factory.mktemp("browser")
    folder = root / "input"
    folder.mkdir()
    for path in DATA.glob("CCM.FF-K5.a*"):
        shutil.copy(path, folder)
    for name, text in FILES.items():
        if name.startswith(("parent", "child", "line", "one")):
            (folder / name).write_text(text, encoding="utf-8")
    with (folder / "names.csv").open("w", encoding="utf-8", newline="") as file:
        rows = [[HOSTILE[0], HOSTILE[2], lab, index / 2, 1] for index, lab in enumerate(HOSTILE[:5])]
        csv.writer(file).writerows([["comparison", "point", "lab", "value", "u"], *rows])
    config = root / "config.toml"
    config.write_text("".join(f"scenarios.{name} = {{reference = '{name}'}}\n" for name in METHODS))
    workspace = ["--workspace", str(root / "workspace")]
    for outlier in (0, -9):
        values = {(point, lab): (point + index) % 5 for point in range(4) for index, lab in enumerate(LABS)}
        values[3, "Łódź"] = outlier
        lines = [f"{point},{lab},{value},1\n" for (point, lab), value in values.items()]
        (folder / "large.csv").write_text("".join(["point,lab,value,u\n", *lines]), encoding="utf-8")
        assert execute(["run", str(folder), "--direct", "--config", str(config), *workspace]) == 0
    assert execute(["study", "agreement", "--direct", *workspace]) == 0
    assert execute(["report", *workspace]) == 0
    return root / "workspace" / "reports"


def visit(tab, site, pattern):
    (path,) = site.glob(pattern)
    tab.goto(path.as_uri())


def unfold(tab):
    """Open every folded part, and wait until the page has reacted to that."""
    tab.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    tab.evaluate("new Promise(done => setTimeout(() => requestAnimationFrame(done)))")


def printed(tab, folder):
    """Print the page on A4, and return the path of the PDF."""
    if not shutil.which("pdftotext"):
        pytest.skip("poppler-utils is not installed, so the printed pages are not tested")
    tab.pdf(path=folder / "page.pdf", format="A4")
    return folder / "page.pdf"


def sheets(pdf):
    """Return the text of each sheet of a PDF."""
    text = subprocess.run(["pdftotext", "-layout", pdf, "-"], capture_output=True, check=True).stdout
    return [" ".join(sheet.split()) for sheet in text.decode().split("\f")]


def test_every_page_is_linked_and_opens_without_trouble_or_network(tab, site):
    trouble, requested = [], []
    tab.on("console", lambda message: trouble.append(message.text))
    tab.on("pageerror", lambda error: trouble.append(error))
    tab.on("dialog", lambda dialog: trouble.append(dialog))
    tab.on("request", lambda request: requested.append(request.url))
    pages, linked = {path.as_uri() for path in site.rglob("*.html")}, set()
    for url in pages:
        if "/labs/Lab-" in url:  # these are all alike
            continue
        tab.goto(url)
        linked |= set(tab.evaluate("[...document.links].map(a => a.href.split('#')[0])"))
        linked |= set(
            tab.evaluate(
                "[...document.querySelectorAll('svg a')].map(a => new URL(a.href.baseVal, location).href)"
            )
        )
        assert tab.evaluate(
            "[...document.querySelectorAll('a[href^=\"#\"]')].every(a => document.querySelector(a.hash))"
        )
        assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert trouble == []
    assert {url.partition(":")[0] for url in requested} <= {"file", "data"}
    assert linked == pages


@pytest.mark.parametrize("size", [WIDE, PHONE], ids=["wide", "phone"])
def test_every_kind_of_page_can_be_read(tab, site, size):
    tab.set_viewport_size(size)
    kinds = ["index.html", "families/*", "labs/NMi*", "labs/T-B*", "labs/d-*"]
    for pattern in [
        *kinds,
        "comparisons/CCM*",
        "comparisons/large*",
        "comparisons/line*",
        "comparisons/one*",
    ]:
        visit(tab, site, pattern)
        assert 10 <= tab.evaluate(SMALLEST_LABEL) < 20, pattern
        unfold(tab)
        assert tab.evaluate("document.documentElement.scrollWidth") <= size["width"], pattern
        if size is PHONE:
            assert tab.evaluate(CELLS_OUTSIDE) == 0, pattern


def test_a_map_on_a_phone_keeps_every_name(tab, site):
    visit(tab, site, "comparisons/CCM*")
    wide, narrow = (
        set(tab.locator(f"figure >> nth=0 >> {panels} text").all_text_contents())
        for panels in (".across-1", ".narrow")
    )
    assert {"NMi-VSL", "160 m³/h"} <= narrow
    assert {name for name in wide if name.endswith("m³/h")} <= narrow


def test_a_large_comparison_can_be_sorted_and_searched(tab, site):
    visit(tab, site, "comparisons/large*")
    part = tab.locator("details", has_text="Every result's degree of equivalence")
    part.locator("summary").click()
    rows = part.locator("tbody tr:visible")
    part.get_by_role("button", name="En", exact=True).click()
    assert rows.first.locator("td").all_inner_texts()[:2] == ["3", "Łódź"]
    for search, n_rows in {"tubitak": 4, "LODZ": 4, "lab 22": 4, "": 4 * len(LABS)}.items():
        part.locator("input").fill(search)
        assert rows.count() == n_rows, search


def test_a_search_finds_no_counts_and_agrees_with_its_table_after_back(tab, site):
    visit(tab, site, "index.html")
    box, names = (
        tab.locator("[data-filters=comparisons]"),
        tab.locator("#comparisons tr:visible td:first-child"),
    )
    n_comparisons = names.count()
    box.fill(str(4 * len(LABS)))
    assert names.all_inner_texts() == []
    box.fill("LARGE")
    assert names.all_inner_texts() == ["large"]
    names.locator("a").click()
    tab.go_back()
    assert names.count() == (1 if box.input_value() else n_comparisons)


def test_the_labs_of_a_family_are_links(tab, site):
    visit(tab, site, "families/*")
    tab.locator("td a", has_text="Newcomer").click()
    assert tab.locator("h1").inner_text() == "Newcomer"


def test_a_labs_page_says_when_it_is_out_of_date(tab, site, tmp_path):
    workspace = shutil.copytree(site.parent, tmp_path / "workspace")
    notice = "getComputedStyle(document.getElementById('status'), '::before').content"
    visit(tab, workspace, "reports/labs/NMi*")
    assert tab.evaluate(notice) == "none"
    source = site.parent.parent / "input" / "one.csv"
    assert execute(["run", str(source), "--direct", "--no-report", "--workspace", str(workspace)]) == 0
    tab.reload()
    assert "out of date" in tab.evaluate(notice)


def test_print_repeats_headings_and_cuts_off_no_scenario(tab, site, tmp_path):
    visit(tab, site, "comparisons/large*")
    text = sheets(printed(tab, tmp_path))
    # The table of degrees of equivalence has 96 rows, and so runs over more than one sheet.
    assert len([sheet for sheet in text if "En Verdicts" in sheet]) > 1
    differences = " ".join(text).partition("whose verdicts depend on the scenario")[2]
    for name in METHODS:
        assert name in differences.partition("Lab against lab")[0]


def test_print_says_that_a_search_hides_rows(tab, site, tmp_path):
    visit(tab, site, "index.html")
    tab.fill("[data-filters=comparisons]", "large")
    assert "The search for “large” shows 1 of 7 rows." in " ".join(sheets(printed(tab, tmp_path)))


def test_poppler_draws_the_squares_of_a_legend(tab, site, tmp_path):
    visit(tab, site, "index.html")
    tab.evaluate("document.body.replaceChildren(document.querySelector('.legend'))")
    subprocess.run(["pdftoppm", "-png", "-singlefile", printed(tab, tmp_path), tmp_path / "page"], check=True)
    pixels = np.round(255 * matplotlib.image.imread(tmp_path / "page.png")[..., :3])
    is_red = (pixels == (0xC2, 0x41, 0x0C)).all(axis=-1)
    assert is_red.sum() > 200  # a square of 12 px has 350 dots at 150 dots per inch


def test_the_manuals_search_finds_the_page_that_explains_a_word(tab, tmp_path):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "-q", "-d", tmp_path], cwd=ROOT, check=True)
    tab.goto((tmp_path / "index.html").as_uri())
    tab.click(".md-search__input")
    tab.get_by_text("Type to start searching").wait_for()
    expected = {words: page for page, searches in SEARCHES.items() for words in searches}
    found = {words: tab.evaluate(FIRST_PAGE_FOUND, words) for words in expected}
    assert found == expected

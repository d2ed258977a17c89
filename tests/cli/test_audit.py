"""Published figures are held against the recomputed ones, and never enter a calculation."""

import pytest
from pytest import approx

import kcstats
from kcstats.cli.main import execute
from tests.ingest.test_formats import XML
from tests.replay import expectations, mismatches
from tests.support import REPLAYS, ROOT, ask

# The weighted mean is 10.1 ± 0.0577. Each U_d is 2·√(0.01 − 0.01/3) = 0.163.
RESULTS = "lab,value,u,unit\nA,10.0,0.1,g\nB,10.1,0.1,g\nC,10.2,0.1,g\n"
TABLE = {"lab": ["A", "B", "C"], "value": [10.0, 10.1, 10.2], "u": [0.1] * 3}
DEGREES = "SELECT lab, agrees FROM equivalence_audit WHERE scenario = 'declared' ORDER BY lab"


def test_the_radionuclides_give_the_figures_of_their_reports(tmp_path, capsys):
    folder = REPLAYS / "radionuclides"
    options = ["--config", str(folder / "config.toml"), "--workspace", str(tmp_path), "--direct"]
    assert execute(["run", str(ROOT / "data" / "radionuclides"), *options]) == 0
    assert mismatches(lambda query: ask(tmp_path / "kcstats.duckdb", query), expectations(folder)) == []
    summary = capsys.readouterr().out
    assert "19 of 22 published reference values and 145 of 146 published degrees" in summary


@pytest.mark.parametrize(
    ("x_ref", "u_ref", "tolerance", "agrees"),
    [
        (10.105, 0.058, 0.0058, True),
        (10.107, 0.058, 0.0058, False),
        (10.1, 0.065, 0.0065, False),
        (10.14, 0.1, 0.05, True),  # half a unit of the only digit
        (10.1, 0.06, 0.006, True),
        (10.1, 0.04, 0.005, False),
        (10.1, 0, 0, False),
    ],
)
def test_the_tolerance_follows_the_published_uncertainty(x_ref, u_ref, tolerance, agrees):
    found = kcstats.evaluate(TABLE, published={"x_ref": [x_ref], "u_ref": [u_ref]}, reference="declared")
    assert found.reference_audit["tolerance"].item() == approx(tolerance)
    assert found.reference_audit["agrees"].item() is agrees
    assert found.reference_values["x_ref"].item() == approx(10.1)


def test_each_figure_is_converted_to_the_unit_of_the_results(archive):
    published = "lab,x_ref / kg,u_ref / mg,d / mg,U_d / mg\n,0.0101,58,,\nA,,,-100,160\nB,,,100,160\n"
    archive.run({"c.csv": RESULTS, "c.published.csv": published})
    assert archive.ask("SELECT x_ref, u_ref, unit FROM published_references") == [
        (approx(10.1), approx(0.058), "g")
    ]
    assert archive.ask(DEGREES) == [("A", True), ("B", False)]


@pytest.mark.parametrize("heading", ["U_d", "Ui", "U(d) (k=2)", "u_d"])
def test_a_capital_u_is_expanded_and_a_small_one_is_standard(heading):
    published = {"lab": ["A"], "d": [-0.1], heading: [0.08 if heading == "u_d" else 0.16]}
    found = kcstats.evaluate(TABLE, published=published, reference="declared")
    assert found.equivalence_audit["published_U_d"].item() == approx(0.16)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("Z,,,0.1,0.2,", "no lab 'Z'"),
        ("D,,,0.1,0.2,", "no lab 'D'"),  # it has no value
        ("B,,,0.1,,", "no uncertainty"),
        (",,,0.1,0.2,", "lab"),
        ("B,,,much,0.2,", "much"),
        ("B,,,0.1,0.2,s", "'s'"),
        (",10.1,,,,", "no uncertainty"),
    ],
)
def test_a_figure_that_cannot_be_used_gives_a_warning_and_refuses_nothing(archive, row, words):
    published = f"lab,x_ref,u_ref,d,U_d,unit\nA,,,-0.1,0.16,\n{row}\n"
    read = archive.read({"c.csv": RESULTS + "D,,,\n", "c.published.csv": published})
    assert read.problems("error") == []
    ((path, line, _, message),) = [each for each in read.problems("warning") if "audit" in each[3]]
    assert path == "c.published.csv"
    assert line == 3
    assert words in message
    assert read.frames["published_degrees"].height == 1
    assert read.frames["published_references"].is_empty()


def test_a_figure_without_an_entry_is_about_the_latest_one():
    table = {"lab": list("AAB"), "entry": ["1990", "2010", ""], "date": ["1990", "2010", "2000"]}
    published = {"lab": ["A"], "d": [0.0], "U_d": [1.0]}
    found = kcstats.evaluate(table | {"value": [1, 2, 3], "u": [1, 1, 1]}, published=published)
    assert set(found.equivalence_audit["entry"]) == {"2010"}


@pytest.mark.parametrize("own_u", ["ui / g", "Ui (k=1) / g"])
def test_degrees_beside_the_results_keep_their_own_unit(archive, own_u):
    rows = "A\t10.0\t0.1\t-100\t160\nB\t10.1\t0.1\tsee text\t160\nC\t10.2\t0.1\t190\t160\n"
    done = archive.run({"c.txt": f"Lab i\txi / g\t{own_u}\tDi / mg\tUi / mg\n{rows}"})
    assert done.status == 0
    assert "row 3, column Di / mg: The audit leaves" in done.err
    assert archive.ask(DEGREES) == [("A", True), ("C", False)]


def degree(lab, value):
    result = f"<value>{value}</value><unit>kBq</unit><valueStandardMU>500</valueStandardMU>"
    return (
        f"<degreeOfEquivalence><laboratory><acronym>{lab}</acronym></laboratory>"
        f"<result>{result}</result></degreeOfEquivalence>"
    )


def test_the_latest_release_of_the_xml_gives_its_degrees_and_those_of_linked_comparisons(archive):
    linked_result = """
        <submission><laboratory><acronym>Y</acronym></laboratory><year>2009</year><inKCRV>false</inKCRV>
        <fromLinkedComparison>K2.Xx-1</fromLinkedComparison><equivalentActivity><sirResult>
        <value>103</value><unit>MBq</unit><valueStandardMU>1</valueStandardMU>
        </sirResult></equivalentActivity></submission></k:comparisonMetadata>"""
    link = "<linkedComparison><comparisonCode>K2.Xx-1(2009)</comparisonCode></linkedComparison>"
    release = f"""
        <release><year>2024</year>
        <degreesOfEquivalence>{degree("Y", 400)}{degree("Q", 1)}</degreesOfEquivalence>
        <degreesOfEquivalence>{link}{degree("Y", 2400)}</degreesOfEquivalence></release></k:comparisonData>"""
    xml = XML.replace("</k:comparisonMetadata>", linked_result)
    xml = xml.replace("<k:release><k:year>2024</k:year></k:release></k:comparisonData>", release)
    done = archive.run({"any.xml": xml})
    assert "lacks the result of Q" in done.err
    query = "SELECT DISTINCT entry, published_d, published_U_d FROM equivalence_audit ORDER BY entry"
    assert archive.ask(query) == [("2001", approx(0.4), approx(1)), ("2009", approx(2.4), approx(1))]


def test_the_command_names_the_method_that_reproduces_a_reference_value(archive):
    # The mean of A, B and C is 12, with s/√n = √(7/3) = 1.53. With D, the mean is 14 and √(Σu²)/n = 0.25.
    results = "lab,value,u,included\nA,10,0.1,yes\nB,11,0.3,yes\nC,15,0.9,yes\nD,20,0.3,no\n"
    files = {f"{name}.csv": results for name in ("a", "all", "none", "scatter")}
    for name, figures in {"all": "14,0.25", "none": "3,0.11", "scatter": "12,1.53"}.items():
        files[f"{name}.published.csv"] = f"x_ref,u_ref\n{figures}\n"
    assert "0 of 3 published reference values" in archive.run(files).out
    _, _, of_all, of_none, of_scatter, _ = archive.command("audit").out.split("\n\n")
    assert 'reproduced by reference = "mean", include = "all".' in of_all
    assert "No other method reproduces it" in of_none
    assert 'reproduced by reference = "mean", reference_uncertainty = "scatter".' in of_scatter


def test_the_command_says_where_published_figures_belong(archive):
    archive.run({"c.csv": RESULTS})
    assert "NAME.published.csv" in archive.command("audit").out


def test_the_command_tries_the_own_methods_of_a_configuration(archive):
    (archive.root / "mine.py").write_text(
        "import kcstats\n@kcstats.reference_method\ndef inverse_u(x, u):\n    return 1 / u", encoding="utf-8"
    )
    # The weights are 2/3 and 1/3, so x_ref is 2.067 and u_ref is √2 · 0.2/3 = 0.094.
    files = {"c.csv": "lab,value,u\nA,2.0,0.1\nB,2.2,0.2", "c.published.csv": "x_ref,u_ref\n2.067,0.094"}
    files |= {"d.csv": files["c.csv"], "d.toml": 'reference = "inverse_u"'}
    files["d.published.csv"] = "x_ref,u_ref\n2.1,0.11"
    archive.run(files, 'extensions = ["mine.py"]\nscenarios.declared = {}')
    assert 'reproduced by reference = "mean".' in archive.command("audit").out
    found = archive.command("audit", "--config", archive.root / "config.toml")
    assert 'reproduced by reference = "inverse_u".' in found.out

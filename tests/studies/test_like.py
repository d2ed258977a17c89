"""An archive like a real one, and the thresholds that hold false passes on its designs."""

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy.stats import norm

import kcstats
from tests.support import DATA, ONE_SCENARIO, REPLAYS, ROOT, THREE_LABS

HONEST = "biased_share = 0\nunderstating_share = 0\n"


def simulate_like(archive, original, comparisons, settings=""):
    """Fill the archive's input with copies of a path, or of a dict of files."""
    if isinstance(original, dict):
        files, original = original, archive.root / "real"
        original.mkdir(exist_ok=True)
        for name, content in files.items():
            (original / name).write_text(content, encoding="utf-8")
    config = archive.root / "simulation.toml"
    config.write_text(f"[simulation]\n{settings}", encoding="utf-8")
    options = "--like", original, "--comparisons", comparisons, "--config", config
    return archive.command("simulate", archive.input, *options, workspace=False)


def errors_of_copies(folder):
    """Return value − true_value, with a row for each copy and a column for each result."""
    errors = []
    for path in sorted(folder.glob("*.truth.csv")):
        values = pl.read_csv(str(path).replace(".truth", ""))["value"]
        errors.append((values - pl.read_csv(path)["true_value"]).to_numpy())
    return np.array(errors)


@pytest.mark.parametrize(
    "original",
    [DATA, ROOT / "data" / "family", ROOT / "data" / "radionuclides", REPLAYS / "recipes" / "input"],
    ids=lambda path: path.name,
)
def test_a_copy_keeps_the_design_and_has_new_values(archive, original):
    assert simulate_like(archive, original, 1, HONEST).status == 0
    design = """
        SELECT artefact, condition, point, lab, entry, unit, year, standing, r.included, method,
            round(u, 9), round(u_base, 9), round(u_x_used, 9), en IS NULL
        FROM results r JOIN equivalence USING (comparison, artefact, condition, point, lab, entry)
        JOIN reference_values USING (comparison, artefact, condition, point) ORDER BY ALL"""
    real = kcstats.evaluate(original, reference="declared")
    copies = kcstats.evaluate(archive.input, reference="declared")
    assert copies.sql(design).rows() == real.sql(design).rows()
    assert set(copies.results["value"]).isdisjoint(real.results["value"])
    assert copies.comparisons["synthetic"].all()
    assert copies.truth.height == real.results.height
    originals = copies.comparison_tags.filter(name="simulated_like")["value"]
    assert set(originals) == set(real.comparisons["comparison"])


def test_the_errors_have_the_stated_covariance(archive):
    results = """point,lab,value,u,u_ts,u_common,u_random
        1,A,5,1,,0.8,0.6
        1,B,5,1,,0.8,
        1,C,5,2,,,
        1,D,5,1,,,
        2,C,7,2,,,
        2,E,7,0.6,0.8,,0.3
        3,E,9,0.6,0.8,,0.3"""
    files = {"K1.csv": results, "K1.correlations.csv": "point,lab,other_lab,r\n1,A,D,-0.3"}
    assert simulate_like(archive, files, 500, HONEST + "persistence = 0.5").status == 0
    expected = np.eye(7)
    for one, other, correlation in [(0, 1, 0.64), (0, 3, -0.3), (2, 4, 0.5), (5, 6, 0.36 - 0.09)]:
        expected[one, other] = expected[other, one] = correlation
    in_own_u = errors_of_copies(archive.input) / [1, 1, 2, 1, 2, 1, 1]
    assert np.cov(in_own_u.T) == approx(expected, abs=3 * np.sqrt(2 / 500))


@pytest.mark.parametrize(
    ("kind", "u", "covariance"), [("weighted_mean", 0.5**0.5, -0.5), ("independent", 1, 0.5)]
)
def test_published_deviations_share_the_error_of_their_reference(archive, kind, u, covariance):
    rows = "".join(f"{point},{lab},0.1,{u}\n" for point in range(1500) for lab in "AB")
    manifest = f"reference = 'published'\npublished_reference = '{kind}'\npoints = [{{ u_ref = {0.5**0.5} }}]"
    files = {"K1.csv": f"point,lab,value,u\n{rows}", "K1.toml": manifest}
    simulate_like(archive, files, 1, HONEST + "persistence = 0")
    copy = kcstats.evaluate(archive.input, reference="declared").equivalence.sort("point", "lab")
    assert copy["u_d"].to_numpy() == approx(u)
    expected = np.array([[u**2, covariance], [covariance, u**2]])
    assert np.cov(copy["d"].to_numpy().reshape(-1, 2).T) == approx(expected, abs=0.1)


def test_the_threshold_of_en_is_that_of_theory(archive):
    """Against a given reference, z is normal with the mean 4/√1.25 for a biased lab."""
    rows = "".join(f"L{lab},0,1,0,0.5\n" for lab in range(40))
    files = {"K1.csv": f"lab,value,u,x_ref,u_ref\n{rows}"}
    simulate_like(archive, files, 150, "biased_share = 0.5\nunderstating_share = 0")
    own = "import kcstats\n@kcstats.criterion(at_least=0)\ndef margin(result): return 1 - abs(result.en)"
    (archive.root / "mine.py").write_text(own, encoding="utf-8")
    config = f"extensions = ['mine.py']\nfalse_pass_rates = [0.1]\nbilateral = false\n{ONE_SCENARIO}"
    assert archive.run(config=config).status == 0
    assert archive.command("study", "thresholds", "--direct").status == 0
    columns = "comparison, stated_rate, threshold, false_pass, honest_pass"
    ((name, rate, threshold, false_pass, honest_pass),) = archive.ask(
        f"SELECT {columns} FROM study_holding_thresholds WHERE criterion = 'A'"
    )
    assert name == "K1"
    assert rate == 0.1
    assert threshold == approx((4 / np.sqrt(1.25) + norm.ppf(0.1)) / 2, abs=0.06)
    assert 0.09 < false_pass <= 0.1
    assert honest_pass == approx(2 * norm.cdf(2 * threshold) - 1, abs=0.015)
    ((own_threshold,),) = archive.ask(
        "SELECT threshold FROM study_holding_thresholds WHERE criterion = 'margin'"
    )
    assert own_threshold == approx(1 - threshold, abs=0.011)


def test_each_design_gets_a_threshold_or_the_reason_for_none(archive):
    def labs(u_ts):
        return "lab,value,u,u_ts\n" + "".join(f"L{lab},{lab},1,{u_ts}\n" for lab in range(8))

    files = {"stable.csv": labs(0.1), "unstable.csv": labs(5), "no-transfer.csv": labs("")}
    simulate_like(archive, files, 90, "biased_share = 0.3\nunderstating_share = 0\nbias = 8")
    archive.run(config=ONE_SCENARIO)
    archive.command("study", "thresholds", "--direct")
    found = archive.ask(
        "SELECT comparison, threshold, reason FROM study_holding_thresholds "
        "WHERE criterion = 'B' AND stated_rate = 0.2 ORDER BY comparison"
    )
    assert found == [
        ("no-transfer", None, "The criterion assesses no result of this design."),
        ("stable", 8, "Even the loosest threshold that was tried holds this rate."),
        ("unstable", None, "No threshold that was tried holds this rate and passes any honest result."),
    ]
    page = (archive.workspace / "reports" / "studies" / "thresholds.html").read_text(encoding="utf-8")
    assert "No threshold that was tried" in page


def test_a_copy_keeps_the_thresholds_and_tags_of_its_manifest(archive):
    simulate_like(archive, {"K1.csv": THREE_LABS, "K1.toml": "thresholds.en = 1.5\ntags.field = 'M'"}, 1)
    copy = kcstats.evaluate(archive.input, reference="declared")
    assert set(copy.verdicts.filter(criterion="A")["threshold"]) == {1.5}
    assert copy.comparison_tags.filter(name="field")["value"].item() == "M"


def test_a_simulation_replaces_the_earlier_one_and_repeats_it(archive):
    files = {"K1.csv": THREE_LABS, "K1.references.csv": "x_ref,u_ref\n1,0.1"}
    simulate_like(archive, files, 2)
    first = {path.name: path.read_bytes() for path in archive.input.iterdir()}
    simulate_like(archive, files, 3)
    simulate_like(archive, files, 2)
    assert {path.name: path.read_bytes() for path in archive.input.iterdir()} == first


def test_unused_settings_and_refused_files_get_a_warning(archive):
    done = simulate_like(archive, {"K1.csv": THREE_LABS, "K2.csv": "lab,value,u\nA,x,1"}, 1, "max_ratio = 1")
    assert done.status == 0
    assert "does not use these settings: max_ratio" in done.err
    assert "gets no copies" in done.err


def test_input_without_results_is_refused(archive):
    done = simulate_like(archive, {"K1.csv": "lab,value,u\nA,x,1"}, 1)
    assert done.status == 2
    assert "kcstats check" in done.err

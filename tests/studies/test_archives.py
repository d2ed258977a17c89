"""The studies stated-uncertainties and track-record."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from kcstats.studies.student import fit_student
from tests.support import ONE_SCENARIO, ROOT, THREE_LABS

RADIONUCLIDES = ROOT / "data" / "radionuclides"
GIVEN_ZERO = "[constants]\nu = 1\nx_ref = 0\nu_ref = 0\n"  # Each value is then its own z.


def study(archive, name, files):
    assert archive.run(files, ONE_SCENARIO).status == 0
    assert archive.command("study", name, "--direct").status == 0
    return (archive.workspace / "reports" / "studies" / f"{name}.html").read_text(encoding="utf-8")


def comparison(name, rows, manifest="", constants=""):
    """Return the files of a comparison whose rows are 'lab,entry,date,value,status'."""
    return {
        f"{name}.csv": "\n".join(["lab,entry,date,value,status", *rows]),
        f"{name}.toml": f"{manifest}\n{GIVEN_ZERO}{constants}",
    }


def test_the_radionuclides_have_heavy_tails_and_a_weak_track_record(archive):
    files = {path.name: path.read_bytes() for path in RADIONUCLIDES.iterdir()}
    assert "far heavier than normal" in study(archive, "stated-uncertainties", files)
    ((n, beyond_2, beyond_3, robust_scale, dof, scale),) = archive.ask(
        "SELECT n, share_beyond_2, share_beyond_3, robust_scale, t_dof, t_scale "
        "FROM study_stated_uncertainties WHERE grouped_by = 'all'"
    )
    assert n == 499
    assert beyond_2 == approx(0.1623, abs=5e-5)
    assert beyond_3 == approx(0.0862, abs=5e-5)
    assert robust_scale == approx(1.192, abs=5e-4)
    assert dof == approx(2.12, abs=5e-3)
    assert scale == approx(0.965, abs=5e-4)
    totals = dict(archive.ask("SELECT grouped_by, sum(n) FROM study_stated_uncertainties GROUP BY ALL"))
    assert totals["lab"] == totals["decade"] == totals["field"] == 499

    assert "8 of 36" in study(archive, "track-record", {})
    under_a = "FROM study_track_record WHERE criterion = 'A' ORDER BY earlier_verdict"
    assert archive.ask(f"SELECT earlier_verdict, n, n_fail_next {under_a}") == [
        ("fail", 36, 8),
        ("pass", 153, 21),
    ]
    assert archive.ask(f"SELECT rank_correlation {under_a}")[0][0] == approx(0.30, abs=5e-3)


@pytest.mark.parametrize("dof", [0.8, 2, 6])
def test_the_fit_of_students_t_agrees_with_scipy(dof):
    z = 1e-3 * np.random.default_rng(1).standard_t(dof, 300)
    (found_dof,), (found_scale,) = fit_student(z, np.full((1, 300), 1 / 300), (4, 1e-3), 1e-8)
    expected_dof, _, expected_scale = stats.t.fit(1e3 * z, floc=0)
    assert found_dof == approx(expected_dof, rel=1e-3)
    assert 1e3 * found_scale == approx(expected_scale, rel=1e-3)


def test_the_intervals_agree_with_scipys_bootstrap_of_whole_comparisons(archive):
    random = np.random.default_rng(0)
    z = random.standard_t(3, (40, 12)) * random.lognormal(0, 0.5, (40, 1))
    rows = [f"K{number},L{lab},{value}" for (number, lab), value in np.ndenumerate(z)]
    files = {"all.csv": "\n".join(["comparison,lab,value", *rows]), "all.toml": GIVEN_ZERO}
    study(archive, "stated-uncertainties", files)
    figures = {
        "mean_z": lambda drawn: z[drawn].mean(),
        "share_beyond_2": lambda drawn: np.mean(abs(z[drawn]) > 2),
        "robust_scale": lambda drawn: np.median(abs(z[drawn])) / 0.6745,
    }
    for name, figure in figures.items():
        expected = stats.bootstrap([np.arange(40)], figure, n_resamples=2000, method="percentile", rng=random)
        (found,) = archive.ask(
            f"SELECT {name}_lower, {name}_upper FROM study_stated_uncertainties WHERE grouped_by = 'all'"
        )
        # The end of an interval from 400 resamples has a standard error of 0.13 standard deviations.
        assert found == approx(tuple(expected.confidence_interval), abs=0.5 * expected.standard_error)


def test_which_results_count_and_how_they_are_grouped(archive):
    files = {
        **comparison("K1", ["A,,1999,1,", "B,,2001,-3,", "C,,2001,9,withdrawn"], "tags.lab = '<b>'"),
        **comparison("K2", ["a,,2003,2.5,", "B,,,0.5,"]),
        **comparison("K3", ["A,,,0.1,", "B,,,0.2,"], "anonymous = true"),
        **comparison("K4", ["A,,,7,", "B,,,7,"], "synthetic = true"),
    }
    page = study(archive, "stated-uncertainties", files)
    assert set(
        archive.ask("SELECT grouped_by, label, n, round(mean_z, 2) FROM study_stated_uncertainties")
    ) == {
        ("all", "", 6, 0.22),
        ("lab", "A", 2, 1.75),
        ("lab", "B", 2, -1.25),
        ("lab", "A (K3)", 1, 0.1),
        ("lab", "B (K3)", 1, 0.2),
        ("decade", "1990s", 1, 1),
        ("decade", "2000s", 2, -0.25),
        ("tag lab", "<b>", 2, -1),
    }
    assert archive.ask("SELECT DISTINCT t_dof, mean_z_lower FROM study_stated_uncertainties") == [
        (None, None)
    ]
    assert "Too small for a fit" in page
    assert "&lt;b&gt;" in page
    assert "rests on synthetic data" not in page


def test_deviations_that_are_mostly_zero_get_no_fit(archive):
    rows = [f"L{lab},,,{lab % 3 // 2}," for lab in range(40)]
    assert "exactly 0" in study(archive, "stated-uncertainties", comparison("K1", rows))


def test_which_results_are_paired(archive):
    mass = "quantity = 'mass'\npoint = '1 kg'"
    first = ["A,1,1990,3,", "A,2,1991,2.5,", "A,3,1995,9,withdrawn", "A,4,2000,1,", "B,1,1990,0,"]
    files = {
        **comparison("K1", first, constants=mass),
        **comparison("K2", ["a,,,-4,", "C,,,0,"], "year = 2010", "quantity = 'Mass'\npoint = '1000 g'"),
        **comparison(
            "other-point", ["A,,2004,0,", "B,,2004,0,"], constants="quantity = 'mass'\npoint = '2 kg'"
        ),
        **comparison("anonymous", ["A,,2005,0,", "B,,2005,0,"], "anonymous = true", mass),
        **comparison("no-quantity-1", ["A,,1980,0,", "B,,1980,0,"]),
        **comparison("no-quantity-2", ["A,,1985,0,", "B,,1985,0,"]),
    }
    assert "Too few pairs" in study(archive, "track-record", files)
    assert archive.ask("SELECT year, z, next_year, next_z FROM study_track_pairs ORDER BY year") == [
        (1991, 2.5, 2000, 1),
        (2000, 1, 2010, -4),
    ]
    assert archive.ask(
        "SELECT earlier_verdict, n, n_fail_next FROM study_track_record WHERE criterion = 'A' ORDER BY ALL"
    ) == [("fail", 1, 0), ("pass", 1, 1)]


def test_each_artefact_has_its_own_record(archive):
    rows = "artefact,lab,entry,date,value\nP,A,1,2000,1\nQ,A,1,2000,2\nP,A,2,2005,3\nQ,A,2,2005,4"
    study(archive, "track-record", {"K1.csv": rows, "K1.toml": GIVEN_ZERO})
    assert archive.ask("SELECT z, next_z FROM study_track_pairs ORDER BY z") == [(1, 3), (2, 4)]


def test_an_archive_without_years_has_no_track_record(archive):
    assert "No lab has two results" in study(archive, "track-record", {"K1.csv": THREE_LABS})

"""The studies that draw their own data, against theory."""

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.stats import binom, chi2, norm

from kcstats.config.settings import load_configuration
from kcstats.config.studies import STUDIES
from kcstats.report.study_pages import cmc_rule as cmc_rule_page
from kcstats.report.study_pages import references as references_page
from kcstats.stats.methods import METHODS
from kcstats.studies import cmc_rule, references
from kcstats.tables import studies

MISS = 2 * norm.sf(2)


def with_trials(trials):
    return load_configuration({"simulation": {"trials": trials}})


def near(probability, trials):
    return approx(probability, abs=4 * (probability * (1 - probability) / trials) ** 0.5)


def test_every_table_belongs_to_a_study():
    declared = [name for study in STUDIES.values() for name in study.tables]
    assert sorted(["studies", *declared]) == sorted(table.name for table in studies.TABLES)


def test_the_study_of_the_rule_for_claims_agrees_with_theory(monkeypatch):
    monkeypatch.setattr(cmc_rule, "_PERSISTENCES", (0.0, 0.95))
    tables = cmc_rule.cmc_rule(with_trials(1000))
    rates = tables["study_cmc_rule"].filter(criterion="A", subject="honest")
    persistent, independent = (rates.filter(persistent_errors=rule) for rule in (True, False))
    assert persistent.filter(verdict="fail")["rate_lower"].max() < 0.05
    assert (
        independent.filter(verdict="fail", pattern="smooth", persistence=0.95, n_points=60)["rate"].item()
        > 0.1
    )
    assert persistent.filter(verdict="pass")["rate"].equals(independent.filter(verdict="pass")["rate"])

    # Of 20 independent results 3 may miss, and none may do so grossly.
    gross = 0.01 / 20
    passing = (1 - gross) ** 20 * binom.cdf(3, 20, (MISS - gross) / (1 - gross))
    assert persistent.filter(verdict="pass", persistence=0, n_points=20)["rate"].mean() == near(passing, 3000)
    assert "of honest claims fail A" in cmc_rule_page.cmc_rule(tables).conclusion

    # At one point, D cannot decide if En passes and less than 35 % of the reference lies within ±1.96.
    u_ref, u_d = (10 / 6) ** 0.5, (10 * 5 / 6) ** 0.5
    limit = brentq(lambda d: norm.cdf(1.96, d, u_ref) - norm.cdf(-1.96, d, u_ref) - 0.35, 0, 9)
    of_d = tables["study_cmc_transfer"].filter(criterion="D", verdict="inconclusive", ratio=3, n_points=1)
    assert of_d["rate"].item() == near(2 * norm.sf(limit / u_d) - MISS, 1000)


def test_the_study_of_links_agrees_with_theory(monkeypatch):
    monkeypatch.setattr(references, "_LINK_BIASES", (0, 3))
    tables = references.links(with_trials(400))
    rates = tables["study_links"].filter(criterion="A")
    fails = rates.filter(verdict="fail", link_bias=0)
    assert fails.filter(bias=0)["rate"].mean() == near(MISS, 15 * 2000)
    for k, r, sigma, rate in (
        fails.filter(bias=3).select("n_linking", "lab_correlation", "sigma", "rate").rows()
    ):
        # The tested lab, the link, the parent's mean, and the covariance of the last two.
        variance = 1 + 2 * (1 - r) / k + 1 / 8 - 2 * (1 - r) / 8 if k else 1 + 1 / 8
        assert sigma == approx(variance**0.5)
        assert rate == near(norm.sf(2 - 3 / variance**0.5), 2000)

    # Two linking labs differ with the variance 4, so a bias of 3 moves their χ² by 1.5 standard deviations.
    limit = chi2.isf(0.001, 1) ** 0.5
    refused = rates.filter(verdict="not_assessed", n_linking=2, lab_correlation=0, link_bias_in="child")
    assert refused["rate"].item() == near(norm.sf(limit - 1.5), 2000)
    assert "of honest labs fail A" in references_page.links(tables).conclusion

    by_recipe = dict(tables["study_link_recipes"].select("recipe", "rate").rows())
    assert by_recipe.pop("published_without_u_ref") > 0.08
    assert len(by_recipe) == 10
    for recipe, rate in by_recipe.items():
        assert rate == near(MISS, 2 * 400), recipe  # The labs of one trial share the error of its link.


def test_the_weighted_mean_under_outliers(monkeypatch):
    monkeypatch.setattr(references, "METHODS", {"weighted_mean": METHODS["weighted_mean"]})
    tables = references.reference_methods(with_trials(1000))
    found = tables["study_reference_methods"].filter(pl.col("n_labs").is_null(), tau=0)
    assert found.filter(outlier_share=0)["coverage"].item() == near(0.95, 3000)
    # An outlier adds 4 u times its weight. Σ(1/u)/Σ(1/u²) tends to exp(-1.5 s²) for lognormal u.
    assert found.filter(outlier_share=0.3)["bias"].item() == approx(0.3 * 4 * np.exp(-1.5 * 0.35**2), rel=0.1)
    errors = tables["study_method_errors"].filter(
        criterion="A", n_labs=16, outlier_share=0, measure="false_fail"
    )
    assert errors["rate"].item() == near(MISS, 16_000)


@pytest.mark.filterwarnings("error::UserWarning")
def test_every_method_is_studied_through_the_command(archive, monkeypatch):
    monkeypatch.setattr(references, "_N_LABS", (8,))
    monkeypatch.setattr(references, "_FLAWS", ((0.3, 0.0),))
    (archive.root / "small.toml").write_text("simulation.trials = 10", encoding="utf-8")
    done = archive.command("study", "reference-methods", "--direct", "--config", archive.root / "small.toml")
    assert done.status == 0
    studied = archive.ask("SELECT DISTINCT method FROM study_reference_methods WHERE n_assessed > 0")
    assert {name for (name,) in studied} == set(METHODS) - {"joint", "curve", "published"}
    page = (archive.workspace / "reports" / "studies" / "reference-methods.html").read_text(encoding="utf-8")
    assert page.index('class="conclusion"') < page.index("<figure>") < page.index("<table")

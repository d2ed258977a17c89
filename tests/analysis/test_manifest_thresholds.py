"""A scenario's own thresholds go before a manifest's, and a manifest's go before the global ones."""

from pytest import approx

# Against the given reference value, T has d = 2.5 and u_d = 1. So its En is 1.25.
RESULTS = "lab,value,u,unit,x_ref,u_ref\nT,2.5,0.8,g,0,0.6\nA,0.1,0.8,g,0,0.6\n"
FILES = {"own.csv": RESULTS, "own.toml": "[thresholds]\nen = 1.5", "plain.csv": RESULTS}
CONFIG = """
thresholds.en = 1.1
scenarios.usual = {}
scenarios.strict.thresholds.en = 1.1
"""
OF_T = "WHERE lab = 'T' AND criterion = 'A' ORDER BY ALL"


def test_the_order_of_precedence(archive):
    archive.run(FILES, CONFIG)
    assert archive.ask(f"SELECT scenario, comparison, threshold, verdict FROM verdicts {OF_T}") == [
        ("strict", "own", 1.1, "fail"),
        ("strict", "plain", 1.1, "fail"),
        ("usual", "own", 1.5, "pass"),
        ("usual", "plain", 1.1, "fail"),
    ]
    assert archive.ask("FROM comparison_thresholds") == [("usual", "own", "en", 1.5)]


def test_claims_follow_the_threshold_of_each_comparison(archive):
    claims = "cmc_id,lab,comparison,claim,unit\n" + "".join(
        f"{name},T,{name},1.6,g\n" for name in ("own", "plain", "wide")
    )
    dated = {"wide.csv": RESULTS, "wide.toml": "year = 2020\nthresholds.en = 1.2"}
    archive.run(FILES | dated | {"all.cmcs.csv": claims}, "scenarios.usual = {}")
    # The smallest claim is 2·√((d / 2θ)² − u_ref²), and at least 2·u_base.
    assert archive.ask(f"SELECT cmc_id, verdict, min_claim FROM cmc_evidence {OF_T}") == [
        ("own", "pass", approx(1.6)),
        ("plain", "fail", approx(2 * (1.25**2 - 0.36) ** 0.5)),
        ("wide", "fail", approx(2 * ((2.5 / 2.4) ** 2 - 0.36) ** 0.5)),
    ]


def test_the_pages_state_the_threshold_that_holds(archive):
    archive.run(FILES, CONFIG)
    assert archive.command("report").status == 0
    pages = archive.workspace / "reports"
    assert "is above 1.5." in next(pages.glob("comparisons/own*")).read_text(encoding="utf-8")
    assert "is above 1.1." in next(pages.glob("comparisons/plain*")).read_text(encoding="utf-8")
    assert "≤ the threshold" in next(pages.glob("labs/T*")).read_text(encoding="utf-8")


def test_a_manifest_cannot_set_a_rule_for_claims(archive):
    read = archive.read({"c.csv": RESULTS, "c.toml": "thresholds.tolerated_share = 0.5"})
    assert read.says("error", "`tolerated_share` belongs to the rules for claims")


def test_thresholds_beside_a_register_alone_get_a_warning(archive):
    read = archive.read({"claims.csv": "cmc_id,lab,claim\n1,T,2", "claims.toml": "thresholds.en = 2"})
    assert read.says("warning", "[thresholds] is not used")

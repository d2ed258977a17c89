import json

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy.stats import norm

from kcstats.studies.trials import clustered_interval
from tests.support import THREE_LABS

KEY = "comparison, artefact, condition, point, lab, entry"
ONE_SCENARIO = "bilateral = false\nscenarios.declared = {}\n"


def simulate(archive, comparisons, settings, seed=0, folder=None):
    (archive.root / "simulation.toml").write_text(f"[simulation]\n{settings}", encoding="utf-8")
    options = "--comparisons", comparisons, "--seed", seed, "--config", archive.root / "simulation.toml"
    return archive.command("simulate", folder or archive.input, *options, workspace=False)


def test_the_same_seed_gives_the_same_files(archive):
    def files(seed):
        simulate(archive, 3, "", seed)
        return {path.name: path.read_bytes() for path in archive.input.iterdir()}

    assert files(1) == files(1) != files(2)
    assert all(name.startswith("SYN-") for name in files(1))
    archive.write({"real.csv": THREE_LABS})
    assert "holds other files" in simulate(archive, 3, "").err


def test_honest_labs_fail_as_often_as_theory_says(archive):
    simulate(
        archive,
        250,
        "persistence = 0\nbiased_share = 0\nunderstating_share = 0\nshared_traceability_share = 0.3",
    )
    assert archive.run(config=ONE_SCENARIO).status == 0
    assert archive.ask("SELECT count(*) FROM problems WHERE severity <> 'warning'") == [(0,)]
    ((results, share),) = archive.ask(
        "SELECT count(*), avg((verdict = 'fail')::INT) FROM verdicts WHERE criterion = 'A'"
    )
    assert share == approx(2 * norm.sf(2), abs=4 * (0.0455 / results) ** 0.5)
    ((claims, failing, unassessed),) = archive.ask(
        "SELECT count(*), avg((verdict = 'fail')::INT), count_if(verdict = 'not_assessed') FROM "
        "cmc_verdicts WHERE criterion = 'A'"
    )
    assert claims > 2500
    assert 0.01 < failing < 0.06
    assert unassessed == 0


def test_a_bias_is_detected_at_the_rate_that_theory_gives(archive):
    simulate(archive, 250, "persistence = 0\nbiased_share = 0.15\nunderstating_share = 0\nmax_labs = 8")
    archive.run(config=ONE_SCENARIO)
    t, failed = np.array(
        archive.ask(
            f"""
            SELECT abs(bias) / u_d_exclusive, abs(en) > 1 FROM equivalence JOIN truth USING ({KEY})
            QUALIFY bias <> 0
                AND count_if(bias <> 0) OVER (PARTITION BY comparison, artefact, condition, point) = 1"""
        )
    ).T
    for band in (t < 1.5, (t >= 1.5) & (t < 3), t >= 3):
        expected = norm.cdf(t[band] - 2) + norm.cdf(-t[band] - 2)
        assert band.sum() > 200
        assert failed[band].sum() == approx(expected.sum(), abs=4 * (expected * (1 - expected)).sum() ** 0.5)


def test_intervals_cover_under_dependence():
    random, covered = np.random.default_rng(0), 0
    for _ in range(1000):
        cases = random.integers(20, 200, 60)
        lower, upper = clustered_interval(random.binomial(cases, random.beta(2, 6, 60)), cases)
        covered += lower <= 0.25 <= upper
    assert covered == approx(950, abs=25)


def test_the_studies_agree_with_plain_sql_and_survive_later_runs(archive):
    simulate(archive, 25, "max_labs = 8\nbiased_share = 0.2")
    archive.run(config=ONE_SCENARIO + "scenarios.dark = { reference = 'reml' }")
    for name in ("operating-characteristics", "thresholds", "agreement"):
        assert archive.command("study", name, "--direct").status == 0
        assert "synthetic" in (archive.workspace / "reports" / "studies" / f"{name}.html").read_text(
            encoding="utf-8"
        )
    under_d = "scenario = 'declared' AND criterion = 'D'"
    ((false_pass,),) = archive.ask(
        f"SELECT avg((verdict = 'pass')::INT) FROM verdicts JOIN truth USING ({KEY}) JOIN results USING "
        f"({KEY}) WHERE {under_d} AND (bias <> 0 OR true_u > 1.01 * u)"
    )
    ((differing,),) = archive.ask(
        f"SELECT avg((verdict = 'inconclusive')::INT) FROM verdicts WHERE {under_d}"
    )
    ((risky,),) = archive.ask(
        "SELECT count(*) FROM cmc_verdicts WHERE (scenario, criterion, verdict) = ('declared', 'A', "
        "'pass') AND consumer_risk >= 0.5"
    )
    assert archive.run({"later.csv": THREE_LABS}).status == 0

    rates = f"{under_d} AND measure = 'false_pass'"
    overall = (
        f"SELECT rate FROM study_operating_characteristics WHERE {rates} AND subject = 'result' "
        "AND factor = 'all'"
    )
    assert (
        archive.ask(overall)
        == archive.ask(f"SELECT rate FROM study_thresholds WHERE {rates} AND threshold = 0.35")
        == [(approx(false_pass),)]
    )
    assert (
        len(
            {
                row[0]
                for row in archive.ask(
                    f"SELECT sum(n) FROM study_operating_characteristics WHERE {rates} AND subject = "
                    "'result' GROUP BY factor"
                )
            }
        )
        == 1
    )
    assert archive.ask(
        "SELECT share FROM study_agreement WHERE (subject, \"within\", one, other) = ('result', "
        "'declared', 'A', 'D')"
    ) == [(approx(differing),)]
    assert archive.ask(
        "SELECT sum(n) FROM study_consumer_risk WHERE (scenario, subject) = ('declared', 'cmc') AND "
        "risk_from >= 0.5"
    ) == [(risky,)]


def test_parameter_space_has_wrights_and_malengos_figures(archive):
    assert archive.command("study", "parameter-space", "--direct").status == 0
    table = pl.DataFrame(
        json.loads(
            archive.command("query", "FROM study_parameter_space WHERE configured", "--format", "json").out
        )
    )

    def at(deviation, ratio):
        return dict(table.filter(deviation=deviation, ratio=ratio).select("criterion", "verdict").rows())

    assert set(at(1, 1).values()) == {"pass"}  # figure 4a
    assert set(at(5, 1).values()) == {"fail"}  # 4b
    assert [at(5, 5)[name] for name in "ABCD"] == ["pass", *["inconclusive"] * 3]  # 4c
    assert [at(0, 6)["D"], at(0, 6.1)["D"], at(4, 4)["D"]] == ["pass", "inconclusive", "inconclusive"]  # 14
    assert archive.ask("SELECT max(loss) FROM study_power_loss WHERE ratio = 2") == [
        (approx(0.5955, abs=1e-3),)
    ]
    worst = archive.ask(
        "SELECT round(100 * p_conformance) FROM study_worst_cases WHERE u_ref_ratio IN (0, 0.8, 1) ORDER "
        "BY reference DESC, u_ref_ratio"
    )
    assert worst == [
        (50,),
        (24,),
        (20,),
        (50,),
        (84,),
        (95,),
    ]  # table 1, whose last figure is misprinted as 100


@pytest.mark.parametrize(("name", "status"), [("thresholds", 2), ("agreement", 0)])
def test_only_some_studies_need_the_truth(shipped, name, status):
    done = shipped.command("study", name, "--direct")
    assert done.status == status
    assert ("kcstats simulate" in done.err) == bool(status)

import hashlib
from typing import get_args

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy import stats

import kcstats
from kcstats.config.simulation import LinkRecipe, Simulation
from kcstats.studies.simulate import simulate

HONEST = {"biased_share": 0, "understating_share": 0}


def test_a_seed_gives_the_same_files_in_every_release(tmp_path):
    simulate(tmp_path, Simulation(comparisons=40, persistence=0), seed=3)
    content = b"".join(path.read_bytes() for path in sorted(tmp_path.iterdir(), key=lambda path: path.name))
    assert (
        hashlib.sha256(content).hexdigest()
        == "dafde576ff048d61a0f6b6546f95e8a974cdb15460021b05710cb341f30c1fac"
    )


@pytest.mark.parametrize("persistence", [0.3, 0.8])
def test_errors_persist_as_stated_and_keep_their_size(tmp_path, persistence):
    settings = {"min_labs": 100, "max_labs": 100, "max_ratio": 0, "missing_share": 0}
    simulate(tmp_path, Simulation(comparisons=30, persistence=persistence, **settings, **HONEST), seed=0)
    pairs = []
    for path in tmp_path.glob("*.truth.csv"):
        truth, results = pl.read_csv(path), pl.read_csv(str(path).replace(".truth", ""))
        errors = ((results["value"] - truth["true_value"]) / truth["true_u"]).to_numpy().reshape(-1, 100)
        pairs.append(errors[[0, -1]])
    assert np.cov(np.hstack(pairs)) == approx(np.array([[1, persistence], [persistence, 1]]), abs=0.08)


@pytest.mark.parametrize(("setting", "method"), [("linked_share", "linked"), ("loop_share", "joint")])
def test_honest_labs_in_families_and_loops_have_unit_deviations(tmp_path, setting, method):
    settings = {setting: 0.7, "min_labs": 5, "max_labs": 10, "max_ratio": 0.5}
    simulate(tmp_path, Simulation(comparisons=50, **settings, **HONEST), seed=0)
    found = kcstats.evaluate(tmp_path, {"bilateral": False}, reference="declared")
    assert found.problems.filter(severity="error").is_empty()
    comparisons, assessed, spread = found.sql(
        "SELECT count(DISTINCT comparison), count(en) / count(*), stddev(2 * en) FROM equivalence "
        f"JOIN reference_values USING (comparison, artefact, condition, point) WHERE method = '{method}'"
    ).row(0)
    assert comparisons > 25
    assert assessed > 0.95
    assert spread == approx(1, abs=0.12)


def test_errors_follow_students_t_with_the_stated_uncertainty_as_its_scale(tmp_path):
    simulate(tmp_path, Simulation(comparisons=20, tail_dof=2, persistence=0, **HONEST), seed=0)
    errors = []
    for path in tmp_path.glob("*.truth.csv"):
        truth, results = pl.read_csv(path), pl.read_csv(str(path).replace(".truth", ""))
        errors += list((results["value"] - truth["true_value"]) / np.hypot(truth["true_u"], results["u_ts"]))
    assert stats.kstest(errors, stats.t(2).cdf).pvalue > 0.01


def test_repeatability_sets_u_repeat_for_every_lab(tmp_path):
    simulate(tmp_path, Simulation(comparisons=1, repeatability=3), seed=0)
    results = pl.read_csv(tmp_path / "SYN-0001.csv")
    assert results["u_repeat"].to_numpy() == approx(3 * results["u_base"].to_numpy())


def test_the_simulator_writes_each_recipe_for_a_link(tmp_path):
    settings = {"linked_share": 0.8, "link_recipes": get_args(LinkRecipe), "min_labs": 5, "max_labs": 8}
    written = simulate(tmp_path, Simulation(comparisons=60, max_ratio=0.5, **settings, **HONEST), seed=1)
    found = kcstats.evaluate(tmp_path, {"bilateral": False}, reference="declared")
    assert found.problems.filter(severity="error").is_empty()
    assert not found.problems["message"].str.contains("lab_correlation").any()
    assert found.comparisons.height == written.comparisons
    assert found.results.height == written.results
    used = " ".join(found.reference_values["options_used"].unique())
    for words in ('"equal"', '"link_weights": {', "link_points", '"own"', '"relative"', '"independent"'):
        assert words in used
    assert found.linked_points["regional_chi2"].is_not_null().any()
    assessed, spread = found.sql(
        "SELECT count(en) / count(*), stddev(2 * en) FROM equivalence JOIN linked_points "
        "USING (comparison, artefact, condition, point)"
    ).row(0)
    assert assessed > 0.95
    assert spread == approx(1, abs=0.12)

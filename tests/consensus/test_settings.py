"""The methods as scenarios and manifests choose them."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

import kcstats
from kcstats import stats
from kcstats.analysis import point_fits
from kcstats.base.errors import InputError
from kcstats.config.sections import validated
from kcstats.config.settings import Declaration, Scenario
from kcstats.messages.analysis import Remark
from kcstats.stats.consensus.one_point import seed_of
from kcstats.stats.consensus.tree import portrait
from kcstats.stats.methods import METHODS
from tests.replay import expectations, mismatches
from tests.support import REPLAYS

X, U = [1.0, 2.0, 4.0, 9.0], [1.0, 1.0, 2.0, 2.0]


def results(points):
    return pl.DataFrame(
        {
            "point": np.repeat(points, 4),
            "lab": list("ABCD") * len(points),
            "value": X * len(points),
            "u": U * len(points),
        }
    )


def test_the_consensus_cases_give_their_figures(archive):
    """Their figures come from an independent fine quadrature, which agrees with NIST's own chains."""
    folder = REPLAYS / "consensus"
    assert (
        archive.command("run", folder / "input", "--config", folder / "config.toml", "--direct").status == 0
    )
    assert mismatches(archive.ask, expectations(folder)) == []


def test_a_manifest_declares_point_by_point(archive):
    manifest = """
        reference = "mean"
        reference_uncertainty = "scatter"

        [[points]]
        point = 1.0
        reference = "median"
        u_ref = 0.5

        [[points]]
        point = "2"
        u_ref = 1.5

        [[points]]
        point = 3
        reference = "lab"
        reference_lab = "C"

        [[points]]
        point = 3
        reference = "median"
        u_ref = 9
    """
    scenarios = """
        [scenarios.declared]
        [scenarios.own]
        reference = "mean"
        [scenarios.zero]
        reference_uncertainty = "zero"
    """
    assert (
        archive.run({"c.csv": results([1, 2, 3, 4]).write_csv(), "c.toml": manifest}, scenarios).status == 0
    )

    def of(scenario, columns, table="reference_values", where="true"):
        return archive.ask(
            f"SELECT {columns} FROM {table} WHERE scenario = '{scenario}' AND {where} ORDER BY point"
        )

    assert of("declared", "method, x_ref, u_ref") == [
        ("median", 3, 0.5),
        ("mean", 4, 1.5),
        ("lab", 4, 2),
        ("mean", 4, approx(np.std(X, ddof=1) / 2)),
    ]
    assert of("declared", "u_d ** 2", "equivalence", "lab = 'A'")[:2] == [
        (approx(1.25),),
        (approx(0.5 + 2.25),),
    ]
    assert of("own", "method, u_ref") == [("mean", approx(10**0.5 / 4))] * 4
    assert of("zero", "x_ref, u_ref") == [(3, 0), (4, 0), (4, 0), (4, 0)]


def test_a_published_u_ref_serves_a_median_without_a_mad():
    table = {"lab": list("ABC"), "value": [1, 1, 2], "u": [0.3] * 3}
    found = kcstats.evaluate(table, points=[{"reference": "median", "u_ref": 0.4}]).equivalence
    assert found.filter(scenario="declared")["en"].to_list() == approx([0, 0, 1])


@pytest.mark.parametrize(
    ("model", "data", "words"),
    [
        (Scenario, {"reference": "decison_tree"}, "Did you mean 'decision_tree'"),
        (Scenario, {"reference": "published"}, "manifest"),
        (Scenario, {"prior": "NIST"}, "prior"),
        (Scenario, {"u_ref": 1}, "Unknown key 'u_ref'"),
        (Declaration, {"points": [{"point": 1}]}, "says nothing"),
        (Declaration, {"points": [{"lab": "A", "u_ref": 1}]}, "Unknown key 'lab'"),
        (Declaration, {"points": [{"u_ref": -1}]}, "u_ref"),
        (Declaration, {"points": [{"u_ref": True}]}, "u_ref"),
        (Declaration, {"points": [{"u_ref": 1, "reference_uncertainty": "zero"}]}, "Remove one"),
        (Declaration, {"points": [{"reference": "curve"}]}, "whole comparison"),
        (Declaration, {"points": [{"reference": "lab"}]}, "needs reference_lab"),
    ],
)
def test_contradictory_settings_are_refused(model, data, words):
    with pytest.raises(InputError, match=words):
        validated(model, data)


def test_published_degrees_of_equivalence_stay_under_every_scenario():
    scenarios = {"declared": {}, "other": {"reference": "mean", "reference_uncertainty": "pool"}}
    found = kcstats.evaluate(
        results([1]).with_columns(u_ts=3.0), {"scenarios": scenarios}, reference={"comparison": "published"}
    )
    assert (
        found.reference_values.select("method", "x_ref", "u_ref", "chi2").rows()
        == [("published", 0, 0, None)] * 2
    )
    assert (
        found.equivalence.select("d", "u_d", "weight").rows()
        == [(x, u, 0) for x, u in zip(X, U, strict=True)] * 2
    )


@pytest.fixture(scope="module")
def under():
    scenarios = {
        "tree": {"reference": "decision_tree"},
        "median": {"reference": "weighted_median"},
        "plain": {"reference": "reml"},
        "corrected": {"reference": "reml", "reference_uncertainty": "knapp_hartung"},
        "wrong": {"reference": "reml", "reference_uncertainty": "bootstrap"},
        "zero": {"reference": "hierarchical_gauss", "reference_uncertainty": "zero"},
    }
    found = kcstats.evaluate(
        results([1, 2]).with_columns(dof=5), {"bilateral": False, "scenarios": scenarios}
    )
    return lambda name, table="reference_values": getattr(found, table).filter(scenario=name)


def test_the_tables_show_the_path_and_the_half_widths(under):
    row, direct = under("tree").row(0, named=True), stats.reference_value(X, U, method="decision_tree", dof=5)
    assert row["method"] == "hierarchical_gauss"
    assert row["p_normal"] == direct.tree.p_normal
    assert row["p_symmetry"] == direct.tree.p_symmetry
    assert row["half_width95"] == direct.half_width95 != approx(1.96 * direct.u_ref)
    assert under("plain")["half_width95"].to_list() == approx((1.96 * under("plain")["u_ref"]).to_list())
    assert under("zero", "equivalence")["half_width95"].to_list() == approx([1.96 * u for u in U * 2])


def test_a_bootstrap_is_seeded_by_its_point(under):
    first, second = under("median")["u_ref"]
    key = ("comparison", "", "", "1")
    assert first != second
    assert first == stats.reference_value(X, U, method="weighted_median", dof=5, seed=seed_of(key)).u_ref
    assert first == portrait(X, U, method="weighted_median", key=key, dof=5).u_ref


def test_a_points_reason_warns_of_dark_uncertainty(under):
    assert "fewer than 6 labs" in under("plain")["reason"][0]
    assert under("corrected")["reason"][0] == under("tree")["reason"][0] == str(Remark.DARK())
    assert under("wrong").select("x_ref", "reason").row(0) == (
        None,
        stats.Outcome.UNCERTAINTY_NOT_APPLICABLE.reason,
    )


def test_long_work_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(point_fits, "_SECONDS_OF_SILENCE", -1)
    kcstats.evaluate(results([1, 2, 3]), reference="hierarchical_gauss")
    assert "Fitting hierarchical_gauss: 2 of 3 points" in capsys.readouterr().err
    done = []
    stats.reference_value([X] * 3, U, method="hierarchical_gauss", progress=done.append)
    assert done == [1, 2, 3]


def test_every_method_can_be_a_links_parent():
    """With one linking lab the child's reference is y − d, and its variance u² + u_d² of that lab."""
    new = ["maximum_likelihood", "algorithm_a", *(name for name, m in METHODS.items() if "dof" in m.needs)]
    child = pl.DataFrame({"point": 1, "lab": ["A", "E"], "value": [21.0, 23.0], "u": [0.5, 0.5]})
    both = pl.concat(
        [results([1]).with_columns(comparison=pl.lit("K")), child.with_columns(comparison=pl.lit("R"))],
        how="vertical_relaxed",
    )
    config = {"bilateral": False, "scenarios": {name: {"reference": name} for name in new}}
    found = kcstats.evaluate(both, config, linked_to={"R": "K"})
    for name in new:
        parent, linked = found.reference_values.filter(scenario=name).sort("comparison").iter_rows(named=True)
        d, weight = (
            found.equivalence.filter(scenario=name, comparison="K", lab="A").select("d", "weight").row(0)
        )
        assert linked["method"] == "linked"
        assert linked["x_ref"] == approx(21 - d)
        assert linked["u_ref"] ** 2 == approx(0.25 + (1 - 2 * weight) + parent["u_ref"] ** 2)

"""Verdicts depend on the data, not on how they are written down."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import kcstats
from kcstats.stats.methods import METHODS
from kcstats.stats.outcomes import Outcome

POINT_METHODS = [
    m.name for m in METHODS.values() if m.scope == "point" and not m.published and m.name != "given"
]
CONFIG = {
    "bilateral": False,
    "scenarios": {name: {"reference": name, "reference_lab": "L0", "draws": 1000} for name in POINT_METHODS},
}
SCALED = ["value", "u_base", "u_repeat", "u_ts", "u_common"]


def results(seed, comparison="c"):
    random = np.random.default_rng(seed)
    sizes = random.integers(1, 13, 25)
    point = np.repeat(np.arange(25), sizes)
    u = np.exp(random.normal(0, 0.7, len(point)))
    return pl.DataFrame(
        {
            "comparison": comparison,
            "point": point,
            "lab": [f"L{index}" for size in sizes for index in range(size)],
            "value": np.round(random.standard_t(2, len(point)) * u * 1024)
            / 1024,  # exact beside a large offset
            "u_base": u,
            "u_repeat": 0.3 * u,
            "u_ts": random.choice([0, 0.5, 4], 25)[point],
            "u_common": 0.5 * u * (point % 3 == 0),
            "included": random.random(len(point)) < 0.85,
        }
    )


@pytest.fixture(scope="module", params=[1, 2])
def base(request):
    frame = results(request.param)
    evaluation = kcstats.evaluate(frame, CONFIG)
    assert evaluation.verdicts["verdict"].n_unique() == 4
    return frame, evaluation


@pytest.mark.parametrize("factor", [1e-30, 1e-3, 1e25])
def test_the_unit_changes_no_verdict(base, factor):
    scaled = kcstats.evaluate(base[0].with_columns(pl.col(SCALED) * factor), CONFIG).verdicts
    assert_frame_equal(
        scaled.with_columns(pl.col("u_extra", "min_claim") / factor),
        base[1].verdicts,
        rel_tol=1e-6,
        abs_tol=1e-9,
    )


def test_a_large_offset_changes_no_verdict(base):
    shifted = kcstats.evaluate(base[0].with_columns(pl.col("value") + 2.0**40), CONFIG)
    assert_frame_equal(shifted.verdicts, base[1].verdicts, check_exact=True)


def test_the_order_of_the_rows_changes_no_digit(base):
    shuffled = kcstats.evaluate(base[0].sample(fraction=1, shuffle=True, seed=0), CONFIG)
    assert_frame_equal(shuffled.equivalence, base[1].equivalence, check_exact=True)


def test_other_points_change_no_digit(base):
    mixed = pl.concat([base[0].filter(pl.col("point") % 2 == 0), results(9, "other")])
    among_others = kcstats.evaluate(mixed, CONFIG).verdicts.filter(comparison="c")
    assert_frame_equal(
        among_others, base[1].verdicts.filter(pl.col("point").cast(int) % 2 == 0), check_exact=True
    )


def test_no_extra_uncertainty_is_needed_exactly_when_a_result_passes(base):
    verdicts = base[1].verdicts
    assert ((verdicts["u_extra"] == 0) == (verdicts["verdict"] == "pass")).all()
    assert (verdicts["u_extra"].is_null() == (verdicts["verdict"] == "not_assessed")).all()


def test_every_verdict_but_a_pass_has_a_reason(base):
    assert base[1].verdicts.filter(pl.col("verdict") != "pass")["reason"].null_count() == 0


def test_the_only_reason_beside_a_pass_is_a_caution(base):
    reasons = set(base[1].verdicts.filter(verdict="pass")["reason"])
    assert reasons <= {None, Outcome.FAILS_NOBODY.reason, Outcome.SIGMA_ENLARGED.reason}

"""Pairs of results: their bilateral statistics, and what the decisions of reviewers reveal."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from kcstats.analysis.model import Model
from kcstats.stats.equivalence import pair_statistics
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.points import Bools
from kcstats.stats.probability import mass_within
from kcstats.tables.frames import Frames, conform, empty
from kcstats.tables.outcomes import EXPERT_OPINION
from kcstats.tables.pairs import PAIRS, PLAIN_POINTS

col = pl.col
_STATISTICS = ("d", "u_d", "qdc", "qdc_reversed", "qde68", "qde95")


def _states_student_t(model: Model) -> Bools:
    return model.options.each(lambda options: options.student_t)


def _pairs_at(model: Model, wanted: Bools) -> Iterator[pl.DataFrame]:
    """Yield the statistics of all pairs at the wanted points, one block at a time."""
    wanted = wanted & (model.outcome == 0) & (model.batch.sizes > 1)
    for student_t in (False, True):
        for block in model.blocks(wanted & (_states_student_t(model) == student_t)):
            own = model.without_transfer(block)
            dof = model.dof(block) if student_t else None
            pairs = pair_statistics(model.with_transfer_added(block, own), own, dof)
            columns = {name: getattr(pairs, name) for name in _STATISTICS}
            columns["row"] = block.rows[:, pairs.first]
            columns["other_row"] = block.rows[:, pairs.second]
            columns["dof"] = np.full_like(pairs.d, np.inf) if pairs.dof is None else pairs.dof
            yield pl.DataFrame({name: values.ravel() for name, values in columns.items()})


def pair_tables(model: Model, batch: int, scenario: str) -> Frames:
    """Return the pairs that must be stored, and the plain points, whose pairs a view can compute."""
    must_be_stored = model.batch.in_correlations_table | model.has_linear_drift | _states_student_t(model)
    pairs = pl.concat(list(_pairs_at(model, must_be_stored)) or [empty(PAIRS)], rechunk=True)
    plain = np.flatnonzero(~must_be_stored & (model.outcome == 0))
    points = {
        "point_index": plain,
        "with_transfer": model.with_transfer[plain],
        "u_drift": model.u_drift[plain],
    }
    return {
        PAIRS.name: conform(PAIRS, pairs, batch=batch, scenario=scenario),
        PLAIN_POINTS.name: conform(PLAIN_POINTS, points, batch=batch, scenario=scenario),
    }


def expert_opinion(model: Model, decisions: pl.DataFrame, scenario: str) -> pl.DataFrame:
    """Return each reviewer's expert opinion in each comparison (Steele, Wood and Douglas, section 7.1).

    It is the highest QDC that the reviewer rejected, less the lowest that it accepted, and at least 0.
    """
    batch = model.batch
    wanted = np.zeros(len(batch.sizes), dtype=bool)
    wanted[batch.point_of[decisions["row"].to_numpy()]] = True
    pairs = [
        frame.select(col("row", "other_row").cast(pl.Int32), "d", "u_d", "dof")
        for frame in _pairs_at(model, wanted)
    ]
    if not pairs:
        return empty(EXPERT_OPINION)
    # Each pair is listed once, but either of its labs may be the reviewer.
    swapped = [frame.with_columns(row="other_row", other_row="row") for frame in pairs]
    decided = decisions.join(pl.concat(pairs + swapped), on=["row", "other_row"])
    claim = decided["claim"].fill_null(COVERAGE_FACTOR * batch.results["u"].gather(decided["row"]))
    d, u_d, dof = (decided[name].to_numpy() for name in ("d", "u_d", "dof"))
    reviewers = batch.results.select("comparison", reviewer="lab")[decided["other_row"]]
    decided = decided.hstack(reviewers).with_columns(qdc=mass_within(claim.to_numpy(), d, u_d, dof=dof))
    summary = decided.group_by("comparison", "reviewer").agg(
        n_accepted=col("accepted").sum(),
        n_rejected=(~col("accepted")).sum(),
        lowest_accepted_qdc=col("qdc").filter("accepted").min(),
        highest_rejected_qdc=col("qdc").filter(~col("accepted")).max(),
    )
    overlap = col("highest_rejected_qdc") - col("lowest_accepted_qdc")
    summary = summary.with_columns(expert_opinion=overlap.clip(0))
    return conform(EXPERT_OPINION, summary.sort("comparison", "reviewer"), scenario=scenario)

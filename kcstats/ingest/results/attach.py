"""Join the rows of a companion table to the results that they are about.

A blank key matches everything, so one row may be about many points. If several rows are about the same
thing, the row that states most keys wins. A row that matches nothing is an error, because a misspelt key
would leave some result without its reference value or its correlation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from kcstats.base.errors import suggestion
from kcstats.base.messages import Message, Wording
from kcstats.ingest.columns.cells import is_partly_blank
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.results.keys import SPELLING_KEYS, packed, ranks_of
from kcstats.messages.columns import TableRow
from kcstats.messages.results import CompanionRow
from kcstats.tables.frames import first_of, map_distinct, run_starts, spelt_as

col = pl.col

KeyColumns = dict[str, str]  # for each key of the results, the companion's column that holds it


@dataclass(frozen=True)
class Archive:
    """This class holds the results of a batch, to which its companion tables refer."""

    results: pl.DataFrame  # validated, with `row` and `point_index`
    unmeasured: pl.DataFrame  # the keys of the rows that had no value
    comparisons_of: dict[int, list[str]]  # by bundle
    findings: Findings

    @cached_property
    def points(self) -> pl.DataFrame:
        """Return the first result of each point, in the order of `point_index`."""
        return self.results.filter(run_starts(self.results["point_index"]))

    @property
    def participants(self) -> pl.DataFrame:
        """Return one row for each lab of each comparison."""
        return self.results.select("origin", "comparison", "lab")[self.results["participant"].arg_unique()]

    def with_comparisons(self, companion: pl.DataFrame) -> pl.DataFrame:
        """Number the rows as `item`. Repeat a row that names no comparison for each one of its bundle.

        Conditions and points get the spelling that they have in the results.
        """
        pairs = []
        for origin in companion["origin"].unique():
            bundle = self.findings.origins[origin].bundle
            pairs += [(origin, name) for name in self.comparisons_of.get(bundle, [])]
        beside = pl.DataFrame(pairs, schema={"origin": pl.Int32, "comparison": pl.String}, orient="row")
        companion = companion.with_row_index("item")
        if companion["comparison"].null_count() == companion.height:
            return spelt_as(_for_each_comparison(companion, beside), self.points)

        named = companion.drop_nulls("comparison")
        unknown = named.join(beside, on=["origin", "comparison"], how="anti")
        wording = CompanionRow.UNKNOWN_COMPARISON
        self.findings.flag(unknown, True, "comparison", wording, comparison=col("comparison"))
        known = named.join(beside, on=["origin", "comparison"], how="semi")
        unnamed = _for_each_comparison(companion.filter(col("comparison").is_null()), beside)
        rows = pl.concat([known, unnamed], how="diagonal").sort("item", "comparison")
        return spelt_as(rows, self.points)

    def attach_to_points(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Return a row for each point that one of the rows matches, with that point's `point_index`."""
        keys = {name: name for name in vocabulary.KEYS}
        return self._attach(rows, self.points.select(*keys, "point_index"), keys)

    def attach_to_results(
        self, rows: pl.DataFrame, *wanted: str, lab: str = "lab", entry: str | None = None
    ) -> pl.DataFrame:
        """Return a row for each result that one of the rows matches.

        `lab` and `entry` name the companion's columns for those keys. The results' `wanted` columns come
        along, each as `result_NAME`.
        """
        keys = {name: name for name in vocabulary.KEYS} | {"lab": lab}
        if entry:
            keys["entry"] = entry
        targets = self.results.select(*keys, col(wanted).name.prefix("result_"))
        return self._attach(rows, targets, keys)

    def _attach(self, rows: pl.DataFrame, targets: pl.DataFrame, keys: KeyColumns) -> pl.DataFrame:
        matched = _match(rows, targets, keys)
        if matched["item"].n_unique() < rows["item"].n_unique():
            self._refuse_unknown(rows.join(matched, on="item", how="anti"), keys)
        return matched

    def _refuse_unknown(self, unmatched: pl.DataFrame, keys: KeyColumns) -> None:
        # A row may be about a result that was not measured. That is no mistake.
        unmeasured = spelt_as(self.unmeasured, self.points)
        known = pl.concat(rows.select(*keys) for rows in (self.results, unmeasured))
        known = known.fill_null("").unique()
        unmatched = unmatched.join(_match(unmatched, known, keys), on="item", how="anti")
        # A comparison that is refused already may have lost the very result that is meant.
        refused = self.findings.refused(self.comparisons_of)
        unmatched = unmatched.filter(~col("comparison").is_in(list(refused)).all().over("item"))
        unmatched = first_of(unmatched.with_columns(_for_all=pl.len().over("item") > 1), "item")

        known_in = known.partition_by("comparison", as_dict=True)
        for (*labels, is_for_all), rows in unmatched.group_by(*keys.values(), "_for_all"):
            stated = {name: label for name, label in zip(keys, labels, strict=True) if label is not None}
            name, message = _first_unknown_key(stated, known_in.get((stated["comparison"],), known.clear()))
            self.findings.flag(rows.drop("comparison") if is_for_all else rows, True, keys[name], message)


def _for_each_comparison(rows: pl.DataFrame, beside: pl.DataFrame) -> pl.DataFrame:
    if beside["origin"].is_unique().all():  # this is the usual case, and no row needs to be repeated
        names = rows["origin"].replace_strict(
            beside["origin"], beside["comparison"], default=None, return_dtype=pl.String
        )
        return rows.with_columns(comparison=names).drop_nulls("comparison")
    return rows.drop("comparison").join(beside.sort("comparison"), on="origin", maintain_order="left_right")


def _first_unknown_key(stated: dict[str, str], candidates: pl.DataFrame) -> tuple[str, Message]:
    """Return the first of a row's keys that leaves no result to match, and the message for it."""
    for name, label in stated.items():
        spelling_key = SPELLING_KEYS.get(name, str)
        matching = candidates.filter(map_distinct(candidates[name], spelling_key) == spelling_key(label))
        if matching.is_empty():
            break
        candidates = matching
    choices = sorted(filter(None, candidates[name].unique()))
    remedy = suggestion(label, choices) if choices else CompanionRow.LEAVE_BLANK()
    return name, CompanionRow.UNKNOWN_LABEL(column=name, label=label, suggestion=remedy)


def _match(rows: pl.DataFrame, targets: pl.DataFrame, keys: KeyColumns) -> pl.DataFrame:
    """Join the rows to the targets by the keys that each row states. `specificity` counts those keys."""
    # Rows that leave the same keys blank can be joined in one step.
    partly_blank = [column for column in keys.values() if is_partly_blank(rows[column])]
    parts = [rows]
    if partly_blank:
        blanks = {f"_no_{column}": col(column).is_null() for column in partly_blank}
        parts = rows.with_columns(**blanks).partition_by(*blanks, include_key=False)

    joined = []
    for part in parts:
        ranks = []
        for name, column in keys.items():
            if not part[column].null_count():
                labels = pl.concat([part[column].alias(name), targets[name]])
                ranks.append(ranks_of(labels, SPELLING_KEYS.get(name, str)))
        key = packed(*ranks).ranks
        left = part.with_columns(_key=key[: part.height], specificity=len(ranks))
        right = targets.with_columns(_key=key[part.height :]).drop(*keys)
        joined.append(left.join(right, on="_key", maintain_order="left_right").drop("_key"))
    return pl.concat(joined)


def require(frame: pl.DataFrame, names: Sequence[str], findings: Findings) -> pl.DataFrame:
    """Refuse the rows that lack one of these cells. Return the rows that are neither refused nor wrong."""
    if frame["wrong"].any():
        frame = frame.filter(~col("wrong"))
    incomplete = [name for name in names if frame[name].null_count()]
    for name in incomplete:
        findings.flag(frame, col(name).is_null(), name, TableRow.CELL_MISSING, column=name)
    return frame.drop_nulls(incomplete) if incomplete else frame


def most_specific(
    matched: pl.DataFrame,
    target: list[str],
    values: list[str],
    findings: Findings,
    *,
    tolerance: pl.Expr | None = None,
    if_they_differ: Wording = CompanionRow.CONTRADICTS,
) -> pl.DataFrame:
    """Return one row for each target: the row that states most keys.

    Rows that state equally many must agree in their `values` to nine digits, and within the `tolerance`.
    """
    if matched.n_unique(target) == matched.height:
        return matched
    states_most_keys = col("specificity") == col("specificity").max().over(target)
    matched = matched.filter(states_most_keys).sort("item")

    def differs(name: str) -> pl.Expr:
        """Return whether each row differs in this column from the first row for its target."""
        first = col(name).first().over(target)
        allowed = 1e-9 * first.abs()
        if tolerance is not None:
            allowed = pl.min_horizontal(allowed, tolerance)
        return (col(name) - first).abs() > allowed

    differing = matched.with_columns(_first_row=col("source_row").first().over(target))
    differing = first_of(differing.filter(pl.any_horizontal(map(differs, values))), ["item", "comparison"])
    findings.flag(differing, True, values[0], if_they_differ, row=col("_first_row"))
    return first_of(matched, target)

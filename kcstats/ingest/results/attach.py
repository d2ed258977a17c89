"""Join a companion table's rows to the results that they speak of.

A blank key matches everything, so one row may speak of many points. Where several rows speak of the same
thing, the one that states most keys wins. A row that matches nothing is an error, since a misspelt key would
leave some result without its reference or correlation.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from kcstats.base.errors import nearest
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout import vocabulary
from kcstats.ingest.results.ranks import packed, ranks_of
from kcstats.tables.frames import first_of, run_starts

col = pl.col

Keys = dict[str, str]  # from each key of the results to the companion's column that holds it


@dataclass(frozen=True)
class Archive:
    """What companions may refer to."""

    results: pl.DataFrame  # validated, with `row` and `point_index`
    unmeasured: pl.DataFrame  # the keys of rows that were skipped
    comparisons_of: dict[int, list[str]]  # by bundle
    findings: Findings

    @cached_property
    def points(self) -> pl.DataFrame:
        """Each point's first result, in the order of `point_index`."""
        return self.results.filter(run_starts(self.results["point_index"]))

    def scope(self, companion: pl.DataFrame) -> pl.DataFrame:
        """Number the rows as `item`, and repeat those without a comparison for each one of their bundle."""
        pairs = [
            (origin, name)
            for origin in companion["origin"].unique()
            for name in self.comparisons_of.get(self.findings.origins[origin].bundle, [])
        ]
        beside = pl.DataFrame(pairs, schema={"origin": pl.Int32, "comparison": pl.String}, orient="row")
        companion = companion.with_row_index("item")
        if companion["comparison"].null_count() == companion.height:
            return _for_each_comparison(companion, beside)
        named = companion.drop_nulls("comparison")
        message = (
            "The results beside this table have no comparison '{}'. "
            "Correct the name, or leave the column out."
        )
        unknown = named.join(beside, on=["origin", "comparison"], how="anti")
        self.findings.flag(unknown, True, "comparison", message, "comparison")
        known = named.join(beside, on=["origin", "comparison"], how="semi")
        unnamed = _for_each_comparison(companion.filter(col("comparison").is_null()), beside)
        return pl.concat([known, unnamed], how="diagonal").sort("item", "comparison")

    def attach(
        self, scoped: pl.DataFrame, *wanted: str, lab: str | None = None, entry: str | None = None
    ) -> pl.DataFrame:
        """A row for each result, or without `lab` each point, that a row matches.

        `lab` and `entry` name the companion's columns for those keys. The results' `wanted` columns come
        along, each as `to_NAME`.
        """
        keys = {name: name for name in vocabulary.KEYS}
        keys |= {name: column for name, column in (("lab", lab), ("entry", entry)) if column}
        targets = self.results if lab else self.points
        matched = _match(
            scoped, targets.select(*keys, *(col(name).alias(f"to_{name}") for name in wanted)), keys
        )
        if matched["item"].n_unique() < scoped["item"].n_unique():
            self._flag_unknown(scoped.join(matched, on="item", how="anti"), keys)
        return matched

    def _flag_unknown(self, unmatched: pl.DataFrame, keys: Keys) -> None:
        known = pl.concat([self.results.select(*keys), self.unmeasured.select(*keys)]).fill_null("").unique()
        unmatched = unmatched.join(_match(unmatched, known, keys), on="item", how="anti")
        # A comparison that is refused already may have lost the very row that is meant.
        refused = self.findings.refused(self.comparisons_of)
        unmatched = unmatched.filter(~col("comparison").is_in(list(refused)).all().over("item"))
        unmatched = first_of(unmatched.with_columns(_for_all=pl.len().over("item") > 1), "item")
        by_comparison = known.partition_by("comparison", as_dict=True)
        for (*labels, for_all), rows in unmatched.group_by(*keys.values(), "_for_all"):
            stated = {name: label for name, label in zip(keys, labels, strict=True) if label is not None}
            name, hint = _first_unknown(stated, by_comparison.get((stated["comparison"],), known.clear()))
            message = f"The results have no {name} '{{}}' here. {{}}"
            rows = rows.drop("comparison") if for_all else rows
            self.findings.flag(rows, True, keys[name], message, pl.lit(stated[name]), pl.lit(hint))


def _for_each_comparison(rows: pl.DataFrame, beside: pl.DataFrame) -> pl.DataFrame:
    if beside["origin"].is_unique().all():  # the usual case, which needs no rows repeated
        names = rows["origin"].replace_strict(
            beside["origin"], beside["comparison"], default=None, return_dtype=pl.String
        )
        return rows.with_columns(comparison=names).drop_nulls("comparison")
    return rows.drop("comparison").join(beside.sort("comparison"), on="origin", maintain_order="left_right")


def _first_unknown(stated: dict[str, str], candidates: pl.DataFrame) -> tuple[str, str]:
    """The key at which a row leaves the results, and a hint of what it might have meant."""
    *leading, culprit = stated
    for name in leading:
        narrowed = candidates.filter(col(name).str.to_lowercase() == stated[name].lower())
        if narrowed.is_empty():
            culprit = name
            break
        candidates = narrowed
    labels = sorted(filter(None, candidates[culprit].unique()))
    return culprit, nearest(stated[culprit], labels) if labels else "Leave it blank."


def _match(rows: pl.DataFrame, targets: pl.DataFrame, keys: Keys) -> pl.DataFrame:
    """Rows that leave the same keys blank are joined together. `specificity` counts the stated ones."""
    partly_blank = [column for column in keys.values() if 0 < rows[column].null_count() < rows.height]
    parts = [rows]
    if partly_blank:
        blanks = {f"_no_{column}": col(column).is_null() for column in partly_blank}
        parts = rows.with_columns(**blanks).partition_by(*blanks, include_key=False)
    joined = []
    for part in parts:
        stated = [name for name, column in keys.items() if not part[column].null_count()]
        both = (pl.concat([part[keys[name]].alias(name), targets[name]]) for name in stated)
        key = packed(*(ranks_of(labels, _folding(labels.name)) for labels in both)).ranks
        left = part.with_columns(_key=key[: part.height])
        right = targets.with_columns(_key=key[part.height :]).drop(*keys)
        matched = left.join(right, on="_key", maintain_order="left_right")
        joined.append(matched.drop("_key").with_columns(specificity=len(stated)))
    return pl.concat(joined)


def _folding(name: str) -> Callable[[str], str]:
    """Letter case does not tell labs or artefacts apart."""
    return str.lower if name in ("lab", "artefact") else str


def require(frame: pl.DataFrame, names: Sequence[str], findings: Findings) -> pl.DataFrame:
    """Refuse rows that lack one of these cells, and drop them along with rows already found wrong."""
    if frame["wrong"].any():
        frame = frame.filter(~col("wrong"))
    lacking = [name for name in names if frame[name].null_count()]
    for name in lacking:
        findings.flag(frame, col(name).is_null(), name, f"`{name}` is missing. Fill it in.")
    return frame.drop_nulls(lacking) if lacking else frame


def most_specific(
    matched: pl.DataFrame,
    target: list[str],
    values: list[str],
    findings: Findings,
    *,
    within: pl.Expr | None = None,
    remedy: str = "Remove one of them.",
) -> pl.DataFrame:
    """One row per target: the one that states most keys.

    Equally specific rows must agree to nine digits, and `within` that much if it is less.
    """
    if matched.n_unique(target) == matched.height:
        return matched
    matched = matched.filter(col("specificity") == col("specificity").max().over(target)).sort("item")

    def differs(name: str) -> pl.Expr:
        first = col(name).first().over(target)
        return (col(name) - first).abs() > pl.min_horizontal(
            1e-9 * first.abs(), pl.lit(None) if within is None else within
        )

    clashes = matched.with_columns(_first=col("source_row").first().over(target))
    clashes = first_of(clashes.filter(pl.any_horizontal(map(differs, values))), ["item", "comparison"])
    findings.flag(
        clashes, True, values[0], f"Row {{}} gives another value for the same thing. {remedy}", "_first"
    )
    return first_of(matched, target)

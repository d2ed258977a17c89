"""Join a companion table's rows to the results that they speak of."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from kcstats.base.errors import nearest
from kcstats.ingest.findings import Findings
from kcstats.ingest.layout import vocabulary
from kcstats.tables.frames import first_of

col = pl.col


@dataclass(frozen=True)
class Archive:
    """What companions may refer to."""

    results: pl.DataFrame  # validated, with `row` and `point_index`
    unmeasured: pl.DataFrame  # the keys of rows that were skipped
    comparisons_of: dict[int, list[str]]  # by bundle
    findings: Findings

    def scope(self, companion: pl.DataFrame) -> pl.DataFrame:
        """Number the rows as `item`, and repeat those without a comparison for each one of their bundle."""
        owners = pl.DataFrame(
            [(bundle, name) for bundle, names in self.comparisons_of.items() for name in names],
            schema={"bundle": pl.Int64, "comparison": pl.String},
            orient="row",
        )
        companion = companion.with_columns(self.findings.per_row(companion, "bundle")).with_row_index("item")
        named = companion.filter(col("comparison").is_not_null())
        unknown = named.join(owners, on=["bundle", "comparison"], how="anti")
        message = (
            "The results beside this table have no comparison '{}'. "
            "Correct the name, or leave the column out."
        )
        self.findings.flag(unknown, True, "comparison", message, "comparison")
        unnamed = companion.filter(col("comparison").is_null()).drop("comparison").join(owners, on="bundle")
        known = named.join(owners, on=["bundle", "comparison"], how="semi")
        return pl.concat([known, unnamed], how="diagonal").sort("item", "comparison")

    def attach(
        self, scoped: pl.DataFrame, *wanted: str, lab: str | None = None, entry: str | None = None
    ) -> pl.DataFrame:
        """A row for each result, or without `lab` each point, that a row matches. A blank key matches all."""
        keys = (
            {name: name for name in vocabulary.KEYS}
            | ({"lab": lab} if lab else {})
            | ({"entry": entry} if entry else {})
        )
        targets = self.results if lab else self.results.filter(col("point_index").diff().fill_null(1) != 0)
        targets = targets.select(*keys, *(col(name).alias(f"to_{name}") for name in wanted))
        matched = _match(scoped, targets, keys)
        if matched["item"].n_unique() < scoped["item"].n_unique():
            self._flag_unknown(scoped.join(matched, on="item", how="anti"), keys)
        return matched

    def _flag_unknown(self, unmatched: pl.DataFrame, keys: dict[str, str]) -> None:
        known = pl.concat([self.results.select(*keys), self.unmeasured.select(*keys)]).unique()
        unmatched = unmatched.join(_match(unmatched, known, keys), on="item", how="anti")
        # A comparison that is refused already may have lost the very row that is meant.
        refused = self.findings.refused(self.comparisons_of)
        unmatched = unmatched.filter(~col("comparison").is_in(list(refused)).all().over("item"))
        unmatched = unmatched.with_columns(_several=pl.len().over("item") > 1).pipe(first_of, "item")
        by_comparison = known.partition_by("comparison", as_dict=True)
        for row in unmatched.iter_slices(1):
            candidates = by_comparison.get((row["comparison"][0],), known.clear())
            for name, column in keys.items():
                if (label := row[column][0]) is None:
                    continue
                if not (candidates[name].str.to_lowercase() == label.lower()).any() or name == list(keys)[-1]:
                    break
                candidates = candidates.filter(col(name).str.to_lowercase() == label.lower())
            else:
                name, column, label = next(
                    (n, c, row[c][0]) for n, c in reversed(keys.items()) if row[c][0] is not None
                )
            hint = (
                nearest(label or "", sorted(filter(None, candidates[name].unique())))
                if any(candidates[name])
                else "Leave it blank."
            )
            row = row.drop("comparison") if row["_several"][0] else row
            self.findings.flag(
                row, True, column, f"The results have no {name} '{{}}' here. {{}}", column, pl.lit(hint)
            )


def _match(rows: pl.DataFrame, targets: pl.DataFrame, keys: dict[str, str]) -> pl.DataFrame:
    """`specificity` counts the keys that a row states."""
    blanks = [col(column).is_null().alias(f"_no_{name}") for name, column in keys.items()]
    parts = rows.with_columns(blanks).partition_by(
        [f"_no_{name}" for name in keys], include_key=False, as_dict=True
    )
    joined = []
    for pattern, part in (parts or {(False,) * len(keys): rows}).items():
        stated = [name for name, blank in zip(keys, pattern, strict=True) if not blank]
        on = [f"_on_{name}" for name in stated]
        left = part.with_columns(_comparable(keys[name], name) for name in stated)
        right = targets.with_columns(_comparable(name, name) for name in stated).drop(*keys)
        joined.append(
            left.join(right, on=on, maintain_order="left_right")
            .drop(on)
            .with_columns(specificity=len(stated))
        )
    return pl.concat(joined)


def _comparable(column: str, name: str) -> pl.Expr:
    return (col(column).str.to_lowercase() if name in ("lab", "artefact") else col(column)).alias(
        f"_on_{name}"
    )


def require(frame: pl.DataFrame, names: Sequence[str], findings: Findings) -> pl.DataFrame:
    """Refuse rows that lack one of these cells, and drop them along with rows already found wrong."""
    frame = frame.filter(~col("wrong"))
    for name in names:
        findings.flag(frame, col(name).is_null(), name, f"`{name}` is missing. Fill it in.")
    return frame.drop_nulls(list(names))


def most_specific(
    matched: pl.DataFrame, target: list[str], values: list[str], findings: Findings
) -> pl.DataFrame:
    """One row per target: the one that states most keys. Equally specific rows must agree."""
    if not matched.select(target).is_duplicated().any():
        return matched
    matched = matched.filter(col("specificity") == col("specificity").max().over(target)).sort("item")
    first = {name: col(name).first().over(target) for name in (*values, "source_row")}
    differs = pl.any_horizontal((col(name) - first[name]).abs() > 1e-9 * first[name].abs() for name in values)
    clashes = (
        matched.with_columns(_first=first["source_row"])
        .filter(differs)
        .pipe(first_of, ["item", "comparison"])
    )
    findings.flag(
        clashes,
        True,
        values[0],
        "Row {} gives another value for the same thing. Remove one of them.",
        "_first",
    )
    return matched.pipe(first_of, target)

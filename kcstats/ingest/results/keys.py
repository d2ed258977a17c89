"""Complete what tells results apart, and whether each is included."""

import polars as pl

from kcstats.ingest.columns.cells import has_any
from kcstats.ingest.findings import Findings
from kcstats.tables.declare import PLACE_KEY, RESULT_KEY
from kcstats.tables.frames import distinct, first_of

col = pl.col


def complete_keys(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Every key as text, '' where it is absent. A row without a lab is refused and dropped."""
    if frame["lab"].null_count():
        findings.flag(frame, col("lab").is_null(), "lab", "The lab is missing. Fill it in.")
        frame = frame.drop_nulls("lab")
    for name in ("artefact", "condition"):
        message = (
            f"The {name} is blank here and stated elsewhere, so these rows form points of their own. "
            "Fill it in if they should not."
        )
        if (odd := _odd_blanks(frame, name, ["comparison"])).height:
            findings.flag(first_of(odd, "comparison"), True, name, message, severity="warning")
    if (odd := _odd_blanks(frame, "point", ["comparison", "artefact", "condition"])).height:
        message = "The point is blank, though the comparison's other rows name theirs. Fill it in."
        findings.flag(odd, True, "point", message)
    if has_any(frame, "date"):  # replicates of several days are still one result
        frame = frame.with_columns(col("entry").fill_null(pl.when(~col("is_replicate")).then("date")))
    return frame.with_columns(_without_nulls(frame[name]) for name in (*PLACE_KEY, "entry"))


def _without_nulls(column: pl.Series) -> pl.Expr | pl.Series:
    return pl.lit("").alias(column.name) if column.null_count() == len(column) else column.fill_null("")


def _odd_blanks(frame: pl.DataFrame, name: str, scope: list[str]) -> pl.DataFrame:
    """The rows that leave a key blank which others of their scope state."""
    if frame[name].null_count() in (0, frame.height):
        return frame.clear()
    return frame.filter(col(name).is_null() & col(name).is_not_null().any().over(scope))


def one_spelling(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Within a comparison, labels that differ only in letter case take their commonest spelling."""
    for name in ("lab", "artefact", "common_source"):
        labels = distinct(frame[name])
        if len({label.lower() for label in labels}) == len(labels):
            continue
        frame = frame.with_columns(
            _folded=col(name).str.to_lowercase(), _count=pl.len().over("comparison", name)
        )
        by_frequency = col(name).sort_by("_count", name, descending=[True, False])
        frame = frame.with_columns(_usual=by_frequency.first().over("comparison", "_folded"))
        odd = first_of(frame.filter(col(name) != col("_usual")), ["comparison", name])
        findings.flag(odd, True, name, "'{}' is taken to be '{}'.", name, "_usual", severity="note")
        frame = frame.with_columns(col("_usual").alias(name)).drop("_folded", "_count", "_usual")
    return frame


def complete_marks(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """A blank in `included` is the opposite of the marks that its file's column holds."""
    if frame["included"].null_count() in (0, frame.height):
        return frame.with_columns(col("included").fill_null(True))
    frame = frame.with_columns(findings.per_row(frame, "path"))
    blank = col("included").is_null() & col("has_marks").fill_null(False)
    some_in = col("included").any().over("path")
    some_out = (~col("included")).any().over("path")
    doubtful = frame.filter(blank & some_in & some_out)
    refused_rows = {(problem.origin, problem.row) for problem in findings.errors()}
    is_news = [row not in refused_rows for row in doubtful.select("origin", "source_row").iter_rows()]
    message = "This is blank, and the column holds both true and false. Write one of them."
    findings.flag(doubtful, pl.Series(is_news, dtype=pl.Boolean), "included", message)
    included = pl.when(blank).then(~some_in).otherwise(col("included").fill_null(True))
    return frame.with_columns(included=included).drop("path")


def number_recurring_labs(frame: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Linked comparisons share one table of degrees of equivalence, so there a lab may stand twice."""
    if not frame["is_published"].any():
        return frame
    recurs = col("is_published") & (pl.len().over(RESULT_KEY) > 1)
    number = pl.int_range(1, pl.len() + 1).over(RESULT_KEY).cast(pl.String)
    frame = frame.with_columns(recurs=recurs, _number=number)
    message = "{} has several degrees of equivalence here. They become its entries 1, 2 and so on."
    findings.flag(frame, col("recurs") & (col("_number") == "2"), "lab", message, "lab", severity="note")
    numbered = pl.concat_str("entry", "_number", separator=" ").str.strip_chars()
    return frame.with_columns(entry=pl.when("recurs").then(numbered).otherwise("entry")).drop("_number")

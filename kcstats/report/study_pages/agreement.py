"""The page of how often criteria and scenarios disagree."""

import polars as pl

from kcstats.report import study_figures as figures
from kcstats.report.listings import listing, percent
from kcstats.report.study_pages import SUBJECTS, Passage, Tables, Writeup

col = pl.col


def describe(tables: Tables) -> Writeup:
    """The risk in what the En test accepts comes first."""
    agreement, risks = tables["study_agreement"], tables["study_consumer_risk"]
    return Writeup(
        " ".join([*_disagreements(agreement), *_risk(risks)]) or "No result is assessed.",
        figures.consumer_risk(risks, tables["studies"]["synthetic"][0]) if risks.height else None,
        "Each curve gives the share of what A accepts whose consumer's risk is at least the value below it.",
        [_section(rows) for rows in agreement.partition_by("subject", "compared")],
    )


def _disagreements(agreement: pl.DataFrame) -> list[str]:
    of_results = agreement.filter(subject="result").drop_nulls("share")
    largest = of_results.group_by("compared", maintain_order=True).agg(col("share").max())
    return [
        f"Two {compared} give different verdicts on up to {percent(share)} of the results that both assess."
        for compared, share in largest.iter_rows()
    ]


def _risk(risks: pl.DataFrame) -> list[str]:
    if not (parts := risks.filter(subject="result").partition_by("scenario")):
        return []
    share = float(parts[0].filter(col("risk_from") >= 0.1)["share"].sum())
    return [f"Of the results that pass A, {percent(share, 1)} carry a consumer's risk of 10 % or more."]


def _section(rows: pl.DataFrame) -> Passage:
    pairs = rows.with_columns(pair=pl.concat_str("one", "other", separator=" and "))
    shares = pairs.group_by("pair", maintain_order=True).agg("share")
    cells = ([pair, *(percent(share, 1) for share in own)] for pair, own in shares.iter_rows())
    compared = rows["compared"][0]
    return Passage(
        f"How often two {compared} disagree on {SUBJECTS[rows['subject'][0]]}",
        table=listing([compared.capitalize(), *rows["within"].unique(maintain_order=True)], cells),
    )

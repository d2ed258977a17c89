"""A study's page."""

from collections.abc import Callable, Iterator
from typing import Any

import polars as pl

from kcstats.report import study_figures as figures
from kcstats.report.markup import CRITERION_NAMES, Sheet, fixed, percent, render, sheet
from kcstats.report.style import data_url

Section = dict[str, Any]
Tables = dict[str, pl.DataFrame]
_SUBJECTS = {"result": "results", "cmc": "CMCs"}


def _parameter_space(tables: Tables) -> Iterator[Section]:
    maps, worst = tables["study_parameter_space"], tables["study_worst_cases"]
    yield {"title": "Verdicts", "text": "verdict_maps", "figure": figures.verdict_maps(maps)}
    yield {
        "title": "The statistics behind them",
        "text": "statistic_maps",
        "figure": figures.statistic_maps(maps),
    }
    yield {
        "title": "What an unstable standard costs",
        "text": "power",
        "figure": figures.power_curves(tables["study_power_loss"]),
    }
    rows = (
        [
            row["reference"],
            fixed(row["u_ref_ratio"]),
            fixed(row["d"]),
            fixed(row["guard_band"]),
            percent(row["p_conformance"], 1),
        ]
        for row in worst.filter(pl.col("u_ref_ratio").is_in([0.0, 1 / 3, 0.8, 1.0])).iter_rows(named=True)
    )
    table = sheet(
        ["Reference", "u_ref / u_x", "d / u_x", "Guard band / u_x", "Conformance probability"], rows
    )
    yield {
        "title": "The worst that passes A",
        "text": "worst",
        "figure": figures.worst_cases(worst),
        "tables": [table],
    }


def _rates(rows: pl.DataFrame) -> Sheet:
    found = rows.filter(factor="all").rows_by_key(["criterion", "measure"], named=True, unique=True)

    def rate(criterion: str, measure: str) -> str:
        row = found.get((criterion, measure))
        return (
            f"{percent(row['rate'], 1)} ({100 * row['rate_lower']:.1f} to {100 * row['rate_upper']:.1f})"
            if row
            else ""
        )

    cells = ([name, *(rate(name, measure) for measure in figures.MEASURES)] for name in CRITERION_NAMES)
    return sheet(["Criterion", *(label.capitalize() for label in figures.MEASURES.values())], cells)


def _operating_characteristics(tables: Tables) -> Iterator[Section]:
    for rows in tables["study_operating_characteristics"].partition_by("subject", "scenario"):
        title = f"Verdicts on {_SUBJECTS[rows['subject'][0]]} in the scenario “{rows['scenario'][0]}”"
        yield {"title": title, "figure": figures.error_rates(rows), "tables": [_rates(rows)]}


def _thresholds(tables: Tables) -> Iterator[Section]:
    for rows in tables["study_thresholds"].partition_by("scenario"):
        yield {"title": f"The scenario “{rows['scenario'][0]}”", "figure": figures.threshold_sweep(rows)}


def _agreement(tables: Tables) -> Iterator[Section]:
    if (risks := tables["study_consumer_risk"]).height:
        yield {
            "title": "The risk in what A accepts",
            "text": "risk",
            "figure": figures.consumer_risk(risks, tables["studies"]["synthetic"][0]),
        }
    for rows in tables["study_agreement"].partition_by("subject", "compared"):
        pairs = rows.with_columns(pair=pl.concat_str("one", "other", separator=" and "))
        shares = pairs.group_by("pair", maintain_order=True).agg("share")
        cells = ([pair, *(percent(share, 1) for share in own)] for pair, own in shares.iter_rows())
        compared = rows["compared"][0]
        table = sheet([compared.capitalize(), *rows["within"].unique(maintain_order=True)], cells)
        yield {
            "title": f"How often two {compared} disagree on {_SUBJECTS[rows['subject'][0]]}",
            "tables": [table],
        }


# Each study's title, its tables, and what draws them.
STUDIES: dict[str, tuple[str, list[str], Callable[[Tables], Iterator[Section]]]] = {
    "parameter-space": (
        "The criteria over deviation and transfer uncertainty",
        ["study_parameter_space", "study_power_loss", "study_worst_cases"],
        _parameter_space,
    ),
    "operating-characteristics": (
        "False passes, false fails and inconclusives",
        ["study_operating_characteristics"],
        _operating_characteristics,
    ),
    "thresholds": ("Error rates against each threshold", ["study_thresholds"], _thresholds),
    "agreement": (
        "Agreement of criteria and scenarios",
        ["study_agreement", "study_consumer_risk"],
        _agreement,
    ),
}


def study_page(name: str, tables: Tables) -> str:
    title, names, sections = STUDIES[name]
    drawn: list[Section] = [
        {"text": None, "tables": []}
        | section
        | {"figure": "figure" in section and data_url(section["figure"])}
        for section in sections(tables)
    ]
    return render(
        "study.html",
        name=name,
        title=title,
        about=tables["studies"].row(0, named=True),
        sections=drawn,
        tables=names,
    )

"""The reports' figures as matplotlib figures, for notebooks and papers.

`source` is the result of `kcstats.evaluate`, or a workspace's path. `scenario` defaults to the first.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import polars as pl
from matplotlib.figure import Figure

from kcstats.base.errors import InputError, nearest
from kcstats.evaluation import Evaluation
from kcstats.report import comparison_figures, data, study_figures
from kcstats.store.workspace import Workspace

__all__ = [
    "consumer_risk",
    "curves",
    "en_total",
    "equivalence",
    "error_rates",
    "power_curves",
    "statistic_maps",
    "threshold_sweep",
    "verdict_maps",
    "worst_cases",
]

Source = Evaluation | str | Path


@contextmanager
def _asking(source: Source) -> Iterator[data.Ask]:
    if isinstance(source, Evaluation):
        yield source.sql
    else:
        with Workspace(source).open() as connection:
            yield data.asking(connection)


def _scenario(names: list[str], wanted: str | None) -> str:
    if wanted is not None and wanted not in names:
        raise InputError(f"There is no scenario '{wanted}'. {nearest(wanted, names)}")
    return names[0] if wanted is None else wanted


def _comparison(source: Source, name: str | None, scenario: str | None) -> data.Comparison:
    with _asking(source) as ask:
        names = data.published_names(ask, None if name is None else [name])
        if len(names) != 1:
            raise InputError(f"Name the comparison. {nearest('', names)}")
        return next(data.fetch(ask, names, _scenario(data.scenario_names(ask), scenario), pairs=False))


def equivalence(
    source: Source,
    comparison: str | None = None,
    *,
    scenario: str | None = None,
    artefact: str | None = None,
    condition: str | None = None,
    point: str | float | None = None,
) -> Figure:
    """Each d with 2·u_d and 2·u_base over the reference's band (Wright's figure 5), at the chosen points."""
    found = _comparison(source, comparison, scenario)
    label = point if point is None or isinstance(point, str) else f"{point:.15g}"
    keys = {"artefact": artefact, "condition": condition, "point": label}
    rows = found.shown.filter(
        pl.col("d").is_not_null(), *(pl.col(name) == key for name, key in keys.items() if key is not None)
    )
    if rows.is_empty() or rows.height > 2000:
        raise InputError(
            f"{rows.height} assessed results match. "
            "Choose between 1 and 2000 by artefact, condition and point."
        )
    return comparison_figures.equivalence(found, rows["point_index"].unique().to_list())


def curves(source: Source, comparison: str | None = None, *, scenario: str | None = None) -> Figure:
    """Each lab against set point, for each meter and condition (CCM.FF-K5.a's figures 10 to 15)."""
    found = _comparison(source, comparison, scenario)
    if not (series := comparison_figures.series_of(found)):
        raise InputError(f"'{found.name}' has no meter or condition with several set points.")
    return comparison_figures.curves(found, series)


def en_total(source: Source, comparison: str | None = None, *, scenario: str | None = None) -> Figure:
    """Each lab's En total, overall and by set point (CCM.FF-K5.a's figures 16 to 19)."""
    return comparison_figures.en_totals(_comparison(source, comparison, scenario))


def _study(workspace: str | Path, table: str, study: str) -> pl.DataFrame:
    with _asking(workspace) as ask:
        if (rows := ask(f"FROM {table}")).is_empty():
            raise InputError(f"The workspace has no rows in {table}. Use `kcstats study {study}` first.")
    return rows


def _of_scenario(rows: pl.DataFrame, scenario: str | None) -> pl.DataFrame:
    return rows.filter(scenario=_scenario(rows["scenario"].unique(maintain_order=True).to_list(), scenario))


def verdict_maps(workspace: str | Path) -> Figure:
    """Each criterion's verdict over deviation and u_ts/u_base (Wright's figures 12 to 14)."""
    return study_figures.verdict_maps(_study(workspace, "study_parameter_space", "parameter-space"))


def statistic_maps(workspace: str | Path) -> Figure:
    """Contours of the criteria's statistics (Wright's figure 11)."""
    return study_figures.statistic_maps(_study(workspace, "study_parameter_space", "parameter-space"))


def power_curves(workspace: str | Path) -> Figure:
    """What an unstable standard costs (Wright's figures 7, 8 and 10)."""
    return study_figures.power_curves(_study(workspace, "study_power_loss", "parameter-space"))


def worst_cases(workspace: str | Path) -> Figure:
    """The conformance probability at abs(En) = 1 (Malengo's table 1)."""
    return study_figures.worst_cases(_study(workspace, "study_worst_cases", "parameter-space"))


def error_rates(
    workspace: str | Path, *, scenario: str | None = None, subject: Literal["result", "cmc"] = "result"
) -> Figure:
    """False passes, false fails and inconclusives, by u_ts/u_base and by the number of labs."""
    rows = _study(workspace, "study_operating_characteristics", "operating-characteristics")
    return study_figures.error_rates(_of_scenario(rows, scenario).filter(subject=subject))


def threshold_sweep(workspace: str | Path, *, scenario: str | None = None) -> Figure:
    """The same rates against each criterion's threshold."""
    return study_figures.threshold_sweep(
        _of_scenario(_study(workspace, "study_thresholds", "thresholds"), scenario)
    )


def consumer_risk(workspace: str | Path) -> Figure:
    """The distribution of the consumer's risk among what criterion A accepts."""
    synthetic = _study(workspace, "studies", "agreement").filter(study="agreement")["synthetic"].any()
    return study_figures.consumer_risk(_study(workspace, "study_consumer_risk", "agreement"), synthetic)

"""The figures of the studies. Wright is Wright et al., Metrologia 53 (2016) 1243."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

import polars as pl
from matplotlib.figure import Figure

from kcstats.base.errors import InputError
from kcstats.figures.sources import chosen_scenario, opened
from kcstats.report import study_figures


def _study(workspace: str | Path, table: str, study: str) -> pl.DataFrame:
    """Return the rows of a study's table. Raise an InputError if the study has not been made."""
    with opened(workspace) as ask:
        rows = ask(f"FROM {table}")
    if rows.is_empty():
        raise InputError(f"The workspace has no rows in {table}. Use `kcstats study {study}` first.")
    return rows


def _of_scenario(rows: pl.DataFrame, scenario: str | None) -> pl.DataFrame:
    """Return the rows of the named scenario, or those of the first."""
    names = rows["scenario"].unique(maintain_order=True).to_list()
    return rows.filter(scenario=chosen_scenario(names, scenario))


def verdict_maps(workspace: str | Path) -> Figure:
    """Draw each criterion's verdict on two labs that report ±d, over d/u_base and u_ts/u_base.

    Source: Wright, figures 12 to 14.

    Args:
        workspace: A workspace in which `kcstats study parameter-space` has run.

    Returns:
        A figure with a map for each criterion.

    Example:
        >>> import kcstats.figures
        >>> from kcstats.cli.main import execute  # the command line
        >>> _ = execute(["study", "parameter-space", "--direct"])  # doctest: +ELLIPSIS
        The study parameter-space ...
        >>> kcstats.figures.verdict_maps("workspace").savefig("verdicts.pdf")
    """
    return study_figures.verdict_maps(_study(workspace, "study_parameter_space", "parameter-space"))


def statistic_maps(workspace: str | Path) -> Figure:
    """Draw the contours of each statistic for two labs that report ±d, over d/u_base and u_ts/u_base.

    Source: Wright, figure 11.

    Args:
        workspace: A workspace in which `kcstats study parameter-space` has run.

    Returns:
        A figure with a map for each statistic.

    Example:
        >>> import kcstats.figures
        >>> from kcstats.cli.main import execute  # the command line
        >>> _ = execute(["study", "parameter-space", "--direct"])  # doctest: +ELLIPSIS
        The study parameter-space ...
        >>> kcstats.figures.statistic_maps("workspace").savefig("statistics.pdf")
    """
    return study_figures.statistic_maps(_study(workspace, "study_parameter_space", "parameter-space"))


def power_curves(workspace: str | Path) -> Figure:
    """Draw the power that an unstable standard costs: that with a perfect standard, less that with u_ts.

    Source: Wright, figures 7, 8 and 10.

    Args:
        workspace: A workspace in which `kcstats study parameter-space` has run.

    Returns:
        A figure with the loss of power, and the result that just passes A.

    Example:
        >>> import kcstats.figures
        >>> from kcstats.cli.main import execute  # the command line
        >>> _ = execute(["study", "parameter-space", "--direct"])  # doctest: +ELLIPSIS
        The study parameter-space ...
        >>> kcstats.figures.power_curves("workspace").savefig("power.pdf")
    """
    return study_figures.power_curves(_study(workspace, "study_power_loss", "parameter-space"))


def worst_cases(workspace: str | Path) -> Figure:
    """Draw the conformance probability of a result with abs(En) = 1, against u_ref/u_x.

    Source: Malengo and Bich, Measurement 192 (2022) 110865, table 1.

    Args:
        workspace: A workspace in which `kcstats study parameter-space` has run.

    Returns:
        A figure with a curve for an independent reference, and one for a correlated one.

    Example:
        >>> import kcstats.figures
        >>> from kcstats.cli.main import execute  # the command line
        >>> _ = execute(["study", "parameter-space", "--direct"])  # doctest: +ELLIPSIS
        The study parameter-space ...
        >>> kcstats.figures.worst_cases("workspace").savefig("worst.pdf")
    """
    return study_figures.worst_cases(_study(workspace, "study_worst_cases", "parameter-space"))


def error_rates(
    workspace: str | Path, *, scenario: str | None = None, subject: Literal["result", "cmc"] = "result"
) -> Figure:
    """Draw the false passes, false fails and inconclusive verdicts, by u_ts/u_base and number of labs.

    False passes are a share of the flawed cases, false fails of the honest ones, and inconclusives of all.

    Args:
        workspace: A workspace in which `kcstats study operating-characteristics` has run.
        scenario: The name of the scenario. By default it is the first.
        subject: Whether the cases are results or claims.

    Returns:
        A figure with a line for each criterion in each panel.

    Example:
        >>> import kcstats.figures
        >>> from kcstats.cli.main import execute  # the command line
        >>> commands = ["simulate archive --comparisons 2", "run archive --direct"]
        >>> commands += ["study operating-characteristics --direct"]
        >>> statuses = [execute(command.split()) for command in commands]  # doctest: +ELLIPSIS
        archive holds 2 synthetic comparisons, ...
        >>> kcstats.figures.error_rates("workspace").savefig("rates.pdf")
    """
    rows = _study(workspace, "study_operating_characteristics", "operating-characteristics")
    return study_figures.error_rates(_of_scenario(rows, scenario).filter(subject=subject))


def threshold_sweep(workspace: str | Path, *, scenario: str | None = None) -> Figure:
    """Draw the rates of `error_rates` against each threshold, while the others stay as configured.

    Args:
        workspace: A workspace in which `kcstats study thresholds` has run.
        scenario: The name of the scenario. By default it is the first.

    Returns:
        A figure with a panel for each criterion.

    Example:
        >>> import kcstats.figures
        >>> from kcstats.cli.main import execute  # the command line
        >>> commands = ["simulate archive --comparisons 2", "run archive --direct"]
        >>> commands += ["study thresholds --direct"]
        >>> statuses = [execute(command.split()) for command in commands]  # doctest: +ELLIPSIS
        archive holds 2 synthetic comparisons, ...
        >>> kcstats.figures.threshold_sweep("workspace").savefig("thresholds.pdf")
    """
    rows = _study(workspace, "study_thresholds", "thresholds")
    return study_figures.threshold_sweep(_of_scenario(rows, scenario))


def consumer_risk(workspace: str | Path) -> Figure:
    """Draw the distribution of the consumer's risk, 1 − p_conformance, among the cases that pass A.

    Source: Malengo and Bich, Measurement 192 (2022) 110865, equations 8 and 9.

    Args:
        workspace: A workspace in which `kcstats study agreement` has run.

    Returns:
        A figure with a curve for each scenario.

    Example:
        >>> import kcstats.figures
        >>> from kcstats.cli.main import execute  # the command line
        >>> commands = ["simulate archive --comparisons 2", "run archive --direct"]
        >>> commands += ["study agreement --direct"]
        >>> statuses = [execute(command.split()) for command in commands]  # doctest: +ELLIPSIS
        archive holds 2 synthetic comparisons, ...
        >>> kcstats.figures.consumer_risk("workspace").savefig("risk.pdf")
    """
    synthetic = _study(workspace, "studies", "agreement").filter(study="agreement")["synthetic"].any()
    return study_figures.consumer_risk(_study(workspace, "study_consumer_risk", "agreement"), synthetic)

"""Draw the figures of a comparison."""

from __future__ import annotations

from pathlib import Path

import polars as pl
from matplotlib.figure import Figure

from kcstats.base.errors import InputError, nearest
from kcstats.evaluation import Evaluation
from kcstats.figures.sources import chosen_scenario, opened
from kcstats.report.charts.plots import plot
from kcstats.report.comparison import equivalence_charts, set_point_charts
from kcstats.report.comparison.data import Comparison, fetch_comparisons
from kcstats.report.comparison.drift_chart import drift_chart
from kcstats.report.database import published_names, scenario_names
from kcstats.report.family import family_graph as family_chart
from kcstats.report.family import fetch_families
from kcstats.stats.criteria import EN_TEST

_MOST_RESULTS = 2000  # in one figure


def _comparison(source: Evaluation | str | Path, name: str | None, scenario: str | None) -> Comparison:
    with opened(source) as ask:
        names = published_names(ask, None if name is None else [name])
        if len(names) != 1:
            raise InputError(f"Name the comparison. {nearest('', names)}")
        return next(fetch_comparisons(ask, names, chosen_scenario(scenario_names(ask), scenario)))


def _en_threshold(source: Evaluation | str | Path, scenario: str) -> float:
    with opened(source) as ask:
        settings = ask("FROM scenarios").filter(scenario=scenario)
    return float(settings[f"{EN_TEST.threshold}_threshold"].item())


def equivalence(
    source: Evaluation | str | Path,
    comparison: str | None = None,
    *,
    scenario: str | None = None,
    artefact: str | None = None,
    condition: str | None = None,
    point: str | float | None = None,
) -> Figure:
    """Draw the graph of equivalence.

    Each d = x − x_ref has a thin bar of ±2·u_d and a thick bar of ±2·u_base. The band is ±2·u_ref.
    Source: Wright et al., Metrologia 53 (2016) 1243, figure 5.

    Args:
        source: The result of `kcstats.evaluate`, or the path of a workspace.
        comparison: The name of the comparison. It may be left out if there is only one.
        scenario: The name of the scenario. The default is the first.
        artefact: Only the points of this artefact.
        condition: Only the points at this condition.
        point: Only this set point.

    Returns:
        A figure with a row of axes for each group of points that share a unit and a like scale.

    Example:
        >>> import polars as pl
        >>> import kcstats.figures
        >>> results = pl.DataFrame(
        ...     {"point": [10, 10, 20, 20], "lab": ["A", "B", "A", "B"], "value": [0, 1, 0, 4], "u": 1}
        ... )
        >>> figure = kcstats.figures.equivalence(kcstats.evaluate(results), point=20)
        >>> [label.get_text() for label in figure.axes[0].get_xticklabels()]
        ['A', 'B']
    """
    found = _comparison(source, comparison, scenario)
    label = point if point is None or isinstance(point, str) else f"{point:.15g}"
    wanted = {"artefact": artefact, "condition": condition, "point": label}
    stated = {column: value for column, value in wanted.items() if value is not None}
    rows = found.of_scenario(found.result_frame).filter(pl.col("d").is_not_null(), **stated)
    chart = None
    if rows.height <= _MOST_RESULTS:
        chart = equivalence_charts.equivalence_chart(found, set(rows["point_index"]))
    if chart is None:
        raise InputError(
            f"{rows.height} assessed results match, but a figure takes 1 to {_MOST_RESULTS}. "
            "Choose others by artefact, condition and point."
        )
    return plot(chart)


def en_map(
    source: Evaluation | str | Path, comparison: str | None = None, *, scenario: str | None = None
) -> Figure:
    """Draw a cell for each lab and point, coloured by En = d/(2·u_d). Dark cells fail criterion A.

    Args:
        source: The result of `kcstats.evaluate`, or the path of a workspace.
        comparison: The name of the comparison. It may be left out if there is only one.
        scenario: The name of the scenario. The default is the first.

    Returns:
        A figure with one pair of axes. Of more than 150 points it has those with the largest abs(En).

    Example:
        >>> import polars as pl
        >>> import kcstats.figures
        >>> results = pl.DataFrame(
        ...     {"point": [10, 10, 20, 20], "lab": ["A", "B", "A", "B"], "value": [0, 1, 0, 4], "u": 1}
        ... )
        >>> figure = kcstats.figures.en_map(kcstats.evaluate(results))
        >>> [text.get_text() for text in figure.axes[0].texts]
        ['−0.35', '0.35', '−1.41', '1.41']
    """
    found = _comparison(source, comparison, scenario)
    return plot(equivalence_charts.en_map(found, _en_threshold(source, found.scenario)))


def curves(
    source: Evaluation | str | Path, comparison: str | None = None, *, scenario: str | None = None
) -> Figure:
    """Draw each lab's values against set point, with the reference value and its band of ±2·u_ref.

    Values are corrected for linear drift. If they are over 50 times their uncertainty, d is drawn instead.
    Source: the final report of CCM.FF-K5.a, figures 10 to 15.

    Args:
        source: The result of `kcstats.evaluate`, or the path of a workspace.
        comparison: The name of the comparison. It may be left out if there is only one.
        scenario: The name of the scenario. The default is the first.

    Returns:
        A figure with axes for each meter and condition that has several set points.

    Example:
        >>> import polars as pl
        >>> import kcstats.figures
        >>> results = pl.DataFrame(
        ...     {"point": [10, 10, 20, 20], "lab": ["A", "B", "A", "B"], "value": [0, 1, 0, 4], "u": 1}
        ... )
        >>> figure = kcstats.figures.curves(kcstats.evaluate(results))
        >>> figure.axes[0].lines[0].get_ydata().tolist()  # the reference values
        [0.5, 2.0]
    """
    found = _comparison(source, comparison, scenario)
    chart = set_point_charts.values_chart(found)
    if chart is None:
        raise InputError(f"'{found.name}' has no meter or condition with several set points.")
    return plot(chart)


def spectrum(
    source: Evaluation | str | Path, comparison: str | None = None, *, scenario: str | None = None
) -> Figure:
    """Draw each lab's D against wavelength or any other set point, with a band of ±2·u_d.

    Args:
        source: The result of `kcstats.evaluate`, or the path of a workspace.
        comparison: The name of the comparison. It may be left out if there is only one.
        scenario: The name of the scenario. The default is the first.

    Returns:
        A figure with axes for each lab, in each series that has at least ten numeric set points.

    Example:
        >>> import polars as pl
        >>> import kcstats.figures
        >>> results = pl.DataFrame({"point": range(400, 500, 10), "value": 1, "u": 1})
        >>> results = results.join(pl.DataFrame({"lab": ["A", "B"]}), how="cross")
        >>> [axes.get_title("left") for axes in kcstats.figures.spectrum(kcstats.evaluate(results)).axes]
        ['A', 'B']
    """
    found = _comparison(source, comparison, scenario)
    chart = set_point_charts.spectrum_chart(found, _en_threshold(source, found.scenario))
    if chart is None:
        raise InputError(f"No lab of '{found.name}' is assessed at ten numeric set points of one series.")
    return plot(chart)


def drift(
    source: Evaluation | str | Path, comparison: str | None = None, *, scenario: str | None = None
) -> Figure:
    """Draw each travelling standard against time, with the pilot's calibrations and the fitted drift.

    Args:
        source: The result of `kcstats.evaluate`, or the path of a workspace.
        comparison: The name of the comparison. It may be left out if there is only one.
        scenario: The name of the scenario. The default is the first.

    Returns:
        A figure with axes for each point. Of more than 12 points, it has one for each artefact.

    Example:
        >>> import polars as pl
        >>> import kcstats.figures
        >>> dates = ["2020-01-01", "2020-02-01", "2020-03-01"]
        >>> results = pl.DataFrame(
        ...     {"lab": ["P", "A", "P"], "entry": ["1", "", "2"], "date": dates, "value": [0, 1, 2], "u": 1}
        ... )
        >>> kcstats.figures.drift(kcstats.evaluate(results)).axes[0].get_xlabel()
        'days since 2020-01-01'
    """
    found = _comparison(source, comparison, scenario)
    chart = drift_chart(found)
    if chart is None:
        raise InputError(f"The pilot of '{found.name}' measured no artefact more than once.")
    return plot(chart)


def en_total(
    source: Evaluation | str | Path, comparison: str | None = None, *, scenario: str | None = None
) -> Figure:
    """Draw each lab's En total, the geometric mean of its abs(En), overall and by set point.

    Source: the final report of CCM.FF-K5.a, figures 16 to 19.

    Args:
        source: The result of `kcstats.evaluate`, or the path of a workspace.
        comparison: The name of the comparison. It may be left out if there is only one.
        scenario: The name of the scenario. The default is the first.

    Returns:
        A figure with axes for the labs, and one more for the set points if there are several.

    Example:
        >>> import polars as pl
        >>> import kcstats.figures
        >>> results = pl.DataFrame(
        ...     {"point": [10, 10, 20, 20], "lab": ["A", "B", "A", "B"], "value": [0, 1, 0, 4], "u": 1}
        ... )
        >>> figure = kcstats.figures.en_total(kcstats.evaluate(results))
        >>> figure.axes[0].lines[-1].get_ydata().round(3).tolist()
        [0.707, 0.707]
    """
    return plot(set_point_charts.en_total_chart(_comparison(source, comparison, scenario)))


def reference_curve(
    source: Evaluation | str | Path, comparison: str | None = None, *, scenario: str | None = None
) -> Figure:
    """Draw the curve fitted under `reference = "curve"` with its band of ±2·u_ref, and the residuals.

    Args:
        source: The result of `kcstats.evaluate`, or the path of a workspace.
        comparison: The name of the comparison. It may be left out if there is only one.
        scenario: The name of the scenario. The default is the first.

    Returns:
        A figure with two pairs of axes for each curve.

    Example:
        >>> import polars as pl
        >>> import kcstats.figures
        >>> results = pl.DataFrame(
        ...     {"point": [10, 10, 20, 20], "lab": ["A", "B", "A", "B"], "value": [0, 1, 0, 4], "u": 1}
        ... )
        >>> found = kcstats.evaluate(results, reference="curve", degree=1)
        >>> [axes.get_ylabel() for axes in kcstats.figures.reference_curve(found).axes]
        ['value', 'd']
    """
    found = _comparison(source, comparison, scenario)
    chart = set_point_charts.curve_chart(found)
    if chart is None:
        raise InputError(f"No curve is fitted to '{found.name}' in the scenario '{found.scenario}'.")
    return plot(chart)


def family_graph(
    source: Evaluation | str | Path, comparison: str | None = None, *, scenario: str | None = None
) -> Figure:
    """Draw the KCDB's graph of equivalence, with one D ± 2·u_d for each lab of each comparison in a family.

    Each comparison has its own marker, which is hollow for a linking lab. D is relative if any link is.

    Args:
        source: The result of `kcstats.evaluate`, or the path of a workspace.
        comparison: The name of any member. It may be left out if there is only one.
        scenario: The name of the scenario. The default is the first.

    Returns:
        A figure with axes for each point.

    Example:
        >>> import polars as pl
        >>> import kcstats.figures
        >>> loops = pl.DataFrame(
        ...     {"artefact": [1, 1, 2, 2], "lab": ["A", "B", "A", "C"], "value": [0, 1, 5, 4], "u": 1}
        ... )
        >>> found = kcstats.evaluate(loops, reference="joint", lab_correlation=0.5)
        >>> [label.get_text() for label in kcstats.figures.family_graph(found).axes[0].get_xticklabels()]
        ['A', 'B', 'C']
    """
    found = _comparison(source, comparison, scenario)
    if found.link is None:
        raise InputError(f"'{found.name}' has no joint fit and no link in the scenario '{found.scenario}'.")
    with opened(source) as ask:
        family = next(fetch_families(ask, [found.link.family], found.scenario))
    chart = None
    if len(family.degrees) <= _MOST_RESULTS:
        chart = family_chart(family, family.by_point, _en_threshold(source, found.scenario))
    if chart is None:
        raise InputError(
            f"The family has {len(family.degrees)} degrees of equivalence, "
            f"but a figure takes 1 to {_MOST_RESULTS}."
        )
    return plot(chart)

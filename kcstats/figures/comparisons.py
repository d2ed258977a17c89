"""The figures of a comparison."""

from __future__ import annotations

from pathlib import Path

import polars as pl
from matplotlib.figure import Figure

from kcstats.base.errors import InputError, nearest
from kcstats.evaluation import Evaluation
from kcstats.figures.sources import chosen_scenario, opened
from kcstats.report.charts.plots import plot
from kcstats.report.comparison import en_map as maps
from kcstats.report.comparison.curve_chart import curve_chart
from kcstats.report.comparison.data import Comparison, fetch
from kcstats.report.comparison.equivalence_chart import equivalence_chart
from kcstats.report.comparison.set_point_charts import curves_chart, series_of, totals_chart
from kcstats.report.database import published_names, scenario_names
from kcstats.report.family.charts import graph_of_equivalence
from kcstats.report.family.data import fetch_families
from kcstats.stats.criteria import EN_TEST

_MOST_RESULTS = 2000  # in one figure


def _comparison(source: Evaluation | str | Path, name: str | None, scenario: str | None) -> Comparison:
    with opened(source) as ask:
        names = published_names(ask, None if name is None else [name])
        if len(names) != 1:
            raise InputError(f"Name the comparison. {nearest('', names)}")
        return next(fetch(ask, names, chosen_scenario(scenario_names(ask), scenario)))


def _en_threshold(source: Evaluation | str | Path, scenario: str) -> float:
    with opened(source) as ask:
        return float(ask("FROM scenarios").filter(scenario=scenario)[f"{EN_TEST.threshold}_threshold"].item())


def equivalence(
    source: Evaluation | str | Path,
    comparison: str | None = None,
    *,
    scenario: str | None = None,
    artefact: str | None = None,
    condition: str | None = None,
    point: str | float | None = None,
) -> Figure:
    """Each degree of equivalence d = x − x_ref, with bars of 2·u_d and 2·u_base, over the band of ±2·u_ref.

    Source: Wright et al., Metrologia 53 (2016) 1243, figure 5.

    Args:
        source: The result of `kcstats.evaluate`, or the path of a workspace.
        comparison: Its name. It may be left out if there is only one.
        scenario: Its name; by default the first.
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
    keys = {"artefact": artefact, "condition": condition, "point": label}
    rows = found.shown.filter(
        pl.col("d").is_not_null(), *(pl.col(name) == key for name, key in keys.items() if key is not None)
    )
    chart = equivalence_chart(found, set(rows["point_index"])) if rows.height <= _MOST_RESULTS else None
    if chart is None:
        raise InputError(
            f"{rows.height} assessed results match. "
            f"Choose between 1 and {_MOST_RESULTS} by artefact, condition and point."
        )
    return plot(chart)


def en_map(
    source: Evaluation | str | Path, comparison: str | None = None, *, scenario: str | None = None
) -> Figure:
    """A cell for each lab and point, shaded by En = d/(2·u_d). Dark cells fail criterion A.

    Args:
        source: The result of `kcstats.evaluate`, or the path of a workspace.
        comparison: Its name. It may be left out if there is only one.
        scenario: Its name; by default the first.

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
    return plot(maps.en_map(found, _en_threshold(source, found.scenario)))


def curves(
    source: Evaluation | str | Path, comparison: str | None = None, *, scenario: str | None = None
) -> Figure:
    """Each lab's value against set point, with the reference value and its band of ±2·u_ref.

    Values are corrected for linear drift. Where they are over 50 times their uncertainty, d is drawn instead.
    Source: the final report of CCM.FF-K5.a, figures 10 to 15.

    Args:
        source: The result of `kcstats.evaluate`, or the path of a workspace.
        comparison: Its name. It may be left out if there is only one.
        scenario: Its name; by default the first.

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
    if not (series := series_of(found)):
        raise InputError(f"'{found.name}' has no meter or condition with several set points.")
    return plot(curves_chart(found, series))


def en_total(
    source: Evaluation | str | Path, comparison: str | None = None, *, scenario: str | None = None
) -> Figure:
    """Each lab's En total, the geometric mean of its abs(En), overall and by set point.

    Source: the final report of CCM.FF-K5.a, figures 16 to 19.

    Args:
        source: The result of `kcstats.evaluate`, or the path of a workspace.
        comparison: Its name. It may be left out if there is only one.
        scenario: Its name; by default the first.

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
    return plot(totals_chart(_comparison(source, comparison, scenario)))


def reference_curve(
    source: Evaluation | str | Path, comparison: str | None = None, *, scenario: str | None = None
) -> Figure:
    """The curve fitted under `reference = "curve"`, with its band of ±2·u_ref, and the residuals d ± 2·u_d.

    Args:
        source: The result of `kcstats.evaluate`, or the path of a workspace.
        comparison: Its name. It may be left out if there is only one.
        scenario: Its name; by default the first.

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
    if (chart := curve_chart(found)) is None:
        raise InputError(f"No curve is fitted to '{found.name}' in the scenario '{found.scenario}'.")
    return plot(chart)


def family_graph(
    source: Evaluation | str | Path, comparison: str | None = None, *, scenario: str | None = None
) -> Figure:
    """The KCDB's graph of equivalence: one D ± 2·u_d for each lab of each comparison in a family.

    Each comparison has a marker of its own, and linking labs are open. D is relative if a link is.

    Args:
        source: The result of `kcstats.evaluate`, or the path of a workspace.
        comparison: The name of any member. It may be left out if there is only one.
        scenario: Its name; by default the first.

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
    if found.member is None:
        raise InputError(
            f"'{found.name}' is neither joint, linked nor linked to in the scenario '{found.scenario}'."
        )
    with opened(source) as ask:
        family = next(fetch_families(ask, [found.member["family"]], found.scenario))
    if not 0 < (count := sum(map(len, family.by_point))) <= _MOST_RESULTS:
        raise InputError(
            f"The family has {count} degrees of equivalence; a figure takes 1 to {_MOST_RESULTS}."
        )
    return plot(graph_of_equivalence(family, family.by_point, _en_threshold(source, found.scenario)))

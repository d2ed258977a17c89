"""The whole analysis in memory, for notebooks and scripts. It goes through the same stages as a run."""

from __future__ import annotations

import html
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from kcstats.base.errors import InputError
from kcstats.base.progress import counted
from kcstats.config.settings import load_configuration
from kcstats.evaluation.arguments import Keywords, as_frame
from kcstats.ingest.discover import discover
from kcstats.pipeline.build import Builder
from kcstats.pipeline.run import scenario_rows
from kcstats.pipeline.summary import problem_line
from kcstats.stats.criteria import CRITERIA
from kcstats.stats.extensions import Extension, described_in, using
from kcstats.stats.outcomes import VERDICTS
from kcstats.store import sql
from kcstats.store.memory import Memory
from kcstats.store.schema import Schema, require_usable_names
from kcstats.tables import claims, inputs, outcomes
from kcstats.tables.frames import Frames, from_rows, table_in


class Evaluation:
    """The answer of `evaluate`. It has every table of a workspace, as a polars frame.

    The tables are attributes, such as `.verdicts`, `.reference_values` and `.problems`.
    """

    def __init__(self, frames: Frames, extensions: tuple[Extension, ...] = ()) -> None:
        self._frames, self._extensions = frames, extensions
        with using(extensions):
            self._schema = Schema.declared()
        self._connection: sql.Connection | None = None

    def __getattr__(self, name: str) -> pl.DataFrame:
        """Return the table of this name."""
        tables = {table.name: table for table in self._schema.public}
        if name not in tables:
            raise AttributeError(f"There is no table '{name}'. The tables are {', '.join(tables)}.")
        table = tables[name]
        if table.view is None:
            frame = table_in(self._frames, table).select(column.name for column in table.public_columns)
        else:
            frame = self.sql(f"FROM {name} ORDER BY ALL")
        setattr(self, name, frame)
        return frame

    def __dir__(self) -> list[str]:
        return ["sql", *(table.name for table in self._schema.public)]

    def __repr__(self) -> str:
        scenarios = ", ".join(self.scenarios["scenario"])
        return f"<Evaluation of {self.results.height} results; scenarios: {scenarios}>"

    def _repr_html_(self) -> str:
        """Return what a notebook shows: the number of each verdict, and the names of the tables."""
        counts = ", ".join(f"count(*) FILTER (verdict = '{verdict}') AS {verdict}" for verdict in VERDICTS)
        with using(self._extensions):
            in_order = [criterion.name for criterion in CRITERIA]
        summary = self.sql(f"""
            SELECT scenario, criterion, {counts} FROM verdicts JOIN scenarios USING (scenario)
            GROUP BY position, scenario, criterion ORDER BY position, list_position({in_order}, criterion)""")
        lines = [_html_row("th", summary.columns), *(_html_row("td", row) for row in summary.iter_rows())]
        names = ", ".join(f"<code>.{table.name}</code>" for table in self._schema.public)
        return (
            f"<p>The verdicts on {counted(self.results.height, 'result')}. "
            f"<code>.problems</code> has {counted(self.problems.height, 'row')}.</p>"
            f"<table>{''.join(lines)}</table><details><summary>All tables</summary>{names}</details>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Evaluation, (self._frames, self._extensions)

    def sql(self, query: str) -> pl.DataFrame:
        """Return the answer to an SQL query on these tables. They have the same views as a workspace."""
        if self._connection is None:
            connection = sql.connect(temp_directory="")
            connection.execute("; ".join(self._schema.definitions()))
            for table in self._schema.stored:
                frame = table_in(self._frames, table)
                if frame.height:
                    connection.register("incoming", frame.to_arrow())
                    connection.execute(f"INSERT INTO _store.{table.name} BY NAME FROM incoming")
                    connection.unregister("incoming")
            self._connection = connection
        answer: pl.DataFrame = self._connection.sql(query).pl()
        return answer


def _html_row(element: str, cells: Sequence[object]) -> str:
    return "<tr>" + "".join(f"<{element}>{html.escape(str(cell))}</{element}>" for cell in cells) + "</tr>"


def evaluate(
    results: Any,
    config: str | Path | dict[str, Any] | None = None,
    *,
    name: str = "comparison",
    references: Any = None,
    correlations: Any = None,
    pilot: Any = None,
    repeats: Any = None,
    cmcs: Any = None,
    links: Any = None,
    decisions: Any = None,
    published: Any = None,
    extensions: Sequence[Extension | str | Path] = (),
    **settings: Any,
) -> Evaluation:
    """Evaluate comparisons as `kcstats run` does, without Prefect, a server or a workspace.

    Each point gets a reference value x_ref, and each result its degree of equivalence d = x − x_ref,
    En = d / (2 u_d) and a verdict under every criterion. Source: the manual's page on methods gives each
    formula with its publication.

    Args:
        results: A polars or pandas frame, an Arrow table or a dict of columns, with at least `lab`, `value`
            and an uncertainty. Or a path or list of paths, as for `kcstats run`.
        config: A TOML file, or its content as a dict. By default, the shipped scenarios.
        name: The comparison's name, for a frame that has no `comparison` column.
        references: A frame of given reference values.
        correlations: A frame of correlations between results.
        pilot: A frame of the pilot's calibrations, for drift.
        repeats: A frame of runs of two meters in series.
        cmcs: A frame of claims.
        links: A frame of links from claims to comparisons.
        decisions: A frame of reviewers' decisions.
        published: A frame of published reference values and degrees of equivalence, for the audit.
        extensions: Your own reference methods and criteria, or Python files that define them. They hold for
            this call only. See `kcstats.reference_method` and `kcstats.criterion`.
        **settings: The keys of a scenario, as in `reference="curve", degree=1`. This one scenario then
            replaces those of the configuration. The keys by which a manifest declares an evaluation are
            allowed too, as in `points=[{"point": 10, "u_ref": 0.2}]`. `linked_to="K1"` links every other
            comparison to K1. A manifest's key may be a dict by comparison, as in
            `linked_to={"R1": "K1", "B1": "R1"}` or `reference={"K1": "published"}`. If you give only a
            manifest's keys, with or without `lab_correlation`, the scenarios of `config` stay.

    Returns:
        An `Evaluation`, with each table as a polars frame. If only some of the input was refused, there is
        a warning, and its `.problems` say why.

    Raises:
        InputError: If a setting is wrong, or nothing can be evaluated.

    Example:
        >>> table = {"lab": ["A", "B", "C"], "value": [10.0, 10.2, 11.0], "u": [0.1, 0.1, 0.1]}
        >>> found = evaluate(table, reference="mean")
        >>> round(found.reference_values["x_ref"].item(), 2)
        10.4
        >>> found.verdicts.filter(criterion="A").select("lab", "verdict").rows()
        [('A', 'fail'), ('B', 'fail'), ('C', 'fail')]
    """
    configuration = load_configuration(config, extensions)
    require_usable_names(configuration.extensions)
    with using(configuration.extensions):
        keywords = Keywords(settings)
        configuration = keywords.applied_to(configuration, is_callers=config is not None)
    of_one_comparison = {
        "references": references,
        "correlations": correlations,
        "pilot": pilot,
        "repeats": repeats,
        "decisions": decisions,
        "published": published,
    }
    given = of_one_comparison | {"cmcs": cmcs, "links": links}
    paths = results if isinstance(results, Sequence) and not isinstance(results, str) else [results]
    bundles = []
    if all(isinstance(path, str | os.PathLike) for path in paths):
        bundles = discover(paths)
        if len(bundles) > 1 and any(table is not None for table in of_one_comparison.values()):
            raise InputError(
                "A companion frame needs a single file or frame of results. Save it beside its file instead."
            )
    else:
        given = {"results": results} | given
    given = {kind: as_frame(data, kind) for kind, data in given.items() if data is not None}

    memory = Memory()
    with using(configuration.extensions):
        builder = Builder(memory, configuration.resolved())
        builder.read_together(bundles, given=given, name=name, declare=keywords.declared_by)
        builder.analyse()
        frames = memory.read(builder.keys(), *Schema.declared().stored)
        frames[outcomes.SCENARIOS.name] = from_rows(outcomes.SCENARIOS, scenario_rows(configuration))
    _report_refusals(frames)
    keywords.require_comparisons(table_in(frames, inputs.COMPARISONS)["comparison"])
    # Without their code, so that the answer can be pickled.
    return Evaluation(frames, described_in(configuration.resolved()))


def _report_refusals(frames: Frames) -> None:
    """Raise an InputError if nothing could be evaluated, and warn if only some input was refused."""
    problems = table_in(frames, inputs.PROBLEMS).filter(severity="error").head(20)
    rows = problems.select("severity", "path", "source_row", "column_name", "message").iter_rows()
    errors = "\n".join(problem_line(*row) for row in rows)
    if table_in(frames, inputs.RESULTS).is_empty() and table_in(frames, claims.CMCS).is_empty():
        raise InputError(errors or "There are no results to evaluate.")
    if errors:
        warnings.warn(f"Some input was refused; .problems lists it.\n{errors}", stacklevel=3)

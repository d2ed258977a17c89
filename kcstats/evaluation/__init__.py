"""The whole analysis in memory, for notebooks and scripts. It takes the stages of a run."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from kcstats.base.errors import InputError
from kcstats.evaluation.conversion import as_frame
from kcstats.evaluation.keywords import Keywords
from kcstats.evaluation.tables import Evaluation
from kcstats.ingest.discover import discover
from kcstats.pipeline.build import Builder
from kcstats.pipeline.run import scenario_rows
from kcstats.pipeline.summary import problem_line
from kcstats.store.memory import Memory
from kcstats.store.schema import Schema
from kcstats.tables import claims, inputs, outcomes
from kcstats.tables.frames import Frames, from_rows, table_in

__all__ = ["Evaluation", "evaluate"]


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
        **settings: The keys of one scenario, which then replaces the configuration's, as in
            `reference="curve", degree=1`. And those by which a manifest declares an evaluation, such as
            `points=[{"point": 10, "u_ref": 0.2}]`, or `linked_to="K1"`, which links every other comparison
            to K1. Any of a manifest's keys may be a dict by comparison, as in
            `linked_to={"R1": "K1", "B1": "R1"}` or `reference={"K1": "published"}`. With such keys alone,
            or with `lab_correlation`, the scenarios of `config` stay.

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
    keywords = Keywords(settings)
    configuration = keywords.applied_to(config)
    given = {"references": references, "correlations": correlations, "pilot": pilot, "repeats": repeats}
    given |= {"cmcs": cmcs, "links": links, "decisions": decisions}
    paths = results if isinstance(results, Sequence) and not isinstance(results, str) else [results]
    bundles = []
    if all(isinstance(path, str | os.PathLike) for path in paths):
        bundles = discover(paths)
        if len(bundles) > 1 and any(given[kind] is not None for kind in given.keys() - {"cmcs", "links"}):
            raise InputError(
                "A companion frame goes with one results file or frame. Save it beside its file instead."
            )
    else:
        given = {"results": results} | given
    given = {kind: as_frame(data, kind) for kind, data in given.items() if data is not None}

    memory = Memory()
    builder = Builder(memory, configuration.resolved())
    builder.read_together(bundles, given=given, name=name, declare=keywords.declared_by)
    builder.analyse()
    frames = memory.read(builder.keys(), *Schema.declared().stored)
    frames[outcomes.SCENARIOS.name] = from_rows(outcomes.SCENARIOS, scenario_rows(configuration))
    _report_refusals(frames)
    keywords.require_comparisons(table_in(frames, inputs.COMPARISONS)["comparison"])
    return Evaluation(frames)


def _report_refusals(frames: Frames) -> None:
    problems = table_in(frames, inputs.PROBLEMS).filter(severity="error").head(20)
    rows = problems.select("severity", "path", "source_row", "column_name", "message").iter_rows()
    errors = "\n".join(problem_line(*row) for row in rows)
    if table_in(frames, inputs.RESULTS).is_empty() and table_in(frames, claims.CMCS).is_empty():
        raise InputError(errors or "There are no results to evaluate.")
    if errors:
        warnings.warn(f"Some input was refused; .problems lists it.\n{errors}", stacklevel=3)

"""The whole analysis in memory, for notebooks and scripts."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from kcstats.analysis.batch import analyse
from kcstats.base.errors import InputError
from kcstats.cmc.evidence import weigh_claims
from kcstats.cmc.register import compile_register
from kcstats.cmc.verdicts import judge_claims
from kcstats.config.sections import validated
from kcstats.config.settings import Configuration, Scenario, load_configuration
from kcstats.ingest.assemble import assemble
from kcstats.ingest.discover import discover
from kcstats.ingest.intake import Intake
from kcstats.pipeline.run import scenario_rows
from kcstats.pipeline.summary import problem_line
from kcstats.store import sql
from kcstats.tables import PUBLIC, STORED, claims, inputs, outcomes
from kcstats.tables.frames import Frames, from_rows, stack, table_in

_TABLES = [table.name for table in PUBLIC]


class Evaluation:
    """The tables of docs/tables.md as polars frames, by attribute: `.verdicts`, `.reference_values`
    and so on.
    """

    def __init__(self, frames: Frames) -> None:
        self._frames = frames
        self._connection: sql.Connection | None = None

    def __getattr__(self, name: str) -> pl.DataFrame:
        if name not in _TABLES:
            raise AttributeError(f"There is no table '{name}'. The tables are {', '.join(_TABLES)}.")
        table = PUBLIC[_TABLES.index(name)]
        if table.view is None:
            frame = table_in(self._frames, table).select(column.name for column in table.public_columns)
        else:
            frame = self.sql(f"FROM {name} ORDER BY ALL")
        setattr(self, name, frame)
        return frame

    def __dir__(self) -> list[str]:
        return ["sql", *_TABLES]

    def __repr__(self) -> str:
        return (
            f"<Evaluation of {self.results.height} results; scenarios: "
            f"{', '.join(self.scenarios['scenario'])}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Evaluation, (self._frames,)

    def sql(self, query: str) -> pl.DataFrame:
        """The answer to SQL on these tables, through the same views as a workspace has."""
        if self._connection is None:
            connection = sql.connect(temp_directory="")
            connection.execute(
                "; ".join(
                    ["CREATE SCHEMA _store", *map(sql.create_table, STORED), *map(sql.create_view, PUBLIC)]
                )
            )
            for table in STORED:
                if (frame := table_in(self._frames, table)).height:
                    connection.register("incoming", frame.to_arrow())
                    connection.execute(f"INSERT INTO _store.{table.name} BY NAME FROM incoming")
                    connection.unregister("incoming")
            self._connection = connection
        answer: pl.DataFrame = self._connection.sql(query).pl()
        return answer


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
    **scenario: Any,
) -> Evaluation:
    """Evaluate comparisons without Prefect, a server or a workspace.

    `results` is a polars or pandas frame, an Arrow table, or a path or list of paths as for `kcstats run`.
    The companion tables are frames. `config` is a TOML file or its content as a dict; or give one
    scenario's keys directly, as in `reference="reml"`. `name` names a frame that has no `comparison` column.

    Raises InputError if nothing can be evaluated. If only some input is refused it warns,
    and `.problems` says why.
    """
    configuration = load_configuration(config)
    if scenario:
        only = validated(Scenario, scenario)
        configuration = configuration.model_copy(update={"scenarios": {only.reference: only}})
    intake = Intake()
    given = {"references": references, "correlations": correlations, "pilot": pilot, "repeats": repeats}
    given |= {"cmcs": cmcs, "links": links, "decisions": decisions}
    paths = results if isinstance(results, Sequence) and not isinstance(results, str) else [results]
    if all(isinstance(path, str | os.PathLike) for path in paths):
        bundles = discover(paths)
        if len(bundles) > 1 and any(given[kind] is not None for kind in given.keys() - {"cmcs", "links"}):
            raise InputError(
                "A companion frame goes with one results file or frame. Save it beside its file instead."
            )
        intake.read(bundles)
    else:
        given = {"results": results} | given
    intake.add_frames({kind: _as_frame(data, kind) for kind, data in given.items() if data is not None}, name)
    frames = _analysed(assemble(intake, configuration, 0), configuration)

    problems = frames[inputs.PROBLEMS.name].select("severity", "path", "source_row", "column_name", "message")
    errors = "\n".join(problem_line(*row) for row in problems.filter(severity="error").head(20).iter_rows())
    if frames[inputs.RESULTS.name].is_empty() and table_in(frames, claims.CMCS).is_empty():
        raise InputError(errors or "There are no results to evaluate.")
    if errors:
        warnings.warn(f"Some input was refused; .problems lists it.\n{errors}", stacklevel=2)
    return Evaluation(frames)


def _as_frame(data: Any, kind: str) -> pl.DataFrame:
    try:
        if isinstance(data, pl.LazyFrame):
            return data.collect()
        if type(data).__module__.startswith("pandas"):
            # A column that mixes numbers with marks such as "--" has no Arrow type but text.
            mixed = dict.fromkeys(data.columns[data.dtypes == "object"], "string")
            return pl.from_pandas(data.astype(mixed), include_index=any(data.index.names))
        if not isinstance(data, str | os.PathLike):
            return pl.DataFrame(data, strict=False)
        raise TypeError("it is a path; save the file beside the results instead")
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(f"`{kind}` cannot be read as a table: {error}") from error


def _analysed(frames: Frames, configuration: Configuration) -> Frames:
    frames |= analyse(frames, configuration)
    frames[outcomes.SCENARIOS.name] = from_rows(outcomes.SCENARIOS, scenario_rows(configuration))
    if claims.REGISTERED.name in frames or claims.LINKS.name in frames:
        register = compile_register(frames)
        weighed = weigh_claims(register, frames, list(configuration.scenarios))
        parts = frames, register, weighed, judge_claims(register, frames | weighed, configuration)
        problems = stack(inputs.PROBLEMS, (table_in(part, inputs.PROBLEMS) for part in parts))
        return {name: frame for part in parts for name, frame in part.items()} | {
            inputs.PROBLEMS.name: problems
        }
    return frames

"""The tables that record past runs, and the verdicts that each run changed."""

from kcstats.tables.declare import (
    COUNT,
    CRITERION,
    ID,
    RESULT,
    SCENARIO,
    TEXT,
    TIME,
    Column,
    Table,
    columns,
    internal,
)
from kcstats.tables.inputs import RESULTS

_RUN_ID = columns(COUNT, run_id="Counts the workspace's runs from 1.")

RUNS = Table(
    "runs",
    "Every published run that has not been pruned. The last one made the current tables.",
    _RUN_ID
    + columns(TIME, started_at="When it began, in UTC.", finished_at="When its analysis ended, in UTC.")
    + columns(
        TEXT,
        version="The version of kcstats.",
        inputs="The paths that it was given, as JSON.",
        configuration="Its whole configuration, as JSON.",
    )
    + columns(
        ID,
        n_files="Files found.",
        n_files_changed="Files added, edited or removed since the run before.",
        n_comparisons="Comparisons published.",
        n_refused="Comparisons refused.",
        n_points="Points published.",
        n_results="Results published.",
        n_cmcs="Claims in the register.",
        n_errors="Errors in the input.",
        n_warnings="Warnings about it.",
        n_verdict_changes="Its rows in verdict_changes.",
        n_cmc_verdict_changes="Its rows in cmc_verdict_changes; NULL where they were not recorded.",
    )
    + columns(
        TEXT,
        code_digest="The SHA-256 of the source of kcstats; NULL where it was not recorded.",
        libraries="The versions of Python and of the libraries behind its tables, as JSON.",
    )
    + columns(ID, n_result_changes="Its rows in result_changes; NULL where they were not recorded."),
)

# A result is revised when one of these columns changes.
REVISABLE = RESULTS.pick("value", "unit", "u", "u_base", "u_ts", "included", "value_remainder")


def _old_and_new(column: Column) -> tuple[Column, Column]:
    return (
        Column(f"old_{column.name}", column.type, f"Its {column.name} in the run before.", column.public),
        Column(f"new_{column.name}", column.type, f"Its {column.name} in this run.", column.public),
    )


RESULT_CHANGES = Table(
    "result_changes",
    "Results that differ from the run before. The first run has none.",
    _RUN_ID
    + RESULT
    + columns(TEXT, change="added, revised or removed. The results of a refused comparison are removed.")
    + tuple(side for column in REVISABLE for side in _old_and_new(column)),
)

VERDICT_CHANGES = Table(
    "verdict_changes",
    "Verdicts that differ from the run before. The first run has none.",
    _RUN_ID
    + SCENARIO
    + RESULT
    + CRITERION
    + columns(
        TEXT,
        old_verdict="NULL for a result that was added.",
        new_verdict="NULL for a result that was removed.",
    ),
)

CMC_VERDICT_CHANGES = Table(
    "cmc_verdict_changes",
    "Verdicts on claims that differ from the run before. The first run has none.",
    _RUN_ID
    + SCENARIO
    + columns(TEXT, cmc_id="The claim's identifier.")
    + CRITERION
    + columns(
        TEXT, old_verdict="NULL for a claim that was added.", new_verdict="NULL for a claim that was removed."
    )
    + internal(TEXT, lab="The lab of the claim; NULL where it was not recorded."),
)

CHANGES = (RESULT_CHANGES, VERDICT_CHANGES, CMC_VERDICT_CHANGES)

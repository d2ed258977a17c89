"""The named queries. The first line of each file says what it answers.

They read the documented tables, and so serve as examples, unless that is too slow for a large archive.
Those that read `_store.assessments` get what they need of the criteria by the names in `_of_criteria`.
"""

from pathlib import Path
from string import Template

from kcstats.stats.criteria import CRITERIA
from kcstats.stats.outcomes import VERDICTS


def _of_criteria() -> dict[str, str]:
    """Return the pieces of SQL that name each criterion in use."""
    codes = {c.name: f"least({c.outcome_column}, {len(VERDICTS) - 1})" for c in CRITERIA}
    verdicts = [f'{list(VERDICTS)}[{code} + 1] AS "{name}"' for name, code in codes.items()]
    digits = [f"{code} * {len(VERDICTS) ** place}::BIGINT" for place, code in enumerate(codes.values())]
    return {"verdict_columns": ", ".join(verdicts), "verdicts_as_one_number": " + ".join(digits)}


def named_queries() -> dict[str, str]:
    """Return the SQL of each query, by its name."""
    return {
        path.stem: Template(path.read_text(encoding="utf-8")).safe_substitute(_of_criteria())
        for path in sorted(Path(__file__).parent.glob("*.sql"))
    }

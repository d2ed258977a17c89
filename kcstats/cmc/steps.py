"""The steps from registered claims to their verdicts, and the tables that each reads.

1. `compile_register`, once. Every later step takes its tables, `REGISTER`, as its first argument.
2. `match_claims`, for each batch.
3. `find_lost_evidence`, once.
4. `weigh_scenario`, for each batch and scenario.
5. `judge_scenario`, for each scenario.

The first three need no analysis, and give every problem.
"""

from collections.abc import Callable

from kcstats.cmc.evidence import weigh_scenario
from kcstats.cmc.gaps import find_lost_evidence
from kcstats.cmc.matching import match_claims
from kcstats.cmc.register import compile_register
from kcstats.cmc.verdicts import judge_scenario
from kcstats.tables import claims, families, inputs, outcomes
from kcstats.tables.declare import Table
from kcstats.tables.frames import Frames

__all__ = [
    "NEEDS",
    "REGISTER",
    "compile_register",
    "find_lost_evidence",
    "judge_scenario",
    "match_claims",
    "weigh_scenario",
]

REGISTER = (claims.CMCS, claims.LINKS, claims.FILED, claims.BESIDE)
NEEDS: dict[Callable[..., Frames], tuple[Table, ...]] = {
    compile_register: (claims.REGISTERED, claims.LINKS, claims.BESIDE),
    match_claims: (inputs.RESULTS, inputs.COMPARISONS),
    find_lost_evidence: (inputs.COMPARISONS, inputs.LOST),
    weigh_scenario: (
        inputs.RESULTS,
        claims.PAIRINGS,
        claims.GROUPS,
        outcomes.REFERENCE_VALUES,
        outcomes.ASSESSMENTS,
        families.WEAKENED,
    ),
    judge_scenario: (claims.TALLIES, claims.DATED, claims.UNAPPLIED, claims.GAPS),
}

"""The stages that lead from the registered claims to their verdicts, and the tables that each one reads.

1. `register` runs once. Every later stage takes its tables as the first argument.
2. `match` runs for each batch.
3. `miss` runs once.
4. `weigh` runs for each batch and scenario.
5. `judge` runs for each scenario. Only it sees all batches, so it also finds the superseded results.

The first three need no analysis, and they find every problem.
"""

from collections.abc import Mapping
from typing import Any

from kcstats.cmc.evidence import weigh_scenario
from kcstats.cmc.gaps import find_blank_values, find_lost_evidence
from kcstats.cmc.matching import match_claims
from kcstats.cmc.register import compile_register
from kcstats.cmc.verdicts import judge_scenario
from kcstats.pipeline.work.made import Made, with_counts
from kcstats.tables import claims, families, inputs, outcomes
from kcstats.tables.frames import Frames

OF_THE_REGISTER = (claims.CMCS, claims.LINKS, claims.FILED, claims.BESIDE)
NEEDS = {
    "register": (claims.REGISTERED, claims.LINKS, claims.BESIDE),
    "match": (inputs.RESULTS, inputs.COMPARISONS, inputs.LABS_SEEN, inputs.UNMEASURED),
    "miss": (inputs.COMPARISONS, inputs.LOST),
    "weigh": (
        inputs.RESULTS,
        claims.PAIRINGS,
        claims.GROUPS,
        outcomes.REFERENCE_VALUES,
        outcomes.ASSESSMENTS,
        outcomes.COMPARISON_THRESHOLDS,
        families.WEAKENED,
    ),
    "judge": (claims.TALLIES, claims.DATED, claims.UNAPPLIED, claims.GAPS, claims.NO_VALUES),
}


def register(frames: Frames) -> Made:
    """Put the claims and links of all batches together."""
    return with_counts(compile_register(frames))


def match(register: Frames, frames: Frames) -> Made:
    """Find which of a batch's results may be evidence for which claim."""
    return with_counts(match_claims(register, frames) | find_blank_values(register, frames))


def miss(register: Frames, frames: Frames) -> Made:
    """Find the evidence that is missing from the archive, or was refused."""
    return with_counts(find_lost_evidence(register, frames))


def weigh(register: Frames, frames: Frames, scenario: str, thresholds: Mapping[str, Any]) -> Made:
    """Hold each claim against each of a batch's results that it covers."""
    return Made(weigh_scenario(register, frames, scenario, thresholds))


def judge(register: Frames, frames: Frames, scenario: str, thresholds: Mapping[str, Any]) -> Made:
    """Give each claim its verdict over all its evidence."""
    return Made(judge_scenario(register, frames, scenario, thresholds))

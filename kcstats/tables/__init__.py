"""Every table, declared once."""

from kcstats.tables import audit, claims, families, history, inputs, outcomes, pairs, review, studies
from kcstats.tables.declare import Table

# What users see, in an order in which each view's sources come before it.
PUBLIC: tuple[Table, ...] = (
    inputs.RESULTS,
    inputs.READINGS,
    outcomes.REFERENCE_VALUES,
    outcomes.EQUIVALENCE,
    outcomes.VERDICTS,
    pairs.BILATERAL,
    outcomes.LAB_SUMMARY,
    pairs.PAIR_SUMMARY,
    outcomes.CORRECTIONS,
    pairs.CORRECTION_COVARIANCES,
    families.FAMILY_MEMBERS,
    families.FAMILY_EQUIVALENCE,
    families.LINKED_POINTS,
    families.LINK_ESTIMATES,
    families.CURVES,
    families.CURVE_COEFFICIENTS,
    inputs.CALIBRATIONS,
    outcomes.DRIFT,
    outcomes.REPRODUCIBILITY,
    outcomes.EXPERT_OPINION,
    claims.CMCS,
    claims.CMC_EVIDENCE,
    claims.CMC_VERDICTS,
    review.CMC_MATCHING,
    review.CMC_REVIEW,
    inputs.COMPARISONS,
    inputs.COMPARISON_TAGS,
    outcomes.SCENARIOS,
    audit.PUBLISHED_REFERENCES,
    audit.REFERENCE_AUDIT,
    audit.EQUIVALENCE_AUDIT,
    inputs.TRUTH,
    inputs.SOURCES,
    inputs.PROBLEMS,
    history.RUNS,
    *history.CHANGES,
    *studies.TABLES,
)

# What the database holds, in its schema `_store`.
STORED: tuple[Table, ...] = (
    *(table for table in PUBLIC if table.declared_view is None),
    inputs.TRUE_VALUES,
    inputs.LABS_SEEN,
    audit.PUBLISHED_DEGREES,
    outcomes.ASSESSMENTS,
    pairs.PAIRS,
    pairs.PLAIN_POINTS,
    outcomes.CORRECTED,
    pairs.CORRECTED_PAIRS,
    families.COMBINED,
    claims.EVIDENCE,
    claims.JUDGED_AGAIN,
    claims.SUPERSEDED,
    claims.PAIRINGS,
    claims.GROUPS,
)

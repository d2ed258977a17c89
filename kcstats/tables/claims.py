"""Registered claims (CMCs) and what the comparisons say about them."""

from kcstats.stats.criteria import CRITERIA
from kcstats.tables.declare import (
    BATCH,
    COUNT,
    CRITERION,
    FLAG,
    LAB,
    POINT,
    REAL,
    RESULT,
    ROW,
    SCENARIO,
    SOURCE,
    TEXT,
    VERDICT,
    Table,
    columns,
    internal,
    key_of,
)
from kcstats.tables.outcomes import NOT_ASSESSED_SQL, OUTCOME_COLUMNS, VERDICT_SQL

_CMC_ID = columns(TEXT, cmc_id="The claim's identifier.")

CMCS = Table(
    "cmcs",
    "The CMC register as read.",
    _CMC_ID
    + LAB
    + columns(
        TEXT,
        status="As the register says; only Published, or none, is in force.",
        comparison="The comparison that it rests on, if it names one.",
        quantity="Its quantity.",
        analyte="Its analyte.",
        matrix="The analyte's matrix.",
        artefact="The artefact to which it is limited.",
        condition="The condition to which it is limited.",
    )
    + columns(REAL, range_min="The lower end of its range.", range_max="The upper end.")
    + columns(TEXT, range_unit="The unit of the range.")
    + columns(
        REAL,
        claim="The expanded claim at its own k: constant, at range_min, or an equation's a.",
        claim_at_max="The claim at range_max, if interpolated.",
        claim_slope="An equation's b, in claim_unit per range_unit.",
        k="The claim's coverage factor.",
    )
    + columns(
        TEXT,
        claim_unit="The claim's unit.",
        mode="absolute or relative, where stated.",
        form="constant, interpolated, linear (a + b x) or quadrature (Q[a, b x]).",
        equation="The equation as typed.",
        reason="Why the claim cannot be assessed, if so.",
    )
    + SOURCE
    + internal(TEXT, beside="The results file's comparison that it falls back on."),
)
REGISTERED = Table("registered", "A batch's claims, before the register is put together.", CMCS.columns)
LINKS = Table(
    "links",
    "Links from claims to comparisons. A NULL key means any.",
    _CMC_ID + POINT + SOURCE + internal(FLAG, broken="Whether the row, or the whole table, was unreadable."),
)
BESIDE = Table(
    "beside",
    "The comparisons in the results file that each register stands beside.",
    SOURCE[:1] + POINT[:1] + internal(FLAG, anonymous="Whether the comparison is anonymous."),
)

_AT_CLAIM = columns(
    REAL,
    claim="The claim at this result: absolute, expanded to k = 2, in the result's unit.",
    p_conformance="The conformance probability of that claim.",
    qdc="The demonstrated confidence of agreement within it.",
)
EVIDENCE = Table(
    "evidence",
    "The numbers behind cmc_evidence.",
    SCENARIO + _CMC_ID + BATCH + ROW + _AT_CLAIM + OUTCOME_COLUMNS,
)
_EACH_CRITERION = " UNION ALL ".join(
    f"""
    SELECT e.scenario, e.cmc_id, {key_of("r")}, '{c.name}' AS criterion, e.outcome_{c.suffix} AS outcome,
        e.claim, e.p_conformance, e.qdc,
        2 * sqrt(r.u_base * r.u_base + a.u_extra_{c.suffix} * a.u_extra_{c.suffix}) AS min_claim
    FROM _store.evidence e JOIN _store.results r USING (batch, row)
        JOIN _store.assessments a USING (scenario, batch, row)"""
    for c in CRITERIA
)
CMC_EVIDENCE = Table(
    "cmc_evidence",
    "Each claim at each result that it covers.",
    SCENARIO
    + _CMC_ID
    + RESULT
    + CRITERION
    + _AT_CLAIM[:1]
    + columns(REAL, min_claim="The smallest claim that the result supports.")
    + VERDICT
    + _AT_CLAIM[1:]
    + columns(TEXT, reason="Why the result is not assessed, if so."),
    f"SELECT *, {VERDICT_SQL} AS verdict, {NOT_ASSESSED_SQL} AS reason FROM ({_EACH_CRITERION})",
)

CMC_VERDICTS = Table(
    "cmc_verdicts",
    "Each claim's verdict over all its evidence.",
    SCENARIO
    + _CMC_ID
    + CRITERION
    + LAB
    + VERDICT
    + columns(TEXT, reason="Why it is not a pass.")
    + columns(
        COUNT,
        n_pass="Results at which the claim passes.",
        n_fail="Results at which it fails.",
        n_inconclusive="Results that did not test so tight a claim.",
        n_not_assessed="Covered results without a verdict.",
    )
    + columns(
        REAL,
        claim_factor="The largest min_claim / claim: multiplied by it, the claim passes at every result.",
        consumer_risk="The largest 1 - p_conformance.",
    ),
)
TALLIES = Table(
    "tallies",
    "One batch's share of cmc_verdicts.",
    CMC_VERDICTS.pick(
        "scenario", "cmc_id", "criterion", "n_pass", "n_fail", "n_inconclusive", "n_not_assessed"
    )
    + CMC_VERDICTS.pick("claim_factor", "consumer_risk")
    + internal(REAL, worst_failure="The largest abs(d) of a failure, in standard deviations under the claim.")
    + internal(COUNT, missing="The outcome of evidence that is missing for a bad reason.")
    + internal(COUNT, unassessed="An outcome of a result that was not assessed."),
)

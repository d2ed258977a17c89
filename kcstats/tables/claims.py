"""Registered claims (CMCs) and what the comparisons say about them."""

from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum
from typing import Any

from kcstats.stats.criteria import CRITERIA, Criterion
from kcstats.stats.formulas import COVERAGE_FACTOR, min_claim
from kcstats.stats.outcomes import Outcome
from kcstats.tables import normal
from kcstats.tables.declare import (
    BATCH,
    CODE,
    COUNT,
    CRITERION,
    FLAG,
    LAB,
    LAB_KEY,
    POINT,
    REAL,
    REASON_DATA,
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
    per_criterion,
)
from kcstats.tables.expressions import Sql, select
from kcstats.tables.outcomes import (
    ASSESSED_RESULTS,
    NOT_ASSESSED_SQL,
    OUTCOME_COLUMNS,
    U_EXTRA_COLUMNS,
    VERDICT_SQL,
    reason_sql,
)

CMC_ID = columns(TEXT, cmc_id="The claim's identifier.")

FORMS = ("constant", "interpolated", "limits", "linear", "quadrature", "table")  # of a claim

# The names of the parameters that describe the beam of a claim for radiation.
RADIATION_SOURCE = "Radiation source"
RADIATION_SPECIFICATION = "Radiation specification"
RADIATION_MEDIUM = "Radiation medium"

CMCS = Table(
    "cmcs",
    "The CMC register as read.",
    CMC_ID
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
        claim="The expanded claim at its own k: constant, at range_min, a limit, or an equation's a.",
        claim_at_max="The claim at range_max, if interpolated; or its other limit.",
        claim_slope="An equation's b, in claim_unit per range_unit.",
        k="The claim's coverage factor.",
    )
    + columns(
        TEXT,
        claim_unit="The claim's unit.",
        mode="absolute or relative, where stated.",
        form="constant, interpolated, limits (convention One), linear, quadrature (Q[a, b x]) or table.",
        equation="The equation as typed.",
        reason="Why the claim cannot be assessed, if so.",
    )
    + SOURCE
    + columns(
        TEXT,
        convention="The KCDB's uncertainty convention, One or Two, where stated.",
        parameters="What else narrows it, as 'name: value', with semicolons between.",
        matched_by="How it finds its results: by comparison, by quantity, or by the file beside it.",
        claim_table="Its table of uncertainties, as JSON. claim and claim_at_max are then its limits.",
        table_comment="The comment on that table, which may give the unit of its cells.",
    )
    + LAB_KEY
    + REASON_DATA,
)
REGISTERED = Table(
    "registered", "A batch's claims, before the register is put together.", CMCS.declared_columns
)
LINKS = Table(
    "links",
    "Links from claims to comparisons. A NULL key means any.",
    CMC_ID + POINT + SOURCE + internal(FLAG, broken="Whether the row, or the whole table, was unreadable."),
)
BESIDE = Table(
    "beside",
    "The comparisons in the results file that each register stands beside.",
    SOURCE[:1] + POINT[:1] + internal(FLAG, anonymous="Whether the comparison is anonymous."),
)
FILED = Table("filed", "The registers that hold each claim that is matched by file.", CMC_ID + SOURCE[:1])
GAPS = Table(
    "gaps",
    "Evidence that claims should have had.",
    CMC_ID
    + internal(TEXT, reason="What became of it.")
    + REASON_DATA
    + internal(FLAG, suspected="Whether it may never have existed, so that it only bars a pass."),
)


class Exclusion(IntEnum):
    """Why a result that a claim reaches is not its evidence. Workspaces store these numbers."""

    ANONYMOUS = 1
    QUANTITY = 2
    ANALYTE = 3
    ARTEFACT = 4
    CONDITION = 5
    NOT_LINKED = 6
    PARAMETERS = 7
    NUCLIDE = 8
    RANGE = 9
    NOT_SUPPORTED = 10


_GROUP_ID = internal(COUNT, group_id="The first row of a group of results that matching cannot tell apart.")
GROUPS = Table("groups", "The group of each latest result that a claim reaches.", BATCH + ROW + _GROUP_ID)
PAIRINGS = Table(
    "pairings",
    "Each claim with each group that it reaches, and how the claim's units are put in those of the group.",
    CMC_ID
    + BATCH
    + _GROUP_ID
    + internal(CODE, exclusion="Why the group is no evidence for the claim; NULL if it is eligible.")
    + internal(
        TEXT,
        outside="The parameters that exclude the group.",
        unapplied="The parameters that could not be held against it, a line each.",
        placed_by="What the range is held against: nominal, condition or x_ref.",
        share_of="Which of those a relative claim is a share of; NULL for an absolute claim.",
        common_unit="The dimension of the places, for a claim without a range.",
        amounts="The amounts by which the group is looked up in a table of claims, as JSON.",
    )
    + internal(
        FLAG,
        analyte_in_doubt="Whether the group names no analyte, and claims for several reach it.",
        quantity_in_doubt="Whether the group names no quantity, in a comparison that has the claim's.",
        same_analyte="Whether the group is of the claim's own analyte, or the claim names none.",
        indirect="Whether the group is evidence by its manifest's [supports].",
        widened="Whether it then stands for the overlap of the claim's range with that of [supports].",
    )
    + internal(
        REAL,
        condition_place="The place of the group's condition, in range_unit.",
        to_range="With range_offset, puts a result's place in range_unit.",
        range_offset="See to_range.",
        to_common="With common_offset, puts a place in a unit that all comparisons share.",
        common_offset="See to_common.",
        factor="Puts the claim in the group's unit; NULL where nothing does.",
        overlap_min="The lower end of the overlap, in range_unit.",
        overlap_max="Its upper end.",
    ),
)

_CLAIM = columns(REAL, claim="The claim at this result: absolute, expanded to k = 2, in the result's unit.")
_DETAILS = columns(
    REAL,
    claim_largest="The largest that a claim known only within limits may be; claim is then the smallest.",
    place="Where the result lies in the claim's range, in range_unit: its nominal value, condition or x_ref.",
)
_TO_RESULT = columns(
    REAL, to_result="The size of 1 claim_unit in the result's unit. Divide by it to go back."
)
_DROPPED = internal(CODE, dropped="0, or the code that says that it is withdrawn, outdated or too old.")
EVIDENCE = Table(
    "evidence",
    "Each claim at each result that it covers. cmc_evidence shows those that count as evidence.",
    SCENARIO + CMC_ID + BATCH + ROW + _CLAIM + _DETAILS + OUTCOME_COLUMNS + _DROPPED + _TO_RESULT,
)
JUDGED_AGAIN = Table(
    "judged_again",
    "The results that ask for another u_extra of a claim than the table verdicts shows.",
    SCENARIO + BATCH + ROW + U_EXTRA_COLUMNS,
)
SUPERSEDED = Table(
    "superseded",
    "The results that are no evidence for a claim, because a later comparison has tested it.",
    SCENARIO
    + CMC_ID
    + BATCH
    + ROW
    + internal(TEXT, later_comparison="The latest comparison that supersedes the result.")
    + internal(COUNT, later_year="The year of its results."),
)
STANDING_EVIDENCE = (
    "FROM _store.evidence ANTI JOIN _store.superseded USING (scenario, cmc_id, batch, row) WHERE dropped = 0"
)


def agreement_width(claim: Any, u_repeat: Any) -> Any:
    """Return √(c² + 4·u_repeat²), within which a claim's QDC is taken. It works on arrays and on SQL."""
    return (claim * claim + COVERAGE_FACTOR**2 * u_repeat * u_repeat) ** 0.5


def conformance_width(claim: Any, u_repeat: Any, u_x: Any, u: Any) -> Any:
    """Return √(c² + 4·u_repeat² + 4·u_ts²), within which a claim's conformance probability is taken."""
    transfer_variance = abs(u_x * u_x - u * u)
    return (claim * claim + COVERAGE_FACTOR**2 * (u_repeat * u_repeat + transfer_variance)) ** 0.5


def _by_criterion(sql_of: Callable[[Criterion], str]) -> str:
    """Return the SQL that picks the value of each row's own criterion."""
    cases = " ".join(f"WHEN '{criterion.name}' THEN {sql_of(criterion)}" for criterion in CRITERIA)
    return f"CASE criterion {cases} END"


_TESTED_CLAIM, _D = Sql("tested_claim"), Sql("d")
_EVIDENCE_COLUMNS = {
    "verdict": Sql(VERDICT_SQL),
    "reason": Sql(reason_sql(NOT_ASSESSED_SQL)),
    "min_claim": min_claim(
        Sql("u_base"), Sql(f"CASE WHEN outcome <> {Outcome.ALONE.value} THEN u_extra END")
    ),
    "p_conformance": normal.mass_within(
        conformance_width(_TESTED_CLAIM, Sql("u_repeat"), Sql("u_x_used"), Sql("u")), _D, Sql("u_ref")
    ),
    "qdc": normal.mass_within(agreement_width(_TESTED_CLAIM, Sql("u_repeat")), _D, Sql("u_d")),
}


def _evidence_view() -> str:
    each_criterion = f"""
    SELECT scenario, e.cmc_id, {key_of("r")}, criterion, e.claim, e.claim_largest, e.place, e.to_result,
        {_by_criterion(lambda c: f"e.{c.outcome_column}")} AS outcome,
        {_by_criterion(lambda c: f"coalesce(j.u_extra_{c.suffix}, a.u_extra_{c.suffix})")} AS u_extra,
        CASE WHEN a.u_d > 0 AND NOT a.published THEN e.claim END AS tested_claim,
        coalesce(a.u_d_stated, a.u_d) AS u_d,
        a.d, a.u_ref, a.u_x_used, a.caution, r.u, r.u_base, r.u_repeat, r.year
    FROM {ASSESSED_RESULTS} JOIN ({STANDING_EVIDENCE}) e USING (scenario, batch, row)
        LEFT JOIN _store.judged_again j USING (scenario, batch, row)
        CROSS JOIN (VALUES {", ".join(f"({c.name!r})" for c in CRITERIA)}) criteria(criterion)"""
    return select(_EVIDENCE_COLUMNS, each_criterion)


CMC_EVIDENCE = Table(
    "cmc_evidence",
    "Each claim at each result that is its evidence: not at a superseded, withdrawn or outdated one.",
    SCENARIO
    + CMC_ID
    + RESULT
    + CRITERION
    + _CLAIM
    + columns(
        REAL, min_claim="The smallest claim that the result supports. It may be above that in verdicts."
    )
    + VERDICT
    + columns(
        REAL,
        p_conformance="The probability that the error is within the claim, widened by u_repeat and u_ts.",
        qdc="The demonstrated confidence of agreement within the claim, widened by u_repeat.",
    )
    + columns(TEXT, reason="Why the result is not assessed, did not test the claim, or says little about it.")
    + _DETAILS
    + columns(COUNT, year="The result's year.")
    + _TO_RESULT,
    _evidence_view,
)

# What a review proposes. `cmc_verdicts` stores these columns, and the view `cmc_review` shows them.
PROPOSAL = (
    columns(
        REAL,
        proposed_claim="The smallest claim that passes at every assessed result: in claim_unit, at the "
        "claim's own k, and rounded up to two digits. NULL for an equation.",
        proposed_claim_at_max="The same for claim_at_max.",
    )
    + columns(TEXT, proposed_equation="The same for an equation.", proposed_table="The same for claim_table.")
    + columns(
        REAL,
        untested_below="For `extend`: the range was not tested below this place, in range_unit.",
        untested_above="For `extend`: the range was not tested above this place.",
    )
)
CMC_VERDICTS = Table(
    "cmc_verdicts",
    "Each claim's verdict over all its evidence.",
    SCENARIO
    + CMC_ID
    + CRITERION
    + LAB
    + VERDICT
    + columns(
        TEXT,
        reason="Why it is not a pass. For a pass, what limits it, such as an untested part of its range.",
    )
    + columns(
        COUNT,
        n_pass="Results at which the claim passes.",
        n_fail="Results at which it fails.",
        n_inconclusive="Results at which it neither passes nor fails.",
        n_not_assessed="Covered results without a verdict.",
    )
    + columns(
        REAL,
        claim_factor="The largest min_claim / claim. Multiplied by it, the claim passes at every result.",
        consumer_risk="The largest 1 - p_conformance: the probability that a result's error exceeds "
        "the claim, after u_repeat and u_ts have widened the claim. It is not the probability that "
        "the lab's own error exceeds its claim.",
    )
    + columns(
        COUNT,
        n_superseded="Covered results that a later comparison supersedes. No other column counts them.",
        last_tested="The latest year of its assessed evidence.",
    )
    + columns(
        REAL,
        tested_min="The lowest place of its assessed evidence, in range_unit.",
        tested_max="The highest place.",
    )
    + columns(FLAG, whole_range="Whether they come near both ends of the range; NULL without a range.")
    + REASON_DATA
    + tuple(replace(column, public=False) for column in PROPOSAL),
)

# The tables below carry each batch's findings to the stage that judges. The database does not hold them.
_OF_FINDING = (
    CMC_ID
    + POINT[:1]
    + _DROPPED
    + internal(
        CODE,
        doubt="0, or why the result cannot support a pass, although it may have a verdict.",
        caution="0, or why a pass says little about the result.",
    )
    + internal(COUNT, year="The result's year.")
    + internal(
        FLAG,
        indirect="Whether the result is evidence only through a manifest's [supports].",
        consistent="Whether its point passes the chi-squared test.",
    )
    + internal(REAL, deviation="abs(d_exclusive) in standard deviations under the claim.")
    + internal(TEXT, place_unit="The unit of the places, for a claim without a range_unit.")
    + CMC_VERDICTS.pick("consumer_risk", "tested_min", "tested_max")
)
TALLIES = Table(
    "tallies",
    "Findings that are alike, added up. The year, point and consistency are those of the worst one.",
    _OF_FINDING
    + CRITERION
    + CMC_VERDICTS.pick("claim_factor")
    + internal(CODE, outcome="The claim's outcome at these results.")
    + internal(COUNT, n="How many results there are.", last_year="Their latest year.")
    + internal(TEXT, point="The artefact, condition and point, as a reason names them."),
)
DATED = Table(
    "dated",
    "The findings that have a year, one by one, with all that decides whether they are superseded.",
    _OF_FINDING
    + BATCH
    + ROW
    + OUTCOME_COLUMNS
    + per_criterion(REAL, "claim_factor_{c.suffix}", "min_claim / claim under {c.name}.")
    + internal(
        TEXT,
        point_name="The artefact, condition and point, as a reason names them.",
        condition="The result's condition.",
        analyte_key="Its analyte, if the claim names none.",
        common_unit="The unit of place_from; NULL without a range or a nominal value.",
        nominal_dimension="The dimension of a nominal value that is not the result's place; else NULL.",
        same_point="The point, if the result has neither a place nor a nominal value; else NULL.",
    )
    + internal(
        FLAG,
        placed_by_x_ref="Whether the place is the reference value.",
        tests_claim="Whether the result is sound evidence, for a claim no smaller than its 2 u_base.",
    )
    + internal(
        REAL,
        place_from="The place, in a unit that comparisons share. Under [supports], the lowest level.",
        place_to="The same. Under [supports], the highest level.",
        common_nominal="The nominal value, in SI units.",
        resolution="2 u_d_exclusive, in the claim's unit.",
        error_to_see="The error that a later result must be able to see, in that unit; NULL if none.",
    ),
)
NO_VALUES = Table(
    "no_values",
    "The places that a claim may cover, and at which a comparison lists its lab without a value.",
    CMC_ID + POINT[:1] + internal(TEXT, point_name="The point; NULL if the lab has no value at any point."),
)
UNAPPLIED = Table(
    "unapplied",
    "The parameters of claims that could not be held against some covered result.",
    CMC_ID + internal(TEXT, parameter="The parameter."),
)

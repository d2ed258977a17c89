"""The two views that explain a claim to its reviewer: which results it took, and what to do about it."""

from string import Formatter

from kcstats.base.messages import Wording
from kcstats.messages.verdicts import NotTaken, Taken
from kcstats.stats.criteria import EN_TEST
from kcstats.stats.outcomes import Outcome
from kcstats.tables.claims import CMC_ID, CMC_VERDICTS, CMCS, PROPOSAL, Exclusion
from kcstats.tables.declare import COUNT, FLAG, RESULT, SCENARIO, TEXT, Table, columns, key_of

# The queries name their tables by one letter: c is the claim, r the result and p their pairing.
# e is the result as evidence, and x is its row among the superseded results.

# The rules by which a result that a claim reaches is not taken, in the order in which matching applies them.
# The later the rule that excludes a result, the nearer that result came to being evidence.
_EXCLUSIONS = {
    Exclusion.ANONYMOUS: NotTaken.ANONYMOUS,
    Exclusion.QUANTITY: NotTaken.QUANTITY,
    Exclusion.ANALYTE: NotTaken.ANALYTE,
    Exclusion.NOT_SUPPORTED: NotTaken.NOT_SUPPORTED,
    Exclusion.ARTEFACT: NotTaken.ARTEFACT,
    Exclusion.CONDITION: NotTaken.CONDITION,
    Exclusion.NOT_LINKED: NotTaken.NOT_LINKED,
    Exclusion.NUCLIDE: NotTaken.NUCLIDE,
    Exclusion.PARAMETERS: NotTaken.PARAMETERS,
    Exclusion.RANGE: NotTaken.CONDITION_OUTSIDE_RANGE,
}
_IS_COVERED, _IS_REACHED = "e.cmc_id IS NOT NULL", "p.cmc_id IS NOT NULL"
# The first condition that holds gives the reason.
_REASONS = {
    "c.reason IS NOT NULL": NotTaken.UNREADABLE,
    "c.matched_by IS NULL": NotTaken.EARLIER_VERSION,
    "x.cmc_id IS NOT NULL": NotTaken.SUPERSEDED,
    f"e.dropped > 0 AND e.{EN_TEST.outcome_column} = {Outcome.FAIL.value}": NotTaken.DROPPED_FAILURE,
    "e.dropped > 0": NotTaken.DROPPED,
    f"{_IS_COVERED} AND p.quantity_in_doubt": Taken.WITHOUT_QUANTITY,
    f"{_IS_COVERED} AND p.indirect": Taken.INDIRECTLY,
    f"{_IS_COVERED} AND c.matched_by = 'comparison'": Taken.BY_COMPARISON,
    f"{_IS_COVERED} AND c.matched_by = 'quantity'": Taken.BY_QUANTITY,
    _IS_COVERED: Taken.BY_FILE,
    "NOT r.latest": NotTaken.LATER_ENTRY,
    **{f"p.exclusion = {code.value}": wording for code, wording in _EXCLUSIONS.items()},
    f"{_IS_REACHED} AND c.form = 'table'": NotTaken.OUTSIDE_TABLE,
    _IS_REACHED: NotTaken.OUTSIDE_RANGE,
    "c.matched_by = 'comparison'": NotTaken.NOT_NAMED,
    "c.matched_by = 'quantity' AND r.quantity IS NULL": NotTaken.NO_QUANTITY,
    "c.matched_by = 'quantity'": NotTaken.QUANTITY,
    "true": NotTaken.NOT_BESIDE,
}


def _text(words: str) -> str:
    return "'" + words.replace("'", "''") + "'"


_CAUSES = " ".join(
    f"WHEN {code.value} THEN {_text(code.reason)}"
    for code in (Outcome.WITHDRAWN, Outcome.OUTDATED, Outcome.TOO_OLD)
)
# The SQL that fills each field of the wordings.
_FIELDS = {
    "unreadable": "c.reason",
    "later_comparison": "x.later_comparison",
    "later_year": "x.later_year",
    "cause": f"CASE e.dropped {_CAUSES} END",
    "outside": "p.outside",
    "unapplied": "replace(p.unapplied, chr(10), ', ')",
}


def _sentence(wording: Wording) -> str:
    """Return the SQL that words this message. It gives NULL if a field is NULL."""
    parts = []
    for words, field, _, _ in Formatter().parse(wording.text):
        parts.append(_text(words))
        if field:
            parts.append(_FIELDS[field])
    return " || ".join(parts)


def _matching(claims_and_results: str) -> str:
    """Return the query that says why each result is taken or not. Its argument joins the tables c and r."""
    cases = " ".join(f"WHEN {holds} THEN {_sentence(wording)}" for holds, wording in _REASONS.items())
    return f"""
    SELECT s.scenario, c.cmc_id, {key_of("r")}, r.year, p.exclusion, {_IS_REACHED} AS reached,
        lower(r.quantity) = lower(c.quantity) AS same_quantity,
        {_IS_COVERED} AND e.dropped = 0 AND x.cmc_id IS NULL AS taken,
        {_IS_COVERED} AS covered,
        concat_ws(' ', CASE {cases} END, CASE WHEN taken THEN {_sentence(Taken.UNAPPLIED)} END) AS reason
    FROM {claims_and_results}
        LEFT JOIN _store.groups g ON g.batch = r.batch AND g.row = r.row
        LEFT JOIN _store.pairings p ON p.cmc_id = c.cmc_id AND p.batch = r.batch AND p.group_id = g.group_id
        CROSS JOIN _store.scenarios s
        LEFT JOIN _store.evidence e
            ON e.scenario = s.scenario AND e.cmc_id = c.cmc_id AND e.batch = r.batch AND e.row = r.row
        LEFT JOIN _store.superseded x
            ON x.scenario = s.scenario AND x.cmc_id = c.cmc_id AND x.batch = r.batch AND x.row = r.row"""


CMC_MATCHING = Table(
    "cmc_matching",
    "Why each result of a claim's lab is or is not its evidence. It is computed on demand: ask by cmc_id.",
    SCENARIO
    + CMC_ID
    + RESULT
    + columns(FLAG, taken="Whether the result is evidence for the claim, and so stands in cmc_evidence.")
    + columns(TEXT, reason="How the claim reached the result, or the first rule that excludes it."),
    _matching("_store.cmcs c JOIN _store.results r ON r.lab_key = c.lab_key"),
)

# The action of a review, and when it is due. The first that holds is taken. v is the claim's verdict.
ACTIONS = {
    "enlarge": "v.verdict = 'fail'",
    "retest": "v.verdict = 'inconclusive'",
    "no_evidence": "v.verdict = 'not_assessed'",
    "extend": "NOT v.whole_range",
    "renew": "(SELECT max(year) FROM _store.results) - v.last_tested > s.stale_after",
    "keep": "true",
}
_ACTION = " ".join(f"WHEN {holds} THEN '{action}'" for action, holds in ACTIONS.items())

_TOOK_NOTHING = f"""
    SELECT scenario, cmc_id FROM _store.cmc_verdicts
    WHERE criterion = '{EN_TEST.name}' AND verdict = 'not_assessed' AND n_not_assessed = 0"""
# To hold each claim against all results of its lab would be slow. So these few stand for all of them: one of
# each group that the claim reaches, one that it covers, and the lab's latest result of each quantity.
_CANDIDATES = f"""(
    WITH lacking AS (
        FROM _store.cmcs WHERE reason IS NULL AND cmc_id IN (SELECT cmc_id FROM ({_TOOK_NOTHING}))
    ), latest AS (
        SELECT lab_key, quantity, max((coalesce(year, 0), comparison, batch, row)) AS result
        FROM _store.results SEMI JOIN lacking USING (lab_key) WHERE latest
            AND comparison NOT IN (SELECT comparison FROM _store.comparisons WHERE anonymous)
        GROUP BY ALL
    )
    SELECT cmc_id, batch, group_id AS row FROM _store.pairings SEMI JOIN lacking USING (cmc_id)
    UNION SELECT cmc_id, batch, min(row) FROM _store.evidence SEMI JOIN lacking USING (cmc_id) GROUP BY ALL
    UNION SELECT cmc_id, result[3], result[4] FROM lacking JOIN latest USING (lab_key)
    ) JOIN _store.cmcs c USING (cmc_id) JOIN _store.results r USING (batch, row)"""
_NEARNESS = " ".join(f"WHEN {code.value} THEN {rank}" for rank, code in enumerate(_EXCLUSIONS))
_NEAREST = f"""
    SELECT DISTINCT ON (scenario, cmc_id) scenario, cmc_id,
        comparison AS nearest_comparison, year AS nearest_year, reason AS nearest_reason
    FROM ({_matching(_CANDIDATES)}) SEMI JOIN ({_TOOK_NOTHING}) USING (scenario, cmc_id)
    ORDER BY scenario, cmc_id, covered DESC, reached AND exclusion IS NULL DESC,
        coalesce(same_quantity, false) DESC, CASE exclusion {_NEARNESS} END DESC NULLS LAST,
        year DESC NULLS LAST, comparison, reason"""

CMC_REVIEW = Table(
    "cmc_review",
    "What to do about each claim, in each scenario and under each criterion.",
    CMC_VERDICTS.pick("scenario", "cmc_id", "criterion", "lab", "verdict")
    + columns(TEXT, action=f"One of {', '.join(ACTIONS)}.")
    + CMC_VERDICTS.pick("reason", "claim_factor", "last_tested")
    + PROPOSAL
    + CMCS.pick("claim_unit", "range_unit")
    + columns(TEXT, nearest_comparison="For a claim that took no result: the comparison that came nearest.")
    + columns(COUNT, nearest_year="The year of the lab's result in it.")
    + columns(TEXT, nearest_reason="Why that result was not taken."),
    f"""
    SELECT v.*, CASE {_ACTION} END AS action, c.claim_unit, c.range_unit,
        nearest_comparison, nearest_year, nearest_reason
    FROM _store.cmc_verdicts v JOIN _store.scenarios s USING (scenario) JOIN _store.cmcs c USING (cmc_id)
        LEFT JOIN ({_NEAREST}) n ON n.scenario = v.scenario AND n.cmc_id = v.cmc_id""",
)

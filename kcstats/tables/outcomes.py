"""What the analysis found. Each number is stored once; views give it the documented shape."""

from types import SimpleNamespace

from kcstats.stats.criteria import BUILT_IN_CRITERIA, CRITERIA, Criterion
from kcstats.stats.formulas import NORMAL_95, min_claim
from kcstats.stats.options import EN_FLOOR, ON_THRESHOLD
from kcstats.stats.outcomes import REASONS, Outcome
from kcstats.stats.statistics import QDE_LEVELS, STATISTICS
from kcstats.tables import normal
from kcstats.tables.declare import (
    BATCH,
    CODE,
    COMPARISON,
    COUNT,
    CRITERION,
    FLAG,
    ID,
    LAB,
    POINT,
    POINT_INDEX,
    REAL,
    REASON_DATA,
    RESULT,
    ROW,
    SCENARIO,
    TEXT,
    VERDICT,
    Table,
    columns,
    internal,
    key_of,
    per_criterion,
)
from kcstats.tables.expressions import Sql, expression, select

SCENARIOS = Table(
    "scenarios",
    "The scenarios of the current run, with their thresholds.",
    SCENARIO
    + columns(COUNT, position="1 for the first scenario, which headlines use.")
    + columns(TEXT, settings="Its keys in the configuration, as JSON.")
    + per_criterion(REAL, "{c.threshold}_threshold", "The threshold of criterion {c.name}.", public=True)
    + columns(REAL, tolerated_share="The share of its results that a true CMC may miss.")
    + columns(FLAG, persistent_errors="Whether the rule for CMCs allows for errors that persist over points.")
    + columns(TEXT, thresholds="All its thresholds, those of the rules for CMCs too, as JSON.")
    + columns(COUNT, stale_after="The years after which a review asks for a claim to be tested again."),
)

COMPARISON_THRESHOLDS = Table(
    "comparison_thresholds",
    "The thresholds of manifests that hold in each scenario. All other thresholds are those of `scenarios`.",
    SCENARIO
    + COMPARISON
    + columns(TEXT, name="Its key in [thresholds].")
    + columns(REAL, value="The threshold."),
)


def manifest_threshold_join(name: str) -> str:
    """Return the SQL that adds this threshold as `manifest_threshold`: NULL where no manifest sets it."""
    return f"""LEFT JOIN (
        SELECT scenario, comparison, value AS manifest_threshold
        FROM _store.comparison_thresholds WHERE name = '{name}'
    ) USING (scenario, comparison)"""


REFERENCE_VALUES = Table(
    "reference_values",
    "The reference value and the consistency test of each point.",
    SCENARIO
    + POINT
    + columns(TEXT, method="The reference method that was used.")
    + columns(COUNT, n_results="Results at the point.", n_included="Results in the final set.")
    + columns(
        REAL,
        x_ref="The reference value.",
        u_ref="Its standard uncertainty.",
        tau="The dark uncertainty, under the methods that estimate one.",
        chi2="Chi-squared of the final set about its least-squares mean, without tau.",
        p_value="The probability of a larger chi2.",
        birge_ratio="sqrt(chi2 / (n_included - 1)).",
    )
    + columns(FLAG, consistent="Whether p_value is at least alpha.")
    + columns(TEXT, reason="Why the point is not assessed, or what to bear in mind about it.")
    + columns(FLAG, subset_tied="Whether another subset as large as the largest consistent one passes too.")
    + columns(
        REAL,
        half_width95=f"The half-width about x_ref that holds 95 %; {NORMAL_95} u_ref unless the method has a "
        "distribution of its own.",
        p_normal="Under decision_tree: the p-value of its test of normality.",
        p_symmetry="Under decision_tree: the p-value of its test of symmetry.",
    )
    + columns(
        TEXT,
        options_used="The stated options that the evaluation of the point used, as JSON. "
        "The key `weight` stands for the input column of that name.",
    )
    + BATCH
    + POINT_INDEX
    + REASON_DATA,
)

ASSESSED_RESULTS = "_store.assessments a JOIN _store.results r USING (batch, row)"
# A statistic's `Evidence`, as the columns of that join.
_EVIDENCE = SimpleNamespace(
    **{name: Sql(f"a.{name}") for name in ("d", "u_d", "u_ref")},
    **{name: Sql(f"r.{name}") for name in ("u", "u_base")},
    rest=Sql("coalesce(a.rest, 1 - a.weight)"),
    u_ts=Sql("a.u_ts_used"),
    u_x=Sql("a.u_x_used"),
)


def statistic_sql(name: str) -> Sql:
    """Return a statistic of `STATISTICS`, or that of a user's own criterion, on `ASSESSED_RESULTS`."""
    if name not in STATISTICS:
        return Sql(f"a.statistic_{name}")
    statistic = STATISTICS[name]
    if not statistic.arithmetic:
        return Sql(f"a.{name}")
    value: Sql = statistic.formula(_EVIDENCE)
    return Sql(f"CASE WHEN NOT a.published THEN {value} END") if statistic.needs_own_uncertainty else value


def size_sql(criterion: Criterion) -> Sql:
    """Return what a criterion holds against its threshold, on the same join. See `Criterion.size`."""
    statistic = statistic_sql(criterion.statistic)
    return statistic if criterion.extension else abs(statistic)


def min_claim_sql(criterion: Criterion) -> Sql:
    """The smallest supported claim, on the same join."""
    claim: Sql = min_claim(_EVIDENCE.u_base, Sql(f"a.u_extra_{criterion.suffix}"))
    return claim


_STATISTIC_COLUMNS = columns(REAL, **{name: statistic.meaning for name, statistic in STATISTICS.items()})
_STORED_STATISTICS = [name for name, statistic in STATISTICS.items() if not statistic.arithmetic]
_COMPUTED = ", ".join(
    f"{statistic_sql(name)} AS {name}" for name in STATISTICS if name not in _STORED_STATISTICS
)
# The intervals of agreement are stored only where the deviation is not normal.
_INTERVALS = {
    name: expression(
        f"CASE WHEN normal THEN {{}} ELSE own_{name} END", normal.half_width(level, Sql("d"), Sql("u_d"))
    )
    for name, level in QDE_LEVELS.items()
}
_INTERVAL_COLUMNS = columns(
    REAL,
    **{
        name: f"The interval of demonstrated agreement at {100 * level:g} %."
        for name, level in QDE_LEVELS.items()
    },
)
_EN_WARNING = Sql(f"abs(en) > {1 + ON_THRESHOLD} AND abs(en) <= {1.2 * (1 + ON_THRESHOLD)}")


def relative_sql(alias: str, x_ref: str) -> str:
    """Return the columns d_rel and u_d_rel for the d and u_d of this table, which is joined to results r."""
    size = f"CASE WHEN r.is_quantity THEN nullif(abs({x_ref}), 0) END"
    return f"{alias}.d / {size} AS d_rel, {alias}.u_d / {size} AS u_d_rel"


def _equivalence_view() -> str:
    own = "".join(f', {statistic_sql(c.statistic)} AS "{c.name}"' for c in CRITERIA if c.extension)
    return select(
        {"en_warning": _EN_WARNING, **_INTERVALS},
        f"""
        SELECT {key_of("r")}, a.*, {_COMPUTED}{own}, {relative_sql("a", "r.value - a.d")},
            coalesce(a.own_half_width95, {NORMAL_95 * _EVIDENCE.u_d}) AS half_width95
        FROM {ASSESSED_RESULTS}""",
    )


EQUIVALENCE = Table(
    "equivalence",
    "Each result against the reference value.",
    SCENARIO
    + RESULT
    + columns(FLAG, included="Whether the result is in the final set.")
    + columns(
        REAL,
        weight="Its weight in the reference value; 0 where the reference counts as independent.",
        d="The degree of equivalence: value - x_ref.",
        u_d="Its standard uncertainty.",
    )
    + _STATISTIC_COLUMNS[:1]
    + columns(FLAG, en_warning="Whether abs(en) is above 1 and at most 1.2.")
    + _STATISTIC_COLUMNS[1:]
    + _INTERVAL_COLUMNS
    + columns(
        REAL,
        u_ts_used="u_ts in this scenario: with drift, and NULL if ignored or not stated.",
        u_x_used="u_x in this scenario.",
        half_width95=f"The half-width about d that holds 95 %; {NORMAL_95} u_d unless the method has a "
        "distribution of its own.",
        d_rel="d / abs(x_ref), as a fraction; NULL unless results.is_quantity.",
        u_d_rel="u_d / abs(x_ref); NULL likewise.",
    )
    + per_criterion(REAL, "{c.name}", "The statistic of this criterion.", public=True, own_only=True),
    _equivalence_view,
)

OUTCOME_COLUMNS = per_criterion(CODE, "{c.outcome_column}", "The outcome under {c.name}.")
U_EXTRA_COLUMNS = per_criterion(REAL, "u_extra_{c.suffix}", "u_extra under {c.name}.")

ASSESSMENTS = Table(
    "assessments",
    "The numbers behind equivalence and verdicts.",
    SCENARIO
    + BATCH
    + ROW
    + EQUIVALENCE.pick("included", "weight", "d", "u_d", *_STORED_STATISTICS, "u_ts_used", "u_x_used")
    + internal(FLAG, published="Whether it is a finished degree of equivalence.")
    + internal(FLAG, of_linking_lab="Whether its lab links its comparison to the parent at its set point.")
    + internal(FLAG, normal="Whether it is assessed, with a deviation that is normally distributed.")
    + internal(REAL, **{f"own_{name}": f"{name}, where the deviation is not normal." for name in QDE_LEVELS})
    + internal(REAL, own_half_width95="half_width95, where the fit has a distribution of its own.")
    + internal(REAL, rest="1 - weight, where the subtraction would lose digits.", u_ref="The point's u_ref.")
    + internal(REAL, u_d_stated="u_d with the stated u_x, where a model has made it larger than that.")
    + internal(REAL, sigma2="For a user's own criteria: the σ² of power_loss.", ideal_sigma2="Its σ₀².")
    + internal(CODE, caution="0, or the code of what a reader should know beside the verdicts.")
    + OUTCOME_COLUMNS
    + U_EXTRA_COLUMNS
    + per_criterion(REAL, "statistic_{c.name}", "The statistic of {c.name}.", own_only=True),
)

VERDICT_SQL = (
    "CASE outcome WHEN 0 THEN 'pass' WHEN 1 THEN 'fail' WHEN 2 THEN 'inconclusive' "
    f"WHEN {Outcome.UNTESTED.value} THEN 'inconclusive' ELSE 'not_assessed' END"
)
_REASON_SQL = " ".join(
    f"WHEN {code} THEN '" + reason.replace("'", "''") + "'" for code, reason in REASONS.items()
)
NOT_ASSESSED_SQL = f"CASE outcome {_REASON_SQL} END"
_CAUTION_SQL = f"CASE caution {_REASON_SQL} END"


def reason_sql(reason: str) -> str:
    """Return the SQL for a result's reason, followed by the text of its `caution` if it has one."""
    return f"CASE WHEN caution > 0 THEN concat_ws('; ', {reason}, {_CAUTION_SQL}) ELSE {reason} END"


def _verdicts_under(c: Criterion) -> str:
    en_missed = "abs(En) is above its threshold"
    missed = (
        en_missed
        if c.statistic == "en"
        else f"{c.statistic} is {'above' if c.at_most else 'below'} its threshold"
    )
    return f"""
        SELECT a.scenario, {key_of("r")}, '{c.name}' AS criterion, a.{c.outcome_column} AS outcome,
            {size_sql(c)} AS statistic, {min_claim_sql(c)} AS min_claim,
            coalesce(manifest_threshold, s.{c.threshold}_threshold) AS threshold,
            a.u_extra_{c.suffix} AS u_extra, a.caution,
            CASE a.{c.outcome_column} WHEN 1 THEN '{en_missed if c.after_en else missed}'
                WHEN 2 THEN '{missed}' END AS missed
        FROM {ASSESSED_RESULTS} JOIN _store.scenarios s USING (scenario)
            {manifest_threshold_join(c.threshold)}"""


def _verdicts_view() -> str:
    return f"""
    SELECT *, {VERDICT_SQL} AS verdict, {reason_sql(f"coalesce(missed, {NOT_ASSESSED_SQL})")} AS reason
    FROM ({" UNION ALL ".join(map(_verdicts_under, CRITERIA))})"""


VERDICTS = Table(
    "verdicts",
    "Each result's verdict under each criterion.",
    SCENARIO
    + RESULT
    + CRITERION
    + VERDICT
    + columns(TEXT, reason="Why it is not a pass, or why a pass says little.")
    + columns(
        REAL,
        statistic="The size of the criterion's own statistic: "
        f"{', '.join(c.statistic for c in BUILT_IN_CRITERIA)}. A user's own keeps its sign.",
        threshold="What that statistic is held against.",
        u_extra="The least standard uncertainty to add to u_base for a pass.",
        min_claim="The smallest expanded claim (k = 2) that the result supports.",
    ),
    _verdicts_view,
)

SUMMARY_COLUMNS = (
    columns(
        TEXT,
        level="all, artefact, condition or point.",
        label="The artefact, condition or point summed over; '' for all.",
    )
    + columns(ID, n="How many En values went in.")
    + columns(REAL, en_total=f"The geometric mean of abs(en), each floored at {EN_FLOOR}.")
)


def en_totals(source: str, labs: str) -> str:
    """The query for En total at each level, from a query that has `en`."""
    # Whole numbers sum exactly, so the result does not depend on the order of the rows.
    logarithm = f"CAST(ln(greatest(abs(en), {EN_FLOOR})) * 1e14 AS BIGINT)"
    return " UNION ALL ".join(
        f"SELECT scenario, comparison, {labs}, '{level}' AS level, {label} AS label, count(*) AS n, "
        f"exp(CAST(sum({logarithm}) AS DOUBLE) / 1e14 / count(*)) AS en_total "
        f"FROM ({source}) WHERE en IS NOT NULL GROUP BY ALL"
        for level, label in (
            ("all", "''"),
            ("artefact", "artefact"),
            ("condition", "condition"),
            ("point", "point"),
        )
    )


_EN_BY_RESULT = f"SELECT a.scenario, {key_of('r')}, {statistic_sql('en')} AS en FROM {ASSESSED_RESULTS}"
LAB_SUMMARY = Table(
    "lab_summary",
    "En total of each lab in a comparison.",
    SCENARIO + COMPARISON + LAB + SUMMARY_COLUMNS,
    en_totals(_EN_BY_RESULT, "lab"),
)

CORRECTIONS = Table(
    "corrections",
    "What correcting later measurements by -d does, for results that state u_random.",
    SCENARIO
    + RESULT
    + columns(
        REAL,
        correction="-d: add it to later measurements.",
        r="The share of the lab's variance that persists: 1 - (u_random / u)^2.",
        u_before="The lab's u.",
        u_after="The standard uncertainty of a corrected measurement.",
    ),
    f"""
    SELECT scenario, {key_of("x")}, correction, 1 - pow(x.u_random / x.u, 2) AS r, x.u AS u_before, u_after
    FROM _store.corrected c JOIN _store.results x USING (batch, row)""",
)
CORRECTED = Table(
    "corrected",
    "The numbers behind corrections.",
    SCENARIO + BATCH + ROW + CORRECTIONS.pick("correction", "u_after"),
)

DRIFT = Table(
    "drift",
    "The transfer standard's drift, at points with pilot calibrations.",
    SCENARIO
    + POINT
    + columns(TEXT, model="random, linear or none.")
    + columns(COUNT, n="The pilot's calibrations.")
    + columns(
        REAL,
        u_drift="What joins u_ts in quadrature.",
        slope="Under linear: the change per day.",
        u_slope="Its standard uncertainty.",
    )
    + columns(TEXT, mean_date="Under linear: the date to which results are corrected.")
    + columns(REAL, mean_value="The mean of the calibrations. Under linear, the line has it at mean_date."),
)

REPRODUCIBILITY = Table(
    "reproducibility",
    "Standard deviations from runs of two meters in series, per lab and condition, with 95 % limits.",
    COMPARISON
    + POINT[2:3]
    + LAB
    + columns(
        TEXT,
        component="facility or meter.",
        artefact="The meter; '' for the facility.",
        unit="The readings' unit, where stated.",
    )
    + columns(COUNT, n_runs="Runs over all set points.", dof="The runs less the set points.")
    + columns(REAL, s="The standard deviation.")
    + columns(FLAG, negative_variance="Whether the variance came out negative and is reported as 0.")
    + columns(
        REAL,
        s_lower="The recommended lower limit (modified large-sample).",
        s_upper="The recommended upper limit.",
        chi2_lower="The lower limit of CCM.FF-K5.a's eq. 11, which covers less than it claims.",
        chi2_upper="The upper limit of its eq. 12.",
    ),
)

EXPERT_OPINION = Table(
    "expert_opinion",
    "The least confidence that a reviewer's decisions drew from outside the comparison.",
    SCENARIO
    + COMPARISON
    + columns(TEXT, reviewer="The reviewing lab.")
    + columns(COUNT, n_accepted="Claims accepted, point by point.", n_rejected="Claims rejected.")
    + columns(
        REAL,
        lowest_accepted_qdc="The lowest bilateral QDC among the acceptances.",
        highest_rejected_qdc="The highest among the rejections.",
        expert_opinion="The second less the first if positive, else 0; NULL without both kinds of decision.",
    ),
)

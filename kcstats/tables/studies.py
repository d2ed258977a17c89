"""The tables of `kcstats study`. Each holds the results from the last time that its study was made."""

from kcstats.tables.declare import (
    COUNT,
    CRITERION,
    FLAG,
    ID,
    REAL,
    RESULT,
    SCENARIO,
    TEXT,
    TIME,
    VERDICT,
    Column,
    Table,
    columns,
)
from kcstats.tables.outcomes import EQUIVALENCE

SIMULATED_LIKE = "simulated_like"  # This tag names the real comparison of which a simulated one is a copy.

STUDIES = Table(
    "studies",
    "When each study was made, and which run it studied.",
    columns(TEXT, study="The study's name.")
    + columns(COUNT, run_id="The run whose tables it studied; NULL if it needs none.")
    + columns(TIME, finished_at="When the study was finished, in UTC.")
    + columns(FLAG, synthetic="Whether it rests on synthetic data."),
)

PARAMETER_SPACE = Table(
    "study_parameter_space",
    "Wright's bilateral example: two labs with u_base = 1, at plus and minus the deviation.",
    columns(REAL, deviation="d / u_base.", ratio="u_ts / u_base.")
    + CRITERION
    + columns(REAL, threshold="The threshold applied.", statistic="The criterion's own statistic.")
    + VERDICT
    + columns(FLAG, configured="Whether the threshold is the configured one."),
)

POWER_CURVES = Table(
    "study_power_loss",
    "Wright's figure 8: the loss of power in the bilateral example.",
    columns(
        REAL,
        ratio="u_ts / u_base.",
        bias="The difference of the two labs' biases, over u_base.",
        power="The probability that the En test detects this difference.",
        loss="The power with a perfect standard, less this power.",
    ),
)

WORST_CASES = Table(
    "study_worst_cases",
    "Malengo's worst cases: a result with u_x = 1 and abs(En) = 1.",
    columns(TEXT, reference="independent, or correlated as a weighted mean that includes the result.")
    + columns(REAL, u_ref_ratio="u_ref / u_x.")
    + EQUIVALENCE.pick("d", "guard_band", "p_conformance"),
)

_RATE = (
    columns(TEXT, measure="false_pass (among flawed), false_fail (among honest) or inconclusive (among all).")
    + columns(
        ID,
        n="The assessed cases among which the rate is taken.",
        n_events="Those of them that got the verdict that is counted.",
    )
    + columns(ID, n_clusters="The number of comparisons or trials, which alone count as independent.")
    + columns(
        REAL,
        rate="n_events / n.",
        rate_lower="The lower end of a 95 % interval that allows for dependence within a comparison.",
        rate_upper="The upper end of that interval.",
    )
)

OPERATING_CHARACTERISTICS = Table(
    "study_operating_characteristics",
    "Error rates against a simulation's truth.",
    SCENARIO
    + CRITERION
    + columns(
        TEXT,
        subject="result or cmc.",
        factor="all, ratio (u_ts / u_base) or labs (at the point).",
        band="The factor's band; '' for all.",
    )
    + columns(COUNT, band_order="The place of the band in its factor's order.")
    + _RATE,
)

THRESHOLDS = Table(
    "study_thresholds",
    "The error rates of results at many values of each threshold. The others stay as configured.",
    SCENARIO + CRITERION + columns(REAL, threshold="The criterion's own threshold.") + _RATE,
)

HOLDING_THRESHOLDS = Table(
    "study_holding_thresholds",
    "The loosest threshold that holds the false passes of a design at a stated rate, and what it costs.",
    SCENARIO
    + columns(TEXT, comparison="The real comparison that was copied; '' for all invented designs together.")
    + CRITERION
    + columns(
        REAL,
        stated_rate="One of the configuration's false_pass_rates.",
        threshold="The criterion's own threshold; NULL if none was found. The others stay as configured.",
        false_pass="The share of the flawed results that pass at this threshold.",
        false_pass_lower="The lower end of its 95 % interval.",
        false_pass_upper="The upper end of that interval.",
        honest_pass="The share of the honest results that pass.",
        false_fail="The share of the honest results that fail.",
        inconclusive="The share of all results that are inconclusive.",
    )
    + columns(ID, n_copies="The simulated comparisons that have a flawed result.")
    + columns(TEXT, reason="Why there is no threshold, or what to bear in mind about it."),
)

AGREEMENT = Table(
    "study_agreement",
    "How often two criteria in one scenario, or two scenarios under one criterion, disagree.",
    columns(
        TEXT,
        subject="result or cmc.",
        compared="criteria or scenarios.",
        within="The scenario, or the criterion, that both share.",
        one="One of the two.",
        other="The other of the two.",
    )
    + columns(
        ID,
        n="Cases that both assess.",
        n_differ="Those with different verdicts.",
        n_opposed="Those that one passes and the other fails.",
    )
    + columns(REAL, share="n_differ / n."),
)

CONSUMER_RISK = Table(
    "study_consumer_risk",
    "The distribution of the consumer's risk among the cases that pass criterion A.",
    SCENARIO
    + columns(TEXT, subject="result, or cmc (its largest risk).")
    + columns(REAL, risk_from="The band's lower end.", risk_to="The band's upper end.")
    + columns(ID, n="Accepted cases in the band.")
    + columns(REAL, share="Their share of all accepted cases."),
)

_OF_TRIALS = (
    VERDICT
    + columns(ID, n="The independent trials.", n_events="Those with this verdict.")
    + columns(
        REAL,
        rate="n_events / n.",
        rate_lower="The lower end of its 95 % interval.",
        rate_upper="The upper end of that interval.",
    )
)

CMC_RULE = Table(
    "study_cmc_rule",
    "The verdicts on a claim of 2 u, by the persistence of the lab's errors and the number of points.",
    columns(FLAG, persistent_errors="The setting of that name, which chooses one of the two rules.")
    + columns(TEXT, pattern="equal (between all points), smooth (decaying with distance) or blocks (of six).")
    + columns(REAL, persistence="The correlation of the errors at neighbouring points.")
    + columns(COUNT, n_points="The results that the claim covers.")
    + columns(TEXT, subject="The lab: honest, biased or understating, as [simulation] sets them.")
    + CRITERION
    + _OF_TRIALS,
)
CMC_TRANSFER = Table(
    "study_cmc_transfer",
    "The verdicts on an honest claim of 2 u among six equal labs, by transfer standard and number of points.",
    columns(REAL, ratio="u_ts / u_base.") + CMC_RULE.pick("n_points") + CRITERION + _OF_TRIALS,
)

LINKS = Table(
    "study_links",
    "The verdicts on a lab that is linked to a parent of eight. All have u = 1.",
    columns(COUNT, n_linking="The linking labs; 0 if the tested lab takes part in the parent itself.")
    + columns(
        REAL,
        lab_correlation="The correlation of a linking lab's two results. The link assumes this true value.",
        bias="The tested lab's bias.",
        link_bias="The bias of one linking lab.",
    )
    + columns(TEXT, link_bias_in="Where it has that bias: child or both; '' without one.")
    + columns(REAL, sigma="The scale on which the tested lab's bias is seen.")
    + CRITERION
    + _OF_TRIALS,
)
LINK_RECIPES = Table(
    "study_link_recipes",
    "How often an honest lab of a child fails the En test, under each recipe for a link.",
    columns(TEXT, recipe="The recipe, as the simulator's setting link_recipes names it.") + _RATE,
)

_METHOD_CASE = (
    columns(TEXT, method="The reference method.", reference_uncertainty="method, or knapp_hartung.")
    + columns(COUNT, n_labs="The labs at the point; NULL for all numbers together.")
    + columns(REAL, outlier_share="The probability that a lab is too high by the bias of [simulation].")
)
REFERENCE_METHODS = Table(
    "study_reference_methods",
    "How well each method finds the true value, in units of a typical lab's u.",
    _METHOD_CASE
    + columns(REAL, tau="The true dark uncertainty.")
    + columns(
        ID, n_trials="The points drawn; slow methods get fewer.", n_assessed="Those with a reference value."
    )
    + columns(
        REAL,
        bias="The mean error of x_ref.",
        u_bias="Its standard error.",
        rms_error="The root mean square of that error.",
        half_width95="The mean half-width of the 95 % interval.",
        coverage="The share of those intervals that hold the true value.",
        coverage_lower="The lower end of a 95 % interval for that share.",
        coverage_upper="The upper end of that interval.",
    ),
)
METHOD_ERRORS = Table(
    "study_method_errors",
    "The error rates of results under each method, without dark uncertainty. The outliers count as flawed.",
    _METHOD_CASE + CRITERION + _RATE,
)


def _with_intervals(**meanings: str) -> tuple[Column, ...]:
    """Return a column for each figure, followed by two for the ends of its interval."""
    described = {}
    for name, meaning in meanings.items():
        described[name] = meaning
        described[f"{name}_lower"] = "The lower end of its 95 % interval, from resampling whole comparisons."
        described[f"{name}_upper"] = "The upper end of that interval."
    return columns(REAL, **described)


STATED_UNCERTAINTIES = Table(
    "study_stated_uncertainties",
    "The spread of z = d / u_d, in groups of the assessed results that are not withdrawn.",
    SCENARIO
    + columns(
        TEXT,
        grouped_by="all, lab, decade or the name of a tag.",
        label="The lab, a decade such as 1990s, or the tag's text; '' for all.",
    )
    + columns(ID, n="The results in the group.", n_comparisons="The comparisons that they come from.")
    + _with_intervals(
        mean_z="The mean of z.",
        share_beyond_2="The share with abs(z) above 2. Normal errors give 0.046.",
        share_beyond_3="The share with abs(z) above 3. Normal errors give 0.003.",
        robust_scale="The median of abs(z), divided by 0.6745. Normal errors give 1.",
        t_dof="The degrees of freedom of Student's t about 0, by maximum likelihood; from 0.5 to 100.",
        t_scale="The scale of that t.",
    )
    + columns(TEXT, reason="Why the group has no fit, or no intervals."),
)
TAILS = Table(
    "study_tails",
    "The share of all those results that lie beyond each size of z.",
    SCENARIO + columns(REAL, z="A size of z, from 0 to 10.", share_beyond="The share with a larger abs(z)."),
)

TRACK_RECORD = Table(
    "study_track_record",
    "How often a lab's next result at a point fails, after each verdict on its earlier one.",
    SCENARIO
    + CRITERION
    + columns(TEXT, earlier_verdict="The verdict on the earlier result, under this criterion.")
    + columns(ID, n="The pairs of results.", n_fail_next="Those whose next result fails criterion A.")
    + _with_intervals(
        share_fail_next="n_fail_next / n.",
        rank_correlation="Spearman's rank correlation of the two z, over all pairs of the scenario.",
    )
    + columns(TEXT, reason="Why the scenario has no correlation, or no intervals."),
)
TRACK_PAIRS = Table(
    "study_track_pairs",
    "Each result that is paired with the lab's next one at that point, at least two calendar years later.",
    SCENARIO
    + RESULT
    + columns(COUNT, year="The year of the earlier result.")
    + columns(REAL, z="Its d / u_d.")
    + columns(TEXT, next_comparison="The comparison of the next result.", next_entry="Its entry.")
    + columns(COUNT, next_year="Its year.")
    + columns(REAL, next_z="Its d / u_d.")
    + columns(FLAG, next_fails="Whether it fails criterion A."),
)

TABLES = (
    STUDIES,
    PARAMETER_SPACE,
    POWER_CURVES,
    WORST_CASES,
    OPERATING_CHARACTERISTICS,
    THRESHOLDS,
    HOLDING_THRESHOLDS,
    AGREEMENT,
    CONSUMER_RISK,
    CMC_RULE,
    CMC_TRANSFER,
    LINKS,
    LINK_RECIPES,
    REFERENCE_METHODS,
    METHOD_ERRORS,
    STATED_UNCERTAINTIES,
    TAILS,
    TRACK_RECORD,
    TRACK_PAIRS,
)

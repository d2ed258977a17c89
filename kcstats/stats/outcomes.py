"""The verdicts, and every reason why a result or a claim can have none."""

from enum import IntEnum
from typing import Self

from kcstats.stats.options import SUBSET_LIMIT

# The most results in one joint fit, curve or link. Its cost grows with the cube of their number.
GROUP_LIMIT = 2000
VERDICTS = ("pass", "fail", "inconclusive", "not_assessed")


class Outcome(IntEnum):
    """A verdict, or the reason why there is none. Workspaces store these numbers, so never reuse one."""

    reason: str

    def __new__(cls, code: int, reason: str = "") -> Self:
        member = int.__new__(cls, code)
        member._value_ = code
        member.reason = reason
        return member

    PASS = 0
    FAIL = 1
    INCONCLUSIVE = 2

    # These say why a point or a result is not assessed.
    NOT_FINITE = 3, "the calculation gave no finite number"
    NONE_INCLUDED = 4, "no result is included in the reference value"
    ALONE = 5, "the result is its own reference value, so nothing tests it"
    NO_TRANSFER = 6, "no u_ts is stated; write 0 if the transfer standard adds no uncertainty"
    BASE_NOT_DEFINITE = 7, "the correlations are impossible with u_base alone, so there is no loss of power"
    NO_GIVEN = 8, "the references table gives no value for this point"
    NO_REFERENCE_LAB = 9, "the reference lab has no result at this point"
    ZERO_MAD = 10, "the median absolute deviation is 0, which gives the median no uncertainty"
    NO_TWO_AGREE = 11, "no two results agree"
    TOO_MANY_SUBSETS = (
        12,
        f"the search among correlated results would exceed the limit of {SUBSET_LIMIT} subsets",
    )
    NOT_CONVERGED = 13, "the solver did not converge"
    CORRELATED = 14, "the method needs independent results, and these are correlated"
    TOO_FEW = 15, "this reference uncertainty needs two included results or more"
    NO_WEIGHT = 16, "an included result has no weight, or all weights are 0"
    NO_DRIFT_LINE = 17, "linear drift needs three dated pilot calibrations, and a date on every result"
    NEGATIVE_VARIANCE = 18, "with this reference uncertainty, the deviation has no positive variance"
    NOT_SCATTER = 19, "reference_uncertainty 'scatter' applies to the reference 'mean' only"
    CLAIM_UNIT = (
        20,
        "the claim cannot be put in the result's unit; "
        "check unit, nominal_unit, claim_unit, range_unit and mode",
    )
    ORDER_UNKNOWN = 21, "the dates do not show which of the lab's entries is the latest"
    BAD_LINK = 22, "a link of the claim is unreadable, or names a point that its comparison does not have"
    NO_OWN_UNCERTAINTY = 23, "a published degree of equivalence does not give the lab's own uncertainty"
    NEEDS_THREE = 24, "the method needs three included results or more"
    UNCERTAINTY_NOT_APPLICABLE = 25, "this reference_uncertainty does not go with the reference method"
    GROUP_TOO_LARGE = 26, f"the fit would span more than the limit of {GROUP_LIMIT} results"
    NOT_DEFINITE = 27, "the correlations across points are impossible"
    MIXED_UNITS = 28, "the results that the fit spans have units that cannot be converted into each other"
    NO_ABSCISSA = (
        29,
        "a curve needs one number for each point, and a positive one on a log scale: "
        "its abscissa, else its nominal value, else a numeric point",
    )
    TOO_FEW_ABSCISSAE = 30, "the included results lie at too few places for a curve of this degree"
    OUTSIDE_CURVE = 31, "the point lies outside the included results' range by more than a quarter of it"
    BEYOND_OTHERS = 32, "the result lies far outside the other labs' range, so it bends the curve to itself"
    PARENT_MISSING = 33, "the comparison that this one is linked to is not among the input"
    PARENT_REFUSED = 34, "the comparison that this one is linked to was refused"
    LINK_CYCLE = 35, "the links form a cycle"
    LINK_ANONYMOUS = 36, "an anonymous comparison shares no lab with another, so no lab can link it"
    NO_PARENT_POINT = 37, "the parent has no point with this condition and point"
    PARENT_NOT_ASSESSED = 38, "the parent has no reference value at this point"
    NO_LINKING_RESULT = (
        39,
        "no included result for this artefact is of a lab that can link it to the parent; "
        'a link through another artefact needs reference = "joint"',
    )
    LINK_DISCREPANT = 40, "the linking labs disagree"
    NO_RATIO = (
        41,
        "a relative link needs values other than 0, and a parent's reference value of its results' sign; "
        "published degrees of equivalence must be in a relative unit, such as % or ppm",
    )
    NO_SPREAD = (
        42,
        "more than 68 % of the resampled medians are equal, which gives the weighted median no uncertainty",
    )
    NEWER_CRITERION = 43, "the run was made before this criterion existed"
    WEAKENED = 44, "the reference value lacks a linking result, or a point of its joint fit or curve"
    BAD_WEIGHTS = 59, "your own method gave a weight that is negative or not finite, or only weights of 0"
    CURVE_OF_STAR = 49, "a curve cannot follow the pilot's own errors, which `against` puts in every result"

    # These say why a claim cannot be held against a result, as CLAIM_UNIT does.
    CLAIM_PLACE = 60, "nothing gives the size of the measurand, which the claim needs; state `nominal`"
    CLAIM_ANALYTE = 61, "the result names no analyte, and the lab has claims for several; state `analyte`"
    CLAIM_QUANTITY = 62, "the point names no quantity, though others of its comparison do; state `quantity`"
    CLAIM_CELL = 63, "the claim's table has a cell here that is unreadable or far outside the claim's limits"

    # These stand beside a verdict, and say why a pass means little.
    SIGMA_ENLARGED = 80, "the model gives the lab more than twice the uncertainty that it states"
    FAILS_NOBODY = 81, "with three included results or fewer, Algorithm A cannot fail any of them"

    # A claim has this outcome at a result. Its verdict there is inconclusive.
    UNTESTED = 82, "the result did not test the claim, which would not pass even with d = 0"

    # These say why a result that a claim covers is not its evidence.
    WITHDRAWN = 83, "it is withdrawn"
    OUTDATED = 84, "it is outdated"
    TOO_OLD = 85, "it is from before evidence_since"

    # This stands beside the verdict on a claim.
    CLAIM_IS_ZERO = (
        86,
        "a relative claim is 0 at a set point of 0, so it needs an absolute part to pass there",
    )

    @property
    def verdict(self) -> str:
        """The verdict that tables show for this outcome."""
        if self is Outcome.UNTESTED:
            return VERDICTS[Outcome.INCONCLUSIVE]
        return VERDICTS[min(self, Outcome.NOT_FINITE)]


REASONS = {int(outcome): outcome.reason for outcome in Outcome if outcome.reason}  # by the stored number

"""The reasons for which a study gives no figure."""

from kcstats.base.messages import Wording


class Group:
    """Why a group of results gets no fit or no interval."""

    TOO_SMALL = Wording("Too small for a fit, which needs {fewest} results.")
    TOO_MANY_ZEROS = Wording("A third or more of the deviations are exactly 0, so no distribution fits them.")
    TOO_FEW_PAIRS = Wording("Too few pairs for a correlation, which needs {fewest}.")
    NO_INTERVALS = Wording("Too few comparisons for intervals, which need {fewest}.")


class Threshold:
    """What the study `thresholds` says about a design, beside a threshold or in place of one."""

    NONE_HOLDS = Wording("No threshold that was tried holds this rate and passes any honest result.")
    ALL_HOLD = Wording("Even the loosest threshold that was tried holds this rate.")
    NOT_ASSESSED = Wording("The criterion assesses no result of this design.")
    TOO_FEW = Wording(
        "The search needs honest labs, and {fewest} comparisons with a flawed lab. Simulate more comparisons."
    )

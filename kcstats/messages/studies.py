"""The reasons for which a study gives no figure."""

from kcstats.base.messages import Wording


class Group:
    """Why a group of results gets no fit or no interval."""

    TOO_SMALL = Wording("Too small for a fit, which needs {fewest} results.")
    TOO_MANY_ZEROS = Wording("A third or more of the deviations are exactly 0, so no distribution fits them.")
    TOO_FEW_PAIRS = Wording("Too few pairs for a correlation, which needs {fewest}.")
    NO_INTERVALS = Wording("Too few comparisons for intervals, which need {fewest}.")

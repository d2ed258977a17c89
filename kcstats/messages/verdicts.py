"""The reasons for the verdicts on claims, and the problems of links that lead to no evidence."""

from kcstats.base.messages import Wording


class Where:
    """The result that decided a verdict."""

    POINT = Wording("at the point '{point}' of {comparison} ({year})")
    UNDATED_POINT = Wording("at the point '{point}' of {comparison} (no date)")
    COMPARISON = Wording("in {comparison} ({year})")
    UNDATED_COMPARISON = Wording("in {comparison} (no date)")


class Decision:
    """The sentence of the rule that decided a verdict."""

    UNREADABLE = Wording("The claim cannot be assessed. {unreadable}")
    FAILS_AT_ONLY_RESULT = Wording("The claim fails at its only result, {where}.")
    FAILS_TOO_OFTEN = Wording(
        "The claim fails at {n_fail} of {m} results, and the limit is {f}. The largest failure is {where}."
    )
    FAILS_GROSSLY = Wording("The claim fails grossly {where}, by {deviation:.1f} standard deviations.")
    GAP = Wording("Some evidence is missing. {gap}")
    DROPPED_FAILURE = Wording(
        "Some evidence is missing. The claim fails {where}. That result does not count, because {cause}, "
        "but no later comparison supersedes it."
    )
    LOST_RESULT = Wording("Some evidence is missing {where}: {cause}.")
    UNTESTED = Wording(
        "The claim was not tested at {n_untested} of {m} results. It could not pass {where}, even if the "
        "lab agreed exactly with the reference value."
    )
    MISSED = Wording(
        "The claim does not pass at {n_missed} of {m} results, and a pass allows {allowed_misses}. "
        "The largest miss is {where}."
    )
    MISSED_IN_ONE_COMPARISON = Wording(
        "The claim does not pass at {comparison_missed} of its {comparison_m} results in one comparison that "
        "is recent or has no date, and a pass allows {comparison_allowed}. The largest miss is {where}."
    )
    NONE_ASSESSED = Wording("No result that the claim covers is assessed. One of them is {where}: {cause}.")
    ALL_DROPPED = Wording("There is no evidence. The result {where} does not count, because {cause}.")
    NO_EVIDENCE = Wording("There is no evidence: no result of this lab matches the claim.")


class Addition:
    """The sentences that may follow the deciding one. A pass can have them too."""

    BOTH = Wording("{first} {second}")
    INCONSISTENT = Wording(
        "The results at that point fail their chi-squared test, so another lab may be at fault."
    )
    ONE_PLACE_TESTED = Wording("The claim was tested only at {tested_from}, and not over its whole range.")
    PART_TESTED = Wording(
        "The claim was tested only from {tested_from} to {tested_to}, and not over its whole range."
    )
    INDIRECT = Wording(
        "Some of the support is indirect: the manifest of {indirect_comparison} says that this comparison "
        "supports the analyte and the range."
    )
    CAUTION = Wording("Some of the evidence says little: {caution}.")
    NO_VALUES = Wording("The comparison {blank_comparison} lists the lab, but has no value of it.")
    BLANK_VALUE = Wording(
        "The comparison {blank_comparison} lists the lab without a value, at the point '{blank_point}'."
    )
    ORDER_UNKNOWN = Wording(
        "Some results have no date, so they can neither supersede other results nor be superseded."
    )
    MAY_BE_TOO_OLD = Wording("Some results have no date, so they may be from before {evidence_since}.")
    UNAPPLIED = Wording("The claim was judged with these parameters not applied: {unapplied}.")


class Amount:
    """A place in a claim's range."""

    WITH_UNIT = Wording("{number:.6g} {unit}")
    BARE = Wording("{number:.6g}")


class Taken:
    """Why a result is evidence for a claim, as the view `cmc_matching` says it."""

    BY_COMPARISON = Wording("The claim names this comparison.")
    BY_QUANTITY = Wording("The result is of the quantity of the claim.")
    BY_FILE = Wording("The claim's register stands beside this comparison.")
    INDIRECTLY = Wording("The result supports the claim indirectly, by the manifest's [supports].")
    WITHOUT_QUANTITY = Wording(
        "The result states no quantity, but other results here have that of the claim."
    )
    UNAPPLIED = Wording("These parameters were not applied: {unapplied}.")


class NotTaken:
    """Why a result of a claim's lab is not evidence for the claim, as the view `cmc_matching` says it."""

    UNREADABLE = Wording("The claim is not assessed. {unreadable}")
    EARLIER_VERSION = Wording("An earlier version kept no reasons for this claim. Run again to get them.")
    SUPERSEDED = Wording("The result is superseded by {later_comparison} ({later_year}).")
    DROPPED = Wording("The result does not count, because {cause}.")
    DROPPED_FAILURE = Wording(
        "The result does not count, because {cause}. The claim fails at it, so evidence is missing."
    )
    LATER_ENTRY = Wording("The lab has a later entry at this point.")
    ANONYMOUS = Wording("The comparison is anonymous, and the claim neither names it nor stands beside it.")
    QUANTITY = Wording("The result is of another quantity.")
    ANALYTE = Wording("The result is of another analyte.")
    NOT_SUPPORTED = Wording(
        "The result is of another analyte, and [supports] holds only for relative claims in its range."
    )
    ARTEFACT = Wording("The claim is limited to another artefact.")
    CONDITION = Wording("The claim is limited to another condition.")
    NOT_LINKED = Wording("The claim is linked to other results of this comparison.")
    NUCLIDE = Wording("The result's condition names a nuclide that the claim does not name.")
    PARAMETERS = Wording("The result is outside the parameters of the claim: {outside}.")
    CONDITION_OUTSIDE_RANGE = Wording("The result's condition is outside the range of the claim.")
    OUTSIDE_TABLE = Wording(
        "The result is outside the range of the claim, or the table claims nothing there."
    )
    OUTSIDE_RANGE = Wording("The result is outside the range of the claim.")
    NOT_NAMED = Wording("The claim does not name this comparison.")
    NO_QUANTITY = Wording("The result states no quantity.")
    NOT_BESIDE = Wording("The claim names no comparison, and its register does not stand beside this one.")


class Gap:
    """What became of evidence that a claim should have had."""

    NOT_IN_INPUT = Wording("The comparison '{comparison}' is not in the input.")
    REFUSED = Wording("The comparison '{comparison}' was refused.")
    UNREAD_QUANTITY = Wording(
        "The comparison '{unread}' was refused before it could be read, and it may cover this quantity."
    )
    UNREAD_PART = Wording(
        "The file of '{unread}' was refused before it could be read. It may hold more of '{comparison}', or "
        "of a comparison to which that one is linked."
    )
    BAD_LINK = Wording(
        "A link of the claim is unreadable, or names a point that its comparison does not have."
    )
    LINKS_REFUSED = Wording("A links table was refused, and it may have named this claim.")
    MISTYPED_ID = Wording("A link to '{comparison}' names an unknown claim, and may have meant this one.")
    LAB_ABSENT = Wording("The lab has no result in {place}, which the claim names.")


class LinkProblem:
    """What is wrong with a link from a claim to a comparison."""

    NO_COMPARISON = Wording(
        "The input has no comparison '{comparison}', so {cmc_id} cannot pass. Check the name.", "warning"
    )
    NO_SUCH_PLACE = Wording("'{comparison}' has no {key} '{label}'. Correct it.")
    LAB_ABSENT = Wording(
        "{lab} has no result in {place}, so {cmc_id} cannot pass. Check the link and the lab's name, or add "
        "an alias.",
        "warning",
    )

"""The messages of the analysis: the reasons that stand beside reference values, and problems with links.

A reason is a clause without a full stop, because tables and captions print it after words of their own.
"""

from kcstats.base.messages import Wording


class Remark:
    """What a reader should know about a point that has a reference value."""

    BOTH = Wording("{first}; {second}", "note")
    DARK = Wording("tau > 0: u_ref includes the dark uncertainty, which makes every En smaller", "note")
    DARK_FOR_TWO = Wording(
        "tau > 0: u_ref includes the dark uncertainty, so two results can pass any discrepancy",
        "note",
    )
    FEW_LABS = Wording(
        "with fewer than {count} labs, tau is poorly known, and the 95 % interval covers only 80 to 90 %",
        "note",
    )
    TIED_SUBSET = Wording("another subset of the same size is consistent too", "note")
    NOT_JOINED = Wording(
        "nothing joins this artefact to the others, so its reference value is its weighted mean; "
        "to be joined, artefacts need a lab in common, and lab_correlation or u_random",
        "note",
    )
    LOOP_NOT_JOINED = Wording(
        "nothing joins this loop to the others, so the link assumes that the labs of each loop are right on "
        "average; to be joined, loops need a lab in common, and lab_correlation or u_random",
        "note",
    )
    UNLINKED = Wording(
        "the parent does not have this point, so the reference value is the comparison's own, "
        "and is not on the parent's scale",
        "note",
    )
    UNLINKED_CURVE = Wording("the curve is fitted to the unlinked points only", "note")
    LINKED_TO_UNLINKED = Wording(
        "the parent's point is not on the scale of the family's first comparison, so this one is not either",
        "note",
    )
    DARK_ANCESTOR = Wording(
        "a comparison that this one is linked to has tau > 0, so u_ref includes that dark uncertainty", "note"
    )
    WEAKENED = Wording(
        "the reference value lacks a linking result, or a point of its joint fit or curve", "note"
    )
    LINKED_POINT_BY_POINT = Wording(
        "each artefact and point of this comparison is linked by itself, with no joint fit or curve",
        "note",
    )
    FAILS_NOBODY = Wording(
        "with three included results or fewer, Algorithm A cannot fail any of them", "note"
    )
    UNUSED_IN_GROUP = Wording("{option} does not apply to this joint fit or curve", "note")
    UNUSED_IN_LINK = Wording("{option} does not apply to the link itself", "note")


class NoReference:
    """Why a point has no reference value, where there is more to say than its `Outcome` does."""

    IMPOSSIBLE_LAB = Wording(
        "the correlations across points are impossible: V is not positive definite for lab {lab}; "
        "check its u_random and u_common"
    )
    IMPOSSIBLE_PAIR = Wording(
        "the correlations across points are impossible: V is not positive definite for the pair {labs}; "
        "check their correlation, and lab_correlation"
    )
    LINKING_LABS_DISAGREE = Wording(
        "the link fails its test at p < {alpha}: the results of the linking labs {labs} disagree; "
        "choose among them with linking_labs"
    )
    CURVE_WITHOUT_TERMS = Wording("a curve of degree 0 with intercept = false has nothing to fit")
    CYCLE = Wording("the links of {comparisons} form a cycle")
    PARENT_MISSING = Wording("its parent '{parent}' is missing from the input")
    PARENT_REFUSED = Wording("its parent '{parent}' was refused")
    PARENT_NOT_LINKED = Wording("its parent '{parent}' has a link that fails")
    ANONYMOUS = Wording("it or its parent '{parent}' is anonymous, so they share no lab")


class LinkProblem:
    """What `check` and a run say about links and groups, before anything is fitted."""

    ADD_PARENT = Wording(
        "'{child}' is not assessed: {reason}. Add the parent, or correct linked_to.", "warning"
    )
    PARENT_MISSPELT = Wording(
        "'{child}' is not assessed: {reason}. Add the parent, or correct linked_to. "
        "Did you mean '{suggestion}'?",
        "warning",
    )
    BREAK_CYCLE = Wording(
        "'{child}' is not assessed: {reason}. "
        "Remove linked_to from the manifest of the first comparison of the family.",
        "warning",
    )
    NAME_THE_LABS = Wording(
        "'{child}' is not assessed: {reason}. "
        "Use the labs' real names in both comparisons, and remove anonymous from the manifest.",
        "warning",
    )
    CORRECT_PARENT = Wording("'{child}' is not assessed: {reason}. Correct the parent first.", "warning")
    LINKING_LABS = Wording("The link of '{child}' to '{parent}' has the linking labs {labs}.", "note")
    UNUSABLE_LABS = Wording(
        "The link of '{child}' to '{parent}' cannot use {labs} of linking_labs or link_weights. A linking "
        "lab needs an included result here. At the same point of the parent, it needs a result that is not "
        "withdrawn. Check the spelling.",
        "warning",
    )
    UNMATCHED_POINTS = Wording(
        "The link of '{child}' to '{parent}' leaves unmatched points, which are not assessed: {points}. "
        "Spell condition and point as the parent does, or name a nearby point of the parent in link_points. "
        'With unlinked_points = "own", they get a reference value of their own.',
        "warning",
    )
    UNLINKED_POINTS = Wording(
        "The parent '{parent}' lacks some points of '{child}'. These get a reference value of their own, "
        "which is not on the parent's scale: {points}.",
        "note",
    )
    UNKNOWN_LINK_POINT = Wording(
        "The link of '{child}' to '{parent}' names the point '{point}' in link_points, but '{comparison}' "
        "has no such point. Each key must be a point of the child, and its value a point of the parent.",
        "warning",
    )
    PUBLISHED_WITHOUT_U_REF = Wording(
        "The link of '{child}' treats the published degrees of equivalence of '{parent}' as independent, "
        "although they all share the error of its reference value. Honest labs can then fail far too often. "
        "State published_reference and u_ref in the manifest of '{parent}'.",
        "warning",
    )
    PUBLISHED_NOT_RELATIVE = Wording(
        "The link of '{child}' is relative, but published degrees of equivalence of '{parent}' are not in a "
        "relative unit such as % or ppm, so those points are not assessed. State such a unit, or set "
        'link_scale = "absolute".',
        "warning",
    )
    RATIO_OF_DEVIATIONS = Wording(
        "The link of '{child}' to '{parent}' is relative, so it takes ratios of the values in "
        "'{comparison}'. But these seem to be errors or deviations, whose ratios have no meaning. If so, set "
        'link_scale = "absolute". If they are the measured quantity itself, write is_quantity = true in the '
        "manifest of '{comparison}'.",
        "warning",
    )
    ONLY_POINTS = Wording(
        "The point '{point}' of '{child}' is linked to the point '{parent_point}' of '{parent}', in spite of "
        "unlinked_points. Two comparisons with one point each are always matched. If that is right, remove "
        "unlinked_points. If not, remove linked_to.",
        "warning",
    )
    NO_LINKING_LAB = Wording(
        "The link of '{child}' to '{parent}' has no linking lab at some points, which are not assessed: "
        "{points}. Each artefact needs an included result of a lab that the parent includes, or that "
        "linking_labs names. If a lab was renamed, add it to [aliases]. To link one loop through another, "
        'state reference = "joint".',
        "warning",
    )
    UNNAMED_POINT = Wording("its unnamed point", "note")
    MORE_POINTS = Wording("{count} more", "note")
    UNIT_ASSUMED = Wording(
        "The link of '{child}' to '{parent}' takes both to be in '{unit}', because one of them states no "
        "unit. State the unit in both.",
        "warning",
    )
    UNITS_DIFFER = Wording(
        "The link of '{child}' to '{parent}' cannot convert '{parent_unit}' into '{unit}', so those points "
        'are not assessed. Correct the unit, or set link_scale = "relative".',
        "warning",
    )
    NO_LAB_CORRELATION = Wording(
        "Several results of one lab are combined, but neither lab_correlation nor u_random says how much "
        "of its error is the same in all of them. kcstats assumes none, and honest labs can then fail far "
        "too often. State lab_correlation in the manifest, even if it is 0.",
        "warning",
    )


class DriftProblem:
    """What `check` and a run say about the drift of a transfer standard."""

    FEW_CALIBRATIONS = Wording(
        "The drift rests on only {count} calibrations, and its uncertainty {u_drift:.2g} is not small beside "
        "the smallest u, {u:.2g}. The range of so few calibrations often understates a drift, and honest "
        "labs then fail. Add calibrations, or state the known instability as `u_ts`.",
        "warning",
    )
    AT_MORE_POINTS = Wording("{problem} The same holds at {count} of the other points.", "warning")


class UnusedOption:
    """What `check` and a run say about an option that the evaluation does not use, and the reasons."""

    OF_MANIFEST = Wording(
        "The comparison declares {settings}, but its evaluation does not use that. {why}", "warning"
    )
    OF_SCENARIO = Wording(
        "The scenario '{scenario}' states {setting}, but its evaluation of {comparisons} does not use that. "
        "{why}",
        "warning",
    )
    MORE_COMPARISONS = Wording("{count:,} more comparisons", "warning")
    WEIGHT_COLUMN = Wording("The evaluation does not use the column `weight`. {why}", "warning")

    METHOD = Wording(
        "The method {method} does not read it. Remove it, or choose a method that does.", "warning"
    )
    OTHER_METHOD = Wording(
        "Each scenario has a method of its own, which sets it aside. State it in the scenario, or add a "
        'scenario with reference = "declared".',
        "warning",
    )
    ONLY_FOR_PAIRS = Wording(
        "Against a joint fit, curve or link, QDE and QDC come from the normal distribution. Only the pairs "
        "of labs, as in the table `bilateral`, use Student's t there.",
        "warning",
    )
    OVERRULED = Wording("It is overruled by {settings}. Remove one of them.", "warning")
    LINKED = Wording(
        "A linked comparison takes its reference value from the parent, and link_weights sets the weights of "
        "its linking labs. Remove it, or add a scenario with link = false to evaluate the comparison alone.",
        "warning",
    )
    GIVEN_BESIDE_LINK = Wording(
        "A linked comparison takes its reference value from the parent, so its given reference values are "
        "left aside. Remove them, or add a scenario with link = false to evaluate the comparison alone.",
        "warning",
    )
    NEEDS_FAMILY = Wording(
        "It applies only to a joint fit, a curve or a link. Remove it, or declare one of those.",
        "warning",
    )
    NO_PARENT = Wording('It names no parent. Name the parent with linked_to = "NAME".', "warning")
    NO_POINT_LINKED = Wording(
        "The parent has none of its points. Spell condition and point as the parent does, or use "
        "link_points.",
        "warning",
    )
    PUBLISHED = Wording("Published degrees of equivalence are taken as they are.", "warning")
    NOT_LINKED_AGAIN = Wording(
        "Published degrees of equivalence are taken as they are, and are not linked again. "
        "Remove linked_to, or give the labs' results instead.",
        "warning",
    )
    NEEDS_U_REF_AND_KIND = Wording(
        "A published table needs both published_reference and u_ref. Give u_ref in [[points]], or as a "
        "column.",
        "warning",
    )
    NOT_PUBLISHED = Wording(
        'It describes published degrees of equivalence. If the values are such, add reference = "published".',
        "warning",
    )

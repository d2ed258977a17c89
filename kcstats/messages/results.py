"""Messages about a comparison as a whole and its companion tables, from `kcstats.ingest.results`."""

from kcstats.base.messages import Wording


class ProblemList:
    """These words are put around a message in the table `problems`."""

    IN_SHEET = Wording("Sheet '{sheet}': {problem}")
    FOLDED = Wording("{problem} The same holds in {count:,} more places: {places}.")
    FOLDED_IN_PART = Wording("{problem} The same holds in {count:,} more places, among them {places}.")
    WITH_INIT = Wording("{problem} `kcstats init` on this file drafts the manifest.")
    SHEET = Wording("sheet '{sheet}'")
    ROW = Wording("row {row}")
    ROWS = Wording("rows {first} to {last}")
    COLUMN = Wording("column '{column}'")
    COMPARISON = Wording("comparison '{comparison}'")
    SUBJECT = Wording("({subject})")
    NARROWED = Wording("{place} {detail}")


class ComparisonFiles:
    """These messages are about which files make up a comparison."""

    SAME_NAME = Wording(
        "{paths} each make a comparison called '{comparison}'. Rename or remove one of them. "
        "If they are parts of one comparison, give each a column `comparison` with its name."
    )
    NO_VALUES = Wording("No row has a value. Fill the values in, or remove the table.")
    NO_RESULTS = Wording(
        "There are no results beside this table, because {stem}.csv is missing or empty. "
        "Name the table after its results file."
    )
    PUBLISHED_AND_RAW = Wording(
        "Finished degrees of equivalence and raw results cannot be one comparison. Give them different names."
    )


class ManifestEntry:
    """These messages are about entries of a manifest that do not fit the results."""

    MATCHES_NOTHING = Wording("No result matches [[{section}]] {keys}. Correct it, or remove it.")
    THRESHOLD_OF_CLAIMS = Wording(
        "`{name}` belongs to the rules for claims, which are the same in all comparisons. Move it to the "
        "configuration. A manifest may set {allowed}."
    )
    SECTION_WITHOUT_RESULTS = Wording(
        "[{section}] is not used, because this manifest describes no results. Move it to the manifest of a "
        "comparison.",
        "warning",
    )
    OTHER_MANIFEST_DIFFERS = Wording(
        "Another manifest of '{comparison}' gives a different `{key}`. Make them agree."
    )
    NEEDS_REFERENCES = Wording('reference = "given" needs a references table. Add NAME.references.csv.')
    UNKNOWN_REFERENCE_LAB = Wording("reference_lab: there is no lab '{lab}'. {suggestion}")
    UNKNOWN_LAB = Wording("`labs` lists '{lab}', but no result has that lab. Check its spelling.", "warning")
    POINTS_OF_PUBLISHED = Wording(
        "Finished degrees of equivalence have no reference to declare, so [[points]] may state only u_ref."
    )
    METHOD_OF_PUBLISHED = Wording(
        'reference = "{method}" is not used. The table holds finished degrees of equivalence, '
        "and no reference value can be computed from those.",
        "warning",
    )
    U_REF_FOR_SEVERAL_UNITS = Wording(
        "[[points]] {keys} gives one u_ref for several units. Give an entry for each unit."
    )


class PublishedTable:
    """These messages are about a published table whose manifest states `published_reference`."""

    NO_U_REF = Wording(
        "No u_ref is stated for this point, so published_reference is not used here. Add it.", "warning"
    )
    TWO_U_REFS = Wording(
        "The manifest gives this point u_ref = {u_ref}, so the table's u_ref of {other} is not used. "
        "Remove one of them.",
        "warning",
    )
    NO_OWN_UNCERTAINTY = Wording(
        "The published uncertainty {u:.3g} of {lab} leaves no uncertainty of its own, once u_ref = "
        "{u_ref:.3g} and its other stated parts are taken out. Check published_reference and the column "
        "`included`, and that u_ref is a standard uncertainty in the unit of the results."
    )
    WEIGHTS = Wording(
        "With this u_ref, the weights of the included labs at this point add up to {total:.2f}, and not to "
        "1. Check that the reference value was their weighted mean, that the column `included` marks the "
        "labs that were left out, and that u_ref is a standard uncertainty.",
        "warning",
    )


class ResultKey:
    """These messages are about the columns that tell results apart, and the marks and weights of results."""

    NO_LAB = Wording("The lab is missing. Fill it in.")
    PARTLY_BLANK = Wording(
        "The {column} is blank here and stated elsewhere, so these rows form points of their own. "
        "Fill it in if they should not.",
        "warning",
    )
    NO_POINT = Wording("The point is blank, but the comparison's other rows name theirs. Fill it in.")
    RESPELT = Wording("'{label}' is taken to be '{usual}'.", "note")
    BLANK_MARK = Wording("This cell is blank, and the column holds both true and false. Write one of them.")
    LAB_RECURS = Wording(
        "{lab} has several degrees of equivalence here. They become its entries 1, 2 and so on.", "note"
    )
    DUPLICATE = Wording(
        "{lab} already has a result at this point, in row {row} of {path}. Remove one, or tell them apart "
        "by entry, date, point, condition or artefact. "
        'If they are replicates, write replicates = "average" in the manifest.',
        manifest_helps=True,
    )
    TOO_MANY_RESULTS = Wording(
        "This point has more than the limit of {limit} results. Check the columns that name the points."
    )
    LATEST_IS_GUESSED = Wording(
        "'{entry}' is taken as the latest entry of {lab}, so its CMCs rest on that entry. "
        "Give each entry a date or a number.",
        "warning",
    )
    NO_WEIGHT = Wording("Other results at this point have a weight. Give this one a weight, or 0.")
    TWO_ABSCISSAS = Wording(
        "The abscissa is {abscissa} here and {other} in another row of this point. "
        "Give each abscissa a point of its own, or leave the column of points out."
    )
    TWO_ABSCISSA_UNITS = Wording(
        "The abscissa is in '{unit}' here and in '{other}' elsewhere on its curve. Use one unit."
    )


class UncertaintyParts:
    """These messages are about a result's uncertainty, and the parts of which it is made."""

    NO_COLUMN = Wording(
        "No column is understood as an uncertainty. Head one u (standard) or U (k=2). "
        "Or use the manifest: map a column there, or give the uncertainty as a constant. "
        'If the rows are repeated readings, write replicates = "average" there.',
        manifest_helps=True,
    )
    MISSING = Wording(
        "The uncertainty is missing. Fill it in, or leave the value blank if it was not measured."
    )
    PART_EXCEEDS_U = Wording(
        "{column} is a part of u, but {part} is more than u, which is {u}. Correct one of them."
    )
    NO_COUNT = Wording(
        "`s` needs `n`, the number of repeats. Fill it in, or map this column in the manifest.",
        manifest_helps=True,
    )
    BAD_COUNT = Wording("{n} is not a count of repeats. Write a whole number.")
    REPEAT_DISAGREES = Wording("u_repeat is {u_repeat}, but s/√n is {found}. Correct one of them.")
    BED_EXCEEDS_CMC = Wording("u_bed is a part of u_cmc, so it must be smaller. Correct one of them.")
    BASE_DISAGREES = Wording("u_base is {u_base}, but u_cmc and u_bed give {found}. Correct one of them.")
    SUM_DISAGREES = Wording(
        "u is {u}, but u_base and u_repeat give {found}. Correct one of them. "
        "Note that u leaves out the transfer standard."
    )
    REPEAT_EXCEEDS_U = Wording("u_repeat is a part of u, so it must be smaller. Correct one of them.")
    SCATTER_ALONE = Wording(
        "The scatter of the readings, s/√n, is taken as the whole uncertainty. "
        "This leaves out every systematic part. Add u_base.",
        "warning",
    )


class Replicates:
    """These messages are about a lab's repeated readings, which become one result."""

    NO_UNIT = Wording("The unit is blank, and other replicates are in '{unit}'. Fill it in.")
    NUMBER_RECURS = Wording(
        "{lab} already has a replicate {number} at this point. Remove one, or tell the series apart by entry."
    )
    SCATTER_IS_STATED = Wording(
        "`{column}` is found from the replicates, so it cannot be stated too. "
        'Remove it, or map it to "ignore" in the manifest.',
        manifest_helps=True,
    )
    DIFFER = Wording(
        "The replicates of {lab} become one result, but they differ in `{column}`. Make them agree."
    )
    NO_SCATTER = Wording(
        "{lab} has a single replicate, or equal ones. There is no scatter to take its uncertainty from. "
        "State u_base."
    )
    SCATTER_EXCEEDS_U = Wording(
        "The replicates of {lab} give s/√n = {found:.3g}. That is a part of u, but u is only {u}. "
        "If u leaves the scatter out, head it u_base."
    )


class PointValues:
    """These messages are about bringing the values of a point to one unit."""

    NO_UNIT = Wording("The unit is blank, and other results at this point are in '{unit}'. Fill it in.")
    CONSTANT_NEEDS_UNIT = Wording(
        "The manifest gives an uncertainty without a unit, but the results at this point have different "
        'units. Write it with its unit, as "0.5 kBq".'
    )
    UNLIKE_KINDS = Wording("'{unit}' does not convert to '{other}', another unit at this point. Correct it.")
    DOES_NOT_CONVERT = Wording(
        "'{unit}' does not convert to '{target}', the unit of the results at this point. Correct it."
    )
    TAKEN_AS_DIFFERENCE = Wording(
        "{value} {unit} is read as a difference, so it takes no offset when it is converted to {target}. "
        "The offset would move it away from the results. If it is a difference, head the values `deviation`.",
        "warning",
    )
    ANGLE_WRAPPED = Wording(
        "{value} {unit} is read as {wrapped} {unit}. That is the same angle, and is close to the others.",
        "note",
    )
    DIGITS_LOST = Wording(
        "A float, or the 15 digits of a spreadsheet, is too coarse for a value with so small an uncertainty. "
        "Its last digits may be lost. Give all of them as text, or subtract a nominal value first.",
        "warning",
    )


class LikelyMistake:
    """These messages warn of labels and numbers that look wrong."""

    FUTURE_YEAR = Wording(
        "This result is of the year {year}, which has not come yet. It would supersede the lab's other "
        "results. Correct its date, or the `year` in the manifest.",
        "warning",
    )
    COUNTS_TWICE = Wording(
        "{lab} is included more than once at this point, so it counts twice in the reference value. "
        "Exclude all but one entry. If they are of different artefacts or points, "
        "map the column that says so in the manifest.",
        "warning",
    )
    NO_U_TS = Wording(
        "Other results at this point state u_ts, but this one does not. "
        "So criteria B and C do not assess it. Fill it in.",
        "warning",
    )
    POINT_MAY_BE_SUMMARY = Wording(
        "'{label}' is read as a point. If it is a summary of the others, remove it.", "warning"
    )
    LAB_MAY_BE_SUMMARY = Wording(
        "'{label}' is read as a lab. If it is a summary of the others, remove it. "
        'If it is a lab, write labs = ["{label}"] in the manifest.',
        "warning",
    )
    LAB_EQUALS_MEAN = Wording(
        "'{lab}' is read as a lab, but its value and uncertainty are those of the others' mean. "
        "If it is a summary, remove it, or call it Mean.",
        "warning",
    )
    MIXED_POINT = Wording(
        "This point has results for both '{one}' and '{other}'. "
        "If `{column}` tells points apart, give them different names in `point`.",
        "warning",
    )
    NO_SHARED_POINT = Wording(
        "No two results share a point. "
        "Check that the labs name their points, conditions and artefacts alike.",
        "warning",
    )
    ALONE = Wording(
        "{lab} is alone at this point. "
        "Check that it names its point, condition and artefact as the other labs do.",
        "warning",
    )
    SIMILAR_LABELS = Wording(
        "'{label}' and '{other}' are taken to be different. If they are the same, spell them alike.",
        "warning",
    )
    CODE_FOR_NO_VALUE = Wording(
        "{value} looks like a code for no value, but is read as a measurement. "
        "If it is a code, leave the cell blank.",
        "warning",
    )
    ODD_VALUE = Wording(
        "{value} is {ratio} times the other values at this point (about {usual}). "
        "Check its unit, sign and decimal mark.",
        "warning",
    )
    ODD_UNCERTAINTY = Wording(
        "The uncertainty is {ratio} times the others at this point. Check its unit and decimal mark.",
        "warning",
    )


class CompanionRow:
    """These messages are about rows of any companion table that do not fit the results."""

    UNKNOWN_COMPARISON = Wording(
        "The results beside this table have no comparison '{comparison}'. "
        "Correct the name, or leave the column out."
    )
    UNKNOWN_LABEL = Wording("The results have no {column} '{label}' here. {suggestion}")
    LEAVE_BLANK = Wording("Leave it blank.")
    CONTRADICTS = Wording("Row {row} gives another value for the same thing. Remove one of them.")
    NEEDS_UNIT = Wording(
        "The results at this point are in different units, so this table needs a column `unit`. Add it."
    )


class PublishedFigure:
    """These messages are about published figures that the audit cannot use."""

    LEFT_OUT = Wording("The audit leaves this published figure out. {why}", "warning")
    NO_VALUE = Wording("It has an uncertainty, but no value. Fill that in.")
    NO_UNCERTAINTY = Wording("It has no uncertainty. Fill that in.")


_EQUALS_MEAN = (
    "This reference value is taken as independent of the results, but it equals their weighted mean. "
    'If it was computed from them, write reference = "weighted_mean" in the manifest.'
)


class GivenReference:
    """These messages are about reference values that the input gives."""

    CONTRADICTS = Wording(
        "Row {row} gives another value for the same point. A point has one reference value, so remove one "
        "of them. If each lab has its own reference, give the differences from it as the values."
    )
    NONE_FOR_POINT = Wording(
        "No reference value is given for this point, so the reference `given` does not assess it. Add one.",
        "warning",
    )
    INCOMPLETE = Wording(
        "This column is not used, because a reference needs `{column}` too. Add it.", "warning"
    )
    IS_OWN_MEAN = Wording(
        "This reference value and its uncertainty are those of the results' weighted mean. So it is not "
        "independent of them, and the weighted mean is evaluated in its place. "
        'If it was measured independently, write reference = "given" in the manifest.',
        "note",
    )
    MAY_BE_OWN_MEAN = Wording(_EQUALS_MEAN, "warning")
    STATED_BUT_EQUALS_MEAN = Wording(_EQUALS_MEAN, "note")
    BESIDE_PUBLISHED = Wording(
        "This reference value is not used. The results are finished degrees of equivalence, "
        "so their reference value has been subtracted already. To use its uncertainty, state "
        "published_reference in the manifest.",
        "warning",
    )


class PilotTable:
    """These messages are about the pilot's calibrations of the transfer standard."""

    SINGLE = Wording(
        "One calibration shows no drift, so it is not used. Add the others at this point.", "warning"
    )
    BESIDE_U_TS = Wording(
        "u_ts is stated beside a pilot table. The drift from that table is added to it, "
        "so make sure that u_ts excludes drift.",
        "warning",
    )
    NO_CALIBRATIONS = Wording(
        "Linear drift is not corrected at this point, because it has no pilot calibrations "
        "(such points in this comparison: {count}). Add them to NAME.pilot.csv.",
        "warning",
    )
    AMBIGUOUS_DATE = Wording(
        "Linear drift needs this date, but '{date}' may be day-first or month-first. "
        "Write it as 2021-07-06, or set day_first under [layout] in the manifest.",
        manifest_helps=True,
    )


class StatedCorrelation:
    """These messages are about correlations and covariances between results."""

    BLANK = Wording("This row has neither r nor a covariance. Fill one in.")
    R_TOO_LARGE = Wording("{r} is not a correlation coefficient. Write a number between -1 and 1.")
    WITH_ITSELF = Wording("A result's correlation with itself is 1. Correct the labs, or remove the row.")
    MIXED_UNITS = Wording("The results at this point are in different units. Give r instead of a covariance.")
    DISAGREE = Wording("The covariance means r = {found}, but r is {r}. Give only one of them.")
    COVARIANCE_TOO_LARGE = Wording(
        "The covariance is larger than the two uncertainties allow (r = {r:.3g}). Correct it."
    )
    IMPOSSIBLE = Wording(
        "The correlations at the point '{point}' are impossible together: "
        "the covariance matrix is not positive definite. Lower them."
    )


class RepeatRuns:
    """These messages are about runs of two meters in series."""

    NOT_TWO_METERS = Wording(
        "This lab's runs name {count} artefacts, but reproducibility needs exactly two in series. "
        "Correct the names."
    )
    INCOMPLETE = Wording(
        "Run {run} does not have exactly one reading of each meter. Complete it, or remove it."
    )


class ReviewerDecision:
    """These messages are about reviewers' decisions on claims."""

    OWN_REVIEW = Wording("A lab cannot review itself. Correct the name.")
    NO_SHARED_POINT = Wording("The two labs share no point, so this decision is not used.", "warning")
    BAD_UNIT = Wording("'{unit}' does not convert to the unit of the results. Correct it.")

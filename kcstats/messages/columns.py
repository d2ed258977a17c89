"""Messages about the rows and cells of one table, from `kcstats.ingest.columns`."""

from kcstats.base.messages import Wording


class TableRow:
    """These messages are about rows that are skipped or refused as a whole."""

    NO_COMPARISON = Wording("This row names no comparison, but other rows do. Fill it in.")
    CELL_MISSING = Wording("`{column}` is missing. Fill it in.")
    LAB_LISTED_TWICE = Wording("{lab} is listed twice. Remove one row.")
    NOT_MEASURED = Wording("{lab} has no value here. The row is skipped as not measured.", "note")
    NO_VALUE = Wording("This row has no value. It is skipped as not measured.", "note")
    SUMMARY_AS_LAB = Wording(
        "'{lab}' is taken for a summary of the other rows, and is skipped. "
        'If it is a lab, write labs = ["{lab}"] in the manifest.',
        "warning",
    )
    SUMMARY = Wording(
        "'{label}' is taken for a summary of the other rows, and is skipped. If it is not one, rename it.",
        "warning",
    )


class LabelCell:
    """These messages are about cells that hold a name, or a mark of yes or no."""

    SPREADSHEET_ERROR = Wording("'{cell}' is a spreadsheet's error. Correct the formula behind it.")
    FILLED_DOWN = Wording(
        "Blank cells of this column were filled from the row above, as for merged cells.", "note"
    )
    LABS_FILLED_DOWN = Wording(
        "Blank labs were filled from the row above, as for merged cells. Check that this is right.", "warning"
    )
    NOT_A_MARK = Wording("'{cell}' is neither true nor false. Write true or false.")


class DateCell:
    """These messages are about dates that are in doubt."""

    DAY_OR_MONTH_FIRST = Wording(
        "'{date}' may be day-first or month-first, so the dates stay text. Write them as 2021-07-06, "
        "or set day_first under [layout] in the manifest.",
        "warning",
    )
    SHORT_YEAR = Wording(
        "'{date}' has a year of two digits, and is read as {read}. Write the years in full.", "warning"
    )
    DECIMAL_YEAR_OR_MONTH = Wording(
        "'{date}' is read as a decimal year. If it is a year and a month, write it as 2021-07.", "warning"
    )
    UNREADABLE = Wording(
        "'{date}' cannot be read as a date, so it stays text. Write it as 2021-07-06, 2021-07 or 2021.",
        "warning",
    )
    MODIFIED_JULIAN = Wording(
        "'{date}' is taken for a Modified Julian Date, {read}. If it is one, head the column MJD.", "warning"
    )


class NumberCell:
    """These messages are about numbers that their column cannot hold."""

    TWO_NUMBERS = Wording("'{cell}' is two numbers. Write only one in this column.")
    NOT_FINITE = Wording("`{column}` cannot be {number}. Write a number.")
    NOT_POSITIVE = Wording("`{column}` cannot be {number}. Write a positive number.")
    NEGATIVE = Wording("`{column}` cannot be {number}. Write 0 or a positive number.")
    OUT_OF_RANGE = Wording(
        "{number} is out of range. Choose a unit in which its size is between {smallest:g} and {largest:g}."
    )


class StatedUnit:
    """These messages are about units in cells, in headings and in columns of units."""

    TWO_UNITS = Wording(
        "This number is said to be in both '{unit}' and '{other_unit}'. "
        "Correct its own unit, or the column `{unit_column}`."
    )
    TWO_MEANINGS = Wording(
        "The unit '{unit}' has more than one meaning. It is read as '{meaning}'. "
        "If that is wrong, write its SI symbol, such as MHz or t.",
        "warning",
    )
    BLANKS_FILLED = Wording("Blank units were filled with the only unit in the column.", "warning")
    TAKES_NO_UNIT = Wording("`{column}` takes no unit, but this number has '{unit}'. Remove the unit.")
    TAKES_UNIT_OF_RESULTS = Wording(
        "`{column}` takes no unit of its own, but this number has '{unit}'. "
        "Give the number in the unit of the results, and remove the unit."
    )


class UncertaintyUnit:
    """These messages are about how the unit of an uncertainty is read beside the unit of its value."""

    DOES_NOT_CONVERT = Wording(
        "An uncertainty in '{unit}' cannot be put in the value's unit, '{value_unit}'. "
        "Correct the unit, or say `relative` or `absolute` in the heading."
    )
    NO_UNIT_TO_CONVERT_TO = Wording(
        "An uncertainty in '{unit}' cannot be put in the value's unit, because the value has none. "
        "Correct the units, or say `relative` or `absolute` in the heading."
    )
    LEVEL_NEEDS_DECIBELS = Wording(
        "An uncertainty in '{unit}' cannot be put in the value's unit, '{value_unit}'. State it in dB."
    )
    UNIT_OR_SYMBOL = Wording(
        "'{unit}' may be this column's unit or the quantity's symbol. "
        "If it is the unit, head the column u / {unit}. If not, head it u."
    )
    RELATIVE_TO_ZERO = Wording("A relative uncertainty of the value 0 is 0. State an absolute uncertainty.")
    SHARE_OF_DEGREE = Wording(
        "This uncertainty is relative, but the degree of equivalence beside it is not. "
        "Give both in the same unit."
    )
    SAME_SCALE = Wording(
        "This uncertainty is read in the value's unit, and not as a share of the value. "
        "If that is right, say `absolute` in its heading. If not, say `relative` in its heading only.",
        "warning",
    )
    TAKEN_AS_RELATIVE = Wording(
        "The value has no unit, so this uncertainty is read as relative to the value. "
        "If that is wrong, state the value's unit.",
        "warning",
    )
    TAKEN_AS_ABSOLUTE = Wording(
        "The value has no unit, so this uncertainty is read as if the value were in {unit} too. "
        "If that is wrong, state the value's unit.",
        "warning",
    )
    MAY_BE_ABSOLUTE = Wording(
        "'{unit}' is read as a share of the value, but '{value_unit}' may be a fraction too. "
        "Say `relative` or `absolute` in the heading.",
        "warning",
    )


_WHERE_K_GOES = (
    "State k in the heading, as U (k=2), or in a column k, or in the manifest, as [constants] k = 2."
)


class CoverageFactor:
    """These messages are about whether an uncertainty is standard or expanded, and what its k is."""

    UNUSUAL = Wording(
        "{k} is an unusual coverage factor. If it is a level of confidence, give its k instead.", "warning"
    )
    NOT_USED = Wording(
        "k is not used, because `{column}` is a standard uncertainty. If it is expanded, head it U.",
        "warning",
    )
    NOT_POSITIVE = Wording("The k in this heading must be positive. Correct it.")
    ROW_DIFFERS = Wording(
        "This row says k = {k}, but the heading says k = {heading_k:g}. Correct one of them."
    )
    SMALL_U = Wording(
        "A small u means a standard uncertainty, but the heading says k = {k:g}. "
        "The column is read as expanded.",
        "warning",
    )
    COLUMN_NOT_USED = Wording("This column has no k, so it is not used. The column `u` is used.", "warning")
    MISSING_IN_ROW = Wording("The expanded uncertainty has no k. Fill it in.")
    MISSING = Wording(
        "'{heading}' is an expanded uncertainty, but its k is missing. " + _WHERE_K_GOES, manifest_helps=True
    )
    STANDARD_OR_EXPANDED = Wording(
        "'{heading}' may be a standard or an expanded uncertainty. These differ by a factor of two. "
        "If it is standard, head it `{column}`. If it is expanded, it needs its k. " + _WHERE_K_GOES,
        manifest_helps=True,
    )
    CAPITAL_U = Wording(
        "A capital U means an expanded uncertainty, so this column is divided by k. "
        "If it is standard, head it `{column}`.",
        "warning",
    )
    MISSING_FOR_ABSCISSA = Wording(
        "A capital U means an expanded uncertainty. State its k in the heading, as U_abscissa (k=2). "
        "If it is standard, head it `u_abscissa`."
    )
    LEVEL_WITHOUT_K = Wording(
        "'{heading}' gives a coverage level but not its k, which may be 1.96, 2 or Student's t. "
        "State k in the heading, as (k=2), or in a column k, or in the manifest, as [constants] k = 2.",
        manifest_helps=True,
    )
    PLUS_MINUS = Wording(
        "The number after ± is read as a standard uncertainty. "
        "If it is expanded, state its k in a column, the heading or the manifest.",
        "warning",
    )
    FORMS_DISAGREE = Wording(
        "This gives a standard uncertainty of {found}, but `{column}` is {stated}. Correct one of them."
    )


class ManifestConstant:
    """These messages are about the constants of a manifest, beside the file's own columns."""

    UNIT_IN_DOUBT = Wording(
        "The manifest's '{key}' may be in the value's unit, or in the unit of this column. "
        "Write '{key} / its unit'."
    )
    CHANGES_NOTHING = Wording(
        "The manifest's [[where]] fills only blank cells, so its '{key}' changes nothing. Clear the cells.",
        "warning",
    )
    HEADED_OTHERWISE = Wording(
        "The manifest's '{key}' and the heading '{heading}' differ in unit, k or kind. Write them alike."
    )


class UnusedColumn:
    """These messages are about columns that kcstats does not use, but whose cells seem to matter."""

    HOLDS_UNITS = Wording(
        "This column holds units, but is not used. If they are the units of the values, head it `unit`. "
        "If they are the units of the uncertainties, head it `u_unit`.",
        "warning",
    )
    SAYS_EXPANDED = Wording(
        "'{cell}' may say that this uncertainty is expanded, but `u` is read as a standard uncertainty. "
        "If it is expanded, head the column U and give each row its k.",
        "warning",
    )
    SAYS_LIMIT = Wording(
        "'{cell}' may mark this value as a limit, but it is read as a measurement. "
        "If it is a limit, leave the value blank.",
        "warning",
    )
    SAYS_WITHDRAWN = Wording(
        "This result is marked '{cell}', but it enters the reference value. "
        "To leave it out, add a column `included`.",
        "warning",
    )

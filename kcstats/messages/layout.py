"""This module holds the messages about headings, rows and sheets, and the questions of `kcstats init`."""

from kcstats.base.messages import Wording

_MOVE_IT = "If it matters for the results, move it into the table or the manifest."
_FINISHED = "These are finished degrees of equivalence, so no reference value is computed from them."
_MISSING = (
    "No column is understood as {names}. {header} "
    'Rename the column, or map it in the manifest: [columns] "your heading" = "name".'
)
_ONLY_KCDB = (
    "Only the degrees of equivalence in '{name}' are read, and not {others}. "
    "To read those instead, list '{name}' in skip_sheets under [layout] in the manifest."
)


class Headings:
    """These messages are about the meanings of columns."""

    TIED = Wording(
        '{headings} each mean `{name}`. Rename all but one, or map the others to "ignore" in the '
        "manifest's [columns].",
        manifest_helps=True,
    )
    ONE_IS_TAKEN = Wording("{headings} could each be `{name}`. '{chosen}' is taken.", "warning")
    OTHER_RESULTS = Wording(
        "'{other}' has its own uncertainty, so it may be the results, just as '{value}' may. "
        'In the manifest\'s [columns], map one of them to "value", and the other to "ignore".',
        manifest_helps=True,
    )
    OTHER_RESULTS_KEPT = Wording(
        "The column '{other}' is kept, but not used in the analysis. The results are taken from '{value}'. "
        'To compare this column instead, map it to "value" in the manifest\'s [columns].',
        "warning",
    )
    DIFFERS_BY_LAB = Wording(
        "The column '{heading}' differs for every lab. So it is not taken as the `{name}`, and is only kept. "
        'If results with different labels must not be compared, map it to "{name}" in the '
        "manifest's [columns].",
        "warning",
    )
    AIR_PRESSURE = Wording(
        "The column '{heading}' is taken for the air pressure in the lab, and is only kept. If results at "
        'different pressures must not be compared, map it to "condition" in the manifest\'s [columns].',
        "warning",
    )
    REFERENCE_DIFFERS_BY_LAB = Wording(
        "The columns '{heading}' and '{uncertainty}' are kept, but not used in the analysis. They differ for "
        "every lab, so they are not the reference value of a point.",
        "warning",
    )
    REFERENCE_WITHOUT_K = Wording(
        "The columns '{heading}' and '{uncertainty}' are kept, but not used in the analysis. If they are the "
        "comparison's reference value, head them x_ref and u_ref, or x_ref and U_ref (k=2).",
        "warning",
    )
    ONLY_KEPT = Wording("The column '{heading}' is kept, but not used in the analysis. {remedy}", "warning")
    NOT_USED = Wording("The column '{heading}' is not used. {remedy}", "warning")
    DID_YOU_MEAN = Wording("Did you mean '{name}'?", "note")
    MAP_IT = Wording("If it should be used, map it in the manifest's [columns].", "note")
    NO_KEY = Wording(
        "The column '{heading}' is kept, but not used in the analysis. "
        "If it is the `{name}`, map it in the manifest's [columns].",
        "note",
    )
    MAY_MARK_EXCLUSIONS = Wording(
        'A mark in this column is read as "included". If it marks exclusions, map the column to "excluded".',
        "warning",
    )
    OWN_K_COUNTS = Wording(
        "The manifest maps this column to `{target}`, but its heading says k = {k:g}. "
        "So it is read as expanded.",
        "warning",
    )


class LayoutSettings:
    """These messages are about the keys of a manifest's [layout]."""

    NO_RANGE = Wording('\'{text}\' is not a range of cells. Write it like "B3:F20", "B:F" or "3:20".')
    RANGE_BACKWARDS = Wording("'{text}' runs backwards. Name its upper left corner first.")
    NO_ROWS = Wording("'{text}' names no rows. Write the number of a row, or a span such as \"5:9\".")


class ManifestColumns:
    """These messages are about the columns that a manifest names."""

    UNKNOWN_CONSTANT = Wording(
        "'{key}' is not an input column, so it cannot be a constant. {hint} Options go above [constants]."
    )
    UNKNOWN_TARGET = Wording(
        "columns: '{heading}' is mapped to '{target}', which is not an input column. {hint}"
    )


class Tables:
    """These messages are about a table as a whole."""

    EMPTY = Wording("The table is empty. Fill it in, or remove it.")
    NO_RESULTS = Wording("There are no results under the header. Add them, or remove the file.")
    NOTHING_LEFT = Wording(
        "The manifest's range or skip_rows leave nothing to read. Correct them.", manifest_helps=True
    )
    NOTHING_AT_HEADER_ROW = Wording(
        "There is nothing in or below row {row}. Correct header_row in the manifest.", manifest_helps=True
    )
    MISSING_COLUMNS = Wording(_MISSING, manifest_helps=True)
    MISSING_FROM_RESULTS = Wording(
        _MISSING + " If the values are spread over several columns, set [layout] across. "
        "If this is a companion table, give it a name such as NAME.references.csv.",
        manifest_helps=True,
    )
    HEADER_READS = Wording("The header reads '{start}'.", "note")
    HEADER_IS_ABSENT = Wording("The table has no header.", "note")
    SEVERAL_DEGREES = Wording(
        'Several columns hold degrees of equivalence. Map one to "doe" in the manifest\'s [columns].',
        manifest_helps=True,
    )
    READ_AS_CONSENSUS_BUILDER = Wording(
        "There is no header. So the columns are read as the NIST Consensus Builder has them: lab, value, "
        "standard uncertainty and degrees of freedom. If that is wrong, add a header, or name the columns "
        "in the manifest.",
        "warning",
    )
    ON_ITS_SIDE = Wording(
        "The table is read on its side. Where a message names a row, look at the column of that number.",
        "note",
    )
    TOO_LONG_TO_TURN = Wording(
        "Turned on its side, the table would have more than the limit of {limit:,} columns. Split it."
    )


class WideTables:
    """These messages are about tables in which labs or conditions stand across."""

    HEADER_TOO_SHORT = Wording(
        "The header needs a row for each name in `across`, and results under it. "
        "Check [layout] in the manifest.",
        manifest_helps=True,
    )
    NO_NUMBERS = Wording(
        "No column of numbers stands under the header. Check [layout] in the manifest.", manifest_helps=True
    )
    LABEL_MISSING = Wording(
        'Column {letters} lacks its {name}. Give it a label, or map it to "ignore" in the manifest\'s '
        "[columns].",
        manifest_helps=True,
    )
    SAME_LABELS = Wording("Two columns of values have the same labels. Give each column its own.")
    NO_RESULTS_IN_COLUMN = Wording("The column holds no results and is not read.", "note")
    POINTS_MAY_BE_LABS = Wording(
        "This column is read as the points, and the other headings as the labs. "
        'If it holds the labs, set across = ["point"] under [layout] in the manifest.',
        "warning",
    )


class PublishedTables:
    """These messages are about the KCDB's tables, and other tables of degrees of equivalence."""

    FINISHED = Wording(_FINISHED, "note")
    FINISHED_WITH_STATED_K = Wording(
        _FINISHED + " Their uncertainty is taken with k = {k:g}, as row {row} says.", "note"
    )
    FINISHED_WITH_USUAL_K = Wording(
        _FINISHED + " Their uncertainty is taken with k = {k:g}, as is the KCDB's rule.", "note"
    )
    D_IS_DEGREE = Wording(
        "'{heading}' is taken for the degree of equivalence. If it is a measured quantity, such as a "
        'diameter, map it to "value" in the manifest\'s [columns].',
        "note",
    )
    D_IS_VALUE = Wording(
        "The manifest maps '{heading}' to \"value\", so a reference value is computed from it. If it holds "
        'finished degrees of equivalence, map it to "doe". Otherwise, state `reference` in the manifest.',
        "warning",
    )
    SEVERAL_K = Wording(
        "The titles and notes state several coverage factors. Add a column k, or state k in the manifest.",
        manifest_helps=True,
    )
    SECOND_TABLE = Wording(
        "'{start}' starts another table, which may be of another point. "
        "Give each table a file of its own, or choose one with `range` under [layout] in the manifest.",
        manifest_helps=True,
    )
    NOMINAL_VALUE = Wording("'{text}' is taken as the nominal value.", "note")


class Rows:
    """These messages are about titles, notes and damaged rows."""

    TITLE = Wording("'{start}' stands above the header and is not read.", "note")
    TITLE_MAY_MATTER = Wording("'{start}' stands above the header and is not read. " + _MOVE_IT, "warning")
    NOTE = Wording("'{start}' was taken for a note and is not read.", "note")
    NOTE_MAY_MATTER = Wording("'{start}' was taken for a note and is not read. " + _MOVE_IT, "warning")
    MAY_BE_NEW_HEADER = Wording(
        "'{start}' may be a new header or new units for the rows below it. If so, put those rows in a file "
        "or sheet of their own. If it is a note, start the row with #, or skip it in the manifest.",
        manifest_helps=True,
    )
    SKIPPED_BY_MANIFEST = Wording("'{start}' is not read, since the manifest skips its row.", "note")
    OUTSIDE_RANGE = Wording(
        "The manifest's range is {range}. The cells outside it ({count:,}) are not read.", "note"
    )
    TOO_FEW_CELLS = Wording(
        "The row has {count} of the header's {width} cells, so it may be cut off. Complete it."
    )
    TOO_MANY_CELLS = Wording(
        "The row has {count} cells, but the table has {width} columns. "
        "Put quotes around a cell that holds the separator, such as a number with a decimal comma."
    )
    TURNED_ROW_UNEVEN = Wording(
        "Row {row} of the file has {count} cells, but the labels of the table reach over {width}. "
        "So its cells may stand under the wrong labs. "
        "Look for a missing cell, or for a decimal comma without quotes."
    )
    LAST_ROW_CUT = Wording("The last row is shorter than the others, so it may be cut off. Complete it.")
    UNDER_NO_HEADING = Wording("'{cell}' stands under no heading. Give that column a heading, or remove it.")
    UNKNOWN_NUMBER = Wording("Under '{column}': {why}")
    FOOTNOTE_MARK = Wording("'{typed_lab}' is taken for the lab '{lab}' with the mark of a footnote.", "note")


class NumberColumns:
    """These messages are about decimal marks, number formats and the two sides of an interval."""

    READ_AS_THOUSANDS = Wording(
        "'{cell}' is read as thousands, since other columns have '{mark}' as their decimal mark. "
        "If that is wrong, use the same decimal mark in all columns.",
        "warning",
    )
    FORMAT_MISSING = Wording(
        "'{cell}' lacks the {unit} that the number format gives to other cells of this column. "
        "Give it the same format.",
        "warning",
    )
    PERCENT_FORMAT_MISSING = Wording(
        "The values have a percent format, but this column has none. Its numbers are read in % as they "
        "stand. Give it the same format.",
        "warning",
    )
    SIDES_DO_NOT_MATCH = Wording(
        "The two sides of the uncertainty must have the same unit and the same k, and there must be no "
        "third column of expanded uncertainties. Correct the headings."
    )
    LARGER_SIDE = Wording("The two sides differ. '{cell}' is taken, since it is the larger.", "note")
    SIDE_THAT_FACES_ZERO = Wording(
        "The two sides differ. '{cell}' is taken, since it faces zero. "
        "That side decides whether the interval reaches zero.",
        "note",
    )


class Sheets:
    """These messages are about the sheets of a workbook."""

    NOT_READ = Wording("This sheet is not read. {why}", "note")
    NUMBERS_NOT_READ = Wording("This sheet is not read. {why}", "warning")
    NO_TABLE = Wording("It holds no table of results.", "note")
    ONLY_A_HEADER = Wording("It has a header and no results.", "note")
    SKIPPED = Wording("This sheet is not read. The manifest skips it.", "note")
    UNKNOWN = Wording(
        "The manifest names the sheet '{name}' in `{setting}`, but there is no such sheet. Check the name.",
        "warning",
    )
    NONE_HOLDS_RESULTS = Wording(
        "No sheet holds a table with the columns lab, value and u. Add them, or map them in a manifest.",
        manifest_helps=True,
    )
    ONLY_KCDB = Wording(_ONLY_KCDB, "warning")
    ONLY_KCDB_OF_EXPORT = Wording(_ONLY_KCDB, "note")
    VALUES_AND_DEGREES = Wording(
        "Some sheets hold measured values, and others hold finished degrees of equivalence. "
        "List those of one kind in skip_sheets under [layout] in the manifest.",
        manifest_helps=True,
    )
    NAME_IS_TAKEN = Wording(
        "The sheet's name is taken as its {name}. "
        "If that is wrong, set sheets or skip_sheets under [layout] in the manifest.",
        "note",
    )
    PILOT_MAY_BE_A_LAB = Wording(
        "This sheet is read as the pilot's repeated calibrations. If it is a lab's results, rename it.",
        "warning",
    )
    READ_AS_ONE = Wording(
        "The sheets hold different labs, and are read as one table. "
        'If each sheet is an artefact of its own, set sheets = "artefact" under [layout] in the manifest.',
        "warning",
    )


class Detected:
    """These are the reasons for a layout, as `kcstats check` and `kcstats init` show them."""

    HEADER = Wording("Row {row} is the header, since it names the most columns.", "note")
    NO_HEADER = Wording("No row is a header, so the columns are known by their letters.", "note")
    COLUMN = Wording("'{heading}' is `{name}`, as its words and its neighbours show.", "note")
    WIDE_HEADER = Wording("The header starts in row {row}.", "note")
    LABS_ACROSS = Wording("Row {row} has columns for each lab.", "note")
    ON_ITS_SIDE = Wording("The first column names a value and its uncertainty.", "note")
    REGISTER = Wording("The table has a cmc_id and no value.", "note")
    KCDB_TABLE = Wording("Row {row} is a header as the KCDB's tables have it.", "note")
    FINISHED_DEGREES = Wording("The results are finished degrees of equivalence.", "note")
    RADIONUCLIDES = Wording("This is a radionuclide table of the BIPM, in which A is the value.", "note")
    CONSENSUS_BUILDER = Wording("The table has the shape of the NIST Consensus Builder's tables.", "note")


class Questions:
    """These are the questions of `kcstats init`."""

    SHEET = Wording("Which sheet holds the results?")
    ACROSS = Wording("What do the headings across the top name?")
    SIDE_BY_SIDE = Wording("Several tables stand side by side. Which one holds the results?")
    ROW_ABOVE = Wording("What does row {row} name ({labels})?")
    LABS = Wording("Which column names the labs?")
    VALUES = Wording("Which column holds the measured values?")
    RESULTS = Wording("Which column holds the results that are to be compared?")
    RIVALS = Wording("Which column is the `{name}`?")
    NEEDED = Wording("Which column of the table of {kind} is `{name}`?")
    UNCERTAINTIES = Wording(
        "Which column holds the uncertainties? If all results have the same one, state u under [constants]."
    )
    COVERAGE = Wording("Is the uncertainty in {where} standard or expanded? They differ by a factor of two.")
    SEVERAL_ROWS = Wording("A lab has several rows. What tells them apart?")
    LABELS = Wording("A lab has several rows. What does each label of {column} stand for?")
    DECIMAL_MARK = Wording("What is the decimal mark? '{cell}' can be read in two ways.")
    STAR = Wording(
        "Only {lab} measured every artefact, as in a star or in petals. How are the labs compared?"
    )
    ORDER_OF_DATES = Wording("What comes first in a date such as '{cell}'?")


class Choices:
    """These are the answers that `kcstats init` offers, and the names that they give to columns."""

    COLUMN = Wording("'{heading}' ({cells})")
    COLUMN_BY_LETTER = Wording("column {letters} ({cells})")
    COLUMNS = Wording("columns {range}")
    COLUMN_IS = Wording("{column} is `{name}`")
    FINISHED_DEGREES = Wording("{column}, which are finished degrees of equivalence")
    AGAINST = Wording("by each lab's difference from the pilot {lab}")
    AGAINST_IN_PERCENT = Wording("by that difference in % of the pilot's value")
    JOINT_FIT = Wording("in one least-squares fit of all artefacts")
    EACH_ARTEFACT = Wording("on each artefact by itself")
    THIS_TABLE = Wording("this table")
    SHEET = Wording("'{name}'")
    ALL_SHEETS = Wording("all sheets with numbers: each is named after its {name}")
    ACROSS = Wording("the {name}s")
    ACROSS_WITH_LABS_DOWN = Wording("the {name}s, and the labs are in {column}")
    NOT_WIDE = Wording("what each column holds, and the labs are in {column}")
    ON_ITS_SIDE = Wording("the table is on its side: each lab has a column, and the values are in one row")
    LABS_ACROSS = Wording("none: the labs stand across the header")
    SHEET_FOR_EACH_LAB = Wording("none: each sheet is named after its lab")
    FILE_OF_ONE_LAB = Wording("none: the file is named after its only lab")
    VALUES_ACROSS = Wording("several columns: their headings name the {name}")
    VALUE_WITH_U = Wording("{value}, with {uncertainty} as its {kind}")
    U = Wording("{column}: {kind}")
    STANDARD = Wording("standard uncertainty")
    EXPANDED = Wording("expanded uncertainty, k = 2")
    EXPANDED_WITH_OWN_K = Wording("expanded uncertainty, with the table's k")
    TYPES_A_AND_B = Wording("both {type_a} and {type_b}: the standard uncertainties of type A and type B")
    SCATTER_OF_ROWS = Wording("none: take the scatter of each lab's rows")
    NAMES_POINTS = Wording("{column}: each is another point")
    NAMES_ENTRIES = Wording("{column}: each is another result at the same point")
    NAMES_REPLICATES = Wording("{column}: each is a replicate, to be averaged")
    ALL_REPLICATES = Wording("nothing: they are replicates, to be averaged")
    ANOTHER = Wording("another {name}")
    ANOTHER_RESULT = Wording("another result at the same point")
    COMMA = Wording("a comma")
    POINT = Wording("a point")
    DAY = Wording("the day")
    MONTH = Wording("the month")

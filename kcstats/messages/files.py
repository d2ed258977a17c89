"""The messages about finding files, and about getting their cells out of each format."""

from kcstats.base.messages import Wording


class Files:
    """These messages are about a file as a whole, whatever its format."""

    NOT_ORDINARY = Wording("This is not an ordinary file. Replace it with one.")
    TOO_LARGE = Wording("The file is larger than the limit of {limit} MiB. Split it into smaller files.")
    CANNOT_OPEN = Wording(
        "The file cannot be opened: {cause}. Check that it exists and that you may read it."
    )
    EMPTY = Wording("The file is empty. Save it again, or remove it.")
    NOT_TEXT = Wording("The file is not text, or it is damaged. Save it again as CSV or as a workbook.")
    NOT_AS_NAMED = Wording("This is not a {suffix} file, or it is damaged. Save it again.")
    TOO_MANY_COLUMNS = Wording("The row has more than the limit of {limit:,} columns. Split the table.")
    OUR_FAULT = Wording(
        "The file could not be read ({error_type}: {detail}). This is a fault in kcstats. "
        "Please report it. It may help to save the table again as CSV."
    )
    UNUSED_MAPPING = Wording(
        "[columns] maps '{heading}', and no table has that heading. Check its spelling.", "warning"
    )


class SkippedFiles:
    """These messages are about files that are not read.

    The first two messages hold one of the others as their reason.
    """

    NOTE = Wording("The file is not read. {why}", "note")
    WARNING = Wording("The file is not read. {why}", "warning")

    UNKNOWN_SUFFIX = Wording(
        "kcstats does not know this type of file. If it holds a table, save it as .csv or .xlsx.", "note"
    )
    OTHER_SPREADSHEET = Wording(
        "kcstats cannot read this kind of {suffix} file. Save it as .xlsx.", "warning"
    )
    EMPTY = Wording("It is empty.", "note")
    UNKNOWN_XML = Wording(
        "This XML is neither a BIPM.RI(II)-K1 comparison nor a calibration certificate.", "note"
    )
    UNKNOWN_JSON = Wording("This JSON is neither a NIST Decision Tree file nor KCDB records.", "note")
    REVIEW = Wording("This workbook is a review of claims that kcstats wrote, so it is not read.", "note")
    LONE_MANIFEST = Wording(
        "A manifest needs a results file of the same name, such as {name}.csv. "
        "For a folder of forms, it needs a folder of that name beside it.",
        "warning",
    )
    CONFIGURATION = Wording("It is not a manifest. If it is a configuration, give it with --config.", "note")


class Forms:
    """These messages are about a folder of forms, which holds one file from each lab."""

    NO_FOLDER = Wording(
        "The manifest sets files under [layout], but it has no folder of forms. Put the forms into a folder "
        "{name} beside it, with no other results file of that name. Or remove the key."
    )
    INSIDE_THE_FOLDER = Wording(
        "A folder of forms holds only the forms. Its one manifest is {name}.toml, and its companion tables "
        "stand beside that manifest, as {name}.references.csv does. Move this file there, or remove it."
    )
    NOT_READ = Wording("The file is not read, so its lab would be missing from {comparison}. {why}")
    OWN_COLUMN = Wording(
        "The form has its own column for the {column}. So the name of the file is not used.",
        "note",
    )
    OTHER_COMPARISON = Wording(
        "The form names the comparison {named}, but its folder makes it part of {comparison}. "
        "If it does not belong there, move it out of the folder.",
        "warning",
    )
    SUGGESTION = Wording(
        "{count} files in this folder seem to hold one lab each, and each one is a comparison of its own. "
        "If they are the forms of one comparison, write a manifest {name}.toml beside the folder {name}. "
        'It needs only these two lines: [layout] and files = "lab".',
        "warning",
    )


class Encodings:
    """These messages are about the step from bytes to text."""

    UNKNOWN = Wording("There is no encoding '{encoding}'. Correct it in the manifest.", manifest_helps=True)
    INVALID = Wording("The file is not valid {encoding}. Save it again as UTF-8.")
    GUESSED = Wording(
        "The file is not UTF-8 and was read as {encoding} ({words}). If these words look wrong, save the "
        'file as UTF-8, or write encoding = "NAME" under [layout] in the manifest.',
        "warning",
    )


class TextTables:
    """These messages are about the splitting of a text table into cells."""

    CANNOT_SPLIT = Wording("The row cannot be split into cells ({cause}). Check its quotation marks.")
    OPEN_QUOTE = Wording(
        "A quotation mark in this row is not closed, so the rows below it become part of one cell. "
        "Close the quotation mark, or remove it."
    )


class StructuredFiles:
    """These messages are about the parsing of JSON, XML and Parquet."""

    INVALID = Wording("This is not valid {format}: {cause}. Export the file again.")
    TOO_DEEP = Wording(
        "The file is nested deeper than the limit of {limit} levels. Check that it is the right file."
    )
    TOO_MANY_TAGS = Wording(
        "The XML has more than the limit of {limit:,} tags. Check that it is the right file."
    )
    DOCTYPE = Wording("The XML has a DOCTYPE, but kcstats reads no DTD and no entity. Remove the DOCTYPE.")
    HALF_A_CHARACTER = Wording(
        "This is not valid JSON: {escape} is half of a character. Correct it, or export the file again."
    )
    PARQUET_TOO_LARGE = Wording(
        "The file has more than the limit of {rows:,} rows or {columns:,} columns. Split it."
    )
    PARQUET_DAMAGED = Wording("The Parquet file is damaged ({cause}). Write it again.")


class Workbooks:
    """These messages are about workbooks of all kinds, and their cells."""

    DAMAGED = Wording("The workbook is damaged or has a password ({cause}). Open it, and save it again.")
    UNPACKS_TOO_LARGE = Wording("The workbook unpacks to more than the limit of {limit} MiB. Save it as CSV.")
    TOO_MANY_CELLS = Wording("The workbook has more than the limit of {limit:,} cells. Split it.")
    TOO_MANY_COPIES = Wording(
        "Merged and repeated cells fill more than the limit of {limit:,} cells. Save the table as CSV."
    )
    ROW_NUMBER = Wording(
        "A row has the number {number}, but rows must lie between 1 and the limit of {limit:,} rows. "
        "Open the workbook, and save it again."
    )
    HIDDEN_ROW = Wording(
        "The row is hidden, but it is read. If it counts, unhide it. If it does not, delete it, "
        "or list it in skip_rows under [layout] in the manifest.",
        "warning",
    )
    HIDDEN_COLUMN = Wording(
        "The column is hidden, but it is read. If it counts, unhide it. If it does not, delete it.", "warning"
    )
    HIDDEN_SHEET = Wording(
        "The hidden sheet '{sheet}' is not read. If it holds results that count, unhide it.", "warning"
    )
    STRUCK_ROW = Wording(
        "The row is struck through, but it is read. If it does not count, delete it, "
        "or list it in skip_rows under [layout] in the manifest.",
        "warning",
    )
    FOOTNOTE = Wording(
        "The raised '{mark}' is taken as the mark of a footnote, and the cell is read as {cell}. "
        "Check what the footnote says.",
        "warning",
    )
    UNCOMPUTED = Wording(
        "The cell holds a formula that was never computed. Open the workbook and save it, or clear the cell."
    )
    TEXT_AMONG_DIGITS = Wording(
        "The number format of the cell puts text among its digits. Give the cell a plain number format."
    )
    UNCLEAR_SCALE = Wording(
        "The cell stores {stored} and shows '{shown}'. The file does not say whether its format scales the "
        "number. Show more digits, or save the workbook as .xlsx."
    )
    NO_DATE = Wording(
        "The cell has the format of a date, but its number is not a date. Give it another format."
    )


class XmlQuantities:
    """These messages are about quantities in D-SI, in the BIPM's XML and in calibration certificates."""

    NO_UNCERTAINTY = Wording(
        "The quantity needs a positive standard uncertainty, or an expanded one with its coverageFactor."
    )
    LIST_LENGTH = Wording(
        "A list has {entries} entries for {values} values. Give one entry for each value, or one for all."
    )
    OUT_OF_RANGE = Wording("'{number}' is too large or too small. Correct it.")


class BipmXml:
    """These messages are about the XML of the comparisons BIPM.RI(II)-K1."""

    INCOMPLETE = Wording("The comparison has no comparisonCode, or no submission. Export the file again.")
    NO_RESULT = Wording("The submission of {lab} in {year} has no result, and is left out.", "warning")
    SEVERAL_RESULTS = Wording(
        "The submission of {lab} in {year} has {count} results. "
        "Their mean is used, with the mean of their u. The report may have chosen one of them instead.",
        "warning",
    )
    UNIT_UNKNOWN = Wording("A result has no unit, and the other results differ in their units. Fill it in.")
    UNIT_ASSUMED = Wording("A result of {lab} has no unit. It is taken to be in '{unit}'.", "warning")
    UNIT_DIFFERS = Wording("'{unit}' cannot be converted to '{other_unit}'. Correct the unit.")
    RESULT_MISSING = Wording("The file lacks the result of {lab} that gave this degree of equivalence.")
    KCRV_UNIT = Wording(
        "The published KCRV says {stated_unit}, but its number fits the results, which are in {unit}. "
        "It is taken to be in {unit}.",
        "warning",
    )


class Certificates:
    """These messages are about digital calibration certificates."""

    NO_LAB = Wording("The certificate names no lab. Fill in calibrationLaboratory/contact/name.")
    NO_RESULTS = Wording("No quantity among the results has an uncertainty. Add one, or remove the file.")
    NOT_REAL = Wording("Only real quantities are read. Give this one as si:real or si:realListXMLList.")
    ONLY_POSITION = Wording(
        "Only its position tells this result from an earlier one, so it cannot be paired with the results of "
        "other labs. Give each result its own basic_nominalValue, basic_referenceValue or name."
    )
    VISITS_IN_ORDER = Wording(
        "The point {point} has several results. All certificates list the same points in the same order, so "
        "these results are paired in that order. To be sure, give each result a name of its own.",
        "warning",
    )
    NO_UNCERTAINTY = Wording("'{name}' has no uncertainty, and is not read.", "note")


class NistFiles:
    """These messages are about the files of the NIST Consensus Builder and the NIST Decision Tree."""

    LIST_LENGTH = Wording("`{key}` has {entries} entries for {count} labs. Give one entry for each lab.")
    NO_VALUES = Wording(
        "There is no line `mean=` with values. Save the file from the Consensus Builder again."
    )
    NO_LABELS = Wording("The labs have no labels, so they were numbered. Fill in `lablabels=`.", "warning")

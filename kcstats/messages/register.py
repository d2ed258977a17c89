"""The messages about a register of claims, and about matching its claims with results."""

from kcstats.base.messages import Wording


class Register:
    """What is wrong in a row of a register or of a links table, or worth knowing about it."""

    CELL_MISSING = Wording("`{column}` is missing. Fill it in.")
    RANGE_BACKWARDS = Wording("The range runs backwards. Swap its ends, and swap the two claims with them.")
    UNKNOWN_MODE = Wording("'{text}' is not a mode. Write absolute or relative.")
    UNKNOWN_CONVENTION = Wording("'{text}' is not a convention. Write One or Two.")
    BARE_UNIT = Wording(
        "This column is read as the unit of the claim, so the range has no unit. "
        "Name the column claim_unit or range_unit.",
        "warning",
    )
    NOT_ASSESSED = Wording("The claim {cmc_id} is not assessed. {why}", "warning")
    CELLS_IN_DOUBT = Wording(
        "The table of the claim {cmc_id} has cells that cannot be read, or that are far outside the claim's "
        "limits of {smallest:g} to {largest:g}: {cells}. A result at or beside such a cell is not assessed. "
        "Check the table.",
        "warning",
    )
    CELL = Wording("'{text}' at {labels}")
    UNKNOWN_CLAIM = Wording(
        "No register has the claim '{cmc_id}'. Correct the id, or add its register to the input."
    )
    REPEATED = Wording("The claim {cmc_id} repeats row {row} of {path}. It counts once.", "warning")
    ID_USED_TWICE = Wording(
        "The id {cmc_id} is also used for another claim, in row {row} of {path}. Give each claim its own id."
    )


class KcdbPages:
    """What is said of a file of KCDB records as a whole."""

    SOME_PAGES = Wording(
        "The file holds {count} of {total} pages. Make sure that the other pages are in the input too.",
        "note",
    )


class Claim:
    """Why a claim of the register cannot be assessed."""

    NOT_IN_FORCE = Wording("Its status is '{status}', so it is not in force.")
    NO_CLAIM = Wording("The register gives no claim that can be read.")
    RANGE_IS_OPEN = Wording("The claim has a value for each end of its range, but the range lacks an end.")
    ID_NOT_UNIQUE = Wording("The register has different claims with this id.")
    EQUATION_UNREADABLE = Wording("'{text}' cannot be read as a constant, as a + b x or as Q[a, b x].")
    VARIABLE_UNIT = Wording(
        "The variable of the equation is in '{unit}', and the range's unit '{range_unit}' is not a multiple "
        "of that."
    )
    EQUATION_IN_DOUBT = Wording(
        "The equation gives {value:.3g} at {end:g}, where the record says {stated:g}."
    )


class UncertaintyTable:
    """Why a claim that is given as a table cannot be assessed."""

    MASKED = Wording(
        "The claim is a table, but the record does not hold its cells. "
        "Fetch the record again with showTable set to true."
    )
    NOT_ROWS = Wording("The claim's table is not JSON with rows of cells.")
    NO_LABELS = Wording(
        "The claim's table has no row or column of labels, such as '1 V' or '40 Hz to 1 kHz'."
    )
    LABEL_UNREADABLE = Wording(
        "The claim's table has numbers at the label '{text}', which cannot be read as a value, a range "
        "or a list."
    )
    LABEL_MISSING = Wording(
        "The claim's table has numbers, such as '{text}', in a row or column without a label."
    )
    LABEL_WITHOUT_UNIT = Wording("The claim's table gives no unit for its label '{text}'.")
    MIXED_LABELS = Wording(
        "The labels '{first}' and '{text}' are on one axis of the claim's table, "
        "but their units do not convert."
    )
    AXES_ALIKE = Wording(
        "Two axes of the claim's table have the dimension of '{unit}', so nothing says which of them "
        "a result is on."
    )
    UNITS_DISAGREE = Wording(
        "The claim's table says that its cells are in '{unit}', but the record says '{claim_unit}'."
    )
    NO_CELLS = Wording("No cell of the claim's table can be read as an uncertainty.")
    ALL_IN_DOUBT = Wording(
        "Every cell of the claim's table is far outside the record's limits of {smallest:g} to {largest:g}."
    )


class Matching:
    """What matching had to assume, and comparisons that a claim names in vain."""

    UNIT_ASSUMED = Wording(
        "The results have no unit. They are taken to be in '{unit}', which is the unit of the claim "
        "{cmc_id}. State their unit.",
        "warning",
    )
    RANGE_UNIT_ASSUMED = Wording(
        "The claim {cmc_id} has no range_unit. Its range is taken to be in '{unit}', which is the unit of "
        "the set points. State its range_unit.",
        "warning",
    )
    TAKEN_AS_RELATIVE = Wording(
        "A claim in '{unit}', such as {cmc_id}, is taken as a share of these results. State its `mode`.",
        "warning",
    )
    ANALYTE_ASSUMED = Wording(
        "The results name no analyte. They may not be results for {analyte}, which the claim {cmc_id} "
        "is for. State their analyte.",
        "warning",
    )
    NAMED_IN_VAIN = Wording(
        "The claim {cmc_id} names this comparison, but the results' {column} is not '{claimed}'. "
        "So they are no evidence for it. If the two are the same, spell them alike.",
        "warning",
    )

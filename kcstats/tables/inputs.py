"""What was read."""

from kcstats.tables.declare import (
    BATCH,
    COMPARISON,
    COUNT,
    FLAG,
    ID,
    LAB,
    LAB_KEY,
    OTHER_ROW,
    POINT,
    POINT_INDEX,
    REAL,
    REASON_DATA,
    RESULT,
    ROW,
    SCENARIO,
    SOURCE,
    TEXT,
    Table,
    columns,
    internal,
    key_of,
)

_REMAINDER = "The number as typed less its nearest float, where that matters; else NULL."

# The values of `results.standing`.
WITHDRAWN, SUPERSEDED, OUTDATED, CURRENT = "withdrawn", "superseded", "outdated", "current"

RESULTS = Table(
    "results",
    "One row per reported result, as read. Uncertainties are standard ones, in the result's unit.",
    RESULT
    + columns(REAL, value="The reported value.")
    + columns(TEXT, unit="The unit of the value and of all uncertainties at this point.")
    + columns(
        REAL,
        u="The laboratory's own uncertainty, without the transfer standard.",
        u_base="The uncertainty of the laboratory's reference standard.",
        u_repeat="The repeatability of the reported mean; 0 if none is stated.",
        u_ts="The stated uncertainty of the transfer standard, without drift from a pilot table.",
        u_x="u and the stated u_ts in quadrature.",
    )
    + columns(FLAG, included="Whether the input lets the result enter the reference value.")
    + columns(TEXT, date="ISO 8601 where the date could be read, else as typed.")
    + SOURCE
    + columns(
        REAL,
        u_random="The part of u that does not persist between measurements.",
        dof="The degrees of freedom of u; NULL means infinite.",
        pilot_weight="The input's `weight`, set by the pilot.",
        u_common="The part of u shared with results of the same common_source.",
    )
    + columns(
        TEXT,
        common_source="The source of the shared uncertainty.",
        quantity="The measured quantity, for matching CMCs.",
        analyte="The analyte, for matching CMCs.",
    )
    + columns(
        REAL, nominal="The stated nominal value, else a point that is a number, with or without its unit."
    )
    + columns(
        TEXT,
        nominal_unit="The unit of nominal, where stated.",
        extra="The input's other columns, as a JSON object.",
    )
    + columns(
        REAL,
        abscissa="The stated place on a reference curve, such as a Reynolds number.",
        u_abscissa="Its standard uncertainty.",
    )
    + columns(COUNT, year="The year of the date, else the manifest's `year`.")
    + columns(
        TEXT,
        standing="withdrawn, superseded (by the lab's own entry, two years later or more), outdated "
        "or current.",
    )
    + columns(
        FLAG,
        is_quantity="Whether the values at this point are the quantity itself, so that a relative D has a "
        "meaning. It is false for errors, deviations and values in a relative unit.",
    )
    + BATCH
    + ROW
    + POINT_INDEX
    + LAB_KEY
    + internal(REAL, value_remainder=_REMAINDER, level="In a star: the pilot's mean of the lab's artefacts.")
    + internal(TEXT, level_unit="In a star: the unit of its readings, and so of level.")
    + internal(
        FLAG,
        in_percent="Whether the result is a star's, in % of level.",
        latest="Whether the lab has no later entry at the point, apart from withdrawn ones.",
        order_unknown="Whether unreadable dates leave the latest entry in doubt.",
    ),
)

READINGS = Table(
    "readings",
    "The readings of stars and petals (`against`), which `results` holds reduced to one for each lab.",
    RESULT
    + RESULTS.pick("value", "unit", "u", "u_base", "u_repeat", "u_random", "u_ts", "date")
    + columns(
        FLAG,
        is_pilot="Whether it is a reading of the pilot.",
        used="Whether it enters its lab's result. A withdrawn reading enters only a withdrawn result.",
    )
    + columns(
        REAL,
        pilot_mean="The mean of the pilot's readings of this artefact at this point.",
        difference='value - pilot_mean. With against_scale = "relative" it is in % of pilot_mean.',
    )
    + columns(TEXT, status="The input's `status`, such as withdrawn.")
    + SOURCE
    + RESULTS.pick("extra"),
)

CALIBRATIONS = Table(
    "calibrations",
    "The pilot's calibrations of each transfer standard, from a pilot table. `drift` is fitted to them.",
    POINT
    + RESULTS.pick("date")
    + columns(REAL, value="The value that the pilot found.")
    + columns(TEXT, unit="The results' unit, into which it was converted.")
    + SOURCE
    + POINT_INDEX
    + internal(REAL, value_remainder=_REMAINDER),
)

COMPARISONS = Table(
    "comparisons",
    "One row per comparison found, refused ones too.",
    COMPARISON
    + columns(
        TEXT,
        title="From the manifest.",
        status="published or refused.",
        declared="The evaluation options that the comparison declares, as JSON.",
    )
    + columns(FLAG, synthetic="Whether the manifest marks the data as invented or simulated.")
    + columns(COUNT, n_points="Points published.", n_results="Results published.", n_labs="Labs among them.")
    + columns(FLAG, anonymous="Whether its labs' names mean nothing outside this comparison.")
    + columns(
        TEXT, supports="The manifest's [supports] as JSON: the analytes and range that it also supports."
    )
    + columns(TEXT, thresholds="The manifest's [thresholds] as JSON. A scenario's own go before them.")
    + internal(FLAG, divisible="Whether the input names it, so that another file may hold more of it.")
    + BATCH,
)

COMPARISON_TAGS = Table(
    "comparison_tags",
    "One row per tag of a comparison, from the [tags] of its manifest.",
    COMPARISON + columns(TEXT, name="The tag's name, such as field.", value="Its text, such as RI."),
)

SOURCES = Table(
    "sources",
    "One row per input file.",
    columns(
        TEXT,
        path="The file, relative to the folder that holds all inputs.",
        sha256="The hash of its content; NULL if it was not opened.",
        status="read, refused, partly_refused or skipped.",
        reading="How it was understood, as `kcstats check` prints it.",
    )
    + columns(f"{TEXT}[]", comparisons="The comparisons that it belongs to."),
)

PROBLEMS = Table(
    "problems",
    "What was wrong with the input, or worth knowing about it.",
    columns(TEXT, severity="error (something was refused), warning or note.", path="The file.")
    + SOURCE[1:]
    + columns(
        TEXT,
        column_name="The column, as the file heads it.",
        comparison="The comparison concerned, where known.",
        message="The cause and the remedy.",
    ),
)

UNUSED_OPTIONS = Table(
    "unused_options",
    "The options that a scenario states, for each comparison whose evaluation does not use them.",
    SCENARIO + COMPARISON + columns(TEXT, setting="The option.") + REASON_DATA,
)

LABS_SEEN = Table(
    "labs_seen",
    "Every name of a lab in the input of a comparison, also where the lab has no published result.",
    COMPARISON + LAB + LAB_KEY,
)

UNMEASURED = Table("unmeasured", "The rows of the results that have no value.", POINT + LAB_KEY)

_TRUTH = columns(
    REAL,
    true_value="The measurand's true value.",
    bias="The lab's systematic error beyond its stated uncertainty.",
    true_u="The true standard deviation behind the lab's stated u.",
)
TRUE_VALUES = Table("true_values", "A simulation's truth, by result.", BATCH + ROW + _TRUTH)
TRUTH = Table(
    "truth",
    "What a simulation knows about each result.",
    RESULT + _TRUTH,
    f"SELECT {key_of('r')}, t.* FROM _store.true_values t JOIN _store.results r USING (batch, row)",
)

# Validated companions. They stay in the lake, for the analysis alone.
GIVEN = Table(
    "given",
    "Given references.",
    POINT_INDEX + internal(REAL, x_ref="Value.", u_ref="Uncertainty.", x_ref_remainder=_REMAINDER),
)
COVARIANCES = Table(
    "covariances",
    "Stated pairs, each once.",
    POINT_INDEX + ROW + OTHER_ROW + internal(REAL, covariance="V_ij."),
)
REPEATS = Table(
    "repeats",
    "Runs of two meters in series.",
    COMPARISON
    + LAB
    + internal(TEXT, condition="Condition.", point="Set point.", unit="Unit.")
    + internal(TEXT, first_artefact="First meter.", second_artefact="Second meter.")
    + internal(REAL, first="Its reading.", second="Its reading."),
)
DECISIONS = Table(
    "decisions",
    "Reviewers' decisions: the claimant's row, and the reviewer's.",
    ROW
    + OTHER_ROW
    + internal(FLAG, accepted="The decision.")
    + internal(REAL, claim="The claim decided on."),
)
LOST = Table(
    "lost",
    "What refused comparisons would have been evidence for.",
    COMPARISON
    + LAB
    + LAB_KEY
    + internal(TEXT, quantity="Its quantity.")
    + internal(ID, n_rows="Rows that could be read; 0 if the file could not be."),
)

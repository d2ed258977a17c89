"""Messages about stars and petals, from `kcstats.ingest.results.stars`."""

from kcstats.base.messages import Wording


class StarReadings:
    """The readings that are reduced to one difference from the pilot for each lab."""

    UNKNOWN_PILOT = Wording("against: there is no lab '{lab}'. {suggestion}")
    NOT_MEASURED_BY_PILOT = Wording(
        "The pilot {pilot_lab} has no reading of this artefact at this point, so the difference of {lab} "
        "is unknown. Add the pilot's reading, or give this one the `status` withdrawn."
    )
    ALL_WITHDRAWN = Wording(
        "{lab} has no result at this point. Its readings are withdrawn, and the pilot has no valid reading "
        "to compare them with. They are kept in the table `readings`.",
        "warning",
    )
    NOT_THE_QUANTITY = Wording(
        'against_scale = "relative" divides by the pilot\'s mean, which is {value:.6g} here. '
        "That is a deviation, is too close to 0, or has a unit with an arbitrary zero. "
        "Give the measured quantity itself, or remove the key."
    )
    DIFFER_IN_LAB = Wording(
        "The readings of {lab} at this point become one result, but they differ in `{column}`. "
        "Make them agree. To leave out a single reading, give it the `status` withdrawn."
    )
    DIFFER_AT_POINT = Wording(
        "The readings at this point are compared with each other, but they differ in `{column}`. "
        "Give each measurand its own `point` or `condition`."
    )
    UNLIKE_ARTEFACTS = Wording(
        "The pilot found {value:.6g} for this artefact, and {other:.6g} for another one at the same point. "
        "Their differences are compared as if they were of one measurand. "
        "If they are not, give each size its own `point`.",
        "warning",
    )
    PILOT_PARTLY_EXCLUDED = Wording(
        "This reading of the pilot {lab} is not `included`, but others are. So the pilot's result is "
        "included, and this reading counts in its mean. To leave it out, give it the `status` withdrawn.",
        "warning",
    )
    YEARS_APART = Wording(
        "The readings of {lab} from {first} to {last} are averaged into one result. "
        "If the later ones replace the earlier ones, give those the `status` withdrawn.",
        "warning",
    )


class StarCompanion:
    """What cannot be carried over from the readings to their differences from the pilot."""

    PUBLISHED = Wording("`against` needs readings, but these are finished degrees of equivalence. Remove it.")
    REFERENCES = Wording(
        "A given reference value cannot be used with `against`, because the results are differences from "
        'the pilot. Remove it. If the pilot\'s value is the reference, write reference = "lab".'
    )
    PUBLISHED_DEGREES = Wording(
        "With `against`, a degree of equivalence belongs to a lab, and not to one of its readings. "
        "Move the published figures to NAME.published.csv, with one row for each lab and point."
    )
    PILOT = Wording(
        "A pilot table cannot be used with `against`. Put the pilot's calibrations among the results, each "
        "with its `entry` or `date`, and state the instability of the artefacts as `u_ts`."
    )
    CORRELATIONS = Wording(
        "A correlation of readings does not hold for their means, so it cannot be used with `against`. "
        "State what the labs share in the columns `u_common` and `common_source`."
    )
    OTHER_TABLE = Wording("This kind of table cannot be used with `against`. Remove the table or the key.")
    CLAIM_WITHOUT_UNIT = Wording(
        "This claim may be in % or in the unit of the readings. Write its unit, as in `claim / %`."
    )

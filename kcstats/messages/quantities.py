"""The messages about a cell or a setting that cannot be read as a number or as a range."""

from kcstats.base.messages import Wording


class Number:
    """These messages say why a text is not read as one number."""

    NOT_A_NUMBER = Wording("'{text}' is not a number. Write it like 1.23, 1.23(5) or 1.23 ± 0.05.")
    IS_COMPLEX = Wording(
        "'{text}' is a complex number, and kcstats evaluates real values only. "
        "Give the real and imaginary parts, or magnitude and phase, as separate points."
    )
    IS_A_LIMIT = Wording(
        "'{text}' is not a number but a limit, and a limit cannot enter a reference value. "
        "Give the number itself, or leave the value of this row blank."
    )
    DECIMAL_MARK_UNKNOWN = Wording(
        "'{text}' may be {with_decimals} or {whole}, and the file does not show its decimal mark. "
        'In the manifest, write decimal = "," or decimal = "." under [layout].',
        manifest_helps=True,
    )
    EXPONENT_IN_DOUBT = Wording(
        "In '{text}' the exponent may belong to both numbers. If it does, write (a ± b)e{exponent}."
    )


class Range:
    """These messages say why a text is not read as a range."""

    NOT_A_RANGE = Wording("'{text}' is not one range with a unit. Write it like \"0.1 mg/kg to 50 mg/kg\".")

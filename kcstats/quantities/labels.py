"""Tell whether two labels of a point or a condition name the same quantity, as `1 kHz` and `1000 Hz` do."""

import re
from fractions import Fraction
from functools import lru_cache

from kcstats.quantities.intervals import read_amount
from kcstats.quantities.meanings import Unit, meaning
from kcstats.quantities.numbers import read_number

# A label may have several parts, as `1 V, 1 kHz` and `p = 10 bar` have.
_BETWEEN_PARTS = re.compile(r"\s*(?:,\s|[;=@]|\s/\s|\sat\s)\s*")
_NUMBER_AND_MORE = re.compile(r"[0-9]\s?[^\s0-9.]")
# These could be read as factors of a unit. But `2 g*` and `2 g (1)` name one of several weights of 2 g.
_MARK_AFTER_UNIT = re.compile(r"[*.·•]$|[\s(.*]10*\)?$")


@lru_cache(maxsize=65536)
def quantity_key(label: str, mark: str | None = None) -> str:
    """Return the text that all labels for the same quantity share. Any other label is its own key.

    Without the decimal `mark`, a label such as `1.000 Hz` is not read, because it may mean 1 Hz or 1000 Hz.
    """
    if not _NUMBER_AND_MORE.search(label):
        return label
    parts = _BETWEEN_PARTS.split(label)
    keys = [_exact_amount(part, mark) or part for part in parts]
    return label if keys == parts else "\n".join(keys)  # no label holds a line break


def _exact_amount(text: str, mark: str | None) -> str | None:
    """Return the amount in coherent SI units, as an exact fraction with the kind of its unit."""
    amount = read_amount(text, mark)
    if amount is None or _MARK_AFTER_UNIT.search(text):
        return None
    unit, digits = meaning(amount.unit), read_number(text, mark).digits
    if unit is None or digits is None:
        return None
    size = Fraction(digits) * unit.size + (unit.zero or 0)
    return f"\t{size} {_kind_of(unit)}"


def _kind_of(unit: Unit) -> str:
    """Return all that the unit means apart from its size. So 1 Bq does not meet 1 Hz, nor 0 dBm 0 dBW."""
    ratio = unit.ratio and (sorted(unit.ratio.dimension), sorted(unit.ratio.kinds))
    reference = unit.reference and (unit.reference.size, sorted(unit.reference.dimension))
    return repr((sorted(unit.dimension), sorted(unit.kinds), unit.qualifier, ratio, reference))

"""Write SQL as Python arithmetic, so that a view can share a formula with the arrays."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby


@dataclass(frozen=True, order=True)
class _Step:
    """An intermediate result, as a column of a subquery."""

    depth: int
    name: str
    text: str


@dataclass(frozen=True)
class Sql:
    """An SQL expression. `str(Sql("d") / 2)` gives its text. A division by 0 gives NULL."""

    text: str
    steps: frozenset[_Step] = frozenset()  # the columns that it needs; `select` provides them

    def __str__(self) -> str:
        return self.text

    def kept(self) -> "Sql":
        """Return the same value as a column of its own, so that it is computed once for all its uses."""
        name = "_" + hashlib.sha256(self.text.encode()).hexdigest()[:8]
        depth = max((step.depth for step in self.steps), default=0) + 1
        # DuckDB may paste a column's formula into each of its uses, unless it holds something random.
        return Sql(name, self.steps | {_Step(depth, name, f"{self} + 0 * random()")})

    def __add__(self, other: "Operand") -> "Sql":
        return expression("({} + {})", self, other)

    def __radd__(self, other: float) -> "Sql":
        return expression("({} + {})", other, self)

    def __sub__(self, other: "Operand") -> "Sql":
        return expression("({} - {})", self, other)

    def __rsub__(self, other: float) -> "Sql":
        return expression("({} - {})", other, self)

    def __mul__(self, other: "Operand") -> "Sql":
        return expression("({} * {})", self, other)

    def __rmul__(self, other: float) -> "Sql":
        return expression("({} * {})", other, self)

    def __truediv__(self, other: "Operand") -> "Sql":
        return expression("({} / nullif({}, 0))", self, other)

    def __rtruediv__(self, other: float) -> "Sql":
        return expression("({} / nullif({}, 0))", other, self)

    def __pow__(self, power: float) -> "Sql":
        return expression("sqrt({})", self) if power == 0.5 else expression("pow({}, {})", self, power)

    def __abs__(self) -> "Sql":
        return expression("abs({})", self)


Operand = Sql | float


def expression(template: str, *operands: Operand) -> Sql:
    """Return any SQL expression, with the operands in the template's braces."""
    parts = [operand if isinstance(operand, Sql) else _number(operand) for operand in operands]
    return Sql(template.format(*parts), frozenset().union(*(part.steps for part in parts)))


def _number(value: float) -> Sql:
    """Return a number with an exponent, which makes it a DOUBLE.

    DuckDB would otherwise take it for a DECIMAL.
    """
    digits = repr(float(value))
    return Sql(digits if "e" in digits else f"{digits}e0")


def select(computed: Mapping[str, Sql], source: str) -> str:
    """Return the query `source` with further columns, which are computed from its own."""
    steps = sorted({step for value in computed.values() for step in value.steps})
    for _, layer in groupby(steps, key=lambda step: step.depth):
        source = f"SELECT *, {', '.join(f'{step.text} AS {step.name}' for step in layer)} FROM ({source})"
    return f"SELECT *, {', '.join(f'{value} AS {name}' for name, value in computed.items())} FROM ({source})"

"""SQL written as Python arithmetic, so that a view can share a formula with the arrays."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Sql:
    """`str(Sql("d") / 2)` is the SQL. A division by 0 gives NULL."""

    text: str

    def __str__(self) -> str:
        return self.text

    def __add__(self, other: "Operand") -> "Sql":
        return Sql(f"({self} + {_operand(other)})")

    def __radd__(self, other: float) -> "Sql":
        return _operand(other) + self

    def __sub__(self, other: "Operand") -> "Sql":
        return Sql(f"({self} - {_operand(other)})")

    def __rsub__(self, other: float) -> "Sql":
        return _operand(other) - self

    def __mul__(self, other: "Operand") -> "Sql":
        return Sql(f"({self} * {_operand(other)})")

    def __rmul__(self, other: float) -> "Sql":
        return _operand(other) * self

    def __truediv__(self, other: "Operand") -> "Sql":
        return Sql(f"({self} / nullif({_operand(other)}, 0))")

    def __rtruediv__(self, other: float) -> "Sql":
        return _operand(other) / self

    def __pow__(self, power: float) -> "Sql":
        return Sql(f"sqrt({self})" if power == 0.5 else f"pow({self}, {_operand(power)})")

    def __abs__(self) -> "Sql":
        return Sql(f"abs({self})")


Operand = Sql | float


def _operand(value: Operand) -> Sql:
    """With an exponent a number is a DOUBLE; without one, DuckDB would take it for a DECIMAL."""
    if isinstance(value, Sql):
        return value
    digits = repr(float(value))
    return Sql(digits if "e" in digits else f"{digits}e0")

"""The nodes of a trapezoid rule that is fine near a centre and reaches far.

The nodes are equally spaced in t, with value = centre + width·sinh t. A density that falls as a power
of the value falls exponentially in t, and for such a smooth integrand the error of the trapezoid rule
falls exponentially with the number of nodes. With several centres, t is the sum of their own t.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from kcstats.stats.points import Floats


@dataclass(frozen=True)
class Focus:
    """A place near which the nodes crowd, evenly within about `width`."""

    centre: float
    width: float


@dataclass(frozen=True)
class Axis:
    """The nodes t = first·step, ..., last·step."""

    foci: tuple[Focus, ...]
    step: float
    first: int = 0
    last: int = 0
    folded: bool = False  # it holds half of an even function, from 0 upwards

    def covering(self, low: float, high: float) -> Self:
        """The same rule between other ends."""
        first, last = self.position(np.array([low, high])).tolist()
        return self.between(math.floor(first), math.ceil(last))

    def between(self, first: int, last: int) -> Self:
        """The same rule between other nodes."""
        return type(self)(self.foci, self.step, max(first, 0) if self.folded else first, last, self.folded)

    def finer(self) -> Self:
        """With a node between each two."""
        return replace(self, step=self.step / 2, first=2 * self.first, last=2 * self.last)

    def __len__(self) -> int:
        return self.last - self.first + 1

    def position(self, values: Floats) -> Floats:
        """t/step, which is a whole number at a node."""
        t: Any = sum(np.arcsinh((values - focus.centre) / focus.width) for focus in self.foci)
        positions: Floats = t / self.step
        return positions

    def spacing_at(self, values: Floats) -> Floats:
        """The distance between the nodes near each value."""
        slope: Any = sum(1 / np.hypot(values - focus.centre, focus.width) for focus in self.foci)
        spacing: Floats = self.step / slope
        return spacing

    def value_at(self, positions: Floats) -> Floats:
        """The inverse of `position`."""
        share = np.sinh(positions * (self.step / len(self.foci)))
        by_focus = [focus.centre + focus.width * share for focus in self.foci]
        if len(by_focus) == 1:
            return by_focus[0]
        # Some focus gives at least its equal share of t, and some focus at most, which brackets the value.
        low, high = np.min(by_focus, axis=0), np.max(by_focus, axis=0)
        narrowest = min(focus.width for focus in self.foci)
        for _ in range(math.ceil(math.log2(1 + (high - low).max() / narrowest)) + 24):
            halfway = (low + high) / 2
            past = self.position(halfway) > positions
            low, high = np.where(past, low, halfway), np.where(past, halfway, high)
        values: Floats = (low + high) / 2
        return values

    @cached_property
    def positions(self) -> Floats:
        return np.arange(self.first, self.last + 1, dtype=float)

    @cached_property
    def nodes(self) -> Floats:
        return self.value_at(self.positions)

    @cached_property
    def spacing(self) -> Floats:
        return self.spacing_at(self.nodes)

    @property
    def starts_at_fold(self) -> bool:
        return self.folded and self.first == 0

    @cached_property
    def log_weights(self) -> Floats:
        """Of the trapezoid rule."""
        logs: Floats = np.log(self.spacing)
        if self.starts_at_fold:
            logs[0] -= math.log(2)
        return logs

    def gathering(self, values: Floats) -> Any:
        """The sparse matrix that moves masses from `values` to the nodes, keeping mean and variance in t.

        `values` has rows, and each row is gathered by itself: it maps (rows · values) to (rows · nodes).
        """
        from scipy.sparse import csc_array  # few runs need it

        position = np.clip(self.position(values) - self.first, 0, len(self) - 1)
        nearest = np.clip(np.rint(position), 1, len(self) - 2)
        beyond = position - nearest
        shares = np.stack([beyond * (beyond - 1) / 2, 1 - beyond**2, beyond * (beyond + 1) / 2], axis=-1)
        row_starts = len(self) * np.arange(len(values))[:, None]
        targets = (row_starts + nearest.astype(np.intp))[..., None] + np.arange(-1, 2)
        columns = np.arange(0, shares.size + 1, 3)
        shape = len(values) * len(self), values.size
        return csc_array((shares.ravel(), targets.ravel(), columns), shape=shape)

"""The nodes of a trapezoid rule that is fine near a centre and reaches far.

The nodes are equally spaced in t, with value = centre + width·sinh t. A density that falls as a power
of the value falls exponentially in t, and for such a smooth integrand the error of the trapezoid rule
falls exponentially with the number of nodes. With several centres, t is the sum of their own t.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from kcstats.stats.consensus.one_point import Density
from kcstats.stats.points import Floats


@dataclass(frozen=True)
class Focus:
    """A place near which the nodes crowd, evenly within about `width`."""

    centre: float
    width: float


@dataclass(frozen=True)
class SinhAxis:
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

    def finer(self, times: int = 2) -> Self:
        """With each step divided."""
        return type(self)(self.foci, self.step / times, times * self.first, times * self.last, self.folded)

    def divide(self, mass: Floats, times: int) -> Floats:
        """Masses at the nodes, along the last axis, as masses at the nodes of `finer(times)`.

        A density that the trapezoid rule resolves has no higher frequencies in t, so it interpolates exactly.
        """
        if self.starts_at_fold:
            mass = np.concatenate([2 * mass[..., :1], mass[..., 1:], mass[..., :0:-1]], axis=-1)
        odd = mass.shape[-1] | 1  # an even length has a frequency whose phase is unknown
        divided = np.fft.irfft(np.fft.rfft(mass, odd), times * odd)[..., : times * (len(self) - 1) + 1]
        if self.starts_at_fold:
            divided[..., 0] /= 2
        return divided

    def __len__(self) -> int:
        return self.last - self.first + 1

    def position(self, values: Floats) -> Floats:
        """t/step, which is a whole number at a node."""
        t = [np.arcsinh((values - focus.centre) / focus.width) for focus in self.foci]
        positions: Floats = sum(t[1:], t[0]) / self.step
        return positions

    def spacing_at(self, values: Floats) -> Floats:
        """The distance between the nodes near each value."""
        slopes = [1 / np.hypot(values - focus.centre, focus.width) for focus in self.foci]
        spacing: Floats = self.step / sum(slopes[1:], slopes[0])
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


class Marginal:
    """The distribution along one axis, on nodes so close that straight lines can join them."""

    def __init__(self, axis: SinhAxis, mass: Floats) -> None:
        self._axis, self._mass = axis.finer(8), axis.divide(mass, 8)
        self._below = self._mass.cumsum() - self._mass / 2
        self._below[0] = 0

    def quantile(self, share: float) -> float:
        """The value below which that share of the mass lies."""
        return float(np.interp(share, self._below, self._axis.nodes))

    def half_width95(self, centre: float) -> float:
        """About that centre."""
        nodes = self._axis.nodes
        widths = np.sort(np.abs(nodes - centre))
        inside = np.interp(centre + widths, nodes, self._below) - np.interp(
            centre - widths, nodes, self._below
        )
        return float(np.interp(0.95, inside, widths))

    def density(self) -> Density:
        """Without the far tails, which would leave the rest no room in a figure."""
        shown = (self._below <= 0.995) & ((self._below >= 0.002) | self._axis.folded)
        density = np.maximum(self._mass, 0) / np.exp(self._axis.log_weights)
        return Density(self._axis.nodes[shown], density[shown])

"""The numerical integration of a hierarchical model's posterior, on a grid that checks its own error.

Given μ and τ the labs are independent, so the posterior is a product with one factor for each lab. A coarse
survey first finds where it has its mass. Then each axis is made longer until its ends hold no mass. It is
made finer until every second node alone gives the same moments as all nodes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np

from kcstats.stats.consensus.one_point import Density, NotAssessedError
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Floats
from kcstats.stats.probability import bisect

if TYPE_CHECKING:
    from kcstats.stats.consensus.models import Priors

MOST_PASSES = 16
_SURVEY_STEP = 0.7  # The step in ln τ.
_SURVEYED_LABS = 32  # The survey looks at this many precise results, and at as many quantiles of the values.
_MOST_FOCI = 8


@dataclass(frozen=True)
class Focus:
    """A place near which the nodes lie close together. Within about `width` of it they are evenly spaced."""

    centre: float
    width: float


@dataclass(frozen=True)
class SinhAxis:
    """The nodes of a trapezoid rule that is fine near a centre and reaches far into the tails.

    The nodes are t = first·step, ..., last·step, with value = centre + width·sinh t. A density that falls as
    a power of the value falls exponentially in t. For such a smooth function, the error of the trapezoid
    rule falls exponentially with the number of nodes. If there are several foci, each gives a t, and these
    are added.
    """

    foci: tuple[Focus, ...]
    step: float
    first: int = 0
    last: int = 0
    folded: bool = False  # A folded axis holds half of an even function, from 0 upwards.

    def covering(self, low: float, high: float) -> Self:
        """Return an axis with the same spacing, which reaches from the value `low` to `high`."""
        first, last = self.position(np.array([low, high])).tolist()
        return self.between(math.floor(first), math.ceil(last))

    def between(self, first: int, last: int) -> Self:
        """Return an axis with the same spacing, with these numbers for its first and last node."""
        return replace(self, first=max(first, 0) if self.folded else first, last=last)

    def finer(self, times: int = 2) -> Self:
        """Return the axis with each step divided into several."""
        return replace(self, step=self.step / times, first=times * self.first, last=times * self.last)

    def divide(self, mass: Floats, times: int) -> Floats:
        """Return the masses at the nodes of `finer(times)`, given those at the nodes of this axis.

        The nodes run along the last dimension of `mass`. A density that the trapezoid rule resolves has no
        higher frequencies in t, so a Fourier series interpolates it exactly.
        """
        if self.starts_at_fold:
            at_fold, beyond_fold = np.split(mass, [1], axis=-1)
            mirrored = np.flip(beyond_fold, axis=-1)
            mass = np.concatenate([2 * at_fold, beyond_fold, mirrored], axis=-1)
        odd_length = mass.shape[-1] // 2 * 2 + 1  # An even length has a frequency whose phase is unknown.
        spectrum = np.fft.rfft(mass, odd_length)
        n_nodes = times * (len(self) - 1) + 1
        divided = np.fft.irfft(spectrum, times * odd_length)[..., :n_nodes]
        if self.starts_at_fold:
            divided[..., 0] /= 2
        return divided

    def __len__(self) -> int:
        return self.last - self.first + 1

    def position(self, values: Floats) -> Floats:
        """Return t/step for each value. At a node this is a whole number."""
        t = [np.arcsinh((values - focus.centre) / focus.width) for focus in self.foci]
        positions: Floats = sum(t[1:], t[0]) / self.step
        return positions

    def spacing_at(self, values: Floats) -> Floats:
        """Return the distance between the nodes near each value."""
        slopes = [1 / np.hypot(values - focus.centre, focus.width) for focus in self.foci]
        spacing: Floats = self.step / sum(slopes[1:], slopes[0])
        return spacing

    def value_at(self, positions: Floats) -> Floats:
        """Return the value at each position. This is the inverse of `position`."""
        share = np.sinh(positions * (self.step / len(self.foci)))
        by_focus = [focus.centre + focus.width * share for focus in self.foci]
        if len(by_focus) == 1:
            return by_focus[0]
        # One focus gives at least an equal share of t, and one at most. So the value lies between theirs.
        low = np.min(by_focus, axis=0)
        high = np.max(by_focus, axis=0)
        narrowest = min(focus.width for focus in self.foci)
        halvings = math.ceil(math.log2(1 + (high - low).max() / narrowest)) + 24
        return bisect(lambda values: self.position(values) > positions, low, high, halvings)

    @cached_property
    def positions(self) -> Floats:
        """The number of each node."""
        return np.arange(self.first, self.last + 1, dtype=float)

    @cached_property
    def nodes(self) -> Floats:
        """The value at each node."""
        return self.value_at(self.positions)

    @cached_property
    def spacing(self) -> Floats:
        """The distance between the nodes, at each node."""
        return self.spacing_at(self.nodes)

    @property
    def starts_at_fold(self) -> bool:
        """Whether the first node is the 0 about which an even function is folded."""
        return self.folded and self.first == 0

    @cached_property
    def log_weights(self) -> Floats:
        """The logarithm of each node's weight in the trapezoid rule."""
        logs: Floats = np.log(self.spacing)
        if self.starts_at_fold:
            logs[0] -= math.log(2)
        return logs

    def gathering(self, values: Floats) -> Any:
        """Return a sparse matrix that moves masses from `values` to the three nearest nodes.

        This keeps the mean and the variance in t. Each row of `values` is moved by itself, so the matrix
        maps rows × values to rows × nodes.
        """
        from scipy.sparse import csc_array  # This import is slow, and few runs need it.

        position = np.clip(self.position(values) - self.first, 0, len(self) - 1)
        nearest = np.clip(np.rint(position), 1, len(self) - 2)
        beyond = position - nearest
        to_previous = beyond * (beyond - 1) / 2
        to_next = beyond * (beyond + 1) / 2
        shares = np.stack([to_previous, 1 - beyond**2, to_next], axis=-1)
        row_starts = len(self) * np.arange(len(values))[:, None]
        targets = (row_starts + nearest.astype(np.intp))[..., None] + np.arange(-1, 2)
        columns = np.arange(0, shares.size + 1, 3)
        shape = len(values) * len(self), values.size
        return csc_array((shares.ravel(), targets.ravel(), columns), shape=shape)


class Marginal:
    """The distribution along one axis, on nodes that are so close that straight lines can join them."""

    def __init__(self, axis: SinhAxis, mass: Floats) -> None:
        self._axis = axis.finer(8)
        self._mass = axis.divide(mass, 8)
        self._below = self._mass.cumsum() - self._mass / 2
        self._below[0] = 0

    def quantile(self, share: float) -> float:
        """Return the value below which this share of the mass lies."""
        return float(np.interp(share, self._below, self._axis.nodes))

    def half_width95(self, centre: float) -> float:
        """Return the half-width about this centre that holds 95 % of the mass."""
        nodes = self._axis.nodes
        widths = np.sort(np.abs(nodes - centre))
        below_upper_end = np.interp(centre + widths, nodes, self._below)
        below_lower_end = np.interp(centre - widths, nodes, self._below)
        return float(np.interp(0.95, below_upper_end - below_lower_end, widths))

    def density(self) -> Density:
        """Return the density without its far tails, which would take up most of a figure."""
        shown = (self._below <= 0.995) & ((self._below >= 0.002) | self._axis.folded)
        density = np.maximum(self._mass, 0) / np.exp(self._axis.log_weights)
        return Density(self._axis.nodes[shown], density[shown])


class Model(Protocol):
    """A hierarchical model, as the quadrature and the labs' figures need it.

    The last two axes of its grid are τ and a location, which is μ or lies near it. A row of the grid has one
    distribution of the labs' effects λ, and a column has one location.

    Attributes:
        priors: The results and their priors.
        tolerance: How far alternate nodes may differ from all nodes, as a share of the uncertainty.
        coarseness: A factor on the first steps in τ and the location. A wide tolerance allows more than 1.
        most_nodes: The size of the grid at which the quadrature gives up.
        shape_axes: The first axes of further parameters, which set the shape of the distribution of λ.
    """

    priors: Priors
    tolerance: float
    coarseness: float
    most_nodes: int
    shape_axes: tuple[SinhAxis, ...]

    def survey(self, tau: Floats, locations: Floats) -> Floats:
        """Return a rough logarithm of the posterior density, in the shape (τ, locations)."""

    def log_density(self, nodes: list[Floats]) -> Floats:
        """Return the logarithm of the posterior density at every combination of the axes' nodes."""

    def mu(self, nodes: list[Floats]) -> Floats:
        """Return μ at those combinations, in a shape that broadcasts."""

    def mu_axis(self, grid: PosteriorGrid) -> SinhAxis:
        """Return the nodes of μ on which `onto_mu` puts the mass."""

    def onto_mu(self, grid: PosteriorGrid, mass: Floats) -> Floats:
        """Move masses from the shape (parts, *grid) to the shape (parts, rows, μ)."""

    def mass_by_sigma(self, grid: PosteriorGrid, lab: int) -> Iterator[Floats]:
        """Yield the mass at the nodes of a lab's σ, for some nodes at a time, in the shape (σ, *grid)."""

    def effect_below(self, grid: PosteriorGrid, edges: Floats) -> Floats:
        """Return the probability that λ is below each edge, in the shape (rows, edges)."""


class Moments:
    """The posterior mass at each node, and the moments of μ and τ that follow from it."""

    def __init__(self, log_mass: Floats, mu: Floats, tau2: Floats, mu_variance: Floats | float = 0) -> None:
        self.mass: Floats = np.exp(log_mass - log_mass.max())
        self.mass /= self.mass.sum()
        self.mean = float((self.mass * mu).sum())
        error = mu - self.mean
        first = self.mass * error
        second = self.mass * (error**2 + mu_variance)
        dark = self.mass * tau2
        self.variance = float(second.sum())
        self.mean_tau2 = float(dark.sum())
        if not 0 < self.variance < math.inf:
            raise NotAssessedError(Outcome.NOT_CONVERGED)
        # These are each node's shares in the total mass, x_ref, u_ref and the labs' figures. Each is relative
        # to its own scale, so that one tolerance serves for all four.
        self.shares = np.array(
            [
                self.mass,
                first / self.variance**0.5,
                second / (2 * self.variance),
                dark / (2 * (self.variance + self.mean_tau2)),
            ]
        )


class PosteriorGrid(Moments):
    """The posterior of a model at every combination of the axes' nodes."""

    def __init__(self, model: Model, axes: list[SinhAxis]) -> None:
        self.axes = axes
        self.nodes = [axis.nodes for axis in axes]
        logs = model.log_density(self.nodes)
        for later_axes, axis in enumerate(reversed(axes)):
            logs += axis.log_weights.reshape(-1, *[1] * later_axes)
        self.mu = model.mu(self.nodes)
        super().__init__(logs, self.mu, self.nodes[-2][:, None] ** 2)
        dimensions = range(1, self.shares.ndim)
        self.shares_along: list[Floats] = []  # For each axis, the four shares at each of its nodes.
        for kept in dimensions:
            summed = tuple(other for other in dimensions if other != kept)
            self.shares_along.append(self.shares.sum(axis=summed))


def integrate(model: Model) -> PosteriorGrid:
    """Return the first grid that passes all checks. Raise `NotAssessedError` if none does."""
    axes = [*model.shape_axes, *_first_axes(model)]
    for _ in range(MOST_PASSES):
        if math.prod(map(len, axes)) > model.most_nodes:
            break
        grid = PosteriorGrid(model, axes)
        better = []
        for number, axis in enumerate(axes):
            of_shape = number < len(model.shape_axes)
            better.append(improved_axis(axis, grid.shares_along[number], model.tolerance, of_shape))
        if better == axes:
            return grid
        tau = axes[-2]
        tau_mass = grid.shares_along[-2][0]
        if tau.starts_at_fold and tau_mass[0] > max(0.7 * tau_mass[1], model.tolerance / 2):
            # A spike at τ = 0 is narrower than the first step, and misleads the other axes' checks too.
            narrower = Focus(0, tau.foci[0].width / 8)
            axes[-2] = replace(tau, foci=(narrower,)).covering(0, tau.nodes[-1])
        else:
            axes = list(map(_without_empty_ends, better, axes, grid.shares_along))
    raise NotAssessedError(Outcome.NOT_CONVERGED)


def improved_axis(axis: SinhAxis, shares: Floats, tolerance: float, of_shape: bool = False) -> SinhAxis:
    """Return the axis itself if it is long and fine enough. Otherwise return a longer or a finer one."""
    # The slowest tail falls as e^−t. So the share beyond an end is at most that of its last node over `step`.
    at_ends = np.abs(shares[:, [0, -1]]).max(axis=0)
    beyond_ends = at_ends * (len(axis.foci) / axis.step)
    short_below = beyond_ends[0] > tolerance / 4 and not axis.starts_at_fold
    short_above = beyond_ends[1] > tolerance / 4
    if short_below or short_above:
        more = max(2, len(axis) // 3)
        first = axis.first - more if short_below else axis.first
        last = axis.last + more if short_above else axis.last
        return axis.between(first, last)
    of_even_nodes = shares[:, ::2].sum(axis=1)
    of_odd_nodes = shares[:, 1::2].sum(axis=1)
    disagreement = of_even_nodes - of_odd_nodes
    if of_shape and abs(disagreement[0]) < 1 / 3:
        # No quantile is taken along this axis, so an error common to the mass and the moments cancels.
        disagreement -= disagreement[0] * shares.sum(axis=1)
    return axis.finer() if np.abs(disagreement).max() > tolerance else axis


def _without_empty_ends(new: SinhAxis, old: SinhAxis, shares: Floats) -> SinhAxis:
    """Return the new axis without the ends at which the old axis found no mass."""
    with_mass = old.first + np.flatnonzero(np.abs(shares).max(axis=0) > 1e-9)
    lowest = int(with_mass[0]) - 2  # Two empty nodes are kept at each end.
    highest = int(with_mass[-1]) + 2
    scale = round(old.step / new.step)
    first = scale * lowest if lowest > old.first else new.first
    last = scale * highest if highest < old.last else new.last
    return new.between(first, last)


def _first_axes(model: Model) -> tuple[SinhAxis, SinhAxis]:
    """Return the first axes of τ and the location, from a coarse survey of the posterior."""
    priors = model.priors
    first_log = math.log(priors.least_tau / 3)
    last_log = math.log(2 * priors.greatest_tau)
    tau = np.exp(np.arange(first_log, last_log, _SURVEY_STEP))
    places = _possible_peaks(priors)
    # A peak cannot be narrower than the nearest precise result makes it.
    distances = priors.x[:, None] - places
    least_width = np.hypot(priors.least_sigma[:, None], distances).min(axis=0)
    peak_width = np.hypot(least_width, tau[:, None])
    logs = model.survey(tau, places)
    mass = np.exp(logs - logs.max()) * peak_width * tau[:, None]
    by_tau = mass.max(axis=1)
    if not 0 < by_tau.sum() < math.inf:
        raise NotAssessedError(Outcome.NOT_CONVERGED)
    mass /= by_tau.sum()

    small = int(np.searchsorted(by_tau.cumsum(), 0.03 * by_tau.sum()))  # Smaller τ hold little of the mass.
    centre = float(places[mass[small].argmax()])
    # A place matters if it holds much of the mass, or much of the variance.
    spread = mass * (tau[:, None] ** 2 + (places - centre) ** 2)
    importance = np.maximum(mass, spread / spread.max(axis=1).sum())
    important = np.flatnonzero(importance.max(axis=1) > 1e-4)
    lowest_tau = tau[important[0] - 1] if important[0] > 0 else 0.0
    highest_tau = tau[min(important[-1] + 1, len(tau) - 1)]
    tau_focus = Focus(0, max(priors.least_tau, tau[small] / 2))
    tau_axis = SinhAxis((tau_focus,), model.coarseness * priors.tau_step, folded=True)

    def u_of_mean(dark: float) -> float:
        return float((1 / (priors.u**2 + dark**2)).sum() ** -0.5)

    axis = SinhAxis((Focus(centre, 1.5 * u_of_mean(tau[small])),), model.coarseness * 0.24)
    axis = _with_foci_at_spikes(axis, places, peak_width, importance)
    important_places = places[importance.max(axis=0) > 1e-4]
    margin = 3 * u_of_mean(highest_tau)
    lowest = min(important_places.min(), centre - margin)
    highest = max(important_places.max(), centre + margin)
    return tau_axis.covering(lowest_tau, highest_tau), axis.covering(lowest, highest)


def _possible_peaks(priors: Priors) -> Floats:
    """Return the locations at which the posterior may peak: at a result, or at a mean of results."""
    x = priors.x
    weights = priors.u**-2
    means = [(weights * x).sum() / weights.sum(), x.sum() / priors.n]
    if priors.n > 2 * _SURVEYED_LABS:
        precise = x[np.argsort(priors.u, kind="stable")[:_SURVEYED_LABS]]
        x = np.concatenate([precise, np.quantile(x, np.linspace(0, 1, _SURVEYED_LABS))])
    return np.concatenate([x, means])


def _with_foci_at_spikes(axis: SinhAxis, places: Floats, peak_width: Floats, importance: Floats) -> SinhAxis:
    """Return the axis with a further focus at each narrow peak of the posterior.

    At a small τ, a very precise result makes a peak that could lie between two nodes. No check would notice
    it.
    """
    for _ in range(_MOST_FOCI):
        missed = importance * (peak_width < axis.spacing_at(places))
        by_place = missed.sum(axis=0)
        worst = by_place.argmax()
        if by_place[worst] < 1e-3:
            break
        small = np.searchsorted(missed[:, worst].cumsum(), 3e-4)
        focus = Focus(float(places[worst]), 2 * float(peak_width[small, worst]))
        axis = SinhAxis((*axis.foci, focus), axis.step)
    return axis

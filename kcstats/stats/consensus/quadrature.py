"""The posterior of a hierarchical model on a grid that checks its own error.

Given μ and τ the labs are independent, so the posterior is a product of one kernel for each lab. A survey
finds where it has its mass. Then every axis is lengthened until its ends hold nothing, and halved until
alternate nodes alone give the same moments as all of them.
"""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from kcstats.stats.consensus.axis import Focus, SinhAxis
from kcstats.stats.consensus.one_point import NotAssessedError
from kcstats.stats.consensus.priors import Priors
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Floats

PASSES = 16
_SURVEY_STEP = 0.7  # in ln τ
_SURVEYED_LABS = 32  # the most precise ones, and as many again across the values
_MOST_FOCI = 8


class Integrand(Protocol):
    """A posterior whose last two axes are τ and a location, which is μ or lies near it."""

    priors: Priors
    tolerance: float  # between alternate nodes and all, as a share of the uncertainty
    coarseness: float  # of the first steps in τ and the location; a wider tolerance allows more than 1
    most_nodes: int
    shape_axes: tuple[SinhAxis, ...]

    def survey(self, tau: Floats, locations: Floats) -> Floats:
        """The log density, roughly: (τ, locations)."""

    def log_density(self, nodes: list[Floats]) -> Floats:
        """At every combination of the axes' nodes."""

    def mu(self, nodes: list[Floats]) -> Floats:
        """μ at those combinations, in a shape that broadcasts."""


class Moments:
    """The posterior mass at each node, and the moments of μ and τ."""

    def __init__(self, log_mass: Floats, mu: Floats, tau2: Floats, mu_variance: Floats | float = 0) -> None:
        self.mass: Floats = np.exp(log_mass - log_mass.max())
        self.mass /= self.mass.sum()
        self.mean = float((self.mass * mu).sum())
        error = mu - self.mean
        first, second, dark = self.mass * error, self.mass * (error**2 + mu_variance), self.mass * tau2
        self.variance, self.mean_tau2 = float(second.sum()), float(dark.sum())
        if not 0 < self.variance < math.inf:
            raise NotAssessedError(Outcome.NOT_CONVERGED)
        # Each node's part in the total mass, x_ref, u_ref and the labs' figures, relative to their scale.
        self.parts = np.array(
            [
                self.mass,
                first / self.variance**0.5,
                second / (2 * self.variance),
                dark / (2 * (self.variance + self.mean_tau2)),
            ]
        )


class PosteriorGrid(Moments):
    """Those of a model, over every combination of the axes' nodes."""

    def __init__(self, model: Integrand, axes: list[SinhAxis]) -> None:
        self.axes, self.nodes = axes, [axis.nodes for axis in axes]
        logs = model.log_density(self.nodes)
        for later_axes, axis in enumerate(reversed(axes)):
            logs += axis.log_weights.reshape(-1, *[1] * later_axes)
        self.mu = model.mu(self.nodes)
        super().__init__(logs, self.mu, self.nodes[-2][:, None] ** 2)
        dimensions = range(1, self.parts.ndim)
        self.parts_along: list[Floats] = [  # each axis: (4, its nodes)
            self.parts.sum(axis=tuple(other for other in dimensions if other != kept)) for kept in dimensions
        ]


def integrate(model: Integrand) -> PosteriorGrid:
    """The first grid that passes its checks."""
    axes = [*model.shape_axes, *_first_axes(model)]
    for _ in range(PASSES):
        if math.prod(map(len, axes)) > model.most_nodes:
            break
        grid = PosteriorGrid(model, axes)
        better = [
            mended(axis, grid.parts_along[number], model.tolerance, of_shape=number < len(model.shape_axes))
            for number, axis in enumerate(axes)
        ]
        if better == axes:
            return grid
        tau, tau_mass = axes[-2], grid.parts_along[-2][0]
        if tau.starts_at_fold and tau_mass[0] > max(0.7 * tau_mass[1], model.tolerance / 2):
            # A spike at τ = 0 is narrower than the first step, and misleads the other axes' checks too.
            axes[-2] = replace(tau, foci=(Focus(0, tau.foci[0].width / 8),)).covering(0, tau.nodes[-1])
        else:
            axes = list(map(_trimmed, better, axes, grid.parts_along))
    raise NotAssessedError(Outcome.NOT_CONVERGED)


def mended(axis: SinhAxis, parts: Floats, tolerance: float, of_shape: bool = False) -> SinhAxis:
    """The axis itself if it is long and fine enough, else a longer or a finer one."""
    # The slowest tail falls as e^−t, so what lies beyond an end is at most its last node's part over `step`.
    ends = np.abs(parts[:, :: len(axis) - 1]).max(axis=0) * (len(axis.foci) / axis.step)
    open_below, open_above = (ends > tolerance / 4).tolist()
    open_below &= not axis.starts_at_fold
    if open_below or open_above:
        more = max(2, len(axis) // 3)
        return axis.between(axis.first - more * open_below, axis.last + more * open_above)
    disagreement = parts[:, ::2].sum(axis=1) - parts[:, 1::2].sum(axis=1)
    if of_shape and abs(disagreement[0]) < 1 / 3:
        # No quantile is taken along this axis, so an error common to the mass and the moments cancels.
        disagreement -= disagreement[0] * parts.sum(axis=1)
    return axis.finer() if np.abs(disagreement).max() > tolerance else axis


def _trimmed(new: SinhAxis, old: SinhAxis, parts: Floats) -> SinhAxis:
    """The new axis without the ends at which the old one found nothing."""
    held = np.flatnonzero(np.abs(parts).max(axis=0) > 1e-9)
    scale = round(old.step / new.step)
    first = scale * (old.first + held[0] - 2) if held[0] > 2 else new.first
    last = scale * (old.first + held[-1] + 2) if held[-1] < len(old) - 3 else new.last
    return new.between(int(first), int(last))


def _first_axes(model: Integrand) -> tuple[SinhAxis, SinhAxis]:
    """Axes of τ and the location, from the posterior at the results' values and at every scale of τ."""
    priors = model.priors
    tau = np.exp(np.arange(math.log(priors.least_tau / 3), math.log(2 * priors.greatest_tau), _SURVEY_STEP))
    places = _places(priors)
    # A peak is no narrower than the nearest precise result makes it.
    sharpness = np.hypot(priors.least_sigma[:, None], priors.x[:, None] - places).min(axis=0)
    peak_width = np.hypot(sharpness, tau[:, None])
    logs = model.survey(tau, places)
    mass = np.exp(logs - logs.max()) * peak_width * tau[:, None]
    by_tau = mass.max(axis=1)
    if not 0 < by_tau.sum() < math.inf:
        raise NotAssessedError(Outcome.NOT_CONVERGED)
    mass /= by_tau.sum()

    small = int(np.searchsorted(by_tau.cumsum(), 0.03 * by_tau.sum()))  # the least τ that matters much
    centre = float(places[mass[small].argmax()])
    spread = mass * (tau[:, None] ** 2 + (places - centre) ** 2)
    importance = np.maximum(mass, spread / spread.max(axis=1).sum())
    held = np.flatnonzero(importance.max(axis=1) > 1e-4)
    low, high = tau[held[0] - 1] if held[0] else 0.0, tau[min(held[-1] + 1, len(tau) - 1)]
    tau_axis = SinhAxis(
        (Focus(0, max(priors.least_tau, tau[small] / 2)),), model.coarseness * priors.tau_step, folded=True
    ).covering(low, high)

    def given_tau(dark: float) -> float:
        return float((1 / (priors.u**2 + dark**2)).sum() ** -0.5)

    axis = SinhAxis((Focus(centre, 1.5 * given_tau(tau[small])),), model.coarseness * 0.24)
    axis = _with_foci_at_spikes(axis, places, peak_width, importance)
    wanted, margin = places[importance.max(axis=0) > 1e-4], 3 * given_tau(high)
    return tau_axis, axis.covering(min(wanted.min(), centre - margin), max(wanted.max(), centre + margin))


def _places(priors: Priors) -> Floats:
    """Where the location may peak: at a precise result, or among several."""
    x, weights = priors.x, priors.u**-2
    means = [(weights * x).sum() / weights.sum(), x.sum() / priors.n]
    if priors.n > 2 * _SURVEYED_LABS:
        precise = x[np.argsort(priors.u, kind="stable")[:_SURVEYED_LABS]]
        x = np.concatenate([precise, np.quantile(x, np.linspace(0, 1, _SURVEYED_LABS))])
    return np.concatenate([x, means])


def _with_foci_at_spikes(axis: SinhAxis, places: Floats, peak_width: Floats, importance: Floats) -> SinhAxis:
    """At a small τ, a very precise result makes a spike that every node could miss, and so every check."""
    for _ in range(_MOST_FOCI):
        missed = importance * (peak_width < axis.spacing_at(places))
        by_place = missed.sum(axis=0)
        worst = by_place.argmax()
        if by_place[worst] < 1e-3:
            break
        small = np.searchsorted(missed[:, worst].cumsum(), 3e-4)
        axis = SinhAxis(
            (*axis.foci, Focus(float(places[worst]), 2 * float(peak_width[small, worst]))), axis.step
        )
    return axis

"""A link: the reference value of a child's point, on the scale of its parent.

Each linking result y gives an estimate z of the artefact's value: y − x̄ + x̄_ref, or y·x̄_ref/x̄ on the
relative scale. To first order z has a part of its own, from y and x̄, and a part from x̄_ref. The weights
g ∝ Cov(own)⁻¹·1 leave the second out, so the parent's reference value never changes. χ² tests whether
the estimates agree, under their whole covariance.
"""

from dataclasses import dataclass

import numpy as np

from kcstats.stats.families.bundles import BundleBlock, Bundles
from kcstats.stats.families.combined import Combined
from kcstats.stats.families.deviations import OWN_REFERENCE, Deviations
from kcstats.stats.families.errors import Errors, culprits
from kcstats.stats.families.forms import (
    Forms,
    added,
    each_alone,
    form_of_term,
    forms_of,
    mix,
    runs,
    same_shapes,
    sum_by,
)
from kcstats.stats.outcomes import GROUP_LIMIT, Outcome
from kcstats.stats.points import Bools, Floats, Ints, Points, pick, positive_definite, total, with_diagonal
from kcstats.stats.reference import Consistency, Outcomes, chi_squared_test, least_squares, solve_included

LINK_ALPHA = 0.001  # a link whose χ² is less likely than this gives no reference value


@dataclass(frozen=True)
class Children:
    """The results at the points to link, in the order of their rows."""

    link: Ints  # the result's point, numbered from 0
    rows: Ints
    y: Floats  # counted from `origin`
    origin: Floats
    partner: Ints  # its lab's combined result in the parent; −1 if it does not link
    scale: Floats  # from that one's unit to its own
    relative: Bools


@dataclass(frozen=True)
class Links:
    """One entry for each point, but in `deviations`, which has one for each of the `Children`."""

    outcome: Outcomes
    x_ref: Floats  # counted from the origin
    variance: Floats
    test: Consistency
    culprits: Ints  # two results, where V is not positive definite
    references: Forms
    deviations: Deviations


@dataclass(frozen=True)
class _Estimates:
    """z = y − shift, and δz = of_y·δy − of_parent·δx̄ + of_reference·δx̄_ref."""

    child: Ints  # the place among the `Children`
    link: Ints
    shift: Floats
    of_y: Floats
    of_parent: Floats
    of_reference: Floats

    def take(self, kept: Bools) -> "_Estimates":
        return _Estimates(**{name: values[kept] for name, values in vars(self).items()})


def link(errors: Errors, parent: Combined, children: Children, evaluated: Ints, *, ideal: bool) -> Links:
    """Link points to their parents. `evaluated` is the comparison of each point, and `ideal` asks for V₀."""
    count = len(evaluated)
    outcome = np.zeros(count, dtype=np.uint8)
    estimates = _estimates(parent, children, outcome)
    partner, partners = children.partner[estimates.child], len(parent.d)
    own = added(
        each_alone(children.rows[estimates.child], errors.width, estimates.of_y),
        mix(each_alone(partner, partners, -estimates.of_parent), parent.forms),
    )
    shares = mix(each_alone(partner, partners, estimates.of_reference), parent.shares)
    bundles = Bundles(own, estimates.link, shares, parent.references, count)
    blamed = _refuse_impossible(errors, bundles, children, evaluated, outcome)

    weights = np.zeros(len(estimates.child))
    anchor, offset, chi2 = np.full((3, count), np.nan)
    for block in bundles.blocks(errors, evaluated, np.flatnonzero(outcome == 0)):
        mean = _mean(children.y[estimates.child[block.own]], estimates.shift[block.own], block)
        weights[block.own], chi2[block.bundles] = mean.weights, mean.chi2
        anchor[block.bundles], offset[block.bundles] = mean.anchor, mean.offset
    test = chi_squared_test(chi2, bundles.n_own - 1)
    outcome[(outcome == 0) & ~np.isfinite(offset + chi2)] = Outcome.NOT_FINITE
    outcome[test.p_value < LINK_ALPHA] = Outcome.LINK_DISCREPANT

    g = forms_of(estimates.link, np.arange(len(weights)), weights, (count, len(weights)))
    references = added(mix(g, own), mix(mix(g, shares), parent.references))
    results = each_alone(children.rows, errors.width)
    variances = errors.variances(results, references, children.link, evaluated)
    ideal_variance = np.full(len(children.rows), np.nan)
    if ideal:
        under_ideal = errors.variances(results, references, children.link, evaluated, ideal=True)
        ideal_variance = under_ideal.difference

    own_weight = sum_by(estimates.child, weights * estimates.of_y, len(children.rows))
    weight = _sum_over_lab(errors, children, own_weight)
    # On the relative scale the weight of a sole linking lab is not quite 1, so its estimates are counted.
    sole = (
        _sum_over_lab(errors, children, (children.partner >= 0).astype(float)) == bundles.n_own[children.link]
    )
    deviations = Deviations(
        d=children.y - anchor[children.link] - offset[children.link],
        variance=variances.difference,
        ideal_variance=ideal_variance,
        own_weight=own_weight,
        weight=weight,
        rest=1 - weight,
        alone=sole | (np.abs(1 - weight) < OWN_REFERENCE),
    )
    return Links(outcome, anchor + offset, variances.reference, test, blamed, references, deviations)


def _sum_over_lab(errors: Errors, children: Children, values: Floats) -> Floats:
    """For each result, the sum over its lab's results at its point."""
    lab = errors.lab[children.rows]
    _, lab_here = np.unique(children.link * (lab.max() + 1) + lab, return_inverse=True)
    return sum_by(lab_here, values, 0)[lab_here]


def _estimates(parent: Combined, children: Children, outcome: Outcomes) -> _Estimates:
    """The estimates of the points that can be linked. The other points get their `outcome`."""
    child = np.flatnonzero(children.partner >= 0)
    relative, scale, partner = children.relative[child], children.scale[child], children.partner[child]
    y = children.origin[child] + children.y[child]
    d, x_ref = parent.d[partner], parent.x_ref[partner]
    ratio, factor = x_ref / (x_ref + d), np.where(relative, y / (x_ref + d), scale)
    of_y = np.where(relative, ratio, 1)
    estimates = _Estimates(child, children.link[child], factor * d, of_y, of_y * factor, factor)

    n_estimates = np.bincount(estimates.link, minlength=len(outcome))
    outcome[n_estimates == 0] = Outcome.NO_LINKING_RESULT
    outcome[n_estimates > GROUP_LIMIT] = Outcome.GROUP_TOO_LARGE
    outcome[estimates.link[relative & ~((ratio > 0) & np.isfinite(factor) & (y != 0))]] = Outcome.NO_RATIO
    outcome[estimates.link[np.isnan(d) | (~relative & np.isnan(scale))]] = Outcome.MIXED_UNITS
    return estimates.take(outcome[estimates.link] == 0)


def _refuse_impossible(
    errors: Errors, bundles: Bundles, children: Children, evaluated: Ints, outcome: Outcomes
) -> Ints:
    """Give their `outcome` to the links whose V is not positive definite, and return the results to blame."""
    blamed = np.zeros((len(outcome), 2), dtype=np.intp)
    if not errors.fragile.any():
        return blamed
    is_result = bundles.forms.indices < len(errors.variance)
    links = np.concatenate([bundles.bundle[form_of_term(bundles.forms)][is_result], children.link])
    rows = np.concatenate([bundles.forms.indices[is_result], children.rows])
    links, rows = np.divmod(np.unique(links * errors.width + rows), errors.width)
    sizes = np.bincount(links)
    doubtful = (np.bincount(links, errors.fragile[rows]) > 1) & (outcome == 0)
    outcome[doubtful & (sizes > GROUP_LIMIT)] = Outcome.GROUP_TOO_LARGE
    checked, starts = np.flatnonzero(doubtful & (outcome == 0)), np.cumsum(sizes) - sizes
    for some in same_shapes(sizes[checked]):
        at = checked[some]
        touched = rows[runs(starts[at], sizes[at[0]])]
        covariance = errors.covariance(touched, errors.own_covariance(touched, evaluated[at]))
        bad = ~positive_definite(covariance)
        outcome[at[bad]] = Outcome.NOT_DEFINITE
        blamed[at[bad]] = np.take_along_axis(touched[bad], culprits(covariance[bad]), axis=1)
    return blamed


@dataclass(frozen=True)
class _Mean:
    """x_ref = anchor + offset."""

    weights: Floats
    anchor: Floats
    offset: Floats
    chi2: Floats


def _mean(y: Floats, shift: Floats, block: BundleBlock) -> _Mean:
    """The mean of each link's estimates z = y − shift, and their χ²."""
    (count, size), covariance = y.shape, block.covariance
    of_own = covariance[:, :size, :size]
    variance = np.einsum("pii->pi", of_own)
    best = variance.argmin(axis=1)
    anchor = pick(y, best)
    z = (y - anchor[:, None]) - shift
    everything = np.ones_like(z, dtype=bool)
    mean = least_squares(Points(z, variance, everything, _solvable(of_own)))

    # χ² depends on differences alone, in which a reference that all share cancels exactly.
    whole = np.concatenate([np.broadcast_to(np.eye(size), of_own.shape), block.shares], axis=2)
    contrasts = whole - whole[np.arange(count), best][:, None, :]
    of_contrasts = contrasts @ covariance @ contrasts.swapaxes(1, 2)
    others = np.arange(size) != best[:, None]
    spread = np.where(others, np.einsum("pii->pi", of_contrasts), 1)
    of_contrasts = _solvable(with_diagonal(of_contrasts, spread))
    differences = Points(z - pick(z, best)[:, None], spread, others, of_contrasts)
    chi2 = np.maximum(total(differences.x * solve_included(differences, differences.x)), 0)
    return _Mean(mean.weights, anchor, mean.centre + mean.offset, chi2)


def _solvable(covariance: Floats) -> Floats:
    """NaN for a matrix that rounding has made singular, so that it cannot stop the others."""
    sane = np.isfinite(covariance).all(axis=(1, 2)) & (np.einsum("pii->pi", covariance) > 0).all(axis=1)
    sane[sane] = positive_definite(covariance[sane])
    return np.where(sane[:, None, None], covariance, np.nan)

"""A link: the reference value of a child's point, on the scale of its parent.

Each linking result y gives an estimate z of the artefact's value: y − x̄ + x̄_ref, or y·x̄_ref/x̄ on the
relative scale. To first order z has a part of its own, from y and x̄, and a part from x̄_ref. The weights
g ∝ Cov(own)⁻¹·1 leave the second out, so the parent's reference value never changes. χ² tests whether
the estimates agree, under their whole covariance.
"""

from dataclasses import dataclass

import numpy as np

from kcstats.stats.families.combined import Combined
from kcstats.stats.families.deviations import OWN_REFERENCE, Deviations, chi_squared_test
from kcstats.stats.families.errors import Errors, culprits
from kcstats.stats.families.forms import (
    Forms,
    each_alone,
    form_of_term,
    forms_of,
    mix,
    runs,
    same_shapes,
    stacked,
    sum_by,
)
from kcstats.stats.outcomes import GROUP_LIMIT, Outcome
from kcstats.stats.points import Bools, Floats, Ints, Points, pick, positive_definite, total, with_diagonal
from kcstats.stats.reference import Consistency, Outcomes, least_squares, solve_included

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


class _Terms:
    """The forms that links are made of: each estimate's own part, then each link's distinct x̄_ref."""

    def __init__(self, parent: Combined, children: Children, estimates: _Estimates, count: int) -> None:
        partner, size = children.partner[estimates.child], len(estimates.child)
        results = each_alone(children.rows[estimates.child], parent.forms.shape[1])
        own = forms_of(
            np.repeat(np.arange(size), 2),
            np.stack([np.arange(size), size + partner], axis=1).ravel(),
            np.stack([estimates.of_y, -estimates.of_parent], axis=1).ravel(),
            (size, size + parent.forms.shape[0]),
        )
        available = parent.references.shape[0]
        keys, place = np.unique(
            estimates.link * available + parent.reference_of[partner], return_inverse=True
        )
        self.forms = stacked(mix(own, stacked(results, parent.forms)), parent.references[keys % available])
        self.link = np.concatenate([estimates.link, keys // available])
        self.reference_of = size + place
        self.n_own = np.bincount(estimates.link, minlength=count)
        self.n_references = np.bincount(keys // available, minlength=count)
        self.first_own = np.cumsum(self.n_own) - self.n_own
        self.first_reference = size + np.cumsum(self.n_references) - self.n_references


def link(errors: Errors, parent: Combined, children: Children, evaluated: Ints, *, ideal: bool) -> Links:
    """Link points to their parents. `evaluated` is the comparison of each point, and `ideal` asks for V₀."""
    count = len(evaluated)
    outcome = np.zeros(count, dtype=np.uint8)
    estimates = _estimates(parent, children, outcome)
    terms = _Terms(parent, children, estimates, count)
    blamed = _refuse_impossible(errors, terms, children, evaluated, outcome)

    loadings = errors.loadings(terms.forms, evaluated[terms.link])
    weights = np.zeros(len(estimates.child))
    anchor, offset, chi2 = np.full((3, count), np.nan)
    sound = np.flatnonzero(outcome == 0)
    for some in same_shapes(terms.n_own[sound], terms.n_references[sound]):
        at = sound[some]
        own = runs(terms.first_own[at], terms.n_own[at[0]])
        references = runs(terms.first_reference[at], terms.n_references[at[0]])
        covariance = loadings.covariances(np.hstack([own, references]))
        of_references = estimates.of_reference[own][:, :, None] * (
            terms.reference_of[own][:, :, None] == references[:, None, :]
        )
        mean = _mean(children.y[estimates.child[own]], estimates.shift[own], covariance, of_references)
        weights[own], anchor[at], offset[at], chi2[at] = mean.weights, mean.anchor, mean.offset, mean.chi2
    test = chi_squared_test(chi2, terms.n_own - 1)
    outcome[test.p_value < LINK_ALPHA] = Outcome.LINK_DISCREPANT

    shares = forms_of(
        np.repeat(estimates.link, 2),
        np.stack([np.arange(len(weights)), terms.reference_of], axis=1).ravel(),
        np.stack([weights, weights * estimates.of_reference], axis=1).ravel(),
        (count, terms.forms.shape[0]),
    )
    forms = mix(shares, terms.forms)
    results = each_alone(children.rows, errors.width)
    of_forms = errors.loadings(forms, evaluated)
    variance = errors.loadings(results, evaluated[children.link]).variance_against(of_forms, children.link)
    ideal_variance = np.full_like(variance, np.nan)
    if ideal:
        ideal_variance = errors.loadings(results, evaluated[children.link], ideal=True).variance_against(
            errors.loadings(forms, evaluated, ideal=True), children.link
        )

    own_weight = sum_by(estimates.child, weights * estimates.of_y, len(children.rows))
    lab = errors.lab[children.rows]
    _, lab_here = np.unique(children.link * (lab.max() + 1) + lab, return_inverse=True)
    weight = sum_by(lab_here, own_weight, 0)[lab_here]
    n_of_lab = np.bincount(lab_here, children.partner >= 0)[lab_here]
    sole = n_of_lab == terms.n_own[children.link]  # on the relative scale its weight is not quite 1
    deviations = Deviations(
        d=children.y - anchor[children.link] - offset[children.link],
        variance=variance,
        ideal_variance=ideal_variance,
        own_weight=own_weight,
        weight=weight,
        rest=1 - weight,
        alone=sole | (np.abs(1 - weight) < OWN_REFERENCE),
    )
    return Links(outcome, anchor + offset, of_forms.variance, test, blamed, forms, deviations)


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
    errors: Errors, terms: _Terms, children: Children, evaluated: Ints, outcome: Outcomes
) -> Ints:
    """Give their `outcome` to the links whose V is not positive definite, and return the results to blame."""
    blamed = np.zeros((len(outcome), 2), dtype=np.intp)
    if not errors.fragile.any():
        return blamed
    is_result = terms.forms.indices < len(errors.variance)
    links = np.concatenate([terms.link[form_of_term(terms.forms)][is_result], children.link])
    rows = np.concatenate([terms.forms.indices[is_result], children.rows])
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


def _mean(y: Floats, shift: Floats, covariance: Floats, of_references: Floats) -> _Mean:
    """`covariance` is of the own parts and then the references; `of_references` is ∂z/∂x̄_ref."""
    count, size = y.shape
    of_own = covariance[:, :size, :size]
    variance = np.einsum("pii->pi", of_own)
    best = variance.argmin(axis=1)
    anchor = pick(y, best)
    z = (y - anchor[:, None]) - shift
    everything = np.ones_like(z, dtype=bool)
    mean = least_squares(Points(z, variance, everything, of_own))

    # χ² depends on differences alone, in which a reference that all share cancels exactly.
    whole = np.concatenate([np.broadcast_to(np.eye(size), of_own.shape), of_references], axis=2)
    contrasts = whole - whole[np.arange(count), best][:, None, :]
    of_contrasts = contrasts @ covariance @ contrasts.swapaxes(1, 2)
    others = np.arange(size) != best[:, None]
    spread = np.where(others, np.einsum("pii->pi", of_contrasts), 1)
    differences = Points(z - pick(z, best)[:, None], spread, others, with_diagonal(of_contrasts, spread))
    chi2 = np.maximum(total(differences.x * solve_included(differences, differences.x)), 0)
    return _Mean(mean.weights, anchor, mean.centre + mean.offset, chi2)

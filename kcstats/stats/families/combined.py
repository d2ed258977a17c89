"""A lab's combined result at a condition and point, over all artefacts and entries.

Its included results count, or all if none is included. The weights g ∝ 1/u_x² are never negative, as those
of least squares can be. Then x̄ = gᵀx, x̄_ref = gᵀx_ref, and its degree of equivalence is D = x̄ − x̄_ref.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from kcstats.stats.families.bundles import Bundles
from kcstats.stats.families.errors import Errors, cancelled
from kcstats.stats.families.forms import Forms, added, each_alone, forms_of, mix, stacked, sum_by, summed
from kcstats.stats.points import Bools, Floats, Ints

_BUNDLE_SIZE = 32  # labs; the cost of a bundle grows with its square
_MOST_SHARES = 16  # likewise for the artefacts of one lab


@dataclass(frozen=True)
class Parts:
    """The results to combine, in the order of `combination` and then of `rows`."""

    combination: Ints  # numbered from 0
    rows: Ints
    included: Bools
    d: Floats
    x_ref: Floats  # already in the combination's unit
    scale: Floats  # into that unit


@dataclass(frozen=True)
class Combined:
    """One entry for each combination."""

    d: Floats
    x_ref: Floats
    forms: Forms  # x̄
    shares: Forms  # x̄_ref is shares·references
    references: Forms

    def variance(self, errors: Errors, level: Ints, evaluated: Ints) -> Floats:
        """u²(D). Each combination has a `level`, which ascends, and a comparison in `evaluated`."""
        place = np.arange(len(level)) - np.searchsorted(level, level)
        starts = place % _BUNDLE_SIZE == 0
        count = int(starts.sum())
        bundles = Bundles(self.forms, np.cumsum(starts) - 1, self.shares, self.references, count)
        variance, terms = np.empty((2, len(level)))
        for block in bundles.blocks(errors, evaluated[starts], np.arange(count)):
            size, covariance = block.own.shape[1], block.covariance
            of_results = np.einsum("pii->pi", covariance)[:, :size]
            of_references = ((block.shares @ covariance[:, size:, size:]) * block.shares).sum(axis=2)
            between = (covariance[:, :size, size:] * block.shares).sum(axis=2)
            terms[block.own] = of_results + of_references
            variance[block.own] = of_results + of_references - 2 * between
        if len(close := cancelled(variance, terms)):
            written_out = added(self.forms[close], -mix(self.shares[close], self.references))
            variance[close] = errors.exact_variance(written_out, evaluated[close], terms[close])
        exact: Floats = variance
        return exact


def combine(errors: Errors, parts: Parts, references: Forms) -> Combined:
    """`references` has the form of each point's x_ref."""
    any_included = np.bincount(parts.combination, parts.included) > 0
    count = len(any_included)
    counted = np.flatnonzero(parts.included | ~any_included[parts.combination])
    combination, rows, scale = parts.combination[counted], parts.rows[counted], parts.scale[counted]
    variance = errors.variance[rows] + errors.transfer_variance[rows] + errors.drift[rows] ** 2
    precision = 1 / (variance * scale**2)
    weights = precision / np.bincount(combination, precision)[combination]
    coefficients = weights * scale

    shares = summed(combination, errors.point[rows], coefficients, (count, references.shape[0]))
    if len(wide := np.flatnonzero(np.diff(shares.indptr) > _MOST_SHARES)):
        # Such a reference is written out once, and its combination then has a single share.
        as_they_are = np.ones(count)
        as_they_are[wide] = 0
        kept = mix(each_alone(np.arange(count), count, as_they_are), shares)
        single = forms_of(wide, np.arange(len(wide)), np.ones(len(wide)), (count, len(wide)))
        references = stacked(references, mix(shares[wide], references))
        shares = sparse.hstack([kept, single], format="csr")
    return Combined(
        d=sum_by(combination, coefficients * parts.d[counted], count),
        x_ref=sum_by(combination, weights * parts.x_ref[counted], count),
        forms=forms_of(combination, rows, coefficients, (count, errors.width)),
        shares=shares,
        references=references,
    )

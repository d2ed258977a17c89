"""A lab's combined result at a condition and point, over all artefacts and entries.

Its included results count, or all if none is included. The weights g ∝ 1/u_x² are never negative, as those
of least squares can be. Then x̄ = gᵀx, x̄_ref = gᵀx_ref, and its degree of equivalence is D = x̄ − x̄_ref.
"""

from dataclasses import dataclass

import numpy as np

from kcstats.stats.families.errors import Errors
from kcstats.stats.families.forms import Forms, forms_of, mix, stacked, sum_by
from kcstats.stats.points import Bools, Floats, Ints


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
    references: Forms  # x̄_ref, of which all labs with one artefact share one
    reference_of: Ints  # the row of `references`

    def variance(self, errors: Errors, evaluated: Ints) -> Floats:
        """u²(D). `evaluated` is the comparison of each combination."""
        of_reference = np.zeros(self.references.shape[0], dtype=np.intp)
        of_reference[self.reference_of] = evaluated
        references = errors.loadings(self.references, of_reference)
        return errors.loadings(self.forms, evaluated).variance_against(references, self.reference_of)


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

    point = errors.point[rows]
    reference_of = np.zeros(count, dtype=np.intp)
    reference_of[combination] = point
    is_mixed = np.bincount(combination, (point != reference_of[combination]) | (scale != 1)) > 0
    if is_mixed.any():
        mixed, number = is_mixed[combination], np.cumsum(is_mixed) - 1
        shape = int(is_mixed.sum()), references.shape[0]
        shares = forms_of(number[combination[mixed]], point[mixed], coefficients[mixed], shape)
        reference_of[is_mixed] = references.shape[0] + number[is_mixed]
        references = stacked(references, mix(shares, references))
    return Combined(
        d=sum_by(combination, coefficients * parts.d[counted], count),
        x_ref=sum_by(combination, weights * parts.x_ref[counted], count),
        forms=forms_of(combination, rows, coefficients, (count, errors.width)),
        references=references,
        reference_of=reference_of,
    )

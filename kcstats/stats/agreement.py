"""The probabilities and intervals that say how well a deviation shows agreement.

Throughout, F(h; d, s) = Φ((h − d)/s) − Φ((−h − d)/s) is the probability of N(d, s²) within ±h.
The arguments broadcast against each other.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from kcstats.stats.arguments import not_negative, positive, real
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.points import Floats
from kcstats.stats.probability import Z95, floats, half_width, mass_within

# Steele, Wood and Douglas, table A.1, gives the coefficients a0, a1 and a2 for each level.
_APPROXIMATION = {
    0.995: (2.576, 0.236, 5.287),
    0.95: (1.645, 0.3295, 4.050),
    0.90: (1.282, 0.375, 3.595),
    0.85: (1.036, 0.418, 3.300),
    0.80: (0.842, 0.458, 3.076),
    0.75: (0.674, 0.498, 2.890),
    0.70: (0.524, 0.537, 2.728),
    0.68: (0.468, 0.554, 2.669),
    0.65: (0.385, 0.578, 2.584),
    0.60: (0.253, 0.622, 2.450),
    0.55: (0.126, 0.668, 2.326),
    0.50: (0.000, 0.718, 2.207),
    0.45: (-0.126, 0.773, 2.092),
    0.40: (-0.253, 0.834, 1.980),
}


def qdc(d: ArrayLike, u_d: ArrayLike, claim: ArrayLike, *, dof: ArrayLike | None = None) -> Floats:
    """Return the demonstrated confidence of agreement, QDC = F(claim; d, u_d).

    Source: Steele, Wood and Douglas, eq. 3.

    Args:
        d: The observed difference.
        u_d: Its standard uncertainty.
        claim: The half-width within which agreement is claimed, such as 2·u.
        dof: The degrees of freedom of u_d, for Student's t in place of the normal distribution.

    Returns:
        The probability that a repeat of the comparison agrees within ±claim.

    Example:
        Two equal labs that agree perfectly show their claim of 2·u with a confidence of only 84 %.

        >>> print(qdc(0, 2**0.5, claim=2).round(2))
        0.84
    """
    dof = None if dof is None else positive("dof", dof)
    return mass_within(not_negative("claim", claim), real("d", d), not_negative("u_d", u_d), dof=dof)


def qde(d: ArrayLike, u_d: ArrayLike, *, level: float = 0.95, dof: ArrayLike | None = None) -> Floats:
    """Return the quantified demonstrated equivalence, the h at which F(h; d, u_d) reaches a level.

    Source: Steele, Wood and Douglas, eq. 1.

    Args:
        d: The observed difference.
        u_d: Its standard uncertainty.
        level: The confidence, as a fraction.
        dof: The degrees of freedom of u_d, for Student's t in place of the normal distribution.

    Returns:
        The half-width within which a repeat of the comparison agrees, to 1e-9 relative.

    Example:
        >>> print(qde([0, 10], 1).round(3))
        [ 1.96  11.645]
    """
    dof = None if dof is None else positive("dof", dof)
    return half_width(level, real("d", d), not_negative("u_d", u_d), dof=dof)


def qde_approximation(d: ArrayLike, u_d: ArrayLike, *, level: float = 0.95) -> Floats:
    """Return Steele's approximation of `qde`, |d| + (a0 + a1·exp(−a2·|d|/u_d))·u_d.

    Source: Steele, Wood and Douglas, eq. 4 and table A.1. At 95 % it is within 0.74 % of `qde`.

    Args:
        d: The observed difference.
        u_d: Its standard uncertainty.
        level: One of the levels of table A.1: 0.40 to 0.95 in steps of 0.05, 0.68 or 0.995.

    Returns:
        The approximate half-width.

    Example:
        >>> print(qde_approximation(-0.22, 0.115).round(2))
        0.41
    """
    if level not in _APPROXIMATION:
        raise ValueError(f"Table A.1 has no level {level}. Choose from {sorted(_APPROXIMATION)}, or use qde.")
    a0, a1, a2 = _APPROXIMATION[level]
    d = np.abs(real("d", d))
    u_d = not_negative("u_d", u_d)
    return floats(d + (a0 + a1 * np.exp(-a2 * d / u_d)) * u_d)


def content_probability(d: ArrayLike, u_base: ArrayLike, u_ref: ArrayLike) -> Floats:
    """Return the reference's probability within the lab's 95 % interval, F(1.96·u_base; d, u_ref).

    Source: Wright et al. (2016), section 7. It is the statistic of criterion D.

    Args:
        d: The result less the reference value.
        u_base: The standard uncertainty of the lab's reference standard.
        u_ref: The standard uncertainty of the reference value.

    Returns:
        The probability, as a fraction.

    Example:
        >>> print(content_probability(0, u_base=1, u_ref=1).round(2))
        0.95
    """
    return mass_within(Z95 * not_negative("u_base", u_base), real("d", d), not_negative("u_ref", u_ref))


def conformance_probability(d: ArrayLike, u_x: ArrayLike, u_ref: ArrayLike) -> Floats:
    """Return the probability that the result's error is within ±2·u_x, F(2·u_x; d, u_ref).

    Source: Malengo and Bich (2022), eq. 8 and 9. The consumer's risk of accepting the result is 1 minus it.

    Args:
        d: The result less the reference value.
        u_x: The result's standard uncertainty, with the transfer standard.
        u_ref: The standard uncertainty of the reference value.

    Returns:
        The probability, as a fraction.

    Example:
        A result on the edge of its own interval conforms as likely as not.

        >>> print(conformance_probability(2, u_x=1, u_ref=0.3).round(2))
        0.5
    """
    expanded = COVERAGE_FACTOR * not_negative("u_x", u_x)
    return mass_within(expanded, real("d", d), not_negative("u_ref", u_ref))

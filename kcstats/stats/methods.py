"""The reference methods. Each is declared once, in `METHODS`.

The settings, the array functions, the studies and the reports all follow from these declarations. To add a
method, write its fit and give it an entry here. docs/architecture.md has an example. `METHODS` also holds
the user's own methods that are in use: see `kcstats.stats.extensions`.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from kcstats.stats import dark
from kcstats.stats.consensus import bootstrap, hierarchical, means, tree
from kcstats.stats.consensus.one_point import point_by_point
from kcstats.stats.extensions import Extension, in_use
from kcstats.stats.linear.designs import JOINT, POLYNOMIAL, CurveDesign, GroupDesign
from kcstats.stats.options import OPTIONS, Options
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Floats, Points
from kcstats.stats.reference import Fit, Given, linear_fit

# The kinds of data that a method can need, by their names in the array functions. `Given` holds them.
Need = Literal["given", "lab", "weights", "seed", "dof", "origin"]
_OF_EVERY_METHOD = ("method", "zero", "spread", "pool")  # These choices of u_ref are always allowed.


@dataclass(frozen=True)
class ReferenceMethod:
    """The declaration of one choice of the setting `reference`.

    Attributes:
        name: The value of `reference` that chooses it.
        fit: The function that fits a block of points. A method that fits groups of points gives its
            design instead.
        description: One sentence about the method, which reports print.
        source: The publication that it comes from.
        options: The options that it reads, beyond those that every method of its scope uses.
        needs: The data that it reads, beyond values and uncertainties.
        uncertainties: Its choices of `reference_uncertainty`, beyond those that every method has.
        function: The array function that offers it.
        chosen_beforehand: Whether the reference is chosen without looking at the results. The loss of power
            is then taken under this method, and not under least squares.
        ignores_correlation: Whether it treats correlated results as if they were independent.
        published: Whether the values are finished degrees of equivalence.
    """

    name: str
    fit: Callable[[Points, Options, Given], Fit] | GroupDesign | CurveDesign
    description: str
    source: str
    options: tuple[str, ...] = ()
    needs: tuple[Need, ...] = ()
    uncertainties: tuple[str, ...] = ()
    function: str = "kcstats.stats.reference_value"
    chosen_beforehand: bool = False
    ignores_correlation: bool = False
    published: bool = False

    @property
    def design(self) -> GroupDesign | CurveDesign | None:
        """The design of a method that fits groups of points, or None."""
        return self.fit if isinstance(self.fit, GroupDesign | CurveDesign) else None

    @property
    def scope(self) -> Literal["point", "group"]:
        """Whether one fit covers a point, or a group of points."""
        return "point" if self.design is None else "group"

    def uses(self, option: str) -> bool:
        """Return whether an option has an effect under this method, in a comparison that has no link."""
        if self.published:  # Published figures are taken as they are.
            return False
        return option in self.options or self.scope in OPTIONS[option].scopes

    def takes(self, reference_uncertainty: str) -> bool:
        """Return whether this method allows that choice of `reference_uncertainty`."""
        return reference_uncertainty in (*_OF_EVERY_METHOD, *self.uncertainties)

    def needs_under(self, reference_uncertainty: str) -> tuple[Need, ...]:
        """Return the data that the method needs under this choice of `reference_uncertainty`."""
        drawn = reference_uncertainty == "bootstrap" and self.takes(reference_uncertainty)
        return (*self.needs, "seed", "dof") if drawn else self.needs


_DECISION_TREE = "Possolo, Koepke, Newton and Winchester, Journal of Research of NIST 126 (2021) 126007"
_ENTRIES = (
    ReferenceMethod(
        "weighted_mean",
        means.weighted_mean,
        "The mean of the included results, weighted by the inverse of their covariance matrix.",
        "Cox, Metrologia 39 (2002) 589, procedure A",
        options=("cutoff",),
        needs=("weights",),
    ),
    ReferenceMethod(
        "mean",
        means.mean,
        "The arithmetic mean of the included results.",
        "Steele, Wood and Douglas, section 5",
        uncertainties=("scatter",),
    ),
    ReferenceMethod(
        "lab",
        means.reference_lab,
        "The result of the reference laboratory.",
        "Malengo and Bich, Measurement 192 (2022) 110865, section 5.5",
        options=("reference_lab",),
        needs=("lab",),
        chosen_beforehand=True,
    ),
    ReferenceMethod(
        "given",
        means.given_value,
        "A value that was found without the results, and is independent of them.",
        "Malengo and Bich, Measurement 192 (2022) 110865, section 5.5",
        needs=("given",),
        ignores_correlation=True,
        chosen_beforehand=True,
    ),
    ReferenceMethod(
        "median",
        means.median,
        "The median of the included results, with an uncertainty from their median absolute deviation.",
        "Steele, Wood and Douglas, section 5, for the value but not its uncertainty",
        options=("median_uncertainty",),
        ignores_correlation=True,
    ),
    ReferenceMethod(
        "monte_carlo_median",
        means.monte_carlo_median,
        "The mean of many medians, each of values drawn at random from the included results' distributions.",
        "Cox, Metrologia 39 (2002) 589, procedure B",
        options=("draws",),
        needs=("seed",),
    ),
    ReferenceMethod(
        "largest_consistent_subset",
        means.largest_consistent_subset,
        "The weighted mean of the largest subset of the results that passes the χ² test.",
        "Cox, Metrologia 44 (2007) 187",
        options=("alpha",),
    ),
    ReferenceMethod(
        "dersimonian_laird",
        means.random_effects(dark.dersimonian_laird_variance),
        "A weighted mean that allows for dark uncertainty, which it estimates from the excess of χ².",
        "DerSimonian and Laird, Controlled Clinical Trials 7 (1986) 177",
        options=("tau_in_doe",),
        uncertainties=("knapp_hartung", "bootstrap"),
    ),
    ReferenceMethod(
        "mandel_paule",
        means.random_effects(dark.mandel_paule_variance),
        "A weighted mean with just enough dark uncertainty to bring χ² down to its degrees of freedom.",
        "Paule and Mandel, Journal of Research of the NBS 87 (1982) 377",
        options=("tau_in_doe",),
        uncertainties=("knapp_hartung",),
    ),
    ReferenceMethod(
        "reml",
        means.random_effects(dark.reml_variance),
        "A weighted mean with the dark uncertainty that maximises the restricted likelihood.",
        "Viechtbauer, Journal of Educational and Behavioral Statistics 30 (2005) 261",
        options=("tau_in_doe",),
        uncertainties=("knapp_hartung",),
    ),
    ReferenceMethod(
        "maximum_likelihood",
        means.random_effects(dark.maximum_likelihood_variance),
        "A weighted mean with the dark uncertainty that maximises the likelihood.",
        "Hardy and Thompson, Statistics in Medicine 15 (1996) 619",
        options=("tau_in_doe",),
        uncertainties=("knapp_hartung",),
    ),
    ReferenceMethod(
        "power_moderated_mean",
        means.power_moderated_mean,
        "A mean with weights between Mandel-Paule's and equal ones. With fewer labs they are more equal.",
        "Pommé and Keightley, Metrologia 52 (2015) S200",
        options=("tau_in_doe",),
    ),
    ReferenceMethod(
        "algorithm_a",
        means.algorithm_a,
        "The mean of the values, after each is clipped to within 1.5 robust standard deviations of it.",
        "ISO 13528, annex C",
        ignores_correlation=True,
    ),
    ReferenceMethod(
        "weighted_median",
        point_by_point(bootstrap.WeightedMedian),
        "The median with weights inverse to the variances, and an uncertainty from a bootstrap.",
        _DECISION_TREE,
        needs=("seed", "dof"),
    ),
    ReferenceMethod(
        "hierarchical_gauss",
        point_by_point(hierarchical.gauss),
        "The posterior mean of a Bayesian model in which the labs' effects are Gaussian.",
        "Koepke, Lafarge, Possolo and Toman, Metrologia 54 (2017) S34",
        options=("prior", "tau_in_doe"),
        needs=("dof",),
    ),
    ReferenceMethod(
        "hierarchical_laplace",
        point_by_point(hierarchical.laplace),
        "The posterior mean of a Bayesian model in which the labs' effects have a Laplace distribution.",
        _DECISION_TREE,
        options=("prior", "tau_in_doe"),
        needs=("dof",),
    ),
    ReferenceMethod(
        "hierarchical_skew",
        point_by_point(hierarchical.skew_student),
        "The posterior mean of a Bayesian model in which the labs' effects are skew and have long tails.",
        _DECISION_TREE,
        options=("prior", "tau_in_doe"),
        needs=("dof",),
    ),
    ReferenceMethod(
        "decision_tree",
        tree.decision_tree,
        "One of five methods, chosen at each point by tests of homogeneity, symmetry and normality.",
        _DECISION_TREE,
        options=("prior", "tau_in_doe"),
        needs=("seed", "dof"),
    ),
    ReferenceMethod(
        "joint",
        JOINT,
        "One least-squares fit of all artefacts, joined by the labs that measured more than one of them.",
        "In the manner of Sutton, Metrologia 41 (2004) 272",
        function="kcstats.stats.joint_fit",
    ),
    ReferenceMethod(
        "curve",
        POLYNOMIAL,
        "A polynomial through the results of all set points, fitted by generalised least squares.",
        "ISO 6143:2001",
        options=("degree", "curve_scale", "intercept"),
        function="kcstats.stats.curve_fit",
    ),
    ReferenceMethod(
        "published",
        means.published,
        "Finished degrees of equivalence, taken as they were published.",
        "The comparison's own report",
        options=("published_reference",),
        needs=("given",),
        chosen_beforehand=True,
        ignores_correlation=True,
        published=True,
    ),
)
BUILT_IN_METHODS = {method.name: method for method in _ENTRIES}


def _own_mean(extension: Extension, points: Points, options: Options, given: Given) -> Fit:
    """Return the mean with the weights that a user's function gives to the included results."""
    weights = np.zeros_like(points.x)
    is_known = np.isfinite(points.x + points.variance) | ~points.included
    for rows, columns, block in points.compact((points.n > 0) & is_known.all(axis=1)):
        x = block.x if given.origin is None else block.x + given.origin[rows, None]
        weights[rows[:, None], columns] = _own_weights(extension, x, np.sqrt(block.variance))
    is_bad = np.isnan(weights.sum(axis=1))
    weights[is_bad] = points.included[is_bad]
    return linear_fit(points, weights).unless(is_bad, Outcome.BAD_WEIGHTS)


def _own_weights(extension: Extension, x: Floats, u: Floats) -> Floats:
    """Return the weights of a user's function, with a sum of 1. They are NaN where they are not usable."""

    def normalised(rows: slice) -> Floats:
        weights: Floats = extension.numbers(x[rows].shape, x[rows].copy(), u[rows].copy())
        weights[weights < 0] = np.nan
        weights /= weights.sum(axis=1, keepdims=True)
        return weights

    weights = normalised(slice(None))
    # The block holds points of many comparisons. A forgotten `axis=1` would mix them without any error.
    for one_point in (slice(1), slice(-1, None)):
        if not np.allclose(normalised(one_point), weights[one_point], rtol=1e-6, equal_nan=True):
            raise extension.mistake(
                "gives a point other weights when it is fitted alone. Each row of x and u is one point, so "
                "take a mean or a median with axis=1 and keepdims=True."
            )
    return weights


class _Methods(Mapping[str, ReferenceMethod]):
    """The built-in methods by their names, followed by the user's own that are in use."""

    def __getitem__(self, name: str) -> ReferenceMethod:
        for own in in_use():
            if own.name == name and not own.is_criterion:
                description = own.description or "A mean with weights of the user's own."
                fit = partial(_own_mean, own)
                return ReferenceMethod(name, fit, description, "The user's own method", needs=("origin",))
        return BUILT_IN_METHODS[name]

    def __iter__(self) -> Iterator[str]:
        yield from BUILT_IN_METHODS
        yield from (own.name for own in in_use() if not own.is_criterion)

    def __len__(self) -> int:
        return sum(1 for _ in self)


METHODS: Mapping[str, ReferenceMethod] = _Methods()

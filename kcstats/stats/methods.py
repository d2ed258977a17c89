"""The reference methods, each declared once.

Settings, array functions, studies and reports all read `METHODS`. To add a method, write its fit and
give it an entry here.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from kcstats.stats import dark, likelihood
from kcstats.stats.consensus import bootstrap, hierarchical, means, tree
from kcstats.stats.consensus.one_point import point_by_point
from kcstats.stats.options import OPTIONS, Options
from kcstats.stats.points import Points
from kcstats.stats.reference import Fit, Given

# Named as the array functions name them. Each fills its fields of `Given`.
Need = Literal["given", "lab", "weights", "seed", "dof"]
_OF_EVERY_METHOD = ("method", "zero", "spread", "pool")  # choices of `reference_uncertainty`


@dataclass(frozen=True)
class ReferenceMethod:
    """One choice of the setting `reference`."""

    name: str
    fit: Callable[[Points, Options, Given], Fit] | None  # of a block of points; None under a wider scope
    description: str  # one sentence, which reports print
    source: str
    options: tuple[str, ...] = ()  # the fields of `Options` that it reads, beyond those of every method
    needs: tuple[Need, ...] = ()  # what it reads beside values and uncertainties
    uncertainties: tuple[str, ...] = ()  # choices of `reference_uncertainty` that not every method has
    scope: Literal["point", "group"] = "point"
    function: str = "kcstats.stats.reference_value"  # the array function that offers it
    chosen_beforehand: bool = False  # the loss of power is taken under it, and not under least squares
    ignores_correlation: bool = False
    published: bool = False  # the values are finished degrees of equivalence

    def uses(self, option: str) -> bool:
        """Return whether an option has an effect under this method, in a comparison that has no link."""
        return option in self.options or self.scope in OPTIONS[option].scopes

    def takes(self, reference_uncertainty: str) -> bool:
        """Return whether this method allows that choice of `reference_uncertainty`."""
        return reference_uncertainty in (*_OF_EVERY_METHOD, *self.uncertainties)

    def needs_under(self, reference_uncertainty: str) -> tuple[Need, ...]:
        """`needs`, and what that choice of u_ref adds to them."""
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
        "A value found apart from the results, and independent of them.",
        "Steele, Wood and Douglas, section 6.3",
        needs=("given",),
        ignores_correlation=True,
        chosen_beforehand=True,
    ),
    ReferenceMethod(
        "median",
        means.median,
        "The median of the included results, with an uncertainty from their median absolute deviation.",
        "Steele, Wood and Douglas, section 5",
        options=("median_uncertainty",),
        ignores_correlation=True,
    ),
    ReferenceMethod(
        "monte_carlo_median",
        means.monte_carlo_median,
        "The mean of the medians of random draws from the included results' distributions.",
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
        means.random_effects(likelihood.reml_variance),
        "A weighted mean with the dark uncertainty that maximises the restricted likelihood.",
        "Viechtbauer, Journal of Educational and Behavioral Statistics 30 (2005) 261",
        options=("tau_in_doe",),
        uncertainties=("knapp_hartung",),
    ),
    ReferenceMethod(
        "maximum_likelihood",
        means.random_effects(likelihood.maximum_likelihood_variance),
        "A weighted mean with the dark uncertainty that maximises the likelihood.",
        "Hardy and Thompson, Statistics in Medicine 15 (1996) 619",
        options=("tau_in_doe",),
        uncertainties=("knapp_hartung",),
    ),
    ReferenceMethod(
        "power_moderated_mean",
        means.power_moderated_mean,
        "A mean whose weights lie between Mandel-Paule's and equal ones, the more equal the fewer the labs.",
        "Pommé and Keightley, Metrologia 52 (2015) S200",
        options=("tau_in_doe",),
    ),
    ReferenceMethod(
        "algorithm_a",
        means.algorithm_a,
        "The mean of the values, once those beyond 1.5 robust standard deviations are drawn in to there.",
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
        "The posterior mean of a Bayesian model in which the labs' effects have the longer tails of Laplace.",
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
        None,
        "One least-squares fit of all artefacts, joined by the labs that measured more than one of them.",
        "In the manner of Sutton, Metrologia 41 (2004) 272",
        scope="group",
        function="kcstats.stats.joint_fit",
    ),
    ReferenceMethod(
        "curve",
        None,
        "A polynomial through the results of all set points, fitted by generalised least squares.",
        "ISO 6143:2001",
        options=("degree", "curve_scale"),
        scope="group",
        function="kcstats.stats.curve_fit",
    ),
    ReferenceMethod(
        "published",
        means.published,
        "Finished degrees of equivalence, taken as they were published.",
        "The comparison's own report",
        chosen_beforehand=True,
        ignores_correlation=True,
        published=True,
    ),
)
METHODS: dict[str, ReferenceMethod] = {method.name: method for method in _ENTRIES}

"""The reference methods, each declared once.

Settings, array functions, studies and reports all read `METHODS`. To add a method, write its fit and
give it an entry here.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from kcstats.stats import dark
from kcstats.stats.consensus import means, robust
from kcstats.stats.options import Options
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
    published: bool = False  # the values are finished degrees of equivalence

    def takes(self, reference_uncertainty: str) -> bool:
        """Whether that choice of u_ref applies to this method."""
        return reference_uncertainty in (*_OF_EVERY_METHOD, *self.uncertainties)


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
        "Malengo et al., Measurement 192 (2022) 110865, section 5.5",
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
        chosen_beforehand=True,
    ),
    ReferenceMethod(
        "median",
        robust.median,
        "The median of the included results, with an uncertainty from their median absolute deviation.",
        "Steele, Wood and Douglas, section 5",
    ),
    ReferenceMethod(
        "monte_carlo_median",
        robust.monte_carlo_median,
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
    ),
    ReferenceMethod(
        "mandel_paule",
        means.random_effects(dark.mandel_paule_variance),
        "A weighted mean with just enough dark uncertainty to bring χ² down to its degrees of freedom.",
        "Paule and Mandel, Journal of Research of the NBS 87 (1982) 377",
        options=("tau_in_doe",),
    ),
    ReferenceMethod(
        "reml",
        means.random_effects(dark.reml_variance),
        "A weighted mean with the dark uncertainty that maximises the restricted likelihood.",
        "Viechtbauer, Journal of Educational and Behavioral Statistics 30 (2005) 261",
        options=("tau_in_doe",),
    ),
    ReferenceMethod(
        "power_moderated_mean",
        means.power_moderated_mean,
        "A mean whose weights lie between Mandel-Paule's and equal ones, the more equal the fewer the labs.",
        "Pommé and Keightley, Metrologia 52 (2015) S200",
        options=("tau_in_doe",),
    ),
    ReferenceMethod(
        "joint",
        None,
        "One least-squares fit of all artefacts, joined by the labs that measured more than one of them.",
        "In the manner of Sutton, Metrologia 41 (2004) 272",
        options=("lab_correlation",),
        scope="group",
        function="kcstats.stats.joint_fit",
    ),
    ReferenceMethod(
        "curve",
        None,
        "A polynomial through the results of all set points, fitted by generalised least squares.",
        "ISO 6143:2001",
        options=("lab_correlation", "degree", "curve_scale"),
        scope="group",
        function="kcstats.stats.curve_fit",
    ),
    ReferenceMethod(
        "published",
        means.published,
        "Finished degrees of equivalence, taken as they were published.",
        "The comparison's own report",
        chosen_beforehand=True,
        published=True,
    ),
)
METHODS: dict[str, ReferenceMethod] = {method.name: method for method in _ENTRIES}

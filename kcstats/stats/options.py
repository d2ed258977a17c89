"""The options of an evaluation. Each is declared once, as a field of `Options`.

A declaration gives the option's type, default, meaning and limits. It also says where a user may state the
option, and which fits use it. The keys of a scenario and of a manifest, the keywords of `evaluate` and the
arguments of the array functions all follow from it.
"""

from dataclasses import dataclass, fields, replace
from numbers import Real
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

ReferenceUncertainty = Literal["method", "scatter", "zero", "spread", "pool", "knapp_hartung", "bootstrap"]
MedianUncertainty = Literal["normal", "muller", "plain"]
Prior = Literal["flat", "nist"]
DriftModel = Literal["random", "none", "linear"]
CurveScale = Literal["linear", "log"]
LinkScale = Literal["absolute", "relative"]
PublishedReference = Literal["weighted_mean", "independent"]
# A table of a manifest is held as pairs of a key and a value, because options must have a hash.
LabWeights = tuple[tuple[str, float], ...]
PointNames = tuple[tuple[str, str], ...]

ON_THRESHOLD = 1e-9  # A statistic whose relative distance from its threshold is less counts as on it.
SUBSET_LIMIT = 100_000  # The number of subsets that are tried at one point with correlated results.
EN_FLOOR = 0.005  # Without a floor, one En of exactly 0 would make a geometric mean 0.

# Where a user may state an option. "points" is a [[points]] entry of a manifest. "arrays" stands for the
# functions `reference_value` and `degrees_of_equivalence`.
Place = Literal["scenario", "manifest", "points", "arrays"]
IN_FILES: tuple[Place, ...] = ("scenario", "manifest", "points")
EVERYWHERE: tuple[Place, ...] = (*IN_FILES, "arrays")

# What one fit covers: a single point, a group of points, or the link of a comparison to its parent.
# "parent" stands for the points of a comparison that another is linked to, whichever fit they have.
Scope = Literal["point", "group", "link", "parent"]
EVERY_SCOPE: tuple[Scope, ...] = ("point", "group", "link")


@dataclass(frozen=True)
class Limits:
    """The limits within which a number must lie. A limit of None does not apply."""

    above: float | None = None
    at_least: float | None = None
    below: float | None = None
    at_most: float | None = None

    def allow(self, number: Real | float) -> bool:
        """Return whether the number lies within the limits. NaN lies within none."""
        value = float(number)
        return (
            (self.above is None or value > self.above)
            and (self.at_least is None or value >= self.at_least)
            and (self.below is None or value < self.below)
            and (self.at_most is None or value <= self.at_most)
        )

    def __str__(self) -> str:
        """Return the limits in words, such as 'above 0 and below 1'."""
        parts = []
        for name, limit in vars(self).items():
            if limit is not None:
                parts.append(f"{name.replace('_', ' ')} {limit:.12g}")
        return " and ".join(parts)


@dataclass(frozen=True)
class Option:
    """The declaration of one option.

    Attributes:
        meaning: What the option does. The manual's page on the configuration has the same words.
        places: Where a user may state it.
        scopes: The scopes in which every method uses it. Apart from those, a method uses the option only
            if its entry in `methods.py` names it.
        limits: The limits of its value, if that is a number.
        array_limits: Other limits for the array functions, where those allow more.
        describes_comparison: Whether it states a fact about the comparison. The manifest's value then holds
            also under a scenario that has a method of its own.
        overruled_by: The options that leave it without any effect, if they differ from their defaults.
        off: The value that only switches it off, if there is one. A fit that never reads it obeys that too.
        types: The types that its value may have. They are taken from its field in `Options`.
        default: Its default, which is also taken from that field.
    """

    meaning: str
    places: tuple[Place, ...]
    scopes: tuple[Scope, ...] = ()
    limits: Limits = Limits()
    array_limits: Limits | None = None
    describes_comparison: bool = False
    overruled_by: tuple[str, ...] = ()
    off: Any = None
    types: tuple[Any, ...] = ()
    default: Any = None


@dataclass(frozen=True)
class Options:
    """How one point is evaluated, once its scenario and its comparison's manifest are put together."""

    # The name of a method in `methods.py`. Each place allows other methods, so `settings.py` checks it.
    reference: str = "weighted_mean"

    # Whether the manifest declares both a link and the method `joint`. No scenario changes that.
    joins_loops: bool = False

    reference_lab: Annotated[
        str | None,
        Option("The lab whose result the method `lab` takes.", IN_FILES, describes_comparison=True),
    ] = None

    reference_uncertainty: Annotated[
        ReferenceUncertainty,
        Option(
            "Another u_ref than the method's own. If the method does not allow it, no point is assessed.",
            EVERYWHERE,
            scopes=("point",),
            overruled_by=("u_ref",),
            off="method",
        ),
    ] = "method"

    median_uncertainty: Annotated[
        MedianUncertainty,
        Option(
            "The formula for the u_ref of the method `median`.",
            EVERYWHERE,
            overruled_by=("reference_uncertainty", "u_ref"),
        ),
    ] = "normal"

    prior: Annotated[
        Prior,
        Option("The prior distribution of the value in the hierarchical models.", EVERYWHERE),
    ] = "flat"

    cutoff: Annotated[
        float | Literal["lower_half"] | None,
        Option(
            "The weights of the weighted mean treat a smaller u_x as if it were this large. "
            "It has the unit of the results, and it overrides a `weight` column. "
            "`lower_half` finds a cut-off for u at each point.",
            EVERYWHERE,
            limits=Limits(above=0, at_most=1e60),
            array_limits=Limits(at_least=0, below=1e150),
        ),
    ] = None

    alpha: Annotated[
        float,
        Option(
            "The significance level of the χ² test.",
            EVERYWHERE,
            scopes=EVERY_SCOPE,
            limits=Limits(above=0, below=1),
        ),
    ] = 0.05

    draws: Annotated[
        int,
        Option(
            "The number of random draws at each point under `monte_carlo_median`.",
            EVERYWHERE,
            limits=Limits(at_least=1000, at_most=10**8),
            array_limits=Limits(at_least=2, at_most=10**10),
        ),
    ] = 100_000

    tau_in_doe: Annotated[
        bool,
        Option(
            "Add the dark uncertainty to u_d. This hides the discrepancies that are tested.",
            EVERYWHERE,
            off=False,
        ),
    ] = False

    student_t: Annotated[
        bool,
        Option("Compute QDE and QDC from Student's t distribution.", IN_FILES, scopes=("point",), off=False),
    ] = False

    drift: Annotated[
        DriftModel,
        Option(
            "How the drift in a pilot table is treated. "
            "Under `linear`, a point without such a table is not corrected, and gets a warning.",
            IN_FILES,
            scopes=EVERY_SCOPE,
            describes_comparison=True,
            overruled_by=("ignore_transfer",),
            off="none",
        ),
    ] = "random"

    ignore_transfer: Annotated[
        bool,
        Option(
            "Evaluate as if neither u_ts nor a pilot table were given.",
            IN_FILES,
            scopes=EVERY_SCOPE,
            off=False,
        ),
    ] = False

    degree: Annotated[
        int,
        Option(
            "The degree of the polynomial of the method `curve`.",
            ("scenario", "manifest"),
            limits=Limits(at_least=0, at_most=10),
        ),
    ] = 2

    curve_scale: Annotated[
        CurveScale,
        Option(
            "With `log`, the curve is fitted against the logarithm of the abscissa.", ("scenario", "manifest")
        ),
    ] = "linear"

    intercept: Annotated[
        bool,
        Option(
            "With false, the curve has no constant term, so it goes through zero.", ("scenario", "manifest")
        ),
    ] = True

    lab_correlation: Annotated[
        float | None,
        Option(
            "How much of a lab's error persists from one of its results to another, "
            "under `joint`, `curve` and links. If it is not stated, it counts as 0.",
            ("scenario", "manifest"),
            scopes=("group", "link", "parent"),
            limits=Limits(at_least=0, below=1),
            describes_comparison=True,
        ),
    ] = None

    against: Annotated[
        str | None,
        Option(
            "The pilot of a star or of petals. Each lab's readings become one difference from this lab.",
            ("manifest",),
            scopes=EVERY_SCOPE,
            describes_comparison=True,
        ),
    ] = None

    against_scale: Annotated[
        Literal["absolute", "relative"],
        Option(
            "With `relative`, the differences from the pilot are in % of the pilot's value.",
            ("manifest",),
            scopes=EVERY_SCOPE,
            describes_comparison=True,
        ),
    ] = "absolute"

    is_quantity: Annotated[
        bool | None,
        Option(
            "Whether the values are the measured quantity itself, so that a relative D has a meaning. "
            "If it is not stated, kcstats decides from the input.",
            ("manifest",),
            scopes=EVERY_SCOPE,
            describes_comparison=True,
            overruled_by=("against",),
        ),
    ] = None

    linked_to: Annotated[
        str | None,
        Option(
            "The comparison to which this one is linked.",
            ("manifest",),
            scopes=("link",),
            describes_comparison=True,
        ),
    ] = None

    linking_labs: Annotated[
        tuple[str, ...] | None,
        Option(
            "The labs that may carry the link. By default, any lab may.",
            ("manifest",),
            scopes=("link",),
            describes_comparison=True,
        ),
    ] = None

    link_scale: Annotated[
        LinkScale,
        Option(
            "Whether the link carries over a lab's absolute or relative deviation.",
            ("manifest",),
            scopes=("link",),
            describes_comparison=True,
        ),
    ] = "absolute"

    link_weights: Annotated[
        Literal["least_squares", "equal"] | LabWeights,
        Option(
            "The weights of the linking labs' estimates. With a table of weights, only its labs link.",
            ("manifest",),
            scopes=("link",),
            limits=Limits(above=0, at_most=1e60),
            describes_comparison=True,
        ),
    ] = "least_squares"

    link_points: Annotated[
        PointNames | None,
        Option(
            "For some points of this comparison, the parent's point whose degrees of equivalence hold there.",
            ("manifest",),
            scopes=("link",),
            describes_comparison=True,
        ),
    ] = None

    unlinked_points: Annotated[
        Literal["not_assessed", "own"],
        Option(
            "With `own`, a point that the parent does not have gets this comparison's own reference value.",
            ("manifest",),
            scopes=("link",),
            describes_comparison=True,
        ),
    ] = "not_assessed"

    published_reference: Annotated[
        PublishedReference | None,
        Option(
            "The kind of reference value behind a table of published degrees of equivalence. "
            "With u_ref, it gives each lab's own uncertainty.",
            ("manifest",),
        ),
    ] = None

    u_ref: Annotated[
        float | None,
        Option(
            "The u_ref that was published for these points. It replaces the method's own.",
            ("points",),
            scopes=("point",),
            limits=Limits(at_least=0, at_most=1e60),
        ),
    ] = None

    @property
    def named_linking_labs(self) -> tuple[str, ...]:
        """The labs that `linking_labs` or `link_weights` names. If there are any, only they may link."""
        if isinstance(self.link_weights, str):
            return self.linking_labs or ()
        return tuple(lab for lab, _ in self.link_weights)

    def states(self, name: str) -> bool:
        """Return whether an option differs from its default."""
        return bool(getattr(self, name) != OPTIONS[name].default)


def _declarations() -> dict[str, Option]:
    """Return the declaration of each option, completed with the type and the default of its field."""
    options = {}
    for field in fields(Options):
        if get_origin(field.type) is not Annotated:
            continue
        annotation, option = get_args(field.type)
        is_union = get_origin(annotation) in (Union, UnionType)
        alternatives = get_args(annotation) if is_union else (annotation,)
        types = tuple(each for each in alternatives if each is not NoneType)
        options[field.name] = replace(option, types=types, default=field.default)
    return options


OPTIONS = _declarations()
LINK_OPTIONS = tuple(name for name, option in OPTIONS.items() if option.scopes == ("link",))


def is_table(declared: Any) -> bool:
    """Return whether one of an option's types stands for a table of keys and values."""
    return get_origin(declared) is tuple and get_origin(get_args(declared)[0]) is tuple


def options_in(place: Place) -> dict[str, Option]:
    """Return the options that a user may state in this place, by their names."""
    return {name: option for name, option in OPTIONS.items() if place in option.places}

"""The two studies of reference values, `reference-methods` and `links`. Both draw their own data."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import polars as pl

from kcstats import stats
from kcstats.base.progress import tracked
from kcstats.config.settings import Configuration
from kcstats.stats.arrays import reference_and_equivalence
from kcstats.stats.methods import METHODS, ReferenceMethod
from kcstats.stats.outcomes import VERDICTS, Outcome
from kcstats.stats.points import Bools, Floats, Ints
from kcstats.stats.reference import Outcomes
from kcstats.studies.link_recipes import failures_of_honest_labs
from kcstats.studies.trials import binomial_interval, error_rates, evidence_of, outcomes_of, with_rates
from kcstats.tables.frames import Frames, conform, from_rows
from kcstats.tables.studies import LINK_RECIPES, LINKS, METHOD_ERRORS, REFERENCE_METHODS

_N_LABS = (4, 8, 16)
_FLAWS = ((0.0, 0.0), (0.1, 0.0), (0.3, 0.0), (0.0, 1.5))  # Each is a share of outliers and a τ.
_U_SCATTER = 0.35  # The standard deviation of ln u.
_U_GIVEN = 0.3
_DRAWS = 2000  # With this many draws, the noise of a Monte Carlo method is 2 % of its u_ref.
# A slow method gets this share of the trials. With a time limit instead, the study would not repeat exactly.
_SHARE_OF_TRIALS = {
    "monte_carlo_median": 0.1,
    "weighted_median": 0.04,
    "hierarchical_gauss": 0.1,
    "hierarchical_laplace": 0.07,
    "hierarchical_skew": 0.002,
    "decision_tree": 0.025,
}

# These belong to the study of links.
_PARENT_LABS = [f"parent {number}" for number in range(8)]
_N_LINKING = (1, 2, 3, 5)
_CORRELATIONS = (0.0, 0.5, 0.8)
_LINK_BIASES = (0, 1, 2, 3, 4, 5, 6, 8)
_TIMES_THE_TRIALS = 5  # These trials are fast, and the study must tell 4.6 % from 5 %.


@dataclass(frozen=True)
class _Trials:
    """Simulated points, one in each row."""

    x: Floats
    u: Floats
    outlier: Bools
    given: Floats  # A reference value that is independent of the results.


@dataclass(frozen=True)
class _Fits:
    """What a method found in some trials. The first two arrays are by trial, and the others by result."""

    x_ref: Floats
    half_width95: Floats
    trial: Ints  # The trial to which each result belongs.
    outlier: Bools
    outcomes: dict[str, Outcomes]


def reference_methods(configuration: Configuration) -> Frames:
    """Study each reference method's bias, the coverage of its interval, and its false passes.

    In each trial the true value is 0, and the labs' u scatter about 1. Each lab is an outlier with some
    probability. It is then too high by the simulation's `bias`, in units of its own u. In one more case no
    lab is an outlier, but all scatter by a dark uncertainty. Every method gets the same trials, but a slow
    method only the first of them.
    """
    settings = configuration.simulation
    thresholds = configuration.headline_thresholds()
    drawn = {}
    for number, (n_labs, flaw) in enumerate(product(_N_LABS, _FLAWS)):
        random = np.random.default_rng(number)
        drawn[n_labs, flaw] = _draw(settings.trials, n_labs, *flaw, settings.bias, random)
    cases = list(product(_variants(), _FLAWS))
    references, errors = [], []
    for (method, uncertainty), flaw in tracked(cases, len(cases), "Fitting simulated points"):
        outlier_share, tau = flaw
        key = {"method": method.name, "reference_uncertainty": uncertainty, "outlier_share": outlier_share}
        fits = {n_labs: _fit(method, uncertainty, drawn[n_labs, flaw], thresholds) for n_labs in _N_LABS}
        all_together = _pooled(list(fits.values()))
        for size, fitted in [*fits.items(), (None, all_together)]:
            references.append(key | {"tau": tau, "n_labs": size} | _quality(fitted))
            if not tau:  # Under dark uncertainty no lab is honest, and none is an outlier.
                errors += [key | {"n_labs": size} | row for row in _errors(fitted)]
    return {
        REFERENCE_METHODS.name: from_rows(REFERENCE_METHODS, references),
        METHOD_ERRORS.name: from_rows(METHOD_ERRORS, errors),
    }


def _variants() -> Iterator[tuple[ReferenceMethod, str]]:
    """Yield each method of one point with its own u_ref, and with Knapp and Hartung's if it allows that."""
    for method in METHODS.values():
        if method.scope == "point" and not method.published:
            yield from ((method, choice) for choice in ("method", "knapp_hartung") if method.takes(choice))


def _draw(
    trials: int, n_labs: int, share: float, tau: float, bias: float, random: np.random.Generator
) -> _Trials:
    """Return trials in which this share of the labs are outliers, and the dark uncertainty is `tau`."""
    shape = trials, n_labs
    u = random.lognormal(0, _U_SCATTER, shape)
    outlier = random.random(shape) < share
    x = np.hypot(u, tau) * random.normal(size=shape) + np.where(outlier, bias * u, 0)
    return _Trials(x, u, outlier, random.normal(0, _U_GIVEN, trials))


def _fit(
    method: ReferenceMethod, uncertainty: str, trials: _Trials, thresholds: Mapping[str, float]
) -> _Fits:
    """Return what a method finds in its share of the trials."""
    count = math.ceil(len(trials.x) * _SHARE_OF_TRIALS.get(method.name, 1))
    x, u = trials.x[:count], trials.u[:count]
    offered = {"seed": np.arange(count), "lab": 0, "given": (trials.given[:count], _U_GIVEN), "draws": _DRAWS}
    used = (*method.needs, *method.options)
    options: dict[str, Any] = {name: value for name, value in offered.items() if name in used}
    reference, found = reference_and_equivalence(
        x, u, method.name, reference_uncertainty=uncertainty, **options
    )
    evidence = evidence_of(found.d, found.u_d, reference.u_ref[:, None], weight=found.weight, u=u)
    return _Fits(
        reference.x_ref,
        reference.half_width95,
        trial=np.repeat(np.arange(count), x.shape[1]),
        outlier=trials.outlier[:count].ravel(),
        outcomes=outcomes_of(evidence, thresholds),
    )


def _pooled(fits: list[_Fits]) -> _Fits:
    """Return the fits of several sets of trials as one."""
    return _Fits(
        np.concatenate([each.x_ref for each in fits]),
        np.concatenate([each.half_width95 for each in fits]),
        trial=np.concatenate([each.trial + number * len(each.x_ref) for number, each in enumerate(fits)]),
        outlier=np.concatenate([each.outlier for each in fits]),
        outcomes={name: np.concatenate([each.outcomes[name] for each in fits]) for name in fits[0].outcomes},
    )


def _quality(fits: _Fits) -> dict[str, Any]:
    """Return the bias of the reference values, their scatter, and the coverage of their intervals."""
    assessed = np.isfinite(fits.x_ref)
    error = fits.x_ref[assessed]  # The true value is 0.
    half_width = fits.half_width95[assessed]
    counts = {"n_trials": len(assessed), "n_assessed": len(error)}
    if not len(error):
        return counts
    covered = np.count_nonzero(np.abs(error) <= half_width)
    lower, upper = binomial_interval(covered, len(error))
    return counts | {
        "bias": error.mean(),
        "u_bias": error.std(ddof=1) / np.sqrt(len(error)) if len(error) > 1 else None,
        "rms_error": np.sqrt(np.mean(error**2)),
        "half_width95": half_width.mean(),
        "coverage": covered / len(error),
        "coverage_lower": float(lower),
        "coverage_upper": float(upper),
    }


def _errors(fits: _Fits) -> Iterator[dict[str, Any]]:
    """Yield the error rates of each criterion. The outliers are the flawed results."""
    for criterion, outcome in fits.outcomes.items():
        for rate in error_rates(fits.trial, fits.outlier, outcome):
            yield {"criterion": criterion} | rate


@dataclass(frozen=True)
class _LinkCase:
    """One design of a link."""

    n_linking: int  # It is 0 if the tested lab takes part in the parent.
    lab_correlation: float
    link_bias: float = 0  # The bias of the first linking lab.
    link_bias_in: str = ""  # Where it has that bias: "child" or "both".


@dataclass(frozen=True)
class _TestedLab:
    """The figures of the tested lab in each trial, before any bias is added to it."""

    d: Floats
    u_d: Floats
    u_ref: Floats
    weight: Floats


def links(configuration: Configuration) -> Frames:
    """Study what a link costs in power, and what a biased linking lab does to the others.

    In each trial all labs have u = 1. The parent has eight labs, and their weighted mean is its reference
    value. One further lab is tested, either in the parent itself or in a child that some of the eight link
    to it.
    """
    thresholds = configuration.headline_thresholds()
    trials = configuration.simulation.trials * _TIMES_THE_TRIALS
    cases = [_LinkCase(*each) for each in product((0, *_N_LINKING), _CORRELATIONS)]
    cases += [
        _LinkCase(*each) for each in product(_N_LINKING, _CORRELATIONS, _LINK_BIASES[1:], ("child", "both"))
    ]
    rows = []
    for number, case in enumerate(tracked(cases, len(cases), "Simulating links")):
        random = np.random.default_rng(number)
        tested = _linked(case, trials, random) if case.n_linking else _in_parent(trials, random)
        own_biases = (0,) if case.link_bias else _LINK_BIASES
        for bias in own_biases:
            rows += [vars(case) | {"bias": bias} | row for row in _count_verdicts(tested, bias, thresholds)]
    return {
        LINKS.name: conform(LINKS, with_rates(pl.DataFrame(rows, infer_schema_length=None))),
        LINK_RECIPES.name: from_rows(LINK_RECIPES, list(failures_of_honest_labs(configuration))),
    }


def _in_parent(trials: int, random: np.random.Generator) -> _TestedLab:
    """Return the figures of a lab that takes part in the parent."""
    x = random.normal(size=(trials, len(_PARENT_LABS) + 1))
    found = stats.degrees_of_equivalence(x, 1)
    u_ref = stats.reference_value(x, 1).u_ref
    return _TestedLab(found.d[:, -1], found.u_d[:, -1], u_ref, found.weight[:, -1])


def _linked(case: _LinkCase, trials: int, random: np.random.Generator) -> _TestedLab:
    """Return the figures of a lab in a child. The child's first labs link it, and its last lab is tested."""
    r = case.lab_correlation
    k = case.n_linking
    parent = random.normal(size=(trials, len(_PARENT_LABS)))
    child = random.normal(size=(trials, k + 1))
    child[:, :k] = r * parent[:, :k] + np.sqrt(1 - r**2) * child[:, :k]
    child[:, 0] += case.link_bias
    if case.link_bias_in == "both":
        parent[:, 0] += case.link_bias
    child_labs = [*_PARENT_LABS[:k], "tested"]
    found = stats.link_fit(child, 1, child_labs, parent, 1, _PARENT_LABS, lab_correlation=r)
    d = np.where(found.outcome[:, -1] == 0, found.d[:, -1], np.nan)
    return _TestedLab(d, found.u_d[:, -1], found.u_ref[:, -1], found.weight[:, -1])


def _count_verdicts(
    tested: _TestedLab, bias: float, thresholds: Mapping[str, float]
) -> Iterator[dict[str, object]]:
    """Yield how often each criterion gives each verdict, if the tested lab has this bias."""
    d = tested.d + bias * (1 - tested.weight)
    evidence = evidence_of(d, tested.u_d, tested.u_ref, weight=tested.weight)
    # σ is the same in all trials whose link is not refused.
    sigma = float(np.sqrt(np.nanmax(evidence.sigma2, initial=0))) or None
    for criterion, outcome in outcomes_of(evidence, thresholds).items():
        counts = np.bincount(np.minimum(outcome, Outcome.NOT_FINITE), minlength=len(VERDICTS))
        for verdict, count in zip(VERDICTS, counts.tolist(), strict=True):
            yield {"sigma": sigma, "criterion": criterion, "verdict": verdict, "n": len(d), "n_events": count}

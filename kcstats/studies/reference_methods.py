"""Every reference method's bias, the coverage of its interval, and its false passes.

In each trial the true value is 0, and the labs' u scatter about 1. Each lab is an outlier with some
probability, and is then too high by the simulation's `bias`, in its own u. In one more case no lab is an
outlier, but all scatter by a dark uncertainty. Every method sees the same trials, the slow ones only the
first of them.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from kcstats.base.progress import tracked
from kcstats.config.settings import Configuration
from kcstats.stats.arrays import reference_and_equivalence
from kcstats.stats.methods import METHODS, ReferenceMethod
from kcstats.stats.points import Bools, Floats, Ints
from kcstats.stats.reference import Outcomes
from kcstats.studies.rates import binomial_interval, error_rates
from kcstats.studies.trials import evidence_of, outcomes_of
from kcstats.tables.frames import Frames, from_rows
from kcstats.tables.studies import METHOD_ERRORS, REFERENCE_METHODS

_N_LABS = (4, 8, 16)
_FLAWS = ((0.0, 0.0), (0.1, 0.0), (0.3, 0.0), (0.0, 1.5))  # the share of outliers, and τ
_U_SCATTER = 0.35  # the standard deviation of ln u
_U_GIVEN = 0.3
_DRAWS = 2000  # of a Monte Carlo method: its noise is then 2 % of its u_ref
# The share of the trials that a slow method gets. It is no time limit, so that the study repeats exactly.
_SHARE_OF_TRIALS = {
    "monte_carlo_median": 0.1,
    "weighted_median": 0.04,
    "hierarchical_gauss": 0.1,
    "hierarchical_laplace": 0.07,
    "hierarchical_skew": 0.002,
    "decision_tree": 0.025,
}


@dataclass(frozen=True)
class _Trials:
    """A trial in each row."""

    x: Floats
    u: Floats
    outlier: Bools
    given: Floats  # a reference value found apart from the results


@dataclass(frozen=True)
class _Fits:
    """What a method made of some trials: a row for each trial, or for each result."""

    x_ref: Floats
    half_width95: Floats
    trial: Ints  # of each result
    outlier: Bools
    outcomes: dict[str, Outcomes]


def compute(configuration: Configuration) -> Frames:
    """The tables of the study."""
    settings, thresholds = configuration.simulation, configuration.headline_thresholds()
    drawn = {
        (n_labs, flaw): _draw(settings.trials, n_labs, *flaw, settings.bias, np.random.default_rng(number))
        for number, (n_labs, flaw) in enumerate(product(_N_LABS, _FLAWS))
    }
    cases = list(product(_variants(), _FLAWS))
    references, errors = [], []
    for (method, uncertainty), flaw in tracked(cases, len(cases), "Fitting simulated points"):
        outlier_share, tau = flaw
        key = {"method": method.name, "reference_uncertainty": uncertainty, "outlier_share": outlier_share}
        fits = {n_labs: _fit(method, uncertainty, drawn[n_labs, flaw], thresholds) for n_labs in _N_LABS}
        for n_labs, fitted in [*fits.items(), (None, _pooled(list(fits.values())))]:
            references.append(key | {"tau": tau, "n_labs": n_labs} | _quality(fitted))
            if not tau:  # under dark uncertainty no lab is honest, and none is an outlier
                errors += [key | {"n_labs": n_labs} | row for row in _errors(fitted)]
    return {
        REFERENCE_METHODS.name: from_rows(REFERENCE_METHODS, references),
        METHOD_ERRORS.name: from_rows(METHOD_ERRORS, errors),
    }


def _variants() -> Iterator[tuple[ReferenceMethod, str]]:
    """Each method that fits one point's results, with its own u_ref and with Knapp and Hartung's."""
    for method in METHODS.values():
        if method.scope == "point" and not method.published:
            yield from ((method, choice) for choice in ("method", "knapp_hartung") if method.takes(choice))


def _draw(
    trials: int, n_labs: int, share: float, tau: float, bias: float, random: np.random.Generator
) -> _Trials:
    shape = trials, n_labs
    u, outlier = random.lognormal(0, _U_SCATTER, shape), random.random(shape) < share
    x = np.hypot(u, tau) * random.normal(size=shape) + bias * u * outlier
    return _Trials(x, u, outlier, random.normal(0, _U_GIVEN, trials))


def _fit(
    method: ReferenceMethod, uncertainty: str, trials: _Trials, thresholds: Mapping[str, float]
) -> _Fits:
    count = math.ceil(len(trials.x) * _SHARE_OF_TRIALS.get(method.name, 1))
    x, u = trials.x[:count], trials.u[:count]
    offered = {"seed": np.arange(count), "lab": 0, "given": (trials.given[:count], _U_GIVEN), "draws": _DRAWS}
    options: dict[str, Any] = {
        name: value for name, value in offered.items() if name in (*method.needs, *method.options)
    }
    reference, found = reference_and_equivalence(
        x, u, method.name, reference_uncertainty=uncertainty, **options
    )
    evidence = evidence_of(found.d, found.u_d, np.asarray(reference.u_ref)[:, None], weight=found.weight, u=u)
    return _Fits(
        np.asarray(reference.x_ref),
        np.asarray(reference.half_width95),
        trial=np.repeat(np.arange(count), x.shape[1]),
        outlier=trials.outlier[:count].ravel(),
        outcomes=outcomes_of(evidence, thresholds),
    )


def _pooled(fits: list[_Fits]) -> _Fits:
    """The trials of all numbers of labs together."""
    return _Fits(
        np.concatenate([each.x_ref for each in fits]),
        np.concatenate([each.half_width95 for each in fits]),
        trial=np.concatenate([each.trial + number * len(each.x_ref) for number, each in enumerate(fits)]),
        outlier=np.concatenate([each.outlier for each in fits]),
        outcomes={name: np.concatenate([each.outcomes[name] for each in fits]) for name in fits[0].outcomes},
    )


def _quality(fits: _Fits) -> dict[str, Any]:
    assessed = np.isfinite(fits.x_ref)
    error, half_width = fits.x_ref[assessed], fits.half_width95[assessed]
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
    for criterion, outcome in fits.outcomes.items():
        for rate in error_rates(fits.trial, fits.outlier, outcome):
            yield {"criterion": criterion} | rate

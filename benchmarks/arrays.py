"""The statistics against their peers. Each checks first that the answers agree."""

from itertools import combinations

import numpy as np
import polars as pl
from numpy.testing import assert_allclose, assert_array_equal
from pymare.estimators import DerSimonianLaird, VarianceBasedLikelihoodEstimator
from scipy.stats import chi2
from statsmodels.stats.meta_analysis import combine_effects

from benchmarks.measure import faster, side_by_side, times_as_long
from kcstats import stats
from kcstats.analysis.batch import analyse_scenario
from kcstats.config.settings import load_configuration
from kcstats.ingest.assemble import assemble
from kcstats.ingest.intake import Intake


def overdispersed(points=100_000, labs=12):
    random = np.random.default_rng(1)
    u = random.uniform(0.5, 2, (points, labs))
    return random.normal(size=u.shape) * np.hypot(u, 1), u


def _against_pymare(method, estimator):
    x, u = overdispersed()
    y, v, design = x.T.copy(), (u * u).T.copy(), np.ones((x.shape[1], 1))  # in the layout that it wants
    return (
        x,
        u,
        lambda: stats.reference_value(x, u, method=method),
        lambda: estimator.fit(y=y, v=v, X=design).params_,
    )


def dersimonian_laird():
    _, _, ours, theirs = _against_pymare(
        "dersimonian_laird", DerSimonianLaird(small_sample_correction="wald")
    )
    assert_allclose(ours().tau ** 2, theirs()["tau2"].ravel(), atol=1e-10)
    assert_allclose(ours().x_ref, theirs()["fe_params"].ravel(), atol=1e-10)
    yield faster(
        "DerSimonian-Laird, 100,000 points of 12 labs", "PyMARE", *side_by_side(ours, theirs, repeats=15)
    )


def reml():
    peer = VarianceBasedLikelihoodEstimator(method="reml", small_sample_correction="wald")
    x, u, ours, theirs = _against_pymare("reml", peer)

    def deviance(tau2):
        a = 1 / (u * u + tau2[:, None])
        mean = (a * x).sum(1) / a.sum(1)
        return -np.log(a).sum(1) + np.log(a.sum(1)) + (a * (x - mean[:, None]) ** 2).sum(1)

    mine, peers = ours().tau ** 2, theirs()["tau2"].ravel()
    assert_allclose(mine, peers, atol=1e-5)  # PyMARE's own tolerance
    assert (deviance(mine) <= deviance(peers) + 1e-10).all()
    yield faster("REML, the same, global maximum", "PyMARE", *side_by_side(ours, theirs, repeats=3))


def mandel_paule():
    x, u = overdispersed(10_000)

    def ours():
        return stats.reference_value(x, u, method="mandel_paule").tau ** 2

    @np.errstate(all="ignore")
    def theirs():
        return [
            combine_effects(values, each**2, method_re="pm").tau2 for values, each in zip(x, u, strict=True)
        ]

    assert_allclose(ours(), theirs(), atol=1e-4)  # statsmodels stops at 1e-5 of Q
    yield faster(
        "Mandel-Paule, 10,000 points", "statsmodels, per point", *side_by_side(ours, theirs, repeats=3)
    )


def consistent_subset():
    random = np.random.default_rng(2)
    u = random.uniform(0.5, 2, 20)
    x = random.normal(size=20) * u * 0.8
    x[::2] += random.choice([-1, 1], 10) * np.arange(1, 11) * 15

    def ours():
        return np.flatnonzero(stats.reference_value(x, u, method="largest_consistent_subset").included)

    def enumeration():
        a = 1 / u**2
        for size in range(20, 1, -1):
            best, least = None, chi2.isf(0.05, size - 1)
            for subset in map(list, combinations(range(20), size)):
                weights, values = a[subset], x[subset]
                found = weights @ (values - weights @ values / weights.sum()) ** 2
                if found <= least:
                    best, least = subset, found
            if best:
                return best
        return []

    assert_array_equal(ours(), enumeration())
    (mine,), (theirs,) = side_by_side(ours, repeats=101), side_by_side(enumeration, repeats=1)
    yield faster(
        "largest consistent subset, 20 labs, half discrepant",
        "enumeration, a subset at a time",
        mine,
        theirs,
    )


def ragged_points():
    """The analysis stage as a run calls it: a batch of validated results in, every table out."""
    random, size = np.random.default_rng(3), 120_000
    configuration = load_configuration({"bilateral": False, "scenarios": {"only": {}}})
    u = random.uniform(0.5, 2, size)
    x = random.normal(size=size) * u

    def batch(sizes):
        point = np.repeat(np.arange(len(sizes)), sizes)[:size]
        lab = np.arange(size) - (np.cumsum(sizes) - sizes)[point]
        intake = Intake()
        intake.add_frames(
            {"results": pl.DataFrame({"point": point, "lab": lab, "value": x, "u": u, "u_ts": 0.3})}, "c"
        )
        frames = assemble(intake, configuration, 0)
        a = 1 / (u**2 + 0.09)
        found = analyse_scenario(frames, configuration, "only")["reference_values"]["x_ref"]
        assert_allclose(found, np.bincount(point, a * x) / np.bincount(point, a), atol=1e-12)
        return lambda: analyse_scenario(frames, configuration, "only")

    times = side_by_side(
        batch(random.integers(2, 31, size // 10)), batch(np.full(size // 12, 12)), repeats=15
    )
    yield times_as_long(
        "points with 2 to 30 labs, every statistic", "as many results at 12 labs each", *times
    )


def corrections():
    random, (points, labs) = np.random.default_rng(4), (20_000, 12)
    u = random.uniform(0.5, 2, (points, labs))
    u_random, u_ts = 0.4 * u, 0.3
    shared = random.uniform(0, 0.7, (points, labs))
    correlation = shared[:, :, None] * shared[:, None, :]
    correlation[:, range(labs), range(labs)] = 1
    own = correlation * u[:, :, None] * u[:, None, :]
    solved = np.linalg.solve(own + u_ts**2 * np.eye(labs), np.ones((points, labs, 1)))[:, :, 0]
    weights = solved / solved.sum(1, keepdims=True)

    def ours():
        return stats.correction_covariance(u, u_random, weights, u_ts=u_ts, correlation=correlation)

    def jacobian():
        identity, found = np.eye(labs), np.empty_like(own)
        for point in range(points):
            lasting = own[point] - np.diag(u_random[point] ** 2)
            joint = np.block([[own[point] + u_ts**2 * identity, lasting], [lasting, own[point]]])
            derivatives = np.hstack([weights[point] - identity, identity])
            found[point] = derivatives @ joint @ derivatives.T
        return found

    assert_allclose(ours(), jacobian(), atol=1e-12)
    yield faster(
        "corrections with full covariance, 20,000 correlated points",
        "numpy J·V·Jᵀ per point",
        *side_by_side(ours, jacobian),
    )

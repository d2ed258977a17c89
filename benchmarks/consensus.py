"""The hierarchical models and the tree against PyMARE's vectorised REML, per point of 12 labs.

Each includes every lab's figures. Gauss and Laplace are first held against the tests' slow quadrature.
"""

import numpy as np
from numpy.testing import assert_allclose
from pymare.estimators import VarianceBasedLikelihoodEstimator

from benchmarks.arrays import overdispersed
from benchmarks.measure import side_by_side, times_as_long
from kcstats import stats
from tests.consensus import slow

_PEER_POINTS = 20_000
_DOF = 8.0


def _per_point(work, method, points, **options):
    x, u = overdispersed(_PEER_POINTS)
    y, v, design = x.T.copy(), (u * u).T.copy(), np.ones((x.shape[1], 1))
    peer = VarianceBasedLikelihoodEstimator(method="reml", small_sample_correction="wald")

    def ours():
        found = stats.degrees_of_equivalence(x[:points], u[:points], method=method, **options)
        assert np.isfinite(found.half_width95).all()

    mine, theirs = side_by_side(ours, lambda: peer.fit(y=y, v=v, X=design))
    return times_as_long(
        f"{work}, per point of 12 labs", "PyMARE's REML", mine / points, theirs / _PEER_POINTS
    )


def _check(shape, dof):
    (x,), (u,) = overdispersed(1)
    expected = slow.symmetric(x, u, np.full(len(x), dof), shape, labs=[0])
    found = stats.degrees_of_equivalence(x, u, method=f"hierarchical_{shape}", dof=dof)
    assert_allclose(found.d, x - expected.x_ref, atol=0.005 * expected.u_ref)
    assert_allclose(found.u_d[0], expected.u_d, rtol=0.005)
    assert_allclose(found.half_width95[0], expected.d_half_width95, rtol=0.005)


def hierarchical():
    for shape, points in (("gauss", 600), ("laplace", 200)):
        name, method = f"hierarchical {shape.title()}", f"hierarchical_{shape}"
        _check(shape, np.inf)
        yield _per_point(name, method, points)
        _check(shape, _DOF)
        yield _per_point(f"{name} with {_DOF:g} degrees of freedom", method, points // 10, dof=_DOF)
    yield _per_point("hierarchical skew-Student", "hierarchical_skew", 10)


def decision_tree():
    yield _per_point("the decision tree", "decision_tree", 150)

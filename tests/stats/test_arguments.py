"""The array functions refuse what they cannot mean, and warn of what they do not use."""

import warnings

import numpy as np
import pytest

from kcstats import stats

X, U = [1.0, 2.0, 4.0], [1.0, 1.0, 2.0]
BOTH = pytest.mark.parametrize("function", [stats.reference_value, stats.degrees_of_equivalence])


@BOTH
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"reference_uncertainty": "Zero"}, "Did you mean 'zero'"),
        ({"method": "median", "median_uncertainty": "mueller"}, "Did you mean 'muller'"),
        ({"method": "hierarchical_gauss", "prior": "NIST"}, "Did you mean 'nist'"),
        ({"method": "joint"}, "joint_fit"),
        ({"method": "curve"}, "curve_fit"),
        ({"method": ["mean"]}, "no method"),
        *(({"alpha": alpha}, "alpha") for alpha in (5, 0, np.nan, "0.05", [0.05, 0.1])),
        *(({"cutoff": cutoff}, "cutoff") for cutoff in (-1, np.inf, np.nan)),
        *(({"draws": draws}, "draws") for draws in (0, 2.5, True)),
        *(({"seed": seed}, "seed") for seed in (-1, 0.5, "a", [1, 2])),
        *(({"dof": dof}, "dof") for dof in (0, [1, 2])),
        *(({"weights": weights}, "weights") for weights in ([1, -1, 1], [1, 2], [1, np.inf, 1])),
        *(({"method": "lab", "lab": lab}, "lab") for lab in (3, -1, "PTB", 0.5)),
        *(({"method": "given", "given": given}, "given") for given in (1, (1, -1), (1, np.nan), ([1, 2], 1))),
        *(({"included": included}, "included") for included in ([0, 1, 2], [True, False], "false", None)),
        *(
            ({"correlation": r}, "correlation")
            for r in (0.5, np.eye(2), [np.eye(3)] * 2, np.full((3, 3), np.nan))
        ),
        *(({"u": u}, "`u`|u positive") for u in ([1, 2], 1e-200, 1j, None, [[1], [2]])),
        *(({"x": x, "u": 1}, "x") for x in ([], [[[1]]], ["a"], [1, np.nan], np.ma.masked_less(X, 2))),
        ({"progress": True}, "progress"),
    ],
)
def test_an_impossible_argument_is_refused(function, arguments, words):
    with pytest.raises(ValueError, match=words):
        function(**{"x": X, "u": U} | arguments)


@BOTH
def test_a_misspelt_argument_gets_a_suggestion(function):
    with pytest.raises(TypeError, match="Did you mean 'weights'"):
        function(X, U, weigths=[1, 1, 1])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: stats.degrees_of_equivalence(X, U, method="reml", tau_in_doe="false"), "tau_in_doe"),
        (lambda: stats.consistency(X, [1, 2]), "`u`"),
        (lambda: stats.bilateral(X, U, correlation=np.eye(2)), "correlation"),
        (lambda: stats.correction_covariance([1, -1], 0, [0.5, 0.5]), "`u`"),
        (lambda: stats.correction_covariance([1, 1], 2, [0.5, 0.5]), "u_random"),
        (lambda: stats.correction_covariance([1, 1], 0, [3, 1]), "add up to 1"),
        (lambda: stats.correction_covariance([1, 1], 0, [0.5, 0.3, 0.2]), "weights"),
        (lambda: stats.correction_covariance([1, 1], 0, [1, 0], u_ts=-1), "u_ts"),
        (lambda: stats.correction_covariance([1, 1], 0, [1, 0], u_ref=[1, 2]), "u_ref"),
        (lambda: stats.correction_covariance([1, 1], 0, [1, 0], correlation=[[1, 2], [2, 1]]), "correlation"),
        (lambda: stats.en_total([]), "en"),
        (lambda: stats.en_total(["a"]), "en"),
    ],
)
def test_the_other_functions_refuse_impossible_arguments(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("mean", {"weights": [1, 2, 3]}),
        ("weighted_mean", {"weights": [1, 2, 3], "cutoff": 1}),
        ("weighted_mean", {"alpha": 0.1}),
        ("weighted_mean", {"lab": 0}),
        ("weighted_mean", {"given": (1, 1)}),
        ("weighted_mean", {"tau_in_doe": True}),
        ("weighted_mean", {"reference_uncertainty": "knapp_hartung"}),
        ("median", {"correlation": np.eye(3)}),
        ("dersimonian_laird", {"dof": 4}),
        ("hierarchical_gauss", {"seed": 1}),
        ("weighted_median", {"draws": 2000}),
        ("reml", {"prior": "nist"}),
    ],
)
def test_an_unused_argument_gets_a_warning_at_the_callers_line(method, arguments):
    with pytest.warns(UserWarning, match=f"`{next(iter(arguments))}`") as caught:
        stats.degrees_of_equivalence(X, U, method=method, **arguments)
    assert [warning.filename for warning in caught] == [__file__]


@BOTH
@pytest.mark.parametrize(
    "arguments",
    [
        {"weights": [1, 2, 3], "cutoff": None, "included": [1, 0, 1]},
        {"method": "mean", "reference_uncertainty": "scatter"},
        {"method": "largest_consistent_subset", "alpha": np.float32(0.1)},
        {"method": "lab", "lab": np.int64(2)},
        {"method": "monte_carlo_median", "draws": 1000, "seed": 2**70},
        {
            "method": "dersimonian_laird",
            "reference_uncertainty": "bootstrap",
            "dof": [4, np.nan, np.inf],
            "seed": 3,
        },
    ],
)
def test_what_is_used_gets_no_warning(function, arguments):
    with warnings.catch_warnings(action="error"):
        assert np.isfinite(function(X, U, **arguments).half_width95).all()

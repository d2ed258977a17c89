"""Every public function explains itself, and refuses what it cannot mean."""

import doctest
import inspect
import math
import pydoc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kcstats
from kcstats import figures, stats

FUNCTIONS = {
    f"{module.__name__}.{name}": function
    for module in (kcstats, stats, figures)
    for name in module.__all__
    if inspect.isfunction(inspect.unwrap(function := getattr(module, name)))
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_docstring_names_every_argument_and_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function = FUNCTIONS[name]
    text = inspect.getdoc(function)
    assert "Source" in text or not name.startswith("kcstats.stats")
    assert [each for each in inspect.signature(function).parameters if each not in text] == []
    names = dict(vars(inspect.getmodule(function)))
    example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert result.failed == 0
    assert result.attempted > 0


@pytest.mark.parametrize("name", FUNCTIONS)
def test_help_shows_short_type_names(name):
    assert "numpy._typing" not in pydoc.render_doc(FUNCTIONS[name])
    assert "numpy.dtype" not in pydoc.render_doc(FUNCTIONS[name])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: stats.qdc(1, -1, 2), "u_d"),
        (lambda: stats.qdc(1, 1, -2), "claim"),
        (lambda: stats.qdc(1j, 1, 2), "`d` must be a real"),
        (lambda: stats.qde(1, 1, dof=0), "dof"),
        (lambda: stats.qde_approximation(1, -1), "u_d"),
        (lambda: stats.content_probability(0, -1, 1), "u_base"),
        (lambda: stats.conformance_probability(0, 1, None), "u_ref"),
        (lambda: stats.power("large"), "`t`"),
        (lambda: stats.power_loss(-2), "rho"),
        (lambda: stats.plan([1, 1], -1), "u_ts"),
        (lambda: stats.plan([1, 1], loss=60), "loss"),
        (lambda: stats.plan([1, 1], content=35), "content"),
        (lambda: stats.drift([1, math.nan]), "values"),
        (lambda: stats.drift([1, 2, 3], times=[1, 2]), "times"),
        (lambda: stats.reproducibility([1, 2, 3], [1, 2]), "second"),
        (lambda: stats.reproducibility([1, 2], [1, 2], level=95), "level"),
    ],
)
def test_a_meaningless_argument_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_many_blocks_come_back_in_order():
    random = np.random.default_rng(0)
    x, u = random.normal(size=(50_000, 6)), random.uniform(0.5, 2, (50_000, 6))
    means = (x / u**2).sum(axis=1) / (1 / u**2).sum(axis=1)
    assert_allclose(stats.reference_value(x, u).x_ref, means, atol=1e-13)
    x[-1, 0] = math.nan
    with pytest.raises(ValueError, match="finite"):
        stats.reference_value(x, u)

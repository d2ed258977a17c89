"""What follows from the declaration of an option: its checks, its uses and its row in the manual."""

import json
import re
from typing import get_args

import pytest

from kcstats.base.errors import InputError
from kcstats.config.sections import validated
from kcstats.config.settings import Declaration, PointsEntry, Scenario
from kcstats.stats.methods import METHODS
from kcstats.stats.options import OPTIONS, Limits, Options
from tests.support import ROOT


@pytest.mark.parametrize("name", OPTIONS)
def test_the_manual_has_a_row_that_agrees_with_the_declaration(name):
    option = OPTIONS[name]
    page = (ROOT / "docs" / "configuration.md").read_text(encoding="utf-8")
    without_links = re.sub(r"\[([^\]]+)\]\([^)]+\)", r"\1", page)
    (row,) = re.findall(rf"(?m)^\| `{name}` \|(.*)\|$", without_links)
    default, values, meaning = (cell.strip() for cell in row.split("|"))
    assert default.strip("`") == ("" if option.default is None else json.dumps(option.default).strip('"'))
    assert meaning.startswith(option.meaning)
    assert str(option.limits) in values
    for alternative in option.types:
        for choice in get_args(alternative):
            if isinstance(choice, str):
                assert f"`{choice}`" in values


@pytest.mark.parametrize("name", OPTIONS)
def test_some_method_or_scope_uses_each_option(name):
    assert OPTIONS[name].scopes or any(name in method.options for method in METHODS.values())


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_a_method_names_only_declared_options(method):
    assert set(method.options) <= set(OPTIONS)


@pytest.mark.parametrize(
    ("method", "option", "used"),
    [
        ("weighted_mean", "cutoff", True),
        ("median", "cutoff", False),
        ("joint", "cutoff", False),
        ("median", "student_t", True),
        ("curve", "student_t", False),
        ("curve", "degree", True),
        ("joint", "degree", False),
        ("joint", "lab_correlation", True),
        ("mean", "lab_correlation", False),
        ("published", "student_t", False),
    ],
)
def test_which_method_uses_which_option(method, option, used):
    assert METHODS[method].uses(option) is used


@pytest.mark.parametrize(
    ("section", "stated", "words"),
    [
        (Scenario, {"alpha": 1}, "alpha: This must be above 0 and below 1, not 1"),
        (Scenario, {"draws": 999}, "at least 1000"),
        (Scenario, {"cutoff": True}, "must be a number"),
        (Scenario, {"cutoff": float("inf")}, "cutoff"),
        (Scenario, {"degree": 1.5}, "degree"),
        (Scenario, {"linked_to": "K1"}, "Unknown key 'linked_to'"),
        (Declaration, {"linked_to": ""}, "linked_to is empty"),
        (Declaration, {"linking_labs": []}, "linking_labs"),
        (Declaration, {"linking_labs": "PTB"}, "linking_labs"),
        (Declaration, {"u_ref": 1}, "Unknown key 'u_ref'"),
        (PointsEntry, {"degree": 1}, "Unknown key 'degree'"),
    ],
)
def test_a_value_or_place_that_is_not_declared_is_refused(section, stated, words):
    with pytest.raises(InputError, match=words):
        validated(section, stated)


def test_limits_say_whether_they_include_their_ends():
    assert Limits(at_least=0, below=1).allow(0)
    assert not Limits(at_least=0, below=1).allow(1)
    assert Limits(above=0, at_most=1).allow(1)
    assert not Limits(above=0, at_most=1).allow(0)


def test_a_scenario_with_its_own_method_takes_only_facts_from_the_manifest():
    declared = {"reference": "median", "cutoff": 2, "drift": "linear", "linking_labs": ["A"]}
    options = Scenario(reference="mean").options(declared)
    assert options == Options("mean", drift="linear", linking_labs=("A",))

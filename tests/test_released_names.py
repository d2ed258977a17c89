"""A program that was written against a release keeps working.

`released-1.1.0.json` lists all that the release made public. It was written by that release, and it holds
all of release 1.0 too. Never edit it: add a file for a new release.
"""

import inspect
import json
import pydoc
from pathlib import Path

import pytest

from kcstats.cli.commands import app
from kcstats.config.manifest import FileLayout, Manifest
from kcstats.config.settings import Configuration, Scenario
from kcstats.config.simulation import Simulation
from kcstats.config.thresholds import Thresholds
from kcstats.store.queries import named_queries
from kcstats.tables import PUBLIC


@pytest.fixture(params=sorted(Path(__file__).parent.glob("released-*.json")), ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def described(parameter):
    default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
    keyword = " (keyword)" if parameter.kind is parameter.KEYWORD_ONLY else ""
    return parameter.name + default + keyword


def check_arguments(name, function, released_arguments):
    """The released arguments keep their defaults and positions, and a new one has a default."""
    today = [described(parameter) for parameter in inspect.signature(function).parameters.values()]
    positional = [argument for argument in released_arguments if not argument.endswith("(keyword)")]
    assert today[: len(positional)] == positional, name
    assert set(released_arguments) <= set(today), name
    for parameter in inspect.signature(function).parameters.values():
        if described(parameter) not in released_arguments and parameter.kind is not parameter.VAR_KEYWORD:
            assert parameter.default is not parameter.empty, name


def test_functions_and_classes(released):
    for name, members in released["python"].items():
        found = pydoc.locate(name)
        assert found is not None, name
        if inspect.isclass(found):
            assert set(members) <= {*dir(found), *getattr(found, "__dataclass_fields__", ())}, name
        elif callable(found):
            check_arguments(name, found, members)


def test_commands_and_flags(released):
    for name, arguments in released["commands"].items():
        check_arguments(name, app[name].default_command, arguments)


def test_settings(released):
    for model in (Configuration, Scenario, Thresholds, Manifest, FileLayout, Simulation):
        assert set(released["settings"][model.__name__]) <= set(model.model_fields)


def test_columns_keep_their_types_and_places(released):
    """A new column goes last, since a program may read `SELECT *` by position."""
    today = {table.name: [f"{c.name} {c.type}" for c in table.public_columns] for table in PUBLIC}
    for name, columns in released["tables"].items():
        assert today[name][: len(columns)] == columns, name


def test_named_queries(released):
    assert set(released["queries"]) <= set(named_queries())

"""The arguments of `evaluate`: its keywords as settings, and its tables as polars frames."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, get_args

import numpy as np
import polars as pl

from kcstats.base.errors import InputError, nearest
from kcstats.config.sections import validated
from kcstats.config.settings import Configuration, Declaration, Scenario
from kcstats.stats.methods import METHODS
from kcstats.stats.options import LINK_OPTIONS, OPTIONS, is_table


class Keywords:
    """The keywords of one call, sorted into those of a scenario and those of the comparisons' manifests.

    A keyword goes to the scenario if a scenario can have it, and otherwise to every comparison's manifest.
    If its value is a dict by comparison, it goes to the manifests of those comparisons.
    """

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        self._of_scenario: dict[str, Any] = {}
        self._of_all_manifests: dict[str, Any] = {}
        self._by_comparison: dict[str, dict[str, Any]] = {}
        for key, value in keywords.items():
            self._add(key, value)

        has_manifest = bool(self._by_comparison or self._of_all_manifests)
        if has_manifest and list(self._of_scenario) == ["lab_correlation"]:
            # By itself, this key only completes the manifest of a link. It does not ask for a new scenario.
            self._move_to_manifests("lab_correlation")
        self._is_empty = not keywords
        self._makes_scenario = bool(self._of_scenario)
        self._scenario_name = self._of_scenario.get("reference", "declared")

        # A linked comparison joins its loops only if its own manifest says so.
        joins_loops = "linked_to" in self._of_all_manifests and self._scenario_name == "joint"
        if self._by_comparison or "points" in self._of_all_manifests or joins_loops:
            # In the scenario, these keys would override what is stated for single comparisons and points.
            for key, value in list(self._of_scenario.items()):
                if key in Declaration.model_fields and value != "declared":
                    self._move_to_manifests(key)
        for own in ({}, *self._by_comparison.values()):
            validated(Declaration, self._of_all_manifests | own)

    def _add(self, key: str, value: Any) -> None:
        """Give one keyword to the scenario, to all manifests, or to the manifests that its dict names."""
        known = Scenario.model_fields | Declaration.model_fields
        if key not in known:
            raise InputError(f"Unknown key '{key}'. {nearest(key, known)}")
        if key in Declaration.model_fields and _is_by_comparison(key, value):
            for comparison, own_value in value.items():
                self._by_comparison.setdefault(comparison, {})[key] = own_value
        elif key in Scenario.model_fields and not _declares_published_values(key, value):
            self._of_scenario[key] = value
        elif value is not None:
            self._of_all_manifests[key] = value

    def _move_to_manifests(self, key: str) -> None:
        self._of_all_manifests[key] = self._of_scenario.pop(key)

    def applied_to(self, configuration: Configuration, is_callers: bool) -> Configuration:
        """Return the configuration, with one scenario from the keywords in place of its own scenarios.

        That scenario is named after its `reference`. If all keywords are for manifests, a configuration
        that the caller gave keeps its scenarios.
        """
        if self._is_empty or (is_callers and not self._makes_scenario):
            return configuration
        scenarios = {self._scenario_name: validated(Scenario, self._of_scenario)}
        return configuration.model_copy(update={"scenarios": scenarios})

    def declared_by(self, comparison: str) -> dict[str, Any]:
        """Return what the manifest of this comparison would declare."""
        stated = self._of_all_manifests | self._by_comparison.get(comparison, {})
        if self._of_all_manifests.get("linked_to") == comparison:
            # `linked_to="K1"` links every other comparison to K1, but not K1 to itself.
            stated = {key: value for key, value in stated.items() if key not in LINK_OPTIONS}
        return validated(Declaration, stated).stated() if stated else {}

    def require_comparisons(self, names: Iterable[str]) -> None:
        """Raise an InputError if a keyword names another comparison than these, as a misspelt name does."""
        names = sorted(names)
        for name in self._by_comparison:
            if name not in names:
                raise InputError(f"There is no comparison '{name}'. {nearest(str(name), names)}")


def _is_by_comparison(key: str, value: Any) -> bool:
    """Return whether a keyword's value is a dict by comparison, and not the option's own kind of table."""
    if not isinstance(value, Mapping):
        return False
    types = OPTIONS[key].types if key in OPTIONS else ()
    if not any(map(is_table, types)):
        return True
    words = get_args(types[0])
    return all(isinstance(own, Mapping) or own in words for own in value.values())


def _declares_published_values(key: str, value: Any) -> bool:
    """Return whether a keyword says that the values are published ones, which only a manifest can say."""
    return key == "reference" and isinstance(value, str) and value in METHODS and METHODS[value].published


def as_frame(data: Any, kind: str) -> pl.DataFrame:
    """Return any library's table as a polars frame. `kind` names the argument of `evaluate`, for messages."""
    try:
        if isinstance(data, str | os.PathLike):
            raise TypeError("it is a path. Save the file beside the results instead.")
        if isinstance(data, pl.LazyFrame):
            frame = data.collect()
        elif type(data).__module__.startswith("pandas"):
            frame = _from_pandas(data)
        else:
            _refuse_complex(data if isinstance(data, dict) else {})
            frame = pl.DataFrame(data, strict=False)
        _refuse_complex({column.name: column.to_list() for column in frame if column.dtype == pl.Object})
    except (TypeError, ValueError, NotImplementedError, pl.exceptions.PolarsError) as error:
        raise InputError(f"`{kind}` cannot be read as a table: {error}") from error
    return frame


def _from_pandas(data: Any) -> pl.DataFrame:
    """Return a pandas frame as a polars frame. A named index becomes columns."""
    if any(data.index.names):
        data = data.reset_index()
    # Arrow has no plain type for a period or an interval, nor for numbers among marks such as "--".
    odd = [name for name, dtype in data.dtypes.items() if dtype.kind in "Oc"]
    _refuse_complex({name: data[name] for name in odd})
    return pl.from_pandas(data.astype(dict.fromkeys(odd, "string")))


def _refuse_complex(columns: dict[Any, Any]) -> None:
    """Raise a ValueError if a column holds complex numbers, whose imaginary part would be lost."""
    for name, values in columns.items():
        if _holds_complex(values):
            raise ValueError(
                f"the column '{name}' holds complex numbers. Give the real and imaginary parts, or magnitude "
                "and phase, as separate points."
            )


def _holds_complex(values: Any) -> bool:
    if hasattr(values, "dtype"):
        kind = getattr(values.dtype, "kind", "O")
        if kind != "O":  # Only a column of Python objects must be looked at value by value.
            return bool(kind == "c")
    elif not isinstance(values, list | tuple):
        return False
    return any(isinstance(value, complex | np.complexfloating) for value in values)

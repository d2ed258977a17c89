"""The settings that `evaluate` takes as keywords: those of a scenario, and those of a manifest."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from kcstats.base.errors import InputError, nearest
from kcstats.config.sections import validated
from kcstats.config.settings import Configuration, Declaration, Scenario, load_configuration
from kcstats.stats.methods import METHODS
from kcstats.stats.options import LINK_OPTIONS


class Keywords:
    """A setting belongs to the scenario if one can have it, and else to the comparisons' manifests.

    A mapping from comparisons' names to values is always for the manifests, of those comparisons.
    """

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        self._scenario: dict[str, Any] = {}
        self._shared: dict[str, Any] = {}
        self._own: dict[str, dict[str, Any]] = {}
        for key, value in keywords.items():
            if key not in Declaration.model_fields and key not in Scenario.model_fields:
                known = dict.fromkeys([*Scenario.model_fields, *Declaration.model_fields])
                raise InputError(f"Unknown key '{key}'. {nearest(key, known)}")
            if key in Declaration.model_fields and isinstance(value, Mapping):
                for comparison, its_value in value.items():
                    self._own.setdefault(comparison, {})[key] = its_value
            elif key in Scenario.model_fields and not _says_what_values_are(key, value):
                self._scenario[key] = value
            elif value is not None:
                self._shared[key] = value
        if (self._own or self._shared) and self._scenario.keys() == {"lab_correlation"}:
            self._shared |= self._scenario  # it completes the manifest of a link, and makes no scenario
            self._scenario = {}
        self._has_any, self._has_scenario = bool(keywords), bool(self._scenario)
        self._name = self._scenario.get("reference", "declared")
        if self._own or "points" in self._shared:
            # A scenario's settings would override those of single comparisons and points.
            movable = self._scenario.keys() & Declaration.model_fields.keys()
            moved = {key: self._scenario.pop(key) for key in movable if self._scenario[key] != "declared"}
            self._shared |= moved
        for stated in ({}, *self._own.values()):
            validated(Declaration, self._shared | stated)

    def applied_to(self, config: str | Path | dict[str, Any] | None) -> Configuration:
        """Keywords make one scenario, named after its reference. A manifest's keep those of a `config`."""
        configuration = load_configuration(config)
        if not self._has_any or (config is not None and not self._has_scenario):
            return configuration
        return configuration.model_copy(
            update={"scenarios": {self._name: validated(Scenario, self._scenario)}}
        )

    def declared_by(self, comparison: str) -> dict[str, Any]:
        """What its manifest would say. The parent that a plain `linked_to` names is not linked to itself."""
        stated = self._shared | self._own.get(comparison, {})
        if self._shared.get("linked_to") == comparison:
            stated = {key: value for key, value in stated.items() if key not in LINK_OPTIONS}
        return validated(Declaration, stated).stated() if stated else {}

    def require_comparisons(self, names: Iterable[str]) -> None:
        """A misspelt name must not leave a comparison as it was."""
        names = sorted(names)
        if unknown := [str(name) for name in self._own if name not in names]:
            raise InputError(f"There is no comparison '{unknown[0]}'. {nearest(unknown[0], names)}")


def _says_what_values_are(key: str, value: Any) -> bool:
    return key == "reference" and isinstance(value, str) and value in METHODS and METHODS[value].published

"""The settings behind an evaluation, as TOML that repeats it."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from kcstats.config.settings import Scenario
from kcstats.report.comparison.data import Comparison
from kcstats.report.database import LastRun
from kcstats.report.wording import listed
from kcstats.stats.methods import METHODS
from kcstats.stats.options import LINK_OPTIONS, Options

_SAID_IN_WORDS = ("reference", *LINK_OPTIONS)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(toml_lines(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False)


def toml_lines(settings: Mapping[str, Any]) -> Iterator[str]:
    """A line for each setting that is stated."""
    return (f"{_key(name)} = {_value(value)}" for name, value in settings.items() if value is not None)


def scenario_of(comparison: Comparison, run: LastRun) -> Scenario:
    """The settings of the scenario that is shown."""
    return Scenario.model_validate(run.configuration["scenarios"][comparison.scenario])


def options_sentence(comparison: Comparison, run: LastRun) -> str:
    """The method's options that are not at their defaults. Empty if there are none."""
    whole = {name: value for name, value in comparison.declared.items() if name != "points"}
    options, defaults = vars(scenario_of(comparison, run).options(whole)), vars(Options())
    chosen = {
        name: value
        for name, value in options.items()
        if value != defaults[name] and name not in _SAID_IN_WORDS
    }
    if not chosen or METHODS[options["reference"]].published:
        return ""
    return f"The evaluation uses {listed(list(toml_lines(chosen)))}."


def configuration_lines(run: LastRun) -> list[str]:
    """The run's configuration. Thresholds that all scenarios share stand once."""
    configuration = dict(run.configuration)
    scenarios = configuration.pop("scenarios")
    shared = configuration.pop("thresholds")
    aliases = configuration.pop("aliases", None)
    lines = [*toml_lines(configuration), "", "[thresholds]", *toml_lines(shared)]
    for name, scenario in scenarios.items():
        own = {key: value for key, value in scenario["thresholds"].items() if value != shared.get(key)}
        lines += ["", f"[scenarios.{_key(name)}]", *toml_lines(scenario | {"thresholds": own or None})]
    if aliases:
        lines += ["", "[aliases]", *toml_lines(aliases)]
    return lines
